//! What a way of computing upper bounds must provide, and what it is given.

use crate::approximation::TrialPoint;
use crate::error::Result;
use crate::log::BoundStatus;
use crate::parallel::Communicator;
use crate::subproblem::{InnerPolicy, OuterPolicy};
use std::sync::Arc;

/// A way to bound the minimised objective from above. A value lives for one run, and keeps what it learns in it.
pub trait UpperBound: Send + Sync {
    /// What the scheduler needs to know about the method, or the reason why it cannot be used on this model.
    fn profile(&self, policy: &OuterPolicy) -> Result<Profile>;

    /// Computes a bound with `effort` paths or points. A statistical bound may be wrong with probability
    /// `significance`. Returns `None` if it was told to stop before it had a result.
    fn compute(&mut self, context: BoundContext, effort: usize, significance: f64) -> Result<Option<Estimate>>;

    /// States at which new cuts would tighten this bound most, as one list for each backward pass.
    fn trial_points(&self, _: BoundContext) -> Result<Vec<Vec<TrialPoint>>> {
        Ok(Vec::new())
    }
}

/// What the effort of a method counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effort {
    /// Nothing, since the method always does the same work.
    Fixed,
    /// Points for each stage. More of them narrow the gap, even without more training.
    Points,
    /// Sampled paths. The bound is statistical, and it takes more training to narrow its gap.
    Paths,
}

/// How `--bound auto` treats a method on a given model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// It is not run.
    Unsuited,
    /// It competes with the others for the run's time.
    Candidate,
    /// It gives the policy's true value cheaply, so no other candidate is needed.
    Sufficient,
    /// It is computed once, at the end, for comparison.
    Reference,
}

/// Describes a method to the scheduler.
#[derive(Clone, Copy, Debug)]
pub struct Profile {
    pub effort: Effort,
    pub role: Role,
}

/// What a bound is computed with.
#[derive(Clone, Copy)]
pub struct BoundContext<'a> {
    pub policy: &'a OuterPolicy,
    pub communicator: &'a Communicator,
    pub seed: u64,
    /// The place that the bound will have in the run's list of bounds.
    pub number: usize,
    /// Upper values for the part of a cycle that lies beyond the end of a sampled path.
    pub tail: Option<&'a InnerPolicy>,
    /// Hears, from any thread, what further share of the work is done. Returns false to stop it.
    pub tick: &'a (dyn Fn(f64) -> bool + Sync),
    /// When `tick` will stop it, if that is known.
    pub deadline: Option<std::time::Instant>,
}

#[cfg(test)]
impl<'a> BoundContext<'a> {
    /// A job in this process alone, which nothing stops.
    pub fn plain(policy: &'a OuterPolicy, seed: u64) -> Self {
        static ALONE: Communicator = Communicator(None);
        Self { policy, communicator: &ALONE, seed, number: 0, tail: None, tick: &|_| true, deadline: None }
    }
}

/// The result of one computation of a bound. Only the driver of a run writes it to the policy's log.
pub struct Estimate {
    /// The bound on the minimised objective.
    pub cost: f64,
    pub status: BoundStatus,
    /// The probability that a statistical bound is wrong.
    pub significance: Option<f64>,
    /// The effort and the diagnostics behind the bound or, if it is unreliable, the reason.
    pub note: String,
    /// Earlier bounds, by their number, that this one has shown to be unreliable, each with the reason.
    pub withdraws: Vec<(usize, &'static str)>,
    /// Whether it failed in a way that a second try on the same cuts can repair.
    pub retry: bool,
    /// The policy that the bound is for, if that is not the cuts' own.
    pub inner: Option<Arc<InnerPolicy>>,
    /// States at which the cuts' policy has no decision. Training turns them into feasibility cuts.
    pub dead_ends: Vec<TrialPoint>,
}

impl Estimate {
    pub fn certified(cost: f64, note: impl Into<String>) -> Self {
        let status = BoundStatus::Certified;
        let (significance, withdraws, retry, inner, dead_ends) = Default::default();
        Self { cost, status, significance, note: note.into(), withdraws, retry, inner, dead_ends }
    }

    pub fn statistical(cost: f64, significance: f64, note: impl Into<String>) -> Self {
        Self { status: BoundStatus::Statistical, significance: Some(significance), ..Self::certified(cost, note) }
    }

    pub fn unreliable(cost: f64, reason: impl Into<String>) -> Self {
        Self { status: BoundStatus::Unreliable, ..Self::certified(cost, reason) }
    }

    /// The cost, or infinity if the bound does not stand.
    pub fn standing_cost(&self) -> f64 {
        if self.status == BoundStatus::Unreliable { f64::INFINITY } else { self.cost }
    }
}
