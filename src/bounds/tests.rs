//! The expectations here are sums over all paths, through the same steps that sampling takes.

use super::tilted::filter::{Filter, Move, Particle};
use super::{BoundContext, UpperBound, exact, inner, pathwise};
use crate::risk::tests::measures;
use crate::subproblem::{OutcomeValues, OuterPolicy};
use crate::testing::{Dice, RandomModel, assert_below, assert_close, for_seeds};
use crate::{BoundChoice, Options};

fn train(random: &RandomModel, dice: &mut Dice, iterations: usize) -> OuterPolicy {
    let risks = measures();
    let model = random.model().with_risk(risks[dice.below(risks.len())].0.clone());
    crate::solve(&model, &Options::new().threads(1).iterations(iterations).bound(BoundChoice::None))
        .unwrap()
        .into_policy()
        .outer
}

fn policy_value(policy: &OuterPolicy) -> f64 {
    exact::bound(BoundContext::plain(policy, 0)).unwrap().unwrap().standing_cost()
}

/// τ ln E exp(Σ e / τ) from a particle on.
fn tilted_expectation(filter: &Filter, particle: &Particle) -> f64 {
    let (policy, mut decided) = (filter.context.policy, Move::default());
    policy
        .with_solver(|solver| particle.decide(filter, 0, (solver, &mut OutcomeValues::default()), &mut decided))
        .unwrap();
    let after = |(outcome, q): (usize, &f64)| {
        q.ln() + tilted_expectation(filter, &particle.after(policy, &decided, outcome)) / filter.temperature
    };
    let logs: Vec<f64> = decided.weights.iter().enumerate().map(after).collect();
    let top = crate::linalg::largest(logs.iter().copied());
    decided.residual
        + if logs.is_empty() {
            0.0
        } else {
            filter.temperature * (top + logs.iter().map(|log| (log - top).exp()).sum::<f64>().ln())
        }
}

fn whole_expectation(policy: &OuterPolicy, temperature: f64) -> f64 {
    let filter =
        Filter { context: BoundContext::plain(policy, 0), temperature, particles: 1, share: 0.0, trial_points: 0 };
    tilted_expectation(&filter, &Particle::start())
}

/// E v₁ over the paths that start with some outcomes.
fn pathwise_expectation(policy: &OuterPolicy, start: &[usize]) -> f64 {
    let (mut path, mut next) = (pathwise::Path::new(), None);
    for depth in 0..=start.len() {
        let draw = |probabilities: &[f64]| {
            start.get(depth).copied().unwrap_or_else(|| (next = Some(probabilities.to_vec()), 0).1)
        };
        policy.with_solver(|solver| path.advance(policy, None, (solver, &mut OutcomeValues::default()), draw)).unwrap();
    }
    let Some(probabilities) = next else { return path.finish(policy).value };
    probabilities
        .iter()
        .enumerate()
        .map(|(outcome, p)| p * pathwise_expectation(policy, &[start, &[outcome]].concat()))
        .sum()
}

#[test]
fn the_pathwise_and_tilted_expectations_are_at_least_the_policy_value() {
    for_seeds(400, |dice| {
        let (random, iterations) = (RandomModel::draw(dice, true), 2 + dice.below(10));
        let policy = train(&random, dice, iterations);
        let value = policy_value(&policy);
        assert!(value.is_finite());
        assert_below(policy.lower_bound(), value, 1e-7);
        assert_below(value, pathwise_expectation(&policy, &[]), 1e-7);
        for temperature in [1e-3, 0.3, 100.0] {
            assert_below(value, whole_expectation(&policy, temperature), 1e-7);
        }
    });
}

#[test]
fn under_the_mean_both_expectations_are_the_policy_value() {
    for_seeds(60, |dice| {
        let model = RandomModel::draw(dice, true).model().with_risk(crate::Risk::mean());
        let policy = crate::solve(&model, &Options::new().threads(1).iterations(3).bound(BoundChoice::None))
            .unwrap()
            .into_policy()
            .outer;
        assert_close(pathwise_expectation(&policy, &[]), policy_value(&policy), 1e-9);
        assert_close(whole_expectation(&policy, 1e8), policy_value(&policy), 1e-5);
    });
}

/// The inner bound mixes the decisions at its points, which can beat a policy that is not yet optimal. So it is held
/// against the value of a policy that has converged, and the bound itself comes from policies that have not.
#[test]
fn the_inner_bound_is_at_least_the_value_of_the_trained_policy() {
    for_seeds(200, |dice| {
        let (random, seed) = (RandomModel::draw(dice, true), dice.below(1000) as u64);
        let [early, trained] =
            [2 + dice.below(5), 400].map(|iterations| train(&random, &mut Dice::new(&[], seed), iterations));
        let inner = |policy: &OuterPolicy, points| {
            inner::InnerBound::default()
                .compute(BoundContext::plain(policy, 0), points, 0.0)
                .unwrap()
                .unwrap()
                .standing_cost()
        };
        for (policy, points) in [(&early, 3), (&early, 50), (&trained, 3)] {
            assert!(inner(policy, points).is_finite());
            assert_below(policy_value(&trained), inner(policy, points), 1e-5);
        }
        assert_close(inner(&trained, 5000), policy_value(&trained), 1e-5);
    });
}
