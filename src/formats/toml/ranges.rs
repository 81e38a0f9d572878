//! Parameters from rows that each hold for a range of dates, as outages and contracts do.

use super::frame::{key_column, value_column};
use super::reader::Reader;
use super::set::{Combination, Shape};
use super::tree::Entry;
use crate::error::{Result, list};
use crate::formats::io::table::Table;
use crate::problem::calendar::Calendar;
use std::collections::BTreeSet;

/// Adds a value to each stage, by the share of it that a span covers. Returns how many stages that were.
fn spread(calendar: &Calendar, (start, end): (i64, i64), value: f64, sums: &mut [f64]) -> usize {
    let stages = calendar.stage_at(start).max(1)..=calendar.stage_at(end).min(sums.len() as i64);
    for stage in stages.clone() {
        let (from, to) = (start.max(calendar.begin(stage)), end.min(calendar.begin(stage + 1)));
        let share = (calendar.instant(to) - calendar.instant(from)) as f64 / calendar.seconds(stage).max(1) as f64;
        sums[stage as usize - 1] += value * share;
    }
    stages.count()
}

impl<'a> Reader<'a> {
    /// The rows of a long table for each element of a shape, and the columns that name the elements. Those that are `taken` do not.
    pub fn rows_by_element(
        &mut self,
        entry: &Entry,
        table: &Table,
        shape: &Shape,
        taken: &[usize],
    ) -> Result<(Vec<Vec<usize>>, Vec<usize>)> {
        let mut keys = Vec::new();
        for set in shape.indices.iter().map(|index| &self.sets[index.1]) {
            let column = key_column(table, set, &[taken, &keys].concat()).or_else(|| table.any_column(&[&set.name]));
            keys.push(column.ok_or_else(|| {
                entry.fault(format!("{}: no column names the elements of `{}`", table.name, set.name))
            })?);
        }
        let (mut rows, mut strangers) = (vec![Vec::new(); shape.len()], BTreeSet::new());
        for row in 0..table.len() {
            let cells = || keys.iter().map(|&column| table.cell(row, column));
            let elements: Option<Combination> =
                cells().zip(&shape.indices).map(|(cell, index)| self.sets[index.1].find(cell)).collect();
            match elements {
                Some(elements) => shape.place(&elements).into_iter().for_each(|place| rows[place].push(row)),
                None => _ = strangers.insert(format!("`{}`", cells().collect::<Vec<_>>().join(","))),
            }
        }
        if !strangers.is_empty() {
            self.note(format!(
                "{}: the rows of {} are not used, since the set has no such element",
                table.name,
                list(strangers.into_iter())
            ));
        }
        Ok((rows, keys))
    }

    /// The values of each element, stage by stage. The `default` holds while no row does.
    pub fn by_ranges(&mut self, entry: &'a Entry, file: &Entry, shape: &Shape) -> Result<Vec<Vec<f64>>> {
        let Some(calendar) = self.builder.spec.annotations.calendar else {
            return Err(entry.fault("ranges of dates need a `calendar`"));
        };
        if let Some(stray) = entry.get("aggregate") {
            return Err(
                stray.fault("a range counts by the share of a stage that it covers, so there is nothing to choose")
            );
        }
        let (mut table, stages) = (self.open(file, &|key| entry.get(key))?, self.builder.spec.stages());
        let column =
            |key: &str| entry.need(key).and_then(|own| table.need(own.text()?).map_err(|error| own.locate(error)));
        let dates = [column("from")?, column("to")?];
        let (rows, keys) = self.rows_by_element(entry, &table, shape, &dates)?;
        let (taken, named) = ([&keys[..], &dates].concat(), entry.get("value").map(Entry::text).transpose()?);
        let values = value_column(&table, &entry.key, named, &taken).map_err(|error| entry.locate(error))?;
        table.focus_on(&[values]);
        table.take(taken.into_iter().chain([values]));
        table.undeclared_sentinel(values).into_iter().for_each(|doubt| self.note(doubt));
        let spans = table.spans(dates[0], dates[1], &calendar).map_err(|error| entry.locate(error))?;
        let default = entry.get("default").map_or(Ok(0.0), Entry::number)?;
        crate::graph::within_limits(0, 2 * shape.len() * stages)?;
        let mut all = Vec::new();
        for mut rows in rows {
            rows.sort_by_key(|&row| spans[row]);
            let (mut sums, mut reached) = (vec![0.0; stages], calendar.start);
            for row in rows {
                let (span, value) = (spans[row], table.number(row, values).map_err(|error| entry.locate(error))?);
                if span.0 > reached {
                    spread(&calendar, (reached, span.0), default, &mut sums);
                }
                self.spend(0, spread(&calendar, span, value, &mut sums)).map_err(|error| entry.locate(error))?;
                reached = reached.max(span.1);
            }
            spread(&calendar, (reached, reached.max(calendar.begin(stages as i64 + 1))), default, &mut sums);
            all.push(sums);
        }
        Ok(all)
    }
}
