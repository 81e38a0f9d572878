//! Reads SMPS (Birge and others, 1987): a core file in MPS, a time file with the stages, and a stoch file with the noise.

mod core;
mod files;
mod lines;
mod stoch;

use self::core::{Core, Place};
use super::staged::Carriers;
use crate::error::{Error, Result, refuse, require};
use crate::problem::expr::{Operation, Relation, Symbol, Term};
use crate::problem::joint_law::{JointLaw, Population};
use crate::problem::{ControlSpec, DiscreteDistribution, Edges, Item, Problem, SubproblemSpec};
use crate::random::{Purpose, Stream};
use crate::{limits, probability};
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use stoch::{Block, Mode, Stoch};

pub use files::{find as find_files, is_smps};

/// Reads the three files, each given by its name and its text. They are tried as free MPS, and then as fixed. If both
/// fail, the error is that of the attempt that got further.
pub fn read(files: [(&str, &str); 3], samples: Option<usize>) -> Result<Problem> {
    let attempt = |is_fixed: bool| {
        let progress = Cell::new(0_usize);
        let lines = |file: usize| {
            lines::read(files[file].0, files[file].1, is_fixed)
                .map(|lines| lines.into_iter().inspect(|_| progress.update(|count| count + 1)))
        };
        let read = || {
            let mut core = Core::read(files[0].0, lines(0)?)?;
            core.read_time(files[1].0, lines(1)?)?;
            require!(!core.periods.is_empty(), "{}: it names no periods", files[1].0);
            let stoch = Stoch::read(&mut core, lines(2)?)?;
            Ok((core, stoch))
        };
        read().map_err(|error| (progress.get(), error))
    };
    let further = |free: (usize, Error), fixed: (usize, Error)| if fixed.0 > free.0 { fixed.1 } else { free.1 };
    let (core, stoch) = attempt(false).or_else(|free| attempt(true).map_err(|fixed| further(free, fixed)))?;
    let changes = stoch
        .blocks
        .iter()
        .flat_map(|block| &block.outcomes)
        .map(|outcome| &outcome.1)
        .chain(stoch.scenarios.iter().map(|each| &each.changes));
    let mut random = vec![Vec::new(); core.periods.len()];
    changes
        .flatten()
        .map(|change| change.0)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .for_each(|place| random[core.stage(place)].push(place));
    let mut problem = Problem::new(Vec::new(), DiscreteDistribution::certain(Vec::new()));
    (problem.maximize, problem.templates) =
        (core.maximize, templates(&core, &random).map_err(|error| error.at(files[0].0))?);
    problem.notes.extend(core.notes.values().cloned());
    let laid_out = match (stoch.blocks.is_empty(), stoch.scenarios.is_empty()) {
        (_, true) => chain(&mut problem, &core, &stoch, &random, samples),
        (true, false) => tree(&mut problem, &core, &stoch, &random),
        (false, false) => refuse!("{}: `SCENARIOS` cannot go with `INDEP` or `BLOCKS`", files[2].0),
    };
    laid_out.map(|()| problem).map_err(|error| error.at(files[2].0))
}

/// `random` holds the random numbers of each stage, in order.
fn templates(core: &Core, random: &[Vec<Place>]) -> Result<Vec<SubproblemSpec>> {
    let template = |places: &Vec<Place>| SubproblemSpec {
        noises: places.iter().map(|&place| core.name(place)).collect(),
        observed: true,
        ..Default::default()
    };
    let (mut templates, mut carriers): (Vec<_>, _) = (random.iter().map(template).collect(), Carriers::default());
    let term = |place: Place| {
        random[core.stage(place)]
            .binary_search(&place)
            .map_or(Term::Number(core.value(place)), |k| Term::Symbol(Symbol::Noise(k)))
    };
    let bound =
        |place| Some(term(place)).filter(|term| !matches!(term, Term::Number(x) if x.abs() >= limits::MAGNITUDE));
    let mut controls = Vec::new();
    for (place, column) in core.columns.iter().enumerate() {
        let (own, min, max) =
            (&mut templates[column.stage].controls, bound(Place::Lower(place)), bound(Place::Upper(place)));
        let is_empty = core.value(Place::Lower(place)) >= limits::MAGNITUDE
            || core.value(Place::Upper(place)) <= -limits::MAGNITUDE;
        require!(!is_empty, "no number is within the bounds of column `{}`", column.name);
        controls.push((column.stage, own.len()));
        own.push(ControlSpec { name: column.name.into(), min, max, integer: column.integer, ..ControlSpec::default() });
    }
    let mut bodies = vec![Vec::new(); core.rows.len()];
    for &place in core.numbers.keys().chain(random.iter().flatten()).collect::<BTreeSet<_>>() {
        let Place::Entry { row, column } = place else { continue };
        let (stage, name) = (core.stage(place), core.columns[column].name);
        require!(
            controls[column].0 <= stage,
            "row `{}` uses column `{name}`, which belongs to a later period",
            core.rows[row].name
        );
        let product = term(place).join(Operation::Product, carriers.symbol(&mut templates, controls[column], stage)?);
        if core.objective == Some(row) {
            templates[stage].costs.push(Item::new(format!("the cost of `{name}`"), product))
        } else {
            bodies[row].push(product)
        }
    }
    for ((place, row), body) in core.rows.iter().enumerate().zip(bodies) {
        let (template, side) = (&mut templates[row.stage], term(Place::Side(place)));
        if core.objective == Some(place) {
            template.costs.push(Item::new("the constant of the objective", side.times(-1.0)));
            continue;
        }
        let Some(relation) = row.relation else { continue };
        if bound(Place::Side(place)).is_none() {
            let is_loose =
                relation == if core.value(Place::Side(place)) > 0.0 { Relation::AtMost } else { Relation::AtLeast };
            require!(is_loose, "row `{}` cannot hold, since its right-hand side is infinite", row.name);
            continue;
        }
        let body = Term::Apply(Operation::Sum, body).minus(side);
        let sides = match (relation, row.range) {
            (_, None) => vec![(relation, 0.0)],
            (Relation::AtMost, Some(range)) => vec![(Relation::AtLeast, -range.abs()), (Relation::AtMost, 0.0)],
            (Relation::AtLeast, Some(range)) => vec![(Relation::AtLeast, 0.0), (Relation::AtMost, range.abs())],
            (Relation::Equal, Some(range)) => {
                vec![(Relation::AtLeast, range.min(0.0)), (Relation::AtMost, range.max(0.0))]
            }
        };
        template.constraints.extend(
            sides
                .into_iter()
                .map(|(relation, shift)| (Item::new(row.name, body.clone().minus(Term::Number(shift))), relation)),
        );
    }
    Ok(templates)
}

fn changed(
    mut values: Vec<f64>,
    places: &[Place],
    mode: Mode,
    changes: impl IntoIterator<Item = (Place, f64)>,
) -> Vec<f64> {
    for (place, value) in changes {
        if let Ok(k) = places.binary_search(&place) {
            values[k] = mode.apply(values[k], value);
        }
    }
    values
}

fn combinations(blocks: &[&Block]) -> usize {
    blocks.iter().fold(1, |count, block| count.saturating_mul(block.outcomes.len()))
}

/// Every combination of some blocks' outcomes, as values of some places.
fn product(core: &Core, places: &[Place], blocks: &[&Block]) -> Result<DiscreteDistribution> {
    let count = combinations(blocks);
    require!(
        count <= limits::OUTCOMES,
        "it has more than {} outcomes, which is the limit; `--samples 500` draws that many",
        limits::OUTCOMES
    );
    crate::graph::within_limits(0, 3 * count * (places.len() + 4))?;
    let mut outcomes = vec![(1.0, places.iter().map(|&place| core.value(place)).collect::<Vec<f64>>())];
    for block in blocks {
        let probabilities: Vec<f64> = block.outcomes.iter().map(|outcome| outcome.0).collect();
        let probabilities =
            probability::normalized(&probabilities).map_err(|error| error.at(format!("`{}`", block.name)))?;
        let with = |(p, values): &(f64, Vec<f64>), k: usize| {
            let own: BTreeMap<Place, f64> = block.outcomes[0].1.iter().chain(&block.outcomes[k].1).copied().collect();
            (p * probabilities[k], changed(values.clone(), places, block.mode, own))
        };
        outcomes = outcomes
            .iter()
            .flat_map(|outcome| (0..probabilities.len()).map(|k| with(outcome, k)).collect::<Vec<_>>())
            .collect();
    }
    let (probabilities, rows): (Vec<f64>, Vec<_>) = outcomes.into_iter().unzip();
    DiscreteDistribution::new(&rows, Some(&probabilities))
}

/// The law of some blocks. Those that change the same number are drawn as one.
fn law(core: &Core, places: &[Place], blocks: &[&Block]) -> Result<JointLaw> {
    let mut groups: Vec<(BTreeSet<Place>, Vec<&Block>)> = Vec::new();
    for &block in blocks {
        let own: BTreeSet<Place> =
            block.outcomes.iter().flat_map(|outcome| &outcome.1).map(|change| change.0).collect();
        let mut group = (own.clone(), vec![block]);
        for (shared, others) in groups.extract_if(.., |other| !other.0.is_disjoint(&own)) {
            group.0.extend(shared);
            group.1.extend(others);
        }
        groups.push(group);
    }
    let population = |(own, blocks): (BTreeSet<Place>, Vec<&Block>)| {
        let columns: Vec<usize> = own.iter().filter_map(|place| places.binary_search(place).ok()).collect();
        Ok(Population::new(&columns, product(core, &Vec::from_iter(own), &blocks)?.iter()))
    };
    Ok(JointLaw { populations: groups.into_iter().map(population).collect::<Result<_>>()?, ..JointLaw::default() })
}

/// Independent stages, each with every combination of its blocks' outcomes, or with a sample of those.
fn chain(
    problem: &mut Problem,
    core: &Core,
    stoch: &Stoch,
    random: &[Vec<Place>],
    samples: Option<usize>,
) -> Result<()> {
    let (mut blocks, mut numbers) = (vec![Vec::new(); random.len()], 0);
    stoch.blocks.iter().for_each(|block| blocks[block.stage].push(block));
    for (stage, (places, blocks)) in random.iter().zip(blocks).enumerate() {
        let mut stream = Stream::new(0, Purpose::Product, stage as u64);
        let noise = match samples.filter(|&count| combinations(&blocks) > count) {
            Some(count) => law(core, places, &blocks)
                .and_then(|law| DiscreteDistribution::sobol(law, places.len(), count, &mut stream)),
            None => product(core, places, &blocks),
        };
        let noise = noise.map_err(|error| error.at(format!("period `{}`", core.periods[stage])))?;
        numbers += 3 * noise.len() * (places.len() + 4);
        crate::graph::within_limits(0, numbers)?;
        problem.add_step(String::new(), stage + 1, stage, noise, Edges::END);
        let before = stage.checked_sub(1).map_or(&mut problem.start, |before| &mut problem.steps[before].edges);
        before.targets.push((stage, 1.0));
    }
    Ok(())
}

/// A tree, whose nodes are named after the first scenario that passes through them.
fn tree(problem: &mut Problem, core: &Core, stoch: &Stoch, random: &[Vec<Place>]) -> Result<()> {
    let probabilities =
        probability::normalized(&stoch.scenarios.iter().map(|each| each.probability).collect::<Vec<_>>())?;
    let count = stoch.scenarios.len();
    crate::graph::within_limits(
        count.saturating_mul(random.len()) / 4,
        count.saturating_mul(random.iter().map(|places| places.len() + 8).sum()),
    )?;
    let (mut paths, mut weights, mut trunk) =
        (Vec::<Vec<usize>>::new(), HashMap::<(Option<usize>, usize), f64>::new(), HashMap::new());
    for (scenario, probability) in stoch.scenarios.iter().zip(probabilities) {
        let mut path: Vec<usize> = Vec::new();
        for (stage, places) in random.iter().enumerate() {
            let inherited = scenario.parent.map(|parent| paths[parent][stage]);
            let base = inherited.map_or_else(
                || places.iter().map(|&place| core.value(place)).collect(),
                |step| problem.noises[step].values.clone(),
            );
            let (values, new) =
                (changed(base, places, Mode::Replace, scenario.changes.iter().copied()), problem.steps.len());
            // Scenarios that start at the root share the first period, and any more before they branch, if their data agree.
            let step = match inherited {
                Some(step) if stage < scenario.stage => step,
                None if stage < scenario.stage.max(1) => *trunk
                    .entry((path.last().copied(), values.iter().map(|x| x.to_bits()).collect::<Vec<_>>()))
                    .or_insert(new),
                _ => new,
            };
            if step == new {
                problem.add_step(
                    scenario.name.into(),
                    stage + 1,
                    stage,
                    DiscreteDistribution::certain(values),
                    Edges::END,
                );
            }
            *weights.entry((path.last().copied(), step)).or_default() += probability;
            path.push(step);
        }
        paths.push(path);
    }
    let mut edges: Vec<_> = weights.into_iter().filter(|edge| edge.1 > 0.0).collect();
    edges.sort_by_key(|edge| edge.0);
    for group in edges.chunk_by(|a, b| a.0.0 == b.0.0) {
        let (owner, sum) = (
            group[0].0.0.map_or(&mut problem.start, |step| &mut problem.steps[step].edges),
            group.iter().map(|edge| edge.1).sum::<f64>(),
        );
        owner.targets = group.iter().map(|edge| (edge.0.1, edge.1 / sum)).collect();
    }
    Ok(())
}
