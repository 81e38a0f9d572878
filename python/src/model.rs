//! A model, for Python.

use crate::bridge::released;
use crate::risk::PythonMeasure;
use pyo3::prelude::*;
use riskbound::LoadOptions;
use riskbound::study::ModelSource;
use std::path::PathBuf;

#[pyclass(frozen, module = "riskbound._native")]
pub struct Model(pub riskbound::Model, pub ModelSource);

/// How to read a model.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Reading {
    relax: bool,
    samples: Option<usize>,
    set: Vec<(String, f64)>,
}

impl Reading {
    fn options(self) -> LoadOptions {
        let options = self.samples.into_iter().fold(LoadOptions::new().relax(self.relax), LoadOptions::samples);
        self.set.into_iter().fold(options, |options, (name, value)| options.set(name, value))
    }
}

impl Model {
    fn read(py: Python, source: ModelSource) -> PyResult<Self> {
        Ok(Self(released(py, || source.read())?, source))
    }
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(
        py: Python,
        path: PathBuf,
        reading: Reading,
        lattice: Option<PathBuf>,
        core: Option<PathBuf>,
        time: Option<PathBuf>,
    ) -> PyResult<Self> {
        let options = lattice.into_iter().fold(reading.options(), LoadOptions::lattice);
        let options = time.into_iter().fold(core.into_iter().fold(options, LoadOptions::core), LoadOptions::time);
        Self::read(py, ModelSource::File(path, options))
    }

    #[staticmethod]
    fn from_json(py: Python, text: String, tables: Vec<(String, String)>, reading: Reading) -> PyResult<Self> {
        let options = tables.into_iter().fold(reading.options(), |options, (name, csv)| options.table(name, csv));
        Self::read(py, ModelSource::Json(text, options))
    }

    fn with_risk(&self, py: Python, text: &str) -> PyResult<Self> {
        released(py, || self.0.clone().with_risk_text(text)).map(|model| Self(model, self.1.clone()))
    }

    fn with_risks_of(&self, py: Python, other: &Self) -> PyResult<Self> {
        released(py, || riskbound::frontend::studies::with_risks_of(&self.0, &other.0))
            .map(|model| Self(model, self.1.clone()))
    }

    fn with_measure(&self, py: Python, object: Py<PyAny>, name: String, domain: Vec<(f64, f64)>) -> PyResult<Self> {
        let measure = PythonMeasure { object, name, domain };
        released(py, || Ok(self.0.clone().with_risk(riskbound::Risk::custom(measure)?)))
            .map(|model| Self(model, self.1.clone()))
    }

    /// The title, the stages, the risk measures, and whether the objective is maximised.
    fn describe(&self) -> (&str, usize, String, bool) {
        (self.0.title(), self.0.stages(), self.0.risk_text(), self.0.maximizes())
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes().into()
    }

    /// The text that `riskbound check` prints, and its warnings.
    fn check(&self, py: Python) -> PyResult<(String, Vec<String>)> {
        released(py, || Ok(self.0.inspect())).map(|found| (found.to_string(), found.warnings().into()))
    }

    fn coefficients_csv(&self, py: Python) -> PyResult<String> {
        released(py, || self.0.coefficients_csv())
    }

    fn dates(&self, stages: usize) -> Option<Vec<String>> {
        (1..=stages).map(|stage| self.0.date(stage)).collect()
    }

    fn unit(&self, name: &str) -> Option<&str> {
        self.0.unit(name)
    }

    /// Returns a note if SDDP.jl cannot read the file.
    fn write_sof(&self, py: Python, path: PathBuf) -> PyResult<Option<String>> {
        released(py, || riskbound::frontend::files::write_sof(&self.0, &path))
    }

    /// Saves it as a policy file that has no cuts.
    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        released(py, || riskbound::frontend::files::save_untrained(&self.0, &path))
    }

    /// Refuses a path to write to that is one of the model's own files.
    fn keep_apart(&self, py: Python, path: PathBuf) -> PyResult<()> {
        released(py, || riskbound::frontend::files::keep_apart(self.0.files(), &[Some(&path)]))
    }
}
