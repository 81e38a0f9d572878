//! Limits on input, set well above real use. `docs/limits.md` lists them.

/// A fuzzer soon learns to ask for the largest model that is allowed, and would spend its time on building those.
const SHRINK: usize = if cfg!(fuzzing) { 200 } else { 1 };

/// Bytes in a model file or table, before or after unpacking.
pub const FILE_BYTES: u64 = 256 << 20;
/// Bytes in a policy file.
pub const POLICY_BYTES: u64 = 16 << 30;
/// Cells in a table, or values in a JSON or TOML file.
pub const FILE_VALUES: usize = 20_000_000 / SHRINK;
/// Controls in a model file.
pub const CONTROLS: usize = 2_000_000 / SHRINK;
/// Terms that a whole model file expands to.
pub const MODEL_TERMS: usize = 20_000_000 / SHRINK;
/// Elements of a set, or of one indexed thing.
pub const ELEMENTS: usize = 2_000_000 / SHRINK;
/// Stages that `lag` looks back, and the states that all lags make together.
pub const LAG: usize = 10_000 / SHRINK;
pub const LAG_STATES: usize = 200_000 / SHRINK;
/// The order of an autoregression, and the series that one joins.
pub const ORDER: usize = 24;
pub const SERIES: usize = 1000;
/// Levels of a Markov lattice.
pub const LEVELS: usize = 500;
/// Steps of the elimination that turns a quadratic form into squares.
pub const QUADRATIC_WORK: usize = 20_000_000 / SHRINK;
/// Threads in one process.
pub const THREADS: usize = 4096;
/// Levels in an expression.
pub const NESTING: usize = 48;
/// Stages in a model.
pub const STAGES: usize = 100_000 / SHRINK;
/// Outcomes of one stage's noise.
pub const OUTCOMES: usize = 1_000_000 / SHRINK;
/// Numbers in the expanded model: the coefficients of all nodes and the data of all outcomes.
pub const MODEL_NUMBERS: usize = 400_000_000 / SHRINK;
/// Nodes in the expanded model.
pub const NODES: usize = 1_000_000 / SHRINK;
/// Nodes in a scenario tree that the `exact` bound will walk.
pub const TREE_NODES: f64 = 1e8;
/// The same in a model with integers, where the bound keeps each decision in memory.
pub const REMEMBERED_DECISIONS: f64 = 1e7;
/// Steps in a path through a cycle.
pub const CYCLE_DEPTH: usize = 20_000 / SHRINK;
/// Sampled paths, particles or points that a setting may ask for.
pub const SAMPLES: usize = 100_000_000;
/// The size of any number in a model. A bound at least this large counts as infinite.
pub const MAGNITUDE: f64 = 1e30;
/// Paths in a training batch.
pub const BATCH: usize = 65_536;
/// Fresh samples that a run solves.
pub const REPLICATIONS: usize = 10_000;
