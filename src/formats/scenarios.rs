//! A user's own scenarios, from a table.

use crate::error::{Result, refuse, require, suggestion};
use crate::formats::io::dates::Dates;
use crate::formats::io::table::Table;
use crate::model::Model;
use crate::problem::Visit;
use crate::simulation::{Scenario, scenario};
use std::collections::HashMap;
use std::path::Path;

impl Model {
    /// Reads scenarios from a table with one row for each scenario and stage, and a column for each noise.
    ///
    /// `scenario` names the scenario, if there are several. `stage` counts from 1, and defaults to the order of the
    /// rows, or to their dates if the model has a calendar. `regime` names the regime or node, where a stage has several.
    pub fn read_scenarios(&self, path: impl AsRef<Path>) -> Result<Vec<Scenario>> {
        self.scenarios_from(&Table::read(path.as_ref(), None)?)
    }

    /// [`Self::read_scenarios`] for CSV text, with commas and decimal points.
    pub fn scenarios_from_csv(&self, csv: &str) -> Result<Vec<Scenario>> {
        self.scenarios_from(&Table::from_program(csv, "the scenarios")?)
    }

    pub(crate) fn scenarios_from(&self, table: &Table) -> Result<Vec<Scenario>> {
        table.refuse_totals()?;
        let (label, stage, regime) = (table.column("scenario")?, table.column("stage")?, table.column("regime")?);
        let mut read: Vec<usize> = [label, stage, regime].into_iter().flatten().collect();
        for name in self
            .problem
            .templates
            .iter()
            .flat_map(|template| &template.noises)
            .collect::<std::collections::BTreeSet<_>>()
        {
            read.extend(table.column(name)?);
        }
        table.leftovers(&read, &[("scenario", &["path"]), ("stage", &["period", "t"]), ("regime", &["node"])])?;
        let dates = self.dates_of_rows(table, stage, &read)?;
        let (mut groups, mut places) = (Vec::<(&str, Vec<(usize, usize)>)>::new(), HashMap::new());
        for row in 0..table.len() {
            let name = label.map_or("1", |column| table.cell(row, column));
            let place = *places.entry(name).or_insert(groups.len());
            groups.extend((place == groups.len()).then(|| (name, Vec::new())));
            let rows = &mut groups[place].1;
            // Dates only order the rows, so that another year can be replayed.
            let position =
                dates.as_ref().map_or(rows.len() + 1, |dates| dates.begins[row].saturating_sub(i64::MIN / 2) as usize);
            rows.push((stage.map_or(Ok(position), |column| table.ordinal(row, column))?, row));
        }
        let scenario = |(name, mut rows): (&str, Vec<(usize, usize)>)| {
            rows.sort_unstable();
            (1..).zip(&mut rows).filter(|_| stage.is_none()).for_each(|(stage, row)| row.0 = stage);
            Ok(Scenario::new(name.into(), self.visits(table, regime, name, &rows)?))
        };
        groups.into_iter().map(scenario).collect()
    }

    /// The dates of a table's rows, which count only if the model has a calendar and the table no column of stages.
    pub(super) fn dates_of_rows(&self, table: &Table, stage: Option<usize>, read: &[usize]) -> Result<Option<Dates>> {
        if stage.is_none() && self.problem.annotations.calendar.is_some() { table.dates(read) } else { Ok(None) }
    }

    fn visits(&self, table: &Table, regime: Option<usize>, name: &str, rows: &[(usize, usize)]) -> Result<Vec<Visit>> {
        let (problem, place) = (&*self.problem, format!("{}: scenario `{name}`", table.name));
        let (mut edges, mut visits) = (&problem.start, Vec::new());
        let choices = |edges| scenario::choices(self, edges);
        for (expected, &(stage, row)) in (1..).zip(rows) {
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
                    || (!problem.steps[steps[0]].name.is_empty() && problem.annotations.records.is_empty());
                let pick = |steps: &[usize], row: usize, stage: usize| {
                    let given = regime.filter(|_| is_named).map(|column| table.cell(row, column));
                    scenario::pick(problem, steps, given, &|noise| value(noise).ok()).map_err(|error| match regime {
                        Some(column) => table.fault(row, column, error),
                        None => error.at(format!("{place}: stage {stage} needs a `regime` column")),
                    })
                };
                let step = match rows.get(stage) {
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
        require!(
            self.graph.cyclic || choices(edges).is_empty(),
            "{place}: it ends after stage {}, but the model goes on",
            rows.len()
        );
        Ok(visits)
    }
}
