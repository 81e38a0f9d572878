//! `riskbound decide`

use super::arguments::{Decide, named_value};
use super::failure::{Failure, Outcome};
use super::table::{Cell, TableWriter};
use crate::error::figure;
use crate::formats::io::table::Table;
use crate::frontend::decisions::{Decided, OUT_OF_REACH, all_to_json, note_on_clipping, to_json};
use crate::frontend::files::keep_apart;
use crate::{Decision, Policy, Situation, WideLayout};
use serde_json::json;
use std::io::Write;
use std::path::PathBuf;

pub fn run(arguments: &Decide, out: &mut impl Write) -> Outcome {
    let inputs: Vec<PathBuf> = arguments.states.iter().chain([&arguments.policy]).cloned().collect();
    keep_apart(&inputs, &[arguments.out.as_ref()])?;
    let pairs = arguments.state.iter().map(|pair| named_value("--state", pair)).collect::<Outcome<Vec<_>>>()?;
    let policy =
        Policy::load_for_stage(&arguments.policy, arguments.stage.as_deref().filter(|_| arguments.states.is_none()))?;
    let stage = arguments.stage.as_ref().map_or(Ok(0), |stage| policy.model().stage_at(stage))?;
    let using = arguments.using.map_or(policy.runs(), Into::into);
    let mut situation = Situation::at_stage(stage).clip(arguments.clip);
    if arguments.using.is_some() {
        situation = situation.using(using);
    }
    if let Some(regime) = &arguments.regime {
        situation = situation.regime(regime);
    }
    for (name, value) in pairs {
        situation = situation.state(name, value);
    }
    if let Some(path) = &arguments.states {
        return for_table(arguments, &policy, &Table::read(path, None)?, &situation, out);
    }
    let decision = policy.decide(&situation)?;
    if let Some(note) = note_on_clipping(&decision) {
        super::remark(format!("note: {note}"));
    }
    if decision.out_of_reach {
        super::remark(format!("note: this state is out of reach: {OUT_OF_REACH}"));
    }
    if decision.using != using {
        super::remark(
            "note: the points of the inner policy are out of reach from this state, so the cuts have decided",
        );
    }
    Ok(if arguments.json {
        writeln!(out, "{:#}", to_json(&decision))
    } else {
        describe(&policy, stage, &decision, out)
    }?)
}

fn describe(policy: &Policy, stage: usize, decision: &Decision, out: &mut impl Write) -> std::io::Result<()> {
    let model = policy.model();
    let (date, fixed) = (
        model.date(stage).map(|date| format!(" ({date})")).unwrap_or_default(),
        if model.has_integers() { ", with the integers fixed" } else { "" },
    );
    writeln!(out, "Value from stage {stage}{date} on: {}", figure(decision.value))?;
    let sections = [
        ("Controls".into(), &decision.controls, true),
        ("Expressions".into(), &decision.expressions, true),
        ("Next state".into(), &decision.next_state, true),
        (format!("Marginal values of the states{fixed}"), &decision.marginal_values, false),
        (format!("Prices of the constraints{fixed}"), &decision.prices, false),
    ];
    for (title, pairs, has_units) in sections.into_iter().filter(|section| !section.1.is_empty()) {
        writeln!(out, "\n{title}")?;
        let width = pairs.iter().map(|pair| pair.0.chars().count()).max().unwrap_or(0).min(60);
        for (name, value) in pairs {
            let unit = model.unit(name).filter(|_| has_units).map(|unit| format!(" {unit}")).unwrap_or_default();
            writeln!(out, "  {name:<width$}  {}{unit}", figure(*value))?;
        }
    }
    Ok(())
}

fn for_table(arguments: &Decide, policy: &Policy, table: &Table, base: &Situation, out: &mut impl Write) -> Outcome {
    let Decided { situations, decisions, notes } = Decided::new(policy, table, base)?;
    notes.iter().for_each(|note| super::remark(format!("note: {note}")));
    if arguments.json {
        writeln!(out, "{:#}", json!({ "decisions": all_to_json(&decisions) }))?;
    } else {
        let layout = WideLayout::new(policy.model());
        let names = layout.names()[..layout.names().len() - 1].iter().map(String::as_str);
        let mut writer = TableWriter::open(
            arguments.out.as_deref(),
            out,
            ["stage", "date", "regime"].into_iter().chain(names).chain(["value", "error"]),
        )?;
        for (situation, decision) in situations.iter().zip(&decisions) {
            let (date, error) = (
                policy.model().date(situation.stage).unwrap_or_default(),
                decision.as_ref().err().map(ToString::to_string).unwrap_or_default(),
            );
            let labels = [
                Cell::Number(situation.stage as f64),
                Cell::Text(&date),
                Cell::Text(situation.regime.as_deref().unwrap_or_default()),
            ];
            let numbers = layout.decision_row(&situation.values, decision.as_ref().ok()).into_iter().map(Cell::Number);
            writer.row(labels.into_iter().chain(numbers).chain([Cell::Text(&error)]))?;
        }
        writer.finish()?;
    }
    out.flush()?;
    let mut failed = (1..).zip(&decisions).filter_map(|(row, decision)| Some((row, decision.as_ref().err()?)));
    failed.next().map_or(Ok(()), |(row, error)| {
        Err(Failure::input(format!(
            "{}: there is no decision for {}. The first is row {row}: {error}",
            table.name,
            crate::error::counted(1 + failed.count(), "row")
        )))
    })
}
