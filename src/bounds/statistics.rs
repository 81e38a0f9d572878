//! Summaries of samples.

use crate::linalg::largest;
use statrs::distribution::{Continuous, ContinuousCDF, Normal, StudentsT};

pub struct Moments {
    pub mean: f64,
    /// With the divisor n - 1.
    pub deviation: f64,
    pub skewness: f64,
}

impl Moments {
    /// Of at least two values. They are scaled first, so that no power of a finite value overflows.
    pub fn of(values: &[f64]) -> Self {
        let (count, unit) =
            (values.len() as f64, largest(values.iter().map(|value| value.abs())).max(f64::MIN_POSITIVE));
        let mean = values.iter().map(|value| value / unit).sum::<f64>() / count;
        let central = |power: i32| values.iter().map(|value| (value / unit - mean).powi(power)).sum::<f64>();
        let deviation = (central(2) / (count - 1.0)).sqrt();
        let skewness = if deviation > 1e-9 { central(3) / count / deviation.powi(3) } else { 0.0 };
        Self { mean: mean * unit, deviation: deviation * unit, skewness }
    }
}

/// The normal quantile that is exceeded with probability `significance`.
pub fn normal_score(significance: f64) -> f64 {
    -Normal::standard().inverse_cdf(significance)
}

/// The same for Student's t.
pub fn student_score(significance: f64, samples: usize) -> f64 {
    StudentsT::new(0.0, 1.0, samples as f64 - 1.0).map_or(f64::INFINITY, |law| -law.inverse_cdf(significance))
}

/// How much more often than `significance` a normal upper limit fails on skewed data: the first Edgeworth term.
pub fn excess_risk(significance: f64, skewness: f64, samples: usize) -> f64 {
    let score = normal_score(significance);
    (2.0 * score * score + 1.0) * Normal::standard().pdf(score) * skewness / (6.0 * (samples as f64).sqrt())
}

/// Hill's estimate of the tail index of the excess over the median. Above 0.5, the variance is infinite.
pub fn tail_index(sorted: &[f64]) -> f64 {
    let count = (sorted.len() / 5).min(3 * sorted.len().isqrt());
    let (median, threshold) = (sorted[sorted.len() / 2], sorted[sorted.len() - count - 1]);
    if count == 0 || threshold - median <= 1e-9 * median.abs() {
        return 0.0;
    }
    sorted[sorted.len() - count..].iter().map(|value| ((value - median) / (threshold - median)).ln()).sum::<f64>()
        / count as f64
}
