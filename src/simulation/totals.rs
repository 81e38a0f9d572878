//! The distribution of simulated totals, in bounded memory.

use crate::error::{Result, require};
use crate::model::Model;

/// Values are kept exactly up to this many. Then neighbours are merged, down to about a quarter of it.
const CAPACITY: usize = 32_768;

/// The mean, quantiles and tail of the totals of simulated paths.
///
/// Beyond 32,768 paths, neighbouring values are merged. The mean stays exact, and the level of a quantile is off by
/// less than 0.05%.
///
/// ```
/// use riskbound::{Model, Totals};
///
/// let mut totals = Totals::new(&Model::load("examples/models/inventory/inventory.toml")?, 0.25)?;
/// [1.0, 2.0, 3.0, 10.0].into_iter().for_each(|total| totals.add(total));
/// assert_eq!((totals.mean(), totals.quantile(0.5), totals.tail_mean()), (4.0, 2.0, 10.0));
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Clone, Debug)]
#[doc(alias = "cost_distribution")]
pub struct Totals {
    maximize: bool,
    tail_probability: f64,
    /// Values with their counts.
    clusters: Vec<(f64, f64)>,
    count: usize,
    /// The sum of the paths' weights.
    weight: f64,
    mean: f64,
    squares: f64,
    range: (f64, f64),
}

impl Totals {
    /// No totals yet. The bad tail is the given share of high costs, or of low rewards.
    pub fn new(model: &Model, tail_probability: f64) -> Result<Self> {
        Self::with_sense(model.maximizes(), tail_probability)
    }

    pub(crate) fn with_sense(maximize: bool, tail_probability: f64) -> Result<Self> {
        require!(
            tail_probability > 0.0 && tail_probability <= 1.0,
            "the tail probability must be above 0 and at most 1, not {tail_probability}"
        );
        let range = (f64::INFINITY, f64::NEG_INFINITY);
        Ok(Self {
            maximize,
            tail_probability,
            clusters: Vec::new(),
            count: 0,
            weight: 0.0,
            mean: 0.0,
            squares: 0.0,
            range,
        })
    }

    /// Adds a path's total.
    pub fn add(&mut self, total: f64) {
        self.add_weighted(total, 1.0);
    }

    /// Adds a path's total with its [`weight`](crate::SimulatedPath::weight).
    pub fn add_weighted(&mut self, total: f64, weight: f64) {
        if weight <= 0.0 {
            return;
        }
        (self.count, self.weight) = (self.count + 1, self.weight + weight);
        let step = total - self.mean;
        self.mean += weight * step / self.weight;
        self.squares += weight * step * (total - self.mean);
        self.range = (self.range.0.min(total), self.range.1.max(total));
        if self.clusters.len() == CAPACITY {
            let heaviest = (4 * self.count / CAPACITY) as f64;
            self.clusters.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            self.clusters.dedup_by(|later, earlier| {
                let weight = earlier.1 + later.1;
                (weight <= heaviest)
                    .then(|| *earlier = (earlier.0 + (later.0 - earlier.0) * later.1 / weight, weight))
                    .is_some()
            });
        }
        self.clusters.push((total, weight));
    }

    /// The values in order, with their counts.
    pub(crate) fn sorted(&self) -> Vec<(f64, f64)> {
        let mut clusters = self.clusters.clone();
        clusters.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        clusters
    }

    /// The number of paths.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The mean.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The standard error of the mean, from two paths on.
    pub fn standard_error(&self) -> Option<f64> {
        (self.count > 1).then(|| (self.squares / (self.count as f64 - 1.0) / self.weight).sqrt())
    }

    /// The least total that at least this share of the paths do not exceed.
    pub fn quantile(&self, level: f64) -> f64 {
        let mut left = level * self.weight * (1.0 - 1e-12);
        let reached = self.sorted().into_iter().find(|cluster| {
            left -= cluster.1;
            left <= 0.0
        });
        if level <= 0.0 {
            self.range.0
        } else {
            reached.filter(|_| level < 1.0).map_or(self.range.1, |cluster| cluster.0)
        }
    }

    /// The probability of the bad tail.
    pub fn tail_probability(&self) -> f64 {
        self.tail_probability
    }

    /// The factor that makes high values the bad ones.
    pub(crate) fn sign(&self) -> f64 {
        if self.maximize { -1.0 } else { 1.0 }
    }

    /// The value at which the bad tail begins.
    pub(crate) fn tail_edge(&self) -> f64 {
        self.quantile(if self.maximize { self.tail_probability } else { 1.0 - self.tail_probability })
    }

    /// The mean of the bad tail.
    pub fn tail_mean(&self) -> f64 {
        let (mut clusters, whole) = (self.sorted(), self.tail_probability * self.weight);
        if !self.maximize {
            clusters.reverse();
        }
        let parts = clusters.into_iter().scan(whole, |left, (value, count)| {
            let part = count.min(*left);
            *left -= part;
            Some(value * part)
        });
        parts.sum::<f64>() / whole
    }
}
