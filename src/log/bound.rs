//! The upper bounds that a run has computed, with how far each can be trusted.

use super::sample::SampleCheck;
use crate::settings::Using;
use std::fmt;

/// The note of a certified bound that the cuts have passed. One of the two is then wrong.
pub const CROSSED: &str = "it is on the wrong side of the cuts' bound, which is a fault in riskbound; please report it";

/// A way to bound the optimum from the side that the cuts do not: from above for a cost, from below for a reward.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BoundStatus {
    /// It holds, up to the rounding of the model's own numbers.
    Certified,
    /// It holds at its stated confidence.
    Statistical,
    /// It failed its own diagnostics, or could not be computed. It is never used.
    Unreliable,
}

impl BoundMethod {
    /// Every method, in the order in which results list them.
    pub(crate) const ALL: [Self; 4] = [Self::Exact, Self::Inner, Self::Tilted, Self::Pathwise];
}

// The JSON output and the policy file use these texts, so a variant must never be renamed.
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
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bound {
    /// How it was computed.
    pub method: BoundMethod,
    /// The policy whose value it limits, as that was when the bound was computed.
    pub policy: Using,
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
    /// The passes that had gone into the cuts. Training can change the cuts without ending an iteration.
    pub(crate) passes: Option<u64>,
}

impl Bound {
    pub(crate) fn withdraw(&mut self, reason: &str) {
        (self.status, self.confidence, self.note) = (BoundStatus::Unreliable, None, reason.into());
    }
}

/// Every bound that was computed for a policy.
#[derive(Clone, Debug, Default)]
pub struct BoundLog {
    /// Oldest first.
    pub bounds: Vec<Bound>,
    /// The confidence of the statistical bounds, taken together.
    pub confidence: Option<f64>,
    /// Whether a certified bound has ever fallen below the cuts' own. No later run takes that back.
    pub crossed: bool,
    /// The policy that decides unless another is asked for.
    pub runs: Using,
    pub comparison: Option<PolicyComparison>,
    pub estimate: Option<ValueEstimate>,
    pub sample_check: Option<SampleCheck>,
}

/// The estimated value of the policy that runs. It is never a bound.
///
/// Its paths are drawn by the worst-case weights of the cuts. Under the mean it has no bias. Under aversion it errs on the
/// good side, since the true worst-case weights can only be worse.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ValueEstimate {
    /// In the model's sense.
    pub value: f64,
    /// The standard error of that value.
    pub standard_error: f64,
    /// The number of paths. It is 0 if the whole tree was walked, and the value is then exact.
    pub paths: usize,
}

/// Both policies, measured on the same paths. These are estimates, and never bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PolicyComparison {
    /// The number of paths, which were drawn by the worst-case weights.
    pub paths: usize,
    /// The estimated value of the policy of the cuts, in the model's sense.
    pub cuts: f64,
    /// The same for the inner policy.
    pub inner: f64,
    /// The standard error of their difference.
    pub standard_error: f64,
}
