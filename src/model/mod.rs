//! The public model: its builder, its validation, and its risk measures.
//!
//! A model holds a problem in two forms. The [`Problem`] is what the user wrote, in named symbols and expressions. It
//! compiles to the [`PolicyGraph`] of numeric nodes and outcomes, which is all that the solver sees.

mod assemble;
mod builder;
mod check;
mod curve;
mod difference;
mod ending;
mod exogenous;
pub(crate) mod history;
mod integer_curve;
mod interval;
mod lag;
mod lattice;
mod matched_sample;
mod memory;
mod noise;
mod outcomes;
pub(crate) mod overrides;
mod places;
pub(crate) mod process;
mod quantise;
mod rewrite;
mod sets;
mod spec;
mod spread;
mod template;
mod timing;
mod total;
mod trend;
mod validate;

pub use builder::{ControlBuilder, ModelBuilder, StateBuilder};
pub use check::Inspection;
pub(crate) use curve::Curve;
pub(crate) use ending::Future;
pub use history::{ErrorForm, History};
pub use outcomes::Outcomes;
pub use sets::{Indexed, Set};
pub(crate) use spec::Draws;
pub use spec::Regimes;
pub(crate) use validate::stage_count;

use crate::error::{Result, require};
use crate::graph::{self, Coordinates, Lift, Lifting, NoiseTiming, PolicyGraph, Transition};
use crate::problem::Problem;
use crate::risk::{Risk, parse_schedule, parse_total};
use std::collections::HashMap;
use std::sync::Arc;

/// An optimal value near zero is judged against this share of a typical cost term, since a gap relative to zero
/// would never close.
const SMALLEST_VALUE: f64 = 1e-3;

/// A validated multistage problem with its risk measures. Clones are cheap.
///
/// Build one with [`ModelBuilder`], or read one with [`Model::load`].
///
/// ```
/// use riskbound::{Model, Risk};
///
/// let model = Model::load("examples/models/inventory/inventory.toml")?.with_risk(Risk::avar(0.1)?);
/// assert_eq!((model.stages(), model.risk_text().as_str()), (4, "avar(0.1)"));
/// assert!(model.inspect().warnings().is_empty());
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Clone)]
pub struct Model {
    pub(crate) problem: Arc<Problem>,
    pub(crate) graph: Arc<PolicyGraph>,
    /// One measure for each stage. The last holds for all later stages.
    pub(crate) risks: Vec<Risk>,
    /// Its autoregressions, unless it comes from a policy file.
    pub(crate) processes: Arc<[process::Process]>,
    /// Where a measure depends on how far apart the outcomes lie, its form for the transition after each node.
    placed_risks: Arc<HashMap<usize, Risk>>,
    /// What it was built from, unless it comes from an exchange format or a policy file.
    spec: Option<Arc<spec::ModelSpec>>,
    notes: Vec<String>,
    files: Vec<std::path::PathBuf>,
}

impl Model {
    pub(crate) fn new(problem: Problem) -> Result<Self> {
        Self::compiled_with(problem, &Lifting::Auto, Coordinates::Unmixed)
    }

    pub(crate) fn compiled_with(
        problem: impl Into<Arc<Problem>>,
        lifting: &Lifting,
        coordinates: Coordinates,
    ) -> Result<Self> {
        let problem = problem.into();
        let graph = problem
            .validate()
            .and_then(|()| graph::compile(&problem, lifting, coordinates))
            .map_err(|e| e.at(&problem.source))?;
        Ok(Self {
            notes: problem.notes.clone(),
            files: Vec::new(),
            processes: Arc::default(),
            placed_risks: Arc::default(),
            spec: None,
            problem,
            graph: Arc::new(graph),
            risks: vec![Risk::mean()],
        })
    }

    /// Uses one risk measure at every stage.
    #[must_use]
    pub fn with_risk(self, risk: Risk) -> Self {
        self.without_total().measured_by(vec![risk])
    }

    /// One of its blocks, under the mean. The problem serves only to name stages, since the block numbers its variables otherwise.
    pub(crate) fn block(&self, graph: PolicyGraph) -> Self {
        let (problem, graph) = (Arc::clone(&self.problem), Arc::new(graph));
        Self {
            problem,
            graph,
            risks: vec![Risk::mean()],
            processes: Arc::default(),
            placed_risks: Arc::default(),
            spec: None,
            notes: Vec::new(),
            files: Vec::new(),
        }
    }

    pub(crate) fn read_from(self, files: Vec<std::path::PathBuf>) -> Self {
        Self { files, ..self }
    }

    fn measured_by(self, risks: Vec<Risk>) -> Self {
        let notes = self.problem.notes.iter().cloned().chain(risks.iter().find_map(Risk::doubt)).collect();
        Self { placed_risks: Arc::new(places::place_risks(&self, &risks)), risks, notes, ..self }
    }

    /// The model as it was before a measure of the total cost.
    pub(crate) fn without_total(self) -> Self {
        if self.problem.annotations.total_risk.is_none() {
            return self;
        }
        let plain = match &self.spec {
            Some(spec) => ModelBuilder { spec: spec::ModelSpec { total_risk: None, ..(**spec).clone() } }.finish(),
            None => Self::new(total::undo((*self.problem).clone())),
        };
        plain.map(|plain| plain.read_from(self.files.clone())).unwrap_or(self)
    }

    fn with_total_risk(self, risk: Risk) -> Result<Self> {
        let Some(spec) = &self.spec else {
            crate::error::refuse!("`total(..)` needs a model from a TOML file or a builder")
        };
        let mut spec = (**spec).clone();
        spec.notes.extend(risk.doubt());
        spec.total_risk = Some(risk);
        Ok(ModelBuilder { spec }.finish()?.read_from(self.files))
    }

    /// Uses a measure for each stage in turn. The last one holds for the stages that remain.
    pub fn with_risks(self, risks: impl IntoIterator<Item = Risk>) -> Result<Self> {
        self.without_total().with_stage_risks(risks.into_iter().collect())
    }

    /// The same model under the measures of another.
    pub(crate) fn with_risks_of(self, other: &Self) -> Result<Self> {
        match other.problem.annotations.total_risk {
            Some(_) if self.risk_text() == other.risk_text() => Ok(self),
            Some(_) => self.with_risk_text(&other.risk_text()),
            None => self.with_risks(other.risks.clone()),
        }
    }

    /// The same model with a state of its own for each noise that its graph holds in its states. `None` if it has that already.
    pub(crate) fn with_noise_apart(&self) -> Result<Option<Self>> {
        let apart = |step: usize| match &self.graph.timings[step] {
            NoiseTiming::AugmentedState(_, own) => {
                let template = self.problem.template(step);
                Some((Lift::apart(template.states.len(), template.noises.len()), own))
            }
            _ => None,
        };
        let steps = 0..self.problem.steps.len();
        if steps.clone().filter_map(apart).all(|(new, own)| new == *own) {
            return Ok(None);
        }
        let lifting = Lifting::Given(steps.map(|step| apart(step).map(|own| own.0)).collect());
        Ok(Some(
            Self::compiled_with(Arc::clone(&self.problem), &lifting, Coordinates::Unmixed)?
                .measured_by(self.risks.clone()),
        ))
    }

    /// The same for the problem as it stands.
    pub(crate) fn with_stage_risks(self, risks: Vec<Risk>) -> Result<Self> {
        let stages = self.stages();
        require!((1..=stages).contains(&risks.len()), "there are {} risk measures for {stages} stages", risks.len());
        places::check(&self, &risks)?;
        Ok(self.measured_by(risks))
    }

    /// Uses measures written as text: one, or one for each stage with `;` between them. `total(..)` applies a measure once, to the
    /// discounted total cost.
    pub fn with_risk_text(self, text: &str) -> Result<Self> {
        match parse_total(text)? {
            Some(risk) => self.with_total_risk(risk),
            None => self.with_risks(parse_schedule(text)?),
        }
    }

    /// The risk measures, as [`Self::with_risk_text`] reads them.
    pub fn risk_text(&self) -> String {
        match &self.problem.annotations.total_risk {
            Some(risk) => format!("total({risk})"),
            None => self.risks.iter().map(Risk::to_string).collect::<Vec<_>>().join("; "),
        }
    }

    /// The model's title, which may be empty.
    pub fn title(&self) -> &str {
        &self.problem.title
    }

    /// The number of stages. A cycle counts once.
    pub fn stages(&self) -> usize {
        self.problem.stages()
    }

    /// The date on which a stage begins, in ISO 8601, if the model has a calendar. Stages count from 1.
    pub fn date(&self, stage: usize) -> Option<String> {
        self.problem.annotations.calendar.map(|calendar| calendar.label(stage.min(u32::MAX as usize) as i64))
    }

    /// The stage that a text stands for: its number, or an ISO 8601 date within it.
    pub fn stage_at(&self, text: &str) -> Result<usize> {
        if let Ok(stage) = text.trim().parse() {
            return Ok(stage);
        }
        let Some(calendar) = self.problem.annotations.calendar else {
            crate::error::refuse!("the model has no calendar, so a stage is a number, not `{text}`")
        };
        let (stage, stages) = (calendar.stage_of(text)?, self.stages() as i64);
        require!(
            stage >= 1 && (stage <= stages || self.graph.cyclic),
            "{text} is outside the model, whose first stage begins on {} and whose last on {}",
            calendar.label(1),
            calendar.label(stages)
        );
        Ok(stage as usize)
    }

    /// The unit of a state, control, noise or expression, if the model gives one.
    pub fn unit(&self, name: &str) -> Option<&str> {
        let find = |name: &str| self.problem.annotations.units.iter().find(|unit| unit.0 == name);
        find(name).or_else(|| find(crate::problem::names::family(name))).map(|unit| unit.1.as_str())
    }

    /// Whether some decisions must be whole numbers.
    pub fn has_integers(&self) -> bool {
        self.problem.has_integers()
    }

    /// The files that the model was read from, its tables included.
    pub fn files(&self) -> &[std::path::PathBuf] {
        &self.files
    }

    /// What the reader had to assume or ignore, and doubts about the risk measures. The user should see these.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Whether the objective is a reward to maximise.
    pub fn maximizes(&self) -> bool {
        self.problem.maximize
    }

    /// Whether integer variables were made continuous when the model was read.
    pub fn is_relaxed(&self) -> bool {
        self.problem.relaxed
    }

    /// Whether the objective is the plain mean.
    pub fn is_risk_neutral(&self) -> bool {
        self.takes_means() && self.problem.annotations.total_risk.is_none()
    }

    /// Whether every stage uses the plain mean, as it does under a measure of the total cost too.
    pub(crate) fn takes_means(&self) -> bool {
        self.risks.iter().all(Risk::is_mean)
    }

    /// A value of the minimised objective as the user's cost or reward, if it is finite.
    pub(crate) fn in_own_sense(&self, cost: f64) -> Option<f64> {
        // Adding zero turns a negative zero into a plain one.
        cost.is_finite().then(|| self.problem.sign() * cost + 0.0)
    }

    /// The size against which differences in the optimal value are judged, given a lower bound on that value.
    pub(crate) fn value_size(&self, lower_bound: f64) -> f64 {
        (SMALLEST_VALUE * self.graph.cost_size).max(if lower_bound.is_finite() { lower_bound.abs() } else { 0.0 })
    }

    /// The measure for the outcomes of a transition.
    pub(crate) fn risk_of(&self, transition: &Transition) -> &Risk {
        self.risk_after(transition.owners.start, transition.stage)
    }

    /// The same, by the first node that the transition follows and by its stage.
    pub(crate) fn risk_after(&self, node: usize, stage: usize) -> &Risk {
        let risk = self.risk(stage);
        if risk.needs_places() { self.placed_risks.get(&node).unwrap_or(risk) } else { risk }
    }

    /// The measure for the noise of a stage, counted from 1.
    pub(crate) fn risk(&self, stage: usize) -> &Risk {
        &self.risks[stage.clamp(1, self.risks.len()) - 1]
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Model({:?}, {} stages, {})", self.title(), self.stages(), self.risk_text())
    }
}
