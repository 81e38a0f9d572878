//! The LP of each node, and the decision rules that solve those LPs.
//!
//! A subproblem is a node's convex program as an LP: its state is fixed, curved terms are replaced by tangents, and one
//! column stands for the cost-to-go. Solving it gives a decision, and its duals give a cut.

mod a_priori;
mod all;
mod blocks;
mod build;
mod ceilings;
mod chain;
mod cut_rule;
mod diagnose;
mod family;
mod given_cuts;
mod inner;
pub mod integer;
mod limit_values;
mod linearized;
mod look_ahead;
mod mean_plan;
mod outcome_values;
mod outer;
mod planner;
mod policy;
mod presolved;
mod rule;
mod solver;
mod stage_rule;
mod successor;
mod tangents;
mod tree_program;
mod tree_rule;

pub use blocks::highest_plane;
pub use build::Subproblem;
pub use chain::{Chain, Link};
pub use cut_rule::{CutRule, decide_by_lp};
pub use diagnose::{Diagnosis, feasibility_cut};
pub use given_cuts::{Envelope, GivenCuts};
pub use inner::{InnerLp, InnerPolicy, InnerRule};
pub use look_ahead::{LookAhead, LookAheadRule};
pub use mean_plan::MeanPlan;
pub use outcome_values::OutcomeValues;
pub use planner::WORK as PLAN_WORK;
pub use policy::{Block, Blocks, OuterPolicy, Pricing};
pub use rule::{Action, DecisionRule, Limit, NoDecision, Query};
pub use solver::{Request, SubproblemSolver};
pub use stage_rule::{Seen, Setter, StageRule};
pub use successor::{MOST_EDGES, project_on_cut, project_on_limit};
pub use tree_program::TreeProgram;
pub use tree_rule::{TreeBound, TreeRule, TreeSearch};
