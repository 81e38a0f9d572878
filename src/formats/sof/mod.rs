//! Reads StochOptFormat, versions 0.1 to 1.0.

mod expand;
mod result;
mod subproblem;
mod write;

pub use result::validation_result;

use super::edges::edges;
use crate::error::{Result, require, suggestion};
use crate::formats::io::json::Json;
use crate::problem::{DiscreteDistribution, Edges, Problem, SubproblemSpec, Visit};
use serde_json::Value;
use std::collections::{HashMap, VecDeque};

struct Nodes<'a> {
    entries: Vec<(&'a str, Json<'a>)>,
    places: HashMap<&'a str, usize>,
}

impl Nodes<'_> {
    fn place(&self, name: &str, at: &Json) -> Result<usize> {
        let unknown = || {
            at.fault(format!("there is no node `{name}`{}", suggestion(name, self.entries.iter().map(|entry| entry.0))))
        };
        self.places.get(name).copied().ok_or_else(unknown)
    }

    /// The edges of each node, and last those of the root.
    fn edges(&self, file: &Json, root: &Json) -> Result<Vec<Edges>> {
        let owners = || self.entries.iter().map(|entry| &entry.1).chain([root]);
        let own = |owner: &Json| {
            owner.entries_of("successors")?.iter().map(|(name, p)| Ok((self.place(name, p)?, p.number()?))).collect()
        };
        let mut targets: Vec<Vec<(usize, f64)>> = owners().map(own).collect::<Result<_>>()?;
        for edge in file.items_of("edges")? {
            let (from, to) = (edge.field("from")?.text()?, edge.field("to")?.text()?);
            let from = if root.field("name")?.text()? == from { self.entries.len() } else { self.place(from, &edge)? };
            targets[from].push((self.place(to, &edge)?, edge.field("probability")?.number()?));
        }
        targets
            .into_iter()
            .zip(owners())
            .map(|(targets, owner)| edges(targets).map_err(|error| owner.locate(error)))
            .collect()
    }
}

fn support(owner: &Json, template: &SubproblemSpec) -> Result<Vec<f64>> {
    template.noises.iter().map(|name| owner.field("support")?.field(name)?.number()).collect()
}

fn realizations(node: &Json, template: &SubproblemSpec) -> Result<DiscreteDistribution> {
    let listed = node.items_of("realizations")?;
    if listed.is_empty() {
        return template.noises.first().map_or(Ok(DiscreteDistribution::certain(Vec::new())), |name| {
            Err(node.fault(format!("random variable `{name}` has no realizations")))
        });
    }
    let rows = listed.iter().map(|each| support(each, template)).collect::<Result<Vec<_>>>()?;
    let probabilities = listed.iter().map(|each| each.field("probability")?.number()).collect::<Result<Vec<_>>>()?;
    DiscreteDistribution::new(&rows, Some(&probabilities)).map_err(|error| node.locate(error))
}

pub fn read(value: &Value) -> Result<Problem> {
    let file = Json::root(value);
    if let Some(version) = file.optional("version") {
        let (major, minor) = (version.field("major")?.count()?, version.field("minor")?.count()?);
        require!(
            (major, minor) <= (1, 0),
            "this is StochOptFormat {major}.{minor}, and versions 0.1 to 1.0 can be read"
        );
    }
    let (root, entries) = (file.field("root")?, file.field("nodes")?.entries()?);
    let nodes = Nodes { places: entries.iter().enumerate().map(|(place, entry)| (entry.0, place)).collect(), entries };
    let states = root.entries_of("state_variables")?;
    let initial = states.iter().map(|(_, value)| value.optional("initial_value").as_ref().unwrap_or(value).number());
    let mut problem = Problem::new(
        states.iter().map(|state| state.0.into()).collect(),
        DiscreteDistribution::certain(initial.collect::<Result<_>>()?),
    );
    problem.title = value["name"].as_str().unwrap_or_default().into();

    // In version 0.1 each node holds its own subproblem.
    let shared = file.optional("subproblems").map(|all| all.entries()).transpose()?;
    let sources = shared.as_ref().unwrap_or(&nodes.entries);
    let subproblems = sources.iter().map(|source| subproblem::read(&source.1)).collect::<Result<Vec<_>>>()?;
    let places: HashMap<&str, usize> = sources.iter().enumerate().map(|(place, source)| (source.0, place)).collect();
    let mut edges = nodes.edges(&file, &root)?;
    problem.start = edges.pop().unwrap_or(Edges::END);
    for ((name, node), edges) in nodes.entries.iter().zip(edges) {
        let source = if shared.is_some() { node.field("subproblem")?.text()? } else { name };
        let template = *places.get(source).ok_or_else(|| node.fault(format!("there is no subproblem `{source}`")))?;
        let noise = realizations(node, &subproblems[template].template)?;
        problem.add_step((*name).into(), 1, template, noise, edges);
    }
    // As in SDDP.jl, the sense of most nodes rules, and the other objectives are negated.
    let votes =
        |maximize| problem.steps.iter().filter(|step| subproblems[step.template].maximize == Some(maximize)).count();
    problem.maximize = votes(true) > votes(false);
    if votes(!problem.maximize) > 0 {
        problem.notes.push("the nodes mix min and max; the objectives of the minority are negated".into());
    }
    for mut subproblem in subproblems {
        let sign = if subproblem.maximize == Some(problem.maximize) { 1.0 } else { -1.0 };
        subproblem.template.costs.iter_mut().for_each(|cost| cost.term = cost.term.clone().times(sign));
        problem.templates.push(subproblem.template);
    }
    number_stages(&mut problem);
    let mut weights = Vec::new();
    for scenario in [file.items_of("validation_scenarios")?, file.items_of("test_scenarios")?].concat() {
        let visit = |entry: &Json| {
            let step = nodes.place(entry.field("node")?.text()?, entry)?;
            let certain = problem.noise(step).len() == 1 && entry.entries_of("support")?.is_empty();
            Ok(Visit {
                step,
                noise: if certain {
                    problem.noise(step).values.clone()
                } else {
                    support(entry, problem.template(step))?
                },
            })
        };
        weights.extend(scenario.optional("probability").map(|weight| weight.number()).transpose()?);
        let visits =
            scenario.optional("scenario").unwrap_or(scenario).items()?.iter().map(visit).collect::<Result<_>>()?;
        problem.validation.push(visits);
    }
    if !weights.is_empty() {
        require!(weights.len() == problem.validation.len(), "only some of the scenarios have a `probability`");
        let sum: f64 = weights.iter().sum();
        require!(
            sum > 0.0 && weights.iter().all(|&weight| weight >= 0.0),
            "the scenarios' probabilities must not be negative, nor all 0"
        );
        problem.annotations.validation_weights = weights.iter().map(|weight| weight / sum).collect();
    }
    Ok(problem)
}

/// A node's stage is the length of the shortest way to it.
fn number_stages(problem: &mut Problem) {
    let mut seen = vec![false; problem.steps.len()];
    let mut queue: VecDeque<(usize, usize)> = problem.start.targets.iter().map(|target| (target.0, 1)).collect();
    while let Some((step, stage)) = queue.pop_front() {
        if !std::mem::replace(&mut seen[step], true) {
            problem.steps[step].stage = stage;
            queue.extend(problem.steps[step].edges.targets.iter().map(|target| (target.0, stage + 1)));
        }
    }
}
