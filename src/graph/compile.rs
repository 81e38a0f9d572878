//! Compiles a problem to a policy graph.
//!
//! Each step of the problem, which is one stage in one regime, becomes one node. If it sees its noise before the
//! decision and that noise cannot be moved into the state, it becomes one node for each outcome. A step's transition
//! lists everything that can happen between its decision and the next one.

use super::formula::{Affine, Formula};
use super::lifting::Lifting;
use super::lower::NoiseAs;
use super::magnitudes;
use super::node::{after_outcome, build_node, build_nodes};
use super::post_decision::{self, Coordinates, Terms};
use super::state_limits::LimitSet;
use super::types::{Branch, Node, NoiseTiming, PolicyGraph, ROOT, Transition};
use crate::error::{Error, Result, refuse, require};
use crate::limits;
use crate::linalg::Sparse;
use crate::problem::expr::Term;
use crate::problem::{Edges, Problem, SubproblemSpec};
use std::collections::HashMap;
use std::sync::Arc;

/// Refuses a model that would not fit in memory, before that memory is taken.
pub fn within_limits(nodes: usize, numbers: usize) -> Result<()> {
    require!(nodes <= limits::NODES, "the model expands to more than {} nodes, which is the limit", limits::NODES);
    let most = limits::MODEL_NUMBERS;
    require!(
        numbers <= most,
        "the model expands to more than {most} numbers, which is the limit; use fewer stages or outcomes"
    );
    Ok(())
}

/// Builds the nodes in an order that only the edges which close a cycle go against, and then their transitions.
pub fn compile(problem: &Problem, lifting: &Lifting, coordinates: Coordinates) -> Result<PolicyGraph> {
    let (order, cyclic) = order(problem)?;
    let lengths: Vec<usize> = problem.templates.iter().map(length).collect();
    let noisy_costs: Vec<usize> = problem.templates.iter().map(size_of_noisy_costs).collect();
    let entering =
        |&(step, _): &(usize, f64)| if problem.template(step).observed { problem.noise(step).len() } else { 1 };
    let mut numbers = order.iter().fold(0_usize, |numbers, &step| {
        let (template, data) = (problem.template(step), &problem.steps[step]);
        let own = if template.observed { 1 } else { problem.noise(step).len() };
        let outcomes = own.saturating_mul(data.edges.targets.iter().map(entering).sum::<usize>().max(1));
        numbers
            .saturating_add(lengths[data.template])
            .saturating_add(outcomes.saturating_mul(2 + template.next.len() + noisy_costs[data.template]))
    });
    within_limits(order.len(), numbers)?;

    let mut graph = PolicyGraph {
        nodes: vec![Node { transition: Some(0), ..Node::default() }],
        transitions: Vec::new(),
        timings: vec![NoiseTiming::Unreachable; problem.steps.len()],
        cyclic,
        has_integers: problem.has_integers(),
        durations: Vec::new(),
        cost_size: 1.0,
        top_cost_size: 1.0,
    };
    let mut spans = Vec::new();
    for &step in &order {
        let (template, noise, first) = (problem.template(step), problem.noise(step), graph.nodes.len());
        graph.timings[step] = if !template.observed {
            graph.nodes.push(build_node(problem, step, NoiseAs::Values(&[]), template.states.len())?);
            NoiseTiming::DecisionHazard(first)
        } else if let Some((node, lift)) = lifting.apply(problem, step, graph.has_integers)? {
            graph.nodes.push(Node {
                holds_noise: lift.targets.iter().flatten().any(|target| target.0 < template.states.len()),
                ..node
            });
            NoiseTiming::AugmentedState(first, lift)
        } else {
            numbers = numbers.saturating_add(noise.len().saturating_mul(lengths[problem.steps[step].template]));
            within_limits(first + noise.len(), numbers)?;
            graph.nodes.extend(build_nodes(problem, step)?);
            NoiseTiming::NodePerOutcome(first)
        };
        spans.push(first..graph.nodes.len());
    }

    let start = |(probability, state): (f64, &[f64])| {
        let next = state.iter().map(|&constant| Affine { terms: Vec::new(), constant }).collect();
        Move { probability, cost: None, next }
    };
    let names: Vec<&str> = problem.initial_names.iter().map(String::as_str).collect();
    let moves: Vec<Move> = problem.initial.iter().map(start).collect();
    graph.transitions.push(build_transition(problem, &graph, &problem.start, &names, &moves, 0, 1)?);
    for (&step, span) in order.iter().zip(spans) {
        let (template, data) = (problem.template(step), &problem.steps[step]);
        let moves = if template.observed {
            vec![identity(template)]
        } else {
            blind_moves(problem, step, coordinates, &mut graph.nodes[span.start])?
        };
        if data.edges.targets.is_empty() && moves[0].cost.is_none() {
            graph.nodes[span].iter_mut().for_each(|node| node.post_decision.clear());
            continue;
        }
        let names: Vec<&str> = template.next.iter().map(|item| item.name.as_str()).collect();
        let revealed = data.edges.targets.first().filter(|_| template.observed);
        let stage = revealed.map_or(data.stage, |target| problem.steps[target.0].stage);
        let post_decision = graph.nodes[span.start].post_decision.len();
        graph.nodes[span.clone()].iter_mut().for_each(|node| node.transition = Some(graph.transitions.len()));
        let transition = build_transition(problem, &graph, &data.edges, &names, &moves, post_decision, stage)?;
        graph.transitions.push(Transition { owners: span, ..transition });
    }
    graph.durations = graph.find_durations();
    magnitudes::estimate(problem, &mut graph);
    if graph.has_integers {
        super::reach::derive(&mut graph);
    }
    Ok(graph)
}

/// About how many numbers a node of a template takes, with its LP.
fn length(template: &SubproblemSpec) -> usize {
    100 + 12 * template.controls.len() + 3 * template.terms().map(Term::size).sum::<usize>()
}

fn size_of_noisy_costs(template: &SubproblemSpec) -> usize {
    template.costs.iter().filter(|cost| cost.term.has_noise()).map(|cost| cost.term.size()).sum()
}

/// The reachable steps, in an order that only the edges which close a cycle go against, and whether there are any.
fn order(problem: &Problem) -> Result<(Vec<usize>, bool)> {
    let roots = problem.start.targets.iter().map(|target| target.0);
    let (order, closing) = depth_first(problem, roots, |_| true);
    if let (_, Some(step)) = depth_first(problem, order.iter().copied(), |edges| edges.discount == 1.0) {
        refuse!("the cycle through {} has no discount, so its cost has no limit", problem.steps[step].label());
    }
    Ok((order, closing.is_some()))
}

/// Reverse post-order over the edges that pass a test, and a step on a cycle of them.
fn depth_first(
    problem: &Problem,
    roots: impl Iterator<Item = usize>,
    follow: impl Fn(&Edges) -> bool,
) -> (Vec<usize>, Option<usize>) {
    let (mut seen, mut open) = (vec![false; problem.steps.len()], vec![false; problem.steps.len()]);
    let (mut order, mut closing) = (Vec::new(), None);
    for root in roots {
        let mut stack = if std::mem::replace(&mut seen[root], true) { Vec::new() } else { vec![(root, 0)] };
        while let Some((step, edge)) = stack.pop() {
            let edges = &problem.steps[step].edges;
            let target = edges.targets.get(edge).filter(|_| follow(edges));
            open[step] = target.is_some();
            let Some(&(next, _)) = target else {
                order.push(step);
                continue;
            };
            stack.push((step, edge + 1));
            if open[next] {
                closing = Some(next);
            } else if !std::mem::replace(&mut seen[next], true) {
                stack.push((next, 0));
            }
        }
    }
    order.reverse();
    (order, closing)
}

/// An outcome of a step's own noise, in terms of the post-decision state.
struct Move {
    probability: f64,
    cost: Option<Formula>,
    next: Vec<Affine>,
}

impl Move {
    fn visit_functions(&mut self, visit: &mut impl FnMut(&mut Affine)) {
        self.next.iter_mut().for_each(&mut *visit);
        self.cost.iter_mut().for_each(|cost| cost.each_affine_mut(visit));
    }
}

/// The one move of a step whose post-decision state is its next states.
fn identity(template: &SubproblemSpec) -> Move {
    let next = (0..template.next.len()).map(|coordinate| Affine { terms: vec![(coordinate, 1.0)], constant: 0.0 });
    Move { probability: 1.0, cost: None, next: next.collect() }
}

/// The moves of a step that decides before its noise. Gives the node its post-decision state.
fn blind_moves(problem: &Problem, step: usize, coordinates: Coordinates, node: &mut Node) -> Result<Vec<Move>> {
    let (mut moves, ends) = (Vec::new(), problem.steps[step].edges.targets.is_empty());
    // Most noise only shifts the next state, so the same few functions recur in all outcomes.
    let (mut functions, mut numbers, mut uses) = (Vec::<Terms>::new(), HashMap::new(), Vec::new());
    for (probability, values) in problem.noise(step).iter() {
        let (next, cost) = after_outcome(problem, step, values)?;
        let mut each = Move { probability, cost, next: if ends { Vec::new() } else { next } };
        each.visit_functions(&mut |affine| {
            let key: Vec<_> = affine.terms.iter().map(|term| (term.0, term.1.to_bits())).collect();
            uses.push(*numbers.entry(key).or_insert_with(|| {
                functions.push(std::mem::take(&mut affine.terms));
                functions.len() - 1
            }));
        });
        moves.push(each);
    }
    let (post_decision, expressed) = post_decision::find(&functions, node.bounds.len(), coordinates);
    let mut uses = uses.into_iter().map(|function| expressed[function].clone());
    for each in &mut moves {
        each.visit_functions(&mut |affine| affine.terms = uses.next().unwrap_or_default());
    }
    node.post_decision = post_decision;
    Ok(moves)
}

/// Crosses a step's moves with the steps that may follow, and with the noise that those see first.
fn build_transition(
    problem: &Problem,
    PolicyGraph { nodes, timings, .. }: &PolicyGraph,
    edges: &Edges,
    names: &[&str],
    moves: &[Move],
    post_decision: usize,
    stage: usize,
) -> Result<Transition> {
    let (probabilities, branches, costs, limits) = Default::default();
    let mut transition = Transition {
        owners: ROOT..ROOT + 1,
        dimension: post_decision,
        stage,
        discount: edges.discount,
        probabilities,
        branches,
        costs,
        limits,
    };
    let (mut map, mut limits) = (Sparse::default(), LimitSet::default());
    if edges.targets.is_empty() {
        moves.iter().for_each(|each| transition.push(each.probability, &each.cost, None, &map, &[]));
    }
    let places: HashMap<&str, usize> = names.iter().enumerate().map(|(place, name)| (*name, place)).collect();
    for &(step, edge_probability) in &edges.targets {
        let missing =
            |name| Error::input(format!("state `{name}` gets no value before {}", problem.steps[step].label()));
        let states = problem.template(step).states.iter();
        let sources = states
            .map(|name| places.get(name.as_str()).copied().ok_or_else(|| missing(name)))
            .collect::<Result<Vec<_>>>()?;
        let seen = problem.noise(step).iter();
        let arrivals: Vec<(f64, usize, &[f64])> = match timings[step] {
            NoiseTiming::AugmentedState(node, _) => seen.map(|(p, noise)| (p, node, noise)).collect(),
            NoiseTiming::NodePerOutcome(first) => {
                seen.enumerate().map(|(index, (p, noise))| (p, first + index, noise)).collect()
            }
            NoiseTiming::DecisionHazard(node) => vec![(1.0, node, &[])],
            NoiseTiming::Unreachable => Vec::new(),
        };
        for each in moves {
            if let Some(node) = arrivals.first().map(|arrival| &nodes[arrival.1]).filter(|node| !node.limits.is_empty())
            {
                limits.add(node, &sources.iter().map(|&source| each.next[source].clone()).collect::<Vec<_>>());
            }
            map.clear();
            sources.iter().for_each(|&source| map.push(each.next[source].terms.iter().copied()));
            for &(probability, node, noise) in &arrivals {
                let mut offset: Vec<f64> = sources.iter().map(|&source| each.next[source].constant).collect();
                if let NoiseTiming::AugmentedState(_, lift) = &timings[step] {
                    lift.apply(&mut offset, noise);
                    (map.lines()..lift.states).for_each(|_| map.push([]));
                }
                require!(
                    offset.iter().all(|x| x.abs() < limits::MAGNITUDE),
                    "a state is too large at {}",
                    problem.steps[step].label()
                );
                transition.push(
                    edge_probability * each.probability * probability,
                    &each.cost,
                    Some(node),
                    &map,
                    &offset,
                );
            }
        }
    }
    Ok(Transition { limits: limits.limits, ..transition })
}

impl Transition {
    fn push(&mut self, probability: f64, cost: &Option<Formula>, node: Option<usize>, map: &Sparse, offset: &[f64]) {
        let outcome = self.len();
        self.probabilities.push(probability.max(f64::MIN_POSITIVE));
        self.costs.extend(cost.clone());
        let shared = self.branches.last().map(|last| &last.map).filter(|last| ***last == *map).cloned();
        match self.branches.last_mut() {
            Some(last) if last.node == node && shared.is_some() => {
                last.outcomes.end += 1;
                last.offsets.extend(offset);
            }
            _ => {
                let map = shared.unwrap_or_else(|| Arc::new(map.clone()));
                self.branches.push(Branch { node, map, outcomes: outcome..outcome + 1, offsets: offset.to_vec() });
            }
        }
    }
}
