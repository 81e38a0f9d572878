//! A model with no uncertainty is one LP over all its stages. This builds and solves that LP, from any node on.
//!
//! Cuts alone would need hundreds of iterations to pin down the best of many states, since a cost-to-go has its kinks
//! exactly there. So the policy of such a model looks ahead to the last stage, each time that it decides.

use super::build;
use super::cut_rule::CutRule;
use super::linearized::Linearized;
use super::policy::OuterPolicy;
use super::rule::{Action, DecisionRule, NoDecision, Query};
use super::solver::SubproblemSolver;
use super::tree_program::{append, moved};
use crate::control::StopSignal;
use crate::graph::formula::Affine;
use crate::graph::{Node, PolicyGraph, ROOT};
use crate::lp::{Basis, Lp, NoRows, Solver, Start, Status, WIDEST_BOX};
use crate::settings::{LpMode, Using};
use crate::tolerance::{self, without_residue};
use std::ops::Range;
use std::sync::OnceLock;

/// With up to this many states, cuts converge about as fast, and they also describe the value at other states.
const FEW_STATES: usize = 4;
/// The most rows and columns of all stages together. The time of the one LP grows as their square, to seconds here.
const MOST_VARIABLES: usize = 40_000;

/// A stage that counts for less than this in the one LP would have its decisions and prices set by rounding.
const LEAST_DISCOUNT: f64 = 1e-6;

/// Where a node stands in the LP of all stages.
struct Block {
    states: usize,
    columns: Range<usize>,
    rows: Range<usize>,
    /// The first of the rows that tie its states to the stage before.
    ties: usize,
    discount: f64,
    constant: f64,
}

/// The LP of all stages from a node on, whose states are its parameters.
fn chain(graph: &PolicyGraph, first: &Node) -> (Lp, Vec<Block>) {
    let (mut lp, mut blocks) = (Lp::default(), Vec::new());
    let (mut next, mut arrival, mut discount) = (Some(first), Vec::<Affine>::new(), 1.0);
    while let Some(node) = next.take() {
        let limits = graph.limits_after(node);
        let own = Linearized::new(node, &node.bounds, limits);
        let ties = lp.ranges.len();
        let (start, first_row) = append(&mut lp, &own, std::mem::take(&mut arrival), limits);
        lp.cost[start..].iter_mut().zip(&own.lp.cost).for_each(|(scaled, cost)| *scaled = discount * cost);
        let rows = first_row..first_row + own.lp.ranges.len();
        let constant = discount * own.constant;
        blocks.push(Block { states: node.states, columns: start..lp.cost.len(), rows, ties, discount, constant });
        if let Some(transition) = node.transition.map(|transition| &graph.transitions[transition]) {
            let branch = &transition.branches[0];
            arrival.extend(branch.map.iter().zip(branch.offset(0)).map(|(line, offset)| {
                let state = Affine::combine(line, &own.post_decision);
                Affine { terms: moved(&state.terms, start), constant: state.constant + offset }
            }));
            (next, discount) = (branch.node.map(|node| &graph.nodes[node]), discount * transition.discount);
        }
    }
    (lp, blocks)
}

/// What the best plan does at one node.
pub struct PlannedStep {
    pub state: Vec<f64>,
    /// The solution and the duals of the node's own LP, in the money of its own stage.
    pub solution: Vec<f64>,
    duals: Vec<f64>,
    /// The slope of the node's value in its state.
    pub slope: Vec<f64>,
    cost_to_go: f64,
}

/// The best plan from a state, with a step for the node and for each after it.
struct Plan {
    steps: Vec<PlannedStep>,
    basis: Basis,
}

/// `None` if there is no best plan, or if the signal comes first.
fn plan_from(
    graph: &PolicyGraph,
    node: &Node,
    state: &[f64],
    start: Option<&Basis>,
    signal: &StopSignal,
) -> Option<Plan> {
    let ((lp, blocks), mut solver) = (chain(graph, node), Solver::default());
    solver.obey(signal);
    let program = build::program(&lp, graph.cost_size, node.states, Vec::new(), 0);
    let start = start.cloned().or_else(|| solver.basis_by_presolve(&program, state))?;
    if solver.solve(&program, state, Start::From(&start), &mut NoRows, WIDEST_BOX) != Status::Optimal {
        return None;
    }
    let (mut steps, mut later) = (Vec::new(), 0.0);
    for block in blocks.iter().rev() {
        let dual = |row: usize| solver.dual(&program, row) / block.discount;
        let is_first = block.ties == block.rows.start;
        let slope =
            |state: usize| if is_first { solver.reduced_cost(&program, state) } else { dual(block.ties + state) };
        let solution = &solver.solution[block.columns.clone()];
        steps.push(PlannedStep {
            state: solution[..block.states].to_vec(),
            solution: solution.to_vec(),
            duals: block.rows.clone().map(dual).collect(),
            slope: (0..block.states).map(slope).collect(),
            cost_to_go: later / block.discount,
        });
        later += block.constant + crate::linalg::dot(&lp.cost[block.columns.clone()], solution);
    }
    steps.reverse();
    Some(Plan { steps, basis: solver.basis(&program) })
}

/// What a policy that looks ahead remembers. It all follows from the model, so it is found when it is first needed.
pub struct LookAhead {
    /// The best plan from the start, with a step for each node. `None` if there is no best plan.
    steps: OnceLock<Option<Vec<PlannedStep>>>,
    /// For each node, an optimal basis of the LP from there on at the planned state. Solves at other states start from it.
    bases: Vec<OnceLock<Option<Basis>>>,
}

impl LookAhead {
    /// `None` unless the model is one LP.
    pub fn new(policy: &OuterPolicy) -> Option<Self> {
        let graph = policy.graph();
        let is_one_lp = !(graph.cyclic || graph.has_integers)
            && graph.transitions.iter().all(|each| each.len() == 1 && each.costs.is_empty())
            && !policy.subproblems.sizes().is_curved;
        is_one_lp.then(|| Self { steps: OnceLock::new(), bases: vec![OnceLock::new(); graph.nodes.len()] })
    }

    /// Whether a model that is one LP is best solved as one.
    pub fn pays(policy: &OuterPolicy) -> bool {
        let (graph, subproblems) = (policy.graph(), &policy.subproblems);
        let sizes = subproblems.all().map(|each| each.program.row_count() + each.program.column_count());
        subproblems.lp_mode != LpMode::Microlp
            && graph.transitions.iter().map(|each| each.discount).product::<f64>() >= LEAST_DISCOUNT
            && graph.nodes.iter().any(|node| node.states > FEW_STATES)
            && sizes.sum::<usize>() <= MOST_VARIABLES
    }

    /// The best plan from the start, with a step for each node, if there is one. A search that the signal ends is not
    /// remembered.
    pub fn plan(&self, graph: &PolicyGraph, signal: &StopSignal) -> Option<&[PlannedStep]> {
        if self.steps.get().is_none() {
            let plan = plan_from(graph, &graph.nodes[ROOT], &[], None, signal);
            if plan.is_some() || !signal.is_raised() {
                self.steps.get_or_init(|| plan.map(|plan| plan.steps));
            }
        }
        self.steps.get()?.as_deref().filter(|steps| steps.len() == graph.nodes.len())
    }
}

/// Decides by the LP of all remaining stages. Where that has no optimum, the cuts decide.
pub struct LookAheadRule<'a> {
    pub outer: &'a OuterPolicy,
    pub look_ahead: &'a LookAhead,
}

impl LookAheadRule<'_> {
    /// `None` if there is no plan from the query's state.
    fn follow_plan(&self, query: Query, signal: &StopSignal, action: &mut Action) -> Option<()> {
        let graph = self.outer.graph();
        let node = query.unseen.unwrap_or(&graph.nodes[query.node]);
        node.transition?;
        let planned = &self.look_ahead.plan(graph, signal)?[query.node];
        let mut pairs = query.state.iter().zip(&planned.state).zip(&node.magnitudes);
        let is_on_plan = query.unseen.is_none()
            && pairs.all(|((x, own), size)| (x - own).abs() <= tolerance::PLANNED_STATE * (own.abs() + size));
        let fresh;
        let step = if is_on_plan {
            planned
        } else {
            let basis = self.look_ahead.bases[query.node].get_or_init(|| {
                Some(plan_from(graph, &graph.nodes[query.node], &planned.state, None, &StopSignal::default())?.basis)
            });
            fresh = plan_from(graph, node, query.state, basis.as_ref(), signal)?;
            &fresh.steps[0]
        };
        CutRule(self.outer).with_request(query, |request| {
            request.subproblem.write_point(&step.solution, &mut action.post_decision);
            action.duals = request.subproblem.rows.iter().map(|&row| step.duals[row]).collect();
        });
        for (value, coordinate) in action.post_decision.iter_mut().zip(&node.post_decision) {
            *value = without_residue(*value, coordinate.value_with_size(&step.solution).1);
        }
        action.cost = node.cost.value(&step.solution);
        action.cost_to_go = step.cost_to_go;
        action.decided_by = Using::Cuts;
        action.controls = step.solution[node.states..node.bounds.len()].to_vec();
        action.slope.clone_from(&step.slope);
        Some(())
    }
}

impl DecisionRule for LookAheadRule<'_> {
    /// To users it is the policy of the cuts, whose place it takes.
    fn name(&self) -> Using {
        Using::Cuts
    }

    fn decide(&self, query: Query, solver: &mut SubproblemSolver, action: &mut Action) -> Result<(), NoDecision> {
        match self.follow_plan(query, solver.lp.signal(), action) {
            Some(()) => Ok(()),
            None if solver.lp.signal().is_raised() => Err(NoDecision::Stopped),
            None => CutRule(self.outer).decide(query, solver, action),
        }
    }
}
