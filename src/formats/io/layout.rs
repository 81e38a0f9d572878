//! Finds the cells, the header and the row of units in a table as people save it.

pub use super::moments::month;
pub use super::number::is_number;
use super::{moments, text};
use crate::error::{Result, refuse, require};
use crate::limits;
use std::ops::Range;

/// The header is looked for among this many rows, and the delimiter in this many of their bytes.
const HEAD_ROWS: usize = 50;
const HEAD_BYTES: usize = 1 << 20;
const UNITS: [&str; 30] = [
    "w", "kw", "mw", "gw", "kwh", "mwh", "gwh", "twh", "gj", "mmbtu", "m3", "hm3", "m", "mm", "l", "kg", "t", "tonnes",
    "h", "hours", "days", "weeks", "cumecs", "eur", "usd", "gbp", "units", "pcs", "pu", "mwmed",
];
/// Words that hold the place of a number that is not known yet.
const PLACEHOLDERS: [&str; 9] = ["tbd", "tba", "tbc", "todo", "pending", "unknown", "missing", "?", "x"];

/// Stands in a cell whose formula has no stored value.
pub const UNCOMPUTED: &str = "#FORMULA!";
/// A cell that is the same as the one above it.
const DITTO: &str = "\"";

/// A row. One with no cells is a comment.
#[derive(Default)]
pub struct Record {
    pub line: u64,
    pub cells: Vec<String>,
    /// Which cells a workbook stores as numbers. No decimal mark applies to those.
    pub is_stored_as_number: Vec<bool>,
}

/// Cells of a workbook that are shown as one. Only the first holds the value.
pub struct Merged {
    pub lines: Range<u64>,
    pub columns: Range<usize>,
}

/// Whether a cell is a spreadsheet's error, such as `#DIV/0!`, in any language.
pub fn is_error(cell: &str) -> bool {
    let is_code = cell.starts_with('#') && !cell.contains(|c: char| c.is_whitespace() || c.is_lowercase());
    is_code && (cell.ends_with(['!', '?']) || cell.starts_with("#N/") || cell == "#NV")
}

pub fn is_missing(cell: &str) -> bool {
    ["", "na", "n/a", "#n/a", "nan", "null", "none", "-"].iter().any(|code| code.eq_ignore_ascii_case(cell))
}

/// If a row has words such as `MW` above the numbers of the next, and no number: whether they are plainly units.
fn units(row: &Record, next: &Record) -> Option<bool> {
    let is_word = |cell: &str| {
        !is_missing(cell)
            && !cell.starts_with('#')
            && !cell.starts_with(char::is_numeric)
            && cell.parse::<f64>().is_err()
    };
    let words = |above_numbers: bool| {
        let pairs = row
            .cells
            .iter()
            .zip(&next.cells)
            .filter(move |(cell, below)| is_word(cell) && is_number(below) == above_numbers);
        pairs.map(|pair| pair.0.to_lowercase())
    };
    // Dashes stand for columns that have no unit. Above a date, they cannot be a row of missing values.
    if row.cells.iter().all(|cell| ["", "-"].contains(&cell.as_str())) {
        return next.cells.iter().any(|cell| moments::looks_like_date(cell)).then_some(true);
    }
    if row.cells.iter().any(|cell| is_number(cell) || moments::looks_like_date(cell))
        || words(true).next().is_none()
        || words(true).any(|word| PLACEHOLDERS.contains(&word.as_str()))
    {
        return None;
    }
    // `n/a` has many spellings, such as `n/d` and `k/A`.
    let is_ratio = |word: &str| word.contains('/') && !word.starts_with("n/") && !word.starts_with("k/");
    let is_plain = words(true).any(|word| {
        is_ratio(&word) || word.contains(['(', '[', '%', '$', '€', '£', '³']) || UNITS.contains(&word.as_str())
    });
    // A row that has a label of its own, such as `Jan`, is data with a word in place of a number.
    (is_plain || words(false).all(|word| word.starts_with("unit"))).then_some(is_plain)
}

/// The rows that are not empty, without their empty last cells. Quotes are plain text unless `has_quoting`.
pub fn records(text: &str, delimiter: u8, has_quoting: bool) -> impl Iterator<Item = Record> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter).quoting(has_quoting);
    builder.from_reader(text.as_bytes()).into_records().map_while(Result::ok).filter_map(|record| {
        let clean = |cell: &str| match cell.trim() {
            DITTO => DITTO.to_owned(),
            // A break next to the quotes stays, since it may show that they have swallowed a row.
            _ if cell.starts_with(['\r', '\n']) && cell.contains(|c: char| c.is_ascii_digit()) => {
                cell.trim_end().to_owned()
            }
            cell => cell.trim_start_matches("=\"").trim_matches('"').trim().to_owned(),
        };
        // The reader's position is before any blank lines that it skipped.
        let position = record.position()?;
        let rest = text.as_bytes().get(position.byte() as usize..).unwrap_or_default();
        let blank = rest.iter().take_while(|byte| b"\r\n".contains(byte)).count();
        let line = position.line() + rest[..blank].iter().filter(|&&byte| byte == b'\n').count() as u64;
        // This is how programs write a missing value in a table of one column.
        let is_missing = record.len() == 1 && record[0].is_empty() && rest[blank..].starts_with(b"\"\"");
        let cells = if is_missing { vec!["NaN".into()] } else { record.iter().map(clean).collect() };
        Record { line, cells, ..Record::default() }.trimmed()
    })
}

impl Record {
    /// Without its empty last cells, or without any if it is a comment. `None` if it is empty.
    pub fn trimmed(mut self) -> Option<Self> {
        self.cells.truncate(self.cells.iter().rposition(|cell| !cell.is_empty())? + 1);
        let first = &self.cells[0];
        if first.starts_with('#') && !is_error(first) && (self.cells.len() == 1 || first.starts_with("# ")) {
            self.cells.clear();
        }
        Some(self)
    }

    pub fn is_comment(&self) -> bool {
        self.cells.is_empty()
    }

    /// A cell, and whether it is stored as a number.
    pub fn get(&self, column: usize) -> (&str, bool) {
        (self.cells.get(column).map_or("", String::as_str), self.is_stored_as_number.get(column) == Some(&true))
    }

    pub fn set(&mut self, column: usize, text: String, is_stored_as_number: bool) {
        self.cells.resize(self.cells.len().max(column + 1), String::new());
        self.is_stored_as_number.resize(self.cells.len(), false);
        (self.cells[column], self.is_stored_as_number[column]) = (text, is_stored_as_number);
    }

    /// Whether it is a word and then numbers that count up, as in `year, 1, 2, 3`.
    fn counts_up(&self) -> bool {
        let words = self.cells.iter().take_while(|cell| !is_number(cell)).count();
        let counted =
            |first: usize| (first..).zip(&self.cells[words..]).all(|(number, cell)| cell.parse() == Ok(number));
        words > 0 && self.cells.len() >= words + 2 && (counted(1) || counted(0))
    }
}

/// The header's place: the widest row above the first row of data, which is the first wide row with a number.
fn find_header(head: &[Record]) -> Option<usize> {
    let is_wordy = |record: &Record| !record.cells.iter().any(|cell| is_number(cell) || is_error(cell));
    let wordy: Vec<bool> = head.iter().map(is_wordy).collect();
    let Some(first) = head.iter().position(is_wordy) else {
        return head.first().filter(|row| row.counts_up()).map(|_| 0);
    };
    let widest = |end: usize| (first..end).filter(|&k| wordy[k]).map(|k| head[k].cells.len()).max().unwrap_or(0);
    let usual = head.last()?.cells.len().min(head[head.len() / 2].cells.len());
    let data = (first + 1..head.len())
        .find(|&k| !wordy[k] && widest(k) >= usual.min(widest(head.len())))
        .unwrap_or(head.len());
    if head.get(data).is_some_and(|row| row.counts_up() && row.cells.len() > widest(data)) {
        return Some(data);
    }
    let mut candidates = (first..data).filter(|&k| wordy[k] && head[k].cells.len() == widest(data));
    // A row that groups the columns may be as wide as the header below it.
    let has_time =
        |&k: &usize| head[k].cells.iter().any(|cell| ["date", "stage"].contains(&cell.to_lowercase().as_str()));
    let is_no_units = |&k: &usize| k + 1 == data && data < head.len() && units(&head[k], &head[data]) != Some(true);
    if let Some(header) = candidates.clone().find(has_time).filter(is_no_units) {
        return Some(header);
    }
    // A title is as wide as a header of one column, and comes before it. A row of units comes after a wider one.
    if widest(data) == 1 && data < head.len() { candidates.next_back() } else { candidates.next() }
}

/// Whether every quote of a text is a cell by itself, and some line has one that it does not close.
fn has_only_dittos(text: &str, delimiter: u8) -> bool {
    let is_plain = |line: &str| {
        let cells = || line.split(char::from(delimiter)).filter(|cell| cell.contains('"'));
        cells().all(|cell| cell == DITTO)
    };
    let has_open_quote = |line: &str| line.matches('"').count() % 2 == 1;
    text.contains('"') && text.lines().all(is_plain) && text.lines().any(has_open_quote)
}

/// The rows of a text, and the delimiter that parts their cells.
pub fn split(text: &str) -> Result<(Vec<Record>, u8)> {
    let declared = text.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next());
    let score = |&delimiter: &u8| {
        let head = records(&text[..text.floor_char_boundary(HEAD_BYTES)], delimiter, !has_only_dittos(text, delimiter));
        let head: Vec<Record> = head.filter(|row| !row.is_comment()).take(HEAD_ROWS).collect();
        // Rows of bare numbers have no header. They must not pass for one column of text under another delimiter.
        if head.first().is_some_and(|row| row.cells.len() > 1)
            && head.iter().flat_map(|row| &row.cells).all(|cell| is_number(cell))
        {
            return Some((false, delimiter != b' ', 0, true));
        }
        find_header(&head).map(|header| {
            let width = head[header].cells.len();
            let fitting = head[header + 1..].iter().filter(|row| row.cells.len() == width);
            let numbers = fitting.flat_map(|row| &row.cells).filter(|cell| is_number(cell)).count();
            // Spaces also stand inside names and numbers, so they win only where nothing else reads.
            (numbers > 0, delimiter != b' ', numbers, width > 1)
        })
    };
    let delimiter = declared.or_else(|| b" |\t;,".iter().copied().max_by_key(score)).unwrap_or(b',');
    text::count_values(text, [delimiter, b'\n'])?;
    let rows = records(text, delimiter, !has_only_dittos(text, delimiter));
    let rows: Vec<Record> = rows.skip(usize::from(declared.is_some())).collect();
    for (place, row) in rows.iter().enumerate() {
        // A quoted cell may hold a line break. If what follows the break looks like a row, a quote was left open.
        let is_row = |line: &str| {
            line.bytes().filter(|&byte| byte == delimiter).count() + 1 >= row.cells.len().max(2)
                && line.split(char::from(delimiter)).any(is_number)
        };
        let swallows = |cell: &String| {
            cell.contains('\n')
                && (cell.lines().skip(1).any(is_row) || (place + 1 == rows.len() && text.matches('"').count() % 2 == 1))
        };
        require!(
            !row.cells.iter().any(swallows),
            "line {}: a quote is opened here and not closed, so it swallows the rows below",
            row.line
        );
    }
    Ok((rows, delimiter))
}

/// Leaves only the rows of data. Returns the header, and notes on rows that were dropped on a guess.
pub fn take_header(rows: &mut Vec<Record>, delimiter: Option<u8>) -> Result<(Record, Vec<String>)> {
    let comments: Vec<u64> = rows.extract_if(.., |row| row.is_comment()).map(|row| row.line).collect();
    let Some(header) =
        find_header(&rows[..rows.len().min(HEAD_ROWS)]).and_then(|place| rows.drain(..=place).next_back())
    else {
        refuse!("the table needs a header row that names its columns")
    };
    let mut notes = Vec::new();
    // In a table of one column, an empty row and an empty cell look the same.
    if header.cells.iter().filter(|cell| !cell.is_empty()).count() == 1 {
        let note = |line| format!("line {line} is empty, and is skipped; `NA` would mark a missing value");
        notes.extend(first_empty_line(rows, &comments).map(note));
    }
    rows.retain(|row| row.cells != header.cells);
    if let [first, second, ..] = &rows[..]
        && let Some(is_plain) = units(first, second)
    {
        let note = format!("line {} is taken for a row of units: {}", first.line, first.cells.join(", "));
        notes.extend((!is_plain).then_some(note));
        rows.remove(0);
    }
    require!(!rows.is_empty(), "the table has no rows below its header");
    if let Some(row) = rows.iter().find(|row| row.cells.len() > header.cells.len()) {
        let hint = if delimiter == Some(b',') {
            "; if commas are decimal marks, save it with semicolons between the cells"
        } else {
            ""
        };
        refuse!(
            "line {}: the row has {} cells, but the header has {}{hint}",
            row.line,
            row.cells.len(),
            header.cells.len()
        );
    }
    Ok((header, notes))
}

/// An empty line between the rows, unless all of them are spaced out. `comments` holds the lines that only seem empty.
fn first_empty_line(rows: &[Record], comments: &[u64]) -> Option<u64> {
    let empty_line =
        |pair: &[Record]| (pair[0].line + 1..pair[1].line).find(|line| comments.binary_search(line).is_err());
    let is_spaced_out = rows.len() > 2 && rows.windows(2).all(|pair| empty_line(pair).is_some());
    rows.windows(2).find_map(empty_line).filter(|_| !is_spaced_out)
}

/// Gives merged cells and ditto marks the values that they stand for, in the rows of data.
pub fn fill_in(rows: &mut [Record], merged: &[Merged], width: usize) -> Result<()> {
    // The bytes that the copies take.
    let mut size = 0;
    let mut afford = |text: &str, copies: usize| {
        size += copies as u64 * (size_of::<String>() + text.len()) as u64;
        require!(size <= limits::FILE_BYTES, "its merged cells or ditto marks stand for too many values");
        Ok(())
    };
    for Merged { lines, columns } in merged {
        let Ok(first) = rows.binary_search_by_key(&lines.start, |row| row.line) else { continue };
        let (text, is_number) = rows[first].get(columns.start);
        let text = text.to_owned();
        for row in rows[first..].iter_mut().take_while(|row| lines.contains(&row.line)) {
            afford(&text, columns.end.min(width).saturating_sub(columns.start.min(row.cells.len())).max(1))?;
            (columns.start..columns.end.min(width)).for_each(|column| row.set(column, text.clone(), is_number));
        }
    }
    for row in 1..rows.len() {
        for column in 0..rows[row].cells.len() {
            if rows[row].cells[column] == DITTO {
                let (text, is_number) = rows[row - 1].get(column);
                let text = text.to_owned();
                afford(&text, 1)?;
                rows[row].set(column, text, is_number);
            }
        }
    }
    Ok(())
}
