//! Stratified sampling of a filter's next particles, for models that list rare outcomes.
//!
//! An outcome of probability 1e-4 may make most of the cost, and a few hundred particles would never draw it. So the
//! pairs of a particle and an outcome fall into three strata: rare outcomes, other outcomes of paths that met a rare one
//! lately, and the rest. Each stratum gets particles of its own, which share its weight. The estimate stays unbiased.

use super::step::Step;
use crate::graph::Transition;
use crate::random::Stream;

/// An outcome is rare below this share of the mean probability of its transition's outcomes.
const RARE: f64 = 0.02;
/// The steps for which a path is followed closely after a rare outcome.
pub const MEMORY: usize = 6;
/// Each stratum gets at least one particle in this many.
const LEAST_SHARE: usize = 8;

pub fn is_rare(transition: &Transition, outcome: usize) -> bool {
    transition.probabilities.get(outcome).is_some_and(|probability| probability * (transition.len() as f64) < RARE)
}

/// The range of a step's totals, by how much of it a sample could miss. Rare outcomes have particles of their own, so what
/// those miss has only their stratum's weight.
pub fn exposed_range(transition: &Transition, step: &Step, weights: &[f64]) -> f64 {
    let rare: f64 = (0..transition.len()).filter(|&j| is_rare(transition, j)).map(|j| weights[j]).sum();
    let usual = step.range(|outcome| !is_rare(transition, outcome));
    if rare == 0.0 { usual } else { usual.max((LEAST_SHARE as f64 * rare).min(1.0) * step.range(|_| true)) }
}

/// A particle's weight, whether it met a rare outcome lately, its transition, and the weights of its outcomes. Those
/// are empty if its path has ended.
pub type Parent<'a> = (f64, bool, Option<&'a Transition>, Vec<f64>);

/// Pairs of a parent and an outcome, and their weights.
type Stratum = (Vec<(usize, usize)>, Vec<f64>);

pub struct Child {
    pub parent: usize,
    pub outcome: usize,
    pub weight: f64,
}

/// Draws `count` children, at least three. Their weights have the same sum as those of the parents.
pub fn draw(stream: &mut Stream, parents: &[Parent], count: usize) -> Vec<Child> {
    let mut strata: [Stratum; 3] = Default::default();
    for (parent, (weight, met_one, transition, outcomes)) in parents.iter().enumerate() {
        let transition = transition.filter(|_| !outcomes.is_empty());
        for (outcome, share) in if outcomes.is_empty() { &[1.0][..] } else { outcomes }.iter().enumerate() {
            let is_rare = transition.is_some_and(|transition| is_rare(transition, outcome));
            let (pairs, weights) = &mut strata[if is_rare { 2 } else { usize::from(*met_one) }];
            if weight * share > 0.0 {
                pairs.push((parent, outcome));
                weights.push(weight * share);
            }
        }
    }
    let mut strata: Vec<_> =
        strata.iter().map(|each| (each.1.iter().sum::<f64>(), each)).filter(|each| each.0 > 0.0).collect();
    strata.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut children = Vec::with_capacity(count);
    for (place, &(total, (pairs, weights))) in strata.iter().enumerate() {
        let own = ((total * count as f64) as usize).max(count.div_ceil(LEAST_SHARE));
        let own = if place + 1 == strata.len() { count - children.len() } else { own };
        // Parents have outcomes in the same order, and evenly spaced draws would give all of them the same outcome.
        let (mut sum, step) = (0.0, total / own as f64);
        let sums: Vec<f64> = weights.iter().map(|weight| (sum += weight, sum).1).collect();
        children.extend((0..own).map(|slice| {
            let at = (slice as f64 + stream.uniform()) * step;
            let (parent, outcome) = pairs[sums.partition_point(|&sum| sum < at).min(pairs.len() - 1)];
            Child { parent, outcome, weight: step }
        }));
    }
    children
}
