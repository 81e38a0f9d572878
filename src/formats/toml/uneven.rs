//! A history for stages of unequal length.
//!
//! The record is cut as the model's own stages would have cut it in each earlier year. Every stage is then a season, and is regressed
//! on the stages before it, whatever their lengths.

use super::timeline::Aggregate;
use crate::error::{Result, refuse, require};
use crate::formats::io::clock::Times;
use crate::model::History;
use crate::model::history::StageSeasons;
use crate::problem::calendar::{Calendar, Period, WEEK, civil};

/// A horizon of at most this many seconds is looked for in each earlier week, and not in each year.
const WEEKLY_HORIZON: i64 = 2 * WEEK;

/// The complete rows in order of time, each after the moments at which it begins and ends.
struct Timeline<'a>(Vec<(i64, i64, &'a [f64])>);

impl Timeline<'_> {
    /// Each row counts by the part of it that lies in the span. The result is empty unless rows fill the span.
    fn between(&self, start: i64, end: i64, aggregate: Aggregate) -> Vec<f64> {
        let (mut sums, mut reached) = (vec![0.0; self.0[0].2.len()], start);
        for &(from, to, values) in
            self.0[self.0.partition_point(|row| row.1 <= start)..].iter().take_while(|row| row.0 < end)
        {
            if from > reached {
                break;
            }
            let whole = if aggregate == Aggregate::Sum { to - from } else { end - start };
            crate::linalg::add_scaled(&mut sums, (to.min(end) - from.max(start)) as f64 / whole as f64, values);
            reached = to;
        }
        if reached >= end { sums } else { Vec::new() }
    }
}

pub fn history(
    rows: &[Vec<f64>],
    times: &Times,
    aggregate: Option<Aggregate>,
    calendar: Calendar,
    stages: usize,
) -> Result<History> {
    let Some(aggregate) = aggregate else {
        refuse!(
            "the stages differ in length; say whether one gets the sum or the mean of its rows, with `aggregate = \"sum\"` or `\"mean\"`"
        )
    };
    require!(
        times.period.seconds() <= calendar.step.seconds(),
        "it has a row for each {}, which is longer than the first stage, a {}",
        times.period,
        calendar.step
    );
    let begins = times.on_clock_of(&calendar);
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.sort_by_key(|&row| times.instant(row));
    let mut timeline = Timeline(Vec::new());
    for (place, &row) in order.iter().enumerate().filter(|own| rows[*own.1].iter().all(|value| !value.is_nan())) {
        // A row lasts until the next, so that a change of the clocks or a year's spare day leaves no gap.
        let next = order.get(place + 1).filter(|&&next| times.leaves_no_gap(row, next) && begins[next] > begins[row]);
        timeline.0.push((begins[row], next.map_or(times.end_of(begins[row]), |&next| begins[next]), &rows[row]));
    }
    let (Some(&(first, ..)), Some(&(_, last, _))) = (timeline.0.first(), timeline.0.last()) else {
        refuse!("it has no complete row")
    };

    let (lead, end) = (crate::limits::ORDER, calendar.begin(stages as i64 + 1));
    let round = if end - calendar.start <= WEEKLY_HORIZON { Period::Seconds(WEEK) } else { Period::Months(12) };
    let shifts = (first - end).div_euclid(round.seconds())..=(last - calendar.start).div_euclid(round.seconds()) + 1;
    crate::graph::within_limits(0, shifts.clone().count().saturating_mul((lead + stages + 1) * (8 + rows[0].len())))?;
    let (mut cut, mut seasons, mut labels, mut rows_before) = (Vec::new(), Vec::new(), Vec::new(), None);
    for shift in shifts {
        let begin = |stage: i64| Calendar::new(calendar.begin(stage), round).begin(1 + shift);
        rows_before = if shift == 0 { Some(cut.len() + lead) } else { rows_before };
        for stage in 1 - lead as i64..=stages as i64 {
            cut.push(timeline.between(begin(stage), begin(stage + 1), aggregate));
            // A stage is the season of its own number, and those before the first come last.
            seasons.push((stage - 1).rem_euclid((lead + stages) as i64) as usize);
            labels.push(civil(begin(stage)).date().to_string());
        }
        cut.push(Vec::new());
        seasons.push(0);
        labels.push(String::new());
    }
    let history = History {
        seasons: lead + stages,
        row_seasons: seasons,
        stage_seasons: StageSeasons::From(0),
        labels,
        rows_before,
        ..History::new(cut)
    };
    let counts = history.rows_by_season(0);
    if let Some(stage) = (1..=stages).find(|stage| counts[stage - 1].is_empty()) {
        refuse!(
            "in no {round} do its rows cover the time of stage {stage}, which begins on {}",
            calendar.label(stage as i64)
        );
    }
    Ok(history)
}
