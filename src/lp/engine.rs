//! The work of a solve in one precision: a start, pivots, lazy rows, the artificial box, and the check.

use super::backend;
use super::basis::Basis;
use super::certificate::{Answer, DualBound, Proof, boxed};
use super::dual::{Pivoting, Stop};
use super::lazy::LazyRows;
use super::program::ScaledLp;
use super::separator::Separator;
use super::simplex::{FIRST_RADIUS, Simplex};
use crate::linalg::Real;
use crate::tolerance;

/// Decisions that still lean on a box this wide, in units of their typical size, are taken to run away.
pub const WIDEST_BOX: f64 = 1e15;
/// The box of the columns that measure a cost may grow to this, since a cost can be a power of a decision.
const WIDEST_COST_BOX: f64 = 1e60;
/// How often the simplex may compute everything afresh in one solve, after an answer that failed its check.
const REPAIRS: usize = 4;

#[derive(Clone, Copy)]
pub enum Start<'a> {
    /// microlp solves from scratch.
    Cold,
    /// The basis of all slacks.
    Slacks,
    From(&'a Basis),
    /// Where this solver's last solve ended, with its factors. That solve must have been of the same program, or of a
    /// twin that differs only in its bounds. A long run of such solves is worth an explicit inverse.
    Continue,
    /// Where the last solve ended, of the same program at the same parameters, which has gained lazy rows since.
    Resume,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    /// The solution is optimal, and the plane is a lower bound on the value at any parameters.
    Optimal,
    /// The solution is feasible, but the duals give no bound.
    Feasible,
    /// The solution is feasible, and only the artificial box holds it back.
    Boxed,
    /// The plane is positive here, and not at any parameters for which the LP is feasible.
    Infeasible,
    Failed,
}

/// What a solve produces, in either precision.
#[derive(Default)]
pub(super) struct Output {
    pub separator: Separator,
    pub answer: Answer,
    pub plane: DualBound,
    /// If a cost that runs away has dragged decisions along, the size that marks those decisions.
    pub dragged: Option<f64>,
}

/// A simplex with the buffers of its pivots.
#[derive(Default)]
pub(super) struct Engine<T> {
    pub simplex: Simplex<T>,
    pub pivoting: Pivoting<T>,
    /// Whether the next solve is of a twin of the last program.
    pub has_new_bounds: bool,
}

impl Engine<f64> {
    /// Installs a basis with its values and duals. Returns false if that fails.
    pub fn start(
        &mut self,
        program: &ScaledLp,
        parameters: &[f64],
        start: Start<'_>,
        lazy: &mut impl LazyRows,
        separator: &mut Separator,
    ) -> bool {
        let simplex = &mut self.simplex;
        if let Start::Resume | Start::Continue = start {
            simplex.lp.slots.iter_mut().for_each(|slot| slot.round = 0);
            if let Start::Resume = start {
                return true;
            }
            if simplex.factor.become_dense() {
                if !simplex.refactor(program) {
                    return false;
                }
                simplex.factor.reset_weights(&mut simplex.weights);
            }
            simplex.move_parameters(program, parameters);
            if std::mem::take(&mut self.has_new_bounds) {
                simplex.adopt_bounds(program);
                simplex.refine_values(program);
            }
            if !simplex.factor.is_dense() {
                simplex.weights.fill(1.0);
            }
            return true;
        }
        self.pivoting.shortlist.clear();
        simplex.reset(program, parameters);
        match start {
            Start::From(basis) if !basis.install(simplex, program, lazy, separator) => return false,
            Start::Cold => backend::start(simplex, program, lazy, separator),
            _ => {}
        }
        simplex.recompute(program);
        true
    }
}

impl<T: Real> Engine<T> {
    /// Goes from the installed basis to an answer that has passed its check. `None` if it finds none.
    pub fn optimize(
        &mut self,
        program: &ScaledLp,
        lazy: &mut impl LazyRows,
        widest: f64,
        output: &mut Output,
    ) -> Option<Status> {
        let (Self { simplex, pivoting, .. }, Output { separator, answer, plane, dragged }) = (self, output);
        let (mut repairs, mut refinements, mut farthest) = (0, 0, f64::INFINITY);
        (*dragged, simplex.is_strict) = (None, false);
        for round in 1..2000 + 100 * program.slots {
            let stop = simplex.run(program, pivoting);
            if stop == Stop::Optimal && separator.admit(simplex, program, lazy, round) {
                continue;
            }
            if stop != Stop::Stuck && simplex.review_shortlist(program, stop, pivoting) {
                continue;
            }
            if stop == Stop::Infeasible && answer.proves_infeasible(program, simplex, plane) {
                return Some(Status::Infeasible);
            }
            // Feasibility may need any width. It is only for a lower cost that decisions stop at `widest`.
            let (decisions, costs) = boxed(program, simplex);
            let widest = if stop == Stop::Infeasible { WIDEST_COST_BOX } else { widest };
            if costs && dragged.is_none() {
                let before = std::mem::replace(&mut farthest, simplex.farthest_decision(program));
                *dragged =
                    (farthest > widest.max(FIRST_RADIUS * before)).then_some(farthest / FIRST_RADIUS / FIRST_RADIUS);
            }
            *dragged = dragged.filter(|_| costs);
            let widen = (
                decisions && simplex.radius < widest,
                costs && dragged.is_none() && simplex.cost_radius < WIDEST_COST_BOX,
            );
            if stop != Stop::Stuck && widen != (false, false) {
                simplex.radius *= if widen.0 { FIRST_RADIUS } else { 1.0 };
                simplex.cost_radius *= if widen.1 { FIRST_RADIUS * FIRST_RADIUS } else { 1.0 };
                simplex.recompute(program);
                continue;
            }
            if stop == Stop::Optimal {
                let needs_proof = program.needs_proof || decisions || costs;
                let mut check = |simplex: &Simplex<T>, noise: f64| {
                    answer.read_values(simplex, noise);
                    answer.is_feasible(program, &simplex.lp).then(|| {
                        if !needs_proof {
                            return Proof::Tight;
                        }
                        answer.read_duals(&simplex.lp, &simplex.reduced[simplex.lp.n..], noise);
                        answer.dual_bound(program, &simplex.lp, plane)
                    })
                };
                // Pivots leave errors that a large LP nearly always shows, so there refinement comes first.
                let mut proof = if simplex.factor.is_small() || T::PRECISE { check(simplex, 0.0) } else { None };
                if proof != Some(Proof::Tight) && !T::PRECISE {
                    simplex.noise = 0.0;
                    let moved = simplex.refine_values(program) > tolerance::CLEAR_VIOLATION;
                    if refinements < REPAIRS && (moved || simplex.leaving().is_some()) {
                        refinements += 1;
                        continue;
                    }
                    if needs_proof {
                        simplex.refine_duals(program);
                    }
                    proof = check(simplex, tolerance::NOISE);
                }
                if T::PRECISE && proof.is_none() {
                    proof = check(simplex, tolerance::PRECISE_NOISE);
                }
                // A violation that was too small for a pivot may still be too large for the check.
                let has_failed = if T::PRECISE { proof != Some(Proof::Tight) } else { proof.is_none() };
                if has_failed && !std::mem::replace(&mut simplex.is_strict, true) && simplex.leaving().is_some() {
                    continue;
                }
                // The proof shows that the box gains nothing. An answer out there would have terms so large that their
                // rounding hides what its rows miss.
                if proof == Some(Proof::Tight) && decisions {
                    simplex.leave_the_box(program);
                    continue;
                }
                let is_last = T::PRECISE && repairs + 1 >= REPAIRS;
                match proof {
                    Some(_) if !needs_proof => return Some(Status::Feasible),
                    Some(Proof::Tight) => return Some(Status::Optimal),
                    // In `f64`, noise in the duals may be all that pushes a decision to the wall.
                    Some(_) if (decisions && T::PRECISE && repairs > 0) || (costs && !decisions) => {
                        return Some(Status::Boxed);
                    }
                    Some(Proof::Loose) if T::PRECISE && repairs > 0 => return Some(Status::Optimal),
                    Some(Proof::Nothing) if is_last => return Some(Status::Feasible),
                    _ => {}
                }
            }
            repairs += 1;
            if !T::PRECISE || repairs >= REPAIRS || !simplex.refactor(program) {
                break;
            }
            simplex.forget_shifts();
            simplex.recompute(program);
        }
        None
    }
}
