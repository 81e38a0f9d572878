//! The joint law of each season's errors.
//!
//! Its covariances are what the forecasts leave unexplained of the covariances of the series. So the series get the
//! spread and the correlations of the history, wherever a law can have those covariances.

use super::statistics::{covariance, mean};
use crate::linalg::{correlation_root, nearest_correlation};
use crate::model::history::History;
use crate::model::process::{Errors, Process};
use crate::model::spread::CORRELATION_TOLERANCE;

/// Correlations that only just fail to go together are shrunk, by this factor and then by its powers, if that keeps them on
/// average over the seasons. Series that are as good as the same are never drawn apart.
const SHRINK: f64 = 0.97;
const SAME_SERIES: f64 = 0.99;

/// The values of one series in the rows of a season, and their forecasts.
struct Column {
    values: Vec<f64>,
    forecasts: Vec<f64>,
    is_multiplicative: bool,
}

fn column(process: &Process, history: &History, series: usize, rows: &[usize]) -> Column {
    let equation = &process.equations[series];
    let forecast = |&row: &usize| {
        let (base, weights) = process.forecast(series, |lag| history.row_seasons[row - lag]);
        let inputs = equation.inputs.iter().map(|input| history.rows[row - input.lag][input.column]);
        base + inputs.zip(weights).map(|(value, weight)| weight * value).sum::<f64>()
    };
    let above = |&row: &usize| history.rows[row][series] - equation.floors[history.row_seasons[row]];
    let (values, forecasts) = (rows.iter().map(above).collect(), rows.iter().map(forecast).collect());
    Column { values, forecasts, is_multiplicative: equation.is_multiplicative }
}

fn pairs<'a>(a: &'a [f64], b: &'a [f64]) -> impl Iterator<Item = (f64, f64)> + Clone {
    a.iter().copied().zip(b.iter().copied())
}

/// The covariance of two residuals, or of the logarithm of one that is multiplicative.
fn normal_covariance(a: &Column, b: &Column) -> f64 {
    let left = covariance(pairs(&a.values, &b.values)) - covariance(pairs(&a.forecasts, &b.forecasts));
    let factor = |column: &Column, forecast: f64| if column.is_multiplicative { forecast } else { 1.0 };
    let scale = mean(pairs(&a.forecasts, &b.forecasts).map(|(x, y)| factor(a, x) * factor(b, y)));
    match left / scale {
        _ if scale <= 0.0 => 0.0,
        relative if a.is_multiplicative && b.is_multiplicative => relative.max(f64::EPSILON - 1.0).ln_1p(),
        relative => relative,
    }
}

/// Draws correlations towards 0 until a law can have them. Returns the share that is lost.
fn shrink(correlation: &mut [Vec<f64>]) -> f64 {
    let has_copies = correlation
        .iter()
        .enumerate()
        .any(|(i, row)| row[..i].iter().any(|own| (SAME_SERIES..=1.0).contains(&own.abs())));
    let beyond = crate::linalg::largest(correlation.iter().flatten().map(|own| own.abs()));
    correlation.iter_mut().flatten().for_each(|own| *own = own.clamp(-1.0, 1.0));
    let (mut factor, mut kept) = (SHRINK, 1.0);
    while correlation_root(correlation).is_none() {
        if has_copies || kept < f64::EPSILON {
            return f64::INFINITY;
        }
        for (i, row) in correlation.iter_mut().enumerate() {
            row.iter_mut().enumerate().filter(|entry| entry.0 != i).for_each(|entry| *entry.1 *= factor);
        }
        (kept, factor) = (kept * factor, factor * SHRINK);
    }
    1.0 - kept / beyond
}

/// The errors that the columns need. No law may have their correlations.
fn needed(columns: &[Column]) -> Errors {
    let deviations: Vec<f64> = columns.iter().map(|column| normal_covariance(column, column).max(0.0).sqrt()).collect();
    let mut correlation = vec![vec![1.0; columns.len()]; columns.len()];
    for (i, j) in (0..columns.len()).flat_map(|j| (0..j).map(move |i| (i, j))) {
        let scale = deviations[i] * deviations[j];
        let own = if scale > 0.0 { normal_covariance(&columns[i], &columns[j]) / scale } else { 0.0 };
        // Rounding may take that of two copies past 1.
        let own = if own.abs() <= 1.0 + crate::tolerance::ROUNDING { own.clamp(-1.0, 1.0) } else { own };
        (correlation[i][j], correlation[j][i]) = (own, own);
    }
    Errors { deviations, correlation }
}

/// Gives a process its errors. Returns whether those of the seasons that are used are about the ones that the history needs.
/// If not, they are the nearest that a law can have.
pub fn fit(process: &mut Process, history: &History, is_used: &[bool]) -> bool {
    let of_season = |rows: &Vec<usize>| {
        let columns = || (0..process.equations.len()).map(|series| column(process, history, series, rows));
        (rows.len() > 1).then(|| needed(&columns().collect::<Vec<_>>()))
    };
    let needed: Vec<Option<Errors>> = history.rows_by_season(process.depth()).iter().map(of_season).collect();
    let (mut shrunk, may_shrink) = (needed.clone(), !process.is_joint());
    let loss = |own: &mut Option<Errors>| {
        own.as_mut().filter(|_| may_shrink).map_or(f64::INFINITY, |own| shrink(&mut own.correlation))
    };
    let losses: Vec<f64> = shrunk.iter_mut().map(loss).collect();
    let is_near = mean(losses.iter().zip(is_used).filter(|own| *own.1).map(|own| *own.0)) <= CORRELATION_TOLERANCE;
    let nearest = |Errors { deviations, mut correlation }| {
        correlation.iter_mut().flatten().for_each(|own: &mut f64| *own = own.clamp(-1.0, 1.0));
        let is_one = correlation_root(&correlation).is_some();
        Errors { deviations, correlation: if is_one { correlation } else { nearest_correlation(&correlation) } }
    };
    let all = needed.into_iter().zip(shrunk).zip(losses);
    process.errors = all
        .map(|((needed, shrunk), loss)| if is_near && loss.is_finite() { shrunk } else { needed.map(nearest) })
        .collect();
    is_near
}
