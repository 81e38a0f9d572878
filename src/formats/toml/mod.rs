//! The model file: TOML, with tables beside it. `docs/model-file.md` specifies it.

pub(crate) mod expression;
mod noise;
mod tree;
mod variables;

use crate::error::{Result, require};
use crate::formats::io::table::Table;
use crate::formats::io::text::TextFile;
use crate::model::{Model, ModelBuilder, Regimes};
use crate::problem::expr::Expr;
use crate::problem::expr::Term;
use expression::Names;
use std::collections::BTreeSet;
use tree::{Entry, Value};

const KEYS: [&str; 16] = [
    "format",
    "title",
    "stages",
    "sense",
    "discount",
    "risk",
    "observe",
    "cycle_to",
    "initial_probability",
    "regimes",
    "parameters",
    "noise",
    "states",
    "controls",
    "constraints",
    "cost",
];

/// Opens a table by the name that the model file gives it.
pub type Tables<'a> = &'a dyn Fn(&str) -> Result<Table>;

struct Reader<'a> {
    builder: ModelBuilder,
    names: Names,
    /// The names that expressions use, and those of them that are left for tables to define.
    mentioned: BTreeSet<&'a str>,
    wanted: BTreeSet<&'a str>,
    regimes: Vec<String>,
    tables: Tables<'a>,
}

pub fn read(file: &TextFile, source: &str, tables: Tables) -> Result<Model> {
    // Word processors and web pages leave no-break spaces, which TOML allows in strings only.
    let root = tree::parse(&file.text).or_else(|_| tree::parse(&file.text.replace('\u{a0}', " ")));
    let doubt = if file.guessed { " (not Unicode, so save it as UTF-8)" } else { "" };
    let root = root.map_err(|error| error.at(format!("{source}{doubt}")))?;
    let mut builder = describe(&root, tables).map_err(|error| error.at(source))?;
    if file.guessed {
        builder.spec.notes.push(format!("{source} is not Unicode, and was read as Windows-1252"));
    }
    builder.spec.source = source.into();
    let model = builder.build()?;
    let Some(entry) = root.get("risk") else { return Ok(model) };
    let texts = entry.items().iter().map(Entry::text).collect::<Result<Vec<_>>>();
    texts
        .and_then(|texts| model.with_risk_text(&texts.join(";")).map_err(|error| entry.locate(error)))
        .map_err(|error| error.at(source))
}

fn describe(root: &Entry, tables: Tables) -> Result<ModelBuilder> {
    if let Some(format) = root.get("format") {
        require!(
            format.count()? == 1,
            "this release reads version 1 of the model format, and the file has version {}",
            format.count()?
        );
    }
    root.allow(&KEYS)?;
    let mut wanted = BTreeSet::new();
    for section in ["noise", "states", "controls", "constraints", "cost"].iter().filter_map(|key| root.get(key)) {
        section.each_text(&mut |text| wanted.extend(expression::words(text)));
    }
    let mentioned = wanted.clone();
    let regime_parameters = root.get("regimes").map_or(Ok(&[][..]), |regimes| regimes.section("parameters"))?;
    for section in [
        root.section("parameters")?,
        root.section("noise")?,
        root.section("states")?,
        root.section("controls")?,
        regime_parameters,
    ] {
        for entry in section {
            wanted.remove(entry.key.as_str());
        }
    }
    let builder = ModelBuilder::new(root.need("stages")?.count()?);
    let mut reader = Reader { builder, names: Names::default(), mentioned, wanted, regimes: Vec::new(), tables };
    reader.settings(root)?;
    root.get("regimes").map_or(Ok(()), |section| reader.read_regimes(section))?;
    root.get("parameters").map_or(Ok(()), |section| reader.parameters(section))?;
    root.get("noise").map_or(Ok(()), |section| reader.noise(section))?;
    reader.variables(root)?;
    reader.costs(root)?;
    Ok(reader.builder)
}

impl Reader<'_> {
    fn settings(&mut self, root: &Entry) -> Result<()> {
        for entry in root.entries()? {
            let builder = &mut self.builder;
            match entry.key.as_str() {
                "title" => builder.title(entry.text()?),
                "sense" if entry.choice(&["min", "max", "minimize", "maximize", "minimise", "maximise"])? % 2 == 1 => {
                    builder.maximize()
                }
                "observe" if entry.choice(&["after", "before"])? == 1 => builder.observe_noise_first(),
                "discount" => builder.discount(entry.number()?),
                "cycle_to" => builder.cycle_to(entry.count()?),
                "initial_probability" => builder.initial_probabilities(entry.numbers()?),
                _ => builder,
            };
        }
        Ok(())
    }

    fn define(&mut self, entry: &Entry, name: &str, value: Vec<Term>) -> Result<()> {
        self.wanted.remove(name);
        match self.names.known.insert(name.into(), value) {
            Some(_) => Err(entry.fault(format!("the name `{name}` is used twice"))),
            None => Ok(()),
        }
    }

    fn open(&mut self, entry: &Entry) -> Result<Table> {
        let table = (self.tables)(entry.text()?)
            .and_then(|table| table.refuse_totals().map(|()| table))
            .map_err(|error| entry.locate(error))?;
        self.names.columns.extend(table.header.iter().cloned());
        Ok(table)
    }

    /// The columns of a table that expressions name, in the table's order.
    fn wanted_columns(&self, table: &Table) -> Result<Vec<(usize, String)>> {
        let mut found = Vec::new();
        for &name in &self.wanted {
            found.extend(table.column(name)?.map(|column| (column, name.to_owned())));
        }
        // Of two spellings, the column's own is kept, and the other is then an unknown name.
        found.sort_by_key(|(column, name)| (*column, table.header[*column] != *name));
        found.dedup_by_key(|found| found.0);
        Ok(found)
    }

    fn terms(&self, entry: &Entry) -> Result<Vec<Term>> {
        match &entry.value {
            Value::Number(number) => Ok(vec![Term::Number(*number)]),
            Value::Text(text) if text.trim().trim_start_matches(['+', '-']) == "inf" => {
                Ok(vec![Term::Number(text.trim().parse().unwrap_or(f64::NAN))])
            }
            Value::Text(text) => expression::parse(text, &self.names).map_err(|error| entry.locate(error)),
            _ => Err(entry.fault("expected a number, or an expression in quotes")),
        }
    }

    fn expr(&self, entry: &Entry) -> Result<Expr> {
        expression::scalar(self.terms(entry)?).map(Expr).map_err(|error| entry.locate(error))
    }

    fn read_regimes(&mut self, section: &Entry) -> Result<()> {
        section.allow(&["names", "initial", "transition", "parameters"])?;
        self.regimes =
            section.need("names")?.items().iter().map(|name| name.text().map(String::from)).collect::<Result<_>>()?;
        let initial = match section.need("initial")? {
            list if list.is_list() => list.numbers()?,
            name => {
                let chosen = name.choice(&self.regimes.iter().map(String::as_str).collect::<Vec<_>>())?;
                (0..self.regimes.len()).map(|regime| f64::from(regime == chosen)).collect()
            }
        };
        let mut regimes = Regimes::new(&self.regimes, initial, section.need("transition")?.matrix()?);
        regimes.line = section.line;
        self.builder.regimes(regimes);
        for entry in section.section("parameters")? {
            self.builder.spec.line = entry.line;
            let handle = self.builder.regime_parameter(&entry.key, entry.numbers()?);
            self.define(entry, &entry.key, vec![Expr::from(handle).0])?;
        }
        Ok(())
    }

    fn parameters(&mut self, section: &Entry) -> Result<()> {
        let repeat = section.flag("repeat")?;
        for entry in section.entries()?.iter().filter(|entry| entry.key != "repeat") {
            let columns = if entry.key == "table" {
                self.parameter_table(entry)?
            } else {
                vec![(entry.key.clone(), entry.numbers()?)]
            };
            self.builder.spec.line = entry.line;
            for (name, values) in columns {
                let handle = if repeat {
                    self.builder.periodic_parameter(&name, values)
                } else {
                    self.builder.parameter(&name, values)
                };
                self.define(entry, &name, vec![Expr::from(handle).0])?;
            }
        }
        Ok(())
    }

    fn parameter_table(&mut self, entry: &Entry) -> Result<Vec<(String, Vec<f64>)>> {
        let table = self.open(entry)?;
        let (columns, stage) = (self.wanted_columns(&table)?, table.column("stage")?);
        let mut order = (0..table.len())
            .map(|row| Ok((stage.map_or(Ok(row + 1), |column| table.ordinal(row, column))?, row)))
            .collect::<Result<Vec<_>>>()?;
        order.sort_unstable();
        if let Some(((_, row), column)) =
            (1..).zip(&order).find(|(expected, found)| found.0 != *expected).map(|found| *found.1).zip(stage)
        {
            return Err(table.fault(row, column, "the stages must run from 1, with one row each"));
        }
        let read: Vec<usize> = columns.iter().map(|column| column.0).chain(stage).collect();
        self.builder.spec.notes.extend(table.leftovers(&read, &[])?);
        let values =
            |column: usize| table.numbers(column).map(|values| order.iter().map(|place| values[place.1]).collect());
        columns.into_iter().map(|(column, name)| Ok((name, values(column)?))).collect()
    }

    fn costs(&mut self, root: &Entry) -> Result<()> {
        root.get("cost").map_or(Ok(()), |section| section.allow(&["stage", "terminal"]))?;
        for entry in root.section("cost")?.iter().flat_map(Entry::items) {
            let cost = self.expr(entry)?;
            self.builder.spec.line = entry.line;
            if entry.key == "stage" {
                self.builder.stage_cost(cost)
            } else {
                self.builder.terminal_cost(cost)
            };
        }
        Ok(())
    }
}
