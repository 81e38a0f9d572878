//! Checks an answer against the original data, and turns duals into a bound that holds for all parameters.

use super::program::ScaledLp;
use super::simplex::Simplex;
use crate::linalg::{dot, largest};
use crate::tolerance;

/// An affine function of the parameters, in original units.
#[derive(Clone, Debug, Default)]
pub struct DualBound {
    pub intercept: f64,
    pub slope: Vec<f64>,
}

impl Simplex {
    /// Whether the values satisfy all bounds and rows.
    pub(super) fn is_feasible(&self, program: &ScaledLp) -> bool {
        let holds = |variable: usize, value: f64, size: f64| {
            let slack = tolerance::CHECK * (1.0 + size) + 10.0 * self.noise;
            let inside = value >= self.lower[variable] - slack && value <= self.upper[variable] + slack;
            inside || (value.is_finite() && self.accepts_violation(variable))
        };
        (0..self.n).all(|column| holds(column, self.value[column], self.value[column].abs()))
            && (0..self.m).all(|row| {
                let (activity, size) = self.activity(program, row);
                holds(self.n + row, activity, size)
            })
    }

    /// The Lagrangian bound of the row multipliers in `row_ep`, with the costs weighted by 1 or 0. By weak duality it
    /// is below the LP's value (or, with weight 0, below zero wherever the LP is feasible) whatever their errors.
    /// Returns its scaled value at the current parameters and the size of its terms, or `None` if it is infinite.
    fn lagrangian(&mut self, program: &ScaledLp, cost_weight: f64, plane: &mut DualBound) -> Option<(f64, f64)> {
        for (row, row_ep) in self.row_ep.iter_mut().enumerate() {
            if (if *row_ep > 0.0 { self.lower[self.n + row] } else { self.upper[self.n + row] }).is_infinite() {
                *row_ep = 0.0;
            }
        }
        self.price(program);
        let noise = tolerance::ROUNDING * largest(self.row_ep.iter().map(|row_ep| row_ep.abs())).max(1.0);
        let (mut constant, mut at_parameters, mut size) = (0.0, 0.0, 0.0);
        plane.slope.clear();
        for variable in 0..self.n + self.m {
            let reduced = cost_weight * program.cost.get(variable).unwrap_or(&0.0) - self.row_ap[variable];
            let mut bound = if reduced > 0.0 { self.lower[variable] } else { self.upper[variable] };
            if variable < program.parameters {
                plane.slope.push(reduced * program.cost_scale / program.col_scale[variable]);
                at_parameters += reduced * bound;
            } else {
                if reduced.abs() <= noise || (bound.is_infinite() && reduced.abs() <= tolerance::DUAL + 1e2 * noise) {
                    bound = if cost_weight == 0.0 { 0.0 } else { self.value[variable] };
                }
                constant += reduced * bound;
            }
            size += (reduced * bound).abs();
        }
        plane.intercept = constant * program.cost_scale;
        size.is_finite().then_some((constant + at_parameters, size))
    }

    /// Writes the duals' bound to `plane`. Returns whether it meets the objective, or `None` if there is no bound.
    pub(super) fn dual_bound(&mut self, program: &ScaledLp, plane: &mut DualBound) -> Option<bool> {
        self.row_ep.copy_from_slice(&self.reduced[self.n..]);
        let (bound, size) = self.lagrangian(program, 1.0, plane)?;
        Some((dot(&program.cost, &self.value) - bound).abs() <= tolerance::CHECK * (1.0 + size))
    }

    /// Whether `row_ep` proves infeasibility. `plane` is then positive here, and not where the LP is feasible.
    pub(super) fn proves_infeasible(&mut self, program: &ScaledLp, plane: &mut DualBound) -> bool {
        self.lagrangian(program, 0.0, plane).is_some_and(|(bound, size)| bound > tolerance::PRIMAL * (1.0 + size))
    }
}
