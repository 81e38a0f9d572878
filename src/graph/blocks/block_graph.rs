//! One block's share of every node and transition, and the policy graph that those shares make.

use crate::graph::formula::{Affine, Atom, Formula};
use crate::graph::types::{Branch, Node, PolicyGraph, Row, StateLimit, Transition};
use crate::linalg::Sparse;
use crate::tolerance;
use std::sync::Arc;

/// What a block has of one node, by the indices in the whole model.
#[derive(Clone, Default)]
pub struct NodeShare {
    /// In order, so the states come first.
    pub variables: Vec<usize>,
    pub rows: Vec<usize>,
    /// The atoms of the cost.
    pub atoms: Vec<usize>,
}

/// The same for a transition.
#[derive(Clone, Default)]
pub struct TransitionShare {
    pub coordinates: Vec<usize>,
    pub limits: Vec<usize>,
    /// Each after the outcome whose cost it belongs to.
    pub(super) atoms: Vec<(usize, usize)>,
}

#[derive(Clone)]
pub struct BlockGraph {
    pub nodes: Vec<NodeShare>,
    pub transitions: Vec<TransitionShare>,
}

/// The place of an index among those that a block has.
pub(super) fn place(own: &[usize], index: usize) -> usize {
    own.partition_point(|&other| other < index)
}

fn renumbered(affine: &Affine, own: &[usize]) -> Affine {
    Affine { terms: affine.terms.iter().map(|&(index, a)| (place(own, index), a)).collect(), constant: affine.constant }
}

fn renumbered_formula(mut formula: Formula, own: &[usize]) -> Formula {
    formula.each_affine_mut(&mut |affine| *affine = renumbered(affine, own));
    formula
}

pub(super) fn renumbered_atom(atom: &Atom, own: &[usize]) -> Atom {
    let arguments = atom.arguments.iter().map(|argument| renumbered_formula(argument.clone(), own)).collect();
    Atom { weight: atom.weight, curve: atom.curve.clone(), arguments }
}

fn picked<T: Copy>(all: &[T], own: &[usize]) -> Vec<T> {
    own.iter().filter_map(|&index| all.get(index).copied()).collect()
}

/// The bounds of a node's variables, with those that its rows imply for controls that have none. A control that only a
/// coupling holds back would otherwise run away in its block.
pub(super) fn implied_bounds(node: &Node) -> Vec<(f64, f64)> {
    let mut bounds = node.bounds.clone();
    for row in node.rows.iter().filter(|row| row.body.atoms.is_empty()) {
        for sign in [1.0, -1.0].into_iter().take(1 + usize::from(row.equality)) {
            let Affine { terms, constant } = &row.body.affine;
            let least = |&(k, a): &(usize, f64)| (sign * a * node.bounds[k].0).min(sign * a * node.bounds[k].1);
            let size = terms.iter().map(|term| least(term).abs()).sum::<f64>() + constant.abs();
            let room = tolerance::ROUNDING * size - sign * constant - terms.iter().map(least).sum::<f64>();
            for &(variable, a) in terms.iter().filter(|_| room.is_finite() && room >= 0.0) {
                match node.bounds[variable] {
                    (lower, f64::INFINITY) => bounds[variable].1 = bounds[variable].1.min(lower + room / a.abs()),
                    (f64::NEG_INFINITY, upper) => bounds[variable].0 = bounds[variable].0.max(upper - room / a.abs()),
                    _ => {}
                }
            }
        }
    }
    bounds
}

impl BlockGraph {
    /// The block as a graph of its own, whose costs are only its atoms. `bounds` has those of each whole node.
    pub(super) fn build(&self, whole: &PolicyGraph, bounds: &[Vec<(f64, f64)>]) -> PolicyGraph {
        let nodes = whole.nodes.iter().zip(&self.nodes).zip(bounds);
        let transitions = whole.transitions.iter().zip(&self.transitions);
        let nodes: Vec<Node> = nodes.map(|((node, share), bounds)| self.node(node, share, bounds)).collect();
        PolicyGraph {
            has_integers: nodes.iter().any(|node| !node.integers.is_empty()),
            nodes,
            transitions: transitions.map(|(transition, share)| self.transition(transition, share)).collect(),
            timings: whole.timings.clone(),
            durations: whole.durations.clone(),
            ..*whole
        }
    }

    fn node(&self, node: &Node, share: &NodeShare, bounds: &[(f64, f64)]) -> Node {
        let own = &share.variables[..];
        let coordinates = node.transition.map_or(&[][..], |transition| &self.transitions[transition].coordinates);
        let row = |row: &Row| Row { body: renumbered_formula(row.body.clone(), own), ..*row };
        let is_within = |limit: &&StateLimit| limit.body.terms.iter().all(|term| own.binary_search(&term.0).is_ok());
        let limit = |limit: &StateLimit| StateLimit { body: renumbered(&limit.body, own), ..*limit };
        let atoms = share.atoms.iter().map(|&atom| renumbered_atom(&node.cost.atoms[atom], own)).collect();
        Node {
            step: node.step,
            states: place(own, node.states),
            bounds: picked(bounds, own),
            integers: node.integers.iter().filter_map(|integer| own.binary_search(integer).ok()).collect(),
            // The block's cuts are needed only where the whole model can be.
            reach: picked(&node.reach, own),
            rows: share.rows.iter().map(|&index| row(&node.rows[index])).collect(),
            limits: node.limits.iter().filter(is_within).map(limit).collect(),
            holds_noise: node.holds_noise,
            cost: Formula { affine: Affine::default(), atoms },
            post_decision: coordinates.iter().map(|&index| renumbered(&node.post_decision[index], own)).collect(),
            transition: node.transition,
            magnitudes: picked(&node.magnitudes, own),
            largest_constants: picked(&node.largest_constants, coordinates),
            ..Node::default()
        }
    }

    fn transition(&self, transition: &Transition, share: &TransitionShare) -> Transition {
        let own = &share.coordinates[..];
        let branch = |branch: &Branch| {
            let variables = branch.node.map_or(&[][..], |node| &self.nodes[node].variables);
            let (states, mut map) = (&variables[..place(variables, branch.map.lines())], Sparse::default());
            states.iter().for_each(|&state| map.push(branch.map.line(state).iter().map(|&(k, a)| (place(own, k), a))));
            let offsets = branch.outcomes.clone().flat_map(|outcome| picked(branch.offset(outcome), states)).collect();
            Branch { node: branch.node, map: Arc::new(map), outcomes: branch.outcomes.clone(), offsets }
        };
        let mut costs = vec![Formula::default(); if share.atoms.is_empty() { 0 } else { transition.len() }];
        for &(outcome, atom) in &share.atoms {
            costs[outcome].atoms.push(renumbered_atom(&transition.costs[outcome].atoms[atom], own));
        }
        let limit = |limit: &StateLimit| StateLimit { body: renumbered(&limit.body, own), ..*limit };
        Transition {
            owners: transition.owners.clone(),
            dimension: own.len(),
            stage: transition.stage,
            discount: transition.discount,
            probabilities: transition.probabilities.clone(),
            branches: transition.branches.iter().map(branch).collect(),
            costs,
            limits: share.limits.iter().map(|&index| limit(&transition.limits[index])).collect(),
        }
    }
}
