//! The horizontal axis of a chart, and where its ticks go when it counts stages.

use crate::problem::calendar::{Calendar, DAY, HOUR, Period};
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use plotters::coord::types::RangedCoordf64;
use std::ops::Range;

/// A linear axis. With no ticks of its own, it has those that plotters chooses.
pub struct Axis {
    pub range: Range<f64>,
    pub ticks: Option<Vec<f64>>,
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range()).map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        match &self.ticks {
            Some(ticks) if hint.max_num_points() > 0 => ticks.clone(),
            _ => RangedCoordf64::from(self.range()).key_points(hint),
        }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

/// The stages that get a tick, at most `most` of them. Dates begin with the first stage and go in steps that a calendar
/// has, such as six hours or a year. Plain stage numbers are round.
pub fn stage_ticks(last: usize, most: usize, calendar: Option<Calendar>) -> Vec<f64> {
    // The steps within a day, a week or a year. The last is the whole of it, and longer steps are multiples of that.
    let natural: &[usize] = match calendar.map(|calendar| calendar.step) {
        Some(Period::Seconds(HOUR)) => &[1, 2, 3, 6, 12, 24],
        Some(Period::Seconds(DAY)) => &[1, 2, 7],
        Some(Period::Months(1)) => &[1, 2, 3, 4, 6, 12],
        Some(Period::Months(3)) => &[1, 2, 4],
        _ => &[1],
    };
    let whole = natural[natural.len() - 1];
    let multiples = (0..9).flat_map(|power| [2, 5, 10].map(|digit| whole * digit * 10usize.pow(power)));
    let step = natural.iter().copied().chain(multiples).find(|step| last.div_ceil(*step) <= most).unwrap_or(last);
    let first = if calendar.is_some() { 1 } else { step };
    (first..=last).step_by(step).map(|stage| stage as f64).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_whole_stages_and_dates_begin_with_the_first() {
        let calendar = |step| Some(Calendar::parse("2026-01-01", step).unwrap());
        assert_eq!(stage_ticks(120, 5, calendar("month")), [1.0, 25.0, 49.0, 73.0, 97.0]);
        assert_eq!(stage_ticks(24, 4, calendar("hour")), [1.0, 7.0, 13.0, 19.0]);
        assert_eq!(stage_ticks(36, 7, None), [10.0, 20.0, 30.0]);
        assert_eq!(stage_ticks(3, 7, None), [1.0, 2.0, 3.0]);
        assert!(stage_ticks(0, 7, None).is_empty());
    }
}
