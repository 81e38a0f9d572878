//! Studies, for Python. Each returns its result as JSON, as text and as a page.

use crate::bridge::{Line, Listeners, attended, check, released, warn};
use crate::model::Model;
use crate::policy::{Policy, Sampling, Table};
use crate::settings::{Settings, duration};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use riskbound::Comparison;
use riskbound::frontend::{simulations, studies};
use riskbound::study::{self, Observation, Quantity, Replay, Strategy, Survey, Trial, Watch};
use serde_json::json;
use std::path::PathBuf;
use std::sync::Arc;

type Texts = (String, String, String);

/// Exactly one of these is given.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Choice {
    file: Option<PathBuf>,
    /// The keys of a rule file, as JSON.
    keys: Option<String>,
    /// Takes the stage, its date, the regime and the values, and gives names with numbers.
    function: Option<Py<PyAny>>,
    cuts: Option<Table>,
    foresight: bool,
}

impl Choice {
    fn strategy(self) -> riskbound::Result<Strategy> {
        Ok(match self {
            Self { file: Some(path), .. } => Strategy::rule_file(&path)?,
            Self { keys: Some(json), .. } => Strategy::rule_keys(json),
            Self { function: Some(function), .. } => Strategy::Function(Arc::new(move |seen: &Observation| {
                Python::attach(|py| {
                    let arguments = (seen.stage, &seen.date, seen.regime, &seen.values);
                    function.call1(py, arguments).and_then(|given| given.extract(py)).map_err(|error| error.to_string())
                })
            })),
            Self { cuts: Some(table), .. } => Strategy::Cuts(table.source()),
            Self { foresight: true, .. } => Strategy::Foresight,
            _ => Strategy::Deterministic,
        })
    }
}

/// Runs a study, with its progress and Ctrl-C.
fn watched<T: Send>(
    py: Python,
    listeners: &Listeners,
    work: impl FnOnce(Watch, &Line) -> riskbound::Result<T> + Send,
) -> PyResult<T> {
    let done = attended(py, listeners, |line| {
        let observer =
            |part: &str, fraction: f64| line.tell(json!({ "kind": "study", "part": part, "fraction": fraction }));
        work(Watch { interrupt: Some(&line.interrupt()), observer: &observer }, line)
    })?;
    check(py, done)
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Bounding {
    wanted: bool,
    confidence: f64,
    time_limit: Option<f64>,
}

#[pyfunction]
pub fn evaluate(
    py: Python,
    model: &Model,
    choice: Choice,
    against: Option<&Policy>,
    sampling: Sampling,
    bounding: Bounding,
    listeners: Listeners,
) -> PyResult<Texts> {
    let table = sampling.scenarios.as_ref().map(Table::source);
    warn(py, &released(py, || simulations::given_scenarios(&model.0, table.as_ref(), 1))?.1)?;
    watched(py, &listeners, |watch, _| {
        let trial = Trial {
            paths: &|model| {
                simulations::paths_of_a_study(model, table.as_ref(), sampling.history, sampling.fresh, sampling.paths)
            },
            seed: sampling.seed,
            threads: sampling.threads,
            tail: sampling.tail,
            confidence: bounding.confidence,
            wants_bound: bounding.wanted,
            time_limit: bounding.time_limit.map(duration),
            against: against.map(|policy| &*policy.0),
        };
        let found = study::evaluate(&model.1, &model.0, choice.strategy()?, &trial, watch)?;
        Ok((studies::evaluation(&found).to_string(), found.to_string(), found.to_html()))
    })
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Variation {
    risks: Vec<String>,
    vary: Vec<(String, Vec<f64>)>,
    paths: usize,
    tail: f64,
    /// Its name, and whether low values are the bad ones.
    quantity: Option<(String, bool)>,
}

#[pyfunction]
pub fn compare(py: Python, model: &Model, own: Variation, settings: Settings, listeners: Listeners) -> PyResult<Texts> {
    let options = settings.options();
    watched(py, &listeners, |watch, line| {
        let survey = Survey {
            risks: &own.risks,
            vary: &own.vary,
            paths: own.paths,
            tail: own.tail,
            quantity: own.quantity.clone().map(|(name, is_low_bad)| Quantity { name, is_low_bad }),
            keeps_unfinished: own.vary.is_empty(),
            options: &line.attach(options),
        };
        let found = study::compare(&model.1, &model.0, &survey, watch)?;
        let comparison = Comparison::from(&found);
        Ok((studies::variants(&found).to_string(), comparison.to_string(), comparison.to_html()))
    })
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Past {
    actuals: Table,
    every: usize,
    periods: Option<usize>,
    choices: Vec<Choice>,
}

/// Also returns the labels of the rows as JSON, and their numbers.
#[pyfunction]
pub fn backtest<'py>(
    py: Python<'py>,
    model: &Model,
    past: Past,
    settings: Settings,
    listeners: Listeners,
) -> PyResult<(Texts, String, Bound<'py, PyByteArray>)> {
    let options = settings.options();
    let found = watched(py, &listeners, |watch, line| {
        let strategies = past.choices.into_iter().map(Choice::strategy).collect::<riskbound::Result<Vec<_>>>()?;
        let replay = Replay {
            actuals: past.actuals.source(),
            every: past.every,
            periods: past.periods,
            strategies: &strategies,
            options: &options.interrupt(line.interrupt()),
            keeps_rows: true,
        };
        study::backtest(&model.1, &model.0, &replay, watch)
    })?;
    warn(py, &found.notes)?;
    let rows: Vec<_> = found.rows.iter().map(|row| json!([row.strategy, row.stage, row.date, row.regime])).collect();
    let labels = json!({ "columns": found.layout.names(), "rows": rows });
    let numbers: Vec<u8> = found.rows.iter().flat_map(|row| &row.values).flat_map(|own| own.to_ne_bytes()).collect();
    let texts = (studies::backtest(&found).to_string(), found.to_string(), found.to_html());
    Ok((texts, labels.to_string(), PyByteArray::new(py, &numbers)))
}
