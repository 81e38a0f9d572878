//! JSON values that know where they are, for messages.

use crate::error::{Error, Result};
use serde_json::Value;

pub fn parse(text: &str) -> Result<Value> {
    super::text::count_values(text, *b",[")?;
    serde_json::from_str(text).map_err(|error| Error::input(format!("invalid JSON: {error}")))
}

#[derive(Clone)]
pub struct Json<'a> {
    pub value: &'a Value,
    path: String,
}

impl<'a> Json<'a> {
    pub fn root(value: &'a Value) -> Self {
        Self { value, path: String::new() }
    }

    pub fn fault(&self, cause: impl Into<String>) -> Error {
        self.locate(Error::input(cause))
    }

    pub fn locate(&self, error: Error) -> Error {
        error.at(self.path.trim_start_matches('.'))
    }

    pub fn optional(&self, key: &str) -> Option<Self> {
        self.value
            .get(key)
            .filter(|value| !value.is_null())
            .map(|value| Self { value, path: format!("{}.{key}", self.path) })
    }

    pub fn field(&self, key: &str) -> Result<Self> {
        self.optional(key).ok_or_else(|| self.fault(format!("`{key}` is missing")))
    }

    pub fn number(&self) -> Result<f64> {
        self.value.as_f64().ok_or_else(|| self.fault("expected a number"))
    }

    pub fn count(&self) -> Result<usize> {
        let whole = self.value.as_f64().filter(|value| (0.0..1e9).contains(value) && value.fract() == 0.0);
        whole.map(|value| value as usize).ok_or_else(|| self.fault("expected a whole number, of at least 0"))
    }

    pub fn text(&self) -> Result<&'a str> {
        self.value.as_str().ok_or_else(|| self.fault("expected a string"))
    }

    pub fn items(&self) -> Result<Vec<Self>> {
        let items = self.value.as_array().ok_or_else(|| self.fault("expected a list"))?;
        Ok(items
            .iter()
            .enumerate()
            .map(|(index, value)| Self { value, path: format!("{}[{index}]", self.path) })
            .collect())
    }

    pub fn entries(&self) -> Result<Vec<(&'a str, Self)>> {
        let entries = self.value.as_object().ok_or_else(|| self.fault("expected an object"))?;
        Ok(entries
            .iter()
            .map(|(key, value)| (key.as_str(), Self { value, path: format!("{}.{key}", self.path) }))
            .collect())
    }

    /// The items of a list that may be absent.
    pub fn items_of(&self, key: &str) -> Result<Vec<Self>> {
        self.optional(key).map_or(Ok(Vec::new()), |list| list.items())
    }

    /// The entries of an object that may be absent.
    pub fn entries_of(&self, key: &str) -> Result<Vec<(&'a str, Self)>> {
        self.optional(key).map_or(Ok(Vec::new()), |object| object.entries())
    }
}
