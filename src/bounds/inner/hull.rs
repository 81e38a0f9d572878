//! The lower convex hull of valued points, extended along rays.
//!
//! A query is an LP with one row for each state, and one more. Any feasible mix of points gives a valid upper value,
//! so a query may price only the points near it. Queries are grouped into cells that share such a list, and a cell
//! prices all points only while that keeps finding better ones.

use super::deck::Deck;
use super::mixer::Mixer;
use crate::error::Result;
use crate::linalg::{Envelope, Peak, largest, least};
use crate::team::Team;
use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A missing ray is replaced by one this many times steeper than the range of the values. A mix that keeps it fails.
const STEEP: f64 = 1e6;
/// Fewer queries than this are not worth sharing out.
const SHARED_QUERIES: usize = 1024;
const QUERY_BLOCK: usize = 1024;

/// For each state, how fast the value can rise downwards and upwards. Infinite where nothing is known.
pub type Slopes = Vec<[f64; 2]>;

pub struct Hull {
    pub dimension: usize,
    pub origin: Vec<f64>,
    pub widths: Vec<f64>,
    /// Of the points with finite values: the index in the caller's list, the scaled coordinates, and the value.
    pub names: Vec<usize>,
    coordinates: Vec<f64>,
    pub values: Vec<f64>,
    pub deck: Deck,
    /// The cost of each ray, and whether it is real.
    pub rays: Vec<[(f64, bool); 2]>,
    pub range: f64,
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
        let finite_slopes =
            (0..dimension).flat_map(|k| slopes[k].map(|slope| slope.abs() * widths[k])).filter(|s| s.is_finite());
        let range = (high - low).max(1e-6 * high.abs()).max(f64::MIN_POSITIVE);
        let steep = STEEP * range + 2.0 * finite_slopes.fold(0.0, f64::max);
        let ray = |slope: f64, width: f64| if slope.is_finite() { (slope * width, true) } else { (steep, false) };
        let rays = (0..dimension).map(|k| slopes[k].map(|slope| ray(slope, widths[k]))).collect();
        let mut deck = Deck::new(dimension);
        for (i, &value) in values.iter().enumerate() {
            deck.deal(i, coordinates[i * dimension..][..dimension].iter().copied(), value);
        }
        Self { dimension, origin, widths, names, coordinates, values, deck, rays, range }
    }

    pub(super) fn point(&self, index: usize) -> &[f64] {
        &self.coordinates[index * self.dimension..][..self.dimension]
    }

    /// An order of some states in which most are near the one before: a Z-curve through their box.
    fn tour(&self, states: &[f64], count: usize) -> impl Iterator<Item = usize> {
        let axes = self.dimension.min(8);
        let bits = (32 / axes.max(1)).min(5);
        let mut keys: Vec<u64> = (0..count as u64).collect();
        for axis in 0..axes {
            let values = || states[axis..].iter().step_by(self.dimension).copied();
            let (low, high) = (least(values()), largest(values()));
            let spread: Vec<u64> = (0..1_u64 << bits)
                .map(|step| (0..bits).map(|bit| (step >> bit & 1) << (32 + bit * axes + axis)).sum())
                .collect();
            let scale = (spread.len() as f64 - 0.5) / (high - low);
            keys.iter_mut()
                .zip(values())
                .for_each(|(key, x)| *key |= spread[(((x - low) * scale) as usize).min(spread.len() - 1)]);
        }
        keys.sort_unstable();
        keys.into_iter().map(|key| key as u32 as usize)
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
        let assigned: Vec<Vec<u32>> =
            if shared { (0..blocks).into_par_iter().map(assign).collect() } else { (0..blocks).map(assign).collect() };
        let mut members = vec![Vec::new(); cells.len().max(1)];
        assigned.iter().flatten().zip(0_u32..).for_each(|(&cell, query)| members[cell as usize].push(query));
        // A crowded cell is split, so that no thread is left with it alone.
        let lots: Vec<(usize, &[u32])> = members
            .iter()
            .enumerate()
            .flat_map(|(cell, all)| all.chunks(8 * QUERY_BLOCK).map(move |lot| (cell, lot)))
            .collect();
        let solve = |&(cell, queries): &(usize, &[u32])| {
            let (mut mixer, mut states, n) = (Mixer::new(self), Vec::new(), self.dimension);
            queries.iter().for_each(|&query| locate(query as usize, &mut states));
            if !cells.is_empty() && queries.len() >= 16 {
                mixer.settle_under(cells.intercept(cell), cells.slope(cell));
            }
            let mut answers = vec![T::default(); queries.len()];
            for index in self.tour(&states, queries.len()) {
                let state = &states[index * n..][..n];
                let value = mixer.value(state, if cells.is_empty() { 0.0 } else { cells.value(cell, state) });
                answers[index] = read(&mixer, value);
            }
            answers
        };
        let solved: Vec<Vec<T>> = if shared {
            team.map(lots.len(), 1, |some| lots[some].iter().map(solve).collect())?
        } else {
            lots.iter().map(solve).collect()
        };
        let mut answers = vec![T::default(); count];
        lots.iter()
            .flat_map(|lot| lot.1)
            .zip(solved.into_iter().flatten())
            .for_each(|(&query, answer)| answers[query as usize] = answer);
        Ok(answers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Dice;

    /// Enough points for regions and for skipped searches, on a paraboloid whose tangents make the cells.
    #[test]
    fn shortcuts_stay_above_the_function_and_near_the_exact_hull() {
        let (mut dice, height) = (Dice::new(&[], 1), |x: &[f64]| crate::linalg::dot(x, x));
        let corners = (0..8).flat_map(|corner| (0..3).map(move |axis| f64::from(corner >> axis & 1)));
        let points: Vec<f64> = corners.chain((0..3 * 4000).map(|_| dice.uniform())).collect();
        let values: Vec<f64> = points.chunks(3).map(height).collect();
        let hull = Hull::new(3, &points, &values, &vec![[f64::INFINITY; 2]; 3], &[1.0; 3]);
        let mut cells = Envelope::new(3);
        points.chunks(3).step_by(100).for_each(|x| cells.push(-height(x), x.iter().map(|x| 2.0 * x)));
        let queries: Vec<f64> = (0..3 * 10_000).map(|_| dice.uniform()).collect();
        let locate = |k: usize, out: &mut Vec<f64>| out.extend(&queries[3 * k..][..3]);
        let found = hull.answer(&Team::default(), &cells, 10_000, locate, |_, value| value).unwrap();
        let (mut excess, mut least_excess) = (0.0, 0.0);
        for (x, value) in queries.chunks(3).zip(found) {
            let exact = Mixer::new(&hull).value(x, 0.0);
            assert!(height(x) <= exact + 1e-9 && exact <= value + 1e-7);
            (excess, least_excess) = (excess + value - height(x), least_excess + exact - height(x));
        }
        assert!(excess < 1.2 * least_excess, "{excess} {least_excess}");
        assert_eq!(Mixer::new(&hull).value(&[0.5, 0.5, 1.001], 0.0), f64::INFINITY);
    }
}
