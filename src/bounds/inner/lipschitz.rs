//! Derives limits on how fast a value function can rise along each axis.
//!
//! If the controls can follow a change of state for ever within the constraints, the cost of doing so limits the
//! slope. That is an LP over the recession cone of the stage. Where it has no solution, there is no limit.

use super::hull::LipschitzBounds;
use crate::graph::{Node, PolicyGraph};
use crate::lp::{BackendStatus, solve_once};
use crate::subproblem::Linearized;
use rayon::prelude::*;

/// With fewer states than this, the corners of the box do as well, at less cost.
const LEAST_STATES: usize = 3;
const MOST_BRANCHES: usize = 8;

pub fn derive(graph: &PolicyGraph) -> Vec<LipschitzBounds> {
    let mut slopes: Vec<LipschitzBounds> =
        graph.nodes.iter().map(|node| vec![[f64::INFINITY; 2]; node.states]).collect();
    for (index, node) in graph.nodes.iter().enumerate().rev() {
        let simple = graph
            .transition(index)
            .is_none_or(|transition| transition.costs.is_empty() && transition.branches.len() <= MOST_BRANCHES);
        let polyhedral = node.cost.is_polyhedral() && node.rows.iter().all(|row| row.body.is_polyhedral());
        if simple && polyhedral && node.states >= LEAST_STATES {
            slopes[index] = of_node(graph, node, &slopes);
        }
    }
    slopes
}

fn of_node(graph: &PolicyGraph, node: &Node, later: &[LipschitzBounds]) -> LipschitzBounds {
    let mut lp = Linearized::new(node, &node.bounds).lp;
    let recede = |side: f64| if side.is_finite() { 0.0 } else { side };
    lp.bounds.iter_mut().chain(&mut lp.ranges).for_each(|range| *range = (recede(range.0), recede(range.1)));
    if let Some(transition) = node.transition.map(|transition| &graph.transitions[transition]) {
        // No risk measure rises faster than its worst outcome.
        let worst = lp.column(transition.discount, (f64::NEG_INFINITY, f64::INFINITY), graph.cost_size);
        for branch in &transition.branches {
            let mut rise = vec![(worst, -1.0)];
            for (next, (state, line)) in
                branch.node.iter().flat_map(|&next| branch.map.iter().enumerate().map(move |line| (next, line)))
            {
                let mut change: Vec<_> = line
                    .iter()
                    .flat_map(|&(coordinate, a)| {
                        node.post_decision[coordinate].terms.iter().map(move |&(k, b)| (k, a * b))
                    })
                    .collect();
                for (slope, sign) in later[next][state].into_iter().zip([1.0, -1.0]).filter(|side| side.0.is_finite()) {
                    let part = lp.column(0.0, (0.0, f64::INFINITY), graph.nodes[next].magnitudes[state]);
                    change.push((part, sign));
                    rise.push((part, slope));
                }
                lp.row(change, (0.0, 0.0));
            }
            lp.row(rise, (f64::NEG_INFINITY, 0.0));
        }
    }
    let limit = |state: usize, sign: f64| {
        let (mut lp, size) = (lp.clone(), node.magnitudes[state]);
        lp.bounds[..node.states].fill((0.0, 0.0));
        lp.bounds[state] = (sign * size, sign * size);
        match solve_once(&lp, graph.cost_size) {
            BackendStatus::Optimal(moves) => {
                (crate::linalg::dot(&lp.cost, &moves) + crate::tolerance::DUAL * graph.cost_size) / size
            }
            _ => f64::INFINITY,
        }
    };
    (0..node.states).into_par_iter().map(|state| [limit(state, -1.0), limit(state, 1.0)]).collect()
}
