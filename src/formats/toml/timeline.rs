//! Matches the rows of a table to stages: by their dates, by a column of stages or seasons, or by their order.

use super::frame::Frame;
use super::tree::Entry;
use crate::error::{Result, refuse, require};
use crate::formats::io::dates::Dates;
use crate::formats::io::layout::month;
use crate::formats::io::table::Table;
use crate::problem::calendar::{Calendar, DAY, Period, SeasonKind};
use std::collections::BTreeMap;

/// How values that are finer than a stage are combined.
#[derive(Clone, Copy, PartialEq)]
pub enum Aggregate {
    Sum,
    Mean,
}

impl Aggregate {
    pub fn read(entry: Option<&Entry>) -> Result<Option<Self>> {
        entry.map(|entry| Ok([Self::Sum, Self::Mean][entry.choice(&["sum", "mean"])?])).transpose()
    }

    pub fn of(self, values: &[f64]) -> f64 {
        values.iter().sum::<f64>() / if self == Self::Mean { values.len() as f64 } else { 1.0 }
    }
}

/// A season, from 1: a number or an English month.
pub fn season(table: &Table, row: usize, column: usize) -> Result<usize> {
    table.cell(row, column).get(..3).and_then(month).map_or_else(|| table.ordinal(row, column), Ok)
}

/// A column that names the month, week, quarter or hour of each row but no year, and those seasons, from 0.
pub fn seasons_of_the_year(frame: &Frame) -> Result<Option<(usize, SeasonKind, Vec<usize>)>> {
    for kind in [SeasonKind::Month, SeasonKind::Week, SeasonKind::Quarter, SeasonKind::Hour] {
        let Some(column) = frame.special(kind.name())? else { continue };
        let number = |table: &Table, row, column| {
            if table.cell(row, column) == "0" { Ok(0) } else { season(table, row, column) }
        };
        let Ok(Some(numbers)) = frame.each(Some(column), number) else { continue };
        let first = usize::from(kind != SeasonKind::Hour || !numbers.contains(&0));
        if numbers.iter().all(|number| (first..first + kind.count()).contains(number)) {
            return Ok(Some((column, kind, numbers.iter().map(|number| number - first).collect())));
        }
    }
    Ok(None)
}

pub fn is_finer(period: Period, step: Period) -> bool {
    period.seconds() < step.seconds()
}

/// Whether this many rows of a period fill a stage. A change to summer time takes an hour from a day.
pub fn fills(calendar: &Calendar, stage: i64, period: Period, count: usize) -> bool {
    let length = calendar.begin(stage + 1) - calendar.begin(stage);
    let lost = if length >= DAY && period.seconds() < DAY { crate::problem::calendar::HOUR } else { 0 };
    match period {
        Period::Seconds(seconds) => count as i64 >= (length - lost) / seconds,
        Period::Months(_) => count as i64 >= (length + period.seconds() / 2) / period.seconds(),
    }
}

/// For each stage, the rows of the frame that hold at it: those of the date that covers it, or all that lie within it.
pub fn rows_by_date(frame: &Frame, dates: &Dates, calendar: &Calendar, stages: usize) -> Result<Vec<Vec<usize>>> {
    let mut by_date: BTreeMap<i64, Vec<usize>> = BTreeMap::new();
    frame.begins(dates).into_iter().enumerate().for_each(|(row, begin)| by_date.entry(begin).or_default().push(row));
    let rows_of = |stage: i64| {
        let found = if is_finer(dates.period, calendar.step) {
            let within = by_date.range(calendar.begin(stage)..calendar.begin(stage + 1).max(calendar.begin(stage)));
            Some(within.flat_map(|date| date.1).copied().collect::<Vec<_>>())
                .filter(|rows| fills(calendar, stage, dates.period, rows.len()))
        } else {
            let middle = calendar.middle(stage);
            let covers = |date: &(&i64, _)| Calendar { start: *date.0, step: dates.period }.begin(2) > middle;
            by_date.range(..=middle).next_back().filter(covers).map(|date| date.1.clone())
        };
        found.ok_or_else(|| {
            let cause = format!(
                "its rows, one for each {}, do not cover stage {stage}, which begins on {}",
                dates.period,
                calendar.label(stage)
            );
            crate::error::Error::input(cause).at(&frame.table.name)
        })
    };
    (1..=stages as i64).map(rows_of).collect()
}

/// The rows behind each value of a parameter, with a note if their order had to be changed or looks wrong.
pub struct Schedule {
    pub rows: Vec<Vec<usize>>,
    pub columns: Vec<usize>,
    pub note: Option<String>,
}

pub fn schedule(
    frame: &Frame,
    calendar: Option<Calendar>,
    stages: usize,
    aggregate: Option<Aggregate>,
) -> Result<Schedule> {
    let (table, count) = (&frame.table, frame.rows.len());
    let in_order = |rows: Vec<usize>, columns, note| {
        Ok(Schedule { rows: rows.into_iter().map(|row| vec![row]).collect(), columns, note })
    };
    let stage = frame.special("stage")?;
    if let (Some(column), Some(numbers)) = (stage, frame.each(stage, Table::ordinal)?) {
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by_key(|&row| numbers[row]);
        if let Some((_, &row)) = (1..).zip(&order).find(|(expected, row)| numbers[**row] != *expected) {
            return Err(table.fault(frame.rows[row], column, "the stages must run from 1, with one row each"));
        }
        return in_order(order, vec![column], None);
    }
    let Some(calendar) = calendar else {
        require!(aggregate.is_none(), "`aggregate` needs a `calendar`, which says how long a stage is");
        let (is_reversed, note) = match &frame.dates {
            Ok(Some(dates)) => judge_order(frame, dates),
            Ok(None) => (false, None),
            Err(error) => (false, Some(format!("{error}. The rows are taken in their order"))),
        };
        return in_order(if is_reversed { (0..count).rev().collect() } else { (0..count).collect() }, Vec::new(), note);
    };
    let (rows, columns, is_fine) = match (frame.dates.as_ref().map_err(Clone::clone)?, seasons_of_the_year(frame)?) {
        (Some(dates), _) => {
            (rows_by_date(frame, dates, &calendar, stages)?, Vec::new(), is_finer(dates.period, calendar.step))
        }
        (None, Some((column, kind, seasons))) if count <= kind.count() && count > 1 => {
            let rows_of = |stage: i64| {
                let rows: Vec<usize> =
                    (0..count).filter(|&row| seasons[row] == kind.of(calendar.middle(stage))).collect();
                require!(
                    !rows.is_empty(),
                    "{}: it has no row for the {} of stage {stage}, {}",
                    table.name,
                    kind.name(),
                    calendar.label(stage)
                );
                Ok(rows)
            };
            ((1..=stages as i64).map(rows_of).collect::<Result<_>>()?, vec![column], false)
        }
        (None, _) => return in_order((0..count).collect(), Vec::new(), None),
    };
    if let Some(stage) = rows.iter().position(|rows| rows.len() > 1).filter(|_| aggregate.is_none()) {
        let advice = if is_fine {
            "say how to combine them, with `aggregate = \"sum\"` or `\"mean\"`"
        } else {
            "remove all but one"
        };
        refuse!(
            "{}: {} rows belong to stage {}, {}; {advice}",
            table.name,
            rows[stage].len(),
            stage + 1,
            calendar.label(stage as i64 + 1)
        );
    }
    Ok(Schedule { rows, columns, note: None })
}

/// Whether the dates run backwards, and a note unless they run evenly forwards.
fn judge_order(frame: &Frame, dates: &Dates) -> (bool, Option<String>) {
    let (begins, name) = (frame.begins(dates), &frame.table.name);
    if begins.len() > 1 && begins.is_sorted_by(|a, b| a > b) {
        return (
            true,
            Some(format!("{name}: its dates run backwards, newest first, so its rows are read from the bottom up")),
        );
    }
    let follows = |pair: &[i64]| Calendar { start: pair[0], step: dates.period }.begin(2) == pair[1];
    let note = begins.windows(2).position(|pair| !follows(pair)).map(|place| {
        let what = ["go back", "repeat", "skip"][(begins[place + 1].cmp(&begins[place]) as i8 + 1) as usize];
        let cause = format!("the dates {what} here, and the rows are taken in their order all the same. With a `calendar` they would be matched by date");
        frame.table.fault(frame.rows[place + 1], dates.columns[0], cause).to_string()
    });
    (false, note)
}
