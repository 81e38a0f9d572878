//! The data of a trained policy. Its public methods are in `policy.rs`, above the modules that do their work.

use crate::error::{Result, refuse};
use crate::log::{BoundLog, TrainingLog};
use crate::model::Model;
use crate::settings::{TrainingSettings, Using};
use crate::subproblem::{
    CutRule, DecisionRule, InnerPolicy, InnerRule, LookAhead, LookAheadRule, OuterPolicy, TreeRule, TreeSearch,
};
use crate::tuning::Tuning;
use std::sync::{Arc, OnceLock};

/// A trained policy: a model, and the cuts that value its future. It may also hold the points of the inner bound,
/// which make a second policy: see [`Using`](crate::Using).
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
    pub(crate) outer: OuterPolicy,
    pub(crate) settings: TrainingSettings,
    pub(crate) training: TrainingLog,
    pub(crate) log: BoundLog,
    pub(crate) inner: Option<Arc<InnerPolicy>>,
    /// Present if one LP over all stages decides in place of the cuts.
    pub(crate) look_ahead: Option<Arc<LookAhead>>,
    /// Present if, with integers, the program of the next decisions does.
    pub(crate) tree: Option<Arc<TreeSearch>>,
    /// The latest dead end that training has met and could not cut off, until the run has dealt with it. It is not saved.
    pub(crate) dead_end: Option<crate::error::Error>,
    /// With integers, cuts that also hold where training cannot reach, once they have been needed. They are not saved.
    pub(crate) everywhere: Arc<OnceLock<Option<OuterPolicy>>>,
}

impl Policy {
    pub(crate) fn untrained(model: &Model, settings: TrainingSettings, tuning: Tuning) -> Result<Self> {
        Ok(Self {
            outer: OuterPolicy::new(model, settings, tuning)?,
            settings,
            training: TrainingLog::default(),
            log: BoundLog::default(),
            inner: None,
            look_ahead: None,
            tree: None,
            dead_end: None,
            everywhere: Arc::default(),
        })
    }

    /// The model that it was trained on.
    pub fn model(&self) -> &Model {
        &self.outer.model
    }

    /// The training iterations so far.
    pub fn iterations(&self) -> usize {
        self.training.progress.iterations
    }

    /// The policy that decides unless another is asked for. The run that trained it chose the better of the two.
    pub fn runs(&self) -> Using {
        self.log.runs
    }

    /// The cuts' bound on the minimised objective. It may be minus infinity.
    pub(crate) fn lower_bound(&self) -> f64 {
        self.training.progress.lower_bound
    }

    /// The rule that a name stands for.
    pub(crate) fn rule(&self, using: Using) -> Result<Box<dyn DecisionRule + '_>> {
        let outer = &self.outer;
        Ok(match (using, &self.inner, &self.look_ahead) {
            (Using::Cuts, _, None) => match &self.tree {
                Some(search) => Box::new(TreeRule { outer, search }),
                None => Box::new(CutRule(outer)),
            },
            (Using::Cuts, _, Some(look_ahead)) => Box::new(LookAheadRule { outer, look_ahead }),
            (Using::Inner, Some(inner), _) => Box::new(InnerRule { outer, inner }),
            (Using::Inner, None, _) => {
                refuse!("there is no inner policy, since no inner bound stood; resume with `--bound inner`")
            }
        })
    }
}
