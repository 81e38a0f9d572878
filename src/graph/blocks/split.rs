//! Gives each row, limit and term of a model to its block, or makes it a coupling.

use super::block_graph::{BlockGraph, NodeShare, TransitionShare};
use super::coupling::{Coupling, PricedCost, add, pieces, pulled_back};
use super::partition::{Partition, in_arguments};
use super::quantities::{Quantities, variables};
use crate::graph::formula::{Affine, Atom, Formula};
use crate::graph::types::{Node, Origin, PolicyGraph, Row, StateLimit};
use crate::linalg::largest;
use crate::problem::Problem;
use crate::tuning::BlockTuning;
use std::collections::{BTreeSet, HashMap};

pub struct Split {
    pub partition: Partition,
    /// Those of the partition, and a last one for all the rest, which also takes the constants.
    pub blocks: Vec<BlockGraph>,
    pub couplings: Vec<Coupling>,
    /// The costs that no block keeps as atoms: of each node, and of each outcome of each transition.
    pub(super) node_costs: Vec<PricedCost>,
    pub(super) outcome_costs: Vec<Vec<PricedCost>>,
    quantities: Quantities,
    /// The block of each quantity that is steered, and the blocks that have a copy of each other one.
    holders: Vec<BTreeSet<usize>>,
    /// The number of each coupling, by its step and its name.
    numbers: HashMap<(usize, String), usize>,
}

impl Split {
    /// `None` if the model has few states, or does not fall apart.
    pub fn find(problem: &Problem, graph: &PolicyGraph, tuning: &BlockTuning) -> Option<Self> {
        Self::new(problem, graph, Partition::find(problem, graph, tuning)?)
    }

    /// `None` if the partition cuts through something that cannot be priced.
    pub fn new(problem: &Problem, graph: &PolicyGraph, partition: Partition) -> Option<Self> {
        let (quantities, rest) = (Quantities::new(problem, graph), partition.0.len());
        let listed: HashMap<&String, usize> = partition
            .0
            .iter()
            .enumerate()
            .flat_map(|(block, names)| names.iter().map(move |name| (name, block)))
            .collect();
        let holder = |(name, &is_steered): (&String, &bool)| {
            BTreeSet::from([listed.get(name).copied().filter(|_| is_steered).unwrap_or(rest)])
        };
        let holders = quantities.names.iter().zip(&quantities.is_steered).map(holder).collect();
        let empty = BlockGraph {
            nodes: vec![NodeShare::default(); graph.nodes.len()],
            transitions: vec![TransitionShare::default(); graph.transitions.len()],
        };
        let (couplings, node_costs, outcome_costs, numbers) = Default::default();
        let blocks = vec![empty; rest + 1];
        let mut split = Self { partition, blocks, couplings, node_costs, outcome_costs, quantities, holders, numbers };
        for node in 0..graph.nodes.len() {
            split.share_node(problem, graph, node)?;
        }
        for transition in 0..graph.transitions.len() {
            split.share_transition(graph, transition)?;
        }
        split.copy_sources()?;
        split.share_variables(graph);
        Some(split)
    }

    pub(super) fn rest(&self) -> usize {
        self.blocks.len() - 1
    }

    /// The one block that steers any of some quantities, or the last if none does. `None` if several do.
    fn home(&self, quantities: &[usize]) -> Option<usize> {
        let steered = quantities.iter().filter(|&&quantity| self.quantities.is_steered[quantity]);
        let mut blocks = steered.flat_map(|&quantity| &self.holders[quantity]);
        let first = blocks.next().copied().unwrap_or(self.rest());
        blocks.all(|&block| block == first).then_some(first)
    }

    /// The block that takes a term in some variables of a node. Every term of a priced cost has one.
    pub(super) fn home_at(&self, node: &Node, variables: impl IntoIterator<Item = usize>) -> usize {
        self.home(&self.quantities.at_node(node, variables)).unwrap_or(self.rest())
    }

    /// [`Self::home`], which then gets a copy of those quantities that nothing steers.
    fn settle(&mut self, quantities: &[usize]) -> Option<usize> {
        let block = self.home(quantities)?;
        quantities.iter().for_each(|&quantity| _ = self.holders[quantity].insert(block));
        Some(block)
    }

    /// The number of a coupling, which is made if it is new. `sizes` are those of the terms of its body.
    fn coupling(&mut self, step: usize, name: String, range: (f64, f64), sizes: Vec<f64>) -> usize {
        *self.numbers.entry((step, name.clone())).or_insert_with(|| {
            let size = sizes.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            self.couplings.push(Coupling {
                step,
                name,
                range,
                start: 0.0,
                term_size: size / sizes.len().max(1) as f64,
                size,
            });
            self.couplings.len() - 1
        })
    }

    /// Replaces the larger of two pieces by a mix of them, in which the price is the share of the second.
    fn price_atom(
        &mut self,
        atom: &Atom,
        step: usize,
        name: String,
        sizes: &[f64],
        cost: &mut PricedCost,
    ) -> Option<()> {
        let ([first, second], mut body) = (pieces(atom)?, Formula::default());
        add(&mut cost.base, atom.weight, first);
        add(&mut body, atom.weight, second);
        add(&mut body, -atom.weight, first);
        body.affine.tidy();
        let coupling = self.coupling(step, name, (0.0, 1.0), body.term_sizes(sizes).collect());
        if !first.affine.terms.is_empty() {
            self.couplings[coupling].start = 0.5;
        }
        cost.bodies.push((coupling, body));
        Some(())
    }

    fn share_node(&mut self, problem: &Problem, graph: &PolicyGraph, index: usize) -> Option<()> {
        let node = &graph.nodes[index];
        let mut cost =
            PricedCost { base: Formula { affine: node.cost.affine.clone(), atoms: Vec::new() }, bodies: Vec::new() };
        let in_atom =
            |split: &Self, atom: &Atom| in_arguments(atom, |each| split.quantities.at_node(node, variables(each)));
        for (place, Row { body, equality, origin }) in node.rows.iter().enumerate() {
            if let Some(block) = self.settle(&self.quantities.at_node(node, variables(body))) {
                self.blocks[block].nodes[index].rows.push(place);
                continue;
            }
            for atom in &body.atoms {
                self.settle(&in_atom(self, atom))?;
            }
            let template = problem.template(node.step?);
            let name = match *origin {
                Origin::Constraint(constraint, _) => format!("`{}`", template.constraints[constraint].0.name),
                Origin::Bound(control) => format!("a bound of `{}`", template.controls[control].name),
            };
            let (name, lowest) =
                if *equality { (format!("the equality {name}"), f64::NEG_INFINITY) } else { (name, 0.0) };
            let coupling =
                self.coupling(node.step?, name, (lowest, f64::INFINITY), body.term_sizes(&node.magnitudes).collect());
            cost.bodies.push((coupling, body.clone()));
        }
        let mut priced = 0;
        for (place, atom) in node.cost.atoms.iter().enumerate() {
            if let Some(block) = self.settle(&in_atom(self, atom)) {
                self.blocks[block].nodes[index].atoms.push(place);
            } else {
                priced += 1;
                self.price_atom(atom, node.step?, format!("shared cost {priced}"), &node.magnitudes, &mut cost)?;
            }
        }
        self.node_costs.push(cost);
        Some(())
    }

    fn share_transition(&mut self, graph: &PolicyGraph, index: usize) -> Option<()> {
        let transition = &graph.transitions[index];
        let first = &graph.nodes[transition.owners.start];
        let size = |coordinate: &Affine| largest(coordinate.terms.iter().map(|&(k, a)| a.abs() * first.magnitudes[k]));
        let sizes: Vec<f64> = first.post_decision.iter().map(|coordinate| size(coordinate).max(0.0)).collect();
        let mut priced = 0;
        for (place, StateLimit { body, .. }) in transition.limits.iter().enumerate() {
            if let Some(block) =
                self.settle(&self.quantities.at_transition(index, body.terms.iter().map(|term| term.0)))
            {
                self.blocks[block].transitions[index].limits.push(place);
                continue;
            }
            priced += 1;
            let own_sizes = body.terms.iter().map(|&(coordinate, a)| a.abs() * sizes[coordinate]).collect();
            let coupling =
                self.coupling(first.step?, format!("shared limit {priced}"), (0.0, f64::INFINITY), own_sizes);
            for node in transition.owners.clone() {
                self.node_costs[node].bodies.push((coupling, pulled_back(body, &graph.nodes[node].post_decision)));
            }
        }
        let mut costs = Vec::new();
        for (outcome, Formula { affine, atoms }) in transition.costs.iter().enumerate() {
            let mut cost =
                PricedCost { base: Formula { affine: affine.clone(), atoms: Vec::new() }, bodies: Vec::new() };
            for (place, atom) in atoms.iter().enumerate() {
                match self.settle(&in_arguments(atom, |each| self.quantities.at_transition(index, variables(each)))) {
                    Some(block) => self.blocks[block].transitions[index].atoms.push((outcome, place)),
                    None => {
                        let name = format!("shared cost {} after the noise", cost.bodies.len() + 1);
                        self.price_atom(atom, first.step?, name, &sizes, &mut cost)?;
                    }
                }
            }
            costs.push(cost);
        }
        self.outcome_costs.push(costs);
        Some(())
    }

    /// Gives each block all that its states are made from. `None` if another block steers some of that.
    fn copy_sources(&mut self) -> Option<()> {
        let mut open: Vec<usize> = (0..self.holders.len()).collect();
        while let Some(state) = open.pop() {
            for &source in &self.quantities.sources[state] {
                if self.holders[state].is_subset(&self.holders[source]) {
                    continue;
                }
                if self.quantities.is_steered[source] {
                    return None;
                }
                self.holders[source] = &self.holders[source] | &self.holders[state];
                open.push(source);
            }
        }
        Some(())
    }

    /// Lists each block's variables, and the coordinates that its next states, limits and costs use.
    fn share_variables(&mut self, graph: &PolicyGraph) {
        for (index, node) in graph.nodes.iter().enumerate() {
            for (variable, &quantity) in self.quantities.of(node).iter().enumerate() {
                self.holders[quantity]
                    .iter()
                    .for_each(|&block| self.blocks[block].nodes[index].variables.push(variable));
            }
        }
        for BlockGraph { nodes, transitions } in &mut self.blocks {
            for (share, transition) in transitions.iter_mut().zip(&graph.transitions) {
                let mut used = BTreeSet::new();
                for (branch, next) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
                    let states = nodes[next].variables.iter().take_while(|&&state| state < branch.map.lines());
                    used.extend(states.flat_map(|&state| branch.map.line(state)).map(|term| term.0));
                }
                used.extend(
                    share.limits.iter().flat_map(|&limit| &transition.limits[limit].body.terms).map(|term| term.0),
                );
                let atoms = share.atoms.iter().map(|&(outcome, place)| &transition.costs[outcome].atoms[place]);
                used.extend(atoms.flat_map(|atom| &atom.arguments).flat_map(variables));
                share.coordinates = used.into_iter().collect();
            }
        }
    }
}
