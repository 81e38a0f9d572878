//! The stage LP.
//!
//! microlp solves an LP from scratch, and referees. It gives no duals and no basis, so this layer turns its solution
//! into a basis, reads the duals there, and re-solves from stored bases with dual pivots. Every answer is checked on
//! the original data, and one that fails goes back to microlp.

mod backend;
mod basis;
mod certificate;
mod lazy;
mod program;
mod simplex;
mod solver;
mod support;
#[cfg(test)]
mod tests;

pub use backend::{BackendStatus, solve_once};
pub use basis::Basis;
pub use lazy::{LazyRows, Rows, Tag};
pub use program::{Lp, ScaledLp};
pub use solver::{Solver, Start, Status, WIDEST_BOX};
