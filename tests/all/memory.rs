//! Fits of noise with memory, on series drawn from a known periodic process.

use crate::support::*;

const YEARS: usize = 1500;
const SEASONS: usize = 4;
/// By season: the mean, the deviation, and the correlation with the season before.
const PROCESS: [[f64; 3]; SEASONS] = [[100.0, 20.0, 0.7], [60.0, 15.0, 0.5], [30.0, 8.0, 0.8], [80.0, 10.0, 0.3]];
/// The correlation of the two series, in every season.
const CROSS: f64 = 0.6;

fn history() -> String {
    let (mut dice, mut scores, mut text) = (Dice::new(7), [0.0; 2], String::from("season,a,b\n"));
    for step in 0..YEARS * SEASONS {
        let [mean, deviation, memory] = PROCESS[step % SEASONS];
        let (first, second) = (dice.normal(), dice.normal());
        let shocks = [first, CROSS * first + (1.0 - CROSS * CROSS).sqrt() * second];
        scores = [0, 1].map(|k| memory * scores[k] + (1.0 - memory * memory).sqrt() * shocks[k]);
        let [a, b] = scores.map(|score: f64| (mean + deviation * score).max(0.0));
        text += &format!("{},{a:.4},{b:.4}\n", step % SEASONS + 1);
    }
    text
}

fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let ([mean_a, deviation_a], [mean_b, deviation_b]) = (moments(a), moments(b));
    a.iter().zip(b).map(|(a, b)| (a - mean_a) * (b - mean_b)).sum::<f64>() / a.len() as f64 / deviation_a / deviation_b
}

fn moments(values: &[f64]) -> [f64; 2] {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    [mean, (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt()]
}

/// Fits the history, and holds the paths of the model's third year against the process that made the history.
fn check_fit(fit: &str, flags: &[&str], slack: f64) {
    let folder = Folder::new();
    let text = format!("stages = 12\n[noise]\nhistory = 'h.csv'\n{fit}\n[cost]\nstage = 'a + b'");
    folder.write("h.csv", history()).write("m.toml", text);
    folder.run(&["solve", "m.toml", "--iterations", "4", "--bound", "none", "--save", "p"]);
    folder.run(&[&["simulate", "p", "--paths", "1500", "--wide", "--out", "o.csv"], flags].concat());
    let table = rows(&folder.read("o.csv"));
    let series = |name: &str, stage: usize| -> Vec<f64> {
        table.iter().filter(|row| row["stage"] == stage.to_string()).map(|row| row[name].parse().unwrap()).collect()
    };
    // Four standard errors of a correlation, from the history and from the paths together.
    let error = 4.0 * (2.0 / YEARS as f64).sqrt();
    for (stage, [mean, deviation, memory]) in (9..).zip(PROCESS) {
        let (now, before, other) = (series("a", stage), series("a", stage - 1), series("b", stage));
        let [found_mean, found_deviation] = moments(&now);
        assert!(now.len() == 1500 && now.iter().chain(&other).all(|&value| value >= 0.0));
        assert_close(found_mean, mean, error * deviation / mean);
        assert_close(found_deviation, deviation, error / 2f64.sqrt() + slack);
        let within = |found: f64, true_value: f64| {
            let allowed = error * (1.0 - true_value * true_value) + slack;
            assert!((found - true_value).abs() < allowed, "stage {stage}: {found} is not {true_value}");
        };
        within(correlation(&now, &before), memory);
        within(correlation(&now, &other), CROSS);
    }
}

#[test]
fn an_autoregression_recovers_the_process() {
    check_fit("fit = 'autoregressive'\norder = 'auto'", &["--fresh"], 0.0);
}

#[test]
fn a_markov_chain_recovers_the_process() {
    // Thirty levels in a plane keep about 94% of the variance, so correlations shrink by up to 0.06.
    check_fit("fit = 'markov'\nlevels = 30", &[], 0.06);
}

#[test]
fn a_backtest_replays_each_stretch_of_the_history_as_it_was() {
    let flows = [5, 9, 4, 7, 2, 8, 6, 12, 3, 10, 7, 11, 1, 6, 5, 9];
    let table: String = flows.iter().enumerate().map(|(k, flow)| format!("{},{flow}\n", k % 2 + 1)).collect();
    for fit in ["", "fit = 'autoregressive'\norder = 1", "fit = 'markov'\nlevels = 2"] {
        let folder = Folder::new();
        let text = format!("stages = 2\n[noise]\nhistory = 'h.csv'\n{fit}\n[cost]\nstage = 'flow'");
        folder.write("h.csv", format!("season,flow\n{table}")).write("m.toml", text);
        folder.run(&["solve", "m.toml", "--iterations", "4", "--save", "p"]);
        let totals = folder.json(&["simulate", "p", "--history"]);
        assert_close(totals["min"].as_f64().unwrap(), 7.0, 1e-9);
        assert_close(totals["max"].as_f64().unwrap(), 18.0, 1e-9);
    }
}

#[test]
fn a_history_with_plain_memory_is_not_taken_as_independent_in_silence() {
    let folder = Folder::new();
    folder.write("h.csv", history()).write("m.toml", "stages = 4\n[noise]\nhistory = 'h.csv'\n[cost]\nstage = 'a + b'");
    let output = folder.command(&["check", "m.toml"]).output().unwrap();
    assert_mentions(&String::from_utf8([output.stdout, output.stderr].concat()).unwrap(), &["autoregressive"]);
}

#[test]
fn many_states_of_memory_are_bounded_by_sampling_alone() {
    let folder = Folder::new();
    let text = "stages = 12\n[noise]\nhistory = 'h.csv'\nfit = 'autoregressive'\norder = 2\n[cost]\nstage = 'a + b'";
    let run = folder.write("h.csv", history()).write("m.toml", text).json(&["solve", "m.toml", "--iterations", "8"]);
    let methods: Vec<_> = run["bounds"].as_array().unwrap().iter().map(|bound| bound["method"].as_str()).collect();
    assert_eq!(methods, [Some("tilted"), Some("pathwise")]);
}

#[test]
fn a_history_that_nothing_uses_is_only_reported() {
    let text = "stages = 1\n[noise]\nhistory = 'h.csv'\nfit = 'autoregressive'\nrecent = [1]\n[controls]\nu = { min = 2, cost = 1 }";
    let model = Folder::new().write("h.csv", "rain\n1\n2\n4\n3").load(text).unwrap();
    assert_optimum(&model, 2.0, 1e-12);
    assert_mentions(&model.notes()[0], &["unused columns: `rain`"]);
}
