//! How a forward pass draws its next outcome. To add a way, implement [`Sampler`], and let [`for_pass`] choose it.

use super::cutter::Cutter;
use super::trial_points::is_check;
use crate::graph::Transition;
use crate::random::Stream;
use crate::tuning::TrainingTuning;

pub trait Sampler: Sync {
    /// Picks an outcome, given the worst-case weights at the decision.
    fn draw(&self, transition: &Transition, weights: &[f64], tuning: &TrainingTuning, stream: &mut Stream) -> usize;
}

pub fn for_pass(cutter: &Cutter) -> &'static dyn Sampler {
    if is_check(cutter) { &Even } else { &WorstCase }
}

/// The paper's biased sampling: mostly by the worst-case weights, and a little by the probabilities.
struct WorstCase;

impl Sampler for WorstCase {
    fn draw(&self, transition: &Transition, weights: &[f64], tuning: &TrainingTuning, stream: &mut Stream) -> usize {
        let share = tuning.exploration;
        stream.pick(transition.probabilities.iter().zip(weights).map(|(p, q)| share * p + (1.0 - share) * q))
    }
}

/// Draws listed outcomes alike. One that is too rare to be drawn otherwise may still make most of the cost, and the cuts
/// cannot show that before they have been made where it leads.
struct Even;

impl Sampler for Even {
    fn draw(&self, transition: &Transition, weights: &[f64], tuning: &TrainingTuning, stream: &mut Stream) -> usize {
        if transition.probabilities.windows(2).all(|pair| pair[0] == pair[1]) {
            return WorstCase.draw(transition, weights, tuning, stream);
        }
        (stream.uniform() * transition.len() as f64) as usize
    }
}
