//! The χ² ambiguity set: φ(t) = (t - 1)².

use super::divergence::{DOMAIN, perspective, perspective_slopes};
use super::worst::Worst;
use super::{Assessment, Measure, RiskMeasure, normalize};
use crate::linalg::largest;

/// Holds the radius ε.
pub struct ChiSquare(pub f64);

fn conjugate(s: f64) -> (f64, f64) {
    let s = s.max(-2.0);
    (s + s * s / 4.0, 1.0 + s / 2.0)
}

impl RiskMeasure for ChiSquare {
    fn domain(&self) -> Vec<(f64, f64)> {
        DOMAIN.to_vec()
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        perspective(conjugate, self.0, z, theta)
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        perspective_slopes(conjugate, self.0, z, theta, theta_slope)
    }

    /// The weights are p times the excess of the cost over a threshold. The threshold has a closed form once the
    /// outcomes above it are known, so those that fall below it are dropped until none does.
    fn minimize(&self, costs: &[f64], probabilities: &[f64], theta: &mut [f64], weights: &mut [f64]) -> Assessment {
        let top = largest(costs.iter().copied());
        let mut threshold = f64::NEG_INFINITY;
        loop {
            let outcomes = || costs.iter().zip(probabilities).map(|(cost, p)| (cost - top, *p));
            let kept = || outcomes().filter(move |o| o.0 > threshold);
            let dropped: f64 = outcomes().filter(|o| o.0 <= threshold).map(|o| o.1).sum();
            let mass: f64 = kept().map(|o| o.1).sum();
            let mean = kept().map(|(cost, p)| p * cost).sum::<f64>() / mass;
            let variance = kept().map(|(cost, p)| p * (cost - mean).powi(2)).sum::<f64>() / mass;
            let depth = variance.sqrt() / (self.0 * mass - dropped).max(f64::MIN_POSITIVE).sqrt();
            if !depth.is_normal() {
                theta[1] = 0.0;
                return Worst.minimize(costs, probabilities, theta, weights);
            }
            if kept().any(|o| o.0 <= mean - depth) {
                threshold = mean - depth;
                continue;
            }
            for (weight, (cost, p)) in weights.iter_mut().zip(outcomes()) {
                *weight = if cost > threshold { p * (1.0 + (cost - mean) / depth) } else { 0.0 };
            }
            normalize(weights);
            theta.copy_from_slice(&[top + mean - depth * dropped, mass * depth / 2.0]);
            return Assessment::new(top + mean + variance / depth, 0.0);
        }
    }
}

impl Measure for ChiSquare {}
