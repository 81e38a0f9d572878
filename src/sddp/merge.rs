//! Moves a batch's cuts into the pools, and keeps the pools small.

use crate::approximation::{Cut, CutPool, OuterApproximation, PendingCuts};
use crate::lp::Basis;
use crate::subproblem::OuterPolicy;
use crate::trained::Policy;
use rayon::prelude::*;
use std::ops::Range;

/// The memory of a cut with a small basis, and for each coordinate of its slope and point, with room to grow.
const CUT_BYTES: usize = 160;
const COORDINATE_BYTES: usize = 24;

fn capacity(policy: &OuterPolicy) -> usize {
    let tuning = &policy.tuning().training;
    let pools = policy.cuts.value_function.iter().chain(&policy.cuts.cost_to_go);
    let bytes: usize = pools.map(|pool| CUT_BYTES + COORDINATE_BYTES * pool.max_affine.dimension()).sum();
    let bases: usize = (0..policy.graph().nodes.len())
        .map(|node| Basis::most_heap_bytes(&policy.subproblems.for_training(node).program))
        .sum();
    (tuning.pool_bytes / (bytes + bases)).clamp(tuning.least_pool_capacity, tuning.pool_capacity)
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
    fn add_to(&self, owner: usize, pool: &mut CutPool) {
        let later = &self.0[self.0.partition_point(|cut| cut.0 < owner)..];
        later.iter().take_while(|cut| cut.0 == owner).for_each(|cut| pool.push(&cut.1));
    }
}

pub struct Merger {
    /// The cuts that a pool keeps.
    pub capacity: usize,
    /// An unfinished batch may be undone, so it must not displace any older cut.
    selects: bool,
}

impl Merger {
    pub fn new(policy: &Policy) -> Self {
        Self { capacity: capacity(&policy.outer), selects: policy.training.unfinished.is_none() }
    }

    pub fn merge(&self, policy: &mut OuterPolicy, batch: &[PendingCuts]) {
        let graph = policy.graph();
        self.merge_into(0..graph.nodes.len(), 0..graph.transitions.len(), policy, batch);
    }

    /// The same for cuts of V that all belong to some nodes.
    pub fn merge_among(&self, policy: &mut OuterPolicy, batch: &[PendingCuts], nodes: Range<usize>) {
        self.merge_into(nodes, 0..0, policy, batch);
    }

    /// The same for cuts that all belong to one transition and its nodes. The other pools are not visited.
    pub fn merge_at(&self, policy: &mut OuterPolicy, batch: &[PendingCuts], transition: usize) {
        let nodes = policy.graph().transitions[transition].owners.clone();
        self.merge_into(nodes, transition..transition + 1, policy, batch);
    }

    fn merge_into(
        &self,
        nodes: Range<usize>,
        transitions: Range<usize>,
        policy: &mut OuterPolicy,
        batch: &[PendingCuts],
    ) {
        let values = Delivery::new(batch.iter().flat_map(|pending| &pending.value_function.cuts));
        let costs_to_go = Delivery::new(batch.iter().flat_map(|pending| &pending.cost_to_go.cuts));
        for (node, feasibility_cut) in batch.iter().flat_map(|pending| &pending.feasibility_cuts) {
            let known = &mut policy.cuts.feasibility_cuts[*node];
            if !known
                .iter()
                .any(|other| other.slope == feasibility_cut.slope && other.intercept >= feasibility_cut.intercept)
            {
                known.push(feasibility_cut.clone());
            }
        }
        let Self { capacity, selects } = *self;
        policy.cuts.value_function[nodes.clone()].par_iter_mut().zip(nodes).for_each(|(pool, node)| {
            values.add_to(node, pool);
            if selects && pool.is_due() {
                pool.select(capacity, |_| false);
            }
        });
        let OuterPolicy { model, subproblems, cuts: OuterApproximation { value_function, cost_to_go, .. }, .. } =
            policy;
        cost_to_go[transitions.clone()].par_iter_mut().zip(transitions).for_each(|(pool, transition)| {
            costs_to_go.add_to(transition, pool);
            if selects && pool.is_due() {
                let owners = model.graph.transitions[transition].owners.clone();
                let bases = owners.flat_map(|node| value_function[node].bases.iter().map(move |basis| (basis, node)));
                let mut needed = Vec::with_capacity(4 * pool.len());
                needed
                    .extend(bases.flat_map(|(basis, node)| basis.pooled_rows(&subproblems.for_training(node).program)));
                needed.sort_unstable();
                pool.select(capacity, |id| needed.binary_search(&id).is_ok());
            }
        });
    }
}

/// Takes back a batch that was cut short, so that it can be run whole.
pub fn undo_unfinished_batch(policy: &mut Policy) {
    let Some(start) = policy.training.unfinished.take() else { return };
    let (first, cuts) = (PendingCuts::first_id(start.passes), &mut policy.outer.cuts);
    cuts.value_function.iter_mut().chain(&mut cuts.cost_to_go).for_each(|pool| pool.retain(|_, id| id < first));
    cuts.feasibility_cuts.iter_mut().for_each(|own| own.retain(|cut| cut.id < first));
    policy.training.progress = start;
    policy.training.history.pop();
}
