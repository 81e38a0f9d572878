//! Holds the tilted bounds of a run against each other.
//!
//! At a small temperature τ, a few rare scenarios dominate E exp(Σ e / τ). A particle filter that happens to miss them
//! reports a bound that is too low. A filter that fails its diagnostics has met such scenarios, and they are there for
//! the other filters too. So a bound at such a τ must not stand just because its own filter missed them.

const MISSED: &str = "a larger filter met rare paths that this one had missed";

/// A bound that has passed its diagnostics.
struct Standing {
    /// Its place among the run's bounds.
    number: usize,
    temperature: f64,
    paths: usize,
}

#[derive(Default)]
pub struct FailureHistory {
    standing: Vec<Standing>,
    /// The training passes before the latest failure, which identify its cuts, and the τ that would have avoided it.
    failure: Option<(u64, f64)>,
}

impl FailureHistory {
    /// The τ of the next filter, if one has failed on the cuts that this many passes have made.
    pub fn temperature(&self, passes: u64) -> Option<f64> {
        self.failure.filter(|failure| failure.0 == passes).map(|failure| failure.1)
    }

    /// Records a bound that stands.
    pub fn stood(&mut self, number: usize, temperature: f64, paths: usize) {
        self.standing.push(Standing { number, temperature, paths });
    }

    /// Records a failure that `temperature` would have avoided. Returns the bounds to withdraw: those from smaller
    /// filters below that τ, also on earlier cuts, which were no better trained.
    pub fn failed(&mut self, passes: u64, temperature: f64, paths: usize) -> Vec<(usize, &'static str)> {
        self.failure = Some((passes, temperature));
        let refuted = self.standing.extract_if(.., |bound| bound.temperature < temperature && bound.paths < paths);
        refuted.map(|bound| (bound.number, MISSED)).collect()
    }
}

/// The τ that tames what a failed filter met, where its replicates differed by `range` times its own τ.
///
/// A path of probability exp(-k) lifts a replicate by that range if its residuals come to about τ (range + k). It stops
/// mattering at the τ where its weight is no more than e times that of all the others. One path among N particles has k = ln N,
/// and resampling can reach a `rarity` far beyond that.
pub(super) fn taming_temperature(temperature: f64, range: f64, particles: usize, rarity: f64) -> f64 {
    let rarity = (particles as f64).ln().max(rarity);
    temperature * ((range + rarity) / (1.0 + rarity)).max(2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_filter_withdraws_smaller_ones_that_would_not_tame_its_paths() {
        let mut history = FailureHistory::default();
        for (number, (temperature, paths)) in [(1.0, 10), (3.0, 10), (30.0, 10), (1.0, 5000)].into_iter().enumerate() {
            history.stood(number, temperature, paths);
        }
        assert!(history.temperature(2).is_none());
        assert_eq!(history.failed(2, taming_temperature(1.0, 100.0, 64, 0.0), 1024), [(0, MISSED), (1, MISSED)]);
        // (100 + ln 64) / (1 + ln 64) = 20.19, and it holds until the cuts change.
        assert!(history.temperature(2).is_some_and(|t| (t - 20.19).abs() < 0.01));
        assert!(history.temperature(3).is_none());
        assert_eq!(taming_temperature(1.0, 100.0, 64, 32.0), 4.0);
    }
}
