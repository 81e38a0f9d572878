//! The arguments that several commands share, and those of the commands on one policy.

use super::failure::{Failure, Outcome};
use crate::study::ModelSource;
use crate::{BoundChoice, BoundMethod, CutKind, Formulation, LoadOptions, LpMode, Model, Options};
use clap::{Args, ValueEnum};
use std::path::PathBuf;
use std::time::Duration;

#[derive(Args)]
pub struct ModelFile {
    /// A model file: TOML, StochOptFormat, MSPFormat or SMPS
    pub model: PathBuf,
    /// Replace a parameter, one of its elements, or an initial state; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
    /// Make integer variables continuous
    #[arg(long)]
    relax: bool,
    /// Draw this many outcomes a stage from each law, and from listed outcomes where there are more
    #[arg(long, value_name = "N")]
    samples: Option<usize>,
    /// The lattice of an MSPFormat problem [default: the one beside it]
    #[arg(long, value_name = "FILE")]
    lattice: Option<PathBuf>,
    /// The core file of an SMPS problem [default: the one beside it]
    #[arg(long, value_name = "FILE")]
    core: Option<PathBuf>,
    /// The time file of an SMPS problem [default: the one beside it]
    #[arg(long, value_name = "FILE")]
    time: Option<PathBuf>,
}

impl ModelFile {
    pub fn source(&self) -> Outcome<ModelSource> {
        let options = self.lattice.iter().fold(LoadOptions::new().relax(self.relax), LoadOptions::lattice);
        let options = self.time.iter().fold(self.core.iter().fold(options, LoadOptions::core), LoadOptions::time);
        let mut options = self.samples.into_iter().fold(options, LoadOptions::samples);
        for pair in &self.set {
            options = named_value("--set", pair).map(|(name, value)| options.set(name, value))?;
        }
        Ok(ModelSource::File(self.model.clone(), options))
    }

    pub fn read(&self) -> Outcome<Model> {
        Ok(self.source()?.read()?)
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum BoundName {
    Auto,
    Pathwise,
    Tilted,
    Inner,
    Exact,
    None,
}

#[derive(Clone, Copy, ValueEnum)]
enum MethodName {
    Cuts,
    QFactor,
}

#[derive(Clone, Copy, ValueEnum)]
enum CutsName {
    Auto,
    Benders,
    Strengthened,
    Lagrangian,
}

#[derive(Clone, Copy, ValueEnum)]
enum LpName {
    Auto,
    Microlp,
}

#[derive(Args)]
#[command(next_help_heading = "Training")]
pub struct Training {
    /// Stop after this many iterations in all
    #[arg(long, value_name = "K")]
    pub iterations: Option<usize>,
    /// End the whole run within this time, with its bounds and its report
    #[arg(long, value_name = "SECONDS")]
    time_limit: Option<f64>,
    /// Stop once the gap is shown to be at most this
    #[arg(long, value_name = "PERCENT")]
    pub gap: Option<f64>,
    /// The bound to compute beside the cuts' own
    #[arg(long, default_value = "auto")]
    bound: BoundName,
    /// Points for each stage of the inner bound [default: grows with training]
    #[arg(long, value_name = "N")]
    points: Option<usize>,
    /// The confidence of the run's statistical claim [default: 0.95]
    #[arg(long, value_name = "C")]
    confidence: Option<f64>,
    /// What the cuts approximate [default: cuts]
    #[arg(long)]
    method: Option<MethodName>,
    /// The kind of cut for stages with integers [default: auto]
    #[arg(long)]
    cuts: Option<CutsName>,
    /// Who solves the stage LPs [default: auto]
    #[arg(long)]
    lp: Option<LpName>,
    /// The seed of training and of the bounds. It does not change the sample of outcomes, which has `seed` under [noise] [default: 0]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// Paths trained side by side [default: grows from 1 to 64]
    #[arg(long, value_name = "N")]
    batch: Option<usize>,
    /// How closely tangents follow squares, exp and log [default: 1e-7]
    #[arg(long, value_name = "T")]
    convex_tolerance: Option<f64>,
}

pub fn seconds(flag: &str, value: Option<f64>) -> Outcome<Option<Duration>> {
    let duration = |value| {
        Duration::try_from_secs_f64(value)
            .map_err(|_| Failure::input(format!("{flag} must be a number of seconds, not {value}")))
    };
    value.map(duration).transpose()
}

impl Training {
    pub fn options(&self) -> Outcome<Options> {
        let mut options = Options::new().bound(match self.bound {
            BoundName::Auto => BoundChoice::Auto,
            BoundName::Pathwise => BoundChoice::Only(BoundMethod::Pathwise),
            BoundName::Tilted => BoundChoice::Only(BoundMethod::Tilted),
            BoundName::Inner => BoundChoice::Only(BoundMethod::Inner),
            BoundName::Exact => BoundChoice::Only(BoundMethod::Exact),
            BoundName::None => BoundChoice::None,
        });
        let method =
            self.method.map(|name| if let MethodName::Cuts = name { Formulation::Cuts } else { Formulation::QFactor });
        let lp = self.lp.map(|name| if let LpName::Auto = name { LpMode::Auto } else { LpMode::Microlp });
        options = self.iterations.into_iter().fold(options, Options::iterations);
        options = seconds("--time-limit", self.time_limit)?.into_iter().fold(options, Options::time_limit);
        options = self.gap.into_iter().fold(options, Options::gap_percent);
        options = self.points.into_iter().fold(options, Options::points);
        options = self.confidence.into_iter().fold(options, Options::confidence);
        options = method.into_iter().fold(options, Options::method);
        let kinds = [CutKind::Auto, CutKind::Benders, CutKind::Strengthened, CutKind::Lagrangian];
        options = self.cuts.map(|name| kinds[name as usize]).into_iter().fold(options, Options::cuts);
        options = lp.into_iter().fold(options, Options::lp);
        options = self.seed.into_iter().fold(options, Options::seed);
        options = self.threads.into_iter().fold(options, Options::threads);
        options = self.batch.into_iter().fold(options, Options::batch);
        Ok(self.convex_tolerance.into_iter().fold(options, Options::convex_tolerance))
    }
}

#[derive(Args)]
pub struct Solve {
    #[command(flatten)]
    pub model: ModelFile,
    /// The risk measure, or one for each stage with `;` between them [default: the model's]
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    pub risk: Option<String>,
    /// Paths of each statistical bound [default: grows with training]
    #[arg(long, value_name = "S")]
    pub paths: Option<usize>,
    /// Also solve this many fresh samples, for a confidence interval that holds for the laws themselves
    #[arg(long, value_name = "R")]
    pub replications: Option<usize>,
    /// Save the policy, at intervals and at the end
    #[arg(long, value_name = "POLICY")]
    pub save: Option<PathBuf>,
    /// The least time between saves [default: 60]
    #[arg(long, value_name = "SECONDS", requires = "save")]
    pub save_every: Option<f64>,
    /// Go on from a saved policy of the same model and measure
    #[arg(long, value_name = "POLICY")]
    pub resume: Option<PathBuf>,
    /// Start from the policy of a model that has changed since
    #[arg(long, value_name = "POLICY", conflicts_with = "resume")]
    pub start_from: Option<PathBuf>,
    /// The stages that have passed since that policy [default: by the calendars, or 0]
    #[arg(long, value_name = "K", requires = "start_from")]
    pub shift: Option<usize>,
    #[command(flatten)]
    pub page: Page,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub training: Training,
    /// Share the work among the ranks of `mpiexec python -m riskbound`
    #[arg(long, conflicts_with = "hosts", help_heading = "Cluster")]
    pub mpi: bool,
    /// A file with one HOST:PORT line for each rank
    #[arg(long, value_name = "FILE", requires = "rank", help_heading = "Cluster")]
    pub hosts: Option<PathBuf>,
    /// This machine's line in that file, from 0
    #[arg(long, value_name = "N", requires = "hosts", help_heading = "Cluster")]
    pub rank: Option<usize>,
    /// How long to wait for a rank that has not come or has gone silent [default: 60]
    #[arg(long, alias = "patience", value_name = "SECONDS", requires = "hosts", help_heading = "Cluster")]
    pub peer_timeout: Option<f64>,
}

#[derive(Args)]
pub struct Page {
    /// Write a report as one HTML page
    #[arg(long, value_name = "PAGE.html")]
    pub report: Option<PathBuf>,
    /// A state, control, expression or constraint to chart; may be repeated [default: those that vary most]
    #[arg(long, value_name = "NAME", requires = "report")]
    pub chart: Vec<String>,
}

#[derive(Args)]
pub struct Simulate {
    /// A policy that `solve --save` wrote
    pub policy: PathBuf,
    /// The number of sampled paths [default: 1000]
    #[arg(long, value_name = "S")]
    pub paths: Option<usize>,
    /// Draw new samples from the model's laws, in place of the outcomes of training
    #[arg(long, visible_alias = "fresh")]
    pub out_of_sample: bool,
    /// A table of your own scenarios
    #[arg(long, value_name = "FILE", conflicts_with_all = ["paths", "out_of_sample"])]
    pub scenarios: Option<PathBuf>,
    /// Replay every stretch of the model's history that fits the horizon
    #[arg(long, conflicts_with_all = ["paths", "out_of_sample", "scenarios"])]
    pub history: bool,
    /// Start at this stage, or at a date within it
    #[arg(long, value_name = "T", conflicts_with_all = ["history", "result"])]
    pub stage: Option<String>,
    /// The states to start from
    #[arg(long, value_name = "NAME=VALUE", num_args = 1.., conflicts_with_all = ["history", "result"])]
    pub state: Vec<String>,
    /// The regime or node to start in, where the stage has several
    #[arg(long, value_name = "NAME", conflicts_with_all = ["history", "result", "scenarios"])]
    pub regime: Option<String>,
    /// Write every path as CSV, or as a workbook if the name ends in .xlsx; `-` is standard output
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// Give the CSV a row for each stage and a column for each name, as a workbook has
    #[arg(long, requires = "out")]
    pub wide: bool,
    /// Write StochOptFormat's result file for the validation scenarios
    #[arg(long, value_name = "FILE.json", conflicts_with = "using")]
    pub result: Option<PathBuf>,
    /// Which policy decides: that of the cuts, or that of the inner bound [default: the one that `solve` chose]
    #[arg(long, value_name = "POLICY", value_enum)]
    pub using: Option<UsingArgument>,
    /// The probability of the bad tail
    #[arg(long, value_name = "ALPHA", default_value = "0.05")]
    pub tail: f64,
    /// The seed of the paths
    #[arg(long, value_name = "N", default_value = "0")]
    pub seed: u64,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    #[command(flatten)]
    pub page: Page,
    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Decide {
    /// A policy that `solve --save` wrote
    pub policy: PathBuf,
    /// The stage, from 1, or a date within it
    #[arg(long, value_name = "T", required_unless_present = "states")]
    pub stage: Option<String>,
    /// A table with a row for each situation to decide in, and a column for each state
    #[arg(long, value_name = "FILE")]
    pub states: Option<PathBuf>,
    /// Where the decisions for that table go: CSV, or a workbook [default: standard output]
    #[arg(long, value_name = "FILE", requires = "states", conflicts_with = "json")]
    pub out: Option<PathBuf>,
    /// Each state, and any noise that is seen before the decision
    #[arg(long, value_name = "NAME=VALUE", num_args = 1..)]
    pub state: Vec<String>,
    /// Move a state that is outside its `min` or `max` onto that limit
    #[arg(long)]
    pub clip: bool,
    /// The regime or node, where the stage has several
    #[arg(long, value_name = "NAME")]
    pub regime: Option<String>,
    /// Which policy decides: that of the cuts, or that of the inner bound [default: the one that `solve` chose]
    #[arg(long, value_name = "POLICY", value_enum)]
    pub using: Option<UsingArgument>,

    /// Print one JSON object
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub struct Values {
    /// A policy that `solve --save` wrote
    pub policy: PathBuf,
    /// The state that varies
    #[arg(long, value_name = "STATE")]
    pub vary: String,
    /// The number of levels [default: 21]
    #[arg(long, value_name = "N")]
    pub points: Option<usize>,
    /// The lowest level [default: the state's `min`, or the least that simulation finds]
    #[arg(long, value_name = "LEVEL", allow_negative_numbers = true)]
    pub min: Option<f64>,
    /// The highest level [default: the state's `max`, or the most that simulation finds]
    #[arg(long, value_name = "LEVEL", allow_negative_numbers = true)]
    pub max: Option<f64>,
    /// A stage, or a date within it; may be repeated [default: all]
    #[arg(long, value_name = "T")]
    pub stage: Vec<String>,
    /// The value of another state [default: its median for the stage]
    #[arg(long, value_name = "NAME=VALUE", num_args = 1..)]
    pub state: Vec<String>,
    /// The file to write: CSV, or a workbook [default: standard output]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
    /// The number of threads [default: one for each core]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

/// Reads the `NAME=VALUE` of a flag.
pub fn named_value<'a>(flag: &str, pair: &'a str) -> Outcome<(&'a str, f64)> {
    let parsed = pair.rsplit_once('=').and_then(|(name, value)| Some((name.trim(), value.trim().parse().ok()?)));
    parsed.ok_or_else(|| Failure::input(format!("{flag} takes NAME=NUMBER, not `{pair}`")))
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum UsingArgument {
    Cuts,
    Inner,
}

impl From<UsingArgument> for crate::Using {
    fn from(argument: UsingArgument) -> Self {
        if argument == UsingArgument::Inner { Self::Inner } else { Self::Cuts }
    }
}
