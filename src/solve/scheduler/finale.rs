//! The end of a run under a time limit: a trial of each method, and then two slices of the time, each for the method that
//! leads by then. So a method gets the larger slice only on what it has shown in the smaller one.

use super::effort::rule;
use super::{Action, BoundCandidate, RunState, Scheduler, Step};
use crate::bounds::Effort;
use crate::solve::tuning;

impl Scheduler<'_> {
    pub(super) fn plan_trial(&mut self, index: usize, seconds: f64) {
        self.agenda.extend([Step::Trial(index, seconds, tuning::TRIALS), Step::Retry(index, 1)]);
    }

    pub(super) fn trial(&mut self, index: usize, seconds: f64, tries: usize, state: &RunState) -> Option<Action> {
        let BoundCandidate { kind, latest, .. } = self.candidates[index];
        // A first try may overrun its share, but must leave the run most of its time.
        let (first, left) = (self.first_effort(index, state), self.deadline - state.now);
        let predicted =
            self.predicted_seconds(index, rule(kind).useful, state) * first as f64 / rule(kind).useful as f64;
        let is_out_of_reach = latest.effort == 0 && kind != Effort::Fixed && predicted > tuning::FIRST_TRY * left;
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

    /// The power of the time by which the gap of a bound on points has been seen to fall.
    fn rate(&self, index: usize, state: &RunState) -> f64 {
        self.candidates[index].curve.slope(state.lower_bound) * tuning::POINTS.growth
    }

    /// The gap that a bound on points should reach in the time that is left, as far as its readings can tell.
    fn gap_from_points(&self, index: usize, state: &RunState) -> f64 {
        let latest = self.candidates[index].latest;
        let speed_up = (latest.seconds / (self.deadline - state.now)).clamp(1.0 / tuning::FORESIGHT, 1.0);
        latest.gap * speed_up.powf(self.rate(index, state))
    }

    /// The seconds to keep for the last bound, if that is not one on points.
    fn reserve(&self, index: usize, start: &RunState) -> f64 {
        let BoundCandidate { kind, latest, .. } = &self.candidates[index];
        // A slow batch may have ended past the deadline.
        let finale = (self.deadline - start.now).max(0.0);
        if *kind == Effort::Fixed {
            return 2.0 * latest.seconds + tuning::FINAL_TRIAL * finale;
        }
        let wanted = latest.seconds * tuning::AMPLE_PATHS / latest.effort.max(1) as f64;
        wanted.clamp(tuning::FINAL_SAMPLING * finale, tuning::MOST_FINAL_SAMPLING * finale)
    }

    /// The gap that a method should reach with all the time that is left, as it counts in the choice.
    fn promise(&self, index: usize, start: &RunState, state: &RunState) -> f64 {
        let BoundCandidate { kind, latest, curve, .. } = &self.candidates[index];
        if *kind == Effort::Points {
            return self.gap_from_points(index, state) / tuning::CERTIFICATE_WORTH;
        }
        // Where rare paths rule, the larger sample that would follow more training is likely to meet worse ones.
        if self.may_retry(index, state) {
            return latest.gap;
        }
        let reserve = self.reserve(index, start);
        let trained = state.training_seconds * latest.iterations as f64 / state.iterations.max(1) as f64;
        let training = trained / (state.training_seconds + (self.deadline - state.now - reserve).max(0.0));
        let sample = (latest.seconds / reserve).min(1.0);
        (latest.gap - latest.sampling) * training.max(1.0 / tuning::FORESIGHT).powf(curve.slope(state.lower_bound))
            + latest.sampling * sample.sqrt()
    }

    /// The last slice is most of the run, and a bound on points uses it up with no gain for any other. So it gets that one
    /// only if it is ahead already.
    fn leader(&self, is_last: bool, start: &RunState, state: &RunState) -> usize {
        let promise = |index: usize| match &self.candidates[index] {
            each if is_last && each.kind == Effort::Points && each.latest.gap > self.best_gap() => f64::INFINITY,
            _ => self.promise(index, start, state).min(f64::INFINITY),
        };
        (0..self.candidates.len()).rev().min_by(|&a, &b| promise(a).total_cmp(&promise(b))).unwrap_or(0)
    }

    /// A bound on points gets a round, which also shows where the last round's points should go. Another gets half of the
    /// training that is left, and is measured again.
    pub(super) fn middle_slice(&mut self, start: &RunState, state: &RunState) {
        let (leader, left) = (self.leader(false, start, state), self.deadline - state.now);
        let BoundCandidate { method, kind, latest, .. } = self.candidates[leader];
        self.guide = Some(method).filter(|_| kind != Effort::Points);
        if kind == Effort::Points {
            let seconds = tuning::MIDDLE_ROUND * left;
            self.agenda.extend((latest.seconds < seconds / 2.0).then_some(Step::Trial(leader, seconds, 1)));
        } else if kind == Effort::Paths {
            self.agenda.push_back(Step::Train(self.limit, state.now + (left - self.reserve(leader, start)) / 2.0));
            // A trial of the least useful size might take much of the time that the last bound needs.
            let seconds = tuning::FINAL_TRIAL * (self.deadline - start.now) / 2.0;
            if latest.effort == 0
                || latest.seconds * (rule(kind).useful as f64 / latest.effort as f64).min(1.0) < seconds
            {
                self.agenda.extend([Step::Trial(leader, seconds, 1), Step::Retry(leader, 1)]);
            }
        }
        self.agenda.extend([Step::StopIfShown, Step::LastSlice(*start)]);
    }

    pub(super) fn last_slice(&mut self, start: &RunState, state: &RunState) {
        let leader = self.leader(true, start, state);
        let BoundCandidate { method, kind, .. } = self.candidates[leader];
        self.guide = Some(method).filter(|_| kind != Effort::Points);
        if kind == Effort::Points {
            let seconds = self.late_training(leader, start, state) * (self.deadline - state.now);
            self.agenda.push_back(Step::Train(self.limit, state.now + seconds));
            // On a cycle the last bound is lost if it runs late, and its time is hard to foresee. So a small one comes first.
            if self.plan.cyclic {
                self.agenda.extend([Step::Measure(leader), Step::FinalBound(leader), Step::Reference]);
            } else {
                self.agenda.extend([Step::Reference, Step::FinalBound(leader)]);
            }
            return self.agenda.extend([Step::StopIfShown, Step::Train(self.limit, self.deadline), Step::StopIfShown]);
        }
        self.agenda.push_back(Step::Train(self.limit, self.deadline - self.reserve(leader, start)));
        self.agenda.extend((kind == Effort::Paths).then_some(Step::Reference));
        let last = [Step::FinalBound(leader), Step::Retry(leader, tuning::RETRIES)];
        self.agenda.extend(last.into_iter().flat_map(|step| [Step::StopIfShown, step]).chain([Step::StopIfShown]));
    }

    /// Training's share of the last slice. It and the points each get time in proportion to what a growth of their time
    /// takes off the gap.
    fn late_training(&self, index: usize, start: &RunState, state: &RunState) -> f64 {
        let (left, trained, rate) = (self.deadline - state.now, state.training_seconds, self.rate(index, state));
        let (least, most) = tuning::LATE_TRAINING;
        if rate < tuning::FLAT && self.candidates[index].latest.gap.is_finite() {
            return most;
        }
        let rise = (state.lower_bound - start.lower_bound) / (trained / start.training_seconds).ln();
        let (by_training, by_points) = (tuning::SLOWING * rise, rate * self.gap_from_points(index, state));
        let share = ((left + trained) * by_training / (by_training + by_points) - trained) / left;
        if share > least { share.min(most) } else { least }
    }
}
