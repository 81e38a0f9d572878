//! Where a long vector may be other than zero, so that a pivot need not visit the rest.

use crate::linalg::{add_scaled, refill};

#[derive(Default)]
pub struct Support {
    whole: bool,
    /// Every index, in order.
    all: Vec<usize>,
    /// The members, unless the support is whole, and a mark for each.
    some: Vec<usize>,
    marks: Vec<bool>,
}

impl Support {
    /// Makes every index below `len` a member.
    pub fn fill(&mut self, len: usize) {
        if self.all.len() != len {
            self.all.clear();
            self.all.extend(0..len);
            self.some.clear();
            refill(&mut self.marks, len, false);
        }
        self.whole = true;
    }

    pub fn empty(&mut self) {
        self.some.drain(..).for_each(|index| self.marks[index] = false);
        self.whole = false;
    }

    #[inline]
    pub fn insert(&mut self, index: usize) {
        if !std::mem::replace(&mut self.marks[index], true) {
            self.some.push(index);
        }
    }

    pub fn members(&self) -> &[usize] {
        if self.whole { &self.all } else { &self.some }
    }

    /// Sets a vector with this support to zero.
    pub fn clear_in(&self, x: &mut [f64]) {
        if self.whole { x.fill(0.0) } else { self.some.iter().for_each(|&index| x[index] = 0.0) }
    }

    /// `y += factor * x`, for an `x` with this support.
    pub fn add_scaled(&self, y: &mut [f64], factor: f64, x: &[f64]) {
        if self.whole { add_scaled(y, factor, x) } else { self.some.iter().for_each(|&k| y[k] += factor * x[k]) }
    }
}
