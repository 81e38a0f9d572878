//! `riskbound decide`

use crate::arguments::Decide;
use crate::failure::{Failure, Outcome};
use riskbound::{Policy, Situation, figure};
use serde_json::{Map, Value, json};
use std::io::Write;

pub fn run(arguments: &Decide, out: &mut impl Write) -> Outcome {
    let policy = Policy::load(&arguments.policy)?;
    let mut situation = arguments
        .regime
        .iter()
        .fold(Situation::at_stage(policy.model().stage_at(&arguments.stage)?), Situation::regime);
    for pair in &arguments.state {
        let parsed = pair.rsplit_once('=').and_then(|(name, value)| Some((name.trim(), value.trim().parse().ok()?)));
        let (name, value) = parsed.ok_or_else(|| Failure::input(format!("--state takes NAME=NUMBER, not `{pair}`")))?;
        situation = situation.state(name, value);
    }
    let decision = policy.decide(&situation.using(arguments.using.into()))?;
    if decision.using != arguments.using.into() {
        crate::remark(
            "note: the points of the inner policy are out of reach from this state, so the cuts have decided",
        );
    }
    if arguments.json {
        let object = |pairs: &[(String, f64)]| {
            pairs.iter().map(|(name, value)| (name.clone(), (*value).into())).collect::<Map<String, Value>>()
        };
        let (controls, marginal, prices) =
            (object(&decision.controls), object(&decision.marginal_values), object(&decision.prices));
        return Ok(writeln!(
            out,
            "{:#}",
            json!({ "controls": controls, "value": decision.value, "marginal_values": marginal, "prices": prices, "using": decision.using.to_string() })
        )?);
    }
    writeln!(out, "Value from stage {} on: {}", arguments.stage, figure(decision.value))?;
    let sections = [
        ("Controls", &decision.controls),
        ("Marginal values of the states", &decision.marginal_values),
        ("Prices of the constraints", &decision.prices),
    ];
    for (title, pairs) in sections.into_iter().filter(|section| !section.1.is_empty()) {
        writeln!(out, "\n{title}")?;
        let width = pairs.iter().map(|pair| pair.0.chars().count()).max().unwrap_or(0).min(60);
        pairs.iter().try_for_each(|(name, value)| writeln!(out, "  {name:<width$}  {}", figure(*value)))?;
    }
    Ok(())
}
