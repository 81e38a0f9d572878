//! The paper's Tables 1 and 2 and its Figure 1, from the public data of the Brazilian system.
//!
//! `cargo run --release --example paper -- DIR [FIGURE.svg]`

mod system;

use riskbound::{BoundMethod, BoundStatus, Model, Options, Solution};
use std::error::Error;

const ITERATIONS: usize = 3000;
/// The paper's critical value of 2.
const CONFIDENCE: f64 = 0.97725;
const FIGURE_RISK: &str = "0.5*mean + 0.5*avar(0.05)";
const TABLES: [(&str, &[&str]); 2] = [
    ("Table 1", &["mean", FIGURE_RISK, "avar(0.05)"]),
    ("Table 2", &["kl(0.1)", "kl(0.01)", "kl(0.001)", "kl(1e-8)", "kl(1e-12)"]),
];

fn print_row(model: &Model, solution: &Solution) {
    let verdict = solution.verdict();
    let show = |value: Option<f64>| value.map_or("none".into(), |value| format!("{value:.3e}"));
    let papers = solution.bounds().into_iter().find(|bound| bound.method == BoundMethod::Pathwise);
    let papers = papers
        .map(|bound| show(bound.value) + if bound.status == BoundStatus::Unreliable { ", unreliable" } else { "" });
    let best = verdict
        .method
        .zip(verdict.gap_percent)
        .map(|(method, gap)| format!("{} ({method}) | {gap:.2}%", show(verdict.upper_bound)));
    let (papers, best) = (papers.unwrap_or_default(), best.unwrap_or("none | none".into()));
    println!("| `{}` | {} | {papers} | {best} |", model.risk_text(), show(verdict.lower_bound));
}

fn run() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args_os().skip(1);
    let folder = arguments.next().ok_or("usage: paper DIR [FIGURE.svg], where DIR holds hist_0.csv and the rest")?;
    let figure = arguments.next().unwrap_or("figure-1.svg".into());
    let system = system::build(folder.as_ref(), 1)?;
    for (title, risks) in TABLES {
        println!(
            "\n{title}\n\n| risk | lower bound | the paper's bound | best upper bound | gap |\n|---|---|---|---|---|"
        );
        for &risk in risks {
            let (model, mut options) =
                (system.clone().with_risk_text(risk)?, Options::new().iterations(ITERATIONS).confidence(CONFIDENCE));
            if risk == FIGURE_RISK {
                // A gap that is never reached makes the run bound the optimum each time its iterations double.
                options = options.gap_percent(0.0);
            }
            let solution = riskbound::solve(&model, &options)?;
            print_row(&model, &solution);
            if risk == FIGURE_RISK {
                std::fs::write(&figure, solution.policy().bounds_svg())?;
            }
        }
    }
    println!("\nFigure 1 is in {}", figure.display());
    Ok(())
}

fn main() -> std::process::ExitCode {
    run().map_or_else(
        |error| {
            eprintln!("error: {error}");
            std::process::ExitCode::FAILURE
        },
        |()| std::process::ExitCode::SUCCESS,
    )
}
