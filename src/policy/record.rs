//! How a policy is trained, and what has been shown about it.

use super::Policy;
use serde::{Deserialize, Serialize};
use std::fmt;

/// What the cuts in the stage LP approximate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// The risk of what follows a decision, with θ minimised out.
    #[default]
    Cuts,
    /// The paper's Q-factor (7.8), with θ as a variable of the LP.
    QFactor,
}

/// Who solves the stage LPs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LpMode {
    /// Checked warm re-solves, with microlp for first solves and for any that fail their check.
    #[default]
    Auto,
    /// microlp, from scratch, every time.
    Microlp,
}

/// The settings that decide which cuts training makes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Recipe {
    pub method: Method,
    pub lp: LpMode,
    pub seed: u64,
    /// Paths in a batch. By default this grows with the iteration count.
    pub batch: Option<usize>,
    pub convex_tolerance: f64,
}

impl Default for Recipe {
    fn default() -> Self {
        Self {
            method: Method::Cuts,
            lp: LpMode::Auto,
            seed: 0,
            batch: None,
            convex_tolerance: crate::tolerance::CONVEX,
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub iterations: usize,
    /// Backward passes, guided ones included. They number the cuts.
    pub passes: u64,
    /// The best so far, as a cost.
    pub lower_bound: f64,
}

impl Default for Progress {
    fn default() -> Self {
        Self { iterations: 0, passes: 0, lower_bound: f64::NEG_INFINITY }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Record {
    pub progress: Progress,
    /// Where the last batch began, if the iteration limit cut it short. Training resumes from there.
    pub unfinished: Option<Progress>,
    /// The lower bound on the cost after each batch.
    pub history: Vec<(usize, f64)>,
    /// Every bound of the policy's side that was computed, oldest first.
    pub bounds: Vec<Bound>,
    /// The confidence of the statistical ones, taken together.
    pub confidence: Option<f64>,
}

/// A way to bound the optimum from the side that the cuts do not: from above for a cost, from below for a reward.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum BoundMethod {
    /// The policy's value on the whole scenario tree.
    Exact,
    /// A convex inner approximation, built backwards through the stages.
    Inner,
    /// The paper's statistical bound, as printed.
    Pathwise,
    /// Bellman residuals, sampled under a tilt by a particle filter.
    Tilted,
}

/// How far a bound can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum BoundStatus {
    /// It holds, up to the LP tolerances.
    Certified,
    /// It holds at its stated confidence.
    Statistical,
    /// It failed its own diagnostics, or could not be computed. It is never used.
    Unreliable,
}

macro_rules! display_in_lower_case {
    ($($type:ty),*) => {$(
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&format!("{self:?}").to_lowercase())
            }
        }
    )*};
}

display_in_lower_case!(BoundMethod, BoundStatus);

/// One computed bound.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bound {
    /// How it was computed.
    pub method: BoundMethod,
    /// Its value in the model's sense, if it is finite.
    pub value: Option<f64>,
    /// How far it can be trusted.
    pub status: BoundStatus,
    /// The confidence of a statistical bound, by itself.
    pub confidence: Option<f64>,
    /// The training iterations before it.
    pub iterations: usize,
    /// The effort and diagnostics behind it or, if it is unreliable, the reason.
    pub note: String,
}

impl Bound {
    pub(crate) fn withdraw(&mut self, reason: &str) {
        (self.status, self.confidence, self.note) = (BoundStatus::Unreliable, None, reason.into());
    }
}

impl Policy {
    /// A bound, given as a cost. With no `risk` of error it is certified.
    pub(crate) fn bound(&self, method: BoundMethod, cost: f64, risk: Option<f64>, note: String) -> Bound {
        Bound {
            method,
            value: cost.is_finite().then(|| self.model.problem.sign() * cost + 0.0),
            status: if risk.is_some() { BoundStatus::Statistical } else { BoundStatus::Certified },
            confidence: risk.map(|risk| 1.0 - risk),
            iterations: self.iterations(),
            note,
        }
    }

    pub(crate) fn unreliable(&self, method: BoundMethod, cost: f64, reason: impl Into<String>) -> Bound {
        Bound { status: BoundStatus::Unreliable, ..self.bound(method, cost, None, reason.into()) }
    }

    /// A bound as a cost, or infinity if it does not stand.
    pub(crate) fn standing_cost(&self, bound: &Bound) -> f64 {
        let value = bound.value.filter(|_| bound.status != BoundStatus::Unreliable);
        value.map_or(f64::INFINITY, |value| self.model.problem.sign() * value)
    }
}

impl Recipe {
    /// The settings in which another recipe differs.
    pub fn difference(&self, other: &Self) -> String {
        let show = |recipe: &Self| {
            let Self { method, lp, seed, batch, convex_tolerance } = *recipe;
            let batch = batch.map_or("automatic".into(), |batch| batch.to_string());
            [
                format!("method {method:?}"),
                format!("lp {lp:?}"),
                format!("seed {seed}"),
                format!("batch {batch}"),
                format!("convex tolerance {convex_tolerance:e}"),
            ]
        };
        let pairs = show(self).into_iter().zip(show(other)).filter(|pair| pair.0 != pair.1);
        pairs.map(|(own, other)| format!("{own}, not {other}").to_lowercase()).collect::<Vec<_>>().join("; ")
    }
}
