//! Tables as people save them.

use super::account::Account;
use super::layout::{self, Merged, Record, is_missing, is_number};
use super::{moments, number, text, workbook};
use crate::error::{Error, Result, refuse, require, suggestion};
use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;

/// Numbers that often stand for a missing value.
const SENTINELS: [f64; 7] = [-999.0, -9999.0, -99999.0, -999_999.0, -99.99, -999.9, -9999.9];
/// A column is judged by this many of its cells.
const SAMPLE: usize = 64;
const TOTALS: [&str; 5] = ["total", "totals", "grandtotal", "sum", "average"];
const STATISTICS: [&str; 14] = [
    "mean",
    "avg",
    "median",
    "min",
    "max",
    "minimum",
    "maximum",
    "std",
    "sd",
    "stdev",
    "stddev",
    "standarddeviation",
    "count",
    "subtotal",
];

pub struct Table {
    pub name: String,
    pub header: Vec<String>,
    header_line: u64,
    rows: Vec<Record>,
    /// `None` for a workbook.
    delimiter: Option<u8>,
    /// Whether its serial numbers count days from 1904.
    pub(super) is_1904: bool,
    pub account: Rc<Account>,
    /// Each column's place in the file, which it lacks if it was made from several.
    origins: Vec<Option<usize>>,
    /// The decimal mark, if the table shows which it uses, and whether the user has said so.
    decimal: Option<char>,
    is_decimal_given: bool,
    /// The columns by their folded header, and by that of the header without its unit.
    folded: [HashMap<String, Vec<usize>>; 2],
    /// Other names that the user has given to columns.
    aliases: HashMap<String, usize>,
    /// What the user has said stands for a missing value, if anything.
    pub missing: Option<Vec<String>>,
    pub date_format: Option<String>,
    /// What had to be assumed.
    pub notes: Vec<String>,
}

/// A name without its letter case and punctuation, by which columns are matched.
pub fn fold(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A header without the unit in brackets at its end.
fn without_unit(header: &str) -> &str {
    header
        .strip_suffix([')', ']', '）', '］'])
        .and_then(|rest| rest.find(['(', '[', '（', '［']))
        .map_or(header, |start| &header[..start])
}

impl Table {
    pub fn read(path: &Path, sheet: Option<&str>) -> Result<Self> {
        Self::from_bytes(text::read_bytes(path)?, &path.display().to_string(), sheet)
    }

    pub fn from_bytes(bytes: Vec<u8>, name: &str, sheet: Option<&str>) -> Result<Self> {
        if !workbook::is_workbook(&bytes) {
            require!(sheet.is_none(), "{name}: this is not a workbook, so it has no sheets");
            return Self::parse(&text::decode(bytes).map_err(|error| error.at(name))?.text, name);
        }
        let workbook::Sheet { name: own, records, merged, is_1904, note } =
            workbook::read(&bytes, sheet).map_err(|error| error.at(name))?;
        let mut table = Self::from_records(records, &merged, None, &format!("{name}, sheet `{own}`"))?;
        table.is_1904 = is_1904;
        table.notes.extend(note.map(|note| format!("{name}: {note}")));
        Ok(table)
    }

    pub fn parse(text: &str, name: &str) -> Result<Self> {
        let (records, delimiter) = layout::split(text).map_err(|error| error.at(name))?;
        Self::from_records(records, &[], Some(delimiter), name)
    }

    /// CSV that a program has written: with commas, decimal points, and its header in the first row.
    pub fn from_program(csv: &str, name: &str) -> Result<Self> {
        text::count_values(csv, *b",\n").map_err(|error| error.at(name))?;
        let mut rows: Vec<Record> = layout::records(csv, b',', true).filter(|row| !row.is_comment()).collect();
        require!(rows.len() > 1, "{name}: the table has no rows");
        for row in &mut rows {
            row.is_stored_as_number = row.cells.iter().map(|cell| cell.parse::<f64>().is_ok()).collect();
        }
        Ok(Self::new(rows.remove(0), rows, None, name))
    }

    fn from_records(mut rows: Vec<Record>, merged: &[Merged], delimiter: Option<u8>, name: &str) -> Result<Self> {
        let (header, notes) = layout::take_header(&mut rows, delimiter).map_err(|error| error.at(name))?;
        layout::fill_in(&mut rows, merged, header.cells.len()).map_err(|error| error.at(name))?;
        Ok(Self {
            notes: notes.iter().map(|note| format!("{name}: {note}")).collect(),
            ..Self::new(header, rows, delimiter, name)
        })
    }

    fn new(header: Record, rows: Vec<Record>, delimiter: Option<u8>, name: &str) -> Self {
        let mut table = Self {
            name: name.into(),
            header: Vec::new(),
            header_line: header.line,
            rows,
            delimiter,
            is_1904: false,
            account: Rc::default(),
            origins: (0..header.cells.len()).map(Some).collect(),
            decimal: None,
            is_decimal_given: false,
            folded: Default::default(),
            aliases: HashMap::new(),
            missing: None,
            date_format: None,
            notes: Vec::new(),
        };
        table.set_header(header.cells);
        table.decimal = table.decimal_shown_by(0..table.header.len());
        let columns = table.header.iter().enumerate().map(|(k, header)| (header.as_str(), table.looks_like_data(k)));
        table.account = Rc::new(Account::new(name, columns));
        table
    }

    /// Whether at least half of a column's first cells pass a test. Those that are missing do not count.
    pub fn is_mostly(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let cells = (0..self.len()).map(|row| self.cell(row, column)).filter(|cell| !is_missing(cell));
        let passed: Vec<bool> = cells.take(SAMPLE).map(test).collect();
        !passed.is_empty() && 2 * passed.iter().filter(|passed| **passed).count() >= passed.len()
    }

    /// Whether a column only numbers the rows, from 0 or 1.
    pub fn counts_rows(&self, column: usize) -> bool {
        let from = |first: usize| (0..self.len()).all(|row| self.cell(row, column).parse() == Ok((first + row) as f64));
        from(0) || from(1)
    }

    /// Whether a column has the same cell in every row.
    pub fn is_constant(&self, column: usize) -> bool {
        (1..self.len()).all(|row| self.cell(row, column) == self.cell(0, column))
    }

    fn looks_like_data(&self, column: usize) -> bool {
        let is_value = |cell: &str| is_number(cell) || cell == layout::UNCOMPUTED || moments::looks_like_date(cell);
        // Programs write the numbers of their rows with no header. Larger numbers than these may be years or dates.
        let is_row_number =
            |cell: &str| cell.parse().is_ok_and(|number| (0..*moments::YEARS.start()).contains(&number));
        let is_index = self.header[column].is_empty() && self.is_mostly(column, is_row_number);
        !is_index && (is_number(self.cell(0, column)) || self.is_mostly(column, is_value))
    }

    /// Records that some columns are used, though not as numbers. Reading a number records that by itself.
    pub fn take(&self, columns: impl IntoIterator<Item = usize>) {
        columns.into_iter().filter_map(|column| self.origins[column]).for_each(|origin| self.account.close(origin));
    }

    /// Whether some column looks like data, and nothing has used it so far.
    pub fn has_unused_columns(&self) -> bool {
        self.origins.iter().flatten().any(|&origin| self.account.is_open(origin))
    }

    fn set_header(&mut self, header: Vec<String>) {
        self.folded = Default::default();
        for (column, name) in header.iter().enumerate() {
            self.folded[0].entry(fold(name)).or_default().push(column);
            self.folded[1].entry(fold(without_unit(name))).or_default().push(column);
        }
        self.header = header;
    }

    fn decimal_shown_by(&self, columns: impl Iterator<Item = usize> + Clone) -> Option<char> {
        let cells = || self.rows.iter().flat_map(|row| columns.clone().map(|column| row.get(column)));
        let texts = || cells().filter(|(cell, is_number)| !is_number && cell.contains(['.', ',']));
        let shows = |mark| texts().any(|text| number::evidence(text.0) == Some(mark));
        match (shows('.'), shows(',')) {
            (true, false) => Some('.'),
            (false, true) => Some(','),
            _ => None,
        }
    }

    pub fn set_decimal(&mut self, mark: char) {
        (self.decimal, self.is_decimal_given) = (Some(mark), true);
    }

    /// Takes the decimal mark from the columns that are used. The others may hold versions or lists, so they count only
    /// where they show the mark that usually goes with the table's delimiter.
    pub fn focus_on(&mut self, columns: &[usize]) {
        let usual = match self.delimiter {
            Some(b',') => Some('.'),
            Some(b';') => Some(','),
            _ => self.decimal,
        };
        if !self.is_decimal_given {
            self.decimal =
                self.decimal_shown_by(columns.iter().copied()).or(self.decimal.filter(|_| self.decimal == usual));
        }
    }

    /// Lets a name stand for the column with this header.
    pub fn alias(&mut self, name: &str, header: &str) -> Result<()> {
        self.aliases.insert(fold(name), self.need(header)?);
        Ok(())
    }

    /// Turns some columns into rows, each with its header under `key` and its cell under `value`.
    pub fn unpivot(&mut self, columns: &[usize], key: &str, value: &str) {
        let kept: Vec<usize> = (0..self.header.len()).filter(|column| !columns.contains(column)).collect();
        let record = |row: usize, column: usize| {
            let cells = kept
                .iter()
                .map(|&own| self.rows[row].get(own))
                .chain([(self.header[column].as_str(), false), self.rows[row].get(column)]);
            let (cells, is_stored_as_number) = cells.map(|(cell, is_number)| (cell.to_owned(), is_number)).unzip();
            Record { line: self.rows[row].line, cells, is_stored_as_number }
        };
        let rows = (0..self.len()).flat_map(|row| columns.iter().map(move |&column| (row, column)));
        self.rows = rows.map(|(row, column)| record(row, column)).collect();
        self.take(columns.iter().copied());
        self.origins = kept.iter().map(|&own| self.origins[own]).chain([None, None]).collect();
        self.aliases
            .retain(|_, column| kept.iter().position(|own| own == column).map(|place| *column = place).is_some());
        self.set_header(kept.iter().map(|&own| self.header[own].clone()).chain([key.into(), value.into()]).collect());
    }

    pub(super) fn is_workbook(&self) -> bool {
        self.delimiter.is_none()
    }

    pub(super) fn keep_rows(&mut self, kept: &[bool]) {
        let mut kept = kept.iter();
        self.rows.retain(|_| kept.next() == Some(&true));
    }

    /// Empties a column that has done its work, so that no reader takes it for another.
    pub(super) fn erase(&mut self, column: usize) {
        self.take([column]);
        self.rows.iter_mut().filter_map(|row| row.cells.get_mut(column)).for_each(String::clear);
        let mut header = self.header.clone();
        header[column].clear();
        self.set_header(header);
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The column with a name, in any letter case and punctuation, and with or without a unit in brackets.
    pub fn column(&self, name: &str) -> Result<Option<usize>> {
        let key = fold(name);
        if let Some(&column) = self.aliases.get(&key) {
            return Ok(Some(column));
        }
        let alike = self.folded.iter().find_map(|columns| columns.get(&key)).map_or(&[][..], Vec::as_slice);
        let exact: Vec<usize> = alike.iter().copied().filter(|&column| self.header[column] == name).collect();
        match *if exact.is_empty() && !key.is_empty() { alike } else { &exact[..] } {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            _ => refuse!("{}: line {}: two columns are named `{name}`", self.name, self.header_line),
        }
    }

    pub fn need(&self, name: &str) -> Result<usize> {
        let absent = || {
            let longer = self.header.iter().find(|header| header.to_lowercase().starts_with(&name.to_lowercase()));
            let advice = match longer {
                Some(header) => format!(
                    "; `columns = {{ {name} = \"{header}\" }}` beside `table` would give that name to `{header}`"
                ),
                None => suggestion(name, &self.header),
            };
            Error::input(format!("{}: there is no column `{name}`{advice}", self.name))
        };
        self.column(name)?.ok_or_else(absent)
    }

    /// The first column that has one of these names.
    pub fn any_column(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.column(name).ok().flatten())
    }

    pub fn cell(&self, row: usize, column: usize) -> &str {
        self.rows[row].cells.get(column).map_or("", String::as_str)
    }

    pub fn line(&self, row: usize) -> u64 {
        self.rows[row].line
    }

    /// An error at a cell. If the cell is a formula that was never computed, that is the true cause.
    pub fn fault(&self, row: usize, column: usize, cause: impl std::fmt::Display) -> Error {
        let cause = match self.cell(row, column) {
            layout::UNCOMPUTED => {
                "the formula has no stored value; open the workbook in a spreadsheet program and save it".into()
            }
            _ => cause.to_string(),
        };
        Error::input(format!("{}: line {}, column `{}`: {cause}", self.name, self.line(row), self.header[column]))
    }

    /// A complaint about the first cell of a column that holds a spreadsheet's error, other than a missing value.
    pub fn error_cell(&self, column: usize) -> Option<Error> {
        let is_error = |cell: &str| layout::is_error(cell) && !is_missing(cell);
        let row = (0..self.len()).find(|&row| is_error(self.cell(row, column)))?;
        Some(self.fault(row, column, format!("the cell holds the error `{}`", self.cell(row, column))))
    }

    pub fn is_missing(&self, row: usize, column: usize) -> bool {
        let cell = self.cell(row, column);
        let same = |code: &String| {
            code == cell
                || code
                    .parse::<f64>()
                    .is_ok_and(|code| ['.', ','].iter().any(|&mark| number::parse(cell, mark) == Some(code)))
        };
        is_missing(cell) || self.missing.iter().flatten().any(same)
    }

    /// A complaint about a number that looks like a code for a missing value, since it lies far from all the others.
    pub fn undeclared_sentinel(&self, column: usize) -> Option<Error> {
        let values = || (0..self.len()).filter_map(|row| Some((row, self.parsed(row, column).ok()?)));
        let has_minus = self.missing.is_none() && (0..self.len()).any(|row| self.cell(row, column).starts_with("-99"));
        let (row, code) = has_minus.then(|| values().find(|each| SENTINELS.contains(&each.1)))??;
        let cause = format!(
            "{code} looks like a code for a missing value. If it is, say `missing = [{code}]`, and if not, `missing = []`"
        );
        values().all(|each| each.1 == code || each.1 > code / 4.0).then(|| self.fault(row, column, cause))
    }

    /// A cell's number, which may be infinite.
    pub fn bound(&self, row: usize, column: usize) -> Result<f64> {
        self.take([column]);
        if self.missing.is_some() && !is_missing(self.cell(row, column)) && self.is_missing(row, column) {
            return Err(self.fault(row, column, "the value is missing, but a number is needed"));
        }
        self.parsed(row, column)
    }

    fn parsed(&self, row: usize, column: usize) -> Result<f64> {
        let (cell, is_stored_as_number) = self.rows[row].get(column);
        let is_doubtful = !is_stored_as_number && self.decimal != Some('.') && cell.contains('.');
        if let (Ok(value), false) = (cell.parse::<f64>(), is_doubtful) {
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
            (None, Some(point), Some(comma))
                if point == comma || (self.delimiter == Some(b',') && cell.contains('.')) =>
            {
                Ok(point)
            }
            (None, Some(point), Some(comma)) => {
                let fix = "say which with `decimal = \".\"` or `decimal = \",\"` beside the table's name";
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
        let is_one_of = |words: &[&str], row: usize, column: usize| {
            let cell = self.cell(row, column);
            cell.starts_with(char::is_alphabetic)
                && words.iter().any(|word| word.len() <= cell.len())
                && words.contains(&fold(cell).as_str())
        };
        let (last, is_summary) =
            (self.len() - 1, |row, column| is_one_of(&TOTALS, row, column) || is_one_of(&STATISTICS, row, column));
        for column in 0..self.header.len() {
            if is_one_of(&TOTALS, last, column) {
                return Err(self.fault(last, column, "this looks like a row of totals; remove it"));
            }
            // A word such as `Mean` may also name a case or a plant, but not among years, dates or months.
            let is_time = |row: usize| {
                self.cell(row, column).starts_with(char::is_numeric) || layout::month(self.cell(row, column)).is_some()
            };
            let found =
                if is_time(0) && is_time(last.min(1)) { (0..=last).find(|&row| is_summary(row, column)) } else { None };
            if let Some(row) = found {
                return Err(self.fault(
                    row,
                    column,
                    format!("`{}` looks like a row of summary figures; remove it", self.cell(row, column)),
                ));
            }
        }
        Ok(())
    }

    /// Takes the columns that were `read`. Another that resembles an absent `special` name is refused, since ignoring it
    /// would change the model.
    pub fn take_only(&self, read: &[usize], special: &[(&str, &[&str])]) -> Result<()> {
        self.take(read.iter().copied());
        let read: std::collections::HashSet<&usize> = read.iter().collect();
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
                    "{}: line {}: nothing uses column `{header}`; did you mean `{name}`? Then say `columns = {{ {name} = \"{header}\" }}`",
                    self.name,
                    self.header_line,
                    header = self.header[column]
                );
            }
        }
        Ok(())
    }
}
