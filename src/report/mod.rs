//! The HTML pages and their plots.

mod chart;
mod comparison;
mod page;
mod series;

pub use comparison::Comparison;

use crate::error::{Result, figure, require, suggestion};
use crate::log::{BoundMethod, BoundStatus};
use crate::model::Model;
use crate::policy::Policy;
use crate::simulation::{SimulatedPath, Totals};
use chart::{Chart, Mark};
use page::{Page, escape};
use series::Collection;

/// Controls that are charted when the user names none.
const CHOSEN_CONTROLS: usize = 8;
/// States that are charted.
const MOST_STATES: usize = 24;
const BINS: usize = 36;

/// Collects simulated paths, and writes one HTML page that needs no network.
///
/// ```
/// use riskbound::{Model, Options, Paths, Report};
///
/// let model = Model::load("examples/models/inventory/inventory.toml")?;
/// let policy = riskbound::solve(&model, &Options::new())?.into_policy();
/// let mut report = Report::new(&model, 0.05)?;
/// policy.simulate(&Paths::in_sample(200), |path| Ok::<_, riskbound::Error>(report.add(&path)))?;
/// assert!(report.to_html(&policy).contains("<svg"));
/// # Ok::<(), riskbound::Error>(())
/// ```
pub struct Report {
    model: Model,
    totals: Totals,
    charted: Vec<String>,
    states: Collection,
    controls: Collection,
    marginal_values: Collection,
}

impl Report {
    /// An empty report, whose cost distribution marks a bad tail of this probability.
    pub fn new(model: &Model, tail_probability: f64) -> Result<Self> {
        let (charted, states, controls, marginal_values) = Default::default();
        Ok(Self {
            model: model.clone(),
            totals: Totals::new(model, tail_probability)?,
            charted,
            states,
            controls,
            marginal_values,
        })
    }

    /// Charts these controls, in place of those that vary most. A vector's name charts its sum.
    pub fn chart_controls(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        self.charted = names.into_iter().map(Into::into).collect();
        let controls = || {
            self.model.problem.templates.iter().flat_map(|t| &t.controls).flat_map(|c| [&c.name, vector_of(&c.name)])
        };
        for name in &self.charted {
            require!(
                controls().any(|known| known == name),
                "there is no control `{name}` to chart{}",
                suggestion(name, controls())
            );
        }
        Ok(self)
    }

    /// Adds a path. Fan charts use the first thousand or so, and the cost distribution uses all.
    pub fn add(&mut self, path: &SimulatedPath) {
        self.totals.add_weighted(path.total, path.weight);
        self.states.add(path, |stage| stage.states().take(MOST_STATES).collect());
        self.marginal_values.add(path, |stage| stage.marginal_values().take(MOST_STATES).collect());
        let is_wanted = |name: &str| self.charted.iter().any(|charted| charted == name);
        self.controls.add(path, |stage| {
            let sums = stage
                .controls()
                .map(|(name, value)| (vector_of(name), value))
                .filter(|c| self.charted.is_empty() || is_wanted(c.0));
            sums.chain(stage.controls().filter(|c| is_wanted(c.0) && vector_of(c.0) != c.0)).collect()
        });
    }

    /// The page.
    pub fn to_html(&self, policy: &Policy) -> String {
        let model = policy.model();
        let what = if model.maximizes() { "reward" } else { "cost" };
        let mut page = Page::new(model.title(), "Policy report");
        page.raw(&format!("<p class=\"verdict\">{}</p>", escape(&policy.verdict().to_string())));
        page.text(&format!(
            "Risk measure: {}. {} stages, trained for {} iterations.",
            model.risk_text(),
            model.stages(),
            policy.iterations()
        ));

        page.section("Bounds", "The cuts close in on the optimum from one side. Each dot bounds it from the other.");
        page.charts([bounds_chart(policy)], true);
        let row = |bound: &crate::log::Bound| {
            let value = bound.value.map_or("none".into(), figure);
            vec![bound.method.to_string(), value, bound.status.to_string(), bound.note.clone()]
        };
        page.table(
            &["Method", "Value", "Status", "Note"],
            policy.evidence().best_of_each_method().into_iter().map(row),
        );

        if self.totals.count() > 0 {
            let (totals, tail) = (&self.totals, figure(100.0 * self.totals.tail_probability()));
            let caution =
                if model.is_risk_neutral() { "" } else { " The mean is not a bound on the risk-adjusted optimum." };
            let (count, mean, tail_mean) = (totals.count(), figure(totals.mean()), figure(totals.tail_mean()));
            page.section(
                &format!("Total {what}"),
                &format!("Over {count} paths, the mean is {mean}, and the worst {tail}% average {tail_mean}.{caution}"),
            );
            page.charts([self.histogram(what)], true);
        }
        let bands = "The line is the median. The bands hold the middle 50% and 90% of the paths.";
        let rest = |shown: usize, all: usize| {
            if shown < all { format!(" These are {shown} of {all}.") } else { String::new() }
        };
        let states = model.problem.templates.iter().map(|template| template.states.len()).max().unwrap_or(0);
        let most = if self.charted.is_empty() { CHOSEN_CONTROLS } else { usize::MAX };
        let controls = self.controls.fans(most);
        let choice = if controls.len() < self.controls.len() {
            " They are the ones that vary most, and --chart NAME picks others."
        } else {
            ""
        };
        let sections = [
            (
                "States",
                format!("At the start of each stage. {bands}{}", rest(MOST_STATES, states)),
                self.states.fans(usize::MAX),
            ),
            (
                "Controls",
                format!("A vector is shown as its sum.{}{choice}", rest(controls.len(), self.controls.len())),
                controls,
            ),
            (
                "Marginal values",
                format!("The change in the {what} to come for one more unit of each state."),
                self.marginal_values.fans(usize::MAX),
            ),
        ];
        for (title, lead, charts) in sections.into_iter().filter(|section| !section.2.is_empty()) {
            page.section(title, &lead);
            page.charts(charts, false);
        }
        page.finish()
    }

    fn histogram(&self, what: &str) -> Chart {
        let totals = &self.totals;
        let (low, high) = (totals.quantile(0.0), totals.quantile(1.0));
        let width = ((high - low) / BINS as f64).max(1e-6 * high.abs()).max(1e-12);
        let maximize = self.model.maximizes();
        let edge = totals.quantile(if maximize { totals.tail_probability() } else { 1.0 - totals.tail_probability() });
        let mut shares = [[0.0; 2]; BINS];
        for (value, count) in totals.sorted() {
            let in_tail = if maximize { value <= edge } else { value >= edge };
            shares[(((value - low) / width) as usize).min(BINS - 1)][usize::from(in_tail)] +=
                100.0 * count / totals.count() as f64;
        }
        let bars = |height: fn(&[f64; 2]) -> f64| {
            let bar = |(bin, share)| (low + bin as f64 * width, low + (bin + 1) as f64 * width, height(share));
            shares.iter().enumerate().map(bar).filter(|bar| bar.2 > 0.0).collect()
        };
        let mut chart = Chart::new("", &format!("total {what}"), "% of paths");
        chart.add("all paths", chart::LIGHT_BLUE, Mark::Bars(bars(|share| share[0] + share[1])));
        chart.add(
            &format!("worst {}%", figure(100.0 * totals.tail_probability())),
            chart::ORANGE,
            Mark::Bars(bars(|share| share[1])),
        );
        chart.add("mean", chart::INK, Mark::Upright(totals.mean()));
        chart
    }
}

/// The name of the vector that a control belongs to, or its own.
fn vector_of(name: &str) -> &str {
    name.split_once('[').filter(|parts| !parts.0.is_empty() && name.ends_with(']')).map_or(name, |parts| parts.0)
}

/// The paper's Figure 1.
fn bounds_chart(policy: &Policy) -> Chart {
    let history: Vec<(f64, f64)> = policy.history().map(|(iterations, bound)| (iterations as f64, bound)).collect();
    let (first, last) = (history.first().map_or(0.0, |point| point.1), history.last().map_or(0.0, |point| point.1));
    // The first bounds may be far out, and would flatten the rest.
    let reach = last.abs().max((last - first).abs().min(policy.outer.graph().top_cost_size));
    let in_view = |value: f64| (value - last).abs() <= reach;
    let stride = history.len().div_ceil(400).max(1);
    let thinned = history
        .iter()
        .enumerate()
        .filter(|(k, point)| (*k < 100 || k % stride == 0 || k + 1 == history.len()) && in_view(point.1));
    let mut chart = Chart::new("", "iterations", "bound");
    chart.add("cuts", chart::BLUE, Mark::Line(thinned.map(|point| *point.1).collect()));
    let colours = [chart::INK, chart::ORANGE, chart::GREEN, chart::PURPLE];
    for (method, colour) in BoundMethod::ALL.into_iter().zip(colours.into_iter().cycle()) {
        let standing =
            policy.bounds().iter().filter(|bound| bound.method == method && bound.status != BoundStatus::Unreliable);
        let dots: Vec<_> = standing
            .filter_map(|bound| Some((bound.iterations as f64, bound.value.filter(|&value| in_view(value))?)))
            .collect();
        if !dots.is_empty() {
            chart.add(&method.to_string(), colour, Mark::Dots(dots));
        }
    }
    chart
}

impl Policy {
    /// The bounds against the iterations, as an SVG image: the paper's Figure 1.
    pub fn bounds_svg(&self) -> String {
        bounds_chart(self).standalone_svg()
    }
}
