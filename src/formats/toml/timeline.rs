//! Matches the rows of a table to stages: by their dates, by a column of stages or seasons, or by their order.

use super::frame::Frame;
use super::tree::Entry;
use crate::error::{Result, counted, refuse, require};
use crate::formats::io::clock::{Stages, Times, is_day_of_change};
use crate::formats::io::dates::Dates;
use crate::formats::io::layout::{is_number, month};
use crate::formats::io::table::{Table, fold};
use crate::problem::calendar::{Calendar, DAY, Period, SeasonKind, civil};
use std::collections::{BTreeMap, HashSet};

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

/// For each stage, the rows of the frame that hold at it: those of the date that covers it, or all that lie within it.
pub fn rows_by_date(frame: &Frame, times: &Times, calendar: Calendar, stages: usize) -> Result<Vec<Vec<usize>>> {
    let sorted = Stages::new(times, calendar);
    let rows_of = |stage: i64| {
        let found = if is_finer(times.period, calendar.step_at(stage)) {
            sorted.filling(stage)
        } else {
            sorted.covering(stage)
        };
        let Some(rows) = found else {
            refuse!(
                "{}: its rows, one for each {}, do not cover stage {stage}, which begins on {}",
                frame.table.name,
                times.period,
                calendar.label(stage)
            )
        };
        Ok(rows.to_vec())
    };
    (1..=stages as i64).map(rows_of).collect()
}

/// Looks for dates that come twice among some rows that are to be combined. That is an error, unless another column tells
/// the rows apart. Then there is a note if a date has more or fewer rows than most.
pub fn check_repeats(frame: &Frame, dates: &Dates, times: &Times, mut rows: Vec<usize>) -> Result<Option<String>> {
    rows.sort_by_key(|&row| (times.instant(row), row));
    rows.dedup();
    let (table, fault) =
        (&frame.table, |row: usize, cause: String| frame.table.fault(frame.rows[row], dates.columns[0], cause));
    let moments: Vec<&[usize]> = rows.chunk_by(|&a, &b| times.instant(a) == times.instant(b)).collect();
    let others: Vec<usize> =
        (0..table.header.len()).filter(|k| !frame.used.contains(k) && !dates.columns.contains(k)).collect();
    let mut counts = BTreeMap::new();
    moments.iter().for_each(|rows| *counts.entry(rows.len()).or_insert(0) += 1);
    let usual = counts.iter().rev().max_by_key(|count| count.1).map_or(1, |count| *count.0);
    for rows in moments.iter().filter(|rows| rows.len() > 1) {
        let mut seen = HashSet::new();
        let labels = |row: usize| others.iter().map(|&column| table.cell(frame.rows[row], column)).collect::<Vec<_>>();
        if let Some(&row) = rows.iter().find(|&&row| !seen.insert(labels(row))) {
            return Err(fault(row, "this date comes twice".into()));
        }
    }
    // A day on which the clocks change has more or fewer parts than the others.
    let is_excused = |rows: &[usize]| {
        times.period == Period::Seconds(DAY)
            && usual >= 24
            && is_day_of_change(times.local[rows[0]], rows.len() < usual)
    };
    Ok(moments.iter().find(|rows| rows.len() != usual && !is_excused(rows)).map(|rows| {
        let cause = format!(
            "this date has {}, where most have {usual}. One may be missing, or repeat",
            counted(rows.len(), "row")
        );
        fault(rows[rows.len() - 1], cause).to_string()
    }))
}

/// The rows behind each value of a parameter, with a note if their order had to be changed or looks wrong.
pub struct Schedule {
    pub rows: Vec<Vec<usize>>,
    pub note: Option<String>,
    /// Whether the calendar has chosen the rows.
    pub is_dated: bool,
}

impl Schedule {
    fn in_order(rows: impl IntoIterator<Item = usize>, note: Option<String>) -> Self {
        Self { rows: rows.into_iter().map(|row| vec![row]).collect(), note, is_dated: false }
    }
}

pub fn schedule(
    frame: &Frame,
    calendar: Option<Calendar>,
    stages: usize,
    aggregate: Option<Aggregate>,
) -> Result<Schedule> {
    let (table, count) = (&frame.table, frame.rows.len());
    let stage = frame.special("stage")?;
    if let (Some(column), Some(numbers)) = (stage, frame.each(stage, Table::ordinal)?) {
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_by_key(|&row| numbers[row]);
        if let Some((_, &row)) = (1..).zip(&order).find(|(expected, row)| numbers[**row] != *expected) {
            return Err(table.fault(frame.rows[row], column, "the stages must run from 1, with one row each"));
        }
        return Ok(Schedule::in_order(order, None));
    }
    let Some(calendar) = calendar else {
        require!(aggregate.is_none(), "`aggregate` needs a `calendar`, which says how long a stage is");
        return Ok(match &frame.dates {
            Ok(Some(dates)) => {
                let (order, note) = dates.order_without_calendar(table, &frame.rows);
                Schedule::in_order(order, note)
            }
            Ok(None) => Schedule::in_order(0..count, None),
            Err(error) => Schedule::in_order(0..count, Some(format!("{error}. The rows are taken in their order"))),
        });
    };
    match (frame.dates.as_ref().map_err(Clone::clone)?, seasons_of_the_year(frame)?) {
        (Some(dates), _) => by_date(frame, dates, calendar, stages, aggregate),
        (None, Some((_, kind, seasons))) if count <= kind.count() && count > 1 => {
            let rows_of = |stage: i64| {
                let rows: Vec<usize> =
                    (0..count).filter(|&row| seasons[row] == kind.of(calendar.local_middle(stage))).collect();
                let (name, kind, date) = (&table.name, kind.name(), calendar.label(stage));
                require!(!rows.is_empty(), "{name}: it has no row for the {kind} of stage {stage}, {date}");
                Ok(rows)
            };
            let rows: Vec<Vec<usize>> = (1..=stages as i64).map(rows_of).collect::<Result<_>>()?;
            if aggregate.is_none() {
                require_single_rows(frame, &rows, calendar, "remove all but one")?;
            }
            Ok(Schedule { rows, note: None, is_dated: true })
        }
        (None, _) => Ok(Schedule::in_order(0..count, doubt_on_order(frame, calendar))),
    }
}

fn by_date(
    frame: &Frame,
    dates: &Dates,
    calendar: Calendar,
    stages: usize,
    aggregate: Option<Aggregate>,
) -> Result<Schedule> {
    let times = frame.times(dates);
    let rows = rows_by_date(frame, &times, calendar, stages)?;
    if aggregate.is_none() && is_finer(dates.period, calendar.longest_step()) {
        let advice = "say how to combine them, with `aggregate = \"sum\"` or `\"mean\"`";
        require_single_rows(frame, &rows, calendar, advice)?;
    } else if aggregate.is_none() || (is_finer(calendar.step, dates.period) && frame.long_layout().is_none()) {
        require_single_rows(frame, &rows, calendar, "remove all but one")?;
    }
    let change = times.assumed_change(&rows.concat()).filter(|_| calendar.step.seconds() < DAY).map(|row| {
        let cause = "the clocks are taken to change here, since an hour is skipped or comes twice";
        frame.table.fault(frame.rows[row], dates.columns[0], cause).to_string()
    });
    Ok(Schedule { note: check_repeats(frame, dates, &times, rows.concat())?.or(change), rows, is_dated: true })
}

fn require_single_rows(frame: &Frame, rows: &[Vec<usize>], calendar: Calendar, advice: &str) -> Result<()> {
    let Some((stage, rows)) = (1..).zip(rows).find(|each| each.1.len() > 1) else { return Ok(()) };
    refuse!(
        "{}: line {}: {} rows belong to stage {stage}, {}; {advice}",
        frame.table.name,
        frame.table.line(frame.rows[rows[1]]),
        rows.len(),
        calendar.label(stage)
    )
}

/// For rows that are taken in their order in spite of a calendar, a note if some column may be meant to date them.
fn doubt_on_order(frame: &Frame, calendar: Calendar) -> Option<String> {
    let (table, labels): (_, Vec<usize>) = (&frame.table, frame.label_columns().collect());
    let cells = |column: usize| frame.rows.iter().map(move |&row| table.cell(row, column));
    let number = |cell: &str| month(cell).or_else(|| cell.parse().ok());
    // A column agrees with the order if it numbers the stages, or gives the hour, the day or the month of each.
    let agrees = |column: usize| {
        let follows = |expected: &dyn Fn(i64) -> usize| {
            (1..).zip(cells(column)).all(|(k, cell)| number(cell) == Some(expected(k)))
        };
        let day = |stage: i64| civil(calendar.local_middle(stage)).day() as usize;
        let by_season = |kind: SeasonKind| (0..2).any(|first| follows(&|k| kind.of(calendar.local_middle(k)) + first));
        let may_be_days = fold(&table.header[column]) == "day" && (28..=31).contains(&frame.rows.len());
        let counts = (0..2).any(|first| follows(&|stage| stage as usize - 1 + first));
        (counts && !may_be_days) || follows(&day) || SeasonKind::ALL[1..].iter().copied().any(by_season)
    };
    let may_date = |&column: &usize| {
        let distinct = cells(column).collect::<HashSet<_>>().len();
        let is_text = !table.is_mostly(column, is_number) && table.is_mostly(column, |_| true);
        let is_label = distinct > 1 && (labels.contains(&column) || (is_text && distinct == frame.rows.len()));
        !frame.used.contains(&column) && is_label && !agrees(column)
    };
    let header = &table.header[(0..table.header.len()).find(may_date)?];
    Some(format!(
        "{}: the cells of column `{header}` are not dates, so the rows are taken in their order in spite of the calendar. \
         `date_format` can describe dates, and a column `stage` ends this note",
        table.name
    ))
}
