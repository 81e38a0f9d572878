//! Shows what a setting of `src/tuning.rs` gains: the time to one lower bound with it changed, over that by default.
//!
//! `cargo run --release --features internals --example ablation -- SECONDS RISK MODEL.. [NAME=VALUE ..]`. Without a
//! setting, the six speed-ups are switched off in turn. Each run has one thread. The target is the
//! bound that the weaker of two runs has at the end, so a ratio above 1 is a gain of the default.

mod trace;

use riskbound::{BoundChoice, Model, Options};
use std::time::Duration;
use trace::{Outcome, seconds_to, train};

const SWITCHES: [(&str, &str); 6] = [
    ("twins", "false"),
    ("presolve", "false"),
    ("renewal", "false"),
    ("refinement", "false"),
    ("regularisation", "false"),
    ("tilt", "0"),
];

fn main() -> Outcome<()> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let [seconds, risk, rest @ ..] = &words[..] else {
        return Err("usage: ablation SECONDS RISK MODEL.. [NAME=VALUE ..]".into());
    };
    let given: Vec<(&str, &str)> = rest.iter().filter_map(|word| word.split_once('=')).collect();
    let settings = if given.is_empty() { SWITCHES.to_vec() } else { given };
    let options =
        Options::new().threads(1).bound(BoundChoice::None).time_limit(Duration::try_from_secs_f64(seconds.parse()?)?);
    for path in rest.iter().filter(|word| !word.contains('=')) {
        let model = Model::load(path)?.with_risk_text(risk)?;
        let default = train(&model, options.clone())?.1;
        for (name, value) in &settings {
            let changed = train(&model, options.clone().tune(name, value)?)?.1;
            let [own, other] = [&default, &changed].map(|trace| trace.last().map_or(f64::NEG_INFINITY, |last| last.1));
            let ratio = seconds_to(&changed, own.min(other)) / seconds_to(&default, own.min(other));
            println!("{path}, {name} = {value}: {other:.5e} for {own:.5e}, ratio {ratio:.2}");
        }
    }
    Ok(())
}
