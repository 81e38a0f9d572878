//! Estimates the value of a run's policies on the same paths, and chooses which of them decides by default.

use crate::bounds::estimate::{mean_and_error, on_paths};
use crate::bounds::{BoundContext, BoundFailure};
use crate::control::RunControl;
use crate::error::Result;
use crate::log::{BoundMethod, PolicyComparison, ValueEstimate};
use crate::parallel::Communicator;
use crate::settings::Using;
use crate::tolerance;
use crate::trained::Policy;

/// The paths double from this many, up to one for this many iterations, within these limits. So they take a small share of
/// a run. A choice between two policies needs more of them than an estimate does.
const FIRST_PATHS: usize = 4;
const ITERATIONS_PER_PATH: usize = 16;
const LEAST_TO_ESTIMATE: usize = 32;
const LEAST_TO_COMPARE: usize = 64;
const MOST_PATHS: usize = 1024;
/// A difference of this many standard errors is clear, once there are this many paths. Only the better policy then goes on.
const CLEAR: f64 = 5.0;
const PATHS_TO_BE_CLEAR: usize = 32;
/// The policy of which less is proved must win by this many standard errors.
const SIGNIFICANT: f64 = 2.0;

/// One estimate of each policy's value from each path. A policy that is not there, or that has no decision somewhere, has none.
#[derive(Default)]
pub struct Measured {
    cuts: Vec<f64>,
    inner: Vec<f64>,
}

/// Follows the policies along paths until the estimates are good enough, or the time runs out.
pub fn measure(policy: &Policy, communicator: &Communicator, control: RunControl) -> Result<Measured> {
    let mut rules = [Using::Cuts, Using::Inner].map(|using| policy.rule(using).ok());
    let mut estimates = [Vec::new(), Vec::new()];
    if rules[1].is_none() && exact_value(policy).is_some() {
        return Ok(Measured::default());
    }
    let least = if rules[1].is_some() { LEAST_TO_COMPARE } else { LEAST_TO_ESTIMATE };
    let is_random = policy.outer.graph().transitions.iter().any(|transition| transition.len() > 1);
    let limit =
        if is_random { (policy.iterations() / ITERATIONS_PER_PATH).clamp(least, MOST_PATHS) } else { FIRST_PATHS };
    let mut done = 0;
    'paths: while done < limit {
        let numbers = done..(2 * done).clamp(FIRST_PATHS, limit);
        for (rule, estimates) in rules.iter_mut().zip(&mut estimates) {
            let follow = |rule: &_| on_paths(BoundContext::new(policy, rule, communicator, control), numbers.clone());
            match rule.as_deref().map(follow) {
                None => {}
                Some(Ok(more)) => estimates.extend(more),
                Some(Err(BoundFailure::Stopped)) => break 'paths,
                Some(Err(BoundFailure::Fatal(error))) => return Err(error),
                Some(Err(_)) => (*rule, *estimates) = (None, Vec::new()),
            }
        }
        done = numbers.end;
        let difference = difference(&estimates[0], &estimates[1]).filter(|_| done >= PATHS_TO_BE_CLEAR);
        if let Some((mean, _)) = difference.filter(|(mean, error)| mean.abs() >= CLEAR * error) {
            rules[usize::from(mean >= 0.0)] = None;
        }
    }
    let [cuts, inner] = estimates;
    Ok(Measured { cuts, inner })
}

/// The mean of the inner policy's estimates less the cuts', and its standard error.
fn difference(cuts: &[f64], inner: &[f64]) -> Option<(f64, f64)> {
    mean_and_error(&cuts.iter().zip(inner).map(|(cuts, inner)| inner - cuts).collect::<Vec<_>>())
}

/// The true value of the policy of the cuts, if its whole tree has been walked.
pub fn exact_value(policy: &Policy) -> Option<f64> {
    let best = policy.evidence().best_for(Using::Cuts);
    best.filter(|best| best.0.method == BoundMethod::Exact).map(|best| best.1)
}

impl Measured {
    /// `None` unless both policies were measured.
    pub fn comparison(&self, policy: &Policy) -> Option<PolicyComparison> {
        let paths = self.cuts.len().min(self.inner.len());
        let value = |estimates: &[f64]| policy.model().in_own_sense(mean_and_error(&estimates[..paths])?.0);
        let standard_error = difference(&self.cuts, &self.inner)?.1;
        let (cuts, inner) = (value(&self.cuts)?, value(&self.inner)?);
        Some(PolicyComparison { paths, cuts, inner, standard_error })
    }

    /// The value of the policy that runs.
    pub fn estimate(&self, policy: &Policy) -> Option<ValueEstimate> {
        let (estimates, exact) =
            if policy.runs() == Using::Cuts { (&self.cuts, exact_value(policy)) } else { (&self.inner, None) };
        let (cost, standard_error) = exact.map(|cost| (cost, 0.0)).or_else(|| mean_and_error(estimates))?;
        let paths = if exact.is_some() { 0 } else { estimates.len() };
        Some(ValueEstimate { value: policy.model().in_own_sense(cost)?, standard_error, paths })
    }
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
