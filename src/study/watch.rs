//! How a study is stopped, and how it tells what it is doing.

use crate::control::{ProgressMeter, RunControl, StopSignal};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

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
        let signal = StopSignal { deadline, interrupt: self.interrupt.cloned() }.within(share);
        let meter = ProgressMeter::default();
        let progress = |more: f64| {
            meter.add(more, |done| (self.observer)(name, done));
            true
        };
        work(RunControl { signal: &signal, progress: Some(&progress) })
    }
}
