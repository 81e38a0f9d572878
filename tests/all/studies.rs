//! `--set`, `evaluate`, `compare --vary`, and what a simulation and a report tell beyond the totals.

use crate::support::*;
use serde_json::{Value, json};

const SHOP: &str = "stages = 3
[parameters]\nshortage = 4\nmost = 10
[noise]\ndemand = [2, 6, 9]
[states]\nstock = { initial = 3, next = 'stock + order - demand' }
[controls]\norder = { min = 0, max = 'most', cost = 1 }
[constraints]\nshelf = 'stock + order <= 12'
[cost]\nstage = 'max(0.5 * (stock + order - demand), shortage * (demand - stock - order))'";

/// Water is worth more later, and the lake is too small for all of it.
const LAKE: &str = "stages = 3\nobserve = 'before'
[parameters]\nprice = [1, 3, 7]\nsize = 6\nturbine = 5
[noise]\ninflow = [2, 9]
[states]\nwater = { initial = 4, min = 0, max = 'size', next = 'water + inflow - release - spill' }
[controls]\nrelease = { min = 0, max = 'turbine' }\nspill = { min = 0 }\ngas = { min = 0, cost = 'price' }
[constraints]\nsupply = 'release + gas >= 8'";

fn with(model: &str) -> Folder {
    let folder = Folder::new();
    folder.write("m.toml", model);
    folder
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn setting_a_value_is_editing_the_file() {
    let farms = "stages = 2
[sets]\nfarm = ['a', 'b']
[parameters]\nprice = [3, 5]\nsize = { for = 'farm', values = [4, 6] }
[states]\nstore = { for = 'f in farm', initial = 9, min = 0, next = 'store[f] - sell[f]' }
[controls]\nsell = { for = 'f in farm', min = 0, max = 'size[f]', cost = '-price' }";
    let optimum =
        |text: &str, words: &[&str]| number(&with(text).json(&[&["solve", "m.toml"], words].concat())["upper_bound"]);
    for (model, set, old, new) in [
        (SHOP, "shortage=1.2", "shortage = 4", "shortage = 1.2"),
        (SHOP, "stock=-2", "initial = 3", "initial = -2"),
        (farms, "size[b]=1", "[4, 6]", "[4, 1]"),
        (farms, "size=2", "[4, 6]", "[2, 2]"),
        (farms, "price[2]=1", "[3, 5]", "[3, 1]"),
        (farms, "store=5", "initial = 9", "initial = 5"),
    ] {
        let edited = optimum(&model.replace(old, new), &[]);
        assert_close(optimum(model, &["--set", set]), edited, 1e-9);
        assert!((optimum(model, &[]) - edited).abs() > 0.1, "{set}");
    }
    assert_mentions(&with(SHOP).failure(&["check", "m.toml", "--set", "shortag=1"], 2), &["`shortag`", "`shortage`"]);
    assert_mentions(&with(farms).failure(&["check", "m.toml", "--set", "size[c]=1"], 2), &["size[c]"]);
}

#[test]
fn a_rule_that_cannot_be_followed_is_refused_with_the_cause() {
    let folder = with(SHOP);
    for (rule, parts) in [
        ("order = '10'", &["`shelf`", "stage 1"][..]),
        ("order = '-1'", &["`order`", "stage 1"]),
        ("order = 'demand'", &["`demand`", "not known"]),
        ("ordre = '1'", &["r.toml", "`order`"]),
        ("order = '1 +'", &["r.toml", "line 2"]),
    ] {
        folder.write("r.toml", format!("[rule]\n{rule}"));
        assert_mentions(&folder.failure(&["evaluate", "m.toml", "--rule", "r.toml"], 2), parts);
    }
}

#[test]
fn controls_that_a_rule_leaves_open_cost_least_for_the_stage() {
    let folder = with(LAKE);
    folder.write("r.toml", "[parameters]\nlow = 3\n[rule]\nrelease = '2 if inflow < low else 5'");
    let run = folder.json(&["evaluate", "m.toml", "--rule", "r.toml"]);
    assert_close(number(&run["mean"]), (1.0 + 3.0 + 7.0) * (6.0 + 3.0) / 2.0, 1e-12);
}

#[test]
fn only_the_figures_of_a_whole_tree_are_called_exact() {
    let folder = with(LAKE);
    let is_called_exact = |flags: &[&str]| {
        folder.run(&[&["evaluate", "m.toml", "--baseline", "deterministic", "--report", "r.html"], flags].concat());
        folder.read("r.html").contains("These figures are exact.")
    };
    folder.write("one.csv", "inflow\n2\n9\n2\n");
    assert!(is_called_exact(&[]) && !is_called_exact(&["--scenarios", "one.csv"]));
}

#[test]
fn the_cuts_of_a_converged_policy_give_its_value_in_both_forms() {
    let folder = with(LAKE);
    let optimum = number(&folder.json(&["solve", "m.toml", "--save", "p"])["upper_bound"]);
    let table = folder.run(&["cuts", "p"]);
    let node = |stage: usize| {
        let own = rows(&table).into_iter().filter(|row| row["stage"] == stage.to_string());
        let cut = |row: std::collections::HashMap<String, String>| {
            let (constant, slope): (f64, f64) = (row["constant"].parse().unwrap(), row["water"].parse().unwrap());
            json!({ "intercept": constant + 2.0 * slope, "coefficients": { "water": slope }, "state": { "water": 2.0 } })
        };
        json!({ "node": stage.to_string(), "single_cuts": own.map(cut).collect::<Vec<_>>(), "multi_cuts": [], "risk_set_cuts": [] })
    };
    folder.write("cuts.csv", &table).write("cuts.json", json!([node(1), node(2), node(3)]).to_string());
    for file in ["cuts.csv", "cuts.json"] {
        let run = folder.json(&["evaluate", "m.toml", "--cuts", file]);
        assert_close(number(&run["upper_bound"]), optimum, 1e-9);
        assert!(run["lower_bound"].is_null());
    }
}

#[test]
fn variants_differ_as_their_optima_do_and_one_that_fails_is_a_row() {
    let folder = with(SHOP);
    let run = folder.json(&["compare", "m.toml", "--vary", "most=5,-1,5.5", "--quantity", "order"]);
    let rows = run["policies"].as_array().unwrap();
    let optimum = |set: &str| number(&folder.json(&["solve", "m.toml", "--set", set])["upper_bound"]);
    assert!(rows[1]["solve"].is_null() && rows[1]["error"].as_str().unwrap().contains("order"));
    assert_close(number(&rows[2]["solve"]["upper_bound"]), optimum("most=5.5"), 1e-9);
    let (total, difference) = (&rows[2]["simulate"], &rows[2]["simulate"]["difference"]);
    let error = number(&difference["standard_error"]);
    assert!((number(&difference["mean"]) - (optimum("most=5.5") - optimum("most=5"))).abs() < 4.0 * error);
    assert!(difference["significant"] == true && 2.0 * error < 2.0_f64.sqrt() * number(&total["standard_error"]));
    assert!(number(&rows[2]["quantity"]["difference"]["mean"]) > 0.0);
    // With equal prices at all stages, several policies are optimal, and they differ in luck.
    folder.write("m.toml", SHOP.replace("cost = 1 }", "cost = '1 + 0.01 * stage.number' }"));
    assert_mentions(&folder.run(&["compare", "m.toml", "--vary", "most=50,60"]), &[" 0 ~", "cannot be told from zero"]);
}

#[test]
fn a_simulation_from_a_later_state_has_the_value_of_the_decision_there() {
    let folder = with(SHOP);
    folder.run(&["solve", "m.toml", "--save", "p"]);
    let place = ["p", "--stage", "3", "--state", "stock=1"];
    folder.write("s.csv", "scenario,demand\na,2\nb,6\nc,9\n");
    let simulated = folder.json(&[&["simulate"], &place[..], &["--scenarios", "s.csv"]].concat());
    assert_close(number(&simulated["mean"]), number(&folder.json(&[&["decide"], &place[..]].concat())["value"]), 1e-9);

    let folder = with(LAKE);
    folder.run(&["solve", "m.toml", "--save", "p"]);
    let decision = folder.json(&["decide", "p", "--stage", "1", "--state", "inflow=2"]);
    let used = number(&decision["controls"]["release"]) + number(&decision["controls"]["spill"]);
    assert_eq!(number(&decision["next_state"]["water"]), 6.0 - used);
}

#[test]
fn the_price_of_a_limit_is_what_more_capacity_saves() {
    // At this size no decision ends on a kink, where the duals would not be unique.
    let folder = with(&LAKE.replace("size = 6", "size = 2.5").replace("initial = 4", "initial = 2"));
    let optimum = |words: &[&str]| number(&folder.json(&[&["solve", "m.toml"], words].concat())["upper_bound"]);
    let base = optimum(&["--save", "p"]);
    let path = |k: usize| (0..3).map(|stage| format!("{k},{}\n", [2, 9][k >> stage & 1])).collect::<String>();
    folder.write("s.csv", format!("scenario,inflow\n{}", (0..8).map(path).collect::<String>()));
    folder.run(&["simulate", "p", "--scenarios", "s.csv", "--report", "page.html"]);
    let page = folder.read("page.html");
    for (limit, set) in [("water.max<", "size=2.51"), ("release.max<", "turbine=5.01")] {
        let cell = page.split_once(limit).unwrap().1.split('>').nth(2).unwrap();
        assert_close(cell.split('<').next().unwrap().parse().unwrap(), (base - optimum(&["--set", set])) / 0.01, 1e-6);
    }
}

#[test]
fn the_pages_of_studies_keep_text_as_text() {
    let folder = with(&format!("title = '<script>x</script>'\n{}\n[cost]\nunit = '<b>EUR'", LAKE));
    folder.write("=r&.toml", "[rule]\nrelease = '2'").write("past.csv", "inflow\n2\n9\n9\n");
    folder.run(&["solve", "m.toml", "--save", "p", "--report", "1.html"]);
    folder.run(&["evaluate", "m.toml", "--rule", "=r&.toml", "--against", "p", "--report", "2.html"]);
    folder.run(&["compare", "m.toml", "--vary", "size=6,8", "--report", "3.html"]);
    folder.run(&[
        "backtest",
        "m.toml",
        "--actuals",
        "past.csv",
        "--rule",
        "=r&.toml",
        "--report",
        "4.html",
        "--out",
        "4.csv",
    ]);
    for page in (1..=4).map(|k| folder.read(&format!("{k}.html"))) {
        assert!(page.contains("&lt;script&gt;") && ["<script", "<b>EUR", "r&."].iter().all(|raw| !page.contains(raw)));
    }
    assert!(folder.read("4.csv").contains("\n'=r&.toml,"));
    assert_mentions(&folder.read("1.html"), &["deterministic plan", "foresight", "supply", "capacity", "gas"]);
}
