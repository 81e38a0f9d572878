//! Training by stochastic dual dynamic programming (Pereira and Pinto, 1991), a batch of paths at a time.
//!
//! A forward pass follows the present policy along one sampled path. A backward pass then adds cuts at the states that
//! the path visited, from the last stage to the first. Line numbers refer to Algorithm 1 of Guigues, Shapiro and Cheng.

mod backward;
mod batch;
mod blocks;
mod cuts;
mod cutter;
mod everywhere;
mod forward;
mod merge;
mod node_solver;
mod one_lp;
mod q_factor;
mod regularisation;
mod renewal;
mod sampling;
mod shared_cuts;
mod sweep;
#[cfg(test)]
mod tests;
mod trainer;
mod trial_points;
mod twins;
mod two_stage;
mod visit;
mod warm_start;
mod whole_tree;

pub use batch::{BatchLimits, train_at};
pub use blocks::{find_blocks, train_batch};
pub use cuts::has_settled_below;
pub use everywhere::cuts_for_all_states;
pub use one_lp::solve_as_one_lp;
pub use trainer::Trainer;
pub use two_stage::{Round, TwoStage};
pub use warm_start::{CarryOver, carry_over};
pub use whole_tree::{look_further, solve_whole_tree};
