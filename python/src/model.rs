//! A model, for Python.

use crate::bridge::released;
use crate::risk::PythonMeasure;
use pyo3::prelude::*;
use riskbound::LoadOptions;
use std::path::PathBuf;

#[pyclass(frozen, module = "riskbound._native")]
pub struct Model(pub riskbound::Model);

fn options(relax: bool, samples: Option<usize>) -> LoadOptions {
    samples.into_iter().fold(LoadOptions::new().relax(relax), LoadOptions::samples)
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn load(
        py: Python,
        path: PathBuf,
        relax: bool,
        samples: Option<usize>,
        lattice: Option<PathBuf>,
        core: Option<PathBuf>,
        time: Option<PathBuf>,
    ) -> PyResult<Self> {
        let options = lattice.into_iter().fold(options(relax, samples), LoadOptions::lattice);
        let options = time.into_iter().fold(core.into_iter().fold(options, LoadOptions::core), LoadOptions::time);
        released(py, || riskbound::Model::load_with(path, &options)).map(Self)
    }

    #[staticmethod]
    fn from_json(
        py: Python,
        text: &str,
        tables: Vec<(String, String)>,
        relax: bool,
        samples: Option<usize>,
    ) -> PyResult<Self> {
        let options = tables.into_iter().fold(options(relax, samples), |options, (name, csv)| options.table(name, csv));
        released(py, || riskbound::Model::from_json(text, &options)).map(Self)
    }

    fn with_risk(&self, py: Python, text: &str) -> PyResult<Self> {
        released(py, || self.0.clone().with_risk_text(text)).map(Self)
    }

    fn with_measure(&self, py: Python, object: Py<PyAny>, name: String, domain: Vec<(f64, f64)>) -> PyResult<Self> {
        let measure = PythonMeasure { object, name, domain };
        released(py, || Ok(self.0.clone().with_risk(riskbound::Risk::custom(measure)?))).map(Self)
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
