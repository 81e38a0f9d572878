//! How often a bound marked `statistical` is at least the exact policy value.
//!
//! `COVERAGE_SEEDS=200 cargo test --release --lib coverage -- --nocapture` prints the tables of `docs/method/bounds.md`.

use super::tests::{policy_value, with_context};
use super::tilted::TiltedBound;
use super::{BoundContext, BoundFailure, Estimate, pathwise};
use crate::log::BoundStatus;
use crate::{BoundChoice, Model, Options, Policy};
use rayon::prelude::*;
use statrs::distribution::{Binomial, DiscreteCDF};

const SIGNIFICANCE: f64 = 0.05;
const PATHS: usize = 512;

fn load(name: &str) -> Model {
    Model::load(format!("{}/tests/models/coverage/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn seeds(default: u64) -> u64 {
    std::env::var("COVERAGE_SEEDS").map_or(default, |text| text.parse().unwrap())
}

/// A true rate of 5% gives this many misses or more once in a thousand tables of 48 cells.
fn plausible(misses: u64, trials: u64) -> bool {
    misses == 0 || Binomial::new(SIGNIFICANCE, trials).unwrap().sf(misses - 1) > 1e-3 / 48.0
}

fn train(name: &str, iterations: usize) -> Policy {
    let model = load(name);
    // The walk of the whole tree hands any dead end back to training, so the policy has an exact value.
    crate::solve(&model, &Options::new().iterations(iterations).bound(BoundChoice::Only(crate::BoundMethod::Exact)))
        .unwrap()
        .into_policy()
}

#[test]
fn statistical_bounds_cover_the_exact_policy_value_as_often_as_they_say() {
    let (seeds, mut standing_tilted, mut all) = (seeds(6), 0, [(0, 0); 2]);
    for name in
        ["inventory", "reservoir", "portfolio", "battery", "rare-failure", "rare-flood", "tracking", "ten-stores"]
    {
        for iterations in [4, 20, 2000] {
            let policy = train(name, iterations);
            let truth = policy_value(&policy);
            let gap = 100.0 * (truth - policy.lower_bound()) / truth.abs();
            assert!(gap > -1e-5 && (iterations < 2000 || gap < 1.0), "{name} has a gap of {gap}%");
            print!("| {name} | `{}` | {iterations} | {gap:.2}% ", policy.model().risk_text());
            let methods: [fn(BoundContext) -> Result<Estimate, BoundFailure>; 2] = [
                |context| Ok(TiltedBound::default().at(context, PATHS, SIGNIFICANCE, None)?.0),
                |context| pathwise::bound(context, PATHS, SIGNIFICANCE),
            ];
            for (index, method) in methods.iter().enumerate() {
                let mut costs: Vec<f64> = (0..seeds)
                    .map(|seed| {
                        with_context(&policy, seed, method).map_or(f64::INFINITY, |bound| bound.standing_cost())
                    })
                    .filter(|cost| cost.is_finite())
                    .collect();
                costs.sort_by(f64::total_cmp);
                let misses = costs.iter().filter(|&&cost| cost < truth - 1e-9 * truth.abs()).count() as u64;
                let excess = costs
                    .get(costs.len() / 2)
                    .map_or("-".into(), |cost| format!("{:.2}%", 100.0 * (cost - truth) / truth.abs()));
                print!("| {} | {misses} | {excess} ", costs.len());
                assert!(plausible(misses, seeds), "{misses} misses");
                all[index] = (all[index].0 + misses, all[index].1 + costs.len() as u64);
                standing_tilted += if index == 0 { costs.len() as u64 } else { 0 };
            }
            println!("|");
        }
    }
    println!("misses among the bounds that stood: tilted {:?}, pathwise {:?}", all[0], all[1]);
    assert!(all.iter().all(|&(misses, trials)| plausible(misses, trials)));
    // Calling every bound unreliable would pass the rest.
    assert!(standing_tilted >= 19 * seeds);
}

/// Each seed trains a policy of its own. The estimates of the same runs are held to the same test, to show that it has the
/// power to tell a figure that is merely near the value from a bound.
#[test]
fn whole_runs_cover_their_policies_with_many_states_with_memory_and_with_rare_paths() {
    let (seeds, mut all) = (seeds(16), (0, 0, 0));
    for (name, iterations) in [("many-stores", 12), ("memory", 8), ("memory", 40), ("drought", 20), ("drought", 60)] {
        let model = load(name);
        let run = |seed: u64| {
            let options = Options::new().seed(seed).threads(1).iterations(iterations).paths(128);
            let policy = crate::solve(&model, &options.bound(BoundChoice::Only(crate::BoundMethod::Tilted)));
            let policy = policy.unwrap().into_policy();
            let (verdict, truth) = (policy.verdict(), policy_value(&policy));
            let above = |value: f64| 100.0 * (value / truth - 1.0);
            (verdict.upper_bound.map(above), above(verdict.estimate.unwrap().value), policy.log.bounds.len() > 1)
        };
        let runs: Vec<_> = (0..seeds).into_par_iter().map(run).collect();
        let mut excesses: Vec<f64> = runs.iter().filter_map(|run| run.0).collect();
        excesses.sort_by(f64::total_cmp);
        let misses = excesses.iter().filter(|&&excess| excess < -1e-7).count() as u64;
        let (low, retried) = (runs.iter().filter(|run| run.1 < -1e-7).count(), runs.iter().filter(|run| run.2).count());
        let (stood, median) = (excesses.len() as u64, excesses[excesses.len() / 2]);
        println!("| {name} | {iterations} | {stood} | {retried} | {misses} | {median:.2}% | {low} |");
        assert!(plausible(misses, stood) && stood >= seeds - seeds / 16, "{name}");
        all = (all.0 + misses, all.1 + low as u64, all.2 + retried);
    }
    assert!(plausible(all.0, 5 * seeds) && !plausible(all.1, 5 * seeds) && all.2 > 0, "{all:?}");
}

#[test]
fn a_rare_outcome_does_not_make_the_bound_wide() {
    let policy = train("rare-flood", 200);
    let bound = with_context(&policy, 0, |context| TiltedBound::default().at(context, PATHS, SIGNIFICANCE, None));
    assert!((1.0..1.02).contains(&(bound.unwrap().0.standing_cost() / policy_value(&policy))));
}

#[test]
fn a_tiny_temperature_and_a_compounding_slope_come_out_unreliable() {
    with_context(&train("reservoir", 4), 0, |context| {
        let tiny = Some(1e-6 * context.value_size());
        let frozen = TiltedBound::default().at(context, 128, SIGNIFICANCE, tiny).unwrap().0;
        assert!(
            frozen.status == BoundStatus::Unreliable && frozen.note.contains("replicates differ"),
            "{}",
            frozen.note
        );
        assert_eq!(pathwise::bound(context, PATHS, SIGNIFICANCE).unwrap().status, BoundStatus::Unreliable);
    });
}
