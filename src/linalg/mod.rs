//! Dense and sparse matrices on faer, and the vector kernels.

mod basis;
mod correlation;
mod dense;
mod max_affine;
mod real;
mod sparse;
mod sparse_lu;
mod vector;

pub use basis::BasisFactor;
pub use correlation::{correlation_root, match_correlation, nearest_correlation};
pub use dense::{Inverse, solve_positive_definite};
pub use max_affine::{ArgMax, MaxAffine};
pub use real::{Precise, Real};
pub use sparse::Sparse;
pub use vector::{RatioTest, for_each_where};

/// From this length on, a loop repays the call that finds the vector unit.
const LONG: usize = 32;

/// A vector that needs no allocation while it is short. Cuts are made on one thread and dropped on another, and
/// threads that free each other's memory wait for each other.
pub type Short = smallvec::SmallVec<[f64; 6]>;

#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `y += factor * x`
#[inline]
pub fn add_scaled<T: Real>(y: &mut [T], factor: T, x: &[T]) {
    if !T::PRECISE && y.len() >= LONG {
        return vector::add_scaled(T::plain_mut(y), factor.get(), T::plain(x));
    }
    for (y, &x) in y.iter_mut().zip(x) {
        *y += factor * x;
    }
}

/// [`add_scaled`] for an `x` that is plain data, whatever the precision of the sum.
#[inline]
pub fn add_scaled_data<T: Real>(y: &mut [T], factor: T, x: &[f64]) {
    for (y, &x) in y.iter_mut().zip(x) {
        *y += factor * x;
    }
}

/// The largest value, or minus infinity if there is none.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::NEG_INFINITY, f64::max)
}

/// The least value, or infinity if there is none.
pub fn least(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::INFINITY, f64::min)
}

/// Makes a buffer hold `len` copies of a value, without giving up its memory.
#[inline]
pub fn refill<T: Clone>(buffer: &mut Vec<T>, len: usize, value: T) {
    buffer.clear();
    buffer.resize(len, value);
}
