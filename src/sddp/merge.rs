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

/// The cuts of a batch by their owner, and for each owner in the order of the passes.
struct Delivery<'a>(Vec<&'a (usize, Cut)>);

impl<'a> Delivery<'a> {
    fn new(cuts: impl Iterator<Item = &'a (usize, Cut)>) -> Self {
        let mut cuts: Vec<_> = cuts.collect();
        cuts.sort_by_key(|cut| cut.0);
        Self(cuts)
    }

    /// Copies an owner's cuts, so that no thread has to free another's memory.
    fn add_to(&self, owner: usize, pool: &mut Pool) {
        let later = &self.0[self.0.partition_point(|cut| cut.0 < owner)..];
        later.iter().take_while(|cut| cut.0 == owner).for_each(|cut| pool.push(&cut.1));
    }
}

pub fn merge(policy: &mut Policy, batch: &[Fresh]) {
    let values = Delivery::new(batch.iter().flat_map(|fresh| &fresh.value_cuts.cuts));
    let futures = Delivery::new(batch.iter().flat_map(|fresh| &fresh.future_cuts.cuts));
    for (node, barrier) in batch.iter().flat_map(|fresh| &fresh.barriers) {
        let known = &mut policy.barriers[*node];
        if !known.iter().any(|other| other.slope == barrier.slope && other.intercept >= barrier.intercept) {
            known.push(barrier.clone());
        }
    }
    // An unfinished batch may be undone, so it must not displace any older cut.
    let (selecting, capacity) = (policy.record.unfinished.is_none(), capacity(policy));
    policy.value_cuts.par_iter_mut().enumerate().for_each(|(node, pool)| {
        values.add_to(node, pool);
        if selecting && pool.is_due() {
            pool.select(capacity, |_| false);
        }
    });
    let Policy { model, stages, value_cuts, future_cuts, .. } = policy;
    future_cuts.par_iter_mut().enumerate().for_each(|(future, pool)| {
        futures.add_to(future, pool);
        if selecting && pool.is_due() {
            let owners = model.graph.futures[future].owners.clone();
            let bases = owners.flat_map(|node| value_cuts[node].bases.iter().map(move |basis| (basis, node)));
            let mut needed = Vec::with_capacity(4 * pool.len());
            needed.extend(bases.flat_map(|(basis, node)| basis.pooled_rows(&stages[node].program)));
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
