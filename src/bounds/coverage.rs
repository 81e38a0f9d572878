//! How often a bound marked `statistical` is at least the exact policy value.
//!
//! `COVERAGE_SEEDS=100 cargo test --release --lib coverage -- --nocapture` prints the table of `docs/method/bounds.md`.

use super::tests::{policy_value, with_context};
use super::tilted::TiltedBound;
use super::{BoundContext, BoundFailure, Estimate, pathwise};
use crate::log::BoundStatus;
use crate::{BoundChoice, Model, Options, Policy};
use statrs::distribution::{Binomial, DiscreteCDF};

const SIGNIFICANCE: f64 = 0.05;
const PATHS: usize = 512;

fn train(name: &str, iterations: usize) -> Policy {
    let model = Model::load(format!("{}/tests/models/coverage/{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    // The walk of the whole tree hands any dead end back to training, so the policy has an exact value.
    crate::solve(&model, &Options::new().iterations(iterations).bound(BoundChoice::Only(crate::BoundMethod::Exact)))
        .unwrap()
        .into_policy()
}

#[test]
fn statistical_bounds_cover_the_exact_policy_value_as_often_as_they_say() {
    let seeds: u64 = std::env::var("COVERAGE_SEEDS").map_or(6, |text| text.parse().unwrap());
    let (mut standing_tilted, mut all) = (0, [(0, 0); 2]);
    // A true rate of 5% gives this many misses or more once in a thousand tables.
    let plausible = |misses: u64, trials: u64| {
        misses == 0 || Binomial::new(SIGNIFICANCE, trials).unwrap().sf(misses - 1) > 1e-3 / 48.0
    };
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
