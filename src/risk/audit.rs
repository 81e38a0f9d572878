//! Tests a user's Ψ on samples, against assumption (E) and translation equivariance.

use super::Measure;
use crate::error::{Result, figure, require};
use crate::linalg::dot;
use crate::random::{Purpose, Stream};

/// The search for θ takes about 20 times longer with each parameter.
const MOST_PARAMETERS: usize = 4;

pub fn audit(measure: &dyn Measure) -> Result<()> {
    let domain = measure.domain();
    require!(domain.len() <= MOST_PARAMETERS, "θ may have at most {MOST_PARAMETERS} parts; use a weighted sum");
    require!(
        domain.iter().all(|&(low, high)| low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY),
        "Θ is empty"
    );
    let mut stream = Stream::new(0, Purpose::Noise, 0);
    for round in 0..600 {
        let scale = [0.1, 1.0, 10.0, 1e3][round % 4];
        let mut point = || -> Vec<f64> {
            let within = |&(low, high): &(f64, f64)| match (stream.uniform(), low.is_finite(), high.is_finite()) {
                (u, true, true) => low + u * (high - low),
                (u, true, false) => low + u * scale,
                (u, false, true) => high - u * scale,
                (u, false, false) => (2.0 * u - 1.0) * scale,
            };
            std::iter::once(&super::ALL_REALS).chain(&domain).map(within).collect()
        };
        check_pair(measure, &point(), &point())?;
    }
    let risk = |costs: &[f64]| measure.minimize(costs, &[0.3, 0.7], &mut vec![0.0; domain.len()], &mut [0.0; 2]);
    for shift in [0.0, -7.0, 30.0] {
        let (sure, moved, base) = (risk(&[shift; 2]).value, risk(&[shift + 1.0, shift]), risk(&[1.0, 0.0]).value);
        require!((sure - shift).abs() < 1e-6, "the risk of a sure cost of {shift} is {}, not that cost", figure(sure));
        require!(
            (moved.value - base - shift).abs() < 1e-6 && moved.penalty.is_finite(),
            "the measure is not translation-equivariant: adding {shift} to all costs adds {} to it",
            figure(moved.value - base)
        );
    }
    Ok(())
}

/// Compares Ψ at two points (z, θ).
fn check_pair(measure: &dyn Measure, a: &[f64], b: &[f64]) -> Result<()> {
    let psi = |point: &[f64]| measure.psi(point[0], &point[1..]);
    let show =
        |point: &[f64]| format!("(z, θ) = ({})", point.iter().map(|&x| figure(x)).collect::<Vec<_>>().join(", "));
    require!(!psi(a).is_nan(), "Ψ is not a number at {}", show(a));
    if !(psi(a).is_finite() && psi(b).is_finite()) {
        return Ok(());
    }
    let slack = 1e-9 * (1.0 + psi(a).abs() + psi(b).abs());
    let (low, high) = (a[0].min(b[0]), a[0].max(b[0]));
    let rises = measure.psi(high, &a[1..]) >= measure.psi(low, &a[1..]) - slack;
    require!(
        rises,
        "Ψ is not monotone: it falls as z rises from {} to {}, near {}",
        figure(low),
        figure(high),
        show(a)
    );
    let middle: Vec<f64> = a.iter().zip(b).map(|(a, b)| (a + b) / 2.0).collect();
    require!(psi(&middle) <= (psi(a) + psi(b)) / 2.0 + slack, "Ψ is not convex between {} and {}", show(a), show(b));
    let mut slopes = a.to_vec();
    slopes[0] = measure.subgradient(a[0], &a[1..], &mut slopes[1..]);
    let step: Vec<f64> = b.iter().zip(a).map(|(b, a)| b - a).collect();
    let rise = dot(&slopes, &step);
    require!(
        !rise.is_finite() || psi(a) + rise <= psi(b) + slack + 1e-9 * rise.abs(),
        "Ψ is not convex, or its subgradient is wrong: the tangent at {} passes above Ψ at {}",
        show(a),
        show(b)
    );
    Ok(())
}
