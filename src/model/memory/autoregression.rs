//! Fits a periodic autoregression to a history. `docs/method/memory.md` gives the method.

use super::regression::{SPARE_ROWS, Scores};
use super::statistics::Moments;
use super::{factors, ranges, residuals};
use crate::error::{Result, require};
use crate::limits;
use crate::model::history::{ErrorForm, History, StageSeasons};
use crate::model::matched_sample;
use crate::model::process::{Column, Equation, Input, Process};
use crate::problem::DiscreteDistribution;
use crate::problem::names::{attribute, family};

/// The highest order that is tried when the user leaves the choice open.
const HIGHEST_CHOSEN_ORDER: usize = 6;
/// A forecast from several series borrows rows from the seasons around it, until it has this many for each weight.
const ROWS_PER_WEIGHT: usize = 5;

/// A process, with a sample of the errors of each season that has a stage.
pub type Sampled = (Process, Vec<Option<DiscreteDistribution>>);

struct Fitter<'a> {
    /// With a column for each factor.
    history: &'a History,
    scores: Scores,
    /// The stages in the order in which a long run passes them.
    stages: &'a [usize],
    is_used: &'a [bool],
}

pub fn fit(
    names: &[String],
    history: &History,
    order: Option<usize>,
    stages: &[usize],
    is_used: &[bool],
) -> Result<Sampled> {
    let highest = highest_order(history, order, is_used)?;
    let (mut process, history) = columns(names, history)?;
    let fitter = Fitter { scores: Scores::of(&history, &Moments::of(&history)), history: &history, stages, is_used };
    let (series, count) = (0..names.len(), process.columns.len());
    let lags = |columns: std::ops::Range<usize>, order: usize| -> Vec<Input> {
        (1..=order).flat_map(|lag| columns.clone().map(move |column| Input { column, lag })).collect()
    };
    let choose = |criterion: &dyn Fn(usize) -> f64| {
        let best = || (0..=highest).map(|order| (order, criterion(order))).min_by(|a, b| a.1.total_cmp(&b.1));
        order.unwrap_or_else(|| best().map_or(1, |best| best.0))
    };
    if count > names.len() {
        let factors = names.len()..count;
        let order =
            choose(&|order| series.clone().map(|k| fitter.criterion(k, &lags(factors.clone(), order), highest)).sum());
        process.columns[factors.clone()].iter_mut().for_each(|factor| factor.order = order);
        for k in series {
            process.equations[k].inputs = usable(&process, k, lags(factors.clone(), order));
        }
        return fitter.settle(process).map(|settled| settled.0);
    }
    for k in series.clone() {
        process.columns[k].order = choose(&|order| fitter.criterion(k, &lags(k..k + 1, order), highest));
        process.equations[k].inputs = lags(k..k + 1, process.columns[k].order);
    }
    let (own, is_possible) = fitter.settle(process.clone())?;
    if is_possible || process.depth() == 0 {
        return Ok(own);
    }
    // No errors could give these forecasts the history's correlations. So the series are forecast from each other too.
    let rows = history.rows_by_season(process.depth()).concat();
    let remembered: Vec<Input> = series.clone().flat_map(|k| lags(k..k + 1, process.columns[k].order)).collect();
    for k in series {
        let candidates = usable(&process, k, remembered.clone());
        process.equations[k].inputs = fitter.scores.select(k, &candidates, &rows, process.equations[k].never_negative);
    }
    fitter.settle(process).map(|settled| settled.0)
}

/// The order that is given, or the highest that the history has the rows for.
fn highest_order(history: &History, order: Option<usize>, is_used: &[bool]) -> Result<usize> {
    require!(order.is_none_or(|order| order <= limits::ORDER), "`order` may be at most {}", limits::ORDER);
    let fewest = |depth: usize| {
        let seasons = history.rows_by_season(depth).into_iter().zip(is_used).filter(|season| *season.1);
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
    Ok(highest)
}

/// A process that has its columns and no forecasts yet, and the history with the factors beside the series.
fn columns(names: &[String], history: &History) -> Result<(Process, History)> {
    let kind = if let StageSeasons::Dated(_, kind) = history.stage_seasons { Some(kind) } else { None };
    let mut process = Process { kind, errors: vec![None; history.seasons], ..Process::default() };
    for (k, name) in names.iter().enumerate() {
        let mut values = history.rows.iter().chain(history.recent.iter().flatten()).filter_map(|row| row.get(k));
        let (never_negative, is_multiplicative) =
            (values.all(|&x| x >= 0.0), history.error == Some(ErrorForm::Multiplicative));
        require!(
            never_negative || !is_multiplicative,
            "`{name}` has been negative, so its error cannot be multiplicative"
        );
        process.equations.push(Equation { never_negative, is_multiplicative, ..Equation::default() });
        process.columns.push(Column { name: name.clone(), shares: vec![(k, 1.0)], ..Column::default() });
    }
    if let Some(count) = history.factors {
        require!(
            (1..=names.len()).contains(&count),
            "`factors` must be from 1 to {}, the number of series",
            names.len()
        );
        for (number, shares) in (1..).zip(factors::find(history, count)) {
            let name = attribute(family(&names[0]), &format!("factor{number}"));
            process.columns.push(Column { name, shares, ..Column::default() });
        }
    }
    let mut wide = history.clone();
    for row in wide.rows.iter_mut().filter(|row| !row.is_empty()) {
        (names.len()..process.columns.len()).for_each(|factor| row.push(process.value(factor, |series| row[series])));
    }
    let moments = Moments::of(&wide);
    for (k, column) in process.columns.iter_mut().enumerate() {
        column.moments = moments.0.iter().map(|season| season[k]).collect();
    }
    Ok((process, wide))
}

/// A series that is never negative cannot lean on one that may be.
fn usable(process: &Process, series: usize, mut inputs: Vec<Input>) -> Vec<Input> {
    let never_negative =
        |column: usize| process.columns[column].shares.iter().all(|own| process.equations[own.0].never_negative);
    inputs.retain(|input| !never_negative(series) || never_negative(input.column));
    inputs
}

impl Fitter<'_> {
    /// For each season, the rows that the weights of some inputs are fitted to.
    fn rows_for(&self, series: usize, inputs: &[Input]) -> Vec<Vec<usize>> {
        let own = self.history.rows_by_season(inputs.iter().map(|input| input.lag).max().unwrap_or(0));
        if inputs.iter().all(|input| input.column == series) {
            return own;
        }
        let widened = |season: usize| {
            let (mut rows, mut reach) = (own[season].clone(), 1);
            while rows.len() < ROWS_PER_WEIGHT * inputs.len() && 2 * reach <= own.len() {
                let (after, before) = ((season + reach) % own.len(), (season + own.len() - reach) % own.len());
                rows.extend(own[after].iter().chain(own[before].iter().filter(|_| before != after)));
                reach += 1;
            }
            rows
        };
        (0..own.len()).map(widened).collect()
    }

    fn weights(&self, series: usize, inputs: &[Input], is_multiplicative: bool) -> Vec<Vec<f64>> {
        let seasons = self.rows_for(series, inputs).into_iter();
        seasons.map(|rows| self.scores.regress(series, inputs, &rows, is_multiplicative)).collect()
    }

    /// The Bayesian information criterion, on the rows that have `depth` others before them.
    fn criterion(&self, series: usize, inputs: &[Input], depth: usize) -> f64 {
        let seasons = self.history.rows_by_season(depth).into_iter().zip(self.weights(series, inputs, false));
        seasons.map(|(rows, weights)| self.scores.criterion(series, inputs, &weights, &rows)).sum()
    }

    /// Fits the weights and the errors. Also returns whether there are errors that give the history's correlations.
    ///
    /// Whether a series could become negative depends on the sample, and that on the form of every series. So the two are
    /// settled in turn. A series changes its form at most once.
    fn settle(&self, mut process: Process) -> Result<(Sampled, bool)> {
        let (history, mut latest) = (self.history, None);
        let mut reaches = vec![vec![0.0; process.equations.len()]; history.seasons];
        for (series, equation) in process.equations.iter_mut().enumerate() {
            equation.weights = self.weights(series, &equation.inputs, equation.is_multiplicative);
            equation.floors = vec![0.0; history.seasons];
        }
        loop {
            let dips = ranges::dipping(&process, history, self.stages, &reaches);
            let changed: Vec<usize> = dips.into_iter().filter(|_| history.error.is_none()).collect();
            if let Some((samples, is_possible)) = latest.filter(|_| changed.is_empty()) {
                return Ok(((process, samples), is_possible));
            }
            for series in changed {
                let equation = &mut process.equations[series];
                (equation.is_multiplicative, equation.weights) = (true, self.weights(series, &equation.inputs, true));
            }
            ranges::raise_floors(&mut process, history);
            let is_possible = residuals::fit(&mut process, history, self.is_used);
            let samples = matched_sample::of_process(&process, history, self.is_used)?;
            reaches = ranges::reaches(&samples, process.equations.len());
            latest = Some((samples, is_possible));
        }
    }
}
