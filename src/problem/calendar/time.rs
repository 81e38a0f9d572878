//! Dates, lengths of time, and the seasons that dates fall in.
//!
//! A moment is a count of seconds since the start of 1970, on a clock that has no daylight saving.

use crate::error::{Error, Result, suggestion};
use jiff::civil::{Date, DateTime};

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;
pub const WEEK: i64 = 7 * DAY;
/// The mean length of a month of the Gregorian calendar.
const MEAN_MONTH: i64 = 2_629_746;
const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

pub fn moment(date: DateTime) -> i64 {
    date.duration_since(EPOCH).as_secs()
}

pub fn civil(moment: i64) -> DateTime {
    EPOCH.saturating_add(jiff::SignedDuration::from_secs(moment))
}

/// The start of a day, if there is such a day.
pub fn day(year: i64, month: i64, day: i64) -> Option<i64> {
    Some(moment(Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?.into()))
}

/// The months from the start of year 0 to the month of a moment.
pub fn month_count(moment: i64) -> i64 {
    let date = civil(moment);
    12 * i64::from(date.year()) + i64::from(date.month()) - 1
}

pub fn is_in_week_53(moment: i64) -> bool {
    civil(moment).date().iso_week_date().week() == 53
}

/// Reads a date in ISO 8601, which may be a month alone or have a time.
pub fn parse_iso(text: &str) -> Result<i64> {
    let text = text.trim().trim_end_matches('Z');
    let date = text.parse::<DateTime>().or_else(|_| format!("{text}-01").parse());
    date.map(moment).map_err(|_| Error::input(format!("expected a date such as 2025-03-28, but found `{text}`")))
}

/// The seconds ahead of UTC that a time such as `13:00+01:00` or `13:00Z` ends with.
pub fn offset_in(text: &str) -> Option<i64> {
    let time = text[text.find(':')?..].split('[').next()?.trim_end();
    if ["Z", "UTC", "GMT"].iter().any(|name| time.ends_with(name)) {
        return Some(0);
    }
    let sign = time.rfind(['+', '-'])?;
    let digits = time[sign + 1..].replace(':', "");
    let (hours, minutes) = match (digits.len(), i64::from(digits.parse::<u16>().ok()?)) {
        (1 | 2, hours) => (hours, 0),
        (3 | 4, both) => (both / 100, both % 100),
        _ => return None,
    };
    let seconds = hours * HOUR + minutes * 60;
    (hours <= 14 && minutes < 60).then_some(if time[sign..].starts_with('-') { -seconds } else { seconds })
}

/// A length of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    Seconds(i64),
    Months(i64),
}

impl Period {
    const NAMED: [(&str, Self); 6] = [
        ("hour", Self::Seconds(HOUR)),
        ("day", Self::Seconds(DAY)),
        ("week", Self::Seconds(WEEK)),
        ("month", Self::Months(1)),
        ("quarter", Self::Months(3)),
        ("year", Self::Months(12)),
    ];

    /// Reads a word such as `week`, or a count and a word, such as `30 minutes`.
    pub fn parse(text: &str) -> Result<Self> {
        let lower = text.trim().to_lowercase();
        let (count, word) = lower.split_at(lower.find(|c: char| !c.is_ascii_digit()).unwrap_or(0));
        let count = if count.is_empty() { Some(1) } else { count.parse().ok().filter(|n| (1..=10_000).contains(n)) };
        let mut units = Self::NAMED.into_iter().chain([("minute", Self::Seconds(60))]);
        match (units.find(|unit| unit.0 == word.trim().trim_end_matches('s')), count) {
            (Some((_, Self::Seconds(each))), Some(count)) => Ok(Self::Seconds(count * each)),
            (Some((_, Self::Months(each))), Some(count)) => Ok(Self::Months(count * each)),
            _ => {
                Err(Error::input(format!("unknown step `{text}`{}", suggestion(text, Self::NAMED.map(|unit| unit.0)))))
            }
        }
    }

    /// Its mean length.
    pub fn seconds(self) -> i64 {
        match self {
            Self::Seconds(seconds) => seconds,
            Self::Months(months) => months * MEAN_MONTH,
        }
    }
}

impl std::fmt::Display for Period {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (Self::NAMED.iter().find(|named| named.1 == *self), *self) {
            (Some(named), _) => f.write_str(named.0),
            (None, Self::Months(months)) => write!(f, "{months} months"),
            (None, Self::Seconds(seconds)) if seconds % DAY == 0 => write!(f, "{} days", seconds / DAY),
            (None, Self::Seconds(seconds)) if seconds % HOUR == 0 => write!(f, "{} hours", seconds / HOUR),
            (None, Self::Seconds(seconds)) => write!(f, "{} minutes", seconds / 60),
        }
    }
}

/// A way to sort dates into seasons.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SeasonKind {
    None,
    Hour,
    Weekday,
    Week,
    Month,
    Quarter,
}

impl SeasonKind {
    pub const ALL: [Self; 6] = [Self::None, Self::Hour, Self::Weekday, Self::Week, Self::Month, Self::Quarter];

    /// The seasons that suit data with this period.
    pub fn usual(period: Period) -> Self {
        match period {
            Period::Seconds(..DAY) => Self::Hour,
            Period::Seconds(WEEK) => Self::Week,
            Period::Seconds(_) | Period::Months(..3) => Self::Month,
            Period::Months(..12) => Self::Quarter,
            Period::Months(_) => Self::None,
        }
    }

    pub fn name(self) -> &'static str {
        ["none", "hour", "weekday", "week", "month", "quarter"][self as usize]
    }

    pub fn count(self) -> usize {
        [1, 24, 7, 52, 12, 4][self as usize]
    }

    /// The season of a moment, from 0. The 53rd week that some years have counts as their 52nd.
    pub fn of(self, moment: i64) -> usize {
        let date = civil(moment);
        (match self {
            Self::None => 0,
            Self::Hour => date.hour(),
            Self::Weekday => date.weekday().to_monday_zero_offset(),
            Self::Week => date.date().iso_week_date().week().min(52) - 1,
            Self::Month => date.month() - 1,
            Self::Quarter => (date.month() - 1) / 3,
        }) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_is_read_back_as_it_is_printed() {
        for text in ["hour", "30 minutes", "4 hours", "14 days", "quarter", "6 months"] {
            assert_eq!(Period::parse(text).unwrap().to_string(), text);
        }
    }
}
