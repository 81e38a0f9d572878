//! How the inner approximation enters a node's LP, and the policy that this defines.
//!
//! The LP chooses the controls together with a mix of the hull's points that equals their post-decision state, and pays
//! the mix of the points' values. Any feasible solution bounds V from above.

use super::build::{CostToGo, Subproblem};
use super::cut_rule::{CutRule, decide_by_lp, read_action};
use super::diagnose::feasibility_cut;
use super::policy::OuterPolicy;
use super::rule::{Action, DecisionRule, NoDecision, Query};
use super::solver::{Request, SubproblemSolver};
use super::successor::{MOST_EDGES, project_on_cut};
use crate::approximation::Hull;
use crate::graph::Node;
use crate::linalg::least;
use crate::lp::{Points, Start, Status};
use crate::settings::Using;
use crate::tolerance;
use std::sync::{Arc, OnceLock};

/// A hull in the form that LPs take. The nodes that share a transition share it.
pub struct InnerLp {
    points: Arc<Points>,
    centre: Vec<f64>,
    values: Vec<f64>,
}

impl InnerLp {
    /// All values of the hull must be finite.
    pub fn new(hull: &Hull) -> Self {
        // A coordinate that lies far from zero and varies little is measured from its least size. Subtracting two
        // numbers within a factor of two of each other is exact.
        let centre_of = |k: usize| {
            let sizes = |sign: f64| least((0..hull.len()).map(move |point| sign * hull.point(point)[k]));
            let (low, high) = (sizes(1.0), -sizes(-1.0));
            if low > 0.5 * high && high > 0.0 {
                low
            } else if high < 0.5 * low && low < 0.0 {
                high
            } else {
                0.0
            }
        };
        let centre: Vec<f64> = (0..hull.dimension).map(centre_of).collect();
        let (mut points, base) = (Points::new(hull.dimension), least(hull.values.iter().copied()));
        for (index, value) in hull.values.iter().enumerate() {
            points.push(value - base, hull.point(index).iter().zip(&centre).map(|(z, centre)| z - centre));
        }
        Self { points: Arc::new(points), centre, values: hull.values.clone() }
    }

    pub fn subproblem(&self, policy: &OuterPolicy, node: &Node) -> Subproblem {
        Subproblem::new(&policy.model, node, CostToGo::Hull { points: &self.points, centre: &self.centre })
    }

    /// The value of the mix of points in the latest solution.
    pub fn cost_to_go(&self, subproblem: &Subproblem, solver: &SubproblemSolver) -> f64 {
        solver.lp.mix(&subproblem.program).map(|(point, weight)| weight * self.values[point]).sum()
    }
}

/// The policy that the inner approximation defines. Its value is at most the inner bound.
pub struct InnerPolicy {
    /// For each transition.
    pub hulls: Vec<Hull>,
    /// The bound on the minimised objective.
    pub bound: f64,
    /// These are built when they are first used, for each transition and each node.
    lps: Vec<OnceLock<InnerLp>>,
    subproblems: Vec<OnceLock<Subproblem>>,
}

impl InnerPolicy {
    pub fn new(policy: &OuterPolicy, hulls: Vec<Hull>, bound: f64) -> Self {
        let lps = hulls.iter().map(|_| OnceLock::new()).collect();
        Self { hulls, bound, lps, subproblems: policy.graph().nodes.iter().map(|_| OnceLock::new()).collect() }
    }

    pub fn lp(&self, transition: usize) -> &InnerLp {
        self.lps[transition].get_or_init(|| InnerLp::new(&self.hulls[transition]))
    }

    /// A node's LP. Where nothing follows the node, that is the LP of the cuts.
    pub fn subproblem<'a>(&'a self, policy: &'a OuterPolicy, node: usize) -> &'a Subproblem {
        let data = &policy.graph().nodes[node];
        let own = |transition| self.subproblems[node].get_or_init(|| self.lp(transition).subproblem(policy, data));
        data.transition.map_or(policy.subproblems.whole(node), own)
    }

    /// An upper bound on V, if the state can reach the hull. The solver is left at the policy's decision.
    pub fn value(
        &self,
        policy: &OuterPolicy,
        node: usize,
        state: &[f64],
        solver: &mut SubproblemSolver,
    ) -> Option<f64> {
        let subproblem = self.subproblem(policy, node);
        let request = Request { subproblem, ..policy.request_from(node, state, Start::Slacks) };
        let cost = decide_near(policy, request, solver).ok()?;
        Some(
            cost + policy.graph().nodes[node]
                .transition
                .map_or(0.0, |each| self.lp(each).cost_to_go(subproblem, solver)),
        )
    }
}

/// Decides at a state, or at one that differs from it by rounding.
///
/// Only one decision may lead from a point to the next hull, above all if that is flat. The policy misses the point by
/// rounding, and the hull would then be out of its reach.
fn decide_near(policy: &OuterPolicy, request: Request, solver: &mut SubproblemSolver) -> Result<f64, NoDecision> {
    let mut decided = decide_by_lp(policy, request, solver);
    if decided != Err(NoDecision::DeadEnd) {
        return decided;
    }
    let sizes = request.state.iter().zip(&request.node.magnitudes).map(|(x, typical)| x.abs().max(typical.min(1.0)));
    let play: Vec<f64> = sizes.map(|size| tolerance::STATE * size).collect();
    let mut state = request.state.to_vec();
    for _ in 0..MOST_EDGES {
        let here = Request { state: &state, ..request };
        if policy.solve_form(here, policy.plain_form(here), solver) != Status::Infeasible {
            break;
        }
        if !project_on_cut(&feasibility_cut(policy, here, solver, Vec::new), &mut state, &play) {
            break;
        }
        decided = decide_by_lp(policy, Request { state: &state, ..request }, solver);
        if decided != Err(NoDecision::DeadEnd) {
            break;
        }
    }
    decided
}

/// Decides by the inner policy. At a state from which its points are out of reach, the cuts decide.
pub struct InnerRule<'a> {
    pub outer: &'a OuterPolicy,
    pub inner: &'a InnerPolicy,
}

impl DecisionRule for InnerRule<'_> {
    fn name(&self) -> Using {
        Using::Inner
    }

    fn decide(&self, query: Query, solver: &mut SubproblemSolver, action: &mut Action) -> Result<(), NoDecision> {
        let Self { outer, inner } = *self;
        let node = query.unseen.unwrap_or(&outer.graph().nodes[query.node]);
        let Some(transition) = node.transition else {
            // Where nothing follows, the two policies are the same.
            return CutRule(outer).decide(query, solver, action).map(|()| action.decided_by = Using::Inner);
        };
        let own = query.unseen.map(|node| inner.lp(transition).subproblem(outer, node));
        let subproblem = own.as_ref().unwrap_or_else(|| inner.subproblem(outer, query.node));
        let request = Request { node, subproblem, ..outer.request_from(query.node, query.state, Start::Slacks) };
        action.cost = match decide_near(outer, request, solver) {
            Ok(cost) => cost,
            Err(NoDecision::Stopped) => return Err(NoDecision::Stopped),
            Err(_) => return CutRule(outer).decide(query, solver, action),
        };
        action.cost_to_go = inner.lp(transition).cost_to_go(subproblem, solver);
        action.decided_by = Using::Inner;
        read_action(outer, request, query.wants_details, solver, action);
        Ok(())
    }
}
