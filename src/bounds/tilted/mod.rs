//! The tilted bound: V̂₁ + τ ln E exp(Σ e / τ), with Bellman residuals e on paths drawn from the tilts.

pub(super) mod filter;

use super::inner::Inner;
use super::statistics::{Moments, student_score};
use super::{Fault, Job, path_length};
use crate::error::{Result, figure};
use crate::linalg::{largest, least};
use crate::policy::{Bound, BoundMethod};
use crate::sddp::TrialPoint;
use crate::tolerance;
use filter::{Filter, Run};

const REPLICATES: usize = 16;
const PILOT_REPLICATES: usize = 6;
/// A pilot is steady if its replicates have at most this standard deviation, in units of τ. Each has at most a
/// quarter of the final particles.
const STEADY_PILOT: f64 = 0.9;
/// Where smoothing makes most of the excess, a quarter of the τ leaves less than this share of it.
const STEEP_FALL: f64 = 0.4;
/// The final replicates must lie within this many τ of each other.
const AGREEMENT: f64 = 4.0;
/// A filter of a quarter of the size may come out lower by this many τ, and by chance.
const DRIFT: f64 = 1.0;
const LEAST_PARTICLES: usize = 8;
/// The numbers that one filter's particles may hold. More paths than that go into more replicates.
const FILTER_NUMBERS: usize = 1 << 24;

pub struct Tilted {
    pub bound: Bound,
    /// The τ that was chosen, if one was.
    pub temperature: Option<f64>,
}

fn levels(runs: &[Run]) -> Vec<f64> {
    runs.iter().map(|run| run.level).collect()
}

/// Returns early from a function that gives `Result<Result<_, Fault>>`.
macro_rules! attempt {
    ($result:expr) => {
        match $result? {
            Ok(value) => value,
            Err(fault) => return Ok(Err(fault)),
        }
    };
}

/// What the pilot runs at one τ show, as distances from the cuts.
struct Pilot {
    temperature: f64,
    mean: f64,
    highest: f64,
    steady: bool,
}

/// Runs pilots at the filter's τ, and gives it more particles, up to `most`, while they say too little.
fn pilot(filter: &mut Filter, most: usize) -> Result<Result<Pilot, Fault>> {
    let (floor, temperature) = (filter.job.policy.cost_floor(), filter.temperature);
    loop {
        // The pilots share their streams, which steadies the comparison. The final runs use others.
        let levels = levels(&attempt!(filter.replicates(1 << 32, PILOT_REPLICATES)));
        let Moments { mean, deviation, .. } = Moments::of(&levels);
        let steady = deviation <= STEADY_PILOT * temperature;
        if (steady && deviation <= 0.1 * (mean - floor)) || filter.particles >= most {
            return Ok(Ok(Pilot { temperature, mean: mean - floor, highest: largest(levels) - floor, steady }));
        }
        filter.particles = most.min(4 * filter.particles);
    }
}

/// Lowers τ for as long as that pays, and takes the best whose pilots are steady.
///
/// A small filter misses the rare paths that rule at a small τ, and then reports too little, so the lowest estimate
/// alone must never decide. Those paths first show as unsteady pilots that no longer fall with τ, and the search ends
/// there. It only goes on past unsteady pilots that all fall steeply, since their excess is the price of smoothing.
fn choose_temperature(filter: Filter) -> Result<Result<f64, Fault>> {
    let (policy, most) = (filter.job.policy, (filter.particles / 4).max(LEAST_PARTICLES));
    if policy.model.is_risk_neutral() {
        return Ok(Ok(1e4 * policy.value_size()));
    }
    let temperature = 16.0 * policy.value_size().max(policy.graph().top_cost_size);
    let mut filter = Filter { particles: LEAST_PARTICLES, temperature, ..filter };
    let mut best = Pilot { temperature, mean: f64::INFINITY, highest: f64::INFINITY, steady: false };
    let improves = |trial: &Pilot, best: &Pilot| trial.steady && trial.mean < 0.95 * best.mean;
    let mut before = best.mean;
    while before.min(filter.temperature) > tolerance::CLOSED_GAP * policy.value_size() {
        let trial = attempt!(pilot(&mut filter, most));
        let falls_steeply = trial.highest < STEEP_FALL * std::mem::replace(&mut before, trial.mean);
        if improves(&trial, &best) {
            best = trial;
        } else if !falls_steeply {
            break;
        }
        filter.temperature /= 4.0;
    }
    // A better τ may lie between the best and the next that was tried.
    filter.temperature = best.temperature / 2.0;
    let between = attempt!(pilot(&mut filter, 0));
    Ok(Ok(if improves(&between, &best) { between.temperature } else { best.temperature }))
}

/// The upper confidence limit from independent replicates.
///
/// The replicates are skewed, which makes Student's limit alone too low. So it gets two allowances for what a sample
/// of this size can miss: replicates as high as the highest seen, and paths whose residual is a whole step's range.
fn limit(runs: &[Run], filter: &Filter, risk: f64) -> f64 {
    let (top, count) = (largest(levels(runs)), runs.len() as f64);
    let estimates: Vec<f64> = runs.iter().map(|run| ((run.level - top) / filter.temperature).exp_m1()).collect();
    let Moments { mean, deviation, .. } = Moments::of(&estimates);
    let unseen = -risk.ln() / count;
    let upper = mean + student_score(risk, runs.len()) * deviation / count.sqrt() - unseen * mean;
    let spread = runs.iter().map(|run| run.spread).sum::<f64>() / count;
    top + filter.temperature * upper.ln_1p() + unseen / filter.particles as f64 * spread
}

fn estimate(mut filter: Filter, count: usize, risk: f64, fixed: Option<f64>) -> Result<Result<Tilted, Fault>> {
    let (policy, method) = (filter.job.policy, BoundMethod::Tilted);
    filter.temperature = match fixed {
        Some(temperature) => temperature,
        None => attempt!(choose_temperature(filter)),
    };
    let runs = attempt!(filter.replicates(0, count));
    let quarter = Filter { particles: filter.particles.div_ceil(4), ..filter };
    let small = Moments::of(&levels(&attempt!(quarter.replicates(count as u64, count))));
    let (full, temperature, upper) = (Moments::of(&levels(&runs)), filter.temperature, limit(&runs, &filter, risk));
    let range = (largest(levels(&runs)) - least(levels(&runs))) / temperature;
    let chance = 3.0 * full.deviation.hypot(small.deviation) / (count as f64).sqrt();
    let drift = (full.mean - small.mean) / temperature;
    let bound = if !upper.is_finite() {
        policy.unreliable(method, upper, "a residual is not finite")
    } else if range > AGREEMENT {
        policy.unreliable(
            method,
            upper,
            format!("the replicates differ by {range:.1} τ, so rare paths rule; train for longer"),
        )
    } else if drift > DRIFT + chance / temperature {
        policy.unreliable(method, upper, format!("four times the particles move it by {drift:.1} τ; train for longer"))
    } else {
        let tau = if policy.model.is_risk_neutral() { "∞".into() } else { figure(temperature) };
        policy.bound(
            method,
            upper,
            Some(risk),
            format!("{count} replicates of {} particles, τ = {tau}, range {range:.2} τ", filter.particles),
        )
    };
    Ok(Ok(Tilted { bound, temperature: Some(temperature) }))
}

/// The bound from about `paths` paths in all, which fails with probability `risk`. τ is chosen unless it is `fixed`.
pub fn bound(job: Job, tail: Option<&Inner>, paths: usize, risk: f64, fixed: Option<f64>) -> Result<Option<Tilted>> {
    let each = job.policy.graph().futures.iter().map(|future| future.len() + 3 * future.forms + 40).max().unwrap_or(1);
    let particles = paths.div_ceil(REPLICATES).min(FILTER_NUMBERS / each).max(LEAST_PARTICLES);
    let replicates = paths.div_ceil(particles).max(REPLICATES);
    let with_pilots = if job.policy.model.is_risk_neutral() { 1.25 } else { 1.6 };
    let share = 1.0 / (with_pilots * (particles * replicates) as f64 * path_length(job.policy));
    let filter = Filter { job, tail, temperature: f64::NAN, particles, share, suspects: 0 };
    Ok(estimate(filter, replicates, risk, fixed)?.map(Some).unwrap_or_else(|fault| {
        let bound = job.policy.unreliable(BoundMethod::Tilted, f64::INFINITY, fault.reason()?);
        Some(Tilted { bound, temperature: None })
    }))
}

/// Guided training: the states at which small filters meet their largest residuals, as lists for backward passes.
pub fn suspects(job: Job, tail: Option<&Inner>, temperature: f64) -> Result<Vec<Vec<TrialPoint>>> {
    let filter = Filter { job, tail, temperature, particles: 16, share: 0.0, suspects: 2 };
    Ok(filter.replicates(0, 8)?.into_iter().flatten().flat_map(|run| run.suspects).collect())
}
