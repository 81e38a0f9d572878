//! How often a statistical bound misses, over many whole runs of tiny models whose optimum is known.

use crate::support::*;
use riskbound::{BoundChoice, BoundMethod, Options};

/// The best order is 2, whatever training draws. It leaves 1, 0 or 1 to pay for, so a stage costs 2/3.
const ORDERS: &str = "stages = 3\n[noise]\ndemand = [1, 2, 3]\n[controls]\norder = { min = 0, max = 4 }\n\
                      [cost]\nstage = 'abs(order - demand)'";

/// The runs in which a method's bound is below the optimum. A bound counts even if the cuts have refuted it.
fn misses(text: &str, optimum: f64, method: BoundMethod, confidence: f64, seeds: u64) -> usize {
    let model = model(text);
    let options =
        Options::new().threads(1).iterations(48).paths(128).confidence(confidence).bound(BoundChoice::Only(method));
    let is_miss = |&seed: &u64| {
        let solution = riskbound::solve(&model, &options.clone().seed(seed)).unwrap();
        let bound = solution.bounds().into_iter().find(|bound| bound.method == method).unwrap();
        bound.value.unwrap() < optimum - 1e-9
    };
    (0..seeds).filter(is_miss).count()
}

/// Of 1,000 runs, more than 72 miss once in a thousand tries if the rate is 5%. If it is 10%, they fail to as seldom.
#[test]
fn a_bound_at_95_percent_misses_one_run_in_twenty_and_no_more() {
    assert!(misses(ORDERS, 2.0, BoundMethod::Pathwise, 0.95, 1000) <= 72);
    assert!(misses(ORDERS, 2.0, BoundMethod::Pathwise, 0.90, 1000) > 72);
}

/// Of 200 runs, more than 20 miss once in a thousand tries if the rate is 5%.
#[test]
fn the_bounds_cover_a_cycle_and_a_model_with_integers() {
    let whole = ORDERS.replace("max = 4", "max = 4, integer = true");
    let cycle = ORDERS.replace("stages = 3", "stages = 1\ncycle_to = 1\ndiscount = 0.5");
    for (text, optimum) in [(whole, 2.0), (cycle, 4.0 / 3.0)] {
        for method in [BoundMethod::Pathwise, BoundMethod::Tilted] {
            assert!(misses(&text, optimum, method, 0.95, 200) <= 20, "{method} on {text}");
        }
    }
}
