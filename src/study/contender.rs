//! What a policy is set against, and how each such thing is run along paths.

use super::rules::{self, RuleFunction, RuleTerms};
use super::sample::Sample;
use super::source::{ModelSource, TableSource};
use crate::control::RunControl;
use crate::error::{Error, Result};
use crate::formats::cut_list::CutList;
use crate::formats::io::text;
use crate::formats::{LoadOptions, RuleText};
use crate::model::Model;
use crate::simulation::{Paths, SimulatedPath, Simulator};
use crate::subproblem::{DecisionRule, GivenCuts, MeanPlan, StageRule};
use crate::trained::Policy;
use std::path::Path;
use std::sync::Arc;

#[derive(Clone)]
pub enum Strategy {
    /// A file of expressions.
    Rule(RuleText),
    Function(Arc<RuleFunction>),
    /// Another tool's cuts.
    Cuts(TableSource),
    Deterministic,
    Foresight,
}

impl Strategy {
    pub fn rule_file(path: &Path) -> Result<Self> {
        let (name, folder) = (path.display().to_string(), path.parent().unwrap_or(Path::new("")).to_owned());
        Ok(Self::Rule(RuleText { name, text: text::read(path)?.text, folder }))
    }

    /// The keys of a rule file as JSON.
    pub fn rule_keys(json: String) -> Self {
        Self::Rule(RuleText { name: "the rule".into(), text: json, folder: Default::default() })
    }

    /// What tables call it.
    pub fn name(&self) -> String {
        match self {
            Self::Rule(rule) => rule.name.clone(),
            Self::Function(_) => "the rule".into(),
            Self::Cuts(TableSource::File(path)) => path.display().to_string(),
            Self::Cuts(_) => "the cuts".into(),
            Self::Deterministic => "deterministic".into(),
            Self::Foresight => "foresight".into(),
        }
    }

    /// What sentences call it.
    pub fn in_words(&self) -> String {
        match self {
            Self::Deterministic => "the deterministic plan".into(),
            Self::Foresight => "perfect foresight".into(),
            other => other.name(),
        }
    }
}

pub(super) enum Kind {
    Terms(RuleTerms),
    Function(Arc<RuleFunction>),
    Cuts(GivenCuts),
    Deterministic,
    Foresight,
}

/// A strategy that has been fitted to a model.
pub(super) struct Contender {
    /// The model as the strategy sees it. Any cuts of this policy only guide a bound.
    pub host: Policy,
    pub kind: Kind,
}

impl Contender {
    /// `change` makes `model` of the source.
    pub fn new(
        strategy: &Strategy,
        model: &Model,
        source: &ModelSource,
        change: impl FnOnce(LoadOptions) -> LoadOptions,
    ) -> Result<Self> {
        // Only cuts know the states that a measure of the total cost adds.
        let plain = if matches!(strategy, Strategy::Cuts(_)) { model.clone() } else { model.clone().without_total() };
        let is_users = matches!(strategy, Strategy::Rule(_) | Strategy::Function(_));
        let model = if is_users { plain.with_noise_apart()? } else { None }.unwrap_or(plain);
        let kind = match strategy {
            Strategy::Rule(rule) => Kind::Terms(RuleTerms::read(source, rule, change)?),
            Strategy::Function(function) => Kind::Function(Arc::clone(function)),
            Strategy::Cuts(table) => {
                let list = match table {
                    TableSource::File(path) => CutList::open(path)?,
                    TableSource::Csv(_) => CutList::of_table(&table.read("the cuts")?)?,
                };
                Kind::Cuts(list.for_model(&model).map_err(|error| error.at(strategy.name()))?)
            }
            Strategy::Deterministic => Kind::Deterministic,
            Strategy::Foresight => Kind::Foresight,
        };
        Ok(Self { host: Policy::untrained(&model, Default::default(), Default::default())?, kind })
    }

    pub fn model(&self) -> &Model {
        self.host.model()
    }

    /// Perfect foresight is no rule, and gets that of the deterministic plan, which it never asks.
    pub fn rule(&self) -> Box<dyn DecisionRule + '_> {
        let outer = &self.host.outer;
        match &self.kind {
            Kind::Terms(terms) => Box::new(StageRule::setting(outer, terms.setter(&outer.model))),
            Kind::Function(function) => {
                Box::new(StageRule::setting(outer, rules::of_function(&outer.model, &**function)))
            }
            Kind::Cuts(cuts) => Box::new(StageRule::by_cuts(outer, cuts)),
            Kind::Deterministic | Kind::Foresight => Box::new(MeanPlan::new(outer)),
        }
    }

    pub fn simulator(&self) -> Simulator<'_> {
        Simulator::of_rule(&self.host.outer, self.rule())
    }

    /// The totals on some paths, or on as many of them as there is time for.
    pub fn sample(&self, paths: &Paths, tail: f64, control: RunControl) -> Result<Sample> {
        collect(self.model(), paths, tail, |visit| match self.kind {
            Kind::Foresight => self.simulator().foresee(paths, control, visit),
            _ => self.simulator().simulate(paths, control, visit),
        })
    }
}

/// The same for a trained policy.
pub(super) fn sample_of(policy: &Policy, paths: &Paths, tail: f64, control: RunControl) -> Result<Sample> {
    collect(policy.model(), paths, tail, |visit| policy.simulate_until(paths, control, visit))
}

fn collect<'a>(
    model: &Model,
    paths: &Paths,
    tail: f64,
    run: impl FnOnce(&mut dyn FnMut(SimulatedPath<'a>) -> Result<()>) -> Result<()>,
) -> Result<Sample> {
    let mut sample = Sample::new(model.maximizes(), tail, paths.is_whole_tree())?;
    run(&mut |path| {
        sample.add(path.total, path.weight);
        Ok(())
    })?;
    // The first paths of a tree are no sample of it.
    let is_usable = if sample.is_exact { sample.values.len() == paths.len() } else { !sample.values.is_empty() };
    if is_usable { Ok(sample) } else { Err(Error::input("the run was stopped before it had a result")) }
}
