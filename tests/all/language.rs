//! Sets, lags, named expressions and the other spellings of the model file, held against what they stand for.

use crate::support::*;
use std::fmt::Write;

/// One random dispatch problem, once with sets and a table, and once with every element written out.
fn twins(seed: u64, folder: &Folder) -> [String; 2] {
    let mut dice = Dice::new(seed);
    let (zones, plants, delay) = (dice.whole(1, 3), dice.whole(1, 6), dice.whole(1, 2));
    let plants: Vec<[i32; 3]> =
        (0..plants).map(|_| [dice.whole(1, zones), dice.whole(1, 9), dice.whole(1, 6)]).collect();
    let loads: Vec<i32> = (0..zones).map(|_| dice.whole(2, 9)).collect();
    let table: String = plants.iter().enumerate().map(|(p, [z, c, m])| format!("P {p},Z{z},{c},{m}\n")).collect();
    folder.write("plants.csv", format!("Plant,Zone,Cost (EUR),Most\n{table}"));
    let head = "stages = 3\nrisk = '0.5*mean + 0.5*avar(0.5)'\n[noise]\nswing = [0.5, 1.5]\n";
    let names: Vec<String> = (1..=zones).map(|z| format!("Z{z}")).collect();
    let indexed = format!(
        "{head}[sets]\nzone = {names:?}\nplant = {{ table = 'plants.csv', key = 'Plant' }}
        [parameters]\nload = {{ for = 'zone', values = {loads:?} }}\nfine = '2 * 10'
        [expressions]\nmade = {{ for = 'z in zone', value = 'sum(run[p] for p in plant if p.zone == z)' }}
        [states.stock]\nfor = 'z in zone'\ninitial = 1
        next = 'stock[z] + lag(made[z], {delay}, 2) - swing * load[z] + rush[z]'
        [controls]\nrun = {{ for = 'p in plant', min = 0, max = 'p.most', cost = 'p.cost' }}
        rush = {{ for = 'zone', min = 0, cost = 15 }}
        [constraints]\nkeep = {{ for = 'z in zone', rule = 'stock[z] >= 0', penalty = 'fine' }}"
    );
    let (mut states, mut controls, mut costs) = (String::new(), String::new(), Vec::new());
    for (z, load) in (1..).zip(&loads) {
        let made: String =
            plants.iter().enumerate().filter(|each| each.1[0] == z).map(|(p, _)| format!(" + run{p}")).collect();
        writeln!(states, "past{z}_1 = {{ initial = 2, next = '0{made}' }}").unwrap();
        writeln!(states, "past{z}_2 = {{ initial = 2, next = 'past{z}_1' }}").unwrap();
        let next = format!("stock{z} + past{z}_{delay} - swing * {load} + rush{z}");
        writeln!(states, "stock{z} = {{ initial = 1, next = '{next}' }}").unwrap();
        writeln!(controls, "rush{z} = {{ min = 0, cost = 15 }}").unwrap();
        costs.push(format!("20 * max(-stock{z}, 0)"));
    }
    for (p, [_, cost, most]) in plants.iter().enumerate() {
        writeln!(controls, "run{p} = {{ min = 0, max = {most}, cost = {cost} }}").unwrap();
    }
    [indexed, format!("{head}[states]\n{states}[controls]\n{controls}[cost]\nstage = {costs:?}")]
}

#[test]
fn an_indexed_model_and_its_written_out_twin_agree() {
    for seed in 0..25 {
        let folder = Folder::new();
        let [indexed, written] = twins(seed, &folder);
        println!("{indexed}\n{written}");
        let value = solve(&model(&written)).verdict().upper_bound.unwrap();
        assert_optimum(&folder.load(&indexed).unwrap(), value, 1e-6);
    }
}

const RIVERS: &str = "stages = 2
[sets]
river = { table = 'rivers.csv', key = 'name' }
[controls]
flow = { for = 'r in river', min = 0, max = 'r.width', cost = -1 }
";

#[test]
fn a_mistake_is_shown_with_its_place_its_element_and_the_nearest_names() {
    let folder = Folder::new();
    folder.write("rivers.csv", "name,width,next\nBear Creek,3,Long Rivr\nLong River,4,Long River\n");
    assert_optimum(&folder.load(RIVERS).unwrap(), -14.0, 1e-12);
    let rule = |rule: &str| format!("{RIVERS}[constraints]\nc = {{ for = 'r in river', rule = '{rule}' }}");
    let parts = ["model.toml", "line 7, column", "for r = Bear Creek", "Long Rivr", "Long River"];
    assert_refused(&folder, &rule("flow[r.next] <= 2"), &parts);
    assert_refused(&folder, &rule("flw[r] <= 2"), &["line 7", "`flw`", "`flow`"]);
    assert_refused(&folder, &rule("flow[r] <= r.widht"), &["line 7", "widht", "width"]);
    let circle = format!("{RIVERS}[parameters]\nalpha = 'beta + 1'\nbeta = '2 * alpha'");
    assert_refused(&folder, &circle, &["alpha", "beta"]);
    assert_refused(&folder, &format!("{RIVERS}[expressions]\nhere = 'there'\nthere = 'here'"), &["here", "there"]);
}

#[test]
fn an_enormous_expansion_is_refused_before_it_is_built() {
    let sets = "stages = 1\n[sets]\na = 100000\n[controls]\n";
    assert_refused(&Folder::new(), &format!("{sets}u = {{ for = 'i in a, j in a, k in a' }}"), &["line 5", "limit"]);
    let sum = format!("{sets}u = {{ min = 0 }}\n[cost]\nstage = 'sum(u for i in a, j in a, k in a)'");
    assert_refused(&Folder::new(), &sum, &["line 7", "limit"]);
}

#[test]
fn roots_reciprocals_and_quadratic_forms_reach_their_closed_forms() {
    let one = |cost: &str| format!("stages = 1\n[controls]\na = {{ min = 0.01 }}\nb = {{}}\n[cost]\nstage = '{cost}'");
    assert_optimum(&model(&one("a - 4 * sqrt(a)")), -4.0, 1e-5);
    assert_optimum(&model(&one("a + 9 / a")), 6.0, 1e-5);
    assert_optimum(&model(&one("a^2 + a*b + b^2 - 3*a")), -3.0, 1e-5);
    assert_refused(&Folder::new(), &one("a^2 + 3*a*b + b^2"), &["convex"]);
}

#[test]
fn a_running_peak_is_accepted_only_where_a_higher_one_never_helps() {
    let text = |sign: i32| {
        format!(
            "stages = 3\n[parameters]\nneed = [2, 5, 3]\n[states]\npeak = {{ initial = 0, next = 'max(peak, buy)' }}
            [controls]\nbuy = {{ min = 'need', max = 9, cost = 1 }}\n[cost]\nterminal = '{sign} * 10 * peak'"
        )
    };
    assert_optimum(&model(&text(1)), 60.0, 1e-9);
    assert_refused(&Folder::new(), &text(-1), &["peak", "control"]);
}

#[test]
fn one_control_may_wait_for_the_noise_while_another_does_not() {
    // Each unit ahead costs 2 and saves 3 with probability 1/2 beyond the first, so one is bought ahead.
    let text = "stages = 1\n[noise]\nneed = [1, 5]\n[controls]\nahead = { min = 0, cost = 2 }
        late = { min = 0, cost = 3, observe = 'before' }\n[constraints]\nmeet = 'ahead + late >= need'";
    assert_optimum(&model(text), 2.0 + 0.5 * 12.0, 1e-9);
}

#[test]
fn regimes_may_differ_by_stage() {
    let text = "stages = 3\n[regimes]\nnames = ['a', 'b']\ninitial = 'a'
        transition = [[[0, 1], [0, 1]], [[0.25, 0.75], [0.25, 0.75]]]
        parameters = { price = [[1, 2, 4], [10, 20, 40]] }\n[cost]\nstage = 'price'";
    assert_optimum(&model(text), 1.0 + 20.0 + 1.0 + 30.0, 1e-12);
}

#[test]
fn the_examples_with_tables_are_written_whole_and_train() {
    for name in ["arbitrage", "battery", "gas-storage", "supply-chain", "unit-commitment"] {
        let (folder, file) = (Folder::new(), format!("study/{name}.toml"));
        folder.run(&["init", name, "study"]);
        let notes = riskbound::Model::load(folder.path(&file)).unwrap().notes().to_vec();
        assert!(notes.iter().all(|note| note.contains("the bounds are for a lattice")), "{notes:?}");
        let run = folder.json(&["solve", &file, "--iterations", "8", "--bound", "none"]);
        assert!(run["lower_bound"].is_f64() || run["upper_bound"].is_f64(), "{name}");
    }
}
