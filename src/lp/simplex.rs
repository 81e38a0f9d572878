//! The dual simplex method, with bound flipping.
//!
//! Row `i` has a slack, variable `n + i`, that equals its activity. A nonbasic variable whose reduced cost points to
//! an infinite bound rests on the wall of an artificial box, so every basis is dual feasible.

use super::lazy::Tag;
use super::program::{ScaledLp, UNLINKED};
use super::support::Support;
use crate::linalg::{BasisFactor, Sparse, add_scaled, refill};
use crate::tolerance;

pub(super) const NONBASIC: usize = usize::MAX;
/// Updates of the factors before they are computed afresh.
const REFACTOR_AGE: usize = 80;

pub(super) enum Stop {
    Optimal,
    /// `row_ep` holds multipliers of the rows that may prove it.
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
    /// The ratio with Harris's tolerance.
    reach: f64,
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
    pub basic_index: Vec<usize>,
    pub position: Vec<usize>,
    pub slots: Vec<Slot>,
    /// The rows of the slots that have been filled, dense over the linked columns.
    pub lazy: Vec<f64>,
    pub factor: BasisFactor,
    pub radius: f64,
    /// The rounding error in the values, which matters when some are as large as the box.
    pub noise: f64,
    pub row_ep: Vec<f64>,
    pub column: Vec<f64>,
    pub row_ap: Vec<f64>,
    /// The variables at which `row_ap` may be other than zero.
    support: Support,
    /// Devex weights by position. An infinite one marks a violation that has been accepted.
    weights: Vec<f64>,
    movable: Vec<usize>,
    candidates: Vec<Candidate>,
    flips: Vec<usize>,
    changes: Vec<(usize, f64)>,
    linked_sum: Vec<f64>,
}

impl Simplex {
    /// Starts from the basis of all slacks, with empty slots.
    pub fn reset(&mut self, program: &ScaledLp, parameters: &[f64], radius: f64) {
        let (n, m) = (program.column_count(), program.row_count() + program.slots);
        (self.n, self.m, self.radius, self.noise) = (n, m, radius, 0.0);
        self.lower.clone_from(&program.lower);
        self.upper.clone_from(&program.upper);
        self.lower.resize(n + m, f64::NEG_INFINITY);
        self.upper.resize(n + m, f64::INFINITY);
        for (j, x) in parameters.iter().enumerate() {
            self.lower[j] = x / program.col_scale[j];
            self.upper[j] = self.lower[j];
        }
        for buffer in [&mut self.value, &mut self.reduced, &mut self.row_ap] {
            buffer.resize(n + m, 0.0);
        }
        self.row_ep.resize(m, 0.0);
        self.column.resize(m, 0.0);
        refill(&mut self.weights, m, 1.0);
        refill(&mut self.slots, program.slots, Slot::default());
        self.lazy.clear();
        self.support.fill(n + m);
        self.basic_index.clear();
        self.basic_index.extend(n..n + m);
        refill(&mut self.position, n, NONBASIC);
        self.position.extend(0..m);
        self.factor.reset(m);
    }

    /// Empty if the slot has never been filled.
    pub fn slot_row(&self, program: &ScaledLp, slot: usize) -> &[f64] {
        self.lazy.get(slot * program.linked.len()..(slot + 1) * program.linked.len()).unwrap_or_default()
    }

    /// The variable that is a slot's slack.
    pub fn slot_slack(&self, slot: usize) -> usize {
        self.n + self.m - self.slots.len() + slot
    }

    /// Puts `row · v >= row_lower` in a slot whose slack is basic.
    pub fn fill_slot(&mut self, program: &ScaledLp, slot: usize, row: &[f64], row_lower: f64, contents: Slot) {
        let slack = self.slot_slack(slot);
        self.lazy.resize(self.lazy.len().max((slot + 1) * row.len()), 0.0);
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
        (self.lower[slack], self.value[slack], self.slots[slot]) = (row_lower, activity, contents);
        self.weights[self.position[slack]] = 1.0;
    }

    /// Calls `visit` with each entry of a variable's column.
    #[inline]
    fn entries(&self, program: &ScaledLp, variable: usize, mut visit: impl FnMut(usize, f64)) {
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
    pub fn solve_column(&mut self, program: &ScaledLp, variable: usize) {
        let mut column = std::mem::take(&mut self.column);
        column.fill(0.0);
        self.entries(program, variable, |row, a| column[row] = a);
        self.factor.solve(&mut column);
        self.column = column;
    }

    /// Makes a variable basic at a position. `column` must hold its solved column.
    pub fn exchange(&mut self, position: usize, entering: usize) {
        self.factor.replace_column(position, &self.column);
        self.position[self.basic_index[position]] = NONBASIC;
        (self.basic_index[position], self.position[entering]) = (entering, position);
    }

    pub fn refactor(&mut self, program: &ScaledLp) -> bool {
        let (mut columns, mut column) = (Sparse::default(), Vec::new());
        for &variable in &self.basic_index {
            self.entries(program, variable, |row, a| column.push((row, a)));
            columns.push(column.drain(..));
        }
        self.factor.factorize(columns)
    }

    /// Sets `row_ap` to `row_ep` times the whole matrix.
    pub fn price(&mut self, program: &ScaledLp) {
        self.support.clear_in(&mut self.row_ap);
        let (columns, slacks) = self.row_ap.split_at_mut(self.n);
        let (own, lazy) = self.row_ep.split_at(program.row_count());
        for (row, &factor) in own.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
            slacks[row] = -factor;
            program.rows.add_line(row, factor, columns);
        }
        slacks[own.len()..].iter_mut().zip(lazy).for_each(|(slack, factor)| *slack = -factor);
        refill(&mut self.linked_sum, program.linked.len(), 0.0);
        for (row, &factor) in self.lazy.chunks_exact(program.linked.len().max(1)).zip(lazy) {
            add_scaled(&mut self.linked_sum, factor, row);
        }
        for (&column, sum) in program.linked.iter().zip(&self.linked_sum) {
            columns[column] += sum;
        }
        self.support.fill(self.n + self.m);
    }

    /// Sets `row_ep` to a row of the inverse, and prices it. In a large LP, that row touches few of the variables.
    fn price_row(&mut self, program: &ScaledLp, position: usize) {
        self.factor.row(position, &mut self.row_ep);
        if self.factor.is_dense() {
            return self.price(program);
        }
        self.row_ep.iter_mut().for_each(|row_ep| *row_ep = if row_ep.abs() < tolerance::DUST { 0.0 } else { *row_ep });
        self.price(program);
        self.support.empty();
        for (row, _) in self.row_ep.iter().enumerate().filter(|(_, row_ep)| **row_ep != 0.0) {
            self.support.insert(self.n + row);
            if row < program.row_count() {
                program.rows.line(row).iter().for_each(|entry| self.support.insert(entry.0));
            }
        }
        program
            .linked
            .iter()
            .zip(&self.linked_sum)
            .filter(|pair| *pair.1 != 0.0)
            .for_each(|pair| self.support.insert(*pair.0));
    }

    /// Computes the duals and all values from the basis alone.
    pub fn recompute(&mut self, program: &ScaledLp) {
        let cost = |variable: usize| program.cost.get(variable).copied().unwrap_or(0.0);
        for (row_ep, &variable) in self.row_ep.iter_mut().zip(&self.basic_index) {
            *row_ep = cost(variable);
        }
        self.factor.solve_transposed(&mut self.row_ep);
        self.price(program);
        for variable in 0..self.n + self.m {
            self.reduced[variable] = cost(variable) - self.row_ap[variable];
            self.value[variable] = self.resting_place(variable);
        }
        for &variable in &self.basic_index {
            self.reduced[variable] = 0.0;
        }
        self.recompute_basics(program);
    }

    pub fn recompute_basics(&mut self, program: &ScaledLp) {
        for &variable in &self.basic_index {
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
        for (&variable, &value) in self.basic_index.iter().zip(&self.column) {
            self.value[variable] = value;
        }
        self.weights.fill(1.0);
    }

    /// A row's activity, and the sum of its terms' sizes.
    #[inline]
    pub fn activity(&self, program: &ScaledLp, row: usize) -> (f64, f64) {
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
    pub fn at_artificial_bound(&self, variable: usize) -> bool {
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
        for (position, (&variable, weight)) in self.basic_index.iter().zip(&self.weights).enumerate() {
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
        // Whether a variable can move the right way is as good as random, so this loop avoids a branch on it.
        let (members, mut count) = (self.support.members(), 0);
        self.movable.resize(self.movable.len().max(members.len()), 0);
        for &variable in members {
            let row_ap = sign * self.row_ap[variable];
            let (value, lower, upper) = (self.value[variable], self.lower[variable], self.upper[variable]);
            let has_room =
                (row_ap > tolerance::PIVOT) & (value < upper) | (row_ap < -tolerance::PIVOT) & (value > lower);
            self.movable[count] = variable;
            count += usize::from(has_room & (self.position[variable] == NONBASIC));
        }
        let mut limit = f64::INFINITY;
        for &variable in &self.movable[..count] {
            let (size, slack) =
                (self.row_ap[variable].abs(), (sign * self.row_ap[variable]).signum() * self.reduced[variable]);
            // A variable on the wall may only come inwards.
            if slack >= -tolerance::DUAL || !self.at_artificial_bound(variable) {
                let (slack, reciprocal) = (if slack > 0.0 { slack } else { 0.0 }, 1.0 / size);
                let reach = (slack + 0.5 * tolerance::DUAL) * reciprocal;
                self.candidates.push(Candidate { variable, size, ratio: slack * reciprocal, reach });
                limit = if reach < limit { reach } else { limit };
            }
        }
        while !self.candidates.is_empty() {
            let (mut best, mut relief, first) = (None::<Candidate>, 0.0, self.flips.len());
            let (reached, mut place) = (std::mem::replace(&mut limit, f64::INFINITY), 0);
            while let Some(&candidate) = self.candidates.get(place) {
                if candidate.ratio <= reached {
                    relief += candidate.size * (self.upper[candidate.variable] - self.lower[candidate.variable]);
                    self.flips.push(candidate.variable);
                    best = best.filter(|best| best.size >= candidate.size).or(Some(candidate));
                    self.candidates.swap_remove(place);
                } else {
                    (limit, place) = (if candidate.reach < limit { candidate.reach } else { limit }, place + 1);
                }
            }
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

    fn flip(&mut self, program: &ScaledLp) {
        let mut column = std::mem::take(&mut self.column);
        column.fill(0.0);
        for &variable in &self.flips {
            let (lower, upper, old) = (self.lower[variable], self.upper[variable], self.value[variable]);
            self.value[variable] = if old == lower { upper } else { lower };
            let step = self.value[variable] - old;
            self.entries(program, variable, |row, a| column[row] += step * a);
        }
        self.factor.solve(&mut column);
        for (&variable, step) in self.basic_index.iter().zip(&column) {
            self.value[variable] -= step;
        }
        self.column = column;
    }

    /// Pivots until no basic variable violates a bound.
    pub fn run(&mut self, program: &ScaledLp) -> Stop {
        for _ in 0..200 + 10 * (self.n + self.m) {
            if self.factor.age() > REFACTOR_AGE + if self.factor.is_dense() { self.m } else { 0 } {
                if !self.refactor(program) {
                    return Stop::Stuck;
                }
                self.recompute_basics(program);
            }
            let Some((position, bound)) = self.leaving() else {
                // Pivots leave rounding errors in the reduced costs of the basic variables, which they never read.
                self.basic_index.iter().for_each(|&variable| self.reduced[variable] = 0.0);
                return Stop::Optimal;
            };
            let leaving = self.basic_index[position];
            let excess = self.value[leaving] - bound;
            self.price_row(program, position);
            let entering = match self.entering(excess.signum(), excess.abs()) {
                Some(entering) => entering,
                None => {
                    let size: f64 = self.row_ap.iter().zip(&self.value).map(|(a, value)| (a * value).abs()).sum();
                    if excess.abs() <= tolerance::INFEASIBLE * (1.0 + size) {
                        self.weights[position] = f64::INFINITY;
                        continue;
                    }
                    self.row_ep.iter_mut().for_each(|row_ep| *row_ep *= excess.signum());
                    return Stop::Infeasible;
                }
            };
            if !self.flips.is_empty() {
                self.flip(program);
            }
            self.solve_column(program, entering.variable);
            let pivot = self.column[position];
            let agrees = (pivot - self.row_ap[entering.variable]).abs() <= 1e-5 * pivot.abs();
            if !agrees {
                return Stop::Stuck;
            }
            let dual_step = excess.signum() * entering.ratio;
            self.support.add_scaled(&mut self.reduced, -dual_step, &self.row_ap);
            let step = (self.value[leaving] - bound) / pivot;
            let reference = (self.weights[position] / (pivot * pivot)).min(f64::MAX);
            for ((&variable, weight), &a) in self.basic_index.iter().zip(&mut self.weights).zip(&self.column) {
                if a != 0.0 {
                    self.value[variable] -= step * a;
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
