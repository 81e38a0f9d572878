//! What a node with integer decisions needs beyond its LP: the problem with a free state, and its dead ends.

use super::outer::SubproblemRows;
use super::policy::OuterPolicy;
use super::solver::{Request, SubproblemSolver};
use super::tangents::Tangents;
use crate::approximation::FeasibilityCut;
use crate::error::{Error, ErrorKind, Result, list};
use crate::graph::Reach;
use crate::linalg::dot;
use crate::lp::{Search, Status, WIDEST_BOX};
use crate::settings::CutKind;
use crate::tolerance;

/// After this many subproblems, a cut takes the bound that branch and bound has reached.
const CUT_SUBPROBLEMS: usize = 2000;

/// The least of `V(z) - slope · z` over the states z that a node can have.
pub struct Conjugate {
    /// A bound below it, which is therefore a valid intercept for that slope.
    pub intercept: f64,
    /// The best state that was found, with a value that V does not exceed there.
    pub best: Option<(Vec<f64>, f64)>,
}

impl OuterPolicy {
    /// The kind of cut that nodes with integers get now.
    pub fn cut_kind(&self) -> CutKind {
        if self.graph().has_integers { self.training.cut_kind(self.settings.cuts) } else { CutKind::Benders }
    }

    /// Whether integer cuts have stopped rising, although nothing says that they are tight. Lagrangian cuts are, where
    /// each state has at most two values.
    pub fn has_settled_below(&self) -> bool {
        let is_binary =
            |each: &Reach| each.range.0 == each.range.1 || (each.is_whole && each.range.1 - each.range.0 <= 1.0);
        let are_tight = || {
            self.cut_kind() == CutKind::Lagrangian
                && self.graph().nodes.iter().flat_map(|node| &node.reach).all(is_binary)
        };
        self.graph().has_integers && self.training.has_settled(self.settings.cuts) && !are_tight()
    }

    /// V at the request's state, after the relaxation has been solved there.
    pub fn integer_value(&self, request: Request, solver: &mut SubproblemSolver) -> Search {
        let program = (&request.subproblem.program, self.settings.convex_tolerance);
        self.branch(
            request,
            program,
            &request.node.integers,
            (Status::Optimal, false),
            (CUT_SUBPROBLEMS, f64::INFINITY),
            solver,
        )
    }

    /// `known` is a value of `V(z) - slope · z` that some state is known to reach. `None` if there is no bound.
    pub fn conjugate(
        &self,
        request: Request,
        slope: &[f64],
        known: f64,
        solver: &mut SubproblemSolver,
    ) -> Option<Conjugate> {
        let Request { node, subproblem, state, pending, start, .. } = request;
        let ranges: Vec<(f64, f64)> =
            node.reach.iter().zip(state).map(|(each, &x)| (each.range.0.min(x), each.range.1.max(x))).collect();
        let wholes = (0..node.states).filter(|&k| node.reach[k].is_whole);
        let integers: Vec<usize> = wholes.chain(node.integers.iter().copied()).collect();
        let (program, tolerance) =
            (&subproblem.program.with_free_parameters(&ranges, slope), self.settings.convex_tolerance);
        let tangents = Tangents { epigraphs: &subproblem.epigraphs, program, tolerance };
        let mut rows = SubproblemRows { policy: self, pending, node, subproblem, tangents, point: &mut solver.point };
        if solver.lp.solve(program, &[], start, &mut rows, WIDEST_BOX) != Status::Optimal {
            return None;
        }
        let search = self.branch(
            Request { state: &[], ..request },
            (program, tolerance),
            &integers,
            (Status::Optimal, false),
            (CUT_SUBPROBLEMS, known),
            solver,
        );
        solver.lp.forget_basis();
        let best =
            search.best.map(|(value, solution)| (solution[..node.states].to_vec(), value + dot(slope, &solution)));
        let size: f64 = slope.iter().zip(best.as_ref().map_or(state, |best| &best.0)).map(|(a, x)| (a * x).abs()).sum();
        search.bound.is_finite().then_some(Conjugate { intercept: search.bound - tolerance::ALLOWANCE * size, best })
    }

    /// A cut that excludes a state at which the relaxation is feasible, but no whole numbers are. There is such a cut
    /// if every state is whole and at an end of its range, as binary ones are.
    pub fn integer_dead_end(
        &self,
        Request { node, state, .. }: Request,
        search: &Search,
        id: u64,
    ) -> Result<FeasibilityCut> {
        let controls = node.step.map_or(&[][..], |step| &self.model.problem.template(step).controls);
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
            self.label(node),
            if state.is_empty() { "" } else { ", with " },
            self.show_state(node, state)
        );
        let refuse = |kind, message: String| Err(Error::new(kind, message).at(&self.model.problem.source));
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
            let advice = "Such a dead end can be steered clear of only where all states are binary. Give the constraints a `penalty`, or rule that state out with a constraint";
            return refuse(
                ErrorKind::Infeasible,
                format!("there is an integer dead end: {conflict}, though fractions would. {advice}"),
            );
        };
        Ok(FeasibilityCut { id, intercept: 1.0 - dot(&slope, state), slope, conflict, carriers: Vec::new() })
    }
}
