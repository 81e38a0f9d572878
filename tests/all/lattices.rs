//! A price that is given by its equation, held against a recursion over its whole tree.

use crate::support::*;
use riskbound::{Options, Paths, Policy, Situation};

const SHOCKS: [f64; 3] = [0.8, 1.05, 1.2];

/// A store for one unit, which is only ever full or empty. What it holds at the end is worth 0.9 of the price.
fn text(stages: usize, head: &str, keys: &str) -> String {
    format!(
        "stages = {stages}\nsense = 'max'\n{head}\n[noise]\nshock = {SHOCKS:?}\n[states]\n\
         price = {{ initial = 20, next = '5 * sqrt(price) * shock'{keys} }}\n\
         store = {{ initial = 0, min = 0, max = 1, next = 'store - sell' }}\n[controls]\nsell = {{ cost = 'price' }}\n\
         [cost]\nterminal = '0.9 * price * store'"
    )
}

/// The values of an empty and of a full store. `weigh` is the risk measure, and `sees` whether the shock comes before the decision.
fn tree(price: f64, left: usize, sees: bool, weigh: &dyn Fn([f64; 3]) -> f64) -> [f64; 2] {
    if left == 0 {
        return [0.0, 0.9 * price];
    }
    let after = SHOCKS.map(|shock| tree(5.0 * price.sqrt() * shock, left - 1, sees, weigh));
    let best = |held: f64, [empty, full]: [f64; 2]| (empty + held * price).max(full + (held - 1.0) * price);
    [0.0, 1.0].map(|held| match sees {
        true => weigh(after.map(|own| best(held, own))),
        false => best(held, [0, 1].map(|k| weigh(after.map(|own| own[k])))),
    })
}

fn mean(values: [f64; 3]) -> f64 {
    values.iter().sum::<f64>() / 3.0
}

#[test]
fn a_small_tree_is_exact_whenever_the_noise_is_seen() {
    let worst = |values: [f64; 3]| values.into_iter().fold(f64::INFINITY, f64::min);
    assert_optimum(&model(&text(4, "", "")), tree(20.0, 4, false, &mean)[0], 1e-7);
    assert_optimum(&model(&text(4, "observe = 'before'", "")), tree(20.0, 4, true, &mean)[0], 1e-7);
    assert_optimum(&model(&text(3, "observe = 'before'\nrisk = 'worst'", "")), tree(20.0, 3, true, &worst)[0], 1e-7);
    assert!(model(&text(4, "", "")).inspect().warnings().is_empty());
}

#[test]
fn a_lattice_is_the_same_as_its_regimes_written_out_and_goes_round_a_cycle() {
    let store =
        "[states.store]\ninitial = 0\nmin = 0\nmax = 1\nnext = 'store - sell'\n[controls]\nsell = { cost = 'price' }";
    let head = "stages = 2\ncycle_to = 1\ndiscount = 0.8\nsense = 'max'\nrisk = '0.5*mean + 0.5*avar(0.5)'";
    let moved = format!(
        "{head}\n[noise]\nflip = [0, 1]\nprobability = [0.3, 0.7]\n[states.price]\ninitial = 2\nnext = 'price + flip * (12 - 2 * price)'\n{store}"
    );
    let chain = "names = ['low', 'high']\ninitial = 'low'\ntransition = [[0.3, 0.7], [0.7, 0.3]]\nparameters = { price = [2, 10] }";
    let known = solve(&model(&format!("{head}\n[regimes]\n{chain}\n{store}"))).verdict().upper_bound.unwrap();
    assert_close(solve(&model(&moved)).verdict().upper_bound.unwrap(), known, 1e-4);
}

#[test]
fn a_large_tree_is_rounded_and_says_so_but_simulations_follow_the_equation() {
    let (folder, model) = (Folder::new(), model(&text(8, "observe = 'before'", ", levels = 12")));
    assert_mentions(&model.notes().concat(), &["lattice of 12 points"]);
    let solution = riskbound::solve(&model, &Options::new().iterations(24).save_to(folder.path("p"))).unwrap();
    assert_close(solution.verdict().upper_bound.unwrap(), tree(20.0, 8, true, &mean)[0], 0.02);
    let policy = Policy::load(folder.path("p")).unwrap();
    let visit = |path: riskbound::SimulatedPath| {
        for pair in path.stages.windows(2) {
            let [price, next] = [0, 1].map(|k| pair[k].states().next().unwrap().1);
            assert_close(next, 5.0 * price.sqrt() * pair[0].noise().next().unwrap().1, 1e-12);
            assert_close(pair[0].cost(), price * pair[0].controls().next().unwrap().1, 1e-12);
        }
        Ok::<_, riskbound::Error>(())
    };
    policy.simulate(&Paths::in_sample(20), visit).unwrap();
    let decide = |price: f64, shock: f64| {
        policy.decide(&Situation::at_stage(5).state("price", price).state("store", 1.0).state("shock", shock)).unwrap()
    };
    assert_eq!(
        [decide(24.1, 0.8), decide(24.1, 1.2), decide(99.0, 1.2)].map(|own| own.control("sell").unwrap()),
        [1.0, 0.0, 1.0]
    );
    assert!(decide(24.1, 0.8).marginal_value("price").is_none());
}

#[test]
fn a_convex_product_needs_no_lattice_and_a_state_that_is_steered_gets_none() {
    let text = |next: &str, cost: &str| {
        format!(
            "stages = 2\n[noise]\nz = [1, 3]\n[states]\nx = {{ initial = 2, next = '{next}' }}\n[controls]\nu = {{ min = -9, max = 9 }}\n[cost]\nstage = '{cost}'"
        )
    };
    let policy = solve(&model(&text("x + z", "x^2 + x * u + u^2"))).into_policy();
    assert!(policy.decide(&Situation::at_stage(1)).unwrap().marginal_value("x").is_some());
    assert_refused(&Folder::new(), &text("x + z + u", "x * u"), &["not convex"]);
}
