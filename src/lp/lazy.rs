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
    /// Whether all violated rows are wanted, and whether some have been held back since they were not.
    pub(super) wants_all: bool,
    pub(super) has_more: bool,
}

impl Rows {
    /// Of some violated rows, each with its violation, those to offer. That is the worst alone, unless it has turned out to be
    /// violated only by rounding: a row whose terms are all next to zero looks worst, and must not hide the others.
    pub fn choose<T>(&mut self, mut violated: Vec<(f64, T)>) -> impl Iterator<Item = T> + use<T> {
        if !self.wants_all && violated.len() > 1 {
            let worst = (0..violated.len()).rev().max_by(|&a, &b| violated[a].0.total_cmp(&violated[b].0));
            violated.swap(0, worst.unwrap_or(0));
            violated.truncate(1);
            self.has_more = true;
        }
        violated.into_iter().map(|row| row.1)
    }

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
        self.has_more = false;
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
