//! Loops over long vectors, on the widest vector unit that the processor has.

use bytemuck::{Pod, Zeroable};
use pulp::{Arch, Simd, WithSimd};
use std::sync::LazyLock;

/// The numbers in a cache line. Every vector unit's width divides this.
pub const BLOCK: usize = 8;

pub static ARCH: LazyLock<Arch> = LazyLock::new(Arch::new);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Block(pub [f64; BLOCK]);

/// The data of a dual ratio test, with one entry for each variable.
#[derive(Clone, Copy)]
pub struct RatioTest<'a> {
    /// The pivot row. Times `sign`, an entry is positive if a rise of its variable lessens the violation.
    pub row: &'a [f64],
    pub sign: f64,
    pub violation: f64,
    pub reduced: &'a [f64],
    pub value: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    /// Entries of the row, and reduced costs, are taken for zero up to these sizes.
    pub tolerances: (f64, f64),
}

impl RatioTest<'_> {
    /// Lists the variables that the test may reach. It cannot pass one with room enough to end the violation by itself.
    pub fn reachable(self, buffer: &mut Vec<f64>, variables: &mut Vec<usize>) {
        buffer.resize(self.row.len(), 0.0);
        ARCH.dispatch(Reachable(self, buffer, variables));
    }

    /// From `first` on, as far as whole vectors go: writes each variable's ratio, which is infinite if it cannot lessen the
    /// violation. Returns the ratio at which the test must end.
    #[inline(always)]
    fn part<S: Simd>(self, simd: S, first: usize, ratios: &mut [f64]) -> f64 {
        let ratios = S::as_mut_simd_f64s(&mut ratios[first..]).0;
        let count = ratios.len();
        let row = &S::as_simd_f64s(&self.row[first..]).0[..count];
        let reduced = &S::as_simd_f64s(&self.reduced[first..]).0[..count];
        let value = &S::as_simd_f64s(&self.value[first..]).0[..count];
        let lower = &S::as_simd_f64s(&self.lower[first..]).0[..count];
        let upper = &S::as_simd_f64s(&self.upper[first..]).0[..count];
        let (zero, never) = (simd.splat_f64s(0.0), simd.splat_f64s(f64::INFINITY));
        let (least_pivot, slack_allowed) = (simd.splat_f64s(self.tolerances.0), simd.splat_f64s(self.tolerances.1));
        let mut cutoff = never;
        for k in 0..count {
            let entry = simd.mul_f64s(row[k], simd.splat_f64s(self.sign));
            let (rises, size) = (simd.greater_than_f64s(entry, zero), simd.abs_f64s(entry));
            let room = simd.select_f64s(rises, simd.sub_f64s(upper[k], value[k]), simd.sub_f64s(value[k], lower[k]));
            let slack = simd.select_f64s(rises, reduced[k], simd.neg_f64s(reduced[k]));
            let moves = simd.and_m64s(simd.greater_than_f64s(size, least_pivot), simd.greater_than_f64s(room, zero));
            let reciprocal = simd.div_f64s(simd.splat_f64s(1.0), simd.max_f64s(size, least_pivot));
            ratios[k] = simd.select_f64s(moves, simd.mul_f64s(slack, reciprocal), never);
            let suffices = simd.greater_than_f64s(simd.mul_f64s(size, room), simd.splat_f64s(self.violation));
            let reach = simd.mul_f64s(simd.add_f64s(slack, slack_allowed), reciprocal);
            let blocks = simd.and_m64s(simd.and_m64s(moves, suffices), simd.greater_than_f64s(reach, zero));
            cutoff = simd.min_f64s(cutoff, simd.select_f64s(blocks, reach, never));
        }
        simd.reduce_min_f64s(cutoff)
    }
}

struct Reachable<'a>(RatioTest<'a>, &'a mut [f64], &'a mut Vec<usize>);

impl WithSimd for Reachable<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(test, ratios, variables) = self;
        let rest = ratios.len() - S::as_simd_f64s(ratios).1.len();
        let cutoff = test.part(simd, 0, ratios).min(test.part(pulp::Scalar::new(), rest, ratios)).min(f64::MAX);
        let lanes = size_of::<S::f64s>() / size_of::<f64>();
        let (blocks, tail) = ratios.as_chunks::<BLOCK>();
        variables.clear();
        let mut take = |first: usize, ratios: &[f64]| {
            let mut mask = ratios.iter().rev().fold(0_u32, |mask, &ratio| mask << 1 | u32::from(ratio <= cutoff));
            while mask != 0 {
                variables.push(first + mask.trailing_zeros() as usize);
                mask &= mask - 1;
            }
        };
        for (number, block) in blocks.iter().enumerate() {
            let parts = S::as_simd_f64s(block).0;
            let mut least = parts[0];
            for &part in &parts[1..] {
                least = simd.min_f64s(least, part);
            }
            if simd.first_true_m64s(simd.less_than_or_equal_f64s(least, simd.splat_f64s(cutoff))) < lanes {
                take(number * BLOCK, block);
            }
        }
        take(blocks.len() * BLOCK, tail);
    }
}

/// `y += factor * x`
pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    ARCH.dispatch(AddScaled(y, factor, x));
}

struct AddScaled<'a>(&'a mut [f64], f64, &'a [f64]);

impl WithSimd for AddScaled<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        self.0.iter_mut().zip(self.2).for_each(|(y, x)| *y += self.1 * x);
    }
}

/// Calls `visit` with the place of each entry that passes a test. Which ones do is as good as random, so the test is
/// made for many at once, without a branch.
#[inline(always)]
pub fn for_each_where<T>(items: impl IntoIterator<Item = T>, test: impl Fn(T) -> bool, mut visit: impl FnMut(usize)) {
    let mut items = items.into_iter();
    for first in (0..).step_by(64) {
        let (mut mask, mut count) = (0_u64, 0);
        for item in items.by_ref().take(64) {
            mask |= u64::from(test(item)) << count;
            count += 1;
        }
        while mask != 0 {
            visit(first + mask.trailing_zeros() as usize);
            mask &= mask - 1;
        }
        if count < 64 {
            return;
        }
    }
}
