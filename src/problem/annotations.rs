//! What a problem holds for its results and reports. None of it changes the optimum.

use super::calendar::Calendar;
use super::expr::Term;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Annotations {
    pub calendar: Option<Calendar>,
    /// The named expressions. In their terms, `Symbol::Parameter(k)` stands for whatever is called `inputs[k]`.
    pub expressions: Vec<(String, Term)>,
    pub inputs: Vec<String>,
    /// The name of a quantity or of a family of them, and its unit.
    pub units: Vec<(String, String)>,
    pub cost_unit: String,
    pub records: Vec<Record>,
    /// The probability of each validation scenario. Empty if they are equally likely.
    pub validation_weights: Vec<f64>,
    /// The measure of the total cost that the problem has been rewritten for. Its stages then take the mean.
    pub total_risk: Option<String>,
}

impl Annotations {
    /// Whether a state is the memory of a fitted noise.
    pub fn remembers(&self, name: &str) -> bool {
        self.records.iter().flat_map(|record| &record.lags).any(|lag| lag.0 == name)
    }

    /// Whether a name only serves that rewriting, so that users are not shown it.
    pub fn hides(&self, name: &str) -> bool {
        self.total_risk.is_some()
            && name.strip_prefix(super::names::COST_SO_FAR).is_some_and(|rest| rest.starts_with('.'))
    }
}

/// The history that some noises were fitted to, kept for backtests and for `check`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record {
    pub noises: Vec<String>,
    /// Oldest first, one stage apart. An empty row is a gap.
    pub rows: Vec<Vec<f64>>,
    /// The season of each row and of each stage, from 0.
    pub row_seasons: Vec<usize>,
    pub stage_seasons: Vec<usize>,
    /// The first row and the name of each stretch that fits the horizon.
    pub starts: Vec<(usize, String)>,
    /// Each state that remembers a noise: its name, the column, and how many stages back it looks.
    pub lags: Vec<(String, usize, usize)>,
    /// The columns that come after those of the noises. Each is a weighted sum of some noises.
    pub factors: Vec<Vec<(usize, f64)>>,
    /// For a Markov lattice, the size of each noise in the distance to a level. Otherwise empty.
    pub lattice_scales: Vec<f64>,
}

impl Record {
    pub fn has_memory(&self) -> bool {
        !self.lags.is_empty() || !self.lattice_scales.is_empty()
    }

    /// The noises that a column sums, with their weights.
    pub fn shares(&self, column: usize) -> Vec<(usize, f64)> {
        column.checked_sub(self.noises.len()).map_or_else(|| vec![(column, 1.0)], |factor| self.factors[factor].clone())
    }

    pub fn value(&self, row: usize, column: usize) -> f64 {
        self.shares(column).iter().map(|&(noise, share)| share * self.rows[row][noise]).sum()
    }

    pub(super) fn is_sound(&self, stages: usize) -> bool {
        let width = self.noises.len();
        let depth = self.lags.iter().map(|lag| lag.2).max().unwrap_or(0);
        let is_whole = |start: usize| {
            let rows = start.checked_sub(depth).and_then(|first| self.rows.get(first..start.checked_add(stages)?));
            rows.is_some_and(|rows| rows.iter().all(|row| !row.is_empty()))
        };
        self.rows.iter().all(|row| row.is_empty() || row.len() == width)
            && self.row_seasons.len() == self.rows.len()
            && self.stage_seasons.len() == stages
            && self.lags.iter().all(|lag| lag.1 < width + self.factors.len() && lag.2 > 0)
            && self.factors.iter().flatten().all(|share| share.0 < width)
            && [0, width].contains(&self.lattice_scales.len())
            && self.starts.iter().all(|start| is_whole(start.0))
    }
}
