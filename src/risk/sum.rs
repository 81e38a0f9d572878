//! Weighted sums of measures, as in Example 3.2. Each term has its own part of θ.

use super::{Assessment, Measure, Places, RiskMeasure};
use crate::linalg::add_scaled;
use std::ops::Range;
use std::sync::Arc;

/// Each term is a weight, a measure, and the number of parameters that the measure has.
pub struct Sum(pub Vec<(f64, Arc<dyn Measure>, usize)>);

impl Sum {
    fn terms(&self) -> impl Iterator<Item = (f64, &dyn Measure, Range<usize>)> {
        self.0.iter().scan(0, |end, (weight, measure, parameters)| {
            *end += parameters;
            Some((*weight, &**measure, *end - parameters..*end))
        })
    }
}

impl RiskMeasure for Sum {
    fn domain(&self) -> Vec<(f64, f64)> {
        self.terms().flat_map(|term| term.1.domain()).collect()
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        self.terms().map(|(weight, measure, part)| weight * measure.psi(z, &theta[part])).sum()
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        let mut slope = 0.0;
        for (weight, measure, part) in self.terms() {
            slope += weight * measure.subgradient(z, &theta[part.clone()], &mut theta_slope[part.clone()]);
            theta_slope[part].iter_mut().for_each(|slope| *slope *= weight);
        }
        slope
    }

    fn minimize(&self, costs: &[f64], probabilities: &[f64], theta: &mut [f64], weights: &mut [f64]) -> Assessment {
        let (mut total, mut own) = (Assessment::new(0.0, 0.0), vec![0.0; costs.len()]);
        weights.fill(0.0);
        for (weight, measure, part) in self.terms() {
            let found = measure.minimize(costs, probabilities, &mut theta[part], &mut own);
            add_scaled(weights, weight, &own);
            total = Assessment::new(total.value + weight * found.value, total.penalty + weight * found.penalty);
        }
        total
    }
}

impl Measure for Sum {
    fn among(&self, places: &Arc<Places>) -> Option<Arc<dyn Measure>> {
        let term = |(weight, measure, parameters): &(f64, Arc<dyn Measure>, usize)| {
            (*weight, measure.among(places).unwrap_or_else(|| Arc::clone(measure)), *parameters)
        };
        Some(Arc::new(Self(self.0.iter().map(term).collect())))
    }

    /// The logarithm is concave, so a weighted sum of tilts is a tilt.
    fn tilt(&self, costs: &[f64], probabilities: &[f64], temperature: f64, weights: &mut [f64]) -> f64 {
        let (mut level, mut own) = (0.0, vec![0.0; costs.len()]);
        weights.fill(0.0);
        for (weight, measure, _) in self.terms() {
            level += weight * measure.tilt(costs, probabilities, temperature, &mut own);
            add_scaled(weights, weight, &own);
        }
        level
    }
}
