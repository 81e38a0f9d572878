//! What is known about a policy: how far it was trained, which bounds were computed, and what they add up to.

mod bound;
mod sample;
mod summary;
mod training;

pub use bound::{Bound, BoundLog, BoundMethod, BoundStatus, CROSSED, PolicyComparison, ValueEstimate};
pub use sample::{SampleCheck, SimulatedMean};
pub use summary::{BoundSummary, Evidence, RunningPolicy};
pub use training::{Progress, TrainingLog};
