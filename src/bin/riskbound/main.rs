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

fn run(command: Command, out: &mut impl Write) -> Outcome {
    match command {
        Command::Solve(arguments) => solve::run(&arguments, out)?,
        Command::Check { model } => write!(out, "{}", model.read()?.inspect())?,
        Command::Simulate(arguments) => simulate::run(&arguments, out)?,
        Command::Decide(arguments) => decide::run(&arguments, out)?,
        Command::Compare(arguments) => compare::run(&arguments, out)?,
        Command::Convert { model, output } => {
            failure::keep_apart(&[&model.model], &[Some(&output)])?;
            let model = model.load()?;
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
