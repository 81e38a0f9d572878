//! The policy's decision in a given situation, in the user's names.

use super::choice::{Incoming, Simulator};
use super::stage::{SimulatedStage, Step};
use super::{scenario, series};
use crate::control::RunControl;
use crate::error::{Error, ErrorKind, Result, refuse, require, suggestion};
use crate::graph::StateLimit;
use crate::limits;
use crate::settings::Using;
use std::collections::HashMap;

/// Where the process stands when a decision is due. Give it to [`Policy::decide`].
///
/// ```
/// let today = riskbound::Situation::at_stage(7).regime("dry").state("water", 120.0);
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "incoming_state")]
pub struct Situation {
    pub(crate) stage: usize,
    pub(crate) regime: Option<String>,
    pub(crate) values: Vec<(String, f64)>,
    pub(crate) using: Option<Using>,
    pub(crate) clips: bool,
}

impl Situation {
    /// A stage, counted from 1. In a model with a cycle, it may be past the last.
    pub fn at_stage(stage: usize) -> Self {
        Self { stage, regime: None, values: Vec::new(), using: None, clips: false }
    }

    /// Which policy decides. The default is [`Policy::runs`](crate::Policy::runs).
    pub fn using(self, using: Using) -> Self {
        Self { using: Some(using), ..self }
    }

    /// Moves each state that is outside its `min` or `max` onto that limit, as a measured level may need.
    /// [`Decision::clipped`] lists them.
    pub fn clip(self, clips: bool) -> Self {
        Self { clips, ..self }
    }

    /// The regime or node, where the stage has several.
    pub fn regime(self, name: impl Into<String>) -> Self {
        Self { regime: Some(name.into()), ..self }
    }

    /// The value of a state, or of a noise that is seen before the decision. At stage 1, states default to the
    /// model's initial values.
    ///
    /// Where only some controls see the noise, those are decided too if the noise is given. Any other noise only serves
    /// [`Decision::next_state`].
    pub fn state(mut self, name: impl Into<String>, value: f64) -> Self {
        self.values.push((name.into(), value));
        self
    }
}

/// What to do, and what it is worth. Values are in the model's sense, and in the money of the stage asked for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decision {
    /// Each control's value.
    pub controls: Vec<(String, f64)>,
    /// The states with which the next stage begins, as far as they do not wait for a noise that was not given.
    pub next_state: Vec<(String, f64)>,
    /// The value of each named expression that does not wait for a noise.
    pub expressions: Vec<(String, f64)>,
    /// The risk-adjusted objective from here on. It is the cuts' optimistic estimate, unless the inner policy was
    /// asked for by name: that gives a value that it is sure to reach, and its own marginal values and prices.
    pub value: f64,
    /// The change in the value for one more unit of each state. Like the prices, it holds any integer controls fixed.
    pub marginal_values: Vec<(String, f64)>,
    /// The change in the value when each constraint's right-hand side rises by one. For a range, both ends rise.
    pub prices: Vec<(String, f64)>,
    /// The policy that decided. It is the cuts if the inner policy was asked for but could not reach its points.
    pub using: Using,
    /// The states that [`Situation::clip`] has moved, each with the value that it was given in place of its own.
    pub clipped: Vec<(String, f64)>,
    /// Whether, with integers, training cannot reach this state. The decision may then be poor, though it is
    /// feasible, and the value comes from weaker cuts that hold at every state.
    pub out_of_reach: bool,
}

impl Decision {
    /// A control's value, by name.
    pub fn control(&self, name: &str) -> Option<f64> {
        self.controls.iter().find(|control| control.0 == name).map(|control| control.1)
    }

    /// The dual value of each constraint. This is the usual name for [`Self::prices`].
    pub fn duals(&self) -> &[(String, f64)] {
        &self.prices
    }

    /// A state's marginal value, by name.
    pub fn marginal_value(&self, name: &str) -> Option<f64> {
        self.marginal_values.iter().find(|state| state.0 == name).map(|state| state.1)
    }
}

impl<'a> Simulator<'a> {
    /// The decision in a situation.
    pub fn decide(&self, situation: &Situation) -> Result<Decision> {
        let problem = &self.model.problem;
        let mut given = HashMap::new();
        for (name, value) in &situation.values {
            require!(value.abs() < limits::MAGNITUDE, "`{name}` must be a finite number, not {value}");
            require!(given.insert(name.as_str(), *value).is_none(), "`{name}` is given twice");
        }
        let (steps, value) = (self.model.steps_at(situation.stage)?, |name: &str| given.get(name).copied());
        let at_stage = |error: Error| error.at(format!("stage {}", situation.stage));
        let step = scenario::pick(problem, &steps, situation.regime.as_deref(), &value).map_err(at_stage)?;
        let later = if problem.has_recourse_after(step) {
            scenario::choices(self.model, &problem.steps[step].edges)
        } else {
            Vec::new()
        };
        let last = problem.template(later.first().copied().unwrap_or(step));
        let known: Vec<&String> = problem
            .template(step)
            .states
            .iter()
            .filter(|name| !problem.annotations.hides(name))
            .chain(&last.noises)
            .collect();
        let is_known: std::collections::HashSet<&str> = known.iter().map(|name| name.as_str()).collect();
        if let Some((name, _)) = situation.values.iter().find(|each| !is_known.contains(each.0.as_str())) {
            refuse!("there is no state `{name}` at this stage{}", suggestion(name, known));
        }
        let initial = problem
            .initial_names
            .iter()
            .zip(&problem.initial.values)
            .filter(|_| situation.stage == 1 && problem.initial.len() == 1);
        let initial: HashMap<&str, f64> = initial.map(|(name, value)| (name.as_str(), *value)).collect();
        let thresholds = if situation.stage > 1 { self.thresholds()? } else { HashMap::new() };
        let outside = self.outside_limits(step, &value);
        let clipped: HashMap<&str, f64> =
            outside.iter().filter(|_| situation.clips).map(|(name, limit)| (name.as_str(), *limit)).collect();
        let first = self.decide_step(step, &|name| {
            clipped.get(name).copied().or(value(name)).or_else(|| initial.get(name).or(thresholds.get(name)).copied())
        });
        let first = first.map_err(|error| match error.kind() {
            ErrorKind::Infeasible if !situation.clips && !outside.is_empty() => Error::new(
                ErrorKind::Infeasible,
                format!("{error}. For a measured level, `--clip` moves it onto its limit"),
            ),
            _ => error,
        })?;
        let (total, next) = (first.choice.value, &first.template.next);
        let carried: HashMap<&str, f64> =
            next.iter().map(|next| (next.name.as_str(), next.term.evaluate(&|symbol| first.value(symbol)))).collect();
        let mut stage = SimulatedStage::new(problem, situation.stage, first);
        if !later.is_empty() && last.noises.iter().any(|name| given.contains_key(name.as_str())) {
            let step = scenario::pick(problem, &later, None, &value).map_err(at_stage)?;
            stage.recourse =
                Some(Box::new(self.decide_step(step, &|name| carried.get(name).copied().or_else(|| value(name)))?));
        }
        let owned = |pairs: &mut dyn Iterator<Item = (&str, f64)>| {
            pairs.map(|(name, value)| (name.to_owned(), value)).collect()
        };
        Ok(Decision {
            controls: owned(&mut stage.controls()),
            expressions: owned(&mut stage.expressions()),
            next_state: owned(&mut stage.next_states(&value)),
            value: total,
            out_of_reach: stage.first.choice.is_out_of_reach,
            marginal_values: owned(&mut stage.marginal_values()),
            prices: owned(&mut stage.prices()),
            using: stage.using().unwrap_or(stage.first.choice.using),
            clipped: if situation.clips { outside } else { Vec::new() },
        })
    }

    /// Under a measure of the total cost, the hidden states that the policy's first decision sets for good.
    pub(super) fn thresholds(&self) -> Result<HashMap<&'a str, f64>> {
        let problem = &self.model.problem;
        if problem.annotations.total_risk.is_none() {
            return Ok(HashMap::new());
        }
        let initial =
            |name: &str| problem.initial_names.iter().position(|own| own == name).map(|k| problem.initial.values[k]);
        let first = self.decide_step(problem.start.targets[0].0, &initial)?;
        let hidden = first.template.controls.iter().zip(&first.choice.controls).filter_map(|(control, &value)| {
            let name = control.name.replace(".choice", ".threshold");
            let state = problem.initial_names.iter().find(|own| **own == name && problem.annotations.hides(own))?;
            Some((state.as_str(), value))
        });
        Ok(hidden.collect())
    }

    /// The states that are given outside their `min` or `max`, each with that limit.
    fn outside_limits(&self, step: usize, value: &dyn Fn(&str) -> Option<f64>) -> Vec<(String, f64)> {
        let names = &self.model.problem.template(step).states;
        let mut ranges = vec![(f64::NEG_INFINITY, f64::INFINITY); names.len()];
        StateLimit::narrow(self.first_node(step).map_or(&[], |node| &node.limits), &mut ranges);
        let outside = |(name, (min, max)): (&String, (f64, f64))| {
            let given = value(name)?;
            (given < min || given > max).then(|| (name.clone(), given.max(min).min(max)))
        };
        names.iter().zip(ranges).filter_map(outside).collect()
    }

    /// Decides one step, given the values of its states and of the noise that it sees.
    fn decide_step(&self, step: usize, value: &dyn Fn(&str) -> Option<f64>) -> Result<Step<'a>> {
        let problem = &self.model.problem;
        let (template, noise, data) = (problem.template(step), problem.whole_noise(step), &problem.steps[step]);
        let lacking = |name: &String| Error::input(format!("`{name}` needs a value at {}", data.label()));
        let state =
            template.states.iter().map(|name| value(name).ok_or_else(|| lacking(name))).collect::<Result<Vec<_>>>()?;
        let mut seen = Vec::new();
        if template.observed {
            let certain = (noise.len() == 1).then(|| series::to_series(template, data, &state, noise.values.clone()));
            let given = template
                .noises
                .iter()
                .enumerate()
                .map(|(k, name)| value(name).or(certain.as_ref().map(|own| own[k])).ok_or_else(|| lacking(name)));
            seen = series::to_residuals(template, data, &state, given.collect::<Result<_>>()?);
        }
        self.decide_at(step, state, seen)
    }

    /// The same in numbers, with residuals in place of series.
    pub(super) fn decide_at(&self, step: usize, mut state: Vec<f64>, seen: Vec<f64>) -> Result<Step<'a>> {
        let step = self.model.problem.nearest_sibling(step, &state, &seen);
        let (template, data) = (self.model.problem.template(step), &self.model.problem.steps[step]);
        let mut play = vec![0.0; state.len()];
        self.allow_for_rounding(step, &mut state, &mut play);
        let incoming = Incoming { step, state: &state, play: &play, noise: &seen, outcome: None };
        let choice =
            self.policy.with_solver(RunControl::unlimited(), |solver| self.choose(incoming, &mut None, solver))?;
        Ok(Step::new(template, data, state, seen, choice))
    }
}
