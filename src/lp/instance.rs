//! An LP as it stands during one solve: its parameters are fixed, and its slots hold the lazy rows and columns in use.
//!
//! Row `i` has a slack, variable `n + i`, that equals its activity. All numbers are scaled.

use super::lazy::Tag;
use super::program::{ScaledLp, UNLINKED};
use super::sparsity::Sparsity;
use crate::linalg::{Real, add_scaled_data, for_each_where, refill};

#[derive(Clone, Copy, Default)]
pub(super) struct Slot {
    pub tag: Option<Tag>,
    /// The round in which the row came in.
    pub round: usize,
}

#[derive(Default)]
pub(super) struct Instance {
    /// The columns with their slots, and the rows with theirs.
    pub n: usize,
    pub m: usize,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub slots: Vec<Slot>,
    /// The rows of the slots that have been filled, dense over the linked columns.
    pub lazy: Vec<f64>,
    /// Kept only for a program with sparse slots.
    pub sparsity: Sparsity,
    /// For each slot of a lazy column: the column's number and its cost. `hull` has their entries, slot by slot.
    pub points: Vec<(usize, f64)>,
    pub hull: Vec<f64>,
}

impl Instance {
    /// Starts with empty slots.
    pub fn reset(&mut self, program: &ScaledLp, parameters: &[f64]) {
        (self.n, self.m) = (program.column_count(), program.row_count() + program.slots);
        self.lower.clone_from(&program.lower);
        self.upper.clone_from(&program.upper);
        self.lower.resize(self.n + self.m, f64::NEG_INFINITY);
        self.upper.resize(self.n + self.m, f64::INFINITY);
        self.set_parameters(program, parameters);
        refill(&mut self.slots, program.slots, Slot::default());
        self.lazy.clear();
        if program.has_sparse_slots {
            self.sparsity.reset(program.slots, program.linked.len());
        }
        refill(&mut self.points, self.n - program.first_point, (0, 0.0));
        refill(&mut self.hull, self.points.len() * program.hull_rows, 0.0);
    }

    pub fn set_parameters(&mut self, program: &ScaledLp, parameters: &[f64]) {
        for (j, x) in parameters.iter().enumerate() {
            self.lower[j] = x / program.col_scale[j];
            self.upper[j] = self.lower[j];
        }
    }

    /// The value within a variable's bounds that is nearest to zero.
    #[inline]
    pub fn nearest_to_zero(&self, variable: usize) -> f64 {
        0.0_f64.max(self.lower[variable]).min(self.upper[variable])
    }

    /// Empty if the slot has never been filled.
    #[inline]
    pub fn slot_row(&self, program: &ScaledLp, slot: usize) -> &[f64] {
        self.lazy.get(slot * program.linked.len()..(slot + 1) * program.linked.len()).unwrap_or_default()
    }

    /// The variable that is a slot's slack.
    #[inline]
    pub fn slot_slack(&self, slot: usize) -> usize {
        self.n + self.m - self.slots.len() + slot
    }

    /// The entries of a lazy column, which lie in the hull's rows.
    #[inline]
    pub fn point_column(&self, program: &ScaledLp, slot: usize) -> &[f64] {
        &self.hull[slot * program.hull_rows..][..program.hull_rows]
    }

    #[inline]
    pub fn cost(&self, program: &ScaledLp, variable: usize) -> f64 {
        match variable.checked_sub(program.first_point) {
            None => program.cost[variable],
            Some(slot) => self.points.get(slot).map_or(0.0, |point| point.1),
        }
    }

    /// Calls `visit` with each entry of a variable's column.
    #[inline]
    pub fn entries(&self, program: &ScaledLp, variable: usize, mut visit: impl FnMut(usize, f64)) {
        if variable >= self.n {
            return visit(variable - self.n, -1.0);
        }
        if let Some(slot) = variable.checked_sub(program.first_point) {
            return (program.first_hull_row()..).zip(self.point_column(program, slot)).for_each(|(i, &a)| visit(i, a));
        }
        program.columns.line(variable).iter().for_each(|&(row, a)| visit(row, a));
        match program.link[variable] {
            UNLINKED => {}
            link if program.has_sparse_slots => {
                for &slot in &self.sparsity.of_columns[link] {
                    visit(program.row_count() + slot, self.lazy[slot * program.linked.len() + link]);
                }
            }
            link => {
                for (slot, row) in self.lazy.chunks_exact(program.linked.len()).enumerate() {
                    visit(program.row_count() + slot, row[link]);
                }
            }
        }
    }

    /// Visits each row with its activity at `x`, and the sum of the sizes of its terms.
    #[inline]
    pub fn activities<T: Real>(&self, program: &ScaledLp, x: &[T], mut visit: impl FnMut(usize, T, f64)) {
        let add = |(sum, size): (T, f64), term: T| (sum + term, size + term.get().abs());
        let first_hull_row = program.first_hull_row();
        for (row, line) in program.rows.iter().enumerate() {
            // Two running sums halve the time that a long row waits for its additions.
            let (pairs, rest) = line.as_chunks::<2>();
            let (mut sums, mut others) =
                (rest.iter().map(|&(j, a)| x[j] * a).fold((T::ZERO, 0.0), add), (T::ZERO, 0.0));
            for &[(j, a), (k, b)] in pairs {
                (sums, others) = (add(sums, x[j] * a), add(others, x[k] * b));
            }
            sums = (sums.0 + others.0, sums.1 + others.1);
            if let Some(place) = row.checked_sub(first_hull_row) {
                let columns = x[program.first_point..].iter().zip(self.hull.chunks_exact(program.hull_rows));
                sums = columns.map(|(&x, column)| x * column[place]).fold(sums, add);
            }
            visit(row, sums.0, sums.1);
        }
        for slot in 0..program.slots {
            let row = self.slot_row(program, slot);
            let (sum, size) = if program.has_sparse_slots {
                self.sparsity.of_slots[slot]
                    .iter()
                    .map(|&link| x[program.linked[link]] * row[link])
                    .fold((T::ZERO, 0.0), add)
            } else {
                row.iter().zip(&program.linked).map(|(&a, &j)| x[j] * a).fold((T::ZERO, 0.0), add)
            };
            visit(program.row_count() + slot, sum, size);
        }
    }

    /// Adds `y` times the matrix to `out`, which has a place for each column. Lazy columns are left out.
    #[inline]
    pub fn price<T: Real>(&self, program: &ScaledLp, y: &[T], linked_sum: &mut Vec<T>, out: &mut [T]) {
        let (own, lazy) = y.split_at(program.row_count());
        for_each_where(own, |factor| !factor.is_zero(), |row| program.rows.add_line(row, own[row], out));
        if program.has_sparse_slots {
            for (slot, &factor) in lazy.iter().enumerate().filter(|slot| !slot.1.is_zero()) {
                let row = self.slot_row(program, slot);
                self.sparsity.of_slots[slot].iter().for_each(|&link| out[program.linked[link]] += factor * row[link]);
            }
            return;
        }
        linked_sum.clear();
        for (row, &factor) in
            self.lazy.chunks_exact(program.linked.len().max(1)).zip(lazy).filter(|row| !row.1.is_zero())
        {
            linked_sum.resize(row.len(), T::ZERO);
            add_scaled_data(linked_sum, factor, row);
        }
        program.linked.iter().zip(&*linked_sum).for_each(|(&column, &sum)| out[column] += sum);
    }
}
