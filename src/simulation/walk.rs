//! Runs a rule along paths.

use super::carried::Carried;
use super::choice::{Choice, Incoming, Previous, Simulator};
use super::course::Course;
use super::decide::Situation;
use super::paths::{Paths, SimulatedPath, Source};
use super::scenario::{self, Scenario};
use super::series;
use super::stage::{SimulatedStage, Step};
use crate::control::{RunControl, StopSignal};
use crate::error::{Error, Result, refuse, require, suggestion};
use crate::limits;
use crate::problem::{Edges, Problem, Visit};
use crate::subproblem::SubproblemSolver;
use rayon::prelude::*;

/// A path through a cycle ends when what remains weighs less than this.
const NEGLIGIBLE_DISCOUNT: f64 = 1e-6;
/// Paths are simulated, and then handed over, about this many stages at a time.
const STAGES_IN_MEMORY: usize = 8192;

/// Where paths begin, if that is not where the model does.
pub(super) struct Beginning<'a> {
    stage: usize,
    edges: Edges,
    names: Vec<&'a str>,
    values: Vec<f64>,
}

/// The paths of a simulation, once they have been checked against the model.
pub(super) struct Itinerary<'a, 'p> {
    paths: &'p Paths,
    beginning: Option<Beginning<'a>>,
}

/// Makes the decision at a step. It is told what the step's cost counts for.
pub(super) type Decider<'d> = &'d mut dyn FnMut(Incoming, f64) -> Result<Choice>;

impl<'a> Simulator<'a> {
    /// Simulates paths, and hands each to `visit` in order. It ends early, with no error, when it is told to stop.
    pub fn simulate<E: From<Error>>(
        &self,
        paths: &Paths,
        control: RunControl,
        visit: impl FnMut(SimulatedPath<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        let itinerary = self.itinerary(paths)?;
        let run = |index, solver: &mut SubproblemSolver| {
            let (signal, mut previous) = (solver.lp.signal().clone(), paths.start.is_none().then_some(Previous::START));
            let path =
                self.walk(&itinerary, index, &signal, &mut |incoming, _| self.choose(incoming, &mut previous, solver))?;
            path.within_range()
        };
        self.each_path(paths, control, run, visit)
    }

    /// Shares the paths among threads, and visits them in order.
    pub(super) fn each_path<E: From<Error>>(
        &self,
        paths: &Paths,
        control: RunControl,
        run: impl Fn(usize, &mut SubproblemSolver) -> Result<SimulatedPath<'a>> + Sync,
        mut visit: impl FnMut(SimulatedPath<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (count, pool) = (paths.len(), crate::parallel::pool(paths.threads)?);
        let (mut first, mut group) = (0, pool.current_num_threads());
        while first < count {
            let run = |index| {
                let path = self.policy.with_solver(control, |solver| run(index, solver));
                control.advance(1.0 / count as f64);
                path
            };
            let done: Vec<Result<SimulatedPath>> =
                pool.install(|| (first..count.min(first + group)).into_par_iter().map(run).collect());
            first += group;
            for path in done {
                let path = match path {
                    Err(_) if !control.goes_on() => return Ok(()),
                    path => path?,
                };
                // Groups grow gradually, so that a stop loses few of the paths that were done.
                group = (STAGES_IN_MEMORY / (path.stages.len() + 16)).min(first).max(pool.current_num_threads());
                visit(path)?;
            }
        }
        Ok(())
    }

    pub(super) fn itinerary<'p>(&self, paths: &'p Paths) -> Result<Itinerary<'a, 'p>> {
        let (problem, stage) = (&self.model.problem, paths.start.as_ref().map_or(1, |start| start.stage));
        match &paths.source {
            Source::Laws(_) => require!(
                problem.noises.iter().any(|noise| noise.law.is_some()),
                "the model has no named or fitted law to draw fresh samples from"
            ),
            Source::Given(scenarios) => {
                require!(
                    scenarios.iter().flat_map(|s| &s.visits).all(|visit| problem.fits(visit)),
                    "a scenario belongs to another model"
                );
                let own = problem.steps[self.model.steps_at(stage)?[0]].stage;
                let mut firsts = scenarios.iter().filter_map(|scenario| scenario.visits.first());
                require!(
                    paths.start.is_none() || firsts.all(|visit| problem.steps[visit.step].stage == own),
                    "a scenario does not begin at stage {stage}"
                );
            }
            _ => {}
        }
        require!(
            (1..=limits::SAMPLES).contains(&paths.len()),
            "the number of paths must be from 1 to {}",
            limits::SAMPLES
        );
        let is_given = matches!(paths.source, Source::Given(_));
        Ok(Itinerary {
            paths,
            beginning: paths.start.as_ref().map(|start| self.beginning(start, is_given)).transpose()?,
        })
    }

    fn beginning(&self, situation: &Situation, is_given: bool) -> Result<Beginning<'a>> {
        let (problem, Situation { stage, regime, .. }) = (&*self.model.problem, situation);
        let steps = self.model.steps_at(*stage)?;
        let value = |name: &str| situation.values.iter().find(|own| own.0 == name).map(|own| own.1);
        let is_open = regime.is_none() && (is_given || *stage == 1);
        let pick = || scenario::pick(problem, &steps, regime.as_deref(), &value);
        let step = if is_open { steps[0] } else { pick().map_err(|error| error.at(format!("stage {stage}")))? };
        let names: Vec<&str> = problem.template(step).states.iter().map(String::as_str).collect();
        for (name, value) in &situation.values {
            require!(
                names.contains(&name.as_str()),
                "there is no state `{name}` at stage {stage}{}",
                suggestion(name, &names)
            );
            require!(value.abs() < limits::MAGNITUDE, "`{name}` must be a finite number, not {value}");
        }
        let thresholds = if *stage > 1 { self.thresholds()? } else { Default::default() };
        let initial = |name: &str| {
            let place = problem.initial_names.iter().position(|own| own == name)?;
            (*stage == 1 && problem.initial.len() == 1).then(|| problem.initial.values[place])
        };
        let known = |name: &&str| match value(name).or(thresholds.get(name).copied()).or_else(|| initial(name)) {
            Some(value) => Ok(value),
            None => refuse!("`{name}` needs a value at stage {stage}"),
        };
        let values: Vec<f64> = names.iter().map(known).collect::<Result<_>>()?;
        // On a lattice, the siblings at one point share out the outcomes.
        let share = |own: usize| (own, problem.steps[own].origin.as_ref().map_or(1.0, |origin| origin.share));
        let targets = problem.siblings_at_one_point(problem.nearest_sibling(step, &values, &[])).map(share).collect();
        let edges = if is_open && *stage == 1 { problem.start.clone() } else { Edges { targets, discount: 1.0 } };
        Ok(Beginning { stage: *stage, edges, names, values })
    }

    pub(super) fn walk(
        &self,
        Itinerary { paths, beginning }: &Itinerary<'a, '_>,
        index: usize,
        signal: &StopSignal,
        decide: Decider,
    ) -> Result<SimulatedPath<'a>> {
        let problem = &*self.model.problem;
        let mut course = match &paths.source {
            Source::Tree(counts) => Course::Numbered { counts, rest: index, probability: 1.0 },
            _ => Course::drawn(paths.seed, index, paths.is_by_stage),
        };
        let given = if let Source::Given(scenarios) = &paths.source { Some(&scenarios[index]) } else { None };
        let mut path = SimulatedPath {
            name: given.map_or_else(|| (index + 1).to_string(), |scenario| scenario.name.clone()),
            stages: Vec::new(),
            total: 0.0,
            #[cfg(feature = "report")]
            using: self.rule.name(),
            weight: 1.0,
            final_state: Vec::new(),
        };
        let (mut carried, mut edges, first_stage) = match beginning {
            Some(own) => (Carried::new(own.names.clone(), own.values.clone()), &own.edges, own.stage),
            None => (initial_state(problem, given, &mut course), &problem.start, 1),
        };
        let (mut discount, mut visits) = (1.0, given.map(|scenario| scenario.visits.iter()));
        while let Some(&(ahead, _)) = edges.targets.first() {
            require!(!signal.is_raised(), "the simulation was stopped");
            discount *= if given.is_some_and(|scenario| scenario.ends_at_random) { 1.0 } else { edges.discount };
            let stage =
                first_stage + path.stages.len() - usize::from(problem.steps[ahead].recourse && !path.stages.is_empty());
            course.restart(stage, false);
            let drawn = course.step(edges);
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
            course.restart(stage, true);
            let (noise, outcome) =
                draw(problem, step, visit, matches!(paths.source, Source::Laws(_)), &state, &mut course);
            let nearest = if paths.is_whole_tree() { step } else { problem.nearest_sibling(step, &state, &noise) };
            let (step, outcome) = (nearest, outcome.filter(|_| nearest == step));
            let (template, data) = (problem.template(step), &problem.steps[step]);
            let choice = decide(Incoming { step, state: &state, play: &play, noise: &noise, outcome }, discount)
                .map_err(|error| error.at(format!("path {}", path.name)))?;
            let done = Step::new(template, data, state, noise, choice);
            // The end of the horizon hands nothing on, and has a stage of its own for the states that it is given.
            if data.terminal {
                path.final_state = carried.pairs();
            }
            carried = carried.after(&done);
            path.total += discount * done.cost;
            match path.stages.last_mut().filter(|_| data.recourse) {
                Some(stage) => stage.recourse = Some(Box::new(done)),
                None => {
                    let mut own = SimulatedStage::new(problem, stage, done);
                    own.discount = discount;
                    path.stages.push(own);
                }
            }
            edges = &data.edges;
        }
        require!(
            visits.is_none_or(|visits| visits.len() == 0),
            "scenario {} goes on after stage {}, where the model ends",
            path.name,
            path.stages.len()
        );
        path.final_state.extend(carried.pairs());
        let has_ended = edges.targets.is_empty() || given.is_some_and(|scenario| scenario.is_short);
        if let Some(last) = path.stages.last().filter(|_| has_ended && !carried.names.is_empty()) {
            path.stages.push(last.end_after(carried.names, carried.values));
        }
        path.weight = given.map_or(course.weight(), |scenario| scenario.weight);
        Ok(path)
    }
}

impl SimulatedPath<'_> {
    pub(super) fn within_range(self) -> Result<Self> {
        let is_wild = |value: f64| value.is_nan() || value.abs() >= limits::MAGNITUDE;
        match self.stages.iter().find(|stage| is_wild(stage.cost()) || stage.states().any(|state| is_wild(state.1))) {
            Some(stage) => refuse!("path {}: a value is out of range at stage {}", self.name, stage.number()),
            None => Ok(self),
        }
    }
}

fn initial_state<'a>(problem: &'a Problem, scenario: Option<&Scenario>, course: &mut Course) -> Carried<'a> {
    let names: Vec<&str> = problem.initial_names.iter().map(String::as_str).collect();
    let mut values = problem.initial.outcome(course.outcome(&problem.initial)).to_vec();
    for (name, value) in scenario.iter().flat_map(|scenario| &scenario.initial) {
        names.iter().position(|own| own == name).into_iter().for_each(|place| values[place] = *value);
    }
    Carried::new(names, values)
}

/// The noise of a step, and its place among the step's outcomes if it is one of them. A visit gives series, and what it
/// leaves open is drawn. `is_fresh` draws from the law, where there is one.
fn draw(
    problem: &Problem,
    step: usize,
    visit: Option<&Visit>,
    is_fresh: bool,
    state: &[f64],
    course: &mut Course,
) -> (Vec<f64>, Option<usize>) {
    let (distribution, template, data) = (problem.noise(step), problem.template(step), &problem.steps[step]);
    let law = distribution.law.as_ref().filter(|_| is_fresh);
    let is_given = visit.is_some_and(|visit| !visit.noise.iter().any(|value| value.is_nan()));
    let is_drawn = law.is_some_and(|law| law.noises().count() == template.noises.len());
    // A visit names no point of a lattice, so what it leaves open comes from the outcomes of all siblings.
    let distribution = if visit.is_some() { &*problem.whole_noise(step) } else { distribution };
    let outcome = if is_given || is_drawn { 0 } else { course.outcome(distribution) };
    let mut noise = distribution.outcome(outcome).to_vec();
    if let Some(visit) = visit {
        let given = series::to_residuals(template, data, state, visit.noise.clone());
        noise.iter_mut().zip(given).filter(|each| !each.1.is_nan()).for_each(|(own, given)| *own = given);
    } else if let Some((law, stream)) = law.zip(course.stream()) {
        law.draw(stream, &mut noise);
        series::keep_positive(template, data, state, &mut noise);
    }
    (noise, (visit.is_none() && law.is_none()).then_some(outcome))
}
