//! A TOML document whose values know their line and their key.

use super::syntax::{self, Mistake, Syntax};
use crate::error::{Error, Result, suggestion};
use crate::problem::Line;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// On a longer line, columns count bytes, since counting characters for each value would take quadratic time.
const LONG_LINE: usize = 1000;

/// A message quotes this many bytes on each side of a mistake.
const QUOTED: usize = 48;

pub enum Value {
    Number(f64),
    Text(String),
    Flag(bool),
    List(Vec<Entry>),
    Table(Vec<Entry>),
}

pub struct Entry {
    pub key: String,
    /// The dotted keys that lead here.
    path: String,
    pub line: Line,
    /// Where the first character of a text stands.
    text_start: Line,
    pub value: Value,
}

pub fn parse(text: &str) -> Result<Entry> {
    crate::formats::io::text::count_values(text, *b",\n")?;
    let starts: Vec<usize> = std::iter::once(0).chain(text.match_indices('\n').map(|found| found.0 + 1)).collect();
    let line_of = |offset: usize| {
        let line = starts.partition_point(|&start| start <= offset);
        let before = text.get(starts[line - 1]..offset).unwrap_or_default();
        Line(Some((
            line as u32,
            1 + if before.len() > LONG_LINE { before.len() } else { before.chars().count() } as u32,
        )))
    };
    // For the value at an offset: its place, and that of what follows its opening quotes.
    let places = |offset: usize| {
        let rest = text.get(offset..).unwrap_or_default();
        let quotes =
            ["\"\"\"\n", "'''\n", "\"\"\"", "'''", "\"", "'"].into_iter().find(|quotes| rest.starts_with(quotes));
        (line_of(offset), quotes.map_or(Line(None), |quotes| line_of(offset + quotes.len())))
    };
    let table = DeTable::parse(text).map_err(|error| {
        let line = error.span().map_or(Line(None), |span| line_of(span.start));
        let source = line.0.and_then(|line| text.lines().nth(line.0 as usize - 1)).unwrap_or_default();
        let hint = if source.contains(['“', '”', '‘', '’']) {
            "; use straight quotes"
        } else if source.contains('\\') {
            "; put a path with backslashes in single quotes"
        } else {
            ""
        };
        let source: String = source.trim().chars().take(80).collect();
        Error::input(format!("invalid TOML: {}{hint}", error.message())).at(line.with(format!("`{source}`")))
    })?;
    let root = Spanned::new(0..0, DeValue::Table(table.into_inner()));
    Ok(Entry { line: Line(None), ..convert(String::new(), String::new(), &root, &places)? })
}

fn convert(
    key: String,
    path: String,
    value: &Spanned<DeValue>,
    places: &impl Fn(usize) -> (Line, Line),
) -> Result<Entry> {
    let (line, text_start) = places(value.span().start);
    let mut entry = Entry { key, path, line, text_start, value: Value::Flag(false) };
    let number = |number: Option<f64>| {
        number.filter(|x| !x.is_nan()).map(Value::Number).ok_or_else(|| entry.fault("this is not a number"))
    };
    entry.value = match value.get_ref() {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(whole) => {
            number(i128::from_str_radix(whole.as_str(), whole.radix()).ok().map(|whole| whole as f64))?
        }
        DeValue::Float(float) => number(float.as_str().parse().ok())?,
        DeValue::Boolean(flag) => Value::Flag(*flag),
        DeValue::Datetime(date) => Value::Text(date.to_string()),
        DeValue::Array(items) => Value::List(
            items
                .iter()
                .map(|item| convert(entry.key.clone(), entry.path.clone(), item, places))
                .collect::<Result<_>>()?,
        ),
        DeValue::Table(table) => {
            let mut pairs: Vec<_> = table.iter().collect();
            pairs.sort_by_key(|pair| pair.0.span().start);
            let path = |key: &str| if entry.path.is_empty() { key.to_owned() } else { format!("{}.{key}", entry.path) };
            let child = |(key, value): (&Spanned<std::borrow::Cow<str>>, _)| {
                convert(key.get_ref().to_string(), path(key.get_ref()), value, places)
            };
            Value::Table(pairs.into_iter().map(child).collect::<Result<_>>()?)
        }
    };
    Ok(entry)
}

/// The same tree from JSON, which has no lines.
pub fn from_json(key: &str, path: &str, value: &serde_json::Value) -> Result<Entry> {
    use serde_json::Value as Json;
    let mut entry = Entry {
        key: key.into(),
        path: path.into(),
        line: Line(None),
        text_start: Line(None),
        value: Value::Flag(false),
    };
    let child = |(key, value): (&String, &Json)| from_json(key, format!("{path}.{key}").trim_start_matches('.'), value);
    entry.value = match value {
        Json::Null => return Err(entry.fault("this is not a number")),
        Json::Bool(flag) => Value::Flag(*flag),
        Json::Number(number) => Value::Number(number.as_f64().unwrap_or(f64::INFINITY)),
        Json::String(text) => Value::Text(text.clone()),
        Json::Array(items) => Value::List(items.iter().map(|item| from_json(key, path, item)).collect::<Result<_>>()?),
        Json::Object(pairs) => {
            Value::Table(pairs.iter().filter(|pair| !pair.1.is_null()).map(child).collect::<Result<_>>()?)
        }
    };
    Ok(entry)
}

impl Entry {
    /// An error at a byte of this text. It quotes the text there, and `elements` says which one was being made.
    pub fn fault_at(&self, (at, cause): Mistake, elements: &str) -> Error {
        let text = self.text().unwrap_or_default();
        let (before, after) = text.split_at(text.floor_char_boundary(at));
        let lead = before.rsplit('\n').next().unwrap_or_default();
        let line = self.text_start.0.map(|(line, column)| match before.matches('\n').count() as u32 {
            0 => (line, column + lead.chars().count() as u32),
            more => (line + more, 1 + lead.chars().count() as u32),
        });
        let ahead = after.lines().next().unwrap_or_default();
        let (from, to) =
            (lead.floor_char_boundary(lead.len().saturating_sub(QUOTED)), ahead.floor_char_boundary(QUOTED));
        let dots = |is_cut: bool| if is_cut { "..." } else { "" };
        let quote = format!("{}{}{}{}", dots(from > 0), &lead[from..], &ahead[..to], dots(to < ahead.len()));
        let end = if after.is_empty() { " at the end of the expression" } else { "" };
        Error::input(format!("{cause}{end}\n  in: {}", quote.trim()))
            .at(Line(line.or(self.line.0)).with(format!("`{}`{elements}", self.path)))
    }

    /// This text as an expression.
    pub fn syntax(&self) -> Result<Syntax> {
        syntax::expression(self.text()?).map_err(|mistake| self.fault_at(mistake, ""))
    }

    pub fn is_table(&self) -> bool {
        matches!(self.value, Value::Table(_))
    }

    /// A text, or a number as it would be written.
    pub fn label(&self) -> Result<String> {
        if let Value::Number(number) = self.value { Ok(number.to_string()) } else { self.text().map(String::from) }
    }

    pub fn locate(&self, error: Error) -> Error {
        if self.path.is_empty() { error } else { error.at(self.line.with(format!("`{}`", self.path))) }
    }

    pub fn fault(&self, cause: impl Into<String>) -> Error {
        self.locate(Error::input(cause))
    }

    pub fn entries(&self) -> Result<&[Self]> {
        if let Value::Table(entries) = &self.value {
            Ok(entries)
        } else {
            Err(self.fault("expected a table, such as { key = value }"))
        }
    }

    /// Refuses anything but a table with only these keys.
    pub fn allow(&self, keys: &[&str]) -> Result<()> {
        match self.entries()?.iter().find(|entry| !keys.contains(&entry.key.as_str())) {
            Some(entry) => Err(entry.fault(format!("unknown key{}", suggestion(&entry.key, keys)))),
            None => Ok(()),
        }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        if let Value::Table(entries) = &self.value { entries.iter().find(|entry| entry.key == key) } else { None }
    }

    pub fn need(&self, key: &str) -> Result<&Self> {
        self.get(key).ok_or_else(|| self.fault(format!("`{key}` is missing")))
    }

    /// The entries of a section that may be absent.
    pub fn section(&self, key: &str) -> Result<&[Self]> {
        self.get(key).map_or(Ok(&[]), Self::entries)
    }

    /// The items of a list, or this value alone.
    pub fn items(&self) -> &[Self] {
        if let Value::List(items) = &self.value { items } else { std::slice::from_ref(self) }
    }

    pub fn is_list(&self) -> bool {
        matches!(self.value, Value::List(_))
    }

    /// A number, which may be written as arithmetic in quotes, such as "1/3".
    pub fn number(&self) -> Result<f64> {
        let value = match &self.value {
            Value::Number(number) => *number,
            Value::Text(text) => {
                self.syntax()?.constant().ok_or_else(|| self.fault(format!("expected a number, but found `{text}`")))?
            }
            _ => return Err(self.fault("expected a number")),
        };
        if value.is_finite() { Ok(value) } else { Err(self.fault("the number must be finite")) }
    }

    pub fn numbers(&self) -> Result<Vec<f64>> {
        self.items().iter().map(Self::number).collect()
    }

    pub fn matrix(&self) -> Result<Vec<Vec<f64>>> {
        self.items().iter().map(Self::numbers).collect()
    }

    pub fn count(&self) -> Result<usize> {
        let value = self.number()?;
        if value >= 0.0 && value.fract() == 0.0 {
            Ok(value.min(u32::MAX.into()) as usize)
        } else {
            Err(self.fault("expected a whole number, of at least 0"))
        }
    }

    pub fn text(&self) -> Result<&str> {
        if let Value::Text(text) = &self.value { Ok(text) } else { Err(self.fault("expected text in quotes")) }
    }

    /// The place of this text among some words, in any letter case.
    pub fn choice(&self, words: &[&str]) -> Result<usize> {
        let (text, fold) = (self.text()?, crate::formats::io::table::fold);
        words
            .iter()
            .position(|word| fold(word) == fold(text))
            .ok_or_else(|| self.fault(format!("unknown value `{text}`{}", suggestion(text, words))))
    }

    /// A flag of a table, which is false if it is absent.
    pub fn flag(&self, key: &str) -> Result<bool> {
        self.get(key).map_or(Ok(false), |entry| {
            if let Value::Flag(flag) = entry.value { Ok(flag) } else { Err(entry.fault("expected true or false")) }
        })
    }

    /// Visits every name that the expressions in and under this value use, other than indices, with the text it is in.
    pub fn each_name(&self, indices: &[String], visit: &mut impl FnMut(&Self, &str)) {
        const NO_EXPRESSIONS: [&str; 13] = [
            "table",
            "history",
            "paths",
            "law",
            "fit",
            "sheet",
            "key",
            "unit",
            "observe",
            "aggregate",
            "date_format",
            "regime",
            "season",
        ];
        // These are keys only among the noises. Anywhere else they may be a user's own names.
        const OF_NOISE: [&str; 3] = ["sampling", "error", "coefficients"];
        match &self.value {
            Value::Text(_) if OF_NOISE.contains(&self.key.as_str()) && self.path.starts_with("noise.") => {}
            Value::Text(text) if !NO_EXPRESSIONS.contains(&self.key.as_str()) => {
                let mut bound = indices.iter().map(String::as_str).collect();
                let (each, argument) =
                    (syntax::indices(text).ok().filter(|_| self.key == "for"), syntax::argument(text).ok());
                match (&each, &argument) {
                    (Some(each), _) => each
                        .condition
                        .iter()
                        .for_each(|part| part.each_free_name(&mut bound, &mut |name| visit(self, name))),
                    (None, Some(argument)) => argument.each_free_name(&mut bound, &mut |name| visit(self, name)),
                    (None, None) => {}
                }
            }
            Value::List(entries) => entries.iter().for_each(|entry| entry.each_name(indices, visit)),
            Value::Table(entries) => {
                let each = self.get("for").and_then(|each| syntax::indices(each.text().ok()?).ok());
                let own: Vec<String> =
                    each.iter().flat_map(|each| &each.indices).map(|index| index.0.to_string()).collect();
                let names_columns = |entry: &Self| {
                    let (key, is_inner) = (entry.key.as_str(), self.path.contains('.'));
                    let has_table = self.get("table").or(self.get("history")).is_some();
                    let is_future = self.path == "cost.terminal";
                    is_future
                        || has_table
                            && (["value", "columns"].contains(&key)
                                || is_inner && ["from", "to", "x", "y"].contains(&key))
                };
                entries.iter().filter(|entry| !names_columns(entry)).for_each(|entry| entry.each_name(&own, visit));
            }
            _ => {}
        }
    }
}
