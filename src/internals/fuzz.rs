//! What the fuzz targets run. An error is a good outcome, and a panic is a fault.

use crate::formats::io::table::Table;
use crate::formats::{io::text, msp, policy, sof, toml};
use crate::problem::expr::{Symbol, Term};
use crate::testing::{Dice, check_against_tree, check_random_lp};
use crate::{BoundChoice, Error, Model, Options, Paths, Policy, Result, Risk, Situation};
use serde_json::Value;
use sha2::{Digest, Sha256};

/// Larger models are only loaded, to keep each run short.
const SMALL: usize = 60;

fn use_policy(policy: &Policy) {
    let _ = (policy.verdict().to_string(), policy.decide(&Situation::at_stage(1)));
    if !policy.outer.graph().cyclic {
        let _ = policy.simulate(&Paths::in_sample(1), |_| Ok::<_, Error>(()));
    }
}

fn use_model(model: Result<Model>) {
    let Ok(model) = model else { return };
    let graph = &model.graph;
    let size: usize = graph
        .nodes
        .iter()
        .map(|node| 1 + node.bounds.len() / 8)
        .chain(graph.transitions.iter().map(|f| f.len() / 8))
        .sum();
    if size <= SMALL && graph.durations[0] <= SMALL as f64 {
        let _ = (model.inspect(), model.to_sof());
        let options = Options::new().threads(1).iterations(3).points(4).paths(2);
        let options = if graph.tree_size() < 500.0 { options } else { options.bound(BoundChoice::None) };
        crate::solve(&model, &options).iter().for_each(|solution| use_policy(solution.policy()));
    }
}

/// Splits the bytes at the first zero, for targets that read two files.
fn two(bytes: &[u8]) -> (&[u8], &[u8]) {
    bytes.iter().position(|&byte| byte == 0).map_or((bytes, &[]), |at| (&bytes[..at], &bytes[at + 1..]))
}

fn read_table(bytes: &[u8]) -> Result<Table> {
    Table::parse(&text::decode(bytes.to_vec())?.text, "table")
}

/// A model file, then the one table that all its names lead to.
pub fn model_file(bytes: &[u8]) {
    let (model, table) = two(bytes);
    use_model(text::decode(model.to_vec()).and_then(|file| toml::read(&file, "model", &|_| read_table(table))));
}

/// An expression or a constraint.
pub fn expression(bytes: &[u8]) {
    let mut names = toml::expression::Names::default();
    names.known.insert("x".into(), vec![Term::Symbol(Symbol::State(0))]);
    names.known.insert("v".into(), (0..3).map(|k| Term::Symbol(Symbol::Control(k))).collect());
    let text = String::from_utf8_lossy(bytes);
    let _ = toml::expression::parse_relations(&text, &names);
    if toml::expression::parse(&text, &names).is_ok() {
        let variables =
            "[states]\nx = { initial = 1, next = 'x + v[1]' }\n[controls]\nv = { size = 3, min = -1, max = 2 }";
        model_file(format!("stages = 2\n{variables}\n[cost]\nstage = '''{text}'''").as_bytes());
    }
}

/// A risk measure. One that is accepted must lie between the best and the worst outcome.
pub fn risk(bytes: &[u8]) {
    if let Ok(risk) = String::from_utf8_lossy(bytes).parse::<Risk>() {
        let value = risk.value_of(&[1.0, 4.0, 2.0], &[0.5, 0.2, 0.3]);
        assert!((0.999..=4.001).contains(&value), "{risk} gives {value}");
    }
}

/// A table, as noise and as scenarios.
pub fn table(bytes: &[u8]) {
    let load = |noise: &str| {
        let file = text::decode(format!("stages = 2\n[noise]\n{noise}\n[cost]\nstage = 'a + b'").into_bytes())?;
        toml::read(&file, "model", &|_| read_table(bytes))
    };
    let _ = (load("table = 't'"), load("history = 't'\nfit = 'lognormal'\nsamples = 2"));
    let _ = load("a = [1]\nb = [2]").and_then(|model| model.scenarios_from(&read_table(bytes)?));
}

/// A StochOptFormat file.
pub fn stochoptformat(bytes: &[u8]) {
    if let Ok(value) = serde_json::from_slice::<Value>(bytes) {
        use_model(sof::read(&value, true).and_then(Model::new));
    }
}

/// An MSPFormat problem, then its lattice.
pub fn mspformat(bytes: &[u8]) {
    let (problem, lattice) = two(bytes);
    if let (Ok(problem), Ok(lattice)) = (serde_json::from_slice(problem), serde_json::from_slice(lattice)) {
        use_model(msp::read(&problem, &lattice, "lattice", true).and_then(Model::new));
    }
}

/// A policy file. Its checksum is made right, so that the fuzzer gets past it.
pub fn policy_file(bytes: &[u8]) {
    let body = &bytes[..bytes.len().saturating_sub(32)];
    if let Ok((outer, log, inner)) = policy::read(&[body, &Sha256::digest(body)[..]].concat()) {
        use_policy(&Policy { outer, log, inner: inner.map(Into::into) });
    }
}

/// Warm re-solves of a random LP, against microlp.
pub fn warm_lp(bytes: &[u8]) {
    let mut dice = Dice::new(bytes, 0);
    let size = 1 + dice.below(10);
    check_random_lp(&mut dice, size);
}

/// A random small model, against its whole tree.
pub fn small_model(bytes: &[u8]) {
    check_against_tree(&mut Dice::new(bytes, 0));
}
