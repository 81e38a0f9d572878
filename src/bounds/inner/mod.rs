//! The inner bound: a certificate, and a policy, from upper values of the cost-to-go at chosen points.
//!
//! It is computed in rounds, each with more points than the one before. A round places its points where the last one's
//! hulls erred most, adds anchors so that every LP is feasible, and values all points in one backward sweep.

mod anchors;

mod order;
mod placement;
mod queries;
mod sweep;
mod time_budget;
mod valued;

use super::interface::BoundFailure;
use super::interface::{BoundContext, Effort, Estimate, Profile, Role, UpperBound};
use super::walk::bits;
use crate::approximation::{Hull, TrialPoint};
use crate::error::Result;
use crate::graph::{ROOT, Transition};
use crate::settings::Using;
use crate::subproblem::{DecisionRule, InnerPolicy, OuterPolicy};
use std::collections::HashSet;
use std::sync::Arc;
use valued::Valued;

/// The outcomes of all points that are held in memory: for one transition, and for all together.
const MOST_OUTCOMES_EACH: usize = 4_000_000;
const MOST_OUTCOMES_IN_ALL: usize = 100_000_000;

/// The inner bound through a run.
#[derive(Default)]
pub struct InnerBound {
    /// The latest round, with the number of points that it aimed at.
    latest: Option<(Valued, usize)>,
    /// For each transition, its points as a multiple of the mean.
    quotas: Vec<f64>,
    /// Whether corners have turned out to be dead ends.
    avoids_corners: bool,
}

impl UpperBound for InnerBound {
    fn profile(&self, policy: &OuterPolicy) -> Result<Profile> {
        crate::error::require!(
            !policy.graph().has_integers,
            "the inner bound interpolates between states, which is not valid with integer decisions; use `auto`"
        );
        let tuning = &policy.tuning().inner;
        let memory: usize = policy.model.problem.annotations.records.iter().map(|record| record.lags.len()).sum();
        // Joint points cannot follow a sum over many blocks, any more than joint cuts can.
        let is_suited = (memory <= tuning.most_memory && policy.blocks.is_none()) || policy.graph().cyclic;
        Ok(Profile { effort: Effort::Points, role: if is_suited { Role::Candidate } else { Role::Unsuited } })
    }

    fn policy(&self, _: &dyn DecisionRule) -> Using {
        Using::Inner
    }

    fn compute(&mut self, context: BoundContext, points: usize, _: f64) -> Result<Estimate, BoundFailure> {
        let (policy, transitions) = (context.policy, &context.policy.graph().transitions);
        let tuning = &policy.tuning().inner;
        let outcomes = || transitions.iter().map(Transition::len);
        let most =
            (MOST_OUTCOMES_EACH / outcomes().max().unwrap_or(1)).min(MOST_OUTCOMES_IN_ALL / outcomes().sum::<usize>());
        let done = self.latest.as_ref().map_or(0, |latest| latest.1);
        let fewer = |&count: &usize| {
            Some(count / tuning.round_growth).filter(|&fewer| fewer >= tuning.smallest_round.max(2 * done))
        };
        let rounds: Vec<usize> = std::iter::successors(Some(points.min(most).max(1)), fewer).collect();
        let (mut best, mut dead_ends, mut measured) = (None::<Estimate>, Vec::new(), Vec::new());
        for &count in rounds.iter().rev() {
            let valued =
                match self.round(context, count, count as f64 / rounds.iter().sum::<usize>() as f64, &mut dead_ends) {
                    Ok(valued) => valued,
                    Err(failure) => {
                        best = best.or(failure.estimate()?);
                        break;
                    }
                };
            if best.as_ref().is_none_or(|best| valued.bound() < best.cost) {
                let used: usize = valued.hulls[1..].iter().map(Hull::len).sum();
                let note = format!("{} points a stage", used.div_ceil(policy.model.stages().max(1)));
                let inner = Arc::new(InnerPolicy::new(policy, valued.hulls.clone(), valued.bound()));
                best = Some(Estimate { inner: Some(inner), ..Estimate::certified(valued.bound(), note) });
            }
            measured.push((count, valued.bound()));
            self.latest = Some((valued, count));
        }
        let best = best.ok_or(BoundFailure::Stopped)?;
        Ok(Estimate { dead_ends: [dead_ends, best.dead_ends.clone()].concat(), rounds: measured, ..best })
    }
}

impl InnerBound {
    /// One round with about `count` points a stage, which is `share` of the work.
    fn round(
        &mut self,
        context: BoundContext,
        count: usize,
        share: f64,
        dead_ends: &mut Vec<TrialPoint>,
    ) -> Result<Valued, BoundFailure> {
        let tuning = &context.policy.tuning().inner;
        let previous = self.latest.as_ref().map(|latest| &latest.0);
        self.quotas.resize(context.policy.graph().transitions.len(), 1.0);
        // The gap that one stage should add in this round. Shortcuts may cost a share of it.
        let error = self.latest.as_ref().map_or(0.0, |(valued, points)| {
            let gap = (valued.bound() - context.lower_bound) * (*points as f64 / count as f64).min(1.0);
            Some(gap / context.policy.graph().durations[ROOT])
                .filter(|error| error.is_finite())
                .map_or(0.0, |error| error.max(0.0))
        });
        let placement = placement::place(context, previous, count, &self.quotas, error, tuning.placing_share * share)?;
        dead_ends.extend(placement.dead_ends);
        if let Some(previous) = previous {
            self.quotas = quotas(context.policy, &previous.hulls, &placement.errors);
        }
        loop {
            let valued = anchor_and_value(
                context,
                &placement.hulls,
                previous,
                !self.avoids_corners,
                error,
                (1.0 - tuning.placing_share) * share,
            );
            match valued {
                Ok(_) | Err(BoundFailure::Stopped | BoundFailure::Fatal(_)) => return valued,
                Err(_) if self.avoids_corners => return valued,
                Err(_) => self.avoids_corners = true,
            }
        }
    }
}

fn anchor_and_value(
    context: BoundContext,
    points: &[Hull],
    earlier: Option<&Valued>,
    corners: bool,
    error: f64,
    share: f64,
) -> Result<Valued, BoundFailure> {
    let tuning = &context.policy.tuning().inner;
    let mut hulls = anchors::find(context, points, corners)?;
    let anchors: Vec<usize> = hulls.iter().map(Hull::len).collect();
    let mut errors = Vec::new();
    for (hull, points) in hulls.iter_mut().zip(points) {
        let known: HashSet<_> = (0..hull.len()).map(|anchor| bits(hull.point(anchor))).collect();
        let others = (0..points.len()).filter(|&point| !known.contains(&bits(points.point(point))));
        let mean = points.values.iter().sum::<f64>() / points.len() as f64;
        let mut own = vec![error; hull.len()];
        for point in others {
            hull.push(points.point(point), 0.0);
            own.push(error / (points.values[point] / mean).max(tuning.least_point_weight));
        }
        errors.push(own);
    }
    let valued = sweep::value(context, hulls, earlier, &anchors, errors, share)?;
    if valued.bound().is_finite() {
        return Ok(valued);
    }
    // An LP that the signal has ended looks like one that cannot reach its points.
    context.agree_to_go_on()?;
    Err(BoundFailure::OutOfReach)
}

/// Shares out the points among the stages so that the sum of their errors is least.
fn quotas(policy: &OuterPolicy, hulls: &[Hull], errors: &[f64]) -> Vec<f64> {
    let (transitions, tuning) = (&policy.graph().transitions, &policy.tuning().inner);
    // Regimes share their stage's points by their weights, so the errors are summed by stage.
    let stage = |transition: &Transition| {
        policy.graph().nodes[transition.owners.start].step.map_or(0, |step| policy.model.problem.steps[step].stage)
    };
    let mut sums = vec![(0.0, 0.0); policy.model.stages() + 2];
    for ((transition, hull), error) in transitions.iter().zip(hulls).zip(errors) {
        let sum = &mut sums[stage(transition)];
        *sum = (sum.0 + error, sum.1 + hull.len() as f64);
    }
    let n = hulls.iter().map(|hull| hull.dimension).max().unwrap_or(1).clamp(1, tuning.most_dimensions) as f64;
    let needs: Vec<f64> =
        sums.iter().map(|(error, points)| error.powf(n / (n + 2.0)) * points.powf(2.0 / (n + 2.0))).collect();
    let mean = needs.iter().sum::<f64>() / policy.model.stages().max(1) as f64;
    let quota = |transition| {
        if mean > 0.0 {
            (needs[stage(transition)] / mean).clamp(1.0 / tuning.most_uneven, tuning.most_uneven)
        } else {
            1.0
        }
    };
    transitions.iter().map(quota).collect()
}
