//! Tables as people save them.

use super::{number, text};
use crate::error::{Error, Result, refuse, require};
use std::path::Path;

/// The header is looked for among this many rows, and the delimiter in this many of their bytes.
const HEAD_ROWS: usize = 50;
const HEAD_BYTES: usize = 1 << 20;

struct Record {
    line: u64,
    cells: Vec<String>,
}

pub struct Table {
    pub name: String,
    pub header: Vec<String>,
    header_line: u64,
    rows: Vec<Record>,
    delimiter: u8,
    /// The decimal mark, if the table shows which it uses.
    decimal: Option<char>,
}

/// A name without its letter case and punctuation, by which columns are matched.
pub fn fold(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_number(cell: &str) -> bool {
    cell.contains(char::is_numeric) && (number::parse(cell, '.').is_some() || number::parse(cell, ',').is_some())
}

fn is_missing(cell: &str) -> bool {
    ["", "na", "n/a", "#n/a", "nan", "null", "none", "-"].contains(&cell.to_lowercase().as_str())
}

/// Whether a row has no number, and has words such as `MW` above the numbers of the next.
fn is_units(row: &Record, next: &Record) -> bool {
    let is_unit = |cell: &str| {
        !is_missing(cell)
            && !cell.starts_with('#')
            && !cell.starts_with(char::is_numeric)
            && cell.parse::<f64>().is_err()
    };
    !row.cells.iter().any(|cell| is_number(cell))
        && row.cells.iter().zip(&next.cells).any(|(cell, below)| is_unit(cell) && is_number(below))
}

/// The rows that are neither empty nor comments, without their empty last cells.
fn records(text: &str, delimiter: u8) -> impl Iterator<Item = Record> {
    let reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes());
    reader.into_records().map_while(Result::ok).filter_map(|record| {
        let clean = |cell: &str| cell.trim().trim_start_matches("=\"").trim_matches('"').trim().to_owned();
        let mut cells: Vec<String> = record.iter().map(clean).collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty())? + 1);
        // The reader's position is before any blank lines that it skipped.
        let position = record.position()?;
        let skipped = text.as_bytes().iter().skip(position.byte() as usize).take_while(|&&byte| byte == b'\n').count();
        let comment = cells[0].starts_with('#') && (cells.len() == 1 || cells[0].starts_with("# "));
        (!comment).then_some(Record { line: position.line() + skipped as u64, cells })
    })
}

/// The header's place: the widest row above the first row of data, which is the first wide row with a number.
fn find_header(head: &[Record]) -> Option<usize> {
    let wordy = |record: &Record| !record.cells.iter().any(|cell| is_number(cell));
    let first = head.iter().position(wordy)?;
    let widest = |end: usize| (first..end).filter(|&k| wordy(&head[k])).map(|k| head[k].cells.len()).max().unwrap_or(0);
    let usual = head.last()?.cells.len().min(head[head.len() / 2].cells.len());
    let data = (first + 1..head.len())
        .find(|&k| !wordy(&head[k]) && widest(k) >= usual.min(widest(head.len())))
        .unwrap_or(head.len());
    let mut candidates = (first..data).filter(|&k| wordy(&head[k]) && head[k].cells.len() == widest(data));
    // A title is as wide as a header of one column, and comes before it. A row of units comes after a wider one.
    if widest(data) == 1 { candidates.next_back() } else { candidates.next() }
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&text::read(path)?.text, &path.display().to_string())
    }

    pub fn parse(text: &str, name: &str) -> Result<Self> {
        let declared = text.trim_start_matches('"').strip_prefix("sep=").and_then(|rest| rest.bytes().next());
        let score = |&delimiter: &u8| {
            let head: Vec<Record> =
                records(&text[..text.floor_char_boundary(HEAD_BYTES)], delimiter).take(HEAD_ROWS).collect();
            find_header(&head).map(|header| {
                let width = head[header].cells.len();
                let fitting = head[header + 1..].iter().filter(|row| row.cells.len() == width);
                let numbers = fitting.flat_map(|row| &row.cells).filter(|cell| is_number(cell)).count();
                // Spaces also stand inside names and numbers, so they win only where nothing else reads.
                (numbers > 0, delimiter != b' ', numbers)
            })
        };
        let delimiter = declared.or_else(|| b" |\t;,".iter().copied().max_by_key(score)).unwrap_or(b',');
        text::count_values(text, [delimiter, b'\n']).map_err(|error| error.at(name))?;
        let mut rows: Vec<Record> = records(text, delimiter).skip(usize::from(declared.is_some())).collect();
        let Some(place) = find_header(&rows[..rows.len().min(HEAD_ROWS)]) else {
            refuse!("{name}: the table needs a header row that names its columns")
        };
        let Some(Record { line: header_line, cells: header }) = rows.drain(..=place).next_back() else {
            refuse!("{name}: the table is empty")
        };
        rows.retain(|row| row.cells != header);
        if let [first, second, ..] = &rows[..]
            && is_units(first, second)
        {
            rows.remove(0);
        }
        require!(!rows.is_empty(), "{name}: the table has no rows below its header");
        if let Some(row) = rows.iter().find(|row| row.cells.len() > header.len()) {
            let hint = if delimiter == b',' {
                "; if commas are decimal marks, save it with semicolons between the cells"
            } else {
                ""
            };
            refuse!(
                "{name}: line {}: the row has {} cells, but the header has {}{hint}",
                row.line,
                row.cells.len(),
                header.len()
            );
        }
        let marks = |mark| {
            rows.iter()
                .flat_map(|row| &row.cells)
                .any(|cell| cell.contains(['.', ',']) && number::evidence(cell) == Some(mark))
        };
        let decimal = match (marks('.'), marks(',')) {
            (true, false) => Some('.'),
            (false, true) => Some(','),
            _ => None,
        };
        Ok(Self { name: name.into(), header, header_line, rows, delimiter, decimal })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The column with a name, in any letter case and punctuation.
    pub fn column(&self, name: &str) -> Result<Option<usize>> {
        let matching =
            |same: &dyn Fn(&str) -> bool| (0..self.header.len()).filter(|&k| same(&self.header[k])).collect::<Vec<_>>();
        let (exact, folded) = (matching(&|other| other == name), fold(name));
        match if exact.is_empty() { matching(&|other| !folded.is_empty() && fold(other) == folded) } else { exact }[..]
        {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            _ => refuse!("{}: line {}: two columns are named `{name}`", self.name, self.header_line),
        }
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        self.rows[row].cells.get(column).map_or("", String::as_str)
    }

    pub fn fault(&self, row: usize, column: usize, cause: impl std::fmt::Display) -> Error {
        Error::input(format!("{}: line {}, column `{}`: {cause}", self.name, self.rows[row].line, self.header[column]))
    }

    pub fn is_missing(&self, row: usize, column: usize) -> bool {
        is_missing(self.cell(row, column))
    }

    /// A cell's number, which may be infinite.
    pub fn bound(&self, row: usize, column: usize) -> Result<f64> {
        let cell = self.cell(row, column);
        if let (Ok(value), false) = (cell.parse::<f64>(), self.decimal != Some('.') && cell.contains('.')) {
            return Some(value)
                .filter(|value| !value.is_nan())
                .ok_or_else(|| self.fault(row, column, "expected a number, but found `NaN`"));
        }
        match (self.decimal, number::parse(cell, '.'), number::parse(cell, ',')) {
            (Some('.'), Some(value), _)
            | (Some(','), _, Some(value))
            | (None, Some(value), None)
            | (None, None, Some(value)) => Ok(value),
            // Where commas part the cells, a point is a decimal point.
            (None, Some(point), Some(comma)) if point == comma || (self.delimiter == b',' && cell.contains('.')) => {
                Ok(point)
            }
            (None, Some(point), Some(comma)) => {
                let fix = "save the table without thousands separators and with another number of decimals";
                Err(self.fault(row, column, format!("`{cell}` may mean {point} or {comma}; {fix}")))
            }
            _ if cell.is_empty() => Err(self.fault(row, column, "the cell is empty, but a number is needed")),
            _ => Err(self.fault(row, column, format!("expected a number, but found `{cell}`"))),
        }
    }

    pub fn number(&self, row: usize, column: usize) -> Result<f64> {
        let value = self.bound(row, column)?;
        if value.is_finite() { Ok(value) } else { Err(self.fault(row, column, "the number must be finite")) }
    }

    pub fn numbers(&self, column: usize) -> Result<Vec<f64>> {
        (0..self.len()).map(|row| self.number(row, column)).collect()
    }

    /// A cell that counts from 1.
    pub fn ordinal(&self, row: usize, column: usize) -> Result<usize> {
        match self.number(row, column)? {
            value if value >= 1.0 && value.fract() == 0.0 && value < 1e9 => Ok(value as usize),
            value => {
                Err(self.fault(row, column, format!("expected a whole number, counted from 1, but found {value}")))
            }
        }
    }

    /// Refuses a row that sums up the others, which would be read as one more.
    pub fn refuse_totals(&self) -> Result<()> {
        let last = self.len() - 1;
        let total = self.rows[last]
            .cells
            .iter()
            .position(|cell| ["total", "totals", "grandtotal", "sum", "average"].contains(&fold(cell).as_str()));
        total.map_or(Ok(()), |column| Err(self.fault(last, column, "this looks like a row of totals; remove it")))
    }

    /// Looks at the columns that nothing read. One that resembles an absent `special` name is refused, since
    /// ignoring it would change the model in silence. The others go into a note.
    pub fn leftovers(&self, read: &[usize], special: &[(&str, &[&str])]) -> Result<Option<String>> {
        let unread =
            || (0..self.header.len()).filter(|column| !read.contains(column) && !self.header[*column].is_empty());
        for (name, aliases) in special {
            let resembles = |column: &usize| {
                let own = fold(&self.header[*column]);
                own.starts_with(name)
                    || aliases.contains(&own.as_str())
                    || strsim::damerau_levenshtein(&own, name) <= 1 + name.len() / 6
            };
            if let (None, Some(column)) = (self.column(name)?, unread().find(resembles)) {
                refuse!(
                    "{}: line {}: nothing uses column `{}`; did you mean `{name}`?",
                    self.name,
                    self.header_line,
                    self.header[column]
                );
            }
        }
        let idle = crate::error::list(
            unread()
                .filter(|&column| is_number(self.cell(0, column)))
                .map(|column| format!("`{}`", self.header[column])),
        );
        Ok((!idle.is_empty()).then(|| format!("{}: unused columns: {idle}", self.name)))
    }
}
