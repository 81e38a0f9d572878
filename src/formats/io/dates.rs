//! The dates of a table's rows, in the forms that people write.

use super::layout::month;
use super::table::Table;
use crate::error::Result;
use crate::problem::calendar::{self, DAY, HOUR, Period, WEEK, civil, month_count};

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
/// Serial numbers from 1927 to 2119. Day 25569 is 1970-01-01.
const SERIALS: std::ops::Range<f64> = 10_000.0..80_000.0;
const SERIAL_OF_1970: f64 = 25_569.0;
const YEARS: std::ops::RangeInclusive<i64> = 1800..=2300;
/// A year of two digits is in the twentieth century from this one on.
const CENTURY_PIVOT: i64 = 69;

/// A moment, and the period that it names if it is no single day or time.
type Stamp = (i64, Option<Period>);

pub struct Dates {
    /// When each row's period begins.
    pub begins: Vec<i64>,
    /// How long a row holds.
    pub period: Period,
    pub columns: Vec<usize>,
}

fn week(year: i64, week: i64) -> Option<Stamp> {
    let date =
        jiff::civil::ISOWeekDate::new(year.try_into().ok()?, week.try_into().ok()?, jiff::civil::Weekday::Monday)
            .ok()?;
    Some((calendar::moment(date.date().into()), Some(Period::Seconds(WEEK))))
}

/// The months that begin with this one.
fn months(year: i64, first: i64, count: i64) -> Option<Stamp> {
    Some((calendar::day(year, first, 1).filter(|_| YEARS.contains(&year))?, Some(Period::Months(count))))
}

/// The seconds since midnight. An offset from UTC is ignored, so times stay on the local clock.
fn clock(text: &str) -> Option<i64> {
    let mut parts =
        text.split(|c: char| !c.is_ascii_digit() && c != ':').next()?.split(':').map(|part| part.parse::<u8>().ok());
    let (hour, minute, second) = (parts.next()??, parts.next()??, parts.next().flatten().unwrap_or(0));
    let lower = text.to_lowercase();
    let hour = if lower.ends_with("pm") {
        hour % 12 + 12
    } else if lower.ends_with("am") {
        hour % 12
    } else {
        hour
    };
    (hour <= 24 && minute < 60 && second <= 60)
        .then(|| i64::from(hour) * HOUR + i64::from(minute) * 60 + i64::from(second))
}

fn from_number(cell: &str) -> Option<Stamp> {
    match (cell.len(), cell.parse::<i64>()) {
        (6, Ok(digits)) => months(digits / 100, digits % 100, 1),
        (8, Ok(digits)) if YEARS.contains(&(digits / 10_000)) => {
            Some((calendar::day(digits / 10_000, digits / 100 % 100, digits % 100)?, None))
        }
        _ => {
            let serial = cell.parse::<f64>().ok().filter(|serial| SERIALS.contains(serial))?;
            Some((60 * ((serial - SERIAL_OF_1970) * (DAY / 60) as f64).round() as i64, None))
        }
    }
}

fn from_text(cell: &str, day_first: bool) -> Option<Stamp> {
    let (date, seconds) = match cell.find(':') {
        Some(colon) => {
            cell[..colon].rfind([' ', 'T']).and_then(|end| Some((&cell[..end], clock(&cell[end + 1..])?)))?
        }
        None => (cell, 0),
    };
    // Runs of digits and runs of letters.
    let (mut tokens, mut rest) = (smallvec::SmallVec::<[&str; 4]>::new(), date);
    while let Some(start) = rest.find(char::is_alphanumeric) {
        let is_digits = rest[start..].starts_with(|c: char| c.is_ascii_digit());
        let length = rest[start..]
            .find(|c: char| !c.is_alphanumeric() || c.is_ascii_digit() != is_digits)
            .unwrap_or(rest.len() - start);
        tokens.push(&rest[start..start + length]);
        rest = &rest[start + length..];
    }
    let number = |token: &str| token.parse::<u16>().ok().map(i64::from);
    let year = |token: &str| match (token.len(), number(token)?) {
        (4, year) => Some(year).filter(|year| YEARS.contains(year)),
        (2, short) => Some(short + if short < CENTURY_PIVOT { 2000 } else { 1900 }),
        _ => None,
    };
    let any_month = |token: &str| month(token).map(|month| month as i64).or_else(|| number(token));
    let day = |y: &str, m: &str, d: &str| Some((calendar::day(year(y)?, any_month(m)?, number(d)?)? + seconds, None));
    match tokens[..] {
        [y, "W" | "w", n] | ["W" | "w", n, y] => week(year(y)?, number(n)?),
        [y, "Q" | "q", n] | ["Q" | "q", n, y] => months(year(y)?, 3 * number(n)? - 2, 3),
        [y, "M" | "m", n] => months(year(y)?, number(n)?, 1),
        [y, m] if y.len() == 4 && number(y).is_some() => months(year(y)?, any_month(m)?, 1),
        [m, y] if y.len() == 4 || month(m).is_some() => months(year(y)?, any_month(m)?, 1),
        [y, m, d] if y.len() == 4 && number(y).is_some() => day(y, m, d),
        [m, d, y] if month(m).is_some() => day(y, m, d),
        [d, m, y] if day_first || month(m).is_some() => day(y, m, d),
        [m, d, y] => day(y, m, d),
        _ => None,
    }
}

fn from_format(cell: &str, format: &str) -> Option<Stamp> {
    let parts = jiff::fmt::strtime::parse(format, cell).ok()?;
    let seconds = i64::from(parts.hour().unwrap_or(0)) * HOUR + i64::from(parts.minute().unwrap_or(0)) * 60;
    match (parts.to_date(), parts.year(), parts.month()) {
        (Ok(date), ..) => Some((calendar::moment(date.into()) + seconds, None)),
        (_, Some(year), Some(month)) if parts.day().is_none() => months(year.into(), month.into(), 1),
        _ => None,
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
        let mut found = None;
        for (column, is_named) in by_name.chain(others) {
            if let Some(stamps) = self.stamps(column, is_named)? {
                found = Some((stamps, vec![column]));
                break;
            }
        }
        let Some((mut stamps, mut columns)) = found.or_else(|| self.composed(&named)) else { return Ok(None) };
        let is_daily = stamps.iter().all(|stamp| stamp.1.is_none() && stamp.0 % DAY == 0);
        if let Some(column) = named(&["hour", "time"]).filter(|column| is_daily && !columns.contains(column)) {
            let seconds = |row: usize| {
                clock(self.cell(row, column))
                    .or_else(|| Some(HOUR * i64::from(self.cell(row, column).parse::<u8>().ok()?)))
            };
            if let Some(times) = (0..self.len()).map(seconds).collect::<Option<Vec<i64>>>() {
                // Hours from 1 to 24 name their end.
                let shift = if times.contains(&DAY) && !times.contains(&0) {
                    times.iter().copied().min().unwrap_or(0)
                } else {
                    0
                };
                stamps.iter_mut().zip(times).for_each(|(stamp, time)| stamp.0 += time - shift);
                columns.push(column);
            }
        }
        let mut begins: Vec<i64> = stamps.iter().map(|stamp| stamp.0).collect();
        let period = stamps[0].1.unwrap_or_else(|| period_of(&begins));
        if let Period::Months(count) = period {
            // A date at the end of a quarter stands for that quarter.
            let back = |moment: i64| if civil(moment).day() >= 26 { count - 1 } else { 0 };
            let start = |months: i64| calendar::day(months.div_euclid(12), months.rem_euclid(12) + 1, 1);
            begins.iter_mut().for_each(|begin| *begin = start(month_count(*begin) - back(*begin)).unwrap_or(*begin));
        }
        Ok(Some(Dates { begins, period, columns }))
    }

    /// The dates in one column, if its first cell is one.
    fn stamps(&self, column: usize, is_named: bool) -> Result<Option<Vec<Stamp>>> {
        let read = |row: usize, day_first: bool| match (self.cell(row, column), &self.date_format) {
            (cell, Some(format)) => from_format(cell, format),
            (cell, None) if cell.parse::<f64>().is_ok() || super::layout::is_number(cell) => {
                from_number(cell).filter(|_| is_named)
            }
            (cell, None) => from_text(cell, day_first),
        };
        let all =
            |day_first: bool| (0..self.len()).map(|row| read(row, day_first).ok_or(row)).collect::<Result<Vec<_>, _>>();
        let needs_date = self.date_format.is_some() && self.any_column(&["date"]) == Some(column);
        if read(0, true).or(read(0, false)).is_none() && !needs_date {
            return Ok(None);
        }
        let has_order = self.date_format.is_none()
            && self.cell(0, column).split(|c: char| !c.is_ascii_digit()).next().is_some_and(|first| first.len() <= 2);
        let day_first = all(true);
        match (if has_order { all(false) } else { day_first.clone() }, day_first) {
            (Ok(one), Ok(other)) if one != other => {
                let row = (0..self.len()).find(|&row| one[row] != other[row]).unwrap_or(0);
                let advice = "say which comes first with `date_format = \"%d/%m/%Y\"` or `date_format = \"%m/%d/%Y\"`";
                Err(self.fault(
                    row,
                    column,
                    format!("in `{}`, day and month cannot be told apart; {advice}", self.cell(row, column)),
                ))
            }
            (Ok(stamps), _) | (_, Ok(stamps)) => Ok(Some(stamps)),
            (Err(one), Err(other)) if is_named || one.max(other) > self.len() / 2 => Err(self.fault(
                one.max(other),
                column,
                format!("expected a date, but found `{}`", self.cell(one.max(other), column)),
            )),
            _ => Ok(None),
        }
    }

    /// Dates from a column of years, with one of months and days, of weeks or of quarters.
    fn composed(&self, named: &dyn Fn(&[&str]) -> Option<usize>) -> Option<(Vec<Stamp>, Vec<usize>)> {
        let (year, parts) = (named(&["year"])?, ["month", "day", "week", "quarter"].map(|name| named(&[name])));
        let stamp = |row: usize| {
            let whole = |column: usize| {
                let cell = self.cell(row, column).trim_start_matches(['W', 'Q']).trim_end_matches(".0");
                cell.parse::<u16>().ok().map(i64::from).or_else(|| month(cell).map(|month| month as i64))
            };
            let year = whole(year).filter(|year| YEARS.contains(year))?;
            match parts {
                [Some(month), Some(day), ..] => Some((calendar::day(year, whole(month)?, whole(day)?)?, None)),
                [_, _, Some(number), _] => week(year, whole(number)?),
                [Some(month), ..] => months(year, whole(month)?, 1),
                [.., Some(quarter)] => months(year, 3 * whole(quarter)? - 2, 3),
                _ => months(year, 1, 12),
            }
        };
        Some(((0..self.len()).map(stamp).collect::<Option<_>>()?, parts.into_iter().flatten().chain([year]).collect()))
    }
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
