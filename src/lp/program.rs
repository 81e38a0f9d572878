//! A linear program as written, and its scaled form.

use crate::linalg::{Sparse, largest};

/// Marks a column that no lazy row may use.
pub(super) const UNLINKED: usize = usize::MAX;

/// Minimise `cost · v` over the columns' bounds and the rows' ranges.
#[derive(Clone, Default)]
pub struct Lp {
    pub cost: Vec<f64>,
    pub bounds: Vec<(f64, f64)>,
    /// The typical size of each column's value.
    pub magnitudes: Vec<f64>,
    pub rows: Sparse,
    pub ranges: Vec<(f64, f64)>,
}

impl Lp {
    pub fn column(&mut self, cost: f64, bounds: (f64, f64), size: f64) -> usize {
        self.cost.push(cost);
        self.bounds.push(bounds);
        self.magnitudes.push(size);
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
pub struct ScaledLp {
    pub(super) cost: Vec<f64>,
    /// Bounds of the columns, then ranges of the rows.
    pub(super) lower: Vec<f64>,
    pub(super) upper: Vec<f64>,
    pub(super) rows: Sparse,
    pub(super) columns: Sparse,
    /// An original value is its scaled value times these. A dual is the scaled dual times `cost_scale / row_unit`.
    pub(super) col_scale: Vec<f64>,
    pub(super) row_scale: Vec<f64>,
    pub(super) cost_scale: f64,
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

impl ScaledLp {
    /// Scales a draft. Lazy rows may use the `linked` columns, and span at most `rank` dimensions.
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
        let (lower, upper) = limits.map(|((lower, upper), unit)| (lower / unit, upper / unit)).unzip();
        let mut link = vec![UNLINKED; lp.cost.len()];
        for (place, &column) in linked.iter().enumerate() {
            link[column] = place;
        }
        // Tight rows are independent, so `rank` slots hold them all, and the spare ones take violated rows.
        let slots = if rank == 0 { 0 } else { rank.min(linked.len()) + 2 };
        Self {
            cost: lp.cost.iter().zip(&col_scale).map(|(cost, unit)| cost * unit / cost_scale).collect(),
            columns: rows.transposed(lp.cost.len()),
            lower,
            upper,
            rows,
            col_scale,
            row_scale,
            cost_scale,
            parameters,
            linked,
            link,
            slots,
        }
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

    /// The typical size of a column's value.
    pub fn column_unit(&self, column: usize) -> f64 {
        self.col_scale[column]
    }
}
