//! The LP of a node.
//!
//! Its columns are the states, the controls, one for each convex atom, and one for each coordinate of the post-decision
//! state that is not simply a control. What follows depends on how the cost-to-go enters: θ for the Q-factor method
//! and one column above the cuts, or the weights of a hull's points.

use crate::graph::formula::{Affine, Curve, Formula};
use crate::graph::{Node, StateLimit, Transition};
use crate::linalg::largest;
use crate::lp::{Lp, Points, ScaledLp};
use crate::model::Model;
use crate::settings::Formulation;
use crate::tolerance;
use std::ops::Range;
use std::sync::Arc;

const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);
/// A curved constraint is drawn in by this many times the error of its tangents.
const TIGHTENING: f64 = 4.0;

/// What the error of an atom's tangents is measured against.
#[derive(Clone, Copy)]
pub enum Yardstick {
    /// The objective, in which the atom has this weight.
    Objective(f64),
    /// This size, in the atom's own units.
    Fixed(f64),
}

impl Yardstick {
    fn weighted(self, weight: f64) -> Self {
        match self {
            Self::Objective(outer) => Self::Objective(outer * weight),
            Self::Fixed(size) => Self::Fixed(size / weight),
        }
    }
}

/// A column that stands above a curve, and is held there by tangents.
pub struct Epigraph {
    pub column: usize,
    pub curve: Curve,
    pub arguments: Vec<Affine>,
    /// The typical size of the first argument.
    pub argument_size: f64,
    pub yardstick: Yardstick,
}

/// Where a limit on the post-decision state stands in the LP.
#[derive(Clone, Copy, PartialEq)]
pub enum LimitPlace {
    /// A column's bound, and whether it is the upper one.
    Bound(usize, bool),
    Row(usize),
    /// Nowhere, since its column has a tighter bound.
    Idle,
    /// A lazy row. A limit on several coordinates may come in as many forms as there are outcomes.
    Lazy,
}

/// A node's program with each atom replaced by a column.
pub struct Linearized {
    pub lp: Lp,
    pub epigraphs: Vec<Epigraph>,
    /// The row of each of the node's rows.
    pub rows: Vec<usize>,
    pub constant: f64,
    /// The post-decision state, each coordinate a function of at most one column.
    pub post_decision: Vec<Affine>,
    /// The place of each of the transition's limits.
    pub limits: Vec<LimitPlace>,
}

/// The size against which a curved constraint is judged: its right-hand side if it has one.
fn constraint_size(node: &Node, body: &Formula) -> f64 {
    if body.affine.constant == 0.0 { largest(body.term_sizes(&node.magnitudes)) } else { body.affine.constant.abs() }
}

impl Linearized {
    pub fn new(node: &Node, bounds: &[(f64, f64)], limits: &[StateLimit]) -> Self {
        let lp = Lp {
            cost: vec![0.0; bounds.len()],
            bounds: bounds.to_vec(),
            magnitudes: node.magnitudes.clone(),
            ..Lp::default()
        };
        let (epigraphs, rows, post_decision, places) = Default::default();
        let mut this = Self { lp, epigraphs, rows, constant: 0.0, post_decision, limits: places };
        for row in &node.rows {
            let size = if row.body.atoms.is_empty() { 0.0 } else { constraint_size(node, &row.body) };
            let Affine { terms, constant } = this.linear(&row.body, Yardstick::Fixed(size));
            this.rows.push(this.lp.ranges.len());
            this.lp.row(terms, (if row.equality { -constant } else { f64::NEG_INFINITY }, -constant));
        }
        this.add_cost(&node.cost);
        this.add_post_decision(node);
        limits.iter().for_each(|limit| this.add_limit(node, limit));
        this
    }

    pub fn add_cost(&mut self, cost: &Formula) {
        let Affine { terms, constant } = self.linear(cost, Yardstick::Objective(1.0));
        terms.into_iter().for_each(|(column, a)| self.lp.cost[column] += a);
        self.constant += constant;
    }

    /// Gives a column to each coordinate of several terms. Its limits are then bounds, and cuts are short rows.
    fn add_post_decision(&mut self, node: &Node) {
        for (place, coordinate) in node.post_decision.iter().enumerate() {
            if coordinate.terms.len() <= 1 {
                self.post_decision.push(coordinate.clone());
                continue;
            }
            let sizes = coordinate.terms.iter().map(|&(variable, a)| a.abs() * node.magnitudes[variable]);
            let constant = node.largest_constants.get(place).copied().unwrap_or(coordinate.constant.abs());
            let column = self.lp.column(0.0, FREE, largest(sizes).max(constant));
            self.lp.row(
                coordinate.terms.iter().copied().chain([(column, -1.0)]),
                (-coordinate.constant, -coordinate.constant),
            );
            self.post_decision.push(Affine { terms: vec![(column, 1.0)], constant: 0.0 });
        }
    }

    fn add_limit(&mut self, node: &Node, limit: &StateLimit) {
        if limit.body.terms.len() > 1 {
            return self.limits.push(LimitPlace::Lazy);
        }
        let mut body = Affine::combine(&limit.body.terms, &self.post_decision);
        let size = body.constant.abs() + limit.body.constant.abs();
        body.constant = crate::tolerance::without_residue(body.constant + limit.body.constant, size);
        let own = StateLimit { body, ..*limit };
        // The simplex cannot take bounds that cross, so a limit that would make them do so becomes a row.
        if let Some((column, is_upper, side)) = own.as_bound().filter(|bound| bound.0 >= node.states) {
            let (lower, upper) = self.lp.bounds[column];
            if if is_upper { side >= lower } else { side <= upper } {
                StateLimit::narrow(&[own], &mut self.lp.bounds);
                let binds = if is_upper { side <= upper } else { side >= lower };
                return self.limits.push(if binds { LimitPlace::Bound(column, is_upper) } else { LimitPlace::Idle });
            }
        }
        self.limits.push(LimitPlace::Row(self.lp.ranges.len()));
        self.lp.row(own.body.terms, (f64::NEG_INFINITY, -own.body.constant));
    }

    fn linear(&mut self, formula: &Formula, yardstick: Yardstick) -> Affine {
        let mut linear = formula.affine.clone();
        for atom in &formula.atoms {
            // Only a curve's column needs a lower bound. One on a maximum would just repeat its rows.
            let lower_bound = if atom.curve.is_some() { atom.lower_bound(&self.lp.bounds) } else { f64::NEG_INFINITY };
            let column = self.lp.epigraph(0.0, lower_bound, atom.size(&self.lp.magnitudes));
            linear.terms.push((column, atom.weight));
            let yardstick = yardstick.weighted(atom.weight);
            // How much a curve magnifies an error in its argument is not known, so there only the value itself counts.
            let inner = if atom.curve.is_some() { Yardstick::Fixed(0.0) } else { yardstick };
            let arguments: Vec<Affine> = atom.arguments.iter().map(|argument| self.linear(argument, inner)).collect();
            let Some(curve) = atom.curve.clone() else {
                for Affine { terms, constant } in arguments {
                    self.lp.row(terms.into_iter().chain([(column, -1.0)]), (f64::NEG_INFINITY, -constant));
                }
                continue;
            };
            if curve.has_domain() {
                self.lp.row(arguments[0].terms.clone(), (f64::NEG_INFINITY, -arguments[0].constant));
            }
            let argument_size = atom.arguments.first().map_or(1.0, |argument| argument.size(&self.lp.magnitudes));
            self.epigraphs.push(Epigraph { column, curve, arguments, argument_size, yardstick });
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

/// Scales an LP, given the columns of its lazy rows in any order.
pub fn program(lp: &Lp, cost_size: f64, parameters: usize, mut linked: Vec<usize>, rank: usize) -> ScaledLp {
    linked.sort_unstable();
    linked.dedup();
    ScaledLp::new(lp, cost_size, parameters, linked, rank)
}

/// How the cost-to-go enters a node's LP.
#[derive(Clone, Copy)]
pub enum CostToGo<'a> {
    /// From below: a column above the cuts and above a constant.
    Cuts { method: Formulation, lower_bound: f64 },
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
    /// Whether presolve has made it from a larger one.
    pub is_presolved: bool,
}

impl Subproblem {
    pub fn new(model: &Model, node: &Node, cost_to_go: CostToGo) -> Self {
        let graph = &model.graph;
        let transition = node.transition.map(|index| &graph.transitions[index]);
        let mut linearized = Linearized::new(node, &node.bounds, graph.limits_after(node));
        let (mut linked, mut rank) = linearized.tangent_span();
        let Linearized { lp, post_decision, rows, .. } = &mut linearized;
        let (first, mut top) = (lp.cost.len(), None);
        match (transition, cost_to_go) {
            (None, _) => {}
            (Some(transition), CostToGo::Cuts { method, lower_bound }) => {
                let size = (graph.cost_size * graph.top_cost_size).sqrt();
                let domain =
                    model.risk(transition.stage).measure.domain().into_iter().take(thetas(model, transition, method));
                domain.for_each(|bounds| _ = lp.column(0.0, bounds, size));
                top = Some(lp.epigraph(1.0, lower_bound, size));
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
            let scale = |lp: &Lp| program(lp, graph.cost_size, node.states, linked.clone(), rank);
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
        point.extend(&solution[self.thetas.clone()]);
    }
}
