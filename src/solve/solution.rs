//! What a run found.

use crate::error::figure;
use crate::policy::{Bound, BoundMethod, BoundStatus, Policy};
use crate::tolerance;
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

/// Where the optimum lies, in the model's sense. It prints as a sentence.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// For a cost, the cuts' bound. For a reward, the best other bound that stands.
    pub lower_bound: Option<f64>,
    /// For a cost, the best bound that stands. For a reward, the cuts' bound.
    pub upper_bound: Option<f64>,
    /// The distance between the two, as a percentage of the size of the cuts' bound.
    pub gap_percent: Option<f64>,
    /// The method of the bound that the cuts do not give.
    pub method: Option<BoundMethod>,
    /// The confidence of the whole claim. `None` if it is certified.
    pub confidence: Option<f64>,
    subject: String,
    /// How far the LPs' tolerances may move the bounds, if that is enough to matter.
    blur: Option<f64>,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (subject, lower, upper) = (&self.subject, self.lower_bound.map(figure), self.upper_bound.map(figure));
        let basis = match (self.confidence, self.method) {
            (Some(confidence), Some(method)) => {
                format!("at {}% confidence, by the {method} bound", figure(100.0 * confidence))
            }
            (None, Some(method)) => format!("certified by the {method} bound"),
            (_, None) => "and no bound from the other side stands".into(),
        };
        match (lower, upper) {
            (Some(lower), Some(upper)) if lower == upper => write!(f, "{subject} is {lower}, {basis}."),
            (Some(lower), Some(upper)) => {
                let gap =
                    |gap: f64| if gap < 0.005 { ", a gap below 0.01%".into() } else { format!(", a gap of {gap:.2}%") };
                write!(
                    f,
                    "{subject} lies between {lower} and {upper}{}, {basis}.",
                    self.gap_percent.map(gap).unwrap_or_default()
                )
            }
            (Some(lower), None) if self.method.is_none() => write!(f, "{subject} is at least {lower}, {basis}."),
            (None, Some(upper)) if self.method.is_none() => write!(f, "{subject} is at most {upper}, {basis}."),
            (Some(lower), None) => write!(f, "{subject} is at least {lower}, {basis}; the cuts give no bound yet."),
            (None, Some(upper)) => write!(f, "{subject} is at most {upper}, {basis}; the cuts give no bound yet."),
            (None, None) => write!(f, "{subject} has no bound yet; train for longer."),
        }?;
        let cause = "The model's terms are far larger than this value, so rounding may move it by";
        self.blur.map_or(Ok(()), |blur| write!(f, " {cause} {blur:.0e} or more."))
    }
}

impl Policy {
    /// The best bound that stands, and its value as a cost.
    pub(crate) fn best_bound(&self) -> Option<(&Bound, f64)> {
        let standing =
            self.record.bounds.iter().map(|bound| (bound, self.standing_cost(bound))).filter(|b| b.1.is_finite());
        // Between bounds that are as good as equal, a certificate wins.
        let slack = |bound: &Bound| {
            if bound.status == BoundStatus::Certified { 0.0 } else { tolerance::CLOSED_GAP * self.value_size() }
        };
        let rank = |(bound, cost): &(&Bound, f64)| cost.max(self.cost_floor()) + slack(bound);
        standing.min_by(|a, b| rank(a).total_cmp(&rank(b))).map(|(bound, cost)| (bound, cost.max(self.cost_floor())))
    }

    pub(crate) fn best_of_each_method(&self) -> Vec<&Bound> {
        let cost = |bound: &&Bound| self.standing_cost(bound);
        let best = |method| {
            self.bounds().iter().rev().filter(|bound| bound.method == method).min_by(|a, b| cost(a).total_cmp(&cost(b)))
        };
        [BoundMethod::Exact, BoundMethod::Inner, BoundMethod::Tilted, BoundMethod::Pathwise]
            .into_iter()
            .filter_map(best)
            .collect()
    }

    /// Where the optimum lies, by the bounds of the run that trained this policy.
    pub fn verdict(&self) -> Verdict {
        let (problem, best, floor) = (&self.model.problem, self.best_bound(), self.cost_floor());
        let own = |cost: f64| cost.is_finite().then(|| problem.sign() * cost + 0.0);
        let (cuts, other) = (own(floor), best.and_then(|best| own(best.1)));
        let gap = |cost: f64| match cost - floor {
            gap if floor.abs() < self.value_size() && gap <= tolerance::CLOSED_GAP * self.value_size() => 0.0,
            gap => 100.0 * gap / floor.abs(),
        };
        let kind = if self.model.is_risk_neutral() { "expected" } else { "risk-adjusted" };
        let (objective, relaxed) =
            (if problem.maximize { "reward" } else { "cost" }, if problem.relaxed { " of the relaxation" } else { "" });
        Verdict {
            lower_bound: if problem.maximize { other } else { cuts },
            upper_bound: if problem.maximize { cuts } else { other },
            gap_percent: best.map(|best| gap(best.1)).filter(|gap| gap.is_finite()),
            method: best.map(|best| best.0.method),
            confidence: best.and_then(|best| best.0.confidence).and(self.record.confidence),
            subject: format!("The optimal {kind} {objective}{relaxed}"),
            blur: Some(tolerance::DUAL * self.graph().cost_size)
                .filter(|blur| floor != 0.0 && *blur > tolerance::VISIBLE * floor.abs()),
        }
    }

    /// Every bound that the run computed beside the cuts' own, oldest first.
    pub fn bounds(&self) -> &[Bound] {
        &self.record.bounds
    }

    /// The cuts' bound in the model's sense, after each batch of iterations from when it was finite.
    pub fn history(&self) -> impl Iterator<Item = (usize, f64)> {
        self.record
            .history
            .iter()
            .filter(|entry| entry.1.is_finite())
            .map(|entry| (entry.0, self.model.problem.sign() * entry.1))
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
    /// On a cluster, what the link cost this rank.
    pub traffic: Option<Traffic>,
}

impl Solution {
    /// Where the optimum lies.
    pub fn verdict(&self) -> Verdict {
        self.policy.verdict()
    }

    /// For each method that ran, its best bound that stands, or else its latest.
    pub fn bounds(&self) -> Vec<&Bound> {
        self.policy.best_of_each_method()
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
