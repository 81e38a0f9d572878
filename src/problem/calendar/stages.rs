//! When each stage begins.
//!
//! A calendar's moments are on the local clock. If its first stages are shorter than a day, they must be equally long, so its clock
//! then stays as it is at the start.

use super::time::{self, DAY, HOUR, Period, civil, moment, month_count, offset_in, parse_iso};
use super::zone::Zone;
use crate::error::{Error, Result, require};

/// How often the length of the stages may change.
const MOST_CHANGES: usize = 4;

/// The first stage of a longer step.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Change {
    stage: i64,
    start: i64,
    step: Period,
}

/// Stages are counted from 1, and those before the first have the numbers 0, -1 and so on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Calendar {
    pub start: i64,
    /// The length of the first stage, which is the shortest.
    pub step: Period,
    /// The seconds that its clock is ahead of UTC at the start, if that is known.
    pub offset: Option<i64>,
    zone: Option<Zone>,
    changes: [Option<Change>; MOST_CHANGES],
}

fn advance(start: i64, step: Period, count: i64) -> i64 {
    match step {
        Period::Seconds(seconds) => start + count * seconds,
        Period::Months(months) => match jiff::Span::new().try_months(count * months) {
            Ok(span) => moment(civil(start).saturating_add(span)),
            Err(_) => start + count * step.seconds(),
        },
    }
}

/// The start of the day, the month, the quarter or the year that a longer step counts from.
fn aligned(start: i64, step: Period) -> i64 {
    match step {
        Period::Seconds(seconds) if seconds % DAY == 0 => start - start.rem_euclid(DAY),
        Period::Seconds(_) => start,
        Period::Months(months) => {
            let count = month_count(start);
            let first = count - count.rem_euclid(if 12 % months == 0 { months } else { 1 });
            time::day(first.div_euclid(12), first.rem_euclid(12) + 1, 1).unwrap_or(start)
        }
    }
}

fn offset_text(seconds: i64) -> String {
    format!("{}{:02}:{:02}", if seconds < 0 { '-' } else { '+' }, seconds.abs() / HOUR, seconds.abs() / 60 % 60)
}

impl Calendar {
    pub fn new(start: i64, step: Period) -> Self {
        Self { start, step, offset: None, zone: None, changes: [None; MOST_CHANGES] }
    }

    /// The start may end in a time zone, as in `2026-03-28[Europe/Berlin]`. Several steps are written as in `4 x week, month`.
    pub fn parse(start: &str, steps: &str) -> Result<Self> {
        let (date, zone) = match start.trim().strip_suffix(']').and_then(|rest| rest.split_once('[')) {
            Some((date, zone)) => (date, Some(Zone::named(zone)?)),
            None => (start, None),
        };
        let parts: Vec<&str> = steps.split(',').collect();
        require!(parts.len() <= MOST_CHANGES + 1, "a calendar may have at most {} kinds of step", MOST_CHANGES + 1);
        let step_of = |part: &str| Period::parse(part.rsplit(" x ").next().unwrap_or(part));
        let mut own = Self { offset: offset_in(date), zone, ..Self::new(parse_iso(date)?, step_of(parts[0])?) };
        if let Some(zone) = zone {
            let instant = own.offset.map_or_else(|| zone.instant(own.start), |offset| own.start - offset);
            (own.start, own.offset) = (zone.local(instant), Some(zone.local(instant) - instant));
        }
        let mut stage = 1;
        for (place, pair) in parts.windows(2).enumerate() {
            let count = pair[0].split_once(" x ").and_then(|(count, _)| count.trim().parse::<u32>().ok());
            let count = count.filter(|&count| (1..=crate::limits::STAGES).contains(&(count as usize)));
            stage +=
                i64::from(count.ok_or_else(|| Error::input("each step but the last needs a count of at least 1"))?);
            let (before, step) = (step_of(pair[0])?, step_of(pair[1])?);
            require!(
                step.seconds() > before.seconds(),
                "each step must be longer than the one before, but a {step} follows a {before}"
            );
            own.changes[place] = Some(Change { stage, start: own.begin(stage), step });
        }
        Ok(own)
    }

    /// The start in the form that [`Self::parse`] reads.
    pub fn start_text(&self) -> String {
        let zone = self.zone.map(|zone| format!("[{}]", zone.name())).unwrap_or_default();
        format!("{}{}{zone}", civil(self.start), self.offset.map(offset_text).unwrap_or_default())
    }

    /// The same for the steps.
    pub fn steps_text(&self) -> String {
        let (mut text, mut before) = (String::new(), self.phase_of(1));
        for change in self.changes.into_iter().flatten() {
            text += &format!("{} x {}, ", change.stage - before.stage, before.step);
            before = change;
        }
        text + &before.step.to_string()
    }

    /// The same clock with stages of one length, from another start.
    pub fn evenly(self, start: i64, step: Period) -> Self {
        Self { start, step, changes: [None; MOST_CHANGES], ..self }
    }

    /// The same calendar from a later start, once this many stages of the length of its first have passed.
    pub fn moved_on(self, stages: usize) -> Result<Self> {
        let start = advance(self.start, self.step, stages as i64);
        let offset = self.offset.filter(|_| self.followed_zone().is_none());
        Self::parse(&Self { start, offset, ..self }.start_text(), &self.steps_text())
    }

    pub fn is_uneven(&self) -> bool {
        self.changes[0].is_some()
    }

    pub fn has_zone(&self) -> bool {
        self.zone.is_some()
    }

    fn phase_of(&self, stage: i64) -> Change {
        let first = Change { stage: 1, start: self.start, step: self.step };
        self.changes.into_iter().flatten().rfind(|change| change.stage <= stage).unwrap_or(first)
    }

    pub fn step_at(&self, stage: i64) -> Period {
        self.phase_of(stage).step
    }

    pub fn longest_step(&self) -> Period {
        self.step_at(i64::MAX)
    }

    /// The zone, if the calendar's clock follows it.
    fn followed_zone(&self) -> Option<Zone> {
        self.zone.filter(|_| self.step.seconds() >= DAY)
    }

    /// A moment of the calendar in UTC, or at least on a clock that never changes.
    pub fn instant(&self, moment: i64) -> i64 {
        self.followed_zone().map_or(moment - self.offset.unwrap_or(0), |zone| zone.instant(moment))
    }

    /// The inverse of that.
    pub fn at_instant(&self, instant: i64) -> i64 {
        self.followed_zone().map_or(instant + self.offset.unwrap_or(0), |zone| zone.local(instant))
    }

    /// What the local clocks show at a moment of the calendar.
    pub fn local(&self, moment: i64) -> i64 {
        self.zone.filter(|_| self.step.seconds() < DAY).map_or(moment, |zone| zone.local(self.instant(moment)))
    }

    /// The moment of the calendar for a time that is written with an offset, or else on the local clock.
    pub fn moment_of(&self, time: i64, offset: Option<i64>) -> i64 {
        let is_fixed = self.step.seconds() < DAY;
        match (offset, self.zone) {
            (Some(offset), zone) if zone.is_some() || (is_fixed && self.offset.is_some()) => {
                self.at_instant(time - offset)
            }
            (None, Some(zone)) if is_fixed => self.at_instant(zone.instant(time)),
            _ => time,
        }
    }

    /// The stage that holds a date in ISO 8601.
    pub fn stage_of(&self, date: &str) -> Result<i64> {
        Ok(self.stage_at(self.moment_of(parse_iso(date)?, offset_in(date))))
    }

    pub fn begin(&self, stage: i64) -> i64 {
        let Change { stage: first, start, step } = self.phase_of(stage);
        match first {
            _ if stage == first => start,
            1 => advance(start, step, stage - 1),
            _ if step.seconds() < DAY => advance(start, step, stage - first),
            _ => self.moment_of(advance(aligned(self.local(start), step), step, stage - first), None),
        }
    }

    /// The true length of a stage.
    pub fn seconds(&self, stage: i64) -> i64 {
        self.instant(self.begin(stage + 1)) - self.instant(self.begin(stage))
    }

    pub fn middle(&self, stage: i64) -> i64 {
        i64::midpoint(self.begin(stage), self.begin(stage + 1))
    }

    /// The local time that decides which hour, week or month a stage belongs to.
    pub fn local_middle(&self, stage: i64) -> i64 {
        self.local(self.middle(stage))
    }

    /// The stage that holds a moment.
    pub fn stage_at(&self, moment: i64) -> i64 {
        let later = self.changes.into_iter().flatten().rfind(|change| change.start <= moment);
        let Change { stage, start, step } = later.unwrap_or(self.phase_of(1));
        let guess = stage
            + match step {
                Period::Seconds(seconds) => (moment - start).div_euclid(seconds),
                Period::Months(months) => (month_count(moment) - month_count(start)).div_euclid(months),
            };
        guess - i64::from(self.begin(guess) > moment) + i64::from(stage > 1 && self.begin(guess + 1) <= moment)
    }

    /// The start of a stage in ISO 8601, with the time only where stages need it. In a time zone, a time has its offset.
    pub fn label(&self, stage: i64) -> String {
        let whole_days = self.start % DAY == 0 && !matches!(self.step, Period::Seconds(seconds) if seconds % DAY != 0);
        let (begin, format) = (self.begin(stage), if whole_days { "%Y-%m-%d" } else { "%Y-%m-%dT%H:%M" });
        let offset = self.zone.filter(|_| !whole_days).map(|_| offset_text(self.local(begin) - self.instant(begin)));
        format!("{}{}", civil(self.local(begin)).strftime(format), offset.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn months_from_a_31st_keep_to_the_month_ends() {
        let calendar = Calendar::parse("2024-01-31", "month").unwrap();
        assert_eq!([0, 2, 3].map(|stage| calendar.label(stage)), ["2023-12-31", "2024-02-29", "2024-03-31"]);
        assert_eq!(["2024-03-30", "2024-03-31"].map(|date| calendar.stage_at(parse_iso(date).unwrap())), [2, 3]);
    }

    #[test]
    fn longer_steps_end_with_their_day_or_quarter_and_every_stage_holds_its_own_moments() {
        let calendar =
            Calendar::parse("2026-10-25T01:00[Europe/Berlin]", "3 x hour, 2 x day, 1 x month, quarter").unwrap();
        let labels = [
            "10-25T01:00+02:00",
            "10-25T02:00+02:00",
            "10-25T02:00+01:00",
            "10-25T03:00+01:00",
            "10-26T00:00+01:00",
            "10-27T00:00+01:00",
            "11-01T00:00+01:00",
        ];
        assert_eq!((1..=7).map(|stage| calendar.label(stage)[5..].to_owned()).collect::<Vec<_>>(), labels);
        assert_eq!([8, 9].map(|stage| calendar.label(stage)), ["2027-01-01T00:00+01:00", "2027-04-01T00:00+02:00"]);
        assert_eq!(calendar.seconds(8), 90 * DAY - HOUR);
        for stage in -2..20 {
            assert_eq!(
                [calendar.begin(stage), calendar.begin(stage + 1) - 1].map(|moment| calendar.stage_at(moment)),
                [stage; 2]
            );
            assert_eq!(calendar.stage_of(&calendar.label(stage)).unwrap(), stage);
        }
        assert_eq!(Calendar::parse(&calendar.start_text(), &calendar.steps_text()).unwrap(), calendar);
    }
}
