//! The LP of each node, and the decision rules that solve those LPs.
//!
//! A subproblem is a node's convex program as an LP: its state is fixed, curved terms are replaced by tangents, and one
//! column stands for the cost-to-go. Solving it gives a decision, and its duals give a cut.

mod a_priori;
mod all;
mod blocks;
mod build;
mod cut_rule;
mod diagnose;
mod family;
mod inner;
pub mod integer;
mod linearized;
mod look_ahead;
mod outcome_values;
mod outer;
mod policy;
mod presolved;
mod rule;
mod solver;
mod successor;
mod tangents;
mod tree_program;
mod tree_rule;

pub use blocks::highest_plane;
pub use build::Subproblem;
pub use cut_rule::{CutRule, decide_by_lp};
pub use diagnose::{Diagnosis, feasibility_cut};
pub use inner::{InnerLp, InnerPolicy, InnerRule};
pub use look_ahead::{LookAhead, LookAheadRule};
pub use outcome_values::OutcomeValues;
pub use policy::{Block, Blocks, OuterPolicy, Pricing};
pub use rule::{Action, DecisionRule, NoDecision, Query};
pub use solver::{Request, SubproblemSolver};
pub use successor::{project_on_cut, project_on_limit};
pub use tree_rule::{TreeBound, TreeRule, TreeSearch};
