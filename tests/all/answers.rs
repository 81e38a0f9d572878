//! Ordinary models on which a solver can go wrong without noticing.

use crate::support::*;
use riskbound::{BoundChoice, Method, Options, Paths, Situation, StopReason};
use std::process::Command;

const TANK: &str = "stages = 30
    sense = 'max'
    [noise]
    leak = [0, 2]
    [states]
    level = { initial = 12, next = 'level + fill - draw - leak', min = 0, max = 40 }
    [controls]
    fill = { min = 0, max = 5, cost = -3 }
    draw = { min = 0, max = 50, cost = 2 }";

#[test]
fn a_policy_keeps_to_the_limits_of_a_state_from_its_first_iteration() {
    let policy =
        riskbound::solve(&model(TANK), &Options::new().iterations(1).bound(BoundChoice::None)).unwrap().into_policy();
    for stage in [1, 17, 30] {
        let decision = policy.decide(&Situation::at_stage(stage).state("level", 10.0)).unwrap();
        assert!(decision.control("draw").unwrap() - decision.control("fill").unwrap() <= 8.0 + 1e-12, "{decision:?}");
    }
    let mut paths = 0;
    policy
        .simulate(&Paths::in_sample(50), |_| {
            paths += 1;
            Ok::<_, riskbound::Error>(())
        })
        .unwrap();
    assert_eq!(paths, 50);
}

#[test]
fn a_year_of_hours_has_a_bound_after_one_iteration() {
    let text = TANK.replace("stages = 30", "stages = 8760").replace("max = 50, ", "");
    let verdict =
        riskbound::solve(&model(&text), &Options::new().iterations(1).bound(BoundChoice::None)).unwrap().verdict();
    // No plan gains more than selling the first 12 units and 5 more in each hour.
    assert!(verdict.upper_bound.unwrap().abs() <= 2.0 * (12.0 + 5.0 * 8760.0), "{verdict}");
}

#[test]
fn a_range_has_the_same_price_however_it_is_written() {
    for (rule, price) in [("2 <= a <= 4", 3.0), ("4 >= a >= 2", 3.0), ("a >= 2", 3.0), ("-4 <= -a <= -2", -3.0)] {
        let text = format!("stages = 1\n[controls]\na = {{ cost = 3 }}\n[constraints]\nr = '{rule}'");
        assert_eq!(solve(&model(&text)).policy().decide(&Situation::at_stage(1)).unwrap().prices[0].1, price, "{rule}");
    }
}

/// Log utility spreads a cake evenly over the stages.
#[test]
fn a_cake_is_eaten_to_the_last_crumb_in_any_unit() {
    for cake in [1e-6, 1.0, 1e9] {
        let text = format!(
            "stages = 5\nsense = 'max'\n[states]\ncake = {{ initial = {cake:e}, next = 'cake - eat', min = 0 }}\n\
             [controls]\neat = {{ min = 0 }}\n[cost]\nstage = 'log(eat)'"
        );
        assert_optimum(&model(&text), 5.0 * f64::ln(cake / 5.0), 1e-5);
    }
}

/// In each lap of two stages, the store is filled for 1 and then emptied for 2.94.
#[test]
fn a_huge_budget_that_shares_a_control_with_a_small_store_does_not_round_it_away() {
    for budget in [1e9, 1e15, 1e17] {
        let text = format!(
            "stages = 2\nsense = 'max'\ndiscount = 0.8\ncycle_to = 1\n[parameters]\nprice = [1, 3]\n[states]\n\
             budget = {{ initial = {budget:e}, next = 'budget - buy', min = 0 }}\n\
             store = {{ initial = 0, next = 'store + 1000 * buy - 500 * sell', min = 0, max = 1000 }}\n\
             [controls]\nbuy = {{ min = 0, cost = '-price' }}\nsell = {{ min = 0, cost = '0.49 * price' }}"
        );
        assert_optimum(&model(&text), (0.8 * 2.94 - 1.0) / (1.0 - 0.8 * 0.8), 1e-6);
    }
}

/// One step of size u costs u², and leaves (1 - u)², so half a step is best.
#[test]
fn a_square_is_followed_closely_when_its_argument_has_an_offset() {
    for offset in [0.0, 300.0, 1e6, 1e7] {
        let text = format!(
            "stages = 1\n[states]\nx = {{ initial = {offset:e}, next = 'x + u' }}\n[controls]\nu = {{}}\n\
             [cost]\nstage = '(x + u - {offset:e})^2'\nterminal = '(x - {offset:e} - 1)^2'"
        );
        assert_optimum(&model(&text), 0.5, 1e-6);
    }
}

/// A limit that stands for none makes the first values about 1e22. Cuts made then must hold at values near 60.
#[test]
fn cuts_made_at_huge_values_stay_below_the_optimum() {
    let text = |most: f64| {
        format!(
            "stages = 5\nobserve = 'before'\n[parameters]\nbase = [57, 26, 60, 65, 39]\n[noise]\nshock = [14, -24]\n\
             [states]\nenergy = {{ initial = 0, next = 'energy + 0.9 * charge - sell', min = 0, max = 4 }}\n\
             [controls]\ncharge = {{ min = 0, max = 1 }}\nsell = {{ min = 0, max = {most:e} }}\n\
             [cost]\nstage = '(base + shock) * (charge - sell)'"
        )
    };
    for (risk, method) in [
        ("chi2(0.05)", Method::QFactor),
        ("0.3*mean + 0.7*avar(0.3)", Method::QFactor),
        ("oce(1.7, 0, 0.3)", Method::Cuts),
        ("oce(1.7, 0, 0.3)", Method::QFactor),
    ] {
        let with_limit = |most| model(&text(most)).with_risk_text(risk).unwrap();
        let optimum = solve(&with_limit(5.0)).verdict().upper_bound.unwrap();
        for most in [1e18, 1e20, 3e21] {
            let options = Options::new().method(method).iterations(200).bound(BoundChoice::None);
            let lower = riskbound::solve(&with_limit(most), &options).unwrap().verdict().lower_bound.unwrap();
            assert!(lower <= optimum + 1e-9 && lower > optimum - 1.0, "{risk} with {most:e}: {lower} for {optimum}");
        }
    }
}

#[test]
fn the_inner_policy_is_saved_and_run_and_says_when_it_cannot_decide() {
    let folder = Folder::new();
    let text = "stages = 3\n[noise]\nwind = [-1, 1]\n[states]\nx = { initial = 0, next = 'x + u + wind' }\n\
                [controls]\nu = { min = -1, max = 1 }\n[cost]\nstage = 'abs(x) + 0.1 * abs(u)'";
    let verdict = folder.write("m.toml", text).json(&["solve", "m.toml", "--bound", "inner", "--save", "p"]);
    assert_eq!(verdict["policy"], "inner");
    let decide = |state| folder.json(&["decide", "p", "--using", "inner", "--stage", "1", "--state", state]);
    assert_close(decide("x=0")["value"].as_f64().unwrap(), verdict["upper_bound"].as_f64().unwrap(), 1e-12);
    assert_eq!((&decide("x=0")["using"], &decide("x=1000")["using"]), (&"inner".into(), &"cuts".into()));
    // Doing nothing is optimal. It costs 1 at the second stage, and 0 or 2 at the third.
    let totals = folder.json(&["simulate", "p", "--using", "inner"]);
    assert_eq!((totals["min"].as_f64(), totals["max"].as_f64()), (Some(1.0), Some(3.0)));
}

#[test]
#[ignore = "needs ../shared"]
fn the_shared_cases_have_their_answers() {
    for (kind, least) in [
        ("answers", 26),
        ("language", 11),
        ("input", 28),
        ("integers", 13),
        ("meaning", 9),
        ("files", 40),
        ("noise", 4),
        ("whole-numbers", 7),
        ("planning", 9),
        ("studies", 7),
    ] {
        check_cases(kind, least);
    }
}

/// A test must not depend on the machine's speed. So the integer cases get iterations in place of their time limit, and other
/// timed cases are left out.
fn check_cases(kind: &str, least: usize) {
    let (source, folder) = (repository(&format!("../shared/cases/{kind}")), Folder::new());
    assert!(
        Command::new("cp")
            .args(["-RL", "--no-preserve=mode", &format!("{source}/.")])
            .arg(folder.path(""))
            .status()
            .unwrap()
            .success()
    );
    let mut text = folder.read("cases.json");
    if kind == "integers" {
        text = text.replace("--time-limit 30", "--iterations 200");
    }
    let mut cases: Vec<serde_json::Value> = serde_json::from_str(&text).unwrap();
    cases.retain(|case| case.get("seconds").is_none() && !case["run"].to_string().contains("--time-limit"));
    // That case expects a refusal, but a price that is a state gets a lattice. `product-price` holds its value.
    cases.retain(|case| case["name"] != "price-state");
    folder.write("cases.json", serde_json::to_string(&cases).unwrap());
    let runner = [&repository("../shared/tools/run_cases.py"), env!("CARGO_BIN_EXE_riskbound")];
    let output = Command::new("python3").args(runner).arg(folder.path("")).output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(cases.len() >= least && said == format!("{0}/{0} right\n", cases.len()), "{kind}: {said}");
}

#[test]
#[ignore = "needs ../shared"]
fn the_short_real_systems_have_their_exact_values_in_every_spelling() {
    for (system, case, files) in [
        ("new-zealand", "short", &["model"][..]),
        ("brazil-plants", "plants-short", &["model", "limits"]),
        ("brazil-plants", "plants-78-one-year", &["limits"]),
    ] {
        let folder = repository(&format!("../shared/systems/{system}"));
        for (risk, value) in read_json(format!("{folder}/expected.json"))[case].as_object().unwrap() {
            for file in files {
                let model = riskbound::Model::load(format!("{folder}/{case}/{file}.toml")).unwrap();
                assert_optimum(&model.with_risk_text(risk).unwrap(), value.as_f64().unwrap(), 1e-6);
            }
        }
    }
}

/// Demands that are not whole leave a stock in which the cost of set-ups is not convex, so no cuts can close the gap.
#[test]
fn a_run_that_cannot_close_its_gap_stalls_and_blames_the_integers() {
    let text = "stages = 2\nobserve = 'before'\n[noise]\ndemand = [0.5, 2.3]\n\
                [states]\nstock = { initial = 0, min = 0, max = 9, next = 'stock + make - demand' }\n\
                [controls]\nmake = { min = 0, max = 6 }\non = { binary = true, cost = 5 }\n\
                [constraints]\nset_up = 'make <= 6 * on'\n[cost]\nstage = '1.5 * stock'";
    let run = |text: &str, options: Options| {
        let solution = riskbound::solve(&model(text), &options.threads(1)).unwrap();
        (solution.stopped_by, solution.verdict().nonconvex)
    };
    let by_cuts = || Options::new().cuts(riskbound::CutKind::Lagrangian);
    assert_eq!(run(text, by_cuts().gap_percent(0.01)), (StopReason::Stalled, true));
    assert_eq!(run(text, by_cuts().iterations(40)), (StopReason::Iterations, false));
    assert_eq!(run(text, Options::new()), (StopReason::Converged, false));
    assert_eq!(run(&text.replace("binary = true", "min = 0, max = 1"), Options::new()), (StopReason::Converged, false));
}

/// The two rows differ in their eleventh digit, and together hold `b` to 3.
#[test]
fn rows_that_are_almost_parallel_reach_the_precise_simplex() {
    let folder = Folder::new();
    let text = "stages = 1\n[controls]\na = { cost = 1 }\nb = { min = 0 }\n\
                [constraints]\none = 'a + b >= 1'\ntwo = 'a + (1 + 1e-11) * b <= 1 + 3e-11'";
    let run = folder.write("m.toml", text).json(&["solve", "m.toml", "--iterations", "2"]);
    assert!(run["lp"]["precise_solves"].as_u64() > Some(0) && run["lp"]["fallbacks"] == 0, "{run}");
    assert_close(run["upper_bound"].as_f64().unwrap(), -2.0, 1e-4);
    assert!(run["lower_bound"].as_f64() <= run["upper_bound"].as_f64());
}
