//! Finds the blocks: the groups of states and controls that only a few constraints or costs tie together.
//!
//! Dynamics and curved terms cannot be priced, so they always join their quantities. The other ties are taken from the
//! narrowest on, and one is left as a coupling if it would make a block too large and a fixed price suits it.

use super::coupling::pieces;
use super::quantities::{Quantities, variables};
use crate::graph::formula::{Atom, Formula};
use crate::graph::types::PolicyGraph;
use crate::problem::Problem;
use crate::tuning::BlockTuning;
use std::collections::{BTreeMap, BTreeSet};

/// The names of the states and controls of each block. One more block takes all that are not listed.
#[derive(Clone, Debug, PartialEq)]
pub struct Partition(pub Vec<Vec<String>>);

/// The sets of quantities that some term or row ties together.
#[derive(Default)]
struct Ties {
    fixed: BTreeSet<Vec<usize>>,
    /// Those that could be priced, each with whether it is a balance: an equality, or a demand to be met.
    priceable: BTreeSet<(Vec<usize>, bool)>,
}

impl Ties {
    fn new(graph: &PolicyGraph, quantities: &Quantities) -> Self {
        let mut ties = Self::default();
        for (state, sources) in quantities.sources.iter().enumerate() {
            ties.fixed.insert(sources.iter().copied().chain([state]).collect());
        }
        for node in &graph.nodes {
            let within = |formula: &Formula| quantities.at_node(node, variables(formula));
            for row in &node.rows {
                ties.priceable.insert((within(&row.body), row.equality || row.body.affine.constant > 0.0));
                ties.fixed.extend(row.body.atoms.iter().map(|atom| in_arguments(atom, within)));
            }
            node.cost.atoms.iter().for_each(|atom| ties.add_cost(atom, within));
        }
        for (index, transition) in graph.transitions.iter().enumerate() {
            for limit in &transition.limits {
                ties.priceable
                    .insert((quantities.at_transition(index, limit.body.terms.iter().map(|term| term.0)), false));
            }
            for atom in transition.costs.iter().flat_map(|cost| &cost.atoms) {
                ties.add_cost(atom, |formula| quantities.at_transition(index, variables(formula)));
            }
        }
        ties
    }

    fn add_cost(&mut self, atom: &Atom, within: impl Fn(&Formula) -> Vec<usize>) {
        let tie = in_arguments(atom, within);
        if pieces(atom).is_some() {
            self.priceable.insert((tie, false));
        } else {
            self.fixed.insert(tie);
        }
    }
}

pub(super) fn in_arguments(atom: &Atom, within: impl Fn(&Formula) -> Vec<usize>) -> Vec<usize> {
    atom.arguments.iter().flat_map(within).collect::<BTreeSet<_>>().into_iter().collect()
}

/// Disjoint sets of quantities, each with the number of its states.
struct Groups {
    parents: Vec<usize>,
    states: Vec<usize>,
}

impl Groups {
    fn root(&mut self, mut quantity: usize) -> usize {
        while self.parents[quantity] != quantity {
            self.parents[quantity] = self.parents[self.parents[quantity]];
            quantity = self.parents[quantity];
        }
        quantity
    }

    /// Joins the groups of the steered quantities of a tie, if that is `allowed`. That is told the states of each group
    /// that has any, and the number of the others.
    fn join(&mut self, tie: &[usize], quantities: &Quantities, allowed: impl FnOnce(&[usize], usize) -> bool) {
        let steered = tie.iter().filter(|&&quantity| quantities.is_steered[quantity]);
        let roots: BTreeSet<usize> = steered.map(|&quantity| self.root(quantity)).collect();
        let sizes: Vec<usize> = roots.iter().map(|&root| self.states[root]).filter(|&size| size > 0).collect();
        if let Some(&first) = roots.first().filter(|_| allowed(&sizes, roots.len() - sizes.len())) {
            roots.iter().for_each(|&root| self.parents[root] = first);
            self.states[first] = sizes.iter().sum();
        }
    }
}

impl Partition {
    pub(super) fn find(problem: &Problem, graph: &PolicyGraph, tuning: &BlockTuning) -> Option<Self> {
        // Sizes are counted at one node, since a state may have another name at each stage.
        let begins_stage = |step: Option<usize>| step.is_some_and(|step| !problem.steps[step].recourse);
        let widest = graph.nodes.iter().filter(|node| begins_stage(node.step)).max_by_key(|node| node.states)?;
        // Joint cuts are tight where all states are binary, and they need the full search that blocks would forgo.
        if widest.states < tuning.least_states || graph.has_binary_states() {
            return None;
        }
        let quantities = Quantities::new(problem, graph);
        let count = quantities.names.len();
        let mut groups = Groups { parents: (0..count).collect(), states: vec![0; count] };
        for &state in &quantities.of(widest)[..widest.states] {
            groups.states[state] = usize::from(quantities.is_steered[state]);
        }
        let total: usize = groups.states.iter().sum();

        let Ties { fixed, priceable } = Ties::new(graph, &quantities);
        fixed.iter().for_each(|tie| groups.join(tie, &quantities, |_, _| true));
        let mut priceable: Vec<_> = priceable.into_iter().collect();
        // A format that has no `next` writes its dynamics as narrow balances.
        priceable
            .sort_by_key(|(tie, is_balance)| if *is_balance && tie.len() <= tuning.narrow_row { 0 } else { tie.len() });
        for (tie, is_balance) in priceable {
            groups.join(&tie, &quantities, |sizes, loose| {
                let defies_prices =
                    sizes.len() <= tuning.groups_in_balance || !(1..=tuning.loose_in_balance).contains(&loose);
                sizes.len() <= 1 || sizes.iter().sum::<usize>() <= tuning.small_block || (is_balance && defies_prices)
            });
        }

        let mut blocks = BTreeMap::<usize, Vec<String>>::new();
        for (quantity, name) in quantities.names.iter().enumerate() {
            let root = groups.root(quantity);
            if groups.states[root] > 0 {
                blocks.entry(root).or_default().push(name.clone());
            }
        }
        let largest = blocks.keys().map(|&root| groups.states[root]).max()?;
        let falls_apart = total >= tuning.least_states && largest as f64 <= tuning.largest_share * total as f64;
        let fits = graph.nodes.len().saturating_mul(blocks.len()) <= tuning.most_nodes;
        // With integers, blocks forgo the full search and the strong joint cuts. That has paid only where they have several states.
        let pays = !graph.has_integers || total >= 2 * blocks.len();
        (falls_apart && fits && pays).then(|| Self(blocks.into_values().collect()))
    }
}
