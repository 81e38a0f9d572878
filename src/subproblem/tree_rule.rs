//! A policy for whole numbers that looks ahead in the scenario tree.
//!
//! Cuts are convex, so they miss the steps of the future cost, and the dead ends that lie between feasible states. The program of
//! the next decisions sees both.

use super::cut_rule::CutRule;
use super::policy::OuterPolicy;
use super::rule::{Action, DecisionRule, NoDecision, Query};
use super::solver::{Request, SubproblemSolver};
use super::tree_program::TreeProgram;
use crate::graph::{Node, ROOT};
use crate::lp::{Search, Solver, Start};
use crate::settings::Using;
use crate::tolerance::{self, without_residue};
use std::collections::HashMap;
use std::sync::Mutex;

/// A search takes at most this many subproblems times rows and columns, which is up to half a minute. It is a count and not a time, so
/// that a decision depends on the cuts and the state alone.
const WORK: usize = 20_000_000;
/// The same for a program that ends on cuts. Its optimum proves nothing, and a walk needs one for each decision.
const PARTIAL_WORK: usize = 500_000;
/// The most decisions that are remembered.
const MOST_REMEMBERED: usize = 20_000;

/// How far a policy looks ahead.
pub struct TreeSearch {
    /// The decisions after its own.
    pub depth: usize,
    /// Decisions that owe nothing to the cuts, by node and state. Simulated paths meet the same ones again and again.
    remembered: Mutex<HashMap<(usize, Vec<u64>), Action>>,
}

/// What the program of a whole tree shows.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct TreeBound {
    /// No policy does better. It is infinite if none is feasible.
    pub lower_bound: f64,
    /// What that was lowered by, for rounding.
    pub allowance: f64,
    pub is_proved: bool,
}

fn search(tree: &TreeProgram, state: &[f64], work: usize, solver: &mut Solver) -> Option<Search> {
    tree.solve(&tree.program, state, Start::Slacks, work, solver).ok()
}

/// The size of the program before each transition. `None` where there is no such program.
fn sizes(policy: &OuterPolicy, depth: usize) -> impl Iterator<Item = Option<usize>> {
    let nodes =
        policy.graph().transitions.iter().skip(1).map(|transition| &policy.graph().nodes[transition.owners.start]);
    nodes.map(move |node| TreeProgram::new(policy, node, depth).map(|tree| tree.size()))
}

impl TreeSearch {
    pub fn new(depth: usize) -> Self {
        Self { depth, remembered: Mutex::default() }
    }

    /// The depth that reaches the end of any horizon.
    pub fn whole_depth(policy: &OuterPolicy) -> usize {
        policy.graph().nodes.len()
    }

    pub fn is_whole(&self, policy: &OuterPolicy) -> bool {
        !policy.graph().cyclic && self.depth >= Self::whole_depth(policy)
    }

    /// Whether the policy can look this far ahead from every node.
    pub fn fits(policy: &OuterPolicy, depth: usize) -> bool {
        sizes(policy, depth).all(|size| size.is_some())
    }

    /// The size of its largest program, times the decisions of a walk through the tree.
    pub fn work_of_a_walk(&self, policy: &OuterPolicy) -> f64 {
        let size = sizes(policy, self.depth).flatten().max().unwrap_or(0);
        size as f64 * policy.graph().distinct_decisions()
    }

    /// Solves the whole tree. `None` if it is too large, or if its relaxation has no optimum.
    pub fn solve_whole(policy: &OuterPolicy, solver: &mut SubproblemSolver) -> Option<TreeBound> {
        let is_suited = !policy.graph().cyclic;
        let tree =
            is_suited.then(|| TreeProgram::new(policy, &policy.graph().nodes[ROOT], Self::whole_depth(policy)))??;
        let Search { bound, best, .. } = search(&tree, &[], WORK, &mut solver.lp)?;
        let size = tree.constant.abs()
            + best.as_ref().map_or(bound.abs().min(f64::MAX), |best| tree.program.objective_size(&best.1));
        let is_proved = best.is_some_and(|best| best.0 - bound <= tolerance::PROVED_TREE * size);
        let allowance = tolerance::DERIVED_ROW * size;
        Some(TreeBound { lower_bound: bound + tree.constant - allowance, allowance, is_proved })
    }
}

/// Decides by the program of the next decisions. Where that has no optimum, the cuts decide.
pub struct TreeRule<'a> {
    pub outer: &'a OuterPolicy,
    pub search: &'a TreeSearch,
}

impl TreeRule<'_> {
    /// Also returns whether the decision owes nothing to the cuts.
    fn look_ahead(&self, query: Query, node: &Node, solver: &mut Solver) -> Option<(Action, bool)> {
        let tree = TreeProgram::new(self.outer, node, self.search.depth)?;
        let work = if self.search.is_whole(self.outer) { WORK } else { PARTIAL_WORK };
        let found = search(&tree, query.state, work, solver).filter(|found| found.best.is_some() && !found.stopped)?;
        let (solution, program, cost) = (&solver.solution, &tree.program, node.cost.value(&solver.solution));
        let coordinate = |own: &crate::graph::formula::Affine| {
            let (value, size) = own.value_with_size(solution);
            without_residue(value, size)
        };
        let duals = |request: Request| request.subproblem.rows.iter().map(|&row| solver.dual(program, row)).collect();
        let action = Action {
            cost,
            cost_to_go: found.bound + tree.constant - cost,
            post_decision: node.post_decision.iter().map(coordinate).collect(),
            decided_by: Using::Cuts,
            controls: solution[node.states..node.bounds.len()].to_vec(),
            duals: CutRule(self.outer).with_request(query, duals),
            slope: (0..node.states).map(|column| solver.reduced_cost(program, column)).collect(),
            limit_values: Vec::new(),
        };
        Some((action, tree.is_whole()))
    }
}

impl DecisionRule for TreeRule<'_> {
    /// To users it is the policy of the cuts, whose place it takes.
    fn name(&self) -> Using {
        Using::Cuts
    }

    fn decide(&self, query: Query, solver: &mut SubproblemSolver, action: &mut Action) -> Result<(), NoDecision> {
        let node = query.unseen.unwrap_or(&self.outer.graph().nodes[query.node]);
        if node.transition.is_none() || (node.bounds.len() == node.states && !query.wants_details) {
            return CutRule(self.outer).decide(query, solver, action);
        }
        let key = query.unseen.is_none().then(|| (query.node, query.state.iter().map(|x| x.to_bits()).collect()));
        if let Some(known) = key.as_ref().and_then(|key| self.search.remembered.lock().ok()?.get(key).cloned()) {
            *action = known;
            return Ok(());
        }
        match self.look_ahead(query, node, &mut solver.lp) {
            Some((found, is_whole)) => {
                if let (Some(key), Ok(mut all)) = (key.filter(|_| is_whole), self.search.remembered.lock())
                    && all.len() < MOST_REMEMBERED
                {
                    all.insert(key, found.clone());
                }
                *action = found;
                Ok(())
            }
            None if solver.lp.signal().is_raised() => Err(NoDecision::Stopped),
            None => CutRule(self.outer).decide(query, solver, action),
        }
    }
}
