//! Derives a constant below each cost-to-go, so that the user never has to.
//!
//! A graph without cycles can do without one, since its first backward pass makes cuts. A cycle needs a start.

use super::build;
use super::linearized::Linearized;
use super::tangents::Tangents;
use crate::error::{Result, refuse};
use crate::graph::formula::{Affine, Formula};
use crate::graph::{Node, PolicyGraph, ROOT, StateLimit};
use crate::linalg::least;
use crate::lp::{Solver, Start, Status, WIDEST_BOX};
use crate::model::Model;
use crate::tolerance;

/// A box of reachable states grows exactly for some rounds. Then it overshoots, so that a state which decays soon stays
/// inside. A side that still grows after that goes to infinity, so that the search ends.
const EXACT_ROUNDS: usize = 5;
const DOUBLING_ROUNDS: usize = 40;

type Bounds = Vec<(f64, f64)>;

/// The constants below V for each node, and below W for each transition.
pub fn derive(model: &Model) -> Result<(Vec<f64>, Vec<f64>)> {
    let graph = &*model.graph;
    let mut own: Vec<f64> = graph.nodes.iter().map(|node| node.cost.lower_bound(&node.domain())).collect();
    let mut noisy = vec![f64::INFINITY; graph.transitions.len()];
    for node in &graph.nodes {
        if let Some(transition) = node.transition {
            let post_decision = graph.post_decision_box(node, &node.domain());
            let costs = &graph.transitions[transition].costs;
            noisy[transition] =
                if costs.is_empty() { 0.0 } else { least(costs.iter().map(|cost| cost.lower_bound(&post_decision))) };
        }
    }
    let mut lowest_values = vec![f64::NEG_INFINITY; graph.nodes.len()];
    if graph.cyclic {
        let mut boxes = None;
        let mut lowest = 0.0_f64;
        for (index, node) in graph.nodes.iter().enumerate() {
            let mut step = own[index] + node.transition.map_or(0.0, |transition| noisy[transition]);
            if step == f64::NEG_INFINITY {
                step = least_cost(graph, node, &node.domain());
            }
            if step == f64::NEG_INFINITY {
                step = least_cost(graph, node, &boxes.get_or_insert_with(|| reachable_boxes(graph))[index]);
            }
            if let (Some(at), f64::NEG_INFINITY) = (node.step, step) {
                let label = model.problem.steps[at].label();
                let need = "a model with a cycle needs a limit on what one stage can gain";
                refuse!("{need}, and {label} has none; bound its states and controls");
            }
            if node.transition.is_none_or(|transition| graph.transitions[transition].costs.is_empty()) {
                own[index] = step;
            }
            lowest = lowest.min(step);
        }
        lowest_values = graph.durations.iter().map(|duration| lowest * duration).collect();
    }
    let mut cost_to_go_bounds = vec![None; graph.transitions.len()];
    for (index, node) in graph.nodes.iter().enumerate().rev() {
        let later = node.transition.map(|at| {
            let transition = &graph.transitions[at];
            let next =
                || least(transition.branches.iter().map(|branch| branch.node.map_or(0.0, |next| lowest_values[next])));
            *cost_to_go_bounds[at].get_or_insert_with(|| usable(noisy[at] + transition.discount * next()))
        });
        lowest_values[index] = lowest_values[index].max(usable(own[index] + later.unwrap_or(0.0)));
    }
    Ok((lowest_values, cost_to_go_bounds.into_iter().map(|bound| bound.unwrap_or(f64::NEG_INFINITY)).collect()))
}

fn usable(bound: f64) -> f64 {
    if bound.abs() < crate::limits::MAGNITUDE { bound } else { f64::NEG_INFINITY }
}

/// The least cost of one step over all states in a box and all outcomes. An infeasible node counts as 0.
fn least_cost(graph: &PolicyGraph, node: &Node, bounds: &[(f64, f64)]) -> f64 {
    let none = [Formula::default()];
    let costs =
        node.transition.map(|transition| &graph.transitions[transition].costs[..]).filter(|costs| !costs.is_empty());
    if bounds.iter().any(|(lower, upper)| lower > upper) {
        return 0.0;
    }
    let mut solver = Solver::default();
    least(costs.unwrap_or(&none).iter().map(|cost| {
        let mut linearized = Linearized::new(node, bounds, graph.limits_after(node));
        for StateLimit { body, .. } in node.own_limits().iter().filter(|limit| limit.as_bound().is_none()) {
            linearized.lp.row(body.terms.iter().copied(), (f64::NEG_INFINITY, -body.constant));
        }
        let mut cost = cost.clone();
        cost.each_affine_mut(&mut |affine| affine.terms = Affine::combine(&affine.terms, &node.post_decision).terms);
        linearized.add_cost(&cost);
        let (linked, rank) = linearized.tangent_span();
        let program = build::program(&linearized.lp, graph.cost_size, 0, linked, rank);
        let mut tangents =
            Tangents { epigraphs: &linearized.epigraphs, program: &program, tolerance: tolerance::CONVEX };
        match solver.solve(&program, &[], Start::Slacks, &mut tangents, WIDEST_BOX) {
            Status::Optimal => solver.bound() + linearized.constant,
            Status::Infeasible => 0.0,
            _ => f64::NEG_INFINITY,
        }
    }))
}

/// The bounds of each node's variables, with its states held to a box that covers all that can be reached.
fn reachable_boxes(graph: &PolicyGraph) -> Vec<Bounds> {
    let mut boxes: Vec<Option<Bounds>> = vec![None; graph.nodes.len()];
    boxes[ROOT] = Some(Vec::new());
    for round in 0_usize.. {
        let mut grew = false;
        for (index, node) in graph.nodes.iter().enumerate() {
            let (Some(bounds), Some(transition)) = (&boxes[index], graph.transition(index)) else { continue };
            let post_decision = graph.post_decision_box(node, bounds);
            for (branch, next) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
                let target = boxes[next].get_or_insert_with(|| {
                    let node = &graph.nodes[next];
                    [&vec![(f64::INFINITY, f64::NEG_INFINITY); node.states], &node.bounds[node.states..]].concat()
                });
                for (state, terms) in branch.map.iter().enumerate() {
                    let (low, high) = Affine { terms: terms.to_vec(), constant: 0.0 }.range(&post_decision);
                    for shift in branch.outcomes.clone().map(|outcome| branch.offset(outcome)[state]) {
                        let old = target[state];
                        let new = (old.0.min(low + shift), old.1.max(high + shift));
                        let overshoot = match round {
                            ..EXACT_ROUNDS => 0.0,
                            EXACT_ROUNDS..DOUBLING_ROUNDS => [new.1 - new.0, new.0.abs(), new.1.abs()]
                                .into_iter()
                                .find(|size| size.is_finite())
                                .unwrap_or(0.0)
                                .max(f64::MIN_POSITIVE),
                            _ => f64::INFINITY,
                        };
                        target[state].0 = if new.0 < old.0 { new.0 - overshoot } else { old.0 };
                        target[state].1 = if new.1 > old.1 { new.1 + overshoot } else { old.1 };
                        grew |= target[state] != old;
                    }
                }
            }
        }
        if !grew {
            break;
        }
    }
    boxes.into_iter().zip(&graph.nodes).map(|(bounds, node)| bounds.unwrap_or_else(|| node.bounds.clone())).collect()
}
