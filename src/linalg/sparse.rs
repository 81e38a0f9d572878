//! A compressed sparse matrix.

/// Lines of `(index, value)` entries. Whether a line is a row or a column is up to the owner.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sparse {
    ends: Vec<usize>,
    entries: Vec<(usize, f64)>,
}

impl Sparse {
    pub fn lines(&self) -> usize {
        self.ends.len()
    }

    pub fn clear(&mut self) {
        self.ends.clear();
        self.entries.clear();
    }

    /// Adds entries to the line that the next [`Self::push`] completes, leaving out zeros.
    pub fn extend(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) {
        self.entries.extend(entries.into_iter().filter(|entry| entry.1 != 0.0));
    }

    pub fn push(&mut self, line: impl IntoIterator<Item = (usize, f64)>) {
        self.extend(line);
        self.ends.push(self.entries.len());
    }

    #[inline]
    pub fn line(&self, index: usize) -> &[(usize, f64)] {
        let start = if index == 0 { 0 } else { self.ends[index - 1] };
        &self.entries[start..self.ends[index]]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[(usize, f64)]> {
        (0..self.lines()).map(|index| self.line(index))
    }

    #[inline]
    pub fn dot(&self, index: usize, x: &[f64]) -> f64 {
        self.line(index).iter().map(|&(k, a)| a * x[k]).sum()
    }

    /// `y += factor * line`
    #[inline]
    pub fn add_line(&self, index: usize, factor: f64, y: &mut [f64]) {
        for &(k, a) in self.line(index) {
            y[k] += factor * a;
        }
    }

    /// The same matrix stored the other way, given the number of lines that it then has.
    pub fn transposed(&self, lines: usize) -> Self {
        let mut ends = vec![0; lines];
        for &(k, _) in &self.entries {
            ends[k] += 1;
        }
        let mut start = 0;
        for end in &mut ends {
            start += std::mem::replace(end, start);
        }
        let mut entries = vec![(0, 0.0); self.entries.len()];
        for (index, line) in self.iter().enumerate() {
            for &(k, a) in line {
                entries[ends[k]] = (index, a);
                ends[k] += 1;
            }
        }
        Self { ends, entries }
    }
}
