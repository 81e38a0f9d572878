//! A factorised simplex basis: an explicit inverse when it is small, sparse LU with product-form updates otherwise.

use super::Sparse;
use super::dense::Inverse;
use super::sparse_lu::SparseLu;

/// Up to this many rows, updating an explicit inverse beats sparse solves.
const DENSE_ROWS: usize = 96;

/// An elementary matrix that multiplies the inverse from the left. Its entries are a line of `BasisFactor::entries`.
enum Update {
    Column { position: usize, pivot: f64 },
    Row { position: usize },
}

#[derive(Default)]
pub struct BasisFactor {
    dense: bool,
    inverse: Inverse,
    /// `None` stands for minus the identity.
    lu: Option<SparseLu>,
    updates: Vec<Update>,
    entries: Sparse,
    age: usize,
}

impl BasisFactor {
    /// Starts from minus the identity, the basis of all slacks.
    pub fn reset(&mut self, size: usize) {
        self.dense = size <= DENSE_ROWS;
        if self.dense {
            self.inverse.set_diagonal(size, -1.0);
        }
        self.lu = None;
        self.forget_updates();
    }

    fn forget_updates(&mut self) {
        self.updates.clear();
        self.entries.clear();
        self.age = 0;
    }

    pub fn is_dense(&self) -> bool {
        self.dense
    }

    /// The number of updates since the last factorisation.
    pub fn age(&self) -> usize {
        self.age
    }

    /// Factorises afresh. Returns false if the matrix is singular.
    pub fn factorize(&mut self, columns: Sparse) -> bool {
        self.forget_updates();
        if self.dense {
            return self.inverse.invert(&columns);
        }
        self.lu = SparseLu::new(columns);
        self.lu.is_some()
    }

    pub fn solve(&mut self, x: &mut [f64]) {
        if self.dense {
            return self.inverse.solve(x);
        }
        match &mut self.lu {
            Some(lu) => lu.solve(x),
            None => x.iter_mut().for_each(|x| *x = -*x),
        }
        for (index, update) in self.updates.iter().enumerate() {
            match *update {
                Update::Column { position, pivot } if x[position] != 0.0 => {
                    x[position] /= pivot;
                    self.entries.add_line(index, -x[position], x);
                }
                Update::Column { .. } => {}
                Update::Row { position } => x[position] += self.entries.dot(index, x),
            }
        }
    }

    pub fn solve_transposed(&mut self, x: &mut [f64]) {
        if self.dense {
            return self.inverse.solve_transposed(x);
        }
        for (index, update) in self.updates.iter().enumerate().rev() {
            match *update {
                Update::Column { position, pivot } => x[position] = (x[position] - self.entries.dot(index, x)) / pivot,
                Update::Row { position } if x[position] != 0.0 => self.entries.add_line(index, x[position], x),
                Update::Row { .. } => {}
            }
        }
        match &mut self.lu {
            Some(lu) => lu.solve_transposed(x),
            None => x.iter_mut().for_each(|x| *x = -*x),
        }
    }

    /// One row of the inverse.
    pub fn row(&mut self, position: usize, out: &mut [f64]) {
        if self.dense {
            return self.inverse.row(position, out);
        }
        out.fill(0.0);
        out[position] = 1.0;
        self.solve_transposed(out);
    }

    /// Replaces a column. `solved` is the new column after [`Self::solve`].
    pub fn replace_column(&mut self, position: usize, solved: &[f64]) {
        self.age += 1;
        if self.dense {
            return self.inverse.replace_column(position, solved);
        }
        self.updates.push(Update::Column { position, pivot: solved[position] });
        self.entries.push(solved.iter().copied().enumerate().filter(|entry| entry.0 != position));
    }

    /// Changes the row whose slack is basic at `position`, by the given amounts at other positions.
    pub fn change_row(&mut self, position: usize, changes: &[(usize, f64)]) {
        self.age += 1;
        if self.dense {
            return self.inverse.add_rows(position, changes);
        }
        self.updates.push(Update::Row { position });
        self.entries.push(changes.iter().copied());
    }
}
