//! A state at which a pass has decided, and which it will cut at.

use super::cutter::{Cutter, Decided};
use super::node_solver::{Solved, Warm};
use super::trial_points::{self, TrialPointRule};
use crate::linalg::Short;
use crate::lp::{Basis, Start, Status};
use crate::subproblem::{SubproblemSolver, integer};

pub struct Visit {
    pub node: usize,
    pub state: Vec<f64>,
    basis: Option<Basis>,
    /// `None` where nothing follows the node.
    pub decided: Option<Decided>,
    /// The outcome that the path took from here.
    pub outcome: Option<usize>,
}

impl Visit {
    /// Decides at a state, where `cut` is the highest pooled cut. `None` if there is no decision.
    pub fn new(
        cutter: &mut Cutter,
        node: usize,
        state: Vec<f64>,
        cut: usize,
        solver: &mut SubproblemSolver,
    ) -> Option<Self> {
        Self::by(trial_points::at_decision(cutter), cutter, node, state, cut, solver)
    }

    /// The same by any rule.
    pub fn by(
        rule: &dyn TrialPointRule,
        cutter: &mut Cutter,
        node: usize,
        state: Vec<f64>,
        cut: usize,
        solver: &mut SubproblemSolver,
    ) -> Option<Self> {
        let (policy, data) = (cutter.nodes.policy, &cutter.nodes.policy.graph().nodes[node]);
        let (used, status) = match rule.decide(cutter, node, &state, cut, solver) {
            Solved::Optimal(used) => (used, Status::Optimal),
            Solved::Feasible(used) => (used, Status::Boxed),
            Solved::Nothing => return None,
        };
        let basis = used.basis(solver);
        if !data.integers.is_empty() && !cutter.is_relaxed {
            let search = integer::decide(policy, cutter.nodes.request(node, &state, Start::Slacks), status, solver);
            if search.best.is_none() || search.stopped {
                cutter.nodes.end_search(node, &state, &search);
                return None;
            }
        }
        let top = used.subproblem.cost_to_go.filter(|_| status == Status::Optimal);
        let cost_to_go = top.map_or(f64::NEG_INFINITY, |column| solver.lp.solution[column]);
        let decided = data
            .transition
            .map(|transition| Decided::new(policy, transition, Short::from_slice(&solver.point), cost_to_go, solver));
        let is_out_of_range = |total: &f64| total.is_nan() || *total == f64::INFINITY;
        if decided.as_ref().is_some_and(|decided| decided.outcomes.totals.iter().any(is_out_of_range)) {
            let cause =
                "a cost is not finite for some outcome; bound the controls so that `log` and `exp` stay in range";
            cutter.nodes.fail(node, &state, cause);
            return None;
        }
        Some(Self { node, state, basis, decided, outcome: None })
    }

    /// Cuts W and then V. Returns what the cut of V was lowered by.
    pub fn cut(self, cutter: &mut Cutter, solver: &mut SubproblemSolver) -> f64 {
        if let Some(decided) = self.decided {
            cutter.cut_cost_to_go(decided, solver);
        }
        let warm = match &self.basis {
            Some(basis) => Warm::Basis(basis),
            None => Warm::Cut(cutter.nodes.policy.cuts.value_function[self.node].max_affine.arg_max(&self.state).index),
        };
        cutter.cut_value_function(self.node, &self.state, warm, solver)
    }
}
