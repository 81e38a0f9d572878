//! Lazy columns: the points of a convex hull, which belong to an LP but enter the simplex only when they are pivots.
//!
//! The LP's last rows are the hull's: one for each coordinate, and then one that makes the weights of the points sum
//! to 1. Every ratio test scans the points, so none of them ever has a negative reduced cost.
//!
//! With thousands of points, those scans would take most of the time. A run of similar LPs that need not be solved
//! exactly therefore scans a shortlist, and looks over all points only once in each solve.

use crate::linalg::{MaxAffine, refill};

/// A shortlist pays from this many points on, and while it holds less than this share of them.
const MANY_POINTS: usize = 256;
const LONGEST_SHORTLIST: f64 = 0.6;
/// A solve with all points adds the cheapest ones to the shortlist, this many for each of the hull's rows.
const LISTED_PER_ROW: usize = 8;

/// Ratios that differ by less than this share of the costs are ties, which the largest pivot wins.
const TIE: f64 = 1e-13;

/// Points with costs, in original units.
#[derive(Clone, Default)]
pub struct Points(MaxAffine);

impl Points {
    pub fn new(dimension: usize) -> Self {
        Self(MaxAffine::new(dimension))
    }

    /// Adds a point. Its cost must not be negative, so that the basis of all slacks is dual feasible.
    pub fn push(&mut self, cost: f64, coordinates: impl IntoIterator<Item = f64>) {
        self.0.push(-cost, coordinates);
    }

    /// The point whose reduced cost first falls to zero as the duals of the hull's rows move in a direction.
    fn least_ratio(&self, duals: &[f64], direction: &[f64]) -> Option<usize> {
        let ((&height, duals), (&lift, direction)) = (duals.split_last()?, direction.split_last()?);
        let slack = (TIE * height.abs()).max(f64::MIN_POSITIVE / f64::EPSILON);
        let first = self.0.first_to_reach(duals, -height, direction, lift, slack);
        first.value.is_finite().then_some(first.index)
    }

    /// Writes a point's entries in the hull's rows, and returns its cost.
    pub(super) fn column(&self, point: usize, entries: &mut [f64]) -> f64 {
        entries.iter_mut().zip(self.0.slope(point).chain([1.0])).for_each(|(entry, a)| *entry = a);
        -self.0.intercept(point)
    }
}

/// The points that recent solves have found cheap.
#[derive(Default)]
pub(super) struct Shortlist {
    /// How far a solve may end above the optimum, in original units. At zero there is no shortlist.
    pub allowance: f64,
    points: Points,
    /// The number of each listed point, and for each point whether it is listed.
    numbers: Vec<usize>,
    is_listed: Vec<bool>,
    in_use: bool,
    reduced: Vec<(f64, usize)>,
}

impl Shortlist {
    pub fn clear(&mut self) {
        (self.allowance, self.in_use) = (0.0, false);
        self.numbers.clear();
    }

    pub fn pays(&self, all: &Points) -> bool {
        self.in_use
            || (self.allowance > 0.0
                && all.0.len() >= MANY_POINTS
                && (self.numbers.len() as f64) < LONGEST_SHORTLIST * all.0.len() as f64)
    }

    pub fn least_ratio(&self, all: &Points, duals: &[f64], direction: &[f64]) -> Option<usize> {
        match self.in_use {
            true => self.points.least_ratio(duals, direction).map(|place| self.numbers[place]),
            false => all.least_ratio(duals, direction),
        }
    }

    /// Takes note of the duals at which the pivots ended. If the shortlist was not enough, this sets it aside and
    /// returns the size of the most negative reduced cost, which is the most that the other points can gain.
    pub fn review(&mut self, all: &Points, duals: &[f64], is_feasible: bool) -> Option<f64> {
        let (&height, slope) = duals.split_last()?;
        if self.in_use {
            let gain = all.0.arg_max(slope).value + height;
            self.in_use = is_feasible && gain <= self.allowance;
            return (!self.in_use).then_some(gain.max(0.0));
        }
        if self.numbers.is_empty() {
            self.points = Points::new(slope.len());
            refill(&mut self.is_listed, all.0.len(), false);
        }
        self.reduced.clear();
        self.reduced.extend((0..all.0.len()).map(|point| (-all.0.value(point, slope), point)));
        let count = (LISTED_PER_ROW * duals.len()).min(all.0.len() - 1);
        for &(_, point) in &*self.reduced.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0)).0 {
            if !std::mem::replace(&mut self.is_listed[point], true) {
                self.points.0.push(all.0.intercept(point), all.0.slope(point));
                self.numbers.push(point);
            }
        }
        self.in_use = is_feasible && self.pays(all);
        None
    }
}
