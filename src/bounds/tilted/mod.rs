//! The tilted bound: V̂₁ + τ ln E exp(Σ e / τ), where V̂₁ is the cuts' value at the start.
//!
//! A Bellman residual e is the amount by which the cuts at a state fall short of one exact step of dynamic programming
//! from there. Paths are drawn from a tilt, a distribution that leans towards bad outcomes as the risk measure does. The
//! temperature τ trades the cost of smoothing the measure against the variance of the estimate.

mod failure_history;
pub(super) mod filter;
mod strata;
mod temperature;

pub use temperature::Temperature;

use super::diagnostics::{AGREEMENT, CHANCE, DRIFT, REPLICATES};
use super::interface::BoundFailure;
use super::interface::{BoundContext, Effort, Estimate, Profile, Role, UpperBound};
use super::statistics::{Moments, student_score};
use super::walk::path_length;
use crate::approximation::TrialPoint;
use crate::error::{Result, figure};
use crate::linalg::{largest, least};
use crate::log::BoundStatus;
use crate::subproblem::OuterPolicy;
use failure_history::FailureHistory;
use filter::{Filter, LEAST_PARTICLES, Run, levels};

/// One step of guided training runs this many filters, of this many particles, and makes this many backward passes
/// from each. That costs about as much as the ordinary passes between two such steps.
const GUIDING_FILTERS: usize = 8;
const GUIDING_PARTICLES: usize = 16;
const GUIDED_PASSES: usize = 2;
/// The numbers that one filter's particles may hold. More paths than that go into more replicates.
const FILTER_NUMBERS: usize = 1 << 24;

pub struct Tilted {
    pub bound: Estimate,
    /// The τ that was chosen, if one was. If the bound failed its diagnostics, the least τ at which one may stand.
    pub temperature: Option<f64>,
}

/// The upper confidence limit from independent replicates.
///
/// The replicates are skewed, which makes Student's limit alone too low. So it gets two allowances for what a sample
/// of this size can miss: replicates as high as the highest seen, and paths whose residual is a whole step's range.
fn limit(runs: &[Run], filter: &Filter, significance: f64) -> f64 {
    let (top, count) = (largest(levels(runs)), runs.len() as f64);
    let estimates: Vec<f64> = runs.iter().map(|run| ((run.level - top) / filter.temperature).exp_m1()).collect();
    let Moments { mean, deviation, .. } = Moments::of(&estimates);
    let unseen = -significance.ln() / count;
    let upper = mean + student_score(significance, runs.len()) * deviation / count.sqrt() - unseen * mean;
    let spread = runs.iter().map(|run| run.spread).sum::<f64>() / count;
    top + filter.temperature * upper.ln_1p() + unseen / filter.particles as f64 * spread
}

fn estimate(
    mut filter: Filter,
    count: usize,
    significance: f64,
    temperature: Temperature,
) -> Result<Tilted, BoundFailure> {
    let policy = filter.context.policy;
    filter.temperature = temperature.choose(filter)?;
    let runs = filter.replicates(0, count)?;
    // Under the mean the estimate is a plain average, which does not drift with the number of particles.
    let quarter = Filter { particles: filter.particles.div_ceil(4), ..filter };
    let small =
        if policy.model.is_risk_neutral() { levels(&runs) } else { levels(&quarter.replicates(count as u64, count)?) };
    let small = Moments::of(&small);
    let (full, temperature, upper) =
        (Moments::of(&levels(&runs)), filter.temperature, limit(&runs, &filter, significance));
    let range = (largest(levels(&runs)) - least(levels(&runs))) / temperature;
    let chance = CHANCE * full.deviation.hypot(small.deviation) / (count as f64).sqrt();
    let drift = (full.mean - small.mean) / temperature;
    let bound = if !upper.is_finite() {
        Estimate::unreliable(upper, "a residual is not finite")
    } else if range > AGREEMENT {
        Estimate::unreliable(
            upper,
            format!("the replicates differ by {range:.1} τ, so rare paths rule; train for longer"),
        )
    } else if drift > DRIFT + chance / temperature {
        Estimate::unreliable(upper, format!("four times the particles move it by {drift:.1} τ; train for longer"))
    } else {
        let tau = if policy.model.is_risk_neutral() { "∞".into() } else { figure(temperature) };
        Estimate::statistical(
            upper,
            significance,
            format!("{count} replicates of {} particles, τ = {tau}, range {range:.2} τ", filter.particles),
        )
    };
    let failed = bound.status == BoundStatus::Unreliable;
    let temperature =
        if failed { failure_history::taming_temperature(temperature, range, filter.particles) } else { temperature };
    Ok(Tilted { bound, temperature: Some(temperature).filter(|temperature| temperature.is_finite()) })
}

/// The bound from about `paths` paths in all, which fails with probability `significance`.
pub fn bound(
    context: BoundContext,
    paths: usize,
    significance: f64,
    temperature: Temperature,
) -> Result<Tilted, BoundFailure> {
    let each = context
        .policy
        .graph()
        .transitions
        .iter()
        .map(|transition| transition.len() + 3 * transition.dimension + 40)
        .max()
        .unwrap_or(1);
    let particles = paths.div_ceil(REPLICATES).min(FILTER_NUMBERS / each).max(LEAST_PARTICLES);
    let replicates = paths.div_ceil(particles).max(REPLICATES);
    let with_pilots = if context.policy.model.is_risk_neutral() { 1.0 } else { 1.6 };
    let share = 1.0 / (with_pilots * (particles * replicates) as f64 * path_length(context.policy));
    let filter = Filter { context, temperature: f64::NAN, particles, share, trial_points: 0 };
    estimate(filter, replicates, significance, temperature)
}

/// The tilted bound through a run. Each search for τ starts from the last one's result.
#[derive(Default)]
pub struct TiltedBound {
    temperature: Temperature,
    history: FailureHistory,
}

impl UpperBound for TiltedBound {
    fn profile(&self, _: &OuterPolicy) -> Result<Profile> {
        Ok(Profile { effort: Effort::Paths, role: Role::Candidate })
    }

    fn compute(&mut self, context: BoundContext, paths: usize, significance: f64) -> Result<Estimate, BoundFailure> {
        let passes = context.passes;
        let start = self.history.temperature(passes).unwrap_or(self.temperature);
        let Tilted { mut bound, temperature } = match bound(context, paths, significance, start) {
            Ok(tilted) => tilted,
            Err(failure) => Tilted { bound: failure.estimate()?.ok_or(BoundFailure::Stopped)?, temperature: None },
        };
        self.temperature = temperature.map_or(Temperature::Unknown, Temperature::Near);
        match temperature {
            Some(temperature) if bound.status == BoundStatus::Unreliable => {
                bound.withdraws = self.history.failed(passes, temperature, paths)
            }
            Some(temperature) => self.history.stood(context.number, temperature, paths),
            None => {}
        }
        bound.retry = self.history.temperature(passes).is_some();
        Ok(bound)
    }

    /// The states at which small filters meet their largest residuals.
    fn trial_points(&self, context: BoundContext) -> Result<Vec<Vec<TrialPoint>>> {
        let Some(temperature) = self.temperature.value() else { return Ok(Vec::new()) };
        let filter =
            Filter { context, temperature, particles: GUIDING_PARTICLES, share: 0.0, trial_points: GUIDED_PASSES };
        match filter.replicates(0, GUIDING_FILTERS) {
            Ok(runs) => Ok(runs.into_iter().flat_map(|run| run.trial_points).collect()),
            Err(failure) => failure.estimate().map(|_| Vec::new()),
        }
    }
}
