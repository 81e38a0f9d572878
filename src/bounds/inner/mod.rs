//! The inner bound: a certificate, from upper values at chosen states and the convexity of V between them.

mod batch;
mod candidates;
mod hull;
mod hull_lp;
mod lipschitz;
mod pricing;
mod time_budget;
mod vertices;

use super::interface::{BoundContext, Effort, Estimate, Profile, Role, Tail, UpperBound};
use super::walk::BoundFailure;
use crate::error::Result;
use crate::graph::{Branch, ROOT, Transition};
use crate::linalg::largest;
use crate::subproblem::OuterPolicy;
use hull::{ConvexHull, LipschitzBounds};
use rayon::prelude::*;
use std::sync::Arc;
use time_budget::TimeBudget;
use vertices::Vertices;

/// Choosing the points takes about this share of the time.
const CHOOSING_SHARE: f64 = 0.45;
/// The sweep aims for this share of the time that is then left. The rest lets it run a little late.
const SWEEP_SHARE: f64 = 0.94;
/// Queries of one stage that are held in memory at once.
const MOST_QUERIES: usize = 20_000_000;
const MOST_SWEEPS: usize = 400;

/// Upper bounds on the value functions of a graph with a cycle.
pub struct InnerApproximation {
    hulls: Vec<Option<ConvexHull>>,
    /// What must be added to each hull for it to be a bound.
    allowances: Vec<f64>,
}

impl Tail for InnerApproximation {
    /// An upper bound on V, if the state lies in the node's hull.
    fn value(&self, node: usize, state: &[f64]) -> Option<f64> {
        Some(hull_lp::HullLp::new(self.hulls[node].as_ref()?).value(state, 0.0) + self.allowances[node])
            .filter(|value| value.is_finite())
    }
}

/// The bound from about `count` points a stage and, for a graph with a cycle, the functions behind it.
fn bound(context: BoundContext, slopes: &[LipschitzBounds], count: usize) -> Result<Option<Estimate>> {
    let policy = context.policy;
    let graph = policy.graph();
    let failure = |reason: String| Ok(Some(Estimate::unreliable(f64::INFINITY, reason)));
    let open = graph.nodes.iter().zip(slopes).filter(|(node, _)| !node.is_closed_form());
    let free = open.map(|(_, slopes)| vertices::free_states(slopes)).max().unwrap_or(0);
    if free > vertices::MOST_FREE_STATES {
        return failure(format!("{free} states have no slope limit, and their box has too many corners"));
    }
    let count = count.min(MOST_QUERIES / graph.transitions.iter().map(Transition::len).max().unwrap_or(1)).max(1);
    let Ok(points) = vertices::choose(context, slopes, count, CHOOSING_SHARE)? else { return Ok(None) };
    let Ok((value, used, inner)) = Sweep::new(context, slopes, &points).run()? else { return Ok(None) };
    if !value.is_finite() {
        return failure(
            "a successor lies outside the feasible points; the states may need bounds, or the policy more training"
                .into(),
        );
    }
    let note = format!("{} points a stage", used.div_ceil(policy.model.stages().max(1)));
    Ok(Some(Estimate { tail: graph.cyclic.then(|| Arc::new(inner) as _), ..Estimate::certified(value, note) }))
}

/// `auto` tries this bound up to this many states. Beyond, its gap is useless.
const FEW_STATES: usize = 8;

/// The inner bound through a run.
#[derive(Default)]
pub struct InnerBound {
    /// For each node. They depend on the model alone, so they are derived once.
    slopes: Option<Vec<LipschitzBounds>>,
}

impl UpperBound for InnerBound {
    fn profile(&self, policy: &OuterPolicy) -> Result<Profile> {
        let suits = policy.graph().cyclic || policy.graph().nodes.iter().all(|node| node.states <= FEW_STATES);
        Ok(Profile { effort: Effort::Points, role: if suits { Role::Candidate } else { Role::Unsuited } })
    }

    fn compute(&mut self, context: BoundContext, points: usize, _: f64) -> Result<Option<Estimate>> {
        bound(context, self.slopes.get_or_insert_with(|| lipschitz::derive(context.policy.graph())), points)
    }
}

/// Values the points, backwards through the nodes.
struct Sweep<'a> {
    context: BoundContext<'a>,
    slopes: &'a [LipschitzBounds],
    points: &'a [Vertices],
    values: Vec<Vec<f64>>,
    hulls: Vec<Option<ConvexHull>>,
}

impl<'a> Sweep<'a> {
    fn new(context: BoundContext<'a>, slopes: &'a [LipschitzBounds], points: &'a [Vertices]) -> Self {
        let (values, hulls) = points.iter().map(|_| (Vec::new(), None)).unzip();
        let mut sweep = Self { context, slopes, points, values, hulls };
        // A cycle has no last stage to start from, so it starts from the cuts.
        for (node, points) in points.iter().enumerate().filter(|_| context.policy.graph().cyclic) {
            let n = slopes[node].len();
            sweep.set(
                node,
                (0..points.plans.len()).map(|i| context.policy.estimate(node, &points.states[i * n..][..n])).collect(),
            );
        }
        sweep
    }

    fn set(&mut self, node: usize, values: Vec<f64>) {
        let data = &self.context.policy.graph().nodes[node];
        self.hulls[node] = Some(ConvexHull::new(
            data.states,
            &self.points[node].states,
            &values,
            &self.slopes[node],
            &data.magnitudes,
        ));
        self.values[node] = values;
    }

    /// On a cycle the sweeps repeat. If the last one raised no value by more than δ, the values with δ added for each
    /// discounted step to come satisfy the Bellman inequality, and so lie above V. Returns the bound, the
    /// number of points that were valued, and the functions.
    fn run(mut self) -> Result<Result<(f64, usize, InnerApproximation), BoundFailure>> {
        let (context, graph) = (self.context, self.context.policy.graph());
        let (durations, mut rise) = (&graph.durations, 0.0_f64);
        let (last_user, mut pace) = (
            last_users(context.policy),
            TimeBudget::new(context, SWEEP_SHARE, self.points.iter().map(|points| points.plans.len()).sum()),
        );
        for sweep in 0..if graph.cyclic { MOST_SWEEPS } else { 1 } {
            rise = 0.0;
            for node in (0..graph.nodes.len()).rev().filter(|&node| !graph.nodes[node].is_closed_form()) {
                // The corners come first, and then the points in the order in which they were needed.
                let Vertices { plans, corners, .. } = &self.points[node];
                let values = self.back_up(node, pace.afford(plans.len())?.max(*corners))?;
                rise = rise.max(largest(values.iter().zip(&self.values[node]).map(|(new, old)| new - old)));
                self.set(node, values);
                let done =
                    graph.transition(node).filter(|_| !graph.cyclic).into_iter().flat_map(Transition::next_nodes);
                done.filter(|&next| last_user[next] == node).for_each(|next| self.hulls[next] = None);
                let share = (1.0 - CHOOSING_SHARE) / graph.nodes.len() as f64;
                let share = if graph.cyclic { share * 0.05 * 0.95_f64.powi(sweep as i32) } else { share };
                if context.communicator.gather((context.tick)(share))?.contains(&false) {
                    return Ok(Err(BoundFailure::Stopped));
                }
            }
            let excess = self.values[ROOT][0] - context.policy.lower_bound();
            if rise * durations[ROOT] <= (0.1 * excess).max(crate::tolerance::CLOSED_GAP * context.policy.value_size())
            {
                break;
            }
        }
        let allowances: Vec<f64> = durations.iter().map(|duration| rise * duration).collect();
        let used = self.values[ROOT + 1..].iter().map(Vec::len).sum();
        Ok(Ok((self.values[ROOT][0] + allowances[ROOT], used, InnerApproximation { hulls: self.hulls, allowances })))
    }

    /// For the first `count` points: the cost of the decision, plus the risk of the upper values that follow it.
    fn back_up(&self, node: usize, count: usize) -> Result<Vec<f64>> {
        let (policy, plans) = (self.context.policy, &self.points[node].plans[..count]);
        let Some(transition) = policy.graph().transition(node) else {
            return Ok(plans.iter().map(|plan| plan.cost).collect());
        };
        let feasible: Vec<usize> = (0..plans.len()).filter(|&index| plans[index].cost.is_finite()).collect();
        let post_decision: Vec<&[f64]> = feasible.iter().map(|&index| &plans[index].post_decision[..]).collect();
        let runs = transition.branches.chunk_by(|a, b| a.node == b.node);
        let next =
            runs.map(|run| self.successor_values(transition, run, &post_decision)).collect::<Result<Vec<_>>>()?;
        let value = |(place, &index): (usize, &usize)| {
            let own = next.iter().flat_map(|values| values.chunks(values.len() / feasible.len()).nth(place)).flatten();
            let totals: Vec<f64> = own
                .enumerate()
                .map(|(j, value)| transition.cost(j, post_decision[place]) + transition.discount * value)
                .collect();
            (
                index,
                plans[index].cost + policy.model.risk(transition.stage).value_of(&totals, &transition.probabilities),
            )
        };
        let found: Vec<(usize, f64)> = feasible.par_iter().enumerate().with_min_len(64).map(value).collect();
        let mut values = vec![f64::INFINITY; plans.len()];
        found.into_iter().for_each(|(index, value)| values[index] = value);
        Ok(values)
    }

    /// The upper values after the outcomes of some branches that share a next node, for each decision in turn.
    fn successor_values(&self, transition: &Transition, run: &[Branch], post_decision: &[&[f64]]) -> Result<Vec<f64>> {
        let first = run[0].outcomes.start;
        let width = run[run.len() - 1].outcomes.end - first;
        let count = width * post_decision.len();
        let Some(next) = run[0].node else { return Ok(vec![0.0; count]) };
        let locate = |query: usize, out: &mut Vec<f64>| {
            let (post_decision, outcome) = (post_decision[query / width], first + query % width);
            let branch = if let [only] = run { only } else { transition.branch(outcome) };
            out.extend(
                branch
                    .offset(outcome)
                    .iter()
                    .enumerate()
                    .map(|(state, offset)| offset + branch.map.dot(state, post_decision)),
            );
        };
        if let Some(hull) =
            self.hulls[next].as_ref().filter(|_| !self.context.policy.graph().nodes[next].is_closed_form())
        {
            return hull.answer(self.context.communicator, &self.points[next].cells, count, locate, |_, value| value);
        }
        let mut state = Vec::new();
        let closed_form = |query: usize| {
            state.clear();
            locate(query, &mut state);
            self.context.policy.graph().nodes[next].cost.value(&state)
        };
        Ok((0..count).map(closed_form).collect())
    }
}

/// For each node, the earliest node that leads to it. Its hull can be freed after that one.
fn last_users(policy: &OuterPolicy) -> Vec<usize> {
    let graph = policy.graph();
    let mut users = vec![ROOT; graph.nodes.len()];
    for node in (0..graph.nodes.len()).rev() {
        graph.transition(node).into_iter().flat_map(Transition::next_nodes).for_each(|next| users[next] = node);
    }
    users
}
