//! Regimes, cycles, timing, laws and shapes that change by stage, against values worked by hand.

use crate::support::*;
use riskbound::{BoundChoice, BoundMethod, BoundStatus, Options, Paths, Situation};

const NEWSVENDOR: &str =
    "[noise]\ndemand = [2, 8]\n[controls]\nbuy = { min = 0, cost = 1 }\n[cost]\nstage = '3 * max(demand - buy, 0)'";

#[test]
fn seeing_the_noise_first_has_value() {
    assert_optimum(&model(&format!("stages = 2\n{NEWSVENDOR}")), 2.0 * 8.0, 1e-9);
    assert_optimum(&model(&format!("stages = 2\nobserve = 'before'\n{NEWSVENDOR}")), 2.0 * 5.0, 1e-9);
}

#[test]
fn each_stage_may_have_its_own_measure_and_the_first_transition_has_one_too() {
    for observe in ["before", "after"] {
        let text = format!(
            "stages = 3\nobserve = '{observe}'\nrisk = ['worst', 'mean']\n[parameters]\nk = [1, 10, 100]\n[noise]\nz = [0, 2]\n[cost]\nstage = 'k * z'"
        );
        assert_optimum(&model(&text), 2.0 + 10.0 + 100.0, 1e-9);
    }
}

#[test]
fn the_initial_state_may_be_random() {
    let text = "stages = 1\ninitial_probability = [0.75, 0.25]\n[states]\nx = { initial = [1, 5], next = 'x' }\n[cost]\nstage = 'x^2'";
    assert_optimum(&model(text), 7.0, 1e-6);
    assert_optimum(&model(text).with_risk_text("avar(0.5)").unwrap(), 13.0, 1e-6);
}

#[test]
fn states_controls_constraints_and_outcomes_may_change_by_stage() {
    let text = "stages = 3
        [noise]
        stage = [1, 2, 2, 3, 3, 3]
        demand = [0, 1, 3, 2, 4, 9]
        [states]
        plant = { next = 'plant + build', stages = [2, 3] }
        [controls]
        build = { min = 0, cost = 2, stages = 1 }
        make = { min = 0, stages = [2, 3] }
        [constraints]
        capacity = { rule = 'make <= plant', stages = [2, 3] }
        [cost]
        stage = '6 * max(demand - make, 0) + 0.5 * make'";
    // A unit of plant saves 6 P(demand > plant) - 0.5 at each stage, which passes 2 up to a plant of 4.
    let model = model(text);
    assert_optimum(&model, 8.0 + 0.5 * 3.0 + 0.5 * 4.0 + 6.0 * 5.0 / 3.0, 1e-9);
    let first = solve(&model).policy().decide(&Situation::at_stage(1)).unwrap();
    assert_eq!(first.control("make"), None);
    assert_close(first.control("build").unwrap(), 4.0, 1e-12);
}

const WEATHER: &str = "[regimes]
    names = ['dry', 'wet']
    initial = 'wet'
    transition = [[0.5, 0.5], [0.25, 0.75]]
    parameters = { price = [8, 4] }
    [noise]
    regime = ['dry', 'dry', 'wet']
    need = [1, 3, 1]
    [cost]
    stage = 'price * need'";

#[test]
fn regimes_set_parameters_and_outcomes_and_share_one_measure_with_the_noise() {
    let weather = model(&format!("stages = 2\n{WEATHER}"));
    assert_optimum(&weather, 4.0 + 0.25 * 16.0 + 0.75 * 4.0, 1e-9);
    assert_optimum(&weather.clone().with_risk_text("avar(0.5)").unwrap(), 4.0 + 0.5 * 24.0 + 0.5 * 4.0, 1e-9);
    let policy = solve(&weather).into_policy();
    assert_eq!(policy.decide(&Situation::at_stage(2).regime("dry")).unwrap().value, 16.0);
    assert_mentions(&policy.decide(&Situation::at_stage(2)).unwrap_err().to_string(), &["`dry`", "`wet`"]);
}

#[test]
fn a_cycle_has_the_value_of_its_linear_equations() {
    // dry = 16 + (dry + wet) / 4, and wet = 4 + (dry + 3 wet) / 8.
    let cycle = model(&format!("stages = 1\ncycle_to = 1\ndiscount = 0.5\n{WEATHER}"));
    assert_optimum(&cycle, 80.0 / 7.0, 1e-4);
    for method in [BoundMethod::Tilted, BoundMethod::Pathwise] {
        let solution =
            riskbound::solve(&cycle, &Options::new().iterations(100).paths(4000).bound(BoundChoice::Only(method)))
                .unwrap();
        let bound = solution.bounds().into_iter().find(|bound| bound.method == method).unwrap().clone();
        assert!(
            bound.status == BoundStatus::Statistical && (80.0 / 7.0..12.0).contains(&bound.value.unwrap()),
            "{bound:?}"
        );
    }
}

/// Ordering up to the larger demand is optimal, so each stage buys the last demand and holds 2 units half the time.
#[test]
fn a_cycle_with_a_free_state_derives_its_own_floor() {
    let text = "stages = 1\ncycle_to = 1\ndiscount = 0.9
        [noise]
        demand = [1, 3]
        [states]
        stock = { initial = 0, next = 'stock + order - demand' }
        [controls]
        order = { min = 0, max = 10, cost = 1 }
        [cost]
        stage = 'max(0.5 * (stock + order - demand), 9 * (demand - stock - order))'";
    assert_optimum(&model(text), 3.0 + 2.0 * 9.0 + 0.5 * 10.0, 1e-4);
}

/// The noise of the first stage on fresh paths, by column.
fn fresh_noise(model: &riskbound::Model) -> Vec<Vec<f64>> {
    let mut columns = Vec::new();
    let visit = |path: riskbound::SimulatedPath| {
        columns.resize(path.stages[0].noise().count(), Vec::new());
        path.stages[0].noise().zip(&mut columns).for_each(|((_, value), column)| column.push(value));
        Ok::<_, riskbound::Error>(())
    };
    solve(model).policy().simulate(&Paths::fresh(40_000), visit).unwrap();
    columns
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn covariance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>() / a.len() as f64 - mean(a) * mean(b)
}

#[test]
fn named_laws_have_their_moments() {
    let text = "stages = 1
        [parameters]
        level = 10
        [noise]
        correlation = [[1, 0, 0, 0, -0.6], [0, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [-0.6, 0, 0, 0, 1]]
        a = { law = 'normal', mean = 'level', sd = 2 }
        b = { law = 'lognormal', mean = 5, sd = 2 }
        c = { law = 'uniform', min = 1, max = 7 }
        d = { law = 'poisson', mean = 3 }
        e = { law = 'normal', mean = 4, sd = 1 }";
    let columns = fresh_noise(&model(text));
    for (column, (expected, variance)) in
        columns.iter().zip([(10.0, 4.0), (5.0, 4.0), (4.0, 3.0), (3.0, 3.0), (4.0, 1.0)])
    {
        assert_close(mean(column), expected, 0.01);
        assert_close(covariance(column, column), variance, 0.04);
    }
    assert_close(covariance(&columns[0], &columns[4]), -1.2, 0.04);
}

#[test]
fn a_history_is_used_by_season_as_it_is_or_fitted() {
    let folder = Folder::new();
    folder.write(
        "history.csv",
        "year,month,flow\n2001,Jan,1\n2001,Feb,10\n2002,Jan,4\n2002,Feb,30\n2003,Jan,16\n2003,Feb,NA\n",
    );
    let load = |more: &str| {
        folder.load(&format!("stages = 3\n[noise]\nhistory = 'history.csv'\n{more}\n[cost]\nstage = 'flow'")).unwrap()
    };
    assert_optimum(&load(""), 7.0 + 20.0 + 7.0, 1e-12);
    assert_optimum(&load("first_season = 2"), 20.0 + 7.0 + 20.0, 1e-12);
    assert_mentions(&load("").notes().join(""), &["missing values"]);
    let logs: Vec<f64> =
        fresh_noise(&load("fit = 'lognormal'\nsamples = 5"))[0].iter().map(|flow| flow.log2()).collect();
    assert_close(mean(&logs), 2.0, 0.02);
    assert_close(covariance(&logs, &logs), 4.0, 0.03);
}

#[test]
fn check_reports_sizes_and_likely_mistakes() {
    let text = format!(
        "stages = 2\n[parameters]\nspare = 1\n[controls]\nu = {{ min = 0, max = 5 }}\nidle = {{}}\n[constraints]\nload = 'u <= 5e6'\n{WEATHER}"
    );
    let report = Folder::new().write("m.toml", text).run(&["check", "m.toml"]);
    let parts = [
        "controls          2",
        "unused control: `idle`",
        "unused parameter: `spare`",
        "never reached: stage 1 (`dry`)",
        "constraint `load`",
        "same units",
    ];
    assert_mentions(&report, &parts);
    for name in ["inventory", "portfolio", "hydro", "tracking", "autoregressive"] {
        assert_eq!(riskbound::Model::load(example(name)).unwrap().inspect().warnings(), [""; 0]);
    }
}
