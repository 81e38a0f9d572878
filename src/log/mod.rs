//! What is known about a policy: how far it was trained, which bounds were computed, and what they add up to.

mod bound;
mod summary;
mod training;

pub use bound::{Bound, BoundLog, BoundMethod, BoundStatus, CROSSED};
pub use summary::{BoundSummary, Evidence};
pub use training::{Progress, TrainingLog};
