//! The one loop of a run. It asks the scheduler what comes next, does that, and records the result.

use super::options::{Event, Options};
use super::plan::Plan;
use super::saver::Saver;
use super::scheduler::{Action, Measurement, RunState, Scheduler};
use super::solution::{Solution, StopReason, Traffic};
use crate::bounds::{self, BoundContext, Estimate, UpperBound};
use crate::error::{ErrorKind, Result};
use crate::formats::{self, io::atomic};
use crate::log::{Bound, BoundMethod, BoundStatus, CROSSED};
use crate::parallel::Communicator;
use crate::policy::Policy;
use crate::subproblem::OuterPolicy;
use crate::{random, sddp, tolerance};
use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

/// The observer hears this often of a batch that is still running.
const HEARTBEAT: Duration = Duration::from_millis(500);
/// A bound that meets a dead end is tried again after training there, up to this many times.
const MOST_DEAD_ENDS: usize = 200;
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
    saver: Saver<'a>,
    /// The seconds so far, and whether any rank was interrupted, as all ranks last agreed.
    now: f64,
    interrupted: bool,
    training_seconds: f64,
    bounding_seconds: f64,
    /// The seconds that the latest batch took for each of its paths.
    seconds_a_path: Option<f64>,
}

/// Runs to the end, on the current pool of threads.
pub fn run(mut policy: Policy, options: &Options, started: Instant) -> Result<Solution> {
    // Earlier statistical bounds have spent their share of the error probability, so each run makes its own claim.
    policy.log.bounds.retain(|bound| bound.status == BoundStatus::Certified);
    policy.log.confidence = Some(((1.0 - options.significance()) * 1e9).round() / 1e9);
    let communicator = join(&policy, options)?;
    let (now, interrupted, training_seconds, bounding_seconds, seconds_a_path) = Default::default();
    let saver = Saver::new(options, communicator.place().0, started);
    let mut driver = Driver {
        policy,
        options,
        communicator,
        started,
        saver,
        now,
        interrupted,
        training_seconds,
        bounding_seconds,
        seconds_a_path,
    };
    let probe = |path| formats::policy::check_savable(&driver.policy.outer).and_then(|()| atomic::probe(path));
    driver.communicator.gather(driver.saver.path.map_or(Ok(()), probe))?.into_iter().collect::<Result<()>>()?;
    let (interrupt, end) = (options.interrupt.clone(), options.time_limit.and_then(|limit| started.checked_add(limit)));
    let in_time = move || {
        end.is_none_or(|end| Instant::now() < end)
            && interrupt.as_ref().is_none_or(|flag| !flag.load(Ordering::Relaxed))
    };
    driver.policy.outer.watch = Some(std::sync::Arc::new(in_time));
    let outcome = driver.carry_over().and_then(|taken| Ok((taken, driver.follow_schedule()?)));
    driver.policy.outer.watch = None;
    let (carry_over, stopped_by) = match outcome {
        // A lost rank leaves the policy whole, so the work since the last save need not be lost with it.
        Err(error) if error.kind() == ErrorKind::Cluster => return driver.saver.finish(&driver.policy).and(Err(error)),
        other => other?,
    };
    let save_error = driver.saver.finish(&driver.policy)?;
    let counts = &driver.policy.outer.counts;
    let traffic = |(bytes_sent, waiting)| Traffic { bytes_sent, waiting_time: Duration::from_secs_f64(waiting) };
    Ok(Solution {
        stopped_by: if driver.interrupted { StopReason::Interrupted } else { stopped_by },
        training_time: Duration::from_secs_f64(driver.training_seconds),
        bounding_time: Duration::from_secs_f64(driver.bounding_seconds),
        lp_solves: counts.solves.swap(0, Ordering::Relaxed),
        lp_fallbacks: counts.fallbacks.swap(0, Ordering::Relaxed),
        traffic: driver.communicator.0.as_ref().map(|link| traffic(link.traffic())),
        save_error,
        carry_over,
        policy: driver.policy,
    })
}

fn join(policy: &Policy, options: &Options) -> Result<Communicator> {
    let facts = || {
        let start = options.start.as_ref().map(|start| (start.iterations(), start.outer.lower_bound(), options.shift));
        let own = vec![
            ("version".into(), env!("CARGO_PKG_VERSION").into()),
            ("policy to start from".into(), format!("{start:?}")),
        ];
        formats::policy::identity(&policy.outer).map(|identity| [own, identity, options.shared()].concat())
    };
    #[cfg(feature = "cluster")]
    if let Some(cluster) = &options.cluster {
        return cluster.join(facts()?);
    }
    let Some(exchange) = options.exchange.clone() else { return Ok(Communicator::default()) };
    let communicator = Communicator::over(exchange);
    communicator.agree_on(facts()?).map(|()| communicator)
}

impl Driver<'_> {
    fn carry_over(&mut self) -> Result<Option<sddp::CarryOver>> {
        let (Some(old), shift, mut taken) = (&self.options.start, self.options.shift, None) else { return Ok(None) };
        self.agree()?;
        self.with_watch(|policy, communicator, go_on| {
            sddp::carry_over(policy, &old.outer, shift, communicator, go_on).map(|done| taken = Some(done))
        })?;
        self.training_seconds += self.agree()?;
        self.tell_trained();
        Ok(taken)
    }

    fn solve_as_one_lp(&mut self) -> Result<()> {
        if self.policy.iterations() == 0 && self.policy.outer.should_look_ahead() {
            self.agree()?;
            self.with_watch(|policy, _, go_on| sddp::solve_as_one_lp(policy, go_on))?;
            self.training_seconds += self.agree()?;
            self.tell_trained();
        }
        Ok(())
    }

    fn tell_trained(&self) {
        let bound = self.policy.model().in_own_sense(self.policy.outer.lower_bound());
        self.tell(&Event::Trained { iterations: self.policy.iterations(), bound });
    }

    fn follow_schedule(&mut self) -> Result<StopReason> {
        self.solve_as_one_lp()?;
        let plan = Plan::new(&self.policy.outer, self.options)?;
        let first_lanes = if plan.has_slow_batches { rayon::current_num_threads() } else { usize::MAX };
        let first_lanes = self.communicator.gather(first_lanes)?.into_iter().fold(0, usize::saturating_add);
        let mut scheduler = Scheduler::new(self.options, plan, self.policy.iterations());
        let (mut methods, mut measured) = (Methods::new(), None);
        loop {
            self.withdraw_refuted_bounds();
            self.saver.check()?;
            match scheduler.next(&self.state(measured.take())) {
                Action::Train { target, deadline, guide } => {
                    self.train(
                        target,
                        deadline,
                        guide.and_then(|method| methods.get(&method)).map(AsRef::as_ref),
                        first_lanes,
                    )?;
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

    /// Agrees on the time and on interruptions, so that all ranks take the same next step. Returns the time passed.
    fn agree(&mut self) -> Result<f64> {
        let all = self.communicator.gather((self.started.elapsed().as_secs_f64(), self.options.is_interrupted()))?;
        self.interrupted |= all.iter().any(|rank| rank.1);
        Ok(all[0].0 - std::mem::replace(&mut self.now, all[0].0))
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
            tail: self.policy.inner.as_deref(),
            tick,
            deadline: None,
        }
    }

    /// Runs some training, which stops at the time limit or on an interruption, and reports while it takes long.
    fn with_watch(
        &mut self,
        work: impl FnOnce(&mut OuterPolicy, &Communicator, sddp::GoOn) -> Result<()>,
    ) -> Result<()> {
        let (options, iterations, began) = (self.options, self.policy.iterations(), Instant::now());
        let left = options.time_limit.map(|limit| limit.saturating_sub(self.started.elapsed()));
        let beats = AtomicU32::new(1);
        let go_on = || {
            if left.is_some() || options.observer.is_some() {
                let (elapsed, beat) = (began.elapsed(), beats.load(Ordering::Relaxed));
                if elapsed >= HEARTBEAT * beat && beats.fetch_max(beat + 1, Ordering::Relaxed) == beat {
                    options.observer.iter().for_each(|observer| observer(&Event::Training { iterations }));
                }
                if left.is_some_and(|left| elapsed >= left) {
                    return false;
                }
            }
            !options.is_interrupted()
        };
        work(&mut self.policy.outer, &self.communicator, &go_on)
    }

    /// Trains until `target` iterations are passed, or `deadline` seconds. Under a time limit, a batch that would not
    /// end in time has fewer paths, and the first has at most `first_lanes`.
    fn train(
        &mut self,
        target: usize,
        deadline: f64,
        guide: Option<&dyn UpperBound>,
        first_lanes: usize,
    ) -> Result<()> {
        let limit = self.options.iterations.unwrap_or(usize::MAX);
        let end = self.options.time_limit.map_or(f64::INFINITY, |limit| limit.as_secs_f64());
        let mut guided_at = self.policy.iterations();
        self.agree()?;
        while self.policy.iterations() < target.min(limit) && !self.interrupted && self.now < end {
            let before = self.policy.iterations();
            let lanes = match self.seconds_a_path {
                _ if end.is_infinite() => usize::MAX,
                Some(seconds) => ((deadline - self.now) / seconds).round() as usize,
                None if before > 0 && self.now >= deadline => 0,
                None => first_lanes,
            };
            if lanes == 0 {
                break;
            }
            let started = self.started;
            let in_time = || deadline.is_infinite() || started.elapsed().as_secs_f64() < deadline;
            self.with_watch(|policy, communicator, go_on| {
                sddp::train_batch(policy, communicator, (limit, lanes), (go_on, &in_time))
            })?;
            let iterations = self.policy.iterations();
            let is_whole = self.policy.outer.training.unfinished.is_none();
            if let Some(guide) =
                guide.filter(|_| is_whole && (guided_at + ITERATIONS_BETWEEN_GUIDES..limit).contains(&iterations))
            {
                let in_time = |_| self.started.elapsed().as_secs_f64() < deadline && !self.options.is_interrupted();
                let lists = guide.trial_points(self.context(&in_time))?;
                self.with_watch(|policy, communicator, go_on| sddp::train_at(policy, communicator, &lists, go_on))?;
                guided_at = iterations;
            }
            self.tell_trained();
            self.saver.save_if_due(&self.policy);
            self.saver.check()?;
            let seconds = self.agree()?;
            self.training_seconds += seconds;
            self.seconds_a_path = Some(seconds / iterations.saturating_sub(before).max(1) as f64);
        }
        Ok(())
    }

    /// Computes a bound and records it, unless `deadline` comes first. Dead ends that it meets go back to training.
    fn bound(
        &mut self,
        method: BoundMethod,
        bound: &mut dyn UpperBound,
        effort: usize,
        significance: f64,
        deadline: f64,
    ) -> Result<Option<Measurement>> {
        for tries in 1.. {
            self.agree()?;
            if self.interrupted || self.now >= deadline {
                break;
            }

            let estimate = self.compute(method, bound, effort, significance, deadline)?;
            let seconds = self.agree()?;
            self.bounding_seconds += seconds;
            let Some(mut estimate) = estimate else { break };
            let (dead_ends, known) = (std::mem::take(&mut estimate.dead_ends), self.feasibility_cuts());
            if !dead_ends.is_empty() {
                let lists: Vec<_> = dead_ends.into_iter().map(|point| vec![point]).collect();
                self.with_watch(|policy, communicator, go_on| sddp::train_at(policy, communicator, &lists, go_on))?;
            }
            if estimate.status == BoundStatus::Unreliable && self.feasibility_cuts() > known && tries < MOST_DEAD_ENDS {
                continue;
            }
            let (gap, retry) = ((estimate.standing_cost() - self.policy.outer.lower_bound()).abs(), estimate.retry);
            self.record(method, estimate);
            return Ok(Some(Measurement { effort, seconds, gap, iterations: self.policy.iterations(), retry }));
        }
        Ok(None)
    }

    fn feasibility_cuts(&self) -> usize {
        self.policy.outer.cuts.feasibility_cuts.iter().map(Vec::len).sum()
    }

    /// Lets a method compute, while its progress is reported and the policy is saved when that is due.
    fn compute(
        &self,
        method: BoundMethod,
        bound: &mut dyn UpperBound,
        effort: usize,
        significance: f64,
        deadline: f64,
    ) -> Result<Option<Estimate>> {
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
            self.saver.save_if_due(&self.policy);
            let broken = self.communicator.0.as_ref().is_some_and(|link| link.is_broken());
            !broken && !self.options.is_interrupted() && deadline.is_none_or(|deadline| Instant::now() < deadline)
        };
        bound.compute(BoundContext { deadline, ..self.context(&tick) }, effort, significance)
    }

    fn record(&mut self, method: BoundMethod, estimate: Estimate) {
        let Estimate { cost, status, significance, note, withdraws, inner, .. } = estimate;
        let (value, confidence) = (self.policy.model().in_own_sense(cost), significance.map(|level| 1.0 - level));
        let bound = Bound { method, value, status, confidence, iterations: self.policy.iterations(), note };
        self.tell(&Event::Bounded(&bound));
        self.policy.log.bounds.push(bound);
        withdraws.into_iter().for_each(|(number, reason)| self.policy.log.bounds[number].withdraw(reason));
        if let Some(new) = inner.filter(|new| self.policy.inner.as_ref().is_none_or(|old| new.bound <= old.bound)) {
            self.policy.inner = Some(new);
        }
        self.saver.save_if_due(&self.policy);
    }

    /// A statistical bound that a certified result contradicts was wrong by chance. A certified bound that the cuts
    /// have passed shows a fault in the solver, and is reported as one.
    fn withdraw_refuted_bounds(&mut self) {
        let evidence = self.policy.evidence();
        let (slack, sign) = (tolerance::CROSSING * evidence.value_size(), evidence.model.problem.sign());
        let exact = |bound: &&Bound| bound.method == BoundMethod::Exact && bound.status == BoundStatus::Certified;
        let policy_values: HashMap<usize, f64> = self
            .policy
            .log
            .bounds
            .iter()
            .filter(exact)
            .map(|bound| (bound.iterations, evidence.cost_of(bound)))
            .collect();
        let lower_bound = evidence.lower_bound;
        for bound in &mut self.policy.log.bounds {
            let is_below = |cost: f64| bound.value.is_some_and(|value| sign * value < cost - slack);
            match bound.status {
                BoundStatus::Certified if is_below(lower_bound) => bound.withdraw(CROSSED),
                BoundStatus::Statistical if is_below(lower_bound) => {
                    bound.withdraw("it is on the wrong side of the cuts' bound")
                }
                BoundStatus::Statistical
                    if policy_values.get(&bound.iterations).is_some_and(|&value| is_below(value)) =>
                {
                    bound.withdraw("it is on the wrong side of the policy's exact value");
                }
                _ => {}
            }
        }
        self.policy.inner.take_if(|inner| inner.bound < lower_bound - slack);
    }
}
