//! The LP of a node. Its columns are the states, the controls, one for each convex atom, θ for the Q-factor
//! method, and last the cost-to-go.

use crate::graph::formula::{Affine, Curve, Formula};
use crate::graph::{Node, Transition};
use crate::linalg::largest;
use crate::lp::{Lp, ScaledLp};
use crate::model::Model;
use crate::settings::Formulation;
use crate::tolerance;
use std::ops::Range;

const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

/// A column that stands above a curve, and is held there by tangents.
pub struct Epigraph {
    pub column: usize,
    pub curve: Curve,
    pub arguments: Vec<Affine>,
}

/// A node's program with each atom replaced by a column.
pub struct Linearized {
    pub lp: Lp,
    pub epigraphs: Vec<Epigraph>,
    /// The row of each of the node's rows.
    pub rows: Vec<usize>,
    pub constant: f64,
}

impl Linearized {
    pub fn new(node: &Node, bounds: &[(f64, f64)]) -> Self {
        let lp = Lp {
            cost: vec![0.0; bounds.len()],
            bounds: bounds.to_vec(),
            magnitudes: node.magnitudes.clone(),
            ..Lp::default()
        };
        let mut this = Self { lp, epigraphs: Vec::new(), rows: Vec::new(), constant: 0.0 };
        for row in &node.rows {
            let Affine { terms, constant } = this.linear(&row.body);
            this.rows.push(this.lp.ranges.len());
            this.lp.row(terms, (if row.equality { -constant } else { f64::NEG_INFINITY }, -constant));
        }
        this.add_cost(&node.cost);
        this
    }

    pub fn add_cost(&mut self, cost: &Formula) {
        let Affine { terms, constant } = self.linear(cost);
        terms.into_iter().for_each(|(column, a)| self.lp.cost[column] += a);
        self.constant += constant;
    }

    fn linear(&mut self, formula: &Formula) -> Affine {
        let mut linear = formula.affine.clone();
        for atom in &formula.atoms {
            // Only a curve's column needs a lower_bound. One on a maximum would just repeat its rows.
            let lower_bound = if atom.curve.is_some() { atom.lower_bound(&self.lp.bounds) } else { f64::NEG_INFINITY };
            let column = self.lp.column(0.0, (lower_bound, f64::INFINITY), atom.size(&self.lp.magnitudes));
            linear.terms.push((column, atom.weight));
            let arguments: Vec<Affine> = atom.arguments.iter().map(|argument| self.linear(argument)).collect();
            let Some(curve) = atom.curve.clone() else {
                for Affine { terms, constant } in arguments {
                    self.lp.row(terms.into_iter().chain([(column, -1.0)]), (f64::NEG_INFINITY, -constant));
                }
                continue;
            };
            if curve == Curve::NegLog {
                let Affine { terms, constant } = arguments[0].clone();
                let least = tolerance::LOG_DOMAIN * atom.arguments[0].size(&self.lp.magnitudes);
                self.lp.row(terms, (f64::NEG_INFINITY, -least - constant));
            }
            self.epigraphs.push(Epigraph { column, curve, arguments });
        }
        linear
    }

    /// The columns that tangents use, and a bound on the rank of the tangents.
    pub fn tangent_span(&self) -> (Vec<usize>, usize) {
        let columns =
            |e: &Epigraph| e.arguments.iter().flat_map(|a| &a.terms).map(|t| t.0).chain([e.column]).collect::<Vec<_>>();
        (self.epigraphs.iter().flat_map(columns).collect(), self.epigraphs.iter().map(|e| e.arguments.len() + 1).sum())
    }
}

/// How many columns of θ a transition puts in the LP.
pub fn thetas(model: &Model, transition: &Transition, method: Formulation) -> usize {
    if method == Formulation::QFactor && transition.len() > 1 { model.risk(transition.stage).parameters } else { 0 }
}

/// Scales a draft, given its lazy columns in any order.
pub fn program(lp: &Lp, cost_size: f64, parameters: usize, mut linked: Vec<usize>, rank: usize) -> ScaledLp {
    linked.sort_unstable();
    linked.dedup();
    ScaledLp::new(lp, cost_size, parameters, linked, rank)
}

pub struct Subproblem {
    pub program: ScaledLp,
    /// The same with curved constraints drawn in by more than the error of their tangents, so that its solutions
    /// satisfy the true constraints. `None` if there are none.
    pub tightened: Option<ScaledLp>,
    pub epigraphs: Vec<Epigraph>,
    pub rows: Vec<usize>,
    pub constant: f64,
    pub thetas: Range<usize>,
    /// The column of the cost-to-go.
    pub cost_to_go: Option<usize>,
}

impl Subproblem {
    pub fn new(model: &Model, node: &Node, method: Formulation, cost_to_go_bounds: &[f64]) -> Self {
        let graph = &model.graph;
        let mut linearized = Linearized::new(node, &node.bounds);
        let (mut linked, mut rank) = linearized.tangent_span();
        let lp = &mut linearized.lp;
        let first = lp.cost.len();
        let cost_to_go = node.transition.map(|index| {
            let transition = &graph.transitions[index];
            let size = (graph.cost_size * graph.top_cost_size).sqrt();
            let domain = model.risk(transition.stage).measure.domain();
            linked.extend(
                domain.into_iter().take(thetas(model, transition, method)).map(|bounds| lp.column(0.0, bounds, size)),
            );
            linked.extend(
                node.post_decision
                    .iter()
                    .flat_map(|coordinate| &coordinate.terms)
                    .map(|term| term.0)
                    .chain([lp.cost.len()]),
            );
            rank += node.post_decision.len() + lp.cost.len() - first + 1;
            lp.column(1.0, (cost_to_go_bounds[index], FREE.1), size)
        });
        let outer = program(lp, graph.cost_size, node.states, linked.clone(), rank);
        let curved: Vec<_> = node.rows.iter().zip(&linearized.rows).filter(|row| !row.0.body.is_polyhedral()).collect();
        let tightened = (!curved.is_empty()).then(|| {
            for (row, &index) in curved {
                let size = largest(row.body.term_sizes(&node.magnitudes)).max(row.body.affine.constant.abs());
                lp.ranges[index].1 -= 4.0 * tolerance::CONVEX * size;
            }
            program(lp, graph.cost_size, node.states, linked, rank)
        });
        let Linearized { epigraphs, rows, constant, .. } = linearized;
        Self {
            program: outer,
            tightened,
            epigraphs,
            rows,
            constant,
            thetas: first..cost_to_go.unwrap_or(first),
            cost_to_go,
        }
    }
}
