//! The dates of a table's rows. A column of them is read whole, or refused at its first bad cell.

use super::clock::{Times, is_day_of_change};
use super::layout::{is_number, month};
use super::moments::{self, Stamp, YEARS};
use super::table::{Table, fold};
use crate::error::Result;
use crate::problem::calendar::{self, Calendar, DAY, HOUR, Period, civil, month_count};
use std::cmp::Ordering;
use std::collections::HashMap;

/// Under these headers a plain number may be a date too, such as `201901` or a spreadsheet's serial number.
const DATE_HEADERS: [&str; 12] = [
    "date",
    "datetime",
    "timestamp",
    "time",
    "yearmonth",
    "month",
    "day",
    "week",
    "quarter",
    "period",
    "datum",
    "fecha",
];
/// Of those, these name nothing but dates.
const ONLY_DATES: [&str; 6] = ["date", "datetime", "timestamp", "yearmonth", "datum", "fecha"];
/// Time stamps that all lie within the second number of seconds of a multiple of the first have drifted from it, as they
/// do when a spreadsheet fills a series.
const DRIFTS: [(i64, i64); 2] = [(300, 60), (60, 10)];

pub struct Dates {
    /// When each row's period begins, on the local clock, and that clock's offset if every row gives one.
    pub begins: Vec<i64>,
    pub offsets: Option<Vec<i64>>,
    /// How long a row holds.
    pub period: Period,
    pub columns: Vec<usize>,
}

impl Dates {
    /// The times of some of the rows.
    pub fn times(&self, rows: &[usize]) -> Times {
        let pick = |values: &Vec<i64>| rows.iter().map(|&row| values[row]).collect();
        Times::new(pick(&self.begins), self.offsets.as_ref().map(pick), self.period)
    }

    /// The places of some rows in the order in which a model without a calendar reads them: as they stand, or from the
    /// bottom up. There is a note unless their dates run evenly forwards.
    pub fn order_without_calendar(&self, table: &Table, rows: &[usize]) -> (Vec<usize>, Option<String>) {
        let (times, places) = (self.times(rows), 0..rows.len());
        if rows.len() > 1 && places.clone().map(|place| times.instant(place)).is_sorted_by(|a, b| a > b) {
            let note = "its dates run backwards, newest first, so its rows are read from the bottom up";
            return (places.rev().collect(), Some(format!("{}: {note}", table.name)));
        }
        let uneven = (1..rows.len()).find(|&place| times.end_of(times.instant(place - 1)) != times.instant(place));
        let note = uneven.map(|place| {
            let what = match times.instant(place).cmp(&times.instant(place - 1)) {
                Ordering::Less => "go back",
                Ordering::Equal => "repeat",
                Ordering::Greater => "skip",
            };
            let cause = format!("the dates {what} here, and the rows are taken in their order all the same. With a `calendar` they would be matched by date");
            table.fault(rows[place], self.columns[0], cause).to_string()
        });
        (places.collect(), note)
    }

    /// The places of some rows in order of time. It is an error unless each is one step after the one before.
    pub fn order_by_steps(&self, table: &Table, rows: &[usize], calendar: &Calendar) -> Result<Vec<usize>> {
        let (times, step) = (self.times(rows), calendar.step);
        let stages: Vec<i64> = times.on_clock_of(calendar).into_iter().map(|begin| calendar.stage_at(begin)).collect();
        let mut order: Vec<usize> = (0..rows.len()).collect();
        order.sort_by_key(|&place| times.instant(place));
        for pair in order.windows(2) {
            let distance = times.instant(pair[1]) - times.instant(pair[0]);
            let cause = match (2 * distance + step.seconds()) / (2 * step.seconds()) {
                _ if calendar.is_uneven() && stages[pair[1]] == stages[pair[0]] + 1 => continue,
                _ if calendar.is_uneven() => "this date is not in the stage after that of the one before".into(),
                1 => continue,
                _ if distance == 0 => "this date comes twice; a `scenario` column tells scenarios apart".into(),
                0 => format!("this date is less than a {step} after the one before, and each row must be one stage"),
                _ => format!("a {step} is missing before this date; with a column `stage`, dates do not count"),
            };
            return Err(table.fault(rows[pair[1]], self.columns[0], cause));
        }
        Ok(order)
    }

    fn new(mut stamps: Vec<Stamp>, columns: Vec<usize>) -> Self {
        undo_drift(&mut stamps);
        count_from_beginnings(&mut stamps);
        let mut begins: Vec<i64> = stamps.iter().map(|stamp| stamp.local).collect();
        let offsets: Option<Vec<i64>> = stamps.iter().map(|stamp| stamp.offset).collect();
        let instants = |offsets: &Vec<i64>| begins.iter().zip(offsets).map(|(local, offset)| local - offset).collect();
        // On a day on which the clocks change, daily rows are 23 hours apart.
        let within_day = offsets.as_ref().map(instants).map(|instants: Vec<i64>| period_of(&instants));
        let within_day = within_day.filter(|period| period.seconds() < DAY - HOUR);
        let period = stamps[0].period.or(within_day).unwrap_or_else(|| period_of(&begins));
        if let Period::Months(count) = period {
            // A date at the end of a quarter stands for that quarter.
            let back = |moment: i64| if civil(moment).day() >= 26 { count - 1 } else { 0 };
            let start = |months: i64| calendar::day(months.div_euclid(12), months.rem_euclid(12) + 1, 1);
            begins.iter_mut().for_each(|begin| *begin = start(month_count(*begin) - back(*begin)).unwrap_or(*begin));
        }
        Self { begins, offsets, period, columns }
    }
}

fn undo_drift(stamps: &mut [Stamp]) {
    // The last second of each day, or month, stands for that day.
    if stamps.iter().all(|stamp| stamp.time == DAY - 1) {
        return;
    }
    let error = |stamp: &Stamp, grid: i64| (stamp.time + grid / 2).rem_euclid(grid) - grid / 2;
    let has_seconds = stamps.iter().any(|stamp| stamp.time % 60 != 0);
    let fits = |&(grid, most): &(i64, i64)| has_seconds && stamps.iter().all(|stamp| error(stamp, grid).abs() <= most);
    if let Some((grid, _)) = DRIFTS.into_iter().find(fits) {
        for stamp in stamps {
            let error = error(stamp, grid);
            // Drift across midnight does not make an hour 24.
            let time = if error == 0 { stamp.time } else { (stamp.time - error) % DAY };
            (stamp.local, stamp.time) = (stamp.local - error, time);
        }
    }
}

/// Times that run up to 24:00 and never are 0:00 name the ends of their periods. They count through the day, so on one
/// on which the clocks change they end at 23:00 or at 25:00.
fn count_from_beginnings(stamps: &mut [Stamp]) {
    let times = || stamps.iter().map(|stamp| stamp.time);
    let Some(step) = times().min().filter(|&first| first > 0 && times().any(|time| time == DAY)) else { return };
    // For each day, its rows' last time, and whether one is in the third hour.
    let mut days: HashMap<i64, (i64, bool)> = HashMap::new();
    for stamp in &*stamps {
        let day = days.entry(stamp.local - stamp.time).or_default();
        *day = (day.0.max(stamp.time), day.1 || stamp.time == 3 * HOUR);
    }
    for stamp in stamps {
        let day = stamp.local - stamp.time;
        stamp.local += match days[&day] {
            _ if stamp.offset.is_some() => 0,
            (last, true) if last == DAY - HOUR && stamp.time > 2 * HOUR && is_day_of_change(day, true) => HOUR,
            (last, _) if last == DAY + HOUR && stamp.time > 3 * HOUR && is_day_of_change(day, false) => -HOUR,
            _ => 0,
        } - step;
    }
}

/// The shortest distance between dates. Dates that keep to one day of the month, or to its last days, name months.
fn period_of(moments: &[i64]) -> Period {
    let mut sorted = moments.to_vec();
    sorted.sort_unstable();
    sorted.dedup();
    let gap = |count: fn(i64) -> i64| sorted.windows(2).map(|pair| count(pair[1]) - count(pair[0])).min();
    let (seconds, months) = (gap(|moment| moment).unwrap_or(DAY), gap(month_count).unwrap_or(0));
    // The first and the last working day of a month are at least this far from the next.
    let is_monthly = seconds >= 26 * DAY
        && months > 0
        && (sorted.len() < 3 || sorted.windows(2).any(|pair| pair[1] - pair[0] != 28 * DAY));
    // Nobody keeps a table by periods of a few days. Such dates are single days, with some missing.
    let seconds = if (2 * DAY..7 * DAY).contains(&seconds) { DAY } else { seconds };
    if is_monthly { Period::Months(months) } else { Period::Seconds(seconds) }
}

impl Table {
    /// The dates of the rows, if a column other than those `used` has them, or a year and its parts do together.
    pub fn dates(&self, used: &[usize]) -> Result<Option<Dates>> {
        let named = |names: &[&str]| self.any_column(names).filter(|column| !used.contains(column));
        let by_name = DATE_HEADERS.iter().filter_map(|name| named(&[name])).map(|column| (column, true));
        let others = (0..self.header.len()).filter(|column| !used.contains(column)).map(|column| (column, false));
        let found = by_name.chain(others).find(|&(column, is_named)| self.holds_dates(column, is_named));
        let (mut stamps, mut columns) = match (found, named(&["year"])) {
            (Some((column, is_named)), _) => (self.stamps(column, is_named)?, vec![column]),
            (None, Some(year)) if self.is_mostly(year, |cell| whole(cell).is_some_and(|y| YEARS.contains(&y))) => {
                self.composed(year, &named)?
            }
            // A column that can only be meant as dates is refused, unless it numbers the rows.
            _ => match named(&ONLY_DATES)
                .filter(|&column| self.is_mostly(column, |_| true) && !self.counts_rows(column))
            {
                Some(column) => (self.stamps(column, true)?, vec![column]),
                None => return Ok(None),
            },
        };
        let is_daily = stamps.iter().all(|stamp| stamp.period.is_none() && stamp.time == 0);
        let has_times =
            |&column: &usize| !columns.contains(&column) && self.is_mostly(column, |cell| time_in(cell).is_some());
        let is_clock = |&column: &usize| !used.contains(&column) && self.is_mostly(column, |cell| cell.contains(':'));
        let by_name = ["hour", "time", "hourending"].iter().filter_map(|name| named(&[name]));
        if let Some(column) =
            by_name.chain((0..self.header.len()).filter(is_clock)).find(has_times).filter(|_| is_daily)
        {
            for (row, stamp) in stamps.iter_mut().enumerate() {
                let cell = self.cell(row, column);
                let time = time_in(cell).ok_or_else(|| self.fault(row, column, expected("a time of day", cell)))?;
                *stamp = Stamp { offset: calendar::offset_in(cell), ..Stamp::at(stamp.local, time) };
            }
            columns.push(column);
        }
        Ok(Some(Dates::new(stamps, columns)))
    }

    /// For each row, the moments of a calendar from the start of one column's date to the end of another's. A time ends at once.
    pub fn spans(&self, from: usize, to: usize, calendar: &Calendar) -> Result<Vec<(i64, i64)>> {
        let span = |(row, (first, last)): (usize, (Stamp, Stamp))| {
            let whole_day = (last.time == 0 && !self.cell(row, to).contains(':')).then_some(Period::Seconds(DAY));
            let end = last.period.or(whole_day).map_or(last.local, |period| Calendar::new(last.local, period).begin(2));
            let (start, end) = (calendar.moment_of(first.local, first.offset), calendar.moment_of(end, last.offset));
            let cause =
                || format!("the range ends on {} before it starts on {}", self.cell(row, to), self.cell(row, from));
            if start < end { Ok((start, end)) } else { Err(self.fault(row, to, cause())) }
        };
        self.stamps(from, true)?.into_iter().zip(self.stamps(to, true)?).enumerate().map(span).collect()
    }

    /// The moments of a calendar that a column gives, if it holds dates.
    pub(super) fn moments(&self, column: usize, calendar: &Calendar) -> Result<Option<Vec<i64>>> {
        // A workbook stores dates as numbers, and in any other table those are amounts.
        let stamps = self.holds_dates(column, self.is_workbook()).then(|| self.stamps(column, true)).transpose()?;
        Ok(stamps.map(|all| all.iter().map(|stamp| calendar.moment_of(stamp.local, stamp.offset)).collect()))
    }

    fn stamp(&self, cell: &str, is_named: bool, day_first: bool) -> Option<Stamp> {
        match &self.date_format {
            Some(format) => moments::from_format(cell, format),
            None if cell.parse::<f64>().is_ok() || is_number(cell) => {
                moments::from_number(cell, self.is_1904).filter(|_| is_named)
            }
            None => moments::from_text(cell, day_first),
        }
    }

    fn holds_dates(&self, column: usize, is_named: bool) -> bool {
        let is_date = |cell: &str| self.stamp(cell, is_named, true).or(self.stamp(cell, is_named, false)).is_some();
        let is_declared = self.date_format.is_some() && fold(&self.header[column]) == "date";
        is_declared || self.is_mostly(column, is_date) || (is_named && is_date(self.cell(0, column)))
    }

    fn stamps(&self, column: usize, is_named: bool) -> Result<Vec<Stamp>> {
        let all = |day_first: bool| -> Result<Vec<Stamp>, usize> {
            (0..self.len()).map(|row| self.stamp(self.cell(row, column), is_named, day_first).ok_or(row)).collect()
        };
        let has_order = |row: usize| {
            self.cell(row, column).split(|c: char| !c.is_ascii_digit()).next().is_some_and(|first| first.len() <= 2)
        };
        let day_first = all(true);
        let month_first =
            if self.date_format.is_none() && (0..self.len()).any(has_order) { all(false) } else { day_first.clone() };
        match (month_first, day_first) {
            (Ok(one), Ok(other)) if one != other => {
                let row = (0..self.len()).find(|&row| one[row] != other[row]).unwrap_or(0);
                let advice = "say which comes first with `date_format = \"%d/%m/%Y\"` or `date_format = \"%m/%d/%Y\"`";
                let cause = format!("in `{}`, day and month cannot be told apart; {advice}", self.cell(row, column));
                Err(self.fault(row, column, cause))
            }
            (Ok(stamps), _) | (_, Ok(stamps)) => Ok(stamps),
            (Err(one), Err(other)) => {
                let row = one.max(other);
                let advice = if row == 0 { "; `date_format` can describe other forms" } else { "" };
                Err(self.fault(row, column, expected("a date", self.cell(row, column)) + advice))
            }
        }
    }

    /// Dates from a column of years, with one of months and days, of weeks or of quarters.
    fn composed(&self, years: usize, named: &dyn Fn(&[&str]) -> Option<usize>) -> Result<(Vec<Stamp>, Vec<usize>)> {
        let parts = ["month", "day", "week", "quarter"].map(|name| named(&[name]));
        let stamp = |row: usize| {
            let bad = |column: usize, what: &str| self.fault(row, column, expected(what, self.cell(row, column)));
            let part = |column: usize| whole(self.cell(row, column)).unwrap_or(0);
            let year = Some(part(years)).filter(|year| YEARS.contains(year)).ok_or_else(|| bad(years, "a year"))?;
            match parts {
                [Some(month), Some(day), ..] if (1..=12).contains(&part(month)) => {
                    let start = calendar::day(year, part(month), part(day));
                    start.map(|start| Stamp::at(start, 0)).ok_or_else(|| bad(day, "a day of that month"))
                }
                [_, _, Some(week), _] => {
                    Stamp::week(year, part(week)).ok_or_else(|| bad(week, &format!("an ISO week of {year}")))
                }
                [Some(month), ..] => {
                    Stamp::months(year, part(month), 1).ok_or_else(|| bad(month, &format!("a month of {year}")))
                }
                [.., Some(quarter)] => {
                    Stamp::months(year, 3 * part(quarter) - 2, 3).ok_or_else(|| bad(quarter, "a quarter"))
                }
                _ => Stamp::months(year, 1, 12).ok_or_else(|| bad(years, "a year")),
            }
        };
        Ok(((0..self.len()).map(stamp).collect::<Result<_>>()?, parts.into_iter().flatten().chain([years]).collect()))
    }
}

fn expected(what: &str, cell: &str) -> String {
    if cell.is_empty() {
        format!("the cell is empty, but {what} is needed")
    } else {
        format!("expected {what}, but found `{cell}`")
    }
}

/// A year, a month, a day, a week or a quarter.
fn whole(cell: &str) -> Option<i64> {
    let digits = cell.trim_start_matches(['W', 'Q']).trim_end_matches(".0");
    digits.parse::<u16>().ok().map(i64::from).or_else(|| month(cell).map(|month| month as i64))
}

/// The seconds since midnight, from a time or from the number of an hour.
fn time_in(cell: &str) -> Option<i64> {
    let hour = || cell.trim_end_matches(".0").parse::<u8>().ok().map(|hour| HOUR * i64::from(hour));
    moments::time_of_day(cell).or_else(hour)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(rows: &str) -> Result<(String, String)> {
        let dates = Table::parse(&format!("date;x\n{};1\n", rows.replace('|', ";1\n")), "t")?.dates(&[1])?.unwrap();
        Ok((civil(dates.begins[0]).strftime("%F %R").to_string(), dates.period.to_string()))
    }

    #[test]
    fn each_form_gives_its_start_and_its_period() {
        let cases = [
            ("2019-02|2019-03", "2019-02-01 00:00", "month"),
            ("201902|201903", "2019-02-01 00:00", "month"),
            ("Feb-19|Mar-19", "2019-02-01 00:00", "month"),
            ("28/02/2019|31/03/2019", "2019-02-01 00:00", "month"),
            ("2019-W07|2019-W08", "2019-02-11 00:00", "week"),
            ("2019-06-30|2019-09-30", "2019-04-01 00:00", "quarter"),
            ("1/31/2019|2/1/2019", "2019-01-31 00:00", "day"),
            ("43496|43497", "2019-01-31 00:00", "day"),
            ("31 Jan 2019|1 Feb 2019", "2019-01-31 00:00", "day"),
            ("2019-01-31T13:00:00+01:00|2019-01-31T13:30:00+01:00", "2019-01-31 13:00", "30 minutes"),
        ];
        for (rows, start, period) in cases {
            assert_eq!(read(rows).unwrap(), (start.into(), period.into()), "{rows}");
        }
        assert!(read("01/02/2019|01/03/2019").unwrap_err().to_string().contains("date_format"));
    }
}
