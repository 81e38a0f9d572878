//! A policy, for Python.

use crate::bridge::{Listeners, attended, check, released, warn};
use crate::model::Model;
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use riskbound::frontend::{decisions, files, simulations};
use riskbound::study::{ModelSource, TableSource};
use riskbound::{Paths, Report, SimulatedPath, Situation, Totals, Using, Vary, WideLayout};
use serde_json::json;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;

#[pyclass(frozen, module = "riskbound._native")]
pub struct Policy(pub Arc<riskbound::Policy>);

/// The policy that was asked for, if one was.
fn using(inner: Option<bool>) -> Option<Using> {
    inner.map(|inner| if inner { Using::Inner } else { Using::Cuts })
}

/// A situation that still lacks its regime and its states.
fn situation(policy: &riskbound::Policy, stage: &str, inner: Option<bool>, clip: bool) -> riskbound::Result<Situation> {
    let situation = Situation::at_stage(policy.model().stage_at(stage)?).clip(clip);
    Ok(using(inner).into_iter().fold(situation, Situation::using))
}

/// A table, as a file or as CSV text.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Table {
    file: Option<PathBuf>,
    csv: String,
}

impl Table {
    pub fn source(&self) -> TableSource {
        self.file.clone().map_or_else(|| TableSource::Csv(self.csv.clone()), TableSource::File)
    }
}

/// A stage, a regime, and values by their names.
type Start = (String, Option<String>, Vec<(String, f64)>);

fn filled(situation: Situation, regime: Option<String>, values: Vec<(String, f64)>) -> Situation {
    let situation = regime.into_iter().fold(situation, Situation::regime);
    values.into_iter().fold(situation, |situation, (name, value)| situation.state(name, value))
}

/// Which paths to simulate.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Sampling {
    /// `None` takes a file's validation scenarios if it has any, and otherwise the usual number of paths.
    pub paths: Option<usize>,
    pub fresh: bool,
    pub history: bool,
    pub scenarios: Option<Table>,
    start: Option<Start>,
    pub seed: u64,
    pub threads: Option<usize>,
    inner: Option<bool>,
    pub tail: f64,
}

impl Sampling {
    /// The paths, and notes on how a table of them was read.
    fn paths(&self, model: &riskbound::Model) -> riskbound::Result<(Paths, Vec<String>)> {
        let first = self.start.as_ref().map_or(Ok(1), |start| model.stage_at(&start.0))?;
        let table = self.scenarios.as_ref().map(Table::source);
        let (given, notes) = simulations::given_scenarios(model, table.as_ref(), first)?;
        let (paths, _) = simulations::choose_paths(model, given, self.history, self.fresh, self.paths)?;
        let paths = using(self.inner).into_iter().fold(paths, Paths::using);
        let start = self.start.clone().map(|(_, regime, values)| filled(Situation::at_stage(first), regime, values));
        Ok((simulations::configure(start.into_iter().fold(paths, Paths::starting_in), self.seed, self.threads), notes))
    }
}

/// Ends a simulation early. `None` stands for Ctrl-C.
struct Halt(Option<riskbound::Error>);

impl From<riskbound::Error> for Halt {
    fn from(error: riskbound::Error) -> Self {
        Self(Some(error))
    }
}

type Curve = Vec<(usize, String, f64, f64, f64, bool)>;

impl Policy {
    fn run(&self, py: Python, sampling: &Sampling, mut visit: impl FnMut(SimulatedPath) + Send) -> PyResult<()> {
        let (paths, notes) = released(py, || sampling.paths(self.0.model()))?;
        warn(py, &notes)?;
        let done = attended(py, &Listeners::default(), |line| {
            let interrupt = line.interrupt();
            self.0.simulate(&paths, |path| {
                visit(path);
                if interrupt.load(Ordering::Relaxed) { Err(Halt(None)) } else { Ok(()) }
            })
        })?;
        done.or_else(|Halt(error)| error.map_or(Err(PyKeyboardInterrupt::new_err(())), |error| check(py, Err(error))))
    }
}

#[pymethods]
impl Policy {
    #[staticmethod]
    fn load(py: Python, path: PathBuf, threads: Option<usize>) -> PyResult<Self> {
        released(py, || files::load_policy(&path, threads)).map(|policy| Self(Arc::new(policy)))
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        released(py, || self.0.save(path))
    }

    fn model(&self) -> Model {
        Model(self.0.model().clone(), ModelSource::Lost)
    }

    fn iterations(&self) -> usize {
        self.0.iterations()
    }

    fn runs(&self) -> String {
        self.0.runs().to_string()
    }

    fn verdict(&self) -> String {
        self.0.verdict().to_string()
    }

    /// Every bound so far: its iteration, method, value, status and note.
    fn history(&self) -> Vec<(usize, String, Option<f64>, String, String)> {
        let cuts = self
            .0
            .history()
            .map(|(iterations, bound)| (iterations, "cuts".into(), Some(bound), "certified".into(), String::new()));
        let others =
            self.0.bounds().iter().map(|own| {
                (own.iterations, own.method.to_string(), own.value, own.status.to_string(), own.note.clone())
            });
        cuts.chain(others).collect()
    }

    fn decide(
        &self,
        py: Python,
        stage: &str,
        regime: Option<String>,
        values: Vec<(String, f64)>,
        inner: Option<bool>,
        clip: bool,
    ) -> PyResult<String> {
        released(py, || {
            let situation = filled(situation(&self.0, stage, inner, clip)?, regime, values);
            Ok(decisions::to_json(&self.0.decide(&situation)?).to_string())
        })
    }

    fn decide_many(&self, py: Python, csv: &str, stage: &str, inner: Option<bool>, clip: bool) -> PyResult<String> {
        released(py, || {
            let base = situation(&self.0, stage, inner, clip)?;
            Ok(decisions::for_csv(&self.0, csv, &base)?.to_string())
        })
    }

    /// The labels and the summary as JSON, and the numbers row by row. Without `rows`, only the totals are kept.
    fn simulate<'py>(
        &self,
        py: Python<'py>,
        sampling: Sampling,
        rows: bool,
    ) -> PyResult<(String, Bound<'py, PyByteArray>)> {
        let (layout, mut totals) =
            released(py, || Ok((WideLayout::new(self.0.model()), Totals::new(self.0.model(), sampling.tail)?)))?;
        let (mut paths, mut regimes, mut ends, mut numbers) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        self.run(py, &sampling, |path| {
            totals.add_weighted(path.total, path.weight);
            for stage in path.stages.iter().filter(|_| rows) {
                regimes.push(stage.regime().to_owned());
                ends.push(stage.is_end());
                numbers.extend(layout.row(stage).into_iter().flat_map(f64::to_ne_bytes));
            }
            let first = path.stages.first().map_or(1, |stage| stage.number());
            paths.push((path.name, first, path.stages.len(), path.total));
        })?;
        let labels = json!({ "columns": layout.names(), "paths": paths, "regimes": regimes, "ends": ends, "summary": simulations::to_json(&totals) });
        Ok((labels.to_string(), PyByteArray::new(py, &numbers)))
    }

    fn report(&self, py: Python, sampling: Sampling, charts: Vec<String>) -> PyResult<String> {
        let mut report = released(py, || Report::new(self.0.model(), sampling.tail)?.chart_controls(charts))?;
        self.run(py, &sampling, |path| report.add(&path))?;
        released(py, || Ok(report.to_html(&self.0)))
    }

    fn values(
        &self,
        py: Python,
        state: String,
        points: usize,
        ends: [Option<f64>; 2],
        stages: Vec<String>,
        held: Vec<(String, f64)>,
    ) -> PyResult<Curve> {
        let points = released(py, || {
            let mut vary = ends[1]
                .into_iter()
                .fold(ends[0].into_iter().fold(Vary::state(state).points(points), Vary::min), Vary::max);
            for stage in &stages {
                vary = vary.at_stage(self.0.model().stage_at(stage)?);
            }
            self.0.values(&held.into_iter().fold(vary, |vary, (name, value)| vary.hold(name, value)))
        })?;
        Ok(points
            .into_iter()
            .map(|point| {
                (point.stage, point.regime, point.level, point.value, point.marginal_value, point.out_of_reach)
            })
            .collect())
    }

    fn cuts_csv(&self, py: Python, blocks: bool) -> PyResult<String> {
        released(py, || if blocks { self.0.cuts_with_blocks_csv() } else { self.0.cuts_csv() })
    }

    fn column_names(&self) -> Vec<String> {
        WideLayout::new(self.0.model()).names().into()
    }

    fn has_blocks(&self) -> bool {
        self.0.has_blocks()
    }
}
