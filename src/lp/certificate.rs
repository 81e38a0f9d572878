//! Checks an answer against the LP's own data, and turns duals into a bound that holds for all parameters.
//!
//! Each row and each column is judged by the sizes of its own terms, which is the componentwise backward error of
//! Oettli and Prager (1964). No estimate of size takes part, so a change of units cannot change what passes.

use super::instance::Instance;
use super::program::ScaledLp;
use super::simplex::{NONBASIC, Simplex};
use crate::linalg::{Real, refill};
use crate::tolerance;

/// An affine function of the parameters, in original units.
#[derive(Clone, Debug, Default)]
pub struct DualBound {
    pub intercept: f64,
    pub slope: Vec<f64>,
    /// How far the intercept has been lowered to allow for rounding.
    pub allowance: f64,
}

/// What the duals of an answer prove.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Proof {
    /// A lower bound that meets the objective.
    Tight,
    /// A lower bound that is further below.
    Loose,
    Nothing,
}

/// An answer in `f64`, scaled. It is what the caller gets, so it is what is checked.
#[derive(Default)]
pub(super) struct Answer {
    pub values: Vec<f64>,
    pub duals: Vec<f64>,
    pub reduced: Vec<f64>,
    /// For each row, the sum of the sizes of its terms.
    terms: Vec<f64>,
    linked_sum: Vec<f64>,
}

impl Answer {
    /// Copies the values, each within its bounds. One within `noise` of zero or of a bound is put there.
    pub fn read_values<T: Real>(&mut self, simplex: &Simplex<T>, noise: f64) {
        let lp = &simplex.lp;
        self.values.clear();
        self.values.extend(simplex.value[..lp.n].iter().zip(&lp.lower).zip(&lp.upper).map(
            |((value, &lower), &upper)| {
                let value = if value.get().abs() < noise { 0.0 } else { value.get() };
                let raised = if value < lower + noise { lower } else { value };
                if raised > upper - noise { upper } else { raised }
            },
        ));
    }

    /// Copies multipliers of the rows. One whose sign has no bound to go with it becomes zero, as does one that is
    /// below `noise` times the largest.
    pub fn read_duals<T: Real>(&mut self, lp: &Instance, duals: &[T], noise: f64) {
        let floor = noise * duals.iter().fold(0.0, |top, y| if y.get().abs() > top { y.get().abs() } else { top });
        self.duals.clear();
        self.duals.extend(duals.iter().zip(&lp.lower[lp.n..]).zip(&lp.upper[lp.n..]).map(|((y, lower), upper)| {
            let bound = if y.get() > 0.0 { lower } else { upper };
            if bound.is_infinite() || y.get().abs() < floor { 0.0 } else { y.get() }
        }));
    }

    /// Whether every row holds at the values.
    pub fn is_feasible(&mut self, program: &ScaledLp, lp: &Instance) -> bool {
        self.terms.resize(lp.m, 0.0);
        let mut holds = true;
        lp.activities(program, &self.values, |row, activity, terms| {
            self.terms[row] = terms;
            let (lower, upper, slack) = (lp.lower[lp.n + row], lp.upper[lp.n + row], tolerance::BACKWARD_ERROR * terms);
            if !(activity >= lower - slack && activity <= upper + slack) {
                let lazy = row.checked_sub(program.row_count()).map_or(&[][..], |slot| lp.slot_row(program, slot));
                holds &= activity >= lower - slack - program.leeway(lazy, &self.values) && activity <= upper;
            }
        });
        holds && self.values.iter().sum::<f64>().is_finite()
    }

    /// The Lagrangian bound of the duals, with the costs weighted by 1 or 0. By weak duality it is below the LP's
    /// value (or, with weight 0, below zero wherever the LP is feasible), whatever the errors of the duals. A reduced
    /// cost that is not zero by its own terms is charged against the variable's bound (Neumaier and Shcherbina, 2004).
    ///
    /// Writes the bound to `plane`. Returns its scaled value here before any allowance, and the size of its terms.
    fn lagrangian(&mut self, program: &ScaledLp, lp: &Instance, cost_weight: f64, plane: &mut DualBound) -> (f64, f64) {
        refill(&mut self.reduced, program.first_point, 0.0);
        lp.price(program, &self.duals, &mut self.linked_sum, &mut self.reduced);
        let (mut constant, mut at_parameters, mut size, mut neglected) = (0.0, 0.0, 0.0, 0.0);
        for (row, &dual) in self.duals.iter().enumerate().filter(|(_, dual)| **dual != 0.0) {
            let bound = if dual > 0.0 { lp.lower[lp.n + row] } else { lp.upper[lp.n + row] };
            constant += dual * bound;
            size += dual.abs() * self.terms[row].max(bound.abs());
        }
        plane.slope.clear();
        let columns = self.reduced.iter_mut().zip(&program.cost).zip(&self.values).zip(lp.lower.iter().zip(&lp.upper));
        for (column, (((reduced, cost), &value), (&lower, &upper))) in columns.enumerate() {
            let cost = cost_weight * cost;
            *reduced = cost - *reduced;
            let mut bound = if *reduced > 0.0 { lower } else { upper };
            if bound != value || column < program.parameters || cost_weight == 0.0 {
                let mut terms = cost.abs();
                if *reduced != 0.0 {
                    lp.entries(program, column, |row, a| terms += (a * self.duals[row]).abs());
                }
                if reduced.abs() <= tolerance::BACKWARD_ERROR * terms {
                    neglected += (std::mem::take(reduced) * value).abs();
                    bound = value;
                }
            }
            if column < program.parameters {
                plane.slope.push(*reduced * program.cost_scale / program.col_scale[column]);
                at_parameters += *reduced * bound;
            } else {
                constant += *reduced * bound;
            }
            size += (cost * value).abs() + (*reduced * (bound - value)).abs();
        }
        plane.allowance = (tolerance::ALLOWANCE * size + neglected) * program.cost_scale;
        plane.intercept = constant * program.cost_scale - plane.allowance;
        (constant + at_parameters, size)
    }

    /// Writes the duals' bound to `plane`. [`Self::is_feasible`] must have been called.
    pub fn dual_bound(&mut self, program: &ScaledLp, lp: &Instance, plane: &mut DualBound) -> Proof {
        let (bound, size) = self.lagrangian(program, lp, 1.0, plane);
        let points = lp.points.iter().map(|point| &point.1);
        let terms = program.cost[..program.first_point].iter().chain(points).zip(&self.values).map(|(c, x)| c * x);
        let (objective, terms) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
        match objective - bound {
            _ if !size.is_finite() => Proof::Nothing,
            gap if gap <= tolerance::DUALITY_GAP * terms + tolerance::ALLOWANCE * size => Proof::Tight,
            _ => Proof::Loose,
        }
    }

    /// Whether the simplex's `row_ep` proves infeasibility. `plane` is then positive here, and not where the LP is
    /// feasible. In `f64` the proof must be clear, since only the shifts of the precise simplex can tell a narrow one from rounding.
    pub fn proves_infeasible<T: Real>(
        &mut self,
        program: &ScaledLp,
        simplex: &Simplex<T>,
        plane: &mut DualBound,
    ) -> bool {
        let lp = &simplex.lp;
        if simplex.is_literal {
            // The values may be far from any that could be feasible, so the terms are sized at the smallest ones.
            self.values = (0..lp.n).map(|column| lp.nearest_to_zero(column)).collect();
        } else {
            self.read_values(simplex, 0.0);
        }
        self.read_duals(lp, &simplex.row_ep, if T::PRECISE { 0.0 } else { tolerance::NOISE });
        self.is_feasible(program, lp);
        let (bound, size) = self.lagrangian(program, lp, 0.0, plane);
        let margin = if T::PRECISE && !simplex.is_literal { 0.0 } else { tolerance::CLEAR_VIOLATION * size };
        size.is_finite() && bound > margin + plane.allowance / program.cost_scale
    }
}

/// Whether any decision rests on the artificial box, and whether any column that only measures a cost does.
pub(super) fn boxed<T: Real>(program: &ScaledLp, simplex: &Simplex<T>) -> (bool, bool) {
    let open = program.open.iter().copied().chain(simplex.lp.slot_slack(0)..simplex.value.len());
    let resting = open.filter(|&j| simplex.position[j] == NONBASIC && simplex.at_artificial_bound(j));
    resting.fold(
        (false, false),
        |(decision, cost), j| {
            if program.measures_cost(j) { (decision, true) } else { (true, cost) }
        },
    )
}
