//! The one way in which long work learns that it must stop, and says how far it has come.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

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
