//! Optimized certainty equivalents: Ψ(z, θ) = θ - u(θ - z).
//!
//! Example 3.4 prints u(z + θ), which falls as the cost z rises. This is the form that is monotone.

use super::{ALL_REALS, Measure, RiskMeasure};
use crate::error::{Result, require};

/// Holds the utility, which returns its value and slope.
pub struct CertaintyEquivalent(pub Box<dyn Fn(f64) -> (f64, f64) + Send + Sync>);

impl CertaintyEquivalent {
    pub fn piecewise(slopes: &[f64], kinks: &[f64]) -> Result<Self> {
        require!(slopes.len() == kinks.len() + 1, "`oce` takes slope, kink, slope, and so on, and ends with a slope");
        require!(slopes.iter().chain(kinks).all(|a| a.is_finite()), "the slopes and kinks of `oce` must be finite");
        require!(kinks.is_sorted_by(|a, b| a < b), "the kinks of `oce` must rise from left to right");
        require!(slopes.is_sorted_by(|a, b| a >= b), "the slopes of `oce` must fall, or the utility is not concave");
        require!(
            slopes[kinks.len()] >= 0.0,
            "the slopes of `oce` must not be negative, or the measure is not monotone"
        );
        let (left, right) = (kinks.partition_point(|&kink| kink < 0.0), kinks.partition_point(|&kink| kink <= 0.0));
        require!(slopes[left] >= 1.0 && slopes[right] <= 1.0, "the slope of `oce` must be 1 at 0, or pass 1 there");
        let mut intercepts = vec![0.0];
        for (k, kink) in kinks.iter().enumerate() {
            intercepts.push(intercepts[k] + (slopes[k] - slopes[k + 1]) * kink);
        }
        let (slopes, kinks, origin) = (slopes.to_vec(), kinks.to_vec(), intercepts[left]);
        Ok(Self(Box::new(move |gain| {
            let piece = kinks.partition_point(|&kink| kink < gain);
            (intercepts[piece] - origin + slopes[piece] * gain, slopes[piece])
        })))
    }
}

impl RiskMeasure for CertaintyEquivalent {
    fn domain(&self) -> Vec<(f64, f64)> {
        vec![ALL_REALS]
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        theta[0] - (self.0)(theta[0] - z).0
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        let slope = (self.0)(theta[0] - z).1;
        theta_slope[0] = 1.0 - slope;
        slope
    }
}

impl Measure for CertaintyEquivalent {}
