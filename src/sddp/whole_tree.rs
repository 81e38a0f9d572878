//! Gives a model with integers what cuts cannot: the optimum of a small tree, and a way past dead ends.

use super::batch::{BatchLimits, train_batch};
use super::trainer::Trainer;
use crate::control::RunControl;
use crate::error::{Error, ErrorKind, Result};
use crate::settings::CutKind;
use crate::subproblem::{TreeBound, TreeSearch};
use crate::trained::Policy;
use std::sync::Arc;

/// Under a time limit, the whole tree gets at most this share of it.
const TIME_SHARE: f64 = 0.4;
/// A tree that has no solution is trained for this many batches, in search of a dead end to name.
const BATCHES_TO_NAME: usize = 8;

/// If the tree is small, its bound becomes the lower bound. If that is proved to be the optimum, the policy looks ahead to the end.
pub fn solve_whole_tree(trainer: &mut Trainer) -> Result<()> {
    let policy = &trainer.policy.outer;
    if !policy.graph().has_integers || trainer.policy.settings.cuts != CutKind::Auto {
        return Ok(());
    }
    let signal = &trainer.control.signal.within(TIME_SHARE);
    let found =
        policy.with_solver(RunControl { signal, ..trainer.control }, |solver| TreeSearch::solve_whole(policy, solver));
    let Some(TreeBound { lower_bound, allowance, is_proved }) = trainer.communicator.gather(found)?[0] else {
        return Ok(());
    };
    if lower_bound == f64::INFINITY {
        return Err(why_infeasible(trainer)?);
    }
    trainer.policy.tree = is_proved.then(|| Arc::new(TreeSearch::new(TreeSearch::whole_depth(policy))));
    let progress = &mut trainer.policy.training.progress;
    (progress.lower_bound, progress.allowance) =
        (progress.lower_bound.max(lower_bound), progress.allowance.max(allowance));
    Ok(())
}

fn why_infeasible(trainer: &mut Trainer) -> Result<Error> {
    for _ in 0..BATCHES_TO_NAME {
        train_batch(trainer, BatchLimits::default())?;
    }
    let example =
        trainer.policy.dead_end.take().map(|example| format!(". One dead end is in {example}")).unwrap_or_default();
    let cause = format!(
        "the problem is infeasible: no decisions in whole numbers satisfy the constraints in every outcome{example}"
    );
    Ok(Error::new(ErrorKind::Infeasible, cause).at(&trainer.policy.model().problem.source))
}

/// Makes the policy look one decision further ahead, if that is not too much work. Returns whether it does.
pub fn look_further(policy: &mut Policy) -> bool {
    let depth = policy.tree.as_ref().map_or(1, |tree| tree.depth.saturating_add(1));
    let fits = depth <= 2 * policy.model().stages() && TreeSearch::fits(&policy.outer, depth);
    if fits {
        policy.tree = Some(Arc::new(TreeSearch::new(depth)));
    }
    fits
}
