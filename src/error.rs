//! The one error type.

use serde::{Deserialize, Serialize};
use std::fmt;

/// What went wrong, in broad terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A model, table, policy file or setting is wrong, missing or past a limit.
    Input,
    /// No policy satisfies the constraints in every scenario.
    Infeasible,
    /// The objective can be improved without limit.
    Unbounded,
    /// A file could not be written.
    Output,
    /// A stage LP defeated both solvers, or a value left the range of `f64`.
    Numerical,
    /// Another rank was lost or never came.
    Cluster,
}

/// An error whose message names the place and the cause.
///
/// ```
/// use riskbound::{ErrorKind, Risk};
///
/// let error = "avar(2)".parse::<Risk>().unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Input);
/// assert!(error.to_string().contains("tail probability"));
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// The result of every call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    /// Puts a place in front of the message. Callers add places from the inside out.
    pub(crate) fn at(mut self, place: impl fmt::Display) -> Self {
        let place = place.to_string();
        if !place.is_empty() {
            self.message = format!("{place}: {}", self.message);
        }
        self
    }

    /// What went wrong, in broad terms.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Returns an input error with a formatted message.
macro_rules! refuse {
    ($($arg:tt)*) => { return Err($crate::error::Error::input(format!($($arg)*))) };
}

/// Refuses the input unless a condition holds. A comparison with NaN does not hold.
macro_rules! require {
    ($condition:expr, $($arg:tt)*) => {{
        let holds: bool = $condition;
        if !holds {
            $crate::error::refuse!($($arg)*);
        }
    }};
}

pub(crate) use {refuse, require};

/// The end of a message about an unknown name: the nearest known one, or a few of them.
pub(crate) fn suggestion<S: AsRef<str>>(name: &str, known: impl IntoIterator<Item = S>) -> String {
    let known: Vec<S> = known.into_iter().collect();
    let name: String = name.to_lowercase().chars().take(100).collect();
    let distance = |other: &str| strsim::damerau_levenshtein(&name, &other.to_lowercase());
    let names = || known.iter().map(AsRef::as_ref).filter(|other| (1..=400).contains(&other.len()));
    match names().min_by_key(|other| distance(other)) {
        Some(nearest) if distance(nearest) <= 1 + name.len() / 4 => format!("; did you mean `{nearest}`?"),
        Some(_) => format!("; expected one of {}", list(names().map(|other| format!("`{other}`")))),
        None => String::new(),
    }
}

/// Joins the first few items with commas, and counts the rest.
pub(crate) fn list(items: impl IntoIterator<Item = String>) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(12).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

/// A count with a noun whose plural ends in s: "1 row", "2 rows".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A number for people: seven significant digits, and an exponent only when it helps.
pub fn figure(value: f64) -> String {
    let rounded: f64 = format!("{value:.6e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}
