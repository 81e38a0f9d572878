//! An estimate of a policy's value, from paths that are drawn by the worst-case weights of the cuts.
//!
//! Along such a path, the Bellman residuals add up to the policy's value against one adversary, with most of the noise
//! taken out. Under the mean that is its value. Under aversion it is a lower estimate, so it is never a bound.

use super::interface::{BoundContext, BoundFailure};
use super::statistics::Moments;
use super::walk::{Walker, ends_on_cycle};
use crate::graph::ROOT;
use crate::random::{Purpose, Stream};
use std::ops::Range;

/// One estimate from each of some paths. A path's number fixes its random numbers, so all rules meet the same ones.
pub fn on_paths(context: BoundContext, numbers: Range<usize>) -> Result<Vec<f64>, BoundFailure> {
    let one =
        |place: usize| context.with_solver(|solver| on_path(context, numbers.start + place, &mut Walker::new(solver)));
    context.communicator.map(numbers.len(), 1, |places| places.map(one).collect())?.into_iter().collect()
}

fn on_path(context: BoundContext, number: usize, walker: &mut Walker) -> Result<f64, BoundFailure> {
    let (policy, mut stream) = (context.policy, Stream::new(context.seed, Purpose::Estimate, number as u64));
    // The cuts' value of the state, as the stage before saw it. It is 0 at the root, so the residuals add up to the whole.
    let (mut at, mut expected) = (Some((ROOT, Vec::new())), 0.0);
    let (mut sum, mut discount, mut depth) = (0.0, 1.0, 0);
    while let Some((node, state)) = at.take().filter(|_| !ends_on_cycle(policy, discount, depth)) {
        context.advance(0.0)?;
        let transition = walker.step(context, node, &state)?;
        sum += discount * (walker.action.cost - expected);
        let Some(transition) = transition else { break };
        sum += discount * walker.outcomes.adjust_probabilities(policy, transition).ok_or(BoundFailure::NoCuts)?.value;
        let outcome = stream.pick(walker.outcomes.weights.iter().copied());
        let next = policy.successor(transition, outcome, &walker.action.post_decision);
        at = next.filter(|next| !policy.graph().nodes[next.0].is_closed_form());
        (expected, discount, depth) = (walker.outcomes.next[outcome].value, discount * transition.discount, depth + 1);
    }
    Ok(sum)
}

/// The mean of some estimates, and its standard error. `None` if there are fewer than two, or if one is not finite.
pub fn mean_and_error(estimates: &[f64]) -> Option<(f64, f64)> {
    let Moments { mean, deviation, .. } = (estimates.len() > 1).then(|| Moments::of(estimates))?;
    (mean.is_finite() && deviation.is_finite()).then(|| (mean, deviation / (estimates.len() as f64).sqrt()))
}
