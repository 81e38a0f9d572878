//! `riskbound values`

use super::arguments::{Values, named_value};
use super::failure::Outcome;
use super::table::{Cell, TableWriter};
use crate::Vary;
use crate::frontend::decisions::OUT_OF_REACH;
use crate::frontend::files::{keep_apart, load_policy};
use std::io::Write;

pub fn run(arguments: &Values, out: &mut impl Write) -> Outcome {
    keep_apart(std::slice::from_ref(&arguments.policy), &[arguments.out.as_ref()])?;
    let policy = load_policy(&arguments.policy, arguments.threads)?;
    let mut vary = arguments.points.into_iter().fold(Vary::state(&arguments.vary), Vary::points);
    vary = arguments.max.into_iter().fold(arguments.min.into_iter().fold(vary, Vary::min), Vary::max);
    for stage in &arguments.stage {
        vary = vary.at_stage(policy.model().stage_at(stage)?);
    }
    for pair in &arguments.state {
        vary = named_value("--state", pair).map(|(name, value)| vary.hold(name, value))?;
    }
    let points = crate::parallel::pool(arguments.threads)?.install(|| policy.values(&vary))?;
    if let count @ 1.. = points.iter().filter(|point| point.out_of_reach).count() {
        super::remark(format!("note: {count} of {} points are out of reach: {OUT_OF_REACH}", points.len()));
    }
    let mut table = TableWriter::open(
        arguments.out.as_deref(),
        out,
        ["stage", "date", "regime", &arguments.vary, "value", "marginal_value"],
    )?;
    for point in points {
        let date = policy.model().date(point.stage).unwrap_or_default();
        let labels = [Cell::Number(point.stage as f64), Cell::Text(&date), Cell::Text(&point.regime)];
        table.row(labels.into_iter().chain([point.level, point.value, point.marginal_value].map(Cell::Number)))?;
    }
    table.finish()
}
