//! The LP of each node, and the policy that those LPs define together with the cuts.
//!
//! A subproblem is a node's convex program as an LP: its state is fixed, curved terms are replaced by tangents, and one
//! column stands for the cost-to-go. Solving it gives a decision, and its duals give a cut.

mod a_priori;
mod build;
mod diagnose;
mod outcome_values;
mod outer;
mod policy;
mod solver;
mod tangents;

pub use build::{Linearized, Subproblem};
pub use outcome_values::OutcomeValues;
pub use policy::OuterPolicy;
pub use solver::{Request, SubproblemSolver};
