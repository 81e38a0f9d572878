//! The forward pass, lines 4 to 8 of the paper's Algorithm 1: decide, draw an outcome, and move on.

use super::cutter::{Cutter, Decided};
use super::regularisation::{self, Regularised};
use super::sampling;
use super::trial_points::{self, TrialPointRule};
use super::visit::Visit;
use crate::graph::ROOT;
use crate::limits;
use crate::subproblem::SubproblemSolver;

/// The states that one path has visited, in order.
pub type Trajectory = Vec<Visit>;

/// A state that a path has come to.
struct Arrival {
    node: usize,
    state: Vec<f64>,
    /// The highest pooled cut there.
    cut: usize,
}

/// A path on its way forward.
struct Path {
    trajectory: Trajectory,
    next: Option<Arrival>,
    /// On a cycle, the path ends when the discounts have brought this below 1.
    life: f64,
}

/// Follows one path for each cutter. They all move a step at a time, so a node's cuts are read while they are in the cache.
pub fn run(cutters: &mut [Cutter], solver: &mut SubproblemSolver) -> Vec<Trajectory> {
    let mut paths: Vec<Path> = cutters.iter_mut().map(Path::new).collect();
    while paths.iter().any(|path| path.next.is_some()) {
        for (path, cutter) in paths.iter_mut().zip(&mut *cutters) {
            path.advance(cutter, solver);
        }
    }
    paths.into_iter().map(|path| path.trajectory).collect()
}

impl Path {
    fn new(cutter: &mut Cutter) -> Self {
        let policy = cutter.nodes.policy;
        let is_cyclic = policy.graph().cyclic;
        let life =
            if is_cyclic { policy.tuning().training.cycle_life / cutter.stream.uniform() } else { f64::INFINITY };
        Self { trajectory: Vec::new(), next: Some(Arrival { node: ROOT, state: Vec::new(), cut: 0 }), life }
    }

    fn advance(&mut self, cutter: &mut Cutter, solver: &mut SubproblemSolver) {
        let Some(Arrival { node, state, cut }) = self.next.take() else { return };
        let rule = rule_at(cutter, node);
        let Some(mut visit) = Visit::by(rule, cutter, node, state, cut, solver) else { return };
        if let Some(decided) = &mut visit.decided {
            let (policy, outcome) = (cutter.nodes.policy, draw(cutter, decided));
            let transition = &policy.graph().transitions[decided.transition];
            self.life *= transition.discount;
            let is_alive = self.life >= 1.0 && (self.life.is_infinite() || self.trajectory.len() < limits::CYCLE_DEPTH);
            let next = policy.successor_with(&cutter.nodes.pending, transition, outcome, &decided.point);
            if let Some((next, state)) = next.filter(|next| is_alive && !policy.graph().nodes[next.0].is_closed_form())
            {
                self.next = Some(Arrival { node: next, state, cut: decided.outcomes.next[outcome].index });
                visit.outcome = Some(outcome);
                cutter.nodes.path.push((node, outcome));
            }
        }
        self.trajectory.push(visit);
    }
}

fn rule_at(cutter: &Cutter, node: usize) -> &'static dyn TrialPointRule {
    if regularisation::applies(cutter, node) { &Regularised } else { trial_points::at_decision(cutter) }
}

fn draw(cutter: &mut Cutter, decided: &mut Decided) -> usize {
    let (policy, outcomes) = (cutter.nodes.policy, &mut decided.outcomes);
    let transition = &policy.graph().transitions[decided.transition];
    if outcomes.adjust_probabilities(policy, transition).is_some() {
        return sampling::for_pass(cutter, transition).draw(cutter, transition, outcomes);
    }
    // A successor with no cut yet holds up every cut before it, so it comes first.
    let unknown: Vec<f64> = outcomes.totals.iter().map(|total| if total.is_finite() { 0.0 } else { 1.0 }).collect();
    cutter.stream.resample(&unknown, 1).first().copied().unwrap_or(0)
}
