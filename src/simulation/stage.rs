//! What happened at one stage, in the user's names. A stage has one step, or two if it has recourse.

use super::choice::Choice;
use super::series;
use crate::problem::expr::{Symbol, Term};
use crate::problem::names::attribute;
use crate::problem::{Item, NodeSpec, Problem, SubproblemSpec};
use crate::settings::Using;
use crate::subproblem::Limit;
use crate::tolerance::without_residue;
use std::collections::HashMap;

/// A step that has been decided.
#[derive(Clone, Debug)]
pub struct Step<'a> {
    pub template: &'a SubproblemSpec,
    data: &'a NodeSpec,
    state: Vec<f64>,
    /// With residuals in place of series. Empty if it has not been seen.
    noise: Vec<f64>,
    pub(super) choice: Choice,
    pub cost: f64,
}

impl<'a> Step<'a> {
    pub(super) fn new(
        template: &'a SubproblemSpec,
        data: &'a NodeSpec,
        state: Vec<f64>,
        noise: Vec<f64>,
        choice: Choice,
    ) -> Self {
        let mut step = Self { template, data, state, noise, choice, cost: 0.0 };
        // Where it makes no difference to the optimum, the LP may leave such a control beyond its expression.
        for (index, control) in template.controls.iter().enumerate().filter(|control| control.1.tight) {
            let body = template
                .constraints
                .iter()
                .rfind(|constraint| constraint.0.name == control.name)
                .map(|constraint| &constraint.0.term);
            let value = |symbol| if symbol == Symbol::Control(index) { 0.0 } else { step.value(symbol) };
            step.choice.controls[index] = body.map_or(step.choice.controls[index], |body| body.evaluate(&value));
        }
        step.cost = template
            .costs
            .iter()
            .filter_map(Item::as_users_see_it)
            .fold(0.0, |sum, cost| sum + cost.evaluate(&|symbol| step.value(symbol)));
        step
    }

    pub fn value(&self, symbol: Symbol) -> f64 {
        match symbol {
            Symbol::State(k) => self.state[k],
            Symbol::Control(k) => self.choice.controls[k],
            Symbol::Parameter(k) => {
                let level = self.template.levels.iter().find(|level| level.1 == k);
                level.map_or(self.data.parameters[k], |level| self.state[level.0])
            }
            Symbol::Noise(k) => self.noise.get(k).copied().unwrap_or(f64::NAN),
        }
    }
}

/// The kinds of value that a stage reports, in the order in which they are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd)]
pub enum Kind {
    State,
    Noise,
    Control,
    Expression,
    MarginalValue,
    Price,
    Cost,
}

impl Kind {
    /// Its name in tables.
    pub fn name(self) -> &'static str {
        match self {
            Self::State => "state",
            Self::Noise => "noise",
            Self::Control => "control",
            Self::Expression => "expression",
            Self::MarginalValue => "marginal_value",
            Self::Price => "price",
            Self::Cost => "cost",
        }
    }
}

/// One stage of a simulated path. The end of the horizon is a last stage with states and a cost, but no controls.
#[derive(Clone, Debug)]
pub struct SimulatedStage<'a> {
    problem: &'a Problem,
    number: usize,
    /// The names of the first step's states.
    names: Vec<&'a str>,
    pub(crate) first: Step<'a>,
    /// What its cost counts for in the total of its path.
    pub(crate) discount: f64,
    pub(super) recourse: Option<Box<Step<'a>>>,
}

impl<'a> SimulatedStage<'a> {
    pub(super) fn new(problem: &'a Problem, number: usize, first: Step<'a>) -> Self {
        Self {
            problem,
            number,
            names: first.template.states.iter().map(String::as_str).collect(),
            first,
            discount: 1.0,
            recourse: None,
        }
    }

    /// The end of a horizon that has no step of its own.
    pub(super) fn end_after(&self, names: Vec<&'a str>, state: Vec<f64>) -> Self {
        static NOTHING: std::sync::LazyLock<SubproblemSpec> = std::sync::LazyLock::new(SubproblemSpec::default);
        let first = Step::new(&NOTHING, self.last().data, state, Vec::new(), Choice::default());
        Self { problem: self.problem, number: self.number + 1, names, first, discount: self.discount, recourse: None }
    }

    fn steps(&self) -> impl Iterator<Item = &Step<'a>> {
        std::iter::once(&self.first).chain(self.recourse.as_deref())
    }

    fn last(&self) -> &Step<'a> {
        self.recourse.as_deref().unwrap_or(&self.first)
    }

    /// Its number, counted from 1.
    pub fn number(&self) -> usize {
        self.number
    }

    /// Whether a step of recourse is still to come.
    fn is_half_done(&self) -> bool {
        let has_recourse =
            self.first.data.edges.targets.first().is_some_and(|next| self.problem.steps[next.0].recourse);
        has_recourse && self.recourse.is_none()
    }

    /// The states that it hands on, as far as they follow from its own values and from a noise that is `given`.
    pub(super) fn next_states(&self, given: &dyn Fn(&str) -> Option<f64>) -> impl Iterator<Item = (&'a str, f64)> {
        let mut step = self.last().clone();
        if step.noise.is_empty() {
            let noise = step.template.noises.iter().map(|name| given(name).unwrap_or(f64::NAN)).collect();
            step.noise = series::to_residuals(step.template, step.data, &step.state, noise);
        }
        let all = step.template.next.iter().filter(|_| !self.is_half_done()).map(move |next| {
            let lookup = |symbol| step.value(symbol);
            (next.name.as_str(), without_residue(next.term.evaluate(&lookup), next.term.size_at(&lookup)) + 0.0)
        });
        self.shown(all.filter(|own| !own.1.is_nan()))
    }

    /// Each cost of its steps as users see it, split into its summands, with the step's template and their values.
    #[cfg(feature = "report")]
    pub(crate) fn cost_terms(&self) -> impl Iterator<Item = (usize, Vec<f64>)> {
        self.steps().filter(|step| !step.template.costs.is_empty()).map(|step| {
            let terms = step.template.costs.iter().filter_map(Item::as_users_see_it).flat_map(Term::summands);
            (step.data.template, terms.map(|term| term.evaluate(&|symbol| step.value(symbol))).collect())
        })
    }

    /// What one more unit of room would gain at each bound or limit that binds, by its name.
    #[cfg_attr(not(feature = "report"), expect(dead_code))]
    pub(crate) fn limit_values(&self) -> impl Iterator<Item = (String, f64)> {
        let named = |step: &Step, limit: Limit| match limit {
            Limit::Control(control, is_upper) => {
                attribute(&step.template.controls[control].name, if is_upper { "max" } else { "min" })
            }
            Limit::State(step, constraint) => self.problem.template(step).constraints[constraint].0.name.clone(),
        };
        self.steps().flat_map(move |step| step.choice.limit_values.iter().map(move |own| (named(step, own.0), own.1)))
    }

    /// Whether this is the end of the horizon, which only has the final states and the terminal cost.
    pub fn is_end(&self) -> bool {
        self.first.data.terminal
            || !std::ptr::eq(self.first.template, &self.problem.templates[self.first.data.template])
    }

    /// The date on which it begins, in ISO 8601, if the model has a calendar.
    pub fn date(&self) -> Option<String> {
        self.problem.annotations.calendar.map(|calendar| calendar.label(self.number as i64))
    }

    /// The regime or node. Empty where the stage has only one.
    pub fn regime(&self) -> &'a str {
        self.last().data.regime()
    }

    fn shown(&self, values: impl Iterator<Item = (&'a str, f64)>) -> impl Iterator<Item = (&'a str, f64)> {
        values.filter(|own| !self.problem.annotations.hides(own.0))
    }

    /// The states when the stage began.
    pub fn states(&self) -> impl Iterator<Item = (&'a str, f64)> {
        self.shown(self.names.iter().copied().zip(self.first.state.iter().copied()))
    }

    /// The stage's noise.
    pub fn noise(&self) -> impl Iterator<Item = (&'a str, f64)> {
        let Step { template, data, state, noise, .. } = self.last();
        let values =
            if noise.is_empty() { Vec::new() } else { series::to_series(template, data, state, noise.clone()) };
        template.noises.iter().map(String::as_str).zip(values)
    }

    /// The controls chosen.
    pub fn controls(&self) -> impl Iterator<Item = (&'a str, f64)> {
        self.shown(self.steps().flat_map(|step| {
            step.template.controls.iter().map(|control| control.name.as_str()).zip(step.choice.controls.iter().copied())
        }))
    }

    /// The value of each named expression. The end of the horizon has only those that use no control and no noise.
    pub fn expressions(&self) -> impl Iterator<Item = (&'a str, f64)> {
        let (annotations, mut inputs) = (&self.problem.annotations, Vec::new());
        if !annotations.expressions.is_empty() {
            let parameters = self.problem.templates[self.first.data.template].parameters.iter().map(String::as_str);
            let parameters = parameters.zip(self.last().data.parameters.iter().copied());
            let known: HashMap<&str, f64> =
                parameters.chain(self.states()).chain(self.controls()).chain(self.noise()).collect();
            // What does not exist at this stage reads as 0, unless some of the stage has not happened.
            let is_whole =
                self.noise().count() == self.last().template.noises.len() && !self.is_end() && !self.is_half_done();
            inputs.extend(
                annotations.inputs.iter().map(|name| known.get(name.as_str()).copied().or(is_whole.then_some(0.0))),
            );
        }
        annotations.expressions.iter().filter_map(move |(name, term)| {
            let input = |symbol| if let Symbol::Parameter(k) = symbol { inputs[k] } else { None };
            let is_open = term.any(&mut |part| matches!(part, Term::Symbol(symbol) if input(*symbol).is_none()));
            (!is_open).then(|| (name.as_str(), term.evaluate(&|symbol| input(symbol).unwrap_or(0.0)) + 0.0))
        })
    }

    /// The marginal value of each state, as in [`Decision`](crate::Decision). A state on a lattice has none.
    pub fn marginal_values(&self) -> impl Iterator<Item = (&'a str, f64)> {
        let all = self.names.iter().copied().zip(self.first.choice.marginal_values.iter().copied()).enumerate();
        self.shown(
            all.filter(|(state, _)| self.first.template.levels.iter().all(|level| level.0 != *state)).map(|own| own.1),
        )
    }

    /// The price of each constraint, as in [`Decision`](crate::Decision).
    pub fn prices(&self) -> impl Iterator<Item = (&'a str, f64)> {
        let of = |step: &Step<'a>| {
            step.template
                .constraints
                .iter()
                .map(|constraint| constraint.0.name.as_str())
                .zip(step.choice.prices.clone())
        };
        let mut prices = self.shown(self.steps().flat_map(of)).peekable();
        // The sides of a range are one constraint to the user.
        std::iter::from_fn(move || {
            let (name, mut price) = prices.next()?;
            while let Some(side) = prices.next_if(|other| other.0 == name) {
                price += side.1;
            }
            Some((name, price))
        })
    }

    /// The policy that decided, as in [`Decision`](crate::Decision). `None` at the end of the horizon.
    pub fn using(&self) -> Option<Using> {
        let deciders = || self.steps().filter(|step| !step.template.controls.is_empty()).map(|step| step.choice.using);
        deciders().find(|&using| using == Using::Cuts).or(deciders().next())
    }

    /// The stage's cost or reward, not discounted.
    pub fn cost(&self) -> f64 {
        self.steps().map(|step| step.cost).sum()
    }

    /// Every value, with its kind and its name.
    pub(crate) fn values(&self) -> impl Iterator<Item = (Kind, &'a str, f64)> {
        let kind = |kind: Kind| move |(name, value): (&'a str, f64)| (kind, name, value + 0.0);
        let given = self.states().map(kind(Kind::State)).chain(self.noise().map(kind(Kind::Noise)));
        let decided = self.controls().map(kind(Kind::Control)).chain(self.expressions().map(kind(Kind::Expression)));
        let duals = self.marginal_values().map(kind(Kind::MarginalValue)).chain(self.prices().map(kind(Kind::Price)));
        given.chain(decided).chain(duals).chain([kind(Kind::Cost)(("stage", self.cost()))])
    }
}
