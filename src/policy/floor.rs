//! Derives a constant below each cost-to-go, so that the user never has to.
//!
//! A graph without cycles can do without one, since its first backward pass makes cuts. A cycle needs a start.

use super::separate::Tangents;
use super::stage::{self, Linearized};
use crate::error::{Result, refuse};
use crate::linalg::least;
use crate::lp::{Solver, Start, Status, WIDEST_BOX};
use crate::model::Model;
use crate::model::formula::{Affine, Formula};
use crate::model::graph::{Graph, Node, ROOT};
use crate::tolerance;

type Bounds = Vec<(f64, f64)>;

/// The floors of the nodes, and of the futures.
pub fn derive(model: &Model) -> Result<(Vec<f64>, Vec<f64>)> {
    let graph = &*model.graph;
    let mut own: Vec<f64> = graph.nodes.iter().map(|node| node.cost.floor(&node.bounds)).collect();
    let mut noisy = vec![f64::INFINITY; graph.futures.len()];
    for node in &graph.nodes {
        if let Some(future) = node.future {
            let forms: Bounds = node.forms.iter().map(|form| form.range(&node.bounds)).collect();
            let costs = &graph.futures[future].costs;
            noisy[future] = if costs.is_empty() { 0.0 } else { least(costs.iter().map(|cost| cost.floor(&forms))) };
        }
    }
    let mut floors = vec![f64::NEG_INFINITY; graph.nodes.len()];
    if graph.cyclic {
        let mut boxes = None;
        let mut lowest = 0.0_f64;
        for (index, node) in graph.nodes.iter().enumerate() {
            let mut step = own[index] + node.future.map_or(0.0, |future| noisy[future]);
            if step == f64::NEG_INFINITY {
                step = least_cost(graph, node, &node.bounds);
            }
            if step == f64::NEG_INFINITY {
                step = least_cost(graph, node, &boxes.get_or_insert_with(|| reachable_boxes(graph))[index]);
            }
            if let (Some(at), f64::NEG_INFINITY) = (node.step, step) {
                let label = model.problem.steps[at].label();
                let need = "a model with a cycle needs a limit on what one stage can gain";
                refuse!("{need}, and {label} has none; bound its states and controls");
            }
            if node.future.is_none_or(|future| graph.futures[future].costs.is_empty()) {
                own[index] = step;
            }
            lowest = lowest.min(step);
        }
        floors = graph.durations.iter().map(|duration| lowest * duration).collect();
    }
    let mut future_floors = vec![None; graph.futures.len()];
    for (index, node) in graph.nodes.iter().enumerate().rev() {
        let later = node.future.map(|at| {
            let future = &graph.futures[at];
            let next = || least(future.branches.iter().map(|branch| branch.node.map_or(0.0, |next| floors[next])));
            *future_floors[at].get_or_insert_with(|| usable(noisy[at] + future.discount * next()))
        });
        floors[index] = floors[index].max(usable(own[index] + later.unwrap_or(0.0)));
    }
    Ok((floors, future_floors.into_iter().map(|floor| floor.unwrap_or(f64::NEG_INFINITY)).collect()))
}

fn usable(floor: f64) -> f64 {
    if floor.abs() < crate::limits::MAGNITUDE { floor } else { f64::NEG_INFINITY }
}

/// The least cost of one step over all states in a box and all outcomes. An infeasible node counts as 0.
fn least_cost(graph: &Graph, node: &Node, bounds: &[(f64, f64)]) -> f64 {
    let none = [Formula::default()];
    let costs = node.future.map(|future| &graph.futures[future].costs[..]).filter(|costs| !costs.is_empty());
    let mut solver = Solver::default();
    least(costs.unwrap_or(&none).iter().map(|cost| {
        let mut linearized = Linearized::new(node, bounds);
        let mut cost = cost.clone();
        cost.each_affine_mut(&mut |affine| affine.terms = Affine::combine(&affine.terms, &node.forms).terms);
        linearized.add_cost(&cost);
        let (linked, rank) = linearized.tangent_span();
        let program = stage::program(&linearized.draft, graph.cost_size, 0, linked, rank);
        let mut tangents =
            Tangents { epigraphs: &linearized.epigraphs, program: &program, tolerance: tolerance::CONVEX };
        match solver.solve(&program, &[], Start::Cold, &mut tangents, WIDEST_BOX) {
            Status::Optimal => solver.bound() + linearized.constant,
            Status::Infeasible => 0.0,
            _ => f64::NEG_INFINITY,
        }
    }))
}

/// The bounds of each node's variables, with its states held to a box that covers all that can be reached.
fn reachable_boxes(graph: &Graph) -> Vec<Bounds> {
    let mut boxes: Vec<Option<Bounds>> = vec![None; graph.nodes.len()];
    boxes[ROOT] = Some(Vec::new());
    for round in 0.. {
        let mut grew = false;
        for (index, node) in graph.nodes.iter().enumerate() {
            let (Some(bounds), Some(future)) = (&boxes[index], graph.future(index)) else { continue };
            let forms: Bounds = node.forms.iter().map(|form| form.range(bounds)).collect();
            for (branch, next) in future.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
                let target = boxes[next].get_or_insert_with(|| {
                    let node = &graph.nodes[next];
                    [&vec![(f64::INFINITY, f64::NEG_INFINITY); node.states], &node.bounds[node.states..]].concat()
                });
                for (state, terms) in branch.map.iter().enumerate() {
                    let (low, high) = Affine { terms: terms.to_vec(), constant: 0.0 }.range(&forms);
                    for shift in branch.outcomes.clone().map(|outcome| branch.offset(outcome)[state]) {
                        // A side that keeps growing goes to infinity, so that this ends.
                        let widen = |side: f64, sign: f64| if round < 5 { side } else { sign * f64::INFINITY };
                        let old = target[state];
                        target[state].0 = if low + shift < old.0 { widen(low + shift, -1.0) } else { old.0 };
                        target[state].1 = if high + shift > old.1 { widen(high + shift, 1.0) } else { old.1 };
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
