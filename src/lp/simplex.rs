//! The dual simplex method, with bound flipping.
//!
//! Row `i` has a slack, variable `n + i`, that equals its activity. A nonbasic variable whose reduced cost points to
//! an infinite bound rests on the wall of an artificial box, so every basis is dual feasible.

use super::program::{Program, UNLINKED};
use super::solver::Tag;
use crate::linalg::{BasisFactor, Sparse, add_scaled, refill};
use crate::tolerance;

pub(super) const NONBASIC: usize = usize::MAX;
/// Updates of the factors before they are computed afresh.
const REFACTOR_AGE: usize = 80;

pub(super) enum Stop {
    Optimal,
    /// `rho` holds multipliers of the rows that may prove it.
    Infeasible,
    Stuck,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Slot {
    pub tag: Option<Tag>,
    /// The round in which the row came in.
    pub round: usize,
}

#[derive(Clone, Copy)]
struct Candidate {
    variable: usize,
    size: f64,
    ratio: f64,
}

#[derive(Default)]
pub(super) struct Simplex {
    /// Columns, and rows with the slots.
    pub n: usize,
    pub m: usize,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub value: Vec<f64>,
    /// Reduced costs. A slack's is its row's dual.
    pub reduced: Vec<f64>,
    /// The basic variable at each position, and each variable's position.
    pub head: Vec<usize>,
    pub position: Vec<usize>,
    pub slots: Vec<Slot>,
    /// The slots' rows, dense over the linked columns.
    pub lazy: Vec<f64>,
    pub factor: BasisFactor,
    pub radius: f64,
    /// The rounding error in the values, which matters when some are as large as the box.
    pub noise: f64,
    pub rho: Vec<f64>,
    pub column: Vec<f64>,
    pub alpha: Vec<f64>,
    /// Devex weights by position. An infinite one marks a violation that has been accepted.
    weights: Vec<f64>,
    candidates: Vec<Candidate>,
    flips: Vec<usize>,
    changes: Vec<(usize, f64)>,
    linked_sum: Vec<f64>,
}

impl Simplex {
    /// Starts from the basis of all slacks, with empty slots.
    pub fn reset(&mut self, program: &Program, parameters: &[f64], radius: f64) {
        let (n, m) = (program.column_count(), program.row_count() + program.slots);
        (self.n, self.m, self.radius, self.noise) = (n, m, radius, 0.0);
        self.lower.clone_from(&program.lower);
        self.upper.clone_from(&program.upper);
        self.lower.resize(n + m, f64::NEG_INFINITY);
        self.upper.resize(n + m, f64::INFINITY);
        for (j, x) in parameters.iter().enumerate() {
            self.lower[j] = x / program.column_units[j];
            self.upper[j] = self.lower[j];
        }
        for buffer in [&mut self.value, &mut self.reduced, &mut self.alpha] {
            buffer.resize(n + m, 0.0);
        }
        self.rho.resize(m, 0.0);
        self.column.resize(m, 0.0);
        refill(&mut self.weights, m, 1.0);
        refill(&mut self.slots, program.slots, Slot::default());
        refill(&mut self.lazy, program.slots * program.linked.len(), 0.0);
        self.head.clear();
        self.head.extend(n..n + m);
        refill(&mut self.position, n, NONBASIC);
        self.position.extend(0..m);
        self.factor.reset(m);
    }

    pub fn slot_row(&self, program: &Program, slot: usize) -> &[f64] {
        &self.lazy[slot * program.linked.len()..][..program.linked.len()]
    }

    /// The variable that is a slot's slack.
    pub fn slot_slack(&self, slot: usize) -> usize {
        self.n + self.m - self.slots.len() + slot
    }

    /// Puts `row · v >= floor` in a slot whose slack is basic.
    pub fn fill_slot(&mut self, program: &Program, slot: usize, row: &[f64], floor: f64, contents: Slot) {
        let slack = self.slot_slack(slot);
        let stored = &mut self.lazy[slot * row.len()..][..row.len()];
        self.changes.clear();
        let mut activity = 0.0;
        for ((&column, old), &new) in program.linked.iter().zip(stored).zip(row) {
            if self.position[column] != NONBASIC && new != *old {
                self.changes.push((self.position[column], new - *old));
            }
            *old = new;
            activity += new * self.value[column];
        }
        if !self.changes.is_empty() {
            self.factor.change_row(self.position[slack], &self.changes);
        }
        (self.lower[slack], self.value[slack], self.slots[slot]) = (floor, activity, contents);
        self.weights[self.position[slack]] = 1.0;
    }

    /// Calls `visit` with each entry of a variable's column.
    #[inline]
    fn entries(&self, program: &Program, variable: usize, mut visit: impl FnMut(usize, f64)) {
        if variable >= self.n {
            return visit(variable - self.n, -1.0);
        }
        program.columns.line(variable).iter().for_each(|&(row, a)| visit(row, a));
        if program.link[variable] != UNLINKED {
            for (slot, row) in self.lazy.chunks_exact(program.linked.len()).enumerate() {
                visit(program.row_count() + slot, row[program.link[variable]]);
            }
        }
    }

    /// Sets `column` to a variable's column in terms of the basis.
    pub fn solve_column(&mut self, program: &Program, variable: usize) {
        let mut column = std::mem::take(&mut self.column);
        column.fill(0.0);
        self.entries(program, variable, |row, a| column[row] = a);
        self.factor.solve(&mut column);
        self.column = column;
    }

    /// Makes a variable basic at a position. `column` must hold its solved column.
    pub fn exchange(&mut self, position: usize, entering: usize) {
        self.factor.replace_column(position, &self.column);
        self.position[self.head[position]] = NONBASIC;
        (self.head[position], self.position[entering]) = (entering, position);
    }

    pub fn refactor(&mut self, program: &Program) -> bool {
        let (mut columns, mut column) = (Sparse::default(), Vec::new());
        for &variable in &self.head {
            self.entries(program, variable, |row, a| column.push((row, a)));
            columns.push(column.drain(..));
        }
        self.factor.factorize(columns)
    }

    /// Sets `alpha` to `rho` times the whole matrix.
    pub fn price(&mut self, program: &Program) {
        let (columns, slacks) = self.alpha.split_at_mut(self.n);
        columns.fill(0.0);
        refill(&mut self.linked_sum, program.linked.len(), 0.0);
        let width = program.linked.len();
        for (row, (&factor, slack)) in self.rho.iter().zip(slacks).enumerate() {
            *slack = -factor;
            match row.checked_sub(program.row_count()) {
                _ if factor == 0.0 => {}
                None => program.rows.add_line(row, factor, columns),
                Some(slot) => add_scaled(&mut self.linked_sum, factor, &self.lazy[slot * width..][..width]),
            }
        }
        for (&column, sum) in program.linked.iter().zip(&self.linked_sum) {
            columns[column] += sum;
        }
    }

    /// Computes the duals and all values from the basis alone.
    pub fn recompute(&mut self, program: &Program) {
        let cost = |variable: usize| program.cost.get(variable).copied().unwrap_or(0.0);
        for (rho, &variable) in self.rho.iter_mut().zip(&self.head) {
            *rho = cost(variable);
        }
        self.factor.solve_transposed(&mut self.rho);
        self.price(program);
        for variable in 0..self.n + self.m {
            self.reduced[variable] = cost(variable) - self.alpha[variable];
            self.value[variable] = self.resting_place(variable);
        }
        for &variable in &self.head {
            self.reduced[variable] = 0.0;
        }
        self.recompute_basics(program);
    }

    pub fn recompute_basics(&mut self, program: &Program) {
        for &variable in &self.head {
            self.value[variable] = 0.0;
        }
        for row in 0..self.m {
            self.column[row] = self.value[self.n + row] - self.activity(program, row).0;
        }
        self.factor.solve(&mut self.column);
        self.noise = tolerance::ROUNDING
            * self
                .column
                .iter()
                .fold(0.0, |top, value| if value.abs() > top { value.abs() } else { top })
                .min(self.radius);
        for (&variable, &value) in self.head.iter().zip(&self.column) {
            self.value[variable] = value;
        }
        self.weights.fill(1.0);
    }

    /// A row's activity, and the sum of its terms' sizes.
    #[inline]
    pub fn activity(&self, program: &Program, row: usize) -> (f64, f64) {
        let add = |(sum, size): (f64, f64), term: f64| (sum + term, size + term.abs());
        match row.checked_sub(program.row_count()) {
            None => program.rows.line(row).iter().map(|&(j, a)| a * self.value[j]).fold((0.0, 0.0), add),
            Some(slot) => {
                let terms = self.slot_row(program, slot).iter().zip(&program.linked);
                terms.map(|(a, &j)| a * self.value[j]).fold((0.0, 0.0), add)
            }
        }
    }

    /// Where a nonbasic variable must rest for its reduced cost to have the right sign.
    #[inline]
    fn resting_place(&self, variable: usize) -> f64 {
        let (lower, upper, reduced) = (self.lower[variable], self.upper[variable], self.reduced[variable]);
        let (near, far) = if reduced >= 0.0 { (lower, upper) } else { (upper, lower) };
        if near.is_finite() && reduced.abs() > tolerance::DUAL {
            return near;
        }
        if reduced.abs() > tolerance::DUAL {
            let start = if far.is_finite() { far } else { 0.0 };
            return start + near.signum() * self.radius * (1.0 + start.abs());
        }
        // An indifferent variable takes its smaller bound, which keeps a huge one out of the arithmetic.
        let smaller = if lower.abs() <= upper.abs() { lower } else { upper };
        if smaller.is_finite() { smaller } else { 0.0 }
    }

    /// Whether a variable rests on the artificial box.
    pub fn on_wall(&self, variable: usize) -> bool {
        let value = self.value[variable];
        self.position[variable] == NONBASIC
            && value != self.lower[variable]
            && value != self.upper[variable]
            && value != 0.0
    }

    pub fn accepts_violation(&self, variable: usize) -> bool {
        self.weights.get(self.position[variable]).is_some_and(|weight| weight.is_infinite())
    }

    /// The position of the most violated basic variable, and the bound that it violates.
    fn leaving(&self) -> Option<(usize, f64)> {
        let (mut best, mut best_score) = (None, 0.0);
        for (position, (&variable, weight)) in self.head.iter().zip(&self.weights).enumerate() {
            let value = self.value[variable];
            if value < self.lower[variable] || value > self.upper[variable] {
                let bound = if value < self.lower[variable] { self.lower[variable] } else { self.upper[variable] };
                let violation = (value - bound).abs();
                let score = violation * violation / weight;
                if violation > tolerance::PRIMAL * (1.0 + bound.abs()) + self.noise && score > best_score {
                    (best, best_score) = (Some((position, bound)), score);
                }
            }
        }
        best
    }

    /// The bound-flipping ratio test, with Harris's tolerance. `sign` is +1 if the leaving variable must fall.
    /// Fills `flips`, and returns the entering variable unless no move can remove the violation.
    fn entering(&mut self, sign: f64, mut violation: f64) -> Option<Candidate> {
        self.candidates.clear();
        self.flips.clear();
        for (variable, &alpha) in self.alpha.iter().enumerate() {
            if alpha.abs() > tolerance::PIVOT && self.position[variable] == NONBASIC {
                let (value, reduced) = (self.value[variable], self.reduced[variable]);
                let rises = sign * alpha > 0.0;
                let (room, slack) = if rises {
                    (self.upper[variable] - value, reduced)
                } else {
                    (value - self.lower[variable], -reduced)
                };
                // A variable on the wall may only come inwards.
                if room > 0.0 && (slack >= -tolerance::DUAL || !self.on_wall(variable)) {
                    self.candidates.push(Candidate {
                        variable,
                        size: alpha.abs(),
                        ratio: slack.max(0.0) / alpha.abs(),
                    });
                }
            }
        }
        while !self.candidates.is_empty() {
            let reach = |c: &Candidate| c.ratio + 0.5 * tolerance::DUAL / c.size;
            let limit = self.candidates.iter().map(reach).fold(f64::INFINITY, |a, b| if b < a { b } else { a });
            let (mut best, mut relief, first) = (None::<Candidate>, 0.0, self.flips.len());
            self.candidates.retain(|candidate| {
                let reached = candidate.ratio <= limit;
                if reached {
                    relief += candidate.size * (self.upper[candidate.variable] - self.lower[candidate.variable]);
                    self.flips.push(candidate.variable);
                    best = best.filter(|best| best.size >= candidate.size).or(Some(*candidate));
                }
                !reached
            });
            let Some(best) = best else { break };
            if relief >= violation * (1.0 - tolerance::PRIMAL) - tolerance::ROUNDING {
                self.flips.truncate(first);
                return Some(best);
            }
            violation -= relief;
            if self.candidates.is_empty() && violation <= tolerance::INFEASIBLE {
                self.flips.truncate(first);
                return Some(best);
            }
        }
        None
    }

    fn flip(&mut self, program: &Program) {
        let mut column = std::mem::take(&mut self.column);
        column.fill(0.0);
        for &variable in &self.flips {
            let (lower, upper, old) = (self.lower[variable], self.upper[variable], self.value[variable]);
            self.value[variable] = if old == lower { upper } else { lower };
            let step = self.value[variable] - old;
            self.entries(program, variable, |row, a| column[row] += step * a);
        }
        self.factor.solve(&mut column);
        for (&variable, step) in self.head.iter().zip(&column) {
            self.value[variable] -= step;
        }
        self.column = column;
    }

    /// Pivots until no basic variable violates a bound.
    pub fn run(&mut self, program: &Program) -> Stop {
        for _ in 0..200 + 10 * (self.n + self.m) {
            if self.factor.age() > REFACTOR_AGE + if self.factor.is_dense() { self.m } else { 0 } {
                if !self.refactor(program) {
                    return Stop::Stuck;
                }
                self.recompute_basics(program);
            }
            let Some((position, bound)) = self.leaving() else { return Stop::Optimal };
            let leaving = self.head[position];
            let excess = self.value[leaving] - bound;
            self.factor.row(position, &mut self.rho);
            self.price(program);
            let entering = match self.entering(excess.signum(), excess.abs()) {
                Some(entering) => entering,
                None => {
                    let size: f64 = self.alpha.iter().zip(&self.value).map(|(a, value)| (a * value).abs()).sum();
                    if excess.abs() <= tolerance::INFEASIBLE * (1.0 + size) {
                        self.weights[position] = f64::INFINITY;
                        continue;
                    }
                    self.rho.iter_mut().for_each(|rho| *rho *= excess.signum());
                    return Stop::Infeasible;
                }
            };
            if !self.flips.is_empty() {
                self.flip(program);
            }
            self.solve_column(program, entering.variable);
            let pivot = self.column[position];
            let agrees = (pivot - self.alpha[entering.variable]).abs() <= 1e-5 * pivot.abs();
            if !agrees {
                return Stop::Stuck;
            }
            let dual_step = excess.signum() * entering.ratio;
            add_scaled(&mut self.reduced, -dual_step, &self.alpha);
            let step = (self.value[leaving] - bound) / pivot;
            let reference = (self.weights[position] / (pivot * pivot)).min(f64::MAX);
            for ((&variable, weight), &a) in self.head.iter().zip(&mut self.weights).zip(&self.column) {
                self.value[variable] -= step * a;
                self.reduced[variable] = 0.0;
                if a != 0.0 {
                    *weight = if weight.is_finite() { weight.max(a * a * reference).min(1e12) } else { 1.0 };
                }
            }
            self.weights[position] = reference.clamp(1.0, 1e12);
            self.value[entering.variable] += step;
            (self.value[leaving], self.reduced[leaving]) = (bound, -dual_step);
            self.reduced[entering.variable] = 0.0;
            self.exchange(position, entering.variable);
        }
        Stop::Stuck
    }
}
