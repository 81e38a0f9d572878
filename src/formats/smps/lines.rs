//! The lines of an MPS-like file, as sections and fields.

use crate::error::{Error, Result};

/// These head a file, and may be followed by any name.
const TITLES: [&str; 3] = ["NAME", "TIME", "STOCH"];
const SECTIONS: [&str; 15] = [
    "OBJSENSE",
    "ROWS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    "PERIODS",
    "INDEP",
    "BLOCKS",
    "SCENARIOS",
    "SOS",
    "QUADOBJ",
    "QMATRIX",
    "QSECTION",
    "QCMATRIX",
];
const END: &str = "ENDATA";

pub struct Line<'a> {
    file: &'a str,
    number: usize,
    /// The words of the header above it, in capitals.
    pub section: std::rc::Rc<[String]>,
    pub fields: Vec<&'a str>,
}

impl Line<'_> {
    pub fn fault(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(format!("{}: line {}: {cause}", self.file, self.number))
    }

    pub fn section(&self) -> &str {
        self.section.first().map_or("", String::as_str)
    }

    pub fn number(&self, field: &str) -> Result<f64> {
        let number = field.replace(['D', 'd'], "e").parse::<f64>().ok().filter(|number| !number.is_nan());
        number.ok_or_else(|| self.fault(format!("expected a number, but found `{field}`")))
    }

    pub fn malformed(&self) -> Error {
        self.fault(format!("this line does not fit a section `{}`", self.section()))
    }
}

/// Whether a word asks for a maximum or for a minimum, if it does either.
pub fn maximizes(word: &str) -> Option<bool> {
    match word.to_uppercase().as_str() {
        "MAX" | "MAXIMIZE" | "MAXIMISE" => Some(true),
        "MIN" | "MINIMIZE" | "MINIMISE" => Some(false),
        _ => None,
    }
}

/// Whether the words of a line that starts in the first column are a header. Free MPS may start data there too.
fn is_header(words: &[&str], section: &[String]) -> bool {
    let (first, has_begun) =
        (words[0].to_uppercase(), section.first().is_some_and(|name| !TITLES.contains(&name.as_str())));
    match words {
        [only] => maximizes(only).is_none(),
        _ if TITLES.contains(&first.as_str()) => !has_begun,
        [_, _, .., last] if has_begun && last.parse::<f64>().is_ok() => false,
        _ => first == END || SECTIONS.contains(&first.as_str()),
    }
}

/// The fields of a line of fixed MPS, which alone allows spaces in names. `None` if a name runs over the edge of its field.
/// A number may do so.
fn fixed_fields(text: &str) -> Option<Vec<&str>> {
    let is_blank = |at: usize| text.as_bytes().get(at).is_none_or(|&byte| byte == b' ');
    let end_of_number = |from: usize| (from..).find(|&at| is_blank(at)).unwrap_or(from);
    let fits =
        [0, 3, 12, 13].into_iter().all(is_blank) && [22, 47].into_iter().all(|at| is_blank(at - 1) || is_blank(at));
    let edges = [1, 3, 14, 22, end_of_number(38), end_of_number(38).max(47), end_of_number(61)];
    let field = |edges: &[usize]| text.get(edges[0].min(text.len())..edges[1].min(text.len())).map(str::trim);
    let fields: Option<Vec<&str>> = edges.windows(2).map(field).collect();
    Some(fields.filter(|_| fits)?.into_iter().filter(|field| !field.is_empty()).collect())
}

/// The lines of data up to `ENDATA`. A header comes as a line with no fields.
pub fn read<'a>(file: &'a str, text: &'a str, is_fixed: bool) -> Result<Vec<Line<'a>>> {
    crate::formats::io::text::count_values(text, *b"\n\n").map_err(|error| error.at(file))?;
    // Some files have every line moved to the right.
    let indent_of = |line: &str| line.len() - line.trim_start_matches(' ').len();
    let indent = text.lines().find(|line| line.trim().eq_ignore_ascii_case(END)).map_or(0, indent_of);
    let texts = text.lines().map(|line| &line[indent.min(indent_of(line))..]);
    let mut texts = (1..).zip(texts).filter(|line| !line.1.starts_with('*') && !line.1.trim().is_empty());
    let (mut lines, mut section) = (Vec::new(), std::rc::Rc::<[String]>::from([]));
    while let Some((number, text)) = texts.next() {
        let mut fields: Vec<&str> = text.split_whitespace().collect();
        if !text.starts_with(char::is_whitespace) && is_header(&fields, &section) {
            section = fields.drain(..).map(str::to_uppercase).collect();
        } else if is_fixed {
            fields = fixed_fields(text).unwrap_or(fields);
        }
        if section.first().is_some_and(|name| name == END) {
            let mut words = texts.filter_map(|(number, text)| Some((number, text.split(char::is_whitespace).next()?)));
            return match words.find(|word| SECTIONS.contains(&word.1)) {
                Some((number, word)) => Err(Error::input(format!(
                    "{file}: line {number}: a section `{word}` comes after `{END}`, so it would be lost"
                ))),
                None => Ok(lines),
            };
        }
        lines.push(Line { file, number, section: section.clone(), fields });
    }
    Err(Error::input(format!("{file}: there is no `{END}`, so the file may be cut short")))
}
