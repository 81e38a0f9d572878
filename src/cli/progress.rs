//! Progress on standard error: a bar on a terminal, and plain lines in a log.

use crate::{Event, Options, error::figure};
use indicatif::{ProgressBar, ProgressStyle};
use std::io::IsTerminal;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// A log gets a line at most this often, besides one for each bound.
const LOG_EVERY: Duration = Duration::from_secs(2);
/// The first line comes this soon, so that the user sees that the run has begun.
const FIRST_LINE: Duration = Duration::from_millis(500);
const STEPS: u64 = 1000;

/// Clears the bar when it is dropped.
#[derive(Default)]
pub struct Progress(Option<ProgressBar>);

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.iter().for_each(ProgressBar::finish_and_clear);
    }
}

fn bar() -> Option<ProgressBar> {
    let style = ProgressStyle::with_template("{elapsed_precise} [{bar:24}] {wide_msg}")
        .map(|style| style.progress_chars("=> "));
    style.ok().filter(|_| std::io::stderr().is_terminal()).map(|style| ProgressBar::new(STEPS).with_style(style))
}

pub fn attach(options: Options, limit: Option<usize>) -> (Options, Progress) {
    let bar = bar();
    let (progress, started, due) = (Progress(bar.clone()), Instant::now(), Mutex::new(FIRST_LINE));
    let observer = move |event: &Event| {
        let (text, fraction) = match *event {
            Event::Trained { iterations, bound, .. } => {
                // With no limit, the bar fills towards the next power of two, where a round may end.
                let goal = limit.unwrap_or(iterations.next_power_of_two());
                let bound = bound.map_or("none yet".into(), figure);
                (format!("iteration {iterations}, cuts' bound {bound}"), Some(iterations as f64 / goal as f64))
            }
            Event::Training { iterations, .. } => {
                let goal = limit.unwrap_or(iterations.next_power_of_two());
                (format!("working on iteration {}", iterations + 1), Some(iterations as f64 / goal as f64))
            }
            Event::Bounding { method, fraction, .. } => {
                (format!("{method} bound, {:.0}% done", 100.0 * fraction), Some(fraction))
            }
            Event::Bounded(bound) => (
                format!("{} bound {}, {}", bound.method, bound.value.map_or("none".into(), figure), bound.status),
                None,
            ),
        };
        let line = || format!("[{:7.1} s] {text}", started.elapsed().as_secs_f64());
        match (&bar, fraction, due.lock()) {
            (Some(bar), Some(fraction), _) => {
                bar.set_position((fraction * STEPS as f64) as u64);
                bar.set_message(text);
            }
            (Some(bar), None, _) => bar.println(line()),
            (None, _, Ok(mut due)) if fraction.is_none() || started.elapsed() >= *due => {
                *due = started.elapsed() + LOG_EVERY.max(started.elapsed() / 30);
                super::remark(line());
            }
            _ => {}
        }
    };
    (options.observer(observer), progress)
}

/// The same for a study, whose observer hears of the part at hand and of the share of it that is done.
pub fn of_study() -> (impl Fn(&str, f64) + Sync, Progress) {
    let bar = bar();
    let (progress, started, due) = (Progress(bar.clone()), Instant::now(), Mutex::new(FIRST_LINE));
    let observer = move |part: &str, share: f64| match (&bar, due.lock()) {
        (Some(bar), _) => {
            bar.set_position((share * STEPS as f64) as u64);
            bar.set_message(part.to_owned());
        }
        (None, Ok(mut due)) if started.elapsed() >= *due => {
            *due = started.elapsed() + LOG_EVERY.max(started.elapsed() / 30);
            super::remark(format!("[{:7.1} s] {part}, {:.0}% done", started.elapsed().as_secs_f64(), 100.0 * share));
        }
        _ => {}
    };
    (observer, progress)
}
