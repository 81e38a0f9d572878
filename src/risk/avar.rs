//! The average value at risk (3.16), alone or mixed with the mean.

use super::root::falling_root;
use super::softmax::LEAST_EXPONENT;
use super::{ALL_REALS, Assessment, Measure, RiskMeasure, UnevenTilt};
use crate::linalg::{dot, least};

/// L of an uneven tilt. Stopping costs about τ exp(-L) at each step, and the totals draw together by L times the differences
/// of their temperatures. Any value is valid.
const STOP_EXPONENT: f64 = 4.0;

/// Ψ(z, θ) = θ + max(low (z - θ), high (z - θ)).
pub struct Avar {
    tail_probability: f64,
    low: f64,
    high: f64,
}

impl Avar {
    /// `mean_weight` times the mean, plus the rest times the AV@R.
    pub fn new(mean_weight: f64, tail_probability: f64) -> Self {
        Self { tail_probability, low: mean_weight, high: mean_weight + (1.0 - mean_weight) / tail_probability }
    }

    /// The value at risk, with the probability above it and at it. The first guess is right for equal probabilities.
    fn quantile(&self, costs: &[f64], probabilities: &[f64], scratch: &mut [f64]) -> (f64, f64, f64) {
        scratch.copy_from_slice(costs);
        let mut rest = scratch;
        let mut rank = ((self.tail_probability * rest.len() as f64) as usize).min(rest.len() - 1);
        loop {
            let (higher, &mut guess, lower) = rest.select_nth_unstable_by(rank, |a, b| b.total_cmp(a));
            let (mut above, mut at) = (0.0, 0.0);
            for (&cost, &probability) in costs.iter().zip(probabilities) {
                above += if cost > guess { probability } else { 0.0 };
                at += if cost == guess { probability } else { 0.0 };
            }
            let slack = crate::tolerance::ROUNDING * self.tail_probability;
            rest = if above > self.tail_probability + slack && !higher.is_empty() {
                higher
            } else if above + at < self.tail_probability - slack && !lower.is_empty() {
                lower
            } else {
                return (guess, above, at);
            };
            rank = rest.len() / 2;
        }
    }
}

impl RiskMeasure for Avar {
    fn domain(&self) -> Vec<(f64, f64)> {
        vec![ALL_REALS]
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        let slope = if z > theta[0] { self.high } else { self.low };
        if slope == 0.0 { theta[0] } else { theta[0] + slope * (z - theta[0]) }
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        let slope = if z > theta[0] { self.high } else { self.low };
        theta_slope[0] = 1.0 - slope;
        slope
    }

    fn minimize(&self, costs: &[f64], probabilities: &[f64], theta: &mut [f64], weights: &mut [f64]) -> Assessment {
        let (quantile, above, at) = self.quantile(costs, probabilities, weights);
        let tied = self.low + (self.high - self.low) * ((self.tail_probability - above) / at).clamp(0.0, 1.0);
        for ((weight, &cost), probability) in weights.iter_mut().zip(costs).zip(probabilities) {
            let slope = if cost > quantile { self.high } else { self.low };
            *weight = probability * if cost == quantile { tied } else { slope };
        }
        theta[0] = quantile;
        Assessment::new(dot(weights, costs), 0.0)
    }
}

impl Measure for Avar {
    /// The tilt of a general Ψ in closed form. Each weight balances the two slopes, and θ makes them sum to 1.
    fn tilt(&self, costs: &[f64], probabilities: &[f64], temperature: f64, weights: &mut [f64]) -> f64 {
        match self.as_uneven() {
            Some(_) => self.closed_tilt(costs, probabilities, temperature, |_| 1.0, 0.0, weights).0,
            None => super::tilt::from_psi(self, costs, probabilities, temperature, weights),
        }
    }

    /// The closed forms divide by the difference of the slopes.
    fn as_uneven(&self) -> Option<&dyn UnevenTilt> {
        if self.high - self.low >= 1e-6 { Some(self) } else { None }
    }
}

impl UnevenTilt for Avar {
    fn tilt_unevenly(
        &self,
        costs: &[f64],
        probabilities: &[f64],
        temperature: f64,
        ratios: &[f64],
        weights: &mut [f64],
    ) -> (f64, f64) {
        let stop = (1.0 - least(ratios.iter().copied())).max(0.0) * (-STOP_EXPONENT).exp();
        self.closed_tilt(costs, probabilities, temperature, |j| ratios[j], stop, weights)
    }
}

impl Avar {
    fn closed_tilt(
        &self,
        costs: &[f64],
        probabilities: &[f64],
        temperature: f64,
        ratio: impl Fn(usize) -> f64,
        stop: f64,
        weights: &mut [f64],
    ) -> (f64, f64) {
        let (low, high) = (self.low, self.high);
        let (log_low, log_high) = (low.ln().max(LEAST_EXPONENT), high.ln());
        let balance = (high * log_high - low * log_low) / (high - low) - 1.0;
        let quantile = self.quantile(costs, probabilities, weights).0;
        // The search runs over a shift of θ from the quantile, in units of τ.
        let excess = |j: usize, shift: f64| {
            ((costs[j] - quantile) / temperature - shift + (STOP_EXPONENT - 1.0) * (1.0 - ratio(j))) / ratio(j)
        };
        let slope = |excess: f64| match excess + balance {
            log if log <= log_low => (low.max(LEAST_EXPONENT.exp()), log_low),
            log if log >= log_high => (high, log_high),
            log => (log.exp(), log),
        };
        let total =
            |shift: f64| probabilities.iter().enumerate().map(|(j, p)| p * slope(excess(j, shift)).0).sum::<f64>();
        let shift = falling_root(|shift| total(shift) - 1.0, 0.0, 1.0, 1e-4);
        let mut gain = 0.0;
        for (j, (weight, probability)) in weights.iter_mut().zip(probabilities).enumerate() {
            let excess = excess(j, shift);
            let (chosen, log) = slope(excess);
            let at = |slope: f64, log_slope: f64| slope * (excess + log_slope - log - 1.0);
            *weight = probability * ratio(j) * chosen;
            gain += probability * ratio(j) * at(low, log_low).max(at(high, log_high));
        }
        let sum = stop + weights.iter().sum::<f64>();
        weights.iter_mut().for_each(|weight| *weight /= sum);
        (quantile + temperature * (shift + gain + 1.0 + sum.ln()), stop / sum)
    }
}
