//! About how much work a strategy takes, in small LPs. It goes by sizes and not by the clock, so that a study with no time limit has
//! the same paths on every machine.

use super::contender::{Contender, Kind};
use crate::bounds::path_length;
use crate::graph::Node;
use crate::simulation::foresight;
use crate::subproblem::{OuterPolicy, PLAN_WORK};

/// Setting up a program takes one small LP for this many rows and columns.
const VARIABLES_PER_LP: f64 = 5.0;
/// Solving one of this many from a fair start takes as long, and larger ones longer by this power of their size.
const SMALL_PROGRAM: f64 = 40.0;
const GROWTH: f64 = 1.5;
/// A subproblem of a search takes this share of a small LP for each row and column.
const SEARCH_WORK: f64 = 0.4;

/// A search takes at most `limit` subproblems times rows and columns.
fn of_program(size: f64, integers: f64, limit: usize) -> f64 {
    let one = 1.0 + size / VARIABLES_PER_LP + (size / SMALL_PROGRAM).powf(GROWTH);
    one + SEARCH_WORK * (integers * integers * size).min(limit as f64)
}

/// The rows and columns of the largest stage, and its integers. Each outcome counts if it has a cost or a decision of its own.
fn stage_size(policy: &OuterPolicy, counts_outcomes: bool) -> (f64, f64) {
    let (graph, problem) = (policy.graph(), &policy.model.problem);
    let own = |index: usize| {
        let program = &policy.subproblems.whole(index).program;
        ((program.row_count() + program.column_count()) as f64, graph.nodes[index].integers.len() as f64)
    };
    let with_outcomes = |(index, node): (usize, &Node)| {
        let (mut size, mut integers) = own(index);
        let Some(transition) = graph.transition(index) else { return (size, integers) };
        let copies = if counts_outcomes { transition.len() as f64 } else { 1.0 };
        let atoms = transition.costs.iter().take(1).flat_map(|cost| &cost.atoms);
        size += copies * atoms.map(|atom| 1 + atom.arguments.len()).sum::<usize>() as f64;
        let recourse =
            transition.next_nodes().next().filter(|_| node.step.is_some_and(|step| problem.has_recourse_after(step)));
        if let Some(second) = recourse.map(own) {
            (size, integers) = (size + copies * second.0, integers + copies * second.1);
        }
        (size, integers)
    };
    let firsts = graph.transitions.iter().map(|own| own.owners.start).chain([graph.nodes.len() - 1]);
    firsts
        .map(|index| with_outcomes((index, &graph.nodes[index])))
        .fold((0.0, 0.0), |most, own| if own > most { own } else { most })
}

pub fn of_policy(policy: &OuterPolicy) -> f64 {
    path_length(policy) * policy.subproblems.sizes().lp_weight
}

/// For one path.
pub fn of_contender(contender: &Contender) -> f64 {
    let policy = &contender.host.outer;
    let (stages, (size, integers)) = (path_length(policy), stage_size(policy, false));
    match &contender.kind {
        Kind::Foresight => of_program(stages * size, stages * integers, foresight::WORK),
        Kind::Deterministic => stages * of_program(stages * size / 2.0, stages * integers / 2.0, PLAN_WORK),
        Kind::Terms(terms) if terms.sets_all(&policy.model) => stages * (1.0 + size / SMALL_PROGRAM),
        Kind::Terms(_) | Kind::Function(_) => {
            let (size, integers) = stage_size(policy, true);
            stages * of_program(size, integers, PLAN_WORK)
        }
        // Each round of the search for the highest cuts looks at every outcome, and there are some for each state.
        Kind::Cuts(_) => {
            let rounds =
                policy.graph().transitions.iter().map(|own| own.dimension * (4 + own.len())).max().unwrap_or(0);
            stages * (of_program(size, integers, PLAN_WORK) + rounds as f64)
        }
    }
}
