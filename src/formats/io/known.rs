//! What a table would have told at the start of a calendar: the forecasts that had been issued, and the history that had happened.

use super::layout::is_number;
use super::table::Table;
use crate::error::{Result, require};
use crate::problem::calendar::Calendar;
use std::collections::HashMap;

impl Table {
    /// If a column `issued` dates the forecasts, keeps for each date the latest that was known at the start, and returns true.
    /// Unless it `must`, it leaves a table alone that has only one issue for each date.
    pub fn keep_known_forecasts(&mut self, calendar: &Calendar, must: bool) -> Result<bool> {
        let Some(column) = self.any_column(&["issued"]) else { return Ok(false) };
        let Some(issued) = self.moments(column, calendar)? else { return Ok(false) };
        let Some(dates) = self.dates(&[column])? else { return Ok(false) };
        // Rows for one date may belong to several series, which a column of names tells apart.
        let is_names = |&own: &usize| own != column && !dates.columns.contains(&own) && !self.is_mostly(own, is_number);
        let names: Vec<usize> = (0..self.header.len()).filter(is_names).collect();
        let subject = |row: usize| {
            let cells: Vec<&str> = names.iter().map(|&own| self.cell(row, own)).collect();
            (dates.begins[row], dates.offsets.as_ref().map(|offsets| offsets[row]), cells)
        };
        let (mut first_seen, mut latest, mut is_reissued) = (HashMap::new(), HashMap::new(), false);
        for (row, &moment) in issued.iter().enumerate() {
            is_reissued |= *first_seen.entry(subject(row)).or_insert(moment) != moment;
            if moment <= calendar.start {
                latest.entry(subject(row)).and_modify(|known: &mut i64| *known = moment.max(*known)).or_insert(moment);
            }
        }
        if !(must || is_reissued) {
            return Ok(false);
        }
        require!(!latest.is_empty(), "{}: no forecast had been issued by {}", self.name, calendar.label(1));
        let kept: Vec<bool> = (0..self.len()).map(|row| latest.get(&subject(row)) == Some(&issued[row])).collect();
        self.keep_rows(&kept);
        self.erase(column);
        Ok(true)
    }

    /// Keeps the rows whose period had ended by the start. Returns false if it has no dates to tell by.
    pub fn keep_the_past(&mut self, calendar: &Calendar) -> Result<bool> {
        let Ok(Some(dates)) = self.dates(&[]) else { return Ok(false) };
        let times = dates.times(&(0..self.len()).collect::<Vec<_>>());
        let kept: Vec<bool> =
            times.on_clock_of(calendar).into_iter().map(|begin| times.end_of(begin) <= calendar.start).collect();
        require!(kept.contains(&true), "{}: it has no history before {}", self.name, calendar.label(1));
        self.keep_rows(&kept);
        Ok(true)
    }
}
