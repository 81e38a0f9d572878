//! The lines of an MPS-like file, as sections and fields.

use crate::error::{Error, Result};

/// Where the six fields of fixed MPS lie, in bytes. Only that layout allows spaces in names.
const FIXED_FIELDS: [(usize, usize); 6] = [(1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)];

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

/// The lines of data up to `ENDATA`. A header comes as a line with no fields.
pub fn read<'a>((file, text): (&'a str, &'a str), is_fixed: bool) -> Result<Vec<Line<'a>>> {
    const HEADERS: [&str; 15] = [
        "NAME",
        "OBJSENSE",
        "ROWS",
        "COLUMNS",
        "RHS",
        "RANGES",
        "BOUNDS",
        "TIME",
        "PERIODS",
        "STOCH",
        "INDEP",
        "BLOCKS",
        "SCENARIOS",
        "ENDATA",
        "SOS",
    ];
    crate::formats::io::text::count_values(text, *b"\n\n").map_err(|error| error.at(file))?;
    let (mut lines, mut section) = (Vec::new(), std::rc::Rc::<[String]>::from([]));
    for (number, text) in (1..).zip(text.lines()).filter(|line| !line.1.starts_with('*') && !line.1.trim().is_empty()) {
        let mut fields: Vec<&str> = text.split_whitespace().collect();
        // Free MPS may start a line of data in the first column, too.
        let is_known = HEADERS.contains(&fields[0].to_uppercase().as_str());
        if !text.starts_with(char::is_whitespace)
            && (fields.len() == 1 || (is_known && (fields[0] != "RHS" || fields.len() < 3)))
            && !["MAX", "MIN"].contains(&fields[0])
        {
            section = fields.drain(..).map(str::to_uppercase).collect();
        } else if is_fixed {
            let field = |&(from, to): &(usize, usize)| {
                text.get(from..to.min(text.len())).map(str::trim).filter(|field| !field.is_empty())
            };
            fields = FIXED_FIELDS.iter().filter_map(field).collect();
        }
        if section.first().is_some_and(|name| name == "ENDATA") {
            return Ok(lines);
        }
        lines.push(Line { file, number, section: section.clone(), fields });
    }
    Err(Error::input(format!("{file}: there is no `ENDATA`, so the file may be cut short")))
}
