//! The single steps of a pass, at points that the caller chooses.

use super::{Pass, Visit};
use crate::lp::Basis;
use crate::sddp::cuts;
use crate::subproblem::{Request, SubproblemSolver};

impl Pass<'_> {
    /// A post-decision state with the values of its outcomes, as if a path had come there.
    fn visit_point(&self, transition: usize, point: &[f64], cost_to_go: f64, solver: &mut SubproblemSolver) -> Visit {
        let data = &self.policy.graph().transitions[transition];
        let outcomes = solver.outcome_values.evaluate(self.policy, data, point);
        let (state, basis, outcome) = (Vec::new(), None, None);
        Visit { node: data.owners.start, state, basis, point: point.into(), cost_to_go, outcomes, outcome }
    }

    /// Cuts W at a point, unless that would not raise it above `cost_to_go`. This solves no LP.
    pub fn cut_cost_to_go_at(
        &mut self,
        transition: usize,
        point: &[f64],
        cost_to_go: f64,
        solver: &mut SubproblemSolver,
    ) {
        let mut visit = self.visit_point(transition, point, cost_to_go, solver);
        self.cut_cost_to_go(&mut visit);
        solver.outcome_values.give_back(visit.outcomes);
    }

    /// Cuts W again at the trial point of one of its cuts.
    pub fn renew_cost_to_go(&mut self, transition: usize, cut: usize, solver: &mut SubproblemSolver) {
        let pool = &self.policy.cuts.cost_to_go[transition];
        self.cut_cost_to_go_at(transition, pool.point(cut), pool.max_affine.arg_max(pool.point(cut)).value, solver);
    }

    /// Cuts W by this pass's own cuts of V alone, even where another bound is as high.
    pub fn pass_cuts_back(&mut self, transition: usize, point: &[f64], solver: &mut SubproblemSolver) {
        let mut visit = self.visit_point(transition, point, f64::NEG_INFINITY, solver);
        visit.outcomes.forget(&self.policy.graph().transitions[transition]);
        self.cut_cost_to_go(&mut visit);
    }

    /// Cuts V at the successors of a post-decision state.
    pub fn cut_successors_at(&mut self, transition: usize, point: &[f64], solver: &mut SubproblemSolver) {
        let (policy, mut visit) = (self.policy, self.visit_point(transition, point, 0.0, solver));
        visit.outcomes.adjust_probabilities(policy, &policy.graph().transitions[transition]);
        self.offers.clear();
        self.refresh_successors(&visit, true, solver);
        solver.outcome_values.give_back(visit.outcomes);
    }

    /// Cuts V again at the trial point of one of its cuts.
    pub fn renew_value_function(&mut self, node: usize, cut: usize, solver: &mut SubproblemSolver) {
        self.cut_value_function(node, self.policy.cuts.value_function[node].point(cut).to_vec(), cut, None, solver);
    }

    /// Cuts V with a slope that it is known to have at a state.
    pub fn cut_value_function_along(
        &mut self,
        node: usize,
        state: &[f64],
        slope: &[f64],
        solver: &mut SubproblemSolver,
    ) {
        let request = self.policy.request_from(node, state, usize::MAX);
        let request = Request { subproblem: request.subproblem.for_training(), pending: &self.pending, ..request };
        if self.policy.solve_for_slope(request, slope, solver) {
            let cut = cuts::benders::read(&solver.lp, Basis::default(), state, self.pending.next_id());
            self.pending.value_function.push(node, cut);
        }
    }

    /// The post-decision state of the decision at a point, if there is one.
    pub fn decide(&mut self, node: usize, state: &[f64], solver: &mut SubproblemSolver) -> Option<Vec<f64>> {
        self.solve(node, state, usize::MAX, None, solver).map(|_| solver.point.clone())
    }
}
