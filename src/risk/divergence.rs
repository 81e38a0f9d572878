//! φ-divergence ambiguity sets (3.17): Ψ(z, μ, λ) = λε + μ + λ φ*((z - μ) / λ).

use super::{ALL_REALS, Assessment, Measure, RiskMeasure, minimize, normalize, pull_inside};
use crate::error::{Result, require};

pub const DOMAIN: [(f64, f64); 2] = [ALL_REALS, (0.0, f64::INFINITY)];

/// Ψ for a conjugate that returns its value and slope. At λ = 0 it is the worst case's.
pub fn perspective(conjugate: impl Fn(f64) -> (f64, f64), radius: f64, z: f64, theta: &[f64]) -> f64 {
    let (mu, lambda) = (theta[0], theta[1]);
    match lambda > 0.0 {
        true => lambda * radius + mu + lambda * conjugate((z - mu) / lambda).0,
        false if z <= mu => mu,
        false => f64::INFINITY,
    }
}

/// The subgradient of [`perspective`].
pub fn perspective_slopes(
    conjugate: impl Fn(f64) -> (f64, f64),
    radius: f64,
    z: f64,
    theta: &[f64],
    theta_slope: &mut [f64],
) -> f64 {
    let ratio = ((z - theta[0]) / theta[1].max(f64::MIN_POSITIVE)).clamp(-1e300, 1e300);
    let (value, slope) = conjugate(ratio);
    theta_slope[0] = 1.0 - slope;
    theta_slope[1] = if value.is_finite() { radius + value - ratio * slope } else { f64::NEG_INFINITY };
    slope
}

type Phi = Box<dyn Fn(f64) -> f64 + Send + Sync>;
type Conjugate = Box<dyn Fn(f64) -> (f64, f64) + Send + Sync>;

pub struct Divergence {
    radius: f64,
    phi: Phi,
    conjugate: Conjugate,
}

impl Divergence {
    pub fn new(radius: f64, phi: Phi, conjugate: Conjugate) -> Result<Self> {
        require!(phi(1.0).abs() < 1e-9, "a divergence needs φ(1) = 0, but φ(1) = {}", phi(1.0));
        for s in [-3.0, -0.4, -0.1, 0.0, 0.1, 0.4] {
            let (value, slope) = conjugate(s);
            let mismatch = (phi(slope) + value - s * slope).abs();
            require!(!value.is_finite() || mismatch < 1e-6, "the conjugate does not belong to φ: they disagree at {s}");
        }
        Ok(Self { radius, phi, conjugate })
    }
}

impl RiskMeasure for Divergence {
    fn domain(&self) -> Vec<(f64, f64)> {
        DOMAIN.to_vec()
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        perspective(&self.conjugate, self.radius, z, theta)
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        perspective_slopes(&self.conjugate, self.radius, z, theta, theta_slope)
    }

    fn minimize(&self, costs: &[f64], probabilities: &[f64], theta: &mut [f64], weights: &mut [f64]) -> Assessment {
        let value = minimize::search(self, costs, probabilities, theta, weights).value;
        // Where φ* is cut off, the slopes leave out the probability that moves to the worst outcome.
        let worst = (0..costs.len()).max_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0);
        weights[worst] += (1.0 - weights.iter().sum::<f64>()).max(0.0);
        normalize(weights);
        let divergence: f64 = weights.iter().zip(probabilities).map(|(q, p)| p * (self.phi)(q / p)).sum();
        if divergence.is_nan() {
            weights.copy_from_slice(probabilities);
        }
        pull_inside(weights, probabilities, divergence, self.radius);
        Assessment::new(value, 0.0)
    }
}

impl Measure for Divergence {}
