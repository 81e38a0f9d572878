//! Answers many queries of a hull at once, grouped so that neighbouring ones share their work.

use super::hull::ConvexHull;
use super::hull_lp::HullLp;
use crate::error::Result;
use crate::linalg::{ArgMax, MaxAffine, largest, least};
use crate::parallel::Communicator;
use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Fewer queries than this are not worth sharing out.
const SHARED_QUERIES: usize = 1024;
const QUERY_BLOCK: usize = 1024;

impl ConvexHull {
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
        communicator: &Communicator,
        cells: &MaxAffine,
        count: usize,
        locate: impl Fn(usize, &mut Vec<f64>) + Sync,
        read: impl Fn(&HullLp, f64) -> T + Sync,
    ) -> Result<Vec<T>> {
        let assign = |block: usize| {
            let queries = block * QUERY_BLOCK..count.min((block + 1) * QUERY_BLOCK);
            let (mut states, mut arg_maxima) = (Vec::new(), vec![ArgMax::NONE; queries.len()]);
            queries.for_each(|query| locate(query, &mut states));
            cells.arg_maxima(&states, &mut arg_maxima);
            arg_maxima.into_iter().map(|arg_max| arg_max.index as u32).collect::<Vec<_>>()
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
            let (mut hull_lp, mut states, n) = (HullLp::new(self), Vec::new(), self.dimension);
            queries.iter().for_each(|&query| locate(query as usize, &mut states));
            if !cells.is_empty() && queries.len() >= 16 {
                hull_lp.settle_under(cells.intercept(cell), cells.slope(cell));
            }
            let mut answers = vec![T::default(); queries.len()];
            for index in self.tour(&states, queries.len()) {
                let state = &states[index * n..][..n];
                let value = hull_lp.value(state, if cells.is_empty() { 0.0 } else { cells.value(cell, state) });
                answers[index] = read(&hull_lp, value);
            }
            answers
        };
        let solved: Vec<Vec<T>> = if shared {
            communicator.map(lots.len(), 1, |some| lots[some].iter().map(solve).collect())?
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
        let hull = ConvexHull::new(3, &points, &values, &vec![[f64::INFINITY; 2]; 3], &[1.0; 3]);
        let mut cells = MaxAffine::new(3);
        points.chunks(3).step_by(100).for_each(|x| cells.push(-height(x), x.iter().map(|x| 2.0 * x)));
        let queries: Vec<f64> = (0..3 * 10_000).map(|_| dice.uniform()).collect();
        let locate = |k: usize, out: &mut Vec<f64>| out.extend(&queries[3 * k..][..3]);
        let found = hull.answer(&Communicator::default(), &cells, 10_000, locate, |_, value| value).unwrap();
        let (mut excess, mut least_excess) = (0.0, 0.0);
        for (x, value) in queries.chunks(3).zip(found) {
            let exact = HullLp::new(&hull).value(x, 0.0);
            assert!(height(x) <= exact + 1e-9 && exact <= value + 1e-7);
            (excess, least_excess) = (excess + value - height(x), least_excess + exact - height(x));
        }
        assert!(excess < 1.2 * least_excess, "{excess} {least_excess}");
        assert_eq!(HullLp::new(&hull).value(&[0.5, 0.5, 1.001], 0.0), f64::INFINITY);
    }
}
