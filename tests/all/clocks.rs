//! Dates and times in tables: their forms, gaps and repeats, and changes of the clocks.

use crate::support::*;

/// Each stage costs ten times as much as the one before, so that the digits of the value show the loads.
fn text(stages: usize, start: &str, step: &str, more: &str) -> String {
    let weights: Vec<usize> = (0..stages).map(|stage| 10_usize.pow(stage as u32)).collect();
    format!(
        "stages = {stages}\ncalendar = {{ start = '{start}', step = '{step}' }}\n\
         [parameters]\nweight = {weights:?}\ntable = 't.csv'\n{more}\n[cost]\nstage = 'weight * load'"
    )
}

/// The value and the notes.
fn read(table: &str, text: &str) -> riskbound::Result<(f64, String)> {
    let model = Folder::new().write("t.csv", table).load(text)?;
    Ok((solve(&model).verdict().upper_bound.unwrap().round(), model.notes().join("\n")))
}

#[track_caller]
fn assert_quiet(table: &str, text: &str, value: f64) {
    assert_eq!(read(table, text).unwrap(), (value, String::new()));
}

/// A load of 1 for each of some hours of a day.
fn hours(day: &str, hours: impl IntoIterator<Item = usize>) -> String {
    hours.into_iter().map(|hour| format!("{day} {hour:02}:00,1\n")).collect()
}

#[test]
fn hourly_stages_cross_both_changes_of_the_clocks() {
    let spring = "date,load\n2026-03-08T00:00-05:00,9\n2026-03-08T01:00-05:00,1\n2026-03-08T03:00-04:00,2\n2026-03-08T04:00-04:00,3";
    let autumn = "date,load\n2026-10-25 02:00+01:00,3\n2026-10-25 01:00+02:00,1\n2026-10-25 02:00+02:00,2";
    for (table, start) in
        [(spring, "2026-03-08T01:00"), (spring, "2026-03-08T06:00Z"), (autumn, "2026-10-25T01:00+02:00")]
    {
        assert_quiet(table, &text(3, start, "hour", ""), 321.0);
    }
    let bare = "date,load\n2026-10-25 01:00,1\n2026-10-25 02:00,2\n2026-10-25 02:00,3\n2026-10-25 03:00,4";
    let (value, note) = read(bare, &text(4, "2026-10-25T01:00", "hour", "")).unwrap();
    assert_eq!(value, 4321.0);
    assert_mentions(&note, &["line 4", "clocks"]);
    let in_june = read(&bare.replace("10-25", "06-21"), &text(3, "2026-06-21T01:00", "hour", ""));
    assert_mentions(&in_june.unwrap_err().to_string(), &["line 4", "2 rows"]);
}

#[test]
fn a_saved_calendar_finds_the_stage_of_a_time_with_another_offset() {
    let folder = Folder::new();
    folder.write("t.csv", "load\n1\n2\n3");
    let model = folder.load(&text(3, "2026-03-29T01:00+01:00", "hour", "")).unwrap();
    solve(&model).policy().save(folder.path("p")).unwrap();
    assert_eq!(
        riskbound::Policy::load(folder.path("p")).unwrap().model().stage_at("2026-03-29T03:00+02:00").unwrap(),
        2
    );
}

#[test]
fn a_day_may_be_short_or_long_only_when_the_clocks_change() {
    let sum = |day: &str, rows: String| read(&format!("date,load\n{rows}"), &text(1, day, "day", "aggregate = 'sum'"));
    for (day, rows, value) in [("2026-03-29", [0..2, 3..24], 23.0), ("2026-10-25", [0..3, 2..24], 25.0)] {
        assert_eq!(sum(day, hours(day, rows.clone().into_iter().flatten())).unwrap(), (value, String::new()));
        assert!(sum("2026-01-11", hours("2026-01-11", rows.into_iter().flatten())).is_err());
    }
    assert!(sum("2026-03-29", hours("2026-03-29", (0..14).chain(15..24))).is_err());
    // Markets count the hours of a day from 1, up to 23, 24 or 25.
    let counted = |day: &str, last: usize| (1..=last).map(|hour| format!("{day},{hour},1\n")).collect::<String>();
    let table = format!("date,hour,load\n{}{}", counted("2026-10-24", 24), counted("2026-10-25", 25));
    assert_quiet(&table, &text(2, "2026-10-24", "day", "aggregate = 'sum'"), 274.0);
}

#[test]
fn a_week_that_is_missing_from_a_month_is_found() {
    let weeks =
        |days: &[usize]| days.iter().fold("date,load\n".to_owned(), |all, day| format!("{all}2026-03-{day:02},1\n"));
    let text = text(1, "2026-03-01", "month", "aggregate = 'sum'");
    assert_quiet(&weeks(&[2, 9, 16, 23, 30]), &text, 5.0);
    for days in [[9, 16, 23, 30], [2, 9, 23, 30], [2, 9, 16, 23]] {
        assert_mentions(&read(&weeks(&days), &text).unwrap_err().to_string(), &["do not cover stage 1"]);
    }
}

#[test]
fn rows_of_one_date_are_added_only_if_a_column_tells_them_apart() {
    let text = text(3, "2026-01-05", "day", "aggregate = 'sum'");
    let table = "date,period,load\n2026-01-05,1,1\n2026-01-05,2,1\n2026-01-06,1,1\n2026-01-06,2,2\n2026-01-07,1,2\n";
    assert_quiet(&format!("{table}2026-01-07,2,2"), &text, 432.0);
    assert_mentions(&read(table, &text).unwrap().1, &["line 6", "1 row, where most have 2"]);
    assert_mentions(&read(&format!("{table}2026-01-07,1,2"), &text).unwrap_err().to_string(), &["line 7", "twice"]);
}

#[test]
fn times_that_drift_or_name_the_end_of_their_hour_find_their_stage() {
    let text = text(2, "2026-01-01T22:00", "hour", "");
    for table in [
        "date,load\n2026-01-01 21:00:00,9\n2026-01-01 21:59:59.995,1\n2026-01-01 22:59:58,2\n2026-01-01 23:59:57,9",
        &(1..=24).fold("when,load\n".to_owned(), |all, hour: i32| format!("{all}2026-01-01 {hour}:00,{}\n", hour - 22)),
        "day,clock,load\n\"Thu, 1st Jan 2026\",10:00 PM,1\n\"Thu, 1st Jan 2026\",11:00 PM,2",
    ] {
        assert_quiet(table, &text, 21.0);
    }
}

#[test]
fn a_calendar_is_never_passed_over_in_silence() {
    let text = text(2, "2026-02-01", "month", "");
    assert_mentions(&read("mois,load\njanvier,1\nfévrier,2", &text).unwrap().1, &["`mois`", "in their order"]);
    assert_mentions(&read("date,load\njanvier,1\nfévrier,2", &text).unwrap_err().to_string(), &["line 2", "a date"]);
    assert_mentions(&read("year,month,load\n2026,13,1\n2026,2,2", &text).unwrap_err().to_string(), &["line 2", "`13`"]);
    assert_quiet("t,load\n1,1\n2,2", &text, 21.0);
}

#[test]
fn dates_and_numbers_that_nothing_uses_are_reported_for_every_kind_of_table() {
    let folder = Folder::new();
    folder.write("plants.csv", "plant,from,size,remark\nA,2026-03-01,1,old\nB,2026-04-01,2,new");
    folder.write("fleet.csv", "min,max,cost,until\n0,1,1,Mar-26");
    folder.write("paths.csv", "path,stage,wind,sun\n1,1,2,\n2,1,3,4").write("s.csv", "wind,rain\n2,7");
    let text = "stages = 1\ncalendar = { start = 2026-01-01, step = 'month' }\n[sets]\nplant = ['A', 'B']\n\
                [parameters]\nsize = { for = 'plant', table = 'plants.csv' }\n[noise]\npaths = 'paths.csv'\nfit = 'markov'\nlevels = 2\n\
                [controls]\nmade = { table = 'fleet.csv' }\n[cost]\nstage = 'sum(size) + wind'";
    let notes = folder.load(text).unwrap().notes().join("\n");
    assert_mentions(&notes, &["unused columns: `from`\n", "unused columns: `until`", "unused columns: `sun`"]);
    folder.run(&["solve", "model.toml", "--save", "p"]);
    assert_mentions(&folder.failure(&["simulate", "p", "--scenarios", "s.csv"], 0), &["unused columns: `rain`"]);
}

#[test]
fn a_scenario_with_a_gap_in_its_dates_is_refused_and_a_simulation_is_taken_back() {
    let folder = Folder::new();
    let text = "stages = 2\ncalendar = { start = 2026-01-01, step = 'day' }\n[noise]\nwind = [1, 2]\n\
                [states]\nx = { initial = 0, next = 'x + wind' }\n[cost]\nterminal = 'x'";
    folder.write("m.toml", text).run(&["solve", "m.toml", "--save", "p"]);
    folder.write("s.csv", "date,wind\n2020-01-01,1\n2020-01-03,2");
    assert_mentions(&folder.failure(&["simulate", "p", "--scenarios", "s.csv"], 2), &["line 3", "missing"]);
    let totals = folder.json(&["simulate", "p", "--paths", "7", "--wide", "--out", "s.csv"]);
    assert_eq!(folder.json(&["simulate", "p", "--scenarios", "s.csv"]), totals);
    assert_eq!(folder.failure(&["simulate", "p", "--scenarios", "s.csv"], 0), "");
}
