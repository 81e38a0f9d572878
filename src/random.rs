//! Seeded random streams. Each piece of work has its own, so results do not depend on who does the work.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

/// What a stream is for. Streams for different purposes are independent.
#[derive(Clone, Copy)]
pub enum Purpose {
    Noise = 1,
    Training,
    Pathwise,
    Filter,
    Inner,
    Simulation,
    Estimate,
    Prices,
    Survey,
    Pilot,
    Product,
    Replication,
}

pub struct Stream(Pcg64Mcg);

/// Derives a new seed from a seed and a number, with the SplitMix64 finaliser.
pub fn derive(seed: u64, index: u64) -> u64 {
    let mix = |z: u64| {
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    };
    mix(mix(seed.wrapping_add(0x9e37_79b9_7f4a_7c15)).wrapping_add(index))
}

impl Stream {
    pub fn new(seed: u64, purpose: Purpose, index: u64) -> Self {
        let high = derive(derive(seed, purpose as u64), index);
        Self(Pcg64Mcg::new((u128::from(high) << 64) | u128::from(derive(high, 1))))
    }

    /// Uniform on the open interval (0, 1).
    pub fn uniform(&mut self) -> f64 {
        ((self.0.random::<u64>() >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// Points of the open unit cube, from a Sobol sequence with Owen's scrambling. Each of them alone is uniform.
    pub fn sobol(&mut self, count: usize, dimensions: usize) -> Vec<Vec<f64>> {
        // One sequence has this many points and coordinates, each of this many bits. More come from other sequences.
        const POINTS: usize = 1 << 16;
        const COORDINATES: usize = sobol_burley::NUM_DIMENSIONS as usize;
        const RESOLUTION: f64 = (1 << 23) as f64;
        let seed = self.0.random::<u64>();
        let mut coordinate = |point: usize, k: usize| {
            let own = derive(derive(seed, (point / POINTS) as u64), (k / COORDINATES) as u64) as u32;
            let coarse = sobol_burley::sample((point % POINTS) as u32, (k % COORDINATES) as u32, own);
            (f64::from(coarse) + self.uniform() / RESOLUTION).min(1.0 - f64::EPSILON)
        };
        (0..count).map(|point| (0..dimensions).map(|k| coordinate(point, k)).collect()).collect()
    }

    /// An index drawn from weights that sum to 1. One of weight 0 is never drawn.
    pub fn pick(&mut self, weights: impl IntoIterator<Item = f64>) -> usize {
        let mut left = self.uniform();
        let mut last = 0;
        for (index, weight) in weights.into_iter().enumerate().filter(|(_, weight)| *weight > 0.0) {
            last = index;
            left -= weight;
            if left < 0.0 {
                break;
            }
        }
        last
    }

    /// Systematic resampling: `count` indices in order, each drawn in proportion to its weight.
    pub fn resample(&mut self, weights: &[f64], count: usize) -> Vec<usize> {
        let step = weights.iter().sum::<f64>() / count as f64;
        let mut left = self.uniform() * step;
        let mut drawn = Vec::with_capacity(count);
        for (index, weight) in weights.iter().enumerate() {
            left -= weight;
            while left < 0.0 && drawn.len() < count {
                drawn.push(index);
                left += step;
            }
        }
        if let Some(&last) = drawn.last() {
            drawn.resize(count, last);
        }
        drawn
    }

    /// Stratified sampling: one draw from each of `count` equal slices of the total weight. Unlike [`Self::resample`],
    /// it does not fall into step with weights that repeat. Successive draws lie the golden ratio apart in their slices.
    pub fn stratified(&mut self, weights: &[f64], count: usize) -> Vec<usize> {
        const GOLDEN: f64 = 0.618_033_988_749_894_9;
        let (slice, offset) = (weights.iter().sum::<f64>() / count as f64, self.uniform());
        let last = weights.iter().rposition(|&weight| weight > 0.0).unwrap_or(0);
        let (mut item, mut before) = (0, 0.0);
        let draw = |k: usize| {
            let target = slice * (k as f64 + (offset + GOLDEN * k as f64).fract());
            while item < last && before + weights[item] <= target {
                (item, before) = (item + 1, before + weights[item]);
            }
            item
        };
        (0..count).map(draw).collect()
    }
}
