//! A bound on the risk-adjusted value of a rule that does not see the future.

use super::contender::Contender;
use super::sample::Sample;
use crate::bounds::statistics::{Moments, excess_risk, student_score};
use crate::bounds::{self, BoundContext, BoundFailure, Estimate};
use crate::control::RunControl;
use crate::error::Result;
use crate::log::{BoundMethod, BoundStatus};
use crate::parallel::Communicator;
use crate::risk::Risk;
use crate::subproblem::Query;

/// The methods that are tried until one stands, each with its share of the probability of error.
const TRIES: [(BoundMethod, f64); 3] =
    [(BoundMethod::Tilted, 0.7), (BoundMethod::Tilted, 0.15), (BoundMethod::Pathwise, 0.15)];
/// One path in this many chooses the thresholds of a measure of the total.
const PILOT_SHARE: usize = 4;
/// A normal limit needs this many of the other paths in each tail, and its skew may add this share to its probability of error.
const LEAST_IN_TAIL: f64 = 20.0;
const SKEW_ALLOWANCE: f64 = 0.5;

/// A bound with the name of its method. It may be one that does not stand, whose note says why.
pub type Assurance = (String, Estimate);

pub fn none(reason: &str) -> Assurance {
    (String::new(), Estimate::unreliable(f64::INFINITY, reason))
}

/// A decision that breaks a constraint is an error, wherever in the tree it lies.
fn compute(
    contender: &Contender,
    control: RunControl,
    tries: &[(BoundMethod, f64)],
    paths: usize,
    significance: f64,
) -> Result<Assurance> {
    let (host, rule, communicator) = (&contender.host, contender.rule(), Communicator::default());
    let (mut found, mut bound) = (none("the run was stopped before it was computed"), None);
    for (number, &(method, share)) in tries.iter().enumerate() {
        let computer = match &mut bound {
            Some((known, computer)) if *known == method && found.1.retry => computer,
            Some((known, _)) if *known == method => continue,
            slot => &mut slot.insert((method, bounds::create(method))).1,
        };
        if computer.profile(&host.outer).is_err() {
            continue;
        }
        let context = BoundContext::new(host, &*rule, &communicator, control);
        let context = BoundContext { seed: crate::random::derive(context.seed, number as u64), ..context };
        let computed =
            computer.compute(context, paths, share * significance).map(Some).or_else(BoundFailure::estimate)?;
        let Some(mut estimate) = computed else { break };
        if let Some((node, state)) = estimate.dead_ends.first() {
            host.outer
                .with_solver(control, |solver| rule.explain(Query::at(*node, state), solver))
                .map_or(Ok(()), Err)?;
            estimate.note = "the rule reaches a state where it has no feasible decision".into();
            return Ok((method.to_string(), estimate));
        }
        if estimate.status != BoundStatus::Unreliable {
            return Ok((method.to_string(), estimate));
        }
        // The first reason is that of the method which suits best.
        found =
            if number == 0 { (method.to_string(), estimate) } else { (found.0, Estimate { retry: false, ..found.1 }) };
    }
    Ok(found)
}

pub fn on_whole_tree(contender: &Contender, control: RunControl) -> Result<Assurance> {
    compute(contender, control, &[(BoundMethod::Exact, 0.0)], 1, 0.0)
}

/// The contender's host must have been trained, since its cuts take the noise out of the paths.
pub fn on_paths(contender: &Contender, control: RunControl, paths: usize, significance: f64) -> Result<Assurance> {
    let (method, mut estimate) = compute(contender, control, &TRIES, paths, significance)?;
    // The bounds' usual advice does not suit a rule, which cannot be trained.
    estimate.note = estimate.note.replace("train for longer", "a time limit gives it more paths");
    Ok((method, estimate))
}

/// For a measure of the total cost. It is the least mean of a function of the total and of some thresholds. So a mean with thresholds
/// that other paths have chosen lies above it.
pub fn of_total(risk: &Risk, sample: &Sample, significance: f64) -> Assurance {
    let sign = sample.totals.sign();
    let (costs, weights): (Vec<f64>, Vec<f64>) =
        sample.values.iter().map(|&(value, weight)| (sign * value, weight)).unzip();
    if sample.is_exact {
        let probabilities: Vec<f64> = weights.iter().map(|weight| weight / costs.len() as f64).collect();
        let note = format!("all {} paths of the tree", costs.len());
        return (BoundMethod::Exact.to_string(), Estimate::certified(risk.value_of(&costs, &probabilities), note));
    }
    let (tails, (pilots, others)) = (risk.tails().unwrap_or_default(), costs.split_at(costs.len() / PILOT_SHARE));
    let narrowest = tails.iter().map(|tail| tail.1).fold(1.0, f64::min);
    if (others.len() as f64) * narrowest < LEAST_IN_TAIL {
        let needed = (LEAST_IN_TAIL / narrowest * PILOT_SHARE as f64 / (PILOT_SHARE - 1) as f64).ceil();
        return none(&format!("the tail of the total needs at least {needed} paths"));
    }
    let mut sorted = pilots.to_vec();
    sorted.sort_by(|a, b| b.total_cmp(a));
    let value = |&cost: &f64| {
        let beyond_mean = |&(weight, tail): &(f64, f64)| {
            let edge = sorted[((tail * sorted.len() as f64) as usize).min(sorted.len() - 1)];
            weight * (edge + (cost - edge).max(0.0) / tail - cost)
        };
        cost + tails.iter().map(beyond_mean).sum::<f64>()
    };
    let Moments { mean, deviation, skewness } = Moments::of(&others.iter().map(value).collect::<Vec<_>>());
    // The limit is taken at a lower level, which leaves room for what the skew adds.
    let level = significance / (1.0 + SKEW_ALLOWANCE);
    if excess_risk(level, skewness, others.len()) > SKEW_ALLOWANCE * level {
        return none(&format!(
            "the totals are too skewed for a normal limit (skewness {skewness:.1}); more paths would mend that"
        ));
    }
    let limit = mean + student_score(level, others.len()) * deviation / (others.len() as f64).sqrt();
    ("totals".into(), Estimate::statistical(limit, significance, format!("{} paths", others.len())))
}
