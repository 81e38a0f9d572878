//! What the fuzz targets run. An error is a good outcome, and a panic is a fault.

use crate::formats::cut_list::CutList;
use crate::formats::io::table::Table;
use crate::formats::{io::text, msp, policy, smps, sof, toml};
use crate::testing::{Dice, check_against_tree, check_random_lp, check_random_mip, check_random_twins};
use crate::{BoundChoice, Error, Model, Options, Paths, Policy, Result, Risk, Situation};
use serde_json::Value;
use sha2::{Digest, Sha256};

/// Larger models are only loaded, to keep each run short.
const SMALL: usize = 60;

fn use_policy(policy: &Policy) {
    let _ = (policy.verdict().to_string(), policy.decide(&Situation::at_stage(1)));
    if !policy.outer.graph().cyclic {
        for paths in [Paths::in_sample(1), Paths::out_of_sample(1)] {
            let _ = policy.simulate(&paths, |_| Ok::<_, Error>(()));
        }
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
        let mut options = Options::new().threads(1).iterations(3).points(4).paths(2);
        // The estimate and the check of a sample follow up to a thousand paths, which would take most of the time.
        options.only_trains = true;
        let options = if graph.tree_size() < 500.0 { options } else { options.bound(BoundChoice::None) };
        crate::solve(&model, &options).iter().for_each(|solution| use_policy(solution.policy()));
    }
}

/// Splits the bytes at the first zero, for targets that read two files.
fn two(bytes: &[u8]) -> (&[u8], &[u8]) {
    bytes.iter().position(|&byte| byte == 0).map_or((bytes, &[]), |at| (&bytes[..at], &bytes[at + 1..]))
}

fn read_table(bytes: &[u8]) -> Result<Table> {
    Table::from_bytes(bytes.to_vec(), "table", None)
}

fn load(model: &[u8], table: &[u8]) -> Result<Model> {
    load_with_rule(model, table, None)
}

fn load_with_rule(model: &[u8], table: &[u8], rule: Option<toml::RuleFile>) -> Result<Model> {
    toml::read(
        &text::decode(model.to_vec())?,
        toml::Origin {
            name: "model",
            tables: &|_, _| read_table(table),
            cuts: &|_| CutList::from_bytes(table.to_vec(), "cuts"),
            relax: false,
            samples: None,
            set: &[],
            present: None,
            rule,
        },
    )
}

/// A model file, then the one table that all its names lead to.
pub fn model_file(bytes: &[u8]) {
    let (model, table) = two(bytes);
    use_model(load(model, table));
}

/// An expression, in each place where one may stand.
pub fn expression(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let names = "stages = 2\n[sets]\ns = { table = 't', key = 'name' }\n[states]\nx = { initial = 1, next = 'x + v[1]' }\n\
                 [controls]\nv = { size = 3, min = -1, max = 2 }\nu = { for = 's', min = 0, max = 1 }\n\
                 [curves]\nf = { x = [0, 1, 2], y = [0, 1, 3] }\ng = { for = 's', x = [0, 1, 2, 3], y = [0, 2, 1, 4], integer = true }";
    for place in [
        "[cost]\nstage",
        "[constraints.c]\nfor = 'i in s'\nrule",
        "[expressions.e]\nvalue = 1\nfor",
        "[parameters.p]\nfor = 'i in s'\nvalue",
    ] {
        use_model(load(format!("{names}\n{place} = '''{text}'''").as_bytes(), b"name,to,size\na,b,1\nb,,2\n"));
    }
}

/// A risk measure. One that is accepted must lie between the best and the worst outcome.
pub fn risk(bytes: &[u8]) {
    if let Ok(risk) = String::from_utf8_lossy(bytes).parse::<Risk>() {
        let risk = risk.among(|| crate::risk::Places(vec![(0, vec![0.0]), (0, vec![3.0]), (0, vec![1.0])]));
        let value = risk.value_of(&[1.0, 4.0, 2.0], &[0.5, 0.2, 0.3]);
        assert!((0.999..=4.001).contains(&value), "{risk} gives {value}");
    }
}

/// A table, as noise and as scenarios.
pub fn table(bytes: &[u8]) {
    let load = |section: &str| load(format!("stages = 2\n{section}\n[cost]\nstage = 'a + b'").as_bytes(), bytes);
    let daily = "calendar = { start = 2020-01-01, step = 'day' }";
    let uneven = "calendar = { start = 2020-01-01, steps = [{ step = 'day', count = 1 }, { step = 'month' }], timezone = 'Europe/Berlin' }";
    for section in [
        "[noise]\ntable = 't'".into(),
        "[noise]\nhistory = 't'\nfit = 'lognormal'\nsamples = 2".into(),
        "[noise]\nhistory = 't'\nfit = 'autoregressive'\norder = 'auto'\nsamples = 2".into(),
        "[noise]\nhistory = 't'\nfit = 'autoregressive'\nfactors = 1\nsamples = 3".into(),
        "[noise]\ncoefficients = 't'\nsamples = 3".into(),
        "[noise]\npaths = 't'\nfit = 'markov'\nlevels = 2".into(),
        format!("{daily}\n[noise]\nhistory = 't'\naggregate = 'sum'\nfit = 'markov'"),
        format!("{daily}\n[parameters]\ntable = 't'"),
        format!("{daily}\n[parameters]\nb = 1\na = {{ table = 't', from = 'start', to = 'end', default = 2 }}"),
        format!("{uneven}\n[noise]\nhistory = 't'\naggregate = 'mean'\nfit = 'autoregressive'\nsamples = 2"),
        "[curves]\nf = { table = 't', x = 'a', y = 'b' }\n[parameters]\na = 1\nb = 'f(2)'".into(),
        "[sets]\ns = ['x', 'y']\n[parameters]\na = 1\nb = 1\n[noise]\nc = { for = 's', history = 't' }".to_owned(),
    ] {
        _ = load(&section).map(|model| model.history_scenarios());
    }
    let _ = load("[noise]\na = [1]\nb = [2]").and_then(|model| model.scenarios_from(&read_table(bytes)?, 1));
}

/// A table of cuts or SDDP.jl's, as the end of a model.
pub fn cuts(bytes: &[u8]) {
    let model = "stages = 1\n[states]\nx = { initial = 1, next = 'x + u' }\n[controls]\nu = { min = 0, max = 1 }\n[cost]\nterminal = { cuts = 't' }";
    use_model(load(model.as_bytes(), bytes));
}

/// A rule file, for a model with a set and both kinds of control.
pub fn rule(bytes: &[u8]) {
    let model = "stages = 2\n[sets]\ns = 2\n[parameters]\np = [1, 2]\n[noise]\nd = [1, 3]\n\
                 [states]\nx = { for = 'k in s', initial = 1, next = 'x[k] + u[k] - d * v' }\n\
                 [controls]\nu = { for = 's', min = 0, max = 1 }\nv = { min = 0, max = 1, observe = 'before' }";
    let Ok(root) = toml::parse_rule(&String::from_utf8_lossy(bytes)) else { return };
    let rule = toml::RuleFile { name: "rule", root: &root, tables: &|_, _| read_table(b"") };
    let _ = load_with_rule(model.as_bytes(), b"", Some(rule));
}

/// The three files of an SMPS problem.
pub fn smps(bytes: &[u8]) {
    let (core, rest) = two(bytes);
    let texts = [core, two(rest).0, two(rest).1].map(String::from_utf8_lossy);
    use_model(smps::read(texts.each_ref().map(|text| ("file", &**text)), Some(64)).and_then(Model::new));
}

/// A StochOptFormat file.
pub fn stochoptformat(bytes: &[u8]) {
    if let Ok(value) = serde_json::from_slice::<Value>(bytes) {
        use_model(sof::read(&value).and_then(Model::new));
    }
}

/// An MSPFormat problem, then its lattice.
pub fn mspformat(bytes: &[u8]) {
    let (problem, lattice) = two(bytes);
    if let (Ok(problem), Ok(lattice)) = (serde_json::from_slice(problem), serde_json::from_slice(lattice)) {
        use_model(msp::read(&problem, &lattice, "lattice").and_then(Model::new));
    }
}

/// A policy file. Its checksum is made right, so that the fuzzer gets past it.
pub fn policy_file(bytes: &[u8]) {
    let body = &bytes[..bytes.len().saturating_sub(32)];
    if let Ok(policy) = policy::read(&[body, &Sha256::digest(body)[..]].concat()) {
        use_policy(&policy);
    }
}

/// Warm re-solves of a random LP, and presolve of random twins, both against microlp.
pub fn warm_lp(bytes: &[u8]) {
    let mut dice = Dice::new(bytes, 0);
    let size = 1 + dice.below(10);
    check_random_lp(&mut dice, size);
    check_random_twins(&mut Dice::new(bytes, 0));
}

/// Branch and bound on a random program, against microlp.
pub fn whole_numbers(bytes: &[u8]) {
    check_random_mip(&mut Dice::new(bytes, 0));
}

/// A random small model, against its whole tree.
pub fn small_model(bytes: &[u8]) {
    check_against_tree(&mut Dice::new(bytes, 0));
}
