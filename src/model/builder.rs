//! The model builder's public face. `assemble` turns what it collects into a problem.

use super::history::History;
use super::outcomes::{Outcomes, noise_index};
use super::spec::{ALWAYS, Draws, ModelSpec, Regimes, StagedControl, StateSpec, Values};
use super::{Model, assemble, exogenous};
use crate::error::{Result, require};
use crate::problem::calendar::{Calendar, DAY, Period};
use crate::problem::expr::{Constraint, Control, Data, Expr, Operation, Relation, State, Symbol, Term};
use crate::problem::names::attribute;
use crate::problem::{ControlSpec, Item};
use std::ops::RangeInclusive;

/// Builds a [`Model`] from handles and expressions. Mistakes are reported by [`Self::build`].
///
/// ```
/// use riskbound::{Expr, ModelBuilder, Outcomes};
///
/// let mut model = ModelBuilder::new(4);
/// let price = model.parameter("price", [1.0, 1.4, 0.8, 1.2]);
/// let demand = model.noise("demand");
/// model.outcomes(Outcomes::new([[2.0], [6.0], [9.0], [15.0]]).probabilities([0.2, 0.4, 0.3, 0.1]));
/// let stock = model.state("stock").initial(3.0).add();
/// let order = model.control("order").min(0.0).max(10.0).cost(price).add();
/// let left = stock + order - demand;
/// model.next(stock, &left);
/// model.stage_cost(Expr::max(0.5 * &left, -4.0 * &left));
/// model.constraint("shelf", (stock + order).at_most(25.0));
/// assert_eq!(model.build()?.stages(), 4);
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct ModelBuilder {
    pub(crate) spec: ModelSpec,
}

impl ModelBuilder {
    /// Starts a model with this many stages, which minimises a cost.
    pub fn new(stages: usize) -> Self {
        Self { spec: ModelSpec { stages, ..ModelSpec::default() } }
    }

    /// Gives the model a title.
    pub fn title(&mut self, title: impl Into<String>) -> &mut Self {
        self.spec.title = title.into();
        self
    }

    /// Reads every cost as a reward, to be maximised.
    pub fn maximize(&mut self) -> &mut Self {
        self.spec.maximize = true;
        self
    }

    /// Discounts each stage by this factor, above 0 and at most 1.
    pub fn discount(&mut self, factor: f64) -> &mut Self {
        (self.spec.discount, self.spec.rate) = (Some(factor), None);
        self
    }

    /// Discounts each cost from the start of its stage, at a rate for a period such as `year`. A year is 365 days. This needs a
    /// calendar.
    pub fn discount_rate(&mut self, rate: f64, per: &str) -> &mut Self {
        let seconds = Period::parse(per).and_then(|period| {
            require!((0.0..f64::INFINITY).contains(&rate), "the rate must be at least 0, not {rate}");
            Ok(if let Period::Months(months) = period {
                (months * 365 * DAY) as f64 / 12.0
            } else {
                period.seconds() as f64
            })
        });
        match seconds {
            Ok(seconds) => self.spec.rate = Some((rate, seconds)),
            Err(error) => _ = self.spec.fault.get_or_insert(error.at(self.spec.line.with("`discount`"))),
        }
        self
    }

    /// Shows each stage's noise before its control is chosen. Constraints and bounds may then use it.
    pub fn observe_noise_first(&mut self) -> &mut Self {
        self.spec.observed = true;
        self
    }

    /// Goes from the last stage back to this one, for ever. The discount must be below 1.
    pub fn cycle_to(&mut self, stage: usize) -> &mut Self {
        self.spec.cycle_to = Some(stage);
        self
    }

    /// Gives the stages dates. `start` is an ISO 8601 date, such as `2025-03-28` or `2025-03-28T06:00`. `step` is `hour`,
    /// `day`, `week`, `month`, `quarter` or `year`, or a multiple such as `30 minutes`.
    ///
    /// The start may name a time zone, as in `2026-03-28[Europe/Berlin]`. Stages that grow longer are written as in
    /// `4 x week, month`.
    pub fn calendar(&mut self, start: &str, step: &str) -> &mut Self {
        match Calendar::parse(start, step) {
            Ok(calendar) => self.spec.annotations.calendar = Some(calendar),
            Err(error) => _ = self.spec.fault.get_or_insert(error.at("the calendar")),
        }
        self
    }

    /// The unit that reports show for a state, control, noise or expression. A name without its index covers all elements.
    pub fn unit(&mut self, name: impl Into<String>, unit: impl Into<String>) -> &mut Self {
        self.spec.annotations.units.push((name.into(), unit.into()));
        self
    }

    /// The unit that reports show for costs, such as `EUR`.
    pub fn cost_unit(&mut self, unit: impl Into<String>) -> &mut Self {
        self.spec.annotations.cost_unit = unit.into();
        self
    }

    /// Lets parameters and outcomes depend on a Markov regime.
    pub fn regimes(&mut self, regimes: Regimes) -> &mut Self {
        self.spec.regimes = Some(regimes);
        self
    }

    fn add_parameter(&mut self, name: impl Into<String>, values: Values) -> Data {
        self.spec.parameters.push((name.into(), values, self.spec.line));
        Data(Symbol::Parameter(self.spec.parameters.len() - 1))
    }

    /// A parameter with one value, or one for each stage.
    pub fn parameter(&mut self, name: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Data {
        self.add_parameter(name, Values::ByStage(values.into_iter().collect()))
    }

    /// A parameter whose values repeat over the stages.
    pub fn periodic_parameter(&mut self, name: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Data {
        self.add_parameter(name, Values::Periodic(values.into_iter().collect()))
    }

    /// A parameter with one value for each regime.
    pub fn regime_parameter(&mut self, name: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Data {
        self.regime_parameter_by_stage(name, values.into_iter().map(|value| [value]))
    }

    /// A parameter with a list for each regime, which holds one value or one for each stage.
    pub fn regime_parameter_by_stage<Row: AsRef<[f64]>>(
        &mut self,
        name: impl Into<String>,
        values: impl IntoIterator<Item = Row>,
    ) -> Data {
        self.add_parameter(name, Values::ByRegime(super::outcomes::matrix(values)))
    }

    /// A parameter that is computed from earlier ones, at each stage and in each regime.
    pub fn derived_parameter(&mut self, name: impl Into<String>, value: impl Into<Expr>) -> Data {
        self.add_parameter(name, Values::Derived(value.into().0))
    }

    /// Names an expression, so that decisions and simulations report it. Returns the expression.
    pub fn expression(&mut self, name: impl Into<String>, value: impl Into<Expr>) -> Expr {
        let value = value.into();
        self.spec.expressions.push((name.into(), value.0.clone()));
        value
    }

    /// Gives some noises their outcomes from a history, which has a column for each in this order.
    pub fn history(&mut self, noises: impl IntoIterator<Item = Data>, history: History) -> &mut Self {
        self.spec
            .histories
            .push((noises.into_iter().map(noise_index).collect(), History { line: self.spec.line, ..history }));
        self
    }

    /// A random quantity, whose values come from [`Self::outcomes`].
    pub fn noise(&mut self, name: impl Into<String>) -> Data {
        self.spec.noises.push(name.into());
        Data(Symbol::Noise(self.spec.noises.len() - 1))
    }

    /// Gives the noises their outcomes. Where several sets apply, the one given for a stage wins over one for a
    /// season, and that over one for all stages.
    pub fn outcomes(&mut self, outcomes: Outcomes) -> &mut Self {
        let mut outcomes = outcomes;
        outcomes.line = self.spec.line;
        self.spec.outcomes.push(outcomes);
        self
    }

    /// Draws this many outcomes at each stage that has more. They stand for a product of independent lists that is too large
    /// to use whole, or for many draws of your own simulator.
    pub fn samples(&mut self, count: usize, seed: u64) -> &mut Self {
        self.spec.draws = Some(Draws { count, seed, as_last_resort: false });
        self
    }

    /// Starts to describe a state variable.
    pub fn state(&mut self, name: impl Into<String>) -> StateBuilder<'_> {
        let spec = StateSpec::new(name.into(), self.spec.line);
        StateBuilder { model: self, spec }
    }

    /// The probabilities of the values given to [`StateBuilder::initial_values`]. They are equal by default.
    pub fn initial_probabilities(&mut self, probabilities: impl IntoIterator<Item = f64>) -> &mut Self {
        self.spec.initial_probabilities = Some(probabilities.into_iter().collect());
        self
    }

    /// Starts to describe a control.
    pub fn control(&mut self, name: impl Into<String>) -> ControlBuilder<'_> {
        let spec = ControlSpec { name: name.into(), line: self.spec.line, ..ControlSpec::default() };
        ControlBuilder { model: self, spec, cost: None, stages: ALWAYS, observed: None }
    }

    /// A state's value at the next stage, which must be affine in states and controls for each outcome: (2.5).
    /// A maximum is accepted too where a larger state never helps, and a minimum where a smaller one never does.
    pub fn next(&mut self, state: State, value: impl Into<Expr>) -> &mut Self {
        if let Some(spec) = self.spec.states.get_mut(state.0) {
            spec.next = Some(value.into().0);
        }
        self
    }

    /// Adds a convex constraint on states and controls: (7.3).
    pub fn constraint(&mut self, name: impl Into<String>, constraint: Constraint) -> &mut Self {
        self.spec.constraints.push((name.into(), constraint, self.spec.line));
        self
    }

    /// Adds a constraint that may be broken at a price for each unit. The price counts against the objective, whether that
    /// is a cost or a reward. Returns the control that measures the violation, which is called `NAME.violation`.
    pub fn soft_constraint(
        &mut self,
        name: impl Into<String>,
        constraint: Constraint,
        penalty: impl Into<Expr>,
    ) -> Control {
        self.soften(&name.into(), vec![constraint], penalty.into().0)
    }

    /// Adds the sides of a range, which share one violation.
    pub(crate) fn soften(&mut self, name: &str, sides: Vec<Constraint>, penalty: Term) -> Control {
        let stages = sides.first().map_or(ALWAYS, |side| side.stages.clone());
        let mut control = self.control(attribute(name, "violation")).min(0.0).during(stages.clone());
        let spec = &control.model.spec;
        let mut is_late = |part: &Term| match *part {
            Term::Symbol(Symbol::Control(index)) => {
                spec.controls.get(index).is_some_and(|own| own.observed == Some(true))
            }
            _ => matches!(part, Term::Symbol(Symbol::Noise(_))),
        };
        control.observed = sides.iter().any(|side| side.body.any(&mut is_late)).then_some(true);
        let (violation, line) = (control.add(), self.spec.line);
        self.spec.controls[violation.0].is_implied = true;
        let term = penalty.join(Operation::Product, Expr::from(violation).0);
        self.spec.penalties.push((Item { line, ..Item::new(format!("the penalty of `{name}`"), term) }, stages));
        for Constraint { body, relation, stages } in sides {
            for (own, sign) in [(Relation::AtLeast, 1.0), (Relation::AtMost, -1.0)] {
                if relation == own || relation == Relation::Equal {
                    let body = body.clone().join(Operation::Sum, Expr::from(violation).0.times(sign));
                    self.constraint(name, Constraint { body, relation: own, stages: stages.clone() });
                }
            }
        }
        violation
    }

    /// Adds to the cost of each stage.
    pub fn stage_cost(&mut self, cost: impl Into<Expr>) -> &mut Self {
        self.spec.costs.push((Item { line: self.spec.line, ..Item::new("the stage cost", cost.into().0) }, ALWAYS));
        self
    }

    /// Adds to the cost of the final state. It sees the last stage's parameters.
    pub fn terminal_cost(&mut self, cost: impl Into<Expr>) -> &mut Self {
        self.spec.terminal_costs.push(Item { line: self.spec.line, ..Item::new("the terminal cost", cost.into().0) });
        self
    }

    /// Checks the description, and makes a model of it. Its risk measure is the mean until [`Model::with_risk`].
    pub fn build(&self) -> Result<Model> {
        self.clone().finish()
    }

    pub(crate) fn finish(self) -> Result<Model> {
        let (source, spec) = (self.spec.source.clone(), std::sync::Arc::new(self.spec.clone()));
        let build = |own: ModelSpec, on_lattice: &[usize]| {
            let (problem, processes) = assemble::assemble(own, on_lattice).map_err(|error| error.at(&source))?;
            Ok(Model { processes: processes.into(), spec: Some(spec.clone()), ..Model::new(problem)? })
        };
        match exogenous::in_products(&self.spec) {
            states if states.is_empty() => build(self.spec, &[]),
            // The products may be part of a convex quadratic form, which needs no lattice.
            states => build(self.spec.clone(), &[]).or_else(|_| build(self.spec, &states)),
        }
    }
}

/// A bound, unless it is too large to mean one.
fn bound(value: impl Into<Expr>, side: f64) -> Option<Term> {
    Some(value.into().0).filter(|term| !matches!(term, Term::Number(x) if side * x >= crate::limits::MAGNITUDE))
}

fn clamp_to_unit(min: &mut Option<Term>, max: &mut Option<Term>) {
    for (bound, operation, limit) in [(min, Operation::Max, 0.0), (max, Operation::Min, 1.0)] {
        *bound = Some(match bound.take() {
            None => Term::Number(limit),
            Some(own @ Term::Number(_)) => Term::Number(own.join(operation, Term::Number(limit)).evaluate(&|_| 0.0)),
            Some(own) => own.join(operation, Term::Number(limit)),
        });
    }
}

/// Describes a state variable. [`Self::add`] finishes it.
#[must_use = "call `add` to put the state in the model"]
pub struct StateBuilder<'a> {
    model: &'a mut ModelBuilder,
    spec: StateSpec,
}

impl StateBuilder<'_> {
    /// The value at the first stage.
    pub fn initial(self, value: f64) -> Self {
        self.initial_values([value])
    }

    /// A random initial value. The values of different states go together by position.
    pub fn initial_values(mut self, values: impl IntoIterator<Item = f64>) -> Self {
        self.spec.initial = values.into_iter().collect();
        self
    }

    /// A lower bound that must hold in every outcome, at every stage and at the end.
    pub fn min(mut self, value: impl Into<Expr>) -> Self {
        self.spec.min = bound(value, -1.0);
        self
    }

    /// An upper bound that must hold in every outcome, at every stage and at the end.
    pub fn max(mut self, value: impl Into<Expr>) -> Self {
        self.spec.max = bound(value, 1.0);
        self
    }

    /// Makes the state take whole values only.
    pub fn integer(mut self) -> Self {
        self.spec.integer = true;
        self
    }

    /// Makes the state 0 or 1. Bounds that were given before still hold.
    pub fn binary(mut self) -> Self {
        clamp_to_unit(&mut self.spec.min, &mut self.spec.max);
        self.integer()
    }

    /// A state that no decision moves may multiply a decision. It then lies on a lattice, with at most this many points for
    /// each stage. By default the lattice is exact where that is small, and otherwise has up to 50.
    pub fn levels(mut self, count: usize) -> Self {
        self.spec.levels = Some(count);
        self
    }

    /// Makes the state exist at these stages only. It reads as 0 elsewhere. The end counts as one more stage.
    pub fn during(mut self, stages: RangeInclusive<usize>) -> Self {
        self.spec.stages = stages;
        self
    }

    /// Puts the state in the model.
    pub fn add(self) -> State {
        self.model.spec.states.push(self.spec);
        State(self.model.spec.states.len() - 1)
    }
}

/// Describes a control, which is free unless it is given bounds. [`Self::add`] finishes it.
#[must_use = "call `add` to put the control in the model"]
pub struct ControlBuilder<'a> {
    model: &'a mut ModelBuilder,
    spec: ControlSpec,
    cost: Option<Term>,
    stages: RangeInclusive<usize>,
    observed: Option<bool>,
}

impl ControlBuilder<'_> {
    /// A lower bound, which may depend on parameters and states.
    pub fn min(mut self, value: impl Into<Expr>) -> Self {
        self.spec.min = bound(value, -1.0);
        self
    }

    /// An upper bound, which may depend on parameters and states.
    pub fn max(mut self, value: impl Into<Expr>) -> Self {
        self.spec.max = bound(value, 1.0);
        self
    }

    /// The cost of a unit, which may depend on parameters and noise.
    pub fn cost(mut self, value: impl Into<Expr>) -> Self {
        self.cost = Some(value.into().0);
        self
    }

    /// Makes the control take whole values only.
    pub fn integer(mut self) -> Self {
        self.spec.integer = true;
        self
    }

    /// Makes the control 0 or 1. Bounds that were given before still hold.
    pub fn binary(mut self) -> Self {
        clamp_to_unit(&mut self.spec.min, &mut self.spec.max);
        self.integer()
    }

    /// Whether this control is chosen after the stage's noise is seen, whatever holds for the others.
    pub fn observe_noise_first(mut self, observed: bool) -> Self {
        self.observed = Some(observed);
        self
    }

    /// Makes the control exist at these stages only. It reads as 0 elsewhere.
    pub fn during(mut self, stages: RangeInclusive<usize>) -> Self {
        self.stages = stages;
        self
    }

    /// Puts the control in the model.
    pub fn add(self) -> Control {
        let control = Control(self.model.spec.controls.len());
        if let Some(cost) = self.cost {
            let term = cost.join(Operation::Product, Expr::from(control).0);
            self.model.spec.costs.push((
                Item { line: self.spec.line, ..Item::new(format!("the cost of `{}`", self.spec.name), term) },
                self.stages.clone(),
            ));
        }
        let Self { spec, stages, observed, .. } = self;
        self.model.spec.controls.push(StagedControl { spec, stages, observed, is_implied: false });
        control
    }
}
