//! Extended polyhedral measures.
//!
//! Such a measure is the value of a two-stage LP. θ is its first-stage decision, and the second stage's value is the
//! largest of finitely many affine functions of (z, θ), one for each vertex of its dual.

use super::{ALL_REALS, Measure, RiskMeasure};
use crate::error::{Result, require};
use crate::linalg::MaxAffine;

/// The pieces as functions of θ, and their slopes in z.
pub struct Polyhedral {
    pieces: MaxAffine,
    cost_slopes: Vec<f64>,
}

impl Polyhedral {
    pub fn new(pieces: &[Vec<f64>]) -> Result<Self> {
        let width = pieces.first().map_or(0, Vec::len);
        require!(
            width >= 2 && pieces.iter().all(|piece| piece.len() == width && piece.iter().all(|a| a.is_finite())),
            "each piece of `polyhedral` needs the same finite numbers: a slope in z, one in each θ, and a constant"
        );
        let mut max_affine = MaxAffine::new(width - 2);
        pieces.iter().for_each(|piece| max_affine.push(piece[width - 1], piece[1..width - 1].iter().copied()));
        Ok(Self { pieces: max_affine, cost_slopes: pieces.iter().map(|piece| piece[0]).collect() })
    }

    fn highest(&self, z: f64, theta: &[f64]) -> usize {
        let value = |piece: usize| self.cost_slopes[piece] * z + self.pieces.value(piece, theta);
        (0..self.pieces.len()).max_by(|&a, &b| value(a).total_cmp(&value(b))).unwrap_or(0)
    }
}

impl RiskMeasure for Polyhedral {
    fn domain(&self) -> Vec<(f64, f64)> {
        vec![ALL_REALS; self.pieces.dimension()]
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        let piece = self.highest(z, theta);
        self.cost_slopes[piece] * z + self.pieces.value(piece, theta)
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        let piece = self.highest(z, theta);
        theta_slope.iter_mut().zip(self.pieces.slope(piece)).for_each(|(out, slope)| *out = slope);
        self.cost_slopes[piece]
    }
}

impl Measure for Polyhedral {}
