//! Measures the sheets of an `.xls` file before calamine lays each out as a whole rectangle.

use super::{damaged, require_compact};
use crate::error::Result;
use std::io::{Cursor, Read};

/// The kinds of record, by their numbers in the format's specification, MS-XLS.
const BEGIN: u16 = 0x0809;
const END: u16 = 0x000a;
const SHEET: u16 = 0x0085;
const ROW_OF_NUMBERS: u16 = 0x00bd;
/// Each of these starts with a row and a column.
const CELLS: [u16; 8] = [0x0006, 0x00d6, 0x00fd, 0x0203, 0x0204, 0x0205, 0x027e, ROW_OF_NUMBERS];

pub fn check_size(bytes: &[u8]) -> Result<()> {
    let mut container = cfb::CompoundFile::open(Cursor::new(bytes)).map_err(damaged)?;
    let mut stream = Vec::new();
    let part = container.open_stream("Workbook").or_else(|_| container.open_stream("Book")).map_err(damaged)?;
    part.take(bytes.len() as u64).read_to_end(&mut stream).map_err(damaged)?;
    let (mut area, mut cells, mut length) = (0, 0, 0);
    for (_, sheet) in records(&stream).filter(|record| record.0 == SHEET) {
        let start = (number(sheet, 0) | number(sheet, 2) << 16) as usize;
        let mut corner = (0, 0);
        for (kind, data) in records(stream.get(start..).unwrap_or_default()) {
            length += 4 + data.len();
            if CELLS.contains(&kind) {
                let width = if kind == ROW_OF_NUMBERS { data.len() as u64 / 6 } else { 1 };
                corner = (corner.0.max(number(data, 0) + 1), corner.1.max(number(data, 2) + width));
                cells += width;
            }
        }
        if length > stream.len() {
            return Err(damaged("its sheets overlap"));
        }
        area += corner.0 * corner.1;
    }
    require_compact(area, cells)
}

/// The two bytes at a place, or 0 past the end.
fn number(data: &[u8], at: usize) -> u64 {
    data.get(at..at + 2).map_or(0, |bytes| u64::from(u16::from_le_bytes([bytes[0], bytes[1]])))
}

/// The kind and the data of each record of one part, with any charts that are nested in it.
fn records(mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    let (mut nested, mut has_begun) = (0, false);
    std::iter::from_fn(move || {
        let (kind, end) = (number(rest, 0) as u16, 4 + number(rest, 2) as usize);
        let data = rest.get(4..end)?;
        rest = &rest[end..];
        match kind {
            BEGIN if has_begun => nested += 1,
            BEGIN => has_begun = true,
            END if nested == 0 => return None,
            END => nested -= 1,
            _ => {}
        }
        Some((kind, data))
    })
}
