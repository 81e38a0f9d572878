//! Keeps account of the columns of tables, so that none that looks like data is dropped in silence.
//!
//! A table opens an item for each such column. Reading a number from a column closes its item, and so does
//! [`Table::take`](super::table::Table::take). Whatever is still open at the end is reported here, and nowhere else.

use crate::error::list;
use std::cell::Cell;
use std::rc::Rc;

#[derive(Default)]
pub struct Account {
    table: String,
    /// For each column as it stands in the file, what a note calls it, and whether it still waits for a reader.
    items: Vec<(String, Cell<bool>)>,
}

impl Account {
    /// `columns` gives each header, and whether its column looks like data.
    pub fn new<'a>(table: &str, columns: impl Iterator<Item = (&'a str, bool)>) -> Self {
        let item = |(number, (header, is_data)): (usize, (&str, bool))| {
            let label =
                if header.is_empty() { format!("number {number}, with no header") } else { format!("`{header}`") };
            (label, Cell::new(is_data))
        };
        Self { table: table.into(), items: (1..).zip(columns).map(item).collect() }
    }

    pub fn close(&self, column: usize) {
        self.items[column].1.set(false);
    }

    pub fn is_open(&self, column: usize) -> bool {
        self.items.get(column).is_some_and(|item| item.1.get())
    }
}

/// A note for each table that has unused columns. A table that was opened several times counts as one.
pub fn notes_on_unused_columns(accounts: &[Rc<Account>]) -> Vec<String> {
    let mut tables: Vec<(&Account, Vec<usize>)> = Vec::new();
    for account in accounts {
        match tables.iter_mut().find(|known| known.0.table == account.table) {
            Some((_, open)) => open.retain(|&column| account.is_open(column)),
            None => tables.push((account, (0..account.items.len()).filter(|&k| account.is_open(k)).collect())),
        }
    }
    let note = |(account, open): (&Account, Vec<usize>)| {
        format!("{}: unused columns: {}", account.table, list(open.iter().map(|&k| account.items[k].0.clone())))
    };
    tables.into_iter().filter(|table| !table.1.is_empty()).map(note).collect()
}
