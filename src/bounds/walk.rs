//! What the bounds that follow the policy along paths have in common.

use crate::graph::{ROOT, Transition};
use crate::subproblem::{OutcomeValues, OuterPolicy, SubproblemSolver};

/// On a cycle, a sampled path ends at this discount, and the inner bound covers the rest.
const CYCLE_END: f64 = 1e-3;

const NO_DECISION: &str = "the policy reaches a state where it has no feasible decision; train for longer";

const NO_CUTS: &str = "some nodes have no cuts yet; train for longer";

const NO_TAIL: &str = "a cycle needs the inner bound for what follows the sampled stages, and there is none";

/// Why a sampled computation has no result.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum BoundFailure {
    Stopped,
    NoDecision,
    NoCuts,
    NoTail,
}

impl BoundFailure {
    /// `None` if the work was merely stopped.
    pub fn reason(self) -> Option<&'static str> {
        match self {
            Self::Stopped => None,
            Self::NoDecision => Some(NO_DECISION),
            Self::NoCuts => Some(NO_CUTS),
            Self::NoTail => Some(NO_TAIL),
        }
    }
}

/// Decides at a state and values the successors. Returns the cost before the outcome, and the future if there is one.
pub fn step<'a>(
    policy: &'a OuterPolicy,
    node: usize,
    state: &[f64],
    solver: &mut SubproblemSolver,
    outcomes: &mut OutcomeValues,
) -> Result<(f64, Option<&'a Transition>), BoundFailure> {
    let cost = policy.act(policy.request(node, state), solver).ok_or(BoundFailure::NoDecision)?;
    let transition = policy.graph().transition(node);
    if let Some(transition) = transition {
        outcomes.evaluate(policy, transition, &solver.point);
        if !outcomes.is_finite() {
            return Err(BoundFailure::NoCuts);
        }
    }
    Ok((cost, transition))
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
