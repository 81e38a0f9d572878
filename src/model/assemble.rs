//! Lays a builder's description out over stages and regimes.

use super::noise::OutcomeLibrary;
use super::process::Process;
use super::spec::{Draws, ModelSpec, Regimes};
use super::template::Templates;
use super::{ending, exogenous, integer_curve, lattice, memory, rewrite, timing, total, validate};
use crate::error::{Result, require};
use crate::limits;
use crate::problem::expr::{Symbol, Term};
use crate::problem::{DiscreteDistribution, Edges, Item, NodeSpec, Problem};
use std::collections::HashMap;

/// Returns the autoregressions too. The states that are listed get a lattice.
pub fn assemble(mut spec: ModelSpec, on_lattice: &[usize]) -> Result<(Problem, Vec<Process>)> {
    spec.fault.take().map_or(Ok(()), Err)?;
    validate::stage_count(spec.stages)?;
    timing::find_free_violations(&mut spec);
    for (Item { name, term, line }, stages) in std::mem::take(&mut spec.penalties) {
        spec.costs.push((Item { name, term: term.times(if spec.maximize { -1.0 } else { 1.0 }), line }, stages));
    }
    integer_curve::expand(&mut spec)?;
    name_inputs(&mut spec);
    if let Some(count) = spec.samples {
        spec.outcomes.iter_mut().for_each(|outcomes| outcomes.samples = count);
        spec.draws = Some(Draws { count, seed: spec.draws.map_or(0, |own| own.seed), as_last_resort: false });
    }
    spec.draws.map_or(Ok(()), |draws| crate::problem::check_sample_size(draws.count))?;
    memory::expand(&mut spec)?;
    set_initial_states(&mut spec)?;
    ending::join_futures(&mut spec)?;
    let single = Regimes::new([""], [1.0], [[1.0]]);
    let given = spec.regimes.as_ref().unwrap_or(&single);
    let regimes = validate::chain(given, &spec).map_err(|error| error.at(given.line.with("regimes")))?;
    validate::description(&spec, regimes.names.len())?;
    rewrite::apply(&mut spec, on_lattice);
    total::apply(&mut spec, &regimes)?;

    let mut problem = initial_state(&spec)?;
    let timing = match timing::settle(&mut spec, &regimes) {
        // The noise decides which point of the lattice comes next, so it needs a step of its own.
        timing::Timing::DecisionFirst if !on_lattice.is_empty() && !spec.noises.is_empty() => timing::Timing::Settled,
        timing => timing,
    };
    if timing.has_two_steps() && !on_lattice.is_empty() {
        exogenous::limit_early(&mut spec, on_lattice, regimes.names.len());
    }
    Layout { spec: &spec, regimes: &regimes, timing }.fill(&mut problem)?;
    if timing == timing::Timing::Settled {
        let copies = problem.steps.iter().map(|step| step.edges.targets.len()).sum::<usize>();
        crate::graph::within_limits(copies, copies.saturating_mul(1 + spec.parameters.len()))?;
        problem.draw_regime_with_noise();
    }
    let ModelSpec { title, maximize, source, notes, consulted, annotations, relax, states, processes, .. } = spec;
    let mut problem = Problem { title, maximize, source, notes, consulted, annotations, ..problem };
    problem.notes.extend(memory::diagnostics::doubts(&problem));
    if !on_lattice.is_empty() {
        problem.validate()?;
        lattice::build(&mut problem, &on_lattice.iter().map(|&state| &states[state]).collect::<Vec<_>>())?;
    }
    if relax {
        problem.relax();
    }
    Ok((problem, processes))
}

/// Ties the named expressions to names, since the numbers of states and controls differ from stage to stage.
fn name_inputs(spec: &mut ModelSpec) {
    let (mut places, mut inputs) = (HashMap::new(), Vec::new());
    for (name, term) in std::mem::take(&mut spec.expressions) {
        term.each_symbol(&mut |symbol| {
            places.entry(symbol).or_insert_with(|| {
                inputs.push(spec.name(symbol).to_owned());
                inputs.len() - 1
            });
        });
        let term = term.substitute(&|symbol| Term::Symbol(Symbol::Parameter(places[&symbol])));
        spec.annotations.expressions.push((name, term));
    }
    spec.annotations.inputs = inputs;
}

fn initial_state(spec: &ModelSpec) -> Result<Problem> {
    let present: Vec<_> = spec.states.iter().filter(|state| state.stages.contains(&1)).collect();
    let count = present.iter().map(|state| state.initial.len()).max().unwrap_or(1);
    for state in &present {
        let place = state.line.with(format!("state `{}`", state.name));
        require!(!state.initial.is_empty(), "{place}: it needs an `initial` value");
        require!(
            [1, count].contains(&state.initial.len()),
            "{place}: it needs 1 or {count} initial values, like the others"
        );
    }
    let row = |k: usize| present.iter().map(|state| state.initial[k % state.initial.len()]).collect();
    let initial =
        DiscreteDistribution::new(&(0..count).map(row).collect::<Vec<_>>(), spec.initial_probabilities.as_deref());
    let names = present.iter().map(|state| state.name.clone()).collect();
    Ok(Problem::new(names, initial.map_err(|error| error.at("the initial state"))?))
}

/// The steps come stage by stage. A stage has one for each regime, and then as many again if it has recourse.
struct Layout<'a> {
    spec: &'a ModelSpec,
    regimes: &'a Regimes,
    timing: timing::Timing,
}

impl Layout<'_> {
    fn parts(&self) -> usize {
        1 + usize::from(self.timing.has_two_steps())
    }

    /// Edges to one part of a stage, by a law over the regimes.
    fn edges(&self, stage: usize, part: usize, law: impl IntoIterator<Item = f64>, discount: f64) -> Edges {
        let first = ((stage - 1) * self.parts() + part) * self.regimes.names.len();
        Edges { targets: (first..).zip(law).filter(|target| target.1 > 0.0).collect(), discount }
    }

    fn law_after(&self, stage: usize, regime: usize) -> Vec<f64> {
        self.regimes.transitions[(stage - 1) % self.regimes.transitions.len()][regime].clone()
    }

    /// A level of a lattice is drawn with the noise. Where some controls come before that, the level changes between
    /// the two steps of a stage. Every other regime changes between stages.
    fn changes_within_stage(&self) -> bool {
        self.regimes.is_lattice && self.parts() == 2
    }

    fn edges_from(&self, stage: usize, part: usize, regime: usize, following: usize, has_end: bool) -> Edges {
        let (stages, discount) = (self.spec.stages, self.spec.discount_after(stage));
        let stay = || (0..=regime).map(|other| f64::from(other == regime)).collect::<Vec<_>>();
        match (part + 1 < self.parts(), self.changes_within_stage()) {
            (true, true) => {
                self.edges(stage, 1, self.law_after(if stage > 1 { stage - 1 } else { stages }, regime), 1.0)
            }
            (true, false) => self.edges(stage, 1, stay(), 1.0),
            (false, _) if following > stages && !has_end => Edges::END,
            (false, false) if following <= stages => self.edges(following, 0, self.law_after(stage, regime), discount),
            (false, _) => self.edges(following, 0, stay(), discount),
        }
    }

    fn fill(&self, problem: &mut Problem) -> Result<()> {
        let (spec, stages, count) = (self.spec, self.spec.stages, self.regimes.names.len());
        let (mut library, mut templates) = (OutcomeLibrary::new(spec, self.regimes)?, Templates::new(spec));
        let end = spec.cycle_to.is_none().then(|| templates.terminal()).flatten();
        let mut terms = 0;
        for stage in 1..=stages {
            let following = if stage == stages { spec.cycle_to.unwrap_or(stages + 1) } else { stage + 1 };
            if let Some((whole, late)) = templates.at(stage, following)? {
                terms += whole.terms().map(Term::size).sum::<usize>() + whole.parameters.len() + whole.controls.len();
                require!(
                    terms <= 2 * limits::MODEL_TERMS,
                    "the stages together have more than {} terms, which is the limit",
                    2 * limits::MODEL_TERMS
                );
                problem.templates.extend(self.timing.apply(whole, &late)?);
            }
            for (part, regime) in (0..self.parts()).flat_map(|part| (0..count).map(move |regime| (part, regime))) {
                let (name, parameters) = (self.regimes.names[regime].clone(), spec.parameter_values(stage, regime));
                if let Some(place) = parameters.iter().position(|value| !value.is_finite()) {
                    let (name, _, line) = &spec.parameters[place];
                    crate::error::refuse!(
                        "{}: it has no finite value at stage {stage}",
                        line.with(format!("parameter `{name}`"))
                    );
                }
                let noise = match part + 1 == self.parts() {
                    true => library.select(problem, stage, &name, &parameters, (stage - 1) * count + regime)?,
                    false => library.none(problem),
                };
                let template = problem.templates.len() - self.parts() + part;
                let edges = self.edges_from(stage, part, regime, following, end.is_some());
                problem.steps.push(NodeSpec {
                    name,
                    stage,
                    terminal: false,
                    recourse: part == 1,
                    next_regime: None,
                    template,
                    parameters,
                    noise,
                    edges,
                    origin: None,
                });
            }
        }
        if let Some(end) = end {
            problem.templates.push(end);
            let (template, noise) = (problem.templates.len() - 1, library.none(problem));
            let last_steps = problem.steps[problem.steps.len() - count..].to_vec();
            for last in last_steps {
                let step = NodeSpec {
                    stage: stages + 1,
                    terminal: true,
                    recourse: false,
                    template,
                    noise,
                    edges: Edges::END,
                    ..last
                };
                problem.steps.push(step);
            }
        }
        problem.start = self.edges(1, self.parts() - 1, self.regimes.initial.iter().copied(), 1.0);
        if self.changes_within_stage() {
            let edges = std::mem::replace(
                &mut problem.start,
                Edges { targets: vec![(problem.steps.len(), 1.0)], discount: 1.0 },
            );
            problem.steps.push(NodeSpec { name: String::new(), edges, ..problem.steps[0].clone() });
        } else {
            problem.start = self.edges(1, 0, self.regimes.initial.iter().copied(), 1.0);
        }
        Ok(())
    }
}

fn set_initial_states(spec: &mut ModelSpec) -> Result<()> {
    let own = std::mem::take(&mut spec.initial_states);
    own.check(spec.states.iter().filter(|state| state.stages.contains(&1)).map(|state| &state.name))?;
    for state in spec.states.iter_mut().filter(|state| state.stages.contains(&1)) {
        own.value(&state.name).into_iter().for_each(|value| state.initial = vec![value]);
    }
    if spec.states.iter().all(|state| state.initial.len() <= 1) && !(own.set.is_empty() && own.carried.is_empty()) {
        spec.initial_probabilities = None;
    }
    Ok(())
}
