//! The tilted bound: V̂₁ + τ ln E exp(Σ e / τ), with Bellman residuals e on paths drawn from the tilts.

/// Returns early from a function that gives `Result<Result<_, Fault>>`.
macro_rules! attempt {
    ($result:expr) => {
        match $result? {
            Ok(value) => value,
            Err(fault) => return Ok(Err(fault)),
        }
    };
}

pub(super) mod filter;
mod ledger;
mod temperature;

pub use ledger::Ledger;
pub use temperature::Temperature;

use super::inner::Inner;
use super::statistics::{Moments, student_score};
use super::{Fault, Job, path_length};
use crate::error::{Result, figure};
use crate::linalg::{largest, least};
use crate::policy::{Bound, BoundMethod, BoundStatus};
use crate::sddp::TrialPoint;
use filter::{Filter, LEAST_PARTICLES, Run, levels};

const REPLICATES: usize = 16;
/// The final replicates must lie within this many τ of each other.
const AGREEMENT: f64 = 4.0;
/// A filter of a quarter of the size may come out lower by this many τ, and by chance.
const DRIFT: f64 = 1.0;
/// The numbers that one filter's particles may hold. More paths than that go into more replicates.
const FILTER_NUMBERS: usize = 1 << 24;

pub struct Tilted {
    pub bound: Bound,
    /// The τ that was chosen, if one was. If the bound failed its diagnostics, the least τ at which one may stand.
    pub temperature: Option<f64>,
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

fn estimate(mut filter: Filter, count: usize, risk: f64, temperature: Temperature) -> Result<Result<Tilted, Fault>> {
    let (policy, method) = (filter.job.policy, BoundMethod::Tilted);
    filter.temperature = attempt!(temperature.choose(filter));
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
    let failed = bound.status == BoundStatus::Unreliable;
    let temperature =
        if failed { ledger::taming_temperature(temperature, range, filter.particles) } else { temperature };
    Ok(Ok(Tilted { bound, temperature: Some(temperature).filter(|temperature| temperature.is_finite()) }))
}

/// The bound from about `paths` paths in all, which fails with probability `risk`.
pub fn bound(
    job: Job,
    tail: Option<&Inner>,
    paths: usize,
    risk: f64,
    temperature: Temperature,
) -> Result<Option<Tilted>> {
    let each = job.policy.graph().futures.iter().map(|future| future.len() + 3 * future.forms + 40).max().unwrap_or(1);
    let particles = paths.div_ceil(REPLICATES).min(FILTER_NUMBERS / each).max(LEAST_PARTICLES);
    let replicates = paths.div_ceil(particles).max(REPLICATES);
    let with_pilots = if job.policy.model.is_risk_neutral() { 1.25 } else { 1.6 };
    let share = 1.0 / (with_pilots * (particles * replicates) as f64 * path_length(job.policy));
    let filter = Filter { job, tail, temperature: f64::NAN, particles, share, suspects: 0 };
    Ok(estimate(filter, replicates, risk, temperature)?.map(Some).unwrap_or_else(|fault| {
        let bound = job.policy.unreliable(BoundMethod::Tilted, f64::INFINITY, fault.reason()?);
        Some(Tilted { bound, temperature: None })
    }))
}

/// Guided training: the states at which small filters meet their largest residuals, as lists for backward passes.
pub fn suspects(job: Job, tail: Option<&Inner>, temperature: f64) -> Result<Vec<Vec<TrialPoint>>> {
    let filter = Filter { job, tail, temperature, particles: 16, share: 0.0, suspects: 2 };
    Ok(filter.replicates(0, 8)?.into_iter().flatten().flat_map(|run| run.suspects).collect())
}
