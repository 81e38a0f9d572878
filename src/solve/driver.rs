//! The one loop of a run. It asks the scheduler what comes next, does that, and records the result.

use super::options::{Event, Options};
use super::plan::Plan;
use super::scheduler::{Action, Measurement, RunState, Scheduler};
use super::solution::{Solution, StopReason, Traffic};
use crate::bounds::{self, BoundContext, Estimate, Tail, UpperBound};
use crate::error::{ErrorKind, Result};
use crate::formats::{self, io::atomic};
use crate::log::{Bound, BoundMethod, BoundStatus};
use crate::parallel::Communicator;
use crate::policy::Policy;
use crate::{random, sddp, tolerance};
use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

const SAVE_EVERY: Duration = Duration::from_secs(60);
/// While a bound guides the training, it chooses trial points after every this many ordinary iterations.
const ITERATIONS_BETWEEN_GUIDES: usize = 128;
/// The observer hears of a bound's progress in steps of this share.
const PROGRESS_STEP: f64 = 0.005;

/// The state of each method that has been used.
type Methods = HashMap<BoundMethod, Box<dyn UpperBound>>;

struct Driver<'a> {
    policy: Policy,
    options: &'a Options,
    communicator: Communicator,
    started: Instant,
    saved: Instant,
    /// The seconds so far, and whether any rank was interrupted, as all ranks last agreed.
    now: f64,
    interrupted: bool,
    training_seconds: f64,
    bounding_seconds: f64,
    /// Upper values for the rest of a cycle, from the latest bound that gave any.
    tail: Option<Arc<dyn Tail>>,
}

/// Runs to the end, on the current pool of threads.
pub fn run(mut policy: Policy, options: &Options, started: Instant) -> Result<Solution> {
    // Earlier statistical bounds have spent their share of the error probability, so each run makes its own claim.
    policy.log.bounds.clear();
    policy.log.confidence = Some(((1.0 - options.significance()) * 1e9).round() / 1e9);
    let communicator = join(&policy, options)?;
    let (now, interrupted, training_seconds, bounding_seconds, tail) = Default::default();
    let mut driver = Driver {
        policy,
        options,
        communicator,
        started,
        saved: started,
        now,
        interrupted,
        training_seconds,
        bounding_seconds,
        tail,
    };
    let probe = |path| formats::policy::check_savable(&driver.policy.outer).and_then(|()| atomic::probe(path));
    driver.communicator.gather(driver.save_path().map_or(Ok(()), probe))?.into_iter().collect::<Result<()>>()?;
    let stopped_by = match driver.follow_schedule() {
        // A lost rank leaves the policy whole, so the work since the last save need not be lost with it.
        Err(error) if error.kind() == ErrorKind::Cluster => return driver.save().and(Err(error)),
        other => other?,
    };
    driver.save()?;
    let counts = &driver.policy.outer.counts;
    let traffic = |(bytes_sent, waiting)| Traffic { bytes_sent, waiting_time: Duration::from_secs_f64(waiting) };
    Ok(Solution {
        stopped_by: if driver.interrupted { StopReason::Interrupted } else { stopped_by },
        training_time: Duration::from_secs_f64(driver.training_seconds),
        bounding_time: Duration::from_secs_f64(driver.bounding_seconds),
        lp_solves: counts.solves.swap(0, Ordering::Relaxed),
        lp_fallbacks: counts.fallbacks.swap(0, Ordering::Relaxed),
        traffic: driver.communicator.0.as_ref().map(|link| traffic(link.traffic())),
        policy: driver.policy,
    })
}

#[cfg(feature = "cluster")]
fn join(policy: &Policy, options: &Options) -> Result<Communicator> {
    let Some(cluster) = &options.cluster else { return Ok(Communicator::default()) };
    cluster.join([formats::policy::identity(&policy.outer)?, options.shared()].concat())
}

#[cfg(not(feature = "cluster"))]
fn join(_: &Policy, _: &Options) -> Result<Communicator> {
    Ok(Communicator::default())
}

impl Driver<'_> {
    fn follow_schedule(&mut self) -> Result<StopReason> {
        let plan = Plan::new(&self.policy.outer, self.options)?;
        let mut scheduler = Scheduler::new(self.options, plan, self.policy.iterations());
        let (mut methods, mut measured) = (Methods::new(), None);
        loop {
            self.withdraw_refuted_bounds();
            match scheduler.next(&self.state(measured.take())) {
                Action::Train { target, deadline, guide } => {
                    self.train(target, deadline, guide.and_then(|method| methods.get(&method)).map(AsRef::as_ref))?;
                }
                Action::Bound { method, effort, significance, deadline, listed } => {
                    let bound = methods.entry(method).or_insert_with(|| bounds::create(method));
                    measured = self.bound(method, bound.as_mut(), effort, significance, deadline)?.map(|m| (method, m));
                    if listed && measured.is_none() {
                        self.record(
                            method,
                            Estimate::unreliable(f64::INFINITY, "the run ended before it was computed"),
                        );
                    }
                }
                Action::Stop(reason) => return Ok(reason),
            }
        }
    }

    fn state(&self, measured: Option<(BoundMethod, Measurement)>) -> RunState {
        let evidence = self.policy.evidence();
        RunState {
            now: self.now,
            training_seconds: self.training_seconds,
            interrupted: self.interrupted,
            iterations: self.policy.iterations(),
            lower_bound: evidence.lower_bound,
            value_size: evidence.value_size(),
            relative_gap: evidence.relative_gap(),
            gap_percent: evidence.summary().gap_percent,
            measured,
        }
    }

    fn tell(&self, event: &Event) {
        self.options.observer.iter().for_each(|observer| observer(event));
    }

    fn is_interrupted_here(&self) -> bool {
        self.options.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Agrees on the time and on interruptions, so that all ranks take the same next step. Returns the time passed.
    fn agree(&mut self) -> Result<f64> {
        let all = self.communicator.gather((self.started.elapsed().as_secs_f64(), self.is_interrupted_here()))?;
        self.interrupted |= all.iter().any(|rank| rank.1);
        Ok(all[0].0 - std::mem::replace(&mut self.now, all[0].0))
    }

    /// Where this rank saves. Only the first one does.
    fn save_path(&self) -> Option<&std::path::Path> {
        self.options.save_to.as_deref().filter(|_| self.communicator.place().0 == 0)
    }

    fn save(&mut self) -> Result<()> {
        self.save_path().map_or(Ok(()), |path| self.policy.save(path))?;
        self.saved = Instant::now();
        Ok(())
    }

    fn context<'a>(&'a self, tick: &'a (dyn Fn(f64) -> bool + Sync)) -> BoundContext<'a> {
        let (policy, number) = (&self.policy.outer, self.policy.log.bounds.len());
        // New streams for each bound keep it independent of those that decided to run it.
        let seed = random::derive(random::derive(policy.settings.seed, policy.training.progress.passes), number as u64);
        BoundContext {
            policy,
            communicator: &self.communicator,
            seed,
            number,
            tail: self.tail.as_deref(),
            tick,
            deadline: None,
        }
    }

    /// Trains whole batches until `target` iterations are passed, or `deadline` seconds.
    fn train(&mut self, target: usize, deadline: f64, guide: Option<&dyn UpperBound>) -> Result<()> {
        let limit = self.options.iterations.unwrap_or(usize::MAX);
        let (mut guided_at, mut last_batch) = (self.policy.iterations(), 0.0);
        self.agree()?;
        while self.policy.iterations() < target.min(limit) && !self.interrupted {
            if self.now + last_batch >= deadline && self.policy.iterations() > 0 {
                break;
            }
            sddp::train_batch(&mut self.policy.outer, &self.communicator, limit)?;
            let iterations = self.policy.iterations();
            if let Some(guide) = guide.filter(|_| (guided_at + ITERATIONS_BETWEEN_GUIDES..limit).contains(&iterations))
            {
                let lists = guide.trial_points(self.context(&|_| true))?;
                sddp::train_at(&mut self.policy.outer, &self.communicator, &lists)?;
                guided_at = iterations;
            }
            self.tell(&Event::Trained {
                iterations,
                bound: self.policy.model().in_own_sense(self.policy.outer.lower_bound()),
            });
            if self.saved.elapsed() >= self.options.save_every.unwrap_or(SAVE_EVERY) {
                self.save()?;
            }
            last_batch = self.agree()?;
            self.training_seconds += last_batch;
        }
        Ok(())
    }

    /// Computes a bound and records it, unless `deadline` comes first.
    fn bound(
        &mut self,
        method: BoundMethod,
        bound: &mut dyn UpperBound,
        effort: usize,
        significance: f64,
        deadline: f64,
    ) -> Result<Option<Measurement>> {
        self.agree()?;
        if self.interrupted || self.now >= deadline {
            return Ok(None);
        }
        let deadline =
            Duration::try_from_secs_f64(deadline - self.now).ok().and_then(|left| Instant::now().checked_add(left));
        // The share of the work that is done, and the share at which the observer next hears of it.
        let progress = Mutex::new((0.0_f64, 0.0));
        let tick = |share: f64| {
            if let (Some(observer), Ok(mut progress)) = (&self.options.observer, progress.lock()) {
                progress.0 += share * self.communicator.place().1 as f64;
                if progress.0 >= progress.1 {
                    progress.1 = progress.0 + PROGRESS_STEP;
                    observer(&Event::Bounding { method, fraction: progress.0.min(1.0) });
                }
            }
            let broken = self.communicator.0.as_ref().is_some_and(|link| link.is_broken());
            !broken && !self.is_interrupted_here() && deadline.is_none_or(|deadline| Instant::now() < deadline)
        };
        let estimate = bound.compute(BoundContext { deadline, ..self.context(&tick) }, effort, significance)?;
        let seconds = self.agree()?;
        self.bounding_seconds += seconds;
        Ok(estimate.map(|estimate| {
            let (gap, retry) = ((estimate.standing_cost() - self.policy.outer.lower_bound()).abs(), estimate.retry);
            self.record(method, estimate);
            Measurement { effort, seconds, gap, iterations: self.policy.iterations(), retry }
        }))
    }

    fn record(&mut self, method: BoundMethod, estimate: Estimate) {
        let Estimate { cost, status, significance, note, withdraws, tail, .. } = estimate;
        let (value, confidence) = (self.policy.model().in_own_sense(cost), significance.map(|level| 1.0 - level));
        let bound = Bound { method, value, status, confidence, iterations: self.policy.iterations(), note };
        self.tell(&Event::Bounded(&bound));
        self.policy.log.bounds.push(bound);
        withdraws.into_iter().for_each(|(number, reason)| self.policy.log.bounds[number].withdraw(reason));
        self.tail = tail.or(self.tail.take());
    }

    /// A bound that the cuts have passed was wrong: by chance if it is statistical, and otherwise by rounding.
    fn withdraw_refuted_bounds(&mut self) {
        let outer = &self.policy.outer;
        let (least, sign) =
            (outer.lower_bound() - tolerance::CROSSING * outer.value_size(), outer.model.problem.sign());
        for bound in self.policy.log.bounds.iter_mut().filter(|bound| bound.status != BoundStatus::Unreliable) {
            if bound.value.is_some_and(|value| sign * value < least) {
                bound.withdraw("it is on the wrong side of the cuts' bound");
            }
        }
    }
}
