//! A small sample with the mean, the spread and the correlations of its law.
//!
//! In an autoregression, a sample's error in the mean is carried into every later stage. So residuals are drawn by Latin
//! hypercube sampling, and then adjusted to their moments (Høyland, Kaut and Wallace, 2003).

use super::history::History;
use super::process::Process;
use super::spread::{self, Spread};
use crate::error::{Result, refuse};
use crate::linalg::{add_scaled, dot};
use crate::problem::distribution::{Family, Marginal};
use crate::problem::joint_law::JointLaw;
use crate::problem::{DiscreteDistribution, check_sample_size};
use crate::random::{Purpose, Stream};
use statrs::distribution::{ContinuousCDF, Normal};

/// The normal scores are made uncorrelated only if there are this many outcomes for each noise. With fewer, it distorts the shape.
const OUTCOMES_PER_NOISE: usize = 2;
/// An adjusted log-normal error stays above the value of its law at this score.
const LOWEST_SCORE: f64 = -3.0;

/// The outcomes of the errors of each season that is used.
pub fn of_process(process: &Process, history: &History, is_used: &[bool]) -> Result<Vec<Option<DiscreteDistribution>>> {
    check_sample_size(history.samples)?;
    let seasons: Vec<usize> = (0..is_used.len()).filter(|&season| is_used[season]).collect();
    crate::graph::within_limits(0, (4 * seasons.len() * process.equations.len()).saturating_mul(history.samples))?;
    let (mut samples, mut spreads) = (Vec::new(), Vec::new());
    for &season in &seasons {
        let Some(errors) = &process.errors[season] else { refuse!("season {} has no `error`", season + 1) };
        let (law, mut stream) = (process.law(errors)?, Stream::new(history.seed, Purpose::Noise, season as u64));
        let rows = draw(&law, history.samples, history.sobol, &mut stream);
        spreads.push((spread_of(&law), Spread::of_rows(&rows)));
        samples.push((law, rows));
    }
    // Few outcomes for many noises, or a long tail, leave a sample off. It is then adjusted in its values, and not in its scores.
    let is_off = history.samples > 1 && (process.is_joint() || !spread::is_kept(&spreads));
    let mut all = vec![None; is_used.len()];
    for ((season, (law, mut rows)), (wanted, _)) in seasons.into_iter().zip(samples).zip(spreads) {
        if is_off {
            let lowest = |own: &Marginal| {
                if own.0 == Family::LogNormal { own.at_score(LOWEST_SCORE) } else { f64::NEG_INFINITY }
            };
            wanted.impose_on(
                &mut rows,
                &law.marginals.iter().map(|own| (lowest(own), f64::INFINITY)).collect::<Vec<_>>(),
            );
        }
        all[season] = Some(DiscreteDistribution { law: Some(law), ..DiscreteDistribution::new(&rows, None)? });
    }
    Ok(all)
}

/// The marginals must be normal with mean 0, or log-normal with mean 1.
fn spread_of(law: &JointLaw) -> Spread {
    let is_log = |k: usize| law.marginals[k].0 == Family::LogNormal;
    let covariance = |i: usize, j: usize| {
        let normal = dot(&law.root[i], &law.root[j]) * law.marginals[i].2 * law.marginals[j].2;
        if is_log(i) && is_log(j) { normal.exp_m1() } else { normal }
    };
    Spread::new((0..law.marginals.len()).map(|k| f64::from(is_log(k))).collect(), covariance)
}

/// The strata of a Latin hypercube in a random order, or else in the order of a Sobol sequence.
fn strata(count: usize, points: Option<&[Vec<f64>]>, dimension: usize, stream: &mut Stream) -> Vec<usize> {
    let mut strata: Vec<usize> = (0..count).collect();
    let Some(points) = points else {
        (1..count).rev().for_each(|k| strata.swap(k, (stream.uniform() * (k + 1) as f64) as usize));
        return strata;
    };
    let mut order = strata.clone();
    order.sort_by(|&a, &b| points[a][dimension].total_cmp(&points[b][dimension]));
    order.into_iter().enumerate().for_each(|(rank, point)| strata[point] = rank);
    strata
}

fn draw(law: &JointLaw, count: usize, sobol: bool, stream: &mut Stream) -> Vec<Vec<f64>> {
    let (size, mut columns) = (count as f64, Vec::<Vec<f64>>::new());
    let points = sobol.then(|| stream.sobol(count, law.marginals.len()));
    for dimension in 0..law.marginals.len() {
        let strata = strata(count, points.as_deref(), dimension, stream).into_iter();
        let mut scores: Vec<f64> = strata.map(|k| Normal::standard().inverse_cdf((k as f64 + 0.5) / size)).collect();
        if count > OUTCOMES_PER_NOISE * law.marginals.len() {
            let mut rest = scores.clone();
            columns.iter().for_each(|earlier| add_scaled(&mut rest, -dot(earlier, &scores) / size, earlier));
            if dot(&rest, &rest) > 0.01 * size {
                scores = rest;
            }
        }
        let spread = (dot(&scores, &scores) / size).sqrt();
        columns.push(scores.iter().map(|score| if count > 1 { score / spread } else { 0.0 }).collect());
    }
    let mut rows: Vec<Vec<f64>> =
        (0..count).map(|k| law.at_scores(&columns.iter().map(|column| column[k]).collect::<Vec<_>>())).collect();
    for (k, &Marginal(family, mu, sigma, _)) in law.marginals.iter().enumerate() {
        if family == Family::LogNormal {
            let factor = (mu + sigma * sigma / 2.0).exp() * size / rows.iter().map(|row| row[k]).sum::<f64>();
            rows.iter_mut().for_each(|row| row[k] *= factor);
        }
    }
    rows
}
