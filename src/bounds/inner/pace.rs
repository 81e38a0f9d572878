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
    /// A node gets at least this share of what the nodes before it got.
    evenness: f64,
    points: usize,
    asked: usize,
    granted: usize,
}

impl<'a> Pace<'a> {
    /// Paces work on some points, which may take a share of the job's time.
    pub fn new(job: Job<'a>, share: f64, points: usize) -> Self {
        let (started, deadline) = (Instant::now(), job.deadline.filter(|_| !job.policy.graph().cyclic));
        let seconds = deadline.map(|deadline| share * deadline.saturating_duration_since(started).as_secs_f64());
        Self { team: job.team, started, seconds, evenness: 0.0, points, asked: 0, granted: 0 }
    }

    /// Runs late sooner than starve the last nodes. One stage with few points spoils the whole bound, while the work
    /// that follows can make up the time by dropping a few points from each.
    pub fn evenly(self) -> Self {
        Self { evenness: 0.75, ..self }
    }

    /// How many of the next points there is time for.
    pub fn afford(&mut self, points: usize) -> Result<usize> {
        self.afford_after(self.started.elapsed().as_secs_f64(), points)
    }

    fn afford_after(&mut self, spent: f64, points: usize) -> Result<usize> {
        let Some(seconds) = self.seconds else { return Ok(points) };
        let (left, granted) = (self.points.saturating_sub(self.asked), self.granted.max(1) as f64);
        let in_time = (seconds - spent) / (spent / granted * left as f64);
        let share = in_time.max(self.evenness * granted / self.asked.max(1) as f64).min(1.0);
        // The first few nodes say too little about the speed.
        let share = self.team.gather(if self.granted > left / 30 { share } else { 1.0 })?[0];
        let count = (share * points as f64) as usize;
        (self.asked, self.granted) = (self.asked + points, self.granted + count);
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The points that each of 100 nodes gets of 1,000, and the time that it all takes, with 100 s allowed.
    fn paced(even: bool, seconds_a_point: impl Fn(f64) -> f64) -> (Vec<usize>, f64) {
        let (team, started) = (&Team::default(), Instant::now());
        let pace = Pace { team, started, seconds: Some(100.0), evenness: 0.0, points: 100_000, asked: 0, granted: 0 };
        let (mut pace, mut spent) = (if even { pace.evenly() } else { pace }, 0.0);
        let node = |node: u32| {
            let count = pace.afford_after(spent, 1000).unwrap();
            spent += count as f64 * seconds_a_point(f64::from(node) / 100.0);
            count
        };
        ((0..100).map(node).collect(), spent)
    }

    #[test]
    fn points_are_dropped_only_to_end_in_time() {
        assert_eq!(paced(false, |_| 0.0009).0, [1000; 100]);
        assert!((99.0..=100.0).contains(&paced(false, |_| 0.002).1));
    }

    #[test]
    fn an_even_pace_does_not_starve_the_last_nodes_when_they_cost_more() {
        let fewest = |even| paced(even, |place| 0.001 + 0.002 * place).0.into_iter().min().unwrap();
        assert!(fewest(false) < 50 && fewest(true) > 400, "{} {}", fewest(false), fewest(true));
    }
}
