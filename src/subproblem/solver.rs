//! Solves the LP of a node at a state, for a cut or for a decision.
//!
//! A solve starts from the basis of the cut of V that is highest at the state. That basis is dual feasible and nearly
//! optimal, and it makes a decision a function of the cuts and the state alone, on any thread and after any save.

use super::build::Subproblem;
use super::outcome_values::OutcomeValuesPool;
use super::outer::{SubproblemRows, block_tag};
use super::policy::OuterPolicy;
use super::presolved::PresolvedForm;
use super::tangents::Tangents;
use crate::approximation::PendingCuts;
use crate::control::RunControl;
use crate::graph::{Node, StandIn};
use crate::linalg::{MaxAffine, Short};
use crate::lp::{Assembly, Basis, ScaledLp, Solver, Start, Status, Tag, WIDEST_BOX};
use crate::settings::LpMode;
use crate::tolerance::{self, without_residue};
use std::cell::Cell;
use std::sync::LazyLock;

/// The most LPs that a node solves to replace lost bases. More would slow down loading, and save few pivots later.
const REBUILT_BASES: usize = 16;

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
    pub(super) fn read_point(&mut self, policy: &OuterPolicy, request: Request) {
        let Request { node, subproblem, pending, .. } = request;
        subproblem.write_point(&self.lp.solution, &mut self.point);
        // A store that has been emptied must be empty, and not hold a trace that no later stage can account for.
        let mut with_traces: Option<Short> = None;
        for (index, (coordinate, own)) in node.post_decision.iter().zip(&subproblem.post_decision).enumerate() {
            // A presolved LP has lost the terms, but its points only steer training, so a typical size will do.
            let typical =
                || own.terms.iter().map(|&(column, a)| a.abs() * subproblem.program.column_unit(column)).sum();
            let size =
                if subproblem.is_presolved { typical() } else { coordinate.value_with_size(&self.lp.solution).1 };
            let value = without_residue(self.point[index], size);
            if value != self.point[index] {
                with_traces.get_or_insert_with(|| Short::from_slice(&self.point));
            }
            self.point[index] = value;
        }
        // Traces in several stores may offset each other in a feasibility cut. Then none of them can go alone.
        if let Some((with_traces, transition)) = with_traces.zip(node.transition) {
            let violation = |point: &[f64]| policy.worst_violation(pending, transition, point);
            if violation(&self.point) > violation(&with_traces).max(0.0) {
                self.point.copy_from_slice(&with_traces);
            }
        }
        if !subproblem.is_presolved {
            self.settle_stand_ins(node, subproblem.cost_to_go);
        }
    }

    /// Where the cuts are flat, the LP may leave a stand-in beyond its expression. The true state is as good by the cuts, and
    /// it is the one that a user arrives in, so training and the bounds must go on from there.
    fn settle_stand_ins(&mut self, node: &Node, cost_to_go: Option<usize>) {
        for StandIn { variable, body, sign } in &node.stand_ins {
            let slack = body.value(&self.lp.solution);
            if slack >= -tolerance::PLANNED_STATE * body.size_at(&self.lp.solution) {
                continue;
            }
            for (value, coordinate) in self.point.iter_mut().zip(&node.post_decision) {
                let terms = coordinate.terms.iter().filter(|term| term.0 == *variable);
                terms.for_each(|term| *value = without_residue(*value + term.1 * sign * slack, slack.abs()));
            }
            // A stand-in for a cost was paid now, and made up for later.
            if let Some(&(_, price)) = node.cost.affine.terms.iter().find(|term| term.0 == *variable) {
                self.lp.solution[*variable] += sign * slack;
                cost_to_go.into_iter().for_each(|column| self.lp.solution[column] -= price * sign * slack);
            }
        }
    }
}

/// One solve of a node's LP.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The number of the node, or of a sibling if it was made for noise that training never saw.
    pub index: usize,
    pub node: &'a Node,
    pub subproblem: &'a Subproblem,
    /// The smaller LP that a stored basis belongs to, if it is not this one.
    pub presolved: Option<&'a PresolvedForm>,
    pub state: &'a [f64],
    pub pending: &'a PendingCuts,
    pub start: Start<'a>,
    pub widest: f64,
}

impl Request<'_> {
    /// The same request for the LP that training solves.
    pub fn for_training(self) -> Self {
        Self { subproblem: self.presolved.map_or(self.subproblem, |form| &form.subproblem), presolved: None, ..self }
    }
}

/// A form of a request's LP: its scaled program, and how closely tangents follow its curves.
#[derive(Clone, Copy)]
pub struct Form<'a> {
    pub program: &'a ScaledLp,
    pub tolerance: f64,
}

impl OuterPolicy {
    /// Runs some work with this thread's solver, whose LPs end early once a signal is raised.
    pub fn with_solver<T>(&self, control: RunControl, work: impl FnOnce(&mut SubproblemSolver) -> T) -> T {
        thread_local!(static SPARE: Cell<Option<Box<SubproblemSolver>>> = const { Cell::new(None) });
        let mut solver = SPARE.take().unwrap_or_default();
        solver.lp.obey(control.signal);
        let result = work(&mut solver);
        self.subproblems.add_work(solver.lp.take_work());
        SPARE.set(Some(solver));
        result
    }

    /// A request with the pooled cuts alone, which starts from the basis of the cut that is highest at the state.
    pub fn request<'a>(&'a self, node: usize, state: &'a [f64]) -> Request<'a> {
        let pool = &self.cuts.value_function[node];
        let stored = self.blocks.is_none().then(|| pool.bases.get(pool.max_affine.arg_max(state).index));
        self.request_from(node, state, stored.flatten().map_or(Start::Slacks, Start::From))
    }

    /// [`Self::request`], for a caller who knows where to start.
    pub fn request_from<'a>(&'a self, node: usize, state: &'a [f64], start: Start<'a>) -> Request<'a> {
        Request {
            index: node,
            node: &self.graph().nodes[node],
            subproblem: self.subproblems.whole(node),
            presolved: self.subproblems.presolved(node),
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
        self.with_solver(RunControl::unlimited(), |solver| {
            for index in (0..pool.len()).step_by(pool.len().div_ceil(REBUILT_BASES).max(1)) {
                let start = bases.last().map_or(Start::Slacks, Start::From);
                let request = self.request_from(node, pool.point(index), start).for_training();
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
        self.solve_form(request, self.plain_form(request), solver)
    }

    pub(super) fn plain_form<'a>(&self, request: Request<'a>) -> Form<'a> {
        Form { program: &request.subproblem.program, tolerance: self.subproblems.convex_tolerance }
    }

    /// The cuts, limits and tangents that may enter a request's LP.
    pub(super) fn lazy_rows<'a>(
        &'a self,
        request: Request<'a>,
        form: Form<'a>,
        point: &'a mut Vec<f64>,
    ) -> SubproblemRows<'a> {
        let Request { node, subproblem, pending, .. } = request;
        let tangents = Tangents { epigraphs: &subproblem.epigraphs, program: form.program, tolerance: form.tolerance };
        SubproblemRows { policy: self, pending, node, subproblem, tangents, point }
    }

    /// Solves each block at its own states, and joins the bases. The joint LP then has only the couplings left to settle.
    /// With so many states, the basis of the highest joint cut would be far from optimal.
    fn basis_from_blocks(&self, request: Request, solver: &mut SubproblemSolver) -> Option<Basis> {
        let (blocks, Request { index, subproblem, state, .. }) = (self.blocks.as_ref()?, request);
        let transition = request.node.transition.filter(|_| std::ptr::eq(subproblem, self.subproblems.whole(index)))?;
        let mut assembly =
            Assembly::new(&subproblem.program, subproblem.cost_to_go?, subproblem.program.row_count() - 1);
        for (block, ((own, share), embedding)) in blocks.each().zip(&blocks.embeddings[index]).enumerate() {
            let states = &share.nodes[index].variables[..own.graph().nodes[index].states];
            let own_state: Short = states.iter().map(|&k| state[k]).collect();
            if own.solve_outer(own.request(index, &own_state), solver) != Status::Optimal {
                continue;
            }
            let retag = |tag: Tag| match tag {
                Tag::Pooled(id) => {
                    own.cuts.cost_to_go[transition].ids.binary_search(&id).ok().map(|cut| block_tag(block, cut))
                }
                Tag::Carried(id) => (id == 0).then_some(tag),
            };
            let program = &own.subproblems.whole(index).program;
            assembly.add(&solver.lp.basis(program), program, embedding, retag);
        }
        Some(assembly.finish())
    }

    pub(super) fn solve_form(&self, request: Request, form: Form, solver: &mut SubproblemSolver) -> Status {
        let expanded;
        let start = match (request.start, request.presolved) {
            _ if self.subproblems.lp_mode == LpMode::Microlp => Start::Cold,
            (Start::From(basis), Some(presolved)) => {
                expanded = presolved.expand(basis, form.program);
                Start::From(&expanded)
            }
            (Start::Slacks, _) => match self.basis_from_blocks(request, solver) {
                Some(basis) => {
                    expanded = basis;
                    Start::From(&expanded)
                }
                None => Start::Slacks,
            },
            (start, _) => start,
        };
        let mut rows = self.lazy_rows(request, form, &mut solver.point);
        let status = solver.lp.solve(form.program, request.state, start, &mut rows, request.widest);
        if status == Status::Optimal {
            solver.lp.add_constant(request.subproblem.constant);
        }
        if status.has_solution() {
            solver.read_point(self, request);
        }
        status
    }

    /// Solves for a cut with about this slope, wherever near the state that touches the value function. Returns whether the
    /// solver's plane is such a cut.
    pub fn solve_for_slope(&self, request: Request, slope: &[f64], solver: &mut SubproblemSolver) -> bool {
        let Request { node, subproblem, state, .. } = request;
        let ranges: Vec<_> = state.iter().zip(&node.magnitudes).map(|(x, size)| (x - size, x + size)).collect();
        let free = subproblem.program.with_free_parameters(&ranges, slope);
        let mut rows = self.lazy_rows(request, Form { program: &free, tolerance: 0.0 }, &mut solver.point);
        let status = solver.lp.solve(&free, &[], Start::Slacks, &mut rows, WIDEST_BOX);
        let is_proved = status == Status::Optimal && solver.lp.prove_for(&subproblem.program);
        solver.lp.add_constant(subproblem.constant);
        is_proved
    }
}
