//! Kinds of trouble that users of other SDDP tools report.

use crate::support::*;
use riskbound::{BoundChoice, ModelBuilder, Options, Regimes};

pub const SELL_ALL: &str = r#"
stages = 3
[parameters]
price = [550, 600, 650]
[states]
stock = { initial = 1500, next = "stock - sell" }
[controls]
sell = { min = 0, max = 1000, cost = "price" }
[constraints]
on_hand = "sell <= stock"
all_sold = { rule = "sell = stock", stages = 3 }
"#;

/// One stage whose cost is its noise.
fn lottery(head: &str, probabilities: &str) -> String {
    format!("stages = 1\n{head}\n[noise]\nprobability = {probabilities}\nz = [1, 2, 6]\n[cost]\nstage = 'z'")
}

#[test]
fn a_problem_without_complete_recourse_is_simply_solved() {
    assert_optimum(&model(SELL_ALL), 1000.0 * 550.0 + 500.0 * 600.0, 1e-9);
}

#[test]
fn rounded_probabilities_are_accepted_and_wrong_ones_are_not() {
    assert_optimum(&model(&lottery("", "[0.333333, 0.333333, 0.333333]")), 3.0, 1e-12);
    assert_optimum(&model(&lottery("", "[0.5, 0.25, 0.2500000000000002]")), 2.5, 1e-12);
    let error = Folder::new().load(&lottery("", "[0.3, 0.3, 0.3]")).unwrap_err();
    assert_mentions(&error.to_string(), &["model.toml", "line 3", "sum to 0.9"]);
}

#[test]
fn an_initial_state_one_ulp_outside_its_bound_is_accepted() {
    for bound in [0.3_f64, 1e9] {
        let states = format!("x = {{ initial = {:?}, next = 'x - u', min = 0, max = {bound:?} }}", bound.next_up());
        assert_optimum(
            &model(&format!("stages = 2\n[states]\n{states}\n[controls]\nu = {{ min = 0, cost = -1 }}")),
            -bound,
            1e-9,
        );
    }
}

#[test]
fn worst_ignores_an_impossible_outcome_and_takes_the_lowest_reward() {
    assert_optimum(&model(&lottery("risk = 'worst'", "[0.5, 0.5, 0]")), 2.0, 1e-14);
    assert_optimum(&model(&lottery("risk = 'worst'\nsense = 'max'", "[0, 0.5, 0.5]")), 2.0, 1e-14);
}

/// A battery that trades at a price which wanders among 100 levels. It only ever needs to be full or empty, so the
/// optimum follows from a recursion over those two states.
#[test]
fn a_markov_model_with_100_nodes_a_stage_trains_to_its_optimum() {
    let (count, stages) = (100, 50);
    let prices: Vec<f64> = (0..count).map(|k| 20.0 + k as f64).collect();
    let row = |i: usize| {
        let weights: Vec<f64> = (0..count).map(|j| (-(i.abs_diff(j) as f64) / 10.0).exp()).collect();
        weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect::<Vec<f64>>()
    };
    let transition: Vec<Vec<f64>> = (0..count).map(row).collect();
    let mut values = vec![[0.0; 2]; count];
    for _ in 0..stages {
        let ahead = |i: usize, full: usize| (0..count).map(|j| transition[i][j] * values[j][full]).sum::<f64>();
        values = (0..count)
            .map(|i| [ahead(i, 0).min(prices[i] + ahead(i, 1)), ahead(i, 1).min(ahead(i, 0) - prices[i])])
            .collect();
    }
    let mut builder = ModelBuilder::new(stages);
    builder.regimes(Regimes::new(
        (0..count).map(|k| k.to_string()),
        (0..count).map(|k| f64::from(k == 50)),
        &transition,
    ));
    let price = builder.regime_parameter("price", prices);
    let (charge, buy) = (builder.state("charge").initial(0.0).add(), builder.control("buy").cost(price).add());
    builder
        .next(charge, charge + buy)
        .constraint("full", (charge + buy).at_most(1.0))
        .constraint("empty", (charge + buy).at_least(0.0));
    let solution =
        riskbound::solve(&builder.build().unwrap(), &Options::new().iterations(24).bound(BoundChoice::None)).unwrap();
    assert_close(solution.verdict().lower_bound.unwrap(), values[50][0], 1e-6);
}
