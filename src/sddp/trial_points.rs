//! How a pass chooses its decision at a state, and so the points at which it will cut.
//!
//! A cut is valid wherever it is made, so any point will do. To add a way, implement [`TrialPointRule`] in a file of its
//! own, and let `forward::rule_at` choose it.

use super::cutter::Cutter;
use super::node_solver::{LpChoice, Solved, Warm};
use crate::subproblem::SubproblemSolver;

pub trait TrialPointRule: Sync {
    /// Leaves the solver with a trial point, and with what the cuts give there in the column above them. `cut` is the index
    /// of the pooled cut that is highest at the state.
    fn decide<'a>(
        &self,
        cutter: &mut Cutter<'a>,
        node: usize,
        state: &[f64],
        cut: usize,
        solver: &mut SubproblemSolver,
    ) -> Solved<'a>;
}

/// Whether a pass is one of those that check for what the others would never meet.
pub fn is_check(cutter: &Cutter) -> bool {
    (cutter.number + 1).is_multiple_of(cutter.nodes.policy.tuning().training.passes_per_check)
}

/// The rule whose trial point is the decision itself, for a state that was chosen to be cut as well as it can be.
pub fn at_decision(cutter: &Cutter) -> &'static dyn TrialPointRule {
    // The policy decides by the whole LP, which may break a tie otherwise than the presolved one. The cuts could stay too
    // low there for ever, so some passes decide exactly as the policy does.
    if is_check(cutter) { &Refined(LpChoice::Whole) } else { &Refined(LpChoice::Presolved) }
}

/// The decision of the LP, checked against the cuts of V.
///
/// An LP seeks out the places where the cuts of W are too low. The cuts of V often know better there, and asking them
/// takes no LP. So W is cut at the decision, and the LP goes on from where it was.
struct Refined(LpChoice);

impl TrialPointRule for Refined {
    fn decide<'a>(
        &self,
        cutter: &mut Cutter<'a>,
        node: usize,
        state: &[f64],
        cut: usize,
        solver: &mut SubproblemSolver,
    ) -> Solved<'a> {
        let solved = cutter.nodes.solve(node, state, Warm::Cut(cut), self.0, solver);
        let policy = cutter.nodes.policy;
        let (graph, tuning) = (policy.graph(), &policy.tuning().training);
        let Solved::Optimal(used) = solved else { return solved };
        let Some((transition, top)) = graph.nodes[node].transition.zip(used.subproblem.cost_to_go) else {
            return solved;
        };
        if !(tuning.refinement && used.is_for_training && policy.checking_pays(&graph.nodes[node], used.subproblem)) {
            return solved;
        }
        for _ in 0..tuning.refinements {
            let before = cutter.nodes.pending.cost_to_go.cuts.len();
            cutter.cut_cost_to_go_at(transition, solver.point[..].into(), solver.lp.solution[top], solver);
            if cutter.nodes.pending.cost_to_go.cuts.len() == before {
                break;
            }
            if !cutter.nodes.resume(node, state, solver) {
                return cutter.nodes.solve(node, state, Warm::Cut(cut), LpChoice::Presolved, solver);
            }
        }
        solved
    }
}
