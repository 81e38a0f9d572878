//! Storing a basis, and rebuilding one from storage or from a solution.

use super::lazy::Tag;
use super::program::ScaledLp;
use super::simplex::{NONBASIC, Simplex};
use crate::tolerance;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

/// A basis in few words: one bit for each column and row that is basic, then the tight lazy rows. A pooled row is
/// its tag alone. Any other is its tag, its floor and its coefficients, in original units, so that it stays true
/// if a later release scales the LP otherwise.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Basis(SmallVec<[u64; 8]>);

/// A tight lazy row of a stored basis. `words` is empty for a pooled row.
pub(super) struct StoredRow<'a> {
    pub tag: Tag,
    pub words: &'a [u64],
}

fn bit_words(program: &ScaledLp) -> usize {
    (program.column_count() + program.row_count()).div_ceil(64)
}

impl Basis {
    /// A basis from the words that [`Self::words`] gave.
    pub fn from_words(words: &[u64]) -> Self {
        Self(words.into())
    }

    /// The basis as the policy file stores it.
    pub fn words(&self) -> &[u64] {
        &self.0
    }

    pub(super) fn of(simplex: &Simplex, program: &ScaledLp) -> Self {
        let mut words: SmallVec<_> = smallvec![0; bit_words(program)];
        for &variable in simplex.basic_index.iter().filter(|&&variable| variable < simplex.slot_slack(0)) {
            words[variable / 64] |= 1 << (variable % 64);
        }
        for (slot, contents) in simplex.slots.iter().enumerate() {
            let slack = simplex.slot_slack(slot);
            if let (Some(tag), NONBASIC) = (contents.tag, simplex.position[slack]) {
                words.push(tag.to_word());
                if !matches!(tag, Tag::Pooled(_)) {
                    words.push(simplex.lower[slack].to_bits());
                    let terms = simplex.slot_row(program, slot).iter().zip(&program.linked);
                    words.extend(terms.map(|(a, &column)| (a / program.col_scale[column]).to_bits()));
                }
            }
        }
        Self(words)
    }

    pub(super) fn rows(&self, program: &ScaledLp) -> impl Iterator<Item = StoredRow<'_>> {
        let mut rest = self.0.get(bit_words(program)..).unwrap_or_default();
        let width = program.linked.len() + 1;
        std::iter::from_fn(move || {
            let tag = Tag::from_word(*rest.split_off_first()?);
            let words = rest.split_off(..if matches!(tag, Tag::Pooled(_)) { 0 } else { width })?;
            Some(StoredRow { tag, words })
        })
    }

    /// The pooled rows that this basis needs.
    pub fn pooled_rows(&self, program: &ScaledLp) -> impl Iterator<Item = u64> {
        self.rows(program).filter_map(|row| if let Tag::Pooled(id) = row.tag { Some(id) } else { None })
    }

    fn is_basic(&self, variable: usize) -> bool {
        self.0.get(variable / 64).is_some_and(|word| word >> (variable % 64) & 1 == 1)
    }

    /// Installs this basis in a fresh simplex whose slots hold its tight rows. Returns false if that fails.
    pub(super) fn install(&self, simplex: &mut Simplex, program: &ScaledLp) -> bool {
        let (n, first_slot) = (simplex.n, simplex.slot_slack(0));
        let filled = simplex.slots.iter().filter(|slot| slot.tag.is_some()).count();
        let tight = |slack: usize| if slack < first_slot { !self.is_basic(slack) } else { slack < first_slot + filled };
        let mut columns = (program.parameters..n).filter(|&column| self.is_basic(column));
        if simplex.factor.is_dense() {
            columns.for_each(|column| simplex.bring_in(program, column, tight));
            return true;
        }
        for slack in (n..n + simplex.m).filter(|&slack| tight(slack)) {
            let Some(column) = columns.next() else { return false };
            simplex.basic_index[slack - n] = column;
            (simplex.position[column], simplex.position[slack]) = (slack - n, NONBASIC);
        }
        simplex.refactor(program)
    }
}

impl Simplex {
    /// Makes a column basic in place of the tight slack that gives the largest pivot, if any does.
    fn bring_in(&mut self, program: &ScaledLp, column: usize, tight: impl Fn(usize) -> bool) {
        self.solve_column(program, column);
        let (mut best, mut size) = (None, tolerance::PIVOT);
        for (position, (&variable, a)) in self.basic_index.iter().zip(&self.column).enumerate() {
            if a.abs() > size && variable >= self.n && tight(variable) {
                (best, size) = (Some(position), a.abs());
            }
        }
        if let Some(position) = best {
            self.exchange(position, column);
        }
    }

    /// Builds a basis around a scaled solution, from the columns that are strictly inside their bounds. At a
    /// degenerate solution slacks complete it, and dual pivots then find a completion with the right duals.
    pub(super) fn cross_over(&mut self, program: &ScaledLp, solution: &[f64]) {
        self.value[..self.n].copy_from_slice(solution);
        for row in 0..self.m {
            self.value[self.n + row] = self.activity(program, row).0;
        }
        let inside: Vec<bool> = (0..self.n + self.m)
            .map(|variable| {
                let value = self.value[variable];
                let room = (value - self.lower[variable]).min(self.upper[variable] - value);
                room > tolerance::INFEASIBLE * (1.0 + value.abs())
            })
            .collect();
        for column in (0..self.n).filter(|&column| inside[column]) {
            self.bring_in(program, column, |slack| !inside[slack]);
        }
    }
}
