//! Feasibility cuts, as in Benders decomposition.
//!
//! When a node's LP has no solution, the proof of that is an affine function of the state. It is positive at this state,
//! and not positive at any state where the LP is feasible. The stage before then keeps its next states clear of it.

use crate::linalg::dot;
use serde::{Deserialize, Serialize};

/// A node is infeasible wherever `intercept + slope · state` is positive.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FeasibilityCut {
    pub id: u64,
    pub intercept: f64,
    pub slope: Vec<f64>,
    /// The latest conflict that it stems from, in the user's names.
    pub conflict: String,
    /// The constraints of earlier stages that carry the conflict back to this node.
    pub carriers: Vec<String>,
}

impl FeasibilityCut {
    pub fn violation(&self, state: &[f64]) -> f64 {
        self.intercept + dot(&self.slope, state)
    }
}
