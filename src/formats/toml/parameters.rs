//! The `[parameters]` and `[regimes]` sections.

use super::evaluate::Formula;
use super::frame::Frame;
use super::reader::{Declared, Meaning, Reader, TABLE_KEYS};
use super::set::Shape;
use super::timeline::{self, Aggregate};
use super::tree::{Entry, Value};
use crate::error::{Result, suggestion};
use crate::model::Regimes;
use crate::problem::expr::{Symbol, Term};

impl<'a> Reader<'a> {
    pub fn read_regimes(&mut self, section: &'a Entry) -> Result<()> {
        section.allow(&["names", "initial", "transition", "parameters"])?;
        self.regimes =
            section.need("names")?.items().iter().map(|name| name.text().map(String::from)).collect::<Result<_>>()?;
        let present = self.changes.present.and_then(|present| present.regime.as_deref());
        let present = self.regimes.iter().position(|own| present.is_some_and(|name| own.eq_ignore_ascii_case(name)));
        if self.changes.present.is_some() && present.is_none() && self.regimes.len() > 1 {
            let names = crate::error::list(self.regimes.iter().map(|name| format!("`{name}`")));
            return Err(section.fault(format!("the actuals need a column `regime`, with one of {names} in each row")));
        }
        let initial = match section.need("initial")? {
            _ if present.is_some() => {
                (0..self.regimes.len()).map(|regime| f64::from(Some(regime) == present)).collect()
            }
            list if list.is_list() => list.numbers()?,
            name => {
                let chosen = name.choice(&self.regimes.iter().map(String::as_str).collect::<Vec<_>>())?;
                (0..self.regimes.len()).map(|regime| f64::from(regime == chosen)).collect()
            }
        };
        let transition = section.need("transition")?;
        let is_by_stage = transition.items().iter().flat_map(Entry::items).any(Entry::is_list);
        let matrices = if is_by_stage {
            transition.items().iter().map(Entry::matrix).collect::<Result<_>>()?
        } else {
            vec![transition.matrix()?]
        };
        let mut regimes = Regimes::by_stage(&self.regimes, initial, matrices);
        regimes.line = section.line;
        self.builder.regimes(regimes);
        for entry in section.section("parameters")? {
            self.builder.spec.line = entry.line;
            let mut values = entry.matrix()?;
            for (regime, own) in self.regimes.iter().zip(&mut values) {
                self.changes.apply(&format!("{}[{regime}]", entry.key), own);
            }
            let handle = self.builder.regime_parameter_by_stage(&entry.key, values);
            self.define_single(entry, &entry.key, Term::Symbol(handle.0))?;
        }
        Ok(())
    }

    /// Whether a key of a section says how to read the section's table. A parameter or a noise may have the same name.
    pub fn is_table_option(&self, section: &Entry, entry: &Entry, more: &[&str]) -> bool {
        let (key, has_table) =
            (entry.key.as_str(), ["table", "history", "paths"].iter().any(|key| section.get(key).is_some()));
        let is_data = matches!(entry.value, Value::Number(_) | Value::List(_)) && self.mentioned.contains(key);
        has_table && (TABLE_KEYS.contains(&key) || more.contains(&key)) && !is_data
    }

    /// Reads the plain parameters, and leaves the others for when they are needed.
    pub fn parameters(&mut self, section: &'a Entry) -> Result<()> {
        self.parameter_section = Some(section);
        let repeat = section.flag("repeat")?;
        for entry in section.entries()? {
            let is_plain = |item: &Entry| !item.is_table() && (item.text().is_err() || item.number().is_ok());
            if entry.key == "repeat" || self.is_table_option(section, entry, &["aggregate"]) {
                continue;
            } else if entry.key == "table" {
                entry.items().iter().try_for_each(|file| self.parameter_table(section, file, repeat))?;
            } else if entry.items().iter().all(is_plain) {
                let (mut values, count) = (entry.numbers()?, entry.items().len());
                self.changes.apply(&entry.key, &mut values);
                self.move_list_on(entry, &mut values, repeat);
                let symbol = self.add_parameter(entry, entry.key.clone(), values, repeat);
                if let (Symbol::Parameter(index), true) = (symbol, count > 1) {
                    self.list_lengths.insert(index, count);
                }
                self.define_single(entry, &entry.key, Term::Symbol(symbol))?;
            } else {
                self.announce(entry)?;
            }
        }
        Ok(())
    }

    /// Makes a name known, to be read later.
    pub fn announce(&mut self, entry: &'a Entry) -> Result<()> {
        let taken = self.names.insert(entry.key.clone(), Declared::Unread(entry));
        taken.map_or(Ok(()), |_| Err(entry.fault(format!("the name `{}` is used twice", entry.key))))
    }

    fn add_parameter(&mut self, entry: &Entry, name: String, values: Vec<f64>, repeat: bool) -> Symbol {
        self.builder.spec.line = entry.line;
        if repeat { self.builder.periodic_parameter(name, values) } else { self.builder.parameter(name, values) }.0
    }

    /// A list that repeats goes on as the stages pass. Any other starts again with each solve.
    fn move_list_on(&mut self, entry: &Entry, values: &mut [f64], repeats: bool) {
        let Some(present) = self.changes.present.filter(|_| values.iter().any(|value| *value != values[0])) else {
            return;
        };
        if repeats {
            values.rotate_left(present.stages_passed % values.len());
        } else if present.is_out_of_step {
            let cause = "it has no dates, so each solve reads it from its first value; a table with dates or `repeat = true` moves on";
            self.note(entry.fault(cause));
        }
    }

    fn parameter_table(&mut self, section: &'a Entry, file: &'a Entry, repeat: bool) -> Result<()> {
        let options: Vec<&Entry> =
            section.entries()?.iter().filter(|entry| self.is_table_option(section, entry, &["aggregate"])).collect();
        let option = |key: &str| options.iter().copied().find(|entry| entry.key == key);
        let table = self.open(file, &option)?;
        let (columns, names): (Vec<usize>, Vec<String>) = self.wanted_columns(&table)?.into_iter().unzip();
        let frame = Frame::of_columns(table, columns);
        let series = self.by_stage(&frame, &names, Aggregate::read(option("aggregate"))?, None);
        let (series, is_dated) = series.map_err(|error| file.locate(error))?;
        for (name, mut values) in names.iter().zip(series) {
            self.changes.apply(name, &mut values);
            if !is_dated {
                self.move_list_on(file, &mut values, repeat);
            }
            let symbol = self.add_parameter(file, name.clone(), values, repeat);
            self.define_single(file, name, Term::Symbol(symbol))?;
        }
        Ok(())
    }

    /// The values of each series of a frame, stage by stage, and whether the calendar has chosen them.
    fn by_stage(
        &mut self,
        frame: &Frame,
        names: &[String],
        aggregate: Option<Aggregate>,
        default: Option<f64>,
    ) -> Result<(Vec<Vec<f64>>, bool)> {
        let spec = &self.builder.spec;
        let calendar = spec.annotations.calendar;
        let schedule = timeline::schedule(frame, calendar, spec.stages(), aggregate)?;
        crate::graph::within_limits(0, 2 * names.len() * schedule.rows.len())?;
        let is_dropped = |&column: &usize| frame.is_timeless && calendar.is_some() && !frame.table.is_constant(column);
        frame.take_only(&frame.label_columns().filter(|column| !is_dropped(column)).collect::<Vec<_>>(), &[])?;
        let by_regime = frame.special("regime")?.filter(|&column| !frame.table.is_constant(column)).map(|_| {
            format!("{}: column `regime` is not used; values by regime go under `[regimes]`", frame.table.name)
        });
        let notes =
            [schedule.note, by_regime, frame.long_layout(), frame.undeclared_sentinel().map(|doubt| doubt.to_string())];
        frame.notes.iter().cloned().chain(notes.into_iter().flatten()).for_each(|note| self.note(note));
        let series = |(series, name): (usize, &String)| {
            let cell = |&row: &usize| {
                default.filter(|_| frame.is_missing(series, row)).map_or_else(|| frame.number(series, row, name), Ok)
            };
            let value = |rows: &Vec<usize>| {
                Ok(aggregate.unwrap_or(Aggregate::Sum).of(&rows.iter().map(cell).collect::<Result<Vec<_>>>()?))
            };
            schedule.rows.iter().map(value).collect()
        };
        Ok((names.iter().enumerate().map(series).collect::<Result<_>>()?, schedule.is_dated))
    }

    /// A parameter that is indexed, has a table of its own, or is derived from others.
    pub fn declare_parameter(&mut self, entry: &'a Entry) -> Result<usize> {
        if entry.is_table() {
            let keys = ["for", "values", "table", "default", "aggregate", "repeat", "unit", "from", "to"];
            entry.allow(&[&keys[..], &super::recipes::TEXT_KEYS, &TABLE_KEYS].concat())?;
        }
        if !entry.is_list() && entry.get("values").or(entry.get("table")).is_none() {
            return self.declare_recipe(entry, true);
        }
        if let Some(stray) = entry.get("from").or(entry.get("to")).filter(|_| entry.get("table").is_none()) {
            return Err(stray.fault("this names a column, so it needs a `table`"));
        }
        let shape = self.shape(entry)?;
        let names: Vec<String> = (0..shape.len()).map(|place| shape.name(&self.sets, &entry.key, place)).collect();
        let default = entry.get("default").map(Entry::number).transpose()?;
        let (mut series, is_dated) = match entry.get("table") {
            Some(file) if entry.get("from").or(entry.get("to")).is_some() => {
                (self.by_ranges(entry, file, &shape)?, true)
            }
            Some(file) => {
                let (table, value) =
                    (self.open(file, &|key| entry.get(key))?, entry.get("value").map(Entry::text).transpose()?);
                let frame = Frame::of_elements(table, &entry.key, value, &shape, &self.sets)
                    .map_err(|error| entry.locate(error))?;
                self.by_stage(&frame, &names, Aggregate::read(entry.get("aggregate"))?, default)
                    .map_err(|error| entry.locate(error))?
            }
            None => (self.listed(entry.get("values").unwrap_or(entry), &shape, default)?, false),
        };
        let repeat = if entry.get("repeat").is_some() {
            entry.flag("repeat")?
        } else {
            self.parameter_section.map_or(Ok(false), |all| all.flag("repeat"))?
        };
        for (name, values) in names.iter().zip(&mut series) {
            self.changes.apply(name, values);
            if !is_dated {
                self.move_list_on(entry, values, repeat);
            }
        }
        let term = |(name, values): (String, Vec<f64>)| match values[..] {
            [only] => Term::Number(only),
            _ => Term::Symbol(self.add_parameter(entry, name, values, repeat)),
        };
        let terms = names.into_iter().zip(series).map(term).collect();
        self.define(entry, &entry.key, shape, Meaning::Terms(terms))
    }

    /// The part of `values` for each combination: a list or a table for each index, and then a number or a list.
    pub fn listed(&mut self, values: &'a Entry, shape: &Shape, default: Option<f64>) -> Result<Vec<Vec<f64>>> {
        let is_flat = shape.indices.len() > 1
            && values.is_list()
            && !values.items().iter().any(|item| item.is_list() || item.is_table());
        if is_flat && values.items().len() != shape.len() {
            return Err(values.fault(format!(
                "there are {} values for {} combinations",
                values.items().len(),
                shape.len()
            )));
        }
        let mut all = Vec::new();
        for (place, combination) in shape.combinations.iter().enumerate() {
            let mut part = Some(if is_flat { &values.items()[place] } else { values });
            for (index, &element) in shape.indices.iter().zip(combination).filter(|_| !is_flat) {
                part =
                    part.map_or(Ok(None), |part| self.part_for(part, index.1, element, default.is_some(), place == 0))?;
            }
            all.push(match part {
                Some(part) => self.at_element(shape, place, |reader| {
                    part.items().iter().map(|item| reader.constant_of(item)).collect::<Result<_>>()
                })?,
                None => default.into_iter().collect(),
            });
        }
        Ok(all)
    }

    pub fn constant_of(&mut self, entry: &'a Entry) -> Result<f64> {
        self.context.text = Some(entry);
        self.constant(&Formula::new(entry)?.syntax)
    }

    fn part_for(
        &self,
        values: &'a Entry,
        set: usize,
        element: usize,
        may_lack: bool,
        is_first: bool,
    ) -> Result<Option<&'a Entry>> {
        let set = &self.sets[set];
        match &values.value {
            Value::List(items) if items.len() == set.len() => Ok(Some(&items[element])),
            Value::List(items) => Err(values.fault(format!(
                "there are {} values for the {} elements of `{}`",
                items.len(),
                set.len(),
                set.name
            ))),
            Value::Table(entries) => {
                if let Some(stranger) = entries.iter().filter(|_| is_first).find(|entry| set.find(&entry.key).is_none())
                {
                    return Err(stranger.fault(format!(
                        "this is not in the set `{}`{}",
                        set.name,
                        suggestion(&stranger.key, &set.labels)
                    )));
                }
                let found = values
                    .get(&set.labels[element])
                    .or_else(|| entries.iter().find(|entry| set.find(&entry.key) == Some(element)));
                if found.is_some() || may_lack {
                    Ok(found)
                } else {
                    Err(values.fault(format!("`{}` has no value", set.labels[element])))
                }
            }
            _ => Ok(Some(values)),
        }
    }
}
