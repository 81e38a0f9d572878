//! `riskbound backtest`

use super::arguments::{ModelFile, Training};
use super::evaluate::Baseline;
use super::failure::Outcome;
use super::output::Output;
use super::table::{Cell, TableWriter};
use super::{Host, progress, remark};
use crate::frontend::files::keep_apart;
use crate::frontend::studies;
use crate::study::{self, Replay, Strategy, TableSource, Watch};
use clap::Args;
use std::io::Write;
use std::path::{Path, PathBuf};

#[derive(Args)]
pub struct Backtest {
    #[command(flatten)]
    model: ModelFile,
    /// What really happened: a row for each stage from the model's start on, and a column for each noise
    #[arg(long, value_name = "FILE")]
    actuals: PathBuf,
    /// The stages from one solve to the next
    #[arg(long, value_name = "K", default_value = "1")]
    every: usize,
    /// End after this many solves [default: when the actuals do]
    #[arg(long, value_name = "N")]
    periods: Option<usize>,
    /// A rule to run beside the policy; may be repeated
    #[arg(long, value_name = "FILE")]
    rule: Vec<PathBuf>,
    /// A baseline to run beside the policy; may be repeated
    #[arg(long)]
    baseline: Vec<Baseline>,
    /// The risk measure [default: the model's]
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    risk: Option<String>,
    /// Write every stage as CSV, or as a workbook if the name ends in .xlsx; `-` is standard output
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write the result as one HTML page
    #[arg(long, value_name = "PAGE.html")]
    report: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    training: Training,
}

fn write_rows(result: &study::Backtest, path: &Path, out: &mut impl Write) -> Outcome {
    let names = result.layout.names().iter().map(String::as_str);
    let mut table = TableWriter::open(Some(path), out, ["path", "stage", "date", "regime"].into_iter().chain(names))?;
    for row in &result.rows {
        let labels =
            [Cell::Text(&row.strategy), Cell::Number(row.stage as f64), Cell::Text(&row.date), Cell::Text(&row.regime)];
        table.row(labels.into_iter().chain(row.values.iter().copied().map(Cell::Number)))?;
    }
    table.finish()
}

pub fn run(arguments: &Backtest, host: &Host, out: &mut impl Write) -> Outcome {
    let Backtest { actuals, every, periods, rule, report, .. } = arguments;
    let source = arguments.model.source()?;
    let model = arguments.risk.iter().try_fold(source.read()?, |model, text| model.with_risk_text(text))?;
    let file = arguments.out.as_ref().filter(|path| *path != Path::new("-"));
    keep_apart(&[model.files(), rule, std::slice::from_ref(actuals)].concat(), &[file, report.as_ref()])?;
    super::show_notes(&model);
    report.iter().chain(file).try_for_each(|path| Output::open(path).map(drop))?;
    let mut strategies = rule.iter().map(|path| Strategy::rule_file(path)).collect::<Result<Vec<_>, _>>()?;
    strategies.extend(arguments.baseline.iter().copied().map(Strategy::from));
    let result = {
        let (interrupt, (observer, _progress)) = ((host.interrupt)(), progress::of_study());
        let replay = Replay {
            actuals: TableSource::File(actuals.clone()),
            every: *every,
            periods: *periods,
            strategies: &strategies,
            options: &arguments.training.options()?.interrupt(interrupt.clone()),
            keeps_rows: arguments.out.is_some(),
        };
        study::backtest(&source, &model, &replay, Watch { interrupt: Some(&interrupt), observer: &observer })?
    };
    result.notes.iter().for_each(|note| remark(format!("note: {note}")));
    arguments.out.iter().try_for_each(|path| write_rows(&result, path, out))?;
    report.iter().try_for_each(|path| Output::open(path)?.finish(&result.to_html()))?;
    let text = if arguments.json { format!("{:#}", studies::backtest(&result)) } else { result.to_string() };
    if arguments.out.is_some() && file.is_none() {
        remark(text);
    } else {
        writeln!(out, "{text}")?;
    }
    out.flush()?;
    Ok(result.failure.map_or(Ok(()), Err)?)
}
