//! One sheet of a workbook as rows of text, through calamine.

mod cells;
mod ods;
mod xls;

use super::layout::{Merged, Record};
use crate::error::{Error, Result, list, refuse, require, suggestion};
use crate::limits;
use calamine::{Reader, SheetVisible, Sheets};
use cells::{Book, Conventions};
use std::io::{BufReader, Cursor, Read};

const ZIP: &[u8] = b"PK\x03\x04";
/// The container of `.xls` files, and of any workbook that has a password.
const COMPOUND_FILE: &[u8] = &[0xd0, 0xcf, 0x11, 0xe0];
/// XML takes about this many times the bytes of the same table as CSV.
const XML_OVERHEAD: u64 = 4;
/// The rectangles that calamine lays out may span this many cells, which take 64 MB, and this many for each that is there.
const FREE_AREA: u64 = 2_000_000;
const AREA_PER_CELL: u64 = 16;

pub struct Sheet {
    pub name: String,
    pub records: Vec<Record>,
    pub merged: Vec<Merged>,
    /// Whether its serial numbers count days from 1904.
    pub is_1904: bool,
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

/// Reads the sheet with this name, or else the first visible one that holds anything.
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

/// Refuses sheets whose rectangles, of this area together, are almost empty and yet too large to lay out.
fn require_compact(area: u64, cells: u64) -> Result<()> {
    require!(
        area <= (FREE_AREA + AREA_PER_CELL * cells).min(limits::FILE_VALUES as u64),
        "it is damaged or too large: its sheets span {area} cells. Delete any stray cell far from the others, or save it as `.xlsx`"
    );
    Ok(())
}

/// What the parts of an archive tell that calamine does not: whether it awaits computing, and merged cells of `.ods`.
fn survey_archive(bytes: &[u8]) -> Result<(bool, Vec<Vec<Merged>>)> {
    let (mut archive, mut settings) = (zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?, String::new());
    if let Ok(mut part) = archive.by_name("xl/workbook.xml") {
        _ = part.read_to_string(&mut settings);
    }
    let awaits_computing = ["1", "true"].iter().any(|yes| settings.contains(&format!("fullCalcOnLoad=\"{yes}\"")));
    let content = archive.by_name("content.xml").ok();
    Ok((awaits_computing, content.map_or(Ok(Vec::new()), |part| ods::survey(BufReader::new(part)))?))
}

fn open(bytes: &[u8], wanted: Option<&str>) -> Result<Sheet> {
    let (awaits_computing, mut merged_in_ods) = if bytes.starts_with(ZIP) {
        survey_archive(bytes)?
    } else {
        xls::check_size(bytes).map(|()| (false, Vec::new()))?
    };
    let mut book = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
    let is_1904 = match &book {
        Sheets::Xls(book) => book.has_1904_epoch(),
        Sheets::Xlsx(book) => book.has_1904_epoch(),
        Sheets::Xlsb(book) => book.has_1904_epoch(),
        Sheets::Ods(_) => false,
    };
    let (place, records, note) = choose(&mut book, wanted, Conventions { is_1904, awaits_computing })?;
    let name = book.sheet_names().swap_remove(place);
    let areas = match &mut book {
        _ if records.is_empty() => Vec::new(),
        Sheets::Xls(book) => book.merge_cells_by_sheet_name(&name).map_err(damaged)?,
        Sheets::Xlsx(book) => book.merge_cells_by_sheet_name(&name).map_err(damaged)?,
        Sheets::Xlsb(book) => book.merge_cells_by_sheet_name(&name).map_err(damaged)?,
        Sheets::Ods(_) => Vec::new(),
    };
    let mut merged = merged_in_ods.get_mut(place).map(std::mem::take).unwrap_or_default();
    merged.extend(areas.iter().map(|area| Merged {
        lines: u64::from(area.start.0) + 1..u64::from(area.end.0) + 2,
        columns: area.start.1 as usize..(area.end.1 as usize).saturating_add(1),
    }));
    Ok(Sheet { name, records, merged, is_1904, note })
}

/// The place of the sheet to read, its rows, and a note if another might have been meant.
fn choose(
    book: &mut Book,
    wanted: Option<&str>,
    conventions: Conventions,
) -> Result<(usize, Vec<Record>, Option<String>)> {
    let names = book.sheet_names();
    if let Some(wanted) = wanted {
        let Some(place) = names.iter().position(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase())
        else {
            refuse!("there is no sheet `{wanted}`{}", suggestion(wanted, &names))
        };
        return Ok((place, cells::read(book, &names[place], conventions)?, None));
    }
    let is_hidden: Vec<bool> =
        book.sheets_metadata().iter().map(|sheet| sheet.visible != SheetVisible::Visible).collect();
    let show = |place: usize| format!("`{}`{}", names[place], if is_hidden[place] { " (hidden)" } else { "" });
    let mut order: Vec<usize> = (0..names.len()).collect();
    order.sort_by_key(|&place| is_hidden[place]);
    for &place in &order {
        let records = cells::read(book, &names[place], conventions)?;
        if records.iter().any(|record| !record.is_comment()) {
            let others = list(order.iter().copied().filter(|&other| other != place).map(show));
            let note = format!("sheet {} is read, and `sheet` would choose another: {others}", show(place));
            return Ok((place, records, (!others.is_empty()).then_some(note)));
        }
    }
    refuse!("the workbook is empty")
}
