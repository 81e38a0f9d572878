//! How a method's gap has fallen with the work behind it: its points, or for a sampled bound the training.

use super::Measurement;
use crate::bounds::Effort;

/// The slope is fitted to this many of the latest readings, since earlier ones fell for other reasons.
const FITTED: usize = 3;
/// A reading replaces those with more than this share of its work. A slope between such neighbours would be noise.
const NEIGHBOUR: f64 = 0.7;
/// No gap is expected to fall faster than this power of the work, whatever it has done so far.
const STEEPEST: f64 = 1.0;

#[derive(Clone, Copy)]
struct Reading {
    work: f64,
    cost: f64,
    /// The lower bound beside it. A bound on points gains little from training, so it is held against the latest.
    lower_bound: Option<f64>,
}

#[derive(Clone, Default)]
pub struct Curve(Vec<Reading>);

impl Curve {
    /// Adds a bound that was measured against a lower bound, and each of the `rounds` that led up to it.
    pub fn add(&mut self, kind: Effort, measurement: Measurement, rounds: &[(usize, f64)], lower_bound: f64) {
        if kind == Effort::Points {
            rounds
                .iter()
                .for_each(|&(points, cost)| self.push(Reading { work: points as f64, cost, lower_bound: None }));
        } else {
            let cost = lower_bound + measurement.gap - measurement.sampling;
            self.push(Reading { work: measurement.iterations as f64, cost, lower_bound: Some(lower_bound) });
        }
    }

    fn push(&mut self, reading: Reading) {
        if reading.cost.is_finite() && reading.work > 0.0 {
            self.0.retain(|earlier| earlier.work <= NEIGHBOUR * reading.work);
            self.0.push(reading);
        }
    }

    /// The power of the work by which the gap falls. A curve that flattens is judged by its end. It is 0 until there are two
    /// readings.
    pub fn slope(&self, lower_bound: f64) -> f64 {
        let logs = |each: &Reading| (each.work.ln(), (each.cost - each.lower_bound.unwrap_or(lower_bound)).ln());
        let points: Vec<_> = self.0.iter().rev().map(logs).filter(|point| point.1.is_finite()).take(FITTED).collect();
        points.get(..2).map_or(0.0, |latest| fall(&points).min(fall(latest)).clamp(0.0, STEEPEST))
    }
}

/// Minus the slope of the least-squares line through some points.
fn fall(points: &[(f64, f64)]) -> f64 {
    let middle = points.iter().map(|point| point.0).sum::<f64>() / points.len() as f64;
    let covariance: f64 = points.iter().map(|(x, y)| (middle - x) * y).sum();
    covariance / points.iter().map(|(x, _)| (middle - x).powi(2)).sum::<f64>()
}
