//! StochOptFormat and MSPFormat, and their traps.

use crate::support::*;
use riskbound::{LoadOptions, Model};
use serde_json::{Value, json};

/// Buy x at 1, then earn 3 for each unit sold, up to a demand of 2 or 8. The optimum buys 8, and costs 8 - 15.
fn newsvendor() -> Value {
    let term = |coefficient: f64, name: &str| json!({ "coefficient": coefficient, "variable": name });
    let affine = |terms: Vec<Value>| json!({ "type": "ScalarAffineFunction", "terms": terms, "constant": 0 });
    let at_most = |a: &str, b: &str| json!({ "function": affine(vec![term(1.0, a), term(-1.0, b)]), "set": { "type": "LessThan", "upper": 0 } });
    let subproblem = |variables: &[&str], cost: Value, constraints: Value| {
        let variables: Vec<Value> = variables.iter().map(|name| json!({ "name": name })).collect();
        let model = json!({ "variables": variables, "objective": { "sense": "min", "function": affine(vec![cost]) }, "constraints": constraints });
        json!({ "state_variables": { "x": { "in": "in", "out": "=1+1" } }, "subproblem": model })
    };
    let positive =
        json!([{ "function": { "type": "Variable", "name": "=1+1" }, "set": { "type": "GreaterThan", "lower": 0 } }]);
    let mut sell = subproblem(
        &["in", "=1+1", "<b>x</b>", "d"],
        term(-3.0, "<b>x</b>"),
        json!([at_most("<b>x</b>", "in"), at_most("<b>x</b>", "d")]),
    );
    sell["random_variables"] = json!(["d"]);
    let realizations = [2, 8].map(|d| json!({ "probability": 0.5, "support": { "d": d } }));
    json!({
        "version": { "major": 1, "minor": 0 },
        "name": "<script>alert(1)</script>",
        "root": { "state_variables": { "x": 0 }, "successors": { "buy": 1 } },
        "nodes": { "sell": { "subproblem": "sell", "realizations": realizations }, "buy": { "subproblem": "buy", "successors": { "sell": 1 } } },
        "subproblems": { "buy": subproblem(&["in", "=1+1"], term(1.0, "=1+1"), positive), "sell": sell },
        "validation_scenarios": [[{ "node": "buy" }, { "node": "sell", "support": { "d": 5 } }]],
    })
}

fn edited(edit: impl FnOnce(&mut Value)) -> riskbound::Result<Model> {
    let mut file = newsvendor();
    edit(&mut file);
    Model::load(Folder::new().write("m.sof.json", file.to_string()).path("m.sof.json"))
}

fn first_stage(file: &mut Value) -> &mut Value {
    &mut file["subproblems"]["buy"]["subproblem"]
}

#[test]
fn version_0_1_has_edges_and_its_own_subproblems() {
    let model = edited(|file| {
        let mut nodes = file.as_object_mut().unwrap().remove("subproblems").unwrap();
        nodes["sell"]["realizations"] = file["nodes"]["sell"]["realizations"].take();
        let nodes: Value = serde_json::from_str(
            &nodes.to_string().replace("\"type\"", "\"head\"").replace("\"Variable\"", "\"SingleVariable\""),
        )
        .unwrap();
        let edges =
            [("0", "buy"), ("buy", "sell")].map(|(from, to)| json!({ "from": from, "to": to, "probability": 1 }));
        let root = json!({ "name": "0", "state_variables": { "x": { "initial_value": 0 } } });
        *file = json!({ "version": { "major": 0, "minor": 1 }, "root": root, "nodes": nodes, "edges": edges });
    });
    assert_optimum(&model.unwrap(), -7.0, 1e-9);
}

#[test]
fn a_leak_is_a_discount_and_rounding_is_not() {
    assert_optimum(&edited(|file| file["nodes"]["buy"]["successors"]["sell"] = 0.5.into()).unwrap(), 2.0 - 3.0, 1e-9);
    assert_optimum(
        &edited(|file| file["nodes"]["buy"]["successors"]["sell"] = 1.0000000000000007.into()).unwrap(),
        -7.0,
        1e-12,
    );
    assert_mentions(
        &edited(|file| file["nodes"]["sell"]["successors"] = json!({ "buy": 1 })).unwrap_err().to_string(),
        &["cycle", "no discount"],
    );
}

#[test]
fn only_a_square_is_halved() {
    let square = json!([{ "coefficient": 1, "variable_1": "=1+1", "variable_2": "=1+1" }]);
    let function =
        json!({ "type": "ScalarQuadraticFunction", "affine_terms": [], "quadratic_terms": square, "constant": 1 });
    assert_optimum(
        &edited(|file| first_stage(file)["objective"]["function"] = function).unwrap(),
        1.0 + 2.0 - 6.0,
        1e-5,
    );
    let price = json!([{ "coefficient": -1, "variable_1": "<b>x</b>", "variable_2": "d" }]);
    let function =
        json!({ "type": "ScalarQuadraticFunction", "affine_terms": [], "quadratic_terms": price, "constant": 0 });
    let model = edited(|file| file["subproblems"]["sell"]["subproblem"]["objective"]["function"] = function);
    assert_optimum(&model.unwrap(), 8.0 - (4.0 + 64.0) / 2.0, 1e-9);
}

#[test]
fn integers_are_kept_unless_relaxed_and_other_sets_are_refused() {
    let (mut file, folder) = (newsvendor(), Folder::new());
    first_stage(&mut file)["constraints"][0]["set"] = json!({ "type": "ZeroOne" });
    let run = folder.write("m.json", file.to_string()).json(&["solve", "m.json"]);
    assert_eq!((&run["relaxed"], &run["upper_bound"]), (&json!(false), &json!(-2.0)));
    assert_mentions(&folder.run(&["solve", "m.json", "--relax"]), &["of the relaxation is -2"]);
    let error = edited(|file| first_stage(file)["constraints"][0]["set"] = json!({ "type": "SOS1" })).unwrap_err();
    assert_mentions(&error.to_string(), &["subproblems.buy.subproblem.constraints[0].set", "`SOS1`"]);
}

#[test]
fn validation_scenarios_give_a_result_file_and_names_stay_text() {
    let folder = Folder::new();
    folder.write("m.json", newsvendor().to_string()).run(&["solve", "m.json", "--save", "p"]);
    assert_eq!(
        folder.json(&["simulate", "p", "--result", "r.json", "--out", "o.csv", "--report", "o.html"])["mean"],
        8.0 - 15.0
    );
    let result = read_json(folder.path("r.json"));
    assert_eq!(result["scenarios"][0][1]["objective"], -15.0);
    assert_eq!(result["scenarios"][0][1]["primal"]["in"], 8.0);
    let digest = <sha2::Sha256 as sha2::Digest>::digest(folder.read("m.json"));
    assert_eq!(result["problem_sha256_checksum"], digest.iter().map(|byte| format!("{byte:02x}")).collect::<String>());
    assert_mentions(&folder.read("o.csv"), &["1,1,buy,control,'=1+1,8\n", "1,2,sell,control,<b>x</b>,5\n"]);
    let page = folder.read("o.html");
    assert_mentions(&page, &["&lt;b&gt;x&lt;/b&gt;", "&lt;script&gt;"]);
    assert!(!page.contains("<b>") && !page.contains("<script") && !page.contains("src="));
}

#[test]
fn conversion_keeps_the_value() {
    let folder = Folder::new();
    folder.run(&["convert", &example("inventory"), "i.sof.json.gz"]);
    assert_optimum(
        &Model::load(folder.path("i.sof.json.gz")).unwrap().with_risk_text("kl(0.1)").unwrap(),
        60.348827,
        1e-6,
    );
    for name in ["hydro_thermal_markov", "cyclic_hydro_thermal", "farmer"] {
        let original = repository(&format!("tests/models/classic/{name}.sof.json"));
        folder.run(&["convert", &original, "again.json"]);
        assert_optimum(
            &Model::load(folder.path("again.json")).unwrap(),
            solve(&Model::load(original).unwrap()).verdict().lower_bound.unwrap(),
            1e-4,
        );
    }
    assert_mentions(&folder.failure(&["convert", &example("tracking"), "t.json"], 2), &["not piecewise linear"]);
}

/// What is bought at stage 0 meets the demand of stage 2, which is (d + 1) * 2, or is made up at 3 a unit.
#[test]
fn mspformat_applies_steps_in_order_and_carries_lagged_variables() {
    let variable = |name: &str, stage: u8, cost: f64| json!({ "name": name, "stage": stage, "obj": [cost], "lb": [0], "ub": ["inf"], "type": "CONTINUOUS" });
    let lhs = [0, 2].map(|stage| json!({ "name": "x", "stage": stage, "coefficient": [1] }));
    let row = json!({ "type": "GEQ", "lhs": lhs, "rhs": [{ "ADD": "d" }, { "ADD": [1] }, { "MUL": 2 }] });
    let problem = json!({ "maximize": false, "variables": [variable("x", 0, 1.0), variable("y", 1, 1.0), variable("x", 2, 3.0)], "constraints": [row] });
    let node =
        |stage: u8, d: f64, successors: Value| json!({ "stage": stage, "state": { "d": d }, "successors": successors });
    let lattice = |high: f64| {
        let (first, middle) =
            (node(0, 0.0, json!({ "m": 1 })), node(1, 0.0, json!({ "low": 1.0 - high, "high": high })));
        json!({ "low": node(2, 0.0, json!({})), "high": node(2, 3.0, json!({})), "m": middle, "first": first })
            .to_string()
    };
    let folder = Folder::new();
    assert_mentions(
        &folder.write("a.problem.json", problem.to_string()).failure(&["check", "a.problem.json"], 2),
        &["a.lattice.json", "--lattice"],
    );
    folder.write("a.lattice.json", lattice(0.5)).write("other.json", lattice(0.1));
    assert_optimum(&Model::load(folder.path("a.problem.json")).unwrap(), 8.0, 1e-9);
    let other = Model::load_with(folder.path("a.problem.json"), &LoadOptions::new().lattice(folder.path("other.json")));
    assert_optimum(&other.unwrap(), 2.0 + 0.1 * 18.0, 1e-9);
}

/// The reader of SDDP.jl keeps only the last term of each variable.
#[test]
fn a_written_function_has_one_term_for_each_variable() {
    let folder = Folder::new();
    let text = "stages = 1\nobserve = 'before'\n[noise]\nprice = [1, 3]\nfee = [2, 6]\n\
                [controls]\nbuy = { min = 1, cost = 10 }\n[cost]\nstage = 'price * buy + 2 * fee * buy + price + fee'";
    let said = folder.write("m.toml", text).failure(&["convert", "m.toml", "m.sof.json"], 0);
    let file = read_json(folder.path("m.sof.json"));
    let objective = &file["subproblems"]["subproblem_1"]["subproblem"]["objective"]["function"];
    let count = |key: &str| objective[key].as_array().unwrap().len();
    assert_eq!((count("affine_terms"), count("quadratic_terms"), &said[..]), (1, 1, ""), "{objective}");
    assert_optimum(&riskbound::Model::load(folder.path("m.sof.json")).unwrap(), 26.0, 1e-12);
    folder.write("m.toml", format!("{text}\n[constraints]\nyield = 'price * buy >= 2'"));
    assert_mentions(&folder.failure(&["convert", "m.toml", "m.sof.json"], 0), &["SDDP.jl cannot read", "`buy`"]);
}
