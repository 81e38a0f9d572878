//! The LU factors of a sparse matrix, in buffers that are reused from one factorisation to the next.
//!
//! Most of a simplex basis is triangular, and that part is peeled off without arithmetic. The nucleus that remains is
//! eliminated in an order that keeps it sparse, with threshold pivoting (Suhl and Suhl, 1990).

use super::real::Real;
use super::{Sparse, refill};

/// A pivot must be at least this share of the largest entry in its column, which limits the growth of errors.
const THRESHOLD: f64 = 0.1;

#[derive(Clone, Copy)]
struct Pivot<T> {
    row: usize,
    column: usize,
    reciprocal: T,
}

#[derive(Default)]
pub struct SparseLu<T> {
    /// The matrix. The owner fills this before [`Self::factorize`].
    pub columns: Sparse,
    rows: Sparse,
    /// Column singletons, in the order found. They are solved last.
    upper: Vec<Pivot<T>>,
    /// Row singletons, in the order found. They are solved first.
    lower: Vec<Pivot<T>>,
    /// The pivots of the nucleus, each with its multipliers by row and the rest of its row by column.
    nucleus: Vec<Pivot<T>>,
    multipliers: Sparse<T>,
    pivot_rows: Sparse<T>,
    result: Vec<T>,
    work: Workspace<T>,
}

/// The part of the matrix that has no pivot yet.
#[derive(Default)]
struct Workspace<T> {
    live_rows: Vec<bool>,
    live_columns: Vec<bool>,
    counts: Vec<usize>,
    queue: Vec<usize>,
    /// The entries of each row, and the rows in which each column has or had an entry.
    entries: Vec<Vec<(usize, T)>>,
    holders: Vec<Vec<usize>>,
    /// The pivot column as (row, entry), and each column's place in the pivot row, plus one.
    column: Vec<(usize, T)>,
    places: Vec<usize>,
    seen: Vec<bool>,
}

impl<T: Real> SparseLu<T> {
    /// Factorises [`Self::columns`]. Returns false if the matrix is singular.
    pub fn factorize(&mut self) -> bool {
        let size = self.columns.lines();
        self.columns.transpose_into(size, &mut self.rows);
        refill(&mut self.work.live_rows, size, true);
        refill(&mut self.work.live_columns, size, true);
        refill(&mut self.result, size, T::ZERO);
        self.peel(true);
        self.peel(false);
        self.eliminate()
    }

    /// Removes columns, or else rows, with one live entry until none is left.
    fn peel(&mut self, by_column: bool) {
        let Workspace { live_rows, live_columns, counts, queue, .. } = &mut self.work;
        let (lines, crossing, live, live_crossing, found) = match by_column {
            true => (&self.columns, &self.rows, live_columns, live_rows, &mut self.upper),
            false => (&self.rows, &self.columns, live_rows, live_columns, &mut self.lower),
        };
        counts.clear();
        counts.extend(lines.iter().zip(&*live).map(|(line, &live)| match (by_column, live) {
            (true, _) => line.len(),
            (false, true) => line.iter().filter(|entry| live_crossing[entry.0]).count(),
            (false, false) => 0,
        }));
        queue.clear();
        queue.extend((0..lines.lines()).filter(|&line| counts[line] == 1));
        found.clear();
        while let Some(line) = queue.pop() {
            let Some(&(cross, entry)) = lines.line(line).iter().find(|entry| live_crossing[entry.0]) else { continue };
            (live[line], live_crossing[cross]) = (false, false);
            let (row, column) = if by_column { (cross, line) } else { (line, cross) };
            found.push(Pivot { row, column, reciprocal: T::of(1.0) / T::of(entry) });
            for &(other, _) in crossing.line(cross).iter().filter(|entry| live[entry.0]) {
                counts[other] -= 1;
                if counts[other] == 1 {
                    queue.push(other);
                }
            }
        }
    }

    /// Gaussian elimination on the nucleus. Each step takes the shortest column, and in it the shortest stable row.
    fn eliminate(&mut self) -> bool {
        let (size, work) = (self.columns.lines(), &mut self.work);
        self.nucleus.clear();
        self.multipliers.clear();
        self.pivot_rows.clear();
        work.queue.clear();
        work.queue.extend((0..size).filter(|&column| work.live_columns[column]));
        if work.entries.len() < size {
            work.entries.resize_with(size, Vec::new);
            work.holders.resize_with(size, Vec::new);
            work.places.resize(size, 0);
        }
        work.queue.iter().for_each(|&column| work.holders[column].clear());
        for row in (0..size).filter(|&row| work.live_rows[row]) {
            work.entries[row].clear();
            for &(column, a) in self.rows.line(row).iter().filter(|entry| work.live_columns[entry.0]) {
                work.entries[row].push((column, T::of(a)));
                work.holders[column].push(row);
            }
        }
        work.queue.iter().for_each(|&column| work.counts[column] = work.holders[column].len());
        while let Some(column) = work.take_shortest_column() {
            let Some((row, entry)) = work.choose_row(column) else { return false };
            let reciprocal = T::of(1.0) / entry;
            self.nucleus.push(Pivot { row, column, reciprocal });
            self.pivot_rows.push(work.entries[row].iter().copied());
            work.entries[row].iter().for_each(|entry| work.counts[entry.0] -= 1);
            self.multipliers.push(work.column.iter().filter(|e| e.0 != row).map(|e| (e.0, e.1 * reciprocal)));
            let step = self.nucleus.len() - 1;
            work.subtract(self.pivot_rows.line(step), self.multipliers.line(step));
        }
        true
    }

    pub fn solve(&mut self, x: &mut [T]) {
        let Self { columns, result, .. } = self;
        self.lower.iter().for_each(|pivot| settle(columns, pivot.column, x[pivot.row], pivot.reciprocal, x, result));
        for (pivot, multipliers) in self.nucleus.iter().zip(self.multipliers.iter()) {
            subtract(multipliers, x[pivot.row], x);
        }
        for (step, pivot) in self.nucleus.iter().enumerate().rev() {
            result[pivot.column] = reduce(x[pivot.row], self.pivot_rows.line(step), result) * pivot.reciprocal;
        }
        for pivot in self.nucleus.iter().filter(|pivot| !result[pivot.column].is_zero()) {
            columns.add_line(pivot.column, -result[pivot.column], x);
        }
        self.upper
            .iter()
            .rev()
            .for_each(|pivot| settle(columns, pivot.column, x[pivot.row], pivot.reciprocal, x, result));
        x.copy_from_slice(result);
    }

    pub fn solve_transposed(&mut self, x: &mut [T]) {
        let Self { rows, result, .. } = self;
        self.upper.iter().for_each(|pivot| settle(rows, pivot.row, x[pivot.column], pivot.reciprocal, x, result));
        for (pivot, rest) in self.nucleus.iter().zip(self.pivot_rows.iter()) {
            result[pivot.row] = x[pivot.column] * pivot.reciprocal;
            subtract(rest, result[pivot.row], x);
        }
        for (step, pivot) in self.nucleus.iter().enumerate().rev() {
            let value = reduce(result[pivot.row], self.multipliers.line(step), result);
            result[pivot.row] = value;
            if !value.is_zero() {
                rows.add_line(pivot.row, -value, x);
            }
        }
        self.lower.iter().rev().for_each(|pivot| settle(rows, pivot.row, x[pivot.column], pivot.reciprocal, x, result));
        x.copy_from_slice(result);
    }
}

/// Finds one unknown, and takes its line out of the right-hand side. A zero costs next to nothing.
#[inline(always)]
fn settle<T: Real>(lines: &Sparse, unknown: usize, side: T, reciprocal: T, x: &mut [T], result: &mut [T]) {
    result[unknown] = side * reciprocal;
    if !side.is_zero() {
        lines.add_line(unknown, -result[unknown], x);
    }
}

/// `x -= factor * line`
#[inline(always)]
fn subtract<T: Real>(line: &[(usize, T)], factor: T, x: &mut [T]) {
    if !factor.is_zero() {
        line.iter().for_each(|&(index, a)| x[index] -= factor * a);
    }
}

/// `start - line · x`
#[inline(always)]
fn reduce<T: Real>(start: T, line: &[(usize, T)], x: &[T]) -> T {
    line.iter().fold(start, |sum, &(index, a)| sum - a * x[index])
}

impl<T: Real> Workspace<T> {
    fn take_shortest_column(&mut self) -> Option<usize> {
        let mut best = (usize::MAX, 0);
        for (place, &column) in self.queue.iter().enumerate() {
            best = best.min((self.counts[column], place));
            // No pivot makes less fill than one in a column of two entries and a short row.
            if best.0 <= 2 {
                break;
            }
        }
        (!self.queue.is_empty()).then(|| self.queue.swap_remove(best.1))
    }

    /// Takes a column out of the live rows, and returns the pivot's row and entry. `None` if all entries are zero.
    fn choose_row(&mut self, column: usize) -> Option<(usize, T)> {
        self.column.clear();
        let mut largest = 0.0_f64;
        for &row in self.holders[column].iter().filter(|&&row| self.live_rows[row]) {
            let place = self.entries[row].iter().position(|entry| entry.0 == column)?;
            let entry = self.entries[row].swap_remove(place).1;
            largest = largest.max(entry.get().abs());
            self.column.push((row, entry));
        }
        let stable = self.column.iter().filter(|entry| entry.1.get().abs() > THRESHOLD * largest);
        let pivot = *stable.min_by_key(|entry| self.entries[entry.0].len())?;
        self.live_rows[pivot.0] = false;
        Some(pivot)
    }

    /// Subtracts multiples of the pivot row from other rows.
    fn subtract(&mut self, pivot_row: &[(usize, T)], multipliers: &[(usize, T)]) {
        pivot_row.iter().enumerate().for_each(|(place, entry)| self.places[entry.0] = place + 1);
        for &(row, factor) in multipliers {
            refill(&mut self.seen, pivot_row.len(), false);
            for (column, entry) in &mut self.entries[row] {
                if let Some(place) = self.places[*column].checked_sub(1) {
                    *entry -= factor * pivot_row[place].1;
                    self.seen[place] = true;
                }
            }
            for (&(column, a), _) in pivot_row.iter().zip(&self.seen).filter(|pair| !pair.1) {
                self.entries[row].push((column, -(factor * a)));
                self.holders[column].push(row);
                self.counts[column] += 1;
            }
        }
        pivot_row.iter().for_each(|entry| self.places[entry.0] = 0);
    }
}
