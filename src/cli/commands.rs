//! The commands, with their help.

use super::arguments::{Decide, ModelFile, Simulate, Solve, Values};
use super::backtest::Backtest;
use super::compare::Compare;
use super::evaluate::Evaluate;
use clap::{Parser, Subcommand};
use std::path::PathBuf;

#[derive(Parser)]
#[command(
    version,
    about,
    after_help = "Examples:
  riskbound init hydro study
  riskbound solve study/hydro.toml --gap 5 --save study/hydro.policy
  riskbound decide study/hydro.policy --stage 1

Exit status: 0 done, 2 bad input, 1 anything else."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Train a policy, and bound the optimum from both sides
    #[command(after_help = "Examples:
  riskbound solve model.toml
  riskbound solve model.toml --risk \"0.5*mean + 0.5*avar(0.05)\" --gap 2 --time-limit 600
  riskbound solve model.sof.json --relax --save model.policy --report model.html")]
    Solve(Box<Solve>),
    /// Report a model's sizes, ranges and likely mistakes
    #[command(after_help = "Example:\n  riskbound check model.toml")]
    Check {
        #[command(flatten)]
        model: ModelFile,
    },
    /// Write a model's fitted autoregression as a table, which the key `coefficients` reads
    #[command(after_help = "Example:\n  riskbound fit model.toml --out coefficients.csv")]
    Fit {
        #[command(flatten)]
        model: ModelFile,
        /// The file to write [default: standard output]
        #[arg(long, value_name = "FILE.csv")]
        out: Option<PathBuf>,
    },
    /// Run a saved policy on sampled paths or given scenarios
    #[command(after_help = "Examples:
  riskbound simulate model.policy --paths 10000 --out paths.csv
  riskbound simulate model.policy --scenarios history.csv --report history.html")]
    Simulate(Simulate),
    /// Give a saved policy's controls, value and marginal values at a state
    #[command(after_help = "Example:\n  riskbound decide model.policy --stage 2 --state stock=4")]
    Decide(Decide),
    /// Write the value and the marginal value of one state over its range, by stage
    #[command(after_help = "Example:\n  riskbound values model.policy --vary stock --out values.csv")]
    Values(Values),
    /// Write a saved policy's cuts as CSV, by the names of the states
    #[command(after_help = "Example:\n  riskbound cuts model.policy --out cuts.csv")]
    Cuts {
        /// A policy that `solve --save` wrote
        policy: PathBuf,
        /// The file to write [default: standard output]
        #[arg(long, value_name = "FILE.csv")]
        out: Option<PathBuf>,
        /// Add the cuts of each block, and a column `block`
        #[arg(long)]
        blocks: bool,
    },
    /// Solve variants of a model or of its risk measure, and set them side by side on the same paths
    #[command(after_help = "Examples:
  riskbound compare model.toml --vary capacity=100,150,200
  riskbound compare model.toml --risk mean --risk \"avar(0.1)\" --report compare.html")]
    Compare(Box<Compare>),
    /// Value a rule of your own, another tool's cuts or a baseline, and see how far from optimal it is
    #[command(after_help = "Examples:
  riskbound evaluate model.toml --rule rule.toml --against model.policy
  riskbound evaluate model.toml --baseline deterministic")]
    Evaluate(Box<Evaluate>),
    /// Solve again and again through the past, and apply the decisions to what really happened
    #[command(
        after_help = "Example:\n  riskbound backtest model.toml --actuals prices.csv --every 24 --baseline deterministic"
    )]
    Backtest(Box<Backtest>),
    /// Write a model in StochOptFormat 1.0
    #[command(after_help = "Example:\n  riskbound convert model.toml model.sof.json")]
    Convert {
        #[command(flatten)]
        model: ModelFile,
        /// The file to write, gzipped if it ends in .gz
        output: PathBuf,
    },
    /// Copy an example model into a folder
    #[command(after_help = "Example:\n  riskbound init inventory study")]
    Init {
        example: super::init::Example,
        /// The folder, which is made if need be
        dir: PathBuf,
    },
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  riskbound completions bash > ~/.local/share/bash-completion/completions/riskbound"
    )]
    Completions { shell: clap_complete::Shell },
}
