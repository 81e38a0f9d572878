//! The tilted bound: Ṽ₁ + τ ln E exp(Σ e / τ), where Ṽ is a guess of the policy's value that starts from the cuts.
//!
//! A Bellman residual e is the amount by which the guess at a state falls short of one exact step of dynamic programming
//! from there. Paths are drawn from a tilt, a distribution that leans towards bad outcomes as the risk measure does. The
//! temperature τ trades the cost of smoothing the measure against the variance of the estimate.

pub(super) mod centring;
mod failure_history;
pub(super) mod filter;
mod limit;
pub(super) mod pilot;
mod spline;
mod step;
mod strata;
pub(super) mod temperature;

use super::diagnostics::REPLICATES;
use super::interface::{BoundContext, BoundFailure, Effort, Estimate, Profile, Role, UpperBound};
use super::walk::path_length;
use crate::approximation::TrialPoint;
use crate::error::Result;
use crate::log::BoundStatus;
use crate::subproblem::OuterPolicy;
use centring::Centring;
use failure_history::FailureHistory;
use filter::{Filter, LEAST_PARTICLES};
use pilot::Pilots;
use std::time::Instant;

/// One step of guided training runs this many filters, of this many particles. That costs about as much as the ordinary
/// passes between two such steps.
const GUIDING_FILTERS: usize = 8;
const GUIDING_PARTICLES: usize = 16;
/// Each of those filters has this share of the τ of the one before. A small filter has to be colder than a large one to
/// reach the same rare states, and the best τ falls as training goes on.
const GUIDE_COOLING: f64 = 0.7;
/// The numbers that one filter's particles may hold. More paths than that go into more replicates.
const FILTER_NUMBERS: usize = 1 << 24;

const LEAST_PATHS: usize = REPLICATES * LEAST_PARTICLES;
/// There is one pilot for this many paths, within these limits.
const PATHS_PER_PILOT: usize = 4;
const PILOTS: (usize, usize) = (32, 384);
/// All pilots hold at most about this many steps, unless they are as few as they can be.
const PILOT_STEPS: f64 = 5e4;
/// Under a deadline, the filters aim for this share of the time that the pilots have left.
const AIM: f64 = 0.85;
/// A second try is short, so its time is harder to foresee, and it may be the last chance of a bound.
const RETRY_AIM: f64 = 0.65;
/// An LP in a chain of successors takes about this share of the time of a decision.
const CHAINED_LP: f64 = 0.4;

/// The work of one of a filter's steps, as a multiple of that of a decision.
pub fn step_cost(policy: &OuterPolicy) -> f64 {
    let transitions = &policy.graph().transitions;
    let looked_at = transitions.iter().filter(|each| step::looking_ahead_pays(policy, each));
    1.0 + CHAINED_LP * looked_at.map(|each| each.len()).sum::<usize>() as f64 / transitions.len().max(1) as f64
}

/// The paths of one try, out of all that there is time for. A first try can fail its diagnostics at its very end, and withdraw the
/// earlier bounds too. So it leaves time for the smallest second one.
fn paths_for_a_try(in_time: f64, is_retry: bool, may_fail: bool) -> usize {
    let paths = match (is_retry, may_fail) {
        (true, _) => RETRY_AIM * in_time,
        (false, true) => AIM * in_time - LEAST_PATHS as f64,
        (false, false) => AIM * in_time,
    };
    paths as usize
}

/// The tilted bound through a run.
#[derive(Default)]
pub struct TiltedBound {
    /// The temperatures of the latest filter, with no excess. Guided training runs at these.
    guide: Option<Centring>,
    /// The latest pilots, which a second try on the same cuts uses again.
    pilots: Pilots,
    history: FailureHistory,
}

impl TiltedBound {
    /// The bound from about `paths` paths in all, which fails with probability `significance`. Returns it with its τ, or
    /// with the least τ at which one may stand if it failed its diagnostics.
    pub fn at(
        &mut self,
        context: BoundContext,
        paths: usize,
        significance: f64,
        fixed: Option<f64>,
    ) -> Result<(Estimate, f64), BoundFailure> {
        let (policy, length) = (context.policy, path_length(context.policy));
        if fixed.is_none() {
            self.pilots = Pilots::new(paths >= LEAST_PATHS);
        }
        // Where there is no time for the fewest paths that look ahead, that time goes into paths that do not.
        let is_hurried = !self.pilots.looks_ahead && context.control.signal.deadline.is_some();
        let paths = if is_hurried { (paths as f64 * step_cost(policy)) as usize } else { paths };
        let pilots = (paths / PATHS_PER_PILOT).min((PILOT_STEPS / length) as usize).clamp(PILOTS.0, PILOTS.1);
        let work_per_path = if policy.model.takes_means() { 1.0 } else { 1.0 + 1.0 / limit::SMALLER as f64 };
        let share = 1.0 / (length * (pilots as f64 + work_per_path * paths.max(LEAST_PATHS) as f64));
        let centring = temperature::choose(context, &mut self.pilots, pilots, fixed, share)?;
        if fixed.is_none() {
            self.guide = Some(Centring { excess: Vec::new(), ..centring.clone() });
        }

        let in_time = self.paths_in_time(context)? / work_per_path;
        let paths = paths.min(paths_for_a_try(in_time, fixed.is_some(), !policy.model.takes_means()));
        let sizes = policy.graph().transitions.iter().map(|each| 3 * (each.len() + each.dimension) + 40);
        let particles = paths.div_ceil(REPLICATES).min(FILTER_NUMBERS / sizes.max().unwrap_or(1)).max(LEAST_PARTICLES);
        let looks_ahead = self.pilots.looks_ahead;
        let filter = Filter { context, centring: &centring, looks_ahead, particles, share, trial_points: 0 };
        limit::estimate(filter, paths.div_ceil(particles).max(REPLICATES), significance)
    }

    /// How many paths there is time for, going by the pilots. A bound from fewer is only wider, while a late one is lost.
    fn paths_in_time(&self, context: BoundContext) -> Result<f64> {
        let left = context.control.signal.deadline.map(|end| end.saturating_duration_since(Instant::now()));
        let paths = left.map(|left| left.as_secs_f64() / self.pilots.seconds * self.pilots.len() as f64);
        Ok(context.communicator.gather(paths)?[0].unwrap_or(f64::INFINITY))
    }
}

impl UpperBound for TiltedBound {
    fn profile(&self, _: &OuterPolicy) -> Result<Profile> {
        Ok(Profile { effort: Effort::Paths, role: Role::Candidate })
    }

    fn compute(&mut self, context: BoundContext, paths: usize, significance: f64) -> Result<Estimate, BoundFailure> {
        let passes = context.passes;
        let (mut bound, temperature) = match self.at(context, paths, significance, self.history.temperature(passes)) {
            Ok(found) => found,
            Err(failure) => (failure.estimate()?.ok_or(BoundFailure::Stopped)?, f64::NAN),
        };
        match bound.status {
            _ if !temperature.is_finite() => self.guide = None,
            BoundStatus::Unreliable => bound.withdraws = self.history.failed(passes, temperature, paths),
            _ => self.history.stood(context.number, temperature, paths),
        }
        bound.retry = self.history.temperature(passes).is_some();
        Ok(bound)
    }

    /// The states at which small filters meet their largest residuals, each against the temperature of its path.
    fn trial_points(&self, context: BoundContext) -> Result<Vec<Vec<TrialPoint>>> {
        let (particles, trial_points) = (GUIDING_PARTICLES, context.policy.tuning().tilted.guided_passes);
        let Some(guide) = self.guide.as_ref().filter(|_| trial_points > 0) else { return Ok(Vec::new()) };
        let one = |number: usize| {
            let centring =
                &Centring { temperature: guide.temperature * GUIDE_COOLING.powi(number as i32), ..guide.clone() };
            Filter { context, centring, looks_ahead: false, particles, share: 0.0, trial_points }.replicate(number)
        };
        let runs = context.communicator.map(GUIDING_FILTERS, 1, |numbers| numbers.map(one).collect())?;
        match runs.into_iter().collect::<Result<Vec<_>, _>>() {
            Ok(runs) => Ok(runs.into_iter().flat_map(|run| run.trial_points).collect()),
            Err(failure) => failure.estimate().map(|_| Vec::new()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_try_that_may_fail_leaves_time_for_the_smallest_second_one() {
        for in_time in [300.0, 500.0, 5000.0] {
            let left = in_time - paths_for_a_try(in_time, false, true) as f64;
            assert!(left >= LEAST_PATHS as f64, "{in_time}");
            assert!(paths_for_a_try(in_time, false, false) > paths_for_a_try(in_time, false, true));
        }
    }
}
