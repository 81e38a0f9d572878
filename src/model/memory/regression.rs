//! Least squares on the scores of a history.

use super::statistics::{Moments, mean};
use crate::linalg::{Inverse, Sparse, add_scaled, dot};
use crate::model::history::History;
use crate::model::process::Input;

/// A season needs this many more rows than its forecast has weights.
pub const SPARE_ROWS: usize = 3;
/// A series is forecast from at most this many inputs for each of its lags, which keeps the stage's LP sparse.
const MOST_INPUTS: usize = 10;
/// An input is a copy of those before it if they leave less than this share of its variance.
const COPY: f64 = 1e-3;

/// For each column and each row of a history, how many deviations it lies above the mean of its season.
pub struct Scores(pub Vec<Vec<f64>>);

impl Scores {
    pub fn of(history: &History, moments: &Moments) -> Self {
        let score =
            |row: usize, k: usize| if history.rows[row].is_empty() { 0.0 } else { moments.score(history, row, k) };
        Self((0..moments.0[0].len()).map(|k| (0..history.rows.len()).map(|row| score(row, k)).collect()).collect())
    }

    fn at(&self, row: usize, input: Input) -> f64 {
        self.0[input.column][row - input.lag]
    }

    /// Solves the Yule-Walker equations. An input is left out if it repeats the others, or would need a forbidden sign.
    pub fn regress(&self, series: usize, inputs: &[Input], rows: &[usize], forbids_negative: bool) -> Vec<f64> {
        let moment = |a: Input, b: Input| mean(rows.iter().map(|&row| self.at(row, a) * self.at(row, b)));
        let (mut kept, mut weights): (Vec<usize>, _) = ((0..inputs.len()).collect(), vec![0.0; inputs.len()]);
        kept.retain(|&k| rows.len() >= inputs.len() + SPARE_ROWS && moment(inputs[k], inputs[k]) > 0.0);
        while !kept.is_empty() {
            let (mut matrix, mut inverse) = (Sparse::default(), Inverse::default());
            kept.iter().for_each(|&a| matrix.push(kept.iter().map(|&b| moment(inputs[a], inputs[b])).enumerate()));
            let mut solved: Vec<f64> =
                kept.iter().map(|&k| moment(Input { column: series, lag: 0 }, inputs[k])).collect();
            if !inverse.invert(&matrix) {
                kept.pop();
                continue;
            }
            inverse.solve(&mut solved);
            match solved.iter().rposition(|&weight| forbids_negative && weight < 0.0) {
                Some(place) => _ = kept.remove(place),
                None => {
                    kept.iter().zip(solved).for_each(|(&k, weight)| weights[k] = weight);
                    break;
                }
            }
        }
        weights
    }

    /// The Bayesian information criterion of some weights.
    pub fn criterion(&self, series: usize, inputs: &[Input], weights: &[f64], rows: &[usize]) -> f64 {
        let forecast = |row: usize| inputs.iter().zip(weights).map(|(&input, w)| w * self.at(row, input)).sum::<f64>();
        let error = mean(rows.iter().map(|&row| (self.0[series][row] - forecast(row)).powi(2)));
        let count = rows.len().max(1) as f64;
        count * error.max(crate::tolerance::ROUNDING).ln() + inputs.len() as f64 * count.ln()
    }

    /// Forward selection: takes the candidate that explains most of what is left, while that lowers Akaike's criterion.
    pub fn select(&self, series: usize, candidates: &[Input], rows: &[usize], forbids_negative: bool) -> Vec<Input> {
        let column = |input: Input| rows.iter().map(|&row| self.at(row, input)).collect::<Vec<f64>>();
        let (mut left, mut chosen) = (column(Input { column: series, lag: 0 }), Vec::new());
        let mut rests: Vec<Vec<f64>> = candidates.iter().copied().map(column).collect();
        let (count, lags) = (rows.len() as f64, candidates.iter().map(|input| input.lag).max().unwrap_or(0));
        while chosen.len() < MOST_INPUTS * lags {
            let gain = |rest: &Vec<f64>| match (dot(rest, &left), dot(rest, rest)) {
                (along, size) if size < COPY * count || (forbids_negative && along < 0.0) => 0.0,
                (along, size) => along * along / size,
            };
            let best = rests.iter().map(gain).enumerate().rev().max_by(|a, b| a.1.total_cmp(&b.1));
            let Some((best, _)) = best.filter(|best| count * best.1 > 2.0 * dot(&left, &left)) else { break };
            let (taken, size) = (rests[best].clone(), dot(&rests[best], &rests[best]));
            for rest in rests.iter_mut().chain([&mut left]) {
                let along = dot(rest, &taken) / size;
                add_scaled(rest, -along, &taken);
            }
            chosen.push(candidates[best]);
        }
        chosen
    }
}
