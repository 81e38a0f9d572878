//! What `evaluate` has found, as text and as a page.

use super::amounts::amount;
use super::chart::{self, Chart, Mark};
use super::page::Page;
use super::words::{self, SIGNS, aligned, sentence, signed};
use crate::error::figure;
use crate::study::{Evaluation, Sample, Strategy};
use std::fmt;

/// The quantiles that a curve has.
const STEPS: usize = 200;

impl Evaluation {
    fn what(&self) -> &'static str {
        if self.model.maximizes() { "reward" } else { "cost" }
    }

    fn title(&self) -> String {
        let (count, name) = (self.sample.totals.count(), self.strategy.in_words());
        let paths = if self.sample.is_exact {
            format!("all {count} paths of the tree")
        } else {
            crate::error::counted(count, "path")
        };
        format!("Total {} of {name}, over {paths}", self.what())
    }

    fn rows(&self) -> Vec<Vec<String>> {
        let row = |name: String, own: &Sample| {
            let error = own
                .standard_error()
                .filter(|error| *error > 0.0)
                .map(|error| format!(" ± {}", amount(2.0 * error, 2, "")));
            vec![name, figure(own.totals.mean()) + &error.unwrap_or_default(), figure(own.totals.tail_mean())]
        };
        let tail = format!("mean of the worst {}%", figure(100.0 * self.sample.totals.tail_probability()));
        let mut rows = vec![vec![String::new(), "mean".into(), tail], row(self.strategy.name(), &self.sample)];
        if let Some(against) = &self.against {
            rows.push(row("policy".into(), &against.sample));
            rows.push(vec!["difference".into(), signed(against.difference), signed(against.tail_difference)]);
        }
        rows
    }

    /// The findings, a sentence or two each.
    fn findings(&self) -> Vec<String> {
        let (model, name) = (&self.model, self.strategy.in_words());
        let (unit, side) = (&model.problem.annotations.cost_unit, if model.maximizes() { "least" } else { "most" });
        let objective =
            format!("{} {}", if model.is_risk_neutral() { "expected" } else { "risk-adjusted" }, self.what());
        let basis =
            self.confidence.map_or("certified".into(), |level| format!("with {}% confidence", figure(100.0 * level)));
        let mut findings = Vec::new();
        if let Some(against) = &self.against {
            let gain = against.difference.as_gain(model.problem.sign());
            findings
                .push(format!("On average, the policy {}.", words::gain(gain, model.maximizes(), unit, &name, false)));
        }
        findings.push(match (self.bound, &self.method) {
            _ if matches!(self.strategy, Strategy::Foresight) => "No policy can do better on these paths.".into(),
            (Some(bound), Some(method)) => {
                format!("The {objective} of {name} is at {side} {}, {basis}, by the {method} bound.", figure(bound))
            }
            _ => format!("There is no bound on the {objective} of {name}: {}.", self.note),
        });
        if let Some((against, (gap, optimum))) =
            self.against.as_ref().and_then(|own| Some((own, own.gap.zip(own.optimum)?)))
        {
            let percent = against.gap_percent.map(|percent| format!(" ({percent:.2}%)")).unwrap_or_default();
            findings.push(format!(
                "The optimum is no better than {}, so {name} is at most {}{percent} from optimal.",
                figure(optimum),
                amount(gap, 4, unit)
            ));
        }
        findings.extend(self.is_interrupted.then(|| "It was interrupted, and these are the results so far.".into()));
        findings
    }

    fn has_signs(&self) -> bool {
        self.rows().iter().flatten().any(|cell| cell.contains(['±', '~']))
    }

    #[doc(hidden)]
    pub fn to_html(&self) -> String {
        let mut page = Page::new(self.model.title(), &sentence(&self.strategy.in_words()));
        page.raw(&format!("<p class=\"verdict\">{}</p>", super::page::escape(&self.findings().join(" "))));
        let exactness =
            if self.sample.is_exact { "These figures are exact." } else { "These figures are for those paths alone." };
        page.section(&self.title(), if self.has_signs() { SIGNS } else { exactness });
        page.table_with_header(self.rows());
        let curve = |own: &Sample| {
            let levels = (0..=STEPS).map(|step| step as f64 / STEPS as f64);
            Mark::Line(levels.map(|level| (100.0 * level, own.totals.quantile(level))).collect())
        };
        let mut chart = Chart::new("", "% of paths", &format!("total {}", self.what()));
        chart.add(&self.strategy.name(), chart::ORANGE, curve(&self.sample));
        self.against.iter().for_each(|against| chart.add("policy", chart::BLUE, curve(&against.sample)));
        page.section("From the lowest path to the highest", "The total that each share of the paths does not exceed.");
        page.charts([chart], true);
        page.finish()
    }
}

impl fmt::Display for Evaluation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n{}\n{}", self.title(), aligned(&self.rows()), self.findings().join("\n"))?;
        if self.has_signs() { write!(f, "\n{SIGNS}") } else { Ok(()) }
    }
}
