//! The training loop: the paper's Algorithm 1, a batch of paths at a time.

mod merge;
mod pass;
mod q_factor;
#[cfg(test)]
mod tests;

use crate::error::{Error, Result};
use crate::model::graph::ROOT;
use crate::policy::{Fresh, Outlook, Policy};
use crate::team::Team;
use pass::{Harvest, Pass};

/// Passes that one thread runs in step, so that each node's cuts are read from memory once for all of them.
const LOCKSTEP: usize = 16;
/// A model that still has no bound after this many batches, and runs away, is unbounded.
const PATIENCE: usize = 48;
const PATIENCE_PER_STAGE: usize = 8;

/// A node, and a state at which to improve its cuts.
pub type TrialPoint = (usize, Vec<f64>);

/// The paths in the next batch. A cut reaches the stage before only within its own path or in a later batch, so
/// convergence needs many batches, and they may grow only as a small share of the iterations so far.
fn batch_size(policy: &Policy) -> usize {
    policy.recipe.batch.unwrap_or(1 << (policy.iterations() / 256).clamp(4, 64).ilog2())
}

/// Trains one batch, or as much of it as keeps the iteration count within `limit`.
pub fn train_batch(policy: &mut Policy, team: &Team, limit: usize) -> Result<()> {
    merge::undo_unfinished_batch(policy);
    let start = policy.record.progress;
    let size = batch_size(policy);
    let count = size.min(limit.saturating_sub(start.iterations));
    let harvests = team.map(count, LOCKSTEP, |lanes| {
        let mut passes: Vec<Pass> = lanes.map(|lane| Pass::new(policy, start.passes + lane as u64)).collect();
        policy.with_workspace(|workspace| {
            // Lines 4 to 8: decide, draw an outcome, move on.
            while passes.iter_mut().fold(false, |going, pass| pass.forward(workspace) | going) {}
            // Lines 9 to 15: cut W and then V at each trial point, from the last stage back.
            while passes.iter_mut().fold(false, |going, pass| pass.backward(workspace) | going) {}
        });
        passes.into_iter().map(Pass::harvest).collect()
    })?;
    policy.record.progress.iterations += count;
    policy.record.unfinished = (count < size).then_some(start);
    conclude(policy, harvests)
}

/// Makes cuts at chosen points. Each list is one pass, and runs from the first stage to the last.
pub fn train_at(policy: &mut Policy, team: &Team, lists: &[Vec<TrialPoint>]) -> Result<()> {
    policy.record.unfinished = None;
    let first = policy.record.progress.passes;
    let harvests = team.map(lists.len(), LOCKSTEP, |lanes| {
        let mut passes: Vec<_> =
            lanes.map(|lane| (Pass::new(policy, first + lane as u64), lists[lane].iter().rev())).collect();
        policy.with_workspace(|workspace| {
            let mut step = |(pass, points): &mut (Pass, std::iter::Rev<std::slice::Iter<TrialPoint>>)| {
                points.next().is_some_and(|(node, state)| pass.improve(*node, state.clone(), workspace))
            };
            while passes.iter_mut().fold(false, |going, pass| step(pass) | going) {}
        });
        passes.into_iter().map(|(pass, _)| pass.harvest()).collect()
    })?;
    conclude(policy, harvests)
}

/// Pools the new cuts, and updates the lower bound: line 16.
fn conclude(policy: &mut Policy, harvests: Vec<Result<Harvest>>) -> Result<()> {
    let (cuts, runaways): (Vec<Fresh>, Vec<Option<Error>>) = harvests.into_iter().collect::<Result<_>>()?;
    policy.record.progress.passes += cuts.len() as u64;
    merge::merge(policy, &cuts);
    let mut outlook = Outlook::default();
    let start = policy.graph().future(ROOT).and_then(|future| {
        outlook.look(policy, future, &[]);
        let penalty = outlook.assess(policy, future)?.penalty;
        Some(crate::linalg::dot(&outlook.weights, &outlook.totals) - penalty)
    });
    let record = &mut policy.record;
    record.progress.lower_bound = record.progress.lower_bound.max(start.unwrap_or(f64::NEG_INFINITY));
    record.history.push((record.progress.iterations, record.progress.lower_bound));
    // Where each LP runs away until the next stage has cuts on all sides, those go back a stage at a time.
    let stages_with_cuts = || policy.future_cuts.iter().filter(|pool| pool.len() > 0).count();
    let hopeless = record.progress.lower_bound == f64::NEG_INFINITY
        && record.history.len() >= PATIENCE + PATIENCE_PER_STAGE * stages_with_cuts();
    runaways.into_iter().flatten().next().filter(|_| hopeless).map_or(Ok(()), Err)
}
