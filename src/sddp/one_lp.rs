//! Trains a model with no uncertainty in one step, from the duals of its LP over all stages.

use super::cuts::benders;
use super::cutter::Decided;
use super::trainer::Trainer;
use crate::error::Result;
use crate::lp::{Basis, Start};
use crate::subproblem::LookAhead;
use std::sync::Arc;

/// If an untrained policy is best solved as one LP, and that has an optimum, lets the policy look ahead. Each node gets the
/// cut that proves the plan optimal from there on, which counts as an iteration.
pub fn solve_as_one_lp(trainer: &mut Trainer) -> Result<()> {
    let policy = &trainer.policy.outer;
    let is_wanted = trainer.policy.iterations() == 0 && LookAhead::pays(policy);
    let Some(look_ahead) = LookAhead::new(policy).filter(|_| is_wanted) else { return Ok(()) };
    let plan = look_ahead.plan(policy.graph(), trainer.control.signal);
    let all_have_it = !trainer.communicator.gather(plan.is_some())?.contains(&false);
    // Without a plan, ordinary training finds out what is wrong, and can say so in the user's names.
    let Some(plan) = plan.filter(|_| all_have_it) else { return Ok(()) };
    let mut cutter = trainer.setup().cutter(0);
    policy.with_solver(trainer.control, |solver| {
        for (node, step) in plan.iter().enumerate().rev() {
            if let Some(transition) = policy.graph().nodes[node].transition {
                let mut point = Vec::new();
                policy.subproblems.whole(node).write_point(&step.solution, &mut point);
                // W is cut by the cuts of this pass alone, even where another bound is as high.
                let mut decided = Decided::new(policy, transition, point.into(), f64::NEG_INFINITY, solver);
                decided.outcomes.forget(&policy.graph().transitions[transition]);
                cutter.cut_cost_to_go(decided, solver);
            }
            let request = cutter.nodes.request(node, &step.state, Start::Slacks).for_training();
            if policy.solve_for_slope(request, &step.slope, solver) {
                let cut = benders::read(&solver.lp, Basis::default(), &step.state, cutter.nodes.pending.next_id());
                cutter.nodes.pending.value_function.push(node, cut);
            }
        }
    });
    let result = cutter.nodes.finish(0.0)?;
    if trainer.goes_on()? {
        trainer.policy.look_ahead = Some(Arc::new(look_ahead));
        trainer.policy.training.progress.iterations += 1;
        trainer.conclude(vec![result])?;
    }
    Ok(())
}
