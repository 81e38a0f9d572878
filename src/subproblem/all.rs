//! The LPs of all nodes. They follow from the model and the prices of its blocks, so no cut changes them.

use super::build::{AlsoAbove, BlockSum, CostToGo, Subproblem};
use super::family::Family;
use super::presolved::PresolvedForm;
use crate::graph::{Node, Transition};
use crate::lp::Work;
use crate::model::Model;
use crate::settings::{Formulation, LpMode, TrainingSettings};
use crate::tuning::Tuning;
use rayon::prelude::*;
use std::sync::{Arc, Mutex, PoisonError};

/// Up to this many rows, the fixed costs of a solve outweigh its pivots.
const SMALL_LP_ROWS: f64 = 16.0;
/// Beyond that, the time of a warm solve grows about as this power of the rows.
const LP_TIME_GROWTH: f64 = 1.3;
/// The rounds of tangents for one curved term cost about as much as this many rows.
const ROWS_PER_CURVE: usize = 6;

pub struct Subproblems {
    pub method: Formulation,
    pub lp_mode: LpMode,
    pub convex_tolerance: f64,
    pub tuning: Tuning,
    /// A constant below the cost-to-go of each transition.
    pub lower_bounds: Vec<f64>,
    /// For each node: its LP, a smaller one for training if there is one, and its family of twins.
    pub whole: Vec<Subproblem>,
    pub presolved: Vec<Option<PresolvedForm>>,
    pub families: Vec<Arc<Family>>,
    /// Whether some stage has many twins with large LPs.
    pub has_costly_twins: bool,
    /// About how many LPs an iteration solves, if its path goes once through all stages.
    pub lps_per_iteration: usize,
    /// How many LPs it takes to cut the successors of one point of every transition, with one for each family.
    pub lps_per_point: usize,
    /// About how many small LPs take as long as the largest one here. It goes by sizes and not by the clock, so that a
    /// run with no time limit does the same work on every machine.
    pub lp_weight: f64,
    work: Mutex<Work>,
}

impl Subproblems {
    /// `sums` has one for each transition if the model is solved by blocks, and is otherwise empty.
    pub fn new(
        model: &Model,
        lower_bounds: Vec<f64>,
        sums: &[BlockSum],
        settings: TrainingSettings,
        tuning: Tuning,
    ) -> Self {
        let (graph, method) = (&*model.graph, settings.method);
        let subproblem = |node: &Node| {
            let lower_bound = node.transition.map_or(0.0, |transition| lower_bounds[transition]);
            let sum = node.transition.and_then(|transition| sums.get(transition));
            Subproblem::new(model, node, CostToGo::Cuts { method, lower_bound, also: also_above(sum, &tuning) })
        };
        let mut whole: Vec<Subproblem> = graph.nodes.par_iter().map(subproblem).collect();
        let (families, presolved): (Vec<_>, _) = Family::of_each(graph, &mut whole, &tuning.training);
        let is_first = |node: &usize| families[*node].nodes.start == *node;
        let solved =
            |node: usize| families[node].nodes.len().min(1 + families[node].solved(families[node].nodes.len()));
        Self {
            method,
            lp_mode: settings.lp,
            convex_tolerance: settings.convex_tolerance,
            tuning,
            lower_bounds,
            has_costly_twins: families.iter().any(|family| family.is_costly),
            lps_per_iteration: model.stages() + (0..families.len()).filter(is_first).map(solved).sum::<usize>(),
            lps_per_point: graph.transitions.iter().flat_map(Transition::next_nodes).filter(is_first).count().max(1),
            lp_weight: lp_weight(model, &whole),
            whole,
            presolved,
            families,
            work: Mutex::default(),
        }
    }

    /// The LP that training solves at a node, and that the stored bases belong to.
    pub fn for_training(&self, node: usize) -> &Subproblem {
        self.presolved[node].as_ref().map_or(&self.whole[node], |presolved| &presolved.subproblem)
    }

    pub fn add_work(&self, work: Work) {
        *self.work.lock().unwrap_or_else(PoisonError::into_inner) += work;
    }

    /// What this process has spent on these LPs since this was last called.
    pub fn take_work(&self) -> Work {
        std::mem::take(&mut self.work.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

pub fn also_above<'a>(sum: Option<&'a BlockSum>, tuning: &Tuning) -> AlsoAbove<'a> {
    let otherwise = if tuning.training.exact_terminal_cost { AlsoAbove::TerminalCost } else { AlsoAbove::Nothing };
    sum.map_or(otherwise, AlsoAbove::Blocks)
}

fn lp_weight(model: &Model, subproblems: &[Subproblem]) -> f64 {
    let rows = subproblems.iter().map(|each| each.program.row_count() + ROWS_PER_CURVE * each.epigraphs.len());
    let cut_rows = model.graph.transitions.iter().map(|transition| transition.dimension).max().unwrap_or(0);
    let integers = model.graph.nodes.iter().map(|node| node.integers.len()).max().unwrap_or(0);
    let one = ((rows.max().unwrap_or(0) + cut_rows) as f64 / SMALL_LP_ROWS).powf(LP_TIME_GROWTH).max(1.0);
    // Branch and bound takes about one more LP for each integer.
    one * (1 + integers) as f64
}
