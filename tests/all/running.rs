//! The policy that a run hands over: which one it is, what is said of it, and that it can be run.

use crate::support::{Folder, assert_mentions, model, solve};
use riskbound::{BoundChoice, BoundMethod, Options, Paths, Policy, Situation, StopReason, Totals, Using};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// Products that share nothing, which joint cuts follow badly.
fn products(count: usize) -> String {
    format!(
        "stages = 4
         [sets]\nitem = {count}
         [noise]\nsamples = 12\ndemand = {{ for = 'item', law = 'uniform', min = 0, max = 10 }}
         [states]\nstock = {{ for = 'i in item', initial = 0, next = 'stock[i] + order[i] - demand[i]' }}
         [controls]\norder = {{ for = 'item', min = 0, max = 20 }}
         [cost]\nstage = 'sum(max(stock[i], -4 * stock[i]) for i in item)'
         terminal = 'sum(max(stock[i], -4 * stock[i]) for i in item)'"
    )
}

fn mean(policy: &Policy, paths: Paths) -> f64 {
    let mut totals = Totals::new(policy.model(), 0.05).unwrap();
    let add = |path: riskbound::SimulatedPath| {
        totals.add(path.total);
        Ok::<_, riskbound::Error>(())
    };
    policy.simulate(&paths, add).unwrap();
    totals.mean()
}

fn with_inner(text: &str, iterations: usize, points: usize) -> Policy {
    let options = Options::new().iterations(iterations).points(points).bound(BoundChoice::Only(BoundMethod::Inner));
    riskbound::solve(&model(text), &options).unwrap().into_policy()
}

#[test]
fn the_better_policy_runs_by_default_and_only_its_own_bound_is_called_its_own() {
    let lake = "stages = 6
        [noise]\nrain = [0, 3, 9]
        [states]\nlevel = { initial = 5, min = 0, max = 30, next = 'level + rain - used - spilt' }
        [controls]\nused = { min = 0, max = 6 }\nspilt = { min = 0 }
        [cost]\nstage = '(6 - used)^2'";
    for (policy, better) in [(with_inner(&products(8), 36, 200), Using::Inner), (with_inner(lake, 200, 1), Using::Cuts)]
    {
        let [cuts, inner] = [Using::Cuts, Using::Inner].map(|using| mean(&policy, Paths::in_sample(400).using(using)));
        assert_eq!(cuts < inner, better == Using::Cuts, "{cuts} against {inner}");
        let folder = Folder::new();
        policy.save(folder.path("saved")).unwrap();
        let (policy, verdict) = (Policy::load(folder.path("saved")).unwrap(), policy.verdict());
        assert_eq!((policy.runs(), verdict.runs.policy, verdict.policy), (better, better, Some(Using::Inner)));
        assert_eq!(mean(&policy, Paths::in_sample(400)), cuts.min(inner));
        assert_eq!(folder.json(&["decide", "saved", "--stage", "1"])["using"], better.to_string());
        let measured = verdict.runs.comparison.unwrap();
        assert!(
            (measured.cuts / cuts - 1.0).abs() < 0.15 && (measured.inner / inner - 1.0).abs() < 0.15,
            "{measured:?}"
        );
        folder.run(&["simulate", "saved", "--paths", "20", "--report", "page.html"]);
        if better == Using::Inner {
            assert_eq!(verdict.runs.bound, verdict.upper_bound);
            assert_mentions(&verdict.to_string(), &["the inner policy, which is the one that runs"]);
            folder.run(&["simulate", "saved", "--paths", "20", "--using", "cuts", "--report", "page.html"]);
        } else {
            assert_eq!((verdict.runs.bound, verdict.runs.gap_percent), (None, None));
            assert_mentions(&verdict.to_string(), &["That is for the inner policy", "No bound on its own value"]);
        }
        // Either page now shows the policy of the cuts, of which nothing is proved.
        assert_mentions(&folder.read("page.html"), &["Not known yet", "for another plan"]);
    }
}

#[test]
fn a_measured_level_outside_its_limits_is_clipped_only_on_request() {
    let folder = Folder::new();
    let text = "stages = 2\n[states]\nlevel = { initial = 2, min = 0, max = 4, next = 'level - sold' }
        [controls]\nsold = { min = 0, cost = -1 }";
    solve(&model(text)).policy().save(folder.path("saved")).unwrap();
    let decide = ["decide", "saved", "--stage", "2", "--state", "level=4.02"];
    assert_mentions(&folder.failure(&decide, 2), &["level.max", "--clip"]);
    let decision = folder.json(&[&decide[..], &["--clip"]].concat());
    assert_eq!((&decision["controls"]["sold"], &decision["clipped"]["level"]), (&4.0.into(), &4.0.into()));
    folder.write("levels.csv", "level\n-0.1\n3\n");
    let table = folder.json(&["decide", "saved", "--stage", "2", "--states", "levels.csv", "--clip"]);
    assert_eq!([0, 1].map(|row| table["decisions"][row]["controls"]["sold"].as_f64().unwrap()), [0.0, 3.0]);
}

/// Losses on the way in and out leave traces of rounding in a store that has been emptied.
#[test]
fn a_policy_runs_from_every_state_that_it_makes() {
    for (efficiency, size) in [(0.94, 40.0), (0.83, 7e5), (0.77, 0.013)] {
        let text = format!(
            "stages = 30\nobserve = 'before'\n[noise]\nsamples = 4\nprice = {{ law = 'lognormal', mean = 50, sd = 30 }}
             [states]\ncharge = {{ initial = {size}, min = 0, max = {size}, next = 'charge + {efficiency} * buy - sell / {efficiency}' }}
             [controls]\nbuy = {{ min = 0, max = '{size} / 3', cost = 'price' }}\nsell = {{ min = 0, max = '{size} / 3', cost = '-price' }}"
        );
        let policy = with_inner(&text, 40, 12);
        for using in [Using::Cuts, Using::Inner] {
            let check = |path: riskbound::SimulatedPath| {
                assert!(
                    path.stages.iter().flat_map(|stage| stage.states()).all(|state| (0.0..=size).contains(&state.1))
                );
                Ok::<_, riskbound::Error>(())
            };
            policy.simulate(&Paths::out_of_sample(150).using(using), check).unwrap();
        }
    }
}

/// After one pass, the first stage has no cut and no constant below its future, but its controls have bounds.
#[test]
fn a_young_policy_that_a_bound_has_valued_can_be_simulated() {
    let text = "stages = 3\n[noise]\nw = [0, 1]
        [states]\nx = { initial = 1, next = 'x + u + w' }\n[controls]\nu = { min = 0, max = 1, cost = 1 }
        [regimes]\nnames = ['a', 'b']\ninitial = 'a'\ntransition = [[0.5, 0.5], [0.5, 0.5]]\n[cost]\nstage = '-x'";
    let stopped = Options::new().interrupt(Arc::new(AtomicBool::new(true)));
    let untrained = riskbound::solve(&model(text), &stopped).unwrap().into_policy();
    assert_eq!(untrained.decide(&Situation::at_stage(1)).unwrap().value, f64::NEG_INFINITY);
    // It never orders, so the states are 1, 1.5 and 2 on average.
    assert!((mean(&untrained, Paths::in_sample(2000)) + 4.5).abs() < 0.1);
}

#[test]
fn an_expression_as_deep_as_a_model_may_have_is_saved_and_opened() {
    let folder = Folder::new();
    let chain = |depth: usize| {
        let links: String = (1..=depth).map(|k| format!("e{k} = 'max(e{}, {k}) + 1'\n", k - 1)).collect();
        format!("stages = 1\n[controls]\nu = {{ min = 0 }}\n[expressions]\ne0 = 'u'\n{links}[cost]\nstage = 'e{depth}'")
    };
    let deepest = (1..60).take_while(|&depth| folder.load(&chain(depth)).is_ok()).last().unwrap();
    assert!(deepest > 21, "{deepest}");
    solve(&model(&chain(deepest))).policy().save(folder.path("saved")).unwrap();
    let value = Policy::load(folder.path("saved")).unwrap().decide(&Situation::at_stage(1)).unwrap().value;
    assert_eq!(value, deepest as f64 + 1.0);
}

/// The flag is raised before the run, so any work that is done shows a phase that does not look at it.
#[test]
fn an_interrupted_run_does_not_solve_the_one_lp() {
    let text = "stages = 40\n[sets]\nitem = 8
        [states]\nx = { for = 'i in item', initial = 0, min = 0, next = 'x[i] + u[i] - 1' }
        [controls]\nu = { for = 'i in item', min = 0, cost = 'i' }\n[constraints]\nall = 'sum(u) <= 9'";
    assert_eq!(solve(&model(text)).policy().iterations(), 1);
    let solution = riskbound::solve(&model(text), &Options::new().interrupt(Arc::new(AtomicBool::new(true)))).unwrap();
    assert_eq!((solution.stopped_by, solution.policy().iterations()), (StopReason::Interrupted, 0));
}

#[cfg(unix)]
#[test]
fn a_workbook_that_cannot_be_written_is_an_error_and_leaves_no_file() {
    let folder = Folder::new();
    solve(&model(&products(1))).policy().save(folder.path("saved")).unwrap();
    let script = "trap '' XFSZ; ulimit -f 4; exec \"$0\" simulate saved --out paths.xlsx";
    let mut shell = std::process::Command::new("sh");
    let output =
        shell.args(["-c", script, env!("CARGO_BIN_EXE_riskbound")]).current_dir(folder.path("")).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && message.starts_with("error: cannot write"), "{message}");
    assert!(!folder.path("paths.xlsx").exists());
}
