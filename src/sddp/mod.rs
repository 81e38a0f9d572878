//! Training by stochastic dual dynamic programming (Pereira and Pinto, 1991), a batch of paths at a time.
//!
//! A forward pass follows the present policy along one sampled path. A backward pass then adds cuts at the states that
//! the path visited, from the last stage to the first. Line numbers refer to Algorithm 1 of Guigues, Shapiro and Cheng.

mod cuts;
mod merge;
mod one_lp;
mod pass;
mod q_factor;
mod renewal;
#[cfg(test)]
mod tests;
mod twins;
mod warm_start;

use crate::approximation::{PendingCuts, TrialPoint};
use crate::error::Result;
use crate::graph::ROOT;
use crate::parallel::Communicator;
use crate::subproblem::{OutcomeValues, OuterPolicy};
pub use one_lp::solve_as_one_lp;
pub use pass::GoOn;
use pass::{Harvest, Pass};
pub use warm_start::{CarryOver, carry_over};

/// Passes that one thread runs in step, so that each node's cuts are read from memory once for all of them.
const LOCKSTEP: usize = 16;
/// The least and the most paths in a batch, and the iterations that must pass for each one more. Batches that grew
/// faster than this took more iterations to the same lower bound.
const BATCH: (usize, usize) = (4, 64);
const ITERATIONS_PER_LANE: usize = 256;
/// A model that still has no bound after this many batches, and runs away, is unbounded.
const PATIENCE: usize = 48;
/// Each stage that has cuts buys this many more batches, since cuts may go back only one stage in each.
const PATIENCE_PER_STAGE: usize = 8;

/// The paths in the next batch. A cut reaches the stage before only within its own path or in a later batch, so
/// convergence needs many batches, and they may grow only as a small share of the iterations so far.
pub fn batch_size(policy: &OuterPolicy) -> usize {
    policy.settings.batch.unwrap_or(1 << (policy.iterations() / ITERATIONS_PER_LANE).clamp(BATCH.0, BATCH.1).ilog2())
}

/// Trains one batch, or as much of it as keeps the iteration count within `limit`.
///
/// A batch that is cut short by the limit or by `go_on` keeps its cuts until training goes on, and is then run again,
/// whole. With `lanes`, the batch has at most that many paths, and still counts as whole. A renewal that is due
/// after it goes on while `may_renew` says so.
pub fn train_batch(
    policy: &mut OuterPolicy,
    communicator: &Communicator,
    (limit, lanes): (usize, usize),
    (go_on, may_renew): (GoOn, GoOn),
) -> Result<()> {
    merge::undo_unfinished_batch(policy);
    if policy.training.progress.passes == 0 {
        reach_every_node(policy, communicator, go_on)?;
    }
    let start = policy.training.progress;
    let size = batch_size(policy).min(lanes);
    let count = size.min(limit.saturating_sub(start.iterations));
    let harvests = communicator.map(count, LOCKSTEP, |lanes| {
        let mut passes: Vec<Pass> = lanes.map(|lane| Pass::new(policy, start.passes + lane as u64, go_on)).collect();
        policy.with_solver(|solver| {
            // Lines 4 to 8: decide, draw an outcome, move on.
            while passes.iter_mut().fold(false, |going, pass| pass.forward(solver) | going) {}
            // Lines 9 to 15: cut W and then V at each trial point, from the last stage back.
            while passes.iter_mut().fold(false, |going, pass| pass.backward(solver) | going) {}
        });
        passes.into_iter().map(Pass::harvest).collect()
    })?;
    let harvests = harvests.into_iter().collect::<Result<Vec<_>>>()?;
    let whole = harvests.iter().filter(|harvest| !harvest.stopped);
    let (progress, done) = (&mut policy.training.progress, whole.clone().count());
    progress.iterations += done;
    progress.allowance = whole.map(|harvest| harvest.allowance).reduce(f64::min).unwrap_or(progress.allowance);
    policy.training.unfinished = (done < size).then_some(start);
    conclude(policy, harvests)?;
    if done == size && renewal::is_due(policy, start.age()) {
        renewal::renew(policy, communicator, &|| go_on() && may_renew())?;
        policy.training.history.pop();
        update_lower_bound(policy);
    }
    Ok(())
}

/// Makes a first cut at every node, where a path would meet only some of them.
///
/// A node has no cut until all its successors have one. With regimes that follow each other only in part, sampled paths
/// would take many passes to bring that about.
fn reach_every_node(policy: &mut OuterPolicy, communicator: &Communicator, go_on: GoOn) -> Result<()> {
    let graph = policy.graph();
    if graph.cyclic || graph.transitions.len() <= policy.model.stages() + 1 {
        return Ok(());
    }
    let mut states: Vec<Option<Vec<f64>>> = vec![None; graph.nodes.len()];
    states[ROOT] = Some(Vec::new());
    let mut pass = Pass::new(policy, 0, go_on);
    policy.with_solver(|solver| {
        for transition in &graph.transitions {
            let mut owners = transition.owners.clone();
            let Some(point) = owners.find_map(|node| pass.decide(node, states[node].as_ref()?, solver)) else {
                continue;
            };
            for branch in &transition.branches {
                if let Some(next) = branch.node.filter(|&next| states[next].is_none()) {
                    states[next] = policy.successor(transition, branch.outcomes.start, &point).map(|next| next.1);
                }
            }
        }
    });
    let points = states.into_iter().enumerate().filter_map(|(node, state)| Some((node, state?)));
    let list = points.filter(|point| !graph.nodes[point.0].is_closed_form()).collect();
    train_at(policy, communicator, &[list], go_on)
}

/// Makes cuts at chosen points. Each list is one pass, and runs from the first stage to the last.
pub fn train_at(
    policy: &mut OuterPolicy,
    communicator: &Communicator,
    lists: &[Vec<TrialPoint>],
    go_on: GoOn,
) -> Result<()> {
    policy.training.unfinished = None;
    let first = policy.training.progress.passes;
    let harvests = communicator.map(lists.len(), LOCKSTEP, |lanes| {
        let mut passes: Vec<_> =
            lanes.map(|lane| (Pass::new(policy, first + lane as u64, go_on), lists[lane].iter().rev())).collect();
        policy.with_solver(|solver| {
            let mut step = |(pass, points): &mut (Pass, std::iter::Rev<std::slice::Iter<TrialPoint>>)| {
                points.next().is_some_and(|(node, state)| pass.improve(*node, state.clone(), solver))
            };
            while passes.iter_mut().fold(false, |going, pass| step(pass) | going) {}
        });
        passes.into_iter().map(|(pass, _)| pass.harvest()).collect()
    })?;
    conclude(policy, harvests.into_iter().collect::<Result<_>>()?)
}

/// Pools the new cuts, and updates the lower bound: line 16.
fn conclude(policy: &mut OuterPolicy, harvests: Vec<Harvest>) -> Result<()> {
    let (cuts, unbounded): (Vec<PendingCuts>, Vec<_>) =
        harvests.into_iter().map(|each| (each.cuts, each.runaway)).unzip();
    policy.training.progress.passes += cuts.len() as u64;
    merge::Merger::new(policy).merge(policy, &cuts);
    update_lower_bound(policy);
    let record = &policy.training;
    // Where each LP runs away until the next stage has cuts on all sides, those go back a stage at a time.
    let stages_with_cuts = || policy.cuts.cost_to_go.iter().filter(|pool| pool.len() > 0).count();
    let hopeless = record.progress.lower_bound == f64::NEG_INFINITY
        && record.history.len() >= PATIENCE + PATIENCE_PER_STAGE * stages_with_cuts();
    unbounded.into_iter().flatten().next().filter(|_| hopeless).map_or(Ok(()), Err)
}

fn update_lower_bound(policy: &mut OuterPolicy) {
    let mut outcomes = OutcomeValues::default();
    let start = policy.graph().transition(ROOT).and_then(|transition| {
        outcomes.evaluate(policy, transition, &[]);
        let penalty = outcomes.adjust_probabilities(policy, transition)?.penalty;
        Some(crate::linalg::dot(&outcomes.weights, &outcomes.totals) - penalty)
    });
    let record = &mut policy.training;
    record.progress.lower_bound = record.progress.lower_bound.max(start.unwrap_or(f64::NEG_INFINITY));
    record.history.push((record.progress.iterations, record.progress.lower_bound));
}
