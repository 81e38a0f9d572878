//! Upper bounds on the minimised objective, one to a file or folder. `docs/method/bounds.md` derives them.
//!
//! To add one, implement [`UpperBound`], give it a variant of [`BoundMethod`], and add a row to [`create`].

#[cfg(test)]
mod coverage;
mod diagnostics;
pub mod estimate;
mod exact;
mod inner;
mod interface;
mod pathwise;
pub mod statistics;
#[cfg(test)]
mod tests;
mod tilted;
mod walk;

pub use exact::decisions as exact_decisions;
pub use interface::{BoundContext, BoundFailure, Effort, Estimate, Profile, Role, Rounds, UpperBound};
pub use tilted::step_cost as filter_step_cost;
pub use walk::path_length;

use crate::log::BoundMethod;

/// A method, ready for a new run.
pub fn create(method: BoundMethod) -> Box<dyn UpperBound> {
    match method {
        BoundMethod::Exact => Box::new(exact::Exact),
        BoundMethod::Inner => Box::new(inner::InnerBound::default()),
        BoundMethod::Pathwise => Box::new(pathwise::Pathwise),
        BoundMethod::Tilted => Box::new(tilted::TiltedBound::default()),
    }
}
