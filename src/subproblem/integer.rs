//! What a node with integer decisions needs beyond its LP: the problem with a free state, and its dead ends.

use super::diagnose::Diagnosis;
use super::policy::OuterPolicy;
use super::solver::{Form, Request, SubproblemSolver};
use crate::approximation::FeasibilityCut;
use crate::error::{Error, ErrorKind, Result, list};
use crate::graph::Reach;
use crate::linalg::dot;
use crate::lp::{Branching, Search, Status, WIDEST_BOX};
use crate::settings::LpMode;
use crate::tolerance;

/// After this many subproblems, a cut takes the bound that branch and bound has reached.
const CUT_SUBPROBLEMS: usize = 2000;
/// After this many, a decision takes the best solution so far. It is a count and not a time, so that a decision depends
/// on the cuts and the state alone.
const DECISION_SUBPROBLEMS: usize = 20_000;

/// The least of `V(z) - slope · z` over the states z that a node can have.
pub struct Conjugate {
    /// A bound below it, which is therefore a valid intercept for that slope.
    pub intercept: f64,
    /// The best state that was found, with a value that V does not exceed there.
    pub best: Option<(Vec<f64>, f64)>,
}

/// The search that gives a cut at a request's state.
fn branching<'a>(policy: &OuterPolicy, request: Request<'a>, form: Form<'a>) -> Branching<'a> {
    Branching {
        program: form.program,
        parameters: request.state,
        integers: &request.node.integers,
        root: Status::Optimal,
        settles: false,
        subproblems: CUT_SUBPROBLEMS,
        is_separable: policy.blocks.is_some(),
        known: f64::INFINITY,
        is_cold: policy.subproblems.lp_mode == LpMode::Microlp,
    }
}

/// Goes on from a relaxation to whole numbers.
fn search(
    policy: &OuterPolicy,
    request: Request,
    form: Form,
    branching: Branching,
    solver: &mut SubproblemSolver,
) -> Search {
    let constant = request.subproblem.constant;
    let branching = Branching { known: branching.known - constant, ..branching };
    let mut search = solver.lp.branch(branching, &mut policy.lazy_rows(request, form, &mut solver.point));
    search.bound += constant - tolerance::ALLOWANCE * constant.abs();
    search.best.iter_mut().for_each(|best| best.0 += constant);
    if branching.settles && search.best.is_some() {
        solver.read_point(policy, request);
    }
    search
}

/// The best decision in whole numbers, after the relaxation has ended with `root`. The solver is left there.
pub fn decide(policy: &OuterPolicy, request: Request, root: Status, solver: &mut SubproblemSolver) -> Search {
    decide_in(policy, request, policy.plain_form(request), root, solver)
}

pub(super) fn decide_in(
    policy: &OuterPolicy,
    request: Request,
    form: Form,
    root: Status,
    solver: &mut SubproblemSolver,
) -> Search {
    let branching =
        Branching { root, settles: true, subproblems: DECISION_SUBPROBLEMS, ..branching(policy, request, form) };
    search(policy, request, form, branching, solver)
}

/// V at the request's state, after the relaxation has been solved there.
pub fn value(policy: &OuterPolicy, request: Request, solver: &mut SubproblemSolver) -> Search {
    let form = policy.plain_form(request);
    search(policy, request, form, branching(policy, request, form), solver)
}

/// `known` is a value of `V(z) - slope · z` that some state is known to reach. `None` if there is no bound.
pub fn conjugate(
    policy: &OuterPolicy,
    request: Request,
    slope: &[f64],
    known: f64,
    solver: &mut SubproblemSolver,
) -> Option<Conjugate> {
    let Request { node, subproblem, state, start, .. } = request;
    let ranges: Vec<(f64, f64)> =
        node.reach.iter().zip(state).map(|(each, &x)| (each.range.0.min(x), each.range.1.max(x))).collect();
    let wholes = (0..node.states).filter(|&k| node.reach[k].is_whole);
    let integers: Vec<usize> = wholes.chain(node.integers.iter().copied()).collect();
    let form = Form { program: &subproblem.program.with_free_parameters(&ranges, slope), ..policy.plain_form(request) };
    let mut rows = policy.lazy_rows(request, form, &mut solver.point);
    if solver.lp.solve(form.program, &[], start, &mut rows, WIDEST_BOX) != Status::Optimal {
        return None;
    }
    let branching = Branching { parameters: &[], integers: &integers, known, ..branching(policy, request, form) };
    let search = search(policy, request, form, branching, solver);
    solver.lp.forget_basis();
    let best = search.best.map(|(value, solution)| (solution[..node.states].to_vec(), value + dot(slope, &solution)));
    let size: f64 = slope.iter().zip(best.as_ref().map_or(state, |best| &best.0)).map(|(a, x)| (a * x).abs()).sum();
    search.bound.is_finite().then_some(Conjugate { intercept: search.bound - tolerance::ALLOWANCE * size, best })
}

/// A cut that excludes a state at which the relaxation is feasible, but no whole numbers are. There is such a cut
/// if every state is whole and at an end of its range, as binary ones are. Otherwise the error is of the kind `Infeasible`.
pub fn dead_end(policy: &OuterPolicy, request: Request, search: &Search, id: u64) -> Result<FeasibilityCut> {
    let (Request { node, state, .. }, diagnosis) = (request, Diagnosis(&policy.model));
    let controls = node.step.map_or(&[][..], |step| &policy.model.problem.template(step).controls);
    let names = |wanted: &dyn Fn((f64, f64)) -> bool| {
        list(
            node.integers
                .iter()
                .filter(|&&k| wanted(node.bounds[k]))
                .map(|&k| format!("`{}`", controls[k - node.states].name)),
        )
    };
    let place = format!(
        "at {}{}{}",
        diagnosis.label(node),
        if state.is_empty() { "" } else { ", with " },
        diagnosis.show_state(node, state)
    );
    let refuse = |kind, message: String| Err(Error::new(kind, message).at(&policy.model.problem.source));
    if search.bound < f64::INFINITY {
        let unbounded = names(&|(min, max)| (max - min).is_infinite());
        let advice = if unbounded.is_empty() {
            "a penalised slack in the hard constraints would give it a first one".into()
        } else {
            format!("give a `min` and a `max` to {unbounded}")
        };
        return refuse(
            ErrorKind::Input,
            format!("{place}, branch and bound has found no solution in whole numbers within its limit; {advice}"),
        );
    }
    let conflict = format!("{place}, no whole values of {} satisfy the constraints", names(&|_| true));
    let side = |(each, &x): (&Reach, &f64)| match each.range {
        (low, high) if low == high => Some(0.0),
        (low, high) if each.is_whole && (x == low || x == high) => Some(if x == high { 1.0 } else { -1.0 }),
        _ => None,
    };
    let Some(slope) = node.reach.iter().zip(state).map(side).collect::<Option<Vec<f64>>>() else {
        return refuse(ErrorKind::Infeasible, format!("{conflict}, though fractions would"));
    };
    Ok(FeasibilityCut { id, intercept: 1.0 - dot(&slope, state), slope, conflict, carriers: Vec::new() })
}
