//! The keys of the `[noise]` section that say how to read, fit and sample a noise.

use super::listing::Listing;
use super::observations::Reading;
use super::timeline::Aggregate;
use super::tree::{Entry, Value};
use crate::error::{Error, Result};
use crate::model::history::{DEFAULT_SAMPLES, Fit};
use crate::model::{ErrorForm, Outcomes};
use crate::problem::calendar::SeasonKind;
use crate::problem::distribution::Family;

/// Keys of the section that are never noises. The first four may also be columns.
pub const RESERVED: [&str; 12] = [
    "probability",
    "stage",
    "season",
    "regime",
    "table",
    "history",
    "fit",
    "samples",
    "seed",
    "correlation",
    "repeat",
    "first_season",
];
/// Keys that are no noises where there is a fit with memory, or a table.
pub const MEMORY_KEYS: [&str; 4] = ["order", "levels", "recent", "paths"];
/// Keys that are no noises if they hold a word or the name of a file.
pub const WORD_KEYS: [&str; 3] = ["sampling", "error", "coefficients"];
pub const HISTORY_KEYS: [&str; 3] = ["aggregate", "years", "value"];
pub const FILES: [&str; 3] = ["table", "history", "paths"];
const DEFAULT_LEVELS: usize = 5;

/// A misspelt `probability` would otherwise pass as a noise, and leave the outcomes equally likely.
pub fn resembles_probability(key: &str) -> bool {
    ["p", "weight", "weights"].contains(&key)
        || key.starts_with("prob")
        || strsim::damerau_levenshtein(key, "probability") <= 3
}

/// The keys that apply to a source: those of its own entry, and then those of the section.
#[derive(Clone, Copy)]
pub struct Keys<'k, 'a> {
    pub own: Option<&'a Entry>,
    pub shared: &'k [&'a Entry],
}

impl<'a> Keys<'_, 'a> {
    pub fn get(self, key: &str) -> Option<&'a Entry> {
        self.own.and_then(|own| own.get(key)).or_else(|| self.shared.iter().copied().find(|entry| entry.key == key))
    }

    fn count(self, key: &str, default: usize) -> Result<usize> {
        self.get(key).map_or(Ok(default), Entry::count)
    }

    pub fn settings(self) -> Result<Settings> {
        let fit = match self
            .get("fit")
            .map(|fit| fit.choice(&["normal", "lognormal", "autoregressive", "markov"]))
            .transpose()?
        {
            None | Some(2) if self.get("coefficients").is_some() => Fit::Autoregressive(None),
            _ if self.get("coefficients").is_some() => {
                return Err(Error::input(
                    "`coefficients` are those of an autoregression, so they cannot go with this `fit`",
                ));
            }
            None => Fit::Rows,
            Some(0) => Fit::Law(Family::Normal),
            Some(1) => Fit::Law(Family::LogNormal),
            Some(2) if self.get("order").is_some_and(|order| order.choice(&["auto"]).is_ok()) => {
                Fit::Autoregressive(None)
            }
            Some(2) => Fit::Autoregressive(Some(self.count("order", 1)?)),
            Some(_) => Fit::Markov(self.count("levels", DEFAULT_LEVELS)?),
        };
        let kind =
            |entry: &Entry| entry.choice(&SeasonKind::ALL.map(SeasonKind::name)).map(|place| SeasonKind::ALL[place]);
        let years = |entry: &Entry| match entry.items() {
            [only] => Ok((only.count()?, only.count()?)),
            [first, last] => Ok((first.count()?, last.count()?)),
            _ => Err(entry.fault("expected a year, or [first, last]")),
        };
        let reading = Reading {
            seasons: self.get("season").filter(|entry| is_word(entry)).map(kind).transpose()?,
            first_season: self.count("first_season", 1)?,
            aggregate: Aggregate::read(self.get("aggregate"))?,
            years: self.get("years").map(years).transpose()?,
        };
        let is_independent = self.own.map_or(Ok(false), |own| own.flag("independent"))?;
        let choice = |key: &str, words: [&str; 2]| self.get(key).map(|entry| entry.choice(&words)).transpose();
        let is_own = |key: &&Entry| self.own.and_then(|own| own.get(&key.key)).is_some();
        let is_fitted = matches!(fit, Fit::Autoregressive(_));
        if let Some(stray) = ["factors", "error"]
            .iter()
            .filter_map(|key| self.get(key))
            .find(|key| !is_fitted && (is_own(key) || fit != Fit::Rows))
        {
            return Err(stray.fault("this goes with `fit = \"autoregressive\"`"));
        }
        let forms = [ErrorForm::Additive, ErrorForm::Multiplicative];
        Ok(Settings {
            fit,
            sobol: choice("sampling", ["random", "sobol"])? == Some(1),
            factors: self.get("factors").filter(|_| is_fitted).map(Entry::count).transpose()?,
            error: choice("error", ["additive", "multiplicative"])?.filter(|_| is_fitted).map(|place| forms[place]),
            samples: self.count("samples", DEFAULT_SAMPLES)?,
            seed: self.count("seed", 0)? as u64,
            reading,
            is_independent,
        })
    }
}

/// Whether it holds a text that is no number.
pub fn is_word(entry: &Entry) -> bool {
    entry.text().is_ok() && entry.number().is_err()
}

#[derive(Clone, Copy, PartialEq)]
pub struct Settings {
    pub fit: Fit,
    pub samples: usize,
    pub seed: u64,
    pub sobol: bool,
    pub factors: Option<usize>,
    pub error: Option<ErrorForm>,
    pub reading: Reading,
    pub is_independent: bool,
}

impl Settings {
    pub fn apply_to(self, sampled: Outcomes) -> Outcomes {
        if self.sobol { sampled.seed(self.seed).sobol() } else { sampled.seed(self.seed) }
    }
}

/// Adds the labels that stand in the model file as lists.
pub fn label(listing: &mut Listing, keys: Keys) -> Result<()> {
    let counts = |key| {
        keys.get(key)
            .filter(|entry| !is_word(entry))
            .map(|entry| entry.items().iter().map(Entry::count).collect::<Result<Vec<_>>>())
            .transpose()
    };
    let texts =
        |entry: &Entry| entry.items().iter().map(|item| item.text().map(String::from)).collect::<Result<Vec<_>>>();
    listing.probability = keys.get("probability").map(Entry::numbers).transpose()?.or(listing.probability.take());
    (listing.stage, listing.season) =
        (counts("stage")?.or(listing.stage.take()), counts("season")?.or(listing.season.take()));
    listing.regime = keys.get("regime").map(texts).transpose()?.or(listing.regime.take());
    match keys.get("repeat").map(|entry| (entry, &entry.value)) {
        Some((_, Value::Flag(true))) => listing.season = listing.season.take().or(listing.stage.take()),
        None | Some((_, Value::Flag(false))) => {}
        Some((entry, _)) => return Err(entry.fault("expected true or false")),
    }
    Ok(())
}

/// The section's `recent`: the values of its one noise, an item for each noise in turn, or a table by name.
pub fn recent_by_name(recent: Option<&Entry>, names: &[String]) -> Result<Vec<Option<Vec<f64>>>> {
    match recent {
        None => Ok(vec![None; names.len()]),
        Some(_) if names.is_empty() => Ok(Vec::new()),
        Some(recent) if recent.is_table() => names.iter().map(|name| recent.need(name)?.numbers().map(Some)).collect(),
        Some(recent) if names.len() == 1 => Ok(vec![Some(recent.matrix()?.concat())]),
        Some(recent) if recent.items().len() == names.len() => Ok(recent.matrix()?.into_iter().map(Some).collect()),
        Some(recent) => Err(recent.fault(format!(
            "expected a number or a list for each of {}",
            crate::error::list(names.iter().map(|name| format!("`{name}`")))
        ))),
    }
}

/// The values before stage 1 as rows, if they are given.
pub fn by_row(series: &[Option<Vec<f64>>]) -> Result<Option<Vec<Vec<f64>>>> {
    let given: Vec<&Vec<f64>> = series.iter().flatten().collect();
    let Some(depth) = given.first().map(|first| first.len()) else { return Ok(None) };
    if given.len() < series.len() || given.iter().any(|values| values.len() != depth) {
        return Err(Error::input(
            "`recent` needs equally many values for every noise that is fitted together with this one",
        ));
    }
    Ok(Some((0..depth).map(|row| given.iter().map(|values| values[row]).collect()).collect()))
}
