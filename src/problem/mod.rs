//! A problem in symbols, as its author wrote it: named states, controls and noises, and expressions in them.
//!
//! Every file format and the model builder produce a [`Problem`]. The `graph` module turns it into numbers.

pub mod distribution;
pub mod expr;
mod operators;
mod spec;

pub use spec::{ControlSpec, DiscreteDistribution, Edges, Item, Line, NodeSpec, Problem, SubproblemSpec, Visit};
