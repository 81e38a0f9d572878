//! The state that follows a decision, freed of the rounding that would make it infeasible.
//!
//! A decision often takes the next state exactly to the edge of what is feasible. Computing that state rounds it, to
//! either side. The next LP judges rows by their own terms, and knows nothing of the larger ones that the state came
//! from. So a state that misses a known edge by no more than the rounding of those terms is put on the edge here.

use super::policy::OuterPolicy;
use crate::approximation::{FeasibilityCut, PendingCuts, TrialPoint};
use crate::graph::{Branch, StateLimit, Transition};
use crate::linalg::largest;
use crate::tolerance;

/// A state is moved onto at most this many edges of the feasible states, one after the other.
pub const MOST_EDGES: usize = 8;

/// Moves a state so that `constant + terms · state` is not positive, if no coordinate then moves by more than its
/// `play`. Returns whether the state satisfies that afterwards.
pub fn project(
    terms: impl Iterator<Item = (usize, f64)> + Clone,
    constant: f64,
    state: &mut [f64],
    play: &[f64],
) -> bool {
    let (violation, room) =
        terms.clone().fold((constant, 0.0), |(sum, room), (k, a)| (sum + a * state[k], room + a.abs() * play[k]));
    if violation > 0.0 && violation <= room {
        let mut movable = terms.filter(|term| term.1 != 0.0);
        match (movable.clone().count(), movable.clone().next()) {
            (1, Some((k, _))) if constant.abs() <= tolerance::CLEAR_VIOLATION * violation => state[k] = 0.0,
            (1, Some((k, a))) => state[k] = -constant / a + 0.0,
            _ => movable.by_ref().for_each(|(k, a)| {
                // An edge at zero is known only up to rounding, and must be reached and not just approached.
                let moved = state[k] - (play[k] * violation / room).copysign(a);
                state[k] = if moved.abs() <= tolerance::CLEAR_VIOLATION * state[k].abs() { 0.0 } else { moved };
            }),
        }
    }
    violation <= room
}

pub fn project_on_limit(limit: &StateLimit, state: &mut [f64], play: &[f64]) -> bool {
    project(limit.body.terms.iter().copied(), limit.body.constant, state, play)
}

pub fn project_on_cut(cut: &FeasibilityCut, state: &mut [f64], play: &[f64]) -> bool {
    project(cut.slope.iter().copied().enumerate(), cut.intercept, state, play)
}

/// The most that a cut's left side gets from the offset of any outcome of a branch.
pub(super) fn worst_shift(cut: &FeasibilityCut, branch: &Branch) -> f64 {
    largest(branch.outcomes.clone().map(|outcome| cut.violation(branch.offset(outcome))))
}

/// By how much the worst outcome of a branch violates a cut, and the size of the terms.
pub(super) fn violation_on_branch(cut: &FeasibilityCut, branch: &Branch, post_decision: &[f64]) -> (f64, f64) {
    let shift = worst_shift(cut, branch);
    let terms = cut.slope.iter().enumerate().map(|(state, a)| a * branch.map.dot(state, post_decision));
    terms.fold((shift, shift.abs()), |(sum, size), term| (sum + term, size + term.abs()))
}

impl OuterPolicy {
    /// The node and the state that an outcome leads to.
    pub fn successor(&self, transition: &Transition, outcome: usize, post_decision: &[f64]) -> Option<TrialPoint> {
        self.successor_with(&PendingCuts::default(), transition, outcome, post_decision)
    }

    /// The most by which any outcome of a post-decision state violates a feasibility cut.
    pub(super) fn worst_violation(&self, pending: &PendingCuts, transition: usize, post_decision: &[f64]) -> f64 {
        let mut worst = f64::NEG_INFINITY;
        for branch in &self.graph().transitions[transition].branches {
            for cut in branch.node.iter().flat_map(|&next| self.feasibility_cuts_at(next, pending)) {
                worst = worst.max(violation_on_branch(cut, branch, post_decision).0);
            }
        }
        worst
    }

    /// [`Self::successor`] for a pass that has feasibility cuts of its own.
    pub fn successor_with(
        &self,
        pending: &PendingCuts,
        transition: &Transition,
        outcome: usize,
        post_decision: &[f64],
    ) -> Option<TrialPoint> {
        let (node, mut state) = transition.successor(outcome, post_decision)?;
        let wholes = state.iter_mut().zip(&self.graph().nodes[node].reach).filter(|each| each.1.is_whole);
        wholes.for_each(|(value, _)| *value = value.round() + 0.0);
        let (limits, mut cuts) =
            (self.graph().nodes[node].own_limits(), self.feasibility_cuts_at(node, pending).peekable());
        if cuts.peek().is_some() || limits.iter().any(|limit| limit.body.value(&state) > 0.0) {
            let sizes = transition.branch(outcome).sums(outcome, post_decision);
            let play: Vec<f64> = sizes.map(|(_, size)| tolerance::STATE * size).collect();
            cuts.for_each(|cut| _ = project_on_cut(cut, &mut state, &play));
            limits.iter().for_each(|limit| _ = project_on_limit(limit, &mut state, &play));
        }
        Some((node, state))
    }
}
