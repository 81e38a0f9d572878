//! One file for each upper bound. `docs/bounds.md` derives them.
//!
//! Every method works in costs, and returns `None` if it was told to stop before it finished.

#[cfg(test)]
mod coverage;
pub mod exact;
pub mod inner;
pub mod pathwise;
mod statistics;
#[cfg(test)]
mod tests;
pub mod tilted;

use crate::model::graph::{Future, ROOT};
use crate::policy::{Outlook, Policy, Workspace};
use crate::team::Team;

/// On a cycle, a sampled path ends at this discount, and the inner bound covers the rest.
const CYCLE_END: f64 = 1e-3;

const NO_DECISION: &str = "the policy reaches a state where it has no feasible decision; train for longer";
const NO_CUTS: &str = "some nodes have no cuts yet; train for longer";
const NO_TAIL: &str = "a cycle needs the inner bound for what follows the sampled stages, and there is none";

/// What a bound is computed with.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub policy: &'a Policy,
    pub team: &'a Team,
    pub seed: u64,
    /// Hears, from any thread, what further share of the work is done. Returns false to stop it.
    pub tick: &'a (dyn Fn(f64) -> bool + Sync),
    /// When `tick` will stop it, if that is known.
    pub deadline: Option<std::time::Instant>,
}

#[cfg(test)]
impl<'a> Job<'a> {
    /// A job in this process alone, which nothing stops.
    pub fn plain(policy: &'a Policy, seed: u64) -> Self {
        static ALONE: Team = Team(None);
        Self { policy, team: &ALONE, seed, tick: &|_| true, deadline: None }
    }
}

/// Why a sampled computation has no result.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
enum Fault {
    Stopped,
    NoDecision,
    NoCuts,
    NoTail,
}

impl Fault {
    /// `None` if the work was merely stopped.
    fn reason(self) -> Option<&'static str> {
        match self {
            Self::Stopped => None,
            Self::NoDecision => Some(NO_DECISION),
            Self::NoCuts => Some(NO_CUTS),
            Self::NoTail => Some(NO_TAIL),
        }
    }
}

/// Decides at a state and values the successors. Returns the cost before the outcome, and the future if there is one.
fn step<'a>(
    policy: &'a Policy,
    node: usize,
    state: &[f64],
    workspace: &mut Workspace,
    outlook: &mut Outlook,
) -> Result<(f64, Option<&'a Future>), Fault> {
    let cost = policy.act(policy.request(node, state), workspace).ok_or(Fault::NoDecision)?;
    let future = policy.graph().future(node);
    if let Some(future) = future {
        outlook.look(policy, future, &workspace.point);
        if !outlook.is_finite() {
            return Err(Fault::NoCuts);
        }
    }
    Ok((cost, future))
}

/// Whether a sampled path through a cycle ends here.
fn ends_on_cycle(policy: &Policy, discount: f64, depth: usize) -> bool {
    policy.graph().cyclic && (discount < CYCLE_END || depth >= crate::limits::CYCLE_DEPTH)
}

/// About how many decisions a sampled path takes.
pub fn path_length(policy: &Policy) -> f64 {
    let graph = policy.graph();
    if graph.cyclic {
        (graph.durations[ROOT] * -CYCLE_END.ln()).min(crate::limits::CYCLE_DEPTH as f64)
    } else {
        policy.model.stages() as f64 + 1.0
    }
}
