//! Chooses which of a run's two policies decides by default, by measuring both on the same paths.

use crate::bounds::estimate::{mean_and_error, on_paths};
use crate::bounds::{BoundContext, BoundFailure};
use crate::control::RunControl;
use crate::error::Result;
use crate::log::PolicyComparison;
use crate::parallel::Communicator;
use crate::settings::Using;
use crate::tolerance;
use crate::trained::Policy;

/// The paths double from this many, up to one for this many iterations, within these limits. So the comparison takes a
/// small share of a run.
const FIRST_PATHS: usize = 8;
const ITERATIONS_PER_PATH: usize = 16;
const LEAST_LIMIT: usize = 64;
const MOST_PATHS: usize = 1024;
/// A difference of this many standard errors is clear enough to need no more paths, once there are this many.
const CLEAR: f64 = 5.0;
const PATHS_TO_BE_CLEAR: usize = 32;
/// The policy of which less is proved must win by this many standard errors.
const SIGNIFICANT: f64 = 2.0;

/// Measures both policies. `None` if there is only one, if one has no decision somewhere, or if the time runs out.
pub fn compare(policy: &Policy, communicator: &Communicator, control: RunControl) -> Result<Option<PolicyComparison>> {
    let (Ok(cuts), Ok(inner)) = (policy.rule(Using::Cuts), policy.rule(Using::Inner)) else { return Ok(None) };
    let [cuts, inner] = [&*cuts, &*inner].map(|rule| BoundContext::new(policy, rule, communicator, control));
    let limit = (policy.iterations() / ITERATIONS_PER_PATH).clamp(LEAST_LIMIT, MOST_PATHS);
    let (mut of_cuts, mut differences, mut comparison) = (Vec::new(), Vec::new(), None);
    while of_cuts.len() < limit {
        let numbers = of_cuts.len()..(2 * of_cuts.len()).clamp(FIRST_PATHS, limit);
        let both = on_paths(cuts, numbers.clone()).and_then(|own| Ok((own, on_paths(inner, numbers)?)));
        let (own, other) = match both {
            Ok(both) => both,
            Err(BoundFailure::Stopped) => break,
            Err(failure) => return failure.estimate().map(|_| None),
        };
        differences.extend(own.iter().zip(other).map(|(own, other)| other - own));
        of_cuts.extend(own);
        let ((mean, _), (difference, standard_error)) = (mean_and_error(&of_cuts), mean_and_error(&differences));
        let values = policy.model().in_own_sense(mean).zip(policy.model().in_own_sense(mean + difference));
        let values = values.filter(|_| standard_error.is_finite());
        comparison = values.map(|(cuts, inner)| PolicyComparison { paths: of_cuts.len(), cuts, inner, standard_error });
        if of_cuts.len() >= PATHS_TO_BE_CLEAR && difference.abs() >= CLEAR * standard_error {
            break;
        }
    }
    Ok(comparison)
}

/// The policy that did better, or the one of which more is proved where chance could explain the difference. If a gap was
/// asked for and has been shown, a policy runs only if it has been shown for that one.
pub fn choose(policy: &Policy, goal: Option<f64>) -> Using {
    let (evidence, sign) = (policy.evidence(), policy.model().problem.sign());
    let proved = evidence.best_proved();
    let Some(PolicyComparison { cuts, inner, standard_error, .. }) = policy.log.comparison else { return proved };
    let better = if sign * cuts < sign * inner { Using::Cuts } else { Using::Inner };
    let is_significant =
        (cuts - inner).abs() > SIGNIFICANT * standard_error + tolerance::CLOSED_GAP * evidence.value_size();
    let meets_goal = |using: Using| {
        let gap = evidence.best_for(using).and_then(|own| evidence.gap_percent(own.1));
        gap.zip(goal).is_some_and(|(gap, goal)| gap <= goal)
    };
    if is_significant && (meets_goal(better) || !meets_goal(proved)) { better } else { proved }
}
