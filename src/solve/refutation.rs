//! Withdraws the bounds that a later result contradicts.

use crate::log::{Bound, BoundMethod, BoundStatus, CROSSED};
use crate::tolerance;
use crate::trained::Policy;

/// A statistical bound that a certified result contradicts was wrong by chance. A certified bound that the cuts have passed
/// shows a fault in the solver, and is reported as one.
pub fn withdraw_refuted_bounds(policy: &mut Policy) {
    let evidence = policy.evidence();
    let (least_certified, chance) =
        (evidence.lower_bound - evidence.crossing_allowance(), tolerance::REFUTED * evidence.value_size());
    // Only the values of one policy at one time can be compared.
    let is_exact_value = |exact: &Bound, of: &Bound| {
        (exact.method, exact.policy, exact.iterations, exact.passes)
            == (BoundMethod::Exact, of.policy, of.iterations, of.passes)
            && exact.status == BoundStatus::Certified
    };
    let reason = |bound: &Bound| {
        let cost = evidence.cost_of(bound);
        let is_above = |exact: &Bound| is_exact_value(exact, bound) && cost < evidence.cost_of(exact) - chance;
        match bound.status {
            BoundStatus::Certified if cost < least_certified => Some(CROSSED),
            BoundStatus::Statistical if cost < evidence.lower_bound - chance => {
                Some("it is on the wrong side of the cuts' bound")
            }
            BoundStatus::Statistical if evidence.log.bounds.iter().any(is_above) => {
                Some("it is on the wrong side of the policy's exact value")
            }
            _ => None,
        }
    };
    let reasons: Vec<_> = policy.log.bounds.iter().map(reason).collect();
    for (bound, reason) in policy.log.bounds.iter_mut().zip(reasons) {
        if let Some(reason) = reason {
            policy.log.crossed |= bound.status == BoundStatus::Certified;
            bound.withdraw(reason);
        }
    }
    policy.inner.take_if(|inner| inner.bound < least_certified);
}

#[cfg(test)]
mod tests {
    use crate::{BoundStatus, Model, Options, Policy, resume, solve};

    /// The inventory example after one more run, with its exact bound lowered by a share.
    fn with_bound_lowered(share: f64) -> (Model, Policy) {
        let model = Model::load("examples/models/inventory/inventory.toml").unwrap();
        let mut policy = solve(&model, &Options::new().threads(1)).unwrap().into_policy();
        let value = policy.lower_bound() * (1.0 - share);
        policy.log.bounds.iter_mut().find(|bound| bound.status == BoundStatus::Certified).unwrap().value = Some(value);
        let policy = resume(policy, &model, &Options::new().threads(1)).unwrap().into_policy();
        (model, policy)
    }

    #[test]
    fn a_crossing_beyond_rounding_is_reported_however_small() {
        assert!(with_bound_lowered(1e-10).1.verdict().crossed);
        assert!(!with_bound_lowered(1e-14).1.verdict().crossed);
    }

    #[test]
    fn a_crossing_outlasts_a_save_and_a_resume() {
        let (folder, (model, policy)) = (tempfile::tempdir().unwrap(), with_bound_lowered(0.01));
        let path = folder.path().join("crossed.policy");
        policy.save(&path).unwrap();
        let verdict = resume(Policy::load(&path).unwrap(), &model, &Options::new().threads(1)).unwrap().verdict();
        assert!(
            verdict.crossed && verdict.runs.bound.is_none() && verdict.to_string().contains("not certified"),
            "{verdict}"
        );
    }
}
