//! The cells of one sheet as rows of text.

use super::damaged;
use crate::error::{Result, require};
use crate::formats::io::layout::{Record, UNCOMPUTED};
use crate::formats::io::moments::from_serial;
use crate::limits;
use crate::problem::calendar::{DAY, HOUR, civil};
use calamine::{Data, DataRef, Reader, Sheets};
use std::io::Cursor;

/// A date cell of at most this many days is a time of day, as `24:00` is.
const LONGEST_TIME: f64 = 1.5;
/// The serial number of the year 10000.
const LAST_SERIAL: f64 = 2_958_466.0;

pub type Book<'a> = Sheets<Cursor<&'a [u8]>>;

/// What a workbook says of all its sheets.
#[derive(Clone, Copy)]
pub struct Conventions {
    pub is_1904: bool,
    /// Whether it asks to be computed afresh when opened. Programs that write formulas then store 0 as their values.
    pub awaits_computing: bool,
}

struct Rows {
    records: Vec<Record>,
    values: usize,
    is_1904: bool,
}

impl Rows {
    /// Returns the cell's place among the records.
    fn put(&mut self, row: u32, column: u32, value: Data) -> Result<Option<(usize, usize)>> {
        let is_stored_as_number = matches!(value, Data::Float(_) | Data::Int(_));
        let (text, line, column) = (text(value, self.is_1904), u64::from(row) + 1, column as usize);
        if text.is_empty() {
            return Ok(None);
        }
        if self.records.last().is_none_or(|last| last.line != line) {
            self.records.push(Record { line, ..Record::default() });
        }
        let last = self.records.len() - 1;
        let record = &mut self.records[last];
        self.values = self.values.saturating_add((column + 1).saturating_sub(record.cells.len()) + text.len() / 32);
        require!(
            self.values <= limits::FILE_VALUES,
            "it holds more than {} values, which is the limit",
            limits::FILE_VALUES
        );
        record.set(column, text, is_stored_as_number);
        Ok(Some((last, column)))
    }
}

fn text(value: Data, is_1904: bool) -> String {
    let clock = |seconds: i64| format!("{:02}:{:02}:{:02}", seconds / HOUR, seconds / 60 % 60, seconds % 60);
    match value {
        Data::String(text) => text.trim().into(),
        Data::DateTime(date) if (0.0..=LONGEST_TIME).contains(&date.as_f64()) => {
            clock(60 * (date.as_f64() * (DAY / 60) as f64).round() as i64)[..5].into()
        }
        Data::DateTime(date) if date.is_datetime() && (0.0..LAST_SERIAL).contains(&date.as_f64()) => {
            let moment = from_serial(date.as_f64(), is_1904);
            civil(moment).strftime(if moment % DAY == 0 { "%Y-%m-%d" } else { "%Y-%m-%dT%H:%M:%S" }).to_string()
        }
        Data::DurationIso(text) => text.parse::<jiff::SignedDuration>().map_or(text, |time| clock(time.as_secs())),
        other => other.to_string(),
    }
}

/// The cells of an `.xlsx` file are streamed, so that one far corner does not cost the memory of the whole rectangle.
pub fn read(book: &mut Book, name: &str, conventions: Conventions) -> Result<Vec<Record>> {
    let mut rows = Rows { records: Vec::new(), values: 0, is_1904: conventions.is_1904 };
    if let Sheets::Xlsx(book) = book {
        let mut cells = match book.worksheet_cells_reader(name) {
            Err(calamine::XlsxError::NotAWorksheet(_)) => return Ok(Vec::new()),
            cells => cells.map_err(damaged)?,
        };
        // The formulas whose stored value is 0, and whether any has another.
        let (mut zeros, mut is_computed) = (Vec::new(), !conventions.awaits_computing);
        while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(damaged)? {
            let (row, column) = cell.pos;
            match (cell.formula.is_some(), cell.value) {
                (true, DataRef::Empty) => _ = rows.put(row, column, Data::String(UNCOMPUTED.into()))?,
                (true, DataRef::Float(0.0) | DataRef::Int(0)) => zeros.extend(rows.put(row, column, Data::Int(0))?),
                (is_formula, value) => {
                    is_computed |= is_formula;
                    rows.put(row, column, value.into())?;
                }
            }
        }
        for (row, column) in zeros.into_iter().filter(|_| !is_computed) {
            rows.records[row].set(column, UNCOMPUTED.into(), false);
        }
    } else {
        let range = book.worksheet_range(name).map_err(damaged)?;
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, value) in range.used_cells() {
            rows.put(top + row as u32, left + column as u32, value.clone())?;
        }
    }
    Ok(rows.records.into_iter().filter_map(Record::trimmed).collect())
}
