//! StochOptFormat's result file.

use crate::error::{Error, Result, require};
use crate::simulation::{Paths, Simulator};
use crate::trained::Policy;
use serde_json::{Map, Value, json};

/// Runs the validation scenarios of a StochOptFormat model, and returns that format's result file.
pub fn validation_result(policy: &Policy) -> Result<String> {
    let (problem, mut scenarios) = (&policy.model().problem, Vec::new());
    require!(
        !problem.validation.is_empty(),
        "the model has no validation scenarios, which only StochOptFormat files hold"
    );
    Simulator::new(policy, None)?.simulate(
        &Paths::historical(policy.model().validation_scenarios()),
        crate::control::RunControl::unlimited(),
        |path| {
            let stages = path.stages.iter().take(problem.validation[scenarios.len()].len()).map(|stage| {
                let incoming =
                    stage.first.template.incoming.iter().map(String::as_str).zip(stage.states().map(|state| state.1));
                let primal: Map<String, Value> = incoming
                    .chain(stage.noise())
                    .chain(stage.controls())
                    .map(|(name, x)| (name.into(), x.into()))
                    .collect();
                // MathOptInterface signs the duals of a maximisation as those of the negated objective.
                let named = stage.prices().filter(|price| !price.0.starts_with('#'));
                let dual: Map<String, Value> =
                    named.map(|(name, price)| (name.into(), (problem.sign() * price + 0.0).into())).collect();
                json!({ "objective": stage.cost(), "primal": primal, "dual": dual })
            });
            scenarios.push(stages.collect::<Vec<_>>());
            Ok::<(), Error>(())
        },
    )?;
    let description = format!("riskbound, {} iterations under {}", policy.iterations(), policy.model().risk_text());
    Ok(json!({ "problem_sha256_checksum": problem.checksum, "description": description, "scenarios": scenarios })
        .to_string())
}
