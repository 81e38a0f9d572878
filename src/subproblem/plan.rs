//! What a policy that looks ahead remembers. It all follows from the model, so it is found when it is first needed.

use crate::lp::{Basis, Optimum};
use std::sync::{Arc, OnceLock};

/// What the best plan does at one node.
pub struct PlannedStep {
    pub state: Vec<f64>,
    /// The solution and the duals of the node's own LP, in the money of its own stage.
    pub optimum: Optimum,
    /// The slope of the node's value in its state.
    pub slope: Vec<f64>,
    pub cost_to_go: f64,
}

pub struct Plan {
    /// The best plan from the start, with a step for each node. `None` if there is no best plan.
    pub steps: OnceLock<Option<Vec<PlannedStep>>>,
    /// For each node, an optimal basis of the LP from there on at the planned state. Solves at other states start from it.
    pub bases: Vec<OnceLock<Option<Basis>>>,
}

impl Plan {
    pub fn new(nodes: usize) -> Arc<Self> {
        Arc::new(Self { steps: OnceLock::new(), bases: vec![OnceLock::new(); nodes] })
    }
}
