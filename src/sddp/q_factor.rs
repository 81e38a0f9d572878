//! Cuts of the Q-factor (7.8), in the post-decision state and θ.

use crate::linalg::add_scaled;
use crate::risk::{Risk, penalty};

/// Each halving moves θ towards its minimiser. After this many, the minimiser itself serves.
const HALVINGS: usize = 40;

/// A cut is well conditioned where the mean slope of Ψ lies in this range. At the minimiser it is 1.
const GENTLE_SLOPES: std::ops::RangeInclusive<f64> = 0.25..=4.0;

/// The plane under E Ψ(totals, θ), less the part that runs through the totals.
pub struct Support {
    pub theta: Vec<f64>,
    pub weights: Vec<f64>,
    pub theta_slope: Vec<f64>,
    pub penalty: f64,
}

/// Linearises Q near the LP's θ.
///
/// Far from the minimiser an exponential Ψ overflows, and any Ψ gives a cut that is steep in θ and says little else.
/// So θ is drawn towards the minimiser until the slopes of Ψ average near 1. By convexity, the cut is still at least
/// R(totals) at the LP's θ, so it cuts off every solution that the default method's cut would.
pub fn support(
    risk: &Risk,
    totals: &[f64],
    probabilities: &[f64],
    proposed: &[f64],
    minimiser: &[f64],
) -> Option<Support> {
    let (mut theta, mut slopes) = (proposed.to_vec(), proposed.to_vec());
    for _ in 0..HALVINGS {
        let (mut value, mut weights, mut theta_slope) = (0.0, Vec::new(), vec![0.0; theta.len()]);
        for (&total, &probability) in totals.iter().zip(probabilities) {
            value += probability * risk.measure.psi(total, &theta);
            weights.push(probability * risk.measure.subgradient(total, &theta, &mut slopes));
            add_scaled(&mut theta_slope, probability, &slopes);
        }
        let penalty = penalty(weights.iter().zip(totals).chain(theta_slope.iter().zip(&theta)), value, &theta);
        if penalty.is_finite() && GENTLE_SLOPES.contains(&weights.iter().sum::<f64>()) {
            return Some(Support { theta, weights, theta_slope, penalty });
        }
        theta.iter_mut().zip(minimiser).for_each(|(theta, best)| *theta = (*theta + best) / 2.0);
    }
    None
}
