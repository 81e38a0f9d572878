//! The proximal bundle method (Kiwiel, 1990), with a model of its own for each block.
//!
//! A block's least cost is concave in the prices, and each trial gives a plane above it. The next
//! prices maximise the sum of the blocks' lowest planes, less a square that holds them near the best so far.

use crate::linalg::{dot, least};

/// The rounds of coordinate descent for one step. A rough step does no harm, since every step is tried before it is taken.
const ROUNDS: usize = 200;

/// What a trial shows of one block: a bound below its least cost, and an estimate of the slope in the prices.
pub struct Answer {
    pub bound: f64,
    pub slope: Vec<f64>,
}

struct Plane {
    intercept: f64,
    slope: Vec<f64>,
}

impl Plane {
    fn value(&self, prices: &[f64]) -> f64 {
        self.intercept + dot(&self.slope, prices)
    }

    /// The answers are inexact, but no true plane passes under a bound.
    fn lift_above(&mut self, prices: &[f64], bound: f64) {
        self.intercept += (bound - self.value(prices)).max(0.0);
    }
}

#[derive(Default)]
pub struct Bundle {
    /// For each block.
    planes: Vec<Vec<Plane>>,
    /// The prices of each trial, with the bound of each block.
    trials: Vec<(Vec<f64>, Vec<f64>)>,
}

impl Bundle {
    /// Adds a trial, and returns the sum of its bounds.
    pub fn add(&mut self, prices: &[f64], answers: Vec<Answer>) -> f64 {
        let bounds: Vec<f64> = answers.iter().map(|answer| answer.bound).collect();
        self.planes.resize_with(answers.len(), Vec::new);
        for (block, (planes, Answer { bound, slope })) in self.planes.iter_mut().zip(answers).enumerate() {
            let mut new = Plane { intercept: bound - dot(&slope, prices), slope };
            self.trials.iter().for_each(|(prices, bounds)| new.lift_above(prices, bounds[block]));
            planes.iter_mut().for_each(|plane| plane.lift_above(prices, bound));
            planes.push(new);
        }
        let sum = bounds.iter().sum();
        self.trials.push((prices.to_vec(), bounds));
        sum
    }

    pub fn value(&self, prices: &[f64]) -> f64 {
        self.planes.iter().map(|planes| least(planes.iter().map(|plane| plane.value(prices)))).sum()
    }

    /// The next prices. Each would move by its entry of `steps` times the slope, if that were the same everywhere.
    ///
    /// This solves the dual problem, for a mix of each block's planes. Weight goes from the highest plane in a mix to the lowest.
    pub fn step(&self, centre: &[f64], steps: &[f64], ranges: &[(f64, f64)]) -> Vec<f64> {
        let mut mixes: Vec<Vec<f64>> =
            self.planes.iter().map(|planes| vec![1.0 / planes.len() as f64; planes.len()]).collect();
        let mut slope = vec![0.0; centre.len()];
        for (plane, share) in self.planes.iter().flatten().zip(mixes.iter().flatten()) {
            crate::linalg::add_scaled(&mut slope, *share, &plane.slope);
        }
        let prices_at = |slope: &[f64]| -> Vec<f64> {
            (0..centre.len()).map(|i| (centre[i] + steps[i] * slope[i]).max(ranges[i].0).min(ranges[i].1)).collect()
        };
        for _ in 0..ROUNDS {
            for (planes, mix) in self.planes.iter().zip(&mut mixes) {
                let prices = prices_at(&slope);
                let values: Vec<f64> = planes.iter().map(|plane| plane.value(&prices)).collect();
                let by_value = |a: &usize, b: &usize| values[*a].total_cmp(&values[*b]);
                let highest = (0..planes.len()).filter(|&plane| mix[plane] > 0.0).max_by(by_value);
                let Some((from, to)) = highest.zip((0..planes.len()).min_by(by_value)) else { continue };
                let change: Vec<f64> =
                    planes[to].slope.iter().zip(&planes[from].slope).map(|(to, from)| to - from).collect();
                let curvature: f64 = change.iter().zip(steps).map(|(change, step)| step * change * change).sum();
                let moved =
                    if curvature > 0.0 { mix[from].min((values[from] - values[to]) / curvature) } else { mix[from] };
                mix[from] -= moved;
                mix[to] += moved;
                crate::linalg::add_scaled(&mut slope, moved, &change);
            }
        }
        prices_at(&slope)
    }
}
