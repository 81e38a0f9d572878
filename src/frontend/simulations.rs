//! The paths that a simulation's settings ask for, and its totals as JSON.

use crate::error::Result;
use crate::formats::io::table::Table;
use crate::model::Model;
use crate::simulation::{Paths, Scenario, Totals};
use serde_json::{Map, Value, json};
use std::path::Path;

const DEFAULT_PATHS: usize = 1000;
/// The levels of the quantiles that are shown.
pub(crate) const LEVELS: [f64; 7] = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99];

/// Applies the settings that every simulation has.
pub fn configure(paths: Paths, seed: u64, threads: Option<usize>) -> Paths {
    match threads {
        Some(threads) => paths.seed(seed).threads(threads),
        None => paths.seed(seed),
    }
}

/// The scenarios of a file, or else of CSV text that a program has written, with notes on how they were read.
pub fn given_scenarios(
    model: &Model,
    file: Option<&Path>,
    csv: Option<&str>,
) -> Result<(Option<Vec<Scenario>>, Vec<String>)> {
    let table = match (file, csv) {
        (Some(file), _) => Table::read(file, None)?,
        (None, Some(csv)) => Table::from_program(csv, "the scenarios")?,
        (None, None) => return Ok((None, Vec::new())),
    };
    model.scenarios_from(&table).map(|(scenarios, notes)| (Some(scenarios), notes))
}

/// The paths that the settings ask for, and what to call them.
pub fn choose_paths(
    model: &Model,
    given: Option<Vec<Scenario>>,
    history: bool,
    fresh: bool,
    count: Option<usize>,
) -> Result<(Paths, &'static str)> {
    let validation = model.validation_scenarios();
    Ok(match given {
        Some(scenarios) => (Paths::historical(scenarios), "given scenarios"),
        None if history => (Paths::historical(model.history_scenarios()?), "stretches of the history"),
        None if fresh => (Paths::out_of_sample(count.unwrap_or(DEFAULT_PATHS)), "paths drawn afresh from the laws"),
        None if count.is_none() && !validation.is_empty() => (Paths::historical(validation), "validation scenarios"),
        None => (Paths::in_sample(count.unwrap_or(DEFAULT_PATHS)), "sampled paths"),
    })
}

/// The object that `simulate --json` prints.
pub fn to_json(totals: &Totals) -> Value {
    let quantiles: Map<String, Value> =
        LEVELS.iter().map(|level| (level.to_string(), totals.quantile(*level).into())).collect();
    json!({
        "paths": totals.count(),
        "mean": totals.mean(),
        "standard_error": totals.standard_error(),
        "min": totals.quantile(0.0),
        "max": totals.quantile(1.0),
        "quantiles": quantiles,
        "tail_probability": totals.tail_probability(),
        "tail_mean": totals.tail_mean(),
    })
}
