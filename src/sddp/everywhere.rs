//! Cuts of a model with integers that hold at every state within the limits.
//!
//! Training makes its cuts as high as the states that it can reach allow, so they may be too high at others. Whoever asks about
//! those gets cuts that are made again at the same points, from the last stage back, with no state ruled out.

use super::cuts::kind_due;
use super::sweep::Sweep;
use super::trainer::Trainer;
use crate::control::RunControl;
use crate::error::{ErrorKind, Result};
use crate::parallel::Communicator;
use crate::settings::TrainingSettings;
use crate::subproblem::OuterPolicy;
use crate::trained::Policy;
use std::sync::Arc;

/// Cuts go round a cycle once in each sweep. After this many, what is left has been discounted away in most models.
const SWEEPS_OF_A_CYCLE: usize = 16;

/// The policy's own cuts if they hold everywhere, and otherwise some that do.
pub fn cuts_for_all_states(policy: &Policy) -> Result<&OuterPolicy> {
    if policy.everywhere.get().is_none() {
        // No lock is held during the sweep, since its thread may meanwhile be given work that asks for the same.
        _ = policy.everywhere.set(crate::parallel::in_some_pool(|| remake(policy))?);
    }
    Ok(policy.everywhere.get().and_then(Option::as_ref).unwrap_or(&policy.outer))
}

fn remake(policy: &Policy) -> Result<Option<OuterPolicy>> {
    let (old, cuts) = (&policy.outer, kind_due(policy));
    let Some(graph) = old.graph().with_unlimited_reach() else { return Ok(None) };
    let mut model = old.model.clone();
    model.graph = Arc::new(graph);
    let mut new = Policy::untrained(&model, TrainingSettings { cuts, ..policy.settings }, old.tuning().clone())?;
    let mut trainer =
        Trainer { policy: &mut new, communicator: &Communicator::default(), control: RunControl::unlimited() };
    let mut sweep = Sweep::new(&mut trainer);
    let (nodes, laps) = (&model.graph.nodes, if model.graph.cyclic { SWEEPS_OF_A_CYCLE } else { 1 });
    for (index, node) in nodes.iter().enumerate().rev().cycle().take(laps * nodes.len()) {
        if let Some(transition) = node.transition.filter(|&own| model.graph.transitions[own].owners.end == index + 1) {
            let pool = &old.cuts.cost_to_go[transition];
            let points: Vec<Vec<f64>> = (0..pool.len()).map(|cut| pool.point(cut).to_vec()).collect();
            sweep.cut_cost_to_go(transition, &points)?;
        }
        let pool = &old.cuts.value_function[index];
        let points: Vec<_> = (0..pool.len()).map(|cut| (index, pool.point(cut))).collect();
        // An old point may have been a dead end, where there is nothing to cut.
        match sweep.cut_value_functions(index..index + 1, &points) {
            Err(error) if error.kind() != ErrorKind::Infeasible => return Err(error),
            _ => {}
        }
    }
    Ok(Some(new.outer))
}
