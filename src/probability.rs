//! The one check of a list of probabilities.

use crate::error::{Result, figure, require};
use crate::tolerance;

/// A sum that misses 1 by more than this is a mistake, however many numbers were rounded.
const MOST_ROUNDING: f64 = 0.021;

/// Checks that probabilities sum to 1 up to the rounding of a person who types them, and removes that rounding.
pub fn normalized(probabilities: &[f64]) -> Result<Vec<f64>> {
    for (index, p) in probabilities.iter().enumerate() {
        require!(*p >= 0.0, "probability number {} is {p}, but must be between 0 and 1", index + 1);
    }
    let sum: f64 = probabilities.iter().sum();
    // Each of many probabilities may have been rounded to six decimals.
    let slack = tolerance::PROBABILITY_SUM.max(5e-7 * probabilities.len() as f64).min(1e-3);
    require!(
        (sum - 1.0).abs() <= slack || are_rounded(probabilities, 3),
        "the probabilities sum to {}, not to 1",
        figure(sum)
    );
    Ok(probabilities.iter().map(|p| p / sum).collect())
}

/// Whether the numbers are equal shares of 1, cut to at least this many decimals: 0.333 three times, for instance.
fn are_equal_shares(probabilities: &[f64], least_decimals: i32) -> bool {
    let share = 1.0 / probabilities.len() as f64;
    let is_cut_to = |decimals: i32| {
        let scale = 10_f64.powi(decimals);
        let is_share = |p: f64| {
            [(share * scale).floor(), (share * scale).round()].iter().any(|cut| (p * scale - cut).abs() < 1e-6)
        };
        share * scale >= 10.0 && probabilities.iter().all(|&p| is_share(p))
    };
    (least_decimals..=6).any(is_cut_to)
}

/// Whether numbers that are written to at least this many decimals could sum to 1 before they were rounded.
pub fn are_rounded(probabilities: &[f64], least_decimals: i32) -> bool {
    let fits = |decimals: i32| {
        probabilities.iter().map(|p| p * 10_f64.powi(decimals)).all(|scaled| (scaled - scaled.round()).abs() < 1e-6)
    };
    let (count, miss) =
        (probabilities.iter().filter(|&&p| p > 0.0).count(), (probabilities.iter().sum::<f64>() - 1.0).abs());
    let decimals = (0..=6).find(|&decimals| fits(decimals)).filter(|&decimals| decimals >= least_decimals);
    let within_rounding =
        |decimals: i32| count > 2 && miss <= (0.5 * count as f64 * 10_f64.powi(-decimals)).min(MOST_ROUNDING);
    decimals.is_some_and(within_rounding) || are_equal_shares(probabilities, least_decimals - 1)
}
