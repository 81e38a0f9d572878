//! Simulates a block's own policy, for how much of each coupling it uses.
//!
//! Every block meets the same outcomes at all prices, so the differences between two sets of prices carry little noise.

use super::each::Crew;
use super::survey::is_alive;
use crate::graph::{ROOT, Relaxation, Transition};
use crate::random::{Purpose, Stream};
use crate::subproblem::{OuterPolicy, decide_by_lp};

/// One uniform number for each path, from slices of its own in a random order: a Latin hypercube over the stages.
fn draws(seed: u64, depth: usize, paths: usize) -> Vec<f64> {
    let mut stream = Stream::new(seed, Purpose::Prices, depth as u64);
    let mut slices: Vec<(f64, usize)> = (0..paths).map(|slice| (stream.uniform(), slice)).collect();
    slices.sort_by(|a, b| a.0.total_cmp(&b.0));
    slices.into_iter().map(|(_, slice)| (slice as f64 + stream.uniform()) / paths as f64).collect()
}

fn outcome_at(transition: &Transition, mut draw: f64) -> usize {
    let is_reached = |probability: &f64| {
        draw -= probability;
        draw < 0.0
    };
    transition.probabilities.iter().position(is_reached).unwrap_or(transition.len() - 1)
}

/// What some paths of a block show, as discounted means.
pub struct Usage {
    /// The block's part of the body of each coupling, which is the slope of its least cost in the prices.
    pub bodies: Vec<f64>,
    /// The visits to each step.
    pub visits: Vec<f64>,
}

/// A path ends early where the block has no decision.
pub fn simulate(crew: Crew, relaxation: &Relaxation, block: usize, policy: &OuterPolicy, paths: usize) -> Usage {
    let graph = policy.graph();
    let mut usage =
        Usage { bodies: vec![0.0; relaxation.split.couplings.len()], visits: vec![0.0; graph.timings.len()] };
    let mut open: Vec<_> = (0..paths).map(|path| (path, ROOT, Vec::new(), 1.0)).collect();
    let mut depth = 0;
    policy.with_solver(crew.control, |solver| {
        while !open.is_empty() && crew.control.goes_on() {
            let draws = draws(crew.settings.seed, depth, paths);
            for (path, node, state, discount) in std::mem::take(&mut open) {
                let weight = discount / paths as f64;
                graph.nodes[node].step.iter().for_each(|&step| usage.visits[step] += weight);
                if decide_by_lp(policy, policy.request(node, &state), solver).is_err() {
                    continue;
                }
                for (coupling, body) in relaxation.bodies(block, node) {
                    usage.bodies[*coupling] += weight * body.value(&solver.lp.solution);
                }
                let Some(transition) = graph.transition(node).filter(|_| is_alive(graph, discount, depth)) else {
                    continue;
                };
                let next = policy.successor(transition, outcome_at(transition, draws[path]), &solver.point);
                open.extend(next.map(|(node, state)| (path, node, state, discount * transition.discount)));
            }
            depth += 1;
        }
    });
    usage
}
