//! What the command line and the Python package both do around the library. It is not covered by the compatibility promise
//! for Rust programs.

pub mod decisions;
pub mod files;
pub mod simulations;
pub mod studies;
