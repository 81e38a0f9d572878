//! Runs the policy along paths.

use super::choice::{Choice, Incoming, chosen_policy};
use crate::error::{Error, Result, require};
use crate::graph::formula::without_residue;
use crate::limits;
use crate::problem::expr::Symbol;
use crate::problem::{Edges, SubproblemSpec, Visit};
use crate::random::{Purpose, Stream};
use crate::settings::Using;
use crate::subproblem::{InnerPolicy, OuterPolicy, SubproblemSolver};
use crate::tolerance;
use rayon::prelude::*;

/// A path through a cycle ends when what remains weighs less than this.
const NEGLIGIBLE_DISCOUNT: f64 = 1e-6;
/// Paths are simulated, and then handed over, about this many stages at a time.
const STAGES_IN_MEMORY: usize = 8192;

/// A given path of the noise. Read some with [`Model::read_scenarios`](crate::Model::read_scenarios).
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) name: String,
    pub(crate) visits: Vec<Visit>,
}

#[derive(Clone, Debug)]
enum Source {
    Outcomes(usize),
    Laws(usize),
    Given(Vec<Scenario>),
}

/// The paths to simulate. For one seed, every policy of a model meets the same paths.
#[derive(Clone, Debug)]
#[must_use]
pub struct Paths {
    source: Source,
    seed: u64,
    threads: Option<usize>,
    using: Using,
}

impl Paths {
    /// Paths drawn from the outcomes that the policy was trained on.
    pub fn in_sample(count: usize) -> Self {
        Self { source: Source::Outcomes(count), seed: 0, threads: None, using: Using::Cuts }
    }

    /// Paths drawn afresh from the model's named or fitted laws.
    pub fn out_of_sample(count: usize) -> Self {
        Self { source: Source::Laws(count), seed: 0, threads: None, using: Using::Cuts }
    }

    /// The user's own scenarios, whose outcomes need not have been seen in training.
    pub fn historical(scenarios: Vec<Scenario>) -> Self {
        Self { source: Source::Given(scenarios), seed: 0, threads: None, using: Using::Cuts }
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

    /// Which policy decides. The default is [`Using::Cuts`].
    pub fn using(self, using: Using) -> Self {
        Self { using, ..self }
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

/// One stage of a simulated path. The end of the horizon is a last stage with states and a cost, but no controls.
#[derive(Clone, Debug)]
pub struct SimulatedStage<'a> {
    pub(crate) template: &'a SubproblemSpec,
    regime: &'a str,
    /// The names and values of the states.
    states: (Vec<&'a str>, Vec<f64>),
    noise: Vec<f64>,
    choice: Choice,
    cost: f64,
}

impl<'a> SimulatedStage<'a> {
    /// The regime or node. Empty where the stage has only one.
    pub fn regime(&self) -> &'a str {
        self.regime
    }

    /// The states when the stage began.
    pub fn states(&self) -> impl Iterator<Item = (&'a str, f64)> {
        self.states.0.iter().copied().zip(self.states.1.iter().copied())
    }

    /// The stage's noise.
    pub fn noise(&self) -> impl Iterator<Item = (&'a str, f64)> {
        self.template.noises.iter().map(String::as_str).zip(self.noise.iter().copied())
    }

    /// The controls chosen.
    pub fn controls(&self) -> impl Iterator<Item = (&'a str, f64)> {
        self.template.controls.iter().map(|control| control.name.as_str()).zip(self.choice.controls.iter().copied())
    }

    /// The marginal value of each state, as in [`Decision`](crate::Decision).
    pub fn marginal_values(&self) -> impl Iterator<Item = (&'a str, f64)> {
        self.states.0.iter().copied().zip(self.choice.marginal_values.iter().copied())
    }

    /// The price of each constraint, as in [`Decision`](crate::Decision).
    pub fn prices(&self) -> impl Iterator<Item = (&'a str, f64)> {
        let names = self.template.constraints.iter().map(|constraint| constraint.0.name.as_str());
        let mut prices = names.zip(self.choice.prices.iter().copied()).peekable();
        std::iter::from_fn(move || {
            let (name, price) = prices.next()?;
            Some((name, price + prices.next_if(|other| other.0 == name).map_or(0.0, |other| other.1)))
        })
    }

    /// The policy that decided, as in [`Decision`](crate::Decision). `None` at the end of the horizon.
    pub fn using(&self) -> Option<Using> {
        (!self.template.controls.is_empty()).then_some(self.choice.using)
    }

    /// The stage's cost or reward, not discounted.
    pub fn cost(&self) -> f64 {
        self.cost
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
}

impl OuterPolicy {
    /// Simulates paths, and hands each to `visit` in order.
    pub fn simulate<'a, E: From<Error>>(
        &'a self,
        inner: Option<&InnerPolicy>,
        paths: &Paths,
        mut visit: impl FnMut(SimulatedPath<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (count, pool) = (self.path_count(paths)?, crate::parallel::pool(paths.threads)?);
        let inner = chosen_policy(paths.using, inner)?;
        let (mut first, mut group) = (0, pool.current_num_threads());
        while first < count {
            let run = |index| self.with_solver(|solver| self.run_path(inner, paths, index, solver));
            let done: Vec<Result<SimulatedPath>> =
                pool.install(|| (first..count.min(first + group)).into_par_iter().map(run).collect());
            first += group;
            for path in done {
                let path = path?;
                group = (STAGES_IN_MEMORY / (path.stages.len() + 16)).max(pool.current_num_threads());
                visit(path)?;
            }
        }
        Ok(())
    }

    fn path_count(&self, paths: &Paths) -> Result<usize> {
        let problem = &self.model.problem;
        let count = match &paths.source {
            Source::Outcomes(count) => *count,
            Source::Laws(count) => {
                require!(
                    problem.noises.iter().any(|noise| noise.law.is_some()),
                    "the model has no named or fitted law to draw fresh samples from"
                );
                *count
            }
            Source::Given(scenarios) => {
                require!(
                    scenarios.iter().flat_map(|s| &s.visits).all(|visit| problem.fits(visit)),
                    "a scenario belongs to another model"
                );
                scenarios.len()
            }
        };
        require!((1..=limits::SAMPLES).contains(&count), "the number of paths must be from 1 to {}", limits::SAMPLES);
        Ok(count)
    }

    fn run_path(
        &self,
        inner: Option<&InnerPolicy>,
        paths: &Paths,
        index: usize,
        solver: &mut SubproblemSolver,
    ) -> Result<SimulatedPath<'_>> {
        let problem = &*self.model.problem;
        let mut stream = Stream::new(paths.seed, Purpose::Simulation, index as u64);
        let given = if let Source::Given(scenarios) = &paths.source { Some(&scenarios[index]) } else { None };
        let name = given.map_or_else(|| (index + 1).to_string(), |scenario| scenario.name.clone());
        let mut path = SimulatedPath { name, stages: Vec::new(), total: 0.0 };
        let initial = problem.initial.outcome(stream.pick(problem.initial.probabilities.iter().copied()));
        let mut carried: (Vec<&str>, Vec<f64>) =
            (problem.initial_names.iter().map(String::as_str).collect(), initial.to_vec());
        // For each carried state, the sum of the sizes of the terms that it was computed from.
        let mut sizes: Vec<f64> = initial.iter().map(|x| x.abs()).collect();
        let (mut edges, mut discount): (&Edges, f64) = (&problem.start, 1.0);
        while !edges.targets.is_empty() {
            discount *= edges.discount;
            let drawn = edges.targets[stream.pick(edges.targets.iter().map(|target| target.1))].0;
            let distribution = problem.noise(drawn);
            let (step, outcome, noise) =
                match (given.map(|s| s.visits.get(path.stages.len())), &paths.source, &distribution.law) {
                    (Some(Some(visit)), ..) => (visit.step, None, visit.noise.clone()),
                    (Some(None), ..) if !problem.steps[drawn].terminal => break,
                    (None, ..)
                        if self.graph().cyclic
                            && (discount < NEGLIGIBLE_DISCOUNT || path.stages.len() >= limits::CYCLE_DEPTH) =>
                    {
                        break;
                    }
                    (None, Source::Laws(_), Some(law)) => (drawn, None, law.draw(&mut stream)),
                    _ => {
                        let outcome = stream.pick(distribution.probabilities.iter().copied());
                        (drawn, Some(outcome), distribution.outcome(outcome).to_vec())
                    }
                };
            let (template, data) = (problem.template(step), &problem.steps[step]);
            let value_of = |(place, name): (usize, &String)| {
                let place = if carried.0.get(place) == Some(&name.as_str()) {
                    Some(place)
                } else {
                    carried.0.iter().position(|other| other == name)
                };
                place
                    .map(|place| (carried.1[place], tolerance::STATE * sizes[place]))
                    .ok_or_else(|| Error::input(format!("state `{name}` has no value at {}", data.label())))
            };
            let (state, play): (Vec<f64>, Vec<f64>) =
                template.states.iter().enumerate().map(value_of).collect::<Result<_>>()?;
            let choice = self
                .choose(inner, Incoming { step, state: &state, play: &play, noise: &noise, outcome }, solver)
                .map_err(|error| error.at(format!("path {}", path.name)))?;
            let lookup = |symbol| match symbol {
                Symbol::State(k) => state[k],
                Symbol::Control(k) => choice.controls[k],
                Symbol::Parameter(k) => data.parameters[k],
                Symbol::Noise(k) => noise[k],
            };
            let cost = template.costs.iter().fold(0.0, |sum, cost| sum + cost.term.evaluate(&lookup));
            sizes = template.next.iter().map(|next| next.term.size_at(&lookup)).collect();
            let next = template.next.iter().zip(&sizes);
            carried = next
                .map(|(next, &size)| (next.name.as_str(), without_residue(next.term.evaluate(&lookup), size)))
                .unzip();
            require!(
                carried.1.iter().chain([&cost]).all(|x| x.abs() < limits::MAGNITUDE),
                "path {}: a value is out of range at {}",
                path.name,
                data.label()
            );
            path.total += discount * cost;
            let states = (template.states.iter().map(String::as_str).collect(), state);
            path.stages.push(SimulatedStage { template, regime: &data.name, states, noise, choice, cost });
            edges = &data.edges;
        }
        if let Some(last) = path.stages.last().filter(|last| edges.targets.is_empty() && !last.template.next.is_empty())
        {
            static NOTHING: std::sync::LazyLock<SubproblemSpec> = std::sync::LazyLock::new(SubproblemSpec::default);
            let end = SimulatedStage {
                template: &NOTHING,
                regime: last.regime,
                states: carried,
                noise: Vec::new(),
                choice: Choice::default(),
                cost: 0.0,
            };
            path.stages.push(end);
        }
        Ok(path)
    }
}
