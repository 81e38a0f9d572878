//! The Kullback-Leibler ambiguity set (3.18), with θ = (μ, λ).

use super::divergence::{DOMAIN, perspective, perspective_slopes};
use super::entropic::Exponential;
use super::root::falling_root;
use super::worst::Worst;
use super::{Assessment, Measure, RiskMeasure, pull_inside};

/// Holds the radius ε.
pub struct KullbackLeibler(pub f64);

fn conjugate(s: f64) -> (f64, f64) {
    (s.exp_m1(), s.exp())
}

impl KullbackLeibler {
    /// Solves (5.31) for 1/λ, at which the tilted weights lie on the boundary of the ambiguity set.
    /// `None` if the set holds the worst case, where λ = 0.
    fn rate(&self, tilting: &Exponential, costs: &[f64], probabilities: &[f64], scratch: &mut [f64]) -> Option<f64> {
        let outcomes = || costs.iter().zip(probabilities);
        let below_top: f64 = outcomes().filter(|o| *o.0 < tilting.top).map(|o| o.1).sum();
        let at_top: f64 = outcomes().filter(|o| *o.0 == tilting.top).map(|o| o.1).sum();
        let variance: f64 = outcomes().map(|(cost, p)| p * (cost - tilting.mean).powi(2)).sum();
        if self.0 >= (below_top / at_top).ln_1p() || !variance.is_normal() {
            return None;
        }
        // The divergence is about variance · rate² / 2, so its logarithm is nearly linear in the rate's.
        let guess = (2.0 * self.0 / variance).sqrt().ln().clamp(-600.0, 600.0);
        let rate = |log: f64| log.clamp(-600.0, 600.0).exp();
        let room = |log: f64| (self.0 / tilting.tilt(rate(log), scratch).1.max(f64::MIN_POSITIVE)).ln();
        Some(rate(falling_root(room, guess, 0.25, 1e-9)))
    }
}

impl RiskMeasure for KullbackLeibler {
    fn domain(&self) -> Vec<(f64, f64)> {
        DOMAIN.to_vec()
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        perspective(conjugate, self.0, z, theta)
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        perspective_slopes(conjugate, self.0, z, theta, theta_slope)
    }

    fn minimize(&self, costs: &[f64], probabilities: &[f64], theta: &mut [f64], weights: &mut [f64]) -> Assessment {
        let tilting = Exponential::new(costs, probabilities);
        let Some(rate) = self.rate(&tilting, costs, probabilities, weights) else {
            theta[1] = 0.0;
            return Worst.minimize(costs, probabilities, theta, weights);
        };
        let (level, divergence) = tilting.tilt(rate, weights);
        pull_inside(weights, probabilities, divergence, self.0);
        theta.copy_from_slice(&[level, 1.0 / rate]);
        Assessment::new(level + self.0 / rate, 0.0)
    }
}

impl Measure for KullbackLeibler {
    /// (3.19) at any λ of at least τ gives (*).
    fn tilt(&self, costs: &[f64], probabilities: &[f64], temperature: f64, weights: &mut [f64]) -> f64 {
        // A ball that holds every distribution is the worst case, whose tilt costs less than ετ.
        if self.0 > -crate::linalg::least(probabilities.iter().copied()).ln() {
            return Worst.tilt(costs, probabilities, temperature, weights);
        }
        let tilting = Exponential::new(costs, probabilities);
        let (level, divergence) = tilting.tilt(1.0 / temperature, weights);
        if divergence <= self.0 {
            return level + self.0 * temperature;
        }
        let rate = self.rate(&tilting, costs, probabilities, weights).unwrap_or(f64::INFINITY).min(1.0 / temperature);
        tilting.tilt(rate, weights).0 + self.0 / rate
    }
}
