//! Makes a block's cuts anew at their old trial points, for other prices or weights.

use super::each::Crew;
use crate::approximation::CutPool;
use crate::error::Result;
use crate::graph::{ROOT, Relaxation};
use crate::log::Progress;
use crate::sddp::sweep::Sweep;
use crate::subproblem::{Block, OuterPolicy};

/// A sweep takes the cuts once round a cycle, so it is repeated for this many discounted lifetimes, up to a limit.
const LIFETIMES: f64 = 3.0;
const MOST_LAPS: usize = 64;

/// A block at these prices, cut at all the trial points of an old one.
pub fn remake(crew: Crew, relaxation: &Relaxation, prices: &[f64], block: usize, old: &Block) -> Result<Block> {
    let mut new = Block::untrained(crew.whole, relaxation, block, prices, crew.settings)?;
    // What is feasible does not depend on the costs. Those cuts keep their numbers, so the passes count on.
    new.outer.cuts.feasibility_cuts.clone_from(&old.outer.cuts.feasibility_cuts);
    new.training.progress = Progress { lower_bound: f64::NEG_INFINITY, ..old.training.progress };
    let graph = old.outer.graph();
    let laps = (LIFETIMES * graph.durations[ROOT] / old.outer.model.stages() as f64) as usize;
    let laps = if graph.cyclic { laps.clamp(2, MOST_LAPS) } else { 1 };
    crew.with_trainer(block, &mut new, |trainer| {
        (0..laps)
            .try_for_each(|_| sweep_back(&mut Sweep::new(trainer), &old.outer))
            .map(|()| trainer.update_lower_bound())
    })?;
    Ok(new)
}

fn points(pool: &CutPool) -> impl Iterator<Item = &[f64]> {
    (0..pool.len()).map(|cut| pool.point(cut))
}

fn sweep_back(sweep: &mut Sweep, old: &OuterPolicy) -> Result<()> {
    let mut end = old.graph().nodes.len();
    for of_step in old.graph().nodes.chunk_by(|a, b| a.step == b.step).rev() {
        let nodes = end - of_step.len()..end;
        end = nodes.start;
        if !sweep.trainer.goes_on()? {
            break;
        }
        if let Some(transition) = of_step[0].transition {
            let own: Vec<_> = points(&old.cuts.cost_to_go[transition]).map(<[f64]>::to_vec).collect();
            sweep.cut_cost_to_go(transition, &own)?;
        }
        let states = |node: usize| points(&old.cuts.value_function[node]).map(move |state| (node, state));
        sweep.cut_value_functions(nodes.clone(), &nodes.flat_map(states).collect::<Vec<_>>())?;
    }
    Ok(())
}
