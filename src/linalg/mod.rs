//! Dense and sparse matrices on faer, and the vector kernels.

mod basis;
mod dense;
mod max_affine;
mod sparse;
mod sparse_lu;

pub use basis::BasisFactor;
pub use dense::{Inverse, correlation_root};
pub use max_affine::{ARCH, ArgMax, MaxAffine};
pub use sparse::Sparse;

/// A vector that needs no allocation while it is short. Cuts are made on one thread and dropped on another, and
/// threads that free each other's memory wait for each other.
pub type Short = smallvec::SmallVec<[f64; 6]>;

#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `y += factor * x`
#[inline]
pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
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
