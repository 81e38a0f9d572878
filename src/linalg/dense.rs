//! Small dense matrices.

use super::vector::{ARCH, BLOCK, Block, for_each_where};
use super::{Sparse, refill};
use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side};
use pulp::{Simd, WithSimd};

/// In columns of more blocks than this, a pivot visits only the parts that change.
const SHORT: usize = 8;

/// The explicit inverse of a square matrix, kept up to date as the matrix changes.
#[derive(Default)]
pub struct Inverse {
    size: usize,
    /// The columns, each padded with zeros to this many blocks.
    height: usize,
    entries: Vec<Block>,
    /// The padded argument and result of a kernel.
    given: Vec<Block>,
    result: Vec<Block>,
    /// The columns, and the vectors within a column, that a pivot changes.
    changed: (Vec<usize>, Vec<usize>),
}

/// A pass over the columns of an inverse.
#[derive(Clone, Copy)]
enum Pass<'a> {
    /// The result is the inverse times this vector.
    Multiply(&'a [f64]),
    /// The result is the squared length of each row.
    RowNorms,
    /// Pivots on this row of the given column. The result is the old inverse times its own old row. Entries of that
    /// row up to the second number are dropped.
    Pivot(usize, f64),
}

impl Inverse {
    /// Makes this the inverse of a multiple of the identity.
    pub fn set_diagonal(&mut self, size: usize, diagonal: f64) {
        (self.size, self.height) = (size, size.div_ceil(BLOCK).max(1));
        refill(&mut self.entries, size * self.height, Block::zeroed());
        refill(&mut self.given, self.height, Block::zeroed());
        self.result.resize(self.height, Block::zeroed());
        (0..size).for_each(|i| self.column_mut(i)[i] = 1.0 / diagonal);
    }

    #[inline]
    pub fn column_mut(&mut self, index: usize) -> &mut [f64] {
        &mut cast_slice_mut(&mut self.entries[index * self.height..])[..self.size]
    }

    #[inline]
    fn columns(&self) -> impl Iterator<Item = &[f64]> {
        self.entries.chunks_exact(self.height).map(cast_slice)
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
        (0..size).for_each(|j| self.column_mut(j).copy_from_slice(inverse.col_as_slice(j)));
        self.columns().flatten().all(|a| a.is_finite())
    }

    #[inline]
    fn run(&mut self, pass: Pass) -> &[f64] {
        ARCH.dispatch(Kernel(self, pass));
        &cast_slice(&self.result)[..self.size]
    }

    pub fn solve(&mut self, x: &mut [f64]) {
        x.copy_from_slice(self.run(Pass::Multiply(x)));
    }

    pub fn solve_transposed(&mut self, x: &mut [f64]) {
        cast_slice_mut(&mut self.given)[..x.len()].copy_from_slice(x);
        for (out, column) in x.iter_mut().zip(self.entries.chunks_exact(self.height)) {
            let add = |sums: [f64; BLOCK], (a, b): (&Block, &Block)| std::array::from_fn(|k| sums[k] + a.0[k] * b.0[k]);
            let sums = column.iter().zip(&self.given).fold([0.0; BLOCK], add);
            *out = ((sums[0] + sums[4]) + (sums[2] + sums[6])) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
        }
    }

    /// The entries of a row.
    #[inline]
    pub fn row(&self, index: usize) -> impl Iterator<Item = f64> {
        self.columns().map(move |column| column[index])
    }

    /// The squared length of each row.
    pub fn row_norms(&mut self) -> &[f64] {
        self.run(Pass::RowNorms)
    }

    /// Replaces a column of the matrix. `solved` is the new column after [`Self::solve`]. Entries of it and of the pivot row up to
    /// `noise` are dropped. Returns the product of the pivot row with each old row in which `solved` has an entry.
    pub fn replace_column(&mut self, index: usize, solved: &[f64], noise: f64) -> &[f64] {
        let given = cast_slice_mut::<_, f64>(&mut self.given).iter_mut();
        given.zip(solved).for_each(|(given, &a)| *given = if a.abs() > noise { a } else { 0.0 });
        self.run(Pass::Pivot(index, noise))
    }

    /// Adds a combination of other rows of the inverse to one of its rows.
    pub fn add_rows(&mut self, index: usize, rows: impl Iterator<Item = (usize, f64)> + Clone) {
        for column in self.entries.chunks_exact_mut(self.height).map(cast_slice_mut::<_, f64>) {
            column[index] = rows.clone().fold(column[index], |sum, (k, a)| sum + a * column[k]);
        }
    }
}

struct Kernel<'a>(&'a mut Inverse, Pass<'a>);

impl WithSimd for Kernel<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // A literal height lets the compiler unroll the short loops of a small matrix.
        match self.0.height {
            1 => self.run(simd, 1),
            2 => self.run(simd, 2),
            3 => self.run(simd, 3),
            height => self.run(simd, height),
        }
    }
}

impl Kernel<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S, height: usize) {
        let Inverse { entries, given, result, changed, .. } = self.0;
        let (given, result): (&[f64], &mut [f64]) =
            (cast_slice(&given[..height]), cast_slice_mut(&mut result[..height]));
        let (entries, stride): (&mut [f64], _) = (cast_slice_mut(entries), height * BLOCK);
        let columns = entries.chunks_exact_mut(stride);
        result.fill(0.0);
        let result = S::as_mut_simd_f64s(result).0;
        match self.1 {
            Pass::Multiply(x) => {
                for (column, &factor) in columns.zip(x) {
                    if factor != 0.0 {
                        for (sum, &a) in result.iter_mut().zip(S::as_simd_f64s(column).0) {
                            *sum = simd.mul_add_e_f64s(a, simd.splat_f64s(factor), *sum);
                        }
                    }
                }
            }
            Pass::RowNorms => {
                for column in columns {
                    for (sum, &a) in result.iter_mut().zip(S::as_simd_f64s(column).0) {
                        *sum = simd.mul_add_e_f64s(a, a, *sum);
                    }
                }
            }
            Pass::Pivot(index, noise) if height > SHORT => {
                let (reciprocal, solved) = (1.0 / given[index], S::as_simd_f64s(given).0);
                let (touched, parts) = changed;
                touched.clear();
                parts.clear();
                let drop_noise = |column: &mut [f64]| {
                    column[index] = if column[index].abs() > noise { column[index] } else { 0.0 };
                    column[index] != 0.0
                };
                for_each_where(columns, drop_noise, |column| touched.push(column));
                let lanes = given.chunks_exact(stride / solved.len());
                for_each_where(
                    lanes,
                    |lanes| lanes.iter().fold(false, |any, a| any | (*a != 0.0)),
                    |part| parts.push(part),
                );
                for &column in &*touched {
                    let column = &mut entries[column * stride..][..stride];
                    let entry = column[index];
                    let (old, step) = (simd.splat_f64s(entry), simd.splat_f64s(-entry * reciprocal));
                    let vectors = S::as_mut_simd_f64s(column).0;
                    for &part in &*parts {
                        result[part] = simd.mul_add_e_f64s(vectors[part], old, result[part]);
                        vectors[part] = simd.mul_add_e_f64s(solved[part], step, vectors[part]);
                    }
                    column[index] = entry * reciprocal;
                }
            }
            Pass::Pivot(index, noise) => {
                let (reciprocal, solved) = (1.0 / given[index], S::as_simd_f64s(given).0);
                for column in columns {
                    let entry = column[index];
                    if entry.abs() <= noise {
                        column[index] = 0.0;
                        continue;
                    }
                    let (old, step) = (simd.splat_f64s(entry), simd.splat_f64s(-entry * reciprocal));
                    for ((a, sum), &b) in S::as_mut_simd_f64s(column).0.iter_mut().zip(&mut *result).zip(solved) {
                        *sum = simd.mul_add_e_f64s(*a, old, *sum);
                        *a = simd.mul_add_e_f64s(b, step, *a);
                    }
                    column[index] = entry * reciprocal;
                }
            }
        }
    }
}

/// Solves a symmetric system. `None` if its matrix is not positive definite.
pub fn solve_positive_definite<const N: usize>(matrix: &[[f64; N]; N], side: &[f64; N]) -> Option<[f64; N]> {
    let cholesky = Mat::from_fn(N, N, |i, j| matrix[i][j]).llt(Side::Lower).ok()?;
    let solution = cholesky.solve(Mat::from_fn(N, 1, |i, _| side[i]));
    Some(std::array::from_fn(|i| solution[(i, 0)]))
}
