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

pub const REPLICATES: usize = 16;
const PILOT_REPLICATES: usize = 6;
/// A pilot is steady if its replicates have at most this standard deviation, in units of τ. Each has at most a
/// quarter of the final particles.
const STEADY_PILOT: f64 = 0.9;
/// The final replicates must lie within this many τ of each other.
const AGREEMENT: f64 = 4.0;
/// A filter of a quarter of the size may come out lower by this many τ, and by chance.
const DRIFT: f64 = 1.0;
const LEAST_PARTICLES: usize = 8;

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

/// Lowers τ for as long as that pays and the pilots stay steady. A small filter misses the rare paths that rule at a
/// small τ, and then reports too little, so the lowest estimate alone must never decide.
fn choose_temperature(filter: Filter) -> Result<Result<f64, Fault>> {
    let policy = filter.job.policy;
    let mut pilot = Filter { particles: LEAST_PARTICLES, temperature: 1e4 * policy.value_size(), ..filter };
    if policy.model.is_risk_neutral() {
        return Ok(Ok(pilot.temperature));
    }
    let most = (filter.particles / 4).max(LEAST_PARTICLES);
    pilot.temperature = 16.0 * policy.value_size().max(policy.graph().top_cost_size);
    let mut best = (f64::INFINITY, pilot.temperature);
    loop {
        // The pilots share their streams, which steadies the comparison. The final runs use others.
        let Moments { mean, deviation, .. } =
            Moments::of(&levels(&attempt!(pilot.replicates(1 << 32, PILOT_REPLICATES))));
        let (excess, steady) = (mean - policy.cost_floor(), deviation <= STEADY_PILOT * pilot.temperature);
        if (!steady || deviation > 0.1 * excess) && pilot.particles < most {
            pilot.particles = most.min(4 * pilot.particles);
            continue;
        }
        if !(steady && excess < 0.95 * best.0) {
            // The best τ may lie between the last two.
            pilot.temperature *= 2.0;
            let between = Moments::of(&levels(&attempt!(pilot.replicates(1 << 32, PILOT_REPLICATES))));
            let better = between.deviation <= STEADY_PILOT * pilot.temperature
                && between.mean - policy.cost_floor() < 0.95 * best.0;
            return Ok(Ok(if better { pilot.temperature } else { best.1 }));
        }
        best = (excess, pilot.temperature);
        if excess.min(pilot.temperature) <= tolerance::CLOSED_GAP * policy.value_size() {
            return Ok(Ok(best.1));
        }
        pilot.temperature /= 4.0;
    }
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

fn estimate(mut filter: Filter, risk: f64, fixed: Option<f64>) -> Result<Result<Tilted, Fault>> {
    let (policy, method) = (filter.job.policy, BoundMethod::Tilted);
    filter.temperature = match fixed {
        Some(temperature) => temperature,
        None => attempt!(choose_temperature(filter)),
    };
    let runs = attempt!(filter.replicates(0, REPLICATES));
    let quarter = Filter { particles: filter.particles.div_ceil(4), ..filter };
    let small = Moments::of(&levels(&attempt!(quarter.replicates(REPLICATES as u64, REPLICATES))));
    let (full, temperature, upper) = (Moments::of(&levels(&runs)), filter.temperature, limit(&runs, &filter, risk));
    let range = (largest(levels(&runs)) - least(levels(&runs))) / temperature;
    let chance = 3.0 * full.deviation.hypot(small.deviation) / (REPLICATES as f64).sqrt();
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
            format!("{REPLICATES} replicates of {} particles, τ = {tau}, range {range:.2} τ", filter.particles),
        )
    };
    Ok(Ok(Tilted { bound, temperature: Some(temperature) }))
}

/// The bound from about `paths` paths in all, which fails with probability `risk`. τ is chosen unless it is `fixed`.
pub fn bound(job: Job, tail: Option<&Inner>, paths: usize, risk: f64, fixed: Option<f64>) -> Result<Option<Tilted>> {
    let particles = paths.div_ceil(REPLICATES).max(LEAST_PARTICLES);
    let with_pilots = if job.policy.model.is_risk_neutral() { 1.25 } else { 1.6 };
    let share = 1.0 / (with_pilots * (particles * REPLICATES) as f64 * path_length(job.policy));
    let filter = Filter { job, tail, temperature: f64::NAN, particles, share, suspects: 0 };
    Ok(estimate(filter, risk, fixed)?.map(Some).unwrap_or_else(|fault| {
        let bound = job.policy.unreliable(BoundMethod::Tilted, f64::INFINITY, fault.reason()?);
        Some(Tilted { bound, temperature: None })
    }))
}

/// Guided training: the states at which small filters meet their largest residuals, as lists for backward passes.
pub fn suspects(job: Job, tail: Option<&Inner>, temperature: f64) -> Result<Vec<Vec<TrialPoint>>> {
    let filter = Filter { job, tail, temperature, particles: 16, share: 0.0, suspects: 2 };
    Ok(filter.replicates(0, 8)?.into_iter().flatten().flat_map(|run| run.suspects).collect())
}
