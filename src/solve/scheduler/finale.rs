//! The end of a run under a time limit: a trial of each method, and then the rest of the time for the best.

use super::effort::rule;
use super::{Action, BoundCandidate, RunState, Scheduler, Step};
use crate::bounds::Effort;
use crate::solve::tuning;

impl Scheduler<'_> {
    pub(super) fn plan_trial(&mut self, index: usize, seconds: f64) {
        self.agenda.extend([Step::Trial(index, seconds, tuning::TRIALS), Step::Retry(index, seconds)]);
    }

    pub(super) fn trial(&mut self, index: usize, seconds: f64, tries: usize, state: &RunState) -> Option<Action> {
        let BoundCandidate { kind, latest, .. } = self.candidates[index];
        // A first try may overrun its share, but must leave the run most of its time.
        let is_out_of_reach = latest.effort == 0
            && kind != Effort::Fixed
            && self.predicted_seconds(index, rule(kind).useful, state)
                > tuning::FIRST_TRY * (self.deadline - state.now);
        let is_enough = latest.seconds > seconds / 2.0 || (kind == Effort::Paths && self.is_outclassed(index));
        if is_out_of_reach || (tries < tuning::TRIALS && is_enough) {
            return None;
        }
        if tries > 1 && kind != Effort::Fixed && self.given_effort(kind).is_none() {
            self.agenda.push_front(Step::Trial(index, seconds, tries - 1));
        }
        // A short run is mostly overhead, so it says little against the same effort again.
        let again = if latest.seconds < 2.0 * seconds { latest.effort } else { 0 };
        Some(self.bound(index, Some(self.affordable(index, seconds, state).max(again)), false, state))
    }

    /// Whether a method stands, but so far behind another that a larger trial would not change the choice.
    fn is_outclassed(&self, index: usize) -> bool {
        let (gap, best) = (self.candidates[index].latest.gap, self.best_gap());
        gap.is_finite() && gap > tuning::HOPELESS * best
    }

    pub(super) fn may_retry(&self, index: usize, state: &RunState) -> bool {
        let latest = self.candidates[index].latest;
        latest.retry && latest.iterations == state.iterations
    }

    /// The power of the time by which a gap falls, given one of the rates in [`tuning`].
    pub(super) fn rate(&self, rate: tuning::Rate) -> f64 {
        rate.power / (self.plan.states as f64).min(rate.most_states)
    }

    /// The gap that a bound on points should reach in some seconds.
    pub(super) fn gap_after(&self, index: usize, seconds: f64) -> f64 {
        let latest = self.candidates[index].latest;
        latest.gap * (latest.seconds / seconds).clamp(f64::EPSILON, 1.0).powf(self.rate(tuning::POINTS_RATE))
    }

    /// Training and points each get time in proportion to what a growth of their time takes off the gap.
    pub(super) fn balance(&mut self, index: usize, start: &RunState, state: &RunState) {
        let (left, trained) = (self.deadline - state.now, state.training_seconds);
        let by_training =
            tuning::SLOWING * (state.lower_bound - start.lower_bound) / (trained / start.training_seconds).ln();
        let by_points = self.rate(tuning::POINTS_RATE) * self.gap_after(index, left);
        let share = ((left + trained) * by_training / (by_training + by_points) - trained) / left;
        let share = if share > tuning::LEAST_LATE_TRAINING {
            share.min(tuning::MOST_LATE_TRAINING)
        } else {
            tuning::LEAST_LATE_TRAINING
        };
        self.agenda.extend([
            Step::Train(self.limit, state.now + share * left),
            Step::Reference,
            Step::FinalBound(index),
        ]);
        self.agenda.extend([Step::StopIfShown, Step::Train(self.limit, self.deadline), Step::StopIfShown]);
    }

    /// Gives the rest of the time to the method that promises the smallest gap.
    pub(super) fn choose_leader(&mut self, start: &RunState, state: &RunState) {
        let (finale, left, trained) = (self.deadline - start.now, self.deadline - state.now, state.training_seconds);
        let reserve = tuning::FINAL_SAMPLING * finale;
        let promise = |index: usize| match self.candidates[index] {
            BoundCandidate { kind: Effort::Points, .. } => self.gap_after(index, left) / tuning::CERTIFICATE_WORTH,
            // Where rare paths rule, the larger sample that would follow more training is likely to meet worse ones.
            each if self.may_retry(index, state) => each.latest.gap,
            each => each.latest.gap * (trained / (trained + left - reserve)).powf(self.rate(tuning::TRAINING_RATE)),
        };
        let leader = (0..self.candidates.len()).rev().min_by(|&a, &b| promise(a).total_cmp(&promise(b))).unwrap_or(0);
        let BoundCandidate { method, kind, latest, .. } = self.candidates[leader];
        if kind == Effort::Points {
            let seconds = tuning::MIDDLE_ROUND * left;
            self.guide = None;
            self.agenda.extend((latest.seconds < seconds / 2.0).then_some(Step::Trial(leader, seconds, 1)));
            return self.agenda.extend([Step::StopIfShown, Step::Balance(leader, *start)]);
        }
        self.guide = Some(method);
        let reserve = if kind == Effort::Fixed {
            2.0 * latest.seconds + tuning::FINAL_TRIAL * finale
        } else {
            let wanted = latest.seconds * tuning::AMPLE_PATHS / latest.effort.max(1) as f64;
            wanted.clamp(reserve, tuning::MOST_FINAL_SAMPLING * finale)
        };
        self.agenda.push_back(Step::Train(self.limit, self.deadline - reserve));
        if kind == Effort::Paths {
            self.agenda.push_back(Step::Reference);
            let seconds = tuning::FINAL_TRIAL * finale / 2.0;
            // A trial of the least useful size might take much of the time that the last bound needs.
            if latest.effort == 0 || latest.seconds * (rule(kind).useful as f64 / latest.effort as f64) < seconds {
                self.plan_trial(leader, seconds);
            }
        }
        let last = [Step::FinalBound(leader), Step::Retry(leader, f64::INFINITY)];
        self.agenda.extend(last.into_iter().flat_map(|step| [Step::StopIfShown, step]).chain([Step::StopIfShown]));
    }
}
