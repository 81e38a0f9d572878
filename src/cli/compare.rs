//! `riskbound compare`

use super::arguments::{ModelFile, Training};
use super::failure::{Failure, Outcome};
use super::output::Output;
use super::{Host, progress};
use crate::Comparison;
use crate::frontend::files::keep_apart;
use crate::frontend::studies;
use crate::study::{self, Quantity, Survey, Watch};
use clap::{ArgGroup, Args, ValueEnum};
use std::io::Write;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Side {
    High,
    Low,
}

#[derive(Args)]
#[command(group = ArgGroup::new("variants").required(true).multiple(true))]
pub struct Compare {
    #[command(flatten)]
    model: ModelFile,
    /// A risk measure; give it once for each policy
    #[arg(long, value_name = "R", group = "variants")]
    risk: Vec<String>,
    /// The values of anything that --set takes, or of `samples`; several give all combinations
    #[arg(long, value_name = "NAME=A,B,C", group = "variants")]
    vary: Vec<String>,
    /// Also compare the sum over the stages of a state, control, noise or expression
    #[arg(long, value_name = "NAME")]
    quantity: Option<String>,
    /// Which values of that quantity are the bad ones
    #[arg(long, default_value = "high", requires = "quantity")]
    bad: Side,
    /// The number of paths on which all policies are simulated
    #[arg(long, value_name = "S", default_value = "2000")]
    paths: usize,
    /// The probability of the bad tail
    #[arg(long, value_name = "ALPHA", default_value = "0.05")]
    tail: f64,
    /// Write the table and the plot as one HTML page
    #[arg(long, value_name = "PAGE.html")]
    report: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    training: Training,
}

fn named_values(text: &str) -> Outcome<(String, Vec<f64>)> {
    let parse = |(name, values): (&str, &str)| {
        Some((name.trim().into(), values.split(',').map(|value| value.trim().parse().ok()).collect::<Option<_>>()?))
    };
    let parsed = text.rsplit_once('=').and_then(parse);
    parsed.ok_or_else(|| {
        Failure::input(format!("--vary takes a name and some numbers, as in capacity=10,20,30, not `{text}`"))
    })
}

pub fn run(arguments: &Compare, host: &Host, out: &mut impl Write) -> Outcome {
    let Compare { risk, report, training, paths, tail, .. } = arguments;
    let vary = arguments.vary.iter().map(|text| named_values(text)).collect::<Outcome<Vec<_>>>()?;
    let source = arguments.model.source()?;
    let model = source.read()?;
    keep_apart(model.files(), &[report.as_ref()])?;
    super::show_notes(&model);
    report.iter().try_for_each(|path| Output::open(path).map(drop))?;
    let interrupt = (host.interrupt)();
    let variants = {
        let (options, (observer, _progress)) = (training.options()?.interrupt(interrupt.clone()), progress::of_study());
        let quantity = arguments.quantity.clone().map(|name| Quantity { name, is_low_bad: arguments.bad == Side::Low });
        let survey = Survey {
            risks: risk,
            vary: &vary,
            paths: *paths,
            tail: *tail,
            quantity,
            keeps_unfinished: vary.is_empty(),
            options: &options,
        };
        study::compare(&source, &model, &survey, Watch { interrupt: Some(&interrupt), observer: &observer })?
    };
    let comparison = Comparison::from(&variants);
    report.iter().try_for_each(|path| Output::open(path)?.finish(&comparison.to_html()))?;
    Ok(if arguments.json { writeln!(out, "{:#}", studies::variants(&variants)) } else { write!(out, "{comparison}") }?)
}
