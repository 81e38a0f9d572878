//! The strengthened Benders cut: the same slope, pushed up until it touches the integer problem's value somewhere.

use crate::approximation::Cut;
use crate::linalg::{dot, least};
use crate::subproblem::{OuterPolicy, Request, SubproblemSolver, integer};

/// The highest intercept for a slope. The state that it touches joins the samples, each of which is a state and a value
/// that V does not exceed there.
pub fn intercept(
    policy: &OuterPolicy,
    request: Request,
    slope: &[f64],
    samples: &mut Vec<(Vec<f64>, f64)>,
    solver: &mut SubproblemSolver,
) -> Option<f64> {
    let known = least(samples.iter().map(|(state, value)| value - dot(slope, state)));
    let conjugate = integer::conjugate(policy, request, slope, known, solver)?;
    samples.extend(conjugate.best);
    Some(conjugate.intercept)
}

pub fn raise(
    policy: &OuterPolicy,
    request: Request,
    cut: &mut Cut,
    samples: &mut Vec<(Vec<f64>, f64)>,
    solver: &mut SubproblemSolver,
) {
    cut.intercept =
        intercept(policy, request, &cut.slope, samples, solver).map_or(cut.intercept, |own| own.max(cut.intercept));
}
