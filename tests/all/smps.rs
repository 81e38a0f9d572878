//! One newsvendor in each of SMPS's ways to give a distribution.

use crate::support::*;
use riskbound::Model;

/// Buy at 2, and then sell at 5 no more than was bought or is wanted.
const CORE: &str = "NAME          NEWS
ROWS
 N  COST
 L  BUDGET
 L  HAVE
 L  WANT
COLUMNS
    BUY       COST               2.0   BUDGET             1.0
    BUY       HAVE              -1.0
    SELL      COST              -5.0   HAVE               1.0
    SELL      WANT               1.0
RHS
    RHS       BUDGET            20.0   WANT               1.0
ENDATA
";
const TIME: &str = "TIME          NEWS
PERIODS
    BUY       BUDGET                   FIRST
    SELL      HAVE                     SECOND
ENDATA
";
const INDEPENDENT: &str = "INDEP         DISCRETE
    RHS       WANT               4.5   SECOND             0.5
    RHS       WANT               8.5   SECOND             0.5
";

fn load(core: &str, noise: &str) -> riskbound::Result<Model> {
    let folder = Folder::new();
    folder.write("n.cor", core).write("n.tim", TIME).write("n.sto", format!("STOCH NEWS\n{noise}ENDATA\n"));
    Model::load(folder.path("n.cor"))
}

#[test]
fn independent_entries_blocks_and_scenarios_give_the_same_value() {
    let blocks = "BLOCKS DISCRETE\n BL B SECOND 0.5\n    RHS WANT 4.5\n BL B SECOND 0.5\n    RHS WANT 8.5\n";
    let scenarios =
        "SCENARIOS DISCRETE\n SC LOW ROOT 0.5 FIRST\n    RHS WANT 4.5\n SC HIGH LOW 0.5 SECOND\n    RHS WANT 8.5\n";
    for noise in [INDEPENDENT, blocks, scenarios] {
        assert_optimum(&load(CORE, noise).unwrap(), 17.0 - 5.0 * 6.5, 1e-9);
    }
}

#[test]
fn fixed_fields_may_hold_spaces_and_markers_make_integers() {
    let spaced = CORE.replace("COST ", "MY C ").replace("COST\n", "MY C\n");
    assert_optimum(&load(&spaced, INDEPENDENT).unwrap(), -15.5, 1e-9);
    let marked = CORE
        .replace("COLUMNS\n", "COLUMNS\n    M 'MARKER' 'INTORG'\n")
        .replace("    SELL      COST", "    M 'MARKER' 'INTEND'\n    SELL      COST")
        .replace("ENDATA", "BOUNDS\n UP B BUY 20\nENDATA");
    assert_optimum(&load(&marked, INDEPENDENT).unwrap(), 16.0 - 2.5 * (4.5 + 8.0), 1e-9);
}

#[test]
fn a_mistake_names_its_file_and_line() {
    let error = load(CORE, &INDEPENDENT.replacen("WANT", "WNAT", 1)).unwrap_err();
    assert_mentions(&error.to_string(), &["n.sto", "line 3", "WNAT"]);
}

/// The optimum of the core with the independent demand.
const PROFIT: f64 = -15.5;

fn stoch(noise: &str) -> String {
    format!("STOCH NEWS\n{noise}ENDATA\n")
}

#[test]
fn a_shared_core_is_found_where_the_folder_leaves_no_doubt() {
    let folder = Folder::new();
    folder.write("base.cor", CORE).write("base.tim", TIME).write("high.sto", stoch(INDEPENDENT));
    let value = |more: &[&str]| folder.json(&[&["solve"], more].concat())["upper_bound"].as_f64().unwrap();
    assert_close(value(&["high.sto"]), PROFIT, 1e-9);
    folder.write("other.mps", CORE.replace("NEWS", "OTHER").replace("2.0", "1.0"));
    assert_close(value(&["high.sto"]), PROFIT, 1e-9);
    folder.write("cheap.cor", CORE.replace("2.0", "1.0"));
    assert_mentions(&folder.failure(&["solve", "high.sto"], 2), &["`base.cor`", "`cheap.cor`", "--core"]);
    assert_close(value(&["high.sto", "--core", "cheap.cor", "--time", "base.tim"]), PROFIT - 8.5, 1e-9);
    folder.write("base.smps", "high.sto\r\ncheap.cor\r\nbase.tim\r\n");
    assert_close(value(&["base.smps"]), PROFIT - 8.5, 1e-9);
    assert_mentions(&folder.failure(&["solve", "base.smps", "--save", "cheap.cor"], 2), &["already uses"]);
}

#[test]
fn the_layouts_of_real_files_mean_the_same() {
    let spaced = CORE.replace("BUDGET ", "MY CAP ").replace("BUDGET\n", "MY CAP\n");
    let time = TIME.replace("BUDGET", "MY CAP");
    let maximized = |sense: &str| {
        spaced.replace("ROWS\n", &format!("OBJSENSE\n{sense}\nROWS\n")).replace(" 2.0", "-2.0").replace("-5.0", " 5.0")
    };
    for (core, value) in [
        (spaced.lines().map(|line| format!("  {line}\n")).collect(), PROFIT),
        (spaced.replace("              20.0 ", "    2.000000000e+01"), PROFIT),
        (spaced.replace("ENDATA", "    OTHER     MY CAP             1.0\nENDATA"), PROFIT),
        (maximized("  MAX"), -PROFIT),
        (maximized("Maximize"), -PROFIT),
    ] {
        let folder = Folder::new();
        folder.write("n.cor", &core).write("n.tim", &time).write("n.sto", stoch(INDEPENDENT));
        assert_optimum(&Model::load(folder.path("n.sto")).expect(&core), value, 1e-9);
    }
    let flush_left: String = CORE.lines().map(|line| line.trim().replace("RHS  ", "Ranges") + "\n").collect();
    assert_optimum(&load(&flush_left, INDEPENDENT).unwrap(), PROFIT, 1e-9);
    let error = load(&format!("{CORE}QMATRIX\n BUY BUY 1\nENDATA\n"), INDEPENDENT).unwrap_err();
    assert_mentions(&error.to_string(), &["line 15", "QMATRIX"]);
}

#[test]
fn blocks_that_add_or_multiply_accumulate_and_others_may_not_overlap() {
    let block = |name: &str, mode: &str, value: f64| {
        format!("BLOCKS DISCRETE {mode}\n BL {name} SECOND 1\n    RHS WANT {value}\n")
    };
    for (mode, demand) in [("ADD", 7.0), ("MULTIPLY", 8.0)] {
        assert_optimum(&load(CORE, &(block("A", mode, 2.0) + &block("B", mode, 4.0))).unwrap(), -3.0 * demand, 1e-9);
    }
    let error = load(CORE, &(block("A", "", 2.0) + &block("B", "ADD", 3.0))).unwrap_err();
    assert_mentions(&error.to_string(), &["line 7", "already"]);
}

#[test]
fn what_a_file_leaves_open_is_settled_with_a_note() {
    let marked = CORE.replace("COLUMNS\n", "COLUMNS\n    M 'MARKER' 'INTORG'\n");
    let constant = "    RHS COST 0 SECOND 0.75\n    RHS COST -8 SECOND 0.25\n";
    for (core, noise, value, note) in [
        (&marked[..], INDEPENDENT.to_owned(), -3.0, "binary"),
        (CORE, INDEPENDENT.replace("SECOND", "FIRST") + constant, PROFIT + 2.0, "drawn in period `SECOND`"),
        (&CORE.replace("    RHS   ", "          "), INDEPENDENT.replace("RHS", "NEED"), PROFIT, "no column `NEED`"),
    ] {
        let model = load(core, &noise).unwrap();
        assert_optimum(&model, value, 1e-9);
        assert_mentions(&model.notes().concat(), &[note]);
    }
}
