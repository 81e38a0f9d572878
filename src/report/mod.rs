//! The HTML pages and their plots.

mod amounts;
mod axis;
mod backtest;
mod baselines;
mod chart;
mod comparison;
mod evaluation;
mod opening;
mod page;
mod parts;
mod prices;
mod series;
mod surface;
mod words;

pub use comparison::Comparison;

use crate::control::RunControl;
use crate::error::{Result, figure, require, suggestion};
use crate::log::{BoundMethod, BoundStatus};
use crate::model::Model;
use crate::problem::names::family;
use crate::simulation::Kind;
use crate::simulation::{SimulatedPath, Totals};
use crate::trained::Policy;
use amounts::amount;
use chart::{Chart, Mark};
use opening::FirstDecisions;
use page::{Page, escape};
use series::Collection;
use std::collections::{HashMap, HashSet};

/// The charts of each section, when the user names none.
const MOST_CHARTS: usize = 8;
/// A family of states or expressions with more elements than this is charted as its sum, as every family of controls is.
const FEW_ELEMENTS: usize = 4;
/// The states whose marginal value is charted over time, and those that also get a surface.
const VALUED_STATES: (usize, usize) = (4, 2);
/// Named paths, such as the stretches of a history, that get a bar each, and those that the table lists.
const NAMED_PATHS: (usize, usize) = (2000, 5);
const BINS: usize = 36;
/// The sections of fan charts, each with its title and its first paragraph.
const SECTIONS: [(Kind, &str, &str); 4] = [
    (
        Kind::State,
        "Levels over time",
        "Each state at the start of each stage. The line is the middle path. The dark band holds half of the paths, and the pale one nine in ten.",
    ),
    (Kind::Control, "Decisions over time", "What the plan does as the future unfolds."),
    (Kind::Expression, "Other results", "The model's named expressions."),
    (Kind::Noise, "What is uncertain", "The random inputs on these paths."),
];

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
    /// The number of elements of each family.
    sizes: HashMap<String, usize>,
    /// The states whose marginal values are shown: the largest at the start, unless the user names some.
    valued: Vec<String>,
    first: FirstDecisions,
    /// The policy that the paths were simulated with.
    using: Option<crate::settings::Using>,
    named_paths: Vec<(String, f64)>,
    /// One for each of the sections.
    collections: [Collection; SECTIONS.len()],
    marginal_values: Collection,
    parts: parts::Parts,
    prices: prices::Prices,
}

/// Whether the solver made a state or a control for its own purposes.
fn is_internal(name: &str) -> bool {
    family(name)
        .rsplit_once('.')
        .is_some_and(|(_, what)| what == "next" || what.starts_with("lag") || what.starts_with("memory"))
}

/// The states that are always 0 or 1. The worth of one more unit means nothing for those.
fn switches(model: &Model) -> HashSet<&str> {
    let mut is_switch = HashMap::new();
    for node in &model.graph.nodes {
        let names = node.step.iter().flat_map(|&step| &model.problem.template(step).states);
        for (name, reach) in names.zip(&node.reach) {
            *is_switch.entry(name.as_str()).or_insert(true) &=
                reach.is_whole && reach.range.0 >= 0.0 && reach.range.1 <= 1.0;
        }
    }
    is_switch.into_iter().filter_map(|(name, is_switch)| is_switch.then_some(name)).collect()
}

/// A name with a remark and with its unit, as the title of a chart.
fn titled(model: &Model, name: &str, remark: &str) -> String {
    format!("{name}{remark}{}", model.unit(name).map(|unit| format!(" ({unit})")).unwrap_or_default())
}

/// The names of all that can be charted.
fn quantities(model: &Model) -> impl Iterator<Item = &String> {
    let own = model.problem.templates.iter().flat_map(|each| {
        each.states.iter().chain(&each.noises).chain(each.controls.iter().map(|control| &control.name))
    });
    own.chain(model.problem.annotations.expressions.iter().map(|expression| &expression.0))
}

impl Report {
    /// An empty report, whose cost distribution marks a bad tail of this probability.
    pub fn new(model: &Model, tail_probability: f64) -> Result<Self> {
        let mut sizes = HashMap::new();
        quantities(model)
            .collect::<HashSet<_>>()
            .into_iter()
            .for_each(|name| *sizes.entry(family(name).to_owned()).or_default() += 1);
        let (charted, valued, first, named_paths, collections, marginal_values) = Default::default();
        Ok(Self {
            model: model.clone(),
            totals: Totals::new(model, tail_probability)?,
            charted,
            sizes,
            valued,
            first,
            using: None,
            named_paths,
            collections,
            marginal_values,
            parts: Default::default(),
            prices: prices::Prices::new(model),
        })
    }

    /// Charts these controls, states, noises, expressions or constraints, in place of those of their kind that vary most. A name without
    /// its index charts the sum of all elements.
    pub fn chart_controls(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        self.charted = names.into_iter().map(Into::into).collect();
        let known =
            || quantities(&self.model).chain(prices::constraints(&self.model)).flat_map(|name| [name, family(name)]);
        for name in &self.charted {
            require!(
                known().any(|known| known == name),
                "there is no control `{name}` to chart{}",
                suggestion(name, known())
            );
        }
        Ok(self)
    }

    /// Adds a path. Fan charts use the first thousand or so, and the cost distribution uses all.
    pub fn add(&mut self, path: &SimulatedPath) {
        self.totals.add_weighted(path.total, path.weight);
        if path.name != self.totals.count().to_string() && self.named_paths.len() < NAMED_PATHS.0 {
            self.named_paths.push((path.name.clone(), path.total));
        }
        let Some(first) = path.stages.first() else { return };
        self.first.add(first);
        self.parts.add(&self.model, path);
        self.prices.add(&self.model, path, &self.charted);
        self.using = Some(path.using);
        let is_wanted = |name: &str| self.charted.iter().any(|charted| charted == name);
        if self.totals.count() == 1 {
            let switches = switches(&self.model);
            let has_worth = |name: &str| !is_internal(name) && (is_wanted(name) || !switches.contains(name));
            let mut states: Vec<(&str, f64)> = first.states().filter(|state| has_worth(state.0)).collect();
            states.sort_by(|a, b| (is_wanted(b.0).cmp(&is_wanted(a.0))).then(b.1.abs().total_cmp(&a.1.abs())));
            self.valued = states.iter().take(VALUED_STATES.0).map(|state| state.0.into()).collect();
        }
        self.marginal_values.add(path, |stage| {
            stage.marginal_values().filter(|each| self.valued.iter().any(|name| name == each.0)).collect()
        });
        for ((kind, ..), collection) in SECTIONS.into_iter().zip(&mut self.collections) {
            collection.add(path, |stage| {
                let all: Vec<(&str, f64)> = match kind {
                    Kind::State => stage.states().collect(),
                    Kind::Noise => stage.noise().collect(),
                    Kind::Control => stage.controls().collect(),
                    _ => stage.expressions().collect(),
                };
                let wanted = all.iter().flat_map(|&(name, value)| {
                    [(name, value)].into_iter().chain((family(name) != name).then_some((family(name), value)))
                });
                let wanted: Vec<_> = wanted.filter(|each| is_wanted(each.0)).collect();
                let is_summed = |name: &str| {
                    self.sizes
                        .get(family(name))
                        .is_some_and(|&size| size > if kind == Kind::Control { 1 } else { FEW_ELEMENTS })
                };
                let usual = all
                    .iter()
                    .filter(|each| !is_internal(each.0))
                    .map(|&(name, value)| (if is_summed(name) { family(name) } else { name }, value));
                if wanted.is_empty() { usual.collect() } else { wanted }
            });
        }
    }

    /// The page.
    pub fn to_html(&self, policy: &Policy) -> String {
        let page = crate::parallel::in_some_pool(|| Ok(self.to_html_until(policy, RunControl::unlimited())));
        page.unwrap_or_else(|error| escape(&error.to_string()))
    }

    /// The page, without the charts that there is no time for.
    pub(crate) fn to_html_until(&self, policy: &Policy, control: RunControl) -> String {
        let model = policy.model();
        let what = if model.maximizes() { "reward" } else { "cost" };
        let mut page = Page::new(model.title(), "Policy report");
        opening::write(&mut page, policy, &self.first, &self.totals, self.using.unwrap_or(policy.runs()));
        if self.totals.count() > 0 {
            baselines::write(&mut page, policy, RunControl { signal: &control.signal.within(0.5), ..control });
            page.section(&format!("Total {what}"), &format!("How often each total {what} came about."));
            page.charts([self.histogram(what)], true);
            self.parts.write(&mut page, model);
            self.write_named_paths(&mut page, what);
            self.write_fans(&mut page);
            self.prices.write(&mut page, model, &self.charted);
            self.write_values(&mut page, policy, control);
        }
        write_bounds(&mut page, policy);
        page.finish()
    }

    fn write_named_paths(&self, page: &mut Page, what: &str) {
        if self.named_paths.len() < 2 {
            return;
        }
        let (paths, sign) = (&self.named_paths, self.model.problem.sign());
        let lead = format!(
            "The total {what} of each given path in turn, from {} to {}. The table lists the worst.",
            paths[0].0,
            paths[paths.len() - 1].0
        );
        page.section("Path by path", &lead);
        let mut chart = Chart::new("", "path", &format!("total {what}"));
        chart.add(
            "",
            chart::LIGHT_BLUE,
            Mark::Bars(
                (1..)
                    .zip(paths)
                    .map(|(number, path)| (f64::from(number) - 0.4, f64::from(number) + 0.4, path.1))
                    .collect(),
            ),
        );
        page.charts([chart], true);
        let mut worst: Vec<&(String, f64)> = paths.iter().collect();
        worst.sort_by(|a, b| (sign * b.1).total_cmp(&(sign * a.1)));
        let row =
            |path: &&(String, f64)| vec![path.0.clone(), amount(path.1, 3, &self.model.problem.annotations.cost_unit)];
        page.table(&["Path", "Total"], worst.iter().take(NAMED_PATHS.1).map(row));
    }

    fn write_fans(&self, page: &mut Page) {
        let blank = |name: &str| {
            let remark = self
                .sizes
                .get(name)
                .filter(|&&size| size > 1)
                .map(|size| format!(", sum of {size}"))
                .unwrap_or_default();
            Chart::over_time(&titled(&self.model, name, &remark), self.model.problem.annotations.calendar)
        };
        for ((_, title, lead), collection) in SECTIONS.into_iter().zip(&self.collections) {
            let most = MOST_CHARTS.max(self.charted.len());
            let charts = collection.fans(most, blank);
            let choice = match charts.len() {
                count if count == collection.len() => String::new(),
                count if count < most => " What is nearly always zero is left out.".into(),
                count => format!(
                    " These are the {count} of {} that vary most, and --chart NAME picks others.",
                    collection.len()
                ),
            };
            if !charts.is_empty() {
                page.section(title, &format!("{lead}{choice}"));
                page.charts(charts, false);
            }
        }
    }

    fn write_values(&self, page: &mut Page, policy: &Policy, control: RunControl) {
        let model = &self.model;
        let (what, fixed) = (
            if model.maximizes() { "reward" } else { "cost" },
            if model.has_integers() { " Whole-number decisions are held fixed." } else { "" },
        );
        let surfaces: Vec<Chart> = self
            .valued
            .iter()
            .take(VALUED_STATES.1)
            .filter_map(|state| surface::draw(policy, state, control))
            .collect();
        if !surfaces.is_empty() {
            let lead = "What one more unit in store is worth, by time and by the level of the store. Darker is worth more. For a reservoir this is the water value.";
            page.section("What a stored unit is worth", &format!("{lead}{fixed}"));
            page.charts(surfaces, true);
        }
        let fans =
            self.marginal_values.fans(usize::MAX, |name| Chart::over_time(name, model.problem.annotations.calendar));
        if !fans.is_empty() {
            page.section(
                "Marginal values",
                &format!("The change in the {what} to come for one more unit of a state, along the paths.{fixed}"),
            );
            page.charts(fans, false);
        }
    }

    fn histogram(&self, what: &str) -> Chart {
        let totals = &self.totals;
        let (low, high) = (totals.quantile(0.0), totals.quantile(1.0));
        let width = ((high - low) / BINS as f64).max(1e-6 * high.abs()).max(1e-12);
        let (maximize, edge) = (self.model.maximizes(), totals.tail_edge());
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

fn write_bounds(page: &mut Page, policy: &Policy) {
    let model = policy.model();
    page.section(
        "For the analyst",
        "The cuts close in on the optimum from one side. Each dot bounds it from the other.",
    );
    page.raw(&format!("<p class=\"verdict\">{}</p>", escape(&policy.verdict().to_string())));
    let caution = if model.is_risk_neutral() { "" } else { " The mean is not a bound on the risk-adjusted optimum." };
    page.text(&format!(
        "Risk measure: {}. Trained for {} iterations.{caution}",
        model.risk_text(),
        policy.iterations()
    ));
    page.charts([bounds_chart(policy)], true);
    let row = |bound: &crate::log::Bound| {
        vec![
            bound.method.to_string(),
            bound.value.map_or("none".into(), figure),
            bound.status.to_string(),
            bound.note.clone(),
        ]
    };
    page.table(&["Method", "Value", "Status", "Note"], policy.evidence().best_of_each_method().into_iter().map(row));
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
