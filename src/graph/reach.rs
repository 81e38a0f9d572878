//! Finds the range of each state on arrival at each node, and whether the state is always whole.
//!
//! Integer cuts are made by letting the state vary over these values. The fewer there are, the higher the cuts can be.
//! Ranges go forward through the graph, and are narrowed by each node's rows, as a presolve does.

use super::formula::Affine;
use super::types::{Node, PolicyGraph, ROOT, Reach, StateLimit};
use crate::tolerance;

/// How often the rows of a node are gone through.
const ROW_ROUNDS: usize = 4;
/// On a cycle, a side that still grows after this many rounds goes to its limit.
const GROWING_ROUNDS: usize = 20;

fn is_whole(affine: &Affine, variables: &[Reach]) -> bool {
    affine.constant.fract() == 0.0 && affine.terms.iter().all(|&(k, a)| a.fract() == 0.0 && variables[k].is_whole)
}

/// A range that is rounded inwards if the value is whole, and otherwise widened by the rounding of terms of a size.
fn rounded((low, high): (f64, f64), is_whole: bool, size: f64) -> Reach {
    let slack = tolerance::ROUNDING * size;
    let range =
        if is_whole { ((low - slack).ceil() + 0.0, (high + slack).floor() + 0.0) } else { (low - slack, high + slack) };
    Reach { range, is_whole }
}

/// The sum of the sizes of the finite ends of the terms.
fn size(affine: &Affine, variables: &[Reach]) -> f64 {
    let ends = affine.terms.iter().flat_map(|&(k, a)| [a * variables[k].range.0, a * variables[k].range.1]);
    ends.chain([affine.constant]).filter(|end| end.is_finite()).map(f64::abs).sum()
}

fn image(affine: &Affine, variables: &[Reach]) -> Reach {
    let ends = |&(k, a): &(usize, f64)| {
        if a > 0.0 {
            (a * variables[k].range.0, a * variables[k].range.1)
        } else {
            (a * variables[k].range.1, a * variables[k].range.0)
        }
    };
    let range = affine
        .terms
        .iter()
        .map(ends)
        .fold((affine.constant, affine.constant), |sum, end| (sum.0 + end.0, sum.1 + end.1));
    let is_exact = affine.terms.is_empty() || (affine.constant == 0.0 && matches!(affine.terms[..], [(_, 1.0)]));
    rounded(range, is_whole(affine, variables), if is_exact { 0.0 } else { size(affine, variables) })
}

/// Narrows the variables by `sign * body <= 0`.
fn narrow(body: &Affine, sign: f64, variables: &mut [Reach]) {
    let least = |&(k, a): &(usize, f64), variables: &[Reach]| {
        (sign * a * variables[k].range.0).min(sign * a * variables[k].range.1)
    };
    let leasts: Vec<f64> = body.terms.iter().map(|term| least(term, variables)).collect();
    let (open, size) = (leasts.iter().filter(|least| least.is_infinite()).count(), size(body, variables));
    let total = sign * body.constant + leasts.iter().filter(|least| least.is_finite()).sum::<f64>();
    for (&(k, a), own) in body.terms.iter().zip(leasts).filter(|each| open == usize::from(each.1.is_infinite())) {
        let (limit, (low, high)) = ((if own.is_finite() { own } else { 0.0 } - total) / (sign * a), variables[k].range);
        let (below, above) = rounded((limit, limit), variables[k].is_whole, size / a.abs()).range;
        // Where the node is infeasible, the range stays as it is.
        let range = if sign * a > 0.0 { (low, high.min(above)) } else { (low.max(below), high) };
        variables[k].range = if range.0 <= range.1 { range } else { (low, high) };
    }
}

/// The reach of every variable of a node, given that of its states.
fn variables(node: &Node, states: &[Reach]) -> Vec<Reach> {
    let control = |&range: &(f64, f64)| Reach { range, is_whole: range.0 == range.1 && range.0.fract() == 0.0 };
    let mut all: Vec<Reach> = states.iter().copied().chain(node.bounds[node.states..].iter().map(control)).collect();
    node.integers.iter().for_each(|&k| all[k].is_whole = true);
    for row in (0..ROW_ROUNDS).flat_map(|_| &node.rows).filter(|row| row.body.atoms.is_empty()) {
        let body = &row.body.affine;
        let mut others = body.terms.iter().filter(|term| !all[term.0].is_whole);
        if let (true, Some(&(k, a)), None) = (row.equality, others.next(), others.next()) {
            all[k].is_whole =
                a.abs() == 1.0 && body.constant.fract() == 0.0 && body.terms.iter().all(|term| term.1.fract() == 0.0);
        }
        [1.0, -1.0].into_iter().take(1 + usize::from(row.equality)).for_each(|sign| narrow(body, sign, &mut all));
    }
    all
}

fn limits_of(node: &Node) -> Vec<(f64, f64)> {
    let mut ranges = vec![(f64::NEG_INFINITY, f64::INFINITY); node.states];
    StateLimit::narrow(node.own_limits(), &mut ranges);
    ranges
}

pub fn derive(graph: &mut PolicyGraph) {
    let mut reaches: Vec<Option<Vec<Reach>>> = vec![None; graph.nodes.len()];
    reaches[ROOT] = Some(Vec::new());
    let firsts: Vec<usize> = graph.transitions[0].next_nodes().collect();
    for round in 0.. {
        let mut grew = false;
        for (index, node) in graph.nodes.iter().enumerate() {
            let (Some(mut states), Some(transition)) = (reaches[index].clone(), graph.transition(index)) else {
                continue;
            };
            if firsts.contains(&index) {
                states.iter_mut().zip(limits_of(node)).for_each(|(state, limits)| *state = widened(*state, limits));
            }
            let all = variables(node, &states);
            let post_decision: Vec<Reach> =
                node.post_decision.iter().map(|coordinate| image(coordinate, &all)).collect();
            for (branch, next) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
                let limits = limits_of(&graph.nodes[next]);
                for outcome in branch.outcomes.clone() {
                    let arrival = |((terms, &constant), limit): ((&[_], &f64), &(f64, f64))| {
                        let Reach { range, is_whole } =
                            image(&Affine { terms: terms.to_vec(), constant }, &post_decision);
                        let within = rounded(
                            (range.0.max(limit.0), range.1.min(limit.1)),
                            is_whole,
                            if is_whole { 1.0 } else { 0.0 },
                        );
                        if within.range.0 <= within.range.1 { within } else { Reach { range, is_whole } }
                    };
                    let new: Vec<Reach> =
                        branch.map.iter().zip(branch.offset(outcome)).zip(&limits).map(arrival).collect();
                    grew |= reaches[next].is_none();
                    let known = reaches[next].get_or_insert_with(|| new.clone());
                    for ((old, new), limit) in known.iter_mut().zip(new).zip(&limits) {
                        let far = if round >= GROWING_ROUNDS { rounded(*limit, false, 0.0).range } else { new.range };
                        let low = if new.range.0 < old.range.0 { far.0.min(new.range.0) } else { old.range.0 };
                        let high = if new.range.1 > old.range.1 { far.1.max(new.range.1) } else { old.range.1 };
                        let joined = Reach { range: (low, high), is_whole: old.is_whole && new.is_whole };
                        grew |= std::mem::replace(old, joined) != joined;
                    }
                }
            }
        }
        if !graph.cyclic || !grew {
            break;
        }
    }
    graph.nodes.iter_mut().zip(reaches).for_each(|(node, reach)| node.reach = reach.unwrap_or_default());
}

impl PolicyGraph {
    /// The same graph, as if each state could arrive anywhere within its limits. `None` if each can.
    pub fn with_unlimited_reach(&self) -> Option<Self> {
        let legal = |node: &Node| limits_of(node).into_iter().map(|range| Reach { range, is_whole: false }).collect();
        let reaches: Vec<Vec<Reach>> = self.nodes.iter().map(legal).collect();
        let is_narrower = |(node, legal): (&Node, &Vec<Reach>)| !node.integers.is_empty() && node.reach != *legal;
        self.nodes.iter().zip(&reaches).any(is_narrower).then(|| {
            let mut graph = self.clone();
            graph.nodes.iter_mut().zip(reaches).for_each(|(node, reach)| node.reach = reach);
            graph
        })
    }

    /// Whether it has integers, and no state can have more than two values.
    pub fn has_binary_states(&self) -> bool {
        let is_binary =
            |each: &Reach| each.range.0 == each.range.1 || (each.is_whole && each.range.1 - each.range.0 <= 1.0);
        self.has_integers && self.nodes.iter().flat_map(|node| &node.reach).all(is_binary)
    }

    /// Whether the cuts after a node are sure to hold for the decisions at a state. Those of later nodes with integers hold only where
    /// training can reach.
    pub fn is_within_reach(&self, index: usize, state: &[f64]) -> bool {
        let Some(next) =
            self.transition(index).and_then(|transition| transition.next_nodes().min()).filter(|_| self.has_integers)
        else {
            return true;
        };
        let (node, is_first) = (&self.nodes[index], self.transitions[0].next_nodes().any(|first| first == index));
        let holds = |((reach, limits), &x): ((&Reach, (f64, f64)), &f64)| {
            let (low, high) = if is_first { widened(*reach, limits).range } else { reach.range };
            let slack = tolerance::GIVEN_STATE * x.abs().max(1.0);
            low - slack <= x && x <= high + slack && (!reach.is_whole || (x - x.round()).abs() <= slack)
        };
        self.nodes[if self.cyclic { 0 } else { next }..].iter().all(|later| later.integers.is_empty())
            || node.reach.iter().zip(limits_of(node)).zip(state).all(holds)
    }
}

/// The policy will also be asked about other initial states, so later cuts hold for all within the limits.
fn widened(reach: Reach, (low, high): (f64, f64)) -> Reach {
    if (high - low).is_finite() {
        rounded((low.min(reach.range.0), high.max(reach.range.1)), reach.is_whole, 0.0)
    } else {
        reach
    }
}
