//! A confidence interval for the optimum under the laws themselves, from fresh samples (Mak, Morton and Wood, 1999).
//!
//! The optimum of a sample is too good on average, under any measure that is an infimum of expectations. So the mean of the
//! cuts' bounds on fresh samples limits one side. Under the mean, any policy's result on fresh paths limits the other.

use super::options::Options;
use super::sample_check;
use crate::bounds::statistics::{Moments, student_score};
use crate::control::{RunControl, StopSignal};
use crate::error::{Result, figure, require};
use crate::log::SimulatedMean;
use crate::model::Model;
use crate::simulation::Paths;
use crate::trained::Policy;
use std::fmt;
use std::time::Instant;

/// Under a time limit, the run on the model's own sample gets the first share of it, and the fresh paths the second.
pub const OWN_SHARE: f64 = 0.4;
const PATHS_SHARE: f64 = 0.1;
/// Each sample is trained for this many times the iterations of the model's own, which may have stopped at a lucky moment.
const MORE_ITERATIONS: usize = 2;
/// A normal limit needs this many paths. Each replication adds as many as the check of a run has.
const LEAST_PATHS: usize = 30;

/// Where the optimum lies if the noise follows the model's laws, and not just their sample. It prints as a sentence.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Replications {
    /// The cuts' bound on each fresh sample, in the model's sense. A run that was stopped has fewer than were asked for.
    pub bounds: Vec<f64>,
    /// The result of the run's own policy on fresh paths. Only a model under the mean has it.
    pub fresh: Option<SimulatedMean>,
    /// The lower end of the interval, if there is one.
    pub lower_bound: Option<f64>,
    /// The upper end of the interval, if there is one.
    pub upper_bound: Option<f64>,
    /// The confidence of both ends together.
    pub confidence: f64,
    /// Why an end is missing. Empty if none is.
    pub note: String,
}

impl fmt::Display for Replications {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let claim = match (self.lower_bound.map(figure), self.upper_bound.map(figure)) {
            (Some(lower), Some(upper)) => format!("lies between {lower} and {upper}"),
            (Some(lower), None) => format!("is at least {lower}"),
            (None, Some(upper)) => format!("is at most {upper}"),
            (None, None) => return write!(f, "There is no bound for the law itself. {}", self.note),
        };
        let (confidence, count) = (figure(100.0 * self.confidence), self.bounds.len());
        write!(f, "For the law itself, the optimum {claim}, at {confidence}% confidence, from {count} fresh samples.")?;
        if self.note.is_empty() { Ok(()) } else { write!(f, " {}", self.note) }
    }
}

/// Refuses a model for which fresh samples prove nothing.
pub fn check(model: &Model) -> Result<()> {
    require!(
        model.problem.sample_size().is_some(),
        "replications need a law or `samples`, and this model's outcomes are all listed"
    );
    require!(
        !model.graph.cyclic,
        "a cycle meets the same sample in every lap, so replications give no bound for its law"
    );
    require!(
        !model.problem.has_lattice(),
        "a state of this model lies on a lattice, which replications cannot draw afresh"
    );
    Ok(())
}

/// `train` solves a model with the given options, and returns the cuts' bound on its minimised objective.
pub fn run(
    policy: &Policy,
    options: &Options,
    count: usize,
    deadline: Option<Instant>,
    train: impl Fn(&Model, &Options) -> Result<f64>,
) -> Result<Replications> {
    let (model, mut costs, mut notes) = (policy.model(), Vec::new(), Vec::new());
    let share = |share: f64| deadline.map(|end| end.saturating_duration_since(Instant::now()).mul_f64(share));
    let mut fresh = None;
    if model.is_risk_neutral() {
        let signal = StopSignal {
            deadline: share(PATHS_SHARE / (1.0 - OWN_SHARE)).map(|time| Instant::now() + time),
            interrupt: options.interrupt.clone(),
        };
        match sample_check::mean_of(
            policy,
            Paths::out_of_sample(count * sample_check::usual_paths(policy)),
            RunControl::until(&signal),
        ) {
            Ok(Some(mean)) if mean.paths >= LEAST_PATHS => fresh = Some(mean),
            Ok(_) => notes.push("There was no time for the fresh paths.".into()),
            Err(error) => notes.push(format!("The policy fails on a fresh path: {error}.")),
        }
    } else {
        notes.push(
            "Under aversion there is no bound on the other side, since no sample shows the worst case of the law."
                .into(),
        );
    }
    for number in 0..count {
        let time_limit = share(1.0 / (count - number) as f64);
        if options.is_interrupted() || time_limit.is_some_and(|limit| limit.is_zero()) {
            break;
        }
        let own = options
            .for_replication(options.iterations.unwrap_or(MORE_ITERATIONS * policy.iterations().max(1)), time_limit);
        let sample = Model::new(model.problem.replicate(policy.settings.seed, number as u64)?);
        match sample.and_then(|sample| train(&sample.with_stage_risks(model.risks.clone())?, &own)) {
            // The bound of a sample that was cut short holds, but would only pull the mean away.
            Ok(_) if options.is_interrupted() => break,
            Ok(cost) => costs.push(cost),
            Err(error) => {
                notes.push(format!("Fresh sample {} could not be solved: {error}.", number + 1));
                costs.clear();
                break;
            }
        }
    }
    let significance = options.significance() / if model.is_risk_neutral() { 2.0 } else { 1.0 };
    let low = (costs.len() > 1).then(|| Moments::of(&costs)).and_then(|Moments { mean, deviation, .. }| {
        model.in_own_sense(mean - student_score(significance, costs.len()) * deviation / (costs.len() as f64).sqrt())
    });
    if low.is_none() && !notes.iter().any(|note: &String| note.starts_with("Fresh sample")) {
        notes.push("Too few samples were trained far enough to have a bound.".into());
    }
    let high =
        fresh.map(|own| own.mean + model.problem.sign() * student_score(significance, own.paths) * own.standard_error);
    let (lower_bound, upper_bound) = if model.maximizes() { (high, low) } else { (low, high) };
    let bounds = costs.into_iter().filter_map(|cost| model.in_own_sense(cost)).collect();
    Ok(Replications {
        bounds,
        fresh,
        lower_bound,
        upper_bound,
        confidence: options.stated_confidence(),
        note: notes.join(" "),
    })
}
