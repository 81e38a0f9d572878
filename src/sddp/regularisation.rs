//! Draws trial points towards earlier ones, which steadies training as in-out separation does (Ben-Ameur and Neto, 2007).
//!
//! With many states, a decision lands where the cuts are furthest too low, and that is seldom where a good policy goes. A
//! cut there mends one such place. One that is made part of the way to an earlier trial point raises a whole region.
//!
//! The policy itself still goes to those places, and does badly unless they are mended too. So only every other pass is
//! regularised.

use super::cutter::Cutter;
use super::node_solver::{LpChoice, Solved, Warm};
use super::trial_points::{TrialPointRule, is_check};
use crate::subproblem::SubproblemSolver;

/// Whether a forward pass is regularised at a node. A mix of whole numbers is no state, and blocks leave no such places.
pub fn applies(cutter: &Cutter, node: usize) -> bool {
    let policy = cutter.nodes.policy;
    let tuning = &policy.tuning().training;
    tuning.regularisation
        && cutter.number.is_multiple_of(2)
        && !is_check(cutter)
        && !policy.graph().has_integers
        && policy.blocks.is_none()
        && policy.graph().nodes[node].post_decision.len() >= tuning.many_states
}

pub struct Regularised;

impl TrialPointRule for Regularised {
    fn decide<'a>(
        &self,
        cutter: &mut Cutter<'a>,
        node: usize,
        state: &[f64],
        cut: usize,
        solver: &mut SubproblemSolver,
    ) -> Solved<'a> {
        let solved = cutter.nodes.solve(node, state, Warm::Cut(cut), LpChoice::Presolved, solver);
        let policy = cutter.nodes.policy;
        let (Solved::Optimal(used), Some(transition)) = (solved, policy.graph().nodes[node].transition) else {
            return solved;
        };
        // The cuts that are tight here were made around this place. Always choosing the nearest, or the mean, gained less.
        let pool = &policy.cuts.cost_to_go[transition];
        let tight: Vec<usize> = solver.lp.tight_rows().filter_map(|id| pool.ids.binary_search(&id).ok()).collect();
        let chosen = tight.get((cutter.stream.uniform() * tight.len() as f64) as usize);
        if let Some((&chosen, top)) = chosen.zip(used.subproblem.cost_to_go) {
            let tuning = &policy.tuning().training;
            let pull = if solver.point.len() < tuning.states_for_weak_pull { tuning.pull } else { tuning.weak_pull };
            for (own, earlier) in solver.point.iter_mut().zip(pool.point(chosen)) {
                *own += pull * (earlier - *own);
            }
            solver.lp.solution[top] = pool.max_affine.arg_max(&solver.point).value;
        }
        solved
    }
}
