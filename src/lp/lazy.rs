//! Lazy rows: rows that belong to an LP, but enter the simplex only while they are violated or tight.

use super::program::{ScaledLp, unit};
use crate::linalg::{Sparse, largest, refill};

/// Names a lazy row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tag {
    /// A row that [`LazyRows::recall`] can give again. Its number is below 2^63.
    Pooled(u64),
    /// A row that a stored basis must carry itself. The number is the owner's to read.
    Carried(u64),
}

impl Tag {
    const CARRIED: u64 = 1 << 63;

    pub(super) fn to_word(self) -> u64 {
        match self {
            Self::Pooled(id) => id,
            Self::Carried(id) => id | Self::CARRIED,
        }
    }

    pub(super) fn from_word(word: u64) -> Self {
        if word < Self::CARRIED { Self::Pooled(word) } else { Self::Carried(word - Self::CARRIED) }
    }
}

/// Rows `terms · v >= row_lower` in original units. Terms in the same column add up.
#[derive(Default)]
pub struct Rows {
    pub(super) terms: Sparse,
    pub(super) heads: Vec<(Tag, f64)>,
}

impl Rows {
    /// Adds terms to the row that the next [`Self::push`] completes.
    pub fn extend(&mut self, terms: impl IntoIterator<Item = (usize, f64)>) {
        self.terms.extend(terms);
    }

    pub fn push(&mut self, tag: Tag, terms: impl IntoIterator<Item = (usize, f64)>, row_lower: f64) {
        self.terms.push(terms);
        self.heads.push((tag, row_lower));
    }

    pub(super) fn clear(&mut self) {
        self.terms.clear();
        self.heads.clear();
    }

    /// Scales a row into `dense`, over the linked columns, and returns its scaled floor.
    pub(super) fn scale(&self, index: usize, program: &ScaledLp, dense: &mut Vec<f64>) -> f64 {
        refill(dense, program.linked.len(), 0.0);
        for &(column, a) in self.terms.line(index) {
            dense[program.link[column]] += a * program.col_scale[column];
        }
        let factor = 1.0 / unit(largest(dense.iter().map(|a| a.abs())));
        dense.iter_mut().for_each(|a| *a *= factor);
        self.heads[index].1 * factor
    }
}

/// Rows that belong to an LP, but are too many to write down.
pub trait LazyRows {
    /// Adds rows that a solution may violate.
    fn separate(&mut self, solution: &[f64], rows: &mut Rows);
    /// Adds a pooled row, if it still exists.
    fn recall(&mut self, id: u64, rows: &mut Rows);
}

pub struct NoRows;

impl LazyRows for NoRows {
    fn separate(&mut self, _: &[f64], _: &mut Rows) {}

    fn recall(&mut self, _: u64, _: &mut Rows) {}
}
