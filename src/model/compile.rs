//! Compiles a problem to a graph of numeric nodes.

use super::expr::{Relation, Symbol, Term};
use super::forms::Forms;
use super::formula::{Affine, Formula};
use super::graph::{Branch, Entry, Future, Graph, Node, Origin, ROOT, Row};
use super::lower::{NoiseAs, Scope};
use super::problem::{Edges, Item, Problem, Template};
use super::{lift, sizes};
use crate::error::{Error, Result, figure, refuse, require};
use crate::limits;
use crate::linalg::Sparse;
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

pub fn compile(problem: &Problem) -> Result<Graph> {
    let (order, cyclic) = order(problem)?;
    let lengths: Vec<usize> = problem.templates.iter().map(length).collect();
    let entering =
        |&(step, _): &(usize, f64)| if problem.template(step).observed { problem.noise(step).len() } else { 1 };
    let mut numbers = order.iter().fold(0_usize, |numbers, &step| {
        let (template, data) = (problem.template(step), &problem.steps[step]);
        let own = if template.observed { 1 } else { problem.noise(step).len() };
        let outcomes = own.saturating_mul(data.edges.targets.iter().map(entering).sum::<usize>().max(1));
        let noisy: usize =
            template.costs.iter().filter(|cost| cost.term.has_noise()).map(|cost| cost.term.size()).sum();
        numbers
            .saturating_add(lengths[data.template])
            .saturating_add(outcomes.saturating_mul(2 + template.next.len() + noisy))
    });
    within_limits(order.len(), numbers)?;

    let mut graph = Graph {
        nodes: vec![Node { future: Some(0), ..Node::default() }],
        futures: Vec::new(),
        entries: vec![Entry::Unreachable; problem.steps.len()],
        cyclic,
        durations: Vec::new(),
        cost_size: 1.0,
        top_cost_size: 1.0,
    };
    let mut spans = Vec::new();
    for &step in &order {
        let (template, noise, first) = (problem.template(step), problem.noise(step), graph.nodes.len());
        let node = |values| build_node(problem, step, NoiseAs::Values(values), template.states.len());
        graph.entries[step] = if !template.observed {
            graph.nodes.push(node(&[])?);
            Entry::Blind(first)
        } else if let Some((node, lift)) = lift::lift(problem, step) {
            graph.nodes.push(node);
            Entry::Lifted(first, lift)
        } else {
            numbers = numbers.saturating_add(noise.len().saturating_mul(lengths[problem.steps[step].template]));
            within_limits(first + noise.len(), numbers)?;
            noise.iter().try_for_each(|(_, values)| node(values).map(|node| graph.nodes.push(node)))?;
            Entry::Split(first)
        };
        spans.push(first..graph.nodes.len());
    }

    let start = |(probability, state): (f64, &[f64])| {
        let next = state.iter().map(|&constant| Affine { terms: Vec::new(), constant }).collect();
        Move { probability, cost: None, next }
    };
    let names: Vec<&str> = problem.initial_names.iter().map(String::as_str).collect();
    let moves: Vec<Move> = problem.initial.iter().map(start).collect();
    graph.futures.push(build_future(problem, &graph.entries, &problem.start, &names, &moves, 0, 1)?);
    for (&step, span) in order.iter().zip(spans) {
        let (template, data) = (problem.template(step), &problem.steps[step]);
        let moves = if template.observed {
            vec![identity(template)]
        } else {
            blind_moves(problem, step, &mut graph.nodes[span.start])?
        };
        if data.edges.targets.is_empty() && moves[0].cost.is_none() {
            graph.nodes[span].iter_mut().for_each(|node| node.forms.clear());
            continue;
        }
        let names: Vec<&str> = template.next.iter().map(|item| item.name.as_str()).collect();
        let revealed = data.edges.targets.first().filter(|_| template.observed);
        let stage = revealed.map_or(data.stage, |target| problem.steps[target.0].stage);
        let forms = graph.nodes[span.start].forms.len();
        graph.nodes[span.clone()].iter_mut().for_each(|node| node.future = Some(graph.futures.len()));
        let future = build_future(problem, &graph.entries, &data.edges, &names, &moves, forms, stage)?;
        graph.futures.push(Future { owners: span, ..future });
    }
    graph.durations = graph.find_durations();
    sizes::estimate(problem, &mut graph);
    Ok(graph)
}

/// About how many numbers a node of a template takes, with its LP.
fn length(template: &Template) -> usize {
    100 + 12 * template.controls.len() + 3 * template.terms().map(Term::size).sum::<usize>()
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

fn scope<'a>(problem: &'a Problem, step: usize, noise: NoiseAs<'a>, first_control: usize) -> Scope<'a> {
    Scope { template: problem.template(step), parameters: &problem.steps[step].parameters, noise, first_control }
}

/// Adds a place to an error: what was being compiled, and at which step.
fn placed(problem: &Problem, step: usize, what: impl FnOnce() -> String) -> impl FnOnce(Error) -> Error {
    move |error| error.at(format!("{}, at {}", what(), problem.steps[step].label()))
}

/// The sum of the costs, or of those of their terms that are or are not `noisy`. `None` if there are none.
fn cost(problem: &Problem, step: usize, scope: &Scope, noisy: Option<bool>) -> Result<Option<Formula>> {
    let mut total: Option<Formula> = None;
    for item in &scope.template.costs {
        for term in item.term.summands().iter().filter(|term| noisy.is_none_or(|noisy| noisy == term.has_noise())) {
            let formula =
                scope.convex(term, problem.sign()).map_err(placed(problem, step, || item.line.with(&item.name)))?;
            total.get_or_insert_default().append(formula);
        }
    }
    total.iter_mut().for_each(|total| total.affine.tidy());
    Ok(total)
}

fn next_states(problem: &Problem, step: usize, scope: &Scope) -> Result<Vec<Affine>> {
    let place = |item: &Item| item.line.with(format!("`next` of `{}`", item.name));
    scope
        .template
        .next
        .iter()
        .map(|item| scope.affine(&item.term).map_err(placed(problem, step, || place(item))))
        .collect()
}

/// The node of a step. Where the noise comes after the decision, it has no forms yet.
pub fn build_node(problem: &Problem, step: usize, noise: NoiseAs, states: usize) -> Result<Node> {
    let scope = scope(problem, step, noise, states);
    let template = scope.template;
    let known = |term: &Term| -> Result<()> {
        let advice = "use `min` and `max` on the state, or set `observe = \"before\"`";
        require!(
            template.observed || !term.has_noise(),
            "it uses noise, which is not known when the control is chosen; {advice}"
        );
        Ok(())
    };
    let mut node =
        Node { step: Some(step), states, bounds: vec![(f64::NEG_INFINITY, f64::INFINITY); states], ..Node::default() };
    for (index, control) in template.controls.iter().enumerate() {
        let mut side = |bound: &Option<Term>, sign: f64| -> Result<f64> {
            let Some(bound) = bound else { return Ok(sign * f64::INFINITY) };
            known(bound)?;
            if let Some(number) = scope.convex(bound, -sign)?.as_constant() {
                return Ok(-sign * number);
            }
            let body = scope.convex(&Term::Symbol(Symbol::Control(index)).minus(bound.clone()), sign)?;
            node.rows.push(Row { body, equality: false, origin: Origin::Bound(index) });
            Ok(sign * f64::INFINITY)
        };
        let bounds = side(&control.min, -1.0).and_then(|min| match side(&control.max, 1.0)? {
            max if min <= max + crate::tolerance::ROUNDING * max.abs() => Ok((min.min(max), max)),
            max => refuse!("its `min`, {}, is above its `max`, {}", figure(min), figure(max)),
        });
        node.bounds
            .push(bounds.map_err(placed(problem, step, || control.line.with(format!("control `{}`", control.name))))?);
    }
    for (index, (item, relation)) in template.constraints.iter().enumerate() {
        let sign = if *relation == Relation::AtLeast { -1.0 } else { 1.0 };
        let body = known(&item.term).and_then(|()| match relation {
            Relation::Equal => scope.affine(&item.term).map(|affine| Formula { affine, atoms: Vec::new() }),
            _ => scope.convex(&item.term, sign),
        });
        let body = body.map_err(placed(problem, step, || item.line.with(format!("constraint `{}`", item.name))))?;
        node.rows.push(Row { body, equality: *relation == Relation::Equal, origin: Origin::Constraint(index, sign) });
    }
    node.cost = cost(problem, step, &scope, (!template.observed).then_some(false))?.unwrap_or_default();
    if template.observed {
        node.forms = next_states(problem, step, &scope)?;
    }
    Ok(node)
}

/// An outcome of a step's own noise, in terms of the forms.
struct Move {
    probability: f64,
    cost: Option<Formula>,
    next: Vec<Affine>,
}

/// The one move of a step whose forms are its next states.
fn identity(template: &Template) -> Move {
    let next = (0..template.next.len()).map(|form| Affine { terms: vec![(form, 1.0)], constant: 0.0 });
    Move { probability: 1.0, cost: None, next: next.collect() }
}

/// The moves of a step that decides before its noise. Gives the node its forms.
fn blind_moves(problem: &Problem, step: usize, node: &mut Node) -> Result<Vec<Move>> {
    let mut forms = Forms::new(node.bounds.len());
    let mut moves = Vec::new();
    // Most noise only shifts the next state, so the previous outcome's terms usually recur.
    let mut previous = vec![(Vec::new(), Vec::new()); problem.template(step).next.len()];
    let ends = problem.steps[step].edges.targets.is_empty();
    let noisy = problem.template(step).costs.iter().any(|cost| cost.term.has_noise());
    for (probability, values) in problem.noise(step).iter() {
        let scope = scope(problem, step, NoiseAs::Values(values), node.states);
        let mut next = next_states(problem, step, &scope)?;
        for (affine, (terms, expressed)) in next.iter_mut().zip(&mut previous).filter(|_| !ends) {
            if affine.terms != *terms {
                (*expressed, *terms) = (forms.express(&affine.terms), std::mem::take(&mut affine.terms));
            }
            affine.terms.clone_from(expressed);
        }
        let mut cost = if noisy { cost(problem, step, &scope, Some(true))? } else { None };
        cost.iter_mut()
            .for_each(|cost| cost.each_affine_mut(&mut |affine| affine.terms = forms.express(&affine.terms)));
        moves.push(Move { probability, cost, next });
    }
    node.forms = forms.into_affines();
    Ok(moves)
}

/// Crosses a step's moves with the steps that may follow, and with the noise that those see first.
fn build_future(
    problem: &Problem,
    entries: &[Entry],
    edges: &Edges,
    names: &[&str],
    moves: &[Move],
    forms: usize,
    stage: usize,
) -> Result<Future> {
    let (probabilities, branches, costs) = Default::default();
    let mut future =
        Future { owners: ROOT..ROOT + 1, forms, stage, discount: edges.discount, probabilities, branches, costs };
    let mut map = Sparse::default();
    if edges.targets.is_empty() {
        moves.iter().for_each(|each| future.push(each.probability, &each.cost, None, &map, &[]));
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
        let arrivals: Vec<(f64, usize, &[f64])> = match entries[step] {
            Entry::Lifted(node, _) => seen.map(|(p, noise)| (p, node, noise)).collect(),
            Entry::Split(first) => seen.enumerate().map(|(index, (p, noise))| (p, first + index, noise)).collect(),
            Entry::Blind(node) => vec![(1.0, node, &[])],
            Entry::Unreachable => Vec::new(),
        };
        for each in moves {
            map.clear();
            sources.iter().for_each(|&source| map.push(each.next[source].terms.iter().copied()));
            for &(probability, node, noise) in &arrivals {
                let mut offset: Vec<f64> = sources.iter().map(|&source| each.next[source].constant).collect();
                if let Entry::Lifted(_, lift) = &entries[step] {
                    lift.apply(&mut offset, noise);
                    (map.lines()..lift.states).for_each(|_| map.push([]));
                }
                require!(
                    offset.iter().all(|x| x.abs() < limits::MAGNITUDE),
                    "a state is too large at {}",
                    problem.steps[step].label()
                );
                future.push(edge_probability * each.probability * probability, &each.cost, Some(node), &map, &offset);
            }
        }
    }
    Ok(future)
}

impl Future {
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

/// The node of a step for noise that is not among its outcomes. It shares the future of a sibling.
pub fn compile_node(model: &super::Model, step: usize, noise: &[f64], sibling: &Node) -> Result<Node> {
    let mut node = build_node(&model.problem, step, NoiseAs::Values(noise), sibling.states)?;
    node.forms.truncate(sibling.forms.len());
    Ok(Node { future: sibling.future, sizes: sibling.sizes.clone(), ..node })
}
