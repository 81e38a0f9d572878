//! Puts a basis of a block-angular LP together from bases of its blocks.

use super::basis::{Basis, Place};
use super::lazy::Tag;
use super::program::{ScaledLp, UNLINKED};

/// For each column and each row of a small LP, the same one in a large LP, if that has it.
#[derive(Clone, Default)]
pub struct Embedding {
    pub columns: Vec<Option<usize>>,
    pub rows: Vec<Option<usize>>,
}

pub struct Assembly<'a> {
    program: &'a ScaledLp,
    places: Vec<Place>,
    /// The tight lazy rows, in the words of a stored basis.
    lazy: Vec<u64>,
}

impl<'a> Assembly<'a> {
    /// Starts from the slacks, with one column basic in place of one row.
    pub fn new(program: &'a ScaledLp, column: usize, row: usize) -> Self {
        let mut places = vec![Place::Lower; program.column_count()];
        places.resize(places.len() + program.row_count(), Place::Basic);
        places.swap(column, program.column_count() + row);
        Self { program, places, lazy: Vec::new() }
    }

    /// Adds a block's basis. `retag` names each of its lazy rows in the large LP. If the basis rests on anything that the
    /// large LP lacks, the block keeps its slacks.
    pub fn add(&mut self, basis: &Basis, small: &ScaledLp, embedding: &Embedding, retag: impl Fn(Tag) -> Option<Tag>) {
        let rows = embedding.rows.iter().map(|row| row.map(|row| self.program.column_count() + row));
        let pairs = || {
            let targets = embedding.columns.iter().copied().chain(rows.clone());
            targets.enumerate().map(|(variable, target)| (variable, basis.place(small, variable), target))
        };
        let is_idle = |variable: usize, place: Place| (place == Place::Basic) == (variable >= small.column_count());
        if !pairs().all(|(variable, place, target)| target.is_some() || is_idle(variable, place)) {
            return;
        }
        let Some(lazy) = self.lazy_rows(basis, small, embedding, retag) else { return };
        self.lazy.extend(lazy);
        for (_, place, target) in pairs() {
            target.into_iter().for_each(|target| self.places[target] = place);
        }
    }

    fn lazy_rows(
        &self,
        basis: &Basis,
        small: &ScaledLp,
        embedding: &Embedding,
        retag: impl Fn(Tag) -> Option<Tag>,
    ) -> Option<Vec<u64>> {
        let mut words = Vec::new();
        for row in basis.rows(small) {
            words.push(retag(row.tag)?.to_word());
            let Some((row_lower, coefficients)) = row.words.split_first() else { continue };
            let mut dense = vec![0.0_f64.to_bits(); self.program.linked.len()];
            for (&column, &bits) in small.linked.iter().zip(coefficients).filter(|term| f64::from_bits(*term.1) != 0.0)
            {
                let link = Some(self.program.link[embedding.columns[column]?]).filter(|&link| link != UNLINKED)?;
                dense[link] = bits;
            }
            words.push(*row_lower);
            words.extend(dense);
        }
        Some(words)
    }

    pub fn finish(self) -> Basis {
        Basis::from_places(&self.places, self.program, &self.lazy)
    }
}
