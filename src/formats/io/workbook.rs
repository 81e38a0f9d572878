//! One sheet of a workbook as rows of text, through calamine.

use super::layout::Record;
use crate::error::{Error, Result, list, refuse, require, suggestion};
use crate::limits;
use calamine::{Data, Reader, Sheets};
use std::io::{Cursor, Read};

const ZIP: &[u8] = b"PK\x03\x04";
/// The container of `.xls` files, and of any workbook that has a password.
const COMPOUND_FILE: &[u8] = &[0xd0, 0xcf, 0x11, 0xe0];
/// XML takes about this many times the bytes of the same table as CSV.
const XML_OVERHEAD: u64 = 4;

pub struct Sheet {
    pub name: String,
    pub records: Vec<Record>,
    pub note: Option<String>,
}

pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND_FILE)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    match cause.to_string() {
        cause if cause.to_lowercase().contains("password") => encrypted(),
        cause => Error::input(format!("it is damaged, or is no workbook: {cause}")),
    }
}

fn encrypted() -> Error {
    Error::input("the workbook is encrypted; save a copy without its password")
}

/// Reads the sheet with this name, or else the first that holds anything.
pub fn read(bytes: &[u8], sheet: Option<&str>) -> Result<Sheet> {
    if bytes.starts_with(ZIP) {
        check_unpacked_size(bytes)?;
    } else {
        let mark: Vec<u8> = "EncryptedPackage".encode_utf16().flat_map(u16::to_le_bytes).collect();
        if bytes.windows(mark.len()).any(|window| window == mark) {
            return Err(encrypted());
        }
    }
    // calamine trusts some lengths and indices in the file.
    std::panic::catch_unwind(|| open(bytes, sheet)).unwrap_or_else(|_| Err(damaged("its parts do not fit together")))
}

/// An archive may understate its sizes, so each part is also unpacked once, and no further than it claims.
fn check_unpacked_size(bytes: &[u8]) -> Result<()> {
    let (mut archive, most) =
        (zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?, XML_OVERHEAD * limits::FILE_BYTES);
    let mut total = 0_u64;
    for index in 0..archive.len() {
        total = total.saturating_add(archive.by_index_raw(index).map_err(damaged)?.size());
        require!(total <= most, "the workbook unpacks to more than {} MiB, which is the limit", most >> 20);
    }
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let size = part.size();
        if std::io::copy(&mut part.take(size + 1), &mut std::io::sink()).map_err(damaged)? > size {
            return Err(damaged("a part is larger than it claims"));
        }
    }
    Ok(())
}

fn open(bytes: &[u8], wanted: Option<&str>) -> Result<Sheet> {
    let mut book = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
    let names = book.sheet_names();
    if let Some(wanted) = wanted {
        let Some(name) = names.iter().find(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase()) else {
            refuse!("there is no sheet `{wanted}`{}", suggestion(wanted, &names))
        };
        return Ok(Sheet { name: name.clone(), records: records(&mut book, name)?, note: None });
    }
    for name in &names {
        let (records, others) = (
            records(&mut book, name)?,
            list(names.iter().filter(|other| *other != name).map(|other| format!("`{other}`"))),
        );
        if !records.is_empty() {
            let note = (!others.is_empty())
                .then(|| format!("sheet `{name}` is read, and `sheet` would choose another: {others}"));
            return Ok(Sheet { name: name.clone(), records, note });
        }
    }
    refuse!("the workbook is empty")
}

fn text(value: Data) -> String {
    match value {
        Data::String(text) => text.trim().into(),
        Data::DateTime(date) if date.is_datetime() && (0.0..3e6).contains(&date.as_f64()) => {
            let (year, month, day, hour, minute, second, _) = date.to_ymd_hms_milli();
            match (date.as_f64() < 1.0, (hour, minute, second) == (0, 0, 0)) {
                (true, _) => format!("{hour:02}:{minute:02}"),
                (false, true) => format!("{year:04}-{month:02}-{day:02}"),
                (false, false) => format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"),
            }
        }
        other => other.to_string(),
    }
}

/// The cells of an `.xlsx` file are streamed, so that one far corner does not cost the memory of the whole rectangle.
fn records(book: &mut Sheets<Cursor<&[u8]>>, name: &str) -> Result<Vec<Record>> {
    let (mut rows, mut count) = (Vec::<(u32, Vec<String>)>::new(), 0_usize);
    let mut put = |(row, column): (u32, u32), value: Data| {
        let (text, column) = (text(value), column as usize);
        if !text.is_empty() {
            if rows.last().is_none_or(|last| last.0 != row) {
                rows.push((row, Vec::new()));
            }
            let last = rows.len() - 1;
            let cells = &mut rows[last].1;
            count = count.saturating_add((column + 1).saturating_sub(cells.len()) + text.len() / 32);
            require!(
                count <= limits::FILE_VALUES,
                "it holds more than {} values, which is the limit",
                limits::FILE_VALUES
            );
            cells.resize(cells.len().max(column + 1), String::new());
            cells[column] = text;
        }
        Ok(())
    };
    if let Sheets::Xlsx(book) = book {
        let mut cells = match book.worksheet_cells_reader(name) {
            Err(calamine::XlsxError::NotAWorksheet(_)) => return Ok(Vec::new()),
            cells => cells.map_err(damaged)?,
        };
        while let Some(cell) = cells.next_cell().map_err(damaged)? {
            put(cell.get_position(), cell.get_value().clone().into())?;
        }
    } else {
        let range = book.worksheet_range(name).map_err(damaged)?;
        let (top, left) = range.start().unwrap_or_default();
        range
            .used_cells()
            .try_for_each(|(row, column, value)| put((top + row as u32, left + column as u32), value.clone()))?;
    }
    Ok(rows.into_iter().filter_map(|(row, cells)| Record::new(u64::from(row) + 1, cells)).collect())
}
