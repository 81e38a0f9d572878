//! Decides by a program that is made for the decision at hand, and keeps what can serve the next decision at that step.

use super::policy::OuterPolicy;
use super::rule::{Action, Query};
use super::tree_program::TreeProgram;
use crate::graph::{Node, StandIn, StateLimit};
use crate::lp::{Basis, Solver, Start, Status};
use crate::tolerance::without_residue;
use std::sync::OnceLock;

/// A search for whole numbers takes at most this many subproblems times rows and columns.
pub const WORK: usize = 1_000_000;
/// The programs of all steps are kept if they have about this many rows and columns together.
const MOST_KEPT: usize = 2_000_000;

/// A step's program for its first node, solved at typical states. So no decision depends on which others came before it.
struct Prepared<'a> {
    tree: Option<TreeProgram<'a>>,
    basis: Basis,
    /// The rows and the columns of the program, if its basis can serve the step's other nodes.
    shape: Option<(usize, usize)>,
}

/// Why a program gave no decision.
pub enum NoPlan {
    TooLarge,
    /// With the rows of the deciding node that take part in the conflict.
    Infeasible(Vec<usize>),
    NoWholeNumbers,
    Unbounded,
    Failed,
}

pub struct Planner<'a> {
    outer: &'a OuterPolicy,
    prepared: Vec<OnceLock<Option<Prepared<'a>>>>,
}

fn shape(tree: &TreeProgram) -> Option<(usize, usize)> {
    tree.is_explicit().then(|| (tree.program.row_count(), tree.program.column_count()))
}

impl<'a> Planner<'a> {
    pub fn new(outer: &'a OuterPolicy) -> Self {
        Self { outer, prepared: outer.model.problem.steps.iter().map(|_| OnceLock::new()).collect() }
    }

    fn prepare(&self, node: &Node, tree: TreeProgram<'a>, solver: &mut Solver) -> Prepared<'a> {
        let mut ranges = vec![(f64::NEG_INFINITY, f64::INFINITY); node.states];
        StateLimit::narrow(node.own_limits(), &mut ranges);
        let typical = |(size, (low, high)): (&f64, (f64, f64))| {
            if (high - low).is_finite() { f64::midpoint(low, high) } else { size.max(low).min(high) }
        };
        let state: Vec<f64> = node.magnitudes.iter().zip(ranges).map(typical).collect();
        let basis = tree.start_at(&state, solver);
        let is_kept = tree.size() * self.prepared.len() <= MOST_KEPT;
        Prepared { basis, shape: shape(&tree), tree: is_kept.then_some(tree) }
    }

    /// The variables of the query's node in the best plan that has some of them fixed.
    pub fn solve(
        &self,
        query: Query,
        fixed: &[(usize, f64)],
        build: impl Fn(&Node) -> Option<TreeProgram<'a>>,
        solver: &mut Solver,
    ) -> Result<Vec<f64>, NoPlan> {
        let graph = self.outer.graph();
        let node = query.unseen.unwrap_or(&graph.nodes[query.node]);
        let first = node.step.and_then(|step| Some((step, graph.first_node(step)?)));
        let prepared = first.and_then(|(step, first)| {
            let prepare = || Some(self.prepare(&graph.nodes[first], build(&graph.nodes[first])?, solver));
            self.prepared[step].get_or_init(prepare).as_ref()
        });
        let is_first = query.unseen.is_none() && first.is_some_and(|first| first.1 == query.node);
        let fresh;
        let tree = match prepared.and_then(|own| own.tree.as_ref()).filter(|_| is_first) {
            Some(tree) => tree,
            None => {
                fresh = build(node).ok_or(NoPlan::TooLarge)?;
                &fresh
            }
        };
        let fits = |own: &&Prepared| is_first || (own.shape.is_some() && own.shape == shape(tree));
        let start = prepared.filter(fits).map_or(Start::Slacks, |own| Start::From(&own.basis));
        let program = tree.program.with_fixed(fixed.iter().copied());
        match tree.solve(&program, query.state, start, WORK, solver) {
            Ok(search) if search.best.is_some() && !search.stopped => Ok(solver.solution[..node.bounds.len()].to_vec()),
            Ok(_) => Err(NoPlan::NoWholeNumbers),
            Err(Status::Infeasible) => {
                let (involved, own) = (solver.conflict(&program).0, &tree.places[0].1);
                Err(NoPlan::Infeasible((0..own.len()).filter(|&row| involved.contains(&own[row])).collect()))
            }
            Err(Status::Boxed) => Err(NoPlan::Unbounded),
            Err(_) => Err(NoPlan::Failed),
        }
    }
}

/// Writes the decision that a node's variables stand for. A stand-in takes the value of its expression.
pub fn take_decision(node: &Node, mut variables: Vec<f64>, action: &mut Action) {
    for StandIn { variable, body, sign } in &node.stand_ins {
        variables[*variable] += sign * body.value(&variables);
    }
    let coordinates = node.post_decision.iter().map(|own| own.value_with_size(&variables));
    *action = Action {
        cost: node.cost.value(&variables),
        cost_to_go: f64::NEG_INFINITY,
        post_decision: coordinates.map(|(value, size)| without_residue(value, size)).collect(),
        controls: variables.split_off(node.states),
        ..Action::default()
    };
}
