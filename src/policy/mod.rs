//! Cuts; deciding at a node; simulating.

mod barrier;
mod decide;
mod explain;
mod floor;
mod fresh;
mod outlook;
mod pool;
mod record;
mod separate;
mod simulate;
mod stage;
mod totals;
mod workspace;

pub(crate) use barrier::Barrier;
pub use decide::{Decision, Situation};
pub(crate) use fresh::Fresh;
pub(crate) use outlook::Outlook;
pub(crate) use pool::{Cut, Pool};
pub use record::{Bound, BoundMethod, BoundStatus, LpMode, Method};
pub(crate) use record::{Recipe, Record};
pub use simulate::{Paths, Scenario, SimulatedPath, SimulatedStage};
pub(crate) use stage::{Linearized, Stage};
pub use totals::Totals;
pub(crate) use workspace::{Request, Workspace};

use crate::error::Result;
use crate::model::Model;
use crate::model::graph::Graph;
use rayon::prelude::*;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

/// A trained policy: a model, and the cuts that value its future.
///
/// Its decisions depend on the state alone, and it can be shared among threads.
///
/// ```
/// use riskbound::{Model, Options, Situation};
///
/// let model = Model::load("examples/models/inventory/inventory.toml")?;
/// let policy = riskbound::solve(&model, &Options::new())?.into_policy();
/// let decision = policy.decide(&Situation::at_stage(2).state("stock", 1.0))?;
/// assert!(decision.control("order").is_some_and(|order| order > 0.0));
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Clone)]
pub struct Policy {
    pub(crate) model: Model,
    pub(crate) recipe: Recipe,
    pub(crate) stages: Arc<Vec<Stage>>,
    /// A constant below V, for each node. It may be minus infinity.
    pub(crate) floors: Vec<f64>,
    /// Cuts below V, for each node.
    pub(crate) value_cuts: Vec<Pool>,
    /// Cuts below W, for each future.
    pub(crate) future_cuts: Vec<Pool>,
    /// Feasibility cuts, for each node.
    pub(crate) barriers: Vec<Vec<Barrier>>,
    pub(crate) record: Record,
    /// For each node and state, how fast V can rise downwards and upwards. The first inner bound derives these.
    pub(crate) slope_limits: OnceLock<Vec<Vec<[f64; 2]>>>,
    /// LP solves in this process, and those of them that went back to microlp.
    pub(crate) counts: Arc<[AtomicU64; 2]>,
}

impl Policy {
    /// A policy with no cuts.
    pub(crate) fn new(model: &Model, recipe: Recipe) -> Result<Self> {
        let graph = &*model.graph;
        let (floors, future_floors) = floor::derive(model).map_err(|error| error.at(&model.problem.source))?;
        let stages =
            graph.nodes.par_iter().map(|node| Stage::new(model, node, recipe.method, &future_floors)).collect();
        Ok(Self {
            model: model.clone(),
            recipe,
            stages: Arc::new(stages),
            floors,
            value_cuts: graph.nodes.iter().map(|node| Pool::new(node.states)).collect(),
            future_cuts: graph
                .futures
                .iter()
                .map(|f| Pool::new(f.forms + stage::thetas(model, f, recipe.method)))
                .collect(),
            barriers: vec![Vec::new(); graph.nodes.len()],
            record: Record::default(),
            slope_limits: OnceLock::new(),
            counts: Arc::default(),
        })
    }

    /// The model that it was trained on.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// The training iterations so far.
    pub fn iterations(&self) -> usize {
        self.record.progress.iterations
    }

    pub(crate) fn graph(&self) -> &Graph {
        &self.model.graph
    }

    /// The cuts' bound on the optimum, as a cost. It may be minus infinity.
    pub(crate) fn cost_floor(&self) -> f64 {
        self.record.progress.lower_bound
    }

    /// The size against which differences in the optimal value are judged.
    pub(crate) fn value_size(&self) -> f64 {
        let floor = self.cost_floor();
        (1e-3 * self.graph().cost_size).max(if floor.is_finite() { floor.abs() } else { 0.0 })
    }
}

impl std::fmt::Debug for Policy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Policy({:?}, {} iterations)", self.model, self.iterations())
    }
}
