//! Keeps the inner bound within its time. A bound from fewer points is only wider, while a late one is lost.

use crate::bounds::Job;
use crate::error::Result;
use crate::team::Team;
use std::time::Instant;

pub struct Pace<'a> {
    team: &'a Team,
    started: Instant,
    /// `None` where there is no time limit, and on a cycle, whose work is not known beforehand.
    seconds: Option<f64>,
    done: usize,
    left: usize,
}

impl<'a> Pace<'a> {
    /// Paces work on some points, which may take a share of the job's time.
    pub fn new(job: Job<'a>, share: f64, points: usize) -> Self {
        let (started, deadline) = (Instant::now(), job.deadline.filter(|_| !job.policy.graph().cyclic));
        let seconds = deadline.map(|deadline| share * deadline.saturating_duration_since(started).as_secs_f64());
        Self { team: job.team, started, seconds, done: 0, left: points }
    }

    /// How many of the next points there is time for.
    pub fn afford(&mut self, points: usize) -> Result<usize> {
        let Some(seconds) = self.seconds else { return Ok(points) };
        let spent = self.started.elapsed().as_secs_f64();
        let share = (seconds - spent) / (spent / self.done.max(1) as f64 * self.left as f64);
        let share = self.team.gather(if self.done > self.left / 30 { share.min(1.0) } else { 1.0 })?[0];
        let count = (share * points as f64) as usize;
        (self.done, self.left) = (self.done + count, self.left.saturating_sub(points));
        Ok(count)
    }
}
