//! The confidence limit from independent filters, and the diagnostics that it must pass.

use super::failure_history::taming_temperature;
use super::filter::{Filter, Run, levels};
use crate::bounds::diagnostics::{AGREEMENT, CHANCE, DRIFT};
use crate::bounds::interface::{BoundFailure, Estimate};
use crate::bounds::statistics::{Moments, student_score};
use crate::error::figure;
use crate::linalg::{largest, least};

/// The filters that show a drift have this many times fewer particles, but enough for all strata.
pub const SMALLER: usize = 4;
const LEAST_SMALL: usize = 3;
/// The replicates are compared after at least this many more, so that a failure leaves time for another try.
const LEAST_WAVE: usize = 4;

/// The upper confidence limit, and the estimate that it starts from.
///
/// The replicates are skewed, which makes Student's limit alone too low. So it gets two allowances for what a sample
/// of this size can miss: replicates as high as the highest seen, and paths whose residual is a whole step's range.
fn limit(runs: &[Run], filter: &Filter, significance: f64) -> (f64, f64) {
    let (top, count, temperature) = (largest(levels(runs)), runs.len() as f64, filter.centring.temperature);
    let estimates: Vec<f64> = runs.iter().map(|run| ((run.level - top) / temperature).exp_m1()).collect();
    let Moments { mean, deviation, .. } = Moments::of(&estimates);
    let unseen = -significance.ln() / count;
    let upper = mean + student_score(significance, runs.len()) * deviation / count.sqrt() - unseen * mean;
    let spread = runs.iter().map(|run| run.spread).sum::<f64>() / count;
    (top + temperature * upper.ln_1p() + unseen / filter.particles as f64 * spread, top + temperature * mean.ln_1p())
}

fn range(runs: &[Run]) -> f64 {
    largest(levels(runs)) - least(levels(runs))
}

/// How much rarer the paths of the highest replicate are than those of the lowest.
fn rarity(runs: &[Run]) -> f64 {
    let by_level = |a: &&Run, b: &&Run| a.level.total_cmp(&b.level);
    runs.iter().max_by(by_level).zip(runs.iter().min_by(by_level)).map_or(0.0, |(top, low)| top.rarity - low.rarity)
}

/// Runs `count` replicates, or only the first of them that disagree. Those do not depend on the size of a wave.
fn replicate(filter: &Filter, count: usize) -> Result<Vec<Run>, BoundFailure> {
    let threads: usize = filter.context.communicator.gather(rayon::current_num_threads())?.into_iter().sum();
    let mut runs = Vec::new();
    while runs.len() < count {
        let known = runs.len();
        runs.extend(filter.replicates(known..count.min(known + threads.max(LEAST_WAVE)))?);
        let disagree = |&first: &usize| range(&runs[..first]) > AGREEMENT * filter.centring.temperature;
        if let Some(first) = (known + 1..=runs.len()).find(disagree) {
            runs.truncate(first);
            break;
        }
    }
    Ok(runs)
}

/// How far the replicates lie above those of smaller filters, and how much of that chance explains, both in units of τ.
fn drift(filter: Filter, runs: &[Run]) -> Result<(f64, f64), BoundFailure> {
    // Under the mean the estimate is a plain average, which does not drift with the number of particles.
    if filter.context.policy.model.takes_means() {
        return Ok((0.0, 0.0));
    }
    let smaller = Filter { particles: filter.particles.div_ceil(SMALLER).max(LEAST_SMALL), ..filter };
    let small = Moments::of(&levels(&smaller.replicates(runs.len()..2 * runs.len())?));
    let (full, temperature) = (Moments::of(&levels(runs)), filter.centring.temperature);
    let chance = CHANCE * full.deviation.hypot(small.deviation) / (runs.len() as f64).sqrt();
    Ok(((full.mean - small.mean) / temperature, chance / temperature))
}

/// The bound from `count` replicates with its τ, or with the least τ at which one may stand if it fails.
pub fn estimate(filter: Filter, count: usize, significance: f64) -> Result<(Estimate, f64), BoundFailure> {
    let (runs, temperature) = (replicate(&filter, count)?, filter.centring.temperature);
    let ((upper, centre), range) = (limit(&runs, &filter, significance), range(&runs) / temperature);
    let failed = |reason: String| {
        Ok((
            Estimate::unreliable(upper, reason),
            taming_temperature(temperature, range, filter.particles, rarity(&runs)),
        ))
    };
    if !upper.is_finite() {
        return failed("a residual is not finite".into());
    }
    if range > AGREEMENT {
        return failed(format!("the replicates differ by {range:.1} τ, so rare paths rule; train for longer"));
    }
    let (drift, chance) = drift(filter, &runs)?;
    if drift > DRIFT + chance {
        return failed(format!("four times the particles move it by {drift:.1} τ; train for longer"));
    }
    let tau = if filter.context.policy.model.takes_means() { "∞".into() } else { figure(temperature) };
    let note = format!("{count} replicates of {} particles, τ = {tau}, range {range:.2} τ", filter.particles);
    Ok((Estimate { sampling: upper - centre, ..Estimate::statistical(upper, significance, note) }, temperature))
}
