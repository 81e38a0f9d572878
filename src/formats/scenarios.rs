//! A user's own scenarios, from a table.

use crate::error::{Result, refuse, require, suggestion};
use crate::formats::io::account::notes_on_unused_columns;
use crate::formats::io::table::Table;
use crate::formats::wide::WideLayout;
use crate::model::Model;
use crate::problem::{Edges, Visit};
use crate::simulation::{Scenario, scenario};
use std::collections::{BTreeSet, HashMap};
use std::path::Path;

impl Model {
    /// Reads scenarios from a table with one row for each scenario and stage, and a column for each noise.
    ///
    /// `scenario` or `path` names the scenario, if there are several. `stage` counts from 1, and defaults to the order of the
    /// rows, or to their dates if the model has a calendar. `regime` names the regime or node, where a stage has several. A
    /// scenario may end before the horizon does.
    pub fn read_scenarios(&self, path: impl AsRef<Path>) -> Result<Vec<Scenario>> {
        self.read_scenarios_from(path, 1)
    }

    /// [`Self::read_scenarios`] for paths that begin at a later stage.
    pub fn read_scenarios_from(&self, path: impl AsRef<Path>, stage: usize) -> Result<Vec<Scenario>> {
        Ok(self.scenarios_from(&Table::read(path.as_ref(), None)?, stage)?.0)
    }

    /// [`Self::read_scenarios`] for CSV text, with commas and decimal points.
    pub fn scenarios_from_csv(&self, csv: &str) -> Result<Vec<Scenario>> {
        Ok(self.scenarios_from(&Table::from_program(csv, "the scenarios")?, 1)?.0)
    }

    /// The scenarios of a table, and notes on what was assumed or left unused.
    pub(crate) fn scenarios_from(&self, table: &Table, first: usize) -> Result<(Vec<Scenario>, Vec<String>)> {
        table.refuse_totals()?;
        let (stage, regime) = (table.column("stage")?, table.column("regime")?);
        let label = table.column("scenario")?.or(table.column("path")?);
        let mut read: Vec<usize> = [label, stage, regime].into_iter().flatten().collect();
        let mut notes = table.notes.clone();
        for name in self.problem.templates.iter().flat_map(|template| &template.noises).collect::<BTreeSet<_>>() {
            read.extend(table.column(name)?);
        }
        notes.extend(read.iter().filter_map(|&column| Some(table.undeclared_sentinel(column)?.to_string())));
        table.take_only(&read, &[("scenario", &[]), ("stage", &["period", "t"]), ("regime", &["node"])])?;
        self.take_results(table);
        let (dates, calendar) = (table.dates(&read), self.problem.annotations.calendar);
        table.take(dates.iter().flatten().flat_map(|dates| dates.columns.iter().copied()));
        let mut groups: Vec<(&str, Vec<usize>)> = Vec::new();
        let mut places = HashMap::new();
        for row in 0..table.len() {
            let name = label.map_or("1", |column| table.cell(row, column));
            let place = *places.entry(name).or_insert(groups.len());
            groups.extend((place == groups.len()).then(|| (name, Vec::new())));
            groups[place].1.push(row);
        }
        let (mut scenarios, mut doubt) = (Vec::new(), None);
        for (name, mut rows) in groups {
            if let Some(column) = label.filter(|_| name.is_empty() && places.len() > 1) {
                return Err(table.fault(rows[0], column, "the cell is empty, but the scenario's name is needed"));
            }
            if stage.is_none() {
                // Dates only order the rows, so that another year can be replayed.
                let (order, note) = match (&dates, calendar) {
                    (Ok(Some(dates)), Some(calendar)) => (dates.order_by_steps(table, &rows, &calendar)?, None),
                    (Ok(Some(dates)), None) => dates.order_without_calendar(table, &rows),
                    (Ok(None), _) => ((0..rows.len()).collect(), None),
                    (Err(error), Some(_)) => return Err(error.clone()),
                    (Err(error), None) => {
                        ((0..rows.len()).collect(), Some(format!("{error}. The rows are taken in their order")))
                    }
                };
                (rows, doubt) = (order.into_iter().map(|place| rows[place]).collect(), doubt.or(note));
            }
            let numbered = |(place, row)| Ok((stage.map_or(Ok(place), |column| table.ordinal(row, column))?, row));
            let mut rows = (first..).zip(rows).map(numbered).collect::<Result<Vec<_>>>()?;
            rows.sort_unstable();
            // A simulated path has a last row for the end of the horizon, which has no noise.
            let has_no_noise =
                |row: usize| read.iter().all(|&k| [label, stage].contains(&Some(k)) || table.is_missing(row, k));
            rows.pop_if(|last| last.0 == self.stages() + 1 && !self.graph.cyclic && has_no_noise(last.1));
            scenarios.push(self.scenario(table, regime, name, first, &rows)?);
        }
        if let Some(short) = scenarios.iter().find(|scenario| scenario.is_short) {
            let last = short.visits.last().map_or(0, |visit| self.problem.steps[visit.step].stage);
            notes.push(format!(
                "{}: scenario `{}` ends after stage {last} of {}, so its total leaves out all that comes later",
                table.name,
                short.name,
                self.stages()
            ));
        }
        notes.extend(doubt.into_iter().chain(notes_on_unused_columns(std::slice::from_ref(&table.account))));
        Ok((scenarios, notes))
    }

    /// Accounts for the columns that a simulation writes, so that its table can be given back as it is.
    fn take_results(&self, table: &Table) {
        if table.any_column(&["path"]).is_some() && table.any_column(&["cost"]).is_some() {
            let layout = WideLayout::new(self);
            let names =
                layout.names().iter().map(String::as_str).chain(["path", "date", "cost", "total", "path_total"]);
            table.take(names.filter_map(|name| table.any_column(&[name])));
        }
    }

    /// The scenario from a stage on. Each row comes with its stage.
    pub(super) fn scenario(
        &self,
        table: &Table,
        regime: Option<usize>,
        name: &str,
        first: usize,
        rows: &[(usize, usize)],
    ) -> Result<Scenario> {
        let (problem, place) = (&*self.problem, format!("{}: scenario `{name}`", table.name));
        let start =
            Edges { targets: self.steps_at(first)?.into_iter().map(|step| (step, 1.0)).collect(), discount: 1.0 };
        let (mut edges, mut visits) = (&start, Vec::new());
        let choices = |edges| scenario::choices(self, edges);
        for (expected, &(stage, row)) in (first..).zip(rows) {
            require!(stage >= first, "{place}: it has stage {stage}, but the paths begin at stage {first}");
            require!(
                stage >= expected,
                "{place}: stage {stage} has two rows; a `scenario` column tells scenarios apart"
            );
            require!(stage == expected, "{place}: stage {expected} is missing");
            let value = |noise: &str| match table.column(noise)? {
                Some(column) => table.number(row, column),
                None => refuse!(
                    "{}: there is no column for noise `{noise}`{}",
                    table.name,
                    suggestion(noise, &table.header)
                ),
            };
            loop {
                let steps = choices(edges);
                require!(
                    !steps.is_empty(),
                    "{place}: it has {}, but the model ends after {}",
                    crate::error::counted(rows.len(), "stage"),
                    stage - 1
                );
                let is_named = steps.len() > 1
                    || (!problem.steps[steps[0]].regime().is_empty() && problem.annotations.records.is_empty());
                let pick = |steps: &[usize], row: usize, stage: usize| {
                    let given = regime.filter(|_| is_named).map(|column| table.cell(row, column));
                    scenario::pick(problem, steps, given, &|noise| value(noise).ok()).map_err(|error| match regime {
                        Some(column) => table.fault(row, column, error),
                        None => error.at(format!("{place}: stage {stage} needs a `regime` column")),
                    })
                };
                let step = match rows.get(stage + 1 - first) {
                    // The next regime is drawn with this stage's noise, so the next row tells which step this is.
                    Some(&(_, next_row)) if problem.steps[steps[0]].next_regime.is_some() => {
                        let after: Vec<usize> =
                            steps.iter().flat_map(|&own| choices(&problem.steps[own].edges)).collect();
                        let next = pick(&after, next_row, stage + 1)?;
                        steps[after.iter().position(|&own| own == next).unwrap_or(0)]
                    }
                    _ => pick(&steps, row, stage)?,
                };
                visits.push(Visit {
                    step,
                    noise: problem.template(step).noises.iter().map(|noise| value(noise)).collect::<Result<_>>()?,
                });
                edges = &problem.steps[step].edges;
                if !problem.has_recourse_after(step) {
                    break;
                }
            }
        }
        let is_short = !self.graph.cyclic && !choices(edges).is_empty();
        Ok(Scenario { is_short, ..Scenario::new(name.into(), visits) })
    }
}
