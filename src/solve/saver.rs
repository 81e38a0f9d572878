//! Saves the policy at intervals, and at the end of a run.

use super::options::Options;
use crate::error::{Error, Result};
use crate::trained::Policy;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const SAVE_EVERY: Duration = Duration::from_secs(60);

pub struct Saver<'a> {
    /// `None` if this rank does not save.
    pub path: Option<&'a Path>,
    interval: Duration,
    outlives_failures: bool,
    state: Mutex<State>,
}

struct State {
    saved: Instant,
    /// The passes and the bounds that the file holds.
    contents: Option<(u64, usize)>,
    failure: Option<Error>,
}

impl<'a> Saver<'a> {
    pub fn new(options: &'a Options, rank: usize, started: Instant) -> Self {
        Self {
            path: options.save_to.as_deref().filter(|_| rank == 0),
            interval: options.save_every.unwrap_or(SAVE_EVERY),
            outlives_failures: options.outlive_failed_saves,
            state: Mutex::new(State { saved: started, contents: None, failure: None }),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Saves if the interval has passed and the policy has changed. Any thread may call this, while a bound is computed.
    pub fn save_if_due(&self, policy: &Policy) {
        let Some((path, Ok(mut state))) = self.path.map(|path| (path, self.state.try_lock())) else { return };
        let contents = Some((policy.training.progress.passes, policy.log.bounds.len()));
        if state.contents != contents && state.saved.elapsed() >= self.interval {
            let failure = policy.save(path).err();
            *state = State { saved: Instant::now(), contents, failure };
        }
    }

    /// The failure of the latest save, if that ends the run.
    pub fn check(&self) -> Result<()> {
        self.state().failure.clone().filter(|_| !self.outlives_failures).map_or(Ok(()), Err)
    }

    /// Saves at once. Returns a failure that the run outlives.
    pub fn finish(&self, policy: &Policy) -> Result<Option<Error>> {
        let failure = self.path.and_then(|path| policy.save(path).err());
        self.state().failure.clone_from(&failure);
        self.check().map(|()| failure)
    }
}
