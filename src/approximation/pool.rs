//! A pool of cuts of one function, and the selection of those worth keeping.
//!
//! Each cut remembers the trial point at which it was made. Selection keeps a cut only if it still rises above the newer
//! ones there, which bounds both the memory and the time that it takes to find the highest cut.
//!
//! Decisions tend to land on kinks, where cuts tie. Each side of a kink is kept, with the least margin that there is.

use crate::linalg::{ArgMax, MaxAffine, Short, dot, largest};
use crate::lp::Basis;
use crate::tolerance;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

/// The first selection comes at this size. Later ones come when the pool has grown by a quarter.
const FIRST_SELECTION: usize = 16;
/// Selection scans the kept cuts at this many points at a time, and threads share the scans of a stretch of this many.
const GROUP: usize = 16;
const STRETCH: usize = 8 * GROUP;
/// Sharing pays from this many numbers in the kept cuts on.
const SHARED_SCAN: usize = 2048;
/// Two slopes that differ by less than this share make no kink. Tangents of a curve that tie differ by about a millionth.
const SAME_SLOPE: f64 = 1e-4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cut {
    /// Rises with the order in which cuts were made.
    pub id: u64,
    pub intercept: f64,
    pub slope: Short,
    /// Where it was made.
    pub point: Short,
    /// For a cut of V, the basis that gave it. Where that cut is highest, this is the best start for the LP.
    pub basis: Basis,
}

impl Cut {
    pub fn value(&self, point: &[f64]) -> f64 {
        self.intercept + dot(&self.slope, point)
    }
}

#[derive(Clone, Default)]
pub struct CutPool {
    pub max_affine: MaxAffine,
    pub ids: Vec<u64>,
    pub bases: Vec<Basis>,
    points: Vec<f64>,
    /// The size after the last selection.
    pub selected: usize,
}

impl CutPool {
    pub fn new(dimension: usize) -> Self {
        Self { max_affine: MaxAffine::new(dimension), ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn push(&mut self, cut: &Cut) {
        self.max_affine.push(cut.intercept, cut.slope.iter().copied());
        self.ids.push(cut.id);
        self.points.extend_from_slice(&cut.point);
        self.bases.push(cut.basis.clone());
    }

    pub fn point(&self, index: usize) -> &[f64] {
        &self.points[index * self.max_affine.dimension()..][..self.max_affine.dimension()]
    }

    pub fn retain(&mut self, keep: impl Fn(usize, u64) -> bool) {
        let (dimension, mut count) = (self.max_affine.dimension(), 0);
        for index in 0..self.len() {
            if keep(index, self.ids[index]) {
                self.max_affine.copy(index, count);
                self.ids[count] = self.ids[index];
                self.points.copy_within(index * dimension..(index + 1) * dimension, count * dimension);
                self.bases.swap(count, index);
                count += 1;
            }
        }
        self.max_affine.truncate(count);
        self.ids.truncate(count);
        self.points.truncate(count * dimension);
        self.bases.truncate(count);
    }

    pub fn is_due(&self) -> bool {
        self.len() >= FIRST_SELECTION.max(self.selected + self.selected / 4)
    }

    /// From the newest cut back: by how much each rises above the newer ones kept, at its own point. A cut is kept
    /// if that exceeds the threshold, and gets 0 otherwise.
    fn margins(&self, threshold: f64) -> Vec<f64> {
        let dimension = self.max_affine.dimension();
        let (mut kept, mut margins) = (MaxAffine::with_capacity(dimension, self.len()), vec![0.0; self.len()]);
        for start in (0..self.len()).step_by(STRETCH).rev() {
            let end = self.len().min(start + STRETCH);
            let mut newer = vec![ArgMax::NONE; end - start];
            let scan = |(group, found): (usize, &mut [ArgMax])| {
                kept.arg_maxima(&self.points[(start + group * GROUP) * dimension..], found)
            };
            if kept.len() * dimension >= SHARED_SCAN {
                newer.par_chunks_mut(GROUP).enumerate().for_each(scan);
            } else {
                newer.chunks_mut(GROUP).enumerate().for_each(scan);
            }
            self.margins_within(start, &newer, threshold, &mut margins);
            (start..end).filter(|&index| margins[index] > 0.0).for_each(|index| self.copy_to(index, &mut kept));
        }
        margins
    }

    /// The margins of a stretch of cuts, given the highest of the kept ones after that stretch at each of its points.
    fn margins_within(&self, start: usize, newer: &[ArgMax], threshold: f64, margins: &mut [f64]) {
        let (mut kept, end) = (MaxAffine::with_capacity(self.max_affine.dimension(), newer.len()), start + newer.len());
        let (mut arg_maxima, mut recent) = ([ArgMax::NONE; GROUP], Vec::with_capacity(GROUP));
        for first in (start..end).step_by(GROUP).rev() {
            let count = GROUP.min(end - first);
            kept.arg_maxima(&self.points[first * kept.dimension()..], &mut arg_maxima[..count]);
            for index in (first..first + count).rev() {
                let at = |other: usize| self.max_affine.value(other, self.point(index));
                let highest = arg_maxima[index - first].value.max(newer[index - start].value);
                let margin = at(index) - recent.iter().map(|&other| at(other)).fold(highest, f64::max);
                let rounding = tolerance::USEFUL_CUT * at(index).abs();
                let is_side_of_kink = || threshold == 0.0 && margin >= -rounding && self.has_own_slope(index, margins);
                if margin > threshold.max(rounding) {
                    margins[index] = margin;
                    recent.push(index);
                } else if is_side_of_kink() {
                    margins[index] = f64::MIN_POSITIVE;
                    recent.push(index);
                }
            }
            recent.drain(..).for_each(|index| self.copy_to(index, &mut kept));
        }
    }

    /// Whether a cut's slope differs from that of every newer cut that is kept.
    fn has_own_slope(&self, index: usize, margins: &[f64]) -> bool {
        let own: Short = self.max_affine.slope(index).collect();
        let play = SAME_SLOPE * largest(own.iter().map(|each| each.abs()));
        let is_same = |other: usize| self.max_affine.slope(other).zip(&own).all(|(a, b)| (a - b).abs() <= play);
        !(index + 1..self.len()).any(|other| margins[other] > 0.0 && is_same(other))
    }

    fn copy_to(&self, index: usize, other: &mut MaxAffine) {
        other.push(self.max_affine.intercept(index), self.max_affine.slope(index));
    }

    /// Drops the cuts that newer ones have overtaken at their own point and, to stay near `capacity`, those that
    /// add the least there. Unlike dropping by age, this keeps the cuts of states that are seldom visited.
    pub fn select(&mut self, capacity: usize, needed: impl Fn(u64) -> bool) {
        let mut margins = self.margins(0.0);
        if margins.iter().filter(|&&margin| margin > 0.0).count() > capacity {
            let threshold = *margins.select_nth_unstable_by(capacity, |a, b| b.total_cmp(a)).1;
            margins = self.margins(threshold);
        }
        self.retain(|index, id| margins[index] > 0.0 || needed(id));
        // A sweep brings far more cuts at once than stay, and every pool would keep the room for them.
        if margins.len() > self.len() + self.len() / 2 {
            self.max_affine.shrink_to_fit();
            self.points.shrink_to_fit();
            self.bases.shrink_to_fit();
        }
        self.selected = self.len();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Tangents of x² are all useful, so only the capacity can drop any. The oldest is far from the others.
    #[test]
    fn a_full_pool_keeps_its_rare_and_its_needed_cuts_and_spreads_the_rest() {
        let points: Vec<f64> = [-5.0].into_iter().chain((0..400).map(|k| f64::from(k * 173 % 400) / 400.0)).collect();
        let mut pool = CutPool::new(1);
        for (id, &x) in (0..).zip(&points) {
            let (slope, point) = (Short::from_slice(&[2.0 * x]), Short::from_slice(&[x]));
            pool.push(&Cut { id, intercept: -x * x, slope, point, basis: Basis::default() });
        }
        // Each selection raises the margin that a cut needs, and so comes nearer to the capacity.
        (0..4).for_each(|_| pool.select(40, |id| id == 7));
        assert!((35..=45).contains(&pool.len()) && pool.ids.contains(&0) && pool.ids.contains(&7), "{:?}", pool.ids);
        // Forty even tangents would be 1/6400 short between them.
        assert!(points.iter().all(|&x| x * x - pool.max_affine.arg_max(&[x]).value < 1e-3));
    }

    /// Every cut of 1 + |x| + 2|y| is made at the origin, where they all tie.
    #[test]
    fn each_side_of_a_kink_stays_once() {
        let sides = [[1.0, 2.0], [-1.0, 2.0], [1.0, -2.0], [-1.0, -2.0]];
        let mut pool = CutPool::new(2);
        for (id, side) in (0..300).zip(sides.iter().cycle()) {
            let (slope, point) = (Short::from_slice(side), Short::from_slice(&[0.0, 0.0]));
            pool.push(&Cut { id, intercept: 1.0, slope, point, basis: Basis::default() });
        }
        pool.select(40, |_| false);
        assert_eq!(pool.ids, [296, 297, 298, 299]);
    }
}
