//! What calamine does not tell of an `.ods` file: its merged cells, and its size before it is laid out.

use super::{Merged, damaged, require_compact};
use crate::error::Result;
use quick_xml::events::{BytesStart, Event};
use std::io::BufRead;

/// The merged cells of each sheet, in the order of the sheets.
pub fn survey(content: impl BufRead) -> Result<Vec<Vec<Merged>>> {
    let (mut reader, mut buffer, mut sheets) = (quick_xml::Reader::from_reader(content), Vec::new(), Vec::new());
    // The place of the next cell, how often the row at hand repeats, and the corner of the sheet's cells so far.
    let (mut row, mut column, mut repeats, mut corner) = (0_u64, 0_u64, 0_u64, (0_u64, 0_u64));
    let (mut earlier_area, mut cells) = (0_u64, 0_u64);
    loop {
        buffer.clear();
        let element = match reader.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Start(element) | Event::Empty(element) => element,
            Event::Eof => return Ok(sheets),
            _ => continue,
        };
        match element.name().as_ref() {
            "table:table" => {
                earlier_area = earlier_area.saturating_add(corner.0.saturating_mul(corner.1));
                (row, repeats, corner) = (0, 0, (0, 0));
                sheets.push(Vec::new());
            }
            "table:table-row" => {
                (row, column, repeats) = (row + repeats, 0, count(&element, "table:number-rows-repeated"));
            }
            "table:table-cell" | "table:covered-table-cell" => {
                let width = count(&element, "table:number-columns-repeated");
                let (down, across) =
                    (count(&element, "table:number-rows-spanned"), count(&element, "table:number-columns-spanned"));
                if let Some(merged) = sheets.last_mut().filter(|_| down > 1 || across > 1) {
                    let columns = column as usize..(column + across) as usize;
                    merged.push(Merged { lines: row + 1..row + 1 + down, columns });
                }
                column += width;
                if ["office:value-type", "table:formula"].iter().any(|key| has(&element, key)) {
                    (corner, cells) = ((row + repeats, corner.1.max(column)), cells + 1);
                    require_compact(earlier_area.saturating_add(corner.0.saturating_mul(corner.1)), cells)?;
                }
            }
            _ => {}
        }
    }
}

fn has(element: &BytesStart, key: &str) -> bool {
    element.try_get_attribute(key).is_ok_and(|attribute| attribute.is_some())
}

/// An attribute that is 1 if absent.
fn count(element: &BytesStart, key: &str) -> u64 {
    let attribute = element.try_get_attribute(key).ok().flatten();
    attribute.and_then(|attribute| attribute.value.parse::<u64>().ok()).map_or(1, |count| count.min(u32::MAX.into()))
}
