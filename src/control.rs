//! The one way in which long work learns that it must stop, and says how far it has come.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

/// An observer hears of progress in steps of this share.
const PROGRESS_STEP: f64 = 0.005;

/// A deadline and an interruption. It owns both, so the simplex can keep it and look at it between pivots.
#[derive(Clone, Default)]
pub struct StopSignal {
    pub deadline: Option<Instant>,
    pub interrupt: Option<Arc<AtomicBool>>,
}

impl StopSignal {
    pub fn is_raised(&self) -> bool {
        self.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// The same signal, which is also raised at another deadline.
    pub fn or_at(&self, deadline: Option<Instant>) -> Self {
        Self { deadline: self.deadline.into_iter().chain(deadline).min(), interrupt: self.interrupt.clone() }
    }

    /// The same signal, which is raised when a share of the time that is left now has passed.
    pub fn within(&self, share: f64) -> Self {
        let now = Instant::now();
        self.or_at(self.deadline.map(|end| now + end.saturating_duration_since(now).mul_f64(share)))
    }
}

/// Adds up the shares of some work that threads report, and says when that is worth telling.
#[derive(Default)]
pub struct ProgressMeter {
    /// The share that is done, and that at which it is next told.
    shares: Mutex<(f64, f64)>,
}

impl ProgressMeter {
    pub fn add(&self, more: f64, tell: impl FnOnce(f64)) {
        let Ok(mut shares) = self.shares.lock() else { return };
        shares.0 += more;
        if shares.0 >= shares.1 {
            shares.1 = shares.0 + PROGRESS_STEP;
            tell(shares.0.min(1.0));
        }
    }
}

/// Hears, from any thread, what further share of the work is done. It returns false if the work has become pointless.
pub type Progress<'a> = &'a (dyn Fn(f64) -> bool + Sync);

/// What a piece of work is told by the run that it belongs to.
#[derive(Clone, Copy)]
pub struct RunControl<'a> {
    pub signal: &'a StopSignal,
    pub progress: Option<Progress<'a>>,
}

impl<'a> RunControl<'a> {
    /// For work that nothing stops and nobody watches.
    pub fn unlimited() -> RunControl<'static> {
        static NEVER: StopSignal = StopSignal { deadline: None, interrupt: None };
        RunControl::until(&NEVER)
    }

    pub fn until(signal: &'a StopSignal) -> Self {
        Self { signal, progress: None }
    }

    /// Reports a further share of the work, and returns whether to go on.
    pub fn advance(self, share: f64) -> bool {
        self.progress.is_none_or(|progress| progress(share)) && !self.signal.is_raised()
    }

    pub fn goes_on(self) -> bool {
        self.advance(0.0)
    }
}
