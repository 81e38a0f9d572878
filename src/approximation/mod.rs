//! The outer approximation: cuts that lie below the value function V and the cost-to-go W.
//!
//! A cut is an affine function that is nowhere above the function that it approximates (Pereira and Pinto, 1991).
//! Cuts of V come from the duals of a node's LP. A cut of W combines cuts of V at the successors, weighted by the
//! risk measure's worst case. Only cuts of W enter an LP.

mod feasibility;
mod hull;
mod pending;
mod pool;

pub use feasibility::FeasibilityCut;
pub use hull::Hull;
pub use pending::PendingCuts;
pub use pool::{Cut, CutPool};

/// A node, and a state at which to improve its cuts.
pub type TrialPoint = (usize, Vec<f64>);

/// All the cuts of a policy. Only training changes them.
#[derive(Clone, Default)]
pub struct OuterApproximation {
    /// For each node, a constant below V that is known before any training. It may be minus infinity.
    pub a_priori_bounds: Vec<f64>,
    /// Cuts below V, for each node.
    pub value_function: Vec<CutPool>,
    /// Cuts below W, for each transition.
    pub cost_to_go: Vec<CutPool>,
    /// For each node, cuts that exclude the states from which no policy stays feasible.
    pub feasibility_cuts: Vec<Vec<FeasibilityCut>>,
}
