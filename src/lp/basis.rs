//! Storing a basis, and installing a stored one.

use super::instance::Slot;
use super::lazy::{LazyRows, Tag};
use super::program::ScaledLp;
use super::separator::Separator;
use super::simplex::{NONBASIC, Simplex};
use crate::tolerance;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};
use std::sync::Arc;

/// A basis in few words: one bit for each column and row that is basic, in a large LP one for each column that is at
/// its upper bound, and then the tight lazy rows. A pooled row is its tag alone. Any other is its tag, its lower bound
/// and its coefficients.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Basis(Words);

const INLINE_WORDS: usize = 8;

/// Twins copy each other's cuts, so a large basis is shared.
#[derive(Clone, Debug, Serialize, Deserialize)]
enum Words {
    Few(SmallVec<[u64; INLINE_WORDS]>),
    Many(Arc<[u64]>),
}

impl Default for Words {
    fn default() -> Self {
        Self::Few(SmallVec::new())
    }
}

/// The words of a basis while it is put together.
type Draft = SmallVec<[u64; 8 * INLINE_WORDS]>;

/// Where a variable stands in a basis.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Basic,
    Lower,
    Upper,
}

impl Place {
    pub fn reversed_if(self, is_reversed: bool) -> Self {
        match self {
            Self::Lower if is_reversed => Self::Upper,
            Self::Upper if is_reversed => Self::Lower,
            other => other,
        }
    }
}

/// A tight lazy row of a stored basis. `words` is empty for a pooled row.
pub(super) struct StoredRow<'a> {
    pub tag: Tag,
    pub words: &'a [u64],
}

/// The bits for the basic variables, and those for the upper bounds.
fn bit_counts(program: &ScaledLp) -> (usize, usize) {
    let sided = if program.keeps_sides { program.column_count() } else { 0 };
    (program.column_count() + program.row_count(), sided)
}

fn bit_words(program: &ScaledLp) -> usize {
    let (basic, sided) = bit_counts(program);
    (basic + sided).div_ceil(64)
}

#[inline]
fn bit(words: &[u64], index: usize) -> bool {
    words.get(index / 64).is_some_and(|word| word >> (index % 64) & 1 == 1)
}

impl Basis {
    /// A basis from the words that [`Self::words`] gave.
    pub fn from_words(words: &[u64]) -> Self {
        Self(if words.len() <= INLINE_WORDS {
            Words::Few(SmallVec::from_slice(words))
        } else {
            Words::Many(words.into())
        })
    }

    /// The memory that a basis of pooled rows can take outside itself.
    pub fn most_heap_bytes(program: &ScaledLp) -> usize {
        let words = bit_words(program) + program.slots;
        if words > INLINE_WORDS { words * size_of::<u64>() } else { 0 }
    }

    /// The basis as the policy file stores it.
    pub fn words(&self) -> &[u64] {
        match &self.0 {
            Words::Few(words) => words,
            Words::Many(words) => words,
        }
    }

    pub(super) fn of(simplex: &Simplex<f64>, program: &ScaledLp) -> Self {
        let (lp, (basic, sided)) = (&simplex.lp, bit_counts(program));
        let mut words: Draft = smallvec![0; bit_words(program)];
        let bits = &mut words[..];
        for &variable in simplex.basic_index.iter().filter(|&&variable| variable < basic) {
            bits[variable / 64] |= 1 << (variable % 64);
        }
        for (bit, (value, upper)) in (basic..basic + sided).zip(simplex.value.iter().zip(&lp.upper)) {
            bits[bit / 64] |= u64::from(value == upper) << (bit % 64);
        }
        for (slot, contents) in lp.slots.iter().enumerate() {
            let slack = lp.slot_slack(slot);
            if let (Some(tag), NONBASIC) = (contents.tag, simplex.position[slack]) {
                words.push(tag.to_word());
                if !matches!(tag, Tag::Pooled(_)) {
                    words.push(lp.lower[slack].to_bits());
                    let terms = lp.slot_row(program, slot).iter().zip(&program.linked);
                    words.extend(terms.map(|(a, &column)| (a / program.col_scale[column]).to_bits()));
                }
            }
        }
        Self::from_words(&words)
    }

    pub(super) fn rows(&self, program: &ScaledLp) -> impl Iterator<Item = StoredRow<'_>> {
        let mut rest = self.words().get(bit_words(program)..).unwrap_or_default();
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

    /// Whether it carries no row of its own, which might not hold in another LP.
    pub fn is_portable(&self, program: &ScaledLp) -> bool {
        self.rows(program).all(|row| row.words.is_empty())
    }

    /// Where a variable stands. Which side a row is at is not recorded.
    pub(super) fn place(&self, program: &ScaledLp, variable: usize) -> Place {
        let (basic, sided) = bit_counts(program);
        if bit(self.words(), variable) {
            Place::Basic
        } else {
            Place::Lower.reversed_if(variable < sided && bit(self.words(), basic + variable))
        }
    }

    /// A basis of the `other` LP, with these places and with the lazy rows that this one has in its `own`.
    pub(super) fn with_places(&self, own: &ScaledLp, places: &[Place], other: &ScaledLp) -> Self {
        Self::from_places(places, other, self.words().get(bit_words(own)..).unwrap_or_default())
    }

    /// A basis with these places, and with lazy rows that are given as its words.
    pub(super) fn from_places(places: &[Place], program: &ScaledLp, lazy: &[u64]) -> Self {
        let ((basic, sided), mut words): (_, Draft) = (bit_counts(program), smallvec![0; bit_words(program)]);
        let flags = places
            .iter()
            .map(|&place| place == Place::Basic)
            .chain(places[..sided].iter().map(|&place| place == Place::Upper));
        (0..basic + sided).zip(flags).for_each(|(bit, flag)| words[bit / 64] |= u64::from(flag) << (bit % 64));
        words.extend_from_slice(lazy);
        Self::from_words(&words)
    }

    #[cfg(any(test, feature = "internals"))]
    pub fn basic_count(&self, program: &ScaledLp) -> usize {
        (0..bit_counts(program).0).filter(|&variable| bit(self.words(), variable)).count()
    }

    /// Installs this basis in a fresh simplex. Returns false if that fails.
    pub(super) fn install(
        &self,
        simplex: &mut Simplex<f64>,
        program: &ScaledLp,
        lazy: &mut impl LazyRows,
        Separator { rows, dense, .. }: &mut Separator,
    ) -> bool {
        let mut filled = 0;
        for row in self.rows(program) {
            rows.clear();
            if let Tag::Pooled(id) = row.tag {
                lazy.recall(id, rows);
            }
            if let Some((row_lower, coefficients)) = row.words.split_first() {
                let terms = program.linked.iter().copied().zip(coefficients.iter().copied().map(f64::from_bits));
                rows.push(row.tag, terms, f64::from_bits(*row_lower));
            }
            if filled >= program.slots || rows.heads.is_empty() {
                return false;
            }
            let row_lower = rows.scale(0, program, dense);
            simplex.fill_slot(program, filled, dense, row_lower, Slot { tag: Some(row.tag), round: 0 });
            filled += 1;
        }
        let (n, (first_slot, sided), words) = (simplex.lp.n, bit_counts(program), self.words());
        for column in 0..sided {
            let (lower, upper) = (simplex.lp.lower[column], simplex.lp.upper[column]);
            let side = if bit(words, first_slot + column) { upper } else { lower };
            simplex.value[column] = if side.is_finite() { side } else { 0.0 };
        }
        let tight = |slack: usize| if slack < first_slot { !bit(words, slack) } else { slack < first_slot + filled };
        let mut columns = (program.parameters..n).filter(|&column| bit(words, column));
        if simplex.factor.is_dense() {
            columns.for_each(|column| simplex.bring_in(program, column, tight));
            return true;
        }
        for slack in (n..n + simplex.lp.m).filter(|&slack| tight(slack)) {
            let Some(column) = columns.next() else { return false };
            simplex.basic_index[slack - n] = column;
            (simplex.position[column], simplex.position[slack]) = (slack - n, NONBASIC);
        }
        simplex.refactor(program)
    }
}

impl Simplex<f64> {
    /// Makes a column basic in place of the tight slack that gives the largest pivot, if any does.
    pub(super) fn bring_in(&mut self, program: &ScaledLp, column: usize, tight: impl Fn(usize) -> bool) {
        self.solve_column(program, column);
        let (mut best, mut size) = (None, tolerance::PIVOT);
        for (position, (&variable, a)) in self.basic_index.iter().zip(&self.column).enumerate() {
            if a.abs() > size && variable >= self.lp.n && tight(variable) {
                (best, size) = (Some(position), a.abs());
            }
        }
        if let Some(position) = best {
            self.exchange(position, column);
        }
    }
}
