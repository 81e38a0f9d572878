//! What a model builder has been told so far. `assemble` lays it out over stages and regimes.

use super::history::History;
use super::outcomes::Outcomes;
use super::process::Process;
use crate::problem::expr::{Constraint, Symbol, Term};
use crate::problem::{Annotations, ControlSpec, Item, Line, Series};
use std::collections::HashMap;
use std::ops::RangeInclusive;

#[derive(Clone, Debug)]
pub(super) struct StateSpec {
    pub name: String,
    pub initial: Vec<f64>,
    pub min: Option<Term>,
    pub max: Option<Term>,
    pub next: Option<Term>,
    pub integer: bool,
    /// The most points of its lattice, if it gets one.
    pub levels: Option<usize>,
    pub stages: RangeInclusive<usize>,
    pub line: Line,
}

impl StateSpec {
    pub fn new(name: String, line: Line) -> Self {
        let (initial, min, max, next, integer) = Default::default();
        Self { name, initial, min, max, next, integer, levels: None, stages: ALWAYS, line }
    }
}

pub(super) const ALWAYS: RangeInclusive<usize> = 1..=usize::MAX;

#[derive(Clone, Debug)]
pub(super) struct StagedControl {
    pub spec: ControlSpec,
    pub stages: RangeInclusive<usize>,
    /// Whether it is chosen after the stage's noise is seen, if that was said of this control itself.
    pub observed: Option<bool>,
    /// Whether a shorthand has added it, so that its value follows from the user's own controls and the noise.
    pub is_implied: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Values {
    ByStage(Vec<f64>),
    Periodic(Vec<f64>),
    /// For each regime, one value or one for each stage.
    ByRegime(Vec<Vec<f64>>),
    /// An expression in earlier parameters.
    Derived(Term),
}

/// A Markov chain of regimes. A stage's regime is known when its control is chosen.
///
/// ```
/// use riskbound::{ModelBuilder, Options, Regimes};
///
/// let mut model = ModelBuilder::new(2);
/// model.regimes(Regimes::new(["calm", "storm"], [1.0, 0.0], [[0.9, 0.1], [0.5, 0.5]]));
/// let need = model.regime_parameter("need", [1.0, 11.0]);
/// model.control("supply").min(need).cost(1.0).add();
/// let verdict = riskbound::solve(&model.build()?, &Options::new())?.verdict();
/// assert!(verdict.lower_bound.is_some_and(|bound| (bound - 3.0).abs() < 1e-9));
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "markov_chain")]
pub struct Regimes {
    pub(super) names: Vec<String>,
    pub(super) initial: Vec<f64>,
    /// One matrix, or one for each stage.
    pub(super) transitions: Vec<Vec<Vec<f64>>>,
    /// Whether the regimes are the levels of a noise, which are known only once that noise is seen.
    pub(super) is_lattice: bool,
    pub(crate) line: Line,
}

impl Regimes {
    /// `initial` is the law of the first stage's regime. Row `i` of `transition` is the law that follows regime `i`.
    pub fn new<Row: AsRef<[f64]>>(
        names: impl IntoIterator<Item = impl Into<String>>,
        initial: impl IntoIterator<Item = f64>,
        transition: impl IntoIterator<Item = Row>,
    ) -> Self {
        Self::by_stage(names, initial, [transition])
    }

    /// Like [`Self::new`], with a matrix for each stage. The first leads from stage 1 to stage 2.
    pub fn by_stage<Row: AsRef<[f64]>>(
        names: impl IntoIterator<Item = impl Into<String>>,
        initial: impl IntoIterator<Item = f64>,
        transitions: impl IntoIterator<Item = impl IntoIterator<Item = Row>>,
    ) -> Self {
        Self {
            names: names.into_iter().map(Into::into).collect(),
            initial: initial.into_iter().collect(),
            transitions: transitions.into_iter().map(super::outcomes::matrix).collect(),
            is_lattice: false,
            line: Line::default(),
        }
    }
}

/// How to sample a stage that has too many outcomes.
#[derive(Clone, Copy, Debug)]
pub struct Draws {
    pub count: usize,
    pub seed: u64,
    /// Whether only more outcomes than a stage can have are too many, and not more than `count`.
    pub as_last_resort: bool,
}

/// The parts of a model, in the order in which they were added.
#[derive(Clone, Debug, Default)]
pub struct ModelSpec {
    pub(super) stages: usize,
    pub(super) title: String,
    pub(super) maximize: bool,
    pub(super) observed: bool,
    pub(super) discount: Option<f64>,
    /// A rate of interest and the seconds that it is for, in place of that factor.
    pub(super) rate: Option<(f64, f64)>,
    pub(super) cycle_to: Option<usize>,
    pub(super) regimes: Option<Regimes>,
    pub(super) initial_probabilities: Option<Vec<f64>>,
    pub(super) parameters: Vec<(String, Values, Line)>,
    pub(super) noises: Vec<String>,
    pub(super) outcomes: Vec<Outcomes>,
    pub(super) states: Vec<StateSpec>,
    pub(super) controls: Vec<StagedControl>,
    pub(super) constraints: Vec<(String, Constraint, Line)>,
    pub(super) costs: Vec<(Item, RangeInclusive<usize>)>,
    /// The costs of soft constraints, which count against a reward too.
    pub(super) penalties: Vec<(Item, RangeInclusive<usize>)>,
    pub(super) terminal_costs: Vec<Item>,
    pub(crate) futures: Vec<super::Future>,
    /// By the term that stands for each.
    pub(super) integer_curves: HashMap<String, super::curve::IntegerCurve>,
    /// A risk measure for the total cost.
    pub(super) total_risk: Option<crate::risk::Risk>,
    /// Each history, with the noises of its columns.
    pub(super) histories: Vec<(Vec<usize>, History)>,
    pub(super) series: Vec<Series>,
    /// The autoregressions that those have become, and the seeds of their samples.
    pub(super) processes: Vec<Process>,
    pub(super) seeds_of_processes: Vec<u64>,
    pub(crate) draws: Option<Draws>,
    /// The size of every sample, if that was given from outside the model.
    pub(crate) samples: Option<usize>,
    pub(super) expressions: Vec<(String, Term)>,
    /// The states that remember an expression, by its text and its value before the first stage.
    pub(super) lags: HashMap<(String, u64), Vec<usize>>,
    /// How often each name has been wanted for such a state.
    pub(super) lag_chains: HashMap<String, usize>,
    /// The first mistake in a call that cannot return one.
    pub(super) fault: Option<crate::error::Error>,
    pub(crate) annotations: Annotations,
    pub(crate) initial_states: super::overrides::InitialStates,
    pub(crate) relax: bool,
    pub(crate) consulted: std::collections::BTreeSet<String>,
    /// The model file sets these, so that messages can name the file and the line of what is being added.
    pub(crate) source: String,
    pub(crate) notes: Vec<String>,
    pub(crate) line: Line,
}

impl ModelSpec {
    pub(crate) fn stages(&self) -> usize {
        self.stages
    }

    pub(crate) fn maximizes(&self) -> bool {
        self.maximize
    }

    /// What money at the start of the next stage is worth at the start of this one.
    pub(crate) fn discount_after(&self, stage: usize) -> f64 {
        match self.rate.zip(self.annotations.calendar) {
            Some(((rate, seconds), calendar)) => (1.0 + rate).powf(-calendar.seconds(stage as i64) as f64 / seconds),
            None => self.discount.unwrap_or(1.0),
        }
    }

    /// When a control that follows from a term must be chosen: whether after the noise is seen, or `None` if that is all one.
    pub(super) fn timing_of(&self, term: &Term) -> Option<bool> {
        let mut timing = None;
        term.each_symbol(&mut |symbol| {
            timing = timing.max(match symbol {
                Symbol::Noise(_) => Some(true),
                Symbol::Control(k) => self.controls.get(k).map(|own| self.sees_noise(own)),
                _ => None,
            });
        });
        timing
    }

    pub(crate) fn state_count(&self) -> usize {
        self.states.len()
    }

    pub(crate) fn control_count(&self) -> usize {
        self.controls.len()
    }

    pub(crate) fn name(&self, symbol: Symbol) -> &str {
        let name = match symbol {
            Symbol::State(index) => self.states.get(index).map(|state| &state.name),
            Symbol::Control(index) => self.controls.get(index).map(|control| &control.spec.name),
            Symbol::Parameter(index) => self.parameters.get(index).map(|parameter| &parameter.0),
            Symbol::Noise(index) => self.noises.get(index),
        };
        name.map_or("?", String::as_str)
    }

    /// The first value of a parameter that does not depend on the regime, and whether it keeps that value. Derived
    /// parameters have none.
    pub(crate) fn first_value(&self, parameter: usize) -> Option<(f64, bool)> {
        let (Values::ByStage(list) | Values::Periodic(list)) = &self.parameters.get(parameter)?.1 else { return None };
        list.first().map(|&first| (first, list.iter().all(|&value| value == first)))
    }

    /// The value of every parameter at a stage, counted from 1, and in a regime.
    pub(super) fn parameter_values(&self, stage: usize, regime: usize) -> Vec<f64> {
        let mut known: Vec<f64> = Vec::with_capacity(self.parameters.len());
        let at_stage = |list: &[f64]| list.get((stage - 1) % list.len().max(1)).copied().unwrap_or(f64::NAN);
        for (_, values, _) in &self.parameters {
            known.push(match values {
                Values::ByStage(list) | Values::Periodic(list) => at_stage(list),
                Values::ByRegime(lists) => lists.get(regime).map_or(f64::NAN, |list| at_stage(list)),
                Values::Derived(term) => term.evaluate(&|symbol| match symbol {
                    Symbol::Parameter(index) => known.get(index).copied().unwrap_or(f64::NAN),
                    _ => f64::NAN,
                }),
            });
        }
        known
    }

    pub(super) fn sees_noise(&self, control: &StagedControl) -> bool {
        control.observed.unwrap_or(self.observed)
    }

    /// Every term that may use a noise.
    pub(super) fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        let bounds =
            self.controls.iter_mut().flat_map(|control| control.spec.min.iter_mut().chain(&mut control.spec.max));
        bounds
            .chain(self.states.iter_mut().flat_map(|state| &mut state.next))
            .chain(self.constraints.iter_mut().map(|constraint| &mut constraint.1.body))
            .chain(self.costs.iter_mut().map(|cost| &mut cost.0.term))
    }
}
