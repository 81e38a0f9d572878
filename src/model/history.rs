//! How a builder is told about a history of the noise, and what to fit to it.

use super::outcomes::matrix;
use super::process::Process;
use crate::problem::Line;
use crate::problem::calendar::{Calendar, SeasonKind};
use crate::problem::distribution::Family;

/// The outcomes that are drawn from a fitted law, unless the user says otherwise.
pub const DEFAULT_SAMPLES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fit {
    /// The rows of each season are its outcomes.
    Rows,
    Law(Family),
    /// With its order, or `None` to choose one.
    Autoregressive(Option<usize>),
    /// With its number of levels.
    Markov(usize),
}

/// How the error of an autoregression meets its forecast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorForm {
    /// A normal error is added to it.
    Additive,
    /// It is multiplied by a log-normal error, so the series is never negative.
    Multiplicative,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StageSeasons {
    /// The seasons follow each other, from this one at stage 1.
    From(usize),
    Dated(Calendar, SeasonKind),
}

/// Observed values of some noises, oldest first and one stage apart. Give it to
/// [`ModelBuilder::history`](crate::ModelBuilder::history).
///
/// Unless a fit is chosen, each season's rows are its outcomes, independently from stage to stage.
///
/// ```
/// use riskbound::{History, ModelBuilder};
///
/// let flows = [80.0, 30.0, 95.0, 41.0, 60.0, 22.0, 71.0, 28.0, 102.0, 44.0, 66.0, 27.0];
/// let mut model = ModelBuilder::new(4);
/// let inflow = model.noise("inflow");
/// model.history([inflow], History::new(flows.map(|flow| [flow])).seasons(2).autoregressive(1).samples(10));
/// model.stage_cost(inflow);
/// assert_eq!(model.build()?.history_scenarios()?.len(), 4);
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct History {
    /// An empty row is a gap.
    pub(crate) rows: Vec<Vec<f64>>,
    pub(crate) seasons: usize,
    pub(crate) row_seasons: Vec<usize>,
    pub(crate) stage_seasons: StageSeasons,
    /// The name of each row. Empty to number them.
    pub(crate) labels: Vec<String>,
    /// Whether the rows are one stage apart, so that they can be replayed and have a memory to fit.
    pub(crate) in_step: bool,
    /// The number of rows before stage 1, if dates tell.
    pub(crate) rows_before: Option<usize>,
    /// The rows just before stage 1, oldest first. An empty list says that the start remembers nothing.
    pub(crate) recent: Option<Vec<Vec<f64>>>,
    pub(crate) fit: Fit,
    pub(crate) samples: usize,
    pub(crate) seed: u64,
    pub(crate) sobol: bool,
    pub(crate) factors: Option<usize>,
    pub(crate) error: Option<ErrorForm>,
    /// An autoregression that is given in place of a fit. The history then only dates it and starts it.
    pub(crate) coefficients: Option<Process>,
    pub(crate) line: Line,
}

impl History {
    /// A row for each period, with a value for each noise. A row that holds NaN is a gap in the record.
    pub fn new<Row: AsRef<[f64]>>(rows: impl IntoIterator<Item = Row>) -> Self {
        let mut rows = matrix(rows);
        rows.iter_mut().filter(|row| row.iter().any(|value| value.is_nan())).for_each(Vec::clear);
        Self {
            row_seasons: vec![0; rows.len()],
            rows,
            seasons: 1,
            stage_seasons: StageSeasons::From(0),
            labels: Vec::new(),
            in_step: true,
            rows_before: None,
            recent: None,
            fit: Fit::Rows,
            samples: DEFAULT_SAMPLES,
            seed: 0,
            sobol: false,
            factors: None,
            error: None,
            coefficients: None,
            line: Line::default(),
        }
    }

    /// Makes the rows cycle through this many seasons. The first row is in season 1.
    pub fn seasons(self, count: usize) -> Self {
        let seasons = count.max(1);
        Self { seasons, row_seasons: (0..self.rows.len()).map(|row| row % seasons).collect(), ..self }
    }

    /// The season of stage 1, counted from 1. The default is 1.
    pub fn first_season(self, season: usize) -> Self {
        Self { stage_seasons: StageSeasons::From(season.wrapping_sub(1)), ..self }
    }

    /// Fits a periodic autoregression of this order. It suits noise that adds to a state or to a right-hand side.
    pub fn autoregressive(self, order: usize) -> Self {
        Self { fit: Fit::Autoregressive(Some(order)), ..self }
    }

    /// Fits a periodic autoregression, whose order is chosen for each noise by the Bayesian information criterion.
    pub fn autoregressive_of_any_order(self) -> Self {
        Self { fit: Fit::Autoregressive(None), ..self }
    }

    /// Keeps the memory of an autoregression in this many weighted means of the noises, in place of each noise.
    pub fn factors(self, count: usize) -> Self {
        Self { factors: Some(count), ..self }
    }

    /// Fixes the form of an autoregression's error. By default it is additive, unless that could make a noise negative that
    /// never was.
    pub fn error(self, form: ErrorForm) -> Self {
        Self { error: Some(form), ..self }
    }

    /// Fits a Markov chain with this many levels in each season. It suits noise that multiplies a decision.
    pub fn markov(self, levels: usize) -> Self {
        Self { fit: Fit::Markov(levels), ..self }
    }

    /// The rows just before stage 1, oldest first. By default they are the last rows of the history.
    pub fn recent<Row: AsRef<[f64]>>(self, rows: impl IntoIterator<Item = Row>) -> Self {
        Self { recent: Some(matrix(rows)), ..self }
    }

    /// The outcomes of each stage of an autoregression. The default is 100.
    pub fn samples(self, samples: usize) -> Self {
        Self { samples, ..self }
    }

    /// The seed of that sample. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Spreads that sample by a scrambled Sobol sequence.
    pub fn sobol(self) -> Self {
        Self { sobol: true, ..self }
    }

    /// The season of a stage, from 0. The stage may lie before the first.
    pub(crate) fn season_of(&self, stage: i64) -> usize {
        match self.stage_seasons {
            StageSeasons::From(first) => (first as i64 + stage - 1).rem_euclid(self.seasons as i64) as usize,
            StageSeasons::Dated(calendar, kind) => kind.of(calendar.local_middle(stage)),
        }
    }

    /// For each season, its rows that are no gap and follow this many others that are none.
    pub(crate) fn rows_by_season(&self, depth: usize) -> Vec<Vec<usize>> {
        let (mut seasons, mut run) = (vec![Vec::new(); self.seasons], 0);
        for (index, row) in self.rows.iter().enumerate() {
            run = if row.is_empty() { 0 } else { run + 1 };
            seasons[self.row_seasons[index]].extend((run > depth).then_some(index));
        }
        seasons
    }

    /// The `depth` rows before stage 1, oldest first, if they are known.
    pub(crate) fn before_start(&self, depth: usize) -> Option<&[Vec<f64>]> {
        let rows = match (&self.recent, self.rows_before) {
            (Some(recent), _) => &recent[..],
            (None, Some(count)) => self.rows.get(..count)?,
            (None, None) if self.row_seasons.last() == Some(&self.season_of(0)) => &self.rows[..],
            (None, None) => return None,
        };
        Some(&rows[rows.len().checked_sub(depth)?..]).filter(|rows| rows.iter().all(|row| !row.is_empty()))
    }
}
