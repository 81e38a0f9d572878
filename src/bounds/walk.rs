//! What the bounds that follow the policy along paths have in common.

use super::interface::Estimate;
use crate::approximation::TrialPoint;
use crate::graph::{ROOT, Transition};
use crate::subproblem::{InnerPolicy, NoDecision, OutcomeValues, OuterPolicy, SubproblemSolver};

/// Returns early from a function that gives `Result<Result<_, BoundFailure>>`.
macro_rules! attempt {
    ($result:expr) => {
        match $result? {
            Ok(value) => value,
            Err(failure) => return Ok(Err(failure)),
        }
    };
}
pub(super) use attempt;

/// On a cycle, a sampled path ends at this discount, and the inner bound covers the rest.
const CYCLE_END: f64 = 1e-3;

const NO_DECISION: &str = "the policy reaches a state where it has no feasible decision; train for longer";

const NO_CUTS: &str = "some nodes have no cuts yet; train for longer";

const NO_TAIL: &str = "a cycle needs the inner bound for what follows the sampled stages, and there is none";

const OUT_OF_REACH: &str =
    "some states cannot reach the points; the states may need limits, or the policy more training";

/// Why a bound has no result.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum BoundFailure {
    Stopped,
    DeadEnd(TrialPoint),
    NoCuts,
    NoTail,
    OutOfReach,
}

impl BoundFailure {
    pub fn at(why: NoDecision, node: usize, state: &[f64]) -> Self {
        match why {
            NoDecision::DeadEnd => Self::DeadEnd((node, state.to_vec())),
            NoDecision::Untrained => Self::NoCuts,
            NoDecision::Stopped => Self::Stopped,
        }
    }

    /// The bound that says so. `None` if the work was merely stopped.
    pub fn estimate(self) -> Option<Estimate> {
        let failed = |reason| Some(Estimate::unreliable(f64::INFINITY, reason));
        match self {
            Self::Stopped => None,
            Self::DeadEnd(point) => failed(NO_DECISION).map(|estimate| Estimate { dead_ends: vec![point], ..estimate }),
            Self::NoCuts => failed(NO_CUTS),
            Self::NoTail => failed(NO_TAIL),
            Self::OutOfReach => failed(OUT_OF_REACH),
        }
    }
}

/// An upper bound on what follows the end of a sampled path through a cycle.
pub fn tail_value(
    policy: &OuterPolicy,
    tail: Option<&InnerPolicy>,
    (node, state): (usize, &[f64]),
    solver: &mut SubproblemSolver,
) -> Result<f64, BoundFailure> {
    tail.and_then(|inner| inner.value(policy, node, state, solver)).ok_or(BoundFailure::NoTail)
}

/// Decides at a state and values the successors. Returns the cost before the outcome, and the future if there is one.
pub fn step<'a>(
    policy: &'a OuterPolicy,
    node: usize,
    state: &[f64],
    solver: &mut SubproblemSolver,
    outcomes: &mut OutcomeValues,
) -> Result<(f64, Option<&'a Transition>), BoundFailure> {
    let cost = policy.act(policy.request(node, state), solver).map_err(|why| BoundFailure::at(why, node, state))?;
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

/// A point as a key by which to find its duplicates.
pub fn bits(point: &[f64]) -> Vec<u64> {
    point.iter().map(|z| (z + 0.0).to_bits()).collect()
}
