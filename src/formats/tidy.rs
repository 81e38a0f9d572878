//! Simulated paths as tidy CSV: one value to a row.

use crate::simulation::SimulatedPath;
use std::borrow::Cow;
use std::io::{self, Write};

/// A user's text as a CSV cell that no spreadsheet takes for a formula.
fn cell(text: &str) -> Cow<'_, str> {
    let formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    let text: Cow<str> = if formula { format!("'{text}").into() } else { text.into() };
    if text.contains([',', ';', '"', '\n', '\r', '\t']) {
        format!("\"{}\"", text.replace('"', "\"\"")).into()
    } else {
        text
    }
}

impl SimulatedPath<'_> {
    /// The header line that goes above [`Self::write_csv`].
    pub const CSV_HEADER: &'static str = "path,stage,regime,kind,name,value\n";

    /// Writes one row for each state, noise, control, marginal value, price and cost of each stage.
    /// A name that a spreadsheet would take for a formula gets an apostrophe in front.
    pub fn write_csv(&self, out: &mut impl Write) -> io::Result<()> {
        for (number, stage) in (1..).zip(&self.stages) {
            let start = format!("{},{number},{}", cell(&self.name), cell(stage.regime()));
            let mut rows = |kind: &str, values: &mut dyn Iterator<Item = (&str, f64)>| {
                values
                    .map(|(name, value)| (cell(name), value + 0.0))
                    .try_for_each(|(name, value)| writeln!(out, "{start},{kind},{name},{value}"))
            };
            rows("state", &mut stage.states())?;
            rows("noise", &mut stage.noise())?;
            rows("control", &mut stage.controls())?;
            rows("marginal_value", &mut stage.marginal_values())?;
            rows("price", &mut stage.prices())?;
            rows("cost", &mut [("stage", stage.cost())].into_iter())?;
        }
        Ok(())
    }
}
