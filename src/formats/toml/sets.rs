//! The `[sets]` section.

use super::evaluate::Value;
use super::reader::{Context, Declared, Reader, TABLE_KEYS};
use super::set::{Set, key};
use super::syntax;
use super::tree::{self, Entry};
use crate::error::{Result, suggestion};
use crate::limits;
use std::collections::HashSet;
use std::rc::Rc;

impl<'a> Reader<'a> {
    /// The number of the set with this name.
    pub fn set(&mut self, at: usize, name: &str) -> Result<usize> {
        match self.set_names.get(name).copied() {
            Some(Declared::Read(set)) => Ok(set),
            Some(Declared::Reading) => Err(self.fault(at, format!("the set `{name}` is defined through itself"))),
            Some(Declared::Unread(entry)) => {
                self.set_names.insert(name.into(), Declared::Reading);
                let set = self.declaration(entry, |reader| reader.read_set(entry))?;
                self.keys.0.extend(set.verbatim.iter().cloned());
                self.sets.push(set);
                self.set_names.insert(name.into(), Declared::Read(self.sets.len() - 1));
                Ok(self.sets.len() - 1)
            }
            None => {
                let known: std::collections::BTreeSet<&String> = self.set_names.keys().collect();
                Err(self.fault(at, format!("there is no set `{name}`{}", suggestion(name, known))))
            }
        }
    }

    /// Reads a declaration that something else has asked for, free of what was being computed there.
    pub fn declaration<T>(&mut self, entry: &Entry, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        /// Each level may hold a whole nest of computations, and all must fit on the stack.
        const DEEPEST: usize = 12;
        if self.open_declarations >= DEEPEST {
            return Err(entry.fault(format!("more than {DEEPEST} sets and parameters wait for each other here; put this one before those that use it")));
        }
        let outer = (std::mem::take(&mut self.context), std::mem::take(&mut self.depth));
        self.open_declarations += 1;
        let result = read(self);
        self.open_declarations -= 1;
        (self.context, self.depth) = outer;
        result
    }

    fn read_set(&mut self, entry: &'a Entry) -> Result<Set> {
        let set = match &entry.value {
            tree::Value::List(items) => Set::new(&entry.key, items.iter().map(Entry::label).collect::<Result<_>>()?),
            tree::Value::Table(_) if entry.get("table").is_some() => return self.set_from_table(entry),
            tree::Value::Table(_) if entry.get("for").is_some() => return self.subset(entry),
            tree::Value::Table(_) => Set::new(&entry.key, self.distinct_values(entry)?),
            _ => Set::numbered(&entry.key, entry.count()?),
        };
        set.map_err(|error| entry.locate(error))
    }

    fn set_from_table(&mut self, entry: &'a Entry) -> Result<Set> {
        entry.allow(&[&["table", "key"], &TABLE_KEYS[..]].concat())?;
        let table = self.open(entry.need("table")?, &|key| entry.get(key))?;
        let set = match entry.get("key") {
            None => Set::numbered(&entry.key, table.len()),
            Some(name) => table.need(name.text()?).and_then(|column| {
                table.take([column]);
                table.error_cell(column).map_or(Ok(()), Err)?;
                let mut seen = HashSet::new();
                if let Some(row) = (0..table.len())
                    .find(|&row| table.cell(row, column).is_empty() || !seen.insert(key(table.cell(row, column))))
                {
                    let cause = if table.cell(row, column).is_empty() {
                        "the name is missing".into()
                    } else {
                        format!("`{}` comes twice", table.cell(row, column))
                    };
                    return Err(table.fault(row, column, cause));
                }
                Set::new(&entry.key, (0..table.len()).map(|row| table.cell(row, column).into()).collect())
            }),
        };
        let rows = (0..table.len()).collect();
        Ok(Set { table: Some((Rc::new(table), rows)), ..set.map_err(|error| entry.locate(error))? })
    }

    /// The elements of another set that pass a condition. They keep their columns.
    fn subset(&mut self, entry: &'a Entry) -> Result<Set> {
        entry.allow(&["for"])?;
        let shape = self.shape(entry)?;
        let [(_, parent)] = shape.indices[..] else {
            return Err(entry.fault("a subset has one index, as in \"p in plant if p.cost > 0\""));
        };
        let (parent, elements) = (&self.sets[parent], || shape.combinations.iter().map(|combination| combination[0]));
        let table = parent
            .table
            .as_ref()
            .map(|(table, rows)| (Rc::clone(table), elements().map(|element| rows[element]).collect()));
        Ok(Set { table, ..Set::new(&entry.key, elements().map(|element| parent.labels[element].clone()).collect())? })
    }

    /// The different values of some loops, such as `p.zone for p in plant`, in the order in which they first come.
    fn distinct_values(&mut self, entry: &'a Entry) -> Result<Vec<String>> {
        entry.allow(&["of", "table", "for"])?;
        let (mut labels, mut seen) = (Vec::new(), HashSet::new());
        for text in entry.need("of")?.items() {
            let argument = syntax::argument(text.text()?).map_err(|mistake| text.fault_at(mistake, ""))?;
            let each = argument
                .each
                .as_ref()
                .ok_or_else(|| text.fault("expected a loop, such as \"p.zone for p in plant\""))?;
            self.context = Context { text: Some(text), ..Context::default() };
            self.repeat(each, &mut |reader| {
                let label = match reader.value(&argument.body)? {
                    Value::Element(set, element) => reader.sets[set].labels[element].clone(),
                    Value::Cell(set, element, column) => reader.sets[set].cell(element, column).into(),
                    Value::Text(text) => text,
                    number => reader.key_from(argument.body.at, number)?.to_string(),
                };
                labels.extend((!label.is_empty() && seen.insert(reader.keys.of(&label))).then_some(label));
                if labels.len() <= limits::ELEMENTS {
                    Ok(())
                } else {
                    Err(text.fault(format!("a set may have at most {} elements", limits::ELEMENTS)))
                }
            })?;
        }
        Ok(labels)
    }
}
