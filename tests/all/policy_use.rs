//! Deciding and simulating.

use crate::support::*;
use riskbound::{Error, Model, Options, Paths, Policy, Situation, Totals};

fn reservoir() -> Policy {
    let model = Model::load(example("autoregressive")).unwrap().with_risk_text("mean").unwrap();
    riskbound::solve(&model, &Options::new().gap_percent(0.5)).unwrap().into_policy()
}

fn totals(policy: &Policy, paths: &Paths) -> Totals {
    let mut totals = Totals::new(policy.model(), 0.05).unwrap();
    let add = |path: riskbound::SimulatedPath| {
        totals.add(path.total);
        Ok::<_, Error>(())
    };
    policy.simulate(paths, add).unwrap();
    totals
}

#[test]
fn the_simulated_mean_agrees_with_risk_neutral_bounds() {
    let neutral = |file: String| solve(&Model::load(file).unwrap().with_risk_text("mean").unwrap()).into_policy();
    let classics = ["cyclic_hydro_thermal", "hydro_thermal_markov"]
        .map(|name| neutral(repository(&format!("tests/models/classic/{name}.sof.json"))));
    for policy in [reservoir(), neutral(example("tracking")), neutral(example("portfolio"))].into_iter().chain(classics)
    {
        let (totals, verdict) = (totals(&policy, &Paths::sampled(3000)), policy.verdict());
        let margin = 4.0 * totals.standard_error().unwrap();
        assert!(
            (verdict.lower_bound.unwrap() - margin..verdict.upper_bound.unwrap() + margin).contains(&totals.mean()),
            "{verdict} {}",
            totals.mean()
        );
    }
}

#[test]
fn marginal_values_are_finite_differences_on_any_thread() {
    let portfolio = solve(&Model::load(example("portfolio")).unwrap()).into_policy();
    for (policy, names) in [(reservoir(), ["storage", "inflow"]), (portfolio, ["stocks", "bonds"])] {
        let at = |x: f64, y: f64| policy.decide(&Situation::at_stage(2).state(names[0], x).state(names[1], y)).unwrap();
        std::thread::scope(|scope| {
            for (x, y) in [(20.3, 41.7), (77.7, 55.1), (141.9, 33.3)] {
                scope.spawn(move || {
                    assert_close(
                        at(x, y).marginal_value(names[0]).unwrap(),
                        (at(x + 1e-3, y).value - at(x - 1e-3, y).value) / 2e-3,
                        1e-3,
                    );
                    assert_close(
                        at(x, y).marginal_value(names[1]).unwrap(),
                        (at(x, y + 1e-3).value - at(x, y - 1e-3).value) / 2e-3,
                        1e-3,
                    );
                });
            }
        });
    }
}

#[test]
fn prices_are_the_change_in_value_for_a_higher_right_hand_side() {
    let text = "stages = 1\n[controls]\na = { cost = 2 }\nb = { cost = 5 }\n[constraints]\nneed = 'a + b >= 10'\ncap = '0 <= a <= 4'";
    let prices = |text: &str| solve(&model(text)).policy().decide(&Situation::at_stage(1)).unwrap().prices;
    assert_eq!(prices(text), [("need".to_owned(), 5.0), ("cap".to_owned(), -3.0)]);
    assert_eq!(
        prices(&format!("sense = 'max'\n{}", text.replace("cost = ", "cost = -"))),
        [("need".to_owned(), -5.0), ("cap".to_owned(), 3.0)]
    );
}

#[test]
fn scenarios_may_hold_outcomes_that_training_never_saw() {
    let folder = Folder::new();
    folder.write("s.csv", "scenario,stage,price\nodd,2,7\nodd,1,0.5\nknown,1,3\nknown,2,1\n");
    let text =
        "stages = 2\nobserve = 'before'\n[noise]\nprice = [1, 3]\n[states]\nleft = { initial = 1, next = 'left - buy' }
        [controls]\nbuy = { min = 0, max = 'left', cost = 'price' }\n[cost]\nterminal = '5 * left'";
    let policy = solve(&folder.load(text).unwrap()).into_policy();
    let found = totals(&policy, &Paths::given(policy.model().read_scenarios(folder.path("s.csv")).unwrap()));
    assert_eq!((found.quantile(0.0), found.quantile(1.0)), (0.5, 1.0));
    let decision = policy.decide(&Situation::at_stage(1).state("price", 2.5)).unwrap();
    assert_eq!((decision.control("buy"), decision.value), (Some(0.0), 2.0));
    for (table, cause) in [
        ("stage,price\n2,1\n", "stage 1"),
        ("stage,prize\n1,1\n2,1\n", "`price`"),
        ("stage,price\n1,1\n1,2\n", "two rows"),
    ] {
        assert_mentions(
            &policy.model().read_scenarios(folder.write("s.csv", table).path("s.csv")).unwrap_err().to_string(),
            &["s.csv", cause],
        );
    }
}

#[test]
fn totals_keep_their_quantiles_when_they_are_merged() {
    for (file, tail_mean) in [("inventory", 0.975), ("portfolio", 0.025)] {
        let mut totals = Totals::new(&Model::load(example(file)).unwrap(), 0.05).unwrap();
        (0..500_000).for_each(|k| totals.add((f64::from(k) * 0.618_033_988_749_895).fract()));
        assert_close(totals.tail_mean(), tail_mean, 1e-3);
        [0.01, 0.5, 0.99].into_iter().for_each(|level| assert!((totals.quantile(level) - level).abs() < 5e-4));
    }
}
