//! Saving and resuming.

use crate::support::*;
use riskbound::{Model, Options, Policy, Situation, Using};
use serde_json::Value;
use std::process::Stdio;
use std::time::Duration;

#[test]
fn a_save_and_a_resume_give_the_numbers_of_one_run() {
    let (folder, model) = (Folder::new(), example("autoregressive"));
    let run =
        |more: &[&str]| numbers(folder.json(&[&["solve", &model, "--points", "20", "--paths", "64"], more].concat()));
    let whole = run(&["--iterations", "1000", "--save", "whole"]);
    // One break falls between two batches, and the other inside one.
    for first in ["500", "501"] {
        run(&["--iterations", first, "--save", "parts", "--bound", "none"]);
        assert_eq!(run(&["--iterations", "1000", "--resume", "parts", "--save", "parts", "--threads", "3"]), whole);
        assert!(std::fs::read(folder.path("parts")).unwrap() == std::fs::read(folder.path("whole")).unwrap());
    }
}

#[test]
fn resuming_keeps_a_certified_bound_and_its_policy() {
    let (folder, model) = (Folder::new(), example("autoregressive"));
    let first = folder.json(&["solve", &model, "--iterations", "100", "--bound", "inner", "--save", "p"]);
    let second = folder.json(&["solve", &model, "--iterations", "200", "--bound", "none", "--resume", "p"]);
    assert!(first["upper_bound"].is_f64() && second["lower_bound"].as_f64() > first["lower_bound"].as_f64());
    assert_eq!((&second["upper_bound"], &second["policy"]), (&first["upper_bound"], &"inner".into()));
}

#[test]
fn resuming_refuses_another_model_measure_or_seed_and_says_what_differs() {
    let (folder, text) = (Folder::new(), std::fs::read_to_string(example("inventory")).unwrap());
    folder.write("m.toml", &text).run(&["solve", "m.toml", "--save", "p"]);
    let refusal = |more: &[&str]| folder.failure(&[&["solve", "m.toml", "--resume", "p"], more].concat(), 2);
    assert_mentions(&refusal(&["--risk", "mean"]), &["risk measure", "not `mean`"]);
    assert_mentions(&refusal(&["--seed", "4"]), &["seed 0, not seed 4"]);
    for (old, new, cause) in [
        ("1.4", "1.5", "`price` is 1.4, not 1.5, at stage 2"),
        ("15]", "16]", "noise"),
        ("max = 10", "max = 9", "control `order`"),
    ] {
        folder.write("m.toml", text.replace(old, new));
        assert_mentions(&refusal(&[]), &[cause]);
    }
}

#[test]
fn a_truncated_or_altered_file_is_refused() {
    let (folder, bytes) =
        (Folder::new(), std::fs::read(repository("tests/fixtures/version-1-inventory.policy")).unwrap());
    for at in (20..bytes.len()).step_by(97) {
        let mut altered = bytes.clone();
        altered[at] ^= 1;
        for damaged in [&bytes[..at], &altered] {
            assert_mentions(
                &Policy::load(folder.write("p", damaged).path("p")).unwrap_err().to_string(),
                &["truncated or has been altered"],
            );
        }
    }
    assert_mentions(&folder.write("p", "riskbound policy 9\n").failure(&["simulate", "p"], 2), &["newer"]);
    assert_mentions(&folder.failure(&["simulate", &example("inventory")], 2), &["not a policy file"]);
}

/// These files must open in every release. Never write them again.
#[test]
fn version_1_files_open_decide_and_resume() {
    let open = |name: &str| Policy::load(repository(&format!("tests/fixtures/version-1-{name}.policy"))).unwrap();
    let inventory = open("inventory");
    assert_close(inventory.decide(&Situation::at_stage(1)).unwrap().value, 62.661516, 1e-7);
    assert_close(inventory.verdict().upper_bound.unwrap(), 62.661516, 1e-7);
    for (policy, file) in
        [(inventory, example("inventory")), (open("everything"), repository("tests/fixtures/everything.toml"))]
    {
        let (model, before) = (Model::load(file).unwrap(), policy.verdict());
        let options = Options::new().iterations(policy.iterations() + 1000);
        let after = riskbound::resume(policy, &model, &options).unwrap();
        assert_eq!(after.lp_fallbacks, 0);
        assert_close(after.verdict().lower_bound.unwrap(), solve(&model).verdict().lower_bound.unwrap(), 1e-6);
        assert!(before.lower_bound <= after.verdict().upper_bound && after.verdict().lower_bound <= before.upper_bound);
    }
}

#[test]
fn version_1_files_decide_as_they_did_and_resume_also_after_a_new_save() {
    check_released_files("version-1");
}

#[test]
fn version_2_files_decide_as_they_did_and_resume_also_after_a_new_save() {
    check_released_files("version-2");
}

/// `decisions.json` holds what the release that wrote each file decided with it, at every stage of a few paths.
fn check_released_files(version: &str) {
    let (folder, path) =
        (Folder::new(), |name: &Value| repository(&format!("tests/fixtures/{version}/{}", name.as_str().unwrap())));
    for case in read_json(path(&"decisions.json".into())).as_array().unwrap() {
        let old = Policy::load(path(&case["policy"])).unwrap();
        old.save(folder.path("p")).unwrap();
        let new = Policy::load(folder.path("p")).unwrap();
        assert_eq!((old.bounds(), old.verdict().to_string()), (new.bounds(), new.verdict().to_string()));
        assert!(old.history().eq(new.history()) && !old.bounds().is_empty());
        // Tangents follow a curve's value to 1e-7, which fixes its minimiser only to the square root of that.
        let tolerance = if case["model"] == "../everything.toml" { 2e-3 } else { 1e-9 };
        for expected in case["decisions"].as_array().unwrap() {
            let numbers = |key: &str| expected[key].as_object().unwrap().iter().map(|(k, x)| (k, x.as_f64().unwrap()));
            let stage = Situation::at_stage(expected["stage"].as_u64().unwrap() as usize);
            let situation = numbers("state").fold(stage, |situation, (name, x)| situation.state(name, x));
            let regime = expected["regime"].as_str().filter(|name| !name.is_empty());
            let situation = regime.into_iter().fold(situation, Situation::regime);
            for decision in [&old, &new].map(|policy| policy.decide(&situation).unwrap()) {
                assert!(
                    (decision.value - expected["value"].as_f64().unwrap()).abs() < 1e-6 * (1.0 + decision.value.abs())
                );
                for (name, x) in numbers("controls") {
                    assert!(
                        (decision.control(name).unwrap() - x).abs() <= tolerance * (1.0 + x.abs()),
                        "{expected}: {decision:?}"
                    );
                }
            }
        }
        let model = Model::load(path(&case["model"])).unwrap();
        let options = Options::new().iterations(new.iterations() + 400).threads(1);
        let (before, after) = (new.verdict(), riskbound::resume(new, &model, &options).unwrap().verdict());
        assert!(before.lower_bound.unwrap() <= after.upper_bound.unwrap() + 1e-6, "{before} {after}");
        assert!(after.lower_bound.unwrap() <= before.upper_bound.unwrap() + 1e-6, "{before} {after}");
        let cuts = |verdict: &riskbound::BoundSummary| {
            if model.maximizes() { verdict.upper_bound } else { verdict.lower_bound }
        };
        assert_close(cuts(&after).unwrap(), cuts(&solve(&model).verdict()).unwrap(), 1e-3);
    }
}

/// This file must open in every release. Never write it again.
#[test]
fn a_version_2_file_opens_decides_with_both_policies_and_resumes() {
    let policy = Policy::load(repository("tests/fixtures/version-2-inventory.policy")).unwrap();
    for using in [Using::Cuts, Using::Inner] {
        let decision = policy.decide(&Situation::at_stage(1).using(using)).unwrap();
        assert_eq!(decision.using, using);
        assert_close(decision.value, 62.661516, 1e-7);
    }
    let options = Options::new().iterations(policy.iterations() + 50);
    let after = riskbound::resume(policy, &Model::load(example("inventory")).unwrap(), &options).unwrap().verdict();
    assert_close(after.lower_bound.unwrap(), 62.661516, 1e-7);
}

#[cfg(unix)]
#[test]
fn a_run_that_ignores_hang_ups_survives_one() {
    let folder = Folder::new();
    let script = "trap '' HUP; exec \"$0\" solve \"$1\" --iterations 400 --bound none --save p --save-every 0 --json";
    let mut command = std::process::Command::new("sh");
    command.current_dir(folder.path("")).args(["-c", script, env!("CARGO_BIN_EXE_riskbound"), &example("hydro")]);
    let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for(&folder.path("p"));
    std::process::Command::new("sh").args(["-c", &format!("kill -HUP {}", child.id())]).status().unwrap();
    let summary: Value = serde_json::from_str(&succeeded(child.wait_with_output().unwrap())).unwrap();
    assert_eq!(summary["stopped_by"], "iterations");
}

#[test]
fn killing_the_process_at_any_moment_leaves_a_policy_that_opens() {
    for delay in [0, 3, 7, 13, 29, 53, 101, 211] {
        let folder = Folder::new();
        let arguments = ["solve", &example("hydro"), "--iterations", "100000", "--save", "p", "--save-every", "0"];
        let mut child = folder.command(&arguments).stderr(Stdio::null()).spawn().unwrap();
        wait_for(&folder.path("p"));
        std::thread::sleep(Duration::from_millis(delay));
        child.kill().and_then(|()| child.wait()).unwrap();
        assert!(Policy::load(folder.path("p")).unwrap().iterations() > 0);
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_saves_and_prints_the_bounds_so_far() {
    let folder = Folder::new();
    let arguments =
        ["solve", &example("hydro"), "--iterations", "100000", "--save", "p", "--save-every", "0.2", "--json"];
    let child = folder.command(&arguments).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for(&folder.path("p"));
    assert!(
        std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    let summary: serde_json::Value = serde_json::from_str(&succeeded(child.wait_with_output().unwrap())).unwrap();
    let saved = Policy::load(folder.path("p")).unwrap();
    assert_eq!(summary["stopped_by"], "interrupted");
    assert_eq!(
        (summary["iterations"].as_u64(), summary["lower_bound"].as_f64()),
        (Some(saved.iterations() as u64), saved.verdict().lower_bound)
    );
}

#[test]
fn an_unwritable_path_is_found_before_training() {
    let folder = Folder::new();
    for flag in ["--save", "--report"] {
        assert_mentions(
            &folder.failure(&["solve", &example("hydro"), "--iterations", "100000000", flag, "no/such/folder"], 1),
            &["no/such/folder"],
        );
    }
    folder.write("m.toml", "stages = 1").failure(&["solve", "m.toml", "--save", "./m.toml"], 2);
    assert_eq!(folder.read("m.toml"), "stages = 1");
}

/// A limit on file size makes writes fail as a full disk does.
#[cfg(unix)]
#[test]
fn a_failed_write_never_costs_the_earlier_file() {
    let folder = Folder::new();
    let script = format!(
        "trap '' XFSZ; ulimit -f 64; exec \"$0\" solve '{}' --iterations 20 --bound none --save p",
        example("hydro")
    );
    let mut command = std::process::Command::new("sh");
    let output = command
        .current_dir(folder.write("p", "earlier").path(""))
        .args(["-c", &script, env!("CARGO_BIN_EXE_riskbound")])
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_mentions(&String::from_utf8_lossy(&output.stderr), &["cannot write"]);
    assert_mentions(&String::from_utf8_lossy(&output.stdout), &["20 iterations"]);
    assert_eq!((folder.read("p").as_str(), std::fs::read_dir(folder.path("")).unwrap().count()), ("earlier", 1));
}

#[test]
fn a_policy_resumes_on_a_sample_that_another_platform_has_rounded_otherwise() {
    let with = |demand: f64| {
        model(&format!(
            "stages = 2\n[noise]\ndemand = [{demand}, 2]\n[controls]\nu = {{}}\n[cost]\nstage = 'abs(u - demand)'"
        ))
    };
    let options = Options::new().iterations(4);
    let resumed = |demand| {
        riskbound::resume(riskbound::solve(&with(0.3), &options).unwrap().into_policy(), &with(demand), &options)
    };
    assert_close(resumed(0.3_f64.next_up()).unwrap().verdict().upper_bound.unwrap(), 1.7, 1e-9);
    assert_mentions(&resumed(0.3 + 1e-13).unwrap_err().to_string(), &["the noise differs"]);
}
