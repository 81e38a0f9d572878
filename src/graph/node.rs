//! Builds the convex program of one node from its symbolic form and its data.

use super::formula::{Affine, Formula};
use super::lower::{NoiseAs, Scope};
use super::types::{Node, Origin, Row, StandIn};
use crate::error::{Error, Result, figure, refuse, require};
use crate::problem::expr::{Operation, Relation, Symbol, Term};
use crate::problem::{Item, Problem, SubproblemSpec};
use std::collections::HashMap;

fn scope<'a>(problem: &'a Problem, step: usize, noise: NoiseAs<'a>, first_control: usize) -> Scope<'a> {
    Scope { template: problem.template(step), parameters: &problem.steps[step].parameters, noise, first_control }
}

/// Adds a place to an error: what was being compiled, and at which step.
fn placed(problem: &Problem, step: usize, what: impl FnOnce() -> String) -> impl FnOnce(Error) -> Error {
    move |error| error.at(format!("{}, at {}", what(), problem.steps[step].label()))
}

/// The sum of the costs, or of those of their terms that are or are not `noisy`. `None` if there are none.
fn cost(problem: &Problem, step: usize, scope: &Scope, noisy: Option<bool>) -> Result<Option<Formula>> {
    let terms = || {
        let all =
            scope.template.costs.iter().flat_map(|item| item.term.summands().iter().map(move |term| (item, term)));
        all.filter(|(_, term)| noisy.is_none_or(|noisy| noisy == term.has_noise()))
    };
    let mut total: Option<Formula> = None;
    for (item, term) in terms() {
        match scope.convex(term, problem.sign()) {
            Ok(formula) => total.get_or_insert_default().append(formula),
            // A quadratic form may be convex as a whole, though some of its terms are not.
            Err(error) => {
                let whole = Term::Apply(Operation::Sum, terms().map(|each| each.1.clone()).collect());
                let place = placed(problem, step, || item.line.with(&item.name));
                return scope.convex(&whole, problem.sign()).map(Some).map_err(|_| place(error));
            }
        }
    }
    total.iter_mut().for_each(|total| total.affine.tidy());
    Ok(total)
}

fn next_states(problem: &Problem, step: usize, scope: &Scope) -> Result<Vec<Affine>> {
    let place = |item: &Item| item.line.with(format!("`next` of `{}`", item.name));
    let advised = |item: &Item, error: Error| {
        let side = [(1.0, ">="), (-1.0, "<=")].into_iter().find(|side| scope.convex(&item.term, side.0).is_ok());
        let Some((_, relation)) = side else { return error };
        let (name, term) =
            (crate::problem::names::family(&item.name), item.term.show(&|symbol| scope.template.name(symbol).into()));
        Error::input(format!(
            "{error}, so this `next` is not affine. If the model gains nothing by going past that value, add a control `new_{name}` with the constraint \
         `new_{name} {relation} {term}`, and set `next = \"new_{name}\"`"
        ))
    };
    scope
        .template
        .next
        .iter()
        .map(|item| {
            scope
                .affine(&item.term)
                .map_err(|error| advised(item, error))
                .map_err(placed(problem, step, || place(item)))
        })
        .collect()
}

/// The node of a step. Where the noise comes after the decision, it has no post-decision state yet.
pub fn build_node(problem: &Problem, step: usize, noise: NoiseAs, states: usize) -> Result<Node> {
    node_as_written(problem, step, noise, states).map(|node| super::state_limits::separate(problem, step, node))
}

/// One node for each outcome of a step that sees its noise first. What the noise does not enter is worked out only once.
pub fn build_nodes(problem: &Problem, step: usize) -> Result<Vec<Node>> {
    let (states, mut shared, mut nodes) = (problem.template(step).states.len(), None, Vec::new());
    for (_, values) in problem.noise(step).iter() {
        let node = node_sharing(problem, step, scope(problem, step, NoiseAs::Values(values), states), shared.as_ref())?;
        shared.get_or_insert_with(|| Shared::of(problem.template(step), &node));
        nodes.push(super::state_limits::separate(problem, step, node));
    }
    Ok(nodes)
}

/// The parts of a step's node that are the same for all outcomes.
struct Shared {
    bounds: Vec<Option<(f64, f64)>>,
    bodies: Vec<Option<Formula>>,
    cost: Option<Formula>,
}

impl Shared {
    fn of(template: &SubproblemSpec, node: &Node) -> Self {
        let is_sure = |bound: &Option<Term>| !bound.as_ref().is_some_and(Term::has_noise);
        let controls = template.controls.iter().zip(&node.bounds[node.states..]);
        let mut bounds: Vec<_> =
            controls.map(|(own, bounds)| (is_sure(&own.min) && is_sure(&own.max)).then_some(*bounds)).collect();
        let mut bodies = Vec::new();
        for row in &node.rows {
            match row.origin {
                Origin::Bound(control) => bounds[control] = None,
                Origin::Constraint(index, _) => {
                    bodies.push((!template.constraints[index].0.term.has_noise()).then(|| row.body.clone()))
                }
            }
        }
        Self {
            bounds,
            bodies,
            cost: template.costs.iter().all(|item| !item.term.has_noise()).then(|| node.cost.clone()),
        }
    }
}

/// The node of a step with every constraint as a row, the limits of its states too.
pub fn node_as_written(problem: &Problem, step: usize, noise: NoiseAs, states: usize) -> Result<Node> {
    node_in(problem, step, scope(problem, step, noise, states))
}

fn node_in(problem: &Problem, step: usize, scope: Scope) -> Result<Node> {
    node_sharing(problem, step, scope, None)
}

fn node_sharing(problem: &Problem, step: usize, scope: Scope, shared: Option<&Shared>) -> Result<Node> {
    let (template, states) = (scope.template, scope.first_control);
    let known = |term: &Term| -> Result<()> {
        let advice = "use `min` and `max` on the state, or set `observe = \"before\"` on the model or on a control";
        require!(
            template.observed || !term.has_noise(),
            "it uses noise, which is not known when the control is chosen; {advice}"
        );
        Ok(())
    };
    let mut node =
        Node { step: Some(step), states, bounds: vec![(f64::NEG_INFINITY, f64::INFINITY); states], ..Node::default() };
    for (index, control) in template.controls.iter().enumerate() {
        if let Some(bounds) = shared.and_then(|shared| shared.bounds[index]) {
            node.bounds.push(bounds);
            continue;
        }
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
    node.integers = (states..).zip(&template.controls).filter(|each| each.1.integer).map(|each| each.0).collect();
    for &variable in &node.integers {
        let ((min, max), control) = (node.bounds[variable], &template.controls[variable - states]);
        let slack = |bound: f64| if bound.is_finite() { crate::tolerance::ROUNDING * bound.abs() } else { 0.0 };
        node.bounds[variable] = ((min - slack(min)).ceil() + 0.0, (max + slack(max)).floor());
        if node.bounds[variable].0 > node.bounds[variable].1 {
            let error = Error::input(format!("there is no whole number from {} to {}", figure(min), figure(max)));
            return Err(placed(problem, step, || control.line.with(format!("control `{}`", control.name)))(error));
        }
    }
    let tight = template.controls.iter().enumerate().filter(|each| each.1.tight);
    let stand_ins: HashMap<&str, usize> = tight.map(|(index, control)| (control.name.as_str(), index)).collect();
    for (index, (item, relation)) in template.constraints.iter().enumerate() {
        let sign = if *relation == Relation::AtLeast { -1.0 } else { 1.0 };
        let shared_body = shared.and_then(|shared| shared.bodies[index].as_ref());
        let body = known(&item.term).and_then(|()| match (shared_body, relation) {
            (Some(body), _) => Ok(body.clone()),
            (None, Relation::Equal) => scope.affine(&item.term).map(|affine| Formula { affine, atoms: Vec::new() }),
            _ => scope.convex(&item.term, sign),
        });
        let body = body.map_err(placed(problem, step, || item.line.with(format!("constraint `{}`", item.name))))?;
        if let Some(&control) = stand_ins.get(item.name.as_str()).filter(|_| *relation != Relation::Equal) {
            node.stand_ins.push(StandIn { variable: states + control, body: body.clone(), sign });
        }
        node.rows.push(Row { body, equality: *relation == Relation::Equal, origin: Origin::Constraint(index, sign) });
    }
    node.cost = match shared.and_then(|shared| shared.cost.clone()) {
        Some(cost) => cost,
        None => cost(problem, step, &scope, (!template.observed).then_some(false))?.unwrap_or_default(),
    };
    if template.observed {
        node.post_decision = next_states(problem, step, &scope)?;
    }
    Ok(node)
}

/// For a step that decides before its noise: the next states under one outcome, and the part of the cost that depends
/// on the outcome, if any does. Both are functions of the node's states and controls.
pub fn after_outcome(problem: &Problem, step: usize, noise: &[f64]) -> Result<(Vec<Affine>, Option<Formula>)> {
    let scope = scope(problem, step, NoiseAs::Values(noise), problem.template(step).states.len());
    Ok((next_states(problem, step, &scope)?, cost(problem, step, &scope, Some(true))?))
}

/// The node of a step for noise or parameters that are not its own. It shares the transition of a sibling.
pub fn for_unseen_data(
    problem: &Problem,
    step: usize,
    parameters: &[f64],
    noise: &[f64],
    sibling: &Node,
) -> Result<Node> {
    let scope = Scope { parameters, ..scope(problem, step, NoiseAs::Values(noise), sibling.states) };
    let mut node = super::state_limits::separate(problem, step, node_in(problem, step, scope)?);
    node.post_decision.truncate(sibling.post_decision.len());
    Ok(Node { transition: sibling.transition, magnitudes: sibling.magnitudes.clone(), ..node })
}

/// The node of a last step that only an edge of probability 0 leads to.
pub fn untrained_leaf(problem: &Problem, step: usize, noise: &[f64]) -> Result<Node> {
    let node = build_node(problem, step, NoiseAs::Values(noise), problem.template(step).states.len())?;
    Ok(Node { magnitudes: vec![1.0; node.bounds.len()], post_decision: Vec::new(), ..node })
}

/// The node of a step whose noise is known, whenever that is seen. It has the whole cost, the limits of its states as rows, and the
/// next states as its post-decision state. `like` is a node of that step.
pub fn for_known_noise(problem: &Problem, step: usize, parameters: &[f64], noise: &[f64], like: &Node) -> Result<Node> {
    let states = problem.template(step).states.len();
    let scope = Scope { parameters, ..scope(problem, step, NoiseAs::Values(noise), states) };
    Ok(Node {
        cost: cost(problem, step, &scope, None)?.unwrap_or_default(),
        post_decision: next_states(problem, step, &scope)?,
        magnitudes: [&like.magnitudes[..states], &like.magnitudes[like.states..]].concat(),
        ..node_in(problem, step, scope)?
    })
}

/// The same node for states that are given, and may miss their limits by rounding.
pub fn without_state_limits(problem: &Problem, step: usize, node: Node) -> Node {
    super::state_limits::separate(problem, step, node)
}
