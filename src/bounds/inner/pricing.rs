//! Points of a hull, laid out for pricing.

use crate::linalg::MaxAffine;

/// The points are dealt into this many hands. One pass over them all yields the best of each.
const HANDS: usize = 4;
/// A region is sized on a sample of one point in this many.
const SAMPLE: usize = 16;

/// A point's height at a slope π is π · x - value. The highest point is the one that the slope supports.
pub struct PricingIndex {
    hands: [MaxAffine; HANDS],
    /// Each point's index in the hull, in the order dealt.
    indices: Vec<usize>,
}

impl PricingIndex {
    pub fn new(dimension: usize) -> Self {
        Self { hands: std::array::from_fn(|_| MaxAffine::new(dimension)), indices: Vec::new() }
    }

    pub fn deal(&mut self, index: usize, point: impl IntoIterator<Item = f64>, value: f64) {
        self.hands[self.indices.len() % HANDS].push(-value, point);
        self.indices.push(index);
    }

    /// The highest point of each hand: its index in the hull, and its height.
    pub fn best(&self, slope: &[f64]) -> [(usize, f64); HANDS] {
        std::array::from_fn(|hand| {
            let arg_max = self.hands[hand].arg_max(slope);
            (self.indices.get(arg_max.index * HANDS + hand).copied().unwrap_or(0), arg_max.value)
        })
    }

    /// About `count` of the highest points at a slope, with the heights of the highest and of the lowest.
    pub fn region(&self, slope: &[f64], count: usize) -> (Self, f64, f64) {
        let mut sample = Vec::new();
        self.hands.iter().for_each(|hand| hand.each_value(slope, SAMPLE, |_, height| sample.push(height)));
        let rank = (count / SAMPLE).min(sample.len() - 1);
        let lowest = *sample.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1;
        let (mut region, mut highest) = (Self::new(slope.len()), lowest);
        for (number, hand) in self.hands.iter().enumerate() {
            hand.each_value(slope, 1, |place, height| {
                if height >= lowest {
                    region.deal(self.indices[place * HANDS + number], hand.slope(place), -hand.intercept(place));
                    highest = highest.max(height);
                }
            });
        }
        (region, highest, lowest)
    }
}
