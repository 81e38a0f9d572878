//! Estimates the typical size of every variable and of the costs, by which the LPs are scaled.
//!
//! The estimates affect only the speed. An LP that is badly scaled fails its check in `f64` more often, and is then
//! solved in a higher precision. A limit that may never be reached counts for little, and no estimate compounds from
//! stage to stage.

use super::formula::{Affine, Formula};
use super::types::{Node, PolicyGraph, ROOT, Transition};
use crate::linalg::largest;
use crate::problem::Problem;
use std::collections::HashMap;

/// How far limits and small coefficients may raise a size above what the other evidence gives.
const LEEWAY: f64 = 16.0;
/// How far a state's size may move from its first one, or from the largest amount that is added to it.
const DRIFT: f64 = 64.0;
/// A size is not believed if it is this many times above or below all that it can be compared with.
const OUTLIER: f64 = 1e3;
/// An initial value below this is left over from rounding, in any likely units.
const RESIDUE: f64 = 1e-9;
/// Sizes spread this many times before limits alone are taken as evidence, and then as often again.
const ROUNDS: usize = 4;

/// The geometric mean of the positive values that it was given.
#[derive(Clone, Copy, Default)]
struct Typical {
    logs: f64,
    count: f64,
}

impl Typical {
    fn add(&mut self, value: f64) {
        if value.is_normal() {
            self.logs += value.abs().ln();
            self.count += 1.0;
        }
    }

    /// Zero if it was given none.
    fn get(self) -> f64 {
        if self.count > 0.0 { (self.logs / self.count).exp() } else { 0.0 }
    }
}

/// What the nodes before say of a state: the sizes that they pass on, and the largest constant among those.
#[derive(Clone, Copy, Default)]
struct Arrival {
    sizes: Typical,
    shift: f64,
}

pub fn estimate(problem: &Problem, graph: &mut PolicyGraph) {
    let mut arrivals: Vec<_> = graph.nodes.iter().map(|node| vec![Arrival::default(); node.states]).collect();
    let mut passed_on = vec![false; graph.transitions.len()];
    let mut anchors: HashMap<&str, f64> = HashMap::new();
    let (mut costs, mut top_costs) = (Vec::new(), Typical::default());
    let mut first = vec![false; graph.nodes.len()];
    graph.transition(ROOT).iter().flat_map(|start| start.next_nodes()).for_each(|node| first[node] = true);
    for (index, node) in graph.nodes.iter_mut().enumerate() {
        let transition = node.transition.map(|transition| &graph.transitions[transition]);
        let mut states: Vec<f64> = arrivals[index].iter().map(|arrival| arrival.sizes.get()).collect();
        if first[index] {
            forget_residues(node, transition, &mut states);
        }
        let names = node.step.iter().flat_map(|&step| &problem.template(step).states);
        for ((size, arrival), name) in states.iter_mut().zip(&arrivals[index]).zip(names).filter(|s| *s.0.0 > 0.0) {
            let anchor = anchors.entry(name).or_insert(*size);
            *anchor = anchor.max(arrival.shift);
            *size = size.max(*anchor / DRIFT).min(*anchor * DRIFT);
        }
        node.magnitudes = variable_sizes(node, transition, &states, 2 * ROUNDS);
        let mut terms = Vec::new();
        if let Some(index) = node.transition.filter(|&index| !std::mem::replace(&mut passed_on[index], true)) {
            let transition = &graph.transitions[index];
            let post_decision: Vec<f64> =
                node.post_decision.iter().map(|coordinate| affine_size(coordinate, &node.magnitudes)).collect();
            terms.extend(transition.costs.iter().take(20).flat_map(|cost| cost.term_sizes(&post_decision)));
            pass_on(node, transition, &mut arrivals);
        }
        node.magnitudes.iter_mut().filter(|size| **size == 0.0).for_each(|size| *size = 1.0);
        terms.extend(node.cost.term_sizes(&node.magnitudes));
        costs.extend(terms.iter().filter(|term| term.is_normal()).map(|term| term.abs()));
        top_costs.add(largest(terms));
    }
    // The nodes of one step share their sizes, so that their scaled LPs differ no more than they do themselves.
    for nodes in graph.nodes.chunk_by_mut(|a, b| a.step == b.step).filter(|nodes| nodes.len() > 1) {
        let mut sizes = vec![Typical::default(); nodes[0].magnitudes.len()];
        nodes.iter().for_each(|node| sizes.iter_mut().zip(&node.magnitudes).for_each(|(size, &own)| size.add(own)));
        nodes.iter_mut().for_each(|node| node.magnitudes = sizes.iter().map(|size| size.get()).collect());
        let constant = |place: usize| largest(nodes.iter().map(|node| node.post_decision[place].constant.abs()));
        let constants: Vec<f64> = (0..nodes[0].post_decision.len()).map(constant).collect();
        nodes.iter_mut().for_each(|node| node.largest_constants.clone_from(&constants));
    }
    if !costs.is_empty() {
        (graph.cost_size, graph.top_cost_size) = cost_sizes(&costs, top_costs.get());
    }
}

/// An initial value that is negligible says no more of a state's size than 0 does.
fn forget_residues(node: &Node, transition: Option<&Transition>, states: &mut [f64]) {
    for (size, needed) in states.iter_mut().zip(variable_sizes(node, transition, &[], ROUNDS)) {
        if *size < RESIDUE.max(needed / OUTLIER) {
            *size = 0.0;
        }
    }
}

/// The sizes of a typical and of the largest term. A prohibitive penalty is seldom paid, so it must not set them.
fn cost_sizes(terms: &[f64], top: f64) -> (f64, f64) {
    let ceiling = OUTLIER * *terms.to_vec().select_nth_unstable_by((terms.len() - 1) / 2, f64::total_cmp).1;
    let mut typical = Typical::default();
    terms.iter().for_each(|term| typical.add(term.min(OUTLIER * ceiling)));
    (typical.get().min(ceiling), top.min(OUTLIER * ceiling))
}

fn pass_on(node: &Node, transition: &Transition, arrivals: &mut [Vec<Arrival>]) {
    for (branch, next) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
        for (state, (line, arrival)) in branch.map.iter().zip(&mut arrivals[next]).enumerate() {
            let shifts = branch.outcomes.clone().map(|outcome| branch.offset(outcome)[state].abs());
            let shift = shifts.sum::<f64>() / branch.outcomes.len() as f64;
            arrival.sizes.add(affine_size(&Affine::combine(line, &node.post_decision), &node.magnitudes).max(shift));
            arrival.shift = arrival.shift.max(shift);
        }
    }
}

fn term_size(affine: &Affine, sizes: &[f64]) -> f64 {
    affine.terms.iter().map(|&(variable, a)| a.abs() * sizes[variable]).fold(0.0, f64::max)
}

fn affine_size(affine: &Affine, sizes: &[f64]) -> f64 {
    term_size(affine, sizes).max(affine.constant.abs())
}

/// The next states of the first branch, each with its largest constant, and the post-decision state that those do not use.
/// The post-decision state alone would not do: they mix the states, so their sizes would mix the units.
fn dynamics(node: &Node, transition: Option<&Transition>) -> Vec<Affine> {
    let (mut sums, mut used) = (Vec::new(), vec![false; node.post_decision.len()]);
    for branch in transition.iter().flat_map(|transition| transition.branches.first()) {
        for (state, line) in branch.map.iter().enumerate() {
            let shift = largest(branch.outcomes.clone().map(|outcome| branch.offset(outcome)[state].abs()));
            let Affine { terms, constant } = Affine::combine(line, &node.post_decision);
            sums.push(Affine { terms, constant: constant.abs().max(shift) });
            line.iter().for_each(|&(coordinate, _)| used[coordinate] = true);
        }
    }
    sums.extend(
        node.post_decision.iter().zip(used).filter(|(_, used)| !used).map(|(coordinate, _)| coordinate.clone()),
    );
    sums
}

/// What the sums that hold a variable say of its size.
#[derive(Clone, Copy, Default)]
struct Evidence {
    all: Typical,
    /// The same without the constants that only limit it, since people write huge ones to mean none.
    firm: Typical,
    /// The least size at which it would rule a next state.
    ruling: Option<f64>,
}

/// Spreads sizes from the states and the constants to the variables that are added to them. Zero means unknown.
fn variable_sizes(node: &Node, transition: Option<&Transition>, states: &[f64], rounds: usize) -> Vec<f64> {
    let mut sizes = states.to_vec();
    sizes.resize(node.bounds.len(), 0.0);
    let post_decision = dynamics(node, transition);
    // Each sum, and whether a negative constant in it must be matched too.
    let mut sums: Vec<(&Affine, bool)> = post_decision.iter().map(|coordinate| (coordinate, true)).collect();
    let parts = node.cost.atoms.iter().flat_map(|atom| &atom.arguments).map(|part| (part, false));
    let bodies: Vec<(&Formula, bool)> = node.rows.iter().map(|row| (&row.body, row.equality)).chain(parts).collect();
    bodies.into_iter().for_each(|(body, equality)| body.each_affine(&mut |affine| sums.push((affine, equality))));
    sums.extend(node.limits.iter().map(|limit| (&limit.body, false)));
    let mut is_settled = false;
    for round in 0..rounds {
        // Only the round at which limits begin to count can change what the one before has left alone.
        if is_settled && round != ROUNDS {
            continue;
        }
        let (before, mut evidence) = (sizes.clone(), vec![Evidence::default(); sizes.len()]);
        let is_open = |each: &(usize, &(&Affine, bool))| each.1.0.terms.iter().any(|term| sizes[term.0] == 0.0);
        for (index, &(sum, equality)) in sums.iter().enumerate().filter(is_open) {
            let terms = term_size(sum, &sizes);
            let all = terms.max(sum.constant.abs());
            let firm = if equality { all } else { terms.max(sum.constant) };
            for &(variable, a) in sum.terms.iter().filter(|term| sizes[term.0] == 0.0) {
                let (evidence, implied) = (&mut evidence[variable], all / a.abs());
                evidence.all.add(implied);
                evidence.firm.add(firm / a);
                if index < post_decision.len() && implied.is_normal() {
                    evidence.ruling = Some(evidence.ruling.map_or(implied, |least| least.min(implied)));
                }
            }
        }
        let credible = OUTLIER * sizes.iter().copied().filter(|size| *size > 0.0).reduce(f64::max).unwrap_or(1.0);
        for ((size, evidence), &(min, max)) in
            sizes.iter_mut().zip(evidence).zip(&node.bounds).filter(|((size, _), _)| **size == 0.0)
        {
            let (reach, all, firm) = (min.abs().max(max.abs()), evidence.all.get(), evidence.firm.get());
            let least = |sizes: &[f64]| sizes.iter().copied().filter(|size| size.is_normal()).reduce(f64::min);
            if firm > 0.0 {
                *size = least(&[all, reach, LEEWAY * firm, LEEWAY * evidence.ruling.unwrap_or(0.0)]).unwrap_or(0.0);
            } else if round >= ROUNDS {
                let limit = least(&[all, reach]).or(least(&[min.abs(), max.abs()])).unwrap_or(0.0);
                // The bounds may force a size, whatever else is known.
                *size = limit.min(credible).max(min).max(-max);
            }
        }
        post_decision.iter().for_each(|coordinate| rein_in(coordinate, node.states, &mut sizes));
        is_settled = sizes == before;
    }
    sizes
}

/// Lowers the size of a control that would swamp all else in a next state.
fn rein_in(next: &Affine, states: usize, sizes: &mut [f64]) {
    let size = |&(variable, a): &(usize, f64)| a.abs() * sizes[variable];
    let top = next.terms.iter().max_by(|a, b| size(a).total_cmp(&size(b)));
    let Some(&(top, a)) = top.filter(|top| top.0 >= states) else { return };
    let rest = next.terms.iter().filter(|term| term.0 != top).map(size).fold(next.constant.abs(), f64::max);
    if rest > 0.0 {
        sizes[top] = sizes[top].min(LEEWAY * rest / a.abs());
    }
}
