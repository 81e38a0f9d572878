//! Bad input gets exit status 2, and a message with the file, the place and the cause.

use crate::cases::SELL_ALL;
use crate::support::*;

#[track_caller]
fn refuses(text: impl AsRef<[u8]>, parts: &[&str]) {
    assert_mentions(
        &Folder::new().write("m.toml", text).failure(&["solve", "m.toml"], 2),
        &[&["m.toml"], parts].concat(),
    );
}

#[track_caller]
fn refuses_edit(old: &str, new: &str, parts: &[&str]) {
    let text = std::fs::read_to_string(example("inventory")).unwrap();
    assert!(text.contains(old));
    refuses(text.replacen(old, new, 1), parts);
}

#[test]
fn a_misspelt_name_gets_a_suggestion() {
    refuses_edit(
        "stock + order - demand\" }",
        "stok + order - demand\" }",
        &["line 16", "`stok`", "did you mean `stock`"],
    );
    refuses_edit("[controls]", "[control]", &["line 18", "did you mean `controls`"]);
    refuses_edit("max = 10", "maks = 10", &["line 19", "controls.order.maks"]);
    refuses_edit("probability", "probabilty", &["line 12", "did you mean `probability`"]);
    refuses_edit("avar", "avr", &["line 4", "did you mean `avar`"]);
}

#[test]
fn a_non_convex_part_is_pointed_at() {
    refuses_edit("max(-0.3", "stock + min(-0.3", &["line 23", "`min(-0.3 * stock, -2 * stock)` is concave"]);
    refuses_edit("holding * (", "order * (", &["line 22", "multiplies two variables"]);
    refuses_edit("next = \"stock +", "next = \"abs(stock) +", &["line 16", "`abs(stock)` is not linear"]);
    refuses_edit("stages = 4", "stages = 4\nsense = 'max'", &["is convex", "must be concave"]);
    refuses_edit("[cost]", "[constraints]\nring = 'order^2 >= 1'\n[cost]", &["`ring`", "`order^2`"]);
    refuses_edit("max(-0.3 * stock,", "max(stock^3,", &["`stock^3`", "even power"]);
}

#[test]
fn wrong_shapes_and_values_are_named() {
    refuses_edit("0.2, 0.4", "0.2, 0.3", &["line 11", "sum to 0.9"]);
    refuses_edit("[2, 6, 9, 15]", "[2, 6, 9]", &["one has 3 and another has 4"]);
    refuses_edit(", 0.8, 1.2]", "]", &["line 7", "2 values for 4 stages"]);
    refuses_edit("holding = 0.5", "table = 'nowhere.csv'", &["line 8", "nowhere.csv", "cannot read"]);
    refuses_edit("holding = 0.5", "holding = nan", &["line 8", "not a number"]);
    refuses_edit("initial = 3", "initial = inf", &["line 16", "finite"]);
    refuses_edit("max = 10", "max = 'demand'", &["control `order`", "not known when the control is chosen"]);
    refuses_edit("max = 10", "max = -1", &["line 19", "above its `max`"]);
    refuses_edit("cost = \"price\"", "cost = '1 / (price - 0.8)'", &["stage 3", "divides by zero"]);
    refuses("", &["empty"]);
    refuses("stages = 2\ncycle_to = 1", &["`discount` below 1"]);
}

#[test]
fn an_infeasible_model_names_the_stage_the_state_the_outcomes_and_the_conflict() {
    refuses(
        SELL_ALL.replace("1500", "3500"),
        &["infeasible", "stage 3", "stock = ", "`all_sold`", "the bounds of `sell`", "stage 1"],
    );
    let text = "stages = 3
        [noise]
        demand = [1, 9]
        [states]
        stock = { initial = 5, next = 'stock + make - demand', min = 0 }
        [controls]
        make = { min = 0, max = 6, cost = 1 }
        idle = { min = 0, max = 1 }
        [constraints]
        other = 'idle <= 5'";
    let message = Folder::new().write("m.toml", text).failure(&["solve", "m.toml"], 2);
    assert_mentions(
        &message,
        &["infeasible", "stock = 0", "demand = 9 at stage 1", "`stock.min` at stage 3", "the bounds of `make`"],
    );
    assert!(!message.contains("idle") && !message.contains("other"), "{message}");
}

#[test]
fn an_unbounded_model_names_what_runs_away() {
    refuses_edit("[controls]", "[controls]\nborrow = { max = 0, cost = 1 }", &["unbounded", "stage", "`borrow` falls"]);
    let text = "stages = 3\n[states]\nx = { initial = 0, next = 'x + buy' }\n[controls]\nbuy = { min = 0, cost = 1 }\n[cost]\nterminal = '-2 * x'";
    refuses(text, &["unbounded", "`buy` rises"]);
}

#[test]
fn input_past_a_limit_is_refused() {
    refuses("stages = 1e9", &["`stages` must be from 1 to 100000"]);
    refuses(format!("stages = 1\n[cost]\nstage = '{}1'", "(".repeat(100_000)), &["levels"]);
    refuses(format!("stages = 1\n[cost]\nstage = '1{}'", "/2".repeat(100_000)), &["levels"]);
    refuses(format!("stages = {}", "[".repeat(100_000)), &["invalid TOML"]);
    refuses(format!("{{\"nodes\":{}", "[".repeat(100_000)), &["invalid JSON"]);
    refuses("stages = 100000\n[noise]\nsamples = 1000000\nz = { law = 'poisson', mean = 1 }", &["limit"]);
    refuses("stages = 1\n[controls]\nu = { size = 4000000000 }", &["at most 2000000 controls"]);
    refuses(format!("{{\"nodes\":[{}", ",".repeat(20_000_001)), &["values", "limit"]);
    refuses(format!("stages = [{}", ",".repeat(20_000_001)), &["values", "limit"]);
    let folder = Folder::new();
    folder.write("m.toml", "stages = 1\n[noise]\ntable = 't.csv'").write("t.csv", "d\n".repeat(20_000_001));
    assert_mentions(&folder.failure(&["check", "m.toml"], 2), &["t.csv", "values", "limit"]);
    let message = Folder::new().failure(&["solve", &example("hydro"), "--bound", "exact"], 2);
    assert_mentions(&message, &["limit for `exact`"]);
}

#[test]
fn bad_settings_are_refused() {
    let cases = [
        ("--confidence=95", "0.95"),
        ("--gap=nan", "gap"),
        ("--time-limit=-1", "seconds"),
        ("--paths=1", "paths"),
        ("--threads=0", "threads"),
    ];
    for (setting, cause) in cases {
        assert_mentions(&Folder::new().failure(&["solve", &example("inventory"), setting], 2), &[cause]);
    }
}
