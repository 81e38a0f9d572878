//! What a run found.

use super::replications::Replications;
use crate::log::{Bound, BoundSummary, PolicyComparison, SimulatedMean, ValueEstimate};
use crate::lp::Work;
use crate::trained::Policy;
use serde_json::{Value, json};
use std::fmt;
use std::time::Duration;

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StopReason {
    /// It reached the iteration limit.
    Iterations,
    /// It reached the time limit.
    TimeLimit,
    /// It showed the gap that was asked for.
    Gap,
    /// The bounds met.
    Converged,
    /// More work had stopped moving the bounds.
    Stalled,
    /// No limit was given, and it spent the default effort for a model of this size.
    Effort,
    /// It was interrupted.
    Interrupted,
}

impl fmt::Display for StopReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Iterations => "iterations",
            Self::TimeLimit => "time_limit",
            Self::Gap => "gap",
            Self::Converged => "converged",
            Self::Stalled => "stalled",
            Self::Effort => "effort",
            Self::Interrupted => "interrupted",
        })
    }
}

/// What the link to the other ranks of a cluster cost one rank.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Traffic {
    /// The bytes that it sent.
    pub bytes_sent: u64,
    /// The time that it waited for the others.
    pub waiting_time: Duration,
}

/// What this process spent on LPs, by their purpose.
#[derive(Clone, Copy, Debug, Default)]
pub struct LpWork {
    pub training: Work,
    pub bounds: Work,
}

impl LpWork {
    pub fn all(mut self) -> Work {
        self.training += self.bounds;
        self.training
    }

    fn to_json(self) -> Value {
        let object = |Work { solves, pivots, refinements, precise_solves, fallbacks }| json!({ "solves": solves, "fallbacks": fallbacks, "pivots": pivots, "refinements": refinements, "precise_solves": precise_solves });
        let mut all = object(self.all());
        (all["training"], all["bounds"]) = (object(self.training), object(self.bounds));
        all
    }
}

/// The result of a run.
///
/// ```
/// use riskbound::{BoundStatus, Model, Options, StopReason};
///
/// let model = Model::load("examples/models/inventory/inventory.toml")?;
/// let solution = riskbound::solve(&model, &Options::new())?;
/// assert_eq!(solution.stopped_by, StopReason::Converged);
/// assert!(solution.bounds().iter().any(|bound| bound.status == BoundStatus::Certified));
/// println!("{}", solution.verdict());
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    pub(super) policy: Policy,
    /// Why the run ended.
    pub stopped_by: StopReason,
    /// The time spent training.
    pub training_time: Duration,
    /// The time spent on bounds.
    pub bounding_time: Duration,
    /// The stage LPs that this process solved.
    pub lp_solves: u64,
    /// The warm re-solves that failed their check and went back to microlp.
    pub lp_fallbacks: u64,
    pub(super) work: LpWork,
    /// What was taken from an earlier policy, with [`Options::start_from`](crate::Options::start_from).
    pub carry_over: Option<crate::sddp::CarryOver>,
    /// The interval for the laws themselves, with [`Options::replications`](crate::Options::replications).
    pub replications: Option<Replications>,
    /// On a cluster, what the link cost this rank.
    pub traffic: Option<Traffic>,
    /// Why the last save failed, if it did and [`Options::outlive_failed_saves`](crate::Options) was set.
    pub save_error: Option<crate::error::Error>,
}

impl Solution {
    /// Where the optimum lies.
    pub fn verdict(&self) -> BoundSummary {
        self.policy.verdict()
    }

    /// For each method that ran, its best bound that stands, or else its latest.
    pub fn bounds(&self) -> Vec<&Bound> {
        self.policy.evidence().best_of_each_method()
    }

    /// The result as the JSON object that `riskbound solve --json` prints.
    pub fn to_json(&self) -> String {
        let (policy, verdict) = (self.policy(), self.verdict());
        let bound = |bound: &Bound| {
            let Bound { method, policy, value, status, confidence, iterations, note, .. } = bound;
            json!({
                "method": method.to_string(),
                "policy": policy.to_string(),
                "value": value,
                "status": status.to_string(),
                "confidence": confidence,
                "iterations": iterations,
                "note": note,
            })
        };
        let traffic = |Traffic { bytes_sent, waiting_time, .. }| json!({ "bytes_sent": bytes_sent, "seconds_waiting": waiting_time.as_secs_f64() });
        let comparison = |PolicyComparison { paths, cuts, inner, standard_error }| json!({ "paths": paths, "cuts": cuts, "inner": inner, "standard_error": standard_error });
        let estimate = |ValueEstimate { value, standard_error, paths }| {
            let gap_percent = verdict.estimated_gap_percent;
            json!({ "value": value, "standard_error": standard_error, "paths": paths, "gap_percent": gap_percent })
        };
        let mean = |SimulatedMean { mean, standard_error, paths }| json!({ "mean": mean, "standard_error": standard_error, "paths": paths });
        let sample = |outcomes: usize| {
            let check = verdict.sample_check.clone().unwrap_or_default();
            json!({ "outcomes": outcomes, "own": check.own.map(mean), "fresh": check.fresh.map(mean), "failure": check.failure })
        };
        let replications = |own: &Replications| {
            json!({
                "count": own.bounds.len(),
                "lower_bound": own.lower_bound,
                "upper_bound": own.upper_bound,
                "confidence": own.confidence,
                "bounds": own.bounds,
                "fresh": own.fresh.map(mean),
                "note": own.note,
            })
        };
        let object: Value = json!({
            "sense": if policy.model().maximizes() { "max" } else { "min" },
            "risk": policy.model().risk_text(),
            "relaxed": policy.model().is_relaxed(),
            "lower_bound": verdict.lower_bound,
            "upper_bound": verdict.upper_bound,
            "gap_percent": verdict.gap_percent,
            "method": verdict.method.map(|method| method.to_string()),
            "policy": verdict.policy.map(|policy| policy.to_string()),
            "runs": {
                "policy": verdict.runs.policy.to_string(),
                "bound": verdict.runs.bound,
                "gap_percent": verdict.runs.gap_percent,
                "method": verdict.runs.method.map(|method| method.to_string()),
                "confidence": verdict.runs.confidence,
                "comparison": verdict.runs.comparison.map(comparison),
            },
            "estimate": verdict.estimate.map(estimate),
            "sample": verdict.sample_size.map(sample),
            "replications": self.replications.as_ref().map(replications),
            "confidence": verdict.confidence,
            "crossed": verdict.crossed,
            "nonconvex": verdict.nonconvex,
            "start": self.carry_over.map(|kept| json!({ "shift": kept.shift, "stages_kept": kept.stages_kept, "cuts_kept": kept.cuts_kept, "cuts_remade": kept.cuts_remade })),
            "iterations": policy.iterations(),
            "stopped_by": self.stopped_by.to_string(),
            "seconds": { "training": self.training_time.as_secs_f64(), "bounds": self.bounding_time.as_secs_f64() },
            "bounds": self.bounds().into_iter().map(bound).collect::<Vec<_>>(),
            "lp": self.work.to_json(),
            "cluster": self.traffic.map(traffic),
        });
        format!("{object:#}")
    }

    /// The trained policy.
    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    /// Takes the trained policy.
    pub fn into_policy(self) -> Policy {
        self.policy
    }
}
