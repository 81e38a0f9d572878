//! Mean against tail, for policies that were simulated on the same paths.

use super::chart::{self, Chart, Mark};
use super::page::Page;
use super::words::{SIGNS, aligned, signed};
use crate::error::{counted, figure};
use crate::linalg::{largest, least};
use crate::simulation::Totals;
use crate::study::{Difference, Measured, VariantRow, Variants};
use crate::trained::Policy;
use std::fmt;

const PLOT_COLUMNS: usize = 48;
const PLOT_ROWS: usize = 10;

/// The mean and the tail of some totals, and how each differs from that of the first entry on the same paths.
struct Point {
    totals: Totals,
    differences: [Option<Difference>; 2],
}

impl From<&Measured> for Point {
    fn from(own: &Measured) -> Self {
        Self { totals: own.sample.totals.clone(), differences: [own.difference, own.tail_difference] }
    }
}

struct Entry {
    /// What was set for it, if anything.
    label: String,
    risk: String,
    /// The gap, the total and the named quantity, or why there are none.
    result: Result<(Option<f64>, Point, Option<Point>), String>,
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
    /// The name of the quantity, and whether its low values are the bad ones.
    quantity: Option<(String, bool)>,
    /// The entries that an interruption has left out.
    missing: usize,
}

impl Comparison {
    /// Adds a policy, with the totals of its simulation.
    pub fn add(&mut self, policy: &Policy, totals: Totals) {
        (self.title, self.maximize) = (policy.model().title().into(), policy.model().maximizes());
        let result = Ok((policy.verdict().runs.gap_percent, Point { totals, differences: [None; 2] }, None));
        self.entries.push(Entry { label: String::new(), risk: policy.model().risk_text(), result });
    }

    fn points(&self, is_quantity: bool) -> impl Iterator<Item = (usize, &Point)> {
        let solved = (1..).zip(&self.entries).filter_map(|(number, entry)| Some((number, entry.result.as_ref().ok()?)));
        solved.filter_map(move |(number, own)| Some((number, if is_quantity { own.2.as_ref()? } else { &own.1 })))
    }

    fn axes(&self, is_quantity: bool) -> [String; 2] {
        let tail = figure(100.0 * self.points(false).next().map_or(0.0, |own| own.1.totals.tail_probability()));
        match self.quantity.as_ref().filter(|_| is_quantity) {
            Some((_, is_low_bad)) => {
                ["mean".into(), format!("mean of the {} {tail}%", if *is_low_bad { "lowest" } else { "highest" })]
            }
            None => [
                format!("mean {}", if self.maximize { "reward" } else { "cost" }),
                format!("mean of the worst {tail}%"),
            ],
        }
    }

    fn is_paired(&self) -> bool {
        self.points(false).any(|own| own.1.differences[0].is_some())
    }

    /// The header, then a row for each entry. Changes are against the first.
    fn rows(&self, is_quantity: bool) -> Vec<Vec<String>> {
        let has_labels = self.entries.iter().any(|entry| !entry.label.is_empty());
        let has_risks = !has_labels || self.entries.iter().any(|entry| entry.risk != self.entries[0].risk);
        let names = |first: String, label: &str, risk: &str| {
            [Some(first), has_labels.then(|| label.into()), has_risks.then(|| risk.into())].into_iter().flatten()
        };
        let first = self.points(is_quantity).next().map_or((0.0, 0.0), |own| own.1.place());
        let cells = |value: f64, first: f64, difference: Option<Difference>| {
            let change =
                Some(100.0 * (value - first) / first.abs()).filter(|change| change.is_finite() && value != first);
            let value = change.map_or(figure(value), |change| format!("{} ({change:+.1}%)", figure(value)));
            [value].into_iter().chain(self.is_paired().then(|| difference.map(signed).unwrap_or_default()))
        };
        let row = |(number, entry): (usize, &Entry)| {
            let own = names(number.to_string(), &entry.label, &entry.risk);
            match &entry.result {
                Ok((gap, total, quantity)) => {
                    let point = quantity.as_ref().filter(|_| is_quantity).unwrap_or(total);
                    let ((mean, tail), gap) = (point.place(), gap.map_or("none".into(), |gap| format!("{gap:.2}%")));
                    let numbers =
                        cells(mean, first.0, point.differences[0]).chain(cells(tail, first.1, point.differences[1]));
                    own.chain(numbers).chain((!is_quantity).then_some(gap)).collect()
                }
                Err(_) if is_quantity => own.chain(["failed".into()]).collect(),
                Err(reason) => own.chain([format!("failed: {}", reason.replace('\n', " "))]).collect(),
            }
        };
        let columns = self
            .axes(is_quantity)
            .into_iter()
            .flat_map(|axis| [axis].into_iter().chain(self.is_paired().then(|| "difference".into())));
        let header =
            names(String::new(), "variant", "risk measure").chain(columns).chain((!is_quantity).then(|| "gap".into()));
        [header.collect()].into_iter().chain((1..).zip(&self.entries).map(row)).collect()
    }

    fn remarks(&self) -> Vec<String> {
        let paired = format!("Each difference is from the first row, on the same paths. {SIGNS}");
        let missing = format!("It was interrupted, with {} to go.", counted(self.missing, "variant"));
        self.is_paired().then_some(paired).into_iter().chain((self.missing > 0).then_some(missing)).collect()
    }

    /// Each entry's number and place, and a line through those that no other beats on both axes.
    fn frontier(&self, is_quantity: bool) -> Chart {
        let [mean, tail] = self.axes(is_quantity);
        let points: Vec<_> = self.points(is_quantity).map(|(number, own)| (number, own.place())).collect();
        let sign = self.points(is_quantity).next().map_or(1.0, |own| own.1.totals.sign());
        let is_beaten = |own: &(f64, f64)| {
            points
                .iter()
                .any(|(_, other)| other != own && sign * other.0 <= sign * own.0 && sign * other.1 <= sign * own.1)
        };
        let mut best: Vec<(f64, f64)> = points.iter().map(|own| own.1).filter(|own| !is_beaten(own)).collect();
        best.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut plot = Chart::new("", &mean, &tail);
        if best.len() > 1 {
            plot.add("the frontier: nothing else is better on both", chart::LIGHT_BLUE, Mark::Line(best));
        }
        plot.add("", chart::BLUE, Mark::Numbered(points));
        plot
    }

    /// The table and the plot as one HTML page.
    pub fn to_html(&self) -> String {
        let mut page = Page::new(&self.title, "Comparison");
        let paths = self.points(false).next().map_or(0, |own| own.1.totals.count());
        let title = if self.entries.iter().all(|entry| entry.label.is_empty()) {
            "What risk aversion costs"
        } else {
            "What each variant gives"
        };
        page.section(title, &format!("Each policy met the same {paths} paths. The gap is that of its own objective."));
        page.table_with_header(self.rows(false));
        self.remarks().iter().for_each(|remark| page.text(remark));
        page.charts([self.frontier(false)], true);
        if let Some((name, _)) = &self.quantity {
            page.section(name, "Its sum over the stages of each path.");
            page.table_with_header(self.rows(true));
            page.charts([self.frontier(true)], true);
        }
        page.finish()
    }

    fn plot(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_quantity = self.quantity.is_some();
        let (points, [mean, tail]): (Vec<_>, _) =
            (self.points(is_quantity).map(|(number, own)| (number, own.place())).collect(), self.axes(is_quantity));
        let range =
            |of: fn(&(usize, (f64, f64))) -> f64| (least(points.iter().map(of)), largest(points.iter().map(of)));
        let (x, y) = (range(|point| point.1.0), range(|point| point.1.1));
        let place = |value: f64, (low, high): (f64, f64), cells: usize| {
            (((value - low) / (high - low) * cells as f64) as usize).min(cells - 1)
        };
        let mut canvas = [[' '; PLOT_COLUMNS]; PLOT_ROWS];
        for &(number, point) in &points {
            let cell = &mut canvas[PLOT_ROWS - 1 - place(point.1, y, PLOT_ROWS)][place(point.0, x, PLOT_COLUMNS)];
            *cell = char::from_digit(number as u32, 10).filter(|_| *cell == ' ').unwrap_or('*');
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

impl Point {
    fn place(&self) -> (f64, f64) {
        (self.totals.mean(), self.totals.tail_mean())
    }
}

impl From<&Variants> for Comparison {
    fn from(variants: &Variants) -> Self {
        let entry = |row: &VariantRow| Entry {
            label: row.label(),
            risk: row.risk.clone(),
            result: match &row.result {
                Ok(own) => Ok((own.gap_percent, (&own.total).into(), own.quantity.as_ref().map(Point::from))),
                Err(error) => Err(error.to_string()),
            },
        };
        Self {
            title: variants.model.title().into(),
            maximize: variants.model.maximizes(),
            entries: variants.rows.iter().map(entry).collect(),
            quantity: variants.quantity.as_ref().map(|own| (own.name.clone(), own.is_low_bad)),
            missing: variants.planned - variants.rows.len(),
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&aligned(&self.rows(false)))?;
        if let Some((name, _)) = &self.quantity {
            write!(f, "\n{name}, summed over the stages\n{}", aligned(&self.rows(true)))?;
        }
        self.remarks().iter().try_for_each(|remark| writeln!(f, "\n{remark}"))?;
        if self.points(false).next().is_some() { self.plot(f) } else { Ok(()) }
    }
}
