//! What the unit tests and the fuzz targets share: dice, random small models, and an oracle for them.

mod dice;
mod random_lp;
mod random_mip;
mod random_twins;
mod tree;

pub use dice::Dice;
#[cfg(test)]
pub use dice::for_seeds;
#[cfg(test)]
pub use random_lp::CutPool;
pub use random_lp::check_random_lp;
pub use random_mip::check_random_mip;
pub use random_twins::check_random_twins;
#[cfg(test)]
pub use tree::RandomModel;
pub use tree::check_against_tree;
#[cfg(test)]
pub use tree::check_options_against_tree;

/// Asserts `a <= b`, up to a tolerance relative to their size.
#[track_caller]
pub fn assert_below(a: f64, b: f64, tolerance: f64) {
    assert!(a <= b || a - b <= tolerance * (1.0 + a.abs().min(b.abs())), "{a} is above {b}");
}

#[track_caller]
pub fn assert_close(a: f64, b: f64, tolerance: f64) {
    assert!((a - b).abs() <= tolerance * (1.0 + b.abs()), "{a} is not {b}");
}
