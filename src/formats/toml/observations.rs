//! From the rows of a table of history to a record that is in order of time, one stage apart, with its seasons.

use super::frame::Frame;
use super::timeline::{self, Aggregate};
use super::weekdays::has_weekly_rhythm;
use crate::error::{Result, refuse, require};
use crate::formats::io::clock::{Stages, Times};
use crate::model::History;
use crate::model::history::StageSeasons;
use crate::problem::calendar::{self, Calendar, DAY, Period, SeasonKind};
use crate::problem::expr::Data;
use std::collections::{BTreeMap, HashSet};

/// A year that begins on a Monday, so that its first day starts a month, a quarter and an ISO week together.
const PLAIN_YEAR: i64 = 2001;
/// Gaps are filled in only up to this many rows for each that is there. Beyond that, the dates have no rhythm.
const GAPS_PER_ROW: usize = 50;

/// What the model file says about a history.
#[derive(Clone, Copy, PartialEq)]
pub struct Reading {
    pub seasons: Option<SeasonKind>,
    pub first_season: usize,
    pub aggregate: Option<Aggregate>,
    /// The first and the last year to use.
    pub years: Option<(usize, usize)>,
}

pub struct Observations {
    pub source: String,
    pub noises: Vec<Data>,
    /// NaN stands for a missing value.
    pub rows: Vec<Vec<f64>>,
    /// Where each row stands in its table, or where its first missing value does.
    lines: Vec<u64>,
    dates: Option<Times>,
    /// Each row's season from 0, where a column gives it, and what kind of season that is if the header tells.
    seasons: Option<(Vec<usize>, Option<SeasonKind>)>,
    pub notes: Vec<String>,
}

impl Observations {
    /// `series` holds the place in the frame and the name of each that is wanted.
    pub fn read(frame: &Frame, series: &[(usize, String)], reading: Reading, has_calendar: bool) -> Result<Self> {
        let value = |row: usize, (place, name): &(usize, String)| {
            if frame.has(*place) && frame.is_missing(*place, row) {
                Ok(f64::NAN)
            } else {
                frame.number(*place, row, name)
            }
        };
        let rows = (0..frame.rows.len())
            .map(|row| series.iter().map(|each| value(row, each)).collect())
            .collect::<Result<_>>()?;
        let mut own = Self {
            source: frame.table.name.clone(),
            noises: Vec::new(),
            rows,
            lines: (0..frame.rows.len()).map(|row| frame.line(row, series)).collect(),
            dates: None,
            seasons: None,
            notes: Vec::new(),
        };
        let found = frame.dates.iter().flatten().next();
        let is_dates = |column: &usize| found.is_some_and(|dates| dates.columns == [*column]);
        let named = frame.special("season")?;
        let month = frame.special("month")?.filter(|column| !(is_dates(column) || has_calendar && found.is_some()));
        if reading.seasons.is_none() && named.or(month).is_some() {
            let seasons = frame.each(named.or(month), timeline::season)?.unwrap_or_default();
            own.seasons =
                Some((seasons.iter().map(|season| season - 1).collect(), named.is_none().then_some(SeasonKind::Month)));
        }
        let dates = if own.seasons.is_some() { found } else { frame.dates.as_ref().map_err(Clone::clone)?.as_ref() };
        own.notes.extend(frame.dates.as_ref().err().map(|error| format!("{error}. The rows are taken in their order")));
        if let Some(dates) = dates {
            let (times, mut seen) = (frame.times(dates), HashSet::new());
            match (0..frame.rows.len()).find(|&row| !seen.insert(times.instant(row))) {
                Some(_) if dates.period == Period::Months(12) || (named.is_some() && own.seasons.is_some()) => {}
                // Years and months that repeat are several samples of each, if all of them do.
                Some(row) if own.seasons.is_some() => {
                    if frame.rows.len()
                        < 2 * (0..frame.rows.len()).map(|row| times.instant(row)).collect::<HashSet<_>>().len()
                    {
                        let cause = "this date comes twice, so the rows are taken in their order";
                        own.notes.push(frame.table.fault(frame.rows[row], dates.columns[0], cause).to_string());
                    }
                }
                Some(row) if reading.aggregate.is_none() => {
                    let cause = frame.long_layout().unwrap_or_else(|| "this date comes twice".into());
                    return Err(frame.table.fault(frame.rows[row], dates.columns[0], cause));
                }
                _ => {
                    own.notes.extend(timeline::check_repeats(frame, dates, &times, (0..frame.rows.len()).collect())?);
                    own.dates = Some(times);
                }
            }
        }
        if own.dates.is_none() && own.seasons.is_none() && reading.seasons != Some(SeasonKind::None) {
            // A column that only numbers the rows is no column of seasons.
            let repeats = |seasons: &[usize]| seasons.iter().collect::<HashSet<_>>().len() < seasons.len();
            let column = timeline::seasons_of_the_year(frame)?
                .filter(|found| repeats(&found.2) || reading.seasons == Some(found.1));
            require!(
                column.is_some() || reading.seasons.is_none(),
                "{}: it has no dates to take seasons from",
                own.source
            );
            own.seasons = column.map(|(_, kind, seasons)| (seasons, Some(kind)));
        }
        Ok(own)
    }

    /// Takes the series of another table beside its own, if their rows can be matched. Otherwise hands them back.
    pub fn join(&mut self, other: Self) -> Option<Self> {
        match (&self.dates, &other.dates) {
            (Some(own), Some(others))
                if own.period == others.period && self.seasons.is_some() == other.seasons.is_some() =>
            {
                let absent = vec![f64::NAN; other.noises.len()];
                for ((row, line), place) in self.rows.iter_mut().zip(&mut self.lines).zip(own.places_in(others)) {
                    let has_gap = |&place: &usize| other.rows[place].iter().any(|value| value.is_nan());
                    *line = place.filter(has_gap).map_or(*line, |place| other.lines[place]);
                    row.extend(place.map_or(&absent, |place| &other.rows[place]));
                }
            }
            (None, None) if self.rows.len() == other.rows.len() && self.seasons == other.seasons => {
                self.rows.iter_mut().zip(&other.rows).for_each(|(row, more)| row.extend(more));
            }
            _ => return Some(other),
        }
        self.noises.extend(other.noises);
        self.source = format!("{} and {}", self.source, other.source);
        None
    }

    /// The record, and notes on what was assumed.
    pub fn into_history(
        mut self,
        reading: Reading,
        calendar: Option<Calendar>,
        stages: usize,
    ) -> Result<(History, Vec<String>)> {
        let mut notes = Vec::new();
        if let Some((first, last)) = reading.years {
            let Some(times) = &self.dates else { refuse!("`years` needs a history with dates") };
            let (begins, period) = (&times.local, times.period);
            let year = |begin: &i64| calendar::civil(begin + period.seconds() / 2).year() as usize;
            let kept: Vec<usize> =
                (0..begins.len()).filter(|&row| (first..=last).contains(&year(&begins[row]))).collect();
            require!(!kept.is_empty(), "it has no rows from {first} to {last}");
            self.rows = kept.iter().map(|&row| std::mem::take(&mut self.rows[row])).collect();
            self.lines = kept.iter().map(|&row| self.lines[row]).collect();
            self.dates = Some(times.select(&kept));
            self.seasons.iter_mut().for_each(|seasons| seasons.0 = kept.iter().map(|&row| seasons.0[row]).collect());
        }
        let lost = self.rows.iter().zip(&self.lines).filter(|each| each.0.iter().any(|value| value.is_nan()));
        let lost: Vec<u64> = lost.map(|each| *each.1).collect();
        notes.extend(super::frame::note_on_lost_rows(&lost, self.rows.len())?);
        require!(
            reading.aggregate.is_none() || (calendar.is_some() && self.dates.is_some()),
            "`aggregate` needs a `calendar`, and a history with dates"
        );
        if let Some((calendar, times)) = calendar.filter(Calendar::is_uneven).zip(self.dates.as_ref()) {
            require!(reading.seasons.is_none(), "with stages of unequal length, each stage is its own season");
            let history = super::uneven::history(&self.rows, times, reading.aggregate, calendar, stages)?;
            return Ok((history, notes));
        }
        let mut history = match self.dates.take() {
            Some(times) => self.in_order_of_time(&times, reading, calendar, &mut notes)?,
            None => {
                let history = History::new(&self.rows);
                History {
                    row_seasons: self.seasons.as_ref().map_or(vec![0; self.rows.len()], |seasons| seasons.0.clone()),
                    ..history
                }
            }
        };
        history.in_step &= !calendar.is_some_and(|calendar| calendar.is_uneven());
        if let Some((seasons, kind)) = &self.seasons {
            history.seasons = seasons.iter().max().map_or(1, |last| last + 1);
            history.stage_seasons = StageSeasons::From(reading.first_season.wrapping_sub(1));
            if let Some((calendar, kind)) = calendar.zip(*kind).filter(|each| history.seasons <= each.1.count()) {
                (history.seasons, history.stage_seasons) = (kind.count(), StageSeasons::Dated(calendar, kind));
                history.in_step &= kind == SeasonKind::usual(calendar.step) && calendar.step != Period::Seconds(DAY);
            }
            let follows = |pair: &[usize]| (pair[0] + 1) % history.seasons == pair[1];
            let is_whole = |row: usize| history.rows[row..row + 2].iter().all(|row| !row.is_empty());
            history.in_step &=
                history.row_seasons.windows(2).enumerate().all(|(row, pair)| follows(pair) || !is_whole(row));
        }
        Ok((history, notes))
    }

    fn in_order_of_time(
        &self,
        times: &Times,
        reading: Reading,
        calendar: Option<Calendar>,
        notes: &mut Vec<String>,
    ) -> Result<History> {
        let period = times.period;
        let combined = calendar.filter(|calendar| timeline::is_finer(period, calendar.step));
        if let (Some(calendar), None) = (combined, reading.aggregate) {
            refuse!(
                "it has a row for each {period}, and a stage is a {}; say how to combine them, with `aggregate = \"sum\"` or `\"mean\"`",
                calendar.step
            );
        }
        let clock = combined.or(calendar.map(|own| own.evenly(own.start, period))).unwrap_or(Calendar::new(0, period));
        let sorted = Stages::new(times, clock);
        let begins = &sorted.begins;
        let grid = combined.unwrap_or(Calendar::new(begins.iter().copied().min().unwrap_or(0), period));
        let mut slots: BTreeMap<i64, Vec<usize>> = BTreeMap::new();
        begins.iter().enumerate().for_each(|(row, &begin)| slots.entry(grid.stage_at(begin)).or_default().push(row));
        let (first, last) = (slots.keys().next().copied().unwrap_or(1), slots.keys().next_back().copied().unwrap_or(1));
        let is_regular = ((last - first) as usize) < GAPS_PER_ROW * slots.len();
        let mut places: Vec<i64> = if is_regular { (first..=last).collect() } else { slots.keys().copied().collect() };
        // Many weekly records give every year 52 weeks. The 53rd of the calendar is then no gap in them.
        let is_spare = |place: &i64| {
            period == Period::Seconds(calendar::WEEK)
                && combined.is_none()
                && calendar::is_in_week_53(grid.middle(*place))
        };
        if !slots.keys().any(is_spare) {
            places.retain(|place| !is_spare(place));
        }
        let is_full = |place: i64| combined.is_none() || sorted.filling(place).is_some();
        let partial: Vec<i64> = slots.keys().copied().filter(|&place| !is_full(place)).collect();
        notes.extend(partial.first().map(|&first| {
            format!(
                "{} periods of a {} are left out, since their rows do not fill them. The first begins on {}",
                partial.len(),
                grid.step,
                grid.label(first)
            )
        }));
        // Hours and labels follow the local clock, which may have changed since the grid began.
        let local = |place: i64| {
            let shift = match slots.get(&place).map(|rows| rows[0]) {
                Some(row) if clock.has_zone() => clock.local(begins[row]) - begins[row],
                Some(row) if !times.is_foreign_to(&clock) => times.local[row] - begins[row],
                _ => 0,
            };
            Calendar::new(grid.start + shift, grid.step)
        };
        let row_at = |place: &i64| -> Vec<f64> {
            let Some(rows) = slots.get(place).filter(|_| is_full(*place)) else { return Vec::new() };
            let value = |k: usize| {
                reading
                    .aggregate
                    .unwrap_or(Aggregate::Sum)
                    .of(&rows.iter().map(|&row| self.rows[row][k]).collect::<Vec<_>>())
            };
            (0..self.noises.len()).map(value).collect()
        };
        let mut history = History::new(places.iter().map(row_at));
        history.labels = places.iter().map(|&place| local(place).label(place)).collect();
        history.in_step = is_regular && calendar.is_none_or(|calendar| calendar.step == grid.step);
        let rows_before = |start: i64| {
            let beyond = (last + 1..start).take(2).filter(|place| !is_spare(place)).count();
            places.partition_point(|&place| place < start) + beyond
        };
        history.rows_before = calendar.map(|calendar| rows_before(grid.stage_at(calendar.middle(1))));
        if let Some((seasons, _)) = &self.seasons {
            history.row_seasons =
                places.iter().map(|place| slots.get(place).map_or(0, |rows| seasons[rows[0]])).collect();
            return Ok(history);
        }
        let seasons_by =
            |kind: SeasonKind| places.iter().map(|&place| kind.of(local(place).middle(place))).collect::<Vec<_>>();
        let usual = SeasonKind::usual(grid.step);
        let kind = reading.seasons.unwrap_or_else(|| {
            let (seasons, is_daily) = (seasons_by(usual), usual == SeasonKind::Month && matches!(grid.step, Period::Seconds(_)));
            let present: Vec<usize> = (0..places.len()).filter(|&row| !history.rows[row].is_empty()).map(|row| seasons[row]).collect();
            let never_repeats = present.iter().collect::<HashSet<_>>().len() == present.len();
            if usual != SeasonKind::None && never_repeats && calendar.is_some() && present.len() >= usual.count() {
                notes.push(format!("it has one row for each {}, so no stage is random; `season = \"none\"` pools the rows", usual.name()));
                return usual;
            }
            if usual == SeasonKind::None || !(never_repeats || (is_daily && calendar.is_none())) {
                return usual;
            }
            notes.push("its rows are pooled, as outcomes of every stage. For seasons, give a longer history, a `calendar` or `season`; `season = \"none\"` ends this note".into());
            SeasonKind::None
        });
        if calendar.is_none() && reading.seasons.is_none() && kind != SeasonKind::None {
            notes.push(format!("each {0} is a season, and stage 1 is {0} {1}. A `calendar` or `first_season` sets the start, and `season = \"none\"` pools the rows", kind.name(), reading.first_season));
        }
        let is_left_open = reading.seasons.is_none() && calendar.is_some() && grid.step == Period::Seconds(DAY);
        if is_left_open && has_weekly_rhythm(&history.rows, &seasons_by(SeasonKind::Weekday)) {
            notes.push(format!(
                "its values differ by the day of the week, and the model ignores that. `season = \"weekday\"` keeps it, and \
                 `season = \"{}\"` ends this note",
                kind.name()
            ));
        }
        (history.seasons, history.row_seasons) = (kind.count(), seasons_by(kind));
        history.stage_seasons = match calendar {
            Some(calendar) => StageSeasons::Dated(calendar, kind),
            None if kind == SeasonKind::None
                || (kind == usual && matches!(grid.step, Period::Months(1 | 3) | Period::Seconds(calendar::WEEK))) =>
            {
                StageSeasons::From(reading.first_season.wrapping_sub(1))
            }
            None => {
                let year = Calendar::new(calendar::day(PLAIN_YEAR, 1, 1).unwrap_or(0), grid.step);
                let stages = 1..=(366 * DAY / grid.step.seconds()).max(1);
                let Some(first) =
                    stages.into_iter().find(|&stage| kind.of(year.middle(stage)) + 1 == reading.first_season)
                else {
                    refuse!("no stage is in season {}; seasons run from 1 to {}", reading.first_season, kind.count())
                };
                StageSeasons::Dated(Calendar::new(year.begin(first), year.step), kind)
            }
        };
        Ok(history)
    }
}
