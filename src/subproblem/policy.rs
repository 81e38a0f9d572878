//! The LPs together with the cuts, which is what training, the bounds and simulation all work on.

use super::a_priori;
use super::all::Subproblems;
use super::build::{self, BlockSum, Subproblem};
use crate::approximation::{CutPool, FeasibilityCut, OuterApproximation, PendingCuts};
use crate::error::Result;
use crate::graph::{Node, PolicyGraph, Relaxation, Transition};
use crate::log::TrainingLog;
use crate::lp::Embedding;
use crate::model::Model;
use crate::settings::TrainingSettings;
use crate::tuning::Tuning;
use std::sync::Arc;

/// The outer approximation of a model: it estimates the value of any state from below, and gives each node an LP that
/// minimises the cost plus the highest cut.
#[derive(Clone)]
pub struct OuterPolicy {
    pub model: Model,
    pub subproblems: Arc<Subproblems>,
    pub cuts: OuterApproximation,
    /// For a weakly coupled model, a second lower bound beside the joint cuts.
    pub blocks: Option<Blocks>,
}

/// One block of a relaxation, as a policy in its own right.
#[derive(Clone)]
pub struct Block {
    pub outer: OuterPolicy,
    pub training: TrainingLog,
}

/// The price of each coupling, and where the search for better ones stands.
#[derive(Clone)]
pub struct Pricing {
    pub prices: Vec<f64>,
    /// How far the next search first steps, relative to the typical sizes of the prices.
    pub radius: f64,
    /// The searches that have run to their end.
    pub revisions: u32,
}

/// The blocks of a relaxation at some prices. Their cuts hold for no other prices and weights.
#[derive(Clone)]
pub struct Blocks {
    pub relaxation: Arc<Relaxation>,
    pub pricing: Pricing,
    pub blocks: Vec<Block>,
    /// For each transition, how the blocks' costs-to-go add up.
    pub(super) sums: Vec<BlockSum>,
    /// For each node, where each block's LP lies in the joint one.
    pub(super) embeddings: Vec<Vec<Embedding>>,
}

impl OuterPolicy {
    /// A policy with no cuts.
    pub fn new(model: &Model, settings: TrainingSettings, tuning: Tuning) -> Result<Self> {
        Self::without_lps(model, settings, tuning).inspect(|policy| policy.subproblems.build(|_| true))
    }

    /// The same, with each LP left to be built when it is first needed.
    pub fn without_lps(model: &Model, settings: TrainingSettings, tuning: Tuning) -> Result<Self> {
        let graph = &*model.graph;
        let (a_priori_bounds, cost_to_go_bounds) =
            a_priori::derive(model).map_err(|error| error.at(&model.problem.source))?;
        let pool = |each: &Transition| CutPool::new(each.dimension + build::thetas(model, each, settings.method));
        Ok(Self {
            model: model.clone(),
            subproblems: Arc::new(Subproblems::new(model, cost_to_go_bounds, &[], settings, tuning)),
            cuts: OuterApproximation {
                a_priori_bounds,
                value_function: graph.nodes.iter().map(|node| CutPool::new(node.states)).collect(),
                cost_to_go: graph.transitions.iter().map(pool).collect(),
                feasibility_cuts: vec![Vec::new(); graph.nodes.len()],
            },
            blocks: None,
        })
    }

    /// Moves the cuts into a copy, which is cheaper than cloning them.
    pub fn take_cuts(&mut self) -> Self {
        let cuts = std::mem::take(&mut self.cuts);
        Self { cuts, ..self.clone() }
    }

    /// One of its blocks, or else itself.
    pub fn part(&self, block: Option<usize>) -> &Self {
        self.blocks.as_ref().zip(block).map_or(self, |(blocks, block)| &blocks.blocks[block].outer)
    }

    /// The cuts of [`Self::part`].
    pub fn cuts_of_part(&mut self, block: Option<usize>) -> &mut OuterApproximation {
        self.blocks.as_mut().zip(block).map_or(&mut self.cuts, |(blocks, block)| &mut blocks.blocks[block].outer.cuts)
    }

    pub fn graph(&self) -> &PolicyGraph {
        &self.model.graph
    }

    pub fn tuning(&self) -> &Tuning {
        &self.subproblems.tuning
    }

    /// Whether a decision of this LP is worth checking against the cuts of V, which scans them at every outcome. The sum of
    /// blocks leaves the LP no places to seek out where the cuts of W are too low.
    pub fn checking_pays(&self, node: &Node, subproblem: &Subproblem) -> bool {
        let Some(transition) = node.transition.filter(|_| self.blocks.is_none() && !self.graph().has_integers) else {
            return false;
        };
        let (data, least_rows) = (&self.graph().transitions[transition], self.tuning().training.rows_to_refine);
        subproblem.program.row_count() + data.dimension >= least_rows.max(data.len())
            && self.cuts.cost_to_go[transition].len() > 0
    }

    pub fn feasibility_cuts_at<'a>(
        &'a self,
        node: usize,
        pending: &'a PendingCuts,
    ) -> impl Iterator<Item = &'a FeasibilityCut> {
        self.cuts.feasibility_cuts[node]
            .iter()
            .chain(pending.feasibility_cuts.iter().filter(move |own| own.0 == node).map(|own| &own.1))
    }
}
