//! An autoregression as a table, with one number to a row. `docs/noise.md` describes it.

use super::io::table::Table;
use super::tidy::cell;
use crate::error::{Error, Result, refuse, require, suggestion};
use crate::limits;
use crate::linalg::correlation_root;
use crate::model::history::{Fit, StageSeasons};
use crate::model::process::{Column, Equation, Errors, Input, Process};
use crate::model::{History, Model, ModelBuilder};
use crate::problem::calendar::SeasonKind;
use crate::problem::expr::Data;
use std::collections::{HashMap, HashSet};

const HEADER: [&str; 5] = ["noise", "season", "term", "of", "value"];
/// The last two are followed by a number of stages.
const TERMS: [&str; 12] = [
    "seasons",
    "order",
    "multiplicative",
    "positive",
    "share",
    "mean",
    "deviation",
    "floor",
    "error",
    "correlation",
    "lag",
    "recent",
];

impl Model {
    /// The model's autoregressions as CSV, which the key `coefficients` and [`ModelBuilder::coefficients`] read.
    pub fn coefficients_csv(&self) -> Result<String> {
        require!(!self.processes.is_empty(), "the model has no noise with `fit = \"autoregressive\"`");
        let mut text = HEADER.join(",") + "\n";
        self.processes.iter().for_each(|process| write(process, &mut text));
        Ok(text)
    }
}

fn write(process: &Process, text: &mut String) {
    let name = |column: usize| process.columns[column].name.as_str();
    for (place, column) in process.columns.iter().enumerate() {
        let mut row = |season: Option<usize>, term: &str, of: &str, value: f64| {
            let season = season.map(|season| (season + 1).to_string()).unwrap_or_default();
            *text += &format!("{},{season},{term},{},{}\n", cell(&column.name), cell(of), value + 0.0);
        };
        let equation = process.equations.get(place);
        row(None, "order", "", column.order as f64);
        if let Some(equation) = equation {
            row(None, "seasons", process.kind.map_or("", SeasonKind::name), process.seasons() as f64);
            row(None, "multiplicative", "", f64::from(equation.is_multiplicative));
            row(None, "positive", "", f64::from(equation.never_negative));
        } else {
            column.shares.iter().for_each(|&(series, share)| row(None, "share", name(series), share));
        }
        for (lag, &(season, value)) in (1..).zip(&column.recent) {
            row(Some(season), &format!("recent{lag}"), "", value);
        }
        for (season, &(mean, deviation)) in column.moments.iter().enumerate() {
            let mut row = |term: &str, of: &str, value: f64| row(Some(season), term, of, value);
            row("mean", "", mean);
            row("deviation", "", deviation);
            let Some(equation) = equation else { continue };
            for (input, &weight) in equation.inputs.iter().zip(&equation.weights[season]) {
                row(&format!("lag{}", input.lag), name(input.column), weight);
            }
            if equation.floors[season] != 0.0 {
                row("floor", "", equation.floors[season]);
            }
            if let Some(errors) = &process.errors[season] {
                row("error", "", errors.deviations[place]);
                (0..place).for_each(|other| row("correlation", name(other), errors.correlation[place][other]));
            }
        }
    }
}

/// A row of the table. A season counts from 0, and is `None` if the row is for all.
struct Entry<'a> {
    row: usize,
    noise: &'a str,
    season: Option<usize>,
    term: &'static str,
    lag: usize,
    of: &'a str,
    value: f64,
}

pub struct Coefficients<'a> {
    table: &'a Table,
    /// The place of the column `term`.
    term: usize,
    entries: Vec<Entry<'a>>,
}

impl<'a> Coefficients<'a> {
    pub fn read(table: &'a Table) -> Result<Self> {
        let [noise, term, value] = [table.need("noise")?, table.need("term")?, table.need("value")?];
        let (season, of, mut entries, mut seen) =
            (table.column("season")?, table.column("of")?, Vec::new(), HashSet::new());
        if let Some(other) =
            (0..table.header.len()).find(|&k| ![Some(noise), Some(term), Some(value), season, of].contains(&Some(k)))
        {
            refuse!(
                "{}: unknown column `{}`{}",
                table.name,
                table.header[other],
                suggestion(&table.header[other], HEADER)
            );
        }
        for row in 0..table.len() {
            let text = table.cell(row, term).to_lowercase();
            let word = text.trim_end_matches(|c: char| c.is_ascii_digit());
            let Some(place) = TERMS.iter().position(|own| *own == word) else {
                return Err(table.fault(row, term, format!("unknown term `{text}`{}", suggestion(word, TERMS))));
            };
            let lag = text[word.len()..].parse().unwrap_or(0);
            if (place >= TERMS.len() - 2) != (1..=limits::ORDER).contains(&lag) {
                let cause =
                    format!("`lag` and `recent`, and no other term, end in a number from 1 to {}", limits::ORDER);
                return Err(table.fault(row, term, cause));
            }
            let season =
                season.filter(|&column| !table.cell(row, column).is_empty()).map(|column| table.ordinal(row, column));
            let (noise, of) = (table.cell(row, noise), of.map_or("", |column| table.cell(row, column)));
            let of = if of.is_empty() && lag > 0 { noise } else { of };
            let entry = Entry {
                row,
                noise,
                season: season.transpose()?.map(|own| own - 1),
                term: TERMS[place],
                lag,
                of,
                value: table.number(row, value)?,
            };
            if !seen.insert((noise, entry.season, place, lag, of)) {
                return Err(table.fault(row, term, "this term comes twice"));
            }
            entries.push(entry);
        }
        // What is said of one season wins over what is said of all.
        entries.sort_by_key(|entry| entry.season.is_some());
        Ok(Self { table, term, entries })
    }

    /// The names of the series, or else of the factors.
    fn names(&self, of_factors: bool) -> Vec<&'a str> {
        let factors: HashSet<&str> =
            self.entries.iter().filter(|own| own.term == "share").map(|own| own.noise).collect();
        let mut seen = HashSet::new();
        self.entries
            .iter()
            .map(|own| own.noise)
            .filter(|name| factors.contains(name) == of_factors && seen.insert(*name))
            .collect()
    }

    pub fn series(&self) -> Vec<&'a str> {
        self.names(false)
    }

    /// The process of some series.
    pub fn process(&self, names: &[String]) -> Result<Process> {
        let (all, wanted) = (self.series(), names.iter().map(String::as_str).collect::<HashSet<_>>());
        if let Some(absent) = names.iter().find(|name| !all.contains(&name.as_str())) {
            refuse!("{}: it has no rows for `{absent}`{}", self.table.name, suggestion(absent, &all));
        }
        let read: HashSet<&str> = self
            .entries
            .iter()
            .filter(|own| own.term == "lag" && wanted.contains(own.noise))
            .map(|own| own.of)
            .collect();
        let factors = self.names(true).into_iter().filter(|name| read.contains(name));
        let columns: Vec<&str> = names.iter().map(String::as_str).chain(factors).collect();
        let places: HashMap<&str, usize> = columns.iter().copied().zip(0..).collect();
        let entries: Vec<&Entry> = self.entries.iter().filter(|own| places.contains_key(own.noise)).collect();
        let stated = entries.iter().find(|own| own.term == "seasons").map(|own| own.value as usize);
        let seasons = stated.unwrap_or(entries.iter().filter_map(|own| own.season).max().map_or(1, |last| last + 1));
        let is_in_range = (1..=limits::STAGES).contains(&seasons) && columns.len() <= 2 * limits::SERIES;
        require!(is_in_range, "{}: it has too many seasons or series, or no season", self.table.name);
        crate::graph::within_limits(0, seasons * columns.len() * (names.len() + 8))?;
        let mut process = blank(&columns, names.len(), seasons);
        for entry in entries {
            apply(&mut process, entry, &places).map_err(|error| self.table.fault(entry.row, self.term, error))?;
        }
        complete(&mut process).map(|()| process).map_err(|error| error.at(&self.table.name))
    }
}

/// A process in which NaN stands for what has to be given.
fn blank(columns: &[&str], width: usize, seasons: usize) -> Process {
    let column = |(place, name): (usize, &&str)| Column {
        name: (*name).into(),
        shares: if place < width { vec![(place, 1.0)] } else { Vec::new() },
        moments: vec![(f64::NAN, 1.0); seasons],
        ..Column::default()
    };
    let equation = Equation { weights: vec![Vec::new(); seasons], floors: vec![0.0; seasons], ..Equation::default() };
    let correlation = (0..width).map(|i| (0..width).map(|j| f64::from(i == j)).collect()).collect();
    let errors = vec![Some(Errors { deviations: vec![f64::NAN; width], correlation }); seasons];
    Process {
        kind: None,
        columns: columns.iter().enumerate().map(column).collect(),
        equations: vec![equation; width],
        errors,
    }
}

fn apply(process: &mut Process, entry: &Entry, places: &HashMap<&str, usize>) -> Result<()> {
    let (&Entry { term, lag, value, .. }, count, width) = (entry, process.seasons(), process.equations.len());
    let (place, other) = (places[entry.noise], places.get(entry.of).copied());
    require!(entry.season.is_none_or(|season| season < count), "the seasons run from 1 to {count}");
    require!(value.abs() < limits::MAGNITUDE, "the value is out of range");
    require!(value >= 0.0 || ["mean", "lag", "recent", "correlation"].contains(&term), "`{term}` must not be negative");
    require!(place < width || ["order", "share", "mean", "deviation"].contains(&term), "a factor has no `{term}`");
    let seasons = entry.season.map_or(0..count, |season| season..season + 1);
    let unknown = || Error::input(format!("`{}` is not among the noises that take these coefficients", entry.of));
    let (column, errors) = (&mut process.columns[place], process.errors[seasons.clone()].iter_mut().flatten());
    match term {
        "seasons" => {
            process.kind = SeasonKind::ALL.into_iter().find(|kind| kind.name() == entry.of);
            require!(
                process.kind.is_some() || entry.of.is_empty(),
                "unknown kind of season{}",
                suggestion(entry.of, SeasonKind::ALL.map(SeasonKind::name))
            );
            let expected = process.kind.map_or(count, SeasonKind::count);
            require!(
                value == expected as f64 && count == expected,
                "noises that are read together need the same {expected} seasons"
            );
        }
        "order" => column.order = column.order.max((value as usize).min(limits::ORDER)),
        "multiplicative" => process.equations[place].is_multiplicative = value != 0.0,
        "positive" => process.equations[place].never_negative = value != 0.0,
        "share" => column.shares.push((other.filter(|&own| own < width).ok_or_else(unknown)?, value)),
        "mean" => column.moments[seasons].iter_mut().for_each(|own| own.0 = value),
        "deviation" => column.moments[seasons].iter_mut().for_each(|own| own.1 = value),
        "floor" => process.equations[place].floors[seasons].fill(value),
        "error" => errors.for_each(|own| own.deviations[place] = value),
        "correlation" => {
            require!(
                value.abs() <= 1.0 && other != Some(place),
                "a correlation is with another noise, and from -1 to 1"
            );
            // A noise that the model does not have is simply not drawn.
            for (own, other) in errors
                .zip(std::iter::repeat(other))
                .filter_map(|(own, other)| Some((own, other.filter(|&k| k < width)?)))
            {
                (own.correlation[place][other], own.correlation[other][place]) = (value, value);
            }
        }
        "recent" => {
            column.recent.resize(column.recent.len().max(lag), (0, f64::NAN));
            column.recent[lag - 1] = (entry.season.unwrap_or(usize::MAX), value);
        }
        _ => {
            let (input, equation) = (Input { column: other.ok_or_else(unknown)?, lag }, &mut process.equations[place]);
            let known = equation.inputs.iter().position(|own| *own == input).unwrap_or(equation.inputs.len());
            if known == equation.inputs.len() {
                crate::graph::within_limits(0, count * width * known)?;
                equation.inputs.push(input);
                equation.weights.iter_mut().for_each(|weights| weights.push(0.0));
            }
            equation.weights[seasons].iter_mut().for_each(|weights| weights[known] = value);
            process.columns[input.column].order = process.columns[input.column].order.max(lag);
        }
    }
    Ok(())
}

/// Checks that nothing is missing, and that the parts go together.
fn complete(process: &mut Process) -> Result<()> {
    for Column { name, moments, .. } in &process.columns {
        if let Some(season) = moments.iter().position(|own| own.0.is_nan()) {
            refuse!("`{name}` has no `mean` in season {}", season + 1);
        }
    }
    for (Column { name, moments, .. }, equation) in process.columns.iter().zip(&mut process.equations) {
        equation.never_negative |= equation.is_multiplicative;
        let is_positive = equation.weights.iter().flatten().all(|&weight| weight >= 0.0)
            && equation.floors.iter().zip(moments).all(|(floor, own)| *floor <= own.0);
        require!(
            is_positive || !equation.is_multiplicative,
            "`{name}` is multiplicative, so it can have no negative weight, and no mean below its floor or 0"
        );
        require!(
            equation.is_multiplicative || equation.floors.iter().all(|&floor| floor == 0.0),
            "`{name}` has a floor, but is not multiplicative"
        );
    }
    for (season, errors) in (1..).zip(&mut process.errors) {
        errors.take_if(|own| own.deviations.iter().all(|deviation| deviation.is_nan()));
        let Some(Errors { deviations, correlation }) = errors else { continue };
        if let Some(place) = deviations.iter().position(|own| own.is_nan()) {
            refuse!("`{}` has no `error` in season {season}", process.columns[place].name);
        }
        require!(
            correlation_root(correlation).is_some(),
            "the correlations of season {season} are not positive semidefinite"
        );
    }
    Ok(())
}

impl ModelBuilder {
    /// Gives some noises an autoregression from a table, as [`Model::coefficients_csv`] writes it. The history is not fitted.
    /// It gives the seasons, the sample and the values before stage 1, and it may have no rows.
    pub fn coefficients(
        &mut self,
        noises: impl IntoIterator<Item = Data>,
        csv: &str,
        history: History,
    ) -> Result<&mut Self> {
        self.coefficients_from(noises.into_iter().collect(), &Table::from_program(csv, "the coefficients")?, history)?;
        Ok(self)
    }

    pub(crate) fn coefficients_from(&mut self, noises: Vec<Data>, table: &Table, mut history: History) -> Result<()> {
        let names: Vec<String> = noises.iter().map(|noise| self.spec.name(noise.0).into()).collect();
        let process = Coefficients::read(table)?.process(&names)?;
        let (seasons, calendar) = (process.seasons(), self.spec.annotations.calendar);
        if seasons == 1 {
            history = history.seasons(1).first_season(1);
        } else if history.rows.is_empty() {
            history.seasons = seasons;
            match (calendar, process.kind) {
                (Some(calendar), Some(kind)) if !calendar.is_uneven() => history.stage_seasons = StageSeasons::Dated(calendar, kind),
                (None, None) => {}
                _ => self.spec.notes.push(format!(
                    "{}: each stage is the next of its {seasons} seasons, from season {} on. To follow dates, the model needs a \
                     `calendar` and the table a kind of `seasons`",
                    table.name,
                    history.season_of(1).saturating_add(1)
                )),
            }
        }
        require!(
            history.seasons == seasons,
            "{}: it has {seasons} seasons, and the history {}",
            table.name,
            history.seasons
        );
        let known = |lag: usize, column: &Column| {
            let is_in_season = |own: &&(usize, f64)| [usize::MAX, history.season_of(-(lag as i64))].contains(&own.0);
            column.recent.get(lag).filter(is_in_season).map(|own| own.1).filter(|value| !value.is_nan())
        };
        let row = |lag: usize| process.columns[..names.len()].iter().map(|column| known(lag, column)).collect();
        let recent: Option<Vec<Vec<f64>>> = (0..process.depth()).rev().map(row).collect();
        if history.rows.is_empty() && history.recent.is_none() && recent.as_ref().is_some_and(|rows| !rows.is_empty()) {
            self.spec.notes.push(format!(
                "{}: the memory starts from its rows `recent`; the key `recent` gives newer values",
                table.name
            ));
            history.recent = recent;
        }
        self.history(noises, History { fit: Fit::Autoregressive(None), coefficients: Some(process), ..history });
        Ok(())
    }
}
