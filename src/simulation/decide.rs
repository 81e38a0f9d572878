//! The policy's decision in a given situation, in the user's names.

use super::choice::{Incoming, chosen_policy};
use crate::error::{Error, Result, refuse, require, suggestion};
use crate::settings::Using;
use crate::subproblem::{InnerPolicy, OuterPolicy};
use crate::{limits, tolerance};

/// Where the process stands when a decision is due. Give it to [`Policy::decide`].
///
/// ```
/// let today = riskbound::Situation::at_stage(7).regime("dry").state("water", 120.0);
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "incoming_state")]
pub struct Situation {
    stage: usize,
    regime: Option<String>,
    values: Vec<(String, f64)>,
    using: Using,
}

impl Situation {
    /// A stage, counted from 1. In a model with a cycle, it may be past the last.
    pub fn at_stage(stage: usize) -> Self {
        Self { stage, regime: None, values: Vec::new(), using: Using::Cuts }
    }

    /// Which policy decides. The default is [`Using::Cuts`].
    pub fn using(self, using: Using) -> Self {
        Self { using, ..self }
    }

    /// The regime or node, where the stage has several.
    pub fn regime(self, name: impl Into<String>) -> Self {
        Self { regime: Some(name.into()), ..self }
    }

    /// The value of a state, or of a noise that is seen before the decision. At stage 1, states default to the
    /// model's initial values.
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
    /// The risk-adjusted objective from here on. The cuts give an optimistic estimate of it, and the inner policy a
    /// value that it is sure to reach.
    pub value: f64,
    /// The change in the value for one more unit of each state.
    pub marginal_values: Vec<(String, f64)>,
    /// The change in the value when each constraint's right-hand side rises by one. For a range, both ends rise.
    pub prices: Vec<(String, f64)>,
    /// The policy that decided. It is the cuts if the inner policy was asked for but could not reach its points.
    pub using: Using,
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

impl OuterPolicy {
    /// The decision in a situation.
    pub fn decide(&self, inner: Option<&InnerPolicy>, situation: &Situation) -> Result<Decision> {
        let problem = &self.model.problem;
        let (step, inner) = (self.find_step(situation)?, chosen_policy(situation.using, inner)?);
        let (template, noise) = (problem.template(step), problem.noise(step));
        let seen: &[String] = if template.observed { &template.noises } else { &[] };
        for (index, (name, value)) in situation.values.iter().enumerate() {
            let known = || template.states.iter().chain(seen);
            require!(
                known().any(|other| other == name),
                "there is no state `{name}` at this stage{}",
                suggestion(name, known())
            );
            require!(value.abs() < limits::MAGNITUDE, "`{name}` must be a finite number, not {value}");
            require!(situation.values[..index].iter().all(|earlier| earlier.0 != *name), "`{name}` is given twice");
        }
        let given = |name: &String, default: Option<f64>| {
            let value = situation.values.iter().find(|value| value.0 == *name).map(|value| value.1);
            value
                .or(default)
                .ok_or_else(|| Error::input(format!("`{name}` needs a value at {}", problem.steps[step].label())))
        };
        let initial = |name: &String| {
            let index = problem.initial_names.iter().position(|other| other == name)?;
            (situation.stage == 1 && problem.initial.len() == 1).then(|| problem.initial.values[index])
        };
        let state = template.states.iter().map(|name| given(name, initial(name))).collect::<Result<Vec<_>>>()?;
        let values = seen.iter().enumerate().map(|(k, name)| given(name, (noise.len() == 1).then(|| noise.values[k])));
        let values = values.collect::<Result<Vec<_>>>()?;
        let sizes =
            self.graph().nodes.iter().find(|node| node.step == Some(step)).map_or(&[][..], |node| &node.magnitudes);
        let play: Vec<f64> =
            state.iter().zip(sizes).map(|(x, size)| tolerance::GIVEN_STATE * x.abs().max(size.min(1.0))).collect();
        let incoming = Incoming { step, state: &state, play: &play, noise: &values, outcome: None };
        let choice = self.with_solver(|solver| self.choose(inner, incoming, solver))?;
        let mut prices: Vec<(String, f64)> =
            template.constraints.iter().map(|c| c.0.name.clone()).zip(choice.prices).collect();
        // The two sides of a range are one constraint to the user.
        prices.dedup_by(|later, earlier| (later.0 == earlier.0).then(|| earlier.1 += later.1).is_some());
        Ok(Decision {
            controls: template.controls.iter().map(|control| control.name.clone()).zip(choice.controls).collect(),
            value: choice.value,
            marginal_values: template.states.iter().cloned().zip(choice.marginal_values).collect(),
            prices,
            using: choice.using,
        })
    }

    fn find_step(&self, situation: &Situation) -> Result<usize> {
        let (problem, stage) = (&self.model.problem, situation.stage);
        let last = if self.graph().cyclic { limits::STAGES } else { self.model.stages() };
        require!((1..=last).contains(&stage), "the stage must be from 1 to {last}, not {stage}");
        let mut steps: Vec<usize> = problem.start.targets.iter().map(|target| target.0).collect();
        for _ in 1..stage {
            steps = steps.iter().flat_map(|&step| &problem.steps[step].edges.targets).map(|target| target.0).collect();
            steps.sort_unstable();
            steps.dedup();
        }
        let names = || steps.iter().map(|&step| problem.steps[step].name.as_str());
        match (&situation.regime, &steps[..]) {
            (None, [only]) => Ok(*only),
            (None, _) => refuse!(
                "stage {stage} has several regimes or nodes, so name one of {}",
                crate::error::list(names().map(|n| format!("`{n}`")))
            ),
            (Some(name), _) => match names().position(|other| other == name) {
                Some(index) => Ok(steps[index]),
                None => refuse!(
                    "stage {stage} has no regime or node `{name}`{}",
                    suggestion(name, names().filter(|n| !n.is_empty()))
                ),
            },
        }
    }
}
