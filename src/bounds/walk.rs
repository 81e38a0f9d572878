//! What the bounds that follow the policy along paths have in common.

use super::interface::{BoundContext, BoundFailure};
use crate::graph::{ROOT, Transition};
use crate::lp::{Start, Status};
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

    /// Raises the value of each successor of the latest decision to that of its own LP. Successors with like LPs are solved
    /// in a chain, from the worst to the best.
    pub fn solve_successors(&mut self, policy: &OuterPolicy, transition: &Transition) {
        let Self { solver, action, outcomes } = self;
        let twins_of = |node: usize| &policy.subproblems.family(node).nodes;
        let successor = |outcome| Some((outcome, policy.successor(transition, outcome, &action.post_decision)?));
        let mut successors: Vec<_> = (0..transition.len()).filter_map(successor).collect();
        successors.retain(|(_, (node, _))| !policy.graph().nodes[*node].is_closed_form());
        successors.sort_by(|(a, (one, _)), (b, (other, _))| {
            let by_family = twins_of(*one).start.cmp(&twins_of(*other).start);
            by_family.then(outcomes.totals[*b].total_cmp(&outcomes.totals[*a]))
        });
        let mut before = None;
        for (outcome, (node, state)) in successors {
            let request = match before.filter(|before| twins_of(node).contains(before)) {
                Some(before) => {
                    if before != node {
                        solver.lp.move_to_twin();
                    }
                    policy.request_from(node, &state, Start::Continue)
                }
                None => policy.request(node, &state),
            };
            before = (policy.solve_outer(request.for_training(), solver) == Status::Optimal).then_some(node);
            let rise = before.map_or(0.0, |_| solver.lp.bound() - outcomes.next[outcome].value);
            if rise > 0.0 && rise.is_finite() {
                outcomes.next[outcome].value += rise;
                outcomes.totals[outcome] += transition.discount * rise;
            }
        }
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
