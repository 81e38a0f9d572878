//! Finds the cells, the header and the row of units in a table as people save it.

use super::{number, text};
use crate::error::{Result, refuse, require};

/// The header is looked for among this many rows, and the delimiter in this many of their bytes.
const HEAD_ROWS: usize = 50;
const HEAD_BYTES: usize = 1 << 20;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const UNITS: [&str; 30] = [
    "w", "kw", "mw", "gw", "kwh", "mwh", "gwh", "twh", "gj", "mmbtu", "m3", "hm3", "m", "mm", "l", "kg", "t", "tonnes",
    "h", "hours", "days", "weeks", "cumecs", "eur", "usd", "gbp", "units", "pcs", "pu", "mwmed",
];
/// Words that hold the place of a number that is not known yet.
const PLACEHOLDERS: [&str; 9] = ["tbd", "tba", "tbc", "todo", "pending", "unknown", "missing", "?", "x"];

pub struct Record {
    pub line: u64,
    pub cells: Vec<String>,
}

pub fn is_number(cell: &str) -> bool {
    cell.contains(char::is_numeric) && (number::parse(cell, '.').is_some() || number::parse(cell, ',').is_some())
}

pub fn is_missing(cell: &str) -> bool {
    ["", "na", "n/a", "#n/a", "nan", "null", "none", "-"].iter().any(|code| code.eq_ignore_ascii_case(cell))
}

/// The number of an English month, from its name or from at least three letters of it.
pub fn month(word: &str) -> Option<usize> {
    let word = word.trim_end_matches('.');
    let is_start =
        |name: &&str| word.len() >= 3 && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    MONTHS.iter().position(is_start).map(|place| place + 1)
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
    if row.cells.iter().any(|cell| is_number(cell))
        || words(true).next().is_none()
        || words(true).any(|word| PLACEHOLDERS.contains(&word.as_str()))
    {
        return None;
    }
    let is_plain = words(true)
        .any(|word| word.contains(['/', '(', '[', '%', '$', '€', '£', '³']) || UNITS.contains(&word.as_str()));
    // A row that has a label of its own, such as `Jan`, is data with a word in place of a number.
    (is_plain || words(false).all(|word| word.starts_with("unit"))).then_some(is_plain)
}

/// The rows that are neither empty nor comments, without their empty last cells.
pub fn records(text: &str, delimiter: u8) -> impl Iterator<Item = Record> {
    let reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes());
    reader.into_records().map_while(Result::ok).filter_map(|record| {
        let clean = |cell: &str| cell.trim().trim_start_matches("=\"").trim_matches('"').trim().to_owned();
        // The reader's position is before any blank lines that it skipped.
        let position = record.position()?;
        let skipped = text.as_bytes().iter().skip(position.byte() as usize).take_while(|&&byte| byte == b'\n').count();
        Record::new(position.line() + skipped as u64, record.iter().map(clean).collect())
    })
}

impl Record {
    /// `None` for a row that is empty or a comment.
    pub fn new(line: u64, mut cells: Vec<String>) -> Option<Self> {
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty())? + 1);
        let comment = cells[0].starts_with('#') && (cells.len() == 1 || cells[0].starts_with("# "));
        (!comment).then_some(Self { line, cells })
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
    let wordy = |record: &Record| !record.cells.iter().any(|cell| is_number(cell));
    let Some(first) = head.iter().position(wordy) else { return head.first().filter(|row| row.counts_up()).map(|_| 0) };
    let widest = |end: usize| (first..end).filter(|&k| wordy(&head[k])).map(|k| head[k].cells.len()).max().unwrap_or(0);
    let usual = head.last()?.cells.len().min(head[head.len() / 2].cells.len());
    let data = (first + 1..head.len())
        .find(|&k| !wordy(&head[k]) && widest(k) >= usual.min(widest(head.len())))
        .unwrap_or(head.len());
    if head.get(data).is_some_and(|row| row.counts_up() && row.cells.len() > widest(data)) {
        return Some(data);
    }
    let mut candidates = (first..data).filter(|&k| wordy(&head[k]) && head[k].cells.len() == widest(data));
    // A title is as wide as a header of one column, and comes before it. A row of units comes after a wider one.
    if widest(data) == 1 && data < head.len() { candidates.next_back() } else { candidates.next() }
}

/// The rows of a text, and the delimiter that parts their cells.
pub fn split(text: &str) -> Result<(Vec<Record>, u8)> {
    let declared = text.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next());
    let score = |&delimiter: &u8| {
        let head: Vec<Record> =
            records(&text[..text.floor_char_boundary(HEAD_BYTES)], delimiter).take(HEAD_ROWS).collect();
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
    let rows: Vec<Record> = records(text, delimiter).skip(usize::from(declared.is_some())).collect();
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

/// Leaves only the rows of data. Returns the header, and a note if a row was dropped on a guess.
pub fn take_header(rows: &mut Vec<Record>, delimiter: Option<u8>) -> Result<(Record, Option<String>)> {
    let Some(header) =
        find_header(&rows[..rows.len().min(HEAD_ROWS)]).and_then(|place| rows.drain(..=place).next_back())
    else {
        refuse!("the table needs a header row that names its columns")
    };
    rows.retain(|row| row.cells != header.cells);
    let mut note = None;
    if let [first, second, ..] = &rows[..]
        && let Some(is_plain) = units(first, second)
    {
        note =
            (!is_plain).then(|| format!("line {} is taken for a row of units: {}", first.line, first.cells.join(", ")));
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
    Ok((header, note))
}
