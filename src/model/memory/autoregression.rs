//! A periodic autoregression for each series, by the periodic Yule-Walker equations.
//!
//! The forecast of a stage is `base + Σ weight · (the series some stages ago)`. The series is that forecast plus a
//! normal residual. If the history was never negative and that form could be, the series is the forecast times a
//! log-normal residual of mean 1, and no part of the forecast is negative (Shapiro, Tekaya, da Costa and Soares, 2013).
//! Either way it is affine in the states for each outcome, so the model stays convex.
//!
//! Strong memory can need a negative base. The multiplicative form is then applied to what the series has above a floor
//! for each season, which lies below all that the history has seen.

use super::residuals;
use super::statistics::{Moments, mean};
use crate::error::{Result, require};
use crate::limits;
use crate::linalg::{Inverse, Sparse, largest, least};
use crate::model::history::History;
use crate::model::outcomes::Outcomes;
use crate::model::spec::{ModelSpec, StateSpec, Values};
use crate::problem::expr::{Operation, Symbol, Term};
use crate::problem::names::attribute;
use crate::problem::{Record, Series};

/// The highest order that is tried when the user leaves the choice open.
const HIGHEST_CHOSEN_ORDER: usize = 6;
/// A season needs this many more rows than its forecast has weights.
const SPARE_ROWS: usize = 3;
/// A multiplicative forecast keeps this share of the mean as its base, so that a series can recover from 0.
const LEAST_BASE: f64 = 0.01;
/// A floor is at most this share of the lowest value of its season, since a new year may be lower still.
const HIGHEST_FLOOR: f64 = 0.9;
/// One season's floor may need a higher one before it. That is followed back for this many rounds.
const FLOOR_ROUNDS: usize = 12;
/// The ranges of a cycle are followed for this many rounds, after which they must have stopped growing.
const CYCLE_ROUNDS: usize = 50;

/// The fit of one series.
struct Fitted<'a> {
    history: &'a History,
    moments: &'a Moments,
    series: usize,
    order: usize,
    is_multiplicative: bool,
    /// For each season, the weights of the earlier scores in the forecast of a score.
    weights: Vec<Vec<f64>>,
    /// For each season, a value that the multiplicative form stays above. It is 0 unless the weights need more.
    floors: Vec<f64>,
}

impl<'a> Fitted<'a> {
    fn new(history: &'a History, moments: &'a Moments, series: usize, order: usize, is_multiplicative: bool) -> Self {
        let floors = vec![0.0; history.seasons];
        let mut fitted = Self { history, moments, series, order, is_multiplicative, weights: Vec::new(), floors };
        fitted.weights = history.rows_by_season(order).iter().map(|rows| fitted.regress(rows)).collect();
        if is_multiplicative {
            fitted.raise_floors();
        }
        fitted
    }

    /// Raises the floors before each season as far as its weights need, and as the history allows.
    fn raise_floors(&mut self) {
        let (history, mut caps) = (self.history, vec![f64::INFINITY; self.history.seasons]);
        let seen = history
            .rows_by_season(0)
            .concat()
            .into_iter()
            .map(|row| (history.row_seasons[row], history.rows[row][self.series]));
        for (season, value) in seen.chain((1..).map(|lag| history.season_of(1 - lag)).zip(self.start())) {
            caps[season] = caps[season].min(HIGHEST_FLOOR * value);
        }
        let seasons_back = |&row: &usize| (0..=self.order).map(|lag| history.row_seasons[row - lag]).collect();
        let runs: std::collections::BTreeSet<Vec<usize>> =
            history.rows_by_season(self.order).concat().iter().map(seasons_back).collect();
        for run in (0..FLOOR_ROUNDS).flat_map(|_| runs.iter().rev()) {
            let (weights, carried, most) = self.carried(&|lag| run[lag]);
            let room: f64 = run[1..]
                .iter()
                .zip(weights)
                .map(|(&season, weight)| weight * (caps[season] - self.floors[season]))
                .sum();
            if carried > most && room > 0.0 {
                let share = ((carried - most) / room).min(1.0);
                run[1..].iter().for_each(|&season| self.floors[season] += share * (caps[season] - self.floors[season]));
            }
        }
    }

    fn score(&self, row: usize) -> f64 {
        self.moments.score(self.history, row, self.series)
    }

    /// Solves the Yule-Walker equations. A lag is left out if it repeats the others, or would need a forbidden sign.
    fn regress(&self, rows: &[usize]) -> Vec<f64> {
        let moment = |a: usize, b: usize| mean(rows.iter().map(|&row| self.score(row - a) * self.score(row - b)));
        let (mut lags, mut weights): (Vec<usize>, _) = ((1..=self.order).collect(), vec![0.0; self.order]);
        lags.retain(|&lag| rows.len() >= self.order + SPARE_ROWS && moment(lag, lag) > 0.0);
        while !lags.is_empty() {
            let (mut matrix, mut inverse) = (Sparse::default(), Inverse::default());
            lags.iter().for_each(|&a| matrix.push(lags.iter().map(|&b| moment(a, b)).enumerate()));
            let mut solved: Vec<f64> = lags.iter().map(|&lag| moment(0, lag)).collect();
            if !inverse.invert(&matrix) {
                lags.pop();
                continue;
            }
            inverse.solve(&mut solved);
            match solved.iter().rposition(|&weight| self.is_multiplicative && weight < 0.0) {
                Some(place) => _ = lags.remove(place),
                None => {
                    lags.iter().zip(solved).for_each(|(lag, weight)| weights[lag - 1] = weight);
                    break;
                }
            }
        }
        weights
    }

    /// The Bayesian information criterion, on the rows that have `depth` others before them.
    fn criterion(&self, depth: usize) -> f64 {
        let season = |(rows, weights): (&Vec<usize>, &Vec<f64>)| {
            let forecast =
                |row: usize| (1..).zip(weights).map(|(lag, weight)| weight * self.score(row - lag)).sum::<f64>();
            let (count, error) =
                (rows.len().max(1) as f64, mean(rows.iter().map(|&row| (self.score(row) - forecast(row)).powi(2))));
            count * error.max(crate::tolerance::ROUNDING).ln() + self.order as f64 * count.ln()
        };
        self.history.rows_by_season(depth).iter().zip(&self.weights).map(season).sum()
    }

    /// The weights in the series' own units, given the season now and at each lag. With them come the part of the mean
    /// that they carry over from above the floors, and the most that the multiplicative form lets them carry.
    fn carried(&self, season_at: &dyn Fn(usize) -> usize) -> (Vec<f64>, f64, f64) {
        let at = |lag: usize| self.moments.0[season_at(lag)][self.series];
        let above = |lag: usize| at(lag).0 - self.floors[season_at(lag)];
        let weight = |(lag, weight): (usize, &f64)| if at(lag).1 > 0.0 { weight * at(0).1 / at(lag).1 } else { 0.0 };
        let weights: Vec<f64> = (1..).zip(&self.weights[season_at(0)]).map(weight).collect();
        let carried = (1..).zip(&weights).map(|(lag, weight)| weight * above(lag)).sum();
        (weights, carried, (1.0 - LEAST_BASE) * above(0))
    }

    /// The base and the weights that forecast what the series has above its floor.
    fn forecast(&self, season_at: impl Fn(usize) -> usize) -> (f64, Vec<f64>) {
        let (mut weights, carried, most) = self.carried(&season_at);
        if self.is_multiplicative && carried > most {
            weights.iter_mut().for_each(|weight| *weight *= most / carried);
        }
        let usual = |lag: usize| self.moments.0[season_at(lag)][self.series].0;
        let from_lags: f64 = (1..).zip(&weights).map(|(lag, weight)| weight * usual(lag)).sum();
        (usual(0) - self.floors[season_at(0)] - from_lags, weights)
    }

    fn forecast_of_stage(&self, stage: usize) -> (f64, Vec<f64>) {
        self.forecast(|lag| self.history.season_of(stage as i64 - lag as i64))
    }

    /// The values of the history in some rows, and their forecasts.
    fn column(&self, rows: &[usize]) -> residuals::Column {
        let value = |row: usize| self.history.rows[row][self.series];
        let forecast = |&row: &usize| {
            let (base, weights) = self.forecast(|lag| self.history.row_seasons[row - lag]);
            base + (1..).zip(weights).map(|(lag, weight)| weight * value(row - lag)).sum::<f64>()
        };
        let above = |&row: &usize| value(row) - self.floors[self.history.row_seasons[row]];
        let (values, forecasts) = (rows.iter().map(above).collect(), rows.iter().map(forecast).collect());
        residuals::Column { values, forecasts, is_multiplicative: self.is_multiplicative }
    }

    /// The values before stage 1, newest first. Where they are not known, they are the means of their seasons.
    fn start(&self) -> Vec<f64> {
        let usual = |lag: usize| self.moments.0[self.history.season_of(1 - lag as i64)][self.series].0;
        (1..=self.order)
            .map(|lag| self.history.before_start(lag).map_or_else(|| usual(lag), |rows| rows[0][self.series]))
            .collect()
    }

    /// Whether no sequence of additive residuals within the reach of their season makes the series negative.
    fn stays_positive(&self, spec: &ModelSpec, reaches: &[Vec<f64>]) -> bool {
        let start = self.start();
        let (mut lows, mut highs) = (start.clone(), start);
        let cycle =
            spec.cycle_to.into_iter().flat_map(|first| (0..CYCLE_ROUNDS).flat_map(move |_| first..=spec.stages));
        (1..=spec.stages).chain(cycle).all(|stage| {
            let ((base, weights), room) =
                (self.forecast_of_stage(stage), reaches[self.history.season_of(stage as i64)][self.series]);
            let ends = |k: usize| [weights[k] * lows[k], weights[k] * highs[k]];
            let low = base - room + (0..self.order).map(|k| least(ends(k))).sum::<f64>();
            let high = base + room + (0..self.order).map(|k| largest(ends(k))).sum::<f64>();
            for (values, newest) in [(&mut lows, low), (&mut highs, high)] {
                values.insert(0, newest);
                values.pop();
            }
            low >= 0.0
        })
    }

    /// Adds the parameters and the states of the forecast, and returns the series in terms of them.
    fn add_to(&self, spec: &mut ModelSpec, noise: usize, record: &mut Record) -> Term {
        let (name, line, first) = (spec.noises[noise].clone(), self.history.line, spec.states.len());
        let forecasts: Vec<_> = (1..=spec.stages).map(|stage| self.forecast_of_stage(stage)).collect();
        let mut parameter = |what: String, values: Vec<f64>| {
            spec.parameters.push((attribute(&name, &what), Values::ByStage(values), line));
            Term::Symbol(Symbol::Parameter(spec.parameters.len() - 1))
        };
        let mut parts = vec![parameter("base".into(), forecasts.iter().map(|forecast| forecast.0).collect())];
        for k in 0..self.order {
            let weight =
                parameter(format!("weight{}", k + 1), forecasts.iter().map(|forecast| forecast.1[k]).collect());
            parts.push(weight.join(Operation::Product, Term::Symbol(Symbol::State(first + k))));
        }
        let floors = (1..=spec.stages).map(|stage| self.floors[self.history.season_of(stage as i64)]).collect();
        let floor = self.floors.iter().any(|&floor| floor > 0.0).then(|| parameter("floor".into(), floors));
        let operation = if self.is_multiplicative { Operation::Product } else { Operation::Sum };
        for (k, value) in self.start().into_iter().enumerate() {
            let mut state = StateSpec::new(attribute(&name, &format!("lag{}", k + 1)), line);
            if spec.states.iter().any(|other| other.name == state.name) {
                state.name = attribute(&name, &format!("memory{}", k + 1));
            }
            state.initial = vec![value];
            state.next = Some(Term::Symbol(if k == 0 { Symbol::Noise(noise) } else { Symbol::State(first + k - 1) }));
            record.lags.push((state.name.clone(), self.series, k + 1));
            spec.states.push(state);
        }
        let above = Term::Apply(Operation::Sum, parts).join(operation, Term::Symbol(Symbol::Noise(noise)));
        floor.into_iter().fold(above, |above, floor| above.join(Operation::Sum, floor))
    }
}

pub fn add(
    spec: &mut ModelSpec,
    noises: &[usize],
    history: &History,
    order: Option<usize>,
    record: &mut Record,
) -> Result<()> {
    require!(order.is_none_or(|order| order <= limits::ORDER), "`order` may be at most {}", limits::ORDER);
    require!((1..=limits::OUTCOMES).contains(&history.samples), "`samples` must be from 1 to {}", limits::OUTCOMES);
    let (moments, stages) = (Moments::of(history), super::stages_by_season(history, record));
    let fewest = |depth: usize| {
        let seasons = history.rows_by_season(depth).into_iter().zip(&stages).filter(|season| !season.1.is_empty());
        seasons.map(|season| season.0.len()).min().unwrap_or(0)
    };
    let highest =
        order.unwrap_or_else(|| (1..=HIGHEST_CHOSEN_ORDER).rfind(|&order| fewest(order) >= 4 * order).unwrap_or(1));
    require!(
        fewest(highest) >= highest + SPARE_ROWS,
        "an autoregression of order {highest} needs {} rows in each season, but one has {}; give more history, or \
         fewer seasons with `season`",
        highest + SPARE_ROWS,
        fewest(highest)
    );
    let never_negative = |k: usize| {
        history.rows.iter().chain(history.recent.iter().flatten()).all(|row| row.get(k).is_none_or(|&x| x >= 0.0))
    };
    let order_of = |k: usize| {
        let criteria =
            (0..=highest).map(|order| (order, Fitted::new(history, &moments, k, order, false).criterion(highest)));
        order.unwrap_or_else(|| criteria.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(1, |best| best.0))
    };
    let mut fits: Vec<Fitted> =
        (0..noises.len()).map(|k| Fitted::new(history, &moments, k, order_of(k), false)).collect();
    let depth = fits.iter().map(|fit| fit.order).max().unwrap_or(0);
    // How far the residuals reach depends on the sample, and that on the form of every series. So the two are
    // settled in turn. A series changes its form at most once.
    let mut reaches = vec![vec![0.0; noises.len()]; history.seasons];
    let outcomes = loop {
        let dips =
            |fit: &Fitted| !fit.is_multiplicative && never_negative(fit.series) && !fit.stays_positive(spec, &reaches);
        for fit in fits.iter_mut().filter(|fit| dips(fit)) {
            *fit = Fitted::new(history, &moments, fit.series, fit.order, true);
        }
        let (outcomes, found) = sample(&fits, history.rows_by_season(depth), &stages)?;
        if found == reaches {
            break outcomes;
        }
        reaches = found;
    };
    spec.outcomes.extend(outcomes.into_iter().map(|mut outcomes| {
        outcomes.noises = noises.to_vec();
        outcomes
    }));
    if let Some(recent) = history.recent.as_ref().filter(|recent| !recent.is_empty()) {
        require!(
            recent.len() >= depth,
            "`recent` has {} values for each series, but the order is {depth}",
            recent.len()
        );
    } else if history.before_start(depth).is_none() && depth > 0 {
        spec.notes.push("the history does not reach up to stage 1, so its memory starts from the seasons' means; `recent` gives the latest values".into());
    }
    let mut terms = vec![None; spec.noises.len()];
    for (fit, &noise) in fits.iter().zip(noises) {
        let term = fit.add_to(spec, noise, record);
        spec.series.push(Series { noise, term: term.clone(), never_negative: never_negative(fit.series) });
        terms[noise] = Some(term);
    }
    let series = |symbol| if let Symbol::Noise(noise) = symbol { terms.get(noise).cloned().flatten() } else { None };
    for term in spec.terms_mut().filter(|term| term.has_noise()) {
        *term = term.substitute(&|symbol| series(symbol).unwrap_or(Term::Symbol(symbol)));
    }
    Ok(())
}

/// The outcomes of each season's residuals, and the size of the largest for each season and series.
fn sample(fits: &[Fitted], rows: Vec<Vec<usize>>, stages: &[Vec<usize>]) -> Result<(Vec<Outcomes>, Vec<Vec<f64>>)> {
    let (history, mut all, mut reaches) = (fits[0].history, Vec::new(), vec![vec![0.0_f64; fits.len()]; stages.len()]);
    for (season, (rows, stages)) in rows.iter().zip(stages).enumerate().filter(|each| !each.1.1.is_empty()) {
        let law = residuals::law(&fits.iter().map(|fit| fit.column(rows)).collect::<Vec<_>>())?;
        let mut outcomes = Outcomes::residuals(law, history.samples).seed(history.seed);
        (outcomes.stages, outcomes.line, outcomes.stream) = (stages.clone(), history.line, Some(season as u64));
        for (_, values) in outcomes.realize(fits.len(), &[], 0)?.iter() {
            reaches[season].iter_mut().zip(values).for_each(|(reach, value)| *reach = reach.max(value.abs()));
        }
        all.push(outcomes);
    }
    Ok((all, reaches))
}
