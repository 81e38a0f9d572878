//! Using a trained policy: one decision in a given situation, or many along paths of the noise.

mod choice;
mod decide;
mod paths;
mod totals;

pub use decide::{Decision, Situation};
pub use paths::{Paths, Scenario, SimulatedPath, SimulatedStage};
pub use totals::Totals;
