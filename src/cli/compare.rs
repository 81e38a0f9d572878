//! `riskbound compare`

use super::arguments::Compare;
use super::failure::{Failure, Outcome};
use super::output::Output;
use super::{progress, remark};
use crate::frontend::files::keep_apart;
use crate::frontend::simulations;
use crate::{Comparison, Paths, Totals};
use serde_json::{Value, json};
use std::io::Write;

pub fn run(arguments: &Compare, out: &mut impl Write) -> Outcome {
    let Compare { model, risk, report, training, .. } = arguments;

    if arguments.paths == 0 {
        return Err(Failure::input("the number of paths must be at least 1"));
    }
    let model = model.read()?;
    keep_apart(model.files(), &[report.as_ref()])?;
    super::show_notes(&model);
    let models = risk.iter().map(|text| model.clone().with_risk_text(text)).collect::<Result<Vec<_>, _>>()?;
    let empty = Totals::new(&model, arguments.tail)?;
    report.iter().try_for_each(|path| Output::open(path).map(drop))?;
    let paths = simulations::configure(Paths::in_sample(arguments.paths), training.seed.unwrap_or(0), training.threads);
    let (mut comparison, mut objects) = (Comparison::default(), Vec::new());
    for model in &models {
        remark(format!("training under {}", model.risk_text()));
        let (options, _progress) = progress::attach(training.options()?, training.iterations);
        let (solution, mut totals) = (crate::solve(model, &options)?, empty.clone());
        let add = |path: crate::SimulatedPath| {
            totals.add(path.total);
            Ok::<(), Failure>(())
        };
        solution.policy().simulate(&paths, add)?;
        let solved: Value = serde_json::from_str(&solution.to_json()).map_err(std::io::Error::other)?;
        objects.push(json!({ "solve": solved, "simulate": simulations::to_json(&totals) }));
        comparison.add(solution.policy(), totals);
    }
    report.iter().try_for_each(|path| Output::open(path)?.finish(&comparison.to_html()))?;
    Ok(if arguments.json {
        writeln!(out, "{:#}", json!({ "policies": objects }))
    } else {
        write!(out, "{comparison}")
    }?)
}
