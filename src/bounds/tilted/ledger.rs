//! Holds the tilted bounds of a run against each other.
//!
//! A filter that fails its diagnostics has met rare paths. They rule at every τ that is too small to tame them, whether
//! or not another filter meets them. So a bound at such a τ must not stand just because its own filter missed them.

use super::Temperature;
use crate::policy::{BoundStatus, Policy};

struct Entry {
    /// Its place among the policy's bounds.
    index: usize,
    temperature: f64,
    paths: usize,
}

#[derive(Default)]
pub struct Ledger {
    standing: Vec<Entry>,
    /// The training passes before the latest failure, which name its cuts, and the τ that would have tamed it.
    failure: Option<(u64, f64)>,
}

impl Ledger {
    /// The τ of the next filter, if one has failed on these cuts.
    pub fn temperature(&self, policy: &Policy) -> Option<Temperature> {
        let (passes, temperature) = self.failure?;
        (passes == policy.record.progress.passes).then_some(Temperature::Fixed(temperature))
    }

    /// Enters the policy's latest bound, with the least τ that its filter vouches for. A failure withdraws the
    /// smaller filters below that τ, also those on earlier cuts, which were no better trained.
    pub fn enter(&mut self, policy: &mut Policy, temperature: f64, paths: usize) {
        let bounds = &mut policy.record.bounds;
        if bounds.last().is_some_and(|bound| bound.status != BoundStatus::Unreliable) {
            return self.standing.push(Entry { index: bounds.len() - 1, temperature, paths });
        }
        self.failure = Some((policy.record.progress.passes, temperature));
        for entry in self.standing.extract_if(.., |entry| entry.temperature < temperature && entry.paths < paths) {
            bounds[entry.index].withdraw("a larger filter met rare paths that this one had missed");
        }
    }
}

/// The τ that tames what a failed filter met, where its replicates differed by `range` times its own τ.
///
/// One path among N particles lifts a replicate by that range if its residuals come to about τ (range + ln N). It
/// stops mattering at the τ where its weight is no more than e times that of all the others.
pub(super) fn taming_temperature(temperature: f64, range: f64, particles: usize) -> f64 {
    let crowd = (particles as f64).ln();
    temperature * ((range + crowd) / (1.0 + crowd)).max(2.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::BoundMethod::Tilted;

    #[test]
    fn a_failed_filter_withdraws_smaller_ones_that_would_not_tame_its_paths() {
        let model = crate::ModelBuilder::new(1).build().unwrap();
        let (mut policy, mut ledger) = (Policy::new(&model, Default::default()).unwrap(), Ledger::default());
        for (passes, temperature, paths) in [(1, 1.0, 10), (2, 3.0, 10), (2, 30.0, 10), (2, 1.0, 5000)] {
            policy.record.progress.passes = passes;
            policy.record.bounds.push(policy.bound(Tilted, 5.0, Some(0.05), String::new()));
            ledger.enter(&mut policy, temperature, paths);
        }
        assert!(ledger.temperature(&policy).is_none());
        policy.record.bounds.push(policy.unreliable(Tilted, 9.0, "the replicates differ"));
        ledger.enter(&mut policy, taming_temperature(1.0, 100.0, 64), 1024);
        let standing: Vec<bool> = policy.bounds().iter().map(|bound| policy.standing_cost(bound).is_finite()).collect();
        assert_eq!(standing, [false, false, true, true, false]);

        // (100 + ln 64) / (1 + ln 64) = 20.19, and it holds until the cuts change.
        assert!(matches!(ledger.temperature(&policy), Some(Temperature::Fixed(t)) if (t - 20.19).abs() < 0.01));
        policy.record.progress.passes += 1;
        assert!(ledger.temperature(&policy).is_none());
    }
}
