//! Runs the policy along paths.

use super::choice::{Incoming, Previous, Simulator};
use super::scenario::Scenario;
use super::series;
use super::stage::{SimulatedStage, Step};
use crate::control::RunControl;
use crate::error::{Error, Result, require};
use crate::limits;
use crate::problem::{Edges, Problem, Visit};
use crate::random::{Purpose, Stream};
use crate::settings::Using;
use crate::subproblem::SubproblemSolver;
use crate::tolerance;
use crate::tolerance::without_residue;
use rayon::prelude::*;

/// A path through a cycle ends when what remains weighs less than this.
const NEGLIGIBLE_DISCOUNT: f64 = 1e-6;
/// Paths are simulated, and then handed over, about this many stages at a time.
const STAGES_IN_MEMORY: usize = 8192;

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
    pub(crate) using: Option<Using>,
}

impl Paths {
    /// Paths drawn from the outcomes that the policy was trained on.
    pub fn in_sample(count: usize) -> Self {
        Self { source: Source::Outcomes(count), seed: 0, threads: None, using: None }
    }

    /// Paths drawn afresh from the model's named or fitted laws.
    pub fn out_of_sample(count: usize) -> Self {
        Self { source: Source::Laws(count), seed: 0, threads: None, using: None }
    }

    /// The user's own scenarios, whose outcomes need not have been seen in training.
    pub fn historical(scenarios: Vec<Scenario>) -> Self {
        Self { source: Source::Given(scenarios), seed: 0, threads: None, using: None }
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
    /// The policy that was asked to decide.
    #[cfg(feature = "report")]
    pub(crate) using: Using,
}

impl<'a> Simulator<'a> {
    /// Simulates paths, and hands each to `visit` in order. It ends early, with no error, when it is told to stop.
    pub fn simulate<E: From<Error>>(
        &self,
        paths: &Paths,
        control: RunControl,
        mut visit: impl FnMut(SimulatedPath<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (count, pool) = (self.path_count(paths)?, crate::parallel::pool(paths.threads)?);
        let (mut first, mut group) = (0, pool.current_num_threads());
        while first < count {
            let run = |index| self.policy.with_solver(control, |solver| self.run_path(paths, index, solver));
            let done: Vec<Result<SimulatedPath>> =
                pool.install(|| (first..count.min(first + group)).into_par_iter().map(run).collect());
            first += group;
            for path in done {
                let path = match path {
                    Err(_) if !control.goes_on() => return Ok(()),
                    path => path?,
                };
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

    fn run_path(&self, paths: &Paths, index: usize, solver: &mut SubproblemSolver) -> Result<SimulatedPath<'a>> {
        let problem = &*self.model.problem;
        let mut stream = Stream::new(paths.seed, Purpose::Simulation, index as u64);
        let given = if let Source::Given(scenarios) = &paths.source { Some(&scenarios[index]) } else { None };
        let name = given.map_or_else(|| (index + 1).to_string(), |scenario| scenario.name.clone());
        let mut path = SimulatedPath {
            name,
            stages: Vec::new(),
            total: 0.0,
            #[cfg(feature = "report")]
            using: self.rule.name(),
            weight: given.map_or(1.0, |scenario| scenario.weight),
        };
        let (mut carried, mut previous) = (Carried::at_start(problem, given, &mut stream), Some(Previous::START));
        let (mut edges, mut discount, mut visits): (&Edges, f64, _) =
            (&problem.start, 1.0, given.map(|scenario| scenario.visits.iter()));
        while !edges.targets.is_empty() {
            require!(!solver.lp.signal().is_raised(), "the simulation was stopped");
            discount *= if given.is_some_and(|scenario| scenario.ends_at_random) { 1.0 } else { edges.discount };
            let drawn = edges.targets[stream.pick(edges.targets.iter().map(|target| target.1))].0;
            let is_spent = self.graph().cyclic
                && !problem.steps[drawn].recourse
                && (discount < NEGLIGIBLE_DISCOUNT || path.stages.len() >= limits::CYCLE_DEPTH);
            let visit = match visits.as_mut().map(Iterator::next) {
                Some(None) if !problem.steps[drawn].terminal => break,
                None if is_spent => break,
                visit => visit.flatten(),
            };
            let step = visit.map_or(drawn, |visit| visit.step);
            let (mut state, mut play) = carried.for_step(problem, step)?;
            self.allow_for_rounding(step, &mut state, &mut play);
            let (noise, outcome) =
                draw(problem, step, visit, matches!(paths.source, Source::Laws(_)), &state, &mut stream);
            let nearest = problem.nearest_sibling(step, &state, &noise);
            let (step, outcome) = (nearest, outcome.filter(|_| nearest == step));
            let (template, data) = (problem.template(step), &problem.steps[step]);
            let choice = self
                .choose(Incoming { step, state: &state, play: &play, noise: &noise, outcome }, &mut previous, solver)
                .map_err(|error| error.at(format!("path {}", path.name)))?;
            let done = Step::new(template, data, state, noise, choice);
            carried = carried.after(&done);
            require!(
                carried.values.iter().chain([&done.cost]).all(|x| x.abs() < limits::MAGNITUDE),
                "path {}: a value is out of range at {}",
                path.name,
                data.label()
            );
            path.total += discount * done.cost;
            match path.stages.last_mut().filter(|_| data.recourse) {
                Some(stage) => stage.recourse = Some(Box::new(done)),
                None => path.stages.push(SimulatedStage::new(problem, path.stages.len() + 1, done)),
            }
            edges = &data.edges;
        }
        require!(
            visits.is_none_or(|visits| visits.len() == 0),
            "scenario {} goes on after stage {}, where the model ends",
            path.name,
            path.stages.len()
        );
        if let Some(last) = path.stages.last().filter(|_| edges.targets.is_empty() && !carried.names.is_empty()) {
            path.stages.push(last.end_after(carried.names, carried.values));
        }
        Ok(path)
    }
}

/// The noise of a step, and its place among the step's outcomes if it is one of them. A visit gives series, and what it
/// leaves open is drawn. `is_fresh` draws from the law, where there is one.
fn draw(
    problem: &Problem,
    step: usize,
    visit: Option<&Visit>,
    is_fresh: bool,
    state: &[f64],
    stream: &mut Stream,
) -> (Vec<f64>, Option<usize>) {
    let (distribution, template, data) = (problem.noise(step), problem.template(step), &problem.steps[step]);
    let law = distribution.law.as_ref().filter(|_| is_fresh);
    let is_given = visit.is_some_and(|visit| !visit.noise.iter().any(|value| value.is_nan()));
    let is_drawn = law.is_some_and(|law| law.noises().count() == template.noises.len());
    // A visit names no point of a lattice, so what it leaves open comes from the outcomes of all siblings.
    let distribution = if visit.is_some() { &*problem.whole_noise(step) } else { distribution };
    let outcome = if is_given || is_drawn { 0 } else { stream.pick(distribution.probabilities.iter().copied()) };
    let mut noise = distribution.outcome(outcome).to_vec();
    if let Some(visit) = visit {
        let given = series::to_residuals(template, data, state, visit.noise.clone());
        noise.iter_mut().zip(given).filter(|each| !each.1.is_nan()).for_each(|(own, given)| *own = given);
    } else if let Some(law) = law {
        law.draw(stream, &mut noise);
        series::keep_positive(template, data, state, &mut noise);
    }
    (noise, (visit.is_none() && law.is_none()).then_some(outcome))
}

/// The states between two steps.
struct Carried<'a> {
    names: Vec<&'a str>,
    values: Vec<f64>,
    /// For each, the largest sum of the sizes of the terms that it has been computed from.
    sizes: Vec<f64>,
}

impl<'a> Carried<'a> {
    fn at_start(problem: &'a Problem, scenario: Option<&Scenario>, stream: &mut Stream) -> Self {
        let names: Vec<&str> = problem.initial_names.iter().map(String::as_str).collect();
        let mut values = problem.initial.outcome(stream.pick(problem.initial.probabilities.iter().copied())).to_vec();
        for (name, value) in scenario.iter().flat_map(|scenario| &scenario.initial) {
            names.iter().position(|own| own == name).into_iter().for_each(|place| values[place] = *value);
        }
        Self { names, sizes: values.iter().map(|x| x.abs()).collect(), values }
    }

    fn after(&self, step: &Step<'a>) -> Self {
        let (next, lookup) = (&step.template.next, |symbol| step.value(symbol));
        let mut sizes: Vec<f64> = next.iter().map(|next| next.term.size_at(&lookup)).collect();
        let values =
            next.iter().zip(&sizes).map(|(next, &size)| without_residue(next.term.evaluate(&lookup), size)).collect();
        for (place, (size, next)) in sizes.iter_mut().zip(next).enumerate() {
            let before = self.place_of(&next.name, place).map_or(0.0, |place| self.sizes[place]);
            *size = size.max(before);
        }
        Self { names: next.iter().map(|next| next.name.as_str()).collect(), values, sizes }
    }

    /// Where a state stands, which is most likely at `guess`.
    fn place_of(&self, name: &str, guess: usize) -> Option<usize> {
        if self.names.get(guess) == Some(&name) {
            Some(guess)
        } else {
            self.names.iter().position(|other| *other == name)
        }
    }

    /// The states of a step, and how far rounding may have moved each.
    fn for_step(&self, problem: &Problem, step: usize) -> Result<(Vec<f64>, Vec<f64>)> {
        let value_of = |(place, name): (usize, &String)| {
            let place = self.place_of(name, place);
            let missing = || Error::input(format!("state `{name}` has no value at {}", problem.steps[step].label()));
            place.map(|place| (self.values[place], tolerance::STATE * self.sizes[place])).ok_or_else(missing)
        };
        problem.template(step).states.iter().enumerate().map(value_of).collect()
    }
}
