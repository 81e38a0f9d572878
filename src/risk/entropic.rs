//! The entropic measure: the certainty equivalent of the exponential utility.

use super::softmax::LEAST_EXPONENT;
use super::{ALL_REALS, Assessment, Measure, RiskMeasure, normalize};
use crate::linalg::{dot, largest};

/// Costs, ready to be tilted exponentially at any rate.
pub struct Exponential<'a> {
    costs: &'a [f64],
    probabilities: &'a [f64],
    pub mean: f64,
    pub top: f64,
}

impl<'a> Exponential<'a> {
    pub fn new(costs: &'a [f64], probabilities: &'a [f64]) -> Self {
        Self { costs, probabilities, mean: dot(costs, probabilities), top: largest(costs.iter().copied()) }
    }

    /// Writes q ∝ p exp(rate · cost). Returns ln E exp(rate · cost) / rate, and the divergence Σ q ln(q/p).
    pub fn tilt(&self, rate: f64, weights: &mut [f64]) -> (f64, f64) {
        // A tiny divergence survives only in `exp_m1` about the mean. Elsewhere the top cost prevents overflow.
        let gentle = rate * (self.top - self.mean) < 0.01;
        let centre = if gentle { self.mean } else { self.top };
        let (mut surplus, mut moment) = (0.0, 0.0);
        for ((weight, cost), probability) in weights.iter_mut().zip(self.costs).zip(self.probabilities) {
            let exponent = (rate * (cost - centre)).max(LEAST_EXPONENT);
            if gentle && exponent > -1.0 {
                let rise = probability * exponent.exp_m1();
                (*weight, surplus) = (probability + rise, surplus + rise);
            } else {
                *weight = probability * exponent.exp();
                surplus += *weight - probability;
            }
            moment += *weight * exponent;
        }
        let sum = normalize(weights);
        let log = if gentle { surplus.ln_1p() } else { sum.ln() };
        (centre + log / rate, moment / sum - log)
    }
}

/// Ψ(z, θ) = θ + (exp(γ (z - θ)) - 1) / γ.
pub struct Entropic(pub f64);

impl RiskMeasure for Entropic {
    fn domain(&self) -> Vec<(f64, f64)> {
        vec![ALL_REALS]
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        theta[0] + (self.0 * (z - theta[0])).exp_m1() / self.0
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        let slope = (self.0 * (z - theta[0])).exp();
        theta_slope[0] = 1.0 - slope;
        slope
    }

    fn minimize(&self, costs: &[f64], probabilities: &[f64], theta: &mut [f64], weights: &mut [f64]) -> Assessment {
        let (value, divergence) = Exponential::new(costs, probabilities).tilt(self.0, weights);
        theta[0] = value;
        Assessment::new(value, divergence.max(0.0) / self.0)
    }
}

impl Measure for Entropic {
    /// (*) is an identity at τ = 1/γ, and so holds below it. Above it, a norm is less than one of lower order.
    fn tilt(&self, costs: &[f64], probabilities: &[f64], temperature: f64, weights: &mut [f64]) -> f64 {
        let value = Exponential::new(costs, probabilities).tilt(self.0, weights).0;
        let order = temperature * self.0;
        if order <= 1.0 {
            return value;
        }
        weights.iter_mut().for_each(|weight| *weight = weight.powf(1.0 / order));
        value + temperature * normalize(weights).ln()
    }
}
