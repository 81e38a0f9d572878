//! Mean against tail, for policies that were simulated on the same paths.

use super::chart::{self, Chart, Mark};
use super::page::Page;
use crate::error::figure;
use crate::linalg::{largest, least};
use crate::simulation::Totals;
use crate::trained::Policy;
use std::fmt;

const PLOT_COLUMNS: usize = 48;
const PLOT_ROWS: usize = 10;

struct Entry {
    risk: String,
    gap: Option<f64>,
    totals: Totals,
}

/// What risk aversion costs. It prints as a table and a small plot.
///
/// ```
/// use riskbound::{Comparison, Model, Options, Paths, Totals};
///
/// let mut comparison = Comparison::default();
/// for risk in ["mean", "avar(0.1)"] {
///     let model = Model::load("examples/models/inventory/inventory.toml")?.with_risk_text(risk)?;
///     let policy = riskbound::solve(&model, &Options::new())?.into_policy();
///     let mut totals = Totals::new(&model, 0.1)?;
///     policy.simulate(&Paths::in_sample(200), |path| Ok::<_, riskbound::Error>(totals.add(path.total)))?;
///     comparison.add(&policy, totals);
/// }
/// assert!(comparison.to_string().contains("mean of the worst 10%"));
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Default)]
pub struct Comparison {
    title: String,
    maximize: bool,
    entries: Vec<Entry>,
}

impl Comparison {
    /// Adds a policy, with the totals of its simulation.
    pub fn add(&mut self, policy: &Policy, totals: Totals) {
        (self.title, self.maximize) = (policy.model().title().into(), policy.model().maximizes());
        self.entries.push(Entry { risk: policy.model().risk_text(), gap: policy.verdict().runs.gap_percent, totals });
    }

    fn axes(&self) -> [String; 2] {
        let (what, tail) = (
            if self.maximize { "reward" } else { "cost" },
            self.entries.first().map_or(0.0, |e| e.totals.tail_probability()),
        );
        [format!("mean {what}"), format!("mean of the worst {}%", figure(100.0 * tail))]
    }

    fn points(&self) -> Vec<(f64, f64)> {
        self.entries.iter().map(|entry| (entry.totals.mean(), entry.totals.tail_mean())).collect()
    }

    /// The header, then a row for each policy. Changes are against the first.
    fn rows(&self) -> Vec<Vec<String>> {
        let ([mean, tail], points) = (self.axes(), self.points());
        let against = |value: f64, first: f64, number: usize| match 100.0 * (value - first) / first.abs() {
            change if number > 1 && change.is_finite() => format!("{} ({change:+.1}%)", figure(value)),
            _ => figure(value),
        };
        let row = |(number, (entry, point)): (usize, (&Entry, &(f64, f64)))| {
            let gap = entry.gap.map_or("none".into(), |gap| format!("{gap:.2}%"));
            vec![
                number.to_string(),
                entry.risk.clone(),
                against(point.0, points[0].0, number),
                against(point.1, points[0].1, number),
                gap,
            ]
        };
        let header = vec![String::new(), "risk measure".into(), mean, tail, "gap".into()];
        std::iter::once(header).chain((1..).zip(self.entries.iter().zip(&points)).map(row)).collect()
    }

    /// The table and the plot as one HTML page.
    pub fn to_html(&self) -> String {
        let (mut page, mut rows, [mean, tail]) = (Page::new(&self.title, "Comparison"), self.rows(), self.axes());
        let paths = self.entries.first().map_or(0, |entry| entry.totals.count());
        page.section(
            "What risk aversion costs",
            &format!("Each policy met the same {paths} paths. The gap is that of its own objective."),
        );
        let header = rows.remove(0);
        page.table(&header.iter().map(String::as_str).collect::<Vec<_>>(), rows);
        let mut plot = Chart::new("", &mean, &tail);
        plot.add("", chart::BLUE, Mark::Numbered(self.points()));
        page.charts([plot], true);
        page.finish()
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rows, points, [mean, tail]) = (self.rows(), self.points(), self.axes());
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        for row in &rows {
            let cells: Vec<String> =
                row.iter().enumerate().map(|(column, cell)| format!("{cell:<0$}", width(column))).collect();
            writeln!(f, "{}", cells.join("  ").trim_end())?;
        }
        let range = |of: fn(&(f64, f64)) -> f64| (least(points.iter().map(of)), largest(points.iter().map(of)));
        let (x, y) = (range(|point| point.0), range(|point| point.1));
        let place = |value: f64, (low, high): (f64, f64), cells: usize| {
            (((value - low) / (high - low) * cells as f64) as usize).min(cells - 1)
        };
        let mut canvas = [[' '; PLOT_COLUMNS]; PLOT_ROWS];
        for (number, point) in (1..).zip(&points) {
            let cell = &mut canvas[PLOT_ROWS - 1 - place(point.1, y, PLOT_ROWS)][place(point.0, x, PLOT_COLUMNS)];
            *cell = char::from_digit(number, 10).filter(|_| *cell == ' ').unwrap_or('*');
        }
        writeln!(f, "\n{tail}")?;
        for (row, cells) in canvas.iter().enumerate() {
            let label = [(0, y.1), (PLOT_ROWS - 1, y.0)]
                .iter()
                .find(|end| end.0 == row)
                .map(|end| figure(end.1))
                .unwrap_or_default();
            writeln!(f, "{label:>12} |{}", String::from_iter(cells).trim_end())?;
        }
        writeln!(f, "{:>12} +{}", "", "-".repeat(PLOT_COLUMNS))?;
        writeln!(f, "{:>12}  {:<16}{mean:^16}{:>16}", "", figure(x.0), figure(x.1))
    }
}
