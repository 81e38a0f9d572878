//! The maximum of many affine functions. Finding the highest cut is where training spends most of its time.
//!
//! Functions are stored by column in blocks of eight. Each lane sums its terms in the same order and ties go to the
//! lowest index, so the width of the vector unit does not change the result.

use super::vector::{ARCH, BLOCK, Block};
use bytemuck::Zeroable;
use pulp::{Simd, WithSimd};
use smallvec::SmallVec;

/// Points that share each load of a block.
const TILE: usize = 4;

/// From this dimension on, the additions of one sum wait for each other, unless other sums come between them.
const LONG_SUM: usize = 12;
/// The sums that are then worked on side by side.
const SUMS: usize = 4;

/// The highest function at a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ArgMax {
    pub value: f64,
    pub index: usize,
}

impl ArgMax {
    /// The maximum of no functions.
    pub const NONE: Self = Self { value: f64::NEG_INFINITY, index: 0 };
}

/// The upper envelope of affine functions of `dimension` variables.
#[derive(Clone, Default)]
pub struct MaxAffine {
    dimension: usize,
    len: usize,
    /// For each block: the intercepts, then one column a variable. Unused lanes have an intercept of minus infinity.
    columns: Vec<Block>,
}

impl MaxAffine {
    pub fn new(dimension: usize) -> Self {
        Self { dimension, ..Self::default() }
    }

    pub fn with_capacity(dimension: usize, functions: usize) -> Self {
        Self { dimension, len: 0, columns: Vec::with_capacity(functions.div_ceil(BLOCK) * (dimension + 1)) }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn dimension(&self) -> usize {
        self.dimension
    }

    pub fn push(&mut self, intercept: f64, slope: impl IntoIterator<Item = f64>) {
        let lane = self.len % BLOCK;
        if lane == 0 {
            self.columns.push(Block([f64::NEG_INFINITY; BLOCK]));
            self.columns.resize(self.columns.len() + self.dimension, Block::zeroed());
        }
        let start = self.columns.len() - self.dimension - 1;
        for (column, value) in self.columns[start..].iter_mut().zip(std::iter::once(intercept).chain(slope)) {
            column.0[lane] = value;
        }
        self.len += 1;
    }

    /// Overwrites one function with another.
    pub fn copy(&mut self, from: usize, to: usize) {
        let width = self.dimension + 1;
        for column in 0..width {
            self.columns[to / BLOCK * width + column].0[to % BLOCK] =
                self.columns[from / BLOCK * width + column].0[from % BLOCK];
        }
    }

    /// Keeps the first `len` functions.
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
        self.columns.truncate(self.len.div_ceil(BLOCK) * (self.dimension + 1));
        let last_block = self.columns.iter_mut().skip(self.len / BLOCK * (self.dimension + 1));
        for (place, column) in last_block.enumerate() {
            column.0[self.len % BLOCK..].fill(if place == 0 { f64::NEG_INFINITY } else { 0.0 });
        }
    }

    pub fn shrink_to_fit(&mut self) {
        self.columns.shrink_to_fit();
    }

    #[inline]
    pub fn intercept(&self, index: usize) -> f64 {
        self.columns[index / BLOCK * (self.dimension + 1)].0[index % BLOCK]
    }

    #[inline]
    pub fn slope(&self, index: usize) -> impl Iterator<Item = f64> {
        let start = index / BLOCK * (self.dimension + 1) + 1;
        self.columns[start..start + self.dimension].iter().map(move |column| column.0[index % BLOCK])
    }

    pub fn value(&self, index: usize, point: &[f64]) -> f64 {
        self.slope(index).zip(point).fold(self.intercept(index), |sum, (a, x)| sum + a * x)
    }

    #[inline]
    pub fn arg_max(&self, point: &[f64]) -> ArgMax {
        let mut arg_max = [ArgMax::NONE];
        self.arg_maxima(point, &mut arg_max);
        arg_max[0]
    }

    /// The highest functions at `arg_maxima.len()` points, which are stored one after the other.
    #[inline]
    pub fn arg_maxima(&self, points: &[f64], arg_maxima: &mut [ArgMax]) {
        ARCH.dispatch(Scan { max_affine: self, points, arg_maxima });
    }

    #[inline(always)]
    fn vectors<S: Simd>(&self) -> &[S::f64s] {
        S::as_simd_f64s(bytemuck::cast_slice(&self.columns)).0
    }

    /// The first function to reach `ceiling` as the point moves along `direction`, while each also rises by `lift` for
    /// every unit of the move. Its value is minus the length of the move. `slack` breaks ties for the fastest riser.
    pub fn first_to_reach(&self, point: &[f64], ceiling: f64, direction: &[f64], lift: f64, slack: f64) -> ArgMax {
        ARCH.dispatch(RatioScan { max_affine: self, point, ceiling, direction, lift, slack })
    }

    /// [`Self::arg_maxima`] without vector instructions, to test and measure it against.
    #[cfg(any(test, feature = "internals"))]
    pub fn arg_maxima_scalar(&self, points: &[f64], arg_maxima: &mut [ArgMax]) {
        pulp::Scalar::new().vectorize(Scan { max_affine: self, points, arg_maxima });
    }
}

/// A function that rises more slowly than this is taken to stand still. Directions are scaled to a size near 1.
const LEAST_RATE: f64 = 1e-10;

struct RatioScan<'a> {
    max_affine: &'a MaxAffine,
    point: &'a [f64],
    ceiling: f64,
    direction: &'a [f64],
    lift: f64,
    slack: f64,
}

/// Runs a scan. A literal dimension lets the compiler keep the points in registers.
macro_rules! run_by_dimension {
    ($scan:ident, $simd:ident) => {
        match $scan.max_affine.dimension {
            1 => $scan.run($simd, 1),
            2 => $scan.run($simd, 2),
            3 => $scan.run($simd, 3),
            4 => $scan.run($simd, 4),
            dimension => $scan.run($simd, dimension),
        }
    };
}

impl WithSimd for RatioScan<'_> {
    type Output = ArgMax;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> ArgMax {
        run_by_dimension!(self, simd)
    }
}

impl RatioScan<'_> {
    /// Only a function that has passed the ceiling at the end of the shortest move so far can shorten it. That test
    /// takes half the work of a ratio and no division, and few blocks pass it.
    #[inline(always)]
    fn run<S: Simd>(self, simd: S, dimension: usize) -> ArgMax {
        let (point, direction, parts) = (&self.point[..dimension], &self.direction[..dimension], BLOCK / lanes::<S>());
        let (least_rate, slack) = (simd.splat_f64s(LEAST_RATE), simd.splat_f64s(-self.slack));
        let (never, mut first) = (simd.splat_f64s(f64::NEG_INFINITY), ArgMax::NONE);
        let (mut end, mut level) = (SmallVec::<[f64; 16]>::from_slice(point), f64::NEG_INFINITY);
        let end = &mut end[..dimension];
        for (number, block) in self.max_affine.vectors::<S>().chunks_exact((dimension + 1) * parts).enumerate() {
            let mut top = never;
            for part in 0..parts {
                let mut value = block[part];
                for variable in 0..dimension {
                    value = simd.mul_add_e_f64s(
                        block[(variable + 1) * parts + part],
                        simd.splat_f64s(end[variable]),
                        value,
                    );
                }
                top = simd.max_f64s(top, value);
            }
            if simd.first_true_m64s(simd.greater_than_f64s(top, simd.splat_f64s(level))) == lanes::<S>() {
                continue;
            }
            let mut race = Race::new(simd);
            for part in 0..parts {
                let (mut value, mut rate) =
                    (simd.sub_f64s(block[part], simd.splat_f64s(self.ceiling)), simd.splat_f64s(self.lift));
                for variable in 0..dimension {
                    let slopes = block[(variable + 1) * parts + part];
                    value = simd.mul_add_e_f64s(slopes, simd.splat_f64s(point[variable]), value);
                    rate = simd.mul_add_e_f64s(slopes, simd.splat_f64s(direction[variable]), rate);
                }
                let time = simd.div_f64s(simd.min_f64s(simd.add_f64s(value, slack), slack), rate);
                race.enter(simd, simd.select_f64s(simd.greater_than_f64s(rate, least_rate), time, never));
            }
            let ArgMax { value, index } = race.winner(simd);
            if value > first.value {
                first = ArgMax { value, index: number * BLOCK + index };
                (0..dimension).for_each(|variable| end[variable] = point[variable] - value * direction[variable]);
                level = self.ceiling + value * self.lift;
            }
        }
        first
    }
}

struct Scan<'a> {
    max_affine: &'a MaxAffine,
    points: &'a [f64],
    arg_maxima: &'a mut [ArgMax],
}

impl WithSimd for Scan<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        run_by_dimension!(self, simd)
    }
}

impl Scan<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S, dimension: usize) {
        let vectors = self.max_affine.vectors::<S>();
        let (tiles, rest) = self.arg_maxima.as_chunks_mut::<TILE>();
        let done = tiles.len() * TILE;
        for (tile, arg_maxima) in tiles.iter_mut().enumerate() {
            *arg_maxima = scan(simd, vectors, dimension, &self.points[tile * TILE * dimension..]);
        }
        for (index, arg_max) in rest.iter_mut().enumerate() {
            let point = &self.points[(done + index) * dimension..];
            [*arg_max] = if dimension < LONG_SUM {
                scan(simd, vectors, dimension, point)
            } else {
                [scan_long_sums(simd, vectors, &point[..dimension])]
            };
        }
    }
}

#[inline(always)]
fn lanes<S: Simd>() -> usize {
    size_of::<S::f64s>() / size_of::<f64>()
}

/// The highest value so far in each lane, with its index.
#[derive(Clone, Copy)]
struct Race<S: Simd> {
    best: S::f64s,
    best_index: S::f64s,
    indices: S::f64s,
}

impl<S: Simd> Race<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        let indices = S::as_simd_f64s(&[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]).0[0];
        Self { best: simd.splat_f64s(f64::NEG_INFINITY), best_index: indices, indices }
    }

    #[inline(always)]
    fn enter(&mut self, simd: S, values: S::f64s) {
        let higher = simd.greater_than_f64s(values, self.best);
        self.best = simd.max_f64s(values, self.best);
        self.best_index = simd.select_f64s(higher, self.indices, self.best_index);
        self.indices = simd.add_f64s(self.indices, simd.splat_f64s(lanes::<S>() as f64));
    }

    #[inline(always)]
    fn winner(self, simd: S) -> ArgMax {
        let value = simd.reduce_max_f64s(self.best);
        let at_peak = simd.equal_f64s(self.best, simd.splat_f64s(value));
        let index = simd.reduce_min_f64s(simd.select_f64s(at_peak, self.best_index, simd.splat_f64s(f64::INFINITY)));
        ArgMax { value, index: if index.is_finite() { index as usize } else { 0 } }
    }
}

#[inline(always)]
fn scan<S: Simd, const POINTS: usize>(
    simd: S,
    vectors: &[S::f64s],
    dimension: usize,
    points: &[f64],
) -> [ArgMax; POINTS] {
    let parts = BLOCK / lanes::<S>();
    let points = &points[..POINTS * dimension];
    let mut races = [Race::new(simd); POINTS];
    for block in vectors.chunks_exact((dimension + 1) * parts) {
        for part in 0..parts {
            let mut values = [block[part]; POINTS];
            for variable in 0..dimension {
                let slopes = block[(variable + 1) * parts + part];
                for (point, value) in values.iter_mut().enumerate() {
                    *value = simd.mul_add_e_f64s(slopes, simd.splat_f64s(points[point * dimension + variable]), *value);
                }
            }
            for (race, value) in races.iter_mut().zip(values) {
                race.enter(simd, value);
            }
        }
    }
    let mut arg_maxima = [ArgMax::NONE; POINTS];
    for (arg_max, race) in arg_maxima.iter_mut().zip(races) {
        *arg_max = race.winner(simd);
    }
    arg_maxima
}

/// [`scan`] for one point in many dimensions.
#[inline(always)]
fn scan_long_sums<S: Simd>(simd: S, vectors: &[S::f64s], point: &[f64]) -> ArgMax {
    let parts = BLOCK / lanes::<S>();
    let (count, span) = (vectors.len() / (point.len() + 1), point.len() * parts + 1);
    let mut race = Race::new(simd);
    for first in (0..count).step_by(SUMS) {
        let mut columns = [vectors; SUMS];
        let mut values = [vectors[0]; SUMS];
        for way in 0..SUMS {
            // Past the end, the last sum is repeated.
            let number = (first + way).min(count - 1);
            columns[way] = &vectors[number / parts * (point.len() + 1) * parts + number % parts..][..span];
            values[way] = columns[way][0];
        }
        for (variable, &x) in point.iter().enumerate() {
            for way in 0..SUMS {
                values[way] =
                    simd.mul_add_e_f64s(columns[way][(variable + 1) * parts], simd.splat_f64s(x), values[way]);
            }
        }
        // A repeated sum cannot win, since ties go to the lowest index.
        for value in values {
            race.enter(simd, value);
        }
    }
    race.winner(simd)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{Dice, for_seeds};

    #[test]
    fn both_kernels_find_the_first_highest_function() {
        for_seeds(200, |dice: &mut Dice| {
            // Small integers make the arithmetic exact and ties common.
            let (dimension, count) = (dice.below(2 * LONG_SUM), dice.below(11));
            let mut max_affine = MaxAffine::new(dimension);
            for _ in 0..dice.below(40) {
                max_affine.push(dice.integer(3), dice.integers(dimension, 3));
            }
            let points = dice.integers(dimension * count, 4);
            let expected: Vec<ArgMax> = (0..count)
                .map(|k| {
                    let at = |index| ArgMax { value: max_affine.value(index, &points[k * dimension..]), index };
                    (0..max_affine.len()).map(at).fold(ArgMax::NONE, |a, b| if b.value > a.value { b } else { a })
                })
                .collect();
            let mut found = vec![ArgMax::NONE; count];
            max_affine.arg_maxima(&points, &mut found);
            assert_eq!(found, expected);
            max_affine.arg_maxima_scalar(&points, &mut found);
            assert_eq!(found, expected);
        });
    }
}
