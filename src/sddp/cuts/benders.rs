//! The Benders cut: the plane that the duals of a node's LP prove to lie under its value.

use crate::approximation::Cut;
use crate::linalg::Short;
use crate::lp::{Basis, Solver};

/// The cut of the solve that has just ended at a state.
pub fn read(solver: &Solver, basis: Basis, state: &[f64], id: u64) -> Cut {
    let plane = solver.plane();
    Cut {
        id,
        intercept: plane.intercept,
        slope: Short::from_slice(&plane.slope),
        point: Short::from_slice(state),
        basis,
    }
}
