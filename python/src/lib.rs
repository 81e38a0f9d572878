//! The compiled part of the Python package. It only converts arguments and results: the work is the library's.

#![forbid(unsafe_code)]

mod bridge;
mod model;
mod policy;
mod risk;
mod settings;
mod studies;

use bridge::{Listeners, attended};
use model::Model;
use policy::Policy;
use pyo3::prelude::*;
use settings::Settings;
use std::sync::Arc;

/// Trains and bounds. Returns the policy, the result as JSON, the remarks on its start and its replications, and that on a
/// failed save.
#[pyfunction]
fn solve(
    py: Python,
    model: &Model,
    settings: Settings,
    listeners: Listeners,
) -> PyResult<(Policy, String, Vec<String>, Option<String>)> {
    let options = settings.options();
    let resumed = settings.resume.map(|policy| Arc::clone(&policy.get().0));
    let solution = attended(py, &listeners, |line| {
        let options = line.attach(options);
        match resumed {
            Some(policy) => riskbound::resume(Arc::unwrap_or_clone(policy), &model.0, &options),
            None => riskbound::solve(&model.0, &options),
        }
    })?;
    let solution = bridge::check(py, solution)?;
    let (json, start, failure) = (
        solution.to_json(),
        solution
            .carry_over
            .iter()
            .map(ToString::to_string)
            .chain(solution.replications.iter().map(ToString::to_string))
            .collect(),
        solution.save_error.as_ref().map(ToString::to_string),
    );
    Ok((Policy(Arc::new(solution.into_policy())), json, start, failure))
}

/// Runs the command line, and returns its exit status. The observer hears when Ctrl-C starts to mean "stop early".
#[pyfunction]
fn main(py: Python, words: Vec<std::ffi::OsString>, listeners: Listeners) -> PyResult<u8> {
    attended(py, &listeners, |line| {
        let interrupt = || {
            line.tell(serde_json::json!({ "kind": "interruptible" }));
            line.interrupt()
        };
        riskbound::cli::main(words, &riskbound::cli::Host { interrupt: &interrupt, exchange: line.exchange() })
    })
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Model>()?;
    module.add_class::<Policy>()?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(studies::evaluate, module)?)?;
    module.add_function(wrap_pyfunction!(studies::compare, module)?)?;
    module.add_function(wrap_pyfunction!(studies::backtest, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
