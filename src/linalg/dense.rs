//! Small dense matrices.

use super::{Sparse, add_scaled, dot, refill};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};

/// The explicit inverse of a small square matrix, stored by column and kept up to date as the matrix changes.
#[derive(Default)]
pub struct Inverse {
    size: usize,
    entries: Vec<f64>,
    scratch: Vec<f64>,
}

impl Inverse {
    /// Makes this the inverse of a multiple of the identity.
    pub fn set_diagonal(&mut self, size: usize, diagonal: f64) {
        self.size = size;
        refill(&mut self.entries, size * size, 0.0);
        self.scratch.resize(size, 0.0);
        for i in 0..size {
            self.entries[i * size + i] = 1.0 / diagonal;
        }
    }

    /// Inverts the matrix with these columns. Returns false if it is singular.
    pub fn invert(&mut self, columns: &Sparse) -> bool {
        let size = columns.lines();
        let mut matrix = Mat::<f64>::zeros(size, size);
        for (j, column) in columns.iter().enumerate() {
            for &(i, a) in column {
                matrix[(i, j)] = a;
            }
        }
        let inverse = matrix.partial_piv_lu().inverse();
        self.set_diagonal(size, 1.0);
        for j in 0..size {
            self.entries[j * size..][..size].copy_from_slice(inverse.col_as_slice(j));
        }
        self.entries.iter().all(|a| a.is_finite())
    }

    pub fn solve(&mut self, x: &mut [f64]) {
        self.scratch.fill(0.0);
        for (j, &factor) in x.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
            add_scaled(&mut self.scratch, factor, &self.entries[j * self.size..][..self.size]);
        }
        x.copy_from_slice(&self.scratch);
    }

    pub fn solve_transposed(&mut self, x: &mut [f64]) {
        for (j, out) in self.scratch.iter_mut().enumerate() {
            *out = dot(x, &self.entries[j * self.size..][..self.size]);
        }
        x.copy_from_slice(&self.scratch);
    }

    pub fn row(&self, index: usize, out: &mut [f64]) {
        for (out, column) in out.iter_mut().zip(self.entries.chunks_exact(self.size)) {
            *out = column[index];
        }
    }

    /// Replaces a column of the matrix. `solved` is the new column after [`Self::solve`].
    pub fn replace_column(&mut self, index: usize, solved: &[f64]) {
        let reciprocal = 1.0 / solved[index];
        for column in self.entries.chunks_exact_mut(self.size) {
            let factor = column[index] * reciprocal;
            if factor != 0.0 {
                add_scaled(column, -factor, solved);
                column[index] = factor;
            }
        }
    }

    /// Adds a combination of other rows of the inverse to one of its rows.
    pub fn add_rows(&mut self, index: usize, rows: &[(usize, f64)]) {
        for column in self.entries.chunks_exact_mut(self.size) {
            column[index] += rows.iter().map(|&(k, a)| a * column[k]).sum::<f64>();
        }
    }
}

/// The lower Cholesky factor of a correlation matrix, by row. `None` if the matrix is not positive semidefinite.
pub fn correlation_root(matrix: &[Vec<f64>]) -> Option<Vec<Vec<f64>>> {
    // The ridge admits perfectly correlated series, whose matrix is singular.
    const RIDGE: f64 = 1e-10;
    let size = matrix.len();
    let ridged = Mat::from_fn(size, size, |i, j| if i == j { 1.0 } else { matrix[i][j] * (1.0 - RIDGE) });
    let cholesky = ridged.llt(Side::Lower).ok()?;
    Some((0..size).map(|i| (0..=i).map(|j| cholesky.L()[(i, j)]).collect()).collect())
}
