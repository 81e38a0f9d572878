//! The expectations here are sums over all paths, through the same steps that sampling takes.

use super::tilted::filter::{Buffers, Filter, Move, Particle};
use super::tilted::{pilot::Pilots, temperature};
use super::walk::Walker;
use super::{BoundContext, UpperBound, exact, inner, pathwise};
use crate::control::RunControl;
use crate::graph::ROOT;
use crate::parallel::Communicator;
use crate::risk::tests::measures;
use crate::subproblem::{CutRule, InnerPolicy, OuterPolicy};
use crate::testing::{Dice, RandomModel, assert_below, assert_close, for_seeds};
use crate::{BoundChoice, Options, Policy};
use std::sync::Arc;

fn train(random: &RandomModel, dice: &mut Dice, iterations: usize) -> Policy {
    let risks = measures();
    let model = random.model().with_risk(risks[dice.below(risks.len())].0.clone());
    // Half of the policies check their decisions, as those of large models do.
    let options = Options::new().tune("rows_to_refine", ["0", "32"][dice.below(2)]).unwrap();
    crate::solve(&model, &options.threads(1).iterations(iterations).bound(BoundChoice::None)).unwrap().into_policy()
}

/// Runs some work on the policy of the cuts, in this process alone and with nothing to stop it.
pub fn with_context<T>(policy: &Policy, seed: u64, work: impl FnOnce(BoundContext) -> T) -> T {
    let (rule, alone) = (CutRule(&policy.outer), Communicator::default());
    work(BoundContext { seed, ..BoundContext::new(policy, &rule, &alone, RunControl::unlimited()) })
}

pub fn policy_value(policy: &Policy) -> f64 {
    with_context(policy, 0, exact::bound).unwrap().standing_cost()
}

/// τ ln E exp(Σ e / τ) from a particle on.
fn tilted_expectation(filter: &Filter, particle: &Particle, depth: usize) -> f64 {
    let (policy, temperature, mut decided) = (filter.context.policy, filter.centring.temperature, Move::default());
    let decide = |solver: &mut _| {
        particle.decide(filter, depth, &mut Walker::new(solver), &mut Buffers::default(), &mut decided)
    };
    filter.context.with_solver(decide).unwrap();
    let after = |(outcome, q): (usize, &f64)| {
        q.ln() + tilted_expectation(filter, &particle.after(policy, &decided, outcome), depth + 1) / temperature
    };
    let logs: Vec<f64> = decided.tilt.weights.iter().enumerate().map(after).collect();
    if logs.is_empty() {
        return decided.residual;
    }
    let top = crate::linalg::largest(logs.iter().copied());
    decided.residual + temperature * (top + logs.iter().map(|log| (log - top).exp()).sum::<f64>().ln())
}

/// The same from the start, with the centring that a few pilots give at each temperature.
fn whole_expectations<const N: usize>(policy: &Policy, temperatures: [f64; N]) -> [f64; N] {
    let mut pilots = Pilots::new(true);
    temperatures.map(|temperature| {
        with_context(policy, 0, |context| {
            let centring = &temperature::choose(context, &mut pilots, 12, Some(temperature), 0.0).unwrap();
            let filter = Filter { context, centring, looks_ahead: true, particles: 1, share: 0.0, trial_points: 0 };
            tilted_expectation(&filter, &Particle::start(), 0)
        })
    })
}

/// E v₁ over the paths that start with some outcomes.
fn pathwise_expectation(context: BoundContext, start: &[usize]) -> f64 {
    let (mut path, mut next) = (pathwise::Path::new(), None);
    for depth in 0..=start.len() {
        let draw = |probabilities: &[f64]| {
            start.get(depth).copied().unwrap_or_else(|| (next = Some(probabilities.to_vec()), 0).1)
        };
        context.with_solver(|solver| path.advance(context, &mut Walker::new(solver), draw)).unwrap();
    }
    let Some(probabilities) = next else { return path.finish(context.policy).value };
    probabilities
        .iter()
        .enumerate()
        .map(|(outcome, p)| p * pathwise_expectation(context, &[start, &[outcome]].concat()))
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
        assert_below(value, with_context(&policy, 0, |context| pathwise_expectation(context, &[])), 1e-7);
        for expectation in whole_expectations(&policy, [1e-3, 0.3, 100.0]) {
            assert_below(value, expectation, 1e-7);
        }
    });
}

#[test]
fn under_the_mean_both_expectations_are_the_policy_value() {
    for_seeds(60, |dice| {
        let model = RandomModel::draw(dice, true).model().with_risk(crate::Risk::mean());
        let policy = crate::solve(&model, &Options::new().threads(1).iterations(3).bound(BoundChoice::None))
            .unwrap()
            .into_policy();
        assert_close(
            with_context(&policy, 0, |context| pathwise_expectation(context, &[])),
            policy_value(&policy),
            1e-9,
        );
        assert_close(whole_expectations(&policy, [1e8])[0], policy_value(&policy), 1e-5);
    });
}

fn inner_policy(policy: &Policy, points: usize) -> Option<Arc<InnerPolicy>> {
    with_context(policy, 0, |context| inner::InnerBound::default().compute(context, points, 0.0)).ok()?.inner
}

/// The inner policy's value on its tree. Below `depth` stages, the policy's own estimate stands for the rest.
fn inner_value(policy: &OuterPolicy, inner: &InnerPolicy, node: usize, state: &[f64], depth: usize) -> f64 {
    let data = &policy.graph().nodes[node];
    if data.is_closed_form() {
        return data.cost.value(state);
    }
    let (estimate, cost, point) = policy.with_solver(RunControl::unlimited(), |solver| {
        (inner.value(policy, node, state, solver).unwrap(), data.cost.value(&solver.lp.solution), solver.point.clone())
    });
    let Some(transition) = policy.graph().transition(node).filter(|_| depth > 0) else { return estimate };
    let total = |outcome| {
        let next = policy.successor(transition, outcome, &point);
        let later = next.map_or(0.0, |(next, state)| inner_value(policy, inner, next, &state, depth - 1));
        transition.cost(outcome, &point) + transition.discount * later
    };
    let totals: Vec<f64> = (0..transition.len()).map(total).collect();
    cost + policy.model.risk_of(transition).value_of(&totals, &transition.probabilities)
}

/// Asserts that `optimum` <= the inner policy's value <= its bound. Returns whether there was a bound.
fn check_inner(policy: &Policy, points: usize, optimum: f64, depth: usize) -> bool {
    inner_policy(policy, points).is_some_and(|inner| {
        let value = inner_value(&policy.outer, &inner, ROOT, &[], depth);
        assert_below(optimum, value, 1e-7);
        assert_below(value, inner.bound, 1e-7);
        true
    })
}

#[test]
fn the_inner_policy_lies_between_the_optimum_and_its_bound_under_every_measure() {
    for_seeds(200, |dice| {
        let (random, seed) = (RandomModel::draw(dice, true), dice.below(1000) as u64);
        let [early, trained] =
            [2 + dice.below(5), 400].map(|iterations| train(&random, &mut Dice::new(&[], seed), iterations));
        for (policy, points) in [(&early, 1), (&early, 50), (&trained, 3)] {
            assert!(check_inner(policy, points, trained.lower_bound(), usize::MAX));
        }
        assert_close(inner_policy(&trained, 5000).unwrap().bound, policy_value(&trained), 1e-5);
    });
}

#[test]
fn the_inner_policy_avoids_dead_ends() {
    for_seeds(300, |dice| {
        let random = RandomModel::draw(dice, false);
        let Some(optimum) = random.optimum() else { return };
        for iterations in [3, 200] {
            let options = Options::new().threads(1).iterations(iterations).bound(BoundChoice::None);
            let policy = crate::solve(&random.model(), &options).unwrap().into_policy();
            assert!(check_inner(&policy, 1 + dice.below(20), optimum, usize::MAX) || iterations < 200, "{random:?}");
        }
    });
}

/// Between them, these have regimes, cycles, smooth costs and ten states, and enough points for a shortlist.
#[test]
fn the_inner_policy_keeps_its_bound_on_every_kind_of_graph() {
    for (file, most_points) in [
        ("fixtures/everything.toml", 40),
        ("models/classic/hydro_thermal_markov.sof.json", 40),
        ("models/classic/cyclic_hydro_thermal.sof.json", 40),
        ("models/coverage/tracking.toml", 40),
        ("models/coverage/ten-stores.toml", 900),
    ] {
        let model = crate::Model::load(format!("{}/tests/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let [early, trained] = [8, 300].map(|iterations| {
            crate::solve(&model, &Options::new().iterations(iterations).bound(BoundChoice::None)).unwrap().into_policy()
        });
        for (policy, points) in [(&early, 1), (&early, 12), (&trained, most_points)] {
            assert!(check_inner(policy, points, trained.lower_bound(), 4), "{file}");
        }
    }
}
