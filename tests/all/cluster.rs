//! Ranks as processes on the loopback interface.

use crate::support::*;
use serde_json::Value;
use std::net::TcpListener;
use std::process::{Child, Stdio};

/// The folder's own model, or else an example.
fn model_in(folder: &Folder) -> String {
    if folder.path("m.toml").exists() { "m.toml".into() } else { example("hydro") }
}

/// Starts some of the ranks of a cluster, each with its own extra arguments.
fn start(folder: &Folder, ranks: usize, arguments: &[&str], extras: &[&[&str]]) -> Vec<Child> {
    let listeners: Vec<_> = (0..ranks).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
    folder.write(
        "hosts",
        listeners.into_iter().map(|listener| format!("{}\n", listener.local_addr().unwrap())).collect::<String>(),
    );
    let spawn = |(rank, extra): (usize, &&[&str])| {
        let mut command = folder.command(&[
            "solve",
            &model_in(folder),
            "--hosts",
            "hosts",
            "--rank",
            &rank.to_string(),
            "--threads",
            "1",
            "--json",
        ]);
        command.args(arguments).args(*extra).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    };
    extras.iter().enumerate().map(spawn).collect()
}

fn together(folder: &Folder, ranks: usize, arguments: &[&str]) -> Value {
    let children = start(folder, ranks, arguments, &vec![&[][..]; ranks]);
    let outputs: Vec<String> = children.into_iter().map(|child| succeeded(child.wait_with_output().unwrap())).collect();
    assert!(outputs[1..].iter().all(String::is_empty));
    numbers(serde_json::from_str(&outputs[0]).unwrap())
}

fn all_fail(children: Vec<Child>, status: i32, parts: &[&str]) {
    for output in children.into_iter().map(|child| child.wait_with_output().unwrap()) {
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(status) && !message.contains("panicked"), "{message}");
        assert_mentions(&message, parts);
    }
}

#[test]
fn one_two_and_three_ranks_give_the_same_numbers() {
    let (folder, arguments) =
        (Folder::new(), ["--iterations", "40", "--batch", "6", "--points", "16", "--paths", "64"]);
    let alone = numbers(folder.json(&[&["solve", &example("hydro")], &arguments[..]].concat()));
    (1..=3).for_each(|ranks| assert_eq!(together(&folder, ranks, &arguments), alone));
}

#[test]
fn ranks_share_the_blocks_of_a_model_and_give_the_same_numbers() {
    let (folder, arguments) = (Folder::new(), ["--iterations", "20", "--bound", "exact"]);
    folder.write("m.toml", crate::blocks::shops("stages = 3\nrisk = 'avar(0.8)'", crate::blocks::CAPACITY));
    let alone = numbers(folder.json(&[&["solve", "m.toml"], &arguments[..]].concat()));
    assert_eq!(together(&folder, 2, &arguments), alone);
}

#[test]
fn a_killed_rank_ends_the_others_and_leaves_a_policy_that_resumes() {
    for victim in [0, 2] {
        let folder = Folder::new();
        let mut children =
            start(&folder, 3, &["--iterations", "1000000", "--save", "p", "--save-every", "0"], &[&[][..]; 3]);
        wait_for(&folder.path("p"));
        let mut killed = children.remove(victim);
        killed.kill().and_then(|()| killed.wait()).unwrap();
        all_fail(children, 1, &["was lost"]);
        let goal = (riskbound::Policy::load(folder.path("p")).unwrap().iterations() + 20).to_string();
        let arguments = ["--iterations", &goal, "--bound", "none"];
        assert_eq!(
            together(&folder, 2, &[&arguments[..], &["--resume", "p"]].concat()),
            together(&folder, 1, &arguments)
        );
    }
}

#[cfg(unix)]
#[test]
fn a_rank_that_goes_silent_is_given_up() {
    let folder = Folder::new();
    let mut children = start(
        &folder,
        2,
        &["--iterations", "1000000", "--save", "p", "--save-every", "0", "--patience", "4"],
        &[&[][..]; 2],
    );
    wait_for(&folder.path("p"));
    let mut silent = children.remove(1);
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &format!("kill -STOP {}", silent.id())])
            .status()
            .unwrap()
            .success()
    );
    all_fail(children, 1, &["rank 1", "was lost"]);
    silent.kill().and_then(|()| silent.wait()).unwrap();
}

#[test]
fn a_rank_that_never_comes_is_named() {
    all_fail(start(&Folder::new(), 2, &["--patience", "1"], &[&[]]), 1, &["did not come", "rank 1 (127.0.0.1:"]);
}

#[test]
fn ranks_that_differ_are_refused_with_the_difference() {
    for (extra, what) in [(["--risk", "mean"], "risk measure"), (["--seed", "3"], "seed"), (["--gap", "3"], "gap")] {
        all_fail(start(&Folder::new(), 2, &[], &[&[], &extra]), 2, &[&format!("differ in their {what}")]);
    }
}
