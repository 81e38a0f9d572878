//! Which paths to simulate, and what comes of one.

use super::course::PathCounts;
use super::decide::Situation;
use super::scenario::Scenario;
use super::stage::SimulatedStage;
use crate::model::Model;
use crate::settings::Using;

#[derive(Clone, Debug)]
pub(super) enum Source {
    Outcomes(usize),
    Laws(usize),
    Given(Vec<Scenario>),
    Tree(PathCounts),
}

/// The paths to simulate. For one seed, every policy of a model meets the same paths.
#[derive(Clone, Debug)]
#[must_use]
pub struct Paths {
    pub(super) source: Source,
    pub(super) seed: u64,
    pub(super) threads: Option<usize>,
    pub(super) start: Option<Situation>,
    /// Whether each stage has its own streams, so that models whose stages have other steps meet the same paths.
    pub(crate) is_by_stage: bool,
    pub(crate) using: Option<Using>,
}

impl Paths {
    fn of(source: Source) -> Self {
        Self { source, seed: 0, threads: None, using: None, start: None, is_by_stage: false }
    }

    /// Every path of a model's tree with its probability, if there are at most so many.
    pub(crate) fn whole_tree(model: &Model, most: f64) -> Option<Self> {
        let mut steps: Vec<usize> = model.graph.nodes.iter().filter_map(|node| node.step).collect();
        steps.dedup();
        let counts = (!model.graph.cyclic).then(|| PathCounts::new(&model.problem, steps.into_iter()))?;
        (counts.total <= most).then(|| Self::of(Source::Tree(counts)))
    }

    pub(crate) fn is_whole_tree(&self) -> bool {
        matches!(self.source, Source::Tree(_))
    }

    pub(crate) fn is_in_sample(&self) -> bool {
        matches!(self.source, Source::Tree(_) | Source::Outcomes(_))
    }

    pub(crate) fn len(&self) -> usize {
        match &self.source {
            Source::Outcomes(count) | Source::Laws(count) => *count,
            Source::Given(scenarios) => scenarios.len(),
            Source::Tree(counts) => counts.total as usize,
        }
    }

    /// Starts each path in a situation: at its stage, with its states and in its regime. Totals are then in the money of that stage.
    /// Given scenarios must have been read with [`Model::read_scenarios_from`] for it.
    pub fn starting_in(self, situation: Situation) -> Self {
        Self { start: Some(situation), ..self }
    }

    /// Paths drawn from the outcomes that the policy was trained on.
    pub fn in_sample(count: usize) -> Self {
        Self::of(Source::Outcomes(count))
    }

    /// Paths drawn afresh from the model's named or fitted laws.
    pub fn out_of_sample(count: usize) -> Self {
        Self::of(Source::Laws(count))
    }

    /// The user's own scenarios, whose outcomes need not have been seen in training.
    pub fn historical(scenarios: Vec<Scenario>) -> Self {
        Self::of(Source::Given(scenarios))
    }

    /// The earlier name of [`Self::in_sample`].
    pub fn sampled(count: usize) -> Self {
        Self::in_sample(count)
    }

    /// The earlier name of [`Self::out_of_sample`].
    pub fn fresh(count: usize) -> Self {
        Self::out_of_sample(count)
    }

    /// The earlier name of [`Self::historical`].
    pub fn given(scenarios: Vec<Scenario>) -> Self {
        Self::historical(scenarios)
    }

    /// Which policy decides. The default is [`Policy::runs`](crate::Policy::runs).
    pub fn using(self, using: Using) -> Self {
        Self { using: Some(using), ..self }
    }

    /// The seed. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The number of threads that simulate them. The default is one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }
}

/// One simulated path.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulatedPath<'a> {
    /// The scenario's name, or the path's number from 1.
    pub name: String,
    /// Its stages, in order.
    pub stages: Vec<SimulatedStage<'a>>,
    /// The discounted sum of their costs or rewards.
    pub total: f64,
    /// How much it counts, relative to the average path. It is 1 unless a file gives its scenarios probabilities.
    pub weight: f64,
    /// The states after its last stage.
    pub(crate) final_state: Vec<(&'a str, f64)>,
    /// The policy that was asked to decide.
    #[cfg(feature = "report")]
    pub(crate) using: Using,
}
