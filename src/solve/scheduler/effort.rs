//! How many points or paths a bound gets, and how long it will take.

use super::{BoundCandidate, RunState, Scheduler};
use crate::bounds::Effort;
use crate::solve::tuning;

pub(super) fn rule(kind: Effort) -> tuning::EffortRule {
    if kind == Effort::Points { tuning::POINTS } else { tuning::PATHS }
}

impl Scheduler<'_> {
    /// The work of one point or path, in small LPs.
    pub(super) fn unit_cost(&self, kind: Effort) -> f64 {
        if kind == Effort::Points { self.plan.point_cost } else { self.plan.filter_path_cost }
    }

    /// The work of a bound, in small LPs.
    pub(super) fn cost(&self, kind: Effort, effort: usize) -> f64 {
        (effort + rule(kind).overhead) as f64 * self.unit_cost(kind)
    }

    /// The time of a method that has not run yet, going by the speed of training.
    pub(super) fn predicted_seconds(&self, index: usize, effort: usize, state: &RunState) -> f64 {
        let training = state.iterations.max(1) as f64 * self.plan.iteration_cost;
        state.training_seconds * self.cost(self.candidates[index].kind, effort) / training
    }

    /// Early in a run, a bound that takes longer than the training would only hold that up.
    pub(super) fn is_worth_measuring(&self, index: usize, state: &RunState) -> bool {
        let BoundCandidate { kind, in_race, .. } = self.candidates[index];
        let allowed = (state.iterations as f64 * self.plan.iteration_cost).max(tuning::CHEAP_BOUND_LPS);
        // A run with no limit must end soon, so even its last round does without such points if another bound stands.
        let can_be_spared = kind == Effort::Points
            && self.options.is_unlimited()
            && self.best_gap().is_finite()
            && self.candidates[index].latest.effort == 0;
        in_race
            && (kind == Effort::Fixed
                || (state.iterations >= self.limit && !can_be_spared)
                || self.cost(kind, rule(kind).useful) <= allowed)
    }

    /// The least useful effort. If filters that look ahead would take too long for that, it is the effort of as many paths
    /// that do not.
    pub(super) fn first_effort(&self, index: usize, state: &RunState) -> usize {
        let kind = self.candidates[index].kind;
        let (useful, left) = (rule(kind).useful, self.deadline - state.now);
        if kind == Effort::Paths && self.predicted_seconds(index, useful, state) > tuning::FIRST_LOOK_AHEAD * left {
            (useful as f64 * self.plan.path_cost / self.plan.filter_path_cost).ceil() as usize
        } else {
            useful
        }
    }

    /// The effort that a method should get through in some seconds, going by its latest run.
    pub(super) fn affordable(&self, index: usize, seconds: f64, state: &RunState) -> usize {
        let BoundCandidate { kind, latest, .. } = self.candidates[index];
        if latest.effort == 0 {
            return self.first_effort(index, state);
        }
        let growth =
            if kind == Effort::Points { 1.0 } else { state.iterations as f64 / latest.iterations.max(1) as f64 };
        let scale = seconds / (latest.seconds * growth.powf(tuning::POOL_SLOWDOWN)).max(f64::EPSILON);
        ((latest.effort as f64 * scale.powf(rule(kind).growth)) as usize).clamp(2, crate::limits::SAMPLES)
    }

    /// The effort of the last bound, which has all the time that is left.
    pub(super) fn last_effort(&self, index: usize, state: &RunState) -> usize {
        let left = self.deadline - state.now;
        match self.candidates[index].kind {
            Effort::Points if !self.plan.cyclic => {
                self.affordable_when_paced(index, tuning::PACED_MARGIN * left, state)
            }
            Effort::Paths => self.affordable(index, tuning::PATHS_MARGIN * left, state),
            _ => self.affordable(index, tuning::MARGIN * left, state),
        }
    }

    /// The points for a last bound that drops some if it runs late. It can count on time in proportion while they are few.
    fn affordable_when_paced(&self, index: usize, seconds: f64, state: &RunState) -> usize {
        let latest = self.candidates[index].latest;
        let (done, scale) = (latest.effort as f64, seconds / latest.seconds.max(f64::EPSILON));
        let few = (done * scale).min(tuning::FEW_POINTS);
        if few <= done {
            return self.affordable(index, seconds, state);
        }
        ((few * (done * scale / few).powf(tuning::POINTS.growth)) as usize).min(crate::limits::SAMPLES)
    }

    /// The effort that goes with the training so far.
    pub(super) fn usual_effort(&self, kind: Effort, last: bool, state: &RunState) -> usize {
        let (rule, unit) = (rule(kind), self.unit_cost(kind));
        let (least, work) =
            if last { (rule.least.1, tuning::LAST_ROUND_LPS) } else { (rule.least.0, tuning::CHEAP_BOUND_LPS) };
        let least = least.min((work / unit) as usize).max(rule.useful);
        let iterations_each = rule.iterations_each.max(unit / self.plan.iteration_cost / tuning::BOUNDING_WORK);
        ((state.iterations as f64 / iterations_each) as usize).clamp(least, tuning::MOST_PATHS)
    }

    /// The effort that the user has fixed for a kind of method.
    pub(super) fn given_effort(&self, kind: Effort) -> Option<usize> {
        if kind == Effort::Points { self.options.points } else { self.options.paths }
    }
}
