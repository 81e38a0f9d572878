//! Chooses τ, on pilot runs that the estimate does not reuse.

use super::filter::{Filter, LEAST_PARTICLES, levels};
use crate::bounds::diagnostics::STEADY_PILOT;
use crate::bounds::interface::BoundFailure;
use crate::bounds::statistics::Moments;
use crate::linalg::largest;
use crate::tolerance;

/// The fewest filters from which a standard deviation can be told well enough to compare two values of τ.
const PILOT_REPLICATES: usize = 6;
/// Under the mean any τ is valid. At this many times the value, the bound is the plain mean of the residuals.
const NEUTRAL: f64 = 1e4;
/// A search with nothing to go by starts at this many times the largest cost, where every filter is steady.
const HOTTEST: f64 = 16.0;
/// Each step of the search divides τ by this. The bound is flat near the best τ, so finer steps gain little.
const COOLING: f64 = 4.0;
/// A τ counts as better only if its excess is below this share of the best so far. Less than that is noise.
const IMPROVEMENT: f64 = 0.95;
/// Pilots need no more particles once their standard deviation is this share of their excess.
const PILOT_PRECISION: f64 = 0.1;

/// Where smoothing makes most of the excess, a quarter of the τ leaves less than this share of it.
const STEEP_FALL: f64 = 0.4;

/// What is known about τ beforehand.
#[derive(Clone, Copy, Default)]
pub enum Temperature {
    #[default]
    Unknown,
    /// It suited this policy when that had less training.
    Near(f64),
    Fixed(f64),
}

/// What the pilot runs at one τ show, as distances from the cuts.
struct Pilot {
    temperature: f64,
    mean: f64,
    highest: f64,
    steady: bool,
}

impl Temperature {
    pub fn value(self) -> Option<f64> {
        if let Self::Near(value) | Self::Fixed(value) = self { Some(value) } else { None }
    }

    /// The τ for a filter.
    pub(super) fn choose(self, filter: Filter) -> Result<f64, BoundFailure> {
        let (policy, most) = (filter.context.policy, (filter.particles / 4).max(LEAST_PARTICLES));
        match self {
            Self::Fixed(temperature) => return Ok(temperature),
            _ if policy.model.is_risk_neutral() => return Ok(NEUTRAL * filter.context.value_size()),
            Self::Near(earlier) => {
                let best = descend(Filter { particles: most, temperature: COOLING * earlier, ..filter }, most)?;
                if best.steady {
                    return Ok(best.temperature);
                }
            }
            Self::Unknown => {}
        }
        let temperature = HOTTEST * filter.context.value_size().max(policy.graph().top_cost_size);
        Ok(descend(Filter { particles: LEAST_PARTICLES, temperature, ..filter }, most)?.temperature)
    }
}

/// Runs pilots at the filter's τ, and gives it more particles, up to `most`, while they say too little.
fn pilot(filter: &mut Filter, most: usize) -> Result<Pilot, BoundFailure> {
    let (lower_bound, temperature) = (filter.context.lower_bound, filter.temperature);
    loop {
        // The pilots share their streams, which steadies the comparison. The final runs use others.
        let levels = levels(&filter.replicates(1 << 32, PILOT_REPLICATES)?);
        let Moments { mean, deviation, .. } = Moments::of(&levels);
        let steady = deviation <= STEADY_PILOT * temperature;
        if (steady && deviation <= PILOT_PRECISION * (mean - lower_bound)) || filter.particles >= most {
            return Ok(Pilot { temperature, mean: mean - lower_bound, highest: largest(levels) - lower_bound, steady });
        }
        filter.particles = most.min(4 * filter.particles);
    }
}

/// Lowers τ for as long as that pays, and returns the best pilots that are steady.
///
/// A small filter misses the rare paths that rule at a small τ, and then reports too little, so the lowest estimate
/// alone must never decide. Those paths first show as unsteady pilots that no longer fall with τ, and the search ends
/// there. It only goes on past unsteady pilots that all fall steeply, since their excess is the price of smoothing.
fn descend(mut filter: Filter, most: usize) -> Result<Pilot, BoundFailure> {
    let negligible = tolerance::CLOSED_GAP * filter.context.value_size();
    let (temperature, mut before) = (filter.temperature, f64::INFINITY);
    let mut best = Pilot { temperature, mean: before, highest: before, steady: false };
    let improves = |trial: &Pilot, best: &Pilot| trial.steady && trial.mean < IMPROVEMENT * best.mean;
    while before.min(filter.temperature) > negligible {
        let trial = pilot(&mut filter, most)?;
        let falls_steeply = trial.highest < STEEP_FALL * std::mem::replace(&mut before, trial.mean);
        if improves(&trial, &best) {
            best = trial;
        } else if !falls_steeply {
            break;
        }
        filter.temperature /= COOLING;
    }
    // A better τ may lie between the best and the next that was tried.
    filter.temperature = best.temperature / 2.0;
    let between = pilot(&mut filter, 0)?;
    Ok(if improves(&between, &best) { between } else { best })
}
