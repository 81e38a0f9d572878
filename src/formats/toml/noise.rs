//! The `[noise]` section. Each noise gets its outcomes from a list, a table, a history or a law.
//!
//! Sources whose rows can be matched are joined, so that their noises keep their correlation. The others are independent,
//! and so is a noise with probabilities of its own.

use super::frame::{self, Frame};
use super::listing::{Listing, SPECIAL};
use super::observations::{Observations, Reading};
use super::paths;
use super::reader::{Meaning, Reader, TABLE_KEYS};
use super::set::Shape;
use super::timeline::Aggregate;
use super::tree::{Entry, Value};
use crate::error::{Error, Result};
use crate::model::history::{DEFAULT_SAMPLES, Fit};
use crate::model::{History, Outcomes};
use crate::problem::calendar::SeasonKind;
use crate::problem::distribution::Family;
use crate::problem::expr::{Data, Term};
use std::rc::Rc;

/// Keys of the section that are never noises. The first four may also be columns.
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
/// Keys that are no noises where there is a fit with memory, or a table.
const MEMORY_KEYS: [&str; 4] = ["order", "levels", "recent", "paths"];
const HISTORY_KEYS: [&str; 3] = ["aggregate", "years", "value"];
const FILES: [&str; 3] = ["table", "history", "paths"];
const DEFAULT_LEVELS: usize = 5;

/// A misspelt `probability` would otherwise pass as a noise, and leave the outcomes equally likely.
fn resembles_probability(key: &str) -> bool {
    ["p", "weight", "weights"].contains(&key)
        || key.starts_with("prob")
        || strsim::damerau_levenshtein(key, "probability") <= 3
}

/// The keys that apply to a source: those of its own entry, and then those of the section.
#[derive(Clone, Copy)]
struct Keys<'k, 'a> {
    own: Option<&'a Entry>,
    shared: &'k [&'a Entry],
}

impl<'a> Keys<'_, 'a> {
    fn get(self, key: &str) -> Option<&'a Entry> {
        self.own.and_then(|own| own.get(key)).or_else(|| self.shared.iter().copied().find(|entry| entry.key == key))
    }

    fn count(self, key: &str, default: usize) -> Result<usize> {
        self.get(key).map_or(Ok(default), Entry::count)
    }

    fn settings(self) -> Result<Settings> {
        let fit = match self
            .get("fit")
            .map(|fit| fit.choice(&["normal", "lognormal", "autoregressive", "markov"]))
            .transpose()?
        {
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
            seasons: self.get("season").filter(|entry| names_a_kind(entry)).map(kind).transpose()?,
            first_season: self.count("first_season", 1)?,
            aggregate: Aggregate::read(self.get("aggregate"))?,
            years: self.get("years").map(years).transpose()?,
        };
        let is_independent = self.own.map_or(Ok(false), |own| own.flag("independent"))?;
        Ok(Settings {
            fit,
            samples: self.count("samples", DEFAULT_SAMPLES)?,
            seed: self.count("seed", 0)? as u64,
            reading,
            is_independent,
        })
    }
}

fn names_a_kind(season: &Entry) -> bool {
    season.text().is_ok() && season.number().is_err()
}

#[derive(Clone, Copy, PartialEq)]
struct Settings {
    fit: Fit,
    samples: usize,
    seed: u64,
    reading: Reading,
    is_independent: bool,
}

enum Rows {
    Listed(Listing),
    Observed(Observations),
    Paths(Vec<Data>, History),
}

struct Source<'a> {
    entry: &'a Entry,
    settings: Settings,
    rows: Rows,
    /// For each noise, its values before stage 1, oldest first.
    recent: Vec<Option<Vec<f64>>>,
}

impl Source<'_> {
    /// Whether its own entry or its own table gives its probabilities, and not the section.
    fn has_own_probabilities(&self, section: &Entry) -> bool {
        let is_weighted = matches!(&self.rows, Rows::Listed(listing) if listing.probability.is_some());
        is_weighted
            && self.entry.is_table()
            && (self.entry.get("probability").is_some() || section.get("probability").is_none())
    }

    /// Whether the model itself says that the rows of two sources belong together.
    fn is_tied_to(&self, other: &Self) -> bool {
        let file = |source: &Self| match source.entry.is_table() {
            true => FILES.iter().find_map(|key| source.entry.get(key)?.text().ok()).map(str::to_owned),
            false => source.entry.text().ok().map(str::to_owned),
        };
        let sheet = |source: &Self| source.entry.get("sheet").and_then(|sheet| sheet.text().ok()).map(str::to_owned);
        let share_a_table = file(self).is_some() && (file(self), sheet(self)) == (file(other), sheet(other));
        // A source that is independent has been kept apart before this is asked.
        let says_so = |source: &Self| source.entry.get("independent").is_some();
        let lists_its_own = |source: &Self| source.entry.get("probability").is_some();
        std::ptr::eq(self.entry, other.entry)
            || says_so(self)
            || says_so(other)
            || (share_a_table && !lists_its_own(self) && !lists_its_own(other))
    }

    /// Takes in the noises of another source, or gives that back if their rows cannot be matched.
    fn absorb(&mut self, other: Self) -> Option<Self> {
        let left = match (&mut self.rows, other.rows) {
            (Rows::Listed(first), Rows::Listed(listing)) if first.goes_with(&listing) => {
                first.append(listing);
                None
            }
            (Rows::Observed(first), Rows::Observed(observations)) => first.join(observations).map(Rows::Observed),
            (_, rows) => Some(rows),
        };
        match left {
            Some(rows) => Some(Self { rows, ..other }),
            None => {
                self.recent.extend(other.recent);
                None
            }
        }
    }
}

impl<'a> Reader<'a> {
    pub fn noise(&mut self, section: &'a Entry) -> Result<()> {
        let has_memory =
            |entry: &Entry| entry.get("fit").is_some_and(|fit| fit.choice(&["autoregressive", "markov"]).is_ok());
        let is_shared = |entry: &&Entry| {
            let key = entry.key.as_str();
            RESERVED.contains(&key)
                || (has_memory(section) && MEMORY_KEYS.contains(&key))
                || self.is_table_option(section, entry, &HISTORY_KEYS)
        };
        let (shared, own): (Vec<&Entry>, Vec<&Entry>) = section.entries()?.iter().partition(is_shared);
        let (laws, own): (Vec<&Entry>, Vec<&Entry>) = own.into_iter().partition(|entry| entry.get("law").is_some());
        let (keys, mut sources) = (Keys { own: None, shared: &shared }, Vec::new());
        let forbid = |names: &[&str], why: &str| {
            names.iter().find_map(|key| keys.get(key)).map_or(Ok(()), |entry| Err(entry.fault(why)))
        };
        if laws.is_empty() {
            forbid(&["correlation"], "this needs named laws")?;
            if keys.get("fit").is_none() && own.iter().all(|entry| entry.get("fit").is_none()) {
                forbid(&["samples", "seed"], "this needs named laws, or `fit`")?;
            }
        } else if own.is_empty() && FILES.iter().all(|key| keys.get(key).is_none()) {
            forbid(
                &["probability", "stage", "season", "regime", "fit", "repeat", "first_season"],
                "this cannot go with named laws",
            )?;
        }
        if let Some(file) = Self::file_of(section, &|key| keys.get(key))? {
            let has_lists = own.iter().any(|entry| !entry.is_table());
            file.items()
                .iter()
                .try_for_each(|file| self.section_table(file, keys, has_lists).map(|source| sources.push(source)))?;
        }
        let mut first_list = None;
        for entry in own {
            let source = self.own_source(entry, Keys { own: Some(entry), ..keys })?;
            // Plain lists have always been one set of outcomes with each other and with the section's table.
            let plain = if entry.is_table() {
                None
            } else {
                first_list.or((keys.get("table").or(keys.get("history")).is_some()).then_some(0))
            };
            first_list = first_list.or((!entry.is_table()).then(|| plain.unwrap_or(sources.len())));
            for source in source {
                match (plain.and_then(|place| sources.get_mut(place)), source.rows) {
                    (Some(Source { rows: Rows::Listed(first), .. }), Rows::Listed(listing)) => first.append(listing),
                    (_, rows) => sources.push(Source { rows, ..source }),
                }
            }
        }
        if !laws.is_empty() {
            let Settings { samples, seed, .. } = keys.settings()?;
            self.laws(section, &laws, samples, seed)?;
        }
        for source in &mut sources {
            if let Rows::Listed(listing) = &mut source.rows {
                label(listing, Keys { own: Some(source.entry).filter(|entry| entry.is_table()), ..keys })?;
            }
        }
        self.join(section, sources).into_iter().try_for_each(|source| self.add_source(section, source))
    }

    fn file_of(owner: &Entry, get: &dyn Fn(&str) -> Option<&'a Entry>) -> Result<Option<&'a Entry>> {
        let mut files = FILES.iter().filter_map(|key| get(key));
        match (files.next(), files.next()) {
            (Some(one), Some(other)) => Err(owner.fault(format!("give `{}` or `{}`, not both", one.key, other.key))),
            (file, _) => Ok(file),
        }
    }

    /// Defines a name, and adds a noise for each of its elements that is not `fixed` at a number. Returns their places.
    pub fn declare_noises(
        &mut self,
        entry: &Entry,
        name: &str,
        shape: Rc<Shape>,
        fixed: &dyn Fn(usize) -> Option<f64>,
    ) -> Result<Vec<(usize, Data)>> {
        let (mut terms, mut noises) = (Vec::new(), Vec::new());
        for place in 0..shape.len() {
            terms.push(fixed(place).map_or_else(
                || {
                    noises.push((place, self.builder.noise(shape.name(&self.sets, name, place))));
                    Term::Symbol(noises[noises.len() - 1].1.0)
                },
                Term::Number,
            ));
        }
        self.read_unit(entry)?;
        self.define(entry, name, shape, Meaning::Terms(terms)).map(|_| noises)
    }

    /// The section's own table, whose columns are the noises that expressions name.
    fn section_table(&mut self, file: &'a Entry, keys: Keys<'_, 'a>, has_lists: bool) -> Result<Source<'a>> {
        let mut table = self.open(file, &|key| keys.get(key))?;
        if let (true, Some(name), 1) = (self.wanted_columns(&table)?.is_empty(), self.wanted.first(), self.wanted.len())
        {
            if file.key == "paths" {
                paths::unfold(&mut table, name)
            } else {
                frame::unfold_months(&mut table, name)
            }
            keys.get("value")
                .map_or(Ok(()), |value| table.alias(name, value.text()?).map_err(|error| value.locate(error)))?;
        }
        let (columns, names): (Vec<usize>, Vec<String>) = self.wanted_columns(&table)?.into_iter().unzip();
        let mut noises = Vec::new();
        for name in &names {
            noises.push(self.declare_noises(file, name, Rc::new(Shape::single()), &|_| None)?[0].1);
        }
        let recent = recent_by_name(keys.get("recent"), &names)?;
        let series: Vec<(usize, String)> = names.into_iter().enumerate().collect();
        let rows = self
            .rows(file, &Frame::of_columns(table, columns), &series, noises, keys, has_lists)
            .map_err(|error| file.locate(error))?;
        Ok(Source { entry: file, settings: keys.settings()?, rows, recent })
    }

    /// The sources of one entry. It has several if it names a file for each element.
    fn own_source(&mut self, entry: &'a Entry, keys: Keys<'_, 'a>) -> Result<Vec<Source<'a>>> {
        if entry.is_table() {
            let more = ["for", "law", "values", "default", "independent", "unit"];
            entry.allow(&[&more[..], &RESERVED, &MEMORY_KEYS, &HISTORY_KEYS, &TABLE_KEYS].concat())?;
        } else if !self.mentioned.contains(&entry.key) && resembles_probability(&entry.key.to_lowercase()) {
            return Err(entry.fault("nothing uses this noise; did you mean `probability`?"));
        }
        let (shape, settings) = (self.shape(entry)?, keys.settings()?);
        let Some(file) = Self::file_of(entry, &|key| entry.get(key))? else {
            let lacks = || entry.fault("it needs `values`, a `table`, a `history` or a `law`");
            let values = if entry.is_table() {
                self.listed(entry.get("values").ok_or_else(lacks)?, &shape, None)?
            } else {
                vec![entry.numbers()?]
            };
            let noises =
                self.declare_noises(entry, &entry.key, shape, &|_| None)?.into_iter().map(|noise| noise.1).collect();
            return Ok(vec![Source {
                entry,
                settings,
                rows: Rows::Listed(Listing { noises, values, ..Listing::default() }),
                recent: Vec::new(),
            }]);
        };
        if file.is_list() && file.items().len() != shape.len() {
            return Err(file.fault(format!("there are {} files for {} elements", file.items().len(), shape.len())));
        }
        let (value, single, mut frames) =
            (entry.get("value").map(Entry::text).transpose()?, Shape::single(), Vec::new());
        for own in file.items() {
            let mut table = self.open(own, &|key| keys.get(key))?;
            if file.key == "paths" && shape.indices.is_empty() {
                paths::unfold(&mut table, value.unwrap_or(&entry.key));
            }
            let frame =
                Frame::of_elements(table, &entry.key, value, if file.is_list() { &single } else { &shape }, &self.sets);
            frames.push(frame.map_err(|error| entry.locate(error))?);
        }
        let default = entry.get("default").map(Entry::number).transpose()?.filter(|_| !file.is_list());
        let noises = self
            .declare_noises(entry, &entry.key, Rc::clone(&shape), &|place| default.filter(|_| !frames[0].has(place)))?;
        let recent = entry.get("recent").map(|recent| self.listed(recent, &shape, None)).transpose()?;
        let mut sources = Vec::new();
        for (frame, noises) in frames.iter().zip(noises.chunks(if file.is_list() { 1 } else { noises.len().max(1) })) {
            let series =
                |&(place, _): &(usize, Data)| (place % frame.width(), shape.name(&self.sets, &entry.key, place));
            let series: Vec<(usize, String)> = noises.iter().map(series).collect();
            let names: Vec<String> = series.iter().map(|each| each.1.clone()).collect();
            let recent = match &recent {
                Some(recent) => noises.iter().map(|noise| Some(recent[noise.0].clone())).collect(),
                None => recent_by_name(keys.get("recent"), &names)?,
            };
            let rows = self.rows(file, frame, &series, noises.iter().map(|noise| noise.1).collect(), keys, false);
            sources.push(Source { entry, settings, rows: rows.map_err(|error| entry.locate(error))?, recent });
        }
        Ok(sources)
    }

    fn rows(
        &mut self,
        file: &Entry,
        frame: &Frame,
        series: &[(usize, String)],
        noises: Vec<Data>,
        keys: Keys,
        has_lists: bool,
    ) -> Result<Rows> {
        let (settings, is_history) = (keys.settings()?, file.key == "history");
        let (calendar, stages) = (self.builder.spec.annotations.calendar, self.builder.spec.stages());
        if let Some(absent) = series.iter().find(|each| !frame.has(each.0)) {
            return Err(frame.absent(&absent.1));
        }
        match frame.undeclared_sentinel() {
            Some(doubt) if is_history => return Err(doubt),
            doubt => doubt.into_iter().for_each(|doubt| self.note(doubt)),
        }
        frame.notes.iter().for_each(|note| self.note(note));
        if file.key == "paths" {
            let (history, note) = paths::read(frame, series, calendar, stages)?;
            note.into_iter().for_each(|note| self.note(note));
            return Ok(Rows::Paths(noises, history));
        }
        frame.long_layout().filter(|_| is_history).into_iter().for_each(|note| self.note(note));
        let is_labelled =
            |key: &&str| frame.special(key).is_ok_and(|column| column.is_some()) || keys.get(key).is_some();
        let is_listed = has_lists
            || ["probability", "stage", "regime"].iter().any(is_labelled)
            || keys.get("season").is_some_and(|season| !names_a_kind(season));
        let has_memory = matches!(settings.fit, Fit::Autoregressive(_) | Fit::Markov(_));
        if (is_history || has_memory || settings.reading.seasons.is_some()) && !is_listed && !series.is_empty() {
            let mut observations = Observations::read(frame, series, settings.reading, calendar.is_some())?;
            let labels = frame::LABELS
                .iter()
                .filter(|name| !["t", "period"].contains(name))
                .filter_map(|name| frame.table.any_column(&[name]));
            frame.take_only(&labels.collect::<Vec<_>>(), &SPECIAL)?;
            std::mem::take(&mut observations.notes).into_iter().for_each(|note| self.note(note));
            observations.noises = noises;
            return Ok(Rows::Observed(observations));
        }
        let (listing, notes) = Listing::read(frame, series, is_history, calendar, stages)?;
        notes.into_iter().for_each(|note| self.note(note));
        Ok(Rows::Listed(Listing { noises, ..listing }))
    }

    fn join(&mut self, section: &Entry, sources: Vec<Source<'a>>) -> Vec<Source<'a>> {
        // Each with whether it has probabilities of its own.
        let mut joined: Vec<(Source, bool)> = Vec::new();
        'sources: for mut source in sources {
            let (entry, is_weighted) = (source.entry, source.has_own_probabilities(section));
            let mut doubt = None;
            for (earlier, is_earlier_weighted) in &mut joined {
                let is_same = std::ptr::eq(earlier.entry, entry);
                if earlier.settings != source.settings || (source.settings.is_independent && !is_same) {
                    continue;
                }
                let (name, is_tied) = (&earlier.entry.key, earlier.is_tied_to(&source));
                let rows_match =
                    matches!((&earlier.rows, &source.rows), (Rows::Listed(a), Rows::Listed(b)) if a.goes_with(b));
                if (is_weighted || *is_earlier_weighted) && !is_tied {
                    if rows_match {
                        doubt = Some(format!(
                            "it is independent of `{name}`, since a noise with its own probabilities stands alone; \
                             `independent = false` pairs their rows, and `independent = true` ends this note"
                        ));
                    }
                    continue;
                }
                let Some(unmatched) = earlier.absorb(source) else {
                    // Calls in a program do not look like the columns of one table, as lists in a file do.
                    if rows_match && !is_tied && self.is_program && entry.is_table() {
                        self.note(entry.fault(format!(
                            "it has as many outcomes as `{name}`, so the two are paired row by row; set `independent` \
                             to true for all combinations, or to false to end this note"
                        )));
                    }
                    continue 'sources;
                };
                source = unmatched;
                doubt.get_or_insert_with(|| {
                    "its rows do not match those of the noises before it, so it is taken to be independent of them; \
                     `independent = true` ends this note"
                        .into()
                });
            }
            if let Some(doubt) = doubt.filter(|_| !source.settings.is_independent) {
                self.note(entry.fault(doubt));
            }
            joined.push((source, is_weighted));
        }
        joined.into_iter().map(|each| each.0).collect()
    }

    fn add_source(&mut self, section: &Entry, Source { entry, settings, rows, recent }: Source) -> Result<()> {
        let Settings { fit, samples, seed, reading, .. } = settings;
        let owner = if entry.is_table() { entry } else { section };
        self.builder.spec.line = owner.line;
        let (noises, history) = match rows {
            // Nothing uses the table, and the account of its columns says so.
            Rows::Listed(listing) if listing.noises.is_empty() && fit != Fit::Rows => return Ok(()),
            Rows::Listed(listing) => {
                if matches!(fit, Fit::Autoregressive(_) | Fit::Markov(_)) {
                    return Err(owner.fault("a fit with memory needs a `history` in order of time, with no probabilities, stages or regimes"));
                }
                let make = |rows: Vec<Vec<f64>>| match fit {
                    Fit::Law(Family::Normal) => Outcomes::fitted_normal(rows, samples).seed(seed),
                    Fit::Law(_) => Outcomes::fitted_log_normal(rows, samples).seed(seed),
                    _ => Outcomes::new(rows),
                };
                return listing
                    .add_to(&mut self.builder, &self.regimes, reading.first_season, make)
                    .map_err(|error| owner.locate(error));
            }
            Rows::Paths(noises, history) => (noises, history),
            Rows::Observed(observations) => {
                let (noises, source) = (observations.noises.clone(), observations.source.clone());
                let read = observations.into_history(reading, self.builder.spec.annotations.calendar);
                let (history, notes) = read.map_err(|error| entry.locate(error.at(&source)))?;
                notes.into_iter().for_each(|note| self.note(format!("{source}: {note}")));
                (noises, history)
            }
        };
        let recent = by_row(&recent).map_err(|error| owner.locate(error))?.or_else(|| history.recent.clone());
        self.builder.history(noises, History { fit, samples, seed, recent, ..history });
        Ok(())
    }
}

/// Adds the labels that stand in the model file as lists.
fn label(listing: &mut Listing, keys: Keys) -> Result<()> {
    let counts = |key| {
        keys.get(key)
            .filter(|entry| !names_a_kind(entry))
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
fn recent_by_name(recent: Option<&Entry>, names: &[String]) -> Result<Vec<Option<Vec<f64>>>> {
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
fn by_row(series: &[Option<Vec<f64>>]) -> Result<Option<Vec<Vec<f64>>>> {
    let given: Vec<&Vec<f64>> = series.iter().flatten().collect();
    let Some(depth) = given.first().map(|first| first.len()) else { return Ok(None) };
    if given.len() < series.len() || given.iter().any(|values| values.len() != depth) {
        return Err(Error::input(
            "`recent` needs equally many values for every noise that is fitted together with this one",
        ));
    }
    Ok(Some((0..depth).map(|row| given.iter().map(|values| values[row]).collect()).collect()))
}
