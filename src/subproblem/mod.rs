//! The LP of each node, and the policy that those LPs define together with the cuts.
//!
//! A subproblem is a node's convex program as an LP: its state is fixed, curved terms are replaced by tangents, and one
//! column stands for the cost-to-go. Solving it gives a decision, and its duals give a cut.

mod a_priori;
mod build;
mod diagnose;
mod family;
mod inner;
mod integer;
mod look_ahead;
mod outcome_values;
mod outer;
mod plan;
mod policy;
mod presolved;
mod solver;
mod successor;
mod tangents;

pub use build::{CostToGo, Subproblem};

pub use inner::{InnerLp, InnerPolicy};
pub use outcome_values::OutcomeValues;
pub use policy::OuterPolicy;
pub use solver::{NoDecision, Request, SubproblemSolver};
pub use successor::{project_on_cut, project_on_limit};
