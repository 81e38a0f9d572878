//! Trains a model with no uncertainty in one step, from the duals of its LP over all stages.

use super::pass::{GoOn, Pass};
use crate::error::Result;
use crate::subproblem::OuterPolicy;

/// For an untrained policy that should look ahead. If its LP has an optimum, lets it do so, and gives each node the cut that
/// proves the plan optimal from there on. That counts as an iteration.
pub fn solve_as_one_lp(policy: &mut OuterPolicy, go_on: GoOn) -> Result<()> {
    policy.start_looking_ahead();
    let Some(plan) = policy.plan() else {
        // Ordinary training finds out what is wrong, and can say so in the user's names.
        policy.looks_ahead = None;
        return Ok(());
    };
    let mut pass = Pass::new(policy, policy.training.progress.passes, go_on);
    policy.with_solver(|solver| {
        for (node, step) in plan.iter().enumerate().rev() {
            let (data, mut point) = (&policy.graph().nodes[node], Vec::new());
            if let Some(transition) = data.transition {
                policy.subproblems[node].write_point(&step.optimum.solution, &mut point);
                pass.pass_cuts_back(transition, &point, solver);
            }
            pass.cut_value_function_along(node, &step.state, &step.slope, solver);
        }
    });
    let harvest = pass.harvest()?;
    policy.training.progress.iterations += 1;
    super::conclude(policy, vec![harvest])
}
