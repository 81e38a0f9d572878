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
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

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
    model: Model,
    sums: Vec<BlockSum>,
    /// The LPs of each step are built together, and at the latest when one of them is needed.
    steps: Vec<(Range<usize>, OnceLock<Vec<NodeLps>>)>,
    /// The place of each node's step among those.
    places: Vec<usize>,
    sizes: OnceLock<Sizes>,
    work: Mutex<Work>,
}

struct NodeLps {
    whole: Subproblem,
    presolved: Option<PresolvedForm>,
    family: Arc<Family>,
}

/// What all the LPs together say of the work that they take.
pub struct Sizes {
    /// Whether some stage has many twins with large LPs.
    pub has_costly_twins: bool,
    /// Whether some LP follows a curve by tangents.
    pub is_curved: bool,
    /// The families of twins, but for the root's.
    pub families: usize,
    /// About how many LPs an iteration solves, if its path goes once through all stages.
    pub lps_per_iteration: usize,
    /// How many LPs it takes to cut the successors of one point of every transition, with one for each family.
    pub lps_per_point: usize,
    /// About how many small LPs take as long as the largest one here. It goes by sizes and not by the clock, so that a
    /// run with no time limit does the same work on every machine.
    pub lp_weight: f64,
}

impl Subproblems {
    /// `sums` has one for each transition if the model is solved by blocks, and is otherwise empty. No LP is built yet.
    pub fn new(
        model: &Model,
        lower_bounds: Vec<f64>,
        sums: &[BlockSum],
        settings: TrainingSettings,
        tuning: Tuning,
    ) -> Self {
        let (mut steps, mut places) = (Vec::new(), Vec::new());
        for nodes in model.graph.nodes.chunk_by(|a, b| a.step == b.step) {
            let span = places.len()..places.len() + nodes.len();
            places.resize(span.end, steps.len());
            steps.push((span, OnceLock::new()));
        }
        Self {
            method: settings.method,
            lp_mode: settings.lp,
            convex_tolerance: settings.convex_tolerance,
            tuning,
            lower_bounds,
            model: model.clone(),
            sums: sums.to_vec(),
            steps,
            places,
            sizes: OnceLock::new(),
            work: Mutex::default(),
        }
    }

    /// Builds the LPs of the steps that have a wanted node, side by side.
    pub fn build(&self, is_wanted: impl Fn(&Node) -> bool) {
        let wanted = self.steps.iter().filter(|step| is_wanted(&self.model.graph.nodes[step.0.start]));
        wanted.collect::<Vec<_>>().into_par_iter().for_each(|step| _ = self.at(step.0.start));
    }

    #[cfg(test)]
    pub fn built_steps(&self) -> usize {
        self.steps.iter().filter(|step| step.1.get().is_some()).count()
    }

    #[inline]
    fn at(&self, node: usize) -> &NodeLps {
        let (nodes, cell) = &self.steps[self.places[node]];
        // A thread may take up other work while it builds, so it must not hold the cell's lock meanwhile.
        let lps = cell.get().unwrap_or_else(|| {
            let built = self.of_step(nodes.clone());
            cell.get_or_init(|| built)
        });
        &lps[node - nodes.start]
    }

    #[cold]
    fn of_step(&self, nodes: Range<usize>) -> Vec<NodeLps> {
        let subproblem = |node: &Node| {
            let lower_bound = node.transition.map_or(0.0, |transition| self.lower_bounds[transition]);
            let also = also_above(node.transition.and_then(|transition| self.sums.get(transition)), &self.tuning);
            Subproblem::new(&self.model, node, CostToGo::Cuts { method: self.method, lower_bound, also })
        };
        let graph = &*self.model.graph;
        let mut whole: Vec<Subproblem> = graph.nodes[nodes.clone()].par_iter().map(subproblem).collect();
        let families = Family::of_each(graph, &mut whole, nodes.start, &self.tuning.training);
        whole
            .into_iter()
            .zip(families)
            .map(|(whole, (family, presolved))| NodeLps { whole, presolved, family })
            .collect()
    }

    /// The LP of a node.
    #[inline]
    pub fn whole(&self, node: usize) -> &Subproblem {
        &self.at(node).whole
    }

    pub fn all(&self) -> impl Iterator<Item = &Subproblem> {
        (0..self.places.len()).map(|node| self.whole(node))
    }

    /// A smaller LP for training, if there is one.
    #[inline]
    pub fn presolved(&self, node: usize) -> Option<&PresolvedForm> {
        self.at(node).presolved.as_ref()
    }

    #[inline]
    pub fn family(&self, node: usize) -> &Family {
        &self.at(node).family
    }

    /// The LP that training solves at a node, and that the stored bases belong to.
    pub fn for_training(&self, node: usize) -> &Subproblem {
        self.presolved(node).map_or(self.whole(node), |presolved| &presolved.subproblem)
    }

    pub fn sizes(&self) -> &Sizes {
        self.sizes.get().unwrap_or_else(|| {
            let sizes = self.find_sizes();
            self.sizes.get_or_init(|| sizes)
        })
    }

    fn find_sizes(&self) -> Sizes {
        let is_first = |node: &usize| self.family(*node).nodes.start == *node;
        let families = || (0..self.places.len()).filter(is_first).map(|node| self.family(node));
        let solved = |family: &Family| family.nodes.len().min(1 + family.solved(family.nodes.len()));
        let successors = self.model.graph.transitions.iter().flat_map(Transition::next_nodes);
        Sizes {
            has_costly_twins: families().any(|family| family.is_costly),
            is_curved: self.all().any(|each| !each.epigraphs.is_empty()),
            families: families().count() - 1,
            lps_per_iteration: self.model.stages() + families().map(solved).sum::<usize>(),
            lps_per_point: successors.filter(is_first).count().max(1),
            lp_weight: lp_weight(&self.model, self.all()),
        }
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

fn lp_weight<'a>(model: &Model, subproblems: impl Iterator<Item = &'a Subproblem>) -> f64 {
    let rows = subproblems.map(|each| each.program.row_count() + ROWS_PER_CURVE * each.epigraphs.len());
    let cut_rows = model.graph.transitions.iter().map(|transition| transition.dimension).max().unwrap_or(0);
    let integers = model.graph.nodes.iter().map(|node| node.integers.len()).max().unwrap_or(0);
    let one = ((rows.max().unwrap_or(0) + cut_rows) as f64 / SMALL_LP_ROWS).powf(LP_TIME_GROWTH).max(1.0);
    // Branch and bound takes about one more LP for each integer.
    one * (1 + integers) as f64
}
