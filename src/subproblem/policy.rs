//! The LPs together with the cuts, which is what training, the bounds and simulation all work on.

use super::a_priori;
use super::all::Subproblems;
use super::build;
use crate::approximation::{CutPool, FeasibilityCut, OuterApproximation, PendingCuts};
use crate::error::Result;
use crate::graph::{PolicyGraph, Transition};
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
}

impl OuterPolicy {
    /// A policy with no cuts.
    pub fn new(model: &Model, settings: TrainingSettings, tuning: Tuning) -> Result<Self> {
        let graph = &*model.graph;
        let (a_priori_bounds, cost_to_go_bounds) =
            a_priori::derive(model).map_err(|error| error.at(&model.problem.source))?;
        let pool = |each: &Transition| CutPool::new(each.dimension + build::thetas(model, each, settings.method));
        Ok(Self {
            model: model.clone(),
            subproblems: Arc::new(Subproblems::new(model, &cost_to_go_bounds, settings, tuning)),
            cuts: OuterApproximation {
                a_priori_bounds,
                value_function: graph.nodes.iter().map(|node| CutPool::new(node.states)).collect(),
                cost_to_go: graph.transitions.iter().map(pool).collect(),
                feasibility_cuts: vec![Vec::new(); graph.nodes.len()],
            },
        })
    }

    pub fn graph(&self) -> &PolicyGraph {
        &self.model.graph
    }

    pub fn tuning(&self) -> &Tuning {
        &self.subproblems.tuning
    }

    /// V̂ at a state: the highest cut there, or the value itself where that has a closed form.
    pub fn estimate(&self, node: usize, state: &[f64]) -> f64 {
        match &self.graph().nodes[node] {
            data if data.is_closed_form() => data.cost.value(state),
            _ => self.cuts.value_function[node].max_affine.arg_max(state).value.max(self.cuts.a_priori_bounds[node]),
        }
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
