//! Hooks for the benchmarks and the fuzz targets. Nothing here is covered by the compatibility promise.

pub mod bench;
pub mod fuzz;
