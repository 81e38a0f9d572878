//! The `[noise]` section. Each noise gets its outcomes from a list, a table, a history or a law.
//!
//! Sources whose rows can be matched are joined, so that their noises keep their correlation. The others are independent,
//! and so is a noise with probabilities of its own.

use super::frame::{self, Frame};
use super::listing::{Listing, SPECIAL};
use super::noise_keys::{
    FILES, HISTORY_KEYS, Keys, MEMORY_KEYS, RESERVED, Settings, WORD_KEYS, by_row, is_word, label, recent_by_name,
    resembles_probability,
};
use super::observations::Observations;
use super::paths;
use super::reader::{Meaning, Reader, TABLE_KEYS};
use super::set::Shape;
use super::tree::Entry;
use crate::error::Result;
use crate::formats::coefficients::Coefficients;
use crate::formats::io::table::Table;
use crate::model::history::Fit;
use crate::model::{Draws, History, Outcomes};
use crate::problem::distribution::Family;
use crate::problem::expr::{Data, Term};
use crate::problem::names::family;
use std::rc::Rc;

enum Rows {
    Listed(Listing),
    Observed(Observations),
    Paths(Vec<Data>, Box<History>),
    /// Noises that have only their coefficients.
    None(Vec<Data>),
}

struct Source<'a> {
    entry: &'a Entry,
    settings: Settings,
    coefficients: Option<&'a Entry>,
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
            (Rows::None(first), Rows::None(noises)) => {
                first.extend(noises);
                None
            }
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
        let has_memory = section.get("fit").is_some_and(|fit| fit.choice(&["autoregressive", "markov"]).is_ok())
            || section.get("coefficients").is_some_and(is_word);
        let has_fit = has_memory || section.entries()?.iter().any(|entry| entry.get("fit").is_some());
        let is_shared = |entry: &&Entry| {
            let key = entry.key.as_str();
            RESERVED.contains(&key)
                || (has_memory && MEMORY_KEYS.contains(&key))
                || (WORD_KEYS.contains(&key) && is_word(entry))
                || (has_fit && key == "factors" && entry.number().is_ok() && !self.mentioned.contains(key))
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
        let has_table = !sources.is_empty();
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
        if let Some(file) = keys.get("coefficients").filter(|_| !has_table) {
            sources.push(self.section_coefficients(file, keys, section)?);
        }
        if !laws.is_empty() {
            self.laws(section, &laws, keys.settings()?)?;
        }
        let has_law = !laws.is_empty() || sources.iter().any(|source| source.settings.fit != Fit::Rows);
        self.builder.spec.draws = draws(keys, &sources, has_law)?;
        if !has_law && self.builder.spec.draws.is_none() {
            forbid(&["seed", "sampling"], "this needs `samples`, named laws, or `fit`")?;
        }
        if !sources.iter().any(|source| matches!(source.settings.fit, Fit::Autoregressive(_))) {
            forbid(&["factors", "error"], "this goes with `fit = \"autoregressive\"`")?;
        }
        sources.retain(|source| !matches!(&source.rows, Rows::None(noises) if noises.is_empty()));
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
        Ok(Source { entry: file, settings: keys.settings()?, coefficients: keys.get("coefficients"), rows, recent })
    }

    fn open_coefficients(&self, file: &Entry) -> Result<Table> {
        (self.tables)(file.text()?, None).map_err(|error| file.locate(error))
    }

    /// The series of the section's coefficients that have no entry of their own.
    fn section_coefficients(&mut self, file: &'a Entry, keys: Keys<'_, 'a>, section: &Entry) -> Result<Source<'a>> {
        let (table, mut noises) = (self.open_coefficients(file)?, Vec::new());
        let series = Coefficients::read(&table).map_err(|error| file.locate(error))?.series();
        let names: Vec<String> =
            series.into_iter().filter(|name| section.get(family(name)).is_none()).map(String::from).collect();
        for name in &names {
            if family(name) != name {
                return Err(file.fault(format!(
                    "`{name}` has an index, so say over which set, as in `{} = {{ for = \"SET\" }}`",
                    family(name)
                )));
            }
            noises.push(self.declare_noises(file, name, Rc::new(Shape::single()), &|_| None)?[0].1);
        }
        let recent = recent_by_name(keys.get("recent"), &names)?;
        Ok(Source {
            entry: file,
            settings: keys.settings()?,
            coefficients: Some(file),
            rows: Rows::None(noises),
            recent,
        })
    }

    /// An entry that has coefficients, and no history.
    fn own_coefficients(
        &mut self,
        entry: &'a Entry,
        file: &'a Entry,
        keys: Keys<'_, 'a>,
        shape: Rc<Shape>,
    ) -> Result<Source<'a>> {
        let table = self.open_coefficients(file)?;
        let series = Coefficients::read(&table).map_err(|error| file.locate(error))?.series();
        let names: Vec<String> = (0..shape.len()).map(|place| shape.name(&self.sets, &entry.key, place)).collect();
        let default = entry.get("default").map(Entry::number).transpose()?;
        let fixed = |place: usize| default.filter(|_| !series.contains(&names[place].as_str()));
        let (places, noises): (Vec<usize>, _) =
            self.declare_noises(entry, &entry.key, Rc::clone(&shape), &fixed)?.into_iter().unzip();
        let recent = match entry.get("recent").map(|recent| self.listed(recent, &shape, None)).transpose()? {
            Some(recent) => places.iter().map(|&place| Some(recent[place].clone())).collect(),
            None => recent_by_name(
                keys.get("recent"),
                &places.iter().map(|&place| names[place].clone()).collect::<Vec<_>>(),
            )?,
        };
        Ok(Source { entry, settings: keys.settings()?, coefficients: Some(file), rows: Rows::None(noises), recent })
    }

    /// The sources of one entry. It has several if it names a file for each element.
    fn own_source(&mut self, entry: &'a Entry, keys: Keys<'_, 'a>) -> Result<Vec<Source<'a>>> {
        if entry.is_table() {
            let more = ["for", "law", "values", "default", "independent", "unit", "factors"];
            entry.allow(&[&more[..], &RESERVED, &MEMORY_KEYS, &WORD_KEYS, &HISTORY_KEYS, &TABLE_KEYS].concat())?;
        } else if !self.mentioned.contains(&entry.key) && resembles_probability(&entry.key.to_lowercase()) {
            return Err(entry.fault("nothing uses this noise; did you mean `probability`?"));
        }
        let (shape, settings, coefficients) = (self.shape(entry)?, keys.settings()?, keys.get("coefficients"));
        let Some(file) = Self::file_of(entry, &|key| entry.get(key))? else {
            if let Some(file) = coefficients.filter(|_| entry.is_table() && entry.get("values").is_none()) {
                return Ok(vec![self.own_coefficients(entry, file, keys, shape)?]);
            }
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
                coefficients,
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
            sources.push(Source {
                entry,
                settings,
                coefficients,
                rows: rows.map_err(|error| entry.locate(error))?,
                recent,
            });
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
            return Ok(Rows::Paths(noises, Box::new(history)));
        }
        frame.long_layout().filter(|_| is_history).into_iter().for_each(|note| self.note(note));
        let is_labelled =
            |key: &&str| frame.special(key).is_ok_and(|column| column.is_some()) || keys.get(key).is_some();
        let is_listed = has_lists
            || ["probability", "stage", "regime"].iter().any(is_labelled)
            || keys.get("season").is_some_and(|season| !is_word(season));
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
                let file = |source: &Source<'a>| source.coefficients.and_then(|file| file.text().ok());
                if earlier.settings != source.settings
                    || file(earlier) != file(&source)
                    || (source.settings.is_independent && !is_same)
                {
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

    fn add_source(&mut self, section: &Entry, source: Source) -> Result<()> {
        let Source { entry, settings, coefficients, rows, recent } = source;
        let Settings { fit, samples, seed, sobol, factors, error, reading, .. } = settings;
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
                    Fit::Law(Family::Normal) => settings.apply_to(Outcomes::fitted_normal(rows, samples)),
                    Fit::Law(_) => settings.apply_to(Outcomes::fitted_log_normal(rows, samples)),
                    _ => Outcomes::new(rows),
                };
                return listing
                    .add_to(&mut self.builder, &self.regimes, reading.first_season, make)
                    .map_err(|error| owner.locate(error));
            }
            Rows::Paths(noises, history) => (noises, *history),
            Rows::None(noises) => (noises, History::new([[0.0; 0]; 0]).first_season(reading.first_season)),
            Rows::Observed(observations) => {
                let (noises, source) = (observations.noises.clone(), observations.source.clone());
                let read = observations.into_history(
                    reading,
                    self.builder.spec.annotations.calendar,
                    self.builder.spec.stages(),
                );
                let (history, notes) = read.map_err(|error| entry.locate(error.at(&source)))?;
                notes.into_iter().for_each(|note| self.note(format!("{source}: {note}")));
                (noises, history)
            }
        };
        // The latest values that the file gives are those before its own start.
        let has_moved_on = self.changes.present.is_some_and(|present| present.stages_passed > 0);
        let recent = by_row(&recent).map_err(|error| owner.locate(error))?.filter(|_| !has_moved_on);
        let recent = recent.or_else(|| history.recent.clone());
        let history = History { fit, samples, seed, sobol, factors, error, recent, ..history };
        let Some(file) = coefficients else {
            self.builder.history(noises, history);
            return Ok(());
        };
        let table = self.open_coefficients(file)?;
        self.builder.coefficients_from(noises, &table, history).map_err(|error| file.locate(error))
    }
}

/// How listed outcomes are sampled. The section's `samples` is for its laws if it has any, and then for the lists only where all
/// combinations would be too many.
fn draws(keys: Keys, sources: &[Source], has_law: bool) -> Result<Option<Draws>> {
    let listed =
        sources.iter().filter(|source| source.settings.fit == Fit::Rows && source.entry.get("samples").is_some());
    let own = listed.map(|source| (source.settings, false)).max_by_key(|own| own.0.samples);
    let shared = keys.get("samples").map(|_| keys.settings()).transpose()?.map(|settings| (settings, has_law));
    Ok(own.or(shared).map(|(Settings { samples, seed, .. }, as_last_resort)| Draws {
        count: samples,
        seed,
        as_last_resort,
    }))
}
