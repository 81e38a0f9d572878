//! The Lagrangian relaxation of a split model: under fixed weights, each block's graph for any prices.
//!
//! Under fixed weights, a cost that is affine after the noise can be replaced by its mean. That falls apart by variables,
//! so it couples nothing.

use super::block_graph::{implied_bounds, place, renumbered_atom};
use super::coupling::{PricedCost, add, pulled_back};
use super::quantities::variables;
use super::split::Split;
use crate::graph::formula::{Affine, Formula};
use crate::graph::types::{Node, PolicyGraph};
use std::sync::Arc;

/// Weights of a transition's outcomes such that R(Z) is never below `weights · Z - penalty`.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct FixedWeights {
    pub weights: Vec<f64>,
    pub penalty: f64,
}

pub struct Relaxation {
    whole: Arc<PolicyGraph>,
    pub split: Arc<Split>,
    pub weights: Vec<FixedWeights>,
    /// For each block and node, the part of its cost that is not the block's own atoms.
    costs: Vec<Vec<PricedCost>>,
    /// For each transition, the mean of the costs after the noise that no block keeps, less the penalty.
    means: Vec<PricedCost>,
    bounds: Vec<Vec<(f64, f64)>>,
}

fn mean_cost(outcomes: &[PricedCost], FixedWeights { weights, penalty }: &FixedWeights) -> PricedCost {
    let mut mean = PricedCost { base: Formula::constant(-penalty), bodies: Vec::new() };
    for (cost, &weight) in outcomes.iter().zip(weights) {
        add(&mut mean.base, weight, &cost.base);
        cost.bodies.iter().for_each(|(coupling, body)| add(mean.body(*coupling), weight, body));
    }
    mean.tidy();
    mean
}

impl Relaxation {
    pub fn new(whole: Arc<PolicyGraph>, split: Arc<Split>, weights: Vec<FixedWeights>) -> Self {
        let means =
            split.outcome_costs.iter().zip(&weights).map(|(costs, weights)| mean_cost(costs, weights)).collect();
        let costs = vec![vec![PricedCost::default(); whole.nodes.len()]; split.blocks.len()];
        let bounds = whole.nodes.iter().map(implied_bounds).collect();
        let mut this = Self { whole: Arc::clone(&whole), split: Arc::clone(&split), weights, costs, means, bounds };
        for (index, (node, cost)) in whole.nodes.iter().zip(&split.node_costs).enumerate() {
            this.share_out(index, None, &cost.base);
            cost.bodies.iter().for_each(|(coupling, body)| this.share_out(index, Some(*coupling), body));
            let Some(mean) = node.transition.map(|transition| this.means[transition].clone()) else { continue };
            this.share_out(index, None, &pulled_back(&mean.base.affine, &node.post_decision));
            for (coupling, body) in mean.bodies {
                this.share_out(index, Some(coupling), &pulled_back(&body.affine, &node.post_decision));
            }
        }
        this.costs.iter_mut().flatten().for_each(PricedCost::tidy);
        this
    }

    /// Adds each term of a formula to its block: to the body of a coupling, or else to the base.
    fn share_out(&mut self, index: usize, coupling: Option<usize>, formula: &Formula) {
        fn part(cost: &mut PricedCost, coupling: Option<usize>) -> &mut Formula {
            match coupling {
                Some(coupling) => cost.body(coupling),
                None => &mut cost.base,
            }
        }
        let (split, node) = (&self.split, &self.whole.nodes[index]);
        let own = |block: usize| &split.blocks[block].nodes[index].variables[..];
        part(&mut self.costs[split.rest()][index], coupling).affine.constant += formula.affine.constant;
        for &(variable, a) in &formula.affine.terms {
            let block = split.home_at(node, [variable]);
            part(&mut self.costs[block][index], coupling).affine.terms.push((place(own(block), variable), a));
        }
        for atom in &formula.atoms {
            let block = split.home_at(node, atom.arguments.iter().flat_map(variables));
            part(&mut self.costs[block][index], coupling).atoms.push(renumbered_atom(atom, own(block)));
        }
    }

    /// A block's graph, which is to be solved under the mean.
    pub fn graph(&self, block: usize, prices: &[f64]) -> PolicyGraph {
        let mut graph = self.split.blocks[block].build(&self.whole, &self.bounds);
        for (node, cost) in graph.nodes.iter_mut().zip(&self.costs[block]) {
            node.cost.append(cost.at(prices));
        }
        for (transition, fixed) in graph.transitions.iter_mut().zip(&self.weights) {
            transition.probabilities = fixed.weights.iter().map(|weight| weight.max(f64::MIN_POSITIVE)).collect();
        }
        graph
    }

    /// A block's part of the body of each coupling at a node, in the block's variables.
    pub fn bodies(&self, block: usize, node: usize) -> &[(usize, Formula)] {
        &self.costs[block][node].bodies
    }

    /// What the sum of the blocks' costs-to-go lacks of a lower bound on W, in the post-decision state.
    pub fn remainder(&self, transition: usize, prices: &[f64]) -> Affine {
        self.means[transition].at(prices).affine
    }

    /// Each price, moved into its range of [`Self::price_ranges`].
    pub fn within_ranges(&self, prices: impl Iterator<Item = f64>) -> Vec<f64> {
        prices.zip(self.price_ranges()).map(|(price, (low, high))| price.max(low).min(high)).collect()
    }

    /// The prices that are valid, less those at which a control of the last block would plainly run away, such as the
    /// violation of a soft constraint at a price above its penalty.
    pub fn price_ranges(&self) -> Vec<(f64, f64)> {
        let mut ranges: Vec<_> = self.split.couplings.iter().map(|coupling| coupling.range).collect();
        let rest = self.split.blocks[self.split.rest()].build(&self.whole, &self.bounds);
        for (node, cost) in rest.nodes.iter().zip(&self.costs[self.split.rest()]) {
            let is_loose = loose_controls(node);
            for (coupling, body) in &cost.bodies {
                for &(variable, a) in body.affine.terms.iter().filter(|term| is_loose[term.0]) {
                    let own = cost.base.affine.terms.iter().find(|term| term.0 == variable).map_or(0.0, |term| term.1);
                    let ((lower, upper), (low, high)) = (node.bounds[variable], &mut ranges[*coupling]);
                    let even = (-own / a).max(*low).min(*high);
                    let (gains_below, gains_above) = if a > 0.0 { (upper, lower) } else { (lower, upper) };
                    *low = if gains_below.is_infinite() { even } else { *low };
                    *high = if gains_above.is_infinite() { even } else { *high };
                }
            }
        }
        ranges
    }
}

/// For each variable, whether it is a control that no row, atom or next state uses.
fn loose_controls(node: &Node) -> Vec<bool> {
    let mut is_loose: Vec<bool> = (0..node.bounds.len()).map(|variable| variable >= node.states).collect();
    let in_next = node.post_decision.iter().flat_map(|coordinate| &coordinate.terms).map(|term| term.0);
    let in_formulas = node.rows.iter().map(|row| &row.body).chain([&node.cost]).flat_map(variables);
    in_formulas.chain(in_next).for_each(|variable| is_loose[variable] = false);
    is_loose
}
