//! What the bounds that follow the policy along paths have in common.

use super::interface::{BoundContext, BoundFailure};
use crate::graph::{ROOT, Transition};
use crate::subproblem::{Action, OutcomeValues, OuterPolicy, Query, SubproblemSolver};

/// On a cycle, a sampled path ends at this discount, and the inner bound covers the rest.
const CYCLE_END: f64 = 1e-3;

/// The buffers of a thread that follows the policy.
pub struct Walker<'a> {
    solver: &'a mut SubproblemSolver,
    /// The latest decision, and the values of its outcomes.
    pub action: Action,
    pub outcomes: OutcomeValues,
}

impl<'a> Walker<'a> {
    pub fn new(solver: &'a mut SubproblemSolver) -> Self {
        Self { solver, action: Action::default(), outcomes: OutcomeValues::default() }
    }

    pub fn decide(&mut self, context: BoundContext, node: usize, state: &[f64]) -> Result<(), BoundFailure> {
        let decided = context.rule.decide(Query::at(node, state), self.solver, &mut self.action);
        decided.map_err(|why| BoundFailure::at(why, node, state))
    }

    /// Decides at a state, and values the successors by the cuts. Returns the future, if there is one.
    pub fn step<'c>(
        &mut self,
        context: BoundContext<'c>,
        node: usize,
        state: &[f64],
    ) -> Result<Option<&'c Transition>, BoundFailure> {
        self.decide(context, node, state)?;
        let Some(transition) = context.policy.graph().transition(node) else { return Ok(None) };
        self.outcomes.evaluate(context.policy, transition, &self.action.post_decision);
        if self.outcomes.is_finite() { Ok(Some(transition)) } else { Err(BoundFailure::NoCuts) }
    }

    /// An upper bound on what follows the end of a sampled path through a cycle.
    pub fn tail_value(&mut self, context: BoundContext, node: usize, state: &[f64]) -> Result<f64, BoundFailure> {
        let value = context.tail.and_then(|inner| inner.value(context.policy, node, state, self.solver));
        value.ok_or_else(|| if context.control.goes_on() { BoundFailure::NoTail } else { BoundFailure::Stopped })
    }
}

/// Whether a sampled path through a cycle ends here.
pub fn ends_on_cycle(policy: &OuterPolicy, discount: f64, depth: usize) -> bool {
    policy.graph().cyclic && (discount < CYCLE_END || depth >= crate::limits::CYCLE_DEPTH)
}

/// About how many decisions a sampled path takes.
pub fn path_length(policy: &OuterPolicy) -> f64 {
    let graph = policy.graph();
    if graph.cyclic {
        (graph.durations[ROOT] * -CYCLE_END.ln()).min(crate::limits::CYCLE_DEPTH as f64)
    } else {
        policy.model.stages() as f64 + 1.0
    }
}

/// A point as a key by which to find its duplicates.
pub fn bits(point: &[f64]) -> Vec<u64> {
    point.iter().map(|z| (z + 0.0).to_bits()).collect()
}
