//! Solves the LP of a node at a state, for a cut or for a decision.
//!
//! A solve starts from the basis of the cut of V that is highest at the state. That basis is dual feasible and nearly
//! optimal, and it makes a decision a function of the cuts and the state alone, on any thread and after any save.

use super::build::Subproblem;
use super::outcome_values::OutcomeValuesPool;
use super::outer::SubproblemRows;
use super::policy::OuterPolicy;
use super::tangents::Tangents;
use crate::approximation::{FeasibilityCut, PendingCuts};
use crate::graph::Node;
use crate::linalg::MaxAffine;
use crate::lp::{Basis, Budget, ScaledLp, Search, Solver, Start, Status, WIDEST_BOX};
use crate::settings::LpMode;
use crate::tolerance;
use crate::tolerance::without_residue;
use std::cell::Cell;
use std::sync::LazyLock;
use std::sync::atomic::Ordering;

/// The most LPs that a node solves to replace lost bases. More would slow down loading, and save few pivots later.
const REBUILT_BASES: usize = 16;
/// After this many subproblems of branch and bound, a decision takes the best solution so far. It is a count and not a
/// time, so that a decision depends on the cuts and the state alone.
const DECISION_SUBPROBLEMS: usize = 20_000;

static NO_CUTS: LazyLock<PendingCuts> = LazyLock::new(PendingCuts::default);

/// Buffers that one thread reuses, so that the hot loop does not allocate them.
#[derive(Default)]
pub struct SubproblemSolver {
    pub lp: Solver,
    /// The post-decision state, then θ, at the latest solution.
    pub point: Vec<f64>,
    pub outcome_values: OutcomeValuesPool,
}

impl SubproblemSolver {
    fn read_point(&mut self, Request { node, subproblem, .. }: Request) {
        subproblem.write_point(&self.lp.solution, &mut self.point);
        // A store that has been emptied must be empty, and not hold a trace that no later stage can account for.
        let coordinates = node.post_decision.iter().zip(&subproblem.post_decision);
        for (value, (coordinate, own)) in self.point.iter_mut().zip(coordinates) {
            // A presolved LP has lost the terms, but its points only steer training, so a typical size will do.
            let typical =
                || own.terms.iter().map(|&(column, a)| a.abs() * subproblem.program.column_unit(column)).sum();
            let size =
                if subproblem.is_presolved { typical() } else { coordinate.value_with_size(&self.lp.solution).1 };
            *value = without_residue(*value, size);
        }
    }
}

/// Why there is no decision at a state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoDecision {
    /// None is feasible at a finite cost.
    DeadEnd,
    /// The cuts do not yet hold the controls back, so only the artificial box would.
    Untrained,
    /// The time ran out during branch and bound.
    Stopped,
}

/// One solve of a node's LP.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub node: &'a Node,
    pub subproblem: &'a Subproblem,
    pub state: &'a [f64],
    pub pending: &'a PendingCuts,
    pub start: Start<'a>,
    pub widest: f64,
}

impl OuterPolicy {
    /// Runs some work with this thread's solver.
    pub fn with_solver<T>(&self, work: impl FnOnce(&mut SubproblemSolver) -> T) -> T {
        thread_local!(static SPARE: Cell<Option<Box<SubproblemSolver>>> = const { Cell::new(None) });
        let mut solver = SPARE.take().unwrap_or_default();
        let result = work(&mut solver);
        self.counts.solves.fetch_add(std::mem::take(&mut solver.lp.solves), Ordering::Relaxed);
        self.counts.fallbacks.fetch_add(std::mem::take(&mut solver.lp.fallbacks), Ordering::Relaxed);
        SPARE.set(Some(solver));
        result
    }

    pub fn feasibility_cuts_at<'a>(
        &'a self,
        node: usize,
        pending: &'a PendingCuts,
    ) -> impl Iterator<Item = &'a FeasibilityCut> {
        self.cuts.feasibility_cuts[node]
            .iter()
            .chain(pending.feasibility_cuts.iter().filter(move |own| own.0 == node).map(|own| &own.1))
    }

    /// A request with the pooled cuts alone, which starts from the basis of the cut that is highest at the state.
    pub fn request<'a>(&'a self, node: usize, state: &'a [f64]) -> Request<'a> {
        self.request_from(node, state, self.cuts.value_function[node].max_affine.arg_max(state).index)
    }

    /// [`Self::request`], for a caller who knows the highest cut.
    pub fn request_from<'a>(&'a self, node: usize, state: &'a [f64], cut: usize) -> Request<'a> {
        let start = self.cuts.value_function[node].bases.get(cut).map_or(Start::Slacks, Start::From);
        Request {
            node: &self.graph().nodes[node],
            subproblem: &self.subproblems[node],
            state,
            pending: &NO_CUTS,
            start,
            widest: WIDEST_BOX,
        }
    }

    /// Gives each cut of a node a basis, after the stored ones were found not to fit its LP. A few cuts get theirs from
    /// a solve at their trial point, and each of the others borrows from the highest of those at its own.
    pub fn rebuild_bases(&self, node: usize) -> Vec<Basis> {
        let pool = &self.cuts.value_function[node];
        let (mut solved, mut bases) = (MaxAffine::new(pool.max_affine.dimension()), Vec::new());
        self.with_solver(|solver| {
            for index in (0..pool.len()).step_by(pool.len().div_ceil(REBUILT_BASES).max(1)) {
                let request = Request {
                    subproblem: self.subproblems[node].for_training(),
                    start: bases.last().map_or(Start::Slacks, Start::From),
                    ..self.request_from(node, pool.point(index), index)
                };
                self.solve_outer(request, solver);
                solved.push(pool.max_affine.intercept(index), pool.max_affine.slope(index));
                let basis = solver.lp.basis(&request.subproblem.program);
                bases.push(basis);
            }
        });
        (0..pool.len()).map(|index| bases[solved.arg_max(pool.point(index)).index].clone()).collect()
    }

    /// Solves the outer approximation, whose duals give cuts.
    pub fn solve_outer(&self, request: Request, solver: &mut SubproblemSolver) -> Status {
        self.solve_program(request, false, self.settings.convex_tolerance, solver)
    }

    fn solve_program(
        &self,
        request: Request,
        tightened: bool,
        tolerance: f64,
        solver: &mut SubproblemSolver,
    ) -> Status {
        let Request { node, subproblem, state, pending, start, widest } = request;
        let program = subproblem.tightened.as_ref().filter(|_| tightened).unwrap_or(&subproblem.program);
        let tangents = Tangents { epigraphs: &subproblem.epigraphs, program, tolerance };
        let mut rows = SubproblemRows { policy: self, pending, node, subproblem, tangents, point: &mut solver.point };
        let expanded;
        let start = match (start, &subproblem.presolved) {
            _ if self.settings.lp == LpMode::Microlp => Start::Cold,
            (Start::From(basis), Some(presolved)) => {
                expanded = presolved.expand(basis, program);
                Start::From(&expanded)
            }
            _ => start,
        };
        let status = solver.lp.solve(program, state, start, &mut rows, widest);
        if status == Status::Optimal {
            solver.lp.add_constant(subproblem.constant);
        }
        if !matches!(status, Status::Infeasible | Status::Failed) {
            solver.read_point(request);
        }
        status
    }

    /// Solves for a cut with about this slope, wherever near the state that touches the value function. Returns whether the
    /// solver's plane is such a cut.
    pub fn solve_for_slope(&self, request: Request, slope: &[f64], solver: &mut SubproblemSolver) -> bool {
        let Request { node, subproblem, state, pending, .. } = request;
        let ranges: Vec<_> = state.iter().zip(&node.magnitudes).map(|(x, size)| (x - size, x + size)).collect();
        let free = subproblem.program.with_free_parameters(&ranges, slope);
        let tangents = Tangents { epigraphs: &[], program: &free, tolerance: 0.0 };
        let mut rows = SubproblemRows { policy: self, pending, node, subproblem, tangents, point: &mut solver.point };
        let status = solver.lp.solve(&free, &[], Start::Slacks, &mut rows, WIDEST_BOX);
        let is_proved = status == Status::Optimal && solver.lp.prove_for(&subproblem.program);
        solver.lp.add_constant(subproblem.constant);
        is_proved
    }

    /// Goes on from the relaxation of `program` to whole numbers. If a `point` is wanted, the solver is left at the best
    /// solution.
    pub(super) fn branch(
        &self,
        request: Request,
        (program, tolerance): (&ScaledLp, f64),
        integers: &[usize],
        (root, point): (Status, bool),
        (subproblems, known): (usize, f64),
        solver: &mut SubproblemSolver,
    ) -> Search {
        let Request { node, subproblem, state, pending, .. } = request;
        let tangents = Tangents { epigraphs: &subproblem.epigraphs, program, tolerance };
        let mut rows = SubproblemRows { policy: self, pending, node, subproblem, tangents, point: &mut solver.point };
        let go_on = || self.watch.as_ref().is_none_or(|watch| watch());
        let budget = Budget {
            subproblems,
            known: known - subproblem.constant,
            is_cold: self.settings.lp == LpMode::Microlp,
            go_on: &go_on,
        };
        let mut search = solver.lp.branch((program, state), integers, (root, point), &mut rows, budget);
        search.bound += subproblem.constant - tolerance::ALLOWANCE * subproblem.constant.abs();
        search.best.iter_mut().for_each(|best| best.0 += subproblem.constant);
        if point && search.best.is_some() {
            solver.read_point(request);
        }
        search
    }

    /// The best decision in whole numbers, after the relaxation has ended with `root`.
    pub fn solve_integer(&self, request: Request, root: Status, solver: &mut SubproblemSolver) -> Search {
        let program = (&request.subproblem.program, self.settings.convex_tolerance);
        self.branch(
            request,
            program,
            &request.node.integers,
            (root, true),
            (DECISION_SUBPROBLEMS, f64::INFINITY),
            solver,
        )
    }

    /// The policy's decision (4.26), which satisfies the true constraints. Returns its true cost before the outcome.
    pub fn act(&self, request: Request, solver: &mut SubproblemSolver) -> Result<f64, NoDecision> {
        if self.look_ahead(request, &mut solver.lp).is_none() {
            return self.act_by_cuts(request, solver);
        }
        solver.read_point(request);
        Ok(request.node.cost.value(&solver.lp.solution))
    }

    /// The decision by the node's own LP, even if the policy would look ahead.
    pub fn act_by_cuts(&self, mut request: Request, solver: &mut SubproblemSolver) -> Result<f64, NoDecision> {
        let Request { node, subproblem, .. } = request;
        // A tightened constraint may leave no room where the true one leaves a single point.
        let mut attempts =
            [(true, self.settings.convex_tolerance, 0.0), (true, 0.0, 0.0), (false, 0.0, tolerance::CURVED_ROW)];
        if !node.integers.is_empty() && subproblem.tightened.is_some() {
            // The best whole numbers may lie exactly on a curved constraint.
            attempts.rotate_right(1);
        }
        let count = if subproblem.tightened.is_some() { attempts.len() } else { 1 };
        for (tightened, accuracy, slack) in attempts.into_iter().take(count) {
            if !tightened && matches!(request.start, Start::Continue) {
                request.start = Start::Slacks;
            }
            let status = self.solve_program(request, tightened, accuracy, solver);
            if !tightened {
                solver.lp.forget_basis();
            }
            match status {
                Status::Infeasible | Status::Failed => continue,
                Status::Boxed if solver.lp.runs_away(&subproblem.program) => return Err(NoDecision::Untrained),
                _ => {}
            }
            if !node.integers.is_empty() {
                let program = subproblem.tightened.as_ref().filter(|_| tightened).unwrap_or(&subproblem.program);
                match self.branch(
                    request,
                    (program, accuracy),
                    &node.integers,
                    (status, true),
                    (DECISION_SUBPROBLEMS, f64::INFINITY),
                    solver,
                ) {
                    Search { stopped: true, .. } => return Err(NoDecision::Stopped),
                    Search { best: None, .. } => continue,
                    _ => {}
                }
            }
            let solution = &solver.lp.solution;
            let mut curved = node.rows.iter().map(|row| &row.body).filter(|body| !body.is_polyhedral());
            if count == 1 || curved.all(|body| body.value(solution) <= slack * body.size_at(solution)) {
                return Some(node.cost.value(solution)).filter(|cost| cost.is_finite()).ok_or(NoDecision::DeadEnd);
            }
        }
        Err(NoDecision::DeadEnd)
    }
}
