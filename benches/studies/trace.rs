//! Follows the cuts' bound of a cost through a run.

use riskbound::{Event, Model, Options, Solution};
use std::sync::{Arc, Mutex};
use std::time::Instant;

pub type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

/// The solution, and the seconds and the bound after each batch.
pub fn train(model: &Model, options: Options) -> Outcome<(Solution, Vec<(f64, f64)>)> {
    let (started, trace) = (Instant::now(), Arc::new(Mutex::new(Vec::new())));
    let shared = trace.clone();
    let options = options.observer(move |event| {
        if let (Event::Trained { bound: Some(bound), .. }, Ok(mut trace)) = (event, shared.lock()) {
            trace.push((started.elapsed().as_secs_f64(), *bound));
        }
    });
    let solution = riskbound::solve(model, &options)?;
    Ok((solution, trace.lock().map_err(|_| "an observer failed")?.clone()))
}

/// When a run first reached a bound.
pub fn seconds_to(trace: &[(f64, f64)], target: f64) -> f64 {
    trace.iter().find(|at| at.1 >= target).map_or(f64::INFINITY, |at| at.0)
}
