//! A tilt for any Ψ, from its values alone. `docs/method/bounds.md` derives it.

use super::softmax::soft_maximum;
use super::{RiskMeasure, normalize};

/// Where Ψ is sampled, as distances from the cost in units of τ. Between them, Ψ is below its chords.
const GRID: [f64; 29] = [
    -16.0, -8.0, -4.0, -3.0, -2.0, -1.5, -1.0, -0.7, -0.4, -0.2, -0.1, -0.03, 0.0, 0.03, 0.1, 0.2, 0.4, 0.7, 1.0, 1.5,
    2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 20.0, 32.0, 48.0,
];
const CENTRE: usize = 12;

/// The best of three tilts: the worst case's, and those at the minimisers for the costs as they are and blurred by τ.
pub fn from_psi<M: RiskMeasure + ?Sized>(
    measure: &M,
    costs: &[f64],
    probabilities: &[f64],
    temperature: f64,
    weights: &mut [f64],
) -> f64 {
    let mut best = soft_maximum(costs, temperature, weights);
    let (mut theta, mut own) = (vec![0.0; measure.domain().len()], vec![0.0; 2 * costs.len()]);
    let halves: Vec<f64> = probabilities.iter().flat_map(|p| [p / 2.0; 2]).collect();
    for blur in [0.0, temperature] {
        let blurred: Vec<f64> = costs.iter().flat_map(|cost| [cost - blur, cost + blur]).collect();
        measure.minimize(&blurred, &halves, &mut theta, &mut own);
        let level = at_theta(measure, &theta, costs, probabilities, temperature, &mut own[..costs.len()]);
        if level < best {
            best = level;
            weights.copy_from_slice(&own[..costs.len()]);
        }
    }
    best
}

fn at_theta<M: RiskMeasure + ?Sized>(
    measure: &M,
    theta: &[f64],
    costs: &[f64],
    probabilities: &[f64],
    temperature: f64,
    weights: &mut [f64],
) -> f64 {
    let growth = GRID.map(f64::exp_m1);
    let mut theta_slope = theta.to_vec();
    let mut level = 0.0;
    for ((weight, &cost), &probability) in weights.iter_mut().zip(costs).zip(probabilities) {
        let base = measure.psi(cost, theta);
        let rise = GRID.map(|d| probability * (measure.psi(cost + d * temperature, theta) - base) / temperature);
        // No measure gives an outcome a weight above 1, so the grid ends where the exponential is that steep.
        let (mut w, mut end) = (probability * measure.subgradient(cost, theta, &mut theta_slope), CENTRE);
        w = w.clamp(1.0 / growth[GRID.len() - 1], 1.0);
        while end + 1 < GRID.len() && w * (1.0 + growth[end]) < 1.0 {
            end += 1;
            w = w.max(rise[end] / growth[end]).min(1.0);
        }
        let mut gain = rise[0] + w;
        for k in 1..=end {
            let chord = (rise[k] - rise[k - 1]) / (GRID[k] - GRID[k - 1]);
            if !chord.is_finite() {
                return f64::INFINITY;
            }
            gain = gain.max(rise[k] - w * growth[k]);
            if chord > w * (1.0 + growth[k - 1]) && chord < w * (1.0 + growth[k]) {
                gain = gain.max(rise[k] + chord * ((chord / w).ln() - GRID[k]) - (chord - w));
            }
        }
        *weight = w;
        level += probability * base + temperature * gain;
    }
    let sum = normalize(weights);
    level + temperature * (1.0 - sum + sum.ln())
}
