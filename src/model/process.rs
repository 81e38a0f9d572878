//! A periodic autoregression of some series, as it was fitted or given.
//!
//! A series is its forecast plus a normal error, or its forecast times a log-normal error of mean 1. In the second form, no
//! part of the forecast is negative (Shapiro, Tekaya, da Costa and Soares, 2013). Either way the series is affine in the states
//! for each outcome, so the model stays convex.
//!
//! Strong memory can need a negative base. The multiplicative form is therefore applied to what the series has above a floor.

use crate::error::Result;
use crate::problem::calendar::SeasonKind;
use crate::problem::distribution::{Family, Marginal};
use crate::problem::joint_law::JointLaw;

/// A multiplicative forecast keeps this share of the mean as its base, so that a series can recover from 0.
const LEAST_BASE: f64 = 0.01;

/// What a forecast can remember: a series, or a factor.
#[derive(Clone, Debug, Default)]
pub struct Column {
    pub name: String,
    /// The series that it sums, with their weights.
    pub shares: Vec<(usize, f64)>,
    /// For each season, its mean and its deviation.
    pub moments: Vec<(f64, f64)>,
    /// The stages for which it is remembered.
    pub order: usize,
    /// Its values before stage 1, newest first, each with its season. Empty if they are not known.
    pub recent: Vec<(usize, f64)>,
}

/// A column, some stages ago.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Input {
    pub column: usize,
    pub lag: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Equation {
    pub is_multiplicative: bool,
    pub never_negative: bool,
    pub inputs: Vec<Input>,
    /// For each season, the weight of each input's score in the forecast of the series' score.
    pub weights: Vec<Vec<f64>>,
    /// For each season, a value that the multiplicative form stays above.
    pub floors: Vec<f64>,
}

impl Equation {
    pub fn depth(&self) -> usize {
        self.inputs.iter().map(|input| input.lag).max().unwrap_or(0)
    }
}

/// The errors of one season. Of a multiplicative error, these are the figures of its logarithm.
#[derive(Clone, Debug)]
pub struct Errors {
    pub deviations: Vec<f64>,
    pub correlation: Vec<Vec<f64>>,
}

#[derive(Clone, Debug, Default)]
pub struct Process {
    /// What the seasons are, if they follow the calendar.
    pub kind: Option<SeasonKind>,
    /// The series, and then the factors.
    pub columns: Vec<Column>,
    /// One for each series.
    pub equations: Vec<Equation>,
    /// One for each season. A season that no stage is in may have none.
    pub errors: Vec<Option<Errors>>,
}

/// The part of a forecast that comes from earlier stages.
pub struct Carried {
    /// The weights of the inputs, in their own units.
    pub weights: Vec<f64>,
    /// The part of the mean that they carry over from above the floors, and the most that the multiplicative form allows.
    pub mean: f64,
    pub most: f64,
}

impl Process {
    pub fn seasons(&self) -> usize {
        self.errors.len()
    }

    pub fn depth(&self) -> usize {
        self.columns.iter().map(|column| column.order).max().unwrap_or(0)
    }

    /// Whether some series is forecast from more than its own past.
    pub fn is_joint(&self) -> bool {
        self.equations.iter().enumerate().any(|(series, own)| own.inputs.iter().any(|input| input.column != series))
    }

    /// A column's value, given those of the series.
    pub fn value(&self, column: usize, series: impl Fn(usize) -> f64) -> f64 {
        self.columns[column].shares.iter().map(|&(own, share)| share * series(own)).sum()
    }

    pub fn floor(&self, column: usize, season: usize) -> f64 {
        self.value(column, |series| self.equations[series].floors[season])
    }

    /// `season_at` gives the season now and at each lag.
    pub fn carried(&self, series: usize, season_at: &dyn Fn(usize) -> usize) -> Carried {
        let (equation, now) = (&self.equations[series], Input { column: series, lag: 0 });
        let at = |input: &Input| self.columns[input.column].moments[season_at(input.lag)];
        let above = |input: &Input| at(input).0 - self.floor(input.column, season_at(input.lag));
        let weight =
            |(input, weight): (&Input, &f64)| if at(input).1 > 0.0 { weight * at(&now).1 / at(input).1 } else { 0.0 };
        let weights: Vec<f64> = equation.inputs.iter().zip(&equation.weights[season_at(0)]).map(weight).collect();
        let mean = equation.inputs.iter().zip(&weights).map(|(input, weight)| weight * above(input)).sum();
        Carried { weights, mean, most: (1.0 - LEAST_BASE) * above(&now) }
    }

    /// The base and the weights that forecast what a series has above its floor.
    pub fn forecast(&self, series: usize, season_at: impl Fn(usize) -> usize) -> (f64, Vec<f64>) {
        let (equation, Carried { mut weights, mean, most }) =
            (&self.equations[series], self.carried(series, &season_at));
        if equation.is_multiplicative && mean > most {
            weights.iter_mut().for_each(|weight| *weight *= most / mean);
        }
        let usual = |column: usize, lag: usize| self.columns[column].moments[season_at(lag)].0;
        let inputs = equation.inputs.iter().zip(&weights);
        let from_inputs: f64 = inputs.map(|(input, weight)| weight * usual(input.column, input.lag)).sum();
        (usual(series, 0) - equation.floors[season_at(0)] - from_inputs, weights)
    }

    pub fn law(&self, errors: &Errors) -> Result<JointLaw> {
        let marginal = |(equation, &spread): (&Equation, &f64)| match equation.is_multiplicative {
            true => Marginal(Family::LogNormal, -spread * spread / 2.0, spread, 0.0),
            false => Marginal(Family::Normal, 0.0, spread, 0.0),
        };
        JointLaw::new(self.equations.iter().zip(&errors.deviations).map(marginal).collect(), Some(&errors.correlation))
    }
}
