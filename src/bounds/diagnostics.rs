//! The thresholds that decide whether a statistical bound stands.
//!
//! A change to any of them must pass the coverage test with 200 seeds, as `docs/method/bounds.md` describes. τ is the
//! temperature of the tilted bound.

/// The least number of independent particle filters in a tilted bound. Student's limit needs about this many when the
/// estimates are skewed.
pub const REPLICATES: usize = 16;
/// The estimates of the filters must lie within this many τ of each other. Otherwise one of them outweighs the rest.
pub const AGREEMENT: f64 = 4.0;
/// Filters with a quarter of the particles may come out lower by this many τ, beyond what chance explains.
pub const DRIFT: f64 = 1.0;
/// The number of standard errors that chance is taken to explain.
pub const CHANCE: f64 = 3.0;

/// Pilot paths are steady if none stands out by more than this many τ. Then none weighs more than 1/e of all of them.
pub fn steady_pilot(paths: usize) -> f64 {
    (paths as f64).ln() - 1.0
}

/// Fewer effective paths than this cannot support the normal limit of the pathwise bound.
pub const LEAST_EFFECTIVE_PATHS: f64 = 30.0;
/// The largest tail index of the paths' values. The variance is infinite above 0.5, and the rest allows for the noise
/// of Hill's estimate.
pub const HEAVIEST_TAIL: f64 = 0.6;
/// Skewness may add at most this share to the probability that the pathwise bound is wrong.
pub const SKEWNESS_ALLOWANCE: f64 = 0.5;
/// Paths have missed rare outcomes if the cuts predict this many times their standard deviation.
pub const MISSING_SPREAD: f64 = 2.0;
