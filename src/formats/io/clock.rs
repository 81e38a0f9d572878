//! Rows in order of time, across changes of the clocks.

use crate::problem::calendar::{Calendar, DAY, HOUR, Period, civil};
use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

/// The months and the days of those Sundays on which the clocks go forward somewhere, and on which they go back.
const FORWARD: [(i8, RangeInclusive<i8>); 9] = [
    (3, 8..=14),
    (3, 25..=31),
    (4, 1..=7),
    (9, 1..=8),
    (9, 24..=30),
    (10, 1..=7),
    (10, 15..=21),
    (10, 25..=31),
    (11, 1..=7),
];
const BACK: [(i8, RangeInclusive<i8>); 6] =
    [(2, 15..=28), (3, 15..=31), (4, 1..=8), (9, 24..=30), (10, 25..=31), (11, 1..=7)];
/// The clocks change in the night, by this hour.
const LATEST_HOUR: i8 = 3;
/// A row may come this share of its period late, since time stamps are not always exact.
const LATENESS: i64 = 20;

/// Whether the clocks go forward, or back, somewhere in the night that ends on the day of this moment.
pub fn is_day_of_change(moment: i64, forward: bool) -> bool {
    let (date, days) = (civil(moment), if forward { &FORWARD[..] } else { &BACK[..] });
    date.weekday() == jiff::civil::Weekday::Sunday
        && days.iter().any(|(month, days)| date.month() == *month && days.contains(&date.day()))
}

/// When some rows begin.
#[derive(Clone)]
pub struct Times {
    pub period: Period,
    /// Each row's moment on the local clock, and the seconds that this clock is ahead of one that never changes.
    pub local: Vec<i64>,
    offsets: Vec<i64>,
    /// Whether the table gives the offsets, from UTC. Otherwise they follow from hours that are skipped or repeated.
    has_offsets: bool,
    known_offsets: BTreeSet<i64>,
}

impl Times {
    pub fn new(local: Vec<i64>, offsets: Option<Vec<i64>>, period: Period) -> Self {
        let (has_offsets, known_offsets) = (offsets.is_some(), offsets.iter().flatten().copied().collect());
        Self {
            offsets: offsets.unwrap_or_else(|| infer_offsets(&local, period)),
            local,
            period,
            has_offsets,
            known_offsets,
        }
    }

    /// The same for some of the rows.
    pub fn select(&self, rows: &[usize]) -> Self {
        let pick = |values: &[i64]| rows.iter().map(|&row| values[row]).collect();
        Self {
            local: pick(&self.local),
            offsets: pick(&self.offsets),
            known_offsets: self.known_offsets.clone(),
            ..*self
        }
    }

    /// A row's moment on a clock that never changes. For days and longer periods, the local clock is one.
    pub fn instant(&self, row: usize) -> i64 {
        self.local[row] - if self.period.seconds() < DAY { self.offsets[row] } else { 0 }
    }

    /// Each row's moment on the clock of a calendar. Stages that are shorter than a day are all equally long, so their
    /// clock stays as it is at the start. Longer ones follow the local clock.
    pub fn on_clock_of(&self, calendar: &Calendar) -> Vec<i64> {
        let rows = 0..self.local.len();
        if calendar.has_zone() && self.has_offsets {
            return rows.map(|row| calendar.moment_of(self.local[row], Some(self.offsets[row]))).collect();
        }
        if calendar.has_zone() && self.period.seconds() >= DAY {
            return rows.map(|row| calendar.moment_of(self.local[row], None)).collect();
        }
        let given = calendar.offset.filter(|_| self.has_offsets);
        let offset = if self.period.seconds() >= DAY {
            None
        } else if calendar.step.seconds() >= DAY {
            given.filter(|_| self.is_foreign_to(calendar))
        } else {
            let nearest = rows.clone().min_by_key(|&row| ((self.local[row] - calendar.start).abs(), self.instant(row)));
            given.or(nearest.map(|row| self.offsets[row]))
        };
        offset.map_or_else(|| self.local.clone(), |offset| rows.map(|row| self.instant(row) + offset).collect())
    }

    /// Whether the rows and a calendar have offsets, and no row has that of the calendar.
    pub fn is_foreign_to(&self, calendar: &Calendar) -> bool {
        self.has_offsets && calendar.offset.is_some_and(|offset| !self.known_offsets.contains(&offset))
    }

    /// For each row, the one of another table that is for the same time. Offsets count if both tables have them.
    pub fn places_in(&self, other: &Self) -> Vec<Option<usize>> {
        let both = self.has_offsets && other.has_offsets;
        let key = |times: &Self, row: usize| if both { times.instant(row) } else { times.local[row] };
        let mut places: HashMap<i64, Vec<usize>> = HashMap::new();
        (0..other.local.len()).rev().for_each(|row| places.entry(key(other, row)).or_default().push(row));
        (0..self.local.len()).map(|row| places.get_mut(&key(self, row))?.pop()).collect()
    }

    /// The first of these rows at which the clocks are taken to change, although the table gives no offsets.
    pub fn assumed_change(&self, rows: &[usize]) -> Option<usize> {
        let changes = |pair: &&[usize]| !self.has_offsets && self.offsets[pair[0]] != self.offsets[pair[1]];
        rows.windows(2).find(changes).map(|pair| pair[1])
    }

    /// When the period that begins at a moment ends.
    pub fn end_of(&self, begin: i64) -> i64 {
        Calendar::new(begin, self.period).begin(2)
    }

    /// Whether no row is missing between these two.
    pub fn leaves_no_gap(&self, earlier: usize, later: usize) -> bool {
        self.instant(later) - self.end_of(self.instant(earlier)) < self.period.seconds() / 2
    }
}

/// The rows of a table, sorted into the stages of a calendar.
pub struct Stages<'a> {
    times: &'a Times,
    calendar: Calendar,
    /// Each row's moment on the calendar's clock, and the rows in order of time.
    pub begins: Vec<i64>,
    order: Vec<usize>,
}

impl<'a> Stages<'a> {
    pub fn new(times: &'a Times, calendar: Calendar) -> Self {
        let begins = times.on_clock_of(&calendar);
        let mut order: Vec<usize> = (0..begins.len()).collect();
        order.sort_by_key(|&row| times.instant(row));
        Self { times, calendar, begins, order }
    }

    /// A local clock goes back only within a night, so it is in order wherever a stage begins.
    fn count_before(&self, moment: i64) -> usize {
        self.order.partition_point(|&row| self.begins[row] < moment)
    }

    /// The rows that begin within a stage, if they fill it.
    pub fn filling(&self, stage: i64) -> Option<&[usize]> {
        let (start, end) = (self.calendar.begin(stage), self.calendar.begin(stage + 1));
        let (first, after) = (self.count_before(start), self.count_before(end));
        let (times, rows) = (self.times, self.order.get(first..after).filter(|rows| !rows.is_empty())?);
        let follows = |place: usize| {
            (1..self.order.len()).contains(&place) && times.leaves_no_gap(self.order[place - 1], self.order[place])
        };
        let is_first = Calendar::new(self.begins[rows[0]], times.period).begin(0) < start;
        let is_last = times.end_of(self.begins[rows[rows.len() - 1]]) + times.period.seconds() / LATENESS >= end;
        ((is_first || follows(first)) && (is_last || follows(after)) && (first + 1..after).all(follows)).then_some(rows)
    }

    /// The rows of the one date that holds in the middle of a stage.
    pub fn covering(&self, stage: i64) -> Option<&[usize]> {
        let middle = self.calendar.middle(stage);
        let after = self.count_before(middle + 1);
        let begin = self.begins[*self.order[..after].last()?];
        (self.times.end_of(begin) > middle).then(|| &self.order[self.count_before(begin).min(after - 1)..after])
    }
}

/// Finds the hours that are skipped or come twice in a night in which clocks change.
fn infer_offsets(local: &[i64], period: Period) -> Vec<i64> {
    let mut offsets = vec![0_i64; local.len()];
    let step = period.seconds();
    if step > HOUR || HOUR % step != 0 {
        return offsets;
    }
    let mut order: Vec<usize> = (0..local.len()).collect();
    if local.first() > local.last() {
        order.reverse();
    }
    order.sort_by_key(|&row| local[row]);
    let moments: Vec<&[usize]> = order.chunk_by(|&a, &b| local[a] == local[b]).collect();
    let at = |place: usize| local[moments[place][0]];
    let is_night = |moment: i64, forward: bool| {
        civil(moment).hour() <= LATEST_HOUR + i8::from(!forward) && is_day_of_change(moment, forward)
    };
    let (per_hour, mut place, mut offset) = ((HOUR / step) as usize, 0_usize, 0);
    while place < moments.len() {
        let skips = place > 0 && at(place) - at(place - 1) == HOUR + step && at(place) % HOUR == 0;
        if skips && is_night(at(place) - HOUR, true) {
            offset += HOUR;
        }
        // A long table has several rows for each moment, and then twice as many in the hour that repeats.
        let usual = moments.get(if place > 0 { place - 1 } else { per_hour }).map_or(1, |rows| rows.len());
        let hour = moments.get(place..place + per_hour).unwrap_or_default();
        let repeats = !hour.is_empty() && hour.iter().all(|rows| rows.len() == 2 * usual) && at(place) % HOUR == 0;
        if repeats && is_night(at(place) + HOUR, false) {
            for rows in hour {
                rows.iter().enumerate().for_each(|(k, &row)| offsets[row] = offset - HOUR * i64::from(k >= usual));
            }
            (place, offset) = (place + per_hour, offset - HOUR);
        } else {
            moments[place].iter().for_each(|&row| offsets[row] = offset);
            place += 1;
        }
    }
    offsets
}
