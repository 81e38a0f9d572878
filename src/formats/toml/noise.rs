//! The `[noise]` section: listed outcomes, a history, or named laws.

use super::Reader;
use super::tree::{Entry, Value};
use crate::error::{Result, refuse, require};
use crate::formats::io::table::Table;
use crate::model::Outcomes;
use crate::problem::distribution::Distribution;
use crate::problem::expr::Expr;
use std::collections::BTreeMap;

const DEFAULT_SAMPLES: usize = 100;
/// Keys that are not noises. The first four may also be columns.
const RESERVED: [&str; 12] = [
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
const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// Listed outcomes, by column.
#[derive(Default)]
struct Listing {
    values: Vec<Vec<f64>>,
    probability: Option<Vec<f64>>,
    stage: Option<Vec<usize>>,
    season: Option<Vec<usize>>,
    regime: Option<Vec<String>>,
}

/// A misspelt `probability` would otherwise pass as a noise, and leave the outcomes equally likely.
fn resembles_probability(key: &str) -> bool {
    ["p", "weight", "weights"].contains(&key)
        || key.starts_with("prob")
        || strsim::damerau_levenshtein(key, "probability") <= 3
}

fn season(table: &Table, row: usize, column: usize) -> Result<usize> {
    let cell = table.cell(row, column).to_lowercase();
    MONTHS
        .iter()
        .position(|month| cell.starts_with(month))
        .map_or_else(|| table.ordinal(row, column), |month| Ok(month + 1))
}

impl Reader<'_> {
    pub(super) fn noise(&mut self, section: &Entry) -> Result<()> {
        let own: Vec<&Entry> =
            section.entries()?.iter().filter(|entry| !RESERVED.contains(&entry.key.as_str())).collect();
        let samples = section.get("samples").map_or(Ok(DEFAULT_SAMPLES), Entry::count)?;
        let seed = section.get("seed").map_or(Ok(0), Entry::count)? as u64;
        let forbid = |keys: &[&str], why: &str| {
            keys.iter().find_map(|key| section.get(key)).map_or(Ok(()), |entry| Err(entry.fault(why)))
        };
        self.builder.spec.line = section.line;
        if own.iter().any(|entry| matches!(entry.value, Value::Table(_))) {
            forbid(
                &["probability", "stage", "season", "regime", "table", "history", "fit", "repeat", "first_season"],
                "this cannot go with named laws",
            )?;
            return self.laws(section, &own, samples, seed);
        }
        forbid(&["correlation"], "this needs named laws")?;
        let fit = section.get("fit").map(|fit| fit.choice(&["normal", "lognormal"])).transpose()?;
        if fit.is_none() {
            forbid(&["samples", "seed"], "this needs named laws, or `fit`")?;
        }
        let mut listing = Listing::default();
        if let Some(entry) = section.get("table").or(section.get("history")) {
            forbid(if entry.key == "table" { &["history"] } else { &[] }, "give `table` or `history`, not both")?;
            listing = self.listing_from_table(entry)?;
        }
        for entry in own {
            if !self.mentioned.contains(entry.key.as_str()) && resembles_probability(&entry.key.to_lowercase()) {
                return Err(entry.fault("nothing uses this noise; did you mean `probability`?"));
            }
            listing.values.push(entry.numbers()?);
            self.declare(entry, &entry.key)?;
        }
        let counts = |key| {
            section.get(key).map(|entry| entry.items().iter().map(Entry::count).collect::<Result<Vec<_>>>()).transpose()
        };
        let texts =
            |entry: &Entry| entry.items().iter().map(|item| item.text().map(String::from)).collect::<Result<Vec<_>>>();
        listing.probability = section.get("probability").map(Entry::numbers).transpose()?.or(listing.probability);
        (listing.stage, listing.season) = (counts("stage")?.or(listing.stage), counts("season")?.or(listing.season));
        listing.regime = section.get("regime").map(texts).transpose()?.or(listing.regime);
        if section.flag("repeat")? {
            listing.season = listing.season.or(listing.stage.take());
        }
        let first_season = section.get("first_season").map_or(Ok(1), Entry::count)?;
        let outcomes = |rows: Vec<Vec<f64>>| match fit {
            None => Outcomes::new(rows),
            Some(0) => Outcomes::fitted_normal(rows, samples).seed(seed),
            Some(_) => Outcomes::fitted_log_normal(rows, samples).seed(seed),
        };
        self.add_groups(&listing, first_season, outcomes).map_err(|error| section.locate(error))
    }

    fn declare(&mut self, entry: &Entry, name: &str) -> Result<()> {
        let handle = self.builder.noise(name);
        self.define(entry, name, vec![Expr::from(handle).0])
    }

    fn laws(&mut self, section: &Entry, entries: &[&Entry], samples: usize, seed: u64) -> Result<()> {
        let mut outcomes =
            Outcomes::sampled(entries.iter().map(|entry| self.law(entry)).collect::<Result<Vec<_>>>()?, samples)
                .seed(seed);
        if let Some(entry) = section.get("correlation") {
            let same = |all: f64| {
                (0..entries.len())
                    .map(|i| (0..entries.len()).map(|j| if i == j { 1.0 } else { all }).collect())
                    .collect()
            };
            outcomes = outcomes.correlation(if entry.is_list() { entry.matrix()? } else { same(entry.number()?) });
        }
        self.builder.outcomes(outcomes);
        entries.iter().try_for_each(|entry| self.declare(entry, &entry.key))
    }

    fn law(&self, entry: &Entry) -> Result<Distribution> {
        entry.entries().map_err(|_| entry.fault("where one noise has a law, each needs one"))?;
        let pair = |first: &str, second: &str| {
            entry.allow(&["law", first, second])?;
            Ok::<_, crate::error::Error>((self.expr(entry.need(first)?)?, self.expr(entry.need(second)?)?))
        };
        match entry.need("law")?.choice(&["normal", "lognormal", "uniform", "poisson"])? {
            0 => pair("mean", "sd").map(|(mean, sd)| Distribution::normal(mean, sd)),
            1 if entry.get("mu").is_some() => {
                pair("mu", "sigma").map(|(mu, sigma)| Distribution::log_normal(mu, sigma))
            }
            1 => pair("mean", "sd").map(|(mean, sd)| {
                let variance = Expr::log(1.0 + Expr::square(&sd / &mean));
                // The last factor is the sign of `sd`, so that a negative one is still refused.
                let sign = &sd / Expr::max(Expr::abs(&sd), f64::MIN_POSITIVE);
                Distribution::log_normal(Expr::log(mean) - 0.5 * &variance, Expr::pow(variance, 0.5) * sign)
            }),
            2 => pair("min", "max").map(|(min, max)| Distribution::uniform(min, max)),
            _ => pair("mean", "mean").map(|(mean, _)| Distribution::poisson(mean)),
        }
    }

    fn listing_from_table(&mut self, entry: &Entry) -> Result<Listing> {
        let (table, is_history) = (self.open(entry)?, entry.key == "history");
        let columns = self.wanted_columns(&table)?;
        let special = |name: &str| {
            Ok::<_, crate::error::Error>(
                table.column(name)?.filter(|column| columns.iter().all(|own| own.0 != *column)),
            )
        };
        let (probability, stage, regime) = (special("probability")?, special("stage")?, special("regime")?);
        let season_column = special("season")?.or(if stage.is_none() { special("month")? } else { None });
        let read: Vec<usize> = columns
            .iter()
            .map(|column| column.0)
            .chain([probability, stage, regime, season_column].into_iter().flatten())
            .collect();
        let aliases: [(&str, &[&str]); 4] = [
            ("probability", &["p", "prob", "proba", "weight"]),
            ("stage", &["t", "period"]),
            ("season", &[]),
            ("regime", &[]),
        ];
        let note = table.leftovers(&read, &aliases)?;
        self.builder.spec.notes.extend(note.filter(|_| !is_history));
        let rows: Vec<usize> = (0..table.len())
            .filter(|&row| !(is_history && columns.iter().any(|c| table.is_missing(row, c.0))))
            .collect();
        require!(!rows.is_empty(), "{}: every row has a missing value", table.name);
        if rows.len() < table.len() {
            self.builder.spec.notes.push(format!(
                "{}: {} rows with missing values are left out",
                table.name,
                table.len() - rows.len()
            ));
        }
        fn each<T>(
            rows: &[usize],
            column: Option<usize>,
            cell: impl Fn(usize, usize) -> Result<T>,
        ) -> Result<Option<Vec<T>>> {
            column.map(|column| rows.iter().map(|&row| cell(row, column)).collect()).transpose()
        }
        columns.iter().try_for_each(|(_, name)| self.declare(entry, name))?;
        Ok(Listing {
            values: columns
                .iter()
                .map(|column| rows.iter().map(|&row| table.number(row, column.0)).collect())
                .collect::<Result<_>>()?,
            probability: each(&rows, probability, |row, column| table.number(row, column))?,
            stage: each(&rows, stage, |row, column| table.ordinal(row, column))?,
            season: each(&rows, season_column, |row, column| season(&table, row, column))?,
            regime: each(&rows, regime, |row, column| Ok(table.cell(row, column).to_owned()))?,
        })
    }

    /// Gives the builder one set of outcomes for each stage, season and regime that is listed.
    fn add_groups(
        &mut self,
        listing: &Listing,
        first_season: usize,
        make: impl Fn(Vec<Vec<f64>>) -> Outcomes,
    ) -> Result<()> {
        let Listing { values, probability, stage, season, regime } = listing;
        let labels = [
            probability.as_ref().map(Vec::len),
            stage.as_ref().map(Vec::len),
            season.as_ref().map(Vec::len),
            regime.as_ref().map(Vec::len),
        ];
        let mut lengths = values.iter().map(Vec::len).chain(labels.into_iter().flatten());
        let Some(count) = lengths.next() else { return Ok(()) };
        if let Some(other) = lengths.find(|&length| length != count) {
            refuse!("each list needs one value for each outcome, but one has {count} and another has {other}");
        }
        require!(stage.is_none() || season.is_none(), "give `stage` or `season`, not both");
        let seasons = season.iter().flatten().copied().max().unwrap_or(1);
        require!(
            (1..=seasons).contains(&first_season) && !season.iter().flatten().any(|&s| s == 0),
            "seasons run from 1 to {seasons}"
        );
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for row in 0..count {
            let spelled = |name: &String| {
                self.regimes
                    .iter()
                    .find(|own| *own == name)
                    .or(self.regimes.iter().find(|own| own.to_lowercase() == name.to_lowercase()))
                    .unwrap_or(name)
                    .clone()
            };
            groups
                .entry((
                    stage.as_ref().map(|s| s[row]),
                    season.as_ref().map(|s| s[row]),
                    regime.as_ref().map(|r| spelled(&r[row])),
                ))
                .or_default()
                .push(row);
        }
        for ((stage, season, regime), rows) in groups {
            let mut outcomes =
                make(rows.iter().map(|&row| values.iter().map(|column| column[row]).collect()).collect());
            if let Some(probability) = probability {
                outcomes = outcomes.probabilities(rows.iter().map(|&row| probability[row]));
            }
            (outcomes.stage, outcomes.regime) = (stage, regime);
            outcomes.season = season.map(|season| ((season + seasons - first_season) % seasons + 1, seasons));
            self.builder.outcomes(outcomes);
        }
        Ok(())
    }
}
