//! What the cuts expect after a decision: each outcome's cost plus cost-to-go, and the cut of W that they give.

use super::{Fresh, Policy};
use crate::linalg::{Peak, Short, dot, refill};
use crate::model::graph::{Branch, Future};
use crate::risk::Assessment;

/// What gave a successor its value.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// The end of the process, or the node's floor.
    Constant,
    ClosedForm,
    Pooled,
    Fresh(u32),
}

#[derive(Default)]
pub struct Outlook {
    /// For each outcome, its cost plus the discounted value of its successor: y in Algorithm 1, line 12.
    pub totals: Vec<f64>,
    /// For each outcome, its successor's value, and the index of the highest pooled cut there.
    pub next: Vec<Peak>,
    pub weights: Vec<f64>,
    pub theta: Vec<f64>,
    sources: Vec<Source>,
    states: Vec<f64>,
}

/// Outlooks for a training path, which holds one for each stage. They are reused, and share their largest buffer.
#[derive(Default)]
pub struct Outlooks {
    spare: Vec<Outlook>,
    states: Vec<f64>,
}

impl Outlooks {
    pub fn look(&mut self, policy: &Policy, future: &Future, forms: &[f64]) -> Outlook {
        let mut outlook = self.spare.pop().unwrap_or_default();
        std::mem::swap(&mut outlook.states, &mut self.states);
        outlook.look(policy, future, forms);
        std::mem::swap(&mut outlook.states, &mut self.states);
        outlook
    }

    pub fn give_back(&mut self, outlook: Outlook) {
        self.spare.extend(Some(outlook).filter(|outlook| !outlook.totals.is_empty()));
    }
}

impl Outlook {
    /// Values all successors by the pooled cuts.
    pub fn look(&mut self, policy: &Policy, future: &Future, forms: &[f64]) {
        refill(&mut self.next, future.len(), Peak { value: 0.0, index: 0 });
        refill(&mut self.sources, future.len(), Source::Constant);
        for (branch, index) in future.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
            let node = &policy.graph().nodes[index];
            let (peaks, sources) =
                (&mut self.next[branch.outcomes.clone()], &mut self.sources[branch.outcomes.clone()]);
            branch.next_states(forms, &mut self.states);
            if node.is_closed_form() {
                sources.fill(Source::ClosedForm);
                peaks
                    .iter_mut()
                    .enumerate()
                    .for_each(|(k, peak)| peak.value = node.cost.value(&self.states[k * node.states..]));
                continue;
            }
            policy.value_cuts[index].envelope.peaks(&self.states, peaks);
            for (peak, source) in peaks.iter_mut().zip(sources) {
                *source = if peak.value > policy.floors[index] { Source::Pooled } else { Source::Constant };
                peak.value = peak.value.max(policy.floors[index]);
            }
        }
        self.totals.clear();
        self.totals
            .extend(self.next.iter().enumerate().map(|(j, next)| future.cost(j, forms) + future.discount * next.value));
    }

    /// Raises the values by the cuts of the current pass.
    pub fn raise(&mut self, fresh: &Fresh, future: &Future, forms: &[f64]) {
        for (branch, node) in future.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
            for (index, cut) in fresh.value_cuts.of(node) {
                let base =
                    cut.slope.iter().enumerate().fold(cut.intercept, |sum, (k, a)| sum + a * branch.map.dot(k, forms));
                for outcome in branch.outcomes.clone() {
                    let value = base + dot(&cut.slope, branch.offset(outcome));
                    if value > self.next[outcome].value {
                        (self.next[outcome].value, self.sources[outcome]) = (value, Source::Fresh(index as u32));
                        self.totals[outcome] = future.cost(outcome, forms) + future.discount * value;
                    }
                }
            }
        }
    }

    pub fn is_finite(&self) -> bool {
        self.totals.iter().all(|total| total.is_finite())
    }

    /// Solves (4.24), and sets the weights and θ. `None` while some successor has no finite value.
    pub fn assess(&mut self, policy: &Policy, future: &Future) -> Option<Assessment> {
        let risk = policy.model.risk(future.stage);
        refill(&mut self.weights, future.len(), 1.0);
        refill(&mut self.theta, risk.parameters, 0.0);
        match self.totals[..] {
            _ if !self.is_finite() => None,
            [sure] => Some(Assessment::new(sure, 0.0)),
            _ => Some(risk.measure.minimize(&self.totals, &future.probabilities, &mut self.theta, &mut self.weights)),
        }
    }

    /// The chain rule (4.25), in the forms: the weighted sum of the planes under the totals, as intercept and slope.
    pub fn plane(&mut self, policy: &Policy, fresh: &Fresh, future: &Future, forms: &[f64]) -> (f64, Short) {
        let (mut intercept, mut slope) = (0.0, Short::from_elem(0.0, future.forms));
        for (cost, &weight) in future.costs.iter().zip(&self.weights).filter(|(_, weight)| **weight != 0.0) {
            intercept += weight * cost.value(forms);
            cost.add_gradient(forms, weight, &mut slope);
        }
        intercept -= dot(&slope, forms);
        for (branch, node) in future.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
            intercept += future.discount * self.branch_plane(policy, fresh, branch, node, forms);
            self.states
                .iter()
                .enumerate()
                .for_each(|(state, a)| branch.map.add_line(state, future.discount * a, &mut slope));
        }
        (intercept, slope)
    }

    /// Leaves the weighted slopes of a branch's planes in `states`, and returns their weighted value at the offsets.
    fn branch_plane(&mut self, policy: &Policy, fresh: &Fresh, branch: &Branch, node: usize, forms: &[f64]) -> f64 {
        refill(&mut self.states, branch.map.lines(), 0.0);
        let (cuts, mut sum) = (&policy.value_cuts[node].envelope, 0.0);
        for outcome in branch.outcomes.clone().filter(|&outcome| self.weights[outcome] != 0.0) {
            let (weight, offset, Peak { value, index }) =
                (self.weights[outcome], branch.offset(outcome), self.next[outcome]);
            sum += match self.sources[outcome] {
                Source::Constant => weight * value,
                Source::Pooled => add_plane(&mut self.states, weight, cuts.intercept(index), cuts.slope(index), offset),
                Source::Fresh(index) => {
                    let cut = &fresh.value_cuts.cuts[index as usize].1;
                    add_plane(&mut self.states, weight, cut.intercept, cut.slope.iter().copied(), offset)
                }
                Source::ClosedForm => {
                    let state: Vec<f64> =
                        offset.iter().enumerate().map(|(k, b)| b + branch.map.dot(k, forms)).collect();
                    let mut slope = vec![0.0; state.len()];
                    policy.graph().nodes[node].cost.add_gradient(&state, 1.0, &mut slope);
                    add_plane(&mut self.states, weight, value - dot(&slope, &state), slope.into_iter(), offset)
                }
            };
        }
        sum
    }
}

/// Adds a weighted slope to `total`, and returns the plane's weighted value at a point.
#[inline]
fn add_plane(total: &mut [f64], weight: f64, intercept: f64, slope: impl Iterator<Item = f64>, point: &[f64]) -> f64 {
    let mut value = intercept;
    for ((total, a), x) in total.iter_mut().zip(slope).zip(point) {
        *total += weight * a;
        value += a * x;
    }
    weight * value
}

impl Policy {
    /// V̂ at a state: the value that [`Outlook::look`] gives it.
    pub(crate) fn estimate(&self, node: usize, state: &[f64]) -> f64 {
        match &self.graph().nodes[node] {
            data if data.is_closed_form() => data.cost.value(state),
            _ => self.value_cuts[node].envelope.peak(state).value.max(self.floors[node]),
        }
    }
}
