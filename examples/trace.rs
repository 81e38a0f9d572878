//! Watches training through an observer: prints the seconds, the iterations and the cuts' bound after each batch.
//!
//! `cargo run --release --example trace -- MODEL RISK SECONDS`. It trains on one thread, and the time includes
//! reading the model. The peer benchmark uses it.

use riskbound::{BoundChoice, Event, Model, Options};
use std::time::{Duration, Instant};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let started = Instant::now();
    let [model, risk, seconds] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        return Err("usage: trace MODEL RISK SECONDS".into());
    };
    let options =
        Options::new().threads(1).bound(BoundChoice::None).time_limit(Duration::try_from_secs_f64(seconds.parse()?)?);
    let options = options.observer(move |event| {
        if let Event::Trained { iterations, bound: Some(bound), .. } = event {
            println!("{} {iterations} {bound}", started.elapsed().as_secs_f64());
        }
    });
    riskbound::solve(&Model::load(model)?.with_risk_text(risk)?, &options)?;
    Ok(())
}
