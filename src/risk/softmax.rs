//! The soft maximum, τ ln Σ exp(y / τ). It lies above the largest y, and so above every risk measure.

use crate::linalg::largest;

/// Exponents are kept above this, since an outcome of weight zero would escape inequality (*) of `docs/method/bounds.md`.
pub const LEAST_EXPONENT: f64 = -500.0;

/// Returns the soft maximum of the costs, and writes each cost's share of it to `weights`.
pub fn soft_maximum(costs: &[f64], temperature: f64, weights: &mut [f64]) -> f64 {
    let top = largest(costs.iter().copied());
    for (weight, cost) in weights.iter_mut().zip(costs) {
        *weight = ((cost - top) / temperature).max(LEAST_EXPONENT).exp();
    }
    top + temperature * super::normalize(weights).ln()
}
