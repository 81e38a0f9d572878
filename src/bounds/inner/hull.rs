//! The lower convex hull of valued points, extended along rays.
//!
//! A query is an LP with one row for each state, and one more. Any feasible mix of points gives a valid upper value,
//! so a query may price only the points near it. Queries are grouped into cells that share such a list, and a cell
//! prices all points only while that keeps finding better ones.

use crate::error::Result;
use crate::linalg::{Envelope, Inverse, Peak, add_scaled, dot, largest, least, refill};
use crate::team::Team;
use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The points are dealt into this many hands. One pass over them all yields the best of each.
const HANDS: usize = 4;
/// A missing ray is replaced by one this many times steeper than the range of the values. A mix that keeps it fails.
const STEEP: f64 = 1e6;
/// How far from its query a mix may end, in widths of the box.
const MISS: f64 = 1e-8;
/// At most this many queries of a cell go by without pricing all points.
const LONGEST_TRUST: usize = 24;
/// Fewer queries than this are not worth sharing out.
const SHARED_QUERIES: usize = 4096;
const QUERY_BLOCK: usize = 1024;

/// For each state, how fast the value can rise downwards and upwards. Infinite where nothing is known.
pub type Slopes = Vec<[f64; 2]>;

pub struct Hull {
    dimension: usize,
    origin: Vec<f64>,
    widths: Vec<f64>,
    /// Of the points with finite values: the index in the caller's list, the scaled coordinates, and the value.
    names: Vec<usize>,
    coordinates: Vec<f64>,
    values: Vec<f64>,
    /// Point i is function i / HANDS of hand i % HANDS, and its height at a slope π is π · x - value.
    hands: [Envelope; HANDS],
    /// The cost of each ray, and whether it is real.
    rays: Vec<[(f64, bool); 2]>,
    range: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Column {
    Point(usize),
    /// A state, and 0 for downwards or 1 for upwards.
    Ray(usize, usize),
}

/// The simplex method on one cell's queries.
pub struct Mixer<'a> {
    hull: &'a Hull,
    near: Envelope,
    members: Vec<usize>,
    inverse: Inverse,
    basis: Vec<Column>,
    costs: Vec<f64>,
    weights: Vec<f64>,
    duals: Vec<f64>,
    column: Vec<f64>,
    target: Vec<f64>,
    shifts: Vec<(usize, f64)>,
    /// Queries between full pricings, those left until the next, and the largest excess that one has confirmed.
    trust: usize,
    credit: usize,
    confirmed: f64,
}

impl Hull {
    pub fn new(dimension: usize, points: &[f64], values: &[f64], slopes: &Slopes, sizes: &[f64]) -> Self {
        let names: Vec<usize> = (0..values.len()).filter(|&i| values[i].is_finite()).collect();
        let axis = |k: usize| names.iter().map(move |&i| points[i * dimension + k]);
        let origin: Vec<f64> = (0..dimension).map(|k| least(axis(k))).collect();
        let widths: Vec<f64> = (0..dimension).map(|k| (largest(axis(k)) - origin[k]).max(1e-3 * sizes[k])).collect();
        let scaled = |i: usize, k: usize| (points[i * dimension + k] - origin[k]) / widths[k];
        let coordinates: Vec<f64> = names.iter().flat_map(|&i| (0..dimension).map(move |k| scaled(i, k))).collect();
        let values: Vec<f64> = names.iter().map(|&i| values[i]).collect();
        let (low, high) = (least(values.iter().copied()), largest(values.iter().copied()));
        let finite_slopes = (0..dimension).flat_map(|k| slopes[k].map(|slope| slope.abs() * widths[k])).filter(|s| s.is_finite());
        let range = (high - low).max(1e-6 * high.abs()).max(f64::MIN_POSITIVE);
        let steep = STEEP * range + 2.0 * finite_slopes.fold(0.0, f64::max);
        let ray = |slope: f64, width: f64| if slope.is_finite() { (slope * width, true) } else { (steep, false) };
        let rays = (0..dimension).map(|k| slopes[k].map(|slope| ray(slope, widths[k]))).collect();
        let mut hands = std::array::from_fn(|_| Envelope::new(dimension));
        for (i, value) in values.iter().enumerate() {
            Envelope::push(&mut hands[i % HANDS], -value, coordinates[i * dimension..][..dimension].iter().copied());
        }
        Self { dimension, origin, widths, names, coordinates, values, hands, rays, range }
    }

    fn point(&self, index: usize) -> &[f64] {
        &self.coordinates[index * self.dimension..][..self.dimension]
    }

    pub fn mixer(&self) -> Mixer<'_> {
        let zeros = vec![0.0; self.dimension + 1];
        Mixer {
            hull: self,
            near: Envelope::new(self.dimension),
            members: Vec::new(),
            inverse: Inverse::default(),
            basis: Vec::new(),
            costs: zeros.clone(),
            weights: zeros.clone(),
            duals: zeros.clone(),
            column: zeros.clone(),
            target: zeros,
            shifts: Vec::new(),
            trust: 0,
            credit: 0,
            confirmed: 0.0,
        }
    }

    /// Answers `count` queries. `locate` writes one's state. Those under the same highest plane of `cells` are
    /// solved together, and `read` takes what it needs from each solved query and its value.
    pub fn answer<T: Send + Clone + Default + Serialize + DeserializeOwned>(
        &self,
        team: &Team,
        cells: &Envelope,
        count: usize,
        locate: impl Fn(usize, &mut Vec<f64>) + Sync,
        read: impl Fn(&Mixer, f64) -> T + Sync,
    ) -> Result<Vec<T>> {
        let assign = |block: usize| {
            let queries = block * QUERY_BLOCK..count.min((block + 1) * QUERY_BLOCK);
            let (mut states, mut peaks) = (Vec::new(), vec![Peak::NONE; queries.len()]);
            queries.for_each(|query| locate(query, &mut states));
            cells.peaks(&states, &mut peaks);
            peaks.into_iter().map(|peak| peak.index as u32).collect::<Vec<_>>()
        };
        let (blocks, shared) = (count.div_ceil(QUERY_BLOCK), count >= SHARED_QUERIES);
        let assigned: Vec<Vec<u32>> = if shared { (0..blocks).into_par_iter().map(assign).collect() } else { (0..blocks).map(assign).collect() };
        let mut members = vec![Vec::new(); cells.len().max(1)];
        assigned.iter().flatten().zip(0_u32..).for_each(|(&cell, query)| members[cell as usize].push(query));
        // A crowded cell is split, so that no thread is left with it alone.
        let lots: Vec<(usize, &[u32])> = members.iter().enumerate().flat_map(|(cell, all)| all.chunks(8 * QUERY_BLOCK).map(move |lot| (cell, lot))).collect();
        let solve = |&(cell, queries): &(usize, &[u32])| {
            let (mut mixer, mut state) = (self.mixer(), Vec::new());
            let one = |&query: &u32| {
                state.clear();
                locate(query as usize, &mut state);
                let value = mixer.value(&state, if cells.is_empty() { 0.0 } else { cells.value(cell, &state) });
                read(&mixer, value)
            };
            queries.iter().map(one).collect::<Vec<T>>()
        };
        let solved: Vec<Vec<T>> = if shared { team.map(lots.len(), 1, |some| lots[some].iter().map(solve).collect())? } else { lots.iter().map(solve).collect() };
        let mut answers = vec![T::default(); count];
        lots.iter().flat_map(|lot| lot.1).zip(solved.into_iter().flatten()).for_each(|(&query, answer)| answers[query as usize] = answer);
        Ok(answers)
    }
}

impl Mixer<'_> {
    /// The hull's value at a state, or infinity outside it. `floor` is a plane below the hull that fits the cell.
    pub fn value(&mut self, state: &[f64], floor: f64) -> f64 {
        let hull = self.hull;
        if hull.values.is_empty() {
            self.basis.clear();
            return f64::INFINITY;
        }
        for (k, x) in state.iter().enumerate() {
            self.target[k] = (x - hull.origin[k]) / hull.widths[k];
        }
        self.target[hull.dimension] = 1.0;
        self.start();
        self.optimize();
        let first = self.checked_value();
        if self.credit > 0 && first - floor <= self.confirmed {
            self.credit -= 1;
            return first;
        }
        for _ in 0..200 + 10 * hull.dimension {
            if !self.recruit() {
                break;
            }
            self.optimize();
        }
        let value = self.checked_value().min(first);
        let paid = first - value > 0.02 * (value - floor).abs();
        self.trust = if paid { self.trust / 4 } else { (self.trust + self.trust / 2 + 1).min(LONGEST_TRUST) };
        self.credit = self.trust;
        if value.is_finite() {
            self.confirmed = self.confirmed.max(value - floor);
        }
        value
    }

    /// The points of the last mix, by their index in the caller's list, with their weights.
    pub fn mix(&self) -> impl Iterator<Item = (usize, f64)> {
        self.basis.iter().zip(&self.weights).filter_map(|(column, &weight)| match *column {
            Column::Point(index) if weight > 0.0 => Some((self.hull.names[index], weight)),
            _ => None,
        })
    }

    /// Starts from one point, with a ray for each coordinate of the way from there to the target.
    fn start(&mut self) {
        let (hull, n) = (self.hull, self.hull.dimension);
        let anchor = self.basis.iter().find_map(|column| if let Column::Point(index) = *column { Some(index) } else { None }).unwrap_or(0);
        self.basis.clear();
        for (k, x) in hull.point(anchor).iter().enumerate() {
            let side = usize::from(self.target[k] >= *x);
            self.basis.push(Column::Ray(k, side));
            (self.weights[k], self.costs[k]) = ((self.target[k] - x).abs(), hull.rays[k][side].0);
        }
        self.basis.push(Column::Point(anchor));
        (self.weights[n], self.costs[n]) = (1.0, hull.values[anchor]);
        let sign = |column: Column| if matches!(column, Column::Ray(_, 0)) { -1.0 } else { 1.0 };
        self.inverse.set_diagonal(n + 1, |k| sign(self.basis[k]));
        for (k, x) in hull.point(anchor).iter().enumerate() {
            self.shifts.clear();
            self.shifts.push((n, -sign(self.basis[k]) * x));
            self.inverse.add_rows(k, &self.shifts);
        }
    }

    fn tolerance(&self) -> f64 {
        1e-11 * self.hull.range + 1e-13 * self.duals.iter().map(|dual| dual.abs()).sum::<f64>()
    }

    /// Pivots until no ray and no near point improves the mix.
    fn optimize(&mut self) {
        let (hull, n) = (self.hull, self.hull.dimension);
        for _ in 0..60 + 20 * n {
            self.duals.copy_from_slice(&self.costs);
            self.inverse.solve_transposed(&mut self.duals);
            let peak = self.near.peak(&self.duals[..n]);
            let (mut gain, mut entering) = (peak.value + self.duals[n], self.members.get(peak.index).map(|&index| Column::Point(index)));
            for (k, rays) in hull.rays.iter().enumerate() {
                let side = usize::from(self.duals[k] >= 0.0);
                if self.duals[k].abs() - rays[side].0 > gain {
                    (gain, entering) = (self.duals[k].abs() - rays[side].0, Some(Column::Ray(k, side)));
                }
            }
            if !entering.is_some_and(|entering| gain > self.tolerance() && self.pivot(entering)) {
                return;
            }
        }
    }

    fn pivot(&mut self, entering: Column) -> bool {
        let (hull, n) = (self.hull, self.hull.dimension);
        let cost = match entering {
            Column::Point(index) => {
                self.column[..n].copy_from_slice(hull.point(index));
                self.column[n] = 1.0;
                hull.values[index]
            }
            Column::Ray(k, side) => {
                self.column.fill(0.0);
                self.column[k] = if side == 0 { -1.0 } else { 1.0 };
                hull.rays[k][side].0
            }
        };
        self.inverse.solve(&mut self.column);
        // The small addition breaks ties in favour of the largest pivot.
        let (mut leaving, mut least_ratio) = (None, f64::INFINITY);
        for (position, (weight, &a)) in self.weights.iter().zip(&self.column).enumerate() {
            if a > 1e-9 && weight + 1e-13 < least_ratio * a {
                (leaving, least_ratio) = (Some(position), (weight + 1e-13) / a);
            }
        }
        let Some(position) = leaving else { return false };
        let step = self.weights[position] / self.column[position];
        self.weights.iter_mut().zip(&self.column).for_each(|(weight, a)| *weight = (*weight - step * a).max(0.0));
        (self.weights[position], self.costs[position], self.basis[position]) = (step, cost, entering);
        self.inverse.replace_column(position, &self.column);
        true
    }

    /// Prices all points, and lists the best of each hand that would improve the mix. Returns whether there were any.
    fn recruit(&mut self) -> bool {
        let (hull, n, known) = (self.hull, self.hull.dimension, self.members.len());
        for (hand, points) in hull.hands.iter().enumerate() {
            let peak = points.peak(&self.duals[..n]);
            let index = peak.index * HANDS + hand;
            if peak.value + self.duals[n] > self.tolerance() && !self.members.contains(&index) {
                self.members.push(index);
                self.near.push(-hull.values[index], hull.point(index).iter().copied());
            }
        }
        self.members.len() > known
    }

    /// The value of the mix, from the original data, or infinity if it does not reach the target.
    fn checked_value(&mut self) -> f64 {
        let (hull, n) = (self.hull, self.hull.dimension);
        refill(&mut self.column, n + 1, 0.0);
        let (mut value, mut extension) = (0.0, 0.0);
        for (&column, &weight) in self.basis.iter().zip(&self.weights) {
            match column {
                Column::Point(index) => {
                    add_scaled(&mut self.column, weight, hull.point(index));
                    self.column[n] += weight;
                    value += weight * hull.values[index];
                }
                Column::Ray(k, side) if hull.rays[k][side].1 => {
                    self.column[k] += if side == 0 { -weight } else { weight };
                    extension += weight * hull.rays[k][side].0;
                }
                Column::Ray(..) => {}
            }
        }
        let total = self.column[n];
        add_scaled(&mut self.column, -1.0, &self.target);
        let reaches = dot(&self.column, &self.column) <= MISS * MISS * dot(&self.target, &self.target);
        if reaches { value / total + extension } else { f64::INFINITY }
    }
}
