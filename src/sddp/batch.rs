//! One batch of passes, which run side by side and pool their cuts at the end.

use super::cutter::Cutter;
use super::node_solver::{LpChoice, Solved, Warm};
use super::trainer::{LOCKSTEP, Trainer};
use super::visit::Visit;
use super::{backward, forward, merge, renewal};
use crate::approximation::TrialPoint;
use crate::control::RunControl;
use crate::error::Result;
use crate::graph::ROOT;
use crate::settings::CutKind;
use crate::trained::Policy;
use std::time::Instant;

#[derive(Clone, Copy, Default)]
pub struct BatchLimits {
    /// The iteration count not to pass. A batch that this cuts short is run again, whole, when training goes on.
    pub iterations: Option<usize>,
    /// The most paths. A batch that has fewer for this reason still counts as whole.
    pub paths: Option<usize>,
    /// When a renewal that follows the batch must end.
    pub renewal_deadline: Option<Instant>,
}

/// The paths in the next batch. A cut reaches the stage before only within its own path or in a later batch, so
/// convergence needs many batches, and they may grow only as a small share of the iterations so far.
fn batch_size(policy: &Policy) -> usize {
    let tuning = &policy.outer.tuning().training;
    let early = (policy.training.progress.age() / tuning.early_iterations_per_path).clamp(1, tuning.usual_batch);
    let wanted = (policy.iterations() / tuning.iterations_per_path).clamp(early, tuning.most_batch);
    policy.settings.batch.unwrap_or(1 << wanted.ilog2())
}

/// Trains one batch. One that is stopped keeps its cuts until training goes on, and is then run again. If the policy has
/// blocks, this returns the states that each path has visited.
pub fn train_batch(trainer: &mut Trainer, limits: BatchLimits) -> Result<Vec<Vec<TrialPoint>>> {
    merge::undo_unfinished_batch(trainer.policy);
    if trainer.policy.training.progress.passes == 0 {
        reach_every_node(trainer)?;
    }
    let (start, setup) = (trainer.policy.training.progress, trainer.setup());
    let size = limits.paths.into_iter().fold(batch_size(trainer.policy), usize::min);
    let count = limits.iterations.map_or(size, |limit| size.min(limit.saturating_sub(start.iterations)));
    // At whole decisions the relaxation's slopes are often the poorest that it has. So with integers, each pass comes after one of
    // the relaxation itself, which costs little beside it.
    let passes = 1 + usize::from(setup.policy.graph().has_integers && trainer.policy.settings.cuts == CutKind::Auto);
    let cutter =
        |place: usize| if place % passes + 1 < passes { setup.cutter(place).relaxed() } else { setup.cutter(place) };
    let results = trainer.communicator.map(passes * count, LOCKSTEP, |places| {
        let mut cutters: Vec<Cutter> = places.map(cutter).collect();
        let (visited, allowances): (Vec<Vec<TrialPoint>>, _) = setup.policy.with_solver(setup.control, |solver| {
            let trajectories = forward::run(&mut cutters, solver);
            let states = |visits: &forward::Trajectory| {
                let wanted = visits.iter().filter(|_| setup.policy.blocks.is_some());
                wanted.map(|visit| (visit.node, visit.state.clone())).collect()
            };
            (trajectories.iter().map(states).collect(), backward::run(&mut cutters, trajectories, solver))
        });
        let results = cutters.into_iter().zip(allowances).map(|(cutter, allowance)| cutter.nodes.finish(allowance));
        results.zip(visited).collect()
    })?;
    let (results, visited): (Vec<_>, _) = results.into_iter().unzip();
    let results = results.into_iter().collect::<Result<Vec<_>>>()?;
    let whole = results.iter().skip(passes - 1).step_by(passes).filter(|result| !result.stopped);
    let (log, done) = (&mut trainer.policy.training, whole.clone().count());
    log.progress.iterations += done;
    log.progress.allowance = whole.map(|result| result.allowance).reduce(f64::min).unwrap_or(log.progress.allowance);
    log.unfinished = (done < size).then_some(start);
    trainer.conclude(results)?;
    if done == size && renewal::is_due(trainer.policy, start.age()) {
        let signal = &trainer.control.signal.or_at(limits.renewal_deadline);
        let control = RunControl { signal, ..trainer.control };
        renewal::renew(&mut Trainer { policy: trainer.policy, communicator: trainer.communicator, control })?;
        trainer.policy.training.history.pop();
        trainer.update_lower_bound();
    }
    Ok(visited)
}

/// Makes a first cut at every node, where a path would meet only some of them.
///
/// A node has no cut until all its successors have one. With regimes that follow each other only in part, sampled paths
/// would take many passes to bring that about.
fn reach_every_node(trainer: &mut Trainer) -> Result<()> {
    let (policy, graph) = (&trainer.policy.outer, trainer.policy.outer.graph());
    if graph.cyclic || graph.transitions.len() <= policy.model.stages() + 1 {
        return Ok(());
    }
    let mut states: Vec<Option<Vec<f64>>> = vec![None; graph.nodes.len()];
    states[ROOT] = Some(Vec::new());
    let mut nodes = trainer.setup().cutter(0).nodes;
    policy.with_solver(trainer.control, |solver| {
        for transition in &graph.transitions {
            let has_decision = transition.owners.clone().any(|node| {
                let Some(state) = &states[node] else { return false };
                !matches!(nodes.solve(node, state, Warm::Any, LpChoice::Presolved, solver), Solved::Nothing)
            });
            for branch in transition.branches.iter().filter(|_| has_decision) {
                if let Some(next) = branch.node.filter(|&next| states[next].is_none()) {
                    states[next] =
                        policy.successor(transition, branch.outcomes.start, &solver.point).map(|next| next.1);
                }
            }
        }
    });
    let points = states.into_iter().enumerate().filter_map(|(node, state)| Some((node, state?)));
    let list = points.filter(|point| !graph.nodes[point.0].is_closed_form()).collect();
    train_at(trainer, &[list])
}

/// Makes cuts at chosen points. Each list is one pass, and runs from the first stage to the last.
pub fn train_at(trainer: &mut Trainer, lists: &[Vec<TrialPoint>]) -> Result<()> {
    trainer.policy.training.unfinished = None;
    let setup = trainer.setup();
    let results = trainer.communicator.map(lists.len(), LOCKSTEP, |places| {
        let own = &lists[places.clone()];
        let mut cutters: Vec<Cutter> = places.map(|place| setup.cutter(place)).collect();
        setup.policy.with_solver(setup.control, |solver| {
            for step in 0..own.iter().map(Vec::len).max().unwrap_or(0) {
                for (cutter, list) in cutters.iter_mut().zip(own).filter(|each| each.0.nodes.goes_on()) {
                    let Some((node, state)) = list.iter().nth_back(step) else { continue };
                    let cut = setup.policy.cuts.value_function[*node].max_affine.arg_max(state).index;
                    if let Some(visit) = Visit::new(cutter, *node, state.clone(), cut, solver) {
                        visit.cut(cutter, solver);
                    }
                }
            }
        });
        cutters.into_iter().map(|cutter| cutter.nodes.finish(0.0)).collect()
    })?;
    trainer.conclude(results.into_iter().collect::<Result<_>>()?)
}
