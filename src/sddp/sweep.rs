//! The steps of a sweep, which makes many cuts of one transition and pools them before it goes on to the one before.

use super::cutter::{Cutter, Decided};
use super::merge::Merger;
use super::node_solver::Warm;
use super::trainer::Trainer;
use super::twins::{self, Successor};
use crate::approximation::PendingCuts;
use crate::error::Result;
use crate::subproblem::SubproblemSolver;
use std::ops::Range;

pub struct Sweep<'s, 'a> {
    pub trainer: &'s mut Trainer<'a>,
    pub merger: Merger,
}

impl<'s, 'a> Sweep<'s, 'a> {
    pub fn new(trainer: &'s mut Trainer<'a>) -> Self {
        Self { merger: Merger::new(trainer.policy), trainer }
    }

    /// Does some work for each of `count` points, and returns the cuts.
    fn at_points(
        &mut self,
        count: usize,
        work: impl Fn(&mut Cutter, usize, &mut SubproblemSolver) + Sync,
    ) -> Result<Vec<PendingCuts>> {
        let setup = self.trainer.setup();
        let tuning = &setup.policy.tuning().training;
        let each = if setup.policy.subproblems.sizes().has_costly_twins {
            tuning.twin_points_per_pass
        } else {
            tuning.points_per_pass
        };
        let one_pass = |place: usize| {
            let (mut cutter, points) = (setup.cutter(place), place * each..count.min((place + 1) * each));
            setup.policy.with_solver(setup.control, |solver| points.for_each(|point| work(&mut cutter, point, solver)));
            cutter.nodes.finish(0.0).map(|result| result.cuts)
        };
        let results =
            self.trainer.communicator.map(count.div_ceil(each), 1, |places| places.map(one_pass).collect())?;
        self.trainer.policy.training.progress.passes += results.len() as u64;
        results.into_iter().collect()
    }

    /// Cuts W again at the trial point of each of its cuts, which takes no LP.
    pub fn renew_cost_to_go(&mut self, transition: usize) -> Result<()> {
        let count = self.trainer.policy.outer.cuts.cost_to_go[transition].len();
        let cuts = self.at_points(count, |cutter, cut, solver| {
            let pool = &cutter.nodes.policy.cuts.cost_to_go[transition];
            let known = pool.max_affine.arg_max(pool.point(cut)).value;
            cutter.cut_cost_to_go_at(transition, pool.point(cut).into(), known, solver);
        })?;
        self.merger.merge_at(&mut self.trainer.policy.outer, &cuts, transition);
        Ok(())
    }

    /// Cuts V again at the trial point of each cut of the nodes before a transition.
    pub fn renew_value_functions(&mut self, transition: usize) -> Result<()> {
        let outer = &self.trainer.policy.outer;
        let owners = outer.graph().transitions[transition].owners.clone();
        let old: Vec<_> =
            owners.flat_map(|node| (0..outer.cuts.value_function[node].len()).map(move |cut| (node, cut))).collect();
        let cuts = self.at_points(old.len(), |cutter, place, solver| {
            let (node, cut) = old[place];
            let state = cutter.nodes.policy.cuts.value_function[node].point(cut);
            cutter.cut_value_function(node, state, Warm::Cut(cut), solver);
        })?;
        self.merger.merge_at(&mut self.trainer.policy.outer, &cuts, transition);
        Ok(())
    }

    /// Cuts V at some states of neighbouring nodes.
    pub fn cut_value_functions(&mut self, nodes: Range<usize>, points: &[(usize, &[f64])]) -> Result<()> {
        let cuts = self.at_points(points.len(), |cutter, place, solver| {
            cutter.cut_value_function(points[place].0, points[place].1, Warm::Any, solver);
        })?;
        self.merger.merge_among(&mut self.trainer.policy.outer, &cuts, nodes);
        Ok(())
    }

    /// Cuts the nodes after W from some post-decision states. The W after those nodes must be fresh already.
    pub fn cut_successors(&mut self, transition: usize, points: &[Vec<f64>]) -> Result<()> {
        let cuts = self.at_points(points.len(), |cutter, place, solver| {
            let policy = cutter.nodes.policy;
            let mut decided = Decided::new(policy, transition, points[place][..].into(), 0.0, solver);
            decided.outcomes.adjust_probabilities(policy, &policy.graph().transitions[transition]);
            cutter.shared.clear();
            twins::cut_successors(
                cutter,
                &decided,
                None,
                1,
                solver,
                |cutter, Successor { node, state, cut }, solver| {
                    cutter.cut_value_function(node, &state, Warm::Cut(cut), solver);
                },
            );
            solver.outcome_values.give_back(decided.outcomes);
        })?;
        let outer = &mut self.trainer.policy.outer;
        let next = || outer.graph().transitions[transition].next_nodes();
        if let Some((first, last)) = next().min().zip(next().max()) {
            self.merger.merge_among(outer, &cuts, first..last + 1);
        }
        Ok(())
    }

    /// Cuts W at some post-decision states, which takes no LP.
    pub fn cut_cost_to_go(&mut self, transition: usize, points: &[Vec<f64>]) -> Result<()> {
        let cuts = self.at_points(points.len(), |cutter, place, solver| {
            cutter.cut_cost_to_go_at(transition, points[place][..].into(), f64::NEG_INFINITY, solver);
        })?;
        self.merger.merge_at(&mut self.trainer.policy.outer, &cuts, transition);
        Ok(())
    }
}
