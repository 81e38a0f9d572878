//! A least-squares fit that is piecewise linear in the value of a state, and linear in the heat of its path.

use crate::linalg::{dot, largest, solve_positive_definite};

/// The quantiles of the values at which the slope may change, each set from a number of samples on. The excess bends most
/// among the highest values.
const KNOTS: [(usize, &[f64]); 4] = [(100, &[0.4, 0.7, 0.9]), (40, &[0.5, 0.85]), (24, &[0.7]), (0, &[])];
/// With fewer samples than this, a slope would add more noise than it takes out.
const LEAST_FOR_A_SLOPE: usize = 12;
/// The ridge on each slope, as a number of samples that speak against it.
const RIDGE: f64 = 0.05;
const HEAT_RIDGE: f64 = 0.3;
/// The fit is flat from this many ranges of the samples below them, and from this many above them.
const REACH: (f64, f64) = (0.25, 1.0);
/// A constant, the heat, the value, and three knots.
const FEATURES: usize = 6;

#[derive(Clone, Copy)]
pub struct Sample {
    pub value: f64,
    /// The temperature here, as a multiple of the one at the start. A misfit costs less where it is high.
    pub heat: f64,
    pub target: f64,
}

#[derive(Clone, Default)]
pub struct Spline {
    /// The lowest value of the samples, and one over their range. Values are measured by these.
    origin: f64,
    scale: f64,
    hottest: f64,
    knots: Vec<f64>,
    coefficients: [f64; FEATURES],
}

impl Spline {
    pub fn fit(samples: &[Sample]) -> Self {
        let mut values: Vec<f64> = samples.iter().map(|sample| sample.value).collect();
        values.sort_by(f64::total_cmp);
        let (Some(&origin), Some(&top)) = (values.first(), values.last()) else { return Self::default() };
        let has_slopes = samples.len() >= LEAST_FOR_A_SLOPE;
        let scale = Some(1.0 / (top - origin)).filter(|scale| has_slopes && scale.is_finite()).unwrap_or(0.0);
        let quantiles = KNOTS.iter().find(|each| samples.len() >= each.0).map_or(&[][..], |each| each.1);
        let knot = |share: &f64| scale * (values[(share * values.len() as f64) as usize] - origin);
        let hottest = if has_slopes { (1.0 + REACH.1) * largest(samples.iter().map(|each| each.heat)) } else { 0.0 };
        let knots = quantiles.iter().map(knot).collect();
        let mut spline = Self { origin, scale, hottest, knots, ..Self::default() };
        spline.coefficients = spline.solve(samples).unwrap_or_default();
        spline
    }

    /// The normal equations, with a ridge in proportion to the variance of each quantity.
    fn solve(&self, samples: &[Sample]) -> Option<[f64; FEATURES]> {
        let (mut matrix, mut side) = ([[0.0; FEATURES]; FEATURES], [0.0; FEATURES]);
        let total: f64 = samples.iter().map(|sample| 1.0 / sample.heat).sum();
        for sample in samples {
            let (features, weight) = (self.features(sample.value, sample.heat), 1.0 / sample.heat / total);
            for (k, feature) in features.iter().enumerate() {
                side[k] += weight * feature * sample.target;
                matrix[k].iter_mut().zip(features).for_each(|(entry, other)| *entry += weight * feature * other);
            }
        }
        // The small constant decides a slope that the samples leave open.
        let ridge = |k: usize, share: f64| share * (matrix[k][k] - matrix[0][k].powi(2)) / samples.len() as f64 + 1e-8;
        let ridges = [ridge(1, HEAT_RIDGE), ridge(2, RIDGE)];
        (1..FEATURES).for_each(|k| matrix[k][k] += ridges[usize::from(k > 1)]);
        solve_positive_definite(&matrix, &side).filter(|solution| solution.iter().all(|each| each.is_finite()))
    }

    fn position(&self, value: f64) -> f64 {
        (self.scale * (value - self.origin)).clamp(-REACH.0, 1.0 + REACH.1)
    }

    fn features(&self, value: f64, heat: f64) -> [f64; FEATURES] {
        self.features_at(self.position(value), heat)
    }

    fn features_at(&self, position: f64, heat: f64) -> [f64; FEATURES] {
        let mut features = [1.0, heat.min(self.hottest), position, 0.0, 0.0, 0.0];
        features[3..].iter_mut().zip(&self.knots).for_each(|(feature, knot)| *feature = (position - knot).max(0.0));
        features
    }

    pub fn at(&self, value: f64, heat: f64) -> f64 {
        dot(&self.coefficients, &self.features(value, heat))
    }

    /// The highest that the fit comes up to a value, at a heat of 1.
    pub fn highest_up_to(&self, value: f64) -> f64 {
        let position = self.position(value);
        let corners = self.knots.iter().copied().filter(|&knot| knot < position).chain([-REACH.0, position]);
        largest(corners.map(|corner| dot(&self.coefficients, &self.features_at(corner, 1.0))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kink_and_the_heat_are_recovered_and_the_fit_is_flat_far_out() {
        let truth = |value: f64, heat: f64| 5.0 - 1e-9 * value + 8e-9 * (value - 7e9).max(0.0) + 2.0 * heat;
        let sample = |k: i32| {
            let (value, heat) = (f64::from(k) * 1e7, 0.5 + f64::from(k % 7) / 4.0);
            Sample { value, heat, target: truth(value, heat) }
        };
        let spline = Spline::fit(&(0..1000).map(sample).collect::<Vec<_>>());
        for (value, heat) in [(1e9, 0.5), (6e9, 2.0), (9e9, 1.0)] {
            assert!((spline.at(value, heat) - truth(value, heat)).abs() < 0.1);
        }
        assert_eq!(spline.at(1e11, 1.0), spline.at(1e20, 1.0));
        assert_eq!(spline.highest_up_to(6e9), spline.at(-1e11, 1.0));
    }
}
