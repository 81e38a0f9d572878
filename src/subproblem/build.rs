//! The LP of a node.
//!
//! Its columns are the states, the controls, one for each convex atom, and one for each coordinate of the post-decision
//! state that is not simply a control. What follows depends on how the cost-to-go enters: θ for the Q-factor method
//! and one column above the cuts, or the weights of a hull's points.

use super::linearized::{Epigraph, LimitPlace, Linearized, Yardstick, constraint_size};
use crate::graph::formula::{Affine, Formula};
use crate::graph::{Node, PolicyGraph, Transition};
use crate::lp::{Lp, Points, ScaledLp};
use crate::model::Model;
use crate::settings::Formulation;
use crate::tolerance;
use std::ops::Range;
use std::sync::Arc;

/// A curved constraint is drawn in by this many times the error of its tangents.
const TIGHTENING: f64 = 4.0;

/// How many columns of θ a transition puts in the LP.
pub fn thetas(model: &Model, transition: &Transition, method: Formulation) -> usize {
    // The Q-factor is a mean of Ψ, which a measure that moves probability between outcomes does not have.
    let risk = model.risk_of(transition);
    if method == Formulation::QFactor && transition.len() > 1 && !risk.needs_places() { risk.parameters } else { 0 }
}

/// Scales an LP, given the columns of its lazy rows in any order.
pub fn program(lp: &Lp, cost_size: f64, parameters: usize, mut linked: Vec<usize>, rank: usize) -> ScaledLp {
    linked.sort_unstable();
    linked.dedup();
    ScaledLp::new(lp, cost_size, parameters, linked, rank)
}

/// A lower bound on W by blocks: the sum of their costs-to-go, and an affine function of the post-decision state.
#[derive(Clone)]
pub struct BlockSum {
    /// A constant below the cost-to-go of each block.
    pub lower_bounds: Vec<f64>,
    pub remainder: Affine,
}

/// What the column above the cuts must be above as well.
#[derive(Clone, Copy)]
pub enum AlsoAbove<'a> {
    Nothing,
    Blocks(&'a BlockSum),
    /// The terminal cost, where that is piecewise linear and the decision fixes the final state. With n kinked terms, cuts
    /// would have 2^n pieces to learn.
    TerminalCost,
}

/// W as a formula in the post-decision state, if it is a kinked terminal cost that no noise comes before.
fn terminal_cost(graph: &PolicyGraph, transition: &Transition) -> Option<Formula> {
    let branch = transition.branches.first().filter(|_| transition.len() == 1 && transition.costs.is_empty())?;
    let last = &graph.nodes[branch.node?];
    if !last.is_closed_form() || last.cost.atoms.is_empty() || !last.cost.is_polyhedral() {
        return None;
    }
    let states = branch.map.iter().zip(branch.offset(0));
    let states: Vec<_> = states.map(|(terms, &constant)| Affine { terms: terms.to_vec(), constant }).collect();
    let mut cost = last.cost.clone();
    cost.each_affine_mut(&mut |affine| *affine = affine.composed(&states));
    cost.scale(transition.discount);
    Some(cost)
}

/// How the cost-to-go enters a node's LP.
#[derive(Clone, Copy)]
pub enum CostToGo<'a> {
    /// From below: a column above the cuts and above a constant.
    Cuts { method: Formulation, lower_bound: f64, also: AlsoAbove<'a> },
    /// From above: the cheapest mix of points that equals the post-decision state. The points are given relative to a
    /// centre, which keeps an offset in the states out of their columns.
    Hull { points: &'a Arc<Points>, centre: &'a [f64] },
}

pub struct Subproblem {
    pub program: ScaledLp,
    /// The same with curved constraints drawn in by more than the error of their tangents, so that its solutions
    /// satisfy the true constraints. `None` if there are none.
    pub tightened: Option<ScaledLp>,
    pub epigraphs: Vec<Epigraph>,
    pub rows: Vec<usize>,
    pub constant: f64,
    pub post_decision: Vec<Affine>,
    pub limits: Vec<LimitPlace>,
    pub thetas: Range<usize>,
    /// The column above the cuts.
    pub cost_to_go: Option<usize>,
    /// The columns above the cuts of each block. If there are any, the last row holds their sum below that column.
    pub block_costs: Range<usize>,
    /// Whether the column above the cuts is held above the true W, so that it needs no cuts.
    pub holds_terminal_cost: bool,
    /// Whether presolve has made it from a larger one.
    pub is_presolved: bool,
}

impl Subproblem {
    pub fn new(model: &Model, node: &Node, cost_to_go: CostToGo) -> Self {
        let graph = &model.graph;
        let transition = node.transition.map(|index| &graph.transitions[index]);
        let mut linearized = Linearized::new(node, &node.bounds, graph.limits_after(node));
        let (mut linked, mut rank) = linearized.tangent_span();
        // A row that holds the column above the cuts above this too, in terms of the other columns.
        let mut floor = None;
        if let (Some(transition), CostToGo::Cuts { also: AlsoAbove::TerminalCost, .. }) = (transition, cost_to_go)
            && let Some(mut cost) = terminal_cost(graph, transition)
        {
            cost.each_affine_mut(&mut |affine| *affine = affine.composed(&linearized.post_decision));
            floor = Some(linearized.linear(&cost, Yardstick::Objective(1.0)));
        }
        let holds_terminal_cost = floor.is_some();
        let Linearized { lp, post_decision, rows, .. } = &mut linearized;
        let (first, mut top, mut block_costs) = (lp.cost.len(), None, 0..0);
        match (transition, cost_to_go) {
            (None, _) => {}
            (Some(transition), CostToGo::Cuts { method, lower_bound, also }) => {
                let size = (graph.cost_size * graph.top_cost_size).sqrt();
                let domain =
                    model.risk_of(transition).measure.domain().into_iter().take(thetas(model, transition, method));
                domain.for_each(|bounds| _ = lp.column(0.0, bounds, size));
                let column = *top.insert(lp.epigraph(1.0, lower_bound, size));
                if let AlsoAbove::Blocks(BlockSum { lower_bounds, remainder }) = also {
                    let sum = floor.insert(remainder.composed(post_decision));
                    sum.terms.extend(lower_bounds.iter().map(|&bound| (lp.epigraph(0.0, bound, size), 1.0)));
                    block_costs = column + 1..lp.cost.len();
                }
                if let Some(Affine { terms, constant }) = floor {
                    lp.row(terms.into_iter().chain([(column, -1.0)]), (f64::NEG_INFINITY, -constant));
                }
                linked.extend(
                    post_decision.iter().flat_map(|each| &each.terms).map(|term| term.0).chain(first..lp.cost.len()),
                );
                rank += post_decision.len() + lp.cost.len() - first;
            }
            (Some(_), CostToGo::Hull { centre, .. }) => {
                for (Affine { terms, constant }, centre) in post_decision.iter().zip(centre) {
                    lp.row(terms.iter().map(|&(column, a)| (column, -a)), (constant - centre, constant - centre));
                }
                lp.row([], (1.0, 1.0));
            }
        }
        let hull_rows = post_decision.len() + 1;
        let scale = |lp: &Lp| {
            let scale = |lp: &Lp| {
                program(lp, graph.cost_size, node.states, linked.clone(), rank)
                    .with_sparse_slots(!block_costs.is_empty())
            };
            match cost_to_go {
                CostToGo::Hull { points, .. } if transition.is_some() => {
                    ScaledLp::with_points(lp.clone(), scale, Arc::clone(points), hull_rows)
                }
                _ => scale(lp),
            }
        };
        let plain = scale(lp);
        let curved: Vec<_> = node.rows.iter().zip(&*rows).filter(|row| !row.0.body.is_polyhedral()).collect();
        let tightened = (!curved.is_empty()).then(|| {
            for (row, &index) in curved {
                lp.ranges[index].1 -= TIGHTENING * tolerance::CONVEX * constraint_size(node, &row.body);
            }
            scale(lp)
        });
        let Linearized { epigraphs, rows, constant, post_decision, limits, .. } = linearized;
        let thetas = first..top.unwrap_or(first);
        Self {
            program: plain,
            tightened,
            epigraphs,
            rows,
            constant,
            post_decision,
            limits,
            thetas,
            cost_to_go: top,
            block_costs,
            holds_terminal_cost,
            is_presolved: false,
        }
    }

    /// Whether a solve of this LP can continue from one of the other. Their lazy rows must be the same too.
    pub fn is_twin_of(&self, other: &Self) -> bool {
        let alike = |(a, b): (&Affine, &Affine)| (&a.terms, a.constant) == (&b.terms, b.constant);
        self.epigraphs.is_empty()
            && other.epigraphs.is_empty()
            && self.post_decision.iter().zip(&other.post_decision).all(alike)
            && self.program.is_twin_of(&other.program)
    }

    /// Writes the post-decision state, and then θ, at a solution.
    #[inline]
    pub fn write_point(&self, solution: &[f64], point: &mut Vec<f64>) {
        point.clear();
        point.extend(self.post_decision.iter().map(|coordinate| coordinate.value(solution)));
        // A planned solution ends with the node's own columns, and has no θ.
        point.extend(self.thetas.clone().map(|column| solution[column]));
    }
}
