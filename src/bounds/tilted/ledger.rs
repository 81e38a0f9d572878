//! Holds the tilted bounds of one set of cuts against each other.

use crate::policy::{BoundStatus, Policy};

struct Entry {
    /// Its place among the policy's bounds.
    index: usize,
    /// The training passes before it, which name the cuts.
    passes: u64,
    temperature: f64,
    paths: usize,
}

#[derive(Default)]
pub struct Ledger(Vec<Entry>);

impl Ledger {
    /// Enters the policy's latest bound. If that failed its diagnostics, then rare paths rule at its τ and below, and
    /// a smaller filter that stood there had only missed them. So that one is withdrawn.
    pub fn enter(&mut self, policy: &mut Policy, temperature: f64, paths: usize) {
        let (passes, bounds) = (policy.record.progress.passes, &mut policy.record.bounds);
        self.0.retain(|entry| entry.passes == passes);
        if bounds.last().is_some_and(|bound| bound.status != BoundStatus::Unreliable) {
            return self.0.push(Entry { index: bounds.len() - 1, passes, temperature, paths });
        }
        for entry in self.0.iter().filter(|entry| entry.temperature <= temperature && entry.paths < paths) {
            bounds[entry.index].withdraw("a larger filter met rare paths that this one had missed");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::BoundMethod::Tilted;

    #[test]
    fn a_failed_filter_withdraws_only_smaller_ones_of_the_same_cuts_at_no_larger_temperature() {
        let model = crate::ModelBuilder::new(1).build().unwrap();
        let (mut policy, mut ledger) = (Policy::new(&model, Default::default()).unwrap(), Ledger::default());
        for (passes, temperature, paths) in [(1, 1.0, 10), (2, 1.0, 10), (2, 2.0, 10), (2, 1.0, 500)] {
            policy.record.progress.passes = passes;
            policy.record.bounds.push(policy.bound(Tilted, 5.0, Some(0.05), String::new()));
            ledger.enter(&mut policy, temperature, paths);
        }
        policy.record.bounds.push(policy.unreliable(Tilted, 9.0, "the replicates differ"));
        ledger.enter(&mut policy, 1.0, 100);
        let standing: Vec<bool> = policy.bounds().iter().map(|bound| policy.standing_cost(bound).is_finite()).collect();
        assert_eq!(standing, [true, false, true, true, false]);
    }
}
