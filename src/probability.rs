//! The one check of a list of probabilities.

use crate::error::{Result, figure, require};
use crate::tolerance;

/// Checks that probabilities sum to 1 up to the rounding of a person who types them, and removes that rounding.
pub fn normalized(probabilities: &[f64]) -> Result<Vec<f64>> {
    for (index, p) in probabilities.iter().enumerate() {
        require!(*p >= 0.0, "probability number {} is {p}, but must be between 0 and 1", index + 1);
    }
    let sum: f64 = probabilities.iter().sum();
    // Each of many probabilities may have been rounded to six decimals.
    let slack = tolerance::PROBABILITY_SUM.max(5e-7 * probabilities.len() as f64).min(1e-3);
    require!((sum - 1.0).abs() <= slack, "the probabilities sum to {}, not to 1", figure(sum));
    Ok(probabilities.iter().map(|p| p / sum).collect())
}
