//! A user's own scenarios, from a table.

use crate::error::{Result, list, refuse, require, suggestion};
use crate::formats::io::table::Table;
use crate::model::Model;
use crate::problem::Visit;
use crate::simulation::Scenario;
use std::collections::HashMap;
use std::path::Path;

impl Model {
    /// Reads scenarios from a table with one row for each scenario and stage, and a column for each noise.
    ///
    /// `scenario` names the scenario, if there are several. `stage` counts from 1, and defaults to the order of the
    /// rows. `regime` names the regime or node, where a stage has several.
    pub fn read_scenarios(&self, path: impl AsRef<Path>) -> Result<Vec<Scenario>> {
        self.scenarios_from(&Table::read(path.as_ref())?)
    }

    pub(crate) fn scenarios_from(&self, table: &Table) -> Result<Vec<Scenario>> {
        table.refuse_totals()?;
        let (label, stage, regime) = (table.column("scenario")?, table.column("stage")?, table.column("regime")?);
        let mut read: Vec<usize> = [label, stage, regime].into_iter().flatten().collect();
        for name in self.problem.templates.iter().flat_map(|template| &template.noises) {
            read.extend(table.column(name)?);
        }
        table.leftovers(&read, &[("scenario", &["path"]), ("stage", &["period", "t"]), ("regime", &["node"])])?;
        let (mut groups, mut places) = (Vec::<(&str, Vec<(usize, usize)>)>::new(), HashMap::new());
        for row in 0..table.len() {
            let name = label.map_or("1", |column| table.cell(row, column));
            let place = *places.entry(name).or_insert(groups.len());
            groups.extend((place == groups.len()).then(|| (name, Vec::new())));
            let rows = &mut groups[place].1;
            rows.push((stage.map_or(Ok(rows.len() + 1), |column| table.ordinal(row, column))?, row));
        }
        let scenario = |(name, mut rows): (&str, Vec<(usize, usize)>)| {
            rows.sort_unstable();
            Ok(Scenario { name: name.into(), visits: self.visits(table, regime, name, &rows)? })
        };
        groups.into_iter().map(scenario).collect()
    }

    fn visits(&self, table: &Table, regime: Option<usize>, name: &str, rows: &[(usize, usize)]) -> Result<Vec<Visit>> {
        let (problem, place) = (&*self.problem, format!("{}: scenario `{name}`", table.name));
        let (mut edges, mut visits) = (&problem.start, Vec::new());
        let choices = |edges: &crate::problem::Edges| -> Vec<usize> {
            edges.targets.iter().map(|target| target.0).filter(|&step| !problem.steps[step].terminal).collect()
        };
        for (expected, &(stage, row)) in (1..).zip(rows) {
            require!(
                stage >= expected,
                "{place}: stage {stage} has two rows; a `scenario` column tells scenarios apart"
            );
            require!(stage == expected, "{place}: stage {expected} is missing");
            let steps = choices(edges);
            let names = || steps.iter().map(|&step| problem.steps[step].name.as_str());
            let step = match (regime.filter(|_| names().any(|name| !name.is_empty())), &steps[..]) {
                (_, []) => refuse!("{place}: it has {} stages, but the model ends after {}", rows.len(), stage - 1),
                (None, [only]) => *only,
                (None, _) => refuse!(
                    "{place}: stage {stage} needs a `regime` column, with one of {}",
                    list(names().map(String::from))
                ),
                (Some(column), _) => {
                    let given = table.cell(row, column);
                    let found = names()
                        .position(|name| name == given)
                        .or_else(|| names().position(|name| name.to_lowercase() == given.to_lowercase()));
                    steps[found.ok_or_else(|| {
                        table.fault(
                            row,
                            column,
                            format!("`{given}` cannot come at this stage{}", suggestion(given, names())),
                        )
                    })?]
                }
            };
            let value = |noise: &String| match table.column(noise)? {
                Some(column) => table.number(row, column),
                None => refuse!(
                    "{}: there is no column for noise `{noise}`{}",
                    table.name,
                    suggestion(noise, &table.header)
                ),
            };
            visits.push(Visit { step, noise: problem.template(step).noises.iter().map(value).collect::<Result<_>>()? });
            edges = &problem.steps[step].edges;
        }
        require!(
            self.graph.cyclic || choices(edges).is_empty(),
            "{place}: it ends after stage {}, but the model goes on",
            rows.len()
        );
        Ok(visits)
    }

    /// The validation scenarios of a StochOptFormat file. Other models have none.
    pub fn validation_scenarios(&self) -> Vec<Scenario> {
        (1..)
            .zip(&self.problem.validation)
            .map(|(number, visits)| Scenario { name: format!("{number}"), visits: visits.clone() })
            .collect()
    }
}
