use super::each::Crew;
use crate::control::RunControl;
use crate::graph::{FixedWeights, Relaxation, Transition};
use crate::parallel::Communicator;
use crate::risk::tests::measures;
use crate::subproblem::{Block, OuterPolicy};
use crate::testing::{Dice, RandomModel, assert_below, assert_close, for_seeds};
use crate::{BoundChoice, BoundMethod, Model, Options, Policy};
use std::sync::Arc;

/// Options under which even two states are split, and prices are revised soon.
fn splitting() -> Options {
    let settings =
        [("least_states", "2"), ("small_block", "1"), ("first_iterations", "4"), ("iterations_per_joint", "1")];
    let settings = settings.into_iter().chain([("first_revision", "4"), ("usage_paths", "8"), ("survey_paths", "4")]);
    settings.fold(Options::new().threads(1), |options, (name, value)| {
        options.tune(&format!("blocks.{name}"), value).unwrap()
    })
}

fn train(model: &Model, iterations: usize) -> Policy {
    crate::solve(model, &splitting().iterations(iterations).bound(BoundChoice::None)).unwrap().into_policy()
}

/// The worst case for some random costs.
fn any_weights(model: &Model, transition: &Transition, dice: &mut Dice) -> FixedWeights {
    let (risk, mut weights) = (model.risk_of(transition), transition.probabilities.clone());
    let (costs, mut theta) = (dice.integers(transition.len(), 9), vec![0.0; risk.parameters]);
    let worst =
        (costs.len() > 1).then(|| risk.measure.minimize(&costs, &transition.probabilities, &mut theta, &mut weights));
    FixedWeights { weights, penalty: worst.map_or(0.0, |worst| worst.penalty) }
}

/// The policy with its blocks trained anew, at random prices and weights.
fn at_any_prices(policy: &Policy, dice: &mut Dice) -> OuterPolicy {
    let (mut outer, settings) = (policy.outer.clone(), policy.settings);
    let old = outer.blocks.take().unwrap();
    let weights = outer.graph().transitions.iter().map(|each| any_weights(&outer.model, each, dice)).collect();
    let relaxation =
        Arc::new(Relaxation::new(Arc::clone(&outer.model.graph), Arc::clone(&old.relaxation.split), weights));
    let mut pricing = old.pricing;
    pricing.prices = relaxation.within_ranges(pricing.prices.iter().map(|_| dice.integer(8) / 4.0));
    let crew = Crew { whole: &outer, settings, communicator: Communicator::serial(), control: RunControl::unlimited() };
    let trained = |block| {
        let mut own = Block::untrained(&outer, &relaxation, block, &pricing.prices, settings).unwrap();
        crew.train(block, &mut own, 16).unwrap();
        own
    };
    let blocks = (0..old.blocks.len()).map(trained).collect();
    outer.adopt(settings, relaxation, pricing, blocks);
    outer
}

#[test]
fn the_sum_of_the_blocks_is_below_the_true_value_at_any_prices_and_weights() {
    for_seeds(100, |dice| {
        let random =
            std::iter::repeat_with(|| RandomModel::draw_blocks(dice)).find(RandomModel::decides_first).unwrap();
        let outer = at_any_prices(&train(&random.model(), 1), dice);
        for stage in 1..=random.stages {
            let (state, mut sum) = (dice.integers(outer.graph().nodes[stage].states, 4), [0.0]);
            outer.blocks.as_ref().unwrap().values(stage, &state, &mut sum);
            assert!(sum[0].is_finite());
            assert_below(sum[0], random.value(stage, &state).unwrap(), 1e-7);
        }
    });
}

#[test]
fn training_from_any_prices_closes_on_the_optimum_of_the_whole_tree() {
    let split = std::sync::atomic::AtomicUsize::new(0);
    for_seeds(100, |dice| {
        let random = RandomModel::draw_blocks(dice);
        let (model, optimum) = (random.model(), random.optimum().unwrap());
        let mut policy = train(&model, 1);
        if policy.has_blocks() {
            policy.outer = at_any_prices(&policy, dice);
            split.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        }
        let policy = crate::resume(policy, &model, &splitting()).unwrap().into_policy();
        assert_close(policy.lower_bound(), optimum, 1e-6);
        assert_close(policy.evidence().best().unwrap().1, optimum, 1e-6);
    });
    assert!(split.into_inner() >= 70);
}

#[test]
fn under_every_measure_blocks_stay_below_the_value_of_a_policy_that_has_none() {
    for_seeds(60, |dice| {
        let risks = measures();
        let model = RandomModel::draw_blocks(dice).model().with_risk(risks[dice.below(risks.len())].0.clone());
        let options = Options::new().threads(1).iterations(40).bound(BoundChoice::Only(BoundMethod::Exact));
        let whole = crate::solve(&model, &options).unwrap().into_policy();
        assert!(!whole.has_blocks());
        assert_below(train(&model, 14).lower_bound(), whole.evidence().best().unwrap().1, 1e-7);
    });
}
