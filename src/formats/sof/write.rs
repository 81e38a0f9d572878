//! Writes StochOptFormat 1.0.
//!
//! That format sees all noise before the decision. So noise that follows a decision is written at the next node,
//! and the states that go between the two are the variables which the outcome depends on.

use super::expand::{Namer, Sheet};
use crate::error::{Result, list, require};
use crate::formats::io::atomic;
use crate::limits;
use crate::model::Model;
use crate::problem::expr::{Operation, Relation, Symbol, Term};
use crate::problem::{DiscreteDistribution, Edges, Problem, SubproblemSpec};
use serde_json::{Map, Value, json};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::io::Write;
use std::path::Path;

/// What is left to be revealed on the way into a node.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Pending {
    Nothing,
    InitialState,
    NoiseOf(usize),
}

/// A node of the file. It has no step if it only settles the last step's outcome.
type Key = (Pending, Option<usize>);

struct Writer<'a> {
    problem: &'a Problem,
    states: Vec<String>,
    keys: Vec<(Key, String)>,
    places: HashMap<Key, usize>,
    namer: Namer,
}

fn cost_terms(template: &SubproblemSpec, noisy: bool) -> impl Iterator<Item = &Term> {
    let terms = template.costs.iter().flat_map(|cost| cost.term.summands());
    terms.filter(move |term| noisy == (term.has_noise() && !template.observed))
}

/// The names and values of the states that leave a template's node.
fn carried(template: &SubproblemSpec) -> Vec<(&str, Term)> {
    if template.observed {
        return template.next.iter().map(|next| (next.name.as_str(), next.term.clone())).collect();
    }
    let (mut symbols, mut seen) = (Vec::new(), HashSet::new());
    for term in template.next.iter().map(|next| &next.term).chain(cost_terms(template, true)) {
        term.any(&mut |part| {
            if let Term::Symbol(symbol @ (Symbol::State(_) | Symbol::Control(_))) = part {
                symbols.extend(seen.insert(*symbol).then_some(*symbol));
            }
            false
        });
    }
    symbols.into_iter().map(|symbol| (template.name(symbol), Term::Symbol(symbol))).collect()
}

impl Model {
    /// Writes the model in StochOptFormat 1.0, gzipped if the name ends in `.gz`. That format has no risk measure.
    pub fn write_sof(&self, path: impl AsRef<Path>) -> Result<()> {
        self.write_sof_with_note(path.as_ref()).map(drop)
    }

    /// The same. Returns a note if SDDP.jl cannot read the file.
    pub(crate) fn write_sof_with_note(&self, path: &Path) -> Result<Option<String>> {
        let value = self.to_sof().map_err(|error| error.at(&self.problem.source))?;
        atomic::write(path, |file| match path.extension().is_some_and(|extension| extension == "gz") {
            true => {
                let mut packer = flate2::write::GzEncoder::new(file, flate2::Compression::default());
                packer.write_all(&serde_json::to_vec(&value)?).and_then(|()| packer.try_finish())
            }
            false => Ok(serde_json::to_writer(file, &value)?),
        })?;
        Ok(note_on_random_coefficients(&value))
    }

    pub(crate) fn to_sof(&self) -> Result<Value> {
        let problem = &*self.problem;
        let known_start =
            problem.initial.len() == 1 && problem.start.targets.iter().all(|first| problem.template(first.0).observed);
        let leaving =
            problem.templates.iter().flat_map(|template| carried(template).into_iter().map(|state| state.0.to_owned()));
        let mut states: Vec<String> =
            problem.initial_names.iter().filter(|_| known_start).cloned().chain(leaving).collect();
        let mut seen = HashSet::new();
        states.retain(|name| seen.insert(name.clone()));
        let initial = |name: &String| {
            problem
                .initial_names
                .iter()
                .position(|own| own == name && known_start)
                .map_or(0.0, |k| problem.initial.values[k])
        };
        let initial: Map<String, Value> = states.iter().map(|name| (name.clone(), initial(name).into())).collect();
        let mut writer = Writer { problem, states, keys: Vec::new(), places: HashMap::new(), namer: Namer::default() };
        let first =
            writer.successors(if known_start { Pending::Nothing } else { Pending::InitialState }, &problem.start);
        let (mut nodes, mut subproblems, mut stored, mut randoms) =
            (Map::new(), Map::new(), HashMap::new(), HashMap::new());
        while let Some((key, name)) = writer.keys.get(nodes.len()).cloned() {
            let (subproblem, random) = writer.subproblem(key)?;
            let label: &String = stored.entry(subproblem.to_string()).or_insert_with(|| {
                let label = format!("subproblem_{}", subproblems.len() + 1);
                subproblems.insert(label.clone(), subproblem);
                label
            });
            let (realizations, successors) = (writer.realizations(key, &random)?, writer.successors_of(key));
            let node = json!({ "subproblem": label, "realizations": realizations, "successors": successors });
            nodes.insert(name.clone(), node);
            randoms.insert(key, (name, random));
        }
        let visit = |visit: &crate::problem::Visit| {
            randoms
                .get(&(Pending::Nothing, Some(visit.step)))
                .map(|(name, random)| json!({ "node": name, "support": support(random, &visit.noise) }))
        };
        let validation: Vec<Vec<Value>> =
            problem.validation.iter().filter_map(|visits| visits.iter().map(visit).collect()).collect();
        let mut file = json!({ "version": { "major": 1, "minor": 0 },
        "name": problem.title,
        "root": { "state_variables": initial, "successors": first },
        "nodes": nodes,
        "subproblems": subproblems,
        });
        // SDDP.jl cannot read an empty list of them.
        if !validation.is_empty() {
            file["validation_scenarios"] = validation.into();
        }
        Ok(file)
    }
}

fn note_on_random_coefficients(file: &Value) -> Option<String> {
    let subproblems = file["subproblems"].as_object().into_iter().flat_map(Map::values);
    let rows = subproblems.filter_map(|each| each["subproblem"]["constraints"].as_array()).flatten();
    let terms = rows.filter_map(|row| row["function"]["quadratic_terms"].as_array()).flatten();
    let names: BTreeSet<&str> = terms.filter_map(|term| term["variable_2"].as_str()).collect();
    let names = list(names.iter().map(|name| format!("`{name}`")));
    (!names.is_empty()).then(|| {
        format!("SDDP.jl cannot read this file, since it allows no random coefficient in a constraint. Here these have one: {names}")
    })
}

fn support(random: &[(String, Term)], noise: &[f64]) -> Map<String, Value> {
    let lookup = |symbol| if let Symbol::Noise(index) = symbol { noise[index] } else { 0.0 };
    random.iter().map(|(name, term)| (name.clone(), term.evaluate(&lookup).into())).collect()
}

impl Writer<'_> {
    fn name(&mut self, key: Key) -> String {
        let place = *self.places.entry(key).or_insert(self.keys.len());
        if place == self.keys.len() {
            let wish = match key.1.map(|step| &self.problem.steps[step]) {
                None => "end".into(),
                Some(step) if step.name.is_empty() => step.stage.to_string(),
                Some(step) if self.problem.checksum.is_some() => step.name.clone(),
                Some(step) => format!("{}_{}", step.stage, step.name),
            };
            self.keys.push((key, self.namer.fresh(&wish)));
        }
        self.keys[place].1.clone()
    }

    fn successors(&mut self, pending: Pending, edges: &Edges) -> Map<String, Value> {
        let mut successors = Map::new();
        for &(step, p) in &edges.targets {
            let sum = successors.entry(self.name((pending, Some(step)))).or_insert(0.0.into());
            *sum = (sum.as_f64().unwrap_or(0.0) + p * edges.discount).min(1.0).into();
        }
        successors
    }

    fn successors_of(&mut self, key: Key) -> Map<String, Value> {
        let Some(step) = key.1 else { return Map::new() };
        let (template, edges) = (self.problem.template(step), &self.problem.steps[step].edges);
        if edges.targets.is_empty() && cost_terms(template, true).next().is_some() {
            return Map::from_iter([(self.name((Pending::NoiseOf(step), None)), 1.0.into())]);
        }
        self.successors(if template.observed { Pending::Nothing } else { Pending::NoiseOf(step) }, edges)
    }

    /// The pending noise and the node's own, each with its names.
    fn noises(&self, (pending, step): Key) -> [Option<(&DiscreteDistribution, &[String])>; 2] {
        let of = |step: usize| (self.problem.noise(step), &self.problem.template(step).noises[..]);
        let earlier = match pending {
            Pending::Nothing => None,
            Pending::InitialState => Some((&self.problem.initial, &self.problem.initial_names[..])),
            Pending::NoiseOf(step) => Some(of(step)),
        };
        [earlier, step.filter(|&step| self.problem.template(step).observed).map(of)]
    }

    fn realizations(&self, key: Key, random: &[(String, Term)]) -> Result<Vec<Value>> {
        let none = DiscreteDistribution::certain(Vec::new());
        let [earlier, own] = self.noises(key).map(|noise| noise.map_or(&none, |noise| noise.0));
        require!(
            earlier.len().saturating_mul(own.len()) <= limits::OUTCOMES,
            "a node would have more than {} realizations",
            limits::OUTCOMES
        );
        let pairs = earlier.iter().flat_map(|a| own.iter().map(move |b| (a.0 * b.0, [a.1, b.1].concat())));
        Ok(pairs
            .filter(|_| !random.is_empty())
            .map(|(p, noise)| json!({ "probability": p, "support": support(random, &noise) }))
            .collect())
    }

    fn subproblem(&self, key: Key) -> Result<(Value, Vec<(String, Term)>)> {
        let (problem, mut sheet, mut objective) = (self.problem, Sheet::default(), Vec::new());
        let [earlier, own] = self.noises(key).map(|noise| noise.map_or(&[][..], |noise| noise.1));
        sheet.noises = [earlier, own].concat();
        let template = key.1.map(|step| problem.template(step));
        let controls: Vec<Term> = template
            .iter()
            .flat_map(|template| &template.controls)
            .map(|control| sheet.variable(&control.name))
            .collect();
        let incoming: HashMap<&str, Term> =
            self.states.iter().map(|name| (name.as_str(), sheet.variable(&format!("{name}_in")))).collect();
        let arriving: HashMap<&str, Term> = match key.0 {
            Pending::Nothing => incoming.clone(),
            Pending::InitialState => {
                let value = |k| {
                    if problem.initial.len() == 1 {
                        Term::Number(problem.initial.values[k])
                    } else {
                        Term::Symbol(Symbol::Noise(k))
                    }
                };
                problem.initial_names.iter().enumerate().map(|(k, name)| (name.as_str(), value(k))).collect()
            }
            Pending::NoiseOf(step) => {
                let (before, data) = (problem.template(step), &problem.steps[step]);
                let settle = |symbol| match symbol {
                    Symbol::Parameter(index) => Term::Number(data.parameters[index]),
                    Symbol::Noise(_) => Term::Symbol(symbol),
                    _ => incoming[before.name(symbol)].clone(),
                };
                // The edge discounts all of this node, but that cost belongs to the stage before.
                objective.extend(
                    cost_terms(before, true).map(|cost| cost.substitute(&settle).times(1.0 / data.edges.discount)),
                );
                before.next.iter().map(|next| (next.name.as_str(), next.term.substitute(&settle))).collect()
            }
        };
        let mut leaving = HashMap::new();
        if let Some((template, data)) = template.zip(key.1.map(|step| &problem.steps[step])) {
            let here = |term: &Term| {
                term.substitute(&|symbol| match symbol {
                    Symbol::State(index) => arriving[template.states[index].as_str()].clone(),
                    Symbol::Control(index) => controls[index].clone(),
                    Symbol::Parameter(index) => Term::Number(data.parameters[index]),
                    Symbol::Noise(index) => Term::Symbol(Symbol::Noise(earlier.len() + index)),
                })
            };
            for (control, name) in template.controls.iter().zip(&sheet.variables) {
                let whole =
                    || json!({ "function": { "type": "Variable", "name": name }, "set": { "type": "Integer" } });
                sheet.constraints.extend(control.integer.then(whole));
            }
            for (control, variable) in template.controls.iter().zip(&controls) {
                for (bound, relation) in [(&control.min, Relation::AtLeast), (&control.max, Relation::AtMost)] {
                    bound
                        .iter()
                        .try_for_each(|bound| sheet.constrain(None, &variable.clone().minus(here(bound)), relation))?;
                }
            }
            template
                .constraints
                .iter()
                .try_for_each(|(item, relation)| sheet.constrain(Some(&item.name), &here(&item.term), *relation))?;
            objective.extend(cost_terms(template, false).map(here));
            leaving = carried(template).into_iter().map(|(name, term)| (name, here(&term))).collect();
        }
        let (mut states, mut taken) = (Map::new(), HashSet::new());
        for name in &self.states {
            let value = leaving.remove(name.as_str()).unwrap_or(Term::Number(0.0));
            let direct = matches!(value, Term::Symbol(Symbol::Control(k)) if k < controls.len() && taken.insert(k));
            let out = if direct { value.clone() } else { sheet.variable(&format!("{name}_out")) };
            if !direct {
                sheet.constrain(None, &out.clone().minus(value), Relation::Equal)?;
            }
            let label = |term: &Term| {
                term.show(&|symbol| {
                    if let Symbol::Control(index) = symbol { sheet.variables[index].clone() } else { String::new() }
                })
            };
            states.insert(name.clone(), json!({ "in": label(&incoming[name.as_str()]), "out": label(&out) }));
        }
        let function = sheet.function(&Term::Apply(Operation::Sum, objective))?;
        let random: Vec<&String> = sheet.random.iter().map(|random| &random.0).collect();
        let variables = sheet.variables.iter().chain(random.iter().copied()).map(|name| json!({ "name": name }));
        let model = json!({
            "version": { "major": 1, "minor": 2 },
            "variables": variables.collect::<Vec<_>>(),
            "objective": { "sense": if problem.maximize { "max" } else { "min" }, "function": function },
            "constraints": sheet.constraints,
        });
        Ok((json!({ "state_variables": states, "random_variables": random, "subproblem": model }), sheet.random))
    }
}
