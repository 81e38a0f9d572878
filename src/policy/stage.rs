//! The LP of a node. Its columns are the states, the controls, one for each convex atom, θ for the Q-factor
//! method, and last the value of the future.

use super::Method;
use crate::linalg::largest;
use crate::lp::{Draft, Program};
use crate::model::Model;
use crate::model::formula::{Affine, Curve, Formula};
use crate::model::graph::{Future, Node};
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
    pub draft: Draft,
    pub epigraphs: Vec<Epigraph>,
    /// The row of each of the node's rows.
    pub rows: Vec<usize>,
    pub constant: f64,
}

impl Linearized {
    pub fn new(node: &Node, bounds: &[(f64, f64)]) -> Self {
        let draft = Draft {
            cost: vec![0.0; bounds.len()],
            bounds: bounds.to_vec(),
            sizes: node.sizes.clone(),
            ..Draft::default()
        };
        let mut this = Self { draft, epigraphs: Vec::new(), rows: Vec::new(), constant: 0.0 };
        for row in &node.rows {
            let Affine { terms, constant } = this.linear(&row.body);
            this.rows.push(this.draft.ranges.len());
            this.draft.row(terms, (if row.equality { -constant } else { f64::NEG_INFINITY }, -constant));
        }
        this.add_cost(&node.cost);
        this
    }

    pub fn add_cost(&mut self, cost: &Formula) {
        let Affine { terms, constant } = self.linear(cost);
        terms.into_iter().for_each(|(column, a)| self.draft.cost[column] += a);
        self.constant += constant;
    }

    fn linear(&mut self, formula: &Formula) -> Affine {
        let mut linear = formula.affine.clone();
        for atom in &formula.atoms {
            // Only a curve's column needs a floor. One on a maximum would just repeat its rows.
            let floor = if atom.curve.is_some() { atom.floor(&self.draft.bounds) } else { f64::NEG_INFINITY };
            let column = self.draft.column(0.0, (floor, f64::INFINITY), atom.size(&self.draft.sizes));
            linear.terms.push((column, atom.weight));
            let arguments: Vec<Affine> = atom.arguments.iter().map(|argument| self.linear(argument)).collect();
            let Some(curve) = atom.curve.clone() else {
                for Affine { terms, constant } in arguments {
                    self.draft.row(terms.into_iter().chain([(column, -1.0)]), (f64::NEG_INFINITY, -constant));
                }
                continue;
            };
            if curve == Curve::Barrier {
                let Affine { terms, constant } = arguments[0].clone();
                let least = tolerance::LOG_DOMAIN * atom.arguments[0].size(&self.draft.sizes);
                self.draft.row(terms, (f64::NEG_INFINITY, -least - constant));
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

/// How many columns of θ a future puts in the LP.
pub fn thetas(model: &Model, future: &Future, method: Method) -> usize {
    if method == Method::QFactor && future.len() > 1 { model.risk(future.stage).parameters } else { 0 }
}

/// Scales a draft, given its lazy columns in any order.
pub fn program(draft: &Draft, cost_size: f64, parameters: usize, mut linked: Vec<usize>, rank: usize) -> Program {
    linked.sort_unstable();
    linked.dedup();
    Program::new(draft, cost_size, parameters, linked, rank)
}

pub struct Stage {
    pub program: Program,
    /// The same with curved constraints drawn in by more than the error of their tangents, so that its solutions
    /// satisfy the true constraints. `None` if there are none.
    pub tightened: Option<Program>,
    pub epigraphs: Vec<Epigraph>,
    pub rows: Vec<usize>,
    pub constant: f64,
    pub thetas: Range<usize>,
    /// The column of the future's value.
    pub future_value: Option<usize>,
}

impl Stage {
    pub fn new(model: &Model, node: &Node, method: Method, future_floors: &[f64]) -> Self {
        let graph = &model.graph;
        let mut linearized = Linearized::new(node, &node.bounds);
        let (mut linked, mut rank) = linearized.tangent_span();
        let draft = &mut linearized.draft;
        let first = draft.cost.len();
        let future_value = node.future.map(|index| {
            let future = &graph.futures[index];
            let size = (graph.cost_size * graph.top_cost_size).sqrt();
            let domain = model.risk(future.stage).measure.domain();
            linked.extend(
                domain.into_iter().take(thetas(model, future, method)).map(|bounds| draft.column(0.0, bounds, size)),
            );
            linked.extend(node.forms.iter().flat_map(|form| &form.terms).map(|term| term.0).chain([draft.cost.len()]));
            rank += node.forms.len() + draft.cost.len() - first + 1;
            draft.column(1.0, (future_floors[index], FREE.1), size)
        });
        let outer = program(draft, graph.cost_size, node.states, linked.clone(), rank);
        let curved: Vec<_> = node.rows.iter().zip(&linearized.rows).filter(|row| !row.0.body.is_polyhedral()).collect();
        let tightened = (!curved.is_empty()).then(|| {
            for (row, &index) in curved {
                let size = largest(row.body.term_sizes(&node.sizes)).max(row.body.affine.constant.abs());
                draft.ranges[index].1 -= 4.0 * tolerance::CONVEX * size;
            }
            program(draft, graph.cost_size, node.states, linked, rank)
        });
        let Linearized { epigraphs, rows, constant, .. } = linearized;
        Self {
            program: outer,
            tightened,
            epigraphs,
            rows,
            constant,
            thetas: first..future_value.unwrap_or(first),
            future_value,
        }
    }
}
