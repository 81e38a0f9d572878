//! Solving the LP of a node.

use super::outlook::Outlooks;
use super::separate::{StageRows, Tangents};
use super::stage::Stage;
use super::{Barrier, Fresh, LpMode, Policy};
use crate::lp::{Basis, Solver, Start, Status, WIDEST_BOX};
use crate::model::graph::Node;
use crate::tolerance;
use std::cell::Cell;
use std::sync::LazyLock;
use std::sync::atomic::Ordering;

/// microlp starts again for each round of lazy rows, which takes seconds beyond this size. Pivots come first there.
const LARGE_LP_ROWS: usize = 300;

static NO_CUTS: LazyLock<Fresh> = LazyLock::new(Fresh::default);

/// Buffers that one thread reuses, so that the hot loop does not allocate them.
#[derive(Default)]
pub struct Workspace {
    pub solver: Solver,
    /// The forms, then θ, at the latest solution.
    pub point: Vec<f64>,
    pub outlooks: Outlooks,
}

/// One solve of a node's LP.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub node: &'a Node,
    pub stage: &'a Stage,
    pub state: &'a [f64],
    pub fresh: &'a Fresh,
    pub basis: Option<&'a Basis>,
    pub widest: f64,
}

impl Policy {
    /// Runs some work with this thread's workspace.
    pub(crate) fn with_workspace<T>(&self, work: impl FnOnce(&mut Workspace) -> T) -> T {
        thread_local!(static SPARE: Cell<Option<Box<Workspace>>> = const { Cell::new(None) });
        let mut workspace = SPARE.take().unwrap_or_default();
        let result = work(&mut workspace);
        self.counts[0].fetch_add(std::mem::take(&mut workspace.solver.solves), Ordering::Relaxed);
        self.counts[1].fetch_add(std::mem::take(&mut workspace.solver.fallbacks), Ordering::Relaxed);
        SPARE.set(Some(workspace));
        result
    }

    pub(crate) fn barriers_at<'a>(&'a self, node: usize, fresh: &'a Fresh) -> impl Iterator<Item = &'a Barrier> {
        self.barriers[node].iter().chain(fresh.barriers.iter().filter(move |own| own.0 == node).map(|own| &own.1))
    }

    /// A request with the pooled cuts alone, which starts from the basis of the cut that is highest at the state.
    pub(crate) fn request<'a>(&'a self, node: usize, state: &'a [f64]) -> Request<'a> {
        self.request_from(node, state, self.value_cuts[node].envelope.peak(state).index)
    }

    /// [`Self::request`], for a caller who knows the highest cut.
    pub(crate) fn request_from<'a>(&'a self, node: usize, state: &'a [f64], cut: usize) -> Request<'a> {
        let basis = self.value_cuts[node].bases.get(cut);
        Request {
            node: &self.graph().nodes[node],
            stage: &self.stages[node],
            state,
            fresh: &NO_CUTS,
            basis,
            widest: WIDEST_BOX,
        }
    }

    /// Solves the outer approximation, whose duals give cuts.
    pub(crate) fn solve_outer(&self, request: Request, workspace: &mut Workspace) -> Status {
        self.solve_program(request, false, self.recipe.convex_tolerance, workspace)
    }

    fn solve_program(&self, request: Request, tightened: bool, tolerance: f64, workspace: &mut Workspace) -> Status {
        let Request { node, stage, state, fresh, basis, widest } = request;
        let program = stage.tightened.as_ref().filter(|_| tightened).unwrap_or(&stage.program);
        let tangents = Tangents { epigraphs: &stage.epigraphs, program, tolerance };
        let mut rows = StageRows { policy: self, fresh, node, stage, tangents, point: &mut workspace.point };
        let start = match (self.recipe.lp, basis) {
            (LpMode::Auto, Some(basis)) => Start::From(basis),
            (LpMode::Auto, None) if program.row_count() > LARGE_LP_ROWS => Start::Slacks,
            _ => Start::Cold,
        };
        let status = workspace.solver.solve(program, state, start, &mut rows, widest);
        if status == Status::Optimal {
            workspace.solver.plane.intercept += stage.constant;
        }
        status
    }

    /// The policy's decision (4.26), which satisfies the true constraints. Returns its true cost before the outcome,
    /// or `None` if there is no such decision.
    pub(crate) fn act(&self, request: Request, workspace: &mut Workspace) -> Option<f64> {
        let Request { node, stage, .. } = request;
        // A tightened constraint may leave no room where the true one leaves a single point.
        let attempts = [(true, self.recipe.convex_tolerance, 0.0), (true, 0.0, 0.0), (false, 0.0, tolerance::CHECK)];
        for (tightened, accuracy, slack) in attempts.into_iter().take(if stage.tightened.is_some() { 3 } else { 1 }) {
            if matches!(
                self.solve_program(request, tightened, accuracy, workspace),
                Status::Infeasible | Status::Failed
            ) {
                continue;
            }
            let solution = &workspace.solver.solution;
            let mut curved = node.rows.iter().map(|row| &row.body).filter(|body| !body.is_polyhedral());
            if stage.tightened.is_none() || curved.all(|body| body.value(solution) <= slack * body.size(&node.sizes)) {
                return Some(node.cost.value(solution)).filter(|cost| cost.is_finite());
            }
        }
        None
    }
}
