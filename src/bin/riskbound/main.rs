//! The command line: arguments, progress and printing. Results go to standard output, and all else to standard error.

mod arguments;
mod compare;
mod decide;
mod failure;
mod init;
mod output;
mod progress;
mod simulate;
mod solve;

use arguments::{Cli, Command};
use clap::{CommandFactory, Parser};
use failure::{Failure, Outcome};
use std::io::Write;
use std::process::ExitCode;

/// Prints a line on standard error. If that is closed, the work goes on.
fn remark(text: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// Shows what the reader of a model had to assume.
fn show_notes(model: &riskbound::Model) {
    model.notes().iter().for_each(|note| remark(format!("note: {note}")));
}

/// Reads a policy, on this many threads if a number is given.
fn load_policy(path: &std::path::Path, threads: Option<usize>) -> Outcome<riskbound::Policy> {
    Ok(threads
        .map_or_else(|| riskbound::Policy::load(path), |threads| riskbound::Policy::load_with_threads(path, threads))?)
}

fn run(command: Command, out: &mut impl Write) -> Outcome {
    match command {
        Command::Solve(arguments) => solve::run(&arguments, out)?,
        Command::Check { model } => write!(out, "{}", model.read()?.inspect())?,
        Command::Simulate(arguments) => simulate::run(&arguments, out)?,
        Command::Decide(arguments) => decide::run(&arguments, out)?,
        Command::Compare(arguments) => compare::run(&arguments, out)?,
        Command::Convert { model, output } => {
            let model = model.read()?;
            failure::keep_apart(model.files(), &[Some(&output)])?;
            show_notes(&model);
            model.write_sof(&output)?;
            if !model.is_risk_neutral() {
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

fn main() -> ExitCode {
    match run(Cli::parse().command, &mut std::io::BufWriter::new(std::io::stdout())) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(Failure::Message(message, status)) => {
            remark(format!("error: {message}"));
            ExitCode::from(status)
        }
    }
}
