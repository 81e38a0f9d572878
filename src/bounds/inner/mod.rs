//! The inner bound: a certificate, from upper values at chosen states and the convexity of V between them.

mod deck;
mod hull;
mod mixer;
mod pace;
mod points;
mod proposals;
mod slopes;

use super::{Fault, Job};
use crate::error::Result;
use crate::linalg::largest;
use crate::model::graph::{Branch, Future, ROOT};
use crate::policy::{Bound, BoundMethod, Policy};
use hull::{Hull, Slopes};
use pace::Pace;
use points::Points;
use rayon::prelude::*;

/// Choosing the points takes about this share of the time.
const CHOOSING_SHARE: f64 = 0.45;
/// The sweep aims for this share of the time that is then left. The rest lets it run a little late.
const SWEEP_SHARE: f64 = 0.94;
/// Queries of one stage that are held in memory at once.
const MOST_QUERIES: usize = 20_000_000;
const MOST_SWEEPS: usize = 400;

/// Upper bounds on the value functions of a graph with a cycle.
pub struct Inner {
    hulls: Vec<Option<Hull>>,
    /// What must be added to each hull for it to be a bound.
    allowances: Vec<f64>,
}

impl Inner {
    /// An upper bound on V, if the state lies in the node's hull.
    pub fn value(&self, node: usize, state: &[f64]) -> Option<f64> {
        Some(mixer::Mixer::new(self.hulls[node].as_ref()?).value(state, 0.0) + self.allowances[node])
            .filter(|value| value.is_finite())
    }
}

/// The bound from about `count` points a stage and, for a graph with a cycle, the functions behind it.
pub fn bound(job: Job, count: usize) -> Result<Option<(Bound, Option<Inner>)>> {
    let (policy, method) = (job.policy, BoundMethod::Inner);
    let graph = policy.graph();
    let failure = |reason: String| Ok(Some((policy.unreliable(method, f64::INFINITY, reason), None)));
    let slopes = policy.slope_limits.get_or_init(|| slopes::derive(graph));
    let open = graph.nodes.iter().zip(slopes).filter(|(node, _)| !node.is_closed_form());
    let free = open.map(|(_, slopes)| points::free_states(slopes)).max().unwrap_or(0);
    if free > points::MOST_FREE_STATES {
        return failure(format!("{free} states have no slope limit, and their box has too many corners"));
    }
    let count = count.min(MOST_QUERIES / graph.futures.iter().map(Future::len).max().unwrap_or(1)).max(1);
    let Ok(points) = points::choose(job, slopes, count, CHOOSING_SHARE)? else { return Ok(None) };
    let Ok((value, used, inner)) = Sweep::new(job, slopes, &points).run()? else { return Ok(None) };
    if !value.is_finite() {
        return failure(
            "a successor lies outside the feasible points; the states may need bounds, or the policy more training"
                .into(),
        );
    }
    Ok(Some((
        policy.bound(method, value, None, format!("{} points a stage", used.div_ceil(policy.model.stages().max(1)))),
        graph.cyclic.then_some(inner),
    )))
}

/// Values the points, backwards through the nodes.
struct Sweep<'a> {
    job: Job<'a>,
    slopes: &'a [Slopes],
    points: &'a [Points],
    values: Vec<Vec<f64>>,
    hulls: Vec<Option<Hull>>,
}

impl<'a> Sweep<'a> {
    fn new(job: Job<'a>, slopes: &'a [Slopes], points: &'a [Points]) -> Self {
        let (values, hulls) = points.iter().map(|_| (Vec::new(), None)).unzip();
        let mut sweep = Self { job, slopes, points, values, hulls };
        // A cycle has no last stage to start from, so it starts from the cuts.
        for (node, points) in points.iter().enumerate().filter(|_| job.policy.graph().cyclic) {
            let n = slopes[node].len();
            sweep.set(
                node,
                (0..points.plans.len()).map(|i| job.policy.estimate(node, &points.states[i * n..][..n])).collect(),
            );
        }
        sweep
    }

    fn set(&mut self, node: usize, values: Vec<f64>) {
        let data = &self.job.policy.graph().nodes[node];
        self.hulls[node] =
            Some(Hull::new(data.states, &self.points[node].states, &values, &self.slopes[node], &data.sizes));
        self.values[node] = values;
    }

    /// On a cycle the sweeps repeat. If the last one raised no value by more than δ, the values with δ added for each
    /// discounted step to come satisfy the Bellman inequality, and so lie above V. Returns the bound, the
    /// number of points that were valued, and the functions.
    fn run(mut self) -> Result<Result<(f64, usize, Inner), Fault>> {
        let (job, graph) = (self.job, self.job.policy.graph());
        let (durations, mut rise) = (&graph.durations, 0.0_f64);
        let (last_user, mut pace) = (
            last_users(job.policy),
            Pace::new(job, SWEEP_SHARE, self.points.iter().map(|points| points.plans.len()).sum()),
        );
        for sweep in 0..if graph.cyclic { MOST_SWEEPS } else { 1 } {
            rise = 0.0;
            for node in (0..graph.nodes.len()).rev().filter(|&node| !graph.nodes[node].is_closed_form()) {
                // The corners come first, and then the points in the order in which they were needed.
                let Points { plans, corners, .. } = &self.points[node];
                let values = self.back_up(node, pace.afford(plans.len())?.max(*corners))?;
                rise = rise.max(largest(values.iter().zip(&self.values[node]).map(|(new, old)| new - old)));
                self.set(node, values);
                let done = graph.future(node).filter(|_| !graph.cyclic).into_iter().flat_map(Future::next_nodes);
                done.filter(|&next| last_user[next] == node).for_each(|next| self.hulls[next] = None);
                let share = (1.0 - CHOOSING_SHARE) / graph.nodes.len() as f64;
                let share = if graph.cyclic { share * 0.05 * 0.95_f64.powi(sweep as i32) } else { share };
                if job.team.gather((job.tick)(share))?.contains(&false) {
                    return Ok(Err(Fault::Stopped));
                }
            }
            let excess = self.values[ROOT][0] - job.policy.cost_floor();
            if rise * durations[ROOT] <= (0.1 * excess).max(crate::tolerance::CLOSED_GAP * job.policy.value_size()) {
                break;
            }
        }
        let allowances: Vec<f64> = durations.iter().map(|duration| rise * duration).collect();
        let used = self.values[ROOT + 1..].iter().map(Vec::len).sum();
        Ok(Ok((self.values[ROOT][0] + allowances[ROOT], used, Inner { hulls: self.hulls, allowances })))
    }

    /// For the first `count` points: the cost of the decision, plus the risk of the upper values that follow it.
    fn back_up(&self, node: usize, count: usize) -> Result<Vec<f64>> {
        let (policy, plans) = (self.job.policy, &self.points[node].plans[..count]);
        let Some(future) = policy.graph().future(node) else { return Ok(plans.iter().map(|plan| plan.cost).collect()) };
        let feasible: Vec<usize> = (0..plans.len()).filter(|&index| plans[index].cost.is_finite()).collect();
        let forms: Vec<&[f64]> = feasible.iter().map(|&index| &plans[index].forms[..]).collect();
        let runs = future.branches.chunk_by(|a, b| a.node == b.node);
        let next = runs.map(|run| self.successor_values(future, run, &forms)).collect::<Result<Vec<_>>>()?;
        let value = |(place, &index): (usize, &usize)| {
            let own = next.iter().flat_map(|values| values.chunks(values.len() / feasible.len()).nth(place)).flatten();
            let totals: Vec<f64> =
                own.enumerate().map(|(j, value)| future.cost(j, forms[place]) + future.discount * value).collect();
            (index, plans[index].cost + policy.model.risk(future.stage).value_of(&totals, &future.probabilities))
        };
        let found: Vec<(usize, f64)> = feasible.par_iter().enumerate().with_min_len(64).map(value).collect();
        let mut values = vec![f64::INFINITY; plans.len()];
        found.into_iter().for_each(|(index, value)| values[index] = value);
        Ok(values)
    }

    /// The upper values after the outcomes of some branches that share a next node, for each decision in turn.
    fn successor_values(&self, future: &Future, run: &[Branch], forms: &[&[f64]]) -> Result<Vec<f64>> {
        let first = run[0].outcomes.start;
        let width = run[run.len() - 1].outcomes.end - first;
        let count = width * forms.len();
        let Some(next) = run[0].node else { return Ok(vec![0.0; count]) };
        let locate = |query: usize, out: &mut Vec<f64>| {
            let (forms, outcome) = (forms[query / width], first + query % width);
            let branch = if let [only] = run { only } else { future.branch(outcome) };
            out.extend(
                branch.offset(outcome).iter().enumerate().map(|(state, offset)| offset + branch.map.dot(state, forms)),
            );
        };
        if let Some(hull) = self.hulls[next].as_ref().filter(|_| !self.job.policy.graph().nodes[next].is_closed_form())
        {
            return hull.answer(self.job.team, &self.points[next].cells, count, locate, |_, value| value);
        }
        let mut state = Vec::new();
        let closed_form = |query: usize| {
            state.clear();
            locate(query, &mut state);
            self.job.policy.graph().nodes[next].cost.value(&state)
        };
        Ok((0..count).map(closed_form).collect())
    }
}

/// For each node, the earliest node that leads to it. Its hull can be freed after that one.
fn last_users(policy: &Policy) -> Vec<usize> {
    let graph = policy.graph();
    let mut users = vec![ROOT; graph.nodes.len()];
    for node in (0..graph.nodes.len()).rev() {
        graph.future(node).into_iter().flat_map(Future::next_nodes).for_each(|next| users[next] = node);
    }
    users
}
