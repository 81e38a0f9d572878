//! A table of what really happened, which a backtest takes a few stages at a time.

use super::io::account::notes_on_unused_columns;
use super::io::clock::{Stages, Times};
use super::io::layout::is_number;
use super::io::table::Table;
use crate::error::{Result, refuse, require, suggestion};
use crate::model::Model;
use crate::problem::calendar::Calendar;
use crate::problem::names::family;
use crate::simulation::Scenario;
use std::collections::BTreeSet;

pub struct Actuals {
    table: Table,
    /// When its rows begin. Without a calendar they are taken in their order.
    times: Option<Times>,
    regime: Option<usize>,
    pub notes: Vec<String>,
}

/// Finds each noise's column by its name, by its element alone, or as the only one of numbers for the only noise.
fn find_columns(table: &mut Table, noises: &BTreeSet<&String>) -> Result<Vec<usize>> {
    let element = |name: &str| name[family(name).len()..].trim_matches(['[', ']']).to_owned();
    let dated = table.dates(&[]).ok().flatten().map(|dates| dates.columns).unwrap_or_default();
    let numbers: Vec<usize> = (0..table.header.len())
        .filter(|column| !dated.contains(column) && table.is_mostly(*column, is_number))
        .collect();
    let mut columns = Vec::new();
    for &noise in noises {
        let is_unique = noises.iter().filter(|other| element(other) == element(noise)).count() == 1;
        let by_element = table.column(&element(noise))?.filter(|_| is_unique && family(noise) != noise);
        let only = numbers.first().copied().filter(|_| noises.len() == 1 && numbers.len() == 1);
        let Some(column) = table.column(noise)?.or(by_element).or(only) else {
            refuse!("{}: there is no column for noise `{noise}`{}", table.name, suggestion(noise, &table.header))
        };
        let header = table.header[column].clone();
        if table.column(noise)?.or(by_element).is_none() {
            table.notes.push(format!("{}: column `{header}` is taken for `{noise}`", table.name));
        }
        table.alias(noise, &header)?;
        columns.push(column);
    }
    Ok(columns)
}

impl Actuals {
    pub fn new(mut table: Table, model: &Model) -> Result<Self> {
        table.refuse_totals()?;
        let noises: BTreeSet<&String> = model.problem.templates.iter().flat_map(|template| &template.noises).collect();
        let (mut read, regime) = (find_columns(&mut table, &noises)?, table.column("regime")?);
        table.focus_on(&read);
        read.iter().find_map(|&column| table.undeclared_sentinel(column)).map_or(Ok(()), Err)?;
        read.extend(regime);
        let dates = table.dates(&read)?;
        table.take(read.into_iter().chain(dates.iter().flat_map(|dates| dates.columns.clone())));
        let times = match (model.problem.annotations.calendar, dates) {
            (Some(_), Some(dates)) => Some(dates.times(&(0..table.len()).collect::<Vec<_>>())),
            (Some(_), None) => {
                refuse!("{}: the model has a calendar, so this table needs a column of dates", table.name)
            }
            (None, _) => None,
        };
        let notes = [table.notes.clone(), notes_on_unused_columns(std::slice::from_ref(&table.account))].concat();
        Ok(Self { table, times, regime, notes })
    }

    /// The row of each stage, from the model's start for as long as there are any. `calendar` is the model's own.
    pub fn rows(&self, calendar: Option<Calendar>) -> Result<Vec<usize>> {
        let (Some(times), Some(calendar)) = (&self.times, calendar) else { return Ok((0..self.table.len()).collect()) };
        let calendar = calendar.evenly(calendar.start, calendar.step);
        let (sorted, name, mut rows) = (Stages::new(times, calendar), &self.table.name, Vec::new());
        require!(
            times.period.seconds() >= calendar.step.seconds(),
            "{name}: it has a row for each {}, and needs one for each {}",
            times.period,
            calendar.step
        );
        while let Some(found) = sorted.covering(rows.len() as i64 + 1) {
            require!(
                found.len() == 1,
                "{name}: line {}: this date comes twice",
                self.table.line(found[found.len() - 1])
            );
            rows.push(found[0]);
        }
        let end = calendar.label(rows.len() as i64 + 1);
        require!(!rows.is_empty(), "{name}: it has no row for {end}, on which the model's calendar starts");
        require!(
            sorted.begins.iter().all(|&begin| begin < calendar.begin(rows.len() as i64 + 2)),
            "{name}: it has no row for {end}, but goes on after that"
        );
        Ok(rows)
    }

    pub fn regime(&self, row: usize) -> Option<String> {
        self.regime.map(|column| self.table.cell(row, column).into())
    }

    /// The scenario of a model whose first stages are those of some rows.
    pub fn scenario(&self, model: &Model, name: &str, rows: &[usize]) -> Result<Scenario> {
        model.scenario(&self.table, self.regime, name, 1, &(1..).zip(rows.iter().copied()).collect::<Vec<_>>())
    }
}
