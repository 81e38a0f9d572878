//! How a forward pass draws its next outcome. To add a way, implement [`Sampler`], and let [`for_pass`] choose it.

use super::cutter::Cutter;
use super::trial_points::is_check;
use crate::graph::{ROOT, Transition};
use crate::subproblem::OutcomeValues;

/// The tilt raises no weight by more than the exponential of this. An outcome that is far out would otherwise take all paths.
const MOST_EXPONENT: f64 = 2.0;

pub trait Sampler: Sync {
    /// Picks an outcome, given the totals and the worst-case weights at the decision.
    fn draw(&self, cutter: &mut Cutter, transition: &Transition, outcomes: &OutcomeValues) -> usize;
}

pub fn for_pass(cutter: &Cutter, transition: &Transition) -> &'static dyn Sampler {
    let policy = cutter.nodes.policy;
    let tuning = &policy.tuning().training;
    if is_check(cutter) {
        &Even
    } else if tuning.tilt > 0.0 && transition.dimension >= tuning.many_states {
        &Tilted
    } else {
        &WorstCase
    }
}

/// The law of the paper's biased sampling: mostly the worst-case weights, and a little of the probabilities.
fn worst_case_law<'a>(
    cutter: &Cutter,
    transition: &'a Transition,
    outcomes: &'a OutcomeValues,
) -> impl Iterator<Item = f64> + use<'a> {
    let share = cutter.nodes.policy.tuning().training.exploration;
    transition.probabilities.iter().zip(&outcomes.weights).map(move |(p, q)| share * p + (1.0 - share) * q)
}

struct WorstCase;

impl Sampler for WorstCase {
    fn draw(&self, cutter: &mut Cutter, transition: &Transition, outcomes: &OutcomeValues) -> usize {
        let law = worst_case_law(cutter, transition, outcomes);
        cutter.stream.pick(law)
    }
}

/// Leans that law towards costly outcomes. A convex cost bends most where it is high, so the cuts are furthest too low
/// there, and with many states too few paths get there by chance.
struct Tilted;

impl Sampler for Tilted {
    fn draw(&self, cutter: &mut Cutter, transition: &Transition, outcomes: &OutcomeValues) -> usize {
        let pairs = || transition.probabilities.iter().zip(&outcomes.totals);
        let mean: f64 = pairs().map(|(p, total)| p * total).sum();
        let deviation = pairs().map(|(p, total)| p * (total - mean).powi(2)).sum::<f64>().sqrt();
        let rate = rate_of_tilt(cutter, mean, deviation);
        let factor = |total: &f64| (rate * (total - mean)).min(MOST_EXPONENT).exp();
        let law = worst_case_law(cutter, transition, outcomes);
        let tilted: Vec<f64> = law.zip(&outcomes.totals).map(|(weight, total)| weight * factor(total)).collect();
        let sum: f64 = tilted.iter().sum();
        if !(rate.is_finite() && sum.is_normal()) {
            return WorstCase.draw(cutter, transition, outcomes);
        }
        cutter.stream.pick(tilted.iter().map(|weight| weight / sum))
    }
}

/// How fast the logarithm of an outcome's weight rises with its total. The passes spread evenly from none to twice the usual.
///
/// The usual rate draws an outcome about in proportion to its total, so a cost that varies little is tilted little. Its cheap
/// paths hold as much of the error, and would be starved. The shifts of all stages add up to `tilt` deviations at most.
fn rate_of_tilt(cutter: &Cutter, mean: f64, deviation: f64) -> f64 {
    let policy = cutter.nodes.policy;
    let spread = 2.0 * (cutter.number as f64 * std::f64::consts::GOLDEN_RATIO).fract();
    let most_shift = policy.tuning().training.tilt / policy.graph().durations[ROOT].max(1.0).sqrt();
    spread * (1.0 / mean.abs()).min(most_shift / deviation)
}

/// Draws listed outcomes alike. One that is too rare to be drawn otherwise may still make most of the cost, and the cuts
/// cannot show that before they have been made where it leads.
struct Even;

impl Sampler for Even {
    fn draw(&self, cutter: &mut Cutter, transition: &Transition, outcomes: &OutcomeValues) -> usize {
        if transition.probabilities.windows(2).all(|pair| pair[0] == pair[1]) {
            return WorstCase.draw(cutter, transition, outcomes);
        }
        (cutter.stream.uniform() * transition.len() as f64) as usize
    }
}
