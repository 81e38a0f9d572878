//! The exact moments of the series that a model really has.
//!
//! They come from its own outcomes and edges, so they show every error of the fit and of the sample together. A series is affine
//! in the states for each outcome, so second moments can be carried from stage to stage.

use crate::linalg::add_scaled;
use crate::model::quantise::nearest;
use crate::model::spread::Spread;
use crate::problem::expr::Symbol;
use crate::problem::{Problem, Record};
use std::collections::{BTreeMap, HashMap};

/// Later stages are left out once this many products have been taken. A step costs as much as this many by itself.
const WORK: usize = 50_000_000;
const STEP_WORK: usize = 2000;

/// The vector that is carried holds 1, the total so far, the latest value of each series, and then the states of memory.
const ONE: usize = 0;
const TOTAL: usize = 1;
const LATEST: usize = 2;

/// A linear function of that vector.
type Form = Vec<(usize, f64)>;
/// The mean of the products of its entries over the paths that come to a step, times the probability of those.
type Products = Vec<Vec<f64>>;

pub struct StageMoments {
    pub spread: Spread,
    /// The correlation of each series with its value one stage before.
    pub memory: Vec<f64>,
    /// The deviation of the sum of all series over the stages so far.
    pub total: f64,
}

fn outer(vector: &[f64], weight: f64, sum: &mut Products) {
    sum.iter_mut().zip(vector).for_each(|(row, own)| add_scaled(row, weight * own, vector));
}

fn bilinear(a: &Form, b: &Form, entry: impl Fn(usize, usize) -> f64) -> f64 {
    a.iter()
        .flat_map(|&(i, x)| b.iter().map(move |&(j, y)| (i, j, x * y)))
        .map(|(i, j, factor)| factor * entry(i, j))
        .sum()
}

struct Walk<'a> {
    problem: &'a Problem,
    record: &'a Record,
    /// The place of each state of memory, by its name.
    places: HashMap<&'a str, usize>,
    /// The next vector. Places from the length of the vector on stand for the series of this stage.
    outgoing: Vec<Form>,
}

/// Follows the model from starts like those of the history, and calls `visit` for each stage in turn.
pub fn follow(problem: &Problem, record: &Record, mut visit: impl FnMut(StageMoments)) {
    let (walk, width) = (Walk::new(problem, record), record.noises.len());
    let (size, mut work, mut stages) = (walk.outgoing.len(), 0, 0);
    let (mut front, mut spreads, mut before) = (walk.start(), HashMap::new(), vec![(0.0, 0.0); width]);
    while !front.is_empty() && stages < record.stage_seasons.len() && work < WORK {
        let (mut next, mut whole, mut lagged) = (BTreeMap::new(), None, vec![0.0; width]);
        for (step, mut products) in front {
            let data = &problem.steps[step];
            if !problem.has_recourse_after(step) {
                let Some(places) = noise_places(problem, record, step) else { return };
                let spread = spreads.entry(data.noise).or_insert_with(|| {
                    work += problem.noise(step).len() * width * width;
                    let rows: Vec<(f64, Vec<f64>)> = problem
                        .noise(step)
                        .iter()
                        .map(|(p, row)| (p, places.iter().map(|&k| row[k]).collect()))
                        .collect();
                    Spread::of(rows.iter().map(|row| (row.0, &row.1[..])))
                });
                products = walk.pass(step, &places, spread, &products, &mut lagged);
                add(whole.get_or_insert_with(|| vec![vec![0.0; size]; size]), 1.0, &products);
            }
            for &(target, probability) in &data.edges.targets {
                add(next.entry(target).or_insert_with(|| vec![vec![0.0; size]; size]), probability, &products);
            }
            work += STEP_WORK + size * size * (1 + data.edges.targets.len());
        }
        front = next;
        let Some(whole) = whole else { continue };
        let covariance = |i: usize, j: usize| whole[i][j] - whole[ONE][i] * whole[ONE][j];
        let spread = Spread::new(whole[ONE][LATEST..][..width].to_vec(), |i, j| covariance(LATEST + i, LATEST + j));
        let memory = |k: usize| match spread.deviations[k] * before[k].1 {
            _ if stages == 0 => f64::NAN,
            0.0 => 0.0,
            scale => (lagged[k] - spread.means[k] * before[k].0) / scale,
        };
        let memory = (0..width).map(memory).collect();
        before = spread.means.iter().copied().zip(spread.deviations.iter().copied()).collect();
        visit(StageMoments { spread, memory, total: covariance(TOTAL, TOTAL).max(0.0).sqrt() });
        stages += 1;
    }
}

fn add(sum: &mut Products, weight: f64, products: &Products) {
    sum.iter_mut().zip(products).for_each(|(sum, own)| add_scaled(sum, weight, own));
}

fn noise_places(problem: &Problem, record: &Record, step: usize) -> Option<Vec<usize>> {
    record.noises.iter().map(|name| problem.template(step).noises.iter().position(|own| own == name)).collect()
}

impl<'a> Walk<'a> {
    fn new(problem: &'a Problem, record: &'a Record) -> Self {
        let (width, first) = (record.noises.len(), LATEST + record.noises.len());
        let size = first + record.lags.len();
        let mut outgoing =
            vec![vec![(ONE, 1.0)], [TOTAL].into_iter().chain(size..size + width).map(|k| (k, 1.0)).collect()];
        outgoing.extend((0..width).map(|series| vec![(size + series, 1.0)]));
        for &(_, column, lag) in &record.lags {
            outgoing.push(match record.lags.iter().position(|own| (own.1, own.2 + 1) == (column, lag)) {
                Some(newer) => vec![(first + newer, 1.0)],
                None => record.shares(column).into_iter().map(|(series, share)| (size + series, share)).collect(),
            });
        }
        Self { problem, record, places: record.lags.iter().map(|lag| lag.0.as_str()).zip(first..).collect(), outgoing }
    }

    /// The memory starts as the history's did in that season, and a Markov lattice with the levels of the history's rows.
    fn start(&self) -> BTreeMap<usize, Products> {
        let Self { problem, record, .. } = *self;
        let (depth, size) = (record.lags.iter().map(|lag| lag.2).max().unwrap_or(0), self.outgoing.len());
        let is_start = |&row: &usize| {
            record.row_seasons[row] == record.stage_seasons[0]
                && record.rows[row - depth..=row].iter().all(|row| !row.is_empty())
        };
        let starts: Vec<usize> = (depth..record.rows.len()).filter(is_start).collect();
        let is_level = |&step: &usize| problem.steps[step].stage == 1 && !problem.has_recourse_after(step);
        let steps: Vec<usize> =
            (0..problem.steps.len()).filter(is_level).filter(|_| !record.lattice_scales.is_empty()).collect();
        let level = |&step: &usize| {
            let mean = problem.noise(step).mean();
            noise_places(problem, record, step).into_iter().flatten().map(|k| mean[k]).collect()
        };
        let (levels, mut front): (Vec<Vec<f64>>, _) = (steps.iter().map(level).collect(), BTreeMap::new());
        for &row in &starts {
            let mut vector = vec![0.0; LATEST + record.noises.len()];
            vector[ONE] = 1.0;
            vector.extend(record.lags.iter().map(|&(_, column, lag)| record.value(row - lag, column)));
            let own =
                steps.get(nearest(&levels, &record.rows[row], &record.lattice_scales)).map(|&step| vec![(step, 1.0)]);
            for &(step, probability) in own.as_ref().unwrap_or(&problem.start.targets) {
                let sum = front.entry(step).or_insert_with(|| vec![vec![0.0; size]; size]);
                outer(&vector, probability / starts.len() as f64, sum);
            }
        }
        front
    }

    /// A series at the mean of its error, and its change for one more unit of that error.
    fn forms(&self, step: usize, noise: usize, mean: f64) -> [Form; 2] {
        let template = self.problem.template(step);
        let Some(series) = template.series.iter().find(|series| series.noise == noise) else {
            return [vec![(ONE, mean)], vec![(ONE, 1.0)]];
        };
        let value = |unit: Option<usize>, error: f64| {
            series.term.evaluate(&|symbol| match symbol {
                Symbol::Parameter(k) => self.problem.steps[step].parameters[k],
                Symbol::Noise(_) => error,
                _ => f64::from(unit.is_some_and(|state| symbol == Symbol::State(state))),
            })
        };
        let form = |error: f64| {
            let mut form = vec![(ONE, value(None, error))];
            series.term.each_symbol(&mut |symbol| {
                if let Symbol::State(state) = symbol
                    && let Some(&place) = self.places.get(template.states[state].as_str())
                {
                    form.push((place, value(Some(state), error) - form[0].1));
                }
            });
            form
        };
        let (usual, higher) = (form(mean), form(mean + 1.0));
        let slope = higher.iter().zip(&usual).map(|(higher, usual)| (higher.0, higher.1 - usual.1)).collect();
        [usual, slope]
    }

    /// The products after a step. Adds those of each series with its value before to `lagged`.
    fn pass(
        &self,
        step: usize,
        places: &[usize],
        errors: &Spread,
        products: &Products,
        lagged: &mut [f64],
    ) -> Products {
        let forms: Vec<[Form; 2]> =
            places.iter().zip(&errors.means).map(|(&noise, &mean)| self.forms(step, noise, mean)).collect();
        let times = |form: &Form| {
            let mut row = vec![0.0; products.len()];
            form.iter().for_each(|&(k, factor)| add_scaled(&mut row, factor, &products[k]));
            row
        };
        let rows: Vec<[Vec<f64>; 2]> = forms.iter().map(|own| own.each_ref().map(times)).collect();
        lagged.iter_mut().enumerate().for_each(|(k, sum)| *sum += rows[k][0][LATEST + k]);
        let of_series = |i: usize, j: usize| {
            let part = |side: usize| forms[j][side].iter().map(|&(k, factor)| factor * rows[i][side][k]).sum::<f64>();
            part(0) + errors.covariance(i, j) * part(1)
        };
        let entry = |i: usize, j: usize| match (i.checked_sub(products.len()), j.checked_sub(products.len())) {
            (None, None) => products[i][j],
            (Some(series), None) => rows[series][0][j],
            (None, Some(series)) => rows[series][0][i],
            (Some(i), Some(j)) => of_series(i, j),
        };
        self.outgoing.iter().map(|a| self.outgoing.iter().map(|b| bilinear(a, b, entry)).collect()).collect()
    }
}
