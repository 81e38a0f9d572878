//! Trains a weakly coupled model: its blocks between the joint batches, and their prices and weights now and then.
//!
//! All of it goes by the count of joint iterations, so a resumed run does what an unbroken one would.

mod bundle;
mod each;
mod prices;
mod remake;
mod survey;
#[cfg(test)]
mod tests;
mod usage;

use super::batch::{self, BatchLimits};
use super::trainer::Trainer;
use crate::approximation::TrialPoint;
use crate::control::{RunControl, StopSignal};
use crate::error::Result;
use crate::graph::{Relaxation, Split};
use crate::subproblem::{Block, Pricing};
use each::{Crew, tolerating};
use std::sync::Arc;

/// Looks for blocks before the first iteration, and takes them on if each has a bound at the first prices.
pub fn find_blocks(trainer: &mut Trainer) -> Result<()> {
    let (outer, settings) = (&trainer.policy.outer, trainer.policy.settings);
    if trainer.policy.iterations() > 0 || outer.blocks.is_some() {
        return Ok(());
    }
    let (problem, graph, tuning) = (&outer.model.problem, &outer.model.graph, &outer.tuning().blocks);
    let Some(split) = Split::find(problem, graph, tuning) else { return Ok(()) };
    let relaxation = Arc::new(Relaxation::new(Arc::clone(graph), Arc::new(split), survey::probabilities(&outer.model)));
    let prices = relaxation.within_ranges(relaxation.split.couplings.iter().map(|coupling| coupling.start));
    let blocks = Crew::of(trainer).try_each(0..relaxation.split.blocks.len(), |crew, block, _| {
        let mut own = Block::untrained(outer, &relaxation, block, &prices, settings)?;
        crew.train(block, &mut own, tuning.first_iterations)?;
        Ok(Some(own).filter(|own| own.training.progress.lower_bound.is_finite()))
    })?;
    let pricing = Pricing { prices, radius: tuning.first_radius, revisions: 0 };
    if let Some(blocks) = blocks {
        trainer.policy.outer.adopt(settings, relaxation, pricing, blocks);
    }
    Ok(())
}

/// Trains one batch of the whole model, and with it the blocks if there are any.
pub fn train_batch(trainer: &mut Trainer, limits: BatchLimits) -> Result<()> {
    let visited = batch::train_batch(trainer, limits)?;
    let Some(blocks) = trainer.policy.outer.blocks.as_ref().filter(|_| trainer.policy.training.unfinished.is_none())
    else {
        return Ok(());
    };
    let tuning = &trainer.policy.outer.tuning().blocks;
    let due = tuning.first_revision.saturating_mul(tuning.revision_growth.saturating_pow(blocks.pricing.revisions));
    train_blocks(trainer, &visited)?;
    if trainer.policy.iterations() >= due {
        revise(trainer, &trainer.control.signal.or_at(limits.renewal_deadline))?;
    }
    trainer.policy.training.history.pop();
    trainer.update_lower_bound();
    Ok(())
}

/// Cuts each block where the joint policy has gone, and then along paths of its own.
fn train_blocks(trainer: &mut Trainer, visited: &[Vec<TrialPoint>]) -> Result<()> {
    let Some(mut blocks) = trainer.policy.outer.blocks.take() else { return Ok(()) };
    let iterations = trainer.policy.outer.tuning().blocks.iterations_per_joint * visited.len();
    let shares = &blocks.relaxation.split.blocks;
    let outcome = Crew::of(trainer).try_each(&mut blocks.blocks, |crew, block, own| {
        let project = |(node, state): &TrialPoint| {
            let data = Some(&own.outer.graph().nodes[*node]).filter(|data| !data.is_closed_form())?;
            Some((*node, shares[block].nodes[*node].variables[..data.states].iter().map(|&k| state[k]).collect()))
        };
        let lists: Vec<Vec<TrialPoint>> =
            visited.iter().map(|path| path.iter().filter_map(project).collect()).collect();
        tolerating(crew.with_trainer(block, own, |trainer| batch::train_at(trainer, &lists)))?;
        crew.train(block, own, iterations).map(Some)
    });
    trainer.policy.outer.blocks = Some(blocks);
    outcome.map(drop)
}

/// Gives the blocks up if they no longer matter, and otherwise seeks better weights and prices for them. A revision that the
/// signal ends keeps what it has found, and is due again.
fn revise(trainer: &mut Trainer, signal: &StopSignal) -> Result<()> {
    let (outer, settings) = (&trainer.policy.outer, trainer.policy.settings);
    let crew = Crew { control: RunControl { signal, ..trainer.control }, ..Crew::of(trainer) };
    let (Some(old), tuning) = (&outer.blocks, &outer.tuning().blocks) else { return Ok(()) };
    let Some(survey) = survey::take(crew, trainer.policy.training.progress.passes)? else { return Ok(()) };
    // Blocks are not judged by their first prices.
    if old.pricing.revisions > 0 && survey.binding_share < tuning.least_binding {
        trainer.policy.outer.give_up_blocks(settings);
        return Ok(());
    }
    let (mut relaxation, mut pricing, mut blocks) = (Arc::clone(&old.relaxation), old.pricing.clone(), None);
    if !outer.model.takes_means() {
        // The step of Frank and Wolfe, which forgets the probabilities at once.
        let weights = survey.mixed_into(&relaxation.weights, 2.0 / f64::from(pricing.revisions + 2));
        let new = Relaxation::new(Arc::clone(&outer.model.graph), Arc::clone(&relaxation.split), weights);
        let prices = new.within_ranges(pricing.prices.iter().copied());
        blocks = prices::blocks_at(crew, &new, &prices, &old.blocks)?;
        if blocks.is_some() {
            (relaxation, pricing.prices) = (Arc::new(new), prices);
        }
    }
    let trials = (trainer.policy.iterations() / tuning.iterations_per_trial).min(tuning.most_trials);
    let blocks =
        prices::ascend(crew, &relaxation, &mut pricing, blocks.as_ref().unwrap_or(&old.blocks), trials)?.or(blocks);
    pricing.revisions += u32::from(crew.goes_on()?);
    match (blocks, &mut trainer.policy.outer) {
        (Some(blocks), outer) => outer.adopt(settings, relaxation, pricing, blocks),
        (None, outer) => outer.blocks.iter_mut().for_each(|old| old.pricing.clone_from(&pricing)),
    }
    Ok(())
}
