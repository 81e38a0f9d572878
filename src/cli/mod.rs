//! The command line: arguments, progress and printing. Results go to standard output, and all else to standard error.
//!
//! The binary and the Python package both run it. It is not covered by the compatibility promise for Rust programs.

mod arguments;
mod backtest;
mod commands;
mod compare;
mod decide;
mod evaluate;
mod failure;
mod init;
mod output;
mod progress;
mod simulate;
mod solve;
mod table;
mod values;

use crate::frontend::files::{keep_apart, load_policy};
use clap::{CommandFactory, Parser};
use commands::{Cli, Command};
use failure::{Failure, Outcome};
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// What the program that runs the command line provides.
pub struct Host<'a> {
    /// Starts to watch for Ctrl-C, and returns the flag that it raises. Only `solve` and the studies ask for it.
    pub interrupt: &'a dyn Fn() -> Arc<AtomicBool>,
    /// The other ranks, for `--mpi`.
    pub exchange: Option<Arc<dyn crate::Exchange>>,
}

/// Prints a line on standard error. If that is closed, the work goes on.
fn remark(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// Shows what the reader of a model had to assume.
fn show_notes(model: &crate::Model) {
    model.notes().iter().for_each(|note| remark(format!("note: {note}")));
}

/// Writes a text to a file, or else to standard output.
fn write_to(path: Option<&std::path::Path>, text: &str, out: &mut impl Write) -> Outcome {
    match path {
        Some(path) => output::Output::open(path)?.finish(text),
        None => Ok(out.write_all(text.as_bytes())?),
    }
}

fn run(command: Command, host: &Host, out: &mut impl Write) -> Outcome {
    match command {
        Command::Solve(arguments) => solve::run(&arguments, host, out)?,
        Command::Check { model } => write!(out, "{}", model.read()?.inspect())?,
        Command::Fit { model, out: path } => {
            let model = model.read()?;
            keep_apart(model.files(), &[path.as_ref()])?;
            show_notes(&model);
            write_to(
                path.as_deref(),
                &model.coefficients_csv().map_err(|error| error.at(&model.problem.source))?,
                out,
            )?;
        }
        Command::Simulate(arguments) => simulate::run(&arguments, out)?,
        Command::Decide(arguments) => decide::run(&arguments, out)?,
        Command::Values(arguments) => values::run(&arguments, out)?,
        Command::Cuts { policy, out: path, blocks } => {
            keep_apart(std::slice::from_ref(&policy), &[path.as_ref()])?;
            let policy = load_policy(&policy, None)?;
            if policy.has_blocks() && !blocks {
                remark("note: this policy has blocks, and its joint cuts alone decide poorly; add --blocks");
            }
            if policy.model().has_integers() && policy.has_blocks() && blocks {
                remark("note: with integers, the cuts of blocks hold only at the states that training can reach");
            }
            let text = if blocks { policy.cuts_with_blocks_csv() } else { policy.cuts_csv() }?;
            write_to(path.as_deref(), &text, out)?;
        }
        Command::Compare(arguments) => compare::run(&arguments, host, out)?,
        Command::Evaluate(arguments) => evaluate::run(&arguments, host, out)?,
        Command::Backtest(arguments) => backtest::run(&arguments, host, out)?,
        Command::Convert { model, output } => {
            let model = model.read()?;
            keep_apart(model.files(), &[Some(&output)])?;
            show_notes(&model);
            model.write_sof_with_note(&output)?.into_iter().for_each(|note| remark(format!("note: {note}")));
            if !model.takes_means() {
                remark(format!(
                    "note: StochOptFormat has no risk measure, so solve it with --risk \"{}\"",
                    model.risk_text()
                ));
            }
        }
        Command::Init { example, dir } => init::run(example, &dir, out)?,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "riskbound", &mut script);
            out.write_all(&script)?;
        }
    }
    Ok(out.flush()?)
}

/// Runs a command line, whose first word is the program's name. Returns the exit status.
pub fn main(words: impl IntoIterator<Item = std::ffi::OsString>, host: &Host) -> u8 {
    let command = match Cli::try_parse_from(words) {
        Ok(cli) => cli.command,
        Err(error) => {
            let _ = error.print();
            return error.exit_code() as u8;
        }
    };
    match run(command, host, &mut std::io::BufWriter::new(std::io::stdout())) {
        Ok(()) | Err(Failure::ClosedPipe) => 0,
        Err(Failure::Message(message, status)) => {
            remark(format!("error: {message}"));
            status
        }
    }
}
