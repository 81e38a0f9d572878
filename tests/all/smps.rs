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
