//! A backtest applies decisions to what happened, and knows nothing sooner than its user would have.

use crate::support::*;

const DAYS: usize = 28;
/// The first day of the backtest, and the last on which the two versions of the data agree.
const START: usize = 20;
const FORK: usize = 24;

fn model(noise: &str, observe: &str) -> String {
    format!(
        "stages = 4\ncalendar = {{ start = 2026-02-{START}, step = 'day' }}\nobserve = '{observe}'\ndiscount = 0.95
[parameters]\nforecast = {{ table = 'forecasts.csv' }}
[noise.demand]\nhistory = 'past.csv'\nseason = 'none'\n{noise}
[states]\nstock = {{ initial = 3, next = 'stock + order - demand' }}
[controls]\norder = {{ min = 0, max = 30, cost = 'forecast' }}
[cost]\nstage = 'max(0.5 * (stock + order - demand), 6 * (demand - stock - order))'\nterminal = '-0.25 * stock'"
    )
}

/// Demands, and a forecast of the price that is issued each day for the next four. All that comes after the fork depends on `future`.
fn write_data(folder: &Folder, seed: u64, future: u64) -> Vec<f64> {
    let (mut early, mut late) = (Dice::new(seed), Dice::new(1000 * future + seed));
    let (mut past, mut forecasts, mut demands) =
        ("date,demand\n".to_owned(), "date,issued,forecast\n".to_owned(), Vec::new());
    for day in 1..=DAYS {
        let dice = if day <= FORK { &mut early } else { &mut late };
        demands.push(f64::from(dice.whole(2, 14)));
        past += &format!("2026-02-{day:02},{}\n", demands[day - 1]);
        for target in day..day + 4 {
            let date = if target > DAYS { format!("03-{:02}", target - DAYS) } else { format!("02-{target:02}") };
            forecasts += &format!("2026-{date},2026-02-{day:02},{}\n", dice.whole(1, 4));
        }
    }
    folder.write("past.csv", past).write("forecasts.csv", forecasts);
    demands
}

const BACKTEST: [&str; 8] = ["backtest", "m.toml", "--actuals", "past.csv", "--iterations", "12", "--out", "out.csv"];

#[test]
fn later_data_changes_no_earlier_decision() {
    let noises = [
        "",
        "fit = 'normal'\nsamples = 6",
        "fit = 'autoregressive'\norder = 1\nsamples = 6",
        "fit = 'markov'\nlevels = 2",
    ];
    for (seed, noise) in (0..8).zip(noises.iter().cycle()) {
        let (observe, every) = (["before", "after"][seed as usize / 4], ["1", "2", "3"][seed as usize % 3]);
        let orders = |future: u64| {
            let folder = Folder::new();
            write_data(folder.write("m.toml", model(noise, observe)), seed, future);
            folder.run(&[&BACKTEST[..], &["--every", every, "--baseline", "deterministic"]].concat());
            let is_early = |stage: &str| START + stage.parse::<usize>().unwrap() - 1 <= FORK;
            let all = rows(&folder.read("out.csv")).into_iter().map(|row| (row["stage"].clone(), row["order"].clone()));
            all.partition::<Vec<_>, _>(|own| is_early(&own.0))
        };
        let (one, other) = (orders(1), orders(2));
        assert_eq!(one.0.len(), 2 * (FORK - START + 1));
        assert!(one.0 == other.0 && one.1 != other.1, "{noise}, {observe}, {every}: {one:?} and {other:?}");
    }
}

#[test]
fn the_total_of_a_rule_is_what_a_loop_gives_and_foresight_beats_all() {
    let folder = Folder::new();
    let demands = write_data(
        folder.write("m.toml", model("", "after")).write("r.toml", "[rule]\norder = 'max(0, 9 - stock)'"),
        1,
        1,
    );
    let words = ["--every", "2", "--rule", "r.toml", "--baseline", "foresight", "--baseline", "deterministic"];
    let run = folder.json(&[&BACKTEST[..], &words].concat());
    let forecasts = rows(&folder.read("forecasts.csv"));
    let (mut stock, mut total, mut weight) = (3.0_f64, 0.0, 1.0);
    for day in START..=DAYS {
        let (date, issued) = (format!("2026-02-{day}"), format!("2026-02-{}", day - day % 2));
        let price: f64 =
            forecasts.iter().find(|row| row["date"] == date && row["issued"] == issued).unwrap()["forecast"]
                .parse()
                .unwrap();
        let order = (9.0 - stock).max(0.0);
        stock += order - demands[day - 1];
        total += weight * (price * order + (0.5 * stock).max(-6.0 * stock));
        weight *= 0.95;
    }
    let totals: Vec<f64> =
        run["strategies"].as_array().unwrap().iter().map(|own| own["total"].as_f64().unwrap()).collect();
    assert_close(totals[1], total - weight * 0.25 * stock, 1e-12);
    assert!([0, 1, 3].iter().all(|&other| totals[2] < totals[other]), "{totals:?}");
    assert_close(run["strategies"][1]["gain"]["mean"].as_f64().unwrap(), totals[1] - totals[0], 1e-12);
}

#[test]
fn a_period_that_fails_ends_the_run_and_the_earlier_ones_are_kept() {
    let folder = Folder::new();
    write_data(folder.write("m.toml", model("", "after")), 1, 1);
    let forecasts = folder.read("forecasts.csv");
    folder.write("forecasts.csv", forecasts.lines().take(1 + 4 * (START + 2)).collect::<Vec<_>>().join("\n"));
    assert_mentions(&folder.failure(&BACKTEST, 2), &["the period from 2026-02-23", "forecasts.csv"]);
    assert_eq!(rows(&folder.read("out.csv")).len(), 3);
}

#[test]
fn the_actuals_must_tell_the_regime() {
    let folder = Folder::new();
    let text = "stages = 2\n[regimes]\nnames = ['low', 'high']\ninitial = 'low'\ntransition = [[0.5, 0.5], [0.5, 0.5]]\nparameters.price = [1, 5]
[noise]\nneed = [1, 2]\n[controls]\nbuy = { min = 'need', cost = 'price', observe = 'before' }";
    folder.write("m.toml", text).write("past.csv", "need,regime\n1,low\n3,high\n2,high\n");
    assert_close(folder.json(&BACKTEST)["total"].as_f64().unwrap(), 1.0 + 15.0 + 10.0, 1e-12);
    for table in ["need\n1\n3\n", "need,regime\n1,low\n3,hihg\n"] {
        assert_mentions(&folder.write("past.csv", table).failure(&BACKTEST, 2), &["`regime`", "`high`"]);
    }
}

#[cfg(unix)]
#[test]
fn an_interrupted_study_gives_what_it_has_finished() {
    use std::io::BufRead;
    use std::process::{Command, Stdio};

    let folder = Folder::new();
    folder.run(&["init", "arbitrage", "."]);
    let sizes = format!("capacity={}", (1..500).map(|size| size.to_string()).collect::<Vec<_>>().join(","));
    let backtest = ["backtest", "arbitrage.toml", "--actuals", "prices.csv", "--iterations", "4", "--json"];
    let compare = ["compare", "arbitrage.toml", "--vary", &sizes, "--iterations", "4", "--paths", "9", "--json"];
    for (words, first, list) in [(&backtest[..], "period 1 ", "starts"), (&compare[..], "variant 1 ", "policies")] {
        let mut child = folder.command(words).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = std::io::BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(lines.any(|line| line.contains(" of ") && !line.contains(first)));
        Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap();
        let run: serde_json::Value = serde_json::from_str(&succeeded(child.wait_with_output().unwrap())).unwrap();
        assert!(run["interrupted"] == true && !run[list].as_array().unwrap().is_empty());
    }
}
