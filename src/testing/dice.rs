//! Random choices from a fuzzer's bytes, and after those from a seed.

use crate::random::{Purpose, Stream};

pub struct Dice {
    bytes: std::vec::IntoIter<u8>,
    stream: Stream,
}

impl Dice {
    pub fn new(bytes: &[u8], seed: u64) -> Self {
        Self { bytes: Vec::from(bytes).into_iter(), stream: Stream::new(seed, Purpose::Noise, 0) }
    }

    pub fn uniform(&mut self) -> f64 {
        self.bytes.next().map_or_else(|| self.stream.uniform(), |byte| (f64::from(byte) + 0.5) / 256.0)
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// A whole number from `-size` to `size`.
    pub fn integer(&mut self, size: usize) -> f64 {
        self.below(2 * size + 1) as f64 - size as f64
    }

    pub fn integers(&mut self, count: usize, size: usize) -> Vec<f64> {
        (0..count).map(|_| self.integer(size)).collect()
    }

    /// Positive probabilities.
    pub fn distribution(&mut self, count: usize) -> Vec<f64> {
        let weights: Vec<f64> = (0..count).map(|_| (1 + self.below(4)) as f64).collect();
        weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
    }
}

/// Checks a property on the same `cases` seeds every time. proptest names the seed that fails.
#[cfg(test)]
pub fn for_seeds(cases: u32, property: impl Fn(&mut Dice)) {
    use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
    // `PROPTEST_CASES` multiplies the number of cases by a hundredth of its value, for a longer search.
    let cases = std::env::var("PROPTEST_CASES")
        .ok()
        .and_then(|text| text.parse::<u32>().ok())
        .map_or(cases, |more| cases * more / 100);
    let config = Config { cases, failure_persistence: None, max_shrink_iters: 0, ..Config::default() };
    let mut runner = TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let outcome = runner.run(&proptest::num::u64::ANY, |seed| {
        property(&mut Dice::new(&[], seed));
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}
