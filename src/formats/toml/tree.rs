//! A TOML document whose values know their line and their key.

use crate::error::{Error, Result, suggestion};
use crate::problem::Line;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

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
    pub value: Value,
}

pub fn parse(text: &str) -> Result<Entry> {
    crate::formats::io::text::count_values(text, *b",\n")?;
    let starts: Vec<usize> = text.match_indices('\n').map(|found| found.0).collect();
    let line_of = |offset: usize| Line(Some(starts.partition_point(|&start| start < offset) + 1));
    let table = DeTable::parse(text).map_err(|error| {
        let line = error.span().map_or(Line(None), |span| line_of(span.start));
        let source = line.0.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
        let hint = if source.contains(['“', '”', '‘', '’']) { "; use straight quotes" } else { "" };
        let source: String = source.trim().chars().take(80).collect();
        Error::input(format!("invalid TOML: {}{hint}", error.message())).at(line.with(format!("`{source}`")))
    })?;
    let root = Spanned::new(0..0, DeValue::Table(table.into_inner()));
    Ok(Entry { line: Line(None), ..convert(String::new(), String::new(), &root, &line_of)? })
}

fn convert(key: String, path: String, value: &Spanned<DeValue>, line_of: &impl Fn(usize) -> Line) -> Result<Entry> {
    let mut entry = Entry { key, path, line: line_of(value.span().start), value: Value::Flag(false) };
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
                .map(|item| convert(entry.key.clone(), entry.path.clone(), item, line_of))
                .collect::<Result<_>>()?,
        ),
        DeValue::Table(table) => {
            let mut pairs: Vec<_> = table.iter().collect();
            pairs.sort_by_key(|pair| pair.0.span().start);
            let path = |key: &str| if entry.path.is_empty() { key.to_owned() } else { format!("{}.{key}", entry.path) };
            let child = |(key, value): (&Spanned<std::borrow::Cow<str>>, _)| {
                convert(key.get_ref().to_string(), path(key.get_ref()), value, line_of)
            };
            Value::Table(pairs.into_iter().map(child).collect::<Result<_>>()?)
        }
    };
    Ok(entry)
}

impl Entry {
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
            Value::Text(text) => super::expression::constant(text).map_err(|error| self.locate(error))?,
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

    /// Visits every text in and under this value.
    pub fn each_text<'a>(&'a self, visit: &mut impl FnMut(&'a str)) {
        match &self.value {
            Value::Text(text) if !["title", "table", "history", "law", "fit", "risk"].contains(&self.key.as_str()) => {
                visit(text)
            }
            Value::List(entries) | Value::Table(entries) => entries.iter().for_each(|entry| entry.each_text(visit)),
            _ => {}
        }
    }
}
