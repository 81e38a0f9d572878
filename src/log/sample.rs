//! How a policy that was trained on a sample does on the law that the sample came from.

use crate::error::figure;
use serde::{Deserialize, Serialize};
use std::fmt;

/// The mean of the policy's total cost or reward.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SimulatedMean {
    /// In the model's sense.
    pub mean: f64,
    /// The standard error of that mean.
    pub standard_error: f64,
    /// The number of paths. It is 0 if the mean is exact.
    pub paths: usize,
}

/// The policy's result on fresh draws from the model's laws, beside that on the sample which it was trained on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SampleCheck {
    /// On its own sample. `None` if there was no time for it.
    pub own: Option<SimulatedMean>,
    /// On fresh draws. `None` if there was no time for it, or if it failed.
    pub fresh: Option<SimulatedMean>,
    /// Why a fresh path could not be finished, such as a draw that leaves no feasible decision.
    pub failure: Option<String>,
}

impl fmt::Display for SimulatedMean {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let error: f64 = format!("{:.1e}", self.standard_error).parse().unwrap_or(self.standard_error);
        write!(f, "{}", figure(self.mean))?;
        if error > 0.0 { write!(f, " (standard error {})", figure(error)) } else { Ok(()) }
    }
}

impl SampleCheck {
    /// A sentence on it, unless nothing was found. `objective` is "cost" or "reward".
    pub(crate) fn in_words(&self, objective: &str) -> Option<String> {
        let failure = self.failure.as_ref().map(|failure| format!("On fresh draws the policy fails: {failure}."));
        let own = self.own.map(|own| format!(", against {own} on its own sample")).unwrap_or_default();
        failure.or(self.fresh.map(|fresh| format!("On fresh draws the policy's mean {objective} is {fresh}{own}.")))
    }
}
