//! The expectation: Ψ(z) = z.

use super::{Assessment, Measure, RiskMeasure, UnevenTilt};
use crate::linalg::dot;

pub struct Mean;

impl RiskMeasure for Mean {
    fn domain(&self) -> Vec<(f64, f64)> {
        Vec::new()
    }

    fn psi(&self, z: f64, _: &[f64]) -> f64 {
        z
    }

    fn subgradient(&self, _: f64, _: &[f64], _: &mut [f64]) -> f64 {
        1.0
    }

    fn minimize(&self, costs: &[f64], probabilities: &[f64], _: &mut [f64], weights: &mut [f64]) -> Assessment {
        weights.copy_from_slice(probabilities);
        Assessment::new(dot(costs, probabilities), 0.0)
    }
}

impl Measure for Mean {
    /// Jensen's inequality gives (*) at every temperature, infinity included.
    fn tilt(&self, costs: &[f64], probabilities: &[f64], _: f64, weights: &mut [f64]) -> f64 {
        self.minimize(costs, probabilities, &mut [], weights).value
    }

    fn as_uneven(&self) -> Option<&dyn UnevenTilt> {
        Some(self)
    }
}

impl UnevenTilt for Mean {
    /// Jensen's inequality under q = p m. At a high temperature this is importance sampling.
    fn tilt_unevenly(
        &self,
        costs: &[f64],
        probabilities: &[f64],
        _: f64,
        ratios: &[f64],
        weights: &mut [f64],
    ) -> (f64, f64) {
        weights.iter_mut().zip(probabilities).zip(ratios).for_each(|((weight, p), ratio)| *weight = p * ratio);
        (dot(costs, probabilities), (1.0 - weights.iter().sum::<f64>()).max(0.0))
    }
}
