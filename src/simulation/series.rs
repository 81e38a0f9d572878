//! Between a noise with memory, which users see, and its residual, which the outcomes hold.

use crate::problem::expr::Symbol;
use crate::problem::{NodeSpec, Series, SubproblemSpec};

/// The series for a residual of 0, and its change for one more unit of the residual.
fn line(series: &Series, data: &NodeSpec, state: &[f64]) -> (f64, f64) {
    let at = |residual: f64| {
        series.term.evaluate(&|symbol| match symbol {
            Symbol::State(k) => state[k],
            Symbol::Parameter(k) => data.parameters[k],
            _ => residual,
        })
    };
    // The series is affine in the residual. A step of the size of its value loses no digits to the subtraction.
    let (base, step) = (at(0.0), at(0.0).abs().max(1.0));
    (base, (at(step) - base) / step)
}

pub fn to_series(template: &SubproblemSpec, data: &NodeSpec, state: &[f64], mut noise: Vec<f64>) -> Vec<f64> {
    for series in &template.series {
        let (base, slope) = line(series, data, state);
        noise[series.noise] = base + slope * noise[series.noise];
    }
    noise
}

pub fn to_residuals(template: &SubproblemSpec, data: &NodeSpec, state: &[f64], mut noise: Vec<f64>) -> Vec<f64> {
    for series in &template.series {
        let (base, slope) = line(series, data, state);
        noise[series.noise] = if slope == 0.0 { 1.0 } else { (noise[series.noise] - base) / slope };
    }
    noise
}

/// A normal residual that is drawn afresh may lie further out than any in training. A series that was never negative
/// then stops at 0.
pub fn keep_positive(template: &SubproblemSpec, data: &NodeSpec, state: &[f64], noise: &mut [f64]) {
    for series in template.series.iter().filter(|series| series.never_negative) {
        let (base, slope) = line(series, data, state);
        if base + slope * noise[series.noise] < 0.0 {
            noise[series.noise] = -base / slope;
        }
    }
}
