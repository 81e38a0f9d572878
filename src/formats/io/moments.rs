//! One cell as a date or a time, in the forms that people write.

use super::number;
use crate::problem::calendar::{self, DAY, HOUR, Period, WEEK};
use smallvec::SmallVec;

/// Serial numbers from 1927 to 2119.
const SERIALS: std::ops::Range<f64> = 10_000.0..80_000.0;
/// The serial number of 1970-01-01, where days count from 1900 and where they count from 1904.
const SERIALS_OF_1970: [f64; 2] = [25_569.0, 24_107.0];
/// Any other year is a slip of the pen, or no year at all.
pub const YEARS: std::ops::RangeInclusive<i64> = 1800..=2300;
/// A year of two digits is in the twentieth century from this one on.
const CENTURY_PIVOT: i64 = 69;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// No date is written with more bytes.
const LONGEST: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub struct Stamp {
    /// The moment on the local clock.
    pub local: i64,
    /// The period that it names, if it is no single day or time.
    pub period: Option<Period>,
    /// The seconds that the local clock is ahead of UTC, if the cell tells.
    pub offset: Option<i64>,
    /// The seconds since the start of the day that the cell names. They reach a whole day for `24:00`.
    pub time: i64,
}

impl Stamp {
    pub fn at(day: i64, time: i64) -> Self {
        Self { local: day + time, period: None, offset: None, time }
    }

    pub fn week(year: i64, week: i64) -> Option<Self> {
        let monday = jiff::civil::Weekday::Monday;
        let date = jiff::civil::ISOWeekDate::new(year.try_into().ok()?, week.try_into().ok()?, monday).ok()?;
        Some(Self { period: Some(Period::Seconds(WEEK)), ..Self::at(calendar::moment(date.date().into()), 0) })
    }

    /// The months that begin with this one.
    pub fn months(year: i64, first: i64, count: i64) -> Option<Self> {
        let day = calendar::day(year, first, 1).filter(|_| YEARS.contains(&year))?;
        Some(Self { period: Some(Period::Months(count)), ..Self::at(day, 0) })
    }
}

/// The number of an English month, from its name or from at least three letters of it.
pub fn month(word: &str) -> Option<usize> {
    let word = word.trim_end_matches('.');
    let is_start =
        |name: &&str| word.len() >= 3 && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    MONTHS.iter().position(is_start).map(|place| place + 1)
}

/// Whether a cell that is no number is a date, with its day or its month first.
pub fn looks_like_date(cell: &str) -> bool {
    let could_be = cell.contains(|c: char| c.is_ascii_digit()) && !number::is_number(cell);
    could_be && from_text(cell, true).or_else(|| from_text(cell, false)).is_some()
}

/// The seconds since midnight. Hour 25 ends the day on which the clocks go back.
pub fn time_of_day(text: &str) -> Option<i64> {
    let digits = text.split(|c: char| !c.is_ascii_digit() && c != ':').next()?;
    let mut parts = digits.split(':').map(|part| part.parse::<u8>().ok());
    let (hour, minute, second) = (parts.next()??, parts.next()??, parts.next().flatten().unwrap_or(0));
    let hour = match text[digits.len()..].trim_start().to_lowercase().replace('.', "").get(..2) {
        Some("pm") => hour % 12 + 12,
        Some("am") => hour % 12,
        _ => hour,
    };
    let seconds = i64::from(hour) * HOUR + i64::from(minute) * 60 + i64::from(second);
    (hour <= 25 && minute < 60 && second <= 60).then_some(seconds)
}

/// The moment of a spreadsheet's serial number, to the nearest second.
pub fn from_serial(serial: f64, is_1904: bool) -> i64 {
    ((serial - SERIALS_OF_1970[usize::from(is_1904)]) * DAY as f64).round() as i64
}

pub fn from_number(cell: &str, is_1904: bool) -> Option<Stamp> {
    match (cell.len(), cell.parse::<i64>()) {
        (6, Ok(digits)) => Stamp::months(digits / 100, digits % 100, 1),
        (8, Ok(digits)) if YEARS.contains(&(digits / 10_000)) => {
            Some(Stamp::at(calendar::day(digits / 10_000, digits / 100 % 100, digits % 100)?, 0))
        }
        _ => {
            let serial = number::parse(cell, '.').or_else(|| number::parse(cell, ','));
            let moment = from_serial(serial.filter(|serial| SERIALS.contains(serial))?, is_1904);
            Some(Stamp::at(moment - moment.rem_euclid(DAY), moment.rem_euclid(DAY)))
        }
    }
}

/// Runs of digits and runs of letters, without the words that say nothing of the date.
fn tokens(mut rest: &str) -> SmallVec<[&str; 4]> {
    let is_filler = |word: &str| {
        let starts = |day: &&str| day.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        ["st", "nd", "rd", "th", "of", "at"].contains(&word) || (word.len() >= 3 && WEEKDAYS.iter().any(starts))
    };
    let mut tokens = SmallVec::new();
    while let Some(start) = rest.find(char::is_alphanumeric) {
        rest = &rest[start..];
        let is_digits = rest.starts_with(|c: char| c.is_ascii_digit());
        let end = rest.find(|c: char| !c.is_alphanumeric() || c.is_ascii_digit() != is_digits).unwrap_or(rest.len());
        tokens.extend(Some(&rest[..end]).filter(|token| is_digits || !is_filler(token)));
        rest = &rest[end..];
    }
    tokens
}

/// Two dates with a slash between them, as pandas writes a week.
fn from_interval(cell: &str) -> Option<Stamp> {
    let (first, last) = cell.split_once('/').filter(|parts| parts.0.len() == 10 && parts.1.len() == 10)?;
    let (first, last) = (calendar::parse_iso(first).ok()?, calendar::parse_iso(last).ok()?);
    (last >= first).then(|| Stamp { period: Some(Period::Seconds(last - first + DAY)), ..Stamp::at(first, 0) })
}

pub fn from_text(cell: &str, day_first: bool) -> Option<Stamp> {
    if cell.len() > LONGEST {
        return None;
    }
    let (date, time) = match cell.find(':') {
        Some(colon) => cell[..colon].rfind([' ', 'T']).map(|end| (&cell[..end], Some(&cell[end + 1..])))?,
        None => (cell, None),
    };
    let (seconds, offset) = (time.map_or(Some(0), time_of_day)?, time.and_then(calendar::offset_in));
    let number = |token: &str| token.parse::<u16>().ok().map(i64::from);
    let year = |token: &str| match (token.len(), number(token)?) {
        (4, year) => Some(year).filter(|year| YEARS.contains(year)),
        (2, short) => Some(short + if short < CENTURY_PIVOT { 2000 } else { 1900 }),
        _ => None,
    };
    let any_month = |token: &str| month(token).map(|month| month as i64).or_else(|| number(token));
    let day = |y: &str, m: &str, d: &str| {
        Some(Stamp { offset, ..Stamp::at(calendar::day(year(y)?, any_month(m)?, number(d)?)?, seconds) })
    };
    match tokens(date)[..] {
        [y, "W" | "w", n] | ["W" | "w", n, y] => Stamp::week(year(y)?, number(n)?),
        [y, "Q" | "q", n] | ["Q" | "q", n, y] => Stamp::months(year(y)?, 3 * number(n)? - 2, 3),
        [y, "M" | "m", n] => Stamp::months(year(y)?, number(n)?, 1),
        [y, m] if y.len() == 4 && number(y).is_some() => Stamp::months(year(y)?, any_month(m)?, 1),
        [m, y] if y.len() == 4 || month(m).is_some() => Stamp::months(year(y)?, any_month(m)?, 1),
        [y, m, d] if y.len() == 4 && number(y).is_some() => day(y, m, d),
        [m, d, y] if month(m).is_some() => day(y, m, d),
        [d, m, y] if day_first || month(m).is_some() => day(y, m, d),
        [m, d, y] => day(y, m, d),
        _ => from_interval(cell),
    }
}

pub fn from_format(cell: &str, format: &str) -> Option<Stamp> {
    let parts = jiff::fmt::strtime::parse(format, cell).ok()?;
    let seconds = i64::from(parts.hour().unwrap_or(0)) * HOUR + i64::from(parts.minute().unwrap_or(0)) * 60;
    let offset = parts.offset().map(|offset| offset.seconds().into());
    match (parts.to_date(), parts.year(), parts.month()) {
        (Ok(date), ..) => Some(Stamp { offset, ..Stamp::at(calendar::moment(date.into()), seconds) }),
        (_, Some(year), Some(month)) if parts.day().is_none() => Stamp::months(year.into(), month.into(), 1),
        _ => None,
    }
}
