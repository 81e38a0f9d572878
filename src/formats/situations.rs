//! A table of situations to decide in.

use super::io::table::Table;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::simulation::Situation;
use std::collections::BTreeSet;

impl Model {
    /// A situation for each row of a table, which has a column for each state and for each noise that is seen first.
    /// Columns `stage` or `date`, and `regime`, override `base`, which also supplies the values that have no column.
    /// Returns a note on unused columns too.
    pub(crate) fn situations(&self, table: &Table, base: &Situation) -> Result<(Vec<Situation>, Option<String>)> {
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
        let dates = self.dates_of_rows(table, stage, &read)?;
        if base.stage == 0 && stage.is_none() && dates.is_none() {
            return Err(Error::input("it has no column `stage`, so the stage must be given").at(&table.name));
        }
        let situation = |row: usize| {
            let mut situation = base.clone();
            if let Some(column) = stage {
                situation.stage = self
                    .stage_at(table.cell(row, column))
                    .or_else(|error| table.ordinal(row, column).map_err(|_| table.fault(row, column, error)))?;
            } else if let Some((dates, calendar)) = dates.as_ref().zip(self.problem.annotations.calendar) {
                situation.stage = usize::try_from(calendar.stage_at(dates.begins[row])).unwrap_or(0);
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
        Ok((
            (0..table.len()).map(situation).collect::<Result<_>>()?,
            super::io::table::unused_columns_note(&table.name, &table.leftovers(&read, &[])?),
        ))
    }
}
