//! The data that training, the bounds and simulation all work on.

use super::a_priori;
use super::build::{self, CostToGo, Subproblem};
use super::family::Family;
use crate::approximation::{CutPool, OuterApproximation};
use crate::error::Result;
use crate::graph::{Node, PolicyGraph, Transition};
use crate::log::TrainingLog;
use crate::model::Model;
use crate::settings::TrainingSettings;
use rayon::prelude::*;

use super::plan::Plan;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

/// Up to this many rows, the fixed costs of a solve outweigh its pivots.
const SMALL_LP_ROWS: f64 = 16.0;
/// Beyond that, the time of a warm solve grows about as this power of the rows.
const LP_TIME_GROWTH: f64 = 1.3;
/// The rounds of tangents for one curved term cost about as much as this many rows.
const ROWS_PER_CURVE: usize = 6;

/// How many LPs this process has solved for a policy.
#[derive(Default)]
pub struct LpCounts {
    pub solves: AtomicU64,
    /// The solves whose first answer failed its check, and that went to microlp.
    pub fallbacks: AtomicU64,
}

/// The policy that the outer approximation defines: at each node, minimise the cost plus the highest cut.
#[derive(Clone)]
pub struct OuterPolicy {
    pub model: Model,
    pub settings: TrainingSettings,
    /// The LP of each node. These never change.
    pub subproblems: Arc<Vec<Subproblem>>,
    /// The family of each node.
    pub families: Arc<Vec<Arc<Family>>>,
    pub cuts: OuterApproximation,
    pub training: TrainingLog,
    /// Present if the policy decides by one LP over all stages.
    pub looks_ahead: Option<Arc<Plan>>,
    pub counts: Arc<LpCounts>,
    /// During a run, branch and bound asks this whether there is still time.
    pub watch: Option<Arc<dyn Fn() -> bool + Send + Sync>>,
}

impl OuterPolicy {
    /// A policy with no cuts.
    pub fn new(model: &Model, settings: TrainingSettings) -> Result<Self> {
        let graph = &*model.graph;
        let (a_priori_bounds, cost_to_go_bounds) =
            a_priori::derive(model).map_err(|error| error.at(&model.problem.source))?;
        let subproblem = |node: &Node| {
            let lower_bound = node.transition.map_or(0.0, |transition| cost_to_go_bounds[transition]);
            Subproblem::new(model, node, CostToGo::Cuts { method: settings.method, lower_bound })
        };
        let pool = |each: &Transition| CutPool::new(each.dimension + build::thetas(model, each, settings.method));
        let mut subproblems: Vec<Subproblem> = graph.nodes.par_iter().map(subproblem).collect();
        Ok(Self {
            model: model.clone(),
            settings,
            families: Arc::new(Family::of_each(graph, &mut subproblems)),
            subproblems: Arc::new(subproblems),
            cuts: OuterApproximation {
                a_priori_bounds,
                value_function: graph.nodes.iter().map(|node| CutPool::new(node.states)).collect(),
                cost_to_go: graph.transitions.iter().map(pool).collect(),
                feasibility_cuts: vec![Vec::new(); graph.nodes.len()],
            },
            training: TrainingLog::default(),
            looks_ahead: None,
            counts: Arc::default(),
            watch: None,
        })
    }

    pub fn graph(&self) -> &PolicyGraph {
        &self.model.graph
    }

    /// The training iterations so far.
    pub fn iterations(&self) -> usize {
        self.training.progress.iterations
    }

    /// The cuts' bound on the minimised objective. It may be minus infinity.
    pub fn lower_bound(&self) -> f64 {
        self.training.progress.lower_bound
    }

    /// Whether a node is the first of its family of twins.
    pub fn leads_family(&self, node: usize) -> bool {
        self.families[node].nodes.start == node
    }

    /// About how many LPs an iteration solves, if its path goes once through all stages.
    pub fn lps_per_iteration(&self) -> usize {
        let families = (0..self.families.len()).filter(|&node| self.leads_family(node));
        let solved = |family: &Family| family.nodes.len().min(1 + family.solved(family.nodes.len()));
        self.model.stages() + families.map(|node| solved(&self.families[node])).sum::<usize>()
    }

    /// How many LPs it takes to cut the successors of one point of every transition, with one for each family of twins.
    pub fn lps_per_point(&self) -> usize {
        let successors = self.graph().transitions.iter().flat_map(Transition::next_nodes);
        successors.filter(|&node| self.leads_family(node)).count().max(1)
    }

    /// About how many small LPs take as long as the largest one here. It goes by sizes and not by the clock, so that a
    /// run with no time limit does the same work on every machine.
    pub fn lp_weight(&self) -> f64 {
        let rows = self.subproblems.iter().map(|each| each.program.row_count() + ROWS_PER_CURVE * each.epigraphs.len());
        let cut_rows = self.graph().transitions.iter().map(|transition| transition.dimension).max().unwrap_or(0);
        let integers = self.graph().nodes.iter().map(|node| node.integers.len()).max().unwrap_or(0);
        // Branch and bound takes about one more LP for each integer.
        ((rows.max().unwrap_or(0) + cut_rows) as f64 / SMALL_LP_ROWS).powf(LP_TIME_GROWTH).max(1.0)
            * (1 + integers) as f64
    }

    /// A rough size of the optimal value, which is never zero. It steers searches, and decides nothing.
    pub fn value_size(&self) -> f64 {
        self.model.value_size(self.lower_bound())
    }
}
