//! Keeps the inner bound within its time. A bound from fewer points is only wider, while a late one is lost.

use crate::bounds::interface::BoundContext;
use crate::error::Result;
use crate::parallel::Communicator;
use std::time::Instant;

/// A node gets at least this share of the mean count so far, even if that runs late. One stage with few points spoils
/// the whole bound, and the time left for the last few nodes is mostly noise.
const EVENNESS: f64 = 0.7;
/// The first nodes say too little about the speed, so one in this many points is not paced.
const UNPACED: usize = 30;

pub struct TimeBudget<'a> {
    communicator: &'a Communicator,
    started: Instant,
    /// `None` where there is no time limit, and on a cycle, whose work is not known beforehand.
    seconds: Option<f64>,
    done: usize,
    left: usize,
    /// The counts of the nodes that were paced.
    counts: usize,
    nodes: usize,
}

impl<'a> TimeBudget<'a> {
    /// Paces work on some points, which may take about a share of the job's time.
    pub fn new(context: BoundContext<'a>, share: f64, points: usize) -> Self {
        let (started, deadline) = (Instant::now(), context.deadline.filter(|_| !context.policy.graph().cyclic));
        let seconds = deadline.map(|deadline| share * deadline.saturating_duration_since(started).as_secs_f64());
        Self { communicator: context.communicator, started, seconds, done: 0, left: points, counts: 0, nodes: 0 }
    }

    /// How many of the next node's points there is time for.
    pub fn afford(&mut self, points: usize) -> Result<usize> {
        self.afford_after(self.started.elapsed().as_secs_f64(), points)
    }

    fn afford_after(&mut self, spent: f64, points: usize) -> Result<usize> {
        let mut count = points;
        if let Some(seconds) = self.seconds.filter(|_| self.done > self.left / UNPACED) {
            let in_time = points as f64 * (seconds - spent) / (spent / self.done as f64 * self.left as f64);
            let least = EVENNESS * self.counts as f64 / self.nodes.max(1) as f64;
            count = self.communicator.gather(points.min(in_time.max(least) as usize))?[0];
            (self.counts, self.nodes) = (self.counts + count, self.nodes + 1);
        }
        (self.done, self.left) = (self.done + count, self.left.saturating_sub(points));
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The points that each node gets, and the time that it all takes, with 100 s allowed.
    fn paced(nodes: &[usize], seconds_a_point: impl Fn(f64) -> f64) -> (Vec<usize>, f64) {
        let (communicator, started, left, mut spent) =
            (&Communicator::default(), Instant::now(), nodes.iter().sum(), 0.0);
        let mut pace = TimeBudget { communicator, started, seconds: Some(100.0), done: 0, left, counts: 0, nodes: 0 };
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
            assert!((99.0..=100.0).contains(&paced(&[1000; 100], |_| seconds_a_point).1));
        }
    }

    #[test]
    fn the_last_nodes_are_not_starved_when_they_cost_more() {
        assert!(paced(&[1000; 100], |place| 0.001 + 0.002 * place).0.iter().all(|&count| count > 400));
    }

    /// The backward sweep ends at the first stages, which have few points and need them all.
    #[test]
    fn small_nodes_keep_their_points_when_the_time_is_just_up() {
        let (counts, spent) = paced(&[&[1000; 100][..], &[50, 2]].concat(), |place| 0.0012 + 0.0003 * place);
        assert!((100.0..103.0).contains(&spent), "{spent}");
        assert_eq!(counts[100..], [50, 2]);
    }
}
