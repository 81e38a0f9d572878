//! The paths that a simulation's settings ask for, and its totals as JSON.

use crate::error::Result;
use crate::model::Model;
use crate::simulation::{Paths, Scenario, Totals};
use crate::study::TableSource;
use serde_json::{Map, Value, json};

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

/// The scenarios of a table from a stage on, with notes on how they were read.
pub fn given_scenarios(
    model: &Model,
    table: Option<&TableSource>,
    first_stage: usize,
) -> Result<(Option<Vec<Scenario>>, Vec<String>)> {
    let Some(table) = table.map(|own| own.read("the scenarios")).transpose()? else { return Ok((None, Vec::new())) };
    model.scenarios_from(&table, first_stage).map(|(scenarios, notes)| (Some(scenarios), notes))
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

/// The same for a study, which chooses paths itself unless some are asked for. `table` gives scenarios.
pub fn paths_of_a_study(
    model: &Model,
    table: Option<&TableSource>,
    history: bool,
    fresh: bool,
    count: Option<usize>,
) -> Result<Option<Paths>> {
    if table.is_none() && count.is_none() && !history && !fresh {
        return Ok(None);
    }
    Ok(Some(choose_paths(model, given_scenarios(model, table, 1)?.0, history, fresh, count)?.0))
}
