//! The paper's statistical upper bound, as printed: (4.27), and lines 17 to 26 of Algorithm 1.

use super::diagnostics::{HEAVIEST_TAIL, LEAST_EFFECTIVE_PATHS, MISSING_SPREAD, SKEWNESS_ALLOWANCE};
use super::interface::BoundFailure;
use super::interface::{BoundContext, Effort, Estimate, Profile, Role, UpperBound};
use super::statistics::{Moments, excess_risk, normal_score, tail_index};
use super::walk::{Walker, ends_on_cycle};
use crate::error::{Result, figure};
use crate::graph::{ROOT, Transition};
use crate::linalg::dot;
use crate::random::{Purpose, Stream};
use crate::subproblem::OuterPolicy;
use serde::{Deserialize, Serialize};

/// Paths are shared out this many at a time, so that a stop need not wait for all the others to be declined.
const PATHS_AT_A_TIME: usize = 1 << 14;

pub struct Pathwise;

impl UpperBound for Pathwise {
    fn profile(&self, policy: &OuterPolicy) -> Result<Profile> {
        crate::error::require!(
            !policy.model.risks.iter().any(crate::risk::Risk::needs_places),
            "the pathwise bound follows one outcome at each stage, and `wasserstein` needs the values of all; use `auto`"
        );
        Ok(Profile { effort: Effort::Paths, role: Role::Reference })
    }

    fn compute(&mut self, context: BoundContext, paths: usize, significance: f64) -> Result<Estimate, BoundFailure> {
        bound(context, paths, significance)
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Sample {
    /// v₁. It is infinite if it overflowed.
    pub value: f64,
    /// The variance that the cuts predict for the risk-neutral cost.
    variance: f64,
    /// The logarithm of the second moment of the product of Ψ's slopes.
    log_amplification: f64,
}

/// A path on its way forward.
pub(super) struct Path<'a> {
    next: Option<(usize, Vec<f64>)>,
    /// For each stage: its transition, its cost on this path, and θ̂ of (4.30).
    stages: Vec<(&'a Transition, f64, Vec<f64>)>,
    discount: f64,
    log_moment: f64,
    sample: Sample,
}

impl<'a> Path<'a> {
    pub fn new() -> Self {
        let sample = Sample { value: 0.0, variance: 0.0, log_amplification: 0.0 };
        Self { next: Some((ROOT, Vec::new())), stages: Vec::new(), discount: 1.0, log_moment: 0.0, sample }
    }

    /// Takes one step, with the outcome that `draw` picks. Returns false at the end.
    pub fn advance(
        &mut self,
        context: BoundContext<'a>,
        walker: &mut Walker,
        draw: impl FnOnce(&[f64]) -> usize,
    ) -> Result<bool, BoundFailure> {
        let policy = context.policy;
        let Some((node, state)) = self.next.take() else { return Ok(false) };
        if ends_on_cycle(policy, self.discount, self.stages.len()) {
            self.sample.value = walker.tail_value(context, node, &state)?;
            return Ok(false);
        }
        let transition = walker.step(context, node, &state)?;
        let (cost, post_decision, outcomes) = (walker.action.cost, &walker.action.post_decision, &mut walker.outcomes);
        let Some(transition) = transition else {
            self.sample.value = cost;
            return Ok(false);
        };
        outcomes.totals.iter_mut().for_each(|total| *total += cost);
        let (probabilities, measure) = (&transition.probabilities, &policy.model.risk_of(transition).measure);
        outcomes.adjust_probabilities(policy, transition);
        if transition.len() == 1 {
            measure.minimize(&outcomes.totals, probabilities, &mut outcomes.theta, &mut [1.0]);
        }
        let mean = dot(&outcomes.totals, probabilities);
        let variance: f64 =
            outcomes.totals.iter().zip(probabilities).map(|(total, p)| p * (total - mean).powi(2)).sum();
        self.sample.variance += self.discount.powi(2) * variance;
        self.log_moment += outcomes.weights.iter().zip(probabilities).map(|(q, p)| q * q / p).sum::<f64>().ln();
        self.sample.log_amplification = self.sample.log_amplification.max(self.log_moment + 2.0 * self.discount.ln());
        let outcome = draw(probabilities);
        self.stages.push((transition, cost + transition.cost(outcome, post_decision), outcomes.theta.clone()));
        self.discount *= transition.discount;
        self.next = policy.successor(transition, outcome, post_decision);
        Ok(true)
    }

    /// The recursion (4.27).
    pub fn finish(mut self, policy: &OuterPolicy) -> Sample {
        for (index, (transition, cost, theta)) in self.stages.iter().enumerate().rev() {
            let total = cost + transition.discount * self.sample.value;
            // A known initial state is not one of the paper's stages.
            let known = index == 0 && transition.len() == 1;
            let value = if known { total } else { policy.model.risk_of(transition).measure.psi(total, theta) };
            self.sample.value = if value.is_nan() || total == f64::INFINITY { f64::INFINITY } else { value };
        }
        self.sample
    }
}

fn sample(context: BoundContext, numbers: std::ops::Range<usize>, share: f64) -> Result<Vec<Sample>, BoundFailure> {
    let mut paths: Vec<_> =
        numbers.map(|number| (Path::new(), Stream::new(context.seed, Purpose::Pathwise, number as u64))).collect();
    context.with_solver(|solver| {
        let (mut walker, mut going) = (Walker::new(solver), true);
        while std::mem::take(&mut going) {
            for (path, stream) in &mut paths {
                context.advance(0.0)?;
                going |= path.advance(context, &mut walker, |p| stream.pick(p.iter().copied()))?;
            }
        }
        context.advance(share * paths.len() as f64)?;
        Ok(paths.into_iter().map(|(path, _)| path.finish(context.policy)).collect())
    })
}

/// The bound from at least two paths, which fails with probability `significance`.
pub fn bound(context: BoundContext, paths: usize, significance: f64) -> Result<Estimate, BoundFailure> {
    let policy = context.policy;
    let mut samples = Vec::new();
    while samples.len() < paths {
        let (first, count) = (samples.len(), PATHS_AT_A_TIME.min(paths - samples.len()));
        let some = context.communicator.map(count, 32, |places| {
            match sample(context, first + places.start..first + places.end, 1.0 / paths as f64) {
                Ok(samples) => samples.into_iter().map(Ok).collect(),
                Err(failure) => vec![Err(failure); places.len()],
            }
        })?;
        samples.append(&mut some.into_iter().collect::<Result<_, _>>()?);
    }
    let mut values: Vec<f64> = samples.iter().map(|sample| sample.value).collect();
    values.sort_by(f64::total_cmp);
    let (moments, count) = (Moments::of(&values), paths as f64);
    let upper = moments.mean + normal_score(significance) * moments.deviation / count.sqrt();
    let amplification = samples.iter().map(|sample| sample.log_amplification).sum::<f64>() / count;
    let predicted = (samples.iter().map(|sample| sample.variance).sum::<f64>() / count).sqrt();
    let (tail_index, size) = (tail_index(&values), context.value_size());
    let doubt = if !upper.is_finite() {
        "the recursion overflows, as each stage multiplies any excess over θ by the slope of Ψ".into()
    } else if tail_index > HEAVIEST_TAIL {
        format!(
            "a few paths dominate the mean (tail index {tail_index:.1}; the median path gives {})",
            figure(policy.model.problem.sign() * values[paths / 2])
        )
    } else if count < LEAST_EFFECTIVE_PATHS {
        format!("{paths} paths are too few for a normal limit")
    } else if count.ln() - amplification < LEAST_EFFECTIVE_PATHS.ln() {
        let needed = (amplification + LEAST_EFFECTIVE_PATHS.ln()) / std::f64::consts::LN_10;
        format!("the slopes of Ψ compound, so it would take about 1e{} paths", needed.ceil())
    } else if excess_risk(significance, moments.skewness, paths) > SKEWNESS_ALLOWANCE * significance {
        format!("the paths are too skewed for a normal limit (skewness {:.1})", moments.skewness)
    } else if predicted > MISSING_SPREAD * moments.deviation + crate::tolerance::CLOSED_GAP * size {
        "the paths vary less than the cuts predict, so they have missed rare outcomes".into()
    } else if upper < context.lower_bound - crate::tolerance::CLOSED_GAP * size {
        "it is on the wrong side of the cuts' bound".into()
    } else {
        let note =
            format!("{paths} paths, standard deviation {}, tail index {tail_index:.2}", figure(moments.deviation));
        return Ok(Estimate::statistical(upper, significance, note));
    };
    Ok(Estimate::unreliable(upper, doubt))
}
