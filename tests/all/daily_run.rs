//! Starting from yesterday's policy, and handing the result over.

use crate::support::*;
use riskbound::{BoundChoice, Event, Options};

/// A reservoir with a thermal plant behind it. Each of the numbers reaches the model by another way.
fn reservoir(n: &[i32; 12], start: usize) -> String {
    format!(
        "stages = {}\ndiscount = {}\nrisk = '0.5*mean + 0.5*avar({})'\ncalendar = {{ start = 2026-03-0{start}, step = 'day' }}
        [parameters]\ndemand = [{}, 9, {}, 7, 8, 6]\nrepeat = true\n[noise]\nrain = [0, {}, 9]\nprobability = [{}, 0.2, {}]
        [states]\nwater = {{ initial = {}, next = '{} * kept + rain' }}
        [controls]\nkept = {{ min = 0, max = {} }}\nhydro = {{ min = 0 }}\nfuel = {{ min = 0, cost = {} }}
        [constraints]\nuse = 'kept + hydro <= water'\nmeet = 'hydro + fuel >= demand'
        [cost]\nterminal = '{} * max(8 - water, 0)'",
        3 + n[0] % 3,
        1.0 - f64::from(n[1]) / 50.0,
        f64::from(n[2]) / 10.0,
        n[3] + 4,
        n[4] + 4,
        n[5],
        f64::from(n[6]) / 12.5,
        0.8 - f64::from(n[6]) / 12.5,
        n[7],
        1.0 - f64::from(n[8]) / 40.0,
        n[9],
        n[10],
        n[11]
    )
}

#[test]
fn no_stale_cut_survives_a_change() {
    for seed in 0..72 {
        let mut dice = Dice::new(seed);
        let before: [i32; 12] = std::array::from_fn(|_| dice.whole(1, 9));
        let mut after = before;
        after[seed as usize % 12] = before[seed as usize % 12] % 9 + 1;
        after[dice.whole(0, 11) as usize] = dice.whole(1, 9);
        let (old, new) = (model(&reservoir(&before, 1)), model(&reservoir(&after, 1 + seed as usize / 12 % 3)));
        let optimum = solve(&new).verdict().upper_bound.unwrap();
        let options = Options::new().threads(1).start_from(solve(&old).into_policy());
        // A stale cut would show as a bound above the optimum: at once, or when the rest has been trained.
        let early = riskbound::solve(&new, &options.clone().iterations(1).bound(BoundChoice::None)).unwrap();
        assert!(early.verdict().lower_bound.unwrap() <= optimum + 1e-7 * optimum.max(1.0), "seed {seed}");
        let verdict = riskbound::solve(&new, &options).unwrap().verdict();
        assert!((verdict.lower_bound.unwrap() - optimum).abs() <= 1e-5 * optimum.max(1.0), "seed {seed}");
    }
}

#[test]
fn the_stages_that_a_shift_brings_into_the_horizon_are_cut_at_once() {
    // The store is empty and stays so. Each of the five stages buys 5 units on average, at a price of 2.
    let text =
        "stages = 5\nobserve = 'before'\n[noise]\ndemand = [4, 6]\n[states]\nwater = { initial = 0, next = 'kept' }
        [controls]\nkept = { min = 0, max = 9 }\nhydro = { min = 0 }\nfuel = { min = 0, cost = 2 }
        [constraints]\nuse = 'kept + hydro <= water'\nmeet = 'hydro + fuel >= demand'";
    let options = Options::new().start_from(solve(&model(text)).into_policy()).iterations(1).bound(BoundChoice::None);
    for shift in 0..3 {
        let (sender, before_training) = std::sync::mpsc::channel();
        let options = options.clone().shift(shift).observer(move |event| {
            if let Event::Trained { iterations: 0, bound: Some(bound), .. } = event {
                sender.send(*bound).unwrap();
            }
        });
        riskbound::solve(&model(text), &options).unwrap();
        let bound = before_training.try_recv().unwrap();
        assert!((bound - 50.0).abs() < 1e-6, "{bound} after a shift of {shift}");
    }
}

fn trained() -> Folder {
    let folder = Folder::new();
    folder.write("m.toml", reservoir(&[5; 12], 1)).run(&["solve", "m.toml", "--save", "p"]);
    folder
}

#[test]
fn a_new_initial_state_keeps_every_cut_and_a_new_date_shifts_the_stages() {
    let (folder, mut numbers) = (trained(), [5; 12]);
    numbers[7] = 2;
    let start = |day| folder.write("n.toml", reservoir(&numbers, day)).json(&["solve", "n.toml", "--start-from", "p"]);
    let (same_day, next_day) = (&start(1)["start"], &start(2)["start"]);
    assert!(same_day["stages_kept"] == 5 && same_day["cuts_remade"] == 0, "{same_day}");
    assert!(next_day["shift"] == 1 && next_day["cuts_remade"].as_u64().unwrap() > 0, "{next_day}");
}

#[test]
fn tables_of_decisions_values_and_cuts_agree_with_single_decisions() {
    let folder = trained();
    let single = |water: f64| folder.json(&["decide", "p", "--stage", "2", "--state", &format!("water={water}")]);
    let number = |cell: &String| cell.parse::<f64>().unwrap();
    folder.write("s.csv", "date,water\n2026-03-02,0\n2026-03-02,5\n2026-03-02,9\n");
    let decided = rows(&folder.run(&["decide", "p", "--states", "s.csv"]));
    assert_eq!(decided.len(), 3);
    for (row, water) in decided.iter().zip([0.0, 5.0, 9.0]) {
        assert_eq!(number(&row["fuel"]), single(water)["controls"]["fuel"]);
    }
    let flags = ["values", "p", "--vary", "water", "--stage", "2", "--min", "0", "--max", "9", "--points", "4"];
    let curve = rows(&folder.run(&flags));
    assert_eq!(curve.len(), 4);
    let table = folder.run(&["cuts", "p"]);
    assert_eq!(table.lines().collect::<std::collections::HashSet<_>>().len(), table.lines().count());
    let cuts = rows(&table);
    for row in &curve {
        let (water, value) = (number(&row["water"]), number(&row["value"]));
        assert_eq!(value, single(water)["value"]);
        let heights = cuts
            .iter()
            .filter(|cut| cut["stage"] == "2")
            .map(|cut| number(&cut["constant"]) + number(&cut["water"]) * water);
        let highest = heights.fold(f64::NEG_INFINITY, f64::max);
        assert!(highest <= value + 1e-9 && highest > 0.9 * value, "{highest} against {value}");
    }
}

#[test]
fn a_simulation_written_as_a_workbook_reads_back_as_the_wide_table() {
    use calamine::Reader;
    let folder = trained();
    folder.run(&["simulate", "p", "--paths", "3", "--out", "o.xlsx"]);
    folder.run(&["simulate", "p", "--paths", "3", "--wide", "--out", "o.csv"]);
    let sheet = calamine::open_workbook_auto(folder.path("o.xlsx")).unwrap().worksheet_range_at(0).unwrap().unwrap();
    let column = sheet.headers().unwrap().iter().position(|header| header == "water").unwrap();
    let levels: Vec<String> = sheet.rows().skip(1).map(|row| row[column].to_string()).collect();
    assert_eq!(levels, rows(&folder.read("o.csv")).iter().map(|row| row["water"].clone()).collect::<Vec<_>>());
    assert_eq!(levels.len(), 18);
}

#[test]
fn a_report_dates_its_charts_from_the_first_stage_and_values_no_switch() {
    let text = "stages = 3\ncalendar = { start = 2026-03-01, step = 'day' }\n[noise]\ndemand = [1, 5]
        [states]\nwas_on = { initial = 0, next = 'on' }\nstock = { initial = 0, next = 'stock + made - demand' }
        [controls]\non = { binary = true }\nmade = { min = 0, cost = 1 }\n[constraints]\nroom = 'made <= 6 * on'
        [cost]\nstage = '2 * max(on - was_on, 0) + max(stock, -9 * stock)'";
    let folder = Folder::new();
    folder.write("m.toml", text).run(&["solve", "m.toml", "--iterations", "50", "--report", "r.html"]);
    let page = folder.read("r.html");
    assert_mentions(&page, &["This is the decision on 2026-03-01", "give or take", "1 Mar", "3 Mar"]);
    assert!(!page.contains("28 Feb"));
    let (levels, values) = page.split_once("What a stored unit is worth").unwrap();
    assert!(levels.contains("was_on") && values.contains("stock") && !values.contains("was_on"));
}
