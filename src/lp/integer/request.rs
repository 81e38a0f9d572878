//! What a search for whole numbers is asked, and what it answers.

use crate::lp::engine::{Start, Status};
use crate::lp::program::ScaledLp;

#[derive(Clone, Copy)]
pub struct Branching<'a> {
    pub program: &'a ScaledLp,
    pub parameters: &'a [f64],
    /// The columns that must be whole.
    pub integers: &'a [usize],
    /// How the relaxation ended, which must have been the solver's latest LP.
    pub root: Status,
    /// Whether to leave the solver at the best solution, with its integers fixed.
    pub settles: bool,
    /// The subproblems after which the best solution so far is good enough.
    pub subproblems: usize,
    /// Whether the program nearly falls into parts. Branching would multiply their choices, so a short search is followed by single
    /// steps from its best solution.
    pub is_separable: bool,
    /// A value of the objective that is known to be reached, so that only better solutions are of interest.
    pub known: f64,
    /// Whether every LP goes to microlp.
    pub is_cold: bool,
}

impl Branching<'_> {
    pub(super) fn start(&self) -> Start<'static> {
        if self.is_cold { Start::Cold } else { Start::Continue }
    }
}

pub struct Search {
    /// No solution is below this. It is infinite if there is none.
    pub bound: f64,
    /// The best solution that was found, with its objective.
    pub best: Option<(f64, Vec<f64>)>,
    /// Whether the stop signal ended it.
    pub stopped: bool,
}
