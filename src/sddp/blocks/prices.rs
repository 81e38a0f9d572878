//! Seeks the prices at which the blocks give the highest bound.
//!
//! A block's cuts hold only at its own prices, so each trial makes them all anew. Any prices give a valid bound, so nothing
//! here needs to be exact.

use super::bundle::{Answer, Bundle};
use super::each::Crew;
use super::remake::remake;
use super::usage::simulate;
use crate::error::Result;
use crate::graph::{Coupling, Relaxation};
use crate::linalg::largest;
use crate::subproblem::{Block, Pricing};

/// The step grows by this factor after one that gained at least this share of what was expected, and shrinks by it after
/// one that lost more than it was to gain.
const STEP_GROWTH: f64 = 3.0;
const GOOD_STEP: f64 = 0.5;

/// All blocks at some prices, from the trial points of old ones. `None` if one runs away there, or if the time has run out.
pub fn blocks_at(crew: Crew, relaxation: &Relaxation, prices: &[f64], old: &[Block]) -> Result<Option<Vec<Block>>> {
    let blocks = crew.try_each(old, |crew, block, old| {
        let mut new = remake(crew, relaxation, prices, block, old)?;
        let iterations = crew.whole.tuning().blocks.trial_share * old.training.progress.iterations as f64;
        crew.train(block, &mut new, iterations.ceil() as usize)?;
        Ok(Some(new).filter(|new| new.training.progress.lower_bound.is_finite()))
    })?;
    Ok(if crew.goes_on()? { blocks } else { None })
}

/// The answer of each block, and the discounted probability of each step. `None` if the time has run out.
fn answers(crew: Crew, relaxation: &Relaxation, blocks: &[Block]) -> Result<Option<(Vec<Answer>, Vec<f64>)>> {
    let results = crew.try_each(blocks, |crew, block, own| {
        let usage = simulate(crew, relaxation, block, &own.outer, crew.whole.tuning().blocks.usage_paths);
        crew.whole.subproblems.add_work(own.outer.subproblems.take_work());
        Ok(Some((Answer { bound: own.training.progress.lower_bound, slope: usage.bodies }, usage.visits)))
    })?;
    let results = if crew.goes_on()? { results } else { None };
    let (answers, mut visits): (Vec<_>, Vec<_>) = results.into_iter().flatten().unzip();
    Ok(visits.pop().map(|visits| (answers, visits)))
}

/// Moves the prices as far as some trials find better ones. Returns the blocks there, if they have moved.
pub fn ascend(
    crew: Crew,
    relaxation: &Relaxation,
    best: &mut Pricing,
    first: &[Block],
    trials: usize,
) -> Result<Option<Vec<Block>>> {
    let (couplings, ranges) = (&relaxation.split.couplings, relaxation.price_ranges());
    let start = if couplings.is_empty() || trials == 0 { None } else { answers(crew, relaxation, first)? };
    let Some((start, visits)) = start else { return Ok(None) };
    let (mut bundle, mut best_blocks) = (Bundle::default(), None::<Vec<Block>>);
    let mut best_bound = bundle.add(&best.prices, start);

    let cost_size = crew.whole.graph().cost_size;
    let typical = |coupling: &Coupling| (cost_size / coupling.term_size).min(coupling.range.1 - coupling.range.0);
    let distance = |from: &[f64], to: &[f64]| {
        largest((0..from.len()).map(|index| (to[index] - from[index]).abs() / typical(&couplings[index])))
    };
    // A step follows the violation of each coupling relative to its size, however seldom its stage is reached.
    let steps = couplings.iter().map(|coupling| typical(coupling) / coupling.size / visits[coupling.step]);
    let mut steps: Vec<f64> = steps.map(|step| if step.is_finite() { step } else { 0.0 }).collect();
    let mut growth = best.radius / distance(&best.prices, &bundle.step(&best.prices, &steps, &ranges));
    let least_gain = crew.whole.tuning().blocks.least_gain * crew.whole.model.value_size(best_bound);
    for _ in 0..if growth.is_finite() { trials } else { 0 } {
        steps.iter_mut().for_each(|step| *step *= growth);
        let prices = bundle.step(&best.prices, &steps, &ranges);
        let expected = bundle.value(&prices) - bundle.value(&best.prices);
        if expected <= least_gain || expected.is_nan() || !crew.goes_on()? {
            break;
        }
        let blocks = blocks_at(crew, relaxation, &prices, best_blocks.as_deref().unwrap_or(first))?;
        let found = blocks.as_ref().map(|blocks| answers(crew, relaxation, blocks)).transpose()?.flatten();
        let bound = found.map_or(f64::NEG_INFINITY, |found| bundle.add(&prices, found.0));
        let (gain, length) = (bound - best_bound, distance(&best.prices, &prices));
        growth = match gain / expected {
            GOOD_STEP.. => STEP_GROWTH,
            ..-1.0 => 1.0 / STEP_GROWTH,
            _ => 1.0,
        };
        best.radius = growth * length;
        if gain > 0.0 {
            (best_bound, best.prices, best_blocks) = (bound, prices, blocks);
        }
    }
    Ok(best_blocks)
}
