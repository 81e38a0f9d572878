//! Trains a model briefly, and prints some of its nodes' programs with the time that each took, as JSON.
//! `integers/against_highs.py` and `speed/stage_lps.py` run it.

use riskbound::internals::bench::{integer_programs, middle_programs};
use riskbound::{BoundChoice, Model, Options};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [model, iterations, count, risk @ ..] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        return Err("usage: node_programs MODEL ITERATIONS COUNT [RISK]".into());
    };
    let model = risk.iter().try_fold(Model::load(model)?, |model, risk| model.with_risk_text(risk))?;
    let options = Options::new().threads(1).bound(BoundChoice::None).iterations(iterations.parse()?);
    let solution = riskbound::solve(&model, &options)?;
    let programs = if model.has_integers() { integer_programs } else { middle_programs };
    println!("{}", serde_json::Value::from(programs(solution.policy(), count.parse()?)));
    Ok(())
}
