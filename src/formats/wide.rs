//! Simulated stages and decisions as the rows of a wide table, which has a column for each name.

use crate::model::Model;
use crate::problem::names::attribute;
use crate::simulation::{Kind, SimulatedStage};
use std::collections::{HashMap, HashSet};

/// The columns that say which row it is. No quantity may take their names.
const LABELS: [&str; 5] = ["path", "stage", "date", "regime", "error"];

/// The columns of numbers in a wide table of a model's results.
///
/// States, noises, controls and expressions have their own names. The marginal value of `stock` is
/// `stock.marginal_value`, the price of `demand` is `demand.price`, and the stage's cost is `cost`.
#[derive(Clone, Debug)]
pub struct WideLayout {
    names: Vec<String>,
    /// For each kind of value, the column of each name.
    places: HashMap<Kind, HashMap<String, usize>>,
}

impl WideLayout {
    /// The columns of everything that any stage of a model has.
    pub fn new(model: &Model) -> Self {
        let (problem, mut layout) = (&model.problem, Self { names: Vec::new(), places: Default::default() });
        let templates: HashSet<usize> =
            problem.steps.iter().filter(|step| !step.recourse).map(|step| step.template).collect();
        let all = || problem.templates.iter();
        let states = || all().enumerate().filter(|each| templates.contains(&each.0)).flat_map(|each| &each.1.states);
        let finals = problem
            .steps
            .iter()
            .filter(|step| step.edges.targets.is_empty())
            .flat_map(|step| &problem.templates[step.template].next);
        let kinds: [(Kind, Vec<&String>); 6] = [
            (Kind::State, states().chain(finals.map(|next| &next.name)).collect()),
            (Kind::Noise, all().flat_map(|template| &template.noises).collect()),
            (Kind::Control, all().flat_map(|template| &template.controls).map(|control| &control.name).collect()),
            (Kind::Expression, problem.annotations.expressions.iter().map(|expression| &expression.0).collect()),
            (Kind::MarginalValue, states().collect()),
            (
                Kind::Price,
                all().flat_map(|template| &template.constraints).map(|constraint| &constraint.0.name).collect(),
            ),
        ];
        let mut taken: HashSet<String> = LABELS.iter().chain(&["cost", "value"]).map(|label| (*label).into()).collect();
        for (kind, name) in kinds.iter().flat_map(|(kind, names)| names.iter().map(move |&name| (*kind, name))) {
            if problem.annotations.hides(name) {
                continue;
            }
            layout.places.entry(kind).or_default().entry(name.clone()).or_insert_with(|| {
                let is_plain = kind <= Kind::Expression && taken.insert(name.clone());
                layout.names.push(if is_plain { name.clone() } else { attribute(name, kind.name()) });
                layout.names.len() - 1
            });
        }
        layout.places.entry(Kind::Cost).or_default().insert("stage".into(), layout.names.len());
        layout.names.push("cost".into());
        layout
    }

    /// The names of the columns.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    fn fill<'a>(&self, values: impl Iterator<Item = (Kind, &'a str, f64)>) -> Vec<f64> {
        let mut row = vec![f64::NAN; self.names.len()];
        values
            .filter_map(|(kind, name, value)| Some((self.places.get(&kind)?.get(name)?, value)))
            .for_each(|(&place, value)| row[place] = value);
        row
    }

    /// A stage's value for each column. It is NaN for what that stage does not have.
    pub fn row(&self, stage: &SimulatedStage) -> Vec<f64> {
        self.fill(stage.values())
    }

    /// The same for a decision and the values that it was given. The last column holds its value from there on.
    #[cfg(feature = "cli")]
    pub(crate) fn decision_row(
        &self,
        given: &[(String, f64)],
        decision: Option<&crate::simulation::Decision>,
    ) -> Vec<f64> {
        let decided = decision.iter().flat_map(|each| {
            [
                (Kind::Control, &each.controls),
                (Kind::Expression, &each.expressions),
                (Kind::MarginalValue, &each.marginal_values),
                (Kind::Price, &each.prices),
            ]
        });
        let lists = [(Kind::State, given), (Kind::Noise, given)]
            .into_iter()
            .chain(decided.map(|(kind, list)| (kind, &list[..])));
        let values = lists.flat_map(|(kind, list)| list.iter().map(move |(name, value)| (kind, name.as_str(), *value)));
        self.fill(values.chain(decision.map(|decision| (Kind::Cost, "stage", decision.value))))
    }
}
