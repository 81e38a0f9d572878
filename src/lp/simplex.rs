//! A simplex basis, with the values and the reduced costs that belong to it.
//!
//! A nonbasic variable whose reduced cost points to an infinite or huge bound rests on the wall of an artificial box,
//! so every basis is dual feasible. Tolerances here only steer the pivots. The certificate decides what is accepted.

use super::instance::{Instance, Slot};
use super::program::{HUGE, ScaledLp};

use crate::linalg::{BasisFactor, Real, largest, refill};
use crate::tolerance;

pub(super) const NONBASIC: usize = usize::MAX;
/// The artificial box starts this wide, in units of each column's typical size.
pub(super) const FIRST_RADIUS: f64 = 32.0;

#[derive(Default)]
pub(super) struct Simplex<T> {
    pub lp: Instance,
    pub value: Vec<T>,
    /// Reduced costs. A slack's is its row's dual.
    pub reduced: Vec<T>,
    /// The basic variable at each position, and each variable's position.
    pub basic_index: Vec<usize>,
    pub position: Vec<usize>,
    pub factor: BasisFactor<T>,
    /// The width of the artificial box for decisions, and for the columns that only measure a cost.
    pub radius: f64,
    pub cost_radius: f64,
    /// The rounding error in the values, which matters when some are as large as the box.
    pub noise: f64,
    /// Whether to pivot on any violation above the noise of one rounding, or in the precise simplex on any at all.
    pub is_strict: bool,
    /// Whether the precise simplex takes the rows as they are, and shifts none.
    pub is_literal: bool,
    /// A row of the inverse, that row times the matrix, and a column times the inverse.
    pub row_ep: Vec<T>,
    pub row_ap: Vec<T>,
    pub column: Vec<T>,
    /// The pricing weights by position: steepest edge with an explicit inverse, and otherwise Devex.
    pub weights: Vec<f64>,
    /// Changes of the size of rounding to the rows' activities and to the costs. Both are empty in `f64`.
    pub row_shifts: Vec<T>,
    pub cost_shifts: Vec<T>,
    pub linked_sum: Vec<T>,
    changes: Vec<(usize, T)>,
}

impl<T: Real> Simplex<T> {
    /// The tolerance on reduced costs.
    pub const DUAL: f64 = if T::PRECISE { 0.0 } else { tolerance::DUAL };

    /// Starts from the basis of all slacks, with empty slots.
    pub fn reset(&mut self, program: &ScaledLp, parameters: &[f64]) {
        self.lp.reset(program, parameters);
        (self.radius, self.cost_radius) = (FIRST_RADIUS, FIRST_RADIUS);
        self.allocate();
        let (n, m) = (self.lp.n, self.lp.m);
        self.basic_index.clear();
        self.basic_index.extend(n..n + m);
        refill(&mut self.position, n, NONBASIC);
        self.position.extend(0..m);
    }

    fn allocate(&mut self) {
        let (n, m) = (self.lp.n, self.lp.m);
        refill(&mut self.value, n + m, T::ZERO);
        self.reduced.resize(n + m, T::ZERO);
        self.row_ap.resize(n + m, T::ZERO);
        self.row_ep.resize(m, T::ZERO);
        self.column.resize(m, T::ZERO);
        refill(&mut self.weights, m, 1.0);

        self.factor.reset(m);
        self.forget_shifts();
    }

    pub fn forget_shifts(&mut self) {
        if T::PRECISE {
            refill(&mut self.row_shifts, self.lp.m, T::ZERO);
            refill(&mut self.cost_shifts, self.lp.n, T::ZERO);
        }
    }

    /// Takes the LP and the basis from a simplex of the other precision. Returns false if the basis is singular.
    pub fn take_over<U: Real>(&mut self, other: &mut Simplex<U>, program: &ScaledLp) -> bool {
        std::mem::swap(&mut self.lp, &mut other.lp);
        std::mem::swap(&mut self.basic_index, &mut other.basic_index);
        std::mem::swap(&mut self.position, &mut other.position);
        (self.radius, self.cost_radius) = (other.radius, other.cost_radius);
        self.allocate();
        self.value.iter_mut().zip(&other.value).for_each(|(own, other)| *own = T::of(other.get()));
        self.refactor(program)
    }

    /// Gives the parameters new values, and lets the basic variables follow.
    pub fn move_parameters(&mut self, program: &ScaledLp, parameters: &[f64]) {
        self.lp.set_parameters(program, parameters);
        self.column.fill(T::ZERO);
        for parameter in 0..parameters.len() {
            let new = T::of(self.lp.lower[parameter]);
            let step = new - std::mem::replace(&mut self.value[parameter], new);
            self.lp.entries(program, parameter, |row, a| self.column[row] += step * a);
        }
        self.factor.solve(&mut self.column);
        self.basic_index.iter().zip(&self.column).for_each(|(&variable, &step)| self.value[variable] -= step);
    }

    /// Takes the bounds of another program with the same matrix and costs. The basis stays dual feasible.
    pub fn adopt_bounds(&mut self, program: &ScaledLp) {
        for variable in program.parameters..program.lower.len() {
            let (old, new) = (
                (self.lp.lower[variable], self.lp.upper[variable]),
                (program.lower[variable], program.upper[variable]),
            );
            if old != new {
                (self.lp.lower[variable], self.lp.upper[variable]) = new;
                if self.position[variable] == NONBASIC {
                    self.value[variable] = T::of(if self.value[variable].get() == old.1 { new.1 } else { new.0 });
                    self.value[variable] = T::of(self.resting_place(program, variable));
                }
            }
        }
    }

    /// The largest size of any decision that lacks a bound.
    pub fn farthest_decision(&self, program: &ScaledLp) -> f64 {
        let open = program.open.iter().filter(|&&j| (program.parameters..program.first_point).contains(&j));
        largest(open.filter(|&&j| !program.measures_cost(j)).map(|&j| self.value[j].get().abs()))
    }

    /// Puts `row · v >= row_lower` in a slot whose slack is basic.
    pub fn fill_slot(&mut self, program: &ScaledLp, slot: usize, row: &[f64], row_lower: f64, contents: Slot) {
        let (slack, lp) = (self.lp.slot_slack(slot), &mut self.lp);
        lp.lazy.resize(lp.lazy.len().max((slot + 1) * row.len()), 0.0);
        let stored = &mut lp.lazy[slot * row.len()..][..row.len()];
        self.changes.clear();
        let mut activity = T::ZERO;
        for ((&column, old), &new) in program.linked.iter().zip(stored).zip(row) {
            if self.position[column] != NONBASIC && new != *old {
                self.changes.push((self.position[column], T::of(new) - T::of(*old)));
            }
            *old = new;
            activity += self.value[column] * new;
        }
        if program.has_sparse_slots {
            lp.sparsity.replace(slot, row);
        }
        if !self.changes.is_empty() {
            self.factor.change_row(self.position[slack], &self.changes);
        }
        (lp.lower[slack], self.value[slack], lp.slots[slot]) = (row_lower, activity, contents);
        self.weights[self.position[slack]] = self.factor.weight(self.position[slack]);
        if T::PRECISE {
            self.row_shifts[slack - lp.n] = T::ZERO;
        }
    }

    /// Sets `column` to a variable's column in terms of the basis.
    pub fn solve_column(&mut self, program: &ScaledLp, variable: usize) {
        self.column.fill(T::ZERO);
        self.lp.entries(program, variable, |row, a| self.column[row] = T::of(a));
        self.factor.solve(&mut self.column);
    }

    /// Makes a variable basic at a position. `column` must hold its solved column.
    pub fn exchange(&mut self, position: usize, entering: usize) {
        self.factor.replace_column(position, &self.column);
        self.make_basic(position, entering);
    }

    /// The part of [`Self::exchange`] that leaves the factors alone.
    #[inline]
    pub fn make_basic(&mut self, position: usize, entering: usize) {
        self.position[self.basic_index[position]] = NONBASIC;
        (self.basic_index[position], self.position[entering]) = (entering, position);
    }

    pub fn refactor(&mut self, program: &ScaledLp) -> bool {
        self.factor.factorize(|columns| {
            for &variable in &self.basic_index {
                self.lp.entries(program, variable, |row, a| columns.extend([(row, a)]));
                columns.push([]);
            }
        })
    }

    /// Sets `row_ap` to `row_ep` times the whole matrix.
    pub fn price(&mut self, program: &ScaledLp) {
        self.row_ap[..self.lp.n].fill(T::ZERO);
        let (columns, slacks) = self.row_ap.split_at_mut(self.lp.n);
        self.lp.price(program, &self.row_ep, &mut self.linked_sum, columns);
        slacks.iter_mut().zip(&self.row_ep).for_each(|(slack, &factor)| *slack = -factor);
    }

    #[inline]
    fn cost(&self, program: &ScaledLp, variable: usize) -> T {
        let cost = T::of(self.lp.cost(program, variable));
        if T::PRECISE && variable < self.lp.n { cost + self.cost_shifts[variable] } else { cost }
    }

    /// Computes the duals and all values from the basis alone.
    pub fn recompute(&mut self, program: &ScaledLp) {
        self.recompute_duals(program);
        if T::PRECISE {
            self.level_rays(program);
        }
        for variable in 0..self.value.len() {
            self.value[variable] = T::of(self.resting_place(program, variable));
        }
        self.recompute_basics(program);
    }

    fn recompute_duals(&mut self, program: &ScaledLp) {
        for position in 0..self.lp.m {
            self.row_ep[position] = self.cost(program, self.basic_index[position]);
        }
        self.factor.solve_transposed(&mut self.row_ep);
        self.price(program);
        for ((reduced, &cost), &priced) in self.reduced.iter_mut().zip(&program.cost).zip(&self.row_ap) {
            *reduced = T::of(cost) - priced;
        }
        self.reduced.iter_mut().zip(&self.cost_shifts).for_each(|(reduced, &shift)| *reduced += shift);
        self.reduced[self.lp.n..].copy_from_slice(&self.row_ep);
        self.basic_index.iter().for_each(|&variable| self.reduced[variable] = T::ZERO);
    }

    /// Costs that are meant to cancel, such as 3 * 0.1 and 0.3, may leave an endless ray that gains next to nothing.
    /// This moves the costs along each such ray by the size of rounding, so that it gains nothing.
    fn level_rays(&mut self, program: &ScaledLp) {
        for variable in program.parameters..self.value.len() {
            let reduced = self.reduced[variable];
            let bound = if reduced.get() > 0.0 { self.lp.lower[variable] } else { self.lp.upper[variable] };
            if reduced.is_zero() || bound.abs() <= HUGE {
                continue;
            }
            self.solve_column(program, variable);
            let moves = self.basic_index.iter().zip(&self.column).map(|(&basic, &a)| (basic, -a));
            let moves = moves.chain([(variable, T::of(1.0))]).map(|(j, a)| (j, a, self.lp.cost(program, j).abs()));
            let moves: Vec<_> = moves.filter(|&(_, a, cost)| !a.is_zero() && cost > 0.0).collect();
            let size = moves.iter().fold(T::ZERO, |size, &(_, a, cost)| size + a * cost.copysign(a.get()));
            if reduced.get().abs() <= tolerance::SHIFT * size.get() {
                moves.iter().for_each(|&(j, a, cost)| self.cost_shifts[j] -= reduced / size * cost.copysign(a.get()));
                self.recompute_duals(program);
            }
        }
    }

    /// Takes the decisions on the artificial box for indifferent, and moves them to their smallest values.
    pub fn leave_the_box(&mut self, program: &ScaledLp) {
        for variable in 0..self.value.len() {
            if self.at_artificial_bound(variable) && !program.measures_cost(variable) {
                self.reduced[variable] = T::ZERO;
                self.value[variable] = T::of(self.resting_place(program, variable));
            }
        }
        self.recompute_basics(program);
    }

    pub fn recompute_basics(&mut self, program: &ScaledLp) {
        self.basic_index.iter().for_each(|&variable| self.value[variable] = T::ZERO);
        self.noise = tolerance::NOISE * self.refine_values(program).min(self.radius);
        self.factor.reset_weights(&mut self.weights);
    }

    /// One step of iterative refinement: corrects the basic values by what the rows miss. Returns the largest change.
    pub fn refine_values(&mut self, program: &ScaledLp) -> f64 {
        let slacks = &self.value[self.lp.n..];
        self.lp.activities(program, &self.value, |row, activity, _| self.column[row] = slacks[row] - activity);
        self.column.iter_mut().zip(&self.row_shifts).for_each(|(miss, &shift)| *miss -= shift);
        self.factor.solve(&mut self.column);
        let mut largest = 0.0;
        for (&variable, &change) in self.basic_index.iter().zip(&self.column) {
            self.value[variable] += change;
            largest = if change.get().abs() > largest { change.get().abs() } else { largest };
        }
        largest
    }

    /// One step of iterative refinement: corrects the duals by the reduced costs of the basic variables.
    pub fn refine_duals(&mut self, program: &ScaledLp) {
        for (position, &variable) in self.basic_index.iter().enumerate() {
            let (mut miss, duals) = (self.cost(program, variable), &self.reduced[self.lp.n..]);
            self.lp.entries(program, variable, |row, a| miss -= duals[row] * a);
            self.row_ep[position] = miss;
        }
        self.factor.solve_transposed(&mut self.row_ep);
        for (slack, &change) in (self.lp.n..).zip(&self.row_ep).filter(|pair| self.position[pair.0] == NONBASIC) {
            self.reduced[slack] += change;
        }
    }

    /// Where a nonbasic variable must rest for its reduced cost to have the right sign.
    #[inline]
    fn resting_place(&self, program: &ScaledLp, variable: usize) -> f64 {
        let (lower, upper, reduced) = (self.lp.lower[variable], self.lp.upper[variable], self.reduced[variable].get());
        let indifferent = reduced.abs() <= Self::DUAL;
        // An indifferent variable stays at a bound where it is, and otherwise takes the smaller one.
        let value = self.value[variable].get();
        let rises =
            if indifferent { value == upper || (value != lower && upper.abs() < lower.abs()) } else { reduced < 0.0 };
        let bound = if rises { upper } else { lower };
        if bound.abs() <= HUGE {
            return bound;
        }
        let start = self.lp.nearest_to_zero(variable);
        let radius = if program.measures_cost(variable) { self.cost_radius } else { self.radius };
        let room = if indifferent { 0.0 } else { radius * (1.0 + start.abs()) };
        if rises { bound.min(start + room) } else { bound.max(start - room) }
    }

    /// Whether a variable that rests on the artificial box has a say in the latest pivot row.
    pub fn box_is_in_pivot_row(&self) -> bool {
        let has_a_say = |variable: &usize| self.row_ap[*variable].get().abs() > tolerance::PIVOT;
        (0..self.value.len()).filter(has_a_say).any(|variable| self.at_artificial_bound(variable))
    }

    /// Whether a variable rests on the artificial box.
    #[inline]
    pub fn at_artificial_bound(&self, variable: usize) -> bool {
        let value = self.value[variable].get();
        (self.position[variable] == NONBASIC)
            & (value != self.lp.lower[variable])
            & (value != self.lp.upper[variable])
            & (value != 0.0)
    }
}
