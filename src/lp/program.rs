//! A linear program as written, and its scaled form.

use crate::linalg::{Sparse, largest};

/// Marks a column that no lazy row may use.
pub(super) const UNLINKED: usize = usize::MAX;

/// Minimise `cost · v` over the columns' bounds and the rows' ranges.
#[derive(Clone, Default)]
pub struct Draft {
    pub cost: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
    /// The typical size of each column's value.
    pub sizes: Vec<f64>,
    pub rows: Sparse,
    pub ranges: Vec<(f64, f64)>,
}

impl Draft {
    pub fn column(&mut self, cost: f64, bounds: (f64, f64), size: f64) -> usize {
        self.cost.push(cost);
        self.bounds.push(bounds);
        self.sizes.push(size);
        self.cost.len() - 1
    }

    /// Adds a row. Terms in the same column add up.
    pub fn row(&mut self, terms: impl IntoIterator<Item = (usize, f64)>, range: (f64, f64)) {
        let mut terms: Vec<_> = terms.into_iter().collect();
        terms.sort_by_key(|term| term.0);
        self.rows.push(terms.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|term| term.1).sum())));
        self.ranges.push(range);
    }
}

/// A scaled LP. Its first columns are parameters, fixed anew at each solve, and it has slots for lazy rows.
pub struct Program {
    pub(super) cost: Vec<f64>,
    /// Bounds of the columns, then ranges of the rows.
    pub(super) lower: Vec<f64>,
    pub(super) upper: Vec<f64>,
    pub(super) rows: Sparse,
    pub(super) columns: Sparse,
    /// An original value is its scaled value times these. A dual is the scaled dual times `cost_unit / row_unit`.
    pub(super) column_units: Vec<f64>,
    pub(super) row_units: Vec<f64>,
    pub(super) cost_unit: f64,
    pub(super) parameters: usize,
    /// The columns that lazy rows may use, and each column's place among them.
    pub(super) linked: Vec<usize>,
    pub(super) link: Vec<usize>,
    pub(super) slots: usize,
}

/// The largest power of two up to a size, so that scaling rounds nothing.
pub(super) fn unit(size: f64) -> f64 {
    const EXPONENT_BITS: u64 = 0x7ff << 52;
    if size.is_normal() { f64::from_bits(size.to_bits() & EXPONENT_BITS) } else { 1.0 }
}

impl Program {
    /// Scales a draft. Lazy rows may use the `linked` columns, and span at most `rank` dimensions.
    pub fn new(draft: &Draft, cost_size: f64, parameters: usize, linked: Vec<usize>, rank: usize) -> Self {
        let column_units: Vec<f64> = draft.sizes.iter().copied().map(unit).collect();
        let cost_unit = unit(cost_size);
        let (mut rows, mut row_units) = (Sparse::default(), Vec::new());
        for row in draft.rows.iter() {
            let row_unit = unit(largest(row.iter().map(|&(j, a)| (a * column_units[j]).abs())));
            rows.push(row.iter().map(|&(j, a)| (j, a * column_units[j] / row_unit)));
            row_units.push(row_unit);
        }
        let limits = draft.bounds.iter().zip(&column_units).chain(draft.ranges.iter().zip(&row_units));
        let (lower, upper) = limits.map(|((lower, upper), unit)| (lower / unit, upper / unit)).unzip();
        let mut link = vec![UNLINKED; draft.cost.len()];
        for (place, &column) in linked.iter().enumerate() {
            link[column] = place;
        }
        // Tight rows are independent, so `rank` slots hold them all, and the spare ones take violated rows.
        let slots = if rank == 0 { 0 } else { rank.min(linked.len()) + 2 };
        Self {
            cost: draft.cost.iter().zip(&column_units).map(|(cost, unit)| cost * unit / cost_unit).collect(),
            columns: rows.transposed(draft.cost.len()),
            lower,
            upper,
            rows,
            column_units,
            row_units,
            cost_unit,
            parameters,
            linked,
            link,
            slots,
        }
    }

    pub fn column_count(&self) -> usize {
        self.cost.len()
    }

    /// The number of rows, lazy ones aside.
    pub fn row_count(&self) -> usize {
        self.rows.lines()
    }

    /// The typical size of a column's value.
    pub fn column_unit(&self, column: usize) -> f64 {
        self.column_units[column]
    }
}
