//! A risk measure that is written in Python.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use riskbound::RiskMeasure;
use std::sync::{Mutex, PoisonError};

/// The first exception of a measure. The library cannot pass it on, so it is raised in place of the result of the work.
static FAILURE: Mutex<Option<PyErr>> = Mutex::new(None);

pub fn take_failure() -> Option<PyErr> {
    FAILURE.lock().unwrap_or_else(PoisonError::into_inner).take()
}

pub struct PythonMeasure {
    pub object: Py<PyAny>,
    pub name: String,
    pub domain: Vec<(f64, f64)>,
}

impl PythonMeasure {
    fn call<T>(
        &self,
        method: &str,
        z: f64,
        theta: &[f64],
        read: impl FnOnce(Bound<PyAny>) -> PyResult<T>,
    ) -> Option<T> {
        let result = Python::attach(|py| self.object.bind(py).call_method1(method, (z, theta.to_vec())).and_then(read));
        result.map_err(|error| _ = FAILURE.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error)).ok()
    }
}

/// After an exception it acts as the mean, so that the work comes to an end.
impl RiskMeasure for PythonMeasure {
    fn domain(&self) -> Vec<(f64, f64)> {
        self.domain.clone()
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        self.call("psi", z, theta, |value| value.extract()).unwrap_or(z)
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        let read = |value: Bound<PyAny>| match value.extract::<(f64, Vec<f64>)>()? {
            own if own.1.len() == theta.len() => Ok(own),
            _ => Err(PyValueError::new_err("`subgradient` must return one slope for each part of theta")),
        };
        let (slope, slopes) = self.call("subgradient", z, theta, read).unwrap_or_else(|| (1.0, vec![0.0; theta.len()]));
        theta_slope.copy_from_slice(&slopes);
        slope
    }

    fn name(&self) -> String {
        self.name.clone()
    }
}
