//! A problem in symbols, as its author wrote it: named states, controls and noises, and expressions in them.
//!
//! Every file format and the model builder produce a [`Problem`]. The `graph` module turns it into numbers.

mod annotations;
pub mod calendar;
pub mod distribution;
pub mod expr;
pub mod joint_law;
mod lattice;
pub mod names;
mod next_regime;
mod operators;
mod quantiles;
mod sample;
mod spec;

pub use annotations::{Annotations, Record};
pub use sample::check_sample_size;
pub use spec::{
    ControlSpec, DiscreteDistribution, Edges, Item, LatticeOrigin, Line, NodeSpec, Problem, Series, SubproblemSpec,
    Visit,
};
