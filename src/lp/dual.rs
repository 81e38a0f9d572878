//! The pivots of the dual simplex method: steepest-edge or Devex pricing, and the bound-flipping ratio test with Harris's
//! tolerance. Koberstein's thesis, "The dual simplex method" (2005), describes them all.

use super::points::Shortlist;
use super::program::ScaledLp;
use super::simplex::{NONBASIC, Simplex};
use crate::control::StopSignal;
use crate::linalg::{RatioTest, Real, add_scaled, largest};
use crate::tolerance;

/// Devex weights are capped here, so that no row is ignored for good.
const HEAVIEST: f64 = 1e12;
/// An updated steepest-edge weight is held above this share of its old value, since cancellation may have spoilt it.
const LIGHTEST: f64 = 1e-4;
/// A pivot computed by row and by column must agree to this share. Otherwise it is mostly rounding error.
const AGREEMENT: f64 = 1e-5;
/// A pivot that would multiply the duals by this much is not worth taking for a violation of the size of rounding.
const STEEP: f64 = 16.0;
/// At a degenerate vertex, the precise simplex may pass a violation of the size of rounding from row to row without
/// end. After one such step for each row and this many more, the check decides whether what is left matters.
const TINY_STEPS: usize = 16;
/// The simplex looks at its stop signal after this many steps. Most warm solves end sooner, and never read the clock.
const STEPS_PER_SIGNAL: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stop {
    Optimal,
    /// `row_ep` holds multipliers of the rows that may prove it.
    Infeasible,
    Stuck,
    /// The time ran out, or the run was interrupted.
    Signalled,
}

#[derive(Clone, Copy)]
struct Candidate<T> {
    variable: usize,
    size: f64,
    ratio: T,
    /// The ratio with Harris's tolerance.
    reach: T,
}

/// The buffers of the ratio test.
#[derive(Default)]
pub(super) struct Pivoting<T> {
    ratios: Vec<f64>,
    movable: Vec<usize>,
    candidates: Vec<Candidate<T>>,
    flips: Vec<usize>,
    duals: Vec<f64>,
    direction: Vec<f64>,
    pub shortlist: Shortlist,
    pub signal: StopSignal,
    pub pivots: u64,
}

impl<T: Real> Simplex<T> {
    /// Pivots until no basic variable violates a bound.
    pub fn run(&mut self, program: &ScaledLp, work: &mut Pivoting<T>) -> Stop {
        let mut tiny_steps = 0;
        for step in 1..=200 + 10 * self.value.len() + 100 * program.hull_rows {
            if step % STEPS_PER_SIGNAL == 0 && work.signal.is_raised() {
                return Stop::Signalled;
            }
            if self.factor.is_stale() && !self.refresh(program) {
                return Stop::Stuck;
            }
            let Some((position, bound)) = self.leaving() else { return Stop::Optimal };
            let excess = (self.value[self.basic_index[position]] - T::of(bound)).get();
            self.price_row(program, position);
            self.price_points(program, excess.signum(), work);
            if T::PRECISE {
                self.drop_rounding(program);
            }
            let entering = self.ratio_test(excess.signum(), excess.abs(), work);
            if T::PRECISE {
                let is_absorbed = self.absorb_rounding(program, position, bound, entering.map(|each| each.ratio.get()));
                tiny_steps += usize::from(is_absorbed || (entering.is_some() && excess.abs() < tolerance::NOISE));
                if tiny_steps > TINY_STEPS + self.lp.m {
                    return Stop::Optimal;
                }
                if is_absorbed {
                    continue;
                }
            }
            let Some(entering) = entering else {
                self.row_ep.iter_mut().for_each(|row_ep| *row_ep = *row_ep * excess.signum());
                return Stop::Infeasible;
            };
            self.solve_column(program, entering.variable);
            let pivot = self.column[position].get();
            if (pivot - self.row_ap[entering.variable].get()).abs() < AGREEMENT * pivot.abs() {
                work.pivots += 1;
                self.flip(program, excess.signum(), &work.flips);
                self.pivot(position, bound, entering.variable, entering.ratio * excess.signum());
            } else if self.factor.is_fresh() || !self.refresh(program) {
                return Stop::Stuck;
            }
        }
        Stop::Stuck
    }

    fn refresh(&mut self, program: &ScaledLp) -> bool {
        self.refactor(program) && {
            self.refine_values(program);
            if self.factor.is_dense() {
                self.factor.reset_weights(&mut self.weights);
            }
            true
        }
    }

    /// The position of the most violated basic variable, and the bound that it violates.
    pub fn leaving(&self) -> Option<(usize, f64)> {
        let (mut best, mut best_score) = (None, 0.0);
        let allowed = if self.is_strict { tolerance::ALLOWANCE } else { tolerance::PRIMAL };
        let precise_noise = if self.is_strict { 0.0 } else { tolerance::PRECISE_NOISE };
        let (lower, upper) = (&self.lp.lower[..self.value.len()], &self.lp.upper[..self.value.len()]);
        for (position, (&variable, weight)) in self.basic_index.iter().zip(&self.weights).enumerate() {
            let (value, lower, upper) = (self.value[variable], lower[variable], upper[variable]);
            let below = if lower.is_finite() || !T::PRECISE { (T::of(lower) - value).get() } else { 0.0 };
            let above = if upper.is_finite() || !T::PRECISE { (value - T::of(upper)).get() } else { 0.0 };
            let violation = if below > above { below } else { above };
            if violation * violation.abs() > best_score * weight || (T::PRECISE && violation > 0.0 && best.is_none()) {
                let bound = if below > above { lower } else { upper };
                if violation > if T::PRECISE { precise_noise } else { allowed * (1.0 + bound.abs()) + self.noise } {
                    (best, best_score) = (Some((position, bound)), violation * violation / weight);
                }
            }
        }
        best
    }

    /// Sets `row_ep` to a row of the inverse, and `row_ap` to that row times the nonbasic columns.
    fn price_row(&mut self, program: &ScaledLp, position: usize) {
        self.factor.row(position, &mut self.row_ep);
        if !T::PRECISE && !self.factor.is_small() {
            self.row_ep.iter_mut().for_each(|a| *a = if a.get().abs() < tolerance::NOISE { T::ZERO } else { *a });
        }
        self.price(program);
        self.basic_index.iter().for_each(|&variable| self.row_ap[variable] = T::ZERO);
    }

    /// The duals of the hull's rows, in original units.
    pub fn hull_duals(&self, program: &ScaledLp, out: &mut Vec<f64>) {
        let rows = program.first_hull_row()..program.row_count();
        out.clear();
        out.extend(rows.map(|row| self.reduced[self.lp.n + row].get() * program.cost_scale / program.row_scale[row]));
    }

    /// Looks over all points after pivots on the shortlist. Returns true if the simplex must go on, now with all points.
    pub fn review_shortlist(&mut self, program: &ScaledLp, stop: Stop, work: &mut Pivoting<T>) -> bool {
        let Some(points) = program.points.as_ref().filter(|points| work.shortlist.pays(points)) else { return false };
        self.hull_duals(program, &mut work.duals);
        let Some(shortfall) = work.shortlist.review(points, &work.duals, stop == Stop::Optimal) else { return false };
        // Lowering the dual of the weights' sum makes all reduced costs positive again. The basic points keep theirs
        // at zero by a false cost, so they get an upper bound of zero, and may come back only at their true cost.
        let (row, shortfall) = (program.row_count() - 1, shortfall / program.cost_scale);
        if self.position[self.lp.n + row] == NONBASIC {
            self.reduced[self.lp.n + row] -= T::of(shortfall * program.row_scale[row]);
            self.lp.points.iter_mut().for_each(|point| point.1 -= shortfall);
            self.lp.upper[program.first_point..self.lp.n].fill(0.0);
        }
        true
    }

    /// Of all lazy columns, only the one with the least ratio can enter. This puts it in a free slot, and prices it.
    fn price_points(&mut self, program: &ScaledLp, sign: f64, work: &mut Pivoting<T>) {
        let Some(points) = &program.points else { return };
        let (rows, n) = (program.first_hull_row()..program.row_count(), self.lp.n);
        let (row_ep, duals, scales) =
            (&self.row_ep[rows.clone()], &self.reduced[n..][rows.clone()], &program.row_scale[rows]);
        let size = largest(row_ep.iter().map(|a| a.get().abs()));
        if size <= Self::PIVOT {
            return;
        }
        self.hull_duals(program, &mut work.duals);
        work.direction.clear();
        work.direction.extend(row_ep.iter().zip(scales).map(|(a, scale)| sign * a.get() / (size * scale)));
        let free = (program.first_point..n).find(|&column| self.position[column] == NONBASIC);
        let (Some(point), Some(column)) = (work.shortlist.least_ratio(points, &work.duals, &work.direction), free)
        else {
            return;
        };
        let slot = column - program.first_point;
        let entries = &mut self.lp.hull[slot * scales.len()..][..scales.len()];
        let cost = points.column(point, entries) / program.cost_scale;
        entries.iter_mut().zip(scales).for_each(|(entry, scale)| *entry /= scale);
        let times = |y: &[T]| y.iter().zip(&*entries).fold(T::ZERO, |sum, (&y, &a)| sum + y * a);
        (self.row_ap[column], self.reduced[column]) = (times(row_ep), T::of(cost) - times(duals));
        (self.lp.points[slot], self.lp.upper[column]) = ((point, cost), f64::INFINITY);
    }

    /// Sets entries of the pivot row to zero that are only the rounding of the data. A pivot on one would make the
    /// basis singular.
    fn drop_rounding(&mut self, program: &ScaledLp) {
        // Buying and selling the same amount is meant to change nothing, however large that amount is.
        for &column in program.open.iter().take_while(|&&variable| variable < program.first_point) {
            let mut terms = 0.0;
            self.lp.entries(program, column, |row, a| terms += (a * self.row_ep[row].get()).abs());
            if self.row_ap[column].get().abs() < tolerance::SHIFT * terms && !program.measures_cost(column) {
                self.row_ap[column] = T::ZERO;
            }
        }
        // Points are often meant to lie in a plane, as when the states share a fixed total.
        if program.hull_rows > 0 {
            let noise = tolerance::NOISE * largest(self.row_ep.iter().map(|a| a.get().abs()));
            self.row_ap.iter_mut().filter(|a| a.get().abs() < noise).for_each(|a| *a = T::ZERO);
        }
    }

    /// Entries of the pivot row up to this size are taken for noise.
    const PIVOT: f64 = if T::PRECISE { 0.0 } else { tolerance::PIVOT };

    /// Fills `movable` with the variables that the ratio test may reach.
    fn find_movable(&self, sign: f64, violation: f64, Pivoting { ratios, movable, .. }: &mut Pivoting<T>) {
        let (lower, upper) = (&self.lp.lower[..], &self.lp.upper[..]);
        if T::PRECISE {
            movable.clear();
            return movable.extend((0..self.value.len()).filter(|&variable| {
                let (entry, value) = (sign * self.row_ap[variable].get(), self.value[variable].get());
                (entry > 0.0 && value < upper[variable]) || (entry < 0.0 && value > lower[variable])
            }));
        }
        let [row, reduced, value] = [&self.row_ap, &self.reduced, &self.value].map(|each| T::plain(each));
        let tolerances = (Self::PIVOT, Self::DUAL);
        RatioTest { row, sign, violation, reduced, value, lower, upper, tolerances }.reachable(ratios, movable);
    }

    /// `sign` is +1 if the leaving variable must fall. Fills `flips`, and returns the entering variable unless no move
    /// can lessen the violation.
    fn ratio_test(&self, sign: f64, mut violation: f64, work: &mut Pivoting<T>) -> Option<Candidate<T>> {
        self.find_movable(sign, violation, work);
        let Pivoting { movable, candidates, flips, .. } = work;
        candidates.clear();
        flips.clear();
        let mut limit = T::of(f64::INFINITY);
        for &variable in &*movable {
            let side = self.row_ap[variable].get().signum();
            let (size, slack) = (self.row_ap[variable] * side, self.reduced[variable] * (sign * side));
            // A variable on the wall may only come inwards.
            if slack.get() >= -Self::DUAL || !self.at_artificial_bound(variable) {
                let (slack, reciprocal) = (if slack > T::ZERO { slack } else { T::ZERO }, T::of(1.0) / size);
                let reach = (slack + T::of(0.5 * Self::DUAL)) * reciprocal;
                let ratio = if T::PRECISE { reach } else { slack * reciprocal };
                candidates.push(Candidate { variable, size: size.get(), ratio, reach });
                limit = if reach < limit { reach } else { limit };
            }
        }
        loop {
            let (mut best, mut relief, first) = (None::<Candidate<T>>, 0.0, flips.len());
            let (reached, mut place) = (std::mem::replace(&mut limit, T::of(f64::INFINITY)), 0);
            while let Some(&candidate) = candidates.get(place) {
                if candidate.ratio <= reached {
                    let room = self.flipped(sign, candidate.variable) - self.value[candidate.variable].get();
                    relief += candidate.size * room.abs();
                    flips.push(candidate.variable);
                    best = best.filter(|best| best.size >= candidate.size).or(Some(candidate));
                    candidates.swap_remove(place);
                } else {
                    (limit, place) = (if candidate.reach < limit { candidate.reach } else { limit }, place + 1);
                }
            }
            if best.is_none() || candidates.is_empty() || relief >= violation * (1.0 - tolerance::PRIMAL) {
                flips.truncate(first);
                return best;
            }
            violation -= relief;
        }
    }

    /// The bound towards which a nonbasic variable must move to lessen the violation.
    #[inline]
    fn flipped(&self, sign: f64, variable: usize) -> f64 {
        if sign * self.row_ap[variable].get() > 0.0 { self.lp.upper[variable] } else { self.lp.lower[variable] }
    }

    /// Moves variables to their other bound. It uses `row_ep` as a buffer.
    fn flip(&mut self, program: &ScaledLp, sign: f64, flips: &[usize]) {
        if flips.is_empty() {
            return;
        }
        self.row_ep.fill(T::ZERO);
        for &variable in flips {
            let new = T::of(self.flipped(sign, variable));
            let step = new - std::mem::replace(&mut self.value[variable], new);
            self.lp.entries(program, variable, |row, a| self.row_ep[row] += step * a);
        }
        self.factor.solve(&mut self.row_ep);
        self.basic_index.iter().zip(&self.row_ep).for_each(|(&variable, &step)| self.value[variable] -= step);
    }

    /// Sends the variable at a position to its bound, and brings in the one whose solved column is in `column`.
    fn pivot(&mut self, position: usize, bound: f64, entering: usize, dual_step: T) {
        let (leaving, pivot) = (self.basic_index[position], self.column[position]);
        if !dual_step.is_zero() {
            add_scaled(&mut self.reduced, -dual_step, &self.row_ap);
        }
        let step = (self.value[leaving] - T::of(bound)) / pivot;
        for (&variable, &a) in self.basic_index.iter().zip(&self.column) {
            self.value[variable] -= step * a;
        }
        self.value[entering] += step;
        (self.value[leaving], self.reduced[leaving]) = (T::of(bound), -dual_step);
        self.reduced[entering] = T::ZERO;
        self.make_basic(position, entering);

        let (reciprocal, column) = (1.0 / pivot.get(), self.column.iter().map(|a| a.get()));
        if let Some(products) = self.factor.replace_column(position, &self.column) {
            let own = products[position];
            for ((weight, a), product) in self.weights.iter_mut().zip(column).zip(products) {
                let (share, least) = (a * reciprocal, LIGHTEST * *weight);
                let new = *weight + share * (share * own - 2.0 * product);
                *weight = if new > least { new } else { least };
            }
            self.weights[position] = own * reciprocal * reciprocal;
        } else {
            let reference = (self.weights[position] * reciprocal * reciprocal).min(f64::MAX);
            for (weight, a) in self.weights.iter_mut().zip(column) {
                let new = a * a * reference;
                let new = if new < HEAVIEST { new } else { HEAVIEST };
                *weight = if new > *weight { new } else { *weight };
            }
            self.weights[position] = reference.clamp(1.0, HEAVIEST);
        }
    }

    /// The data of an LP has been rounded, so one that is meant to be just feasible may be just infeasible, or
    /// feasible only at a steep penalty. If changing each row by the size of rounding ends the violation at a position,
    /// this does so and returns true. `step` is the dual step that would be taken otherwise.
    fn absorb_rounding(&mut self, program: &ScaledLp, position: usize, bound: f64, step: Option<f64>) -> bool {
        let top = |values: &[T]| largest(values.iter().map(|value| value.get().abs()));
        let is_gentle = |step: f64| step * top(&self.row_ep) <= STEEP * top(&self.reduced[self.lp.n..]);
        if self.is_literal || step.is_some_and(is_gentle) {
            return false;
        }
        let (leaving, mut size) = (self.basic_index[position], T::ZERO);
        let excess = self.value[leaving] - T::of(bound);
        self.lp.activities(program, &self.value, |row, _, terms| {
            self.column[row] =
                T::of(if self.row_ep[row].is_zero() { 0.0 } else { terms.copysign(self.row_ep[row].get()) });
            size += self.row_ep[row] * self.column[row];
        });
        if excess.get().abs() > tolerance::SHIFT * size.get() {
            return false;
        }
        for (shift, change) in self.row_shifts.iter_mut().zip(&mut self.column) {
            *change = *change * (excess / size);
            *shift += *change;
        }
        self.factor.solve(&mut self.column);
        self.basic_index.iter().zip(&self.column).for_each(|(&variable, &step)| self.value[variable] -= step);
        self.value[leaving] = T::of(bound);
        true
    }
}
