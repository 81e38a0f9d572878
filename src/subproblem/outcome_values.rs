//! Values every outcome of a decision by the cuts, and combines those values into a cut of the cost-to-go W.
//!
//! The value of an outcome is its cost plus the highest cut of V at the state that it leads to. The risk measure turns
//! the probabilities into worst-case weights, and the weighted sum of those highest cuts is a cut of W. No LP is solved
//! here, which is why a cut costs one LP and not one for each outcome.

use super::policy::OuterPolicy;
use crate::approximation::PendingCuts;
use crate::graph::{Branch, Transition};
use crate::linalg::{ArgMax, Short, dot, refill};
use crate::risk::Assessment;
use crate::tolerance;

/// What gave a successor its value.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// The end of the process, or the node's a priori bound.
    Constant,
    ClosedForm,
    Pooled,
    Pending(u32),
    Blocks,
}

#[derive(Default)]
pub struct OutcomeValues {
    /// For each outcome, its cost plus the discounted value of its successor: y in Algorithm 1, line 12.
    pub totals: Vec<f64>,
    /// For each outcome, its successor's value, and the index of the highest pooled cut there.
    pub next: Vec<ArgMax>,
    pub weights: Vec<f64>,
    pub theta: Vec<f64>,
    sources: Vec<Source>,
    sums: Vec<f64>,
    states: Vec<f64>,
}

/// Outcome values for a training path, which holds one for each stage. They are reused, and share their largest buffer.
#[derive(Default)]
pub struct OutcomeValuesPool {
    spare: Vec<OutcomeValues>,
    states: Vec<f64>,
}

impl OutcomeValuesPool {
    pub fn evaluate(&mut self, policy: &OuterPolicy, transition: &Transition, post_decision: &[f64]) -> OutcomeValues {
        let mut outcomes = self.spare.pop().unwrap_or_default();
        std::mem::swap(&mut outcomes.states, &mut self.states);
        outcomes.evaluate(policy, transition, post_decision);
        std::mem::swap(&mut outcomes.states, &mut self.states);
        outcomes
    }

    pub fn give_back(&mut self, outcomes: OutcomeValues) {
        self.spare.extend(Some(outcomes).filter(|outcomes| !outcomes.totals.is_empty()));
    }
}

impl OutcomeValues {
    /// Values all successors by the pooled cuts.
    pub fn evaluate(&mut self, policy: &OuterPolicy, transition: &Transition, post_decision: &[f64]) {
        refill(&mut self.next, transition.len(), ArgMax { value: 0.0, index: 0 });
        refill(&mut self.sources, transition.len(), Source::Constant);
        for (branch, index) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
            let node = &policy.graph().nodes[index];
            let (arg_maxima, sources) =
                (&mut self.next[branch.outcomes.clone()], &mut self.sources[branch.outcomes.clone()]);
            branch.next_states(post_decision, &mut self.states);
            if node.is_closed_form() {
                sources.fill(Source::ClosedForm);
                arg_maxima
                    .iter_mut()
                    .enumerate()
                    .for_each(|(k, arg_max)| arg_max.value = node.cost.value(&self.states[k * node.states..]));
                continue;
            }
            policy.cuts.value_function[index].max_affine.arg_maxima(&self.states, arg_maxima);
            for (arg_max, source) in arg_maxima.iter_mut().zip(&mut *sources) {
                *source =
                    if arg_max.value > policy.cuts.a_priori_bounds[index] { Source::Pooled } else { Source::Constant };
                arg_max.value = arg_max.value.max(policy.cuts.a_priori_bounds[index]);
            }
            let Some(blocks) = &policy.blocks else { continue };
            refill(&mut self.sums, branch.outcomes.len(), 0.0);
            blocks.values(index, &self.states, &mut self.sums);
            for ((arg_max, source), &sum) in arg_maxima.iter_mut().zip(sources).zip(&self.sums) {
                if sum > arg_max.value {
                    (arg_max.value, *source) = (sum, Source::Blocks);
                }
            }
        }
        self.totals.clear();
        self.totals.extend(
            self.next
                .iter()
                .enumerate()
                .map(|(j, next)| transition.cost(j, post_decision) + transition.discount * next.value),
        );
    }

    /// Takes back the values of all successors, so that only [`Self::raise`] gives them any.
    pub fn forget(&mut self, transition: &Transition) {
        for outcome in
            transition.branches.iter().filter(|branch| branch.node.is_some()).flat_map(|branch| branch.outcomes.clone())
        {
            (self.next[outcome].value, self.totals[outcome]) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
        }
    }

    /// Raises the values by the cuts of the current pass.
    pub fn raise(&mut self, pending: &PendingCuts, transition: &Transition, post_decision: &[f64]) {
        for (branch, node) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
            for (index, cut) in pending.value_function.of(node) {
                let base = cut
                    .slope
                    .iter()
                    .enumerate()
                    .fold(cut.intercept, |sum, (k, a)| sum + a * branch.map.dot(k, post_decision));
                for outcome in branch.outcomes.clone() {
                    let value = base + dot(&cut.slope, branch.offset(outcome));
                    if value > self.next[outcome].value {
                        (self.next[outcome].value, self.sources[outcome]) = (value, Source::Pending(index as u32));
                        self.totals[outcome] = transition.cost(outcome, post_decision) + transition.discount * value;
                    }
                }
            }
        }
    }

    pub fn is_finite(&self) -> bool {
        self.totals.iter().all(|total| total.is_finite())
    }

    /// Solves (4.24), and sets the weights and θ. `None` while some successor has no finite value.
    pub fn adjust_probabilities(&mut self, policy: &OuterPolicy, transition: &Transition) -> Option<Assessment> {
        let risk = policy.model.risk_of(transition);
        refill(&mut self.weights, transition.len(), 1.0);
        refill(&mut self.theta, risk.parameters, 0.0);
        match self.totals[..] {
            _ if !self.is_finite() => None,
            [sure] => Some(Assessment::new(sure, 0.0)),
            _ => {
                Some(risk.measure.minimize(&self.totals, &transition.probabilities, &mut self.theta, &mut self.weights))
            }
        }
    }

    /// The worst-case weights by the cuts at a point, or the probabilities while some successor has no finite value.
    pub fn worst_case_weights<'a>(
        &'a mut self,
        policy: &OuterPolicy,
        transition: &'a Transition,
        post_decision: &[f64],
    ) -> &'a [f64] {
        self.evaluate(policy, transition, post_decision);
        if self.adjust_probabilities(policy, transition).is_some() { &self.weights } else { &transition.probabilities }
    }

    /// The chain rule (4.25), in the post-decision state: the weighted sum of the planes under the totals, as intercept and slope.
    pub fn aggregate_cut(
        &mut self,
        policy: &OuterPolicy,
        pending: &PendingCuts,
        transition: &Transition,
        post_decision: &[f64],
    ) -> (f64, Short) {
        let (mut intercept, mut slope) = (0.0, Short::from_elem(0.0, transition.dimension));
        for (cost, &weight) in transition.costs.iter().zip(&self.weights).filter(|(_, weight)| **weight != 0.0) {
            intercept += weight * cost.value(post_decision);
            cost.add_gradient(post_decision, weight, &mut slope);
        }
        let (linear, size) =
            slope.iter().zip(post_decision).fold((0.0, 0.0), |(sum, size), (a, z)| (sum + a * z, size + (a * z).abs()));
        intercept -= linear + tolerance::ALLOWANCE * (size + intercept.abs());
        for (branch, node) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
            intercept += transition.discount * self.branch_plane(policy, pending, branch, node, post_decision);
            self.states
                .iter()
                .enumerate()
                .for_each(|(state, a)| branch.map.add_line(state, transition.discount * a, &mut slope));
        }
        (intercept, slope)
    }

    /// Leaves the weighted slopes of a branch's planes in `states`, and returns their weighted value at the offsets.
    fn branch_plane(
        &mut self,
        policy: &OuterPolicy,
        pending: &PendingCuts,
        branch: &Branch,
        node: usize,
        post_decision: &[f64],
    ) -> f64 {
        refill(&mut self.states, branch.map.lines(), 0.0);
        let (cuts, mut sum) = (&policy.cuts.value_function[node].max_affine, 0.0);
        for outcome in branch.outcomes.clone().filter(|&outcome| self.weights[outcome] != 0.0) {
            let (weight, offset, ArgMax { value, index }) =
                (self.weights[outcome], branch.offset(outcome), self.next[outcome]);
            let next_state = || -> Vec<f64> {
                offset.iter().enumerate().map(|(k, b)| b + branch.map.dot(k, post_decision)).collect()
            };
            sum += match self.sources[outcome] {
                Source::Constant => weight * value,
                Source::Pooled => add_plane(&mut self.states, weight, cuts.intercept(index), cuts.slope(index), offset),
                Source::Pending(index) => {
                    let cut = &pending.value_function.cuts[index as usize].1;
                    add_plane(&mut self.states, weight, cut.intercept, cut.slope.iter().copied(), offset)
                }
                Source::Blocks => policy.blocks.as_ref().map_or(f64::NEG_INFINITY, |blocks| {
                    let (intercept, slope) = blocks.plane(node, &next_state());
                    add_plane(&mut self.states, weight, intercept, slope.into_iter(), offset)
                }),
                Source::ClosedForm => {
                    let state = next_state();
                    let mut slope = vec![0.0; state.len()];
                    policy.graph().nodes[node].cost.add_gradient(&state, 1.0, &mut slope);
                    let size: f64 = slope.iter().zip(&state).map(|(a, x)| (a * x).abs()).sum();
                    let intercept = value - dot(&slope, &state) - tolerance::ALLOWANCE * size;
                    add_plane(&mut self.states, weight, intercept, slope.into_iter(), offset)
                }
            };
        }
        sum
    }
}

/// Adds a weighted slope to `total`, and returns the plane's weighted value at a point, lowered to allow for rounding.
#[inline]
fn add_plane(total: &mut [f64], weight: f64, intercept: f64, slope: impl Iterator<Item = f64>, point: &[f64]) -> f64 {
    let (mut value, mut size) = (intercept, intercept.abs());
    for ((total, a), x) in total.iter_mut().zip(slope).zip(point) {
        *total += weight * a;
        value += a * x;
        size += (a * x).abs();
    }
    weight * (value - tolerance::ALLOWANCE * size)
}
