//! A model with no uncertainty is one LP over all its stages. This builds and solves that LP, from any node on.
//!
//! Cuts alone would need hundreds of iterations to pin down the best of many states, since a cost-to-go has its kinks
//! exactly there. So the policy of such a model looks ahead to the last stage, each time that it decides.

use super::build::{self, Linearized};
use super::plan::{Plan, PlannedStep};
use super::policy::OuterPolicy;
use super::solver::Request;
use crate::graph::formula::Affine;
use crate::graph::{Node, PolicyGraph, ROOT};
use crate::lp::{Basis, Lp, NoRows, Optimum, Solver, Start, Status, WIDEST_BOX, presolve};
use crate::settings::LpMode;
use crate::tolerance;
use std::ops::Range;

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
        let (start, ties) = (lp.cost.len(), lp.ranges.len());
        let moved = |terms: &[(usize, f64)]| terms.iter().map(|&(column, a)| (start + column, a)).collect::<Vec<_>>();
        lp.cost.extend(own.lp.cost.iter().map(|cost| discount * cost));
        lp.bounds.extend(&own.lp.bounds);
        lp.magnitudes.extend(&own.lp.magnitudes);
        lp.epigraphs.extend(own.lp.epigraphs.iter().map(|column| start + column));
        for (column, Affine { terms, constant }) in (start..).zip(arrival.drain(..)) {
            lp.row(terms.into_iter().map(|(other, a)| (other, -a)).chain([(column, 1.0)]), (constant, constant));
        }
        let rows = lp.ranges.len()..lp.ranges.len() + own.lp.ranges.len();
        own.lp.rows.iter().zip(&own.lp.ranges).for_each(|(row, &range)| lp.row(moved(row), range));
        for limit in limits.iter().filter(|limit| limit.body.terms.len() > 1) {
            let body = Affine::combine(&limit.body.terms, &own.post_decision);
            lp.row(moved(&body.terms), (f64::NEG_INFINITY, -body.constant - limit.body.constant));
        }
        let constant = discount * own.constant;
        blocks.push(Block { states: node.states, columns: start..lp.cost.len(), rows, ties, discount, constant });
        if let Some(transition) = node.transition.map(|transition| &graph.transitions[transition]) {
            let branch = &transition.branches[0];
            arrival.extend(branch.map.iter().zip(branch.offset(0)).map(|(line, offset)| {
                let state = Affine::combine(line, &own.post_decision);
                Affine { terms: moved(&state.terms), constant: state.constant + offset }
            }));
            (next, discount) = (branch.node.map(|node| &graph.nodes[node]), discount * transition.discount);
        }
    }
    (lp, blocks)
}

impl OuterPolicy {
    /// Whether the model is one LP, and is best solved as one.
    pub fn should_look_ahead(&self) -> bool {
        let graph = self.graph();
        let sizes = self.subproblems.iter().map(|each| each.program.row_count() + each.program.column_count());
        !(graph.cyclic || graph.has_integers || self.settings.lp == LpMode::Microlp)
            && graph.transitions.iter().all(|each| each.len() == 1 && each.costs.is_empty())
            && graph.transitions.iter().map(|each| each.discount).product::<f64>() >= LEAST_DISCOUNT
            && self.subproblems.iter().all(|subproblem| subproblem.epigraphs.is_empty())
            && graph.nodes.iter().any(|node| node.states > FEW_STATES)
            && sizes.sum::<usize>() <= MOST_VARIABLES
    }

    /// Makes the policy decide by one LP over all stages from now on.
    pub fn start_looking_ahead(&mut self) {
        self.looks_ahead = Some(Plan::new(self.graph().nodes.len()));
    }

    /// The best plan from a state, with a step for the node and for each after it, and its basis. `None` if there is no best
    /// plan.
    fn plan_from(&self, node: &Node, state: &[f64], start: Option<&Basis>) -> Option<(Vec<PlannedStep>, Basis)> {
        let ((lp, blocks), mut solver) = (chain(self.graph(), node), Solver::default());
        let program = build::program(&lp, self.graph().cost_size, node.states, Vec::new(), 0);
        let start = start.cloned().or_else(|| {
            let presolved = presolve(&[&program]);
            let small = &presolved.programs[0].0;
            let status = solver.solve(small, state, Start::Slacks, &mut NoRows, WIDEST_BOX);
            (status == Status::Optimal).then(|| presolved.postsolve.expand(&solver.basis(small), 0, (small, &program)))
        })?;
        (solver.solve(&program, state, Start::From(&start), &mut NoRows, WIDEST_BOX) == Status::Optimal)
            .then_some(())?;
        let (solution, mut later) = (&solver.solution, 0.0);
        let step = |block: &Block| {
            let dual = |row: usize| solver.dual(&program, row) / block.discount;
            let slope = |state: usize| {
                if block.ties == block.rows.start {
                    solver.reduced_cost(&program, state)
                } else {
                    dual(block.ties + state)
                }
            };
            let (own, cost_to_go) = (&solution[block.columns.clone()], later / block.discount);
            later += block.constant + crate::linalg::dot(&lp.cost[block.columns.clone()], own);
            let optimum = Optimum { solution: own.to_vec(), duals: block.rows.clone().map(dual).collect() };
            PlannedStep {
                state: own[..block.states].to_vec(),
                optimum,
                slope: (0..block.states).map(slope).collect(),
                cost_to_go,
            }
        };
        let mut steps: Vec<_> = blocks.iter().rev().map(step).collect();
        steps.reverse();
        Some((steps, solver.basis(&program)))
    }

    /// The best plan from the start, with a step for each node, if this policy looks ahead and there is one.
    pub fn plan(&self) -> Option<&[PlannedStep]> {
        let plan = self
            .looks_ahead
            .as_ref()?
            .steps
            .get_or_init(|| Some(self.plan_from(&self.graph().nodes[ROOT], &[], None)?.0));
        plan.as_deref().filter(|steps| steps.len() == self.graph().nodes.len())
    }

    /// Leaves the solver as if it had solved a node's LP with the true cost-to-go. `None` if the cuts must decide.
    pub(super) fn look_ahead(&self, request: Request, solver: &mut Solver) -> Option<()> {
        let (Request { node, subproblem, state, .. }, plan) = (request, self.plan()?);
        let (top, transition) = (subproblem.cost_to_go?, node.transition?);
        let index = self.graph().transitions[transition].owners.start;
        let mut pairs = state.iter().zip(&plan[index].state).zip(&node.magnitudes);
        let is_on_plan = std::ptr::eq(node, &self.graph().nodes[index])
            && pairs
                .all(|((x, planned), size)| (x - planned).abs() <= tolerance::PLANNED_STATE * (planned.abs() + size));
        let planned_basis = || Some(self.plan_from(&self.graph().nodes[index], &plan[index].state, None)?.1);
        let basis = &self.looks_ahead.as_ref()?.bases[index];
        let fresh = if is_on_plan {
            Vec::new()
        } else {
            self.plan_from(node, state, basis.get_or_init(planned_basis).as_ref())?.0
        };
        let step = fresh.first().unwrap_or(&plan[index]);
        solver.adopt(&subproblem.program, &step.optimum, &step.slope);
        solver.solution[top] = step.cost_to_go;
        Some(())
    }
}
