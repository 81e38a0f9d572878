//! A policy in training, and what every way of making cuts ends with: pooling them, and raising the lower bound.

use super::cutter::Setup;
use super::merge::Merger;
use super::node_solver::PassResult;
use crate::approximation::PendingCuts;
use crate::control::RunControl;
use crate::error::Result;
use crate::graph::ROOT;
use crate::parallel::Communicator;
use crate::subproblem::OutcomeValues;
use crate::trained::Policy;

/// Passes that one thread runs in step, so that each node's cuts are read from memory once for all of them.
pub const LOCKSTEP: usize = 16;
/// A model that still has no bound after this many batches, and runs away, is unbounded.
const PATIENCE: usize = 48;
/// Each stage that has cuts buys this many more batches, since cuts may go back only one stage in each.
const PATIENCE_PER_STAGE: usize = 8;

pub struct Trainer<'a> {
    pub policy: &'a mut Policy,
    pub communicator: &'a Communicator,
    pub control: RunControl<'a>,
}

impl Trainer<'_> {
    pub(super) fn setup(&self) -> Setup<'_> {
        Setup::new(self.policy, self.control)
    }

    /// Whether all ranks still have time.
    pub(super) fn goes_on(&self) -> Result<bool> {
        Ok(!self.communicator.gather(self.control.goes_on())?.contains(&false))
    }

    /// Pools the new cuts, and updates the lower bound: line 16 of the paper's Algorithm 1.
    pub(super) fn conclude(&mut self, results: Vec<PassResult>) -> Result<()> {
        self.policy.dead_end = results.iter().find_map(|each| each.dead_end.clone()).or(self.policy.dead_end.take());
        let (cuts, runaways): (Vec<PendingCuts>, Vec<_>) =
            results.into_iter().map(|each| (each.cuts, each.runaway)).unzip();
        self.policy.training.progress.passes += cuts.len() as u64;
        Merger::new(self.policy).merge(&mut self.policy.outer, &cuts);
        self.update_lower_bound();
        // Where each LP runs away until the next stage has cuts on all sides, those go back a stage at a time.
        let stages_with_cuts = || self.policy.outer.cuts.cost_to_go.iter().filter(|pool| pool.len() > 0).count();
        let is_hopeless = self.policy.lower_bound() == f64::NEG_INFINITY
            && self.policy.training.history.len() >= PATIENCE + PATIENCE_PER_STAGE * stages_with_cuts();
        runaways.into_iter().flatten().next().filter(|_| is_hopeless).map_or(Ok(()), Err)
    }

    pub(super) fn update_lower_bound(&mut self) {
        let (outer, mut outcomes) = (&self.policy.outer, OutcomeValues::default());
        let start = outer.graph().transition(ROOT).and_then(|transition| {
            outcomes.evaluate(outer, transition, &[]);
            let penalty = outcomes.adjust_probabilities(outer, transition)?.penalty;
            Some(crate::linalg::dot(&outcomes.weights, &outcomes.totals) - penalty)
        });
        let log = &mut self.policy.training;
        log.progress.lower_bound = log.progress.lower_bound.max(start.unwrap_or(f64::NEG_INFINITY));
        log.history.push((log.progress.iterations, log.progress.lower_bound));
    }
}
