//! A compressed sparse matrix.

use super::real::Real;

/// Lines of `(index, value)` entries. Whether a line is a row or a column is up to the owner.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sparse<T = f64> {
    ends: Vec<usize>,
    entries: Vec<(usize, T)>,
}

impl<T: Real> Sparse<T> {
    pub fn lines(&self) -> usize {
        self.ends.len()
    }

    pub fn clear(&mut self) {
        self.ends.clear();
        self.entries.clear();
    }

    /// Adds entries to the line that the next [`Self::push`] completes, leaving out zeros.
    #[inline]
    pub fn extend(&mut self, entries: impl IntoIterator<Item = (usize, T)>) {
        self.entries.extend(entries.into_iter().filter(|entry| !entry.1.is_zero()));
    }

    #[inline]
    pub fn push(&mut self, line: impl IntoIterator<Item = (usize, T)>) {
        self.extend(line);
        self.ends.push(self.entries.len());
    }

    #[inline]
    pub fn line(&self, index: usize) -> &[(usize, T)] {
        let start = if index == 0 { 0 } else { self.ends[index - 1] };
        &self.entries[start..self.ends[index]]
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[(usize, T)]> {
        let mut start = 0;
        self.ends.iter().map(move |&end| &self.entries[std::mem::replace(&mut start, end)..end])
    }
}

impl Sparse {
    #[inline]
    pub fn dot(&self, index: usize, x: &[f64]) -> f64 {
        self.line(index).iter().map(|&(k, a)| a * x[k]).sum()
    }

    /// `y += factor * line`
    #[inline]
    pub fn add_line<T: Real>(&self, index: usize, factor: T, y: &mut [T]) {
        for &(k, a) in self.line(index) {
            y[k] += factor * a;
        }
    }

    /// Stores the same matrix the other way, given the number of lines that it then has.
    pub fn transpose_into(&self, lines: usize, Self { ends, entries }: &mut Self) {
        ends.clear();
        ends.resize(lines, 0);
        for &(k, _) in &self.entries {
            ends[k] += 1;
        }
        let mut start = 0;
        for end in ends.iter_mut() {
            start += std::mem::replace(end, start);
        }
        entries.resize(self.entries.len(), (0, 0.0));
        for (index, line) in self.iter().enumerate() {
            for &(k, a) in line {
                entries[ends[k]] = (index, a);
                ends[k] += 1;
            }
        }
    }
}
