//! What a backtest has found, as text and as a page.

use super::amounts::amount;
use super::chart::{self, Chart, Mark};
use super::page::{Page, escape};
use super::words::{self, SIGNS, aligned, signed};
use crate::error::counted;
use crate::study::{Backtest, Ledger};
use std::fmt;

impl Backtest {
    fn what(&self) -> &'static str {
        if self.model.maximizes() { "reward" } else { "cost" }
    }

    fn title(&self) -> String {
        let (solves, stages) = (counted(self.starts.len(), "solve"), counted(self.stages, "stage"));
        format!("Total {} over {stages} from {}, with {solves}", self.what(), self.starts[0].replace('T', " at "))
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let has_end = self.ledgers.iter().any(|ledger| ledger.end != 0.0);
        let cells = |name: String, total: String, end: String, gain: String| {
            [Some(name), Some(total), has_end.then_some(end), (self.ledgers.len() > 1).then_some(gain)]
                .into_iter()
                .flatten()
                .collect()
        };
        let row = |ledger: &Ledger| {
            let gain = ledger.strategy.as_ref().map(|_| signed(self.gain_over(ledger))).unwrap_or_default();
            cells(ledger.name(), amount(ledger.total(), 6, ""), amount(ledger.end, 4, ""), gain)
        };
        let header = cells(
            String::new(),
            format!("total {}", self.what()),
            "of which the final state".into(),
            "the policy's gain".into(),
        );
        [header].into_iter().chain(self.ledgers.iter().map(row)).collect()
    }

    fn findings(&self) -> Vec<String> {
        let (maximizes, unit) = (self.model.maximizes(), &self.model.problem.annotations.cost_unit);
        let against = |ledger: &Ledger| {
            let other = ledger.strategy.as_ref()?.in_words();
            Some(format!("The policy {}.", words::gain(self.gain_over(ledger), maximizes, unit, &other, true)))
        };
        let ending = match &self.failure {
            Some(error) => Some(format!("It ended early, at {error}")),
            None => self.is_interrupted.then(|| "It was interrupted, and these are the periods so far.".into()),
        };
        let verb = if maximizes { "earned" } else { "cost" };
        let own = format!("The policy would have {verb} {}.", amount(self.ledgers[0].total(), 3, unit));
        (self.ledgers.len() == 1)
            .then_some(own)
            .into_iter()
            .chain(self.ledgers.iter().filter_map(against))
            .chain(ending)
            .collect()
    }

    /// The sums of some values for each period, by the stage that follows it.
    fn running(&self, values: impl Iterator<Item = f64>) -> Mark {
        let sums = values.scan(0.0, |sum, value| {
            *sum += value;
            Some(*sum)
        });
        let stages = (0..).map(|period: usize| (1 + (period * self.every).min(self.stages)) as f64);
        Mark::Line(stages.zip([0.0].into_iter().chain(sums)).collect())
    }

    #[doc(hidden)]
    pub fn to_html(&self) -> String {
        let mut page = Page::new(self.model.title(), "Backtest");
        page.raw(&format!("<p class=\"verdict\">{}</p>", escape(&self.findings().join(" "))));
        let lead = format!(
            "Each solve knew only what had happened by then.{}",
            if self.ledgers.len() > 1 { format!(" {SIGNS}") } else { String::new() }
        );
        page.section(&self.title(), &lead);
        page.table_with_header(self.rows());
        let calendar = self.model.problem.annotations.calendar.map(|own| own.evenly(own.start, own.step));
        let (mut totals, mut gains) = (Chart::over_time("", calendar), Chart::over_time("", calendar));
        let colours = [chart::BLUE, chart::ORANGE, chart::GREEN, chart::PURPLE, chart::INK];
        for (ledger, colour) in self.ledgers.iter().zip(colours.into_iter().cycle()) {
            totals.add(&ledger.name(), colour, self.running(ledger.periods.iter().copied()));
            if ledger.strategy.is_some() {
                let steps = ledger
                    .periods
                    .iter()
                    .zip(&self.ledgers[0].periods)
                    .map(|(other, own)| self.model.problem.sign() * (other - own));
                gains.add(&format!("over {}", ledger.name()), colour, self.running(steps));
            }
        }
        page.section(
            &format!("The {} so far", self.what()),
            "The sum over the periods, without the worth of the final state.",
        );
        page.charts([totals], true);
        if self.ledgers.len() > 1 {
            page.section(
                "The policy's gain so far",
                "A steady slope is a gain to count on, and one large step may be luck.",
            );
            page.charts([gains], true);
        }
        page.finish()
    }
}

impl fmt::Display for Backtest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n{}\n{}", self.title(), aligned(&self.rows()), self.findings().join("\n"))?;
        if self.ledgers.len() > 1 { write!(f, "\n{SIGNS}") } else { Ok(()) }
    }
}
