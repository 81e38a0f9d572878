//! Lays a builder's description out over stages and regimes.

use super::outcomes::Outcomes;
use super::spec::{ModelSpec, Regimes, Values};
use crate::error::{Error, Result, refuse, require, suggestion};
use crate::problem::expr::{Relation, Symbol, Term};
use crate::problem::{ControlSpec, DiscreteDistribution, Edges, Item, Line, NodeSpec, Problem, SubproblemSpec};
use crate::{limits, probability};
use std::collections::{HashMap, HashSet};

pub fn assemble(spec: &ModelSpec) -> Result<Problem> {
    let stages = spec.stages;
    let discount = spec.discount.unwrap_or(1.0);
    let single = Regimes::new([""], [1.0], [[1.0]]);
    let regimes = spec.regimes.as_ref().unwrap_or(&single);
    let (first, transition) = chain(regimes).map_err(|error| error.at(regimes.line.with("regimes")))?;
    validate(spec, regimes, discount)?;

    let mut problem = initial_state(spec)?;
    (problem.title, problem.maximize) = (spec.title.clone(), spec.maximize);
    problem.source.clone_from(&spec.source);
    problem.notes.clone_from(&spec.notes);
    let count = regimes.names.len();
    let edges = |stage: usize, law: &[f64], discount: f64| {
        let targets = law.iter().enumerate().map(|(regime, &p)| ((stage - 1) * count + regime, p));
        Edges { targets: targets.filter(|target| target.1 > 0.0).collect(), discount }
    };
    problem.start = edges(1, &first, 1.0);
    let end = spec.cycle_to.is_none().then(|| terminal_template(spec)).flatten();
    let mut library = OutcomeLibrary::new(spec, regimes)?;
    let changes = changes(spec);
    for stage in 1..=stages {
        let following = if stage == stages { spec.cycle_to.unwrap_or(stages + 1) } else { stage + 1 };
        if stage == stages || changes.contains(&stage) {
            problem.templates.push(template(spec, stage, following)?);
        }
        for (regime, name) in regimes.names.iter().enumerate() {
            let edges = match (following <= stages, &end) {
                (true, _) => edges(following, &transition[regime], discount),
                (false, Some(_)) => Edges { targets: vec![(stages * count + regime, 1.0)], discount },
                (false, None) => Edges::END,
            };
            let parameters = parameters(spec, stage, regime);
            let noise = library.select(&mut problem, stage, name, &parameters)?;
            let template = problem.templates.len() - 1;
            problem.steps.push(NodeSpec {
                name: name.clone(),
                stage,
                terminal: false,
                template,
                parameters,
                noise,
                edges,
            });
        }
    }
    if let Some(end) = end {
        problem.templates.push(end);
        problem.noises.push(DiscreteDistribution::certain(Vec::new()));
        let (template, noise) = (problem.templates.len() - 1, problem.noises.len() - 1);
        for regime in 0..count {
            let last = problem.steps[(stages - 1) * count + regime].clone();
            problem.steps.push(NodeSpec {
                stage: stages + 1,
                terminal: true,
                template,
                noise,
                edges: Edges::END,
                ..last
            });
        }
    }
    Ok(problem)
}

fn chain(regimes: &Regimes) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
    let count = regimes.names.len();
    require!(regimes.names.iter().collect::<HashSet<_>>().len() == count, "two regimes have the same name");
    require!(regimes.transition.len() == count, "`transition` needs {count} rows, one for each regime");
    let law = |row: &[f64], what: String| match row.len() == count {
        true => probability::normalized(row).map_err(|error| error.at(what)),
        false => refuse!("{what} needs {count} probabilities, one for each regime"),
    };
    let rows =
        regimes.transition.iter().zip(&regimes.names).map(|(row, name)| law(row, format!("the row of `{name}`")));
    Ok((law(&regimes.initial, "`initial`".into())?, rows.collect::<Result<_>>()?))
}

fn validate(spec: &ModelSpec, regimes: &Regimes, discount: f64) -> Result<()> {
    let (stages, count) = (spec.stages, regimes.names.len());
    require!((1..=limits::STAGES).contains(&stages), "`stages` must be from 1 to {}, not {stages}", limits::STAGES);
    require!(discount > 0.0 && discount <= 1.0, "`discount` must be above 0 and at most 1, not {discount}");
    let outcomes = spec.outcomes.iter().filter(|o| !o.is_listed()).map(Outcomes::count).max().unwrap_or(0);
    let each = count + spec.parameters.len() + outcomes.min(limits::OUTCOMES) * (spec.noises.len() + 1);
    crate::graph::within_limits(stages * count, (stages * count).saturating_mul(2 * each))?;
    if let Some(stage) = spec.cycle_to {
        require!((1..=stages).contains(&stage), "`cycle_to` must be a stage from 1 to {stages}, not {stage}");
        require!(discount < 1.0, "a model with a cycle needs a `discount` below 1");
        require!(spec.terminal_costs.is_empty(), "a model with a cycle never ends, so it has no terminal cost");
    }
    let mut names = HashSet::new();
    let states = spec.states.iter().map(|state| (&state.name, state.line));
    let controls = spec.controls.iter().map(|control| (&control.0.name, control.0.line));
    let data = spec.parameters.iter().map(|p| (&p.0, p.2)).chain(spec.noises.iter().map(|name| (name, Line(None))));
    for (name, line) in data.chain(states).chain(controls) {
        require!(names.insert(name), "{}: this name is used twice", line.with(format!("`{name}`")));
    }
    for (name, values, line) in &spec.parameters {
        let place = line.with(format!("parameter `{name}`"));
        let (Values::ByStage(list) | Values::Periodic(list) | Values::ByRegime(list)) = values;
        require!(!list.is_empty() && list.iter().all(|value| value.is_finite()), "{place}: it needs finite values");
        match (values, list.len()) {
            (Values::ByStage(_), len) if len != 1 && len < stages => {
                refuse!("{place}: it has {len} values for {stages} stages; to cycle through them, set `repeat = true`")
            }
            (Values::ByRegime(_), len) if len != count => refuse!("{place}: it has {len} values for {count} regimes"),
            _ => {}
        }
    }
    let ranges = spec.states.iter().map(|s| (&s.name, &s.stages, s.line, stages + 1));
    let ranges = ranges.chain(spec.controls.iter().map(|c| (&c.0.name, &c.1, c.0.line, stages)));
    for (name, range, line, last) in ranges.chain(spec.constraints.iter().map(|c| (&c.0, &c.1.stages, c.2, stages))) {
        let sound = !range.is_empty() && (1..=last).contains(range.start());
        require!(
            sound,
            "{}: its stages must start from 1 to {last}, and not end before",
            line.with(format!("`{name}`"))
        );
    }
    for cost in &spec.terminal_costs {
        let stray = cost.term.any(&mut |term| matches!(term, Term::Symbol(Symbol::Control(_) | Symbol::Noise(_))));
        require!(!stray, "{}: it may use states and parameters, but no control or noise", cost.line.with(&cost.name));
    }
    for state in &spec.states {
        let stray = state.min.iter().chain(&state.max).any(|bound| bound.has_noise() || bound.has_variables());
        require!(
            !stray,
            "{}: its bounds may use only numbers and parameters",
            state.line.with(format!("`{}`", state.name))
        );
    }
    Ok(())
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

fn parameters(spec: &ModelSpec, stage: usize, regime: usize) -> Vec<f64> {
    let value = |values: &Values| match values {
        Values::ByStage(list) | Values::Periodic(list) => list[(stage - 1) % list.len()],
        Values::ByRegime(list) => list[regime],
    };
    spec.parameters.iter().map(|parameter| value(&parameter.1)).collect()
}

/// The stages whose template may differ from the one before.
fn changes(spec: &ModelSpec) -> HashSet<usize> {
    let ranges = spec.controls.iter().map(|c| &c.1).chain(spec.constraints.iter().map(|c| &c.1.stages));
    let ranges = ranges.chain(spec.states.iter().map(|state| &state.stages));
    ranges
        .flat_map(|r| [r.start().saturating_sub(1), *r.start(), *r.end(), r.end().saturating_add(1)])
        .chain([1])
        .collect()
}

/// Renumbers symbols for the states and controls that exist at a stage. The others read as 0.
fn renumbering(spec: &ModelSpec, stage: usize) -> impl Fn(Symbol) -> Term {
    fn places(present: impl Iterator<Item = bool>) -> Vec<Option<usize>> {
        let mut next = 0..;
        present.map(|present| if present { next.next() } else { None }).collect()
    }
    let states = places(spec.states.iter().map(|state| state.stages.contains(&stage)));
    let controls = places(spec.controls.iter().map(|control| control.1.contains(&stage)));
    move |symbol| {
        let moved = match symbol {
            Symbol::State(index) if index < states.len() => states[index].map(Symbol::State),
            Symbol::Control(index) if index < controls.len() => controls[index].map(Symbol::Control),
            other => Some(other),
        };
        moved.map_or(Term::Number(0.0), Term::Symbol)
    }
}

/// A template with the states of a stage, their bounds and some costs.
fn bare_template(spec: &ModelSpec, stage: usize, costs: &[Item]) -> SubproblemSpec {
    let renumber = renumbering(spec, stage);
    let mut template = SubproblemSpec {
        parameters: spec.parameters.iter().map(|parameter| parameter.0.clone()).collect(),
        costs: costs.iter().map(|cost| Item { term: cost.term.substitute(&renumber), ..cost.clone() }).collect(),
        ..SubproblemSpec::default()
    };
    for (index, state) in spec.states.iter().filter(|state| state.stages.contains(&stage)).enumerate() {
        template.states.push(state.name.clone());
        for (bound, relation, side) in [(&state.min, Relation::AtLeast, "min"), (&state.max, Relation::AtMost, "max")] {
            if let Some(bound) = bound {
                let term = Term::Symbol(Symbol::State(index)).minus(bound.clone());
                template
                    .constraints
                    .push((Item { name: format!("{}.{side}", state.name), term, line: state.line }, relation));
            }
        }
    }
    template
}

fn terminal_template(spec: &ModelSpec) -> Option<SubproblemSpec> {
    let template = bare_template(spec, spec.stages + 1, &spec.terminal_costs);
    (!template.costs.is_empty() || !template.constraints.is_empty()).then_some(template)
}

fn template(spec: &ModelSpec, stage: usize, following: usize) -> Result<SubproblemSpec> {
    let renumber = renumbering(spec, stage);
    let moved = |term: &Term| term.substitute(&renumber);
    let mut template = bare_template(spec, stage, &spec.costs);
    (template.noises, template.observed) = (spec.noises.clone(), spec.observed);
    for (control, _) in spec.controls.iter().filter(|control| control.1.contains(&stage)) {
        let (min, max) = (control.min.as_ref().map(moved), control.max.as_ref().map(moved));
        template.controls.push(ControlSpec { min, max, ..control.clone() });
    }
    for (name, constraint, line) in spec.constraints.iter().filter(|c| c.1.stages.contains(&stage)) {
        template
            .constraints
            .push((Item { name: name.clone(), term: moved(&constraint.body), line: *line }, constraint.relation));
    }
    for state in spec.states.iter().filter(|state| state.stages.contains(&following)) {
        let missing = || Error::input("it needs a `next` value").at(state.line.with(format!("state `{}`", state.name)));
        let term = moved(state.next.as_ref().ok_or_else(missing)?);
        template.next.push(Item { name: state.name.clone(), term, line: state.line });
    }
    Ok(template)
}

/// Finds the outcomes that apply at each step, and stores listed ones once.
struct OutcomeLibrary<'a> {
    spec: &'a ModelSpec,
    by_stage: HashMap<(usize, Option<&'a str>), usize>,
    /// The rest, with those for a season or a regime last.
    general: Vec<usize>,
    stored: HashMap<usize, usize>,
}

impl<'a> OutcomeLibrary<'a> {
    fn new(spec: &'a ModelSpec, regimes: &Regimes) -> Result<Self> {
        let mut library = Self { spec, by_stage: HashMap::new(), general: Vec::new(), stored: HashMap::new() };
        for (index, outcomes) in spec.outcomes.iter().enumerate() {
            let place = outcomes.line.with("noise");
            if let Some(name) = outcomes.regime.as_ref().filter(|name| !regimes.names.contains(name)) {
                refuse!(
                    "{place}: there is no regime `{name}`{}",
                    suggestion(name, spec.regimes.iter().flat_map(|r| &r.names))
                );
            }
            let in_range = outcomes.season.is_none_or(|(season, seasons)| (1..=seasons).contains(&season));
            require!(in_range && outcomes.stage != Some(0), "{place}: stages and seasons are counted from 1");
            match outcomes.stage {
                Some(stage) => drop(library.by_stage.insert((stage, outcomes.regime.as_deref()), index)),
                None => library.general.push(index),
            }
        }
        library
            .general
            .sort_by_key(|&index| (spec.outcomes[index].season.is_some(), spec.outcomes[index].regime.is_some()));
        Ok(library)
    }

    fn select(&mut self, problem: &mut Problem, stage: usize, regime: &str, parameters: &[f64]) -> Result<usize> {
        let all = &self.spec.outcomes;
        let applies = |index: &&usize| {
            all[**index].regime.as_ref().is_none_or(|name| name == regime)
                && all[**index].season.is_none_or(|(season, seasons)| (stage - 1) % seasons == season - 1)
        };
        let found = self.by_stage.get(&(stage, Some(regime))).or_else(|| self.by_stage.get(&(stage, None)));
        let step =
            if regime.is_empty() { format!("stage {stage}") } else { format!("stage {stage} in regime `{regime}`") };
        let distribution = match found.or_else(|| self.general.iter().rfind(applies)).copied() {
            None if self.spec.noises.is_empty() => DiscreteDistribution::certain(Vec::new()),
            None => refuse!("{}: {step} has no outcomes", all.first().map_or(Line(None), |o| o.line).with("noise")),
            Some(index) if self.stored.contains_key(&index) => return Ok(self.stored[&index]),
            Some(index) => {
                if all[index].is_listed() {
                    self.stored.insert(index, problem.noises.len());
                }
                let realized = all[index].realize(self.spec.noises.len(), parameters, problem.steps.len());
                realized.map_err(|error| error.at(all[index].line.with(format!("the noise of {step}"))))?
            }
        };
        problem.noises.push(distribution);
        Ok(problem.noises.len() - 1)
    }
}
