//! The kinds of cut of V, one to a file. The last two are for nodes with integers (Zou, Ahmed and Sun, 2019).
//!
//! Each kind starts from the cut of the kind before, and is skipped where that one is tight already.

pub mod benders;
mod choice;
mod lagrangian;
mod strengthened;

pub use choice::{has_settled_below, kind_due};

use crate::approximation::Cut;
use crate::lp::Search;
use crate::settings::CutKind;
use crate::subproblem::{OuterPolicy, Request, SubproblemSolver, integer};
use crate::tolerance;

/// A state, and a value that V does not exceed there.
type Sample = (Vec<f64>, f64);

/// Whether a value is as high as V is at the state, as far as branch and bound can tell.
fn is_tight(value: f64, target: f64) -> bool {
    target - value <= 10.0 * tolerance::INTEGER_GAP * target.abs().max(value.abs())
}

/// Raises the Benders cut that the solver has just given. `known` is the highest cut at its state so far. Fails with the
/// search if no whole numbers were found at that state.
pub fn raise(
    policy: &OuterPolicy,
    request: Request,
    cut: &mut Cut,
    known: f64,
    kind: CutKind,
    solver: &mut SubproblemSolver,
) -> Result<(), Search> {
    let search = integer::value(policy, request, solver);
    let Some((value, _)) = search.best else { return Err(search) };
    if is_tight(known.max(cut.value(request.state)), search.bound) {
        return Ok(());
    }
    let mut samples = vec![(request.state.to_vec(), value)];
    strengthened::raise(policy, request, cut, &mut samples, solver);
    if kind == CutKind::Lagrangian {
        lagrangian::raise(policy, request, cut, samples, solver);
    }
    Ok(())
}
