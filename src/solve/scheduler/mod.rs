//! Decides what a run does next: train, compute a bound, or stop. It does no work itself, and never reads a clock.
//!
//! A run goes in rounds of growing length, each some training and then the bounds that are still in the race. Under a
//! time limit, a finale gives the rest out in slices, each to the bound whose measured gaps promise the smallest one. Without
//! one, no decision depends on time, so one seed always gives the same numbers.

mod budget;
mod curve;
mod effort;
mod finale;
#[cfg(test)]
mod tests;

use crate::bounds::Effort;
use crate::log::BoundMethod;
use crate::solve::options::{BoundChoice, Options};
use crate::solve::plan::RunPlan;
use crate::solve::solution::StopReason;
use crate::solve::tuning;
use crate::tolerance;
use budget::ErrorBudget;
use curve::Curve;
use std::collections::VecDeque;

/// What the driver is to do. Deadlines are in seconds from the start of the run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// Train until the iterations reach `target`, with extra cuts where the `guide` asks for them.
    Train {
        target: usize,
        deadline: f64,
        guide: Option<BoundMethod>,
    },
    Bound(BoundTask),
    Stop(StopReason),
}

/// A bound to compute.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BoundTask {
    pub method: BoundMethod,
    pub effort: usize,
    pub significance: f64,
    pub deadline: f64,
    /// Whether the log must mention it even if there is no time for it.
    pub listed: bool,
}

/// What one computation of a bound took and gave.
#[derive(Clone, Copy, Default)]
pub struct Measurement {
    pub effort: usize,
    pub seconds: f64,
    /// The distance from the lower bound. It is infinite if the bound does not stand.
    pub gap: f64,
    /// The part of the gap that allows for the size of its sample.
    pub sampling: f64,
    /// The training iterations before it.
    pub iterations: usize,
    /// Whether it failed in a way that a second try on the same cuts can repair.
    pub retry: bool,
}

/// Where the run stands. All ranks of a cluster see the same values.
#[derive(Clone, Copy, Default)]
pub struct RunState {
    pub now: f64,
    pub training_seconds: f64,
    pub interrupted: bool,
    pub iterations: usize,
    pub lower_bound: f64,
    /// The size against which differences in the value are judged, and the gap relative to it.
    pub value_size: f64,
    pub relative_gap: f64,
    /// The gap as the user sees it.
    pub gap_percent: Option<f64>,
}

/// A method that competes for the run's time.
struct BoundCandidate {
    method: BoundMethod,
    kind: Effort,
    latest: Measurement,
    curve: Curve,
    in_race: bool,
}

impl BoundCandidate {
    fn new((method, kind): (BoundMethod, Effort)) -> Self {
        let latest = Measurement { gap: f64::INFINITY, ..Measurement::default() };
        Self { method, kind, latest, curve: Curve::default(), in_race: true }
    }
}

/// A step of the schedule. Numbers of type `usize` in first place are indices of candidates.
#[derive(Clone, Copy)]
enum Step {
    /// Train to an iteration count or a deadline.
    Train(usize, f64),
    /// Begin a round that trains to this many iterations.
    Round(usize),
    /// Compute a bound with the usual effort for the training so far.
    Measure(usize),
    /// Judge a round that aimed at this many iterations.
    EndRound(usize),
    /// Compute a bound in about this many seconds, with up to this many tries to get near that time.
    Trial(usize, f64, usize),
    /// Repeat a bound that failed in a way that can be repaired, up to this many times.
    Retry(usize, usize),
    /// Give a middle slice of the time to the method that leads, and then the last. Each knows where the run stood when the
    /// finale began.
    MiddleSlice(RunState),
    LastSlice(RunState),
    FinalBound(usize),
    Reference,
    StopIfShown,
    /// Stop, because a limit has been reached.
    End,
    Stop(StopReason),
}

pub struct Scheduler<'a> {
    options: &'a Options,
    plan: RunPlan,
    candidates: Vec<BoundCandidate>,
    agenda: VecDeque<Step>,
    /// The iteration limit and the deadline.
    limit: usize,
    deadline: f64,
    guide: Option<BoundMethod>,
    budget: ErrorBudget,
    /// The lower bound and the gap after the round before, and the rounds in a row that have not improved them.
    before: (f64, f64),
    stalls: usize,
}

impl<'a> Scheduler<'a> {
    /// The schedule for a policy that has been trained for some iterations already.
    pub fn new(options: &'a Options, plan: RunPlan, iterations: usize) -> Self {
        let candidates: Vec<_> = plan.candidates.iter().copied().map(BoundCandidate::new).collect();
        let deadline = options.time_limit.map_or(f64::INFINITY, |limit| tuning::PLANNED_SHARE * limit.as_secs_f64());
        let limit =
            options.iterations.unwrap_or(if options.is_unlimited() { plan.default_iterations } else { usize::MAX });
        let only_iterations =
            options.iterations.is_some() && options.gap_percent.is_none() && options.time_limit.is_none();
        let agenda = if only_iterations || (candidates.is_empty() && options.time_limit.is_some()) {
            let bounds =
                (0..candidates.len()).flat_map(|index| [Step::Measure(index), Step::Retry(index, tuning::RETRIES)]);
            [Step::Train(limit, deadline)].into_iter().chain(bounds).collect()
        } else if plan.is_solved {
            VecDeque::from([Step::Round(iterations)])
        } else {
            VecDeque::from([Step::Round((2 * iterations).max(tuning::FIRST_ROUND))])
        };
        let before = (f64::NEG_INFINITY, f64::INFINITY);
        let budget = ErrorBudget::new(options.significance());
        Self { options, plan, candidates, agenda, limit, deadline, guide: None, budget, before, stalls: 0 }
    }

    /// Goes on under another plan, whose further methods join the race.
    pub fn replan(&mut self, plan: RunPlan) {
        let new = plan.candidates.iter().filter(|each| !self.plan.candidates.contains(each));
        self.candidates.extend(new.copied().map(BoundCandidate::new));
        if self.options.is_unlimited() {
            self.limit = plan.default_iterations;
        }
        self.plan = plan;
    }

    /// Notes what a bound took and gave, with the points and the cost of each of its rounds.
    pub fn record(&mut self, method: BoundMethod, measurement: Measurement, rounds: &[(usize, f64)], lower_bound: f64) {
        for candidate in self.candidates.iter_mut().filter(|each| each.method == method) {
            candidate.latest = measurement;
            candidate.curve.add(candidate.kind, measurement, rounds, lower_bound);
        }
    }

    /// The next action, given where the last one has left the run.
    pub fn next(&mut self, state: &RunState) -> Action {
        loop {
            let step = self.agenda.pop_front().unwrap_or(Step::End);
            if let Some(action) = self.take(step, state) {
                return action;
            }
        }
    }

    /// Turns a step into an action, or into further steps.
    fn take(&mut self, step: Step, state: &RunState) -> Option<Action> {
        match step {
            Step::Train(target, deadline) => {
                // Training leaves the end of a time limit to the estimate.
                let deadline = deadline.min(self.deadline / tuning::PLANNED_SHARE * (1.0 - tuning::ESTIMATE_SHARE));
                return Some(Action::Train { target, deadline, guide: self.guide });
            }
            Step::Round(target) => self.begin_round(target),
            Step::Measure(index) if self.is_worth_measuring(index, state) => {
                return Some(self.bound(index, None, state.iterations >= self.limit, state));
            }
            Step::Measure(_) => {}
            Step::EndRound(target) => self.end_round(target, state),
            Step::Trial(index, seconds, tries) => return self.trial(index, seconds, tries, state),
            Step::Retry(index, tries) => return self.retry(index, tries, state),
            Step::MiddleSlice(start) => self.middle_slice(&start, state),
            Step::LastSlice(start) => self.last_slice(&start, state),
            Step::FinalBound(index) => {
                return Some(self.bound(index, Some(self.last_effort(index, state)), true, state));
            }
            Step::Reference => return self.reference(state),
            Step::StopIfShown => self.shown(state).into_iter().for_each(|reason| self.stop(reason)),
            Step::End => self.stop(match self.options.iterations {
                _ if state.iterations < self.limit => StopReason::TimeLimit,
                Some(_) => StopReason::Iterations,
                None => StopReason::Effort,
            }),
            Step::Stop(reason) => return Some(Action::Stop(reason)),
        }
        None
    }

    fn stop(&mut self, reason: StopReason) {
        self.agenda = [Step::Reference, Step::Stop(reason)].into();
    }

    /// The reason to stop, if the bounds are as close as was asked for.
    fn shown(&self, state: &RunState) -> Option<StopReason> {
        let within = |goal: f64| state.gap_percent.is_some_and(|gap| gap <= goal);
        let exact = self.candidates.iter().any(|each| each.kind == Effort::Fixed);
        if self.options.gap_percent.is_some_and(within) {
            return Some(StopReason::Gap);
        }
        let close_enough = self.options.is_unlimited() && !exact && within(tuning::DEFAULT_GAP);
        (state.relative_gap <= tolerance::CLOSED_GAP || close_enough).then_some(StopReason::Converged)
    }

    fn best_gap(&self) -> f64 {
        crate::linalg::least(self.candidates.iter().map(|each| each.latest.gap))
    }

    /// The growth of the rounds, and their share of a time limit.
    fn pace(&self) -> (usize, f64) {
        match self.options.gap_percent {
            Some(_) => (tuning::GROWTH_TO_A_GAP, tuning::TRIAL_SHARE_TO_A_GAP),
            None => (tuning::GROWTH, tuning::TRIAL_SHARE),
        }
    }

    fn begin_round(&mut self, target: usize) {
        // A round that would leave only a short one after it goes to the limit, and leaves half the time for bounds.
        let last = target.saturating_add(target / 2) >= self.limit;
        let (iterations, share) = if last { (self.limit, 0.5) } else { (target, self.pace().1) };
        self.agenda.push_back(Step::Train(iterations, share * self.deadline));
        // Only the last round's bounds are worth a second try. More training will repair the others.
        let retries = if last { tuning::RETRIES } else { 0 };
        for index in 0..self.candidates.len() {
            self.agenda.extend([Step::Measure(index), Step::Retry(index, retries), Step::StopIfShown]);
        }
        self.agenda.push_back(Step::EndRound(target));
    }

    fn end_round(&mut self, target: usize, state: &RunState) {
        let moved = state.lower_bound - self.before.0 > tolerance::CLOSED_GAP * state.value_size
            || state.relative_gap < tuning::PROGRESS * self.before.1;
        self.stalls = if moved || !state.lower_bound.is_finite() { 0 } else { self.stalls + 1 };
        self.before = (state.lower_bound, state.relative_gap);
        let settled = state.iterations >= tuning::SETTLED;
        if state.iterations >= self.limit || state.interrupted {
            return;
        }
        if self.stalls >= tuning::STALLED_ROUNDS && settled && self.options.iterations.is_none() {
            return self.stop(StopReason::Stalled);
        }
        let best = self.best_gap();
        for each in &mut self.candidates {
            // A gap that falls with points alone cannot catch up, while a sampled one may drop at once with training.
            each.in_race = !(settled
                && each.kind == Effort::Points
                && each.latest.effort > 0
                && each.latest.gap > tuning::HOPELESS * best);
        }
        let leads = |each: &&BoundCandidate| {
            each.kind == Effort::Paths && each.latest.effort > 0 && each.latest.gap <= tuning::GUIDING_GAP * best
        };
        self.guide = self.candidates.iter().find(leads).filter(|_| settled).map(|each| each.method);

        let (growth, share) = self.pace();
        if state.iterations >= target && state.now * growth as f64 <= 2.0 * share * self.deadline {
            return self.agenda.push_back(Step::Round(state.iterations.saturating_mul(growth)));
        }
        let left = self.deadline - state.now;
        self.agenda.push_back(Step::Train(self.limit, state.now + tuning::FINAL_TRAINING * left));
        (0..self.candidates.len()).for_each(|index| self.plan_trial(index, tuning::FINAL_TRIAL * left));
        self.agenda.extend([Step::StopIfShown, Step::MiddleSlice(*state)]);
    }

    fn bound(&mut self, index: usize, effort: Option<usize>, last: bool, state: &RunState) -> Action {
        let BoundCandidate { method, kind, .. } = self.candidates[index];
        let usual = self.usual_effort(kind, last, state);
        let significance = match kind {
            Effort::Paths if last => {
                self.budget.for_last(self.options.bound == BoundChoice::Auto, method == BoundMethod::Tilted)
            }
            Effort::Paths => self.budget.for_test(),
            _ => 0.0,
        };
        let effort = self.given_effort(kind).or(effort).unwrap_or(usual);
        Action::Bound(BoundTask { method, effort, significance, deadline: self.deadline, listed: false })
    }

    /// Repeats a failed bound on the same cuts, with the same effort. It takes fewer paths by itself if time is short.
    fn retry(&mut self, index: usize, tries: usize, state: &RunState) -> Option<Action> {
        let latest = self.candidates[index].latest;
        if tries == 0 || !self.may_retry(index, state) || latest.gap.is_finite() {
            return None;
        }
        self.agenda.push_front(Step::Retry(index, tries - 1));
        Some(self.bound(index, Some(latest.effort), false, state))
    }

    fn may_retry(&self, index: usize, state: &RunState) -> bool {
        let latest = self.candidates[index].latest;
        latest.retry && latest.iterations == state.iterations
    }

    /// The reference bound, unless it has been computed already.
    fn reference(&mut self, state: &RunState) -> Option<Action> {
        let method = self.plan.reference.take()?;
        let wanted = (state.iterations / tuning::ITERATIONS_PER_REFERENCE_PATH)
            .max((tuning::REFERENCE_LPS / self.plan.path_cost) as usize);
        // A path costs less than an iteration, so this many take less than their share of a time limit.
        let in_time =
            (tuning::REFERENCE_TIME * self.deadline / state.training_seconds * state.iterations as f64) as usize;
        let effort = self
            .options
            .paths
            .unwrap_or(wanted.min(in_time).clamp(tuning::REFERENCE_PATHS.0, tuning::REFERENCE_PATHS.1));
        let significance = self.budget.for_reference(self.candidates.iter().all(|each| each.kind != Effort::Paths));
        Some(Action::Bound(BoundTask {
            method,
            effort,
            significance,
            deadline: self.deadline / tuning::PLANNED_SHARE,
            listed: true,
        }))
    }
}
