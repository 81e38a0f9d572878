//! What a way of computing upper bounds must provide, and what it is given.

use crate::approximation::TrialPoint;
use crate::control::RunControl;
use crate::error::{Error, Result};
use crate::log::BoundStatus;
use crate::parallel::Communicator;
use crate::random::derive;
use crate::settings::Using;
use crate::subproblem::{DecisionRule, InnerPolicy, NoDecision, OuterPolicy, SubproblemSolver};
use crate::trained::Policy;
use std::sync::Arc;

const NO_DECISION: &str = "the policy reaches a state where it has no feasible decision; train for longer";

const NO_CUTS: &str = "some nodes have no cuts yet; train for longer";

const NO_TAIL: &str = "a cycle needs the inner bound for what follows the sampled stages, and there is none";

const OUT_OF_REACH: &str =
    "some states cannot reach the points; the states may need limits, or the policy more training";

/// A way to bound the minimised objective from above. A value lives for one run, and keeps what it learns in it.
pub trait UpperBound: Send + Sync {
    /// What the scheduler needs to know about the method, or the reason why it cannot be used on this model.
    fn profile(&self, policy: &OuterPolicy) -> Result<Profile>;

    /// Computes a bound with `effort` paths or points. A statistical bound may be wrong with probability
    /// `significance`.
    fn compute(&mut self, context: BoundContext, effort: usize, significance: f64) -> Result<Estimate, BoundFailure>;

    /// The policy whose value its bounds limit, when it is given a rule.
    fn policy(&self, rule: &dyn DecisionRule) -> Using {
        rule.name()
    }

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
    /// The policy to value. The inner bound makes one of its own instead.
    pub rule: &'a dyn DecisionRule,
    /// The cuts, as an estimate of the value function. A poor estimate makes a bound wide, but never wrong.
    pub policy: &'a OuterPolicy,
    pub lower_bound: f64,
    /// The passes that have gone into the cuts, which tell one version of them from another.
    pub passes: u64,
    pub communicator: &'a Communicator,
    pub control: RunControl<'a>,
    pub seed: u64,
    /// The place that the bound will have in the run's list of bounds.
    pub number: usize,
    /// Upper values for the part of a cycle that lies beyond the end of a sampled path.
    pub tail: Option<&'a InnerPolicy>,
}

impl<'a> BoundContext<'a> {
    /// For the next bound in a policy's log.
    pub fn new(
        policy: &'a Policy,
        rule: &'a dyn DecisionRule,
        communicator: &'a Communicator,
        control: RunControl<'a>,
    ) -> Self {
        let (passes, number) = (policy.training.progress.passes, policy.log.bounds.len());
        Self {
            rule,
            policy: &policy.outer,
            lower_bound: policy.lower_bound(),
            passes,
            communicator,
            control,
            // New streams for each bound keep it independent of those that decided to run it.
            seed: derive(derive(policy.settings.seed, passes), number as u64),
            number,
            tail: policy.inner.as_deref(),
        }
    }

    /// A rough size of the optimal value, which is never zero. It steers searches, and decides nothing.
    pub fn value_size(&self) -> f64 {
        self.policy.model.value_size(self.lower_bound)
    }

    pub fn with_solver<T>(&self, work: impl FnOnce(&mut SubproblemSolver) -> T) -> T {
        self.policy.with_solver(self.control, work)
    }

    /// Reports a further share of the work, and fails if the work must stop.
    pub fn advance(&self, share: f64) -> Result<(), BoundFailure> {
        if self.control.advance(share) { Ok(()) } else { Err(BoundFailure::Stopped) }
    }

    /// Fails on all ranks if any must stop.
    pub fn agree_to_go_on(&self) -> Result<(), BoundFailure> {
        self.communicator.gather(self.advance(0.0))?.into_iter().collect()
    }
}

/// Why a bound has no result.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub enum BoundFailure {
    Stopped,
    DeadEnd(TrialPoint),
    NoCuts,
    NoTail,
    OutOfReach,
    /// The run cannot go on either.
    Fatal(Error),
}

impl From<Error> for BoundFailure {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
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
    pub fn estimate(self) -> Result<Option<Estimate>> {
        let failed = |reason| Estimate::unreliable(f64::INFINITY, reason);
        Ok(match self {
            Self::Fatal(error) => return Err(error),
            Self::Stopped => None,
            Self::DeadEnd(point) => Some(Estimate { dead_ends: vec![point], ..failed(NO_DECISION) }),
            Self::NoCuts => Some(failed(NO_CUTS)),
            Self::NoTail => Some(failed(NO_TAIL)),
            Self::OutOfReach => Some(failed(OUT_OF_REACH)),
        })
    }
}

/// For a bound on points, the points and the cost of each round that led up to it.
pub type Rounds = Vec<(usize, f64)>;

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
    /// The part of the cost that allows for the size of its sample.
    pub sampling: f64,
    pub rounds: Rounds,
    /// The policy that the bound is for, if that is not the context's rule.
    pub inner: Option<Arc<InnerPolicy>>,
    /// States at which the cuts' policy has no decision. Training turns them into feasibility cuts.
    pub dead_ends: Vec<TrialPoint>,
}

impl Estimate {
    pub fn certified(cost: f64, note: impl Into<String>) -> Self {
        let status = BoundStatus::Certified;
        let (significance, withdraws, retry, sampling, rounds, inner, dead_ends) = Default::default();
        Self { cost, status, significance, note: note.into(), withdraws, retry, sampling, rounds, inner, dead_ends }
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
