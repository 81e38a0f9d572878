//! The prices of the constraints, and what more room would be worth at each limit.

use super::amounts::amount;
use super::chart::Chart;
use super::page::Page;
use super::series::Collection;
use crate::model::Model;
use crate::problem::expr::Relation;
use crate::problem::names::family;
use crate::simulation::SimulatedPath;
use std::collections::{HashMap, HashSet};

/// The constraints that get charts when the user names none, and the rows of the table of limits.
const MOST_CHARTS: usize = 4;
const MOST_LIMITS: usize = 12;
/// A limit that is worth less than this share of the dearest one binds only by rounding.
const NEGLIGIBLE: f64 = 1e-7;

#[derive(Default)]
pub struct Prices {
    series: Collection,
    /// The constraints that are inequalities, and so are limits too.
    inequalities: HashSet<String>,
    /// For each limit, the weighted sums of its discounted value and of the stages at which it binds.
    limits: HashMap<String, (f64, f64)>,
    /// The weighted number of paths, and of their stages.
    weights: (f64, f64),
}

pub fn constraints(model: &Model) -> impl Iterator<Item = &String> {
    model.problem.templates.iter().flat_map(|own| &own.constraints).map(|own| &own.0.name)
}

impl Prices {
    pub fn new(model: &Model) -> Self {
        let all = model.problem.templates.iter().flat_map(|own| &own.constraints);
        let inequalities = all.filter(|own| own.1 != Relation::Equal).map(|own| own.0.name.clone()).collect();
        Self { inequalities, ..Self::default() }
    }

    pub fn add(&mut self, model: &Model, path: &SimulatedPath, charted: &[String]) {
        let is_wanted = |name: &str| charted.iter().any(|own| own == name || own == family(name));
        let is_users = |name: &str| !super::is_internal(name) && !model.problem.annotations.hides(name);
        self.series.add(path, |stage| {
            let wanted: Vec<_> = stage.prices().filter(|price| is_wanted(price.0)).collect();
            // A limit of a state has no price of its own, since it restricts the decision before.
            let usual = || stage.prices().filter(|price| !family(price.0).contains('.')).collect();
            if wanted.is_empty() { usual() } else { wanted }
        });
        self.weights.0 += path.weight;
        for stage in path.stages.iter().filter(|stage| !stage.is_end()) {
            self.weights.1 += path.weight;
            let priced = stage.prices().filter(|price| price.1 != 0.0 && self.inequalities.contains(price.0));
            for (name, value) in stage.limit_values().chain(priced.map(|(name, price)| (name.into(), price.abs()))) {
                if is_users(&name) {
                    let sums = self.limits.entry(name).or_default();
                    *sums = (sums.0 + path.weight * stage.discount * value, sums.1 + path.weight);
                }
            }
        }
    }

    pub fn write(&self, page: &mut Page, model: &Model, charted: &[String]) {
        let fixed = if model.has_integers() { " Whole-number decisions are held fixed." } else { "" };
        let (calendar, what) = (model.problem.annotations.calendar, if model.maximizes() { "reward" } else { "cost" });
        let is_chosen = constraints(model).any(|name| charted.iter().any(|own| own == name || own == family(name)));
        let most = if is_chosen { super::MOST_CHARTS.max(charted.len()) } else { MOST_CHARTS };
        let charts = self.series.fans_and_durations(most, |name| Chart::over_time(name, calendar));
        if !charts.is_empty() {
            let lead = format!(
                "The change in the {what} for one more unit on the right-hand side of a constraint. Each is shown over time, and then by \
                 how much of the time it is at least so high. --chart NAME picks constraints.{fixed}"
            );
            page.section("Prices", &lead);
            page.charts(charts, false);
        }
        self.write_limits(page, model, charted, fixed);
    }

    fn write_limits(&self, page: &mut Page, model: &Model, charted: &[String], fixed: &str) {
        let is_wanted = |name: &str| {
            let stem = family(name).trim_end_matches(".max").trim_end_matches(".min");
            charted.iter().any(|own| [stem, &format!("{stem}{}", &name[family(name).len()..])].contains(&own.as_str()))
        };
        // Nobody can buy room below a control's zero, and those bounds would crowd out the others.
        let floors: HashSet<String> = (model.problem.templates.iter().flat_map(|own| &own.controls))
            .filter(|control| control.min == Some(crate::problem::expr::Term::Number(0.0)))
            .map(|control| crate::problem::names::attribute(&control.name, "min"))
            .collect();
        let mut limits: Vec<_> = self.limits.iter().filter(|own| !floors.contains(own.0)).collect();
        let dearest = crate::linalg::largest(limits.iter().map(|own| own.1.0));
        limits.retain(|own| own.1.0 > NEGLIGIBLE * dearest);
        limits.sort_by(|a, b| is_wanted(b.0).cmp(&is_wanted(a.0)).then(b.1.0.total_cmp(&a.1.0)).then(a.0.cmp(b.0)));
        if limits.is_empty() {
            return;
        }
        let shown = MOST_LIMITS.max(limits.iter().filter(|own| is_wanted(own.0)).count());
        let choice = if limits.len() > shown {
            format!(" These are {shown} of {}, and --chart NAME adds others.", limits.len())
        } else {
            String::new()
        };
        let lead = format!(
            "What one more unit of room at every stage would gain, on average over the paths. This is for small changes, and is \
             rough where a stage has few outcomes. `riskbound compare --vary` measures any change.{fixed}{choice}"
        );
        page.section("What more capacity is worth", &lead);
        let row = |(name, (value, stages)): (&String, &(f64, f64))| {
            let share = amount((100.0 * stages / self.weights.1).min(100.0), 2, "");
            vec![
                name.clone(),
                amount(value / self.weights.0, 3, &model.problem.annotations.cost_unit),
                format!("{share}% of the time"),
            ]
        };
        page.table(&["Limit", "Gain for one more unit", "It binds"], limits.into_iter().take(shown).map(row));
    }
}
