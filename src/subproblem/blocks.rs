//! How the blocks of a weakly coupled model enter its LPs: a column for each, above that block's cuts.

use super::all::Subproblems;
use super::build::BlockSum;
use super::linearized::Linearized;
use super::policy::{Block, Blocks, OuterPolicy, Pricing};
use crate::error::Result;
use crate::graph::{BlockGraph, Node, PolicyGraph, Relaxation};
use crate::linalg::{ArgMax, Short, dot, refill};
use crate::log::TrainingLog;
use crate::lp::{Basis, Embedding};
use crate::settings::TrainingSettings;
use crate::tolerance;
use rayon::prelude::*;
use std::sync::Arc;

impl OuterPolicy {
    /// Takes on the blocks of a relaxation at some prices, in place of any that it had.
    pub fn adopt(
        &mut self,
        settings: TrainingSettings,
        relaxation: Arc<Relaxation>,
        pricing: Pricing,
        blocks: Vec<Block>,
    ) {
        let sum = |transition: usize| BlockSum {
            lower_bounds: blocks.iter().map(|block| block.outer.subproblems.lower_bounds[transition]).collect(),
            remainder: relaxation.remainder(transition, &pricing.prices),
        };
        let sums: Vec<_> = (0..self.graph().transitions.len()).map(sum).collect();
        self.rebuild_subproblems(settings, &sums);
        let embed = |node| embeddings(self, node, &relaxation, &blocks);
        let embeddings = (0..self.graph().nodes.len()).into_par_iter().map(embed).collect();
        self.blocks = Some(Blocks { relaxation, pricing, blocks, sums, embeddings });
    }

    /// V̂ at a state: the highest cut there or the sum of the blocks' values, or the value itself where that has a closed form.
    pub fn estimate(&self, node: usize, state: &[f64]) -> f64 {
        let (data, mut sum) = (&self.graph().nodes[node], [f64::NEG_INFINITY]);
        if data.is_closed_form() {
            return data.cost.value(state);
        }
        self.blocks.iter().for_each(|blocks| blocks.values(node, state, &mut sum));
        self.cuts.value_function[node].max_affine.arg_max(state).value.max(self.cuts.a_priori_bounds[node]).max(sum[0])
    }

    /// Goes on with the joint cuts alone. They hold whatever blocks they were made with.
    pub fn give_up_blocks(&mut self, settings: TrainingSettings) {
        self.blocks = None;
        self.rebuild_subproblems(settings, &[]);
        let bases: Vec<_> =
            (0..self.graph().nodes.len()).into_par_iter().map(|node| self.rebuild_bases(node)).collect();
        self.cuts.value_function.iter_mut().zip(bases).for_each(|(pool, bases)| pool.bases = bases);
    }

    fn rebuild_subproblems(&mut self, settings: TrainingSettings, sums: &[BlockSum]) {
        let old = &self.subproblems;
        let new = Subproblems::new(&self.model, old.lower_bounds.clone(), sums, settings, old.tuning.clone());
        new.build(|_| true);
        new.add_work(old.take_work());
        self.subproblems = Arc::new(new);
        self.cuts.value_function.iter_mut().for_each(|pool| pool.bases.fill(Basis::default()));
    }
}

impl Block {
    /// One block of a policy's model, with no cuts.
    pub fn untrained(
        whole: &OuterPolicy,
        relaxation: &Relaxation,
        block: usize,
        prices: &[f64],
        settings: TrainingSettings,
    ) -> Result<Self> {
        let mut tuning = whole.tuning().clone();
        tuning.training.pool_bytes /= relaxation.split.blocks.len();
        // The joint LP has no such rows for the block's basis to rest on.
        tuning.training.exact_terminal_cost = false;
        let model = whole.model.block(relaxation.graph(block, prices));
        Ok(Self {
            outer: OuterPolicy::new(&model, settings.of_block(block), tuning)?,
            training: TrainingLog::default(),
        })
    }
}

/// The highest plane of a block at a state, as intercept and slope.
pub fn highest_plane(block: &OuterPolicy, node: usize, state: &[f64]) -> (f64, Short) {
    let (data, mut slope) = (&block.graph().nodes[node], Short::from_elem(0.0, state.len()));
    if data.is_closed_form() {
        data.cost.add_gradient(state, 1.0, &mut slope);
        let size: f64 = slope.iter().zip(state).map(|(a, x)| (a * x).abs()).sum();
        return (data.cost.value(state) - dot(&slope, state) - tolerance::ALLOWANCE * size, slope);
    }
    let (cuts, floor) = (&block.cuts.value_function[node].max_affine, block.cuts.a_priori_bounds[node]);
    match cuts.arg_max(state) {
        ArgMax { value, index } if value > floor => (cuts.intercept(index), cuts.slope(index).collect()),
        _ => (floor, slope),
    }
}

impl Blocks {
    /// Each block, with its share of the model.
    pub fn each(&self) -> impl Iterator<Item = (&OuterPolicy, &BlockGraph)> {
        self.blocks.iter().map(|block| &block.outer).zip(&self.relaxation.split.blocks)
    }

    /// Writes the sum of the blocks' values at some states of a node, which stand one after the other.
    pub fn values(&self, node: usize, states: &[f64], sums: &mut [f64]) {
        let (width, mut own, mut arg_maxima) = (states.len() / sums.len().max(1), Vec::new(), Vec::new());
        sums.fill(0.0);
        for (block, share) in self.each() {
            let data = &block.graph().nodes[node];
            let variables = &share.nodes[node].variables[..data.states];
            own.clear();
            (0..sums.len()).for_each(|k| own.extend(variables.iter().map(|&state| states[k * width + state])));
            if data.is_closed_form() {
                sums.iter_mut().enumerate().for_each(|(k, sum)| *sum += data.cost.value(&own[k * data.states..]));
                continue;
            }
            refill(&mut arg_maxima, sums.len(), ArgMax::NONE);
            block.cuts.value_function[node].max_affine.arg_maxima(&own, &mut arg_maxima);
            let floor = block.cuts.a_priori_bounds[node];
            sums.iter_mut().zip(&arg_maxima).for_each(|(sum, highest)| *sum += highest.value.max(floor));
        }
    }

    /// The plane that gives that sum at one state, as intercept and slope.
    pub fn plane(&self, node: usize, state: &[f64]) -> (f64, Vec<f64>) {
        let (mut intercept, mut slope) = (0.0, vec![0.0; state.len()]);
        for (block, share) in self.each() {
            let variables = &share.nodes[node].variables[..block.graph().nodes[node].states];
            let (own, slopes) = highest_plane(block, node, &variables.iter().map(|&k| state[k]).collect::<Short>());
            intercept += own - tolerance::ALLOWANCE * own.abs();
            variables.iter().zip(slopes).for_each(|(&k, a)| slope[k] += a);
        }
        (intercept, slope)
    }

    /// The lower bound on W that the blocks' cuts give at a post-decision state.
    pub fn cost_to_go(&self, transition: usize, point: &[f64]) -> f64 {
        let own = |(block, share): (&OuterPolicy, &BlockGraph)| {
            let own: Short = share.transitions[transition].coordinates.iter().map(|&k| point[k]).collect();
            let highest = block.cuts.cost_to_go[transition].max_affine.arg_max(&own).value;
            highest.max(block.subproblems.lower_bounds[transition])
        };
        self.each().map(own).sum::<f64>() + self.sums[transition].remainder.value(point)
    }
}

fn linearized(graph: &PolicyGraph, node: &Node) -> Linearized {
    Linearized::new(node, &node.bounds, graph.limits_after(node))
}

/// Where each block's LP of a node lies in the whole one.
fn embeddings(policy: &OuterPolicy, index: usize, relaxation: &Relaxation, blocks: &[Block]) -> Vec<Embedding> {
    let node = &policy.graph().nodes[index];
    let (whole, mut block_costs) =
        (linearized(policy.graph(), node), policy.subproblems.whole(index).block_costs.clone());
    let embed = |(block, share): (&Block, &BlockGraph)| {
        let small = linearized(block.outer.graph(), &block.outer.graph().nodes[index]);
        let mut embedding =
            Embedding { columns: vec![None; small.lp.cost.len()], rows: vec![None; small.lp.ranges.len()] };
        embedding.columns.iter_mut().zip(&share.nodes[index].variables).for_each(|(own, &k)| *own = Some(k));
        let after = node.transition.map(|transition| &share.transitions[transition]);
        let (coordinates, limits) = after.map_or((&[][..], &[][..]), |after| (&after.coordinates, &after.limits));
        let kinds = [
            (&small.parts.rows, &whole.parts.rows, &share.nodes[index].rows[..]),
            (&small.parts.atoms, &whole.parts.atoms, &share.nodes[index].atoms),
            (&small.parts.coordinates, &whole.parts.coordinates, coordinates),
            (&small.parts.limits, &whole.parts.limits, limits),
        ];
        for (own, all, places) in kinds {
            for (own, other) in own.iter().zip(places.iter().map(|&place| &all[place])) {
                own.columns.clone().zip(other.columns.clone()).for_each(|(a, b)| embedding.columns[a] = Some(b));
                own.rows.clone().zip(other.rows.clone()).for_each(|(a, b)| embedding.rows[a] = Some(b));
            }
        }
        embedding.columns.extend(block_costs.next().map(Some));
        embedding
    };
    blocks.iter().zip(&relaxation.split.blocks).map(embed).collect()
}
