//! A table of situations to decide in.

use super::io::account::notes_on_unused_columns;
use super::io::table::Table;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::simulation::Situation;
use std::collections::BTreeSet;

impl Model {
    /// A situation for each row of a table, which has a column for each state and for each noise that is seen first.
    /// Columns `stage` or `date`, and `regime`, override `base`, which also supplies the values that have no column.
    /// Returns notes too, on what was assumed or left unused.
    pub(crate) fn situations(&self, table: &Table, base: &Situation) -> Result<(Vec<Situation>, Vec<String>)> {
        table.refuse_totals()?;
        let seen =
            self.problem.templates.iter().filter(|template| template.observed).flat_map(|template| &template.noises);
        let names: BTreeSet<&String> =
            self.problem.templates.iter().flat_map(|template| &template.states).chain(seen).collect();
        let columns: Vec<(&String, usize)> = names
            .iter()
            .filter_map(|&name| table.column(name).transpose().map(|column| Ok((name, column?))))
            .collect::<Result<_>>()?;
        let (stage, regime) = (table.column("stage")?, table.column("regime")?);
        let read: Vec<usize> = columns.iter().map(|column| column.1).chain(stage).chain(regime).collect();
        table.take(read.iter().copied().chain(stage.and(table.any_column(&["date"]))));
        let dated = match self.problem.annotations.calendar.filter(|_| stage.is_none()) {
            Some(calendar) => table.dates(&read)?.map(|dates| (dates, calendar)),
            None => None,
        };
        let by_date = dated.map(|(dates, calendar)| {
            table.take(dates.columns.iter().copied());
            let begins = dates.times(&(0..table.len()).collect::<Vec<_>>()).on_clock_of(&calendar);
            begins.into_iter().map(|begin| usize::try_from(calendar.stage_at(begin)).unwrap_or(0)).collect::<Vec<_>>()
        });
        if base.stage == 0 && stage.is_none() && by_date.is_none() {
            return Err(Error::input("it has no column `stage`, so the stage must be given").at(&table.name));
        }
        let situation = |row: usize| {
            let mut situation = base.clone();
            if let Some(column) = stage {
                situation.stage = self
                    .stage_at(table.cell(row, column))
                    .or_else(|error| table.ordinal(row, column).map_err(|_| table.fault(row, column, error)))?;
            } else if let Some(stages) = &by_date {
                situation.stage = stages[row];
            }
            for &(name, column) in columns.iter().filter(|column| !table.is_missing(row, column.1)) {
                situation.values.retain(|given| given.0 != *name);
                situation.values.push((name.clone(), table.number(row, column)?));
            }
            Ok(regime
                .map(|column| table.cell(row, column))
                .filter(|name| !name.is_empty())
                .into_iter()
                .fold(situation, Situation::regime))
        };
        let situations: Vec<Situation> = (0..table.len()).map(situation).collect::<Result<_>>()?;
        let mut notes = table.notes.clone();
        for &(name, column) in &columns {
            let (is_given, is_initial) =
                (base.values.iter().any(|given| given.0 == *name), self.problem.initial_names.contains(name));
            let is_filled_in = |&row: &usize| {
                table.is_missing(row, column) && (is_given || (is_initial && situations[row].stage == 1))
            };
            let cause =
                format!("the cell is empty, so the {} value is used", if is_given { "given" } else { "initial" });
            let doubt = (0..table.len()).find(is_filled_in).map(|row| table.fault(row, column, cause));
            notes.extend(doubt.into_iter().chain(table.undeclared_sentinel(column)).map(|doubt| doubt.to_string()));
        }
        notes.extend(notes_on_unused_columns(std::slice::from_ref(&table.account)));
        Ok((situations, notes))
    }
}
