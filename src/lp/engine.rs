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
    /// The stop signal was raised, so there is no answer.
    Stopped,
}

impl Status {
    pub fn has_solution(self) -> bool {
        matches!(self, Self::Optimal | Self::Feasible | Self::Boxed)
    }
}

/// What a solve produces, in either precision.
#[derive(Default)]
pub(super) struct Output {
    pub separator: Separator,
    pub answer: Answer,
    pub plane: DualBound,
    /// If a cost that runs away has dragged decisions along, the size that marks those decisions.
    pub dragged: Option<f64>,
    pub refinements: u64,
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
            Start::Cold => backend::start(simplex, program, lazy, separator, &self.pivoting.signal),
            _ => {}
        }
        simplex.recompute(program);
        true
    }
}

/// What a solve does after its pivots have stopped.
enum Next {
    /// More pivots, since rows, bounds or values have changed.
    Pivot,
    /// Everything is computed afresh, or handed to the next precision.
    Repair,
    Done(Status),
}

/// What one call of [`Engine::optimize`] has tried so far.
struct Tries {
    repairs: usize,
    refinements: usize,
    /// The largest decision when a cost last leant on its box.
    farthest: f64,
}

/// Whether decisions, and whether columns that measure a cost, lean on the artificial box.
#[derive(Clone, Copy)]
struct AtWall {
    decisions: bool,
    costs: bool,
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
        let mut tries = Tries { repairs: 0, refinements: 0, farthest: f64::INFINITY };
        (output.dragged, self.simplex.is_strict) = (None, false);
        for round in 1..2000 + 100 * program.slots {
            let stop = self.simplex.run(program, &mut self.pivoting);
            let next = match stop {
                Stop::Signalled => Next::Done(Status::Stopped),
                Stop::Optimal if output.separator.admit(&mut self.simplex, program, lazy, round) => Next::Pivot,
                _ => self.judge(program, stop, widest, &mut tries, output),
            };
            match next {
                Next::Pivot => {}
                Next::Done(status) => return Some(status),
                Next::Repair => self.repair(program, &mut tries)?,
            }
        }
        None
    }

    /// The next step, once no lazy row is violated.
    fn judge(&mut self, program: &ScaledLp, stop: Stop, widest: f64, tries: &mut Tries, output: &mut Output) -> Next {
        if stop != Stop::Stuck && self.simplex.review_shortlist(program, stop, &mut self.pivoting) {
            return Next::Pivot;
        }
        if stop == Stop::Infeasible && output.answer.proves_infeasible(program, &self.simplex, &mut output.plane) {
            return Next::Done(Status::Infeasible);
        }
        // A wider box would only add to the rounding that has stopped these pivots.
        if stop == Stop::Infeasible && !T::PRECISE && !self.simplex.box_is_in_pivot_row() {
            return Next::Repair;
        }
        // Feasibility may need any width. It is only for a lower cost that decisions stop at `widest`.
        let widest = if stop == Stop::Infeasible { WIDEST_COST_BOX } else { widest };
        let (decisions, costs) = boxed(program, &self.simplex);
        let wall = AtWall { decisions, costs };
        self.note_dragging(program, wall, widest, tries, output);
        if stop != Stop::Stuck && self.widen_box(program, wall, widest, output) {
            return Next::Pivot;
        }
        if stop == Stop::Optimal { self.certify(program, wall, tries, output) } else { Next::Repair }
    }

    /// Finds out whether a cost that runs away drags decisions along, which a wider box would only make worse.
    fn note_dragging(&self, program: &ScaledLp, wall: AtWall, widest: f64, tries: &mut Tries, output: &mut Output) {
        if !wall.costs {
            output.dragged = None;
        } else if output.dragged.is_none() {
            let farthest = self.simplex.farthest_decision(program);
            if farthest > widest.max(FIRST_RADIUS * tries.farthest) {
                output.dragged = Some(farthest / FIRST_RADIUS / FIRST_RADIUS);
            }
            tries.farthest = farthest;
        }
    }

    /// Moves out the walls that hold the solution back. Returns whether any could move.
    fn widen_box(&mut self, program: &ScaledLp, wall: AtWall, widest: f64, output: &Output) -> bool {
        let simplex = &mut self.simplex;
        let for_decisions = wall.decisions && simplex.radius < widest;
        let for_costs = wall.costs && output.dragged.is_none() && simplex.cost_radius < WIDEST_COST_BOX;
        if for_decisions {
            simplex.radius *= FIRST_RADIUS;
        }
        if for_costs {
            simplex.cost_radius *= FIRST_RADIUS * FIRST_RADIUS;
        }
        if for_decisions || for_costs {
            simplex.recompute(program);
        }
        for_decisions || for_costs
    }

    /// What the present values and duals prove, with numbers below `noise` taken for zero. `None` if they are infeasible.
    fn check(&self, program: &ScaledLp, needs_proof: bool, noise: f64, output: &mut Output) -> Option<Proof> {
        let (simplex, answer) = (&self.simplex, &mut output.answer);
        answer.read_values(simplex, noise);
        if !answer.is_feasible(program, &simplex.lp) {
            return None;
        }
        if !needs_proof {
            return Some(Proof::Tight);
        }
        answer.read_duals(&simplex.lp, &simplex.reduced[simplex.lp.n..], noise);
        Some(answer.dual_bound(program, &simplex.lp, &mut output.plane))
    }

    /// Checks a basis that the pivots take for optimal, and decides what counts as an answer.
    fn certify(&mut self, program: &ScaledLp, wall: AtWall, tries: &mut Tries, output: &mut Output) -> Next {
        let needs_proof = program.needs_proof || wall.decisions || wall.costs;
        // Pivots leave errors that a large LP nearly always shows, so there refinement comes first.
        let checks_first = self.simplex.factor.is_small() || T::PRECISE;
        let mut proof = if checks_first { self.check(program, needs_proof, 0.0, output) } else { None };
        if proof != Some(Proof::Tight) && !T::PRECISE {
            output.refinements += 1;
            self.simplex.noise = 0.0;
            let moved = self.simplex.refine_values(program) > tolerance::CLEAR_VIOLATION;
            if tries.refinements < REPAIRS && (moved || self.simplex.leaving().is_some()) {
                tries.refinements += 1;
                return Next::Pivot;
            }
            if needs_proof {
                self.simplex.refine_duals(program);
            }
            proof = self.check(program, needs_proof, tolerance::NOISE, output);
        }
        if T::PRECISE && proof.is_none() {
            proof = self.check(program, needs_proof, tolerance::PRECISE_NOISE, output);
        }
        // A violation that was too small for a pivot may still be too large for the check.
        let has_failed = if T::PRECISE { proof != Some(Proof::Tight) } else { proof.is_none() };
        if has_failed && !self.simplex.is_strict {
            self.simplex.is_strict = true;
            if self.simplex.leaving().is_some() {
                return Next::Pivot;
            }
        }
        // In `f64`, noise in the duals may be all that pushes a decision to the wall, or loosens a proof.
        let is_sure = T::PRECISE && tries.repairs > 0;
        match proof {
            // The proof shows that the box gains nothing. An answer out there would have terms so large that their
            // rounding hides what its rows miss.
            Some(Proof::Tight) if wall.decisions => {
                self.simplex.leave_the_box(program);
                Next::Pivot
            }
            Some(_) if !needs_proof => Next::Done(Status::Feasible),
            Some(Proof::Tight) => Next::Done(Status::Optimal),
            Some(_) if (wall.decisions && is_sure) || (wall.costs && !wall.decisions) => Next::Done(Status::Boxed),
            Some(Proof::Loose) if is_sure => Next::Done(Status::Optimal),
            Some(Proof::Nothing) if T::PRECISE && tries.repairs + 1 >= REPAIRS => Next::Done(Status::Feasible),
            _ => Next::Repair,
        }
    }

    /// Computes everything afresh. `None` if this precision has no more tries.
    fn repair(&mut self, program: &ScaledLp, tries: &mut Tries) -> Option<()> {
        tries.repairs += 1;
        if !T::PRECISE || tries.repairs >= REPAIRS || !self.simplex.refactor(program) {
            return None;
        }
        self.simplex.forget_shifts();
        self.simplex.recompute(program);
        Some(())
    }
}
