//! Optimal values that independent oracles gave.

use crate::support::*;
use riskbound::{BoundChoice, BoundStatus, LoadOptions, LpMode, Method, Model, Options, Solution};

/// How near to the optimum each bound must come, and how exact the oracles say that their values are.
const CLOSED: f64 = 1e-5;
const ORACLE: f64 = 1e-6;

fn check_folder(folder: &str) {
    let folder = repository(folder);
    for problem in read_json(format!("{folder}/expected.json"))["problems"].as_array().unwrap() {
        let (file, lattice) = (problem["file"].as_str().unwrap(), problem["lattice"].as_str());
        let options = lattice
            .iter()
            .fold(LoadOptions::new().relax(true), |options, name| options.lattice(format!("{folder}/{name}")));
        let model = Model::load_with(format!("{folder}/{file}"), &options).unwrap();
        let Some(values) = problem.get("optimum_relaxed").or(problem.get("optimum")) else {
            let verdict = riskbound::solve(&model, &Options::new().iterations(30)).unwrap().verdict();
            assert!(verdict.lower_bound.unwrap() <= verdict.upper_bound.unwrap(), "{file}");
            continue;
        };
        for (risk, value) in values.as_object().unwrap() {
            println!("{file} under {risk}");
            assert_listed_values(&solve(&model.clone().with_risk_text(risk).unwrap()), value.as_f64().unwrap());
        }
    }
}

/// The verdict moves bounds that cross by rounding together, so this looks at the values as they were found.
#[track_caller]
fn assert_listed_values(solution: &Solution, optimum: f64) {
    let sign = if solution.policy().model().maximizes() { -1.0 } else { 1.0 };
    let excess = |value: f64| sign * (value - optimum) / optimum.abs();
    let of_cuts = excess(solution.policy().history().last().unwrap().1);
    let certified = solution.policy().bounds().iter().filter(|bound| bound.status == BoundStatus::Certified);
    let least = certified.filter_map(|bound| bound.value).map(excess).fold(f64::INFINITY, f64::min);
    assert!((-CLOSED..=ORACLE).contains(&of_cuts) && (-ORACLE..=CLOSED).contains(&least), "{of_cuts}, {least}");
    assert!(!solution.verdict().crossed);
}

#[test]
fn the_examples_close_on_their_optimum_under_every_measure() {
    check_folder("tests/models");
}

#[test]
fn the_textbook_problems_close_on_their_optimum() {
    check_folder("tests/models/classic");
}

#[test]
#[ignore = "needs ../shared"]
fn the_shared_models_and_corpus_close_on_their_optimum() {
    check_folder("../shared/models");
    check_folder("../shared/corpus");
}

#[test]
fn the_q_factor_and_microlp_reach_the_same_values() {
    let problem = &read_json(repository("tests/models/expected.json"))["problems"][0];
    for (risk, value) in problem["optimum"].as_object().unwrap() {
        let model = Model::load(example("inventory")).unwrap().with_risk_text(risk).unwrap();
        for options in [Options::new().method(Method::QFactor), Options::new().lp(LpMode::Microlp)] {
            let verdict = riskbound::solve(&model, &options.threads(1)).unwrap().verdict();
            assert_close(verdict.lower_bound.unwrap(), value.as_f64().unwrap(), 1e-5);
            assert_close(verdict.upper_bound.unwrap(), value.as_f64().unwrap(), 1e-5);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_papers_problem_has_its_lower_bounds_in_range_and_under_the_others() {
    // The last number is the best lower bound known, from a long run.
    let ranges = [
        ("mean", 3.17e8, 3.29e8, 3.2412e8),
        (HALF_AND_HALF, 1.65e9, 1.84e9, 1.6782e9),
        ("avar(0.05)", 7.14e9, 7.2e9, 7.1549e9),
        ("kl(0.1)", 6.9e8, 7.2e8, 7.0151e8),
    ];
    for (risk, low, high, long_run) in ranges {
        let model = Model::load(repository("../shared/hydro/brazil.toml")).unwrap().with_risk_text(risk).unwrap();
        let solution = riskbound::solve(&model, &Options::new().iterations(1500).points(40).paths(128)).unwrap();
        let lower = solution.verdict().lower_bound.unwrap();
        assert!((low..=high).contains(&lower), "{risk}: {lower}");
        // A bound on the wrong side would be withdrawn, so this looks at the values whatever their status.
        let [inner, tilted] = [0, 1].map(|method| solution.bounds()[method].value.unwrap());
        assert!(inner > long_run && tilted > long_run, "{:?}", solution.bounds());
        // Under a pure AV@R, the search for τ must get past the unsteady pilots that smoothing causes.
        assert!(risk != "avar(0.05)" || tilted < 1.1 * lower, "{tilted}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_papers_problem_in_stochoptformat_moves_its_noise_into_the_state() {
    let [native, exchanged] = ["brazil.toml", "brazil.sof.json.gz"].map(|file| {
        let model = Model::load(repository(&format!("../shared/hydro/{file}"))).unwrap();
        // One node for each stage, and not one for each of its 100 outcomes.
        let inspection = model.inspect().to_string();
        assert_eq!(
            inspection.split("\nnodes").nth(1).and_then(|rest| rest.split([',', '\n']).next()).map(str::trim),
            Some("120"),
            "{inspection}"
        );
        riskbound::solve(&model, &Options::new().iterations(600).bound(BoundChoice::None)).unwrap()
    });
    assert_close(exchanged.verdict().lower_bound.unwrap(), native.verdict().lower_bound.unwrap(), 0.01);
}
