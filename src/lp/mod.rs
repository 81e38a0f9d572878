//! The stage LP.
//!
//! A dual simplex re-solves an LP from a stored basis, with most rows or columns kept outside until they are needed.
//! Every answer is checked on the LP's own data. microlp is the referee: the tests hold the simplex against it, and an
//! LP that the simplex cannot solve goes to it.

mod assembly;
mod backend;
mod basis;
mod certificate;
mod crash;
mod dual;
mod engine;
mod instance;
mod integer;
mod lazy;
mod points;
mod presolve;
mod program;
mod separator;
mod simplex;
mod solver;
mod sparsity;

#[cfg(test)]
mod tests;
mod twins;

pub use assembly::{Assembly, Embedding};
#[cfg(any(test, feature = "internals"))]
pub use backend::{BackendStatus, solve_once};
pub use basis::Basis;
pub use engine::{Start, Status, WIDEST_BOX};
pub use integer::{Branching, Search};
pub use lazy::{LazyRows, NoRows, Rows, Tag};
pub use points::Points;
pub use presolve::{Postsolve, presolve};
pub use program::{Lp, ScaledLp};
pub use solver::{Solver, Work};
pub use twins::TwinBounds;
