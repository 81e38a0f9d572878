//! The LU factors of a large sparse matrix.
//!
//! Most of a simplex basis is triangular. That part is peeled off, and faer factorises the nucleus that remains.

use super::Sparse;
use faer::MatMut;
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::Lu;
use faer::sparse::{SparseColMat, Triplet};

struct Pivot {
    row: usize,
    column: usize,
    reciprocal: f64,
}

pub struct SparseLu {
    columns: Sparse,
    rows: Sparse,
    /// Column singletons, in the order found. They are solved last.
    upper: Vec<Pivot>,
    /// Row singletons, in the order found. They are solved first.
    lower: Vec<Pivot>,
    nucleus_rows: Vec<usize>,
    nucleus_columns: Vec<usize>,
    nucleus: Option<Lu<usize, f64>>,
    packed: Vec<f64>,
    result: Vec<f64>,
}

/// Removes lines with one live entry until none is left, and returns each as (line, crossing line, entry).
fn peel(lines: &Sparse, crossing: &Sparse, live: &mut [bool], live_crossing: &mut [bool]) -> Vec<(usize, usize, f64)> {
    let mut counts: Vec<usize> = lines.iter().map(|line| line.iter().filter(|e| live_crossing[e.0]).count()).collect();
    let mut queue: Vec<usize> = (0..lines.lines()).filter(|&line| live[line] && counts[line] == 1).collect();
    let mut found = Vec::new();
    while let Some(line) = queue.pop() {
        let Some(&(cross, entry)) = lines.line(line).iter().find(|e| live_crossing[e.0]) else { continue };
        (live[line], live_crossing[cross]) = (false, false);
        found.push((line, cross, entry));
        for &(other, _) in crossing.line(cross) {
            counts[other] -= 1;
            if live[other] && counts[other] == 1 {
                queue.push(other);
            }
        }
    }
    found
}

impl SparseLu {
    /// Factorises the matrix with these columns. `None` if it is structurally singular.
    pub fn new(columns: Sparse) -> Option<Self> {
        let size = columns.lines();
        let rows = columns.transposed(size);
        let (mut live_rows, mut live_columns) = (vec![true; size], vec![true; size]);
        let pivot = |row, column, entry: f64| Pivot { row, column, reciprocal: 1.0 / entry };
        let upper = peel(&columns, &rows, &mut live_columns, &mut live_rows);
        let lower = peel(&rows, &columns, &mut live_rows, &mut live_columns);
        let nucleus_rows: Vec<usize> = (0..size).filter(|&i| live_rows[i]).collect();
        let nucleus_columns: Vec<usize> = (0..size).filter(|&j| live_columns[j]).collect();
        let mut triplets = Vec::new();
        for (j, &column) in nucleus_columns.iter().enumerate() {
            let inside =
                columns.line(column).iter().filter_map(|e| Some((nucleus_rows.binary_search(&e.0).ok()?, e.1)));
            triplets.extend(inside.map(|(i, a)| Triplet::new(i, j, a)));
        }
        let nucleus = match nucleus_rows.len() {
            0 => None,
            order => Some(SparseColMat::try_new_from_triplets(order, order, &triplets).ok()?.sp_lu().ok()?),
        };
        Some(Self {
            upper: upper.into_iter().map(|(column, row, entry)| pivot(row, column, entry)).collect(),
            lower: lower.into_iter().map(|(row, column, entry)| pivot(row, column, entry)).collect(),
            packed: vec![0.0; nucleus_rows.len()],
            result: vec![0.0; size],
            columns,
            rows,
            nucleus_rows,
            nucleus_columns,
            nucleus,
        })
    }

    pub fn solve(&mut self, x: &mut [f64]) {
        self.result.fill(0.0);
        let mut sweep = Substitution { lines: &self.columns, left: x, result: &mut self.result };
        self.lower.iter().for_each(|pivot| sweep.pivot(pivot.row, pivot.column, pivot.reciprocal));
        if let Some(lu) = &self.nucleus {
            sweep.block(&self.nucleus_rows, &self.nucleus_columns, &mut self.packed, |x| lu.solve_in_place(x));
        }
        self.upper.iter().rev().for_each(|pivot| sweep.pivot(pivot.row, pivot.column, pivot.reciprocal));
        x.copy_from_slice(&self.result);
    }

    pub fn solve_transposed(&mut self, x: &mut [f64]) {
        self.result.fill(0.0);
        let mut sweep = Substitution { lines: &self.rows, left: x, result: &mut self.result };
        self.upper.iter().for_each(|pivot| sweep.pivot(pivot.column, pivot.row, pivot.reciprocal));
        if let Some(lu) = &self.nucleus {
            let solve = |x: MatMut<f64>| lu.solve_transpose_in_place(x);
            sweep.block(&self.nucleus_columns, &self.nucleus_rows, &mut self.packed, solve);
        }
        self.lower.iter().rev().for_each(|pivot| sweep.pivot(pivot.column, pivot.row, pivot.reciprocal));
        x.copy_from_slice(&self.result);
    }
}

/// Finds the unknowns in turn, and takes each one's line out of the right-hand side. A zero costs next to nothing.
struct Substitution<'a> {
    lines: &'a Sparse,
    left: &'a mut [f64],
    result: &'a mut [f64],
}

impl Substitution<'_> {
    #[inline]
    fn settle(&mut self, unknown: usize, value: f64) {
        if value != 0.0 {
            self.result[unknown] = value;
            self.lines.add_line(unknown, -value, self.left);
        }
    }

    #[inline]
    fn pivot(&mut self, equation: usize, unknown: usize, reciprocal: f64) {
        self.settle(unknown, self.left[equation] * reciprocal);
    }

    fn block(&mut self, equations: &[usize], unknowns: &[usize], packed: &mut [f64], solve: impl FnOnce(MatMut<f64>)) {
        packed.iter_mut().zip(equations).for_each(|(value, &equation)| *value = self.left[equation]);
        if packed.iter().any(|&value| value != 0.0) {
            solve(MatMut::from_column_major_slice_mut(packed, equations.len(), 1));
            unknowns.iter().zip(packed).for_each(|(&unknown, value)| self.settle(unknown, *value));
        }
    }
}
