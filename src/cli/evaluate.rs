//! `riskbound evaluate`

use super::arguments::{ModelFile, seconds};
use super::failure::Outcome;
use super::output::Output;
use super::{Host, progress, remark};
use crate::frontend::files::{keep_apart, load_policy};
use crate::frontend::simulations::{given_scenarios, paths_of_a_study};
use crate::frontend::studies;
use crate::study::{self, Strategy, TableSource, Trial, Watch};
use clap::{ArgGroup, Args, ValueEnum};
use std::io::Write;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Baseline {
    /// Plans the rest of the horizon on the mean of the noise, at every stage
    Deterministic,
    /// Knows each path in advance
    Foresight,
}

impl From<Baseline> for Strategy {
    fn from(baseline: Baseline) -> Self {
        if baseline == Baseline::Foresight { Self::Foresight } else { Self::Deterministic }
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum BoundName {
    Auto,
    None,
}

#[derive(Args)]
#[command(group = ArgGroup::new("strategy").required(true))]
pub struct Evaluate {
    #[command(flatten)]
    model: ModelFile,
    /// A file whose [rule] has an expression for each control that it sets
    #[arg(long, value_name = "FILE", group = "strategy")]
    rule: Option<PathBuf>,
    /// A table that `riskbound cuts` wrote, or the JSON of SDDP.jl
    #[arg(long, value_name = "FILE", group = "strategy")]
    cuts: Option<PathBuf>,
    /// A baseline
    #[arg(long, group = "strategy")]
    baseline: Option<Baseline>,
    /// Add a saved policy on the same paths, and how far from optimal the other is at most
    #[arg(long, value_name = "POLICY")]
    against: Option<PathBuf>,
    /// The risk measure [default: that of --against, or the model's]
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    risk: Option<String>,
    /// The number of sampled paths [default: all of a small tree, or as many as take some seconds]
    #[arg(long, value_name = "S")]
    paths: Option<usize>,
    /// Draw new samples from the model's laws, in place of its outcomes
    #[arg(long, visible_alias = "fresh")]
    out_of_sample: bool,
    /// A table of your own scenarios
    #[arg(long, value_name = "FILE", conflicts_with_all = ["paths", "out_of_sample"])]
    scenarios: Option<PathBuf>,
    /// Replay every stretch of the model's history that fits the horizon
    #[arg(long, conflicts_with_all = ["paths", "out_of_sample", "scenarios"])]
    history: bool,
    /// Whether to bound the risk-adjusted value
    #[arg(long, default_value = "auto")]
    bound: BoundName,
    /// The confidence of a statistical bound
    #[arg(long, value_name = "C", default_value = "0.95")]
    confidence: f64,
    /// End within about this time, with fewer paths if need be
    #[arg(long, value_name = "SECONDS")]
    time_limit: Option<f64>,
    /// The probability of the bad tail
    #[arg(long, value_name = "ALPHA", default_value = "0.05")]
    tail: f64,
    /// The seed of the paths
    #[arg(long, value_name = "N", default_value = "0")]
    seed: u64,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Write the result as one HTML page
    #[arg(long, value_name = "PAGE.html")]
    report: Option<PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Evaluate, host: &Host, out: &mut impl Write) -> Outcome {
    let Evaluate { rule, cuts, against, scenarios, report, seed, threads, tail, confidence, .. } = arguments;
    let source = arguments.model.source()?;
    let model = source.read()?;
    let inputs: Vec<PathBuf> =
        [rule, cuts, against, scenarios].into_iter().flatten().chain(model.files()).cloned().collect();
    keep_apart(&inputs, &[report.as_ref()])?;
    let policy = against.as_ref().map(|path| load_policy(path, *threads)).transpose()?;
    let model = match (&arguments.risk, &policy) {
        (Some(text), _) => model.with_risk_text(text)?,
        (None, Some(policy)) if policy.model().risk_text() != model.risk_text() => {
            remark(format!("note: the risk measure is that of the policy, {}", policy.model().risk_text()));
            model.with_risks_of(policy.model())?
        }
        _ => model,
    };
    super::show_notes(&model);
    let strategy = match (rule, cuts, arguments.baseline) {
        (Some(path), ..) => Strategy::rule_file(path)?,
        (_, Some(path), _) => Strategy::Cuts(TableSource::File(path.clone())),
        (.., baseline) => baseline.unwrap_or(Baseline::Deterministic).into(),
    };
    let table = scenarios.clone().map(TableSource::File);
    given_scenarios(&model, table.as_ref(), 1)?.1.iter().for_each(|note| remark(format!("note: {note}")));
    report.iter().try_for_each(|path| Output::open(path).map(drop))?;
    let trial = Trial {
        paths: &|model| {
            paths_of_a_study(model, table.as_ref(), arguments.history, arguments.out_of_sample, arguments.paths)
        },
        seed: *seed,
        threads: *threads,
        tail: *tail,
        confidence: *confidence,
        wants_bound: arguments.bound == BoundName::Auto,
        time_limit: seconds("--time-limit", arguments.time_limit)?,
        against: policy.as_ref(),
    };
    let evaluation = {
        let (interrupt, (observer, _progress)) = ((host.interrupt)(), progress::of_study());
        study::evaluate(&source, &model, strategy, &trial, Watch { interrupt: Some(&interrupt), observer: &observer })?
    };
    report.iter().try_for_each(|path| Output::open(path)?.finish(&evaluation.to_html()))?;
    Ok(if arguments.json {
        writeln!(out, "{:#}", studies::evaluation(&evaluation))
    } else {
        writeln!(out, "{evaluation}")
    }?)
}
