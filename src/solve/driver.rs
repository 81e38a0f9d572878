//! The one loop of a run. It asks the scheduler what comes next, does that, and records the result.

use super::options::{Event, Options};
use super::plan::RunPlan;
use super::saver::Saver;
use super::scheduler::{Action, BoundTask, Measurement, RunState, Scheduler};
use super::solution::{LpWork, Solution, StopReason, Traffic};
use super::{refutation, sample_check, selection, tuning};
use crate::bounds::{self, BoundContext, Estimate, Rounds, UpperBound};
use crate::control::{ProgressMeter, RunControl, StopSignal};
use crate::error::{ErrorKind, Result};
use crate::formats::{self, io::atomic};
use crate::log::{Bound, BoundMethod, BoundStatus, Progress};
use crate::parallel::Communicator;
use crate::sddp::{self, BatchLimits, Trainer};
use crate::settings::{CutKind, Using};
use crate::tolerance;
use crate::trained::Policy;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

/// The observer hears this often of a batch that is still running.
const HEARTBEAT: Duration = Duration::from_millis(500);
/// A bound that meets a dead end is tried again after training there, up to this many times.
const MOST_DEAD_ENDS: usize = 200;
/// While a bound guides the training, it chooses trial points after every this many ordinary iterations.
const ITERATIONS_BETWEEN_GUIDES: usize = 128;

/// The state of each method that has been used.
type Methods = HashMap<BoundMethod, Box<dyn UpperBound>>;

struct Driver<'a> {
    policy: Policy,
    options: &'a Options,
    communicator: Communicator,
    started: Instant,
    /// Raised at the time limit, and by an interruption.
    signal: StopSignal,
    saver: Saver<'a>,
    /// The seconds so far, and whether any rank was interrupted, as all ranks last agreed.
    now: f64,
    interrupted: bool,
    training_seconds: f64,
    bounding_seconds: f64,
    /// The seconds that the latest batch took for each of its paths.
    seconds_a_path: Option<f64>,
    work: LpWork,
}

/// Runs to the end, on the current pool of threads.
pub fn run(mut policy: Policy, options: &Options, started: Instant) -> Result<Solution> {
    // Earlier statistical bounds have spent their share of the error probability, so each run makes its own claim.
    // Bounds that have crossed stay as the evidence.
    let crossed = policy.log.crossed;
    policy
        .log
        .bounds
        .retain(|bound| bound.status == BoundStatus::Certified || (crossed && bound.status == BoundStatus::Unreliable));
    (policy.log.comparison, policy.log.estimate, policy.log.sample_check) = (None, None, None);
    policy.everywhere = Default::default();
    policy.log.confidence = Some(options.stated_confidence());
    let communicator = join(&policy, options)?;
    let deadline = options.time_limit.and_then(|limit| started.checked_add(limit));
    let mut driver = Driver {
        policy,
        options,
        started,
        signal: StopSignal { deadline, interrupt: options.interrupt.clone() },
        saver: Saver::new(options, communicator.place().0, started),
        communicator,
        now: 0.0,
        interrupted: false,
        training_seconds: 0.0,
        bounding_seconds: 0.0,
        seconds_a_path: None,
        work: LpWork::default(),
    };
    let probe = |path| formats::policy::check_savable(&driver.policy.outer).and_then(|()| atomic::probe(path));
    driver.communicator.gather(driver.saver.path.map_or(Ok(()), probe))?.into_iter().collect::<Result<()>>()?;
    let outcome = driver.carry_over().and_then(|taken| Ok((taken, driver.follow_schedule()?)));
    let (carry_over, stopped_by) = match outcome {
        // A lost rank leaves the policy whole, so the work since the last save need not be lost with it.
        Err(error) if error.kind() == ErrorKind::Cluster => return driver.saver.finish(&driver.policy).and(Err(error)),
        other => other?,
    };
    let save_error = driver.saver.finish(&driver.policy)?;
    let all = driver.work.all();
    let traffic = |(bytes_sent, waiting)| Traffic { bytes_sent, waiting_time: Duration::from_secs_f64(waiting) };
    Ok(Solution {
        stopped_by: if driver.interrupted { StopReason::Interrupted } else { stopped_by },
        training_time: Duration::from_secs_f64(driver.training_seconds),
        bounding_time: Duration::from_secs_f64(driver.bounding_seconds),
        lp_solves: all.solves,
        lp_fallbacks: all.fallbacks,
        work: driver.work,
        traffic: driver.communicator.link.as_ref().map(|link| traffic(link.traffic())),
        save_error,
        carry_over,
        replications: None,
        policy: driver.policy,
    })
}

fn join(policy: &Policy, options: &Options) -> Result<Communicator> {
    let facts = || {
        let start = options.start.as_ref().map(|start| (start.iterations(), start.lower_bound(), options.shift));
        let own = vec![
            ("version".into(), env!("CARGO_PKG_VERSION").into()),
            ("policy to start from".into(), format!("{start:?}")),
        ];
        formats::policy::identity(policy).map(|identity| [own, identity, options.shared()].concat())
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
        let Options { start: Some(earlier), shift, .. } = self.options else { return Ok(None) };
        self.agree()?;
        let taken = self.with_trainer(|trainer| sddp::carry_over(trainer, earlier, *shift))?;
        self.training_seconds += self.agree()?;
        self.tell_trained();
        Ok(Some(taken))
    }

    /// Trains a model of two stages by its own method, if it is one. Returns whether that has closed the gap.
    fn train_two_stages(&mut self) -> Result<bool> {
        let options = self.options;
        let goal = options.gap_percent.unwrap_or(tuning::DEFAULT_GAP).max(tuning::DEFAULT_GAP) / 100.0;
        let Some(mut method) = sddp::TwoStage::new(&self.policy, goal) else { return Ok(false) };
        let last = options.iterations.unwrap_or(self.policy.iterations() + tuning::MOST_TWO_STAGE_ROUNDS);
        let end = options.time_limit.map_or(f64::INFINITY, |limit| tuning::TWO_STAGE_SHARE * limit.as_secs_f64());
        self.agree()?;
        // The bound takes about as long as a round, so there must be time for both.
        let mut seconds = 0.0;
        while self.policy.iterations() < last && self.now + 2.0 * seconds < end && !self.interrupted {
            let round = self.with_trainer(|trainer| method.round(trainer))?;
            seconds = self.after_training()?;
            match round {
                sddp::Round::GoesOn => {}
                sddp::Round::Solved => return Ok(true),
                sddp::Round::GivenUp => break,
            }
        }
        Ok(false)
    }

    /// Tells of new cuts, and saves them if that is due. Returns the seconds that they took.
    fn after_training(&mut self) -> Result<f64> {
        self.tell_trained();
        // The cuts have changed, so only the inner policy still has a bound of its own.
        self.policy.log.runs = if self.policy.inner.is_some() { Using::Inner } else { Using::Cuts };
        self.saver.save_if_due(&self.policy);
        self.saver.check()?;
        let seconds = self.agree()?;
        self.training_seconds += seconds;
        Ok(seconds)
    }

    /// Solves the model as one program, or splits it into blocks, where it allows that.
    fn use_structure(&mut self) -> Result<()> {
        let before = self.policy.iterations();
        self.agree()?;
        if self.policy.tree.is_none() {
            self.with_trainer(sddp::solve_whole_tree)?;
        }
        self.with_trainer(|trainer| sddp::solve_as_one_lp(trainer).and_then(|()| sddp::find_blocks(trainer)))?;
        self.training_seconds += self.agree()?;
        if self.policy.iterations() > before {
            self.tell_trained();
        }
        Ok(())
    }

    fn tell_trained(&self) {
        let bound = self.policy.model().in_own_sense(self.policy.lower_bound());
        self.tell(&Event::Trained { iterations: self.policy.iterations(), bound });
    }

    fn follow_schedule(&mut self) -> Result<StopReason> {
        let is_solved = self.train_two_stages()?;
        self.use_structure()?;
        let mut plan = RunPlan::new(&self.policy, self.options)?;
        plan.is_solved |= is_solved;
        let threads = self.communicator.gather(rayon::current_num_threads())?.into_iter().sum();
        let first_paths = plan.has_slow_batches.then_some(threads);
        let mut scheduler = Scheduler::new(self.options, plan, self.policy.iterations());
        let mut methods = Methods::new();
        loop {
            self.review();
            self.saver.check()?;
            match scheduler.next(&self.state()) {
                Action::Train { target, deadline, guide } => {
                    let guide = guide.and_then(|method| methods.get(&method)).map(AsRef::as_ref);
                    let had_blocks = self.policy.outer.blocks.is_some();
                    self.train(target, deadline, guide, first_paths)?;
                    if had_blocks && self.policy.outer.blocks.is_none() {
                        scheduler.replan(RunPlan::new(&self.policy, self.options)?);
                    }
                }
                Action::Bound(task) => {
                    let bound = methods.entry(task.method).or_insert_with(|| bounds::create(task.method));
                    if let Some((measurement, rounds)) = self.bound(task, bound.as_mut())? {
                        scheduler.record(task.method, measurement, &rounds, self.policy.lower_bound());
                    } else if task.listed {
                        let nothing = Estimate::unreliable(f64::INFINITY, "the run ended before it was computed");
                        self.record(task.method, bound.as_ref(), nothing)?;
                    }
                }
                Action::Stop(reason) if self.options.only_trains => return Ok(reason),
                Action::Stop(reason) => {
                    let has_closed = self.look_ahead_while_it_pays()?;
                    let reason =
                        if has_closed && reason == StopReason::Stalled { StopReason::Converged } else { reason };
                    return self.select_policy().map(|()| reason);
                }
            }
        }
    }

    fn state(&self) -> RunState {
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

    /// The moment that is this many seconds into the run, by the time that the ranks last agreed on.
    fn instant(&self, seconds: f64) -> Option<Instant> {
        Instant::now().checked_add(Duration::try_from_secs_f64((seconds - self.now).max(0.0)).ok()?)
    }

    /// Runs some training, and reports while it takes long.
    fn with_trainer<T>(&mut self, work: impl FnOnce(&mut Trainer) -> Result<T>) -> Result<T> {
        let (iterations, began, beats) = (self.policy.iterations(), Instant::now(), AtomicU32::new(1));
        let observer = self.options.observer.as_ref();
        let heartbeat = |_| {
            let beat = beats.load(Ordering::Relaxed);
            if began.elapsed() >= HEARTBEAT * beat && beats.fetch_max(beat + 1, Ordering::Relaxed) == beat {
                observer.iter().for_each(|observer| observer(&Event::Training { iterations }));
            }
            true
        };
        let control = RunControl { signal: &self.signal, progress: observer.and(Some(&heartbeat)) };
        let outcome = work(&mut Trainer { policy: &mut self.policy, communicator: &self.communicator, control });
        self.work.training += self.policy.outer.subproblems.take_work();
        outcome
    }

    /// Trains until `target` iterations are passed, or `deadline` seconds. Under a time limit, a batch that would not
    /// end in time has fewer paths, and the first has at most `first_paths`.
    fn train(
        &mut self,
        target: usize,
        deadline: f64,
        guide: Option<&dyn UpperBound>,
        first_paths: Option<usize>,
    ) -> Result<()> {
        let is_below_limit = |iterations: usize| self.options.iterations.is_none_or(|limit| iterations < limit);
        let end = self.options.time_limit.map_or(f64::INFINITY, |limit| limit.as_secs_f64());
        let mut guided_at = self.policy.iterations();
        self.agree()?;
        let signal = self.signal.or_at(self.instant(deadline));
        while self.policy.iterations() < target
            && is_below_limit(self.policy.iterations())
            && !self.interrupted
            && self.now < end
        {
            let before = self.policy.iterations();
            let paths = match self.seconds_a_path {
                _ if end.is_infinite() => None,
                Some(seconds) => Some(((deadline - self.now) / seconds).round() as usize),
                None if before > 0 && self.now >= deadline => Some(0),
                None => first_paths,
            };
            if paths == Some(0) {
                break;
            }
            let limits = BatchLimits { iterations: self.options.iterations, paths, renewal_deadline: signal.deadline };
            self.with_trainer(|trainer| sddp::train_batch(trainer, limits))?;
            if self.policy.dead_end.take().is_some() && self.policy.tree.is_none() {
                sddp::look_further(&mut self.policy);
            }
            let iterations = self.policy.iterations();
            let is_due =
                self.policy.training.unfinished.is_none() && iterations >= guided_at + ITERATIONS_BETWEEN_GUIDES;
            if let Some(guide) = guide.filter(|_| is_due && is_below_limit(iterations)) {
                let lists = self.with_context(RunControl::until(&signal), |context| guide.trial_points(context))?;
                self.with_trainer(|trainer| sddp::train_at(trainer, &lists))?;
                guided_at = iterations;
            }
            let seconds = self.after_training()?;
            self.seconds_a_path = Some(seconds / iterations.saturating_sub(before).max(1) as f64);
        }
        Ok(())
    }

    fn with_context<T>(&self, control: RunControl, work: impl FnOnce(BoundContext) -> Result<T>) -> Result<T> {
        work(BoundContext::new(&self.policy, &*self.policy.rule(Using::Cuts)?, &self.communicator, control))
    }

    /// Computes a bound and records it, unless its deadline comes first. Dead ends that it meets go back to training.
    fn bound(&mut self, task: BoundTask, bound: &mut dyn UpperBound) -> Result<Option<(Measurement, Rounds)>> {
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
    fn look_ahead_while_it_pays(&mut self) -> Result<bool> {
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

    fn record(&mut self, method: BoundMethod, computer: &dyn UpperBound, estimate: Estimate) -> Result<()> {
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
    fn review(&mut self) {
        refutation::withdraw_refuted_bounds(&mut self.policy);
        self.policy.log.runs = self.policy.evidence().best_proved();
    }

    fn select_policy(&mut self) -> Result<()> {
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
