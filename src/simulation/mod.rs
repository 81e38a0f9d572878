//! Using a trained policy: one decision in a given situation, or many along paths of the noise.

mod carried;
mod choice;
mod course;
mod decide;
pub mod foresight;
mod paths;
pub mod scenario;
pub mod series;
mod stage;
mod totals;
mod values;
mod walk;

pub use choice::Simulator;
pub use decide::{Decision, Situation};
pub use paths::{Paths, SimulatedPath};
pub use scenario::Scenario;
pub use stage::{Kind, SimulatedStage};
pub use totals::Totals;
pub use values::{ValuePoint, Vary};
