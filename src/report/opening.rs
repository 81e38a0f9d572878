//! The top of a report, for someone who has never heard of the method: what to do, what it will cost, and how sure that is.

use super::amounts::amount;
use super::page::Page;
use crate::error::{figure, list};
use crate::model::Model;
use crate::problem::names::family;
use crate::settings::Using;
use crate::simulation::{SimulatedStage, Totals};
use crate::trained::Policy;

/// The first stages of this many paths show how the first decision varies.
const MOST_PATHS: usize = 200;
const MOST_VALUES: usize = 4_000_000;
/// A family's row names this many of its elements, and the table has this many rows.
const NAMED_ELEMENTS: usize = 6;
const MOST_ROWS: usize = 16;

/// The controls of the first stage, path by path.
#[derive(Default)]
pub struct FirstDecisions {
    stage: usize,
    names: Vec<String>,
    paths: Vec<Vec<f64>>,
}

impl FirstDecisions {
    pub fn add(&mut self, stage: &SimulatedStage) {
        let own = || stage.controls().filter(|control| !super::is_internal(control.0));
        if self.paths.is_empty() {
            self.stage = stage.number();
            self.names = own().map(|control| control.0.into()).collect();
        }
        let has_room = self.paths.len() < MOST_PATHS && self.paths.len() * self.names.len() < MOST_VALUES;
        self.paths.extend(
            (has_room && own().map(|control| control.0).eq(&self.names))
                .then(|| own().map(|control| control.1).collect()),
        );
    }

    /// The least, the mean and the largest sum of some controls.
    fn spread(&self, columns: &[usize]) -> [f64; 3] {
        let sums = || self.paths.iter().map(|path| columns.iter().map(|&column| path[column]).sum::<f64>());
        [crate::linalg::least(sums()), sums().sum::<f64>() / self.paths.len() as f64, crate::linalg::largest(sums())]
    }

    fn row(&self, model: &Model, columns: &[usize]) -> Vec<String> {
        let (name, [low, mean, high]) = (&self.names[columns[0]], self.spread(columns));
        let (unit, whole) = (model.unit(name).unwrap_or_default(), if columns.len() > 1 { " in all" } else { "" });
        let size = match (amount(low, 3, ""), amount(high, 3, "")) {
            (low, high) if low == high => format!("{}{whole}", amount(mean, 4, unit)),
            (low, high) => format!("about {}{whole} ({low} to {high})", amount(mean, 3, unit)),
        };
        let mut parts: Vec<(usize, f64)> = columns
            .iter()
            .map(|&column| (column, self.spread(&[column])[1]))
            .filter(|part| part.1 != 0.0 && columns.len() > 1)
            .collect();
        parts.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let named = |&(column, value): &(usize, f64)| {
            let index = self.names[column][family(name).len()..].trim_matches(['[', ']']);
            // A bare number before the colon would read as an amount.
            let label = if index.starts_with(char::is_numeric) { &self.names[column] } else { index };
            format!("{label}: {}", amount(value, 3, ""))
        };
        let rest = parts.len().checked_sub(NAMED_ELEMENTS).filter(|&rest| rest > 0).map(|rest| format!("{rest} more"));
        let details: Vec<String> = parts.iter().take(NAMED_ELEMENTS).map(named).chain(rest).collect();
        vec![if columns.len() > 1 { family(name) } else { name }.into(), size, details.join("; ")]
    }

    fn write(&self, page: &mut Page, model: &Model) {
        let columns: Vec<usize> = (0..self.names.len()).collect();
        let families = columns.chunk_by(|&a, &b| family(&self.names[a]) == family(&self.names[b]));
        let (idle, active): (Vec<&[usize]>, Vec<_>) = families
            .partition(|columns| self.paths.iter().all(|path| columns.iter().all(|&column| path[column] == 0.0)));
        let when = model.date(self.stage).map_or(
            if self.stage == 1 { "at the first stage".into() } else { format!("at stage {}", self.stage) },
            |date| format!("on {}", date.replace('T', " at ")),
        );
        let lead = match self.paths.iter().all(|path| *path == self.paths[0]) {
            true => format!("This is the decision {when}."),
            false => {
                format!("The decision {when} depends on what is seen then, so this gives its average and its range.")
            }
        };
        page.section("What to do now", &lead);
        let mut rows: Vec<Vec<String>> =
            active.iter().take(MOST_ROWS).map(|columns| self.row(model, columns)).collect();
        let width = if rows.iter().all(|row| row[2].is_empty()) { 2 } else { 3 };
        rows.iter_mut().for_each(|row| row.truncate(width));
        page.table(&["Decision", "Amount", "Of which"][..width], rows);
        if active.len() > MOST_ROWS {
            page.text(&format!(
                "{} more decisions are not shown. `riskbound decide` lists them all.",
                active.len() - MOST_ROWS
            ));
        }
        if !idle.is_empty() {
            page.text(&format!(
                "These stay at zero: {}.",
                list(idle.iter().map(|columns| family(&self.names[columns[0]]).into()))
            ));
        }
    }
}

/// A gap of this many percent tells a reader next to nothing about the plan.
const WIDE_GAP: f64 = 50.0;
/// From this many percent on, a reader wants to know whether the plan or the proof is at fault.
const NOTABLE_GAP: f64 = 1.0;

/// The headline and the explanation of how near the plan is to the best one.
fn assurance(policy: &Policy, using: Using) -> (String, String) {
    let (verdict, model, evidence) = (policy.verdict(), policy.model(), policy.evidence());
    // Only a bound on the value of the policy that this page shows says anything about it.
    let own = evidence.best_for(using).filter(|_| !verdict.crossed);
    let Some((bound, gap)) = own.and_then(|(bound, cost)| Some((bound, evidence.gap_percent(cost)?))) else {
        let other = verdict.gap_percent.filter(|_| !verdict.crossed).map_or("A longer run may.".into(), |gap| {
            format!("It did show {}% for another plan, as the last section explains.", amount(gap, 2, ""))
        });
        return (
            "Not known yet".into(),
            format!("This run could not show how near this plan is to the best one. {other}"),
        );
    };
    let measure = match (model.is_risk_neutral(), model.maximizes()) {
        (true, maximizes) => format!("expected {}", if maximizes { "reward" } else { "cost" }),
        (false, _) => "objective, which counts bad outcomes extra".into(),
    };
    let scope =
        verdict.sample_size.map_or("the model".into(), |size| format!("the model's sample of {size} outcomes a stage"));
    let basis = bound.confidence.and(policy.log.confidence).map_or(format!("That is proven for {scope}"), |level| {
        format!("That holds for {scope} with {}% confidence", figure(100.0 * level))
    });
    let estimated = verdict.estimated_gap_percent.filter(|_| using == policy.runs() && gap >= NOTABLE_GAP);
    let estimated =
        estimated.filter(|_| verdict.estimate.is_some_and(|each| each.paths > 0)).map_or(String::new(), |gap| {
            format!(" By an estimate, which proves nothing, it is within {}%.", amount(gap.max(0.0), 2, ""))
        });
    match gap {
        ..0.01 => ("Best possible".into(), format!("No plan beats this plan on the {measure}. {basis}.")),
        WIDE_GAP.. => (
            "Not sure yet".into(),
            format!(
                "This run could not rule out a much better plan: its gap is {}%. A longer run will narrow that.{estimated}",
                amount(gap, 2, "")
            ),
        ),
        _ => (
            format!("Within {}%", amount(gap, 2, "")),
            format!("No plan beats this plan by more than this on the {measure}. {basis}.{estimated}"),
        ),
    }
}

/// The card that sets the result on the model's laws beside that on their sample.
fn on_fresh_draws(policy: &Policy, what: &str) -> Option<(String, String, String)> {
    let (check, unit) = (policy.log.sample_check.as_ref()?, &policy.model().problem.annotations.cost_unit);
    let (title, lead) =
        ("On fresh draws".into(), "The plan was made for a sample of the futures that the model allows.");
    if let Some(failure) = &check.failure {
        return Some((title, "It can fail".into(), format!("{lead} On a fresh one it failed: {failure}.")));
    }
    let (fresh, own) =
        (check.fresh?, check.own.map(|own| format!(" On that sample it is {}.", amount(own.mean, 3, unit))));
    let margin = amount(2.0 * fresh.standard_error, 1, unit);
    let text =
        format!("{lead} This is its expected {what} on others, give or take {margin}.{}", own.unwrap_or_default());
    Some((title, amount(fresh.mean, 3, unit), text))
}

pub fn write(page: &mut Page, policy: &Policy, first: &FirstDecisions, totals: &Totals, using: Using) {
    let model = policy.model();
    let (what, unit, tail) = (
        if model.maximizes() { "reward" } else { "cost" },
        &model.problem.annotations.cost_unit,
        figure(100.0 * totals.tail_probability()),
    );
    let span = model
        .date(1)
        .zip(model.date(model.stages()))
        .map(|(first, last)| format!(", the first on {first} and the last on {last}"));
    page.text(&format!(
        "A plan for {}{}.",
        crate::error::counted(model.stages(), "stage"),
        span.unwrap_or_default().replace('T', " at ")
    ));
    if !first.names.is_empty() {
        first.write(page, model);
    }
    let mut cards = Vec::new();
    if totals.count() > 0 {
        // Two standard errors hold the true mean about 19 times in 20.
        let margin = totals.standard_error().filter(|error| *error > 0.0);
        let margin = margin.map(|error| format!(", give or take {}", amount(2.0 * error, 1, unit))).unwrap_or_default();
        cards.push((
            format!("Expected {what}"),
            amount(totals.mean(), 3, unit),
            format!("The average total over {} possible futures{margin}.", totals.count()),
        ));
        let worst = amount(totals.quantile(if model.maximizes() { 0.0 } else { 1.0 }), 3, unit);
        cards.push((
            "If things go badly".into(),
            amount(totals.tail_mean(), 3, unit),
            format!("The average of the worst {tail}% of them. The very worst is {worst}."),
        ));
    }
    cards.extend(on_fresh_draws(policy, what).filter(|_| using == policy.runs()));
    let (headline, explanation) = assurance(policy, using);
    cards.push(("How sure we are".into(), headline, explanation));
    page.raw("<h2>What to expect</h2>");
    page.cards(cards);
}
