//! Listed outcomes: from lists in the model file, or from the rows of a table.

use super::frame::Frame;
use super::timeline::{self, season};
use crate::error::{Result, refuse, require};
use crate::formats::io::table::Table;
use crate::model::{ModelBuilder, Outcomes};
use crate::problem::calendar::Calendar;
use crate::problem::expr::Data;
use std::collections::BTreeMap;

/// Other names that show that a column was meant to have a special meaning.
pub const SPECIAL: [(&str, &[&str]); 4] =
    [("probability", &["p", "prob", "proba", "weight"]), ("stage", &["t", "period"]), ("season", &[]), ("regime", &[])];

/// Outcomes, by column.
#[derive(Default)]
pub struct Listing {
    pub noises: Vec<Data>,
    pub values: Vec<Vec<f64>>,
    pub probability: Option<Vec<f64>>,
    pub stage: Option<Vec<usize>>,
    pub season: Option<Vec<usize>>,
    pub regime: Option<Vec<String>>,
    /// The season of each stage, where a calendar tells.
    pub stage_seasons: Option<Vec<usize>>,
}

impl Listing {
    /// Reads the rows of a frame. `series` holds the place and the name of each that is wanted. Returns notes too.
    pub fn read(
        frame: &Frame,
        series: &[(usize, String)],
        is_history: bool,
        calendar: Option<Calendar>,
        stages: usize,
    ) -> Result<(Self, Vec<String>)> {
        let (probability, stage, regime) =
            (frame.special("probability")?, frame.special("stage")?, frame.special("regime")?);
        let mut listing = Self {
            probability: frame.each(probability, Table::number)?,
            stage: frame.each(stage, Table::ordinal)?,
            regime: frame.each(regime, |table, row, column| Ok(table.cell(row, column).to_owned()))?,
            ..Self::default()
        };
        let mut notes = Vec::new();
        let seasons = if stage.is_none() || frame.special("season")?.is_some() {
            listing.read_seasons(frame, calendar, stages, &mut notes)?
        } else {
            None
        };
        frame.take_only(&[probability, stage, regime, seasons].into_iter().flatten().collect::<Vec<_>>(), &SPECIAL)?;
        if is_history {
            frame.table.take(frame.label_columns());
        } else if stage.or(seasons).is_some() {
            frame.table.take(frame.table.any_column(&["date"]));
        }
        let kept: Vec<bool> = (0..frame.rows.len())
            .map(|row| !(is_history && series.iter().any(|each| frame.is_missing(each.0, row))))
            .collect();
        let lost: Vec<u64> = (0..kept.len()).filter(|&row| !kept[row]).map(|row| frame.line(row, series)).collect();
        let note = super::frame::note_on_lost_rows(&lost, kept.len()).map_err(|error| error.at(&frame.table.name))?;
        notes.extend(note.map(|note| format!("{}: {note}", frame.table.name)));
        fn keep<T>(column: &mut Option<Vec<T>>, kept: &[bool]) {
            let mut kept = kept.iter();
            column.iter_mut().for_each(|column| column.retain(|_| kept.next() == Some(&true)));
        }
        keep(&mut listing.probability, &kept);
        keep(&mut listing.stage, &kept);
        keep(&mut listing.season, &kept);
        keep(&mut listing.regime, &kept);
        let column = |(place, name): &(usize, String)| {
            (0..kept.len()).filter(|&row| kept[row]).map(|row| frame.number(*place, row, name)).collect()
        };
        listing.values = series.iter().map(column).collect::<Result<_>>()?;
        Ok((listing, notes))
    }

    /// Finds the season of each row. Returns the column that was read for it, unless that was one of dates.
    fn read_seasons(
        &mut self,
        frame: &Frame,
        calendar: Option<Calendar>,
        stages: usize,
        notes: &mut Vec<String>,
    ) -> Result<Option<usize>> {
        let mut column = frame.special("season")?;
        if let (None, Some(calendar)) = (column, calendar) {
            if let Some(dates) = frame.dates.as_ref().map_err(Clone::clone)? {
                require!(
                    !timeline::is_finer(dates.period, calendar.longest_step()),
                    "{}: its dates are finer than a stage; give it as a `history` with `aggregate`",
                    frame.table.name
                );
                // Each date is a season of its own, which is numbered by its first row.
                let (times, mut firsts) = (frame.times(dates), BTreeMap::new());
                let begins = times.on_clock_of(&calendar);
                self.season =
                    Some((1..).zip(&begins).map(|(number, begin)| *firsts.entry(*begin).or_insert(number)).collect());
                self.stage_seasons = Some(
                    timeline::rows_by_date(frame, &times, calendar, stages)?
                        .iter()
                        .map(|rows| firsts[&begins[rows[0]]])
                        .collect(),
                );
                return Ok(None);
            }
            if let Some((column, kind, seasons)) = timeline::seasons_of_the_year(frame)? {
                self.season = Some(seasons.iter().map(|season| season + 1).collect());
                self.stage_seasons =
                    Some((1..=stages as i64).map(|stage| kind.of(calendar.local_middle(stage)) + 1).collect());
                return Ok(Some(column));
            }
        }
        let dates = frame.dates.iter().flatten().next();
        let is_dates = |column: &usize| dates.is_some_and(|dates| dates.columns == [*column]);
        column = column.or(frame.special("month")?.filter(|column| !is_dates(column)));
        self.season = frame.each(column, season)?;
        if let (None, Err(error)) = (column, &frame.dates) {
            notes.push(format!("{error}. All rows are pooled as outcomes of every stage"));
        }
        if column.is_none() && dates.is_some_and(|dates| dates.period != crate::problem::calendar::Period::Months(12)) {
            notes.push(format!(
                "{}: its dates are not used, so all its rows are pooled as outcomes of every stage. A `calendar` would match them to stages, and as a `history` they would give seasons",
                frame.table.name
            ));
        }
        Ok(column)
    }

    /// Whether another listing has a row for each of this one's, so that the two are one set of outcomes.
    pub fn goes_with(&self, other: &Self) -> bool {
        fn agree<T: PartialEq>(a: &Option<T>, b: &Option<T>) -> bool {
            a.is_none() || b.is_none() || a == b
        }
        self.values.first().map(Vec::len) == other.values.first().map(Vec::len)
            && agree(&self.probability, &other.probability)
            && (&self.stage, &self.season, &self.regime, &self.stage_seasons)
                == (&other.stage, &other.season, &other.regime, &other.stage_seasons)
    }

    pub fn append(&mut self, other: Self) {
        self.noises.extend(other.noises);
        self.values.extend(other.values);
        self.probability = self.probability.take().or(other.probability);
    }

    /// Gives the builder one set of outcomes for each stage, season and regime that is listed.
    pub fn add_to(
        &self,
        builder: &mut ModelBuilder,
        regimes: &[String],
        first_season: usize,
        make: impl Fn(Vec<Vec<f64>>) -> Outcomes,
    ) -> Result<()> {
        let Self { noises, values, probability, stage, season, regime, stage_seasons, .. } = self;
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
        let spelled = |name: &String| {
            let alike = || regimes.iter().find(|own| own.to_lowercase() == name.to_lowercase());
            regimes.iter().find(|own| *own == name).or_else(alike).unwrap_or(name).clone()
        };
        let (mut groups, mut stages) = (BTreeMap::<_, Vec<usize>>::new(), BTreeMap::<usize, Vec<usize>>::new());
        for row in 0..count {
            let labels = (
                stage.as_ref().map(|s| s[row]),
                season.as_ref().map(|s| s[row]),
                regime.as_ref().map(|r| spelled(&r[row])),
            );
            groups.entry(labels).or_default().push(row);
        }
        (1..)
            .zip(stage_seasons.iter().flatten())
            .for_each(|(stage, &season)| stages.entry(season).or_default().push(stage));
        for ((stage, season, regime), rows) in groups {
            let mut outcomes =
                make(rows.iter().map(|&row| values.iter().map(|column| column[row]).collect()).collect())
                    .of(noises.iter().copied());
            if let Some(probability) = probability {
                outcomes = outcomes.probabilities(rows.iter().map(|&row| probability[row]));
            }
            (outcomes.stages, outcomes.regime) = (stage.into_iter().collect(), regime);
            match (season, stage_seasons) {
                (Some(season), Some(_)) if !stages.contains_key(&season) => continue,
                (Some(season), Some(_)) => outcomes.stages.clone_from(&stages[&season]),
                _ => outcomes.season = season.map(|season| ((season + seasons - first_season) % seasons + 1, seasons)),
            }
            builder.outcomes(outcomes);
        }
        Ok(())
    }
}
