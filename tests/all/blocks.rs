//! Models that fall apart into weakly coupled blocks, and what helps those that do not.

use crate::support::*;
use riskbound::{BoundChoice, BoundMethod, CutKind, Model, Options, Policy};
use std::collections::BTreeMap;

const PRODUCTS: usize = 10;
const DEMANDS: [[f64; 3]; 3] = [[2.0, 5.0, 9.0], [7.0, 3.0, 4.0], [4.0, 8.0, 1.0]];

/// Ten shops that order before their demand is known. `top` and `tables` are added to the file.
pub fn shops(top: &str, tables: &str) -> String {
    let each = |line: &dyn Fn(usize) -> String, joint: &str| (0..PRODUCTS).map(line).collect::<Vec<_>>().join(joint);
    format!(
        "{top}\n[noise]\n{}\n[states]\n{}\n[controls]\n{}\n[expressions]\nordered = '{}'\n[cost]\nstage = '{}'\n{tables}",
        each(&|k| format!("d{k} = {:?}", DEMANDS[k % 3]), "\n"),
        each(&|k| format!("x{k} = {{ initial = 0, next = 'x{k} + u{k} - d{k}' }}"), "\n"),
        each(&|k| format!("u{k} = {{ min = 0, max = 30 }}"), "\n"),
        each(&|k| format!("u{k}"), " + "),
        each(&|k| format!("max(x{k} + u{k} - d{k}, {} * (d{k} - x{k} - u{k}))", 1 + k), " + "),
    )
}

pub const CAPACITY: &str = "[constraints]\ncapacity = 'ordered <= 52'";

fn exactly(model: &Model, iterations: usize) -> Policy {
    let options = Options::new().threads(1).iterations(iterations).bound(BoundChoice::Only(BoundMethod::Exact));
    riskbound::solve(model, &options).unwrap().into_policy()
}

fn both_bounds(policy: &Policy) -> (f64, f64) {
    policy.verdict().lower_bound.zip(policy.verdict().upper_bound).unwrap()
}

/// What one stage of all shops costs with no coupling. Each orders up to the best of its demands.
fn newsvendors() -> f64 {
    let cost = |k: usize, level: f64| DEMANDS[k % 3].map(|d| (level - d).max((1 + k) as f64 * (d - level)) / 3.0);
    let least = |k: usize| DEMANDS[k % 3].map(|level| cost(k, level).iter().sum()).into_iter().fold(f64::MAX, f64::min);
    (0..PRODUCTS).map(least).sum()
}

#[test]
fn shops_that_share_nothing_get_the_optimal_policy_at_once() {
    let (lower, upper) = both_bounds(&exactly(&model(&shops("stages = 4", "")), 4));
    assert_close(lower, 4.0 * newsvendors(), 1e-9);
    assert_close(upper, 4.0 * newsvendors(), 1e-9);
}

#[test]
fn blocks_are_found_in_another_format_and_named_by_check() {
    let folder = Folder::new();
    folder.write("m.toml", shops("stages = 3", CAPACITY)).run(&["convert", "m.toml", "m.sof.json"]);
    assert_mentions(&folder.run(&["check", "m.toml"]), &["10, of 1 state: those of `x0`", "`capacity`"]);
    let [own, other] = ["m.toml", "m.sof.json"].map(|name| exactly(&Model::load(folder.path(name)).unwrap(), 8));
    assert!(own.has_blocks() && other.has_blocks());
    let ((lower, upper), (other_lower, other_upper)) = (both_bounds(&own), both_bounds(&other));
    assert!(lower.max(other_lower) <= upper.min(other_upper) + 1e-9 && lower.min(other_lower) >= 3.0 * newsvendors());
}

#[test]
fn blocks_go_with_regimes_and_with_fitted_memory() {
    let regimes = "[regimes]\nnames = ['a', 'b']\ninitial = 'a'\ntransition = [[0.5, 0.5], [0.25, 0.75]]
        parameters = { room = [70, 55] }\n[constraints]\ncapacity = 'ordered <= room'";
    let (folder, mut dice, mut level) = (Folder::new(), Dice::new(1), 0.0);
    let mut row = |_| (level = 0.7 * level + 0.3 * dice.normal(), format!("{}\n", 2.0 + level)).1;
    folder.write("trend.csv", format!("trend\n{}", (0..80).map(&mut row).collect::<String>()));
    let fitted = "[noise]\nsamples = 2\ntrend = { history = 'trend.csv', fit = 'autoregressive', season = 'none' }";
    let with_memory =
        shops("stages = 3", "").replace("[noise]", fitted).replace("- d", "- trend - d").replace("(d", "(trend + d");
    for text in [shops("stages = 3\nrisk = 'kl(0.01)'", regimes), with_memory] {
        let policy = exactly(&folder.load(&text).unwrap(), 24);
        let (lower, upper) = both_bounds(&policy);
        assert!(policy.has_blocks() && lower <= upper && upper <= 1.1 * lower, "{lower} {upper}");
    }
}

#[test]
fn a_break_and_the_threads_change_no_digit() {
    let folder = Folder::new();
    folder.write("m.toml", shops("stages = 3\nrisk = '0.7*mean + 0.3*avar(0.4)'", CAPACITY));
    let run = |flags: &str| folder.json(&format!("solve m.toml --bound exact {flags}").split(' ').collect::<Vec<_>>());
    let whole = run("--iterations 52 --threads 1 --save whole");
    run("--iterations 18 --threads 2 --save part");
    let resumed = run("--iterations 52 --threads 2 --resume part --save part");
    assert_eq!(resumed["lower_bound"], whole["lower_bound"]);
    assert_eq!(folder.run(&["cuts", "part", "--blocks"]), folder.run(&["cuts", "whole", "--blocks"]));
    assert!(folder.json(&["decide", "part", "--stage", "1"])["controls"]["u9"].as_f64() > Some(0.0));
}

/// The highest exported cut of each block of a stage, where every state is at one level. The joint cuts have no block.
fn highest_cuts(table: &str, stage: &str, level: f64) -> BTreeMap<String, f64> {
    let mut highest = BTreeMap::new();
    for row in rows(table).iter().filter(|row| row["stage"] == stage) {
        let slopes = row.iter().filter(|cell| cell.0.starts_with('x')).map(|cell| cell.1.parse::<f64>().unwrap());
        let value = row["constant"].parse::<f64>().unwrap() + level * slopes.sum::<f64>();
        let own = highest.entry(row.get("block").cloned().unwrap_or_default()).or_insert(value);
        *own = value.max(*own);
    }
    highest
}

#[test]
fn the_exported_cuts_of_the_blocks_add_up_to_the_value() {
    let policy = exactly(&model(&shops("stages = 4", "")), 4);
    let mut highest = highest_cuts(&policy.cuts_with_blocks_csv().unwrap(), "2", 0.0);
    let joint = highest.remove("").unwrap();
    assert_close(highest.values().sum(), 3.0 * newsvendors(), 1e-9);
    // A program that knows nothing of blocks gets only cuts that hold by themselves.
    assert_eq!(highest_cuts(&policy.cuts_csv().unwrap(), "2", 0.0), BTreeMap::from([(String::new(), joint)]));
}

#[test]
fn a_kinked_terminal_cost_needs_no_training_and_is_exported_all_the_same() {
    let text = "stages = 1\nobserve = 'before'\n[sets]\nstore = 6\n[noise]\nrain = [1, 4, 9]
        [states]\nx = { for = 's in store', initial = 0, next = 'x[s] + rain + u[s]' }
        [controls]\nu = { for = 'store', min = 0, max = 2, cost = 1 }
        [cost]\nterminal = 'sum(max(3 * (5 - x[s]), 0) for s in store)'";
    // With little rain each store buys 2 and lacks 2, and with more it buys 1 or nothing.
    assert_close(both_bounds(&exactly(&model(text), 1)).1, 6.0 * (8.0 + 1.0) / 3.0, 1e-9);
    let table = exactly(&model(text), 16).cuts_csv().unwrap();
    assert_close(highest_cuts(&table, "1", 3.0)[""], 36.0, 1e-9);
    assert!(highest_cuts(&table, "1", 9.0)[""].abs() < 1e-9);
}

/// Shops that pay 6 for each order. The first `count` of them are in the model.
fn shops_with_set_ups(count: usize, tables: &str) -> Model {
    let demands: Vec<_> = (0..count).map(|k| DEMANDS[k % 3]).collect();
    model(&format!(
        "stages = 3\n[sets]\nshop = {count}\n[noise]\nd = {{ for = 'shop', values = {demands:?} }}\n\
         [states]\nx = {{ for = 'k in shop', initial = 0, next = 'x[k] + u[k] - d[k]' }}\n\
         unpaid = {{ for = 'k in shop', initial = 0, next = 'u[k]' }}\n\
         [controls]\non = {{ for = 'shop', binary = true, cost = 6 }}\nu = {{ for = 'k in shop', min = 0, max = '30 * on[k]' }}\n\
         [cost]\nstage = 'sum(max(0.5 * (x[k] + u[k] - d[k]), 4 * (d[k] - x[k] - u[k])) + 0.1 * unpaid[k] for k in shop)'\n{tables}"
    ))
}

#[test]
fn blocks_keep_their_integers() {
    let optimum = 3.0 * solve(&shops_with_set_ups(3, "")).verdict().upper_bound.unwrap();
    let train = |model: &Model, cuts| {
        let options = Options::new().threads(1).iterations(8).cuts(cuts).bound(BoundChoice::Only(BoundMethod::Exact));
        riskbound::solve(model, &options).unwrap().into_policy()
    };
    let apart = shops_with_set_ups(9, "");
    let [weak, strong] = [CutKind::Benders, CutKind::Strengthened].map(|cuts| train(&apart, cuts));
    let (lower, upper) = both_bounds(&strong);
    assert!(strong.has_blocks() && both_bounds(&weak).0 < 0.9 * lower);
    assert!(lower <= optimum + 1e-7 && optimum <= upper + 1e-7 && upper <= 1.1 * optimum, "{lower} {optimum} {upper}");

    let folder = Folder::new();
    train(&shops_with_set_ups(9, "[constraints]\ncapacity = 'sum(u) <= 60'"), CutKind::Strengthened)
        .save(folder.path("p"))
        .unwrap();
    let decision = folder.json(&["decide", "p", "--stage", "1"]);
    let control = |name: &str, k: usize| decision["controls"][format!("{name}[{k}]")].as_f64().unwrap();
    assert!((1..=9).all(|k| control("on", k).fract() == 0.0 && control("u", k) <= 30.0 * control("on", k) + 1e-7));
    assert!((1.0..=60.0 + 1e-7).contains(&(1..=9).map(|k| control("u", k)).sum::<f64>()));
}

#[test]
fn a_model_with_no_noise_and_a_kinked_terminal_cost_is_one_lp() {
    let text = "stages = 3\n[sets]\ns = 8\n[states]\nx = { for = 'k in s', initial = 0, next = 'x[k] + u[k]' }\n\
                [controls]\nu = { for = 's', min = 0, max = 1, cost = 1 }\n[cost]\nterminal = 'sum(max(3 * (2 - x[k]), 0) for k in s) + abs(x[1] - x[2])'";
    assert_optimum(&model(text), 16.0, 1e-9);
}
