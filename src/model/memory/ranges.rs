//! How low the series of a process can go.

use crate::linalg::{largest, least};
use crate::model::history::History;
use crate::model::process::{Carried, Input, Process};
use crate::problem::DiscreteDistribution;
use std::collections::{BTreeSet, VecDeque};

/// A floor is at most this share of the lowest value of its season, since a new year may be lower still.
const HIGHEST_FLOOR: f64 = 0.9;
/// One season's floor may need a higher one before it. That is followed back for this many rounds.
const FLOOR_ROUNDS: usize = 12;

/// A column's values before stage 1, newest first. Where they are not known, they are the means of their seasons.
pub fn start(process: &Process, history: &History, column: usize, depth: usize) -> Vec<f64> {
    let usual = |lag: usize| process.columns[column].moments[history.season_of(1 - lag as i64)].0;
    let known = |lag: usize| history.before_start(lag).map(|rows| process.value(column, |series| rows[0][series]));
    (1..=depth).map(|lag| known(lag).unwrap_or_else(|| usual(lag))).collect()
}

/// For each season and series, the size of the largest error.
pub fn reaches(samples: &[Option<DiscreteDistribution>], width: usize) -> Vec<Vec<f64>> {
    let reach = |sample: &Option<DiscreteDistribution>, k: usize| {
        largest(sample.iter().flat_map(DiscreteDistribution::iter).map(|outcome| outcome.1[k].abs())).max(0.0)
    };
    samples.iter().map(|sample| (0..width).map(|k| reach(sample, k)).collect()).collect()
}

/// The series that were never negative, but which some sequence of additive errors within their reach would make so.
pub fn dipping(process: &Process, history: &History, stages: &[usize], reaches: &[Vec<f64>]) -> BTreeSet<usize> {
    let mut dips = BTreeSet::new();
    if process.equations.iter().all(|equation| equation.is_multiplicative || !equation.never_negative) {
        return dips;
    }
    let known =
        |column: usize| start(process, history, column, process.columns[column].order).into_iter().map(|x| (x, x));
    let mut past: Vec<VecDeque<(f64, f64)>> =
        (0..process.columns.len()).map(|column| known(column).collect()).collect();
    for &stage in stages {
        let range = |series: usize| {
            if process.equations[series].is_multiplicative {
                return (0.0, f64::INFINITY);
            }
            let (base, weights) = process.forecast(series, |lag| history.season_of(stage as i64 - lag as i64));
            let ends = |(input, &weight): (&Input, &f64)| {
                let (low, high) = past[input.column][input.lag - 1];
                if weight == 0.0 { [0.0; 2] } else { [weight * low, weight * high] }
            };
            let parts = || process.equations[series].inputs.iter().zip(&weights).map(ends);
            let room = reaches[history.season_of(stage as i64)][series];
            (base - room + parts().map(least).sum::<f64>(), base + room + parts().map(largest).sum::<f64>())
        };
        let now: Vec<(f64, f64)> = (0..process.equations.len()).map(range).collect();
        let has_dipped = |&series: &usize| now[series].0.is_nan() || now[series].0 < 0.0;
        dips.extend((0..now.len()).filter(|&series| process.equations[series].never_negative).filter(has_dipped));
        for (column, past) in past.iter_mut().enumerate() {
            past.push_front((
                process.value(column, |series| now[series].0),
                process.value(column, |series| now[series].1),
            ));
            past.pop_back();
        }
    }
    dips
}

/// For each season, the highest floor that a series may have.
fn highest_floors(process: &Process, history: &History, series: usize) -> Vec<f64> {
    let mut caps = vec![f64::INFINITY; history.seasons];
    let seen =
        history.rows_by_season(0).concat().into_iter().map(|row| (history.row_seasons[row], history.rows[row][series]));
    let depth = process.columns[series].order.max(process.equations[series].depth());
    let latest = (1..).map(|lag| history.season_of(1 - lag)).zip(start(process, history, series, depth));
    for (season, value) in seen.chain(latest) {
        caps[season] = caps[season].min(HIGHEST_FLOOR * value);
    }
    if process.equations[series].is_multiplicative { caps } else { vec![0.0; history.seasons] }
}

/// Raises the floors before each season as far as its weights need, and as the history allows.
pub fn raise_floors(process: &mut Process, history: &History) {
    process.equations.iter_mut().for_each(|equation| equation.floors.fill(0.0));
    let caps: Vec<Vec<f64>> =
        (0..process.equations.len()).map(|series| highest_floors(process, history, series)).collect();
    let runs_of = |depth: usize| -> BTreeSet<Vec<usize>> {
        let seasons_back = |&row: &usize| (0..=depth).map(|lag| history.row_seasons[row - lag]).collect();
        history.rows_by_season(depth).concat().iter().map(seasons_back).collect()
    };
    let multiplicative = process.equations.iter().enumerate().filter(|each| each.1.is_multiplicative);
    let runs: Vec<_> = multiplicative.map(|(series, own)| (series, own.inputs.clone(), runs_of(own.depth()))).collect();
    for (series, inputs, runs) in (0..FLOOR_ROUNDS).flat_map(|_| &runs) {
        for run in runs.iter().rev() {
            let Carried { weights, mean, most } = process.carried(*series, &|lag| run[lag]);
            let gap = |&Input { column, lag }: &Input| {
                process.value(column, |own| caps[own][run[lag]]) - process.floor(column, run[lag])
            };
            let room: f64 = inputs.iter().zip(&weights).map(|(input, weight)| weight * gap(input)).sum();
            if mean <= most || room <= 0.0 {
                continue;
            }
            let share = ((mean - most) / room).min(1.0);
            for (input, _) in
                inputs.iter().zip(weights).filter(|(input, weight)| *weight > 0.0 || input.column == *series)
            {
                for &(own, _) in &process.columns[input.column].shares {
                    let floor = &mut process.equations[own].floors[run[input.lag]];
                    *floor += share * (caps[own][run[input.lag]] - *floor);
                }
            }
        }
    }
}
