//! Puts some states that no decision moves on a lattice, so that they count as numbers. `problem/lattice.rs` says what results.
//!
//! The points of a layer are all those that can be reached, if they are few. Otherwise they come from the points before them
//! by Lloyd's algorithm, which is recursive marginal quantisation (Pagès and Sagna, 2015).

use super::quantise::{nearest, quantise};
use super::spec::StateSpec;
use super::spread::Spread;
use crate::error::{Result, figure, list, require};
use crate::limits;
use crate::problem::expr::{Symbol, Term};
use crate::problem::names::attribute;
use crate::problem::{DiscreteDistribution, Edges, LatticeOrigin, NodeSpec, Problem};
use std::collections::{BTreeMap, HashMap};

/// A lattice is exact if that takes at most this many nodes. Otherwise it has about as many, within these points for a stage.
const NODES: usize = 20_000;
const POINTS: (usize, usize) = (12, 50);
/// The points of a cycle come from its laps, until the discount is below this, or for this many steps at most.
const LAST_DISCOUNT: f64 = 0.01;
const CYCLE_STEPS: usize = 2000;
/// Points that differ only in this many last bits are one point that was reached in two ways.
const ROUNDING_BITS: u32 = 10;

type Point = Vec<f64>;
/// The steps that have one template and one set of points: those of a stage, or of its recourse.
type Layer = (usize, bool);

fn layer(step: &NodeSpec) -> Layer {
    (step.stage, step.recourse)
}

fn key(point: &[f64]) -> Vec<u64> {
    point.iter().map(|x| ((x + 0.0).to_bits() + (1 << (ROUNDING_BITS - 1))) >> ROUNDING_BITS).collect()
}

/// The points of a layer, and the size of each coordinate in the distance to them.
struct Grid {
    points: Vec<Point>,
    scales: Vec<f64>,
}

impl Grid {
    fn new(cloud: &[(f64, Point)], count: usize) -> Self {
        let rows = || cloud.iter().map(|own| (own.0.max(f64::MIN_POSITIVE), &own.1[..]));
        let scales: Vec<f64> =
            Spread::of(rows()).deviations.iter().map(|&own| if own > 0.0 { own } else { 1.0 }).collect();
        Self { points: quantise(rows().collect(), count, &scales), scales }
    }

    fn nearest(&self, point: &[f64]) -> usize {
        nearest(&self.points, point, &self.scales)
    }
}

/// The outcomes of a step at a point, by the point that they lead to.
struct Fork {
    point: Point,
    branches: Vec<(Point, Vec<usize>)>,
}

/// For each step, its forks by the keys of their points.
type Forks = Vec<BTreeMap<Vec<u64>, Fork>>;

pub fn build(problem: &mut Problem, states: &[&StateSpec]) -> Result<()> {
    let names = list(states.iter().map(|state| format!("`{}`", state.name)));
    let place = || states[0].line.with(format!("the lattice of {names}"));
    let given = states.iter().filter_map(|state| state.levels).max();
    require!(
        given.is_none_or(|count| (1..=limits::LEVELS).contains(&count)),
        "{}: `levels` must be from 1 to {}",
        place(),
        limits::LEVELS
    );
    require!(
        states.iter().all(|state| state.initial.len() <= 1),
        "{}: it needs one initial value for each state",
        place()
    );
    add_levels(problem, states);
    let first = problem.template(problem.start.targets[0].0);
    let initial = |name: &String| {
        states.iter().find(|state| state.name == *name).and_then(|state| state.initial.first().copied())
    };
    let start: Point = first.levels.iter().map(|level| initial(&first.states[level.0]).unwrap_or(0.0)).collect();
    let fits = |forks: &Forks| given.is_none_or(|count| forks.iter().all(|own| own.len() <= count));
    let forks = match reach(problem, &start, &|_, point| point, NODES).map_err(|error| error.at(place()))?.filter(fits)
    {
        Some(exact) => exact,
        None => {
            let outcomes: usize = (0..problem.steps.len()).map(|step| problem.noise(step).len()).sum();
            let count = given.unwrap_or((NODES / outcomes).clamp(POINTS.0, POINTS.1));
            let grids = grids(problem, &start, count).map_err(|error| error.at(place()))?;
            let round = |layer: Layer, point: Point| {
                grids.get(&layer).map_or(point.clone(), |own| own.points[own.nearest(&point)].clone())
            };
            let forks = reach(problem, &start, &round, limits::NODES).map_err(|error| error.at(place()))?;
            problem.notes.push(format!(
                "the tree of {names} is too large, so the bounds are for a lattice of {count} points a stage, which `levels` on the \
                 state sets. Simulations follow the equation itself, with the cuts of the nearest point"
            ));
            forks.ok_or_else(|| {
                crate::error::Error::input(format!("it has more than {} nodes; lower `levels`", limits::NODES))
                    .at(place())
            })?
        }
    };
    expand(problem, &forks, &start)
}

/// Gives each template a parameter for each of the states, and puts it in the state's place.
fn add_levels(problem: &mut Problem, states: &[&StateSpec]) {
    let known = problem.steps[0].parameters.len();
    for template in &mut problem.templates {
        template.parameters.extend(states.iter().map(|state| attribute(&state.name, "level")));
        let place = |(state, parameter): (&&StateSpec, usize)| {
            Some((template.states.iter().position(|own| *own == state.name)?, parameter))
        };
        let levels: Vec<(usize, usize)> = states.iter().zip(known..).filter_map(place).collect();
        let level = |symbol| {
            levels
                .iter()
                .find(|level| symbol == Symbol::State(level.0))
                .map_or(symbol, |level| Symbol::Parameter(level.1))
        };
        template.terms_mut().for_each(|term| *term = term.substitute(&|symbol| Term::Symbol(level(symbol))));
        template.levels = levels;
    }
    problem.steps.iter_mut().for_each(|step| step.parameters.resize(known + states.len(), 0.0));
}

fn parameters_at(problem: &Problem, step: usize, point: &[f64]) -> Vec<f64> {
    let mut parameters = problem.steps[step].parameters.clone();
    problem.template(step).levels.iter().zip(point).for_each(|(level, &value)| parameters[level.1] = value);
    parameters
}

/// Where each outcome of a step takes a point. At the end of the horizon, those points have no coordinates.
fn moves(problem: &Problem, step: usize, point: &[f64]) -> Result<Vec<Point>> {
    let (parameters, template) = (parameters_at(problem, step, point), problem.template(step));
    let after = problem.steps[step].edges.targets.iter().take(1).map(|target| problem.template(target.0));
    let names = after.flat_map(|after| after.levels.iter().map(|level| &after.states[level.0]));
    let terms: Vec<&Term> =
        names.filter_map(|name| template.next.iter().find(|next| next.name == *name)).map(|next| &next.term).collect();
    let moved = |(_, noise): (f64, &[f64])| {
        let lookup = |symbol| match symbol {
            Symbol::Parameter(k) => parameters[k],
            Symbol::Noise(k) => noise[k],
            _ => f64::NAN,
        };
        let next: Point = terms.iter().map(|term| term.evaluate(&lookup)).collect();
        require!(
            next.iter().all(|x| x.abs() < limits::MAGNITUDE),
            "it has no finite value after {}",
            problem.steps[step].label()
        );
        Ok(next)
    };
    problem.noise(step).iter().map(moved).collect()
}

/// All that can be reached if each point is rounded on its way into a layer. `None` if that takes more than `most` nodes.
fn reach(
    problem: &Problem,
    start: &Point,
    round: &dyn Fn(Layer, Point) -> Point,
    most: usize,
) -> Result<Option<Forks>> {
    let mut forks: Forks = problem.steps.iter().map(|_| BTreeMap::new()).collect();
    let mut open: std::collections::VecDeque<_> =
        problem.start.targets.iter().map(|target| (target.0, start.clone())).collect();
    let mut nodes = 0;
    while let Some((step, point)) = open.pop_front() {
        if forks[step].contains_key(&key(&point)) {
            continue;
        }
        nodes += problem.noise(step).len();
        if nodes > most {
            return Ok(None);
        }
        let (targets, mut branches) = (&problem.steps[step].edges.targets, BTreeMap::new());
        for (outcome, next) in moves(problem, step, &point)?.into_iter().enumerate() {
            let next = targets.first().map_or(Vec::new(), |target| round(layer(&problem.steps[target.0]), next));
            branches.entry(key(&next)).or_insert((next, Vec::new())).1.push(outcome);
        }
        for (next, _) in branches.values() {
            open.extend(targets.iter().map(|target| (target.0, next.clone())));
        }
        forks[step].insert(key(&point), Fork { point, branches: branches.into_values().collect() });
    }
    Ok(Some(forks))
}

/// At most `count` points for each layer, placed by the probability of coming near them.
fn grids(problem: &Problem, start: &Point, count: usize) -> Result<HashMap<Layer, Grid>> {
    let mut front: Vec<(usize, f64, Point)> =
        problem.start.targets.iter().map(|&(step, p)| (step, p, start.clone())).collect();
    let (mut visits, mut discount) = (HashMap::<Layer, Vec<(f64, Point)>>::new(), 1.0);
    for round in 0.. {
        let Some(first) = front.first().map(|own| &problem.steps[own.0]) else { break };
        if visits.contains_key(&layer(first)) && (discount < LAST_DISCOUNT || round > CYCLE_STEPS) {
            break;
        }
        let grid = Grid::new(&front.iter().map(|own| (own.1, own.2.clone())).collect::<Vec<_>>(), count);
        let mut weights = BTreeMap::<(usize, usize), f64>::new();
        front.drain(..).for_each(|(step, p, point)| *weights.entry((step, grid.nearest(&point))).or_default() += p);
        for ((step, place), weight) in weights {
            visits.entry(layer(first)).or_default().push((discount * weight, grid.points[place].clone()));
            for (next, p) in
                moves(problem, step, &grid.points[place])?.into_iter().zip(&problem.noise(step).probabilities)
            {
                front.extend(
                    problem.steps[step].edges.targets.iter().map(|&(after, q)| (after, weight * p * q, next.clone())),
                );
            }
            crate::graph::within_limits(front.len() / 4, 0)?;
        }
        discount *= first.edges.discount;
    }
    Ok(visits.into_iter().map(|(layer, cloud)| (layer, Grid::new(&cloud, count))).collect())
}

/// Replaces each step by one for each branch of each of its forks.
fn expand(problem: &mut Problem, forks: &Forks, start: &[f64]) -> Result<()> {
    let share =
        |step: usize, outcomes: &[usize]| outcomes.iter().map(|&k| problem.noise(step).probabilities[k]).sum::<f64>();
    // For each old step and point, the new steps with their probabilities.
    let (mut arrivals, mut firsts) = (HashMap::<(usize, &[u64]), Vec<(usize, f64)>>::new(), vec![0]);
    for (step, own) in forks.iter().enumerate() {
        let mut count = firsts[step];
        for (key, fork) in own {
            arrivals.insert(
                (step, key),
                (count..).zip(&fork.branches).map(|(new, own)| (new, share(step, &own.1))).collect(),
            );
            count += fork.branches.len();
        }
        firsts.push(count);
    }
    let edges_to = |edges: &Edges, point: &[f64]| {
        let copies = |&(step, p): &(usize, f64)| {
            arrivals[&(step, &key(point)[..])].iter().map(|&(new, q)| (new, p * q)).collect::<Vec<_>>()
        };
        Edges { targets: edges.targets.iter().flat_map(copies).collect(), discount: edges.discount }
    };
    let (mut steps, mut noises, mut numbers) = (Vec::new(), Vec::new(), 0);
    for (step, fork) in forks.iter().enumerate().flat_map(|(step, own)| own.values().map(move |fork| (step, fork))) {
        let (old, template, noise) = (&problem.steps[step], problem.template(step), problem.noise(step));
        let levels = template
            .levels
            .iter()
            .zip(&fork.point)
            .map(|(level, x)| format!("{} = {}", template.states[level.0], figure(*x)));
        let words: Vec<String> = [old.name.clone()].into_iter().filter(|name| !name.is_empty()).chain(levels).collect();
        for (next, outcomes) in &fork.branches {
            let share = share(step, outcomes);
            noises.push(DiscreteDistribution {
                probabilities: outcomes.iter().map(|&k| noise.probabilities[k] / share).collect(),
                values: outcomes.iter().flat_map(|&k| noise.outcome(k)).copied().collect(),
                law: noise.law.clone(),
            });
            let (number, edges) = (format!("no. {}", steps.len() - firsts[step] + 1), edges_to(&old.edges, next));
            numbers += 2 * edges.targets.len() + old.parameters.len();
            crate::graph::within_limits(steps.len(), numbers)?;
            steps.push(NodeSpec {
                name: [&words[..], &[number]].concat().join(", "),
                parameters: parameters_at(problem, step, &fork.point),
                noise: noises.len() - 1,
                edges,
                origin: Some(LatticeOrigin {
                    siblings: firsts[step]..firsts[step + 1],
                    regime: old.name.clone(),
                    share,
                }),
                ..old.clone()
            });
        }
    }
    let start = edges_to(&problem.start, start);
    (problem.start, problem.steps, problem.noises) = (start, steps, noises);
    Ok(())
}
