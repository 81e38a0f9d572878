//! A whole run: training, bounds, the choice among them, stopping and saving.

mod driver;
mod options;
mod plan;
mod refutation;
mod replications;
mod sample_check;
mod saver;
mod scheduler;
mod selection;
mod solution;
mod tuning;

pub use options::{BoundChoice, Event, Options};
pub use replications::Replications;
pub use solution::{Solution, StopReason, Traffic};

use crate::error::{Error, Result, require};
use crate::model::Model;
use crate::trained::Policy;
use std::time::Instant;

/// Trains a policy for a model, and bounds the optimum from both sides.
///
/// ```
/// use riskbound::{Model, Options};
///
/// let model = Model::load("examples/models/inventory/inventory.toml")?.with_risk("kl(0.1)".parse()?);
/// let solution = riskbound::solve(&model, &Options::new().gap_percent(0.001))?;
/// let verdict = solution.verdict();
/// assert!(verdict.gap_percent.is_some_and(|gap| gap <= 0.001));
/// assert!(verdict.lower_bound.is_some_and(|bound| (bound - 60.3488).abs() < 1e-3));
/// # Ok::<(), riskbound::Error>(())
/// ```
pub fn solve(model: &Model, options: &Options) -> Result<Solution> {
    run(options, || untrained(model, options))
}

fn untrained(model: &Model, options: &Options) -> Result<Policy> {
    Policy::untrained(model, options.settings(Default::default()), options.tuning.clone())
}

/// Goes on training a policy, exactly as if there had been no break. An iteration limit counts from the very start.
///
/// `model` must be the policy's own, with the same risk measures.
///
/// ```
/// use riskbound::{Model, Options, Policy};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("inventory.policy");
/// let model = Model::load("examples/models/inventory/inventory.toml")?;
/// riskbound::solve(&model, &Options::new().iterations(8).save_to(&path))?;
/// let solution = riskbound::resume(Policy::load(&path)?, &model, &Options::new().iterations(20))?;
/// assert_eq!(solution.policy().iterations(), 20);
/// # Ok::<(), riskbound::Error>(())
/// ```
pub fn resume(policy: Policy, model: &Model, options: &Options) -> Result<Solution> {
    if let Some(difference) = policy.model().difference(model) {
        let is_fitted = |model: &Model| model.problem.annotations.records.iter().any(|record| record.has_memory());
        let same_history = policy.model().problem.annotations.records.iter().map(|own| &own.noises).eq(model
            .problem
            .annotations
            .records
            .iter()
            .map(|own| &own.noises));
        let advice = match is_fitted(policy.model()) && is_fitted(model) && same_history {
            true => {
                ". If the model is as it was, this release has corrected the fit of its history; `--start-from` trains on from the policy"
            }
            false => "",
        };
        return Err(Error::input(format!("the policy was trained on a different problem: {difference}{advice}")));
    }
    let (old, new) = (policy.settings, options.settings(policy.settings));
    require!(options.start.is_none(), "a run can resume a policy or start from one, but not both");
    require!(
        old == crate::settings::TrainingSettings { cuts: old.cuts, ..new },
        "the policy was trained with other settings: {}",
        old.difference(&new)
    );
    let (done, limit) = (policy.iterations(), options.iterations.unwrap_or(usize::MAX));
    require!(done <= limit, "the policy already has {done} iterations, and the limit of {limit} counts those too");
    // The stored graph stays, since the cuts belong to it. The model adds the file's name and lines, for messages.
    let mut policy = policy;
    policy.settings = new;
    if policy.model().problem.steps.len() == model.problem.steps.len() {
        policy.outer.model.problem = std::sync::Arc::clone(&model.problem);
    }
    run(options, || Ok(policy))
}

/// Trains and bounds a policy on a pool of threads, and then does the replications.
fn run(options: &Options, policy: impl FnOnce() -> Result<Policy> + Send) -> Result<Solution> {
    let started = options.started.unwrap_or_else(Instant::now);
    options.validate()?;
    crate::parallel::pool(options.threads)?.install(|| {
        let policy = policy()?;
        let Some(count) = options.replications else { return driver::run(policy, options, started) };
        replications::check(policy.model())?;
        let mut own = options.clone();
        own.time_limit = options.time_limit.map(|limit| limit.mul_f64(replications::OWN_SHARE));
        let solution = driver::run(policy, &own, started)?;
        let train = |model: &Model, options: &Options| {
            let started = Instant::now();
            Ok(driver::run(untrained(model, options)?, options, started)?.policy.lower_bound())
        };
        let deadline = options.time_limit.and_then(|limit| started.checked_add(limit));
        let replications = Some(replications::run(&solution.policy, options, count, deadline, train)?);
        Ok(Solution { replications, ..solution })
    })
}
