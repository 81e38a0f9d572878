//! What a model builder has been told so far. `assemble` lays it out over stages and regimes.

use super::outcomes::Outcomes;
use crate::problem::expr::{Constraint, Term};
use crate::problem::{ControlSpec, Item, Line};
use std::ops::RangeInclusive;

#[derive(Clone, Debug)]
pub(super) struct StateSpec {
    pub name: String,
    pub initial: Vec<f64>,
    pub min: Option<Term>,
    pub max: Option<Term>,
    pub next: Option<Term>,
    pub stages: RangeInclusive<usize>,
    pub line: Line,
}

#[derive(Clone, Debug)]
pub(super) enum Values {
    ByStage(Vec<f64>),
    Periodic(Vec<f64>),
    ByRegime(Vec<f64>),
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
    pub(super) transition: Vec<Vec<f64>>,
    pub(crate) line: Line,
}

impl Regimes {
    /// `initial` is the law of the first stage's regime. Row `i` of `transition` is the law that follows regime `i`.
    pub fn new<Row: AsRef<[f64]>>(
        names: impl IntoIterator<Item = impl Into<String>>,
        initial: impl IntoIterator<Item = f64>,
        transition: impl IntoIterator<Item = Row>,
    ) -> Self {
        Self {
            names: names.into_iter().map(Into::into).collect(),
            initial: initial.into_iter().collect(),
            transition: transition.into_iter().map(|row| row.as_ref().to_vec()).collect(),
            line: Line::default(),
        }
    }
}

/// The parts of a model, in the order in which they were added.
#[derive(Clone, Debug, Default)]
pub struct ModelSpec {
    pub(super) stages: usize,
    pub(super) title: String,
    pub(super) maximize: bool,
    pub(super) observed: bool,
    pub(super) discount: Option<f64>,
    pub(super) cycle_to: Option<usize>,
    pub(super) regimes: Option<Regimes>,
    pub(super) initial_probabilities: Option<Vec<f64>>,
    pub(super) parameters: Vec<(String, Values, Line)>,
    pub(super) noises: Vec<String>,
    pub(super) outcomes: Vec<Outcomes>,
    pub(super) states: Vec<StateSpec>,
    pub(super) controls: Vec<(ControlSpec, RangeInclusive<usize>)>,
    pub(super) constraints: Vec<(String, Constraint, Line)>,
    pub(super) costs: Vec<Item>,
    pub(super) terminal_costs: Vec<Item>,
    /// The model file sets these, so that messages can name the file and the line of what is being added.
    pub(crate) source: String,
    pub(crate) notes: Vec<String>,
    pub(crate) line: Line,
}
