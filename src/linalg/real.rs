//! The two kinds of number that the simplex method runs on: `f64` for speed, and [`Precise`] when that is not enough.

use faer::fx128;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

pub trait Real:
    Copy
    + Default
    + PartialOrd
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Mul<f64, Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
{
    /// Whether a result that is not zero can be taken at face value, however small it is.
    const PRECISE: bool;
    const ZERO: Self;

    fn of(value: f64) -> Self;

    /// The nearest `f64`.
    fn get(self) -> f64;

    /// The same numbers as `f64`, for the kernels that only that type has. Empty for any other type.
    fn plain(_: &[Self]) -> &[f64] {
        &[]
    }

    fn plain_mut(_: &mut [Self]) -> &mut [f64] {
        &mut []
    }

    #[inline]
    fn is_zero(self) -> bool {
        self.get() == 0.0
    }
}

impl Real for f64 {
    const PRECISE: bool = false;
    const ZERO: Self = 0.0;

    #[inline]
    fn of(value: f64) -> Self {
        value
    }

    #[inline]
    fn get(self) -> f64 {
        self
    }

    #[inline]
    fn plain(values: &[f64]) -> &[f64] {
        values
    }

    #[inline]
    fn plain_mut(values: &mut [f64]) -> &mut [f64] {
        values
    }
}

/// A sum smaller than this share of its terms becomes exactly zero. It is far below what `f64` data can mean, and
/// leaves twelve of the 32 digits for rounding errors to grow in.
const CANCELLED: f64 = 1e-20;

/// A double-double number (Dekker, 1971), with about 32 digits.
///
/// Its sums drop what cancellation leaves behind. So rounding noise is told from a small true value by the terms that
/// made it, and an algorithm on these numbers needs no tolerance that depends on units.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Precise(fx128);

impl Real for Precise {
    const PRECISE: bool = true;
    const ZERO: Self = Self(fx128::from_f64(0.0));

    #[inline]
    fn of(value: f64) -> Self {
        Self(fx128::from_f64(value))
    }

    #[inline]
    fn get(self) -> f64 {
        self.0.0
    }
}

impl Default for Precise {
    fn default() -> Self {
        Self::ZERO
    }
}

impl Add for Precise {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        let sum = Self(self.0.add_estimate(other.0));
        if sum.get().abs() <= CANCELLED * self.get().abs() { Self::ZERO } else { sum }
    }
}

impl Neg for Precise {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl Sub for Precise {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Precise {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        Self(self.0 * other.0)
    }
}

impl Mul<f64> for Precise {
    type Output = Self;

    #[inline]
    fn mul(self, other: f64) -> Self {
        self * Self::of(other)
    }
}

impl Div for Precise {
    type Output = Self;

    #[inline]
    fn div(self, other: Self) -> Self {
        Self(self.0 / other.0)
    }
}

impl AddAssign for Precise {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Precise {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_terms_survive_and_noise_does_not() {
        let of = Precise::of;
        assert_eq!((of(1e15) + of(1e-3) - of(1e15)).get(), 1e-3);
        assert!((of(1e-200) / of(3.0) * 7.0 / of(7.0) * 3.0 - of(1e-200)).is_zero());
    }
}
