//! The bounds in which some LPs differ that are otherwise the same.

use super::program::ScaledLp;
use crate::linalg::{largest, refill};
use crate::tolerance;

/// A bound of a column or a row that is not the same in all twins.
struct Difference {
    variable: usize,
    is_upper: bool,
    /// Its value in each twin, and the largest size of those.
    values: Vec<f64>,
    size: f64,
}

pub struct TwinBounds {
    count: usize,
    differences: Vec<Difference>,
}

impl TwinBounds {
    pub fn new(twins: &[&ScaledLp]) -> Self {
        let variables = twins.first().map_or(0..0, |first| first.parameters..first.lower.len());
        let differences =
            variables.flat_map(|variable| [(variable, false), (variable, true)]).filter_map(|(variable, is_upper)| {
                let values: Vec<f64> =
                    twins.iter().map(|lp| if is_upper { lp.upper[variable] } else { lp.lower[variable] }).collect();
                let size = largest(values.iter().map(|value| value.abs()));
                values.iter().any(|value| *value != values[0]).then_some(Difference {
                    variable,
                    is_upper,
                    values,
                    size,
                })
            });
        Self { count: twins.len(), differences: differences.collect() }
    }

    /// For each twin, what must be added to the scaled Lagrangian bound of the twin `own`. It is not finite where the
    /// multipliers give no bound.
    pub(super) fn shifts(&self, own: usize, multiplier: impl Fn(usize) -> f64, shifts: &mut Vec<f64>) {
        refill(shifts, self.count, 0.0);
        for Difference { variable, is_upper, values, size } in &self.differences {
            let multiplier = multiplier(*variable);
            if multiplier != 0.0 && (multiplier < 0.0) == *is_upper {
                let allowance = tolerance::BACKWARD_ERROR * multiplier.abs() * size;
                shifts
                    .iter_mut()
                    .zip(values)
                    .for_each(|(shift, value)| *shift += multiplier * (value - values[own]) - allowance);
            }
        }
    }
}
