//! The lower convex hull of valued points, extended along rays.
//!
//! A query is an LP with one row for each state, and one more. Any feasible mix of points gives a valid upper value,
//! so a query may price only the points near it. Queries are grouped into cells that share such a list, and a cell
//! prices all points only while that keeps finding better ones.

use super::pricing::PricingIndex;
use crate::linalg::{largest, least};

/// A missing ray is replaced by one this many times steeper than the range of the values. A mix that keeps it fails.
const STEEP: f64 = 1e6;

/// For each state, how fast the value can rise downwards and upwards. Infinite where nothing is known.
pub type LipschitzBounds = Vec<[f64; 2]>;

pub struct ConvexHull {
    pub dimension: usize,
    pub origin: Vec<f64>,
    pub widths: Vec<f64>,
    /// Of the points with finite values: the index in the caller's list, the scaled coordinates, and the value.
    pub names: Vec<usize>,
    coordinates: Vec<f64>,
    pub values: Vec<f64>,
    pub deck: PricingIndex,
    /// The cost of each ray, and whether it is real.
    pub rays: Vec<[(f64, bool); 2]>,
    pub range: f64,
}

impl ConvexHull {
    pub fn new(dimension: usize, points: &[f64], values: &[f64], slopes: &LipschitzBounds, sizes: &[f64]) -> Self {
        let names: Vec<usize> = (0..values.len()).filter(|&i| values[i].is_finite()).collect();
        let axis = |k: usize| names.iter().map(move |&i| points[i * dimension + k]);
        let origin: Vec<f64> = (0..dimension).map(|k| least(axis(k))).collect();
        let widths: Vec<f64> = (0..dimension).map(|k| (largest(axis(k)) - origin[k]).max(1e-3 * sizes[k])).collect();
        let scaled = |i: usize, k: usize| (points[i * dimension + k] - origin[k]) / widths[k];
        let coordinates: Vec<f64> = names.iter().flat_map(|&i| (0..dimension).map(move |k| scaled(i, k))).collect();
        let values: Vec<f64> = names.iter().map(|&i| values[i]).collect();
        let (low, high) = (least(values.iter().copied()), largest(values.iter().copied()));
        let finite_slopes =
            (0..dimension).flat_map(|k| slopes[k].map(|slope| slope.abs() * widths[k])).filter(|s| s.is_finite());
        let range = (high - low).max(1e-6 * high.abs()).max(f64::MIN_POSITIVE);
        let steep = STEEP * range + 2.0 * finite_slopes.fold(0.0, f64::max);
        let ray = |slope: f64, width: f64| if slope.is_finite() { (slope * width, true) } else { (steep, false) };
        let rays = (0..dimension).map(|k| slopes[k].map(|slope| ray(slope, widths[k]))).collect();
        let mut deck = PricingIndex::new(dimension);
        for (i, &value) in values.iter().enumerate() {
            deck.deal(i, coordinates[i * dimension..][..dimension].iter().copied(), value);
        }
        Self { dimension, origin, widths, names, coordinates, values, deck, rays, range }
    }

    pub(super) fn point(&self, index: usize) -> &[f64] {
        &self.coordinates[index * self.dimension..][..self.dimension]
    }
}
