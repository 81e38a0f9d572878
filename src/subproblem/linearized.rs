//! A node's convex program as an LP, with a column in place of each convex atom, and nothing yet for the cost-to-go.

use crate::graph::formula::{Affine, Atom, Curve, Formula};
use crate::graph::{Node, StateLimit};
use crate::linalg::largest;
use crate::lp::Lp;
use std::ops::Range;

const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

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

/// The columns and rows that one part of a node has added to its LP.
pub struct Span {
    pub columns: Range<usize>,
    pub rows: Range<usize>,
}

/// The span of each row, of each atom of the cost, of each coordinate of the post-decision state, and of each limit.
#[derive(Default)]
pub struct Parts {
    pub rows: Vec<Span>,
    pub atoms: Vec<Span>,
    pub coordinates: Vec<Span>,
    pub limits: Vec<Span>,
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
    pub parts: Parts,
}

/// The size against which a curved constraint is judged: its right-hand side if it has one.
pub fn constraint_size(node: &Node, body: &Formula) -> f64 {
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
        let (epigraphs, rows, post_decision, places, parts) = Default::default();
        let mut this = Self { lp, epigraphs, rows, constant: 0.0, post_decision, limits: places, parts };
        this.parts.rows = this.add_each(&node.rows, |this, row| this.add_row(node, &row.body, row.equality));
        this.add_cost(&node.cost);
        this.parts.coordinates =
            this.add_each(0..node.post_decision.len(), |this, place| this.add_coordinate(node, place));
        this.parts.limits = this.add_each(limits, |this, limit| this.add_limit(node, limit));
        this
    }

    fn add_each<T>(&mut self, parts: impl IntoIterator<Item = T>, add: impl Fn(&mut Self, T)) -> Vec<Span> {
        let add_one = |part| {
            let (columns, rows) = (self.lp.cost.len(), self.lp.ranges.len());
            add(self, part);
            Span { columns: columns..self.lp.cost.len(), rows: rows..self.lp.ranges.len() }
        };
        parts.into_iter().map(add_one).collect()
    }

    fn add_row(&mut self, node: &Node, body: &Formula, equality: bool) {
        let size = if body.atoms.is_empty() { 0.0 } else { constraint_size(node, body) };
        let Affine { terms, constant } = self.linear(body, Yardstick::Fixed(size));
        self.rows.push(self.lp.ranges.len());
        self.lp.row(terms, (if equality { -constant } else { f64::NEG_INFINITY }, -constant));
    }

    pub fn add_cost(&mut self, cost: &Formula) {
        cost.affine.terms.iter().for_each(|&(column, a)| self.lp.cost[column] += a);
        self.constant += cost.affine.constant;
        self.parts.atoms = self.add_each(&cost.atoms, |this, atom| {
            let column = this.add_atom(atom, Yardstick::Objective(1.0));
            this.lp.cost[column] += atom.weight;
        });
    }

    /// Gives a column to a coordinate of several terms. Its limits are then bounds, and cuts are short rows.
    fn add_coordinate(&mut self, node: &Node, place: usize) {
        let coordinate = &node.post_decision[place];
        if coordinate.terms.len() <= 1 {
            return self.post_decision.push(coordinate.clone());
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

    /// A formula in the columns, with one added for each of its atoms.
    pub fn linear(&mut self, formula: &Formula, yardstick: Yardstick) -> Affine {
        let mut linear = formula.affine.clone();
        linear.terms.extend(formula.atoms.iter().map(|atom| (self.add_atom(atom, yardstick), atom.weight)));
        linear
    }

    /// Returns the column that stands above the atom.
    fn add_atom(&mut self, atom: &Atom, yardstick: Yardstick) -> usize {
        // Only a curve's column needs a lower bound. One on a maximum would just repeat its rows.
        let lower_bound = if atom.curve.is_some() { atom.lower_bound(&self.lp.bounds) } else { f64::NEG_INFINITY };
        let column = self.lp.epigraph(0.0, lower_bound, atom.size(&self.lp.magnitudes));
        let yardstick = yardstick.weighted(atom.weight);
        // How much a curve magnifies an error in its argument is not known, so there only the value itself counts.
        let inner = if atom.curve.is_some() { Yardstick::Fixed(0.0) } else { yardstick };
        let arguments: Vec<Affine> = atom.arguments.iter().map(|argument| self.linear(argument, inner)).collect();
        let Some(curve) = atom.curve.clone() else {
            for Affine { terms, constant } in arguments {
                self.lp.row(terms.into_iter().chain([(column, -1.0)]), (f64::NEG_INFINITY, -constant));
            }
            return column;
        };
        if curve.has_domain() {
            self.lp.row(arguments[0].terms.clone(), (f64::NEG_INFINITY, -arguments[0].constant));
        }
        let argument_size = atom.arguments.first().map_or(1.0, |argument| argument.size(&self.lp.magnitudes));
        self.epigraphs.push(Epigraph { column, curve, arguments, argument_size, yardstick });
        column
    }

    /// The columns that tangents use, and a bound on the rank of the tangents.
    pub fn tangent_span(&self) -> (Vec<usize>, usize) {
        let columns =
            |e: &Epigraph| e.arguments.iter().flat_map(|a| &a.terms).map(|t| t.0).chain([e.column]).collect::<Vec<_>>();
        (self.epigraphs.iter().flat_map(columns).collect(), self.epigraphs.iter().map(|e| e.arguments.len() + 1).sum())
    }
}
