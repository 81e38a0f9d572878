//! Splits a weakly coupled model into blocks (Hawkins, 2003; Adelman and Mersereau, 2008).
//!
//! What couples the blocks gets a price, and the risk measure gives way to fixed weights. Each block is then a policy graph
//! of its own, with the same nodes and outcomes, and the sum of their value functions lies below the model's.
//! `docs/method/blocks.md` derives that.

mod block_graph;
mod coupling;
mod partition;
mod quantities;
mod relaxation;
mod split;

pub use block_graph::BlockGraph;
pub use coupling::Coupling;
pub use partition::Partition;
pub use relaxation::{FixedWeights, Relaxation};
pub use split::Split;
