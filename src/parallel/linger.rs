//! Keeps a thread awake between two shares of work.
//!
//! rayon puts an idle thread to sleep within microseconds. On a virtual machine the core then goes back to the host,
//! which can take milliseconds to return it. That is as long as a whole batch of training.

use std::time::{Duration, Instant};

const LONGEST: Duration = Duration::from_millis(10);
/// A thread lingers for at most this many times as long as it worked.
const WORK_FACTOR: u32 = 20;
/// The thread may be waiting for a result, which rayon can only look for between two jobs.
const SLICE: Duration = Duration::from_micros(20);

/// Has this thread look for more work for a while, after a piece that took so long.
pub fn after(work: Duration) {
    until(Instant::now() + LONGEST.min(WORK_FACTOR * work));
}

fn until(end: Instant) {
    if Instant::now() < end && rayon_core::current_thread_has_pending_tasks() == Some(false) {
        rayon::spawn(move || {
            let began = Instant::now();
            while rayon::yield_now() == Some(rayon::Yield::Idle) && began.elapsed() < SLICE {
                std::thread::yield_now();
            }
            until(end);
        });
    }
}
