//! The steps of a run that make cuts.

use super::Driver;
use crate::bounds::UpperBound;
use crate::control::RunControl;
use crate::error::Result;
use crate::sddp::{self, BatchLimits, Trainer};
use crate::settings::Using;
use crate::solve::options::{Event, Options};
use crate::solve::tuning;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

/// The observer hears this often of a batch that is still running.
const HEARTBEAT: Duration = Duration::from_millis(500);
/// While a bound guides the training, it chooses trial points after every this many ordinary iterations.
const ITERATIONS_BETWEEN_GUIDES: usize = 128;

impl Driver<'_> {
    pub(super) fn carry_over(&mut self) -> Result<Option<sddp::CarryOver>> {
        let Options { start: Some(earlier), shift, .. } = self.options else { return Ok(None) };
        self.agree()?;
        let taken = self.with_trainer(|trainer| sddp::carry_over(trainer, earlier, *shift))?;
        self.training_seconds += self.agree()?;
        self.tell_trained();
        Ok(Some(taken))
    }

    /// Trains a model of two stages by its own method, if it is one. Returns whether that has closed the gap.
    pub(super) fn train_two_stages(&mut self) -> Result<bool> {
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
    pub(super) fn use_structure(&mut self) -> Result<()> {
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

    /// Runs some training, and reports while it takes long.
    pub(super) fn with_trainer<T>(&mut self, work: impl FnOnce(&mut Trainer) -> Result<T>) -> Result<T> {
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
    pub(super) fn train(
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
}
