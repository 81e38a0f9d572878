//! The one loop of a run. It asks the scheduler what comes next, does that, and records the result.

mod bounding;
mod training;

use super::options::{Event, Options};
use super::plan::RunPlan;
use super::saver::Saver;
use super::scheduler::{Action, RunState, Scheduler};
use super::solution::{LpWork, Solution, StopReason, Traffic};
use crate::bounds::{self, Estimate, UpperBound};
use crate::control::StopSignal;
use crate::error::{ErrorKind, Result};
use crate::formats::{self, io::atomic};
use crate::log::{BoundMethod, BoundStatus};
use crate::parallel::Communicator;
use crate::trained::Policy;
use std::collections::HashMap;
use std::time::{Duration, Instant};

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
}
