//! Simulated paths as tidy CSV: one value to a row.

use crate::simulation::SimulatedPath;
use std::borrow::Cow;
use std::io::{self, Write};

/// A user's text as a CSV cell that no spreadsheet takes for a formula.
pub fn cell(text: &str) -> Cow<'_, str> {
    let formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    let text: Cow<str> = if formula { format!("'{text}").into() } else { text.into() };
    if text.contains([',', ';', '"', '\n', '\r', '\t']) {
        format!("\"{}\"", text.replace('"', "\"\"")).into()
    } else {
        text
    }
}

impl SimulatedPath<'_> {
    /// The header line that goes above [`Self::write_csv`], for a model with no calendar.
    pub const CSV_HEADER: &'static str = "path,stage,regime,kind,name,value\n";

    /// The header line that goes above [`Self::write_csv`]. With a calendar it has a last column `date`.
    pub fn csv_header(model: &crate::model::Model) -> &'static str {
        if model.date(1).is_some() { "path,stage,regime,kind,name,value,date\n" } else { Self::CSV_HEADER }
    }

    /// Writes one row for each state, noise, control, expression, marginal value, price and cost of each stage.
    /// A name that a spreadsheet would take for a formula gets an apostrophe in front.
    pub fn write_csv(&self, out: &mut impl Write) -> io::Result<()> {
        for stage in &self.stages {
            let start = format!("{},{},{}", cell(&self.name), stage.number(), cell(stage.regime()));
            let end = stage.date().map(|date| format!(",{date}")).unwrap_or_default();
            stage.values().try_for_each(|(kind, name, value)| {
                writeln!(out, "{start},{},{},{value}{end}", kind.name(), cell(name))
            })?;
        }
        Ok(())
    }
}
