//! Trains a model briefly, and prints some of its nodes' mixed-integer programs with the time that each took, as JSON.
//! `against_highs.py` runs it.

use riskbound::{BoundChoice, Model, Options};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [model, iterations, count] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        return Err("usage: node_programs MODEL ITERATIONS COUNT".into());
    };
    let options = Options::new().threads(1).bound(BoundChoice::None).iterations(iterations.parse()?);
    let solution = riskbound::solve(&Model::load(model)?, &options)?;
    let programs = riskbound::internals::bench::node_programs(solution.policy(), count.parse()?);
    println!("{}", serde_json::Value::from(programs));
    Ok(())
}
