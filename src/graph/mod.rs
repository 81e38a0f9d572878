//! The policy graph (Dowson, 2020): the problem in numbers, which is all that the solver sees.
//!
//! [`compile`] turns a symbolic problem into nodes, each a convex program, and transitions between them. The
//! objective is always minimised, so rewards are negated here.

mod blocks;
mod compile;
pub mod formula;
mod lifting;
mod lower;
mod magnitudes;
pub mod node;
mod post_decision;
mod quadratic;
mod reach;
mod state_limits;
mod types;

pub use blocks::{BlockGraph, Coupling, FixedWeights, Partition, Relaxation, Split};
pub use compile::{compile, within_limits};
pub use lifting::Lifting;
pub use lower::NoiseAs;
pub use post_decision::{Coordinates, PostDecisionBasis};
pub use types::{
    Branch, Lift, Node, NoiseTiming, Origin, PolicyGraph, ROOT, Reach, Row, StandIn, StateLimit, Transition,
};
