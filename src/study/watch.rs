//! How a study is stopped, and how it tells what it is doing.

use crate::control::{RunControl, StopSignal};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

/// The observer hears of progress in steps of this share.
const STEP: f64 = 0.01;

#[derive(Clone, Copy)]
pub struct Watch<'a> {
    pub interrupt: Option<&'a Arc<AtomicBool>>,
    /// Hears, from any thread, of the part at hand and of the share of it that is done.
    pub observer: &'a (dyn Fn(&str, f64) + Sync),
}

impl Watch<'_> {
    pub(super) fn is_interrupted(self) -> bool {
        self.interrupt.is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Runs a part, which may take a share of the time that is left until a deadline.
    pub(super) fn part<T>(
        self,
        name: &str,
        deadline: Option<Instant>,
        share: f64,
        work: impl FnOnce(RunControl) -> T,
    ) -> T {
        let until = |end: Instant| Instant::now() + end.saturating_duration_since(Instant::now()).mul_f64(share);
        let signal = StopSignal { deadline: deadline.map(until), interrupt: self.interrupt.cloned() };
        // The share that is done, and that at which the observer next hears of it.
        let shares = Mutex::new((0.0_f64, 0.0));
        let progress = |more: f64| {
            if let Ok(mut shares) = shares.lock() {
                shares.0 += more;
                if shares.0 >= shares.1 {
                    shares.1 = shares.0 + STEP;
                    (self.observer)(name, shares.0.min(1.0));
                }
            }
            true
        };
        work(RunControl { signal: &signal, progress: Some(&progress) })
    }
}
