//! `riskbound simulate`

use crate::arguments::Simulate;
use crate::failure::{Outcome, keep_apart};
use crate::output::{Output, Page};
use riskbound::{Model, Paths, Policy, SimulatedPath, Totals, figure};
use serde_json::{Map, Value, json};
use std::io::Write;
use std::path::{Path, PathBuf};

const DEFAULT_PATHS: usize = 1000;
const LEVELS: [f64; 7] = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99];

pub fn configure(paths: Paths, seed: u64, threads: Option<usize>) -> Paths {
    threads.into_iter().fold(paths.seed(seed), Paths::threads)
}

fn paths(arguments: &Simulate, model: &Model) -> Outcome<(Paths, &'static str)> {
    let (count, validation) = (arguments.paths.unwrap_or(DEFAULT_PATHS), model.validation_scenarios());
    Ok(match &arguments.scenarios {
        Some(file) => (Paths::historical(model.read_scenarios(file)?), "given scenarios"),
        None if arguments.history => (Paths::historical(model.history_scenarios()?), "stretches of the history"),
        None if arguments.out_of_sample => (Paths::out_of_sample(count), "paths drawn afresh from the laws"),
        None if arguments.paths.is_none() && !validation.is_empty() => {
            (Paths::historical(validation), "validation scenarios")
        }
        None => (Paths::in_sample(count), "sampled paths"),
    })
}

pub fn run(arguments: &Simulate, out: &mut impl Write) -> Outcome {
    let to_stdout = arguments.out.as_deref() == Some(Path::new("-"));
    let csv_path = arguments.out.as_ref().filter(|_| !to_stdout);
    let inputs: Vec<PathBuf> = arguments.scenarios.iter().chain([&arguments.policy]).cloned().collect();
    keep_apart(&inputs, &[csv_path, arguments.result.as_ref(), arguments.page.report.as_ref()])?;
    let policy = crate::load_policy(&arguments.policy, arguments.threads)?;
    let (paths, source) = paths(arguments, policy.model())?;
    let mut totals = Totals::new(policy.model(), arguments.tail)?;
    let mut page = Page::prepare(&arguments.page, policy.model(), arguments.tail)?;
    let mut csv = csv_path.map(|path| Output::open(path)).transpose()?;
    if let Some(path) = &arguments.result {
        Output::open(path)?.finish(&policy.validation_result()?)?;
    }
    let mut rows = SimulatedPath::csv_header(policy.model()).as_bytes().to_vec();
    let (using, mut by_the_cuts) = (arguments.using.into(), 0);
    let visit = |path: SimulatedPath| -> Outcome {
        by_the_cuts += path.stages.iter().filter(|stage| stage.using().is_some_and(|used| used != using)).count();
        totals.add_weighted(path.total, path.weight);
        if arguments.out.is_some() {
            path.write_csv(&mut rows)?;
            match &mut csv {
                Some(file) => file.write(&rows)?,
                None => std::io::stdout().write_all(&rows)?,
            }
            rows.clear();
        }
        page.as_mut().map_or(Ok(()), |page| page.add(&path))
    };
    policy.simulate(&configure(paths.using(using), arguments.seed, arguments.threads), visit)?;
    if by_the_cuts > 0 {
        crate::remark(format!(
            "note: the cuts made {by_the_cuts} decisions, where the points of the inner policy were out of reach"
        ));
    }
    csv.map_or(Ok(()), |csv| csv.finish(""))?;
    page.map_or(Ok(()), |page| page.finish(&policy))?;
    let text = if arguments.json { format!("{:#}", to_json(&totals)) } else { summary(&policy, &totals, source) };
    if to_stdout {
        crate::remark(text);
        return Ok(());
    }
    Ok(writeln!(out, "{text}")?)
}

pub fn to_json(totals: &Totals) -> Value {
    let quantiles: Map<String, Value> =
        LEVELS.iter().map(|level| (level.to_string(), totals.quantile(*level).into())).collect();
    json!({
        "paths": totals.count(),
        "mean": totals.mean(),
        "standard_error": totals.standard_error(),
        "min": totals.quantile(0.0),
        "max": totals.quantile(1.0),
        "quantiles": quantiles,
        "tail_probability": totals.tail_probability(),
        "tail_mean": totals.tail_mean(),
    })
}

fn summary(policy: &Policy, totals: &Totals, source: &str) -> String {
    let what = if policy.model().maximizes() { "reward" } else { "cost" };
    let error =
        totals.standard_error().map(|error| format!("  (standard error {})", figure(error))).unwrap_or_default();
    let mut lines = vec![
        format!("Total {what} over {} {source}\n", totals.count()),
        format!("  mean           {}{error}", figure(totals.mean())),
    ];
    lines.extend(
        LEVELS
            .iter()
            .map(|level| format!("  {:>2}% quantile   {}", figure(100.0 * level), figure(totals.quantile(*level)))),
    );
    lines.push(format!(
        "  tail mean      {}  (the worst {}%)",
        figure(totals.tail_mean()),
        figure(100.0 * totals.tail_probability())
    ));
    if !policy.model().is_risk_neutral() {
        lines.push(format!(
            "\nThe mean is not a bound on the risk-adjusted optimum, which weighs bad outcomes more.\n{}",
            policy.verdict()
        ));
    }
    lines.join("\n")
}
