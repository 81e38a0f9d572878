//! A table of results that is written row by row: as CSV to a file or to standard output, or as a workbook.

use super::failure::{Failure, Outcome};
use super::output::Output;
use crate::formats::tidy::cell;
use rust_xlsxwriter::{Format, Workbook, Worksheet, XlsxError};
use std::io::Write;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::Once;

const COLUMN_WIDTH: (usize, usize) = (11, 40);

pub enum Cell<'a> {
    Text(&'a str),
    /// NaN leaves the cell empty.
    Number(f64),
}

enum Sink<'a> {
    Stream(&'a mut dyn Write),
    Csv(Output),
    Book(Output, Box<(Workbook, Worksheet)>),
}

pub struct TableWriter<'a> {
    sink: Sink<'a>,
    rows: u32,
}

pub fn is_workbook(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("xlsx"))
}

fn refused(error: XlsxError) -> Failure {
    match error {
        XlsxError::RowColumnLimitError => {
            Failure::input("a workbook holds at most 1,048,576 rows and 16,384 columns; write CSV, or fewer paths")
        }
        other => std::io::Error::other(other.to_string()).into(),
    }
}

/// Runs a call of the workbook library, which panics where it cannot write to its temporary file.
fn guarded<T>(call: impl FnOnce() -> Result<T, XlsxError>) -> Outcome<T> {
    thread_local!(static IS_GUARDED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                usual(info);
            }
        }));
    });
    IS_GUARDED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    IS_GUARDED.set(false);
    match outcome {
        Ok(result) => result.map_err(refused),
        Err(cause) => {
            // The library's text ends with the system's own words, in quotes.
            let text = cause.downcast_ref::<String>().map_or("", String::as_str);
            let reason = text.rsplit('"').nth(1).unwrap_or(text);
            let folder = std::env::temp_dir();
            let message = format!("cannot write the workbook's temporary file in {}: {reason}", folder.display());
            Err(crate::Error::new(crate::ErrorKind::Output, message).into())
        }
    }
}

impl<'a> TableWriter<'a> {
    /// Opens the file, or else uses the stream, and writes the header.
    pub fn open<'n>(
        path: Option<&Path>,
        stream: &'a mut dyn Write,
        header: impl IntoIterator<Item = &'n str>,
    ) -> Outcome<Self> {
        let (header, path): (Vec<&str>, _) =
            (header.into_iter().collect(), path.filter(|path| *path != Path::new("-")));
        let Some(path) = path.filter(|path| is_workbook(path)) else {
            let mut table = Self {
                sink: path.map_or(Ok(Sink::Stream(stream)), |path| Output::open(path).map(Sink::Csv))?,
                rows: 0,
            };
            return table.row(header.into_iter().map(Cell::Text)).map(|()| table);
        };
        let mut book = Workbook::new();
        let mut sheet = book.new_worksheet_with_constant_memory().map_err(refused)?;
        sheet.set_freeze_panes(1, 0).map_err(refused)?;
        for (column, name) in (0..=u16::MAX).zip(header) {
            sheet
                .set_column_width(column, (name.chars().count() + 2).clamp(COLUMN_WIDTH.0, COLUMN_WIDTH.1) as f64)
                .map_err(refused)?;
            sheet.write_string_with_format(0, column, name, &Format::new().set_bold()).map_err(refused)?;
        }
        Ok(Self { sink: Sink::Book(Output::open(path)?, Box::new((book, sheet))), rows: 1 })
    }

    pub fn row<'c>(&mut self, cells: impl IntoIterator<Item = Cell<'c>>) -> Outcome {
        let row = self.rows;
        self.rows = row.saturating_add(1);
        if let Sink::Book(_, parts) = &mut self.sink {
            let put = |(column, own): (u16, Cell)| match own {
                Cell::Text(text) if !text.is_empty() => parts.1.write_string(row, column, text).map(drop),
                Cell::Number(number) if number.is_finite() => parts.1.write_number(row, column, number).map(drop),
                _ => Ok(()),
            };
            return guarded(|| (0..=u16::MAX).zip(cells).try_for_each(put));
        }
        let text = |own: Cell<'c>| match own {
            Cell::Text(text) => cell(text),
            Cell::Number(number) if number.is_nan() => "".into(),
            Cell::Number(number) => number.to_string().into(),
        };
        let line = cells.into_iter().map(text).collect::<Vec<_>>().join(",") + "\n";
        self.write(line.as_bytes())
    }

    /// Writes rows that are CSV already.
    pub fn write(&mut self, csv: &[u8]) -> Outcome {
        match &mut self.sink {
            Sink::Stream(stream) => Ok(stream.write_all(csv)?),
            Sink::Csv(file) | Sink::Book(file, _) => file.write(csv),
        }
    }

    pub fn finish(self) -> Outcome {
        match self.sink {
            Sink::Stream(_) => Ok(()),
            Sink::Csv(file) => file.finish(""),
            Sink::Book(mut file, parts) => {
                let (mut book, sheet) = *parts;
                book.push_worksheet(sheet);
                file.write(&guarded(|| book.save_to_buffer())?)?;
                file.finish("")
            }
        }
    }
}
