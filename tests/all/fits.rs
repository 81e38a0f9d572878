//! Fits of many series, held against their histories by simulation.

use crate::support::*;
use riskbound::{BoundChoice, Model, Options, Paths, Policy};

const SERIES: usize = 22;
const YEARS: usize = 20;

/// Quarterly flows in two valleys. Each valley has a slow river that the quick ones follow, and the last series is a copy.
fn flows() -> Vec<Vec<f64>> {
    let (mut dice, mut slow, mut rows) = (Dice::new(3), [0.0; 2], Vec::new());
    for step in 0..4 * YEARS {
        slow = slow.map(|own: f64| 0.8 * own + 0.6 * dice.normal());
        let flow =
            |k: usize| (10 + 5 * (step % 4) + k) as f64 * (0.3 * slow[k % 2] + 0.02 * k as f64 * dice.normal()).exp();
        let mut row: Vec<f64> = (0..SERIES - 1).map(flow).collect();
        row.push(row[SERIES - 2]);
        rows.push(row);
    }
    rows
}

fn folder() -> Folder {
    let (folder, names) = (Folder::new(), (1..=SERIES).map(|k| format!(",{k}")).collect::<String>());
    let line = |(step, row): (usize, &Vec<f64>)| {
        format!("{}{}\n", step % 4 + 1, row.iter().map(|x| format!(",{x}")).collect::<String>())
    };
    folder.write("h.csv", format!("season{names}\n{}", flows().iter().enumerate().map(line).collect::<String>()));
    folder
}

fn text(keys: &str) -> String {
    format!(
        "stages = 12\n[sets]\nriver = {SERIES}\n[noise]\nflow = {{ for = 'river', {keys} }}\n[cost]\nstage = 'sum(flow)'"
    )
}

fn trained(model: &Model) -> Policy {
    riskbound::solve(model, &Options::new().iterations(1).bound(BoundChoice::None)).unwrap().into_policy()
}

/// The noise of the third year, for each path and quarter.
fn simulated(model: &Model, count: usize) -> Vec<Vec<f64>> {
    let mut rows = Vec::new();
    let visit = |path: riskbound::SimulatedPath| {
        rows.extend(path.stages[8..12].iter().map(|stage| stage.noise().map(|own| own.1).collect::<Vec<_>>()));
        Ok::<_, riskbound::Error>(())
    };
    trained(model).simulate(&Paths::in_sample(count), visit).unwrap();
    rows
}

/// The mean over the quarters of a function of the covariances of two series.
fn by_quarter(rows: &[Vec<f64>], i: usize, j: usize, figure: impl Fn([f64; 3]) -> f64) -> f64 {
    let quarter = |first: usize| {
        let own: Vec<&Vec<f64>> = rows.iter().skip(first).step_by(4).collect();
        let mean = |of: &dyn Fn(&[f64]) -> f64| own.iter().map(|row| of(row)).sum::<f64>() / own.len() as f64;
        let covariance = |a: usize, b: usize| mean(&|row| row[a] * row[b]) - mean(&|row| row[a]) * mean(&|row| row[b]);
        figure([covariance(i, i), covariance(i, j), covariance(j, j)])
    };
    (0..4).map(quarter).sum::<f64>() / 4.0
}

#[test]
fn many_series_with_a_short_history_keep_their_deviations_and_correlations() {
    let fits = [
        "fit = 'autoregressive', samples = 20",
        "fit = 'autoregressive', samples = 20, factors = 2",
        "fit = 'markov', levels = 2",
    ];
    for fit in fits {
        let model = folder().load(&text(&format!("history = 'h.csv', {fit}"))).unwrap();
        let (history, found) = (flows(), simulated(&model, 600));
        assert!(
            found
                .iter()
                .all(|row| row.iter().all(|&flow| flow > 0.0) && (row[SERIES - 1] - row[SERIES - 2]).abs() < 1e-3),
            "{fit}"
        );
        for (i, j) in (0..SERIES).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let figure = |[a, both, b]: [f64; 3]| if i == j { a.sqrt() } else { both / (a * b).sqrt() };
            let (known, own) = (by_quarter(&history, i, j, figure), by_quarter(&found, i, j, figure));
            assert!(
                (own - known).abs() < if i == j { 0.15 * known } else { 0.1 },
                "{fit}: {own} for {known} at {i}, {j}"
            );
        }
    }
}

#[test]
fn factors_are_the_only_states_and_start_a_backtest() {
    let folder = folder();
    let policy =
        trained(&folder.load(&text("history = 'h.csv', fit = 'autoregressive', factors = 2, samples = 5")).unwrap());
    policy.save(folder.path("p")).unwrap();
    let (policy, mut starts) = (Policy::load(folder.path("p")).unwrap(), Vec::new());
    let visit = |path: riskbound::SimulatedPath| {
        let states =
            |stage: usize| path.stages[stage].states().map(|own| (own.0.to_owned(), own.1)).collect::<Vec<_>>();
        starts.push((states(0), states(4), path.total));
        Ok::<_, riskbound::Error>(())
    };
    policy.simulate(&Paths::historical(policy.model().history_scenarios().unwrap()), visit).unwrap();
    assert_close(starts[0].2, flows()[4..16].concat().iter().sum(), 1e-9);
    assert_eq!(starts[0].0.iter().map(|own| &own.0).collect::<Vec<_>>(), ["flow.factor1.lag1", "flow.factor2.lag1"]);
    starts[0].1.iter().zip(&starts[1].0).for_each(|(reached, given)| assert_close(reached.1, given.1, 1e-9));
}

#[test]
fn written_coefficients_give_the_fitted_model_with_or_without_its_history() {
    for fit in ["", ", factors = 3", ", order = 2, error = 'additive'"] {
        let folder = folder();
        let keys = format!("history = 'h.csv', fit = 'autoregressive', samples = 6{fit}");
        folder.write("m.toml", text(&keys)).run(&["fit", "m.toml", "--out", "c.csv"]);
        let paths = |keys: &str| simulated(&folder.load(&text(keys)).unwrap(), 5);
        assert_eq!(paths("coefficients = 'c.csv', samples = 6"), paths(&keys));
        assert_eq!(paths("history = 'h.csv', coefficients = 'c.csv', samples = 6"), paths(&keys));
    }
}

#[test]
fn a_short_table_of_coefficients_means_what_it_says_and_its_mistakes_are_placed() {
    let (folder, table) =
        (Folder::new(), "noise,season,term,value\nz,1,mean,10\nz,2,mean,20\nz,,lag1,0.5\nz,,error,1\n");
    let text = "stages = 2\n[noise]\ncoefficients = 'c.csv'\nrecent = [28]\nsamples = 3\n[cost]\nstage = 'z'";
    assert_optimum(&folder.write("c.csv", table).load(text).unwrap(), (10.0 + 4.0) + (20.0 + 2.0), 1e-9);
    let mistakes = [
        ("lag1", "lags", &["line 4", "`lag`"][..]),
        ("2,mean", "2,error", &["no `mean` in season 2"]),
        ("error,1", "error,-1", &["line 5", "negative"]),
    ];
    for (old, new, parts) in mistakes {
        assert_refused(folder.write("c.csv", table.replace(old, new)), text, &[&["c.csv"], parts].concat());
    }
}

#[test]
fn a_figure_that_is_lost_is_named_and_check_shows_the_worst_series() {
    let model = folder().load(&text("history = 'h.csv', fit = 'autoregressive', factors = 1")).unwrap();
    let note = model.notes().iter().find(|note| note.contains("does not keep")).unwrap();
    let worst = note.split("lag-1 correlation of `").nth(1).unwrap().split('`').next().unwrap();
    assert!(model.inspect().to_string().lines().find(|line| line.starts_with("flow[")).unwrap().starts_with(worst));

    let folder = Folder::new();
    folder.write("h.csv", format!("z\n{}", (0..400).map(|k| format!("{}\n", k * 37 % 100)).collect::<String>()));
    let notes = |levels: usize| {
        folder
            .load(&format!(
                "stages = 2\n[noise]\nhistory = 'h.csv'\nfit = 'markov'\nlevels = {levels}\n[cost]\nstage = 'z'"
            ))
            .unwrap()
            .notes()
            .concat()
    };
    assert_mentions(&notes(1), &["the deviation of `z` is 0, against 28.87"]);
    assert!(!notes(20).contains("does not keep"));
}

#[test]
fn independent_autoregressions_do_not_share_their_draws() {
    let (folder, own) = (Folder::new(), "history = 'h.csv', value = 'z', fit = 'autoregressive', independent = true");
    folder.write("h.csv", format!("z\n{}", (0..400).map(|k| format!("{}\n", k * 37 % 100 - 50)).collect::<String>()));
    let model = folder
        .load(&format!("stages = 1\n[noise]\na = {{ {own} }}\nb = {{ {own} }}\n[cost]\nstage = 'abs(a - b)'"))
        .unwrap();
    assert!(solve(&model).verdict().lower_bound.unwrap() > 20.0);
}

#[test]
fn the_form_of_the_error_can_be_fixed() {
    let load = |form: &str| {
        folder().load(&text(&format!("history = 'h.csv', fit = 'autoregressive', error = '{form}'"))).unwrap()
    };
    for (form, flag) in [("additive", 0), ("multiplicative", 1)] {
        assert_eq!(load(form).coefficients_csv().unwrap().matches(&format!("multiplicative,,{flag}")).count(), SERIES);
    }
    assert_mentions(&load("additive").notes().concat(), &["can make", "negative"]);
    // Beside no fit, these are names like any other.
    assert_optimum(
        &model("stages = 1\n[noise]\nerror = [1, 3]\nfactors = [2, 4]\n[cost]\nstage = 'error + factors'"),
        5.0,
        1e-12,
    );
}

#[test]
fn years_of_52_weeks_have_no_gap_where_the_calendar_has_53() {
    let weeks =
        (2014..2023).flat_map(|year| (1..=52).map(move |week| format!("{year},{week},{}\n", (year * week) % 11)));
    let folder = Folder::new();
    folder.write("h.csv", format!("year,week,z\n{}", weeks.collect::<String>()));
    for head in ["", "calendar = { start = 2023-01-02, step = 'week' }"] {
        let text = format!(
            "stages = 60\n{head}\n[noise]\nhistory = 'h.csv'\nfit = 'autoregressive'\nsamples = 3\n[cost]\nstage = 'z'"
        );
        let model = folder.load(&text).unwrap();
        assert_eq!(model.history_scenarios().unwrap().len(), 7);
        assert!(!model.notes().concat().contains("does not reach"));
    }
}
