//! Workbooks as people save them.

use crate::support::*;
use rust_xlsxwriter::{Format, Formula, Workbook, Worksheet};
use std::io::{Cursor, Read, Write};

const MEAN: &str = "stages = 1\n[noise]\ntable = 'book'\n[cost]\nstage = 'load'";
const BY_ZONE: &str = "stages = 1\n[sets]\nplant = { table = 'book', key = 'plant' }\n\
                       [cost]\nstage = \"sum(p.load for p in plant if p.zone == 'North')\"";

fn book(fill: impl FnOnce(&mut Worksheet) -> Result<&mut Worksheet, rust_xlsxwriter::XlsxError>) -> Vec<u8> {
    let mut book = Workbook::new();
    fill(book.add_worksheet()).unwrap();
    book.save_to_buffer().unwrap()
}

fn load(bytes: Vec<u8>, text: &str) -> riskbound::Result<riskbound::Model> {
    Folder::new().write("book", bytes).load(text)
}

fn archive(parts: &[(String, String)]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in parts {
        writer
            .start_file(
                name,
                zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored),
            )
            .unwrap();
        writer.write_all(text.as_bytes()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

/// A workbook with a piece of its XML replaced.
fn patched(bytes: Vec<u8>, old: &str, new: &str) -> Vec<u8> {
    let (mut source, mut parts) = (zip::ZipArchive::new(Cursor::new(bytes)).unwrap(), Vec::new());
    for index in 0..source.len() {
        let (mut part, mut text) = (source.by_index(index).unwrap(), String::new());
        part.read_to_string(&mut text).unwrap();
        parts.push((String::from_utf8_lossy(part.name_raw()).into_owned(), text.replace(old, new)));
    }
    archive(&parts)
}

fn open_document(rows: &str) -> Vec<u8> {
    let content =
        format!("<office:document-content><table:table table:name='S'>{rows}</table:table></office:document-content>");
    let parts = [
        ("mimetype", "application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", "<a/>"),
        ("content.xml", &content),
    ];
    archive(&parts.map(|(name, text)| (name.into(), text.into())))
}

fn document_row(cells: &[&str]) -> String {
    let cell = |cell: &&str| match cell.split_once('|').unwrap_or((cell, "")) {
        ("", _) => "<table:covered-table-cell/>".into(),
        (text, more) => {
            format!("<table:table-cell office:value-type='string' {more}><text:p>{text}</text:p></table:table-cell>")
        }
    };
    format!("<table:table-row>{}</table:table-row>", cells.iter().map(cell).collect::<String>())
}

#[test]
fn a_merged_cell_or_a_ditto_mark_holds_for_all_its_rows_and_a_merged_title_is_no_header() {
    let merged = book(|sheet| {
        sheet.merge_range(0, 0, 0, 2, "Plants", &Format::new())?.write_row(1, 0, ["zone", "plant", "load"])?;
        sheet.merge_range(2, 0, 3, 0, "North", &Format::new())?.write(4, 0, "South")?;
        sheet.write_column(2, 1, ["A", "B", "C"])?.write_column(2, 2, [1, 20, 300])
    });
    let rows: [&[&str]; 4] = [
        &["zone", "plant", "load"],
        &["North|table:number-rows-spanned='2'", "A", "1"],
        &["", "B", "20"],
        &["South", "C", "300"],
    ];
    let dittos = "zone,plant,load\nNorth,A,1\n\",B,20\nSouth,C,300\n\",D,4000\n";
    for bytes in [merged, open_document(&rows.map(document_row).concat()), dittos.into()] {
        assert_optimum(&load(bytes, BY_ZONE).unwrap(), 21.0, 1e-12);
    }
}

#[test]
fn errors_and_formulas_with_no_value_are_refused_at_their_cell() {
    let with = |formula: Formula| book(|sheet| sheet.write(0, 0, "load")?.write(1, 0, formula)?.write(2, 0, 4));
    assert_optimum(&load(with(Formula::new("A3*2").set_result("8")), MEAN).unwrap(), 6.0, 1e-12);
    for (bytes, cause) in [
        (with(Formula::new("1/0").set_result("#DIV/0!")), "#DIV/0!"),
        (with(Formula::new("A3*2")), "formula"),
        (patched(with(Formula::new("A3*2")), "</f><v>0</v>", "</f><v/>"), "formula"),
        ("load\n#WERT!\n4\n".into(), "#WERT!"),
    ] {
        assert_mentions(&load(bytes, MEAN).unwrap_err().to_string(), &["line 2", cause]);
    }
    let computed = patched(with(Formula::new("A3-4")), "fullCalcOnLoad=\"1\"", "");
    assert_optimum(&load(computed, MEAN).unwrap(), 2.0, 1e-12);
}

#[test]
fn only_text_cells_have_a_decimal_mark() {
    let with = |texts: &[&str]| {
        book(|sheet| sheet.write(0, 0, "load")?.write(1, 0, 1.125)?.write_column(2, 0, texts.to_vec()))
    };
    assert_optimum(&load(with(&["2.000", "0,875"]), MEAN).unwrap(), 2002.0 / 3.0, 1e-12);
    assert_optimum(&load(with(&["2.000", "2.8750"]), MEAN).unwrap(), 2.0, 1e-12);
    assert_mentions(&load(with(&["2.000"]), MEAN).unwrap_err().to_string(), &["line 3", "decimal"]);
}

#[test]
fn a_hidden_sheet_is_passed_over() {
    let mut book = Workbook::new();
    book.add_worksheet().set_hidden(true).write(0, 0, "load").unwrap().write(1, 0, 1).unwrap();
    book.add_worksheet().set_active(true).write(0, 0, "load").unwrap().write(1, 0, 2).unwrap();
    let model = load(book.save_to_buffer().unwrap(), MEAN).unwrap();
    assert_optimum(&model, 2.0, 1e-12);
    assert_mentions(&model.notes()[0], &["`Sheet1` (hidden)"]);
}

#[test]
fn serial_numbers_follow_the_workbooks_system_with_or_without_a_format() {
    let text = "stages = 1\ncalendar = { start = 2026-01-02, step = 'day' }\n[parameters]\ntable = 'book'\n[cost]\nstage = 'load'";
    for format in [Format::new(), Format::new().set_num_format("yyyy-mm-dd")] {
        let bytes = book(|sheet| {
            sheet.write_row(0, 0, ["date", "load"])?.write_column_with_format(1, 0, [44561, 44562, 44563], &format)?;
            sheet.write_column(1, 1, [1, 2, 3])
        });
        assert_optimum(&load(patched(bytes, "<workbookPr ", "<workbookPr date1904=\"1\" "), text).unwrap(), 2.0, 1e-12);
    }
}

#[test]
fn a_far_cell_is_refused_before_its_rectangle_is_laid_out() {
    let record = |kind: u16, data: &[u8]| [&kind.to_le_bytes()[..], &(data.len() as u16).to_le_bytes(), data].concat();
    let (begin, end) = (record(0x0809, &[0, 6, 0, 0]), record(0x000a, &[]));
    let number =
        |row: u16, column: u16| record(0x0203, &[&row.to_le_bytes()[..], &column.to_le_bytes(), &[0; 10]].concat());
    let sheet = record(0x0085, &[25, 0, 0, 0, 0, 0, 1, 0, b'S']);
    let stream = [&begin[..], &sheet, &end, &begin, &number(0, 0), &number(60_000, 1_000), &end].concat();
    let mut container = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
    container.create_stream("Workbook").unwrap().write_all(&stream).unwrap();
    let gap = "<table:table-row table:number-rows-repeated='900000'><table:table-cell/></table:table-row>";
    let far = document_row(&["x|table:number-columns-repeated='100'"]);
    for bytes in [container.into_inner().into_inner(), open_document(&[&document_row(&["load"]), gap, &far].concat())] {
        assert_mentions(&load(bytes, MEAN).unwrap_err().to_string(), &["stray cell"]);
    }
}
