//! The steps of a run that measure its policies, and write what they find to the log.

use super::Driver;
use crate::bounds::{self, BoundContext, Estimate, Rounds, UpperBound};
use crate::control::{ProgressMeter, RunControl, StopSignal};
use crate::error::Result;
use crate::log::{Bound, BoundMethod, BoundStatus, Progress};
use crate::sddp;
use crate::settings::{CutKind, Using};
use crate::solve::options::Event;
use crate::solve::scheduler::{BoundTask, Measurement};
use crate::solve::{refutation, sample_check, selection, tuning};
use crate::tolerance;
use crate::trained::Policy;

/// A bound that meets a dead end is tried again after training there, up to this many times.
const MOST_DEAD_ENDS: usize = 200;

impl Driver<'_> {
    pub(super) fn with_context<T>(
        &self,
        control: RunControl,
        work: impl FnOnce(BoundContext) -> Result<T>,
    ) -> Result<T> {
        work(BoundContext::new(&self.policy, &*self.policy.rule(Using::Cuts)?, &self.communicator, control))
    }

    /// Computes a bound and records it, unless its deadline comes first. Dead ends that it meets go back to training.
    pub(super) fn bound(
        &mut self,
        task: BoundTask,
        bound: &mut dyn UpperBound,
    ) -> Result<Option<(Measurement, Rounds)>> {
        for tries in 1.. {
            self.agree()?;
            if self.interrupted || self.now >= task.deadline {
                break;
            }
            let estimate = self.compute(task, bound)?;
            let seconds = self.agree()?;
            self.bounding_seconds += seconds;
            self.work.bounds += self.policy.outer.subproblems.take_work();
            let Some(mut estimate) = estimate else { break };
            let (dead_ends, known) = (std::mem::take(&mut estimate.dead_ends), self.feasibility_cuts());
            if !dead_ends.is_empty() {
                let lists: Vec<_> = dead_ends.into_iter().map(|point| vec![point]).collect();
                self.with_trainer(|trainer| sddp::train_at(trainer, &lists))?;
            }
            let has_learnt = self.feasibility_cuts() > known;
            let sees_further = self.policy.dead_end.take().is_some() && sddp::look_further(&mut self.policy);
            if estimate.status == BoundStatus::Unreliable && (has_learnt || sees_further) && tries < MOST_DEAD_ENDS {
                continue;
            }
            let measurement = Measurement {
                effort: task.effort,
                seconds,
                gap: (estimate.standing_cost() - self.policy.lower_bound()).abs(),
                sampling: estimate.sampling,
                iterations: self.policy.iterations(),
                retry: estimate.retry,
            };
            let rounds = std::mem::take(&mut estimate.rounds);
            self.record(task.method, bound, estimate)?;
            return Ok(Some((measurement, rounds)));
        }
        Ok(None)
    }

    /// With integers, a policy whose tree has been walked looks further ahead for as long as that lowers its exact value. Returns
    /// whether the gap has closed.
    pub(super) fn look_ahead_while_it_pays(&mut self) -> Result<bool> {
        let is_closed = |policy: &Policy| policy.evidence().relative_gap() <= tolerance::CLOSED_GAP;
        let is_suited = self.policy.model().has_integers() && self.policy.settings.cuts == CutKind::Auto;
        let is_shown = self.options.gap_percent.zip(self.state().gap_percent).is_some_and(|(goal, gap)| gap <= goal);
        let (mut exact, mut failures) = (bounds::create(BoundMethod::Exact), 0);
        let mut kept = self.policy.tree.clone();
        while is_suited && !is_shown && !is_closed(&self.policy) && failures < tuning::FRUITLESS_DEPTHS {
            let Some(before) = selection::exact_value(&self.policy) else { break };
            let is_affordable = |policy: &Policy| {
                policy.tree.as_ref().is_some_and(|tree| tree.work_of_a_walk(&policy.outer) <= tuning::LOOK_AHEAD_WORK)
            };
            if !(sddp::look_further(&mut self.policy) && is_affordable(&self.policy)) {
                break;
            }
            // Nothing is saved during this walk, since the file would give the earlier bound to this rule.
            let found = self.with_context(RunControl::until(&self.signal), |context| {
                exact.compute(context, 1, 0.0).map(Some).or_else(|failure| failure.estimate())
            })?;
            self.bounding_seconds += self.agree()?;
            match found.filter(|own| own.standing_cost() < before - tolerance::CLOSED_GAP * before.abs()) {
                Some(better) => {
                    (kept, failures) = (self.policy.tree.clone(), 0);
                    self.record(BoundMethod::Exact, exact.as_ref(), better)?;
                }
                None => failures += 1,
            }
        }
        self.policy.tree = kept;
        Ok(is_closed(&self.policy))
    }

    fn feasibility_cuts(&self) -> usize {
        self.policy.outer.cuts.feasibility_cuts.iter().map(Vec::len).sum()
    }

    /// Lets a method compute, while its progress is reported and the policy is saved when that is due.
    fn compute(&self, task: BoundTask, bound: &mut dyn UpperBound) -> Result<Option<Estimate>> {
        let (meter, ranks) = (ProgressMeter::default(), self.communicator.place().1 as f64);
        let progress = |share: f64| {
            if let Some(observer) = &self.options.observer {
                meter.add(share * ranks, |fraction| observer(&Event::Bounding { method: task.method, fraction }));
            }
            self.saver.save_if_due(&self.policy);
            self.communicator.link.as_ref().is_none_or(|link| !link.is_broken())
        };
        let control = RunControl { signal: &self.signal.or_at(self.instant(task.deadline)), progress: Some(&progress) };
        self.with_context(control, |context| {
            bound.compute(context, task.effort, task.significance).map(Some).or_else(|failure| failure.estimate())
        })
    }

    pub(super) fn record(&mut self, method: BoundMethod, computer: &dyn UpperBound, estimate: Estimate) -> Result<()> {
        let policy = computer.policy(&*self.policy.rule(Using::Cuts)?);
        let Estimate { cost, status, significance, note, withdraws, inner, .. } = estimate;
        let (value, confidence) = (self.policy.model().in_own_sense(cost), significance.map(|level| 1.0 - level));
        let Progress { iterations, passes, .. } = self.policy.training.progress;
        let bound = Bound { method, policy, value, status, confidence, iterations, passes: Some(passes), note };
        self.tell(&Event::Bounded(&bound));
        self.policy.log.bounds.push(bound);
        withdraws.into_iter().for_each(|(number, reason)| self.policy.log.bounds[number].withdraw(reason));
        if let Some(new) = inner.filter(|new| self.policy.inner.as_ref().is_none_or(|old| new.bound <= old.bound)) {
            self.policy.inner = Some(new);
        }
        self.review();
        self.saver.save_if_due(&self.policy);
        Ok(())
    }

    /// Withdraws what has been refuted, and keeps the choice of policy true for any save that comes next.
    pub(super) fn review(&mut self) {
        refutation::withdraw_refuted_bounds(&mut self.policy);
        self.policy.log.runs = self.policy.evidence().best_proved();
    }

    pub(super) fn select_policy(&mut self) -> Result<()> {
        self.agree()?;
        // The schedule may have used up the time limit, so the measurement gets a little more if it must.
        let limit = self.options.time_limit.map_or(f64::INFINITY, |limit| limit.as_secs_f64());
        let end = limit.max(self.now.min(limit) + tuning::ESTIMATE_SHARE * limit);
        // The check of a sample takes its paths from the second and the last third of that time.
        let shares = if self.policy.model().problem.sample_size().is_some() { [1.0, 2.0, 3.0] } else { [3.0; 3] };
        let until = |thirds: f64| self.instant(self.now + thirds / 3.0 * (end - self.now));
        let signals = shares.map(|thirds| StopSignal { deadline: until(thirds), ..self.signal.clone() });
        let [first, second, last] = signals.each_ref().map(RunControl::until);
        let measured = selection::measure(&self.policy, &self.communicator, first)?;
        self.policy.log.comparison = measured.comparison(&self.policy);
        self.policy.log.runs = selection::choose(&self.policy, self.options.gap_percent);
        self.policy.log.estimate = measured.estimate(&self.policy);
        self.policy.log.sample_check =
            self.communicator.gather(sample_check::run(&self.policy, second, last))?.remove(0);
        self.bounding_seconds += self.agree()?;
        self.work.bounds += self.policy.outer.subproblems.take_work();
        Ok(())
    }
}
