//! A factorised simplex basis: an explicit inverse when it is small, sparse LU with product-form updates otherwise.

use super::dense::Inverse;
use super::real::Real;
use super::sparse_lu::SparseLu;
use super::{Sparse, add_scaled, refill};

/// Up to this many rows, a matrix is treated as if it had no zeros.
const SMALL_ROWS: usize = 28;
/// Up to this many rows, updating an explicit inverse beats sparse solves. The first number holds if the inverse must be
/// built for a single solve, and the second if many solves follow each other.
const DENSE_ROWS: (usize, usize) = (64, 256);
/// An explicit inverse is computed afresh after this many updates for each of its rows.
const DENSE_UPDATES: usize = 8;
/// In an inverse that is not small, an entry up to this size is what cancellation has left of a zero.
const NOISE: f64 = 1e-14;
/// The updates after which the factors are computed afresh. Each slows the solves a little, and adds to their errors.
const MOST_UPDATES: usize = 64;

/// An elementary matrix that multiplies the inverse from the left.
enum Update<T> {
    /// Its column starts at this place in `BasisFactor::columns`.
    Column { position: usize, reciprocal: T, start: usize },
    /// Its entries are this line of `BasisFactor::rows`.
    Row { position: usize, line: usize },
}

#[derive(Default)]
pub struct BasisFactor<T> {
    dense: bool,
    size: usize,
    inverse: Inverse,
    lu: SparseLu<T>,
    /// Whether the updates start from minus the identity, and not from `lu`.
    from_slacks: bool,
    updates: Vec<Update<T>>,
    columns: Vec<T>,
    rows: Sparse<T>,
    /// Where the vector of a transposed solve may be other than zero.
    support: Vec<usize>,
    age: usize,
}

impl<T: Real> BasisFactor<T> {
    /// Starts from minus the identity, the basis of all slacks.
    pub fn reset(&mut self, size: usize) {
        (self.size, self.dense) = (size, size <= DENSE_ROWS.0 && !T::PRECISE);
        if self.dense {
            self.inverse.set_diagonal(size, -1.0);
        }
        self.from_slacks = true;
        self.forget_updates();
    }

    fn forget_updates(&mut self) {
        self.updates.clear();
        self.columns.clear();
        self.rows.clear();
        self.age = 0;
    }

    pub fn is_dense(&self) -> bool {
        self.dense
    }

    /// Whether it is so small that a few pivots leave next to no rounding error.
    pub fn is_small(&self) -> bool {
        self.size <= SMALL_ROWS
    }

    /// Changes to an explicit inverse, if that pays over many solves. If it returns true, the caller must factorise.
    pub fn become_dense(&mut self) -> bool {
        self.size <= DENSE_ROWS.1 && !T::PRECISE && !std::mem::replace(&mut self.dense, true)
    }

    /// Sets the weight of each row for pricing: its squared length in the inverse if that is at hand, and otherwise 1.
    pub fn reset_weights(&mut self, weights: &mut [f64]) {
        if self.dense { weights.copy_from_slice(self.inverse.row_norms()) } else { weights.fill(1.0) }
    }

    /// The same for one row.
    pub fn weight(&self, position: usize) -> f64 {
        if self.dense { self.inverse.row(position).map(|a| a * a).sum() } else { 1.0 }
    }

    pub fn is_fresh(&self) -> bool {
        self.age == 0
    }

    /// Whether it is time to factorise afresh.
    pub fn is_stale(&self) -> bool {
        self.age > if self.dense { DENSE_UPDATES * self.size.max(SMALL_ROWS) } else { MOST_UPDATES }
    }

    /// Factorises the matrix whose columns `fill` writes. Returns false if it is singular.
    pub fn factorize(&mut self, fill: impl FnOnce(&mut Sparse)) -> bool {
        self.forget_updates();
        self.lu.columns.clear();
        fill(&mut self.lu.columns);
        self.from_slacks = false;
        if self.dense && self.is_small() {
            return self.inverse.invert(&self.lu.columns);
        }
        let is_regular = self.lu.factorize();
        if self.dense && is_regular {
            self.inverse.set_diagonal(self.size, 1.0);
            for index in 0..self.size {
                refill(&mut self.columns, self.size, T::ZERO);
                self.columns[index] = T::of(1.0);
                self.lu.solve(&mut self.columns);
                self.inverse.column_mut(index).copy_from_slice(T::plain(&self.columns));
            }
        }
        is_regular
    }

    pub fn solve(&mut self, x: &mut [T]) {
        if self.dense {
            return self.inverse.solve(T::plain_mut(x));
        }
        if self.from_slacks {
            x.iter_mut().for_each(|x| *x = -*x)
        } else {
            self.lu.solve(x)
        }
        for update in &self.updates {
            match *update {
                Update::Column { position, reciprocal, start } if !x[position].is_zero() => {
                    x[position] = x[position] * reciprocal;
                    add_scaled(x, -x[position], &self.columns[start..]);
                }
                Update::Column { .. } => {}
                Update::Row { position, line } => {
                    x[position] = self.rows.line(line).iter().fold(x[position], |sum, &(k, a)| sum + a * x[k]);
                }
            }
        }
    }

    pub fn solve_transposed(&mut self, x: &mut [T]) {
        if self.dense {
            return self.inverse.solve_transposed(T::plain_mut(x));
        }
        self.support.clear();
        if !self.updates.is_empty() {
            self.support.extend((0..x.len()).filter(|&k| !x[k].is_zero()));
        }
        self.solve_supported(x);
    }

    /// One row of the inverse.
    pub fn row(&mut self, position: usize, out: &mut [T]) {
        if self.dense {
            return out.iter_mut().zip(self.inverse.row(position)).for_each(|(out, a)| *out = T::of(a));
        }
        out.fill(T::ZERO);
        out[position] = T::of(1.0);
        self.support.clear();
        self.support.push(position);
        self.solve_supported(out);
    }

    /// The transposed solve. Each update changes few entries of a sparse vector, so only those are read.
    fn solve_supported(&mut self, x: &mut [T]) {
        let support = &mut self.support;
        let set = |x: &mut [T], support: &mut Vec<usize>, index: usize, value: T| {
            if x[index].is_zero() && !value.is_zero() && !support.contains(&index) {
                support.push(index);
            }
            x[index] = value;
        };
        for update in self.updates.iter().rev() {
            match *update {
                Update::Column { position, reciprocal, start } => {
                    let column = &self.columns[start..][..x.len()];
                    let value = support.iter().fold(x[position], |sum, &k| sum - column[k] * x[k]);
                    set(x, support, position, value * reciprocal);
                }
                Update::Row { position, line } if !x[position].is_zero() => {
                    for &(k, a) in self.rows.line(line) {
                        set(x, support, k, x[k] + a * x[position]);
                    }
                }
                Update::Row { .. } => {}
            }
        }
        if self.from_slacks { x.iter_mut().for_each(|x| *x = -*x) } else { self.lu.solve_transposed(x) }
    }

    /// Replaces a column. `solved` is the new column after [`Self::solve`]. With an explicit inverse, this returns the
    /// product of each of its old rows with the pivot row.
    pub fn replace_column(&mut self, position: usize, solved: &[T]) -> Option<&[f64]> {
        self.age += 1;
        if self.dense {
            let noise = if self.is_small() { 0.0 } else { NOISE };
            return Some(self.inverse.replace_column(position, T::plain(solved), noise));
        }
        let start = self.columns.len();
        self.updates.push(Update::Column { position, reciprocal: T::of(1.0) / solved[position], start });
        self.columns.extend_from_slice(solved);
        self.columns[start + position] = T::ZERO;
        None
    }

    /// Changes the row whose slack is basic at `position`, by the given amounts at other positions.
    pub fn change_row(&mut self, position: usize, changes: &[(usize, T)]) {
        self.age += 1;
        if self.dense {
            return self.inverse.add_rows(position, changes.iter().map(|&(k, a)| (k, a.get())));
        }
        self.updates.push(Update::Row { position, line: self.rows.lines() });
        self.rows.push(changes.iter().copied());
    }
}
