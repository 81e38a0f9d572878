//! `riskbound simulate`

use super::arguments::{Simulate, named_value};
use super::failure::Outcome;
use super::output::{Output, Page};
use super::table::{Cell, TableWriter, is_workbook};
use crate::WideLayout;
use crate::control::RunControl;
use crate::frontend::files::{keep_apart, load_policy};
use crate::frontend::simulations::{LEVELS, choose_paths, configure, given_scenarios, to_json};
use crate::study::TableSource;
use crate::{Paths, Policy, SimulatedPath, Situation, Totals, error::figure};
use serde_json::json;
use std::io::Write;
use std::path::{Path, PathBuf};

const WORST_STRETCHES: usize = 5;

pub fn run(arguments: &Simulate, out: &mut impl Write) -> Outcome {
    let to_stdout = arguments.out.as_deref() == Some(Path::new("-"));
    let csv_path = arguments.out.as_ref().filter(|_| !to_stdout);
    let inputs: Vec<PathBuf> = arguments.scenarios.iter().chain([&arguments.policy]).cloned().collect();
    keep_apart(&inputs, &[csv_path, arguments.result.as_ref(), arguments.page.report.as_ref()])?;
    let policy = load_policy(&arguments.policy, arguments.threads)?;
    let start = start(arguments, &policy)?;
    let table = arguments.scenarios.clone().map(TableSource::File);
    let (given, notes) = given_scenarios(policy.model(), table.as_ref(), start.as_ref().map_or(1, |own| own.stage))?;
    notes.iter().for_each(|note| super::remark(format!("note: {note}")));
    let (paths, source) =
        choose_paths(policy.model(), given, arguments.history, arguments.out_of_sample, arguments.paths)?;
    let paths = start.into_iter().fold(paths, Paths::starting_in);
    let mut totals = Totals::new(policy.model(), arguments.tail)?;
    let mut page = Page::prepare(&arguments.page, policy.model(), arguments.tail)?;
    let layout =
        (arguments.wide || csv_path.is_some_and(|path| is_workbook(path))).then(|| WideLayout::new(policy.model()));
    let header: Vec<&str> = match &layout {
        Some(layout) => {
            ["path", "stage", "date", "regime"].into_iter().chain(layout.names().iter().map(String::as_str)).collect()
        }
        None => SimulatedPath::csv_header(policy.model()).trim_end().split(',').collect(),
    };
    let mut table = arguments.out.as_deref().map(|path| TableWriter::open(Some(path), out, header)).transpose()?;
    if let Some(path) = &arguments.result {
        Output::open(path)?.finish(&policy.validation_result()?)?;
    }
    let mut stretches = Vec::new();
    let (using, mut by_the_cuts) = (arguments.using.map_or(policy.runs(), Into::into), 0);
    let visit = |path: SimulatedPath| -> Outcome {
        by_the_cuts += path.stages.iter().filter(|stage| stage.using().is_some_and(|used| used != using)).count();
        totals.add_weighted(path.total, path.weight);
        stretches.extend(arguments.history.then(|| (path.name.clone(), path.total)));
        table.iter_mut().try_for_each(|table| write_path(table, layout.as_ref(), &path))?;
        page.as_mut().map_or(Ok(()), |page| page.add(&path))
    };
    let paths = if arguments.using.is_some() { paths.using(using) } else { paths };
    policy.simulate(&configure(paths, arguments.seed, arguments.threads), visit)?;
    if by_the_cuts > 0 {
        super::remark(format!(
            "note: the cuts made {}, where the points of the inner policy were out of reach",
            crate::error::counted(by_the_cuts, "decision")
        ));
    }
    table.map_or(Ok(()), TableWriter::finish)?;
    page.map_or(Ok(()), |page| page.finish(&policy, arguments.threads, RunControl::unlimited()))?;
    let mut object = to_json(&totals);
    if arguments.history {
        object["stretches"] =
            stretches.iter().map(|(start, total)| json!({ "start": start, "total": total })).collect();
    }
    let text = if arguments.json { format!("{object:#}") } else { summary(&policy, &totals, source, stretches) };
    if to_stdout {
        super::remark(text);
        return Ok(());
    }
    Ok(writeln!(out, "{text}")?)
}

/// Where the paths begin, if that is not where the model does.
fn start(Simulate { stage, state, regime, .. }: &Simulate, policy: &Policy) -> Outcome<Option<Situation>> {
    let number = stage.as_ref().map_or(Ok(1), |stage| policy.model().stage_at(stage))?;
    let mut situation = regime.iter().fold(Situation::at_stage(number), Situation::regime);
    for pair in state {
        situation = named_value("--state", pair).map(|(name, value)| situation.state(name, value))?;
    }
    Ok((stage.is_some() || regime.is_some() || !state.is_empty()).then_some(situation))
}

fn write_path(table: &mut TableWriter, layout: Option<&WideLayout>, path: &SimulatedPath) -> Outcome {
    let Some(layout) = layout else {
        let mut rows = Vec::new();
        path.write_csv(&mut rows)?;
        return table.write(&rows);
    };
    path.stages.iter().try_for_each(|stage| {
        let (date, name) = (
            stage.date().unwrap_or_default(),
            path.name.parse::<u32>().map_or(Cell::Text(&path.name), |number| Cell::Number(number.into())),
        );
        let labels = [name, Cell::Number(stage.number() as f64), Cell::Text(&date), Cell::Text(stage.regime())];
        table.row(labels.into_iter().chain(layout.row(stage).into_iter().map(Cell::Number)))
    })
}

fn summary(policy: &Policy, totals: &Totals, source: &str, mut stretches: Vec<(String, f64)>) -> String {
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
    stretches.sort_by(|a, b| (policy.model().problem.sign() * b.1).total_cmp(&(policy.model().problem.sign() * a.1)));
    lines.extend((!stretches.is_empty()).then(|| "\nThe worst stretches, by their start:".into()));
    lines.extend(
        stretches.iter().take(WORST_STRETCHES).map(|(start, total)| format!("  {start:<14} {}", figure(*total))),
    );
    if !policy.model().is_risk_neutral() {
        lines.push(format!(
            "\nThe mean is not a bound on the risk-adjusted optimum, which weighs bad outcomes more.\n{}",
            policy.verdict()
        ));
    }
    lines.join("\n")
}
