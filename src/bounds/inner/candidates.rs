//! The decision at a point of the inner bound, and the successors that it proposes as points of the next stage.

use crate::graph::{ROOT, Transition};
use crate::linalg::dot;
use crate::random::Stream;
use crate::subproblem::{OutcomeValues, OuterPolicy, SubproblemSolver};
use crate::tolerance;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The most successors that one point proposes.
const PROPOSALS: usize = 24;

/// A point's decision. Its cost is infinite if it has none.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Plan {
    pub cost: f64,
    pub post_decision: Vec<f64>,
}

/// What earlier nodes send to a node.
#[derive(Clone, Default)]
pub struct Candidates {
    pub states: Vec<f64>,
    pub weights: Vec<f64>,
    /// Covers all successors, proposed or not.
    pub bounds: Vec<(f64, f64)>,
    pub reached: bool,
    /// Whether the box has grown since the node placed its corners.
    pub stale: bool,
}

impl Candidates {
    /// The distinct proposals, with their weights. On a cycle, the heaviest stay for the next sweep.
    pub fn take_proposals(&mut self, cyclic: bool, keep: usize) -> (Vec<f64>, Vec<f64>) {
        let n = self.bounds.len();
        let state = |index: usize| &self.states[index * n..][..n];
        let mut order: Vec<(usize, f64)> = self.weights.iter().copied().enumerate().collect();
        order.par_sort_by(|a, b| state(a.0).partial_cmp(state(b.0)).unwrap_or(std::cmp::Ordering::Equal));
        order.dedup_by(|later, earlier| (state(later.0) == state(earlier.0)).then(|| earlier.1 += later.1).is_some());
        let total: f64 = order.iter().map(|proposal| proposal.1).sum();
        if cyclic {
            order.sort_by(|a, b| b.1.total_cmp(&a.1));
            order.truncate(keep);
            order.iter_mut().for_each(|proposal| proposal.1 /= total.max(1.0));
        }
        let (mut states, mut weights) = (Vec::new(), Vec::new());
        for (index, weight) in order {
            states.extend(state(index));
            weights.push(weight);
        }
        (self.states, self.weights) = if cyclic { (states.clone(), weights.clone()) } else { Default::default() };
        (states, weights)
    }
}

/// A point's decision, and a few of its outcomes with weights that stand for all of them.
pub fn propose(
    policy: &OuterPolicy,
    node: usize,
    state: &[f64],
    (solver, outcomes): (&mut SubproblemSolver, &mut OutcomeValues),
    mut stream: Stream,
) -> (Plan, Vec<(usize, f64)>) {
    let Some(cost) = policy.act(policy.request(node, state), solver) else {
        return (Plan { cost: f64::INFINITY, post_decision: Vec::new() }, Vec::new());
    };
    let plan = Plan { cost, post_decision: solver.point.clone() };
    let Some(transition) = policy.graph().transition(node) else { return (plan, Vec::new()) };
    let mut weights = transition.probabilities.clone();
    if !policy.model.risk(transition.stage).is_mean() {
        outcomes.evaluate(policy, transition, &plan.post_decision);
        hedge(policy, transition, outcomes, &mut weights);
    }
    if transition.len() <= PROPOSALS || node == ROOT {
        return (plan, weights.into_iter().enumerate().collect());
    }
    let drawn = stream.resample(&weights, PROPOSALS);
    (plan, drawn.into_iter().map(|outcome| (outcome, 1.0 / PROPOSALS as f64)).collect())
}

/// Turns probabilities into the weights that the upper values are likely to give. Those will rank the outcomes a little
/// differently from the cuts, so outcomes that come close to the worst ones get weight from a tilt, and all keep some.
fn hedge(policy: &OuterPolicy, transition: &Transition, outcomes: &mut OutcomeValues, weights: &mut [f64]) {
    if outcomes.adjust_probabilities(policy, transition).is_none() {
        return;
    }
    let (totals, probabilities) = (&outcomes.totals, &transition.probabilities);
    let mean = dot(totals, probabilities);
    let deviation: f64 = totals.iter().zip(probabilities).map(|(total, p)| p * (total - mean).abs()).sum();
    if deviation > tolerance::CLOSED_GAP * policy.value_size() {
        policy.model.risk(transition.stage).measure.tilt(totals, probabilities, 0.5 * deviation, weights);
    }
    for ((weight, worst), p) in weights.iter_mut().zip(&outcomes.weights).zip(probabilities) {
        *weight = 0.57 * worst + 0.4 * *weight + 0.03 * p;
    }
}
