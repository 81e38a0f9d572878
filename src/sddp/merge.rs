//! Moves a batch's cuts into the pools, and keeps the pools small.

use crate::policy::{Cut, Fresh, Policy, Pool};
use rayon::prelude::*;

/// The most cuts that a pool keeps, unless stored bases need more.
const CAPACITY: usize = 4000;
/// The memory that all cuts should level off at. Models with many nodes or states get smaller pools.
const BUDGET_BYTES: usize = 600 << 20;

fn capacity(policy: &Policy) -> usize {
    let pools = policy.value_cuts.iter().chain(&policy.future_cuts);
    let bytes: usize = pools.map(|pool| 160 + 24 * pool.envelope.dimension()).sum();
    (BUDGET_BYTES / bytes).clamp(200, CAPACITY)
}

pub fn merge(policy: &mut Policy, batch: Vec<Fresh>) {
    let lists = |pools: &[Pool]| -> Vec<Vec<Cut>> { pools.iter().map(|_| Vec::new()).collect() };
    let (mut values, mut futures) = (lists(&policy.value_cuts), lists(&policy.future_cuts));
    for fresh in batch {
        fresh.value_cuts.cuts.into_iter().for_each(|(node, cut)| values[node].push(cut));
        fresh.future_cuts.cuts.into_iter().for_each(|(future, cut)| futures[future].push(cut));
        for (node, barrier) in fresh.barriers {
            let known = &mut policy.barriers[node];
            if !known.iter().any(|other| other.slope == barrier.slope && other.intercept >= barrier.intercept) {
                known.push(barrier);
            }
        }
    }
    // An unfinished batch may be undone, so it must not displace any older cut.
    let (selecting, capacity) = (policy.record.unfinished.is_none(), capacity(policy));
    policy.value_cuts.par_iter_mut().zip(values).for_each(|(pool, cuts)| {
        cuts.into_iter().for_each(|cut| pool.push(cut));
        if selecting && pool.is_due() {
            pool.select(capacity, |_| false);
        }
    });
    let Policy { model, stages, value_cuts, future_cuts, .. } = policy;
    future_cuts.par_iter_mut().zip(futures).enumerate().for_each(|(future, (pool, cuts))| {
        cuts.into_iter().for_each(|cut| pool.push(cut));
        if selecting && pool.is_due() {
            let owners = model.graph.futures[future].owners.clone();
            let bases = owners.flat_map(|node| value_cuts[node].bases.iter().map(move |basis| (basis, node)));
            let mut needed: Vec<u64> =
                bases.flat_map(|(basis, node)| basis.pooled_rows(&stages[node].program)).collect();
            needed.sort_unstable();
            pool.select(capacity, |id| needed.binary_search(&id).is_ok());
        }
    });
}

/// Takes back a batch that the iteration limit cut short, so that it can be run whole.
pub fn undo_unfinished_batch(policy: &mut Policy) {
    let Some(start) = policy.record.unfinished.take() else { return };
    let first = Fresh::first_id(start.passes);
    policy.value_cuts.iter_mut().chain(&mut policy.future_cuts).for_each(|pool| pool.retain(|_, id| id < first));
    policy.barriers.iter_mut().for_each(|barriers| barriers.retain(|barrier| barrier.id < first));
    policy.record.progress = start;
    policy.record.history.pop();
}
