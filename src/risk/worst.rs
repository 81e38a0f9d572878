//! The worst outcome: Ψ(z, θ) is θ if z <= θ, and infinite otherwise.

use super::{ALL_REALS, Assessment, Measure, RiskMeasure, normalize};
use crate::linalg::largest;

pub struct Worst;

impl RiskMeasure for Worst {
    fn domain(&self) -> Vec<(f64, f64)> {
        vec![ALL_REALS]
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        if z <= theta[0] { theta[0] } else { f64::INFINITY }
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        let slope = if z <= theta[0] { 0.0 } else { f64::INFINITY };
        theta_slope[0] = 1.0 - slope;
        slope
    }

    fn minimize(&self, costs: &[f64], probabilities: &[f64], theta: &mut [f64], weights: &mut [f64]) -> Assessment {
        let top = largest(costs.iter().copied());
        for ((weight, &cost), &probability) in weights.iter_mut().zip(costs).zip(probabilities) {
            *weight = if cost == top { probability } else { 0.0 };
        }
        normalize(weights);
        theta[0] = top;
        Assessment::new(top, 0.0)
    }
}

impl Measure for Worst {
    /// A maximum is below the soft maximum. No measure is above the worst case, so this tilt suits them all.
    fn tilt(&self, costs: &[f64], _: &[f64], temperature: f64, weights: &mut [f64]) -> f64 {
        super::softmax::soft_maximum(costs, temperature, weights)
    }
}
