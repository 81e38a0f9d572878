//! A number for each of some paths, and the difference of two such on the same paths.

use crate::bounds::statistics::{Moments, student_score};
use crate::error::Result;
use crate::simulation::Totals;

/// A difference can be told from zero if it is at this level, on both sides together.
const SIGNIFICANCE: f64 = 0.05;
/// One that is less than this share of the values themselves may be rounding, or a tie that was broken otherwise.
const NEGLIGIBLE: f64 = 1e-9;

#[derive(Clone, Debug)]
pub struct Sample {
    /// Each path's value and weight.
    pub(crate) values: Vec<(f64, f64)>,
    pub totals: Totals,
    /// Whether the paths are all that there are.
    pub is_exact: bool,
}

/// A mean of paired differences.
#[derive(Clone, Copy, Debug)]
pub struct Difference {
    pub mean: f64,
    /// `None` for a single pair.
    pub standard_error: Option<f64>,
    /// Whether it can be told from zero.
    pub is_clear: bool,
}

impl Difference {
    /// From `count` pairs of values of about a `size`.
    pub(super) fn new(mean: f64, standard_error: Option<f64>, count: usize, size: f64) -> Self {
        let margin = |error: f64| if error > 0.0 { student_score(SIGNIFICANCE / 2.0, count) * error } else { 0.0 };
        let is_clear = standard_error.is_some_and(|error| mean.abs() > margin(error).max(NEGLIGIBLE * size));
        Self { mean: mean + 0.0, standard_error, is_clear }
    }

    /// The same as a gain of the second of its pair over the first, given the sign that makes a cost of a value.
    pub(crate) fn as_gain(self, sign: f64) -> Self {
        Self { mean: sign * self.mean + 0.0, ..self }
    }
}

impl Sample {
    pub(super) fn new(maximize: bool, tail: f64, is_exact: bool) -> Result<Self> {
        Ok(Self { values: Vec::new(), totals: Totals::with_sense(maximize, tail)?, is_exact })
    }

    pub(super) fn add(&mut self, value: f64, weight: f64) {
        self.values.push((value, weight));
        self.totals.add_weighted(value, weight);
    }

    pub fn standard_error(&self) -> Option<f64> {
        if self.is_exact { Some(0.0) } else { self.totals.standard_error() }
    }

    /// The mean of a function of its own values less that of another sample's, on the paths that both have.
    fn paired(&self, other: &Self, own: impl Fn(f64) -> f64, others: impl Fn(f64) -> f64) -> Option<Difference> {
        let pairs = || self.values.iter().zip(&other.values);
        let (count, mass) = (pairs().count(), pairs().map(|(a, _)| a.1).sum::<f64>());
        let terms: Vec<f64> = pairs().map(|(a, b)| (own(a.0) - others(b.0)) * a.1 * count as f64 / mass).collect();
        let mean = terms.iter().copied().reduce(|sum, term| sum + term)? / count as f64;
        let error = (count > 1).then(|| Moments::of(&terms).deviation / (count as f64).sqrt());
        Some(Difference::new(mean, if self.is_exact { Some(0.0) } else { error }, count, self.totals.mean().abs()))
    }

    /// Its mean less that of another sample.
    pub fn less(&self, other: &Self) -> Option<Difference> {
        self.paired(other, |value| value, |value| value)
    }

    /// The same for the means of their bad tails. Such a mean is that of its quantile plus each excess over it, divided by the tail's
    /// probability, and an error in the quantile changes that only to the second order.
    pub fn tail_less(&self, other: &Self) -> Option<Difference> {
        let excess = |totals: &Totals| {
            let (tail, edge, sign) = (totals.tail_probability(), totals.tail_edge(), totals.sign());
            move |value: f64| edge + sign * (sign * (value - edge)).max(0.0) / tail
        };
        self.paired(other, excess(&self.totals), excess(&other.totals))
    }
}
