//! The contract of the command line.

use crate::support::*;
use std::process::Stdio;

#[test]
fn one_seed_gives_the_same_numbers_on_any_number_of_threads() {
    let run = |more: &[&str]| {
        numbers(Folder::new().json(
            &[&["solve", &example("hydro"), "--iterations", "60", "--points", "16", "--paths", "64"], more].concat(),
        ))
    };
    let alone = run(&["--threads", "1"]);
    assert_eq!(run(&["--threads", "3"]), alone);
    assert_ne!(run(&["--seed", "1"])["lower_bound"], alone["lower_bound"]);
    let papers = alone["bounds"].as_array().unwrap().iter().find(|bound| bound["method"] == "pathwise").unwrap();
    assert_eq!(papers["status"], "unreliable");
}

#[test]
fn under_max_the_cuts_give_the_upper_bound() {
    let run = Folder::new().json(&["solve", &example("portfolio"), "--iterations", "7", "--bound", "none"]);
    assert!(
        run["lower_bound"].is_null() && run["gap_percent"].is_null() && run["upper_bound"].as_f64().unwrap() >= 7.2469
    );
    assert_eq!(
        (run["sense"].as_str(), run["iterations"].as_u64(), run["stopped_by"].as_str()),
        (Some("max"), Some(7), Some("iterations"))
    );
    assert!(
        run["seconds"]["training"].is_f64()
            && run["seconds"]["bounds"].is_f64()
            && run["bounds"] == serde_json::json!([])
    );
}

#[test]
fn a_run_stops_on_the_gap_or_the_time_limit_and_says_so() {
    let folder = Folder::new();
    let run = folder.json(&["solve", &example("autoregressive"), "--gap", "5"]);
    assert!(run["stopped_by"] == "gap" && run["gap_percent"].as_f64().unwrap() <= 5.0, "{run}");
    let summary = folder.run(&["solve", &example("hydro"), "--gap", "0.001", "--time-limit", "2"]);
    assert_mentions(&summary, &["reached the time limit", "pathwise", "To narrow the gap"]);
}

#[test]
fn init_writes_a_model_that_loads_and_keeps_the_users_edits() {
    let folder = Folder::new();
    folder.run(&["init", "hydro", "study"]);
    assert_mentions(
        &folder.run(&["check", "study/hydro.toml"]),
        &["stages            120", "states            4", "outcomes          100"],
    );
    folder.write("study/months.csv", "mine").failure(&["init", "hydro", "study"], 2);
    assert_eq!(folder.read("study/months.csv"), "mine");
}

#[test]
fn compare_shows_that_aversion_raises_the_mean_and_lowers_the_tail() {
    let (folder, model) = (Folder::new(), example("inventory"));
    let arguments = [
        "compare", &model, "--risk", "mean", "--risk", "worst", "--tail", "0.01", "--paths", "20000", "--report",
        "c.html",
    ];
    let found = folder.json(&arguments);
    let value = |policy: usize, key: &str| found["policies"][policy]["simulate"][key].as_f64().unwrap();
    assert!(value(0, "mean") < value(1, "mean") && value(0, "tail_mean") > value(1, "tail_mean"), "{found}");
    assert_mentions(&folder.run(&arguments), &["mean cost", "mean of the worst 1%", "worst"]);
    assert_mentions(&folder.read("c.html"), &["<svg", "<table"]);
}

#[test]
fn a_closed_pipe_is_not_an_error() {
    let folder = Folder::new();
    let arguments =
        ["simulate", &repository("tests/fixtures/version-1-inventory.policy"), "--paths", "100000", "--out", "-"];
    let mut child = folder.command(&arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}
