//! A linear program as written, and its scaled form.

use super::points::Points;
use crate::linalg::{Sparse, largest};
use crate::tolerance::{self, without_residue};
use std::sync::Arc;

/// Marks a column that no lazy row may use.
pub(super) const UNLINKED: usize = usize::MAX;

/// People write huge bounds to mean none. Beyond this many typical sizes, the simplex treats a bound as distant.
pub(super) const HUGE: f64 = 1e6;

/// From this many rows on, a basis also records which columns rest at their upper bound. Large LPs have many columns
/// that are indifferent between their bounds, and each wrong guess costs a pivot.
const SIDED_ROWS: usize = 24;

/// Minimise `cost · v` over the columns' bounds and the rows' ranges.
#[derive(Clone, Default)]
pub struct Lp {
    pub cost: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
    /// The typical size of each column's value.
    pub magnitudes: Vec<f64>,
    pub rows: Sparse,
    pub ranges: Vec<(f64, f64)>,
    /// The columns that are no decisions, but stand above some cost in order to measure it.
    pub epigraphs: Vec<usize>,
}

impl Lp {
    pub fn column(&mut self, cost: f64, bounds: (f64, f64), size: f64) -> usize {
        self.cost.push(cost);
        self.bounds.push(bounds);
        self.magnitudes.push(size);
        self.cost.len() - 1
    }

    /// Adds a column that measures a cost.
    pub fn epigraph(&mut self, cost: f64, lower: f64, size: f64) -> usize {
        self.epigraphs.push(self.cost.len());
        self.column(cost, (lower, f64::INFINITY), size)
    }

    /// Adds a row. Terms in the same column add up, to zero if they cancel down to rounding.
    pub fn row(&mut self, terms: impl IntoIterator<Item = (usize, f64)>, range: (f64, f64)) {
        let mut terms: Vec<_> = terms.into_iter().collect();
        terms.sort_by_key(|term| term.0);
        let sum = |run: &[(usize, f64)]| match run {
            [only] => *only,
            _ => {
                let parts = run.iter().map(|term| term.1);
                (run[0].0, without_residue(parts.clone().sum(), parts.map(f64::abs).sum()))
            }
        };
        self.rows.push(terms.chunk_by(|a, b| a.0 == b.0).map(sum));
        self.ranges.push(range);
    }
}

/// A scaled LP. Its first columns are parameters, fixed anew at each solve, and it has slots for lazy rows.
#[derive(Clone)]
pub struct ScaledLp {
    pub(super) cost: Vec<f64>,
    /// Bounds of the columns, then ranges of the rows.
    pub(super) lower: Vec<f64>,
    pub(super) upper: Vec<f64>,
    /// Twins share these, which keeps them in the cache.
    pub(super) rows: Arc<Sparse>,
    pub(super) columns: Arc<Sparse>,
    /// An original value is its scaled value times these. A dual is the scaled dual times `cost_scale / row_unit`.
    pub(super) col_scale: Vec<f64>,
    pub(super) row_scale: Vec<f64>,
    pub(super) cost_scale: f64,
    pub(super) parameters: usize,
    /// The columns that lazy rows may use, and each column's place among them.
    pub(super) linked: Vec<usize>,
    pub(super) link: Vec<usize>,
    pub(super) slots: usize,
    pub(super) is_epigraph: Vec<bool>,
    /// The variables with an infinite or huge bound. Only they can rest on the artificial box.
    pub(super) open: Vec<usize>,
    /// The lazy columns, the number of rows that they have entries in, and the first column that is a slot for one.
    pub(super) points: Option<Arc<Points>>,
    pub(super) hull_rows: usize,
    pub(super) first_point: usize,
    /// Whether the duals must prove a bound. If not, a solve ends with a solution that is checked to be feasible.
    pub(super) needs_proof: bool,
    /// Whether a stored basis records which columns rest at their upper bound.
    pub(super) keeps_sides: bool,
    /// Whether most lazy rows use only a few of the linked columns.
    pub(super) has_sparse_slots: bool,
}

/// The largest power of two up to a size, so that scaling rounds nothing.
pub(super) fn unit(size: f64) -> f64 {
    const EXPONENT_BITS: u64 = 0x7ff << 52;
    if size.is_normal() { f64::from_bits(size.to_bits() & EXPONENT_BITS) } else { 1.0 }
}

fn open_variables(lower: &[f64], upper: &[f64]) -> Vec<usize> {
    (0..lower.len()).filter(|&j| lower[j] < -HUGE || upper[j] > HUGE).collect()
}

impl ScaledLp {
    /// Scales an LP. Lazy rows may use the `linked` columns, and span at most `rank` dimensions.
    pub fn new(lp: &Lp, cost_size: f64, parameters: usize, linked: Vec<usize>, rank: usize) -> Self {
        let col_scale: Vec<f64> = lp.magnitudes.iter().copied().map(unit).collect();
        let cost_scale = unit(cost_size);
        let (mut rows, mut row_scale) = (Sparse::default(), Vec::new());
        for row in lp.rows.iter() {
            let row_unit = unit(largest(row.iter().map(|&(j, a)| (a * col_scale[j]).abs())));
            rows.push(row.iter().map(|&(j, a)| (j, a * col_scale[j] / row_unit)));
            row_scale.push(row_unit);
        }
        let limits = lp.bounds.iter().zip(&col_scale).chain(lp.ranges.iter().zip(&row_scale));
        let (lower, upper): (Vec<f64>, Vec<f64>) =
            limits.map(|((lower, upper), unit)| (lower / unit, upper / unit)).unzip();
        let mut link = vec![UNLINKED; lp.cost.len()];
        for (place, &column) in linked.iter().enumerate() {
            link[column] = place;
        }
        // Tight rows are independent, so `rank` slots hold them all, and the spare ones take violated rows.
        let slots = if rank == 0 { 0 } else { rank.min(linked.len()) + 2 };
        let (mut columns, mut is_epigraph) = (Sparse::default(), vec![false; lp.cost.len()]);
        rows.transpose_into(lp.cost.len(), &mut columns);
        lp.epigraphs.iter().for_each(|&column| is_epigraph[column] = true);
        Self {
            open: open_variables(&lower, &upper),
            is_epigraph,
            points: None,
            needs_proof: true,
            has_sparse_slots: false,
            hull_rows: 0,
            first_point: lp.cost.len(),
            cost: lp.cost.iter().zip(&col_scale).map(|(cost, unit)| cost * unit / cost_scale).collect(),
            columns: Arc::new(columns),
            lower,
            upper,
            keeps_sides: rows.lines() >= SIDED_ROWS,
            rows: Arc::new(rows),
            col_scale,
            row_scale,
            cost_scale,
            parameters,
            linked,
            link,
            slots,
        }
    }

    /// Scales an LP whose last `hull_rows` rows are those of a hull of points. It gets columns for them.
    pub fn with_points(mut lp: Lp, scale: impl FnOnce(&Lp) -> Self, points: Arc<Points>, hull_rows: usize) -> Self {
        let first_point = lp.cost.len();
        // A basis holds at most one point for each of the rows, and one more slot takes the point that enters.
        (0..=hull_rows).for_each(|_| _ = lp.column(0.0, (0.0, f64::INFINITY), 1.0));
        Self { points: Some(points), hull_rows, first_point, ..scale(&lp) }
    }

    #[inline]
    pub(super) fn first_hull_row(&self) -> usize {
        self.row_count() - self.hull_rows
    }

    #[inline]
    pub(super) fn measures_cost(&self, variable: usize) -> bool {
        self.is_epigraph.get(variable) == Some(&true)
    }

    /// How far a scaled lazy row may be violated beyond rounding. A row under a cost only refines that cost, so it
    /// need hold no more closely than the cost is wanted. Any other row gets nothing.
    pub(super) fn leeway(&self, row: &[f64], values: &[f64]) -> f64 {
        let costs = row.iter().zip(&self.linked).filter(|term| *term.0 > 0.0 && self.is_epigraph[*term.1]);
        tolerance::COST_ROW * costs.map(|(a, &column)| (a * values[column]).abs()).sum::<f64>()
    }

    /// A hash of the LP's columns, rows and numbers. A stored basis is used only with an LP of the same hash.
    pub fn digest(&self) -> u64 {
        let entries =
            self.rows.iter().flat_map(|row| row.iter().flat_map(|&(j, a)| [j as u64, a.to_bits()]).chain([u64::MAX]));
        let numbers =
            [&self.cost, &self.lower, &self.upper, &self.col_scale].into_iter().flatten().map(|x| x.to_bits());
        entries
            .chain(numbers)
            .chain(self.linked.iter().map(|&j| j as u64))
            .fold(self.slots as u64, crate::random::derive)
    }

    pub fn column_count(&self) -> usize {
        self.cost.len()
    }

    /// The number of rows, lazy ones aside.
    pub fn row_count(&self) -> usize {
        self.rows.lines()
    }

    /// The sum of the sizes of the objective's terms at a solution.
    pub fn objective_size(&self, solution: &[f64]) -> f64 {
        let terms =
            self.cost.iter().zip(solution).zip(&self.col_scale).map(|((cost, x), unit)| (cost * x / unit).abs());
        self.cost_scale * terms.sum::<f64>()
    }

    /// The objective at a solution.
    pub fn objective(&self, solution: &[f64]) -> f64 {
        self.cost_scale
            * self.cost.iter().zip(solution).zip(&self.col_scale).map(|((cost, x), unit)| cost * x / unit).sum::<f64>()
    }

    /// The unit of a column, or of a row if that is what the variable is.
    fn unit_of(&self, variable: usize) -> f64 {
        variable.checked_sub(self.column_count()).map_or_else(|| self.col_scale[variable], |row| self.row_scale[row])
    }

    /// A variable's bounds, in original units.
    pub(super) fn bounds(&self, variable: usize) -> (f64, f64) {
        (self.lower[variable] * self.unit_of(variable), self.upper[variable] * self.unit_of(variable))
    }

    /// A twin with these bounds of all its variables, in original units.
    pub(super) fn with_bounds(&self, bounds: impl Iterator<Item = (f64, f64)>) -> Self {
        let scaled = bounds.enumerate().map(|(j, (lower, upper))| (lower / self.unit_of(j), upper / self.unit_of(j)));
        let (lower, upper): (Vec<f64>, Vec<f64>) = scaled.unzip();
        Self { open: open_variables(&lower, &upper), lower, upper, ..self.clone() }
    }

    /// The same program with the bounds and the rows of one that has its columns.
    pub(super) fn with_rows_of(&self, lp: &Lp) -> Self {
        let Self { slots, needs_proof, has_sparse_slots, .. } = *self;
        let own = Self::new(lp, self.cost_scale, self.parameters, self.linked.clone(), 0);
        Self { slots, needs_proof, has_sparse_slots, is_epigraph: self.is_epigraph.clone(), ..own }
    }

    /// Drops its own copy of the matrix for that of a twin.
    pub fn share_matrix(&mut self, twin: &Self) {
        (self.rows, self.columns) = (Arc::clone(&twin.rows), Arc::clone(&twin.columns));
    }

    pub(super) fn set_bounds(&mut self, column: usize, (lower, upper): (f64, f64)) {
        (self.lower[column], self.upper[column]) = (lower / self.col_scale[column], upper / self.col_scale[column]);
    }

    /// The same LP with some columns held at a value.
    pub fn with_fixed(&self, values: impl Iterator<Item = (usize, f64)>) -> Self {
        let mut fixed = self.clone();
        values.for_each(|(column, value)| fixed.set_bounds(column, (value, value)));
        fixed
    }

    /// The same LP with its parameters as ordinary columns, each within a range and credited at a price.
    pub fn with_free_parameters(&self, ranges: &[(f64, f64)], prices: &[f64]) -> Self {
        let mut free = Self { parameters: 0, ..self.clone() };
        for (column, (&range, price)) in ranges.iter().zip(prices).enumerate() {
            free.set_bounds(column, range);
            free.cost[column] -= price * self.col_scale[column] / self.cost_scale;
        }
        free
    }

    /// Tells the simplex whether most lazy rows will use only a few of the linked columns.
    pub fn with_sparse_slots(self, has_sparse_slots: bool) -> Self {
        Self { has_sparse_slots, ..self }
    }

    /// Spares all later solves the proof that they are optimal.
    pub fn waive_proof(&mut self) {
        self.needs_proof = false;
    }

    /// Whether two LPs differ only in their bounds and right-hand sides.
    pub fn is_twin_of(&self, other: &Self) -> bool {
        let same_points = self.points.as_ref().map(Arc::as_ptr) == other.points.as_ref().map(Arc::as_ptr);
        same_points
            && self.has_shape_of(other)
            && (&self.cost, &self.col_scale, &self.row_scale) == (&other.cost, &other.col_scale, &other.row_scale)
            && self.rows == other.rows
    }

    /// Whether a basis of one LP can be read as a basis of the other.
    pub fn has_shape_of(&self, other: &Self) -> bool {
        (self.column_count(), self.row_count(), &self.linked)
            == (other.column_count(), other.row_count(), &other.linked)
    }

    /// The typical size of a column's value.
    pub fn column_unit(&self, column: usize) -> f64 {
        self.col_scale[column]
    }

    /// The program in original units, with its first parameters fixed at these values.
    pub fn unscaled(&self, parameters: &[f64]) -> Lp {
        let (mut lp, columns) = (Lp::default(), self.column_count());
        for (column, unit) in self.col_scale.iter().enumerate() {
            let bounds = parameters.get(column).map_or(self.bounds(column), |&value| (value, value));
            lp.column(self.cost[column] * self.cost_scale / unit, bounds, *unit);
        }
        for (index, (row, unit)) in self.rows.iter().zip(&self.row_scale).enumerate() {
            let range = self.bounds(columns + index);
            lp.row(row.iter().map(|&(column, a)| (column, a * unit / self.col_scale[column])), range);
        }
        lp
    }
}
