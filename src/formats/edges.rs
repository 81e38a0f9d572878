//! The edges of a graph, as the exchange formats give them.

use crate::error::{Result, figure, require};
use crate::problem::Edges;
use crate::tolerance;

/// Edges whose probabilities sum to less than 1 leak the rest, which is a discount.
pub(super) fn edges(mut targets: Vec<(usize, f64)>) -> Result<Edges> {
    require!(targets.iter().all(|target| target.1 >= 0.0), "a probability is negative");
    targets.retain(|target| target.1 > 0.0);
    let sum: f64 = targets.iter().map(|target| target.1).sum();
    require!(sum <= 1.0 + tolerance::PROBABILITY_SUM, "the successors' probabilities sum to {}, above 1", figure(sum));
    targets.iter_mut().for_each(|target| target.1 /= sum);
    // A lone edge is exact, however close to 1.
    let rounded = targets.is_empty() || sum > 1.0 - if targets.len() == 1 { 1e-12 } else { tolerance::EDGE_SUM };
    Ok(Edges { targets, discount: if rounded { 1.0 } else { sum } })
}
