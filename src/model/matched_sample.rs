//! A small sample with the mean, the spread and the correlations of its law.
//!
//! In an autoregression, a sample's error in the mean is carried into every later stage. So residuals are drawn by Latin
//! hypercube sampling, and then adjusted to their moments (Høyland, Kaut and Wallace, 2003).

use crate::linalg::{add_scaled, dot};
use crate::problem::distribution::{Family, JointLaw, Marginal};
use crate::random::Stream;
use statrs::distribution::{ContinuousCDF, Normal};

/// Correlations are matched only if there are this many outcomes for each noise. With fewer, it distorts the shape.
const OUTCOMES_PER_NOISE: usize = 2;

/// The law's marginals must be normal or log-normal.
pub fn draw(law: &JointLaw, count: usize, stream: &mut Stream) -> Vec<Vec<f64>> {
    let (size, mut columns) = (count as f64, Vec::<Vec<f64>>::new());
    for _ in &law.marginals {
        let mut scores: Vec<f64> =
            (0..count).map(|k| Normal::standard().inverse_cdf((k as f64 + 0.5) / size)).collect();
        (1..count).rev().for_each(|k| scores.swap(k, (stream.uniform() * (k + 1) as f64) as usize));
        if count > OUTCOMES_PER_NOISE * law.marginals.len() {
            let mut rest = scores.clone();
            columns.iter().for_each(|earlier| add_scaled(&mut rest, -dot(earlier, &scores) / size, earlier));
            if dot(&rest, &rest) > 0.01 * size {
                scores = rest;
            }
        }
        let spread = (dot(&scores, &scores) / size).sqrt();
        columns.push(scores.iter().map(|score| if count > 1 { score / spread } else { 0.0 }).collect());
    }
    let mut rows: Vec<Vec<f64>> =
        (0..count).map(|k| law.at_scores(&columns.iter().map(|column| column[k]).collect::<Vec<_>>())).collect();
    for (k, &Marginal(family, mu, sigma)) in law.marginals.iter().enumerate() {
        if family == Family::LogNormal {
            let factor = (mu + sigma * sigma / 2.0).exp() * size / rows.iter().map(|row| row[k]).sum::<f64>();
            rows.iter_mut().for_each(|row| row[k] *= factor);
        }
    }
    rows
}
