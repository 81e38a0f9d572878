//! Keeps the inner bound within its time. A bound from fewer points is only wider, while a late one is lost.

use crate::bounds::interface::BoundContext;
use crate::error::Result;
use crate::parallel::Communicator;
use std::time::Instant;

/// The work aims for this share of the time that is left. The rest is a reserve.
const AIM: f64 = 0.94;
/// A node gets at least this share of the mean count so far while the reserve lasts, since one stage with few points
/// spoils the whole bound.
const EVENNESS: f64 = 0.7;
/// The reserve counts as used up when it would not cover the remaining nodes being this many times slower.
const SLOWDOWN: f64 = 1.5;
/// The speed changes with the size of the hulls, so it is judged by about the latest of this many parts of the work.
const PARTS: f64 = 8.0;
/// The first nodes say too little about the speed, so one in this many points is not paced.
const UNPACED: usize = 30;

pub struct TimeBudget<'a> {
    communicator: &'a Communicator,
    started: Instant,
    /// `None` where there is no time limit.
    seconds: Option<f64>,
    done: usize,
    left: usize,
    /// Seconds and points, in which earlier nodes count for less. The last node's seconds are not in yet.
    recent: (f64, f64),
    /// The seconds that had been spent when the last node began.
    spent: f64,
    /// The counts of the nodes that were paced.
    counts: usize,
    nodes: usize,
}

impl<'a> TimeBudget<'a> {
    /// Paces work on some points. The sweeps of a cycle are not paced, since their work is not known beforehand.
    pub fn new(context: BoundContext<'a>, points: usize) -> Self {
        let seconds = context
            .control
            .signal
            .deadline
            .map(|deadline| deadline.saturating_duration_since(Instant::now()).as_secs_f64());
        Self::with_seconds(context.communicator, seconds, points)
    }

    fn with_seconds(communicator: &'a Communicator, seconds: Option<f64>, left: usize) -> Self {
        let (done, recent, spent, counts, nodes) = Default::default();
        Self { communicator, started: Instant::now(), seconds, done, left, recent, spent, counts, nodes }
    }

    /// How many of the next node's points there is time for.
    pub fn afford(&mut self, points: usize) -> Result<usize> {
        self.afford_after(self.started.elapsed().as_secs_f64(), points)
    }

    fn afford_after(&mut self, spent: f64, points: usize) -> Result<usize> {
        let mut count = points;
        self.recent.0 += spent - std::mem::replace(&mut self.spent, spent);
        if let Some(seconds) = self.seconds.filter(|_| self.done > self.left / UNPACED) {
            let by = |end: f64| points as f64 * (end - spent) / (self.recent.0 / self.recent.1 * self.left as f64);
            let least = (EVENNESS * self.counts as f64 / self.nodes.max(1) as f64).min(by(seconds) / SLOWDOWN);
            count = self.communicator.gather(points.min(by(AIM * seconds).max(least) as usize))?[0];
            (self.counts, self.nodes) = (self.counts + count, self.nodes + 1);
        }
        let fading = (-PARTS * count as f64 / (self.done + self.left).max(1) as f64).exp();
        self.recent = (fading * self.recent.0, fading * self.recent.1 + count as f64);
        (self.done, self.left) = (self.done + count, self.left.saturating_sub(points));
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The points that each node gets, and the time that it all takes, with 100 s allowed.
    fn paced(nodes: &[usize], seconds_a_point: impl Fn(f64) -> f64) -> (Vec<usize>, f64) {
        let (communicator, mut spent) = (Communicator::default(), 0.0);
        let mut pace = TimeBudget::with_seconds(&communicator, Some(100.0), nodes.iter().sum());
        let node = |(place, &points): (usize, &usize)| {
            let count = pace.afford_after(spent, points).unwrap();
            spent += count as f64 * seconds_a_point(place as f64 / nodes.len() as f64);
            count
        };
        (nodes.iter().enumerate().map(node).collect(), spent)
    }

    #[test]
    fn points_are_dropped_only_to_end_in_time() {
        assert_eq!(paced(&[1000; 100], |_| 0.0009).0, [1000; 100]);
        for seconds_a_point in [0.0012, 0.002, 0.01] {
            assert!((93.0..=94.0).contains(&paced(&[1000; 100], |_| seconds_a_point).1));
        }
    }

    #[test]
    fn the_last_nodes_are_not_starved_when_they_cost_more() {
        let (counts, spent) = paced(&[1000; 100], |place| 0.001 + 0.002 * place);
        assert!(counts.iter().all(|&count| count > 200) && spent < 100.0, "{counts:?} {spent}");
    }

    /// The backward sweep ends at the first stages, which have few points and need them all.
    #[test]
    fn small_nodes_keep_their_points_when_the_time_is_just_up() {
        let (counts, spent) = paced(&[&[1000; 100][..], &[50, 2]].concat(), |place| 0.0012 + 0.0003 * place);
        assert!((90.0..100.0).contains(&spent), "{spent}");
        assert_eq!(counts[100..], [50, 2]);
    }
}
