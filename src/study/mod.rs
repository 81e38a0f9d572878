//! Studies: what a rule or a baseline is worth, what a change to a model would make, and what a policy would have earned.
//!
//! The command line and the Python package both run them. They are not covered by the compatibility promise for Rust programs.

mod assurance;
mod backtest;
mod contender;
mod evaluate;
mod hindsight;
mod rules;
mod sample;
mod source;
mod variants;
mod watch;
mod work;

pub use backtest::{Backtest, BacktestRow, Ledger, Replay, backtest};
pub use contender::Strategy;
pub use evaluate::{Against, Evaluation, Trial, evaluate, gains_over_baselines};
pub use rules::{Observation, RuleFunction};
pub use sample::{Difference, Sample};
pub use source::{ModelSource, TableSource};
pub use variants::{Measured, Quantity, Solved, Survey, VariantRow, Variants, compare};
pub use watch::Watch;
