//! Feasibility cuts.

use crate::linalg::dot;
use serde::{Deserialize, Serialize};

/// A node is infeasible wherever `intercept + slope · state` is positive.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Barrier {
    pub id: u64,
    pub intercept: f64,
    pub slope: Vec<f64>,
    /// The latest conflict that it stems from, in the user's names.
    pub conflict: String,
    /// The constraints of earlier stages that carry the conflict back to this node.
    pub carriers: Vec<String>,
}

impl Barrier {
    pub fn violation(&self, state: &[f64]) -> f64 {
        self.intercept + dot(&self.slope, state)
    }
}
