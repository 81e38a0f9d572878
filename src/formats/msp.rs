//! Reads MSPFormat: a problem file with the rows of all stages, and a lattice with their random data.

use crate::error::{Result, list, refuse, require};
use crate::formats::io::json::Json;
use crate::limits;
use crate::problem::expr::{Operation, Relation, Symbol, Term};
use crate::problem::{ControlSpec, DiscreteDistribution, Edges, Item, Problem, SubproblemSpec};
use serde_json::Value;
use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

pub fn lattice_beside(problem: &Path) -> Result<PathBuf> {
    let name = problem.file_name().unwrap_or_default().to_string_lossy();
    let stem = name.trim_end_matches(".gz").trim_end_matches(".json").trim_end_matches(".problem");
    match ["json", "json.gz"]
        .map(|end| problem.with_file_name(format!("{stem}.lattice.{end}")))
        .into_iter()
        .find(|path| path.exists())
    {
        Some(path) => Ok(path),
        None => refuse!(
            "{}: there is no `{stem}.lattice.json` beside it; name the lattice with `--lattice`",
            problem.display()
        ),
    }
}

/// A number, a name, or a list of steps that apply from left to right. Names are added to `noises`.
fn datum(json: &Json, noises: &mut Vec<String>) -> Result<Term> {
    match json.value {
        Value::String(name) if name == "inf" || name == "-inf" => {
            return Ok(Term::Number(name.parse().unwrap_or(f64::NAN)));
        }
        Value::String(name) => {
            let place = noises.iter().position(|known| known == name).unwrap_or(noises.len());
            noises.extend((place == noises.len()).then(|| name.clone()));
            return Ok(Term::Symbol(Symbol::Noise(place)));
        }
        Value::Array(_) => {}
        _ => return json.number().map(Term::Number),
    }
    let mut value: Option<Term> = None;
    for step in json.items()? {
        let (operation, operand) = match (step.optional("ADD"), step.optional("MUL")) {
            (Some(operand), None) => (Operation::Sum, operand),
            (None, Some(operand)) => (Operation::Product, operand),
            _ if value.is_none() && !step.value.is_object() => (Operation::Sum, step),
            _ => return Err(step.fault("expected a step with `ADD` or `MUL`")),
        };
        let operand = datum(&operand, noises)?;
        let joined = if let Some(value) = value { value.join(operation, operand) } else { operand };
        require!(!joined.is_deeper_than(limits::NESTING), "{}", json.fault("it has too many steps"));
        value = Some(joined);
    }
    value.ok_or_else(|| json.fault("the list is empty"))
}

fn stage_of(json: &Json) -> Result<usize> {
    let stage = json.field("stage")?.count()?;
    if stage < limits::STAGES { Ok(stage) } else { Err(json.fault(format!("the limit is {} stages", limits::STAGES))) }
}

fn variables(file: &Json) -> Result<Vec<SubproblemSpec>> {
    let mut templates: Vec<SubproblemSpec> = Vec::new();
    for variable in file.field("variables")?.items()? {
        let (name, stage) = (variable.field("name")?.text()?, stage_of(&variable)?);
        templates
            .resize(templates.len().max(stage + 1), SubproblemSpec { observed: true, ..SubproblemSpec::default() });
        let template = &mut templates[stage];
        let mut read = |key: &str| variable.optional(key).map(|json| datum(&json, &mut template.noises)).transpose();
        let (cost, min, max) = (read("obj")?, read("lb")?, read("ub")?);
        let bound = |term: Option<Term>, side: f64| {
            term.filter(|term| !matches!(term, Term::Number(x) if side * x >= limits::MAGNITUDE))
        };
        let (mut min, mut max) = (bound(min, -1.0), bound(max, 1.0));
        let kind = variable.optional("type").map_or(Ok("CONTINUOUS"), |kind| kind.text())?;
        match kind {
            "CONTINUOUS" | "INTEGER" => {}
            "BINARY" => {
                min = Some(min.map_or(Term::Number(0.0), |min| min.join(Operation::Max, Term::Number(0.0))));
                max = Some(max.map_or(Term::Number(1.0), |max| max.join(Operation::Min, Term::Number(1.0))));
            }
            other => return Err(variable.fault(format!("unknown type `{other}`"))),
        }
        let handle = Term::Symbol(Symbol::Control(template.controls.len()));
        template
            .costs
            .extend(cost.map(|cost| Item::new(format!("the cost of `{name}`"), cost.join(Operation::Product, handle))));
        template.controls.push(ControlSpec {
            name: name.into(),
            min,
            max,
            integer: kind != "CONTINUOUS",
            ..ControlSpec::default()
        });
    }
    Ok(templates)
}

/// Adds the rows. The variables that a later stage uses become states, and are handed on until then.
fn rows(file: &Json, templates: &mut [SubproblemSpec]) -> Result<()> {
    let (mut controls, mut carriers) = (HashMap::new(), super::staged::Carriers::default());
    for (stage, template) in templates.iter().enumerate() {
        for (index, control) in template.controls.iter().enumerate() {
            let repeated = controls.insert((stage, control.name.clone()), index).is_some();
            require!(!repeated, "variable `{}` is declared twice at stage {stage}", control.name);
        }
    }
    for (number, row) in (1..).zip(file.items_of("constraints")?) {
        let entries = row.field("lhs")?.items()?;
        let stage = entries.iter().map(stage_of).collect::<Result<Vec<_>>>()?.into_iter().max().unwrap_or(0);
        let mut terms = Vec::new();
        for entry in &entries {
            let (name, born) = (entry.field("name")?.text()?, stage_of(entry)?);
            let undeclared = || entry.fault(format!("variable `{name}` is not declared at stage {born}"));
            let control =
                *controls.get(&(born, name.into())).filter(|_| stage < templates.len()).ok_or_else(undeclared)?;
            let variable = carriers.symbol(templates, (born, control), stage).map_err(|error| entry.locate(error))?;
            terms.push(
                datum(&entry.field("coefficient")?, &mut templates[stage].noises)?.join(Operation::Product, variable),
            );
        }
        let relation = match row.field("type")?.text()? {
            "EQ" => Relation::Equal,
            "LEQ" => Relation::AtMost,
            "GEQ" => Relation::AtLeast,
            other => return Err(row.fault(format!("unknown type `{other}`"))),
        };
        let side = datum(&row.field("rhs")?, &mut templates[stage].noises)?;
        if matches!(
            (&side, relation),
            (Term::Number(f64::INFINITY), Relation::AtMost) | (Term::Number(f64::NEG_INFINITY), Relation::AtLeast)
        ) {
            continue;
        }
        let name = row.value["name"]
            .as_str()
            .filter(|name| !name.is_empty())
            .map_or_else(|| format!("#{number}"), String::from);
        templates[stage].constraints.push((Item::new(name, Term::Apply(Operation::Sum, terms).minus(side)), relation));
    }
    Ok(())
}

struct LatticeNode<'a> {
    name: &'a str,
    values: Vec<f64>,
    /// Over the next stage's nodes, by their place in it.
    edges: Edges,
}

fn layers<'a>(lattice: &Json<'a>, problem: &mut Problem) -> Result<Vec<Vec<LatticeNode<'a>>>> {
    let (entries, stages) = (lattice.entries()?, problem.templates.len());
    let (mut places, mut counts) = (HashMap::new(), vec![0; stages + 1]);
    for (name, node) in &entries {
        let stage = stage_of(node)?.min(stages);
        places.insert(*name, (stage, counts[stage]));
        counts[stage] += 1;
    }
    let (mut layers, mut missing): (Vec<Vec<_>>, _) = ((0..stages).map(|_| Vec::new()).collect(), BTreeSet::new());
    let (mut doubts, mut dead_ends) = (std::collections::BTreeMap::new(), Vec::new());
    for (name, node) in entries.iter().filter(|entry| places[entry.0].0 < stages) {
        let stage = places[name].0;
        let value = |noise: &String| match node.optional("state").and_then(|state| state.optional(noise)) {
            Some(value) => value.number(),
            None => Ok((missing.insert(noise.clone()), 0.0).1),
        };
        let values = problem.templates[stage].noises.iter().map(value).collect::<Result<_>>()?;
        let target = |(next, p): &(&str, Json)| match places.get(next) {
            Some(&(at, place)) if at == stage + 1 => Ok((place, p.number()?)),
            _ => Err(p.fault(format!("there is no such node at stage {}", stage + 1))),
        };
        let mut targets = node
            .entries_of("successors")?
            .iter()
            .filter(|_| stage + 1 < stages)
            .map(target)
            .collect::<Result<Vec<_>>>()?;
        if stage + 1 < stages && targets.iter().all(|target| target.1 == 0.0) {
            dead_ends.push((stage, places[name].1, node));
        }
        targets.sort_by_key(|target| target.0);
        let probabilities: Vec<f64> = targets.iter().map(|target| target.1).filter(|&p| p != 0.0).collect();
        let sum: f64 = probabilities.iter().sum();
        if !probabilities.is_empty() && (sum - 1.0).abs() > crate::tolerance::EDGE_SUM {
            let is_rounded = crate::probability::are_rounded(&probabilities, 3);
            targets.iter_mut().filter(|_| is_rounded).for_each(|target| target.1 /= sum);
            let reading = if is_rounded { "rounding" } else { "a discount" };
            doubts.entry(reading).or_insert_with(|| {
                format!(
                    "the probabilities after node `{name}` sum to {}, which is taken for {reading}",
                    crate::error::figure(sum)
                )
            });
        }
        layers[stage].push(LatticeNode {
            name,
            values,
            edges: super::edges::edges(targets).map_err(|error| node.locate(error))?,
        });
    }
    if let Some(stage) = layers.iter().position(Vec::is_empty) {
        refuse!("there is no node at stage {stage}, but the problem has variables up to stage {}", stages - 1);
    }
    let is_entered = |stage: usize, place: usize| {
        stage == 0 || layers[stage - 1].iter().flat_map(|node| &node.edges.targets).any(|target| target.0 == place)
    };
    if let Some((stage, _, node)) = dead_ends.into_iter().find(|end| is_entered(end.0, end.1)) {
        return Err(node.fault(format!("it has no successors, but the problem goes on after stage {stage}")));
    }
    problem.notes.extend(
        (!missing.is_empty()).then(|| format!("some lattice nodes lack these, which are read as 0: {}", list(missing))),
    );
    problem.notes.extend(doubts.into_values());
    Ok(layers)
}

pub fn read(file: &Value, lattice: &Value, lattice_name: &str) -> Result<Problem> {
    let mut problem = Problem::new(Vec::new(), DiscreteDistribution::certain(Vec::new()));
    problem.title = file["name"].as_str().unwrap_or_default().into();
    let file = Json::root(file);
    problem.maximize = file
        .optional("maximize")
        .map_or(Ok(false), |flag| flag.value.as_bool().ok_or_else(|| flag.fault("expected true or false")))?;
    problem.templates = variables(&file)?;
    require!(!problem.templates.is_empty(), "the problem has no variables");

    rows(&file, &mut problem.templates)?;
    let layers = layers(&Json::root(lattice), &mut problem).map_err(|error| error.at(lattice_name))?;

    // A stage whose nodes are entered by one law and left by one law is independent noise. It becomes one step, so
    // that its nodes share their cuts.
    let equally = Edges {
        targets: (0..layers[0].len()).map(|place| (place, 1.0 / layers[0].len() as f64)).collect(),
        discount: 1.0,
    };
    let alike = |layer: &[LatticeNode]| layer.iter().all(|node| node.edges == layer[0].edges);
    let entering = |stage: usize| if stage == 0 { &equally } else { &layers[stage - 1][0].edges };
    let merged: Vec<bool> = (0..layers.len())
        .map(|t| alike(&layers[t]) && (t == 0 || alike(&layers[t - 1])) && !entering(t).targets.is_empty())
        .collect();
    let mut firsts = vec![0];
    (0..layers.len())
        .for_each(|stage| firsts.push(firsts[stage] + if merged[stage] { 1 } else { layers[stage].len() }));
    let into = |stage: usize, edges: &Edges| match merged.get(stage) {
        Some(true) => Edges { targets: vec![(firsts[stage], 1.0)], discount: edges.discount },
        _ => Edges {
            targets: edges.targets.iter().map(|&(place, p)| (firsts[stage] + place, p)).collect(),
            discount: edges.discount,
        },
    };
    problem.start = into(0, &equally);
    for (stage, layer) in layers.iter().enumerate() {
        for node in layer.iter().take(firsts[stage + 1] - firsts[stage]) {
            let (name, noise) = if merged[stage] {
                let (rows, p): (Vec<_>, Vec<_>) =
                    entering(stage).targets.iter().map(|&(place, p)| (layer[place].values.clone(), p)).unzip();
                (String::new(), DiscreteDistribution::new(&rows, Some(&p))?)
            } else {
                (node.name.into(), DiscreteDistribution::certain(node.values.clone()))
            };
            problem.add_step(name, stage + 1, stage, noise, into(stage + 1, &node.edges));
        }
    }
    Ok(problem)
}
