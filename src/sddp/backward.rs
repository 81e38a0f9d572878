//! The backward pass, lines 9 to 15 of the paper's Algorithm 1: cut W and then V at each trial point, from the last back.

use super::cutter::{Cutter, Decided};
use super::forward::Trajectory;
use super::node_solver::Warm;
use super::twins::{self, Successor};
use super::visit::Visit;
use crate::subproblem::SubproblemSolver;

/// Cuts along each trajectory, a step at a time. Returns for each the present value of what its cuts were lowered by.
pub fn run(cutters: &mut [Cutter], mut trajectories: Vec<Trajectory>, solver: &mut SubproblemSolver) -> Vec<f64> {
    let mut allowances = vec![0.0; cutters.len()];
    cutters.iter_mut().zip(&trajectories).for_each(|(cutter, visits)| cutter.nodes.pending.reserve(visits.len()));
    while trajectories.iter().any(|visits| !visits.is_empty()) {
        for ((cutter, visits), allowance) in cutters.iter_mut().zip(&mut trajectories).zip(&mut allowances) {
            let Some(visit) = visits.pop().filter(|_| cutter.nodes.goes_on()) else { continue };
            cutter.nodes.path.truncate(visits.len());
            if let Some(decided) = &visit.decided {
                twins::cut_successors(cutter, decided, visit.outcome, 0, solver, cut_off_the_path);
                *allowance *= cutter.nodes.policy.graph().transitions[decided.transition].discount;
            }
            cutter.shared.clear();
            *allowance += visit.cut(cutter, solver);
        }
    }
    allowances
}

/// Cuts a node that could have followed. Where this pass has not cut the W after it, that comes first.
pub fn cut_off_the_path(cutter: &mut Cutter, Successor { node, state, cut }: Successor, solver: &mut SubproblemSolver) {
    let after = cutter.nodes.policy.graph().nodes[node].transition;
    if after.is_none_or(|after| cutter.nodes.pending.cost_to_go.of(after).next().is_some()) {
        cutter.cut_value_function(node, &state, Warm::Cut(cut), solver);
    } else if let Some(visit) = Visit::new(cutter, node, state, cut, solver) {
        if let Some(decided) = &visit.decided {
            cut_likely_successors(cutter, decided, solver);
        }
        visit.cut(cutter, solver);
    }
}

/// A node off the path may decide quite differently from the one on it, so the cuts that this pass has made at its
/// successors may be far from where it leads. Each likely outcome gets one there.
fn cut_likely_successors(cutter: &mut Cutter, decided: &Decided, solver: &mut SubproblemSolver) {
    let policy = cutter.nodes.policy;
    let probabilities = &policy.graph().transitions[decided.transition].probabilities;
    for outcome in (0..probabilities.len()).filter(|&outcome| probabilities[outcome] >= policy.tuning().training.likely)
    {
        let Some(Successor { node, state, cut }) = Successor::of(cutter, decided, outcome) else { continue };
        if !cutter.nodes.pending.value_function.of(node).any(|(_, own)| own.point[..] == state[..]) {
            cutter.cut_value_function(node, &state, Warm::Cut(cut), solver);
        }
    }
}
