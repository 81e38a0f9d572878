//! Risk measures in the paper's form (3.13), one to a file.

mod audit;
mod avar;
mod chi2;
mod divergence;
mod entropic;
mod handle;
mod kl;
mod mean;
mod minimize;
mod oce;
mod parse;
mod polyhedral;
mod root;
mod softmax;
mod sum;
#[cfg(test)]
pub(crate) mod tests;
mod tilt;
mod wasserstein;
mod worst;

pub use handle::Risk;
pub(crate) use minimize::penalty;
pub(crate) use parse::{parse_schedule, parse_total};
pub(crate) use root::falling_root;
pub(crate) use wasserstein::Places;

use std::sync::Arc;

/// A risk measure given by its generating function: R(Z) = inf over θ in Θ of E Ψ(Z, θ), the paper's (3.13).
///
/// Ψ must be convex in (z, θ) and nondecreasing in z. The measure must also map a sure cost to itself, and move
/// with any constant added to the costs. [`Risk::custom`] tests all of this on samples.
///
/// ```
/// use riskbound::{Risk, RiskMeasure};
///
/// /// The mean plus a tenth of the mean excess over the best threshold θ: Ψ = z + |z - θ| / 10.
/// struct Deviation;
///
/// impl RiskMeasure for Deviation {
///     fn domain(&self) -> Vec<(f64, f64)> {
///         vec![(f64::NEG_INFINITY, f64::INFINITY)]
///     }
///     fn psi(&self, z: f64, theta: &[f64]) -> f64 {
///         z + 0.1 * (z - theta[0]).abs()
///     }
///     fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
///         theta_slope[0] = -0.1 * (z - theta[0]).signum();
///         1.0 - theta_slope[0]
///     }
/// }
///
/// let value = Risk::custom(Deviation)?.value(&[0.0, 10.0], &[0.5, 0.5])?;
/// assert!((value - 5.5).abs() < 1e-9);
/// # Ok::<(), riskbound::Error>(())
/// ```
pub trait RiskMeasure: Send + Sync + 'static {
    /// Θ, as the least and greatest value of each parameter. Either may be infinite.
    fn domain(&self) -> Vec<(f64, f64)>;

    /// Ψ(z, θ), for a cost z.
    fn psi(&self, z: f64, theta: &[f64]) -> f64;

    /// One joint subgradient of Ψ. Writes the slopes in θ, and returns the slope in z.
    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64;

    /// How summaries name the measure.
    fn name(&self) -> String {
        "custom".into()
    }

    /// Solves (4.24) for positive probabilities. Writes the minimiser θ and the worst-case weights p Ψ'.
    ///
    /// The default searches with subgradients, which takes about 20 times longer with each parameter.
    fn minimize(&self, costs: &[f64], probabilities: &[f64], theta: &mut [f64], weights: &mut [f64]) -> Assessment {
        minimize::search(self, costs, probabilities, theta, weights)
    }
}

/// What [`RiskMeasure::minimize`] found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[doc(alias = "risk_evaluation")]
pub struct Assessment {
    /// E Ψ(Z, θ) at the θ found, which is never below R(Z).
    pub value: f64,
    /// The weights' penalty: R(Y) >= weights · Y - penalty for every Y. It is 0 for a coherent measure.
    pub penalty: f64,
}

impl Assessment {
    /// An assessment with this value and penalty.
    pub fn new(value: f64, penalty: f64) -> Self {
        Self { value, penalty }
    }
}

/// What the solver needs of a measure beyond its public face.
pub(crate) trait Measure: RiskMeasure {
    /// Returns r and writes a distribution q such that, for every vector d,
    /// R(costs + d) <= r + τ ln Σ q exp(d / τ). This is inequality (*) of `docs/method/bounds.md`.
    fn tilt(&self, costs: &[f64], probabilities: &[f64], temperature: f64, weights: &mut [f64]) -> f64 {
        tilt::from_psi(self, costs, probabilities, temperature, weights)
    }

    /// The measure for outcomes that lie at some places, if it depends on those.
    fn among(&self, _: &Arc<Places>) -> Option<Arc<dyn Measure>> {
        None
    }

    /// The measure itself, if it is one that can be tilted with a temperature for each outcome.
    fn as_uneven(&self) -> Option<&dyn UnevenTilt> {
        None
    }
}

pub(crate) trait UnevenTilt {
    /// A tilt in which outcome j has the temperature τ m_j, for positive `ratios` m whose risk is at most 1. It writes q, and
    /// returns r and the rest q₀ of the distribution, such that R(costs + d) <= r + τ ln(q₀ + Σ q_j exp(d_j / τ m_j)) for
    /// every d. This is inequality (**) of `docs/method/bounds.md`.
    fn tilt_unevenly(
        &self,
        costs: &[f64],
        probabilities: &[f64],
        temperature: f64,
        ratios: &[f64],
        weights: &mut [f64],
    ) -> (f64, f64);
}

const ALL_REALS: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

/// Scales weights to a sum of 1, and returns the sum that they had.
fn normalize(weights: &mut [f64]) -> f64 {
    let sum: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= sum);
    sum
}

/// Moves weights towards the probabilities until their divergence, which is convex, is within the radius.
/// Weights outside the ambiguity set would give an invalid cut.
fn pull_inside(weights: &mut [f64], probabilities: &[f64], divergence: f64, radius: f64) {
    if divergence > radius {
        let share = radius / divergence;
        weights.iter_mut().zip(probabilities).for_each(|(q, p)| *q = share * *q + (1.0 - share) * p);
    }
}
