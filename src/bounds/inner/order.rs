//! Puts states in an order in which neighbours are close: that of the leaves of a k-d tree.

use crate::linalg::{MaxAffine, dot};

/// The range of a coordinate is judged by this many of the states, and that of a slope by this many cuts.
const SAMPLE: usize = 8;
const SAMPLED_CUTS: usize = 64;
/// Sets of this many states are ordered on two threads.
const PARALLEL_STATES: usize = 4096;
/// States, in coordinates whose distances say how far apart the solutions of their LPs are.
struct Positions {
    width: usize,
    coordinates: Vec<f32>,
}

/// The places of `count` states, in order. The cuts are those of V at the states' node.
pub fn sort(states: &[f64], count: usize, cuts: &MaxAffine) -> Vec<usize> {
    let mut places: Vec<usize> = (0..count).collect();
    Positions::new(states, count, cuts).split(&mut places, false);
    places
}

impl Positions {
    /// Each state counts by how much its slope varies among the cuts of V. One more coordinate follows the mean slope,
    /// since V often bends most along that, as it does with the total energy in a system of reservoirs.
    fn new(states: &[f64], count: usize, cuts: &MaxAffine) -> Self {
        let dimension = cuts.dimension();
        let sampled = (0..cuts.len()).step_by(cuts.len().div_ceil(SAMPLED_CUTS).max(1));
        let slopes: Vec<Vec<f64>> = sampled.map(|cut| cuts.slope(cut).collect()).collect();
        let mean =
            |of: &dyn Fn(&[f64]) -> f64| slopes.iter().map(|slope| of(slope)).sum::<f64>() / slopes.len().max(1) as f64;
        let centre: Vec<f64> = (0..dimension).map(|k| mean(&|slope| slope[k])).collect();
        let units: Vec<f64> = (0..dimension).map(|k| mean(&|slope| (slope[k] - centre[k]).abs())).collect();
        let (first, mut coordinates) = (&states[..dimension], Vec::with_capacity(count * (dimension + 1)));
        let level = dot(&centre, first);
        for state in (0..count).map(|index| &states[index * dimension..][..dimension]) {
            coordinates
                .extend(state.iter().zip(first).zip(&units).map(|((x, first), unit)| ((x - first) * unit) as f32));
            coordinates.push((dot(&centre, state) - level) as f32);
        }
        Self { width: dimension + 1, coordinates }
    }

    /// Halves some states along their widest coordinate. Second halves run backwards, so the order has fewer jumps.
    fn split(&self, places: &mut [usize], backwards: bool) {
        if places.len() <= 2 {
            return;
        }
        let at = |place: usize, k: usize| self.coordinates[place * self.width + k];
        let range = |k: usize| {
            let values = places.iter().step_by(places.len().div_ceil(SAMPLE)).map(|&place| at(place, k));
            let (low, high) = values.fold((f32::MAX, f32::MIN), |(low, high), x| (low.min(x), high.max(x)));
            (high - low, k)
        };
        let widest = (0..self.width).map(range).max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |widest| widest.1);
        let (middle, sign) = (places.len() / 2, if backwards { -1.0 } else { 1.0 });
        places.select_nth_unstable_by(middle, |&a, &b| (sign * at(a, widest)).total_cmp(&(sign * at(b, widest))));
        let (first, second) = places.split_at_mut(middle);
        if middle >= PARALLEL_STATES {
            rayon::join(|| self.split(first, false), || self.split(second, true));
        } else {
            self.split(first, false);
            self.split(second, true);
        }
    }
}
