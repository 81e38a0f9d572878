//! The policy graph: nodes, each a convex program, and the transitions between them.
//!
//! With x the state, u the controls, z the post-decision state, j an outcome and R the risk measure:
//!
//! ```text
//! V(x) = min over u of cost(x, u) + W(z),    z = post_decision(x, u),
//! W(z) = R( cost_j(z) + discount * V_next(j)(map_j z + offset_j) ).
//! ```
//!
//! V is a node's value function, and W its cost-to-go. Costs that do not depend on the outcome stand outside R, which
//! is allowed because adding a constant to every outcome adds the same constant to R.

use super::formula::{Affine, Curve, Formula, sum_with_size};
use crate::linalg::Sparse;
use crate::tolerance::without_residue;
use std::ops::Range;
use std::sync::Arc;

/// The node before the first stage. It has no state and no control, and its outcomes are the initial states.
pub const ROOT: usize = 0;

#[derive(Clone, Copy, Debug)]
pub enum Origin {
    /// A constraint of the template, and the sign by which it was multiplied.
    Constraint(usize, f64),
    /// A bound of a control that depends on the state.
    Bound(usize),
}

/// `body <= 0`, or `body = 0`.
#[derive(Clone, Debug)]
pub struct Row {
    pub body: Formula,
    pub equality: bool,
    pub origin: Origin,
}

/// A linear constraint on the state alone, such as a state's `min`. The stage that it belongs to cannot change its own
/// state, so it is imposed on the decision before, for every outcome.
#[derive(Clone, Debug)]
pub struct StateLimit {
    /// It must not be positive.
    pub body: Affine,
    /// The step, and the constraint of its template.
    pub step: usize,
    pub constraint: usize,
    /// The body as a multiple of that constraint's.
    pub scale: f64,
}

impl StateLimit {
    /// If it limits one variable alone: that variable, whether from above, and the limit.
    pub fn as_bound(&self) -> Option<(usize, bool, f64)> {
        let [(variable, a)] = self.body.terms[..] else { return None };
        Some((variable, a > 0.0, -self.body.constant / a + 0.0))
    }

    /// Narrows a box to those limits that bound one variable.
    pub fn narrow(limits: &[Self], bounds: &mut [(f64, f64)]) {
        for (variable, is_upper, limit) in limits.iter().filter_map(Self::as_bound) {
            let (lower, upper) = bounds[variable];
            bounds[variable] = if is_upper { (lower, upper.min(limit)) } else { (lower.max(limit), upper) };
        }
    }
}

/// A convex program. Its variables are the states, then the controls.
#[derive(Clone, Debug, Default)]
pub struct Node {
    /// `None` at the root.
    pub step: Option<usize>,
    pub states: usize,
    /// Of every variable. The states are free.
    pub bounds: Vec<(f64, f64)>,
    pub rows: Vec<Row>,
    /// They apply to the states as they are before any noise is added to them.
    pub limits: Vec<StateLimit>,
    /// Whether noise is added to its states.
    pub holds_noise: bool,
    pub cost: Formula,
    pub post_decision: Vec<Affine>,
    pub transition: Option<usize>,
    /// The typical size of every variable.
    pub magnitudes: Vec<f64>,
    /// Where each outcome is a node, the largest constant that any of them has in each coordinate of the post-decision state.
    pub largest_constants: Vec<f64>,
    /// The variables that must be whole.
    pub integers: Vec<usize>,
    /// In a model with integers, the values that each state can have on arrival. Cuts need hold only for those.
    pub reach: Vec<Reach>,
    pub stand_ins: Vec<StandIn>,
}

/// A control that takes the place of an expression such as a running peak, and that a row holds on one side of it.
#[derive(Clone, Debug)]
pub struct StandIn {
    pub variable: usize,
    /// The expression less the control, times `sign`. The row keeps it from being positive.
    pub body: Formula,
    pub sign: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reach {
    pub range: (f64, f64),
    pub is_whole: bool,
}

impl Node {
    /// The limits on the states as this node sees them.
    pub fn own_limits(&self) -> &[StateLimit] {
        if self.holds_noise { &[] } else { &self.limits }
    }

    /// The bounds of every variable, with the states held to their limits.
    pub fn domain(&self) -> Vec<(f64, f64)> {
        let mut bounds = self.bounds.clone();
        StateLimit::narrow(self.own_limits(), &mut bounds);
        bounds
    }

    /// Whether the value is just the cost of the state, so that it needs no cuts.
    pub fn is_closed_form(&self) -> bool {
        self.transition.is_none()
            && self.bounds.len() == self.states
            && self.rows.is_empty()
            && !self.cost.has_curve(&Curve::has_domain)
    }
}

/// Consecutive outcomes that share a next node and a map.
#[derive(Clone, Debug)]
pub struct Branch {
    /// `None` where the process ends.
    pub node: Option<usize>,
    /// One line for each state of the next node.
    pub map: Arc<Sparse>,
    pub outcomes: Range<usize>,
    pub offsets: Vec<f64>,
}

impl Branch {
    pub fn offset(&self, outcome: usize) -> &[f64] {
        &self.offsets[(outcome - self.outcomes.start) * self.map.lines()..][..self.map.lines()]
    }

    /// Each next state of an outcome, with the sum of the sizes of its terms.
    pub fn sums(&self, outcome: usize, post_decision: &[f64]) -> impl Iterator<Item = (f64, f64)> {
        self.map.iter().zip(self.offset(outcome)).map(|(terms, &offset)| sum_with_size(terms, offset, post_decision))
    }

    /// Writes the next states of all its outcomes, one after the other.
    pub fn next_states(&self, post_decision: &[f64], out: &mut Vec<f64>) {
        out.clone_from(&self.offsets);
        let states = self.map.lines();
        for state in 0..states {
            let base = self.map.dot(state, post_decision);
            (0..self.outcomes.len()).for_each(|outcome| out[outcome * states + state] += base);
        }
    }
}

/// What follows a decision. Nodes that differ only in noise seen before the decision share one.
#[derive(Clone, Debug)]
pub struct Transition {
    /// The nodes that it follows.
    pub owners: Range<usize>,
    /// The number of coordinates of the post-decision state.
    pub dimension: usize,
    /// The stage whose risk measure applies.
    pub stage: usize,
    pub discount: f64,
    pub probabilities: Vec<f64>,
    pub branches: Vec<Branch>,
    /// One for each outcome, in the post-decision state. Empty if no cost depends on the outcome.
    pub costs: Vec<Formula>,
    /// What the post-decision state must satisfy for every outcome to respect the limits of its next state.
    pub limits: Vec<StateLimit>,
}

impl Transition {
    pub fn len(&self) -> usize {
        self.probabilities.len()
    }

    pub fn branch(&self, outcome: usize) -> &Branch {
        &self.branches[self.branches.partition_point(|branch| branch.outcomes.end <= outcome)]
    }

    pub fn cost(&self, outcome: usize, post_decision: &[f64]) -> f64 {
        self.costs.get(outcome).map_or(0.0, |cost| cost.value(post_decision))
    }

    /// The node and the state that an outcome leads to. A state that cancels down to rounding becomes exactly zero.
    pub fn successor(&self, outcome: usize, post_decision: &[f64]) -> Option<(usize, Vec<f64>)> {
        let branch = self.branch(outcome);
        let state = branch.sums(outcome, post_decision).map(|(value, size)| without_residue(value, size));
        Some((branch.node?, state.collect()))
    }

    pub fn next_nodes(&self) -> impl Iterator<Item = usize> {
        self.branches.iter().filter_map(|branch| branch.node)
    }
}

/// How noise that is seen before the decision becomes part of the state.
#[derive(Clone, Debug, PartialEq)]
pub struct Lift {
    /// For each noise, the state that it is added to and its factor. `None` if the step does not use it.
    pub targets: Vec<Option<(usize, f64)>>,
    /// The number of states, new ones included.
    pub states: usize,
}

impl Lift {
    /// The lift that makes each noise a state of its own.
    pub fn apart(states: usize, noises: usize) -> Self {
        Self { targets: (states..states + noises).map(|state| Some((state, 1.0))).collect(), states: states + noises }
    }

    pub fn apply(&self, state: &mut Vec<f64>, noise: &[f64]) {
        state.resize(self.states, 0.0);
        for (target, value) in self.targets.iter().zip(noise) {
            if let Some((index, factor)) = *target {
                state[index] += factor * value;
            }
        }
    }
}

/// How a step became nodes.
#[derive(Clone, Debug, PartialEq)]
pub enum NoiseTiming {
    Unreachable,
    /// One node, which decides before the noise.
    DecisionHazard(usize),
    /// One node, whose state holds the noise.
    AugmentedState(usize, Lift),
    /// One node for each outcome of the noise, from this one on.
    NodePerOutcome(usize),
}

#[derive(Clone)]
pub struct PolicyGraph {
    /// Every edge that does not close a cycle goes to a later node.
    pub nodes: Vec<Node>,
    pub transitions: Vec<Transition>,
    pub timings: Vec<NoiseTiming>,
    pub cyclic: bool,
    pub has_integers: bool,
    /// A bound on the discounted number of steps from each node, along any path.
    pub durations: Vec<f64>,
    /// The typical size of a term of the cost, and of the largest.
    pub cost_size: f64,
    pub top_cost_size: f64,
}

impl PolicyGraph {
    /// The first of the nodes of a step, which all have the same states and limits.
    pub fn first_node(&self, step: usize) -> Option<usize> {
        match self.timings[step] {
            NoiseTiming::Unreachable => None,
            NoiseTiming::DecisionHazard(node)
            | NoiseTiming::AugmentedState(node, _)
            | NoiseTiming::NodePerOutcome(node) => Some(node),
        }
    }

    /// Whether another graph of the same problem has nodes that mean the same.
    pub fn has_nodes_of(&self, other: &Self) -> bool {
        let alike =
            |(a, b): (&Node, &Node)| (a.step, a.states, &a.post_decision) == (b.step, b.states, &b.post_decision);
        self.timings == other.timings
            && self.nodes.len() == other.nodes.len()
            && self.nodes.iter().zip(&other.nodes).all(alike)
    }

    /// The limits on a node's post-decision state.
    pub fn limits_after(&self, node: &Node) -> &[StateLimit] {
        node.transition.map_or(&[], |transition| &self.transitions[transition].limits)
    }

    /// A box round the post-decision states that a node can reach from a box of its variables.
    pub fn post_decision_box(&self, node: &Node, bounds: &[(f64, f64)]) -> Vec<(f64, f64)> {
        let mut ranges: Vec<_> = node.post_decision.iter().map(|coordinate| coordinate.range(bounds)).collect();
        StateLimit::narrow(self.limits_after(node), &mut ranges);
        ranges
    }

    pub fn transition(&self, node: usize) -> Option<&Transition> {
        self.nodes[node].transition.map(|transition| &self.transitions[transition])
    }

    /// Solves `value(node) = own(node) + combine(next values)` from the last node back, in one sweep.
    fn sweep(&self, values: &mut [f64], rule: impl Fn(&Transition, &[f64]) -> f64) {
        let mut known = vec![None; self.transitions.len()];
        for (index, node) in self.nodes.iter().enumerate().rev() {
            let later = node.transition.map(|f| *known[f].get_or_insert_with(|| rule(&self.transitions[f], values)));
            values[index] = 1.0 + later.unwrap_or(0.0);
        }
    }

    /// The number of decisions in the scenario tree.
    pub fn tree_size(&self) -> f64 {
        let mut sizes = vec![f64::INFINITY; self.nodes.len()];
        self.sweep(&mut sizes, |transition, sizes| {
            let open = |branch: &&Branch| branch.node.is_some_and(|node| !self.nodes[node].is_closed_form());
            transition
                .branches
                .iter()
                .filter(open)
                .map(|b| b.outcomes.len() as f64 * b.node.map_or(0.0, |n| sizes[n]))
                .sum()
        });
        sizes[ROOT]
    }

    /// A bound on the number of different decisions in the scenario tree, where whole states make paths meet.
    pub fn distinct_decisions(&self) -> f64 {
        let mut counts = vec![0.0; self.nodes.len()];
        counts[ROOT] = 1.0;
        for (index, node) in self.nodes.iter().enumerate() {
            let values = |each: &Reach| {
                if each.is_whole || each.range.0 == each.range.1 {
                    each.range.1 - each.range.0 + 1.0
                } else {
                    f64::INFINITY
                }
            };
            if self.has_integers {
                counts[index] = node.reach.iter().map(values).product::<f64>().min(counts[index]);
            }
            for (next, branch) in self
                .transition(index)
                .iter()
                .flat_map(|each| &each.branches)
                .filter_map(|branch| Some((branch.node?, branch)))
            {
                counts[next] += counts[index] * branch.outcomes.len() as f64;
            }
        }
        counts.iter().zip(&self.nodes).filter(|each| !each.1.is_closed_form()).map(|each| each.0).sum()
    }

    pub(super) fn find_durations(&self) -> Vec<f64> {
        let rule = |transition: &Transition, next: &[f64]| {
            transition.discount * transition.next_nodes().map(|n| next[n]).fold(0.0, f64::max)
        };
        let mut durations = vec![0.0; self.nodes.len()];
        self.sweep(&mut durations, rule);
        if self.cyclic {
            // Every cycle has a discount, so any stretch of path without one is no longer than the whole graph.
            let weakest = self.transitions.iter().map(|f| f.discount).filter(|&d| d < 1.0).fold(0.0, f64::max);
            durations.fill(self.transitions.len() as f64 / (1.0 - weakest));
            (0..200).for_each(|_| self.sweep(&mut durations, rule));
        }
        durations
    }
}
