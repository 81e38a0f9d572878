//! The simplex method for queries of a hull: which mix of points and rays reaches a state at the least value.
//!
//! One mixer serves the queries of one cell. It keeps a short list of the points that those need, and goes from each
//! query's basis to the next by dual pivots. It looks for more only while that keeps finding better ones, and
//! first among the points of its region: those that lie closest above the cell's plane.

use super::hull::ConvexHull;
use super::pricing::PricingIndex;
use crate::linalg::{ARCH, MaxAffine};
use pulp::{Simd, WithSimd};

/// How far from its query a mix may end, in widths of the box.
const MISS: f64 = 1e-8;
/// At most this many queries go by without a search for better points.
const LONGEST_TRUST: usize = 12;
/// Up to this many points, pricing them all costs too little to skip.
const FEW_POINTS: usize = 500;
/// The points in a region.
const REGION: usize = 1200;
/// Pivots after which the inverse is built anew.
const LIFETIME: usize = 400;

#[derive(Clone, Copy, PartialEq)]
enum Column {
    Point(usize),
    /// A state, and 0 for downwards or 1 for upwards.
    Ray(usize, usize),
}

/// Every method that takes `n`, the number of states, is inlined so that a literal `n` unrolls its loops.
pub struct HullLp<'a> {
    hull: &'a ConvexHull,
    /// With the excess over the cell's plane beyond which a query may need points from outside it.
    region: Option<(PricingIndex, f64)>,
    near: MaxAffine,
    members: Vec<usize>,
    basis: Vec<Column>,
    /// By row.
    inverse: Vec<f64>,
    costs: Vec<f64>,
    weights: Vec<f64>,
    duals: Vec<f64>,
    column: Vec<f64>,
    target: Vec<f64>,
    age: usize,
    /// The most queries between searches, the searches in a row that did not pay, the queries until the next, and
    /// the largest excess that one has confirmed.
    longest_trust: usize,
    trust: usize,
    credit: usize,
    confirmed: f64,
}

struct Query<'m, 'a> {
    hull_lp: &'m mut HullLp<'a>,
    floor: f64,
}

impl WithSimd for Query<'_, '_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        match self.hull_lp.hull.dimension {
            2 => self.hull_lp.solve(simd, 2, self.floor),
            3 => self.hull_lp.solve(simd, 3, self.floor),
            4 => self.hull_lp.solve(simd, 4, self.floor),
            n => self.hull_lp.solve(simd, n, self.floor),
        }
    }
}

#[inline(always)]
fn dot(n: usize, a: &[f64], b: &[f64]) -> f64 {
    crate::linalg::dot(&a[..n], &b[..n])
}

impl<'a> HullLp<'a> {
    pub fn new(hull: &'a ConvexHull) -> Self {
        let (size, zeros) = (hull.dimension + 1, vec![0.0; hull.dimension + 1]);
        Self {
            hull,
            region: None,
            near: MaxAffine::new(hull.dimension),
            members: Vec::new(),
            basis: Vec::new(),
            inverse: vec![0.0; size * size],
            costs: zeros.clone(),
            weights: zeros.clone(),
            duals: zeros.clone(),
            column: zeros,
            target: vec![1.0; size],
            age: LIFETIME,
            longest_trust: if hull.values.len() > FEW_POINTS { LONGEST_TRUST } else { 0 },
            trust: 0,
            credit: 0,
            confirmed: 0.0,
        }
    }

    /// Gives the mixer its cell's plane. A mix's excess over that is the same mix of its points' excesses, so one
    /// with a small excess can give little weight to any point outside the region.
    pub fn settle_under(&mut self, intercept: f64, slope: impl Iterator<Item = f64>) {
        let (hull, slope) = (self.hull, slope.collect::<Vec<f64>>());
        if hull.values.len() > 2 * REGION {
            let scaled: Vec<f64> = slope.iter().zip(&hull.widths).map(|(a, width)| a * width).collect();
            let (region, highest, lowest) = hull.deck.region(&scaled, REGION);
            let at_origin = intercept + crate::linalg::dot(&slope, &hull.origin);
            self.region = Some((region, -highest - at_origin + 0.5 * (highest - lowest)));
        }
    }

    /// The hull's value at a state, or infinity outside it. `floor` is a plane below the hull that fits the cell.
    pub fn value(&mut self, state: &[f64], floor: f64) -> f64 {
        if self.hull.values.is_empty() {
            return f64::INFINITY;
        }
        for (k, x) in state.iter().enumerate() {
            self.target[k] = (x - self.hull.origin[k]) / self.hull.widths[k];
        }
        ARCH.dispatch(Query { hull_lp: self, floor })
    }

    /// The points of the last mix, by their index in the caller's list, with their weights.
    pub fn mix(&self) -> impl Iterator<Item = (usize, f64)> {
        self.basis.iter().zip(&self.weights).filter_map(|(column, &weight)| match *column {
            Column::Point(index) if weight > 0.0 => Some((self.hull.names[index], weight)),
            _ => None,
        })
    }

    #[inline(always)]
    fn solve<S: Simd>(&mut self, simd: S, n: usize, floor: f64) -> f64 {
        let warm = self.age < LIFETIME && self.follow(simd, n);
        let first = if warm { self.checked_value(n) } else { f64::INFINITY };
        if self.credit > 0 && first - floor <= self.confirmed {
            self.credit -= 1;
            return first;
        }
        let mut value = first;
        for cold in [!warm, true] {
            if cold {
                self.start(n);
            }
            for everywhere in [false, true] {
                for _ in 0..200 + 10 * n {
                    self.optimize(simd, n);
                    if !self.recruit(n, everywhere) {
                        break;
                    }
                }
                value = value.min(self.checked_value(n));
                if self.region.as_ref().is_none_or(|region| value - floor <= region.1) {
                    break;
                }
            }
            if cold || value.is_finite() {
                break;
            }
        }
        let paid = warm && first - value > 0.02 * (value - floor).abs();
        self.trust = if paid { 0 } else { self.trust + 1 };
        self.credit = (self.trust / 2).min(self.longest_trust);
        if value.is_finite() {
            self.confirmed = self.confirmed.max(value - floor);
        }
        value
    }

    /// Starts from one point, with a ray for each coordinate of the way from there to the target.
    fn start(&mut self, n: usize) {
        let hull = self.hull;
        let anchor = self
            .basis
            .iter()
            .find_map(|column| if let Column::Point(index) = *column { Some(index) } else { None })
            .unwrap_or(0);
        self.basis.clear();
        self.inverse.fill(0.0);
        for (k, x) in hull.point(anchor).iter().enumerate() {
            let (side, sign) = if self.target[k] >= *x { (1, 1.0) } else { (0, -1.0) };
            self.basis.push(Column::Ray(k, side));
            (self.weights[k], self.costs[k]) = ((self.target[k] - x).abs(), hull.rays[k][side].0);
            (self.inverse[k * (n + 1) + k], self.inverse[k * (n + 1) + n]) = (sign, -sign * x);
        }
        self.basis.push(Column::Point(anchor));
        (self.weights[n], self.costs[n], self.inverse[n * (n + 1) + n], self.age) = (1.0, hull.values[anchor], 1.0, 0);
        self.price(n);
    }

    #[inline(always)]
    fn price(&mut self, n: usize) {
        let (inverse, costs) = (&self.inverse[..(n + 1) * (n + 1)], &self.costs[..=n]);
        for (k, dual) in self.duals[..=n].iter_mut().enumerate() {
            *dual = (0..n + 1).map(|position| costs[position] * inverse[position * (n + 1) + k]).sum();
        }
    }

    #[inline(always)]
    fn tolerance(&self, n: usize) -> f64 {
        1e-11 * self.hull.range + 1e-13 * self.duals[..=n].iter().map(|dual| dual.abs()).sum::<f64>()
    }

    /// Dual pivots, from the last query's basis until no weight is negative. Returns false if they get lost.
    #[inline(always)]
    fn follow<S: Simd>(&mut self, simd: S, n: usize) -> bool {
        for _ in 0..10 + 5 * n {
            let (mut leaving, mut lowest) = (0, 0.0);
            for position in 0..n + 1 {
                let weight = dot(n + 1, &self.inverse[position * (n + 1)..], &self.target);
                self.weights[position] = weight.max(0.0);
                (leaving, lowest) = if weight < lowest { (position, weight) } else { (leaving, lowest) };
            }
            if lowest > -1e-11 {
                return true;
            }
            let row = &self.inverse[leaving * (n + 1)..][..=n];
            self.column[..=n].iter_mut().zip(row).for_each(|(direction, a)| *direction = -a);
            let (slack, direction) = (self.tolerance(n), &self.column[..=n]);
            let first =
                self.near.first_to_reach(simd, &self.duals[..n], -self.duals[n], &direction[..n], direction[n], slack);
            let (mut time, mut entering) =
                (-first.value, Column::Point(self.members.get(first.index).copied().unwrap_or(0)));
            for (k, rays) in self.hull.rays[..n].iter().enumerate() {
                let side = usize::from(direction[k] > 0.0);
                let room = (rays[side].0 - self.duals[k] * direction[k].signum()).max(0.0) + slack;
                if room < time * direction[k].abs() && direction[k].abs() > 1e-9 {
                    (time, entering) = (room / direction[k].abs(), Column::Ray(k, side));
                }
            }
            if !time.is_finite() {
                return false;
            }
            let cost = self.solve_column(n, entering);
            self.exchange(n, leaving, entering, cost);
        }
        false
    }

    /// Primal pivots, until no ray and no near point improves the mix.
    #[inline(always)]
    fn optimize<S: Simd>(&mut self, simd: S, n: usize) {
        for _ in 0..60 + 20 * n {
            let arg_max = self.near.arg_max_with(simd, &self.duals[..n]);
            let (mut gain, mut entering) =
                (arg_max.value + self.duals[n], Column::Point(self.members.get(arg_max.index).copied().unwrap_or(0)));
            for (k, rays) in self.hull.rays[..n].iter().enumerate() {
                for (side, sign) in [(0, -1.0), (1, 1.0)] {
                    if sign * self.duals[k] - rays[side].0 > gain {
                        (gain, entering) = (sign * self.duals[k] - rays[side].0, Column::Ray(k, side));
                    }
                }
            }
            if gain.is_nan() || gain <= self.tolerance(n) {
                return;
            }
            let cost = self.solve_column(n, entering);
            // The small addition breaks ties in favour of the largest pivot.
            let (mut leaving, mut least_ratio) = (None, f64::INFINITY);
            for (position, (weight, &a)) in self.weights[..=n].iter().zip(&self.column).enumerate() {
                if a > 1e-9 && weight + 1e-13 < least_ratio * a {
                    (leaving, least_ratio) = (Some(position), (weight + 1e-13) / a);
                }
            }
            let Some(position) = leaving else { return };
            let step = self.weights[position] / self.column[position];
            self.weights[..=n]
                .iter_mut()
                .zip(&self.column)
                .for_each(|(weight, a)| *weight = (*weight - step * a).max(0.0));
            self.weights[position] = step;
            self.exchange(n, position, entering, cost);
        }
    }

    /// Sets `column` to a column in terms of the basis, and returns its cost.
    #[inline(always)]
    fn solve_column(&mut self, n: usize, entering: Column) -> f64 {
        let rows = self.inverse[..(n + 1) * (n + 1)].chunks_exact(n + 1).zip(&mut self.column[..=n]);
        match entering {
            Column::Point(index) => {
                let point = self.hull.point(index);
                rows.for_each(|(row, out)| *out = dot(n, row, point) + row[n]);
                self.hull.values[index]
            }
            Column::Ray(k, side) => {
                rows.for_each(|(row, out)| *out = if side == 0 { -row[k] } else { row[k] });
                self.hull.rays[k][side].0
            }
        }
    }

    #[inline(always)]
    fn exchange(&mut self, n: usize, position: usize, entering: Column, cost: f64) {
        let (inverse, column) = (&mut self.inverse[..(n + 1) * (n + 1)], &self.column[..=n]);
        let reciprocal = 1.0 / column[position];
        for k in 0..n + 1 {
            let factor = inverse[position * (n + 1) + k] * reciprocal;
            (0..n + 1).for_each(|row| inverse[row * (n + 1) + k] -= column[row] * factor);
            inverse[position * (n + 1) + k] = factor;
        }
        (self.costs[position], self.basis[position], self.age) = (cost, entering, self.age + 1);
        self.price(n);
    }

    /// Prices the region or all points, and lists a few that would improve the mix. Returns whether there were any.
    fn recruit(&mut self, n: usize, everywhere: bool) -> bool {
        let (hull, known) = (self.hull, self.members.len());
        let deck = self.region.as_ref().filter(|_| !everywhere).map_or(&hull.deck, |region| &region.0);
        for (index, height) in deck.best(&self.duals[..n]) {
            if height + self.duals[n] > self.tolerance(n) && !self.members.contains(&index) {
                self.members.push(index);
                self.near.push(-hull.values[index], hull.point(index).iter().copied());
            }
        }
        self.members.len() > known
    }

    /// The value of the mix, from the original data, or infinity if it does not reach the target.
    #[inline(always)]
    fn checked_value(&mut self, n: usize) -> f64 {
        let (hull, miss) = (self.hull, &mut self.column[..=n]);
        miss.copy_from_slice(&self.target[..=n]);
        let (mut value, mut extension) = (0.0, 0.0);
        for (&column, &weight) in self.basis[..=n].iter().zip(&self.weights) {
            match column {
                Column::Point(index) => {
                    miss.iter_mut().zip(&hull.point(index)[..n]).for_each(|(miss, x)| *miss -= weight * x);
                    miss[n] -= weight;
                    value += weight * hull.values[index];
                }
                Column::Ray(k, side) if hull.rays[k][side].1 => {
                    miss[k] -= if side == 0 { -weight } else { weight };
                    extension += weight * hull.rays[k][side].0;
                }
                Column::Ray(..) => {}
            }
        }
        let reaches = dot(n + 1, miss, miss) <= MISS * MISS * dot(n + 1, &self.target, &self.target);
        if reaches { value / (1.0 - miss[n]) + extension } else { f64::INFINITY }
    }
}
