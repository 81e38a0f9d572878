//! The joint law of one season's residuals.
//!
//! Its covariances are what the forecasts leave unexplained of the covariances of the series. So the series get the
//! spread and the correlations of the history, although each is forecast from its own past alone.

use super::statistics::{covariance, mean};
use crate::error::Result;
use crate::problem::distribution::{Family, JointLaw, Marginal};

/// Correlations that no law can have together are shrunk towards 0 by this factor until one can.
const SHRINK: f64 = 0.97;

/// The values of one series in the rows of a season, and their forecasts.
pub struct Column {
    pub values: Vec<f64>,
    pub forecasts: Vec<f64>,
    pub is_multiplicative: bool,
}

fn pairs<'a>(a: &'a [f64], b: &'a [f64]) -> impl Iterator<Item = (f64, f64)> + Clone {
    a.iter().copied().zip(b.iter().copied())
}

/// The covariance of two residuals, or of the logarithm of one that is multiplicative.
fn normal_covariance(a: &Column, b: &Column) -> f64 {
    let left = covariance(pairs(&a.values, &b.values)) - covariance(pairs(&a.forecasts, &b.forecasts));
    let factor = |column: &Column, forecast: f64| if column.is_multiplicative { forecast } else { 1.0 };
    let scale = mean(pairs(&a.forecasts, &b.forecasts).map(|(x, y)| factor(a, x) * factor(b, y)));
    match left / scale {
        _ if scale <= 0.0 => 0.0,
        relative if a.is_multiplicative && b.is_multiplicative => relative.max(f64::EPSILON - 1.0).ln_1p(),
        relative => relative,
    }
}

pub fn law(columns: &[Column]) -> Result<JointLaw> {
    let spreads: Vec<f64> = columns.iter().map(|column| normal_covariance(column, column).max(0.0).sqrt()).collect();
    let marginal = |(column, &spread): (&Column, &f64)| match column.is_multiplicative {
        true => Marginal(Family::LogNormal, -spread * spread / 2.0, spread),
        false => Marginal(Family::Normal, 0.0, spread),
    };
    let marginals: Vec<Marginal> = columns.iter().zip(&spreads).map(marginal).collect();
    let entry = |i: usize, j: usize| match spreads[i] * spreads[j] {
        _ if i == j => 1.0,
        0.0 => 0.0,
        scale => (normal_covariance(&columns[i.min(j)], &columns[i.max(j)]) / scale).clamp(-1.0, 1.0),
    };
    let mut matrix: Vec<Vec<f64>> =
        (0..columns.len()).map(|i| (0..columns.len()).map(|j| entry(i, j)).collect()).collect();
    let mut factor = SHRINK;
    loop {
        match JointLaw::new(marginals.clone(), Some(&matrix)) {
            Err(_) if factor > 0.0 => {}
            law => return law,
        }
        for (i, row) in matrix.iter_mut().enumerate() {
            row.iter_mut().enumerate().filter(|entry| entry.0 != i).for_each(|entry| *entry.1 *= factor);
        }
        factor *= SHRINK;
    }
}
