//! The `calendar` key, and what an expression can ask about the stage at hand.

use super::reader::Reader;
use super::tree::Entry;
use crate::error::{Result, suggestion};
use crate::problem::calendar::{Calendar, DAY, HOUR, Period, SeasonKind};
use crate::problem::expr::Term;

const DATA: [&str; 4] = ["number", "days", "hours", "month"];

pub fn calendar(entry: &Entry, stages: usize) -> Result<Calendar> {
    entry.allow(&["start", "step", "steps", "timezone"])?;
    let period = |step: &Entry| Period::parse(step.text()?).map_err(|error| step.locate(error));
    let steps = match (entry.get("step"), entry.get("steps")) {
        (Some(_), Some(steps)) => return Err(steps.fault("give `step` or `steps`, but not both")),
        (_, None) => period(entry.need("step")?)?.to_string(),
        (None, Some(steps)) => {
            let (mut texts, mut total) = (Vec::new(), 0);
            for (number, item) in (1..).zip(steps.items()) {
                item.allow(&["step", "count"])?;
                let takes_the_rest = number == steps.items().len() && item.get("count").is_none();
                let count =
                    if takes_the_rest { stages.saturating_sub(total).max(1) } else { item.need("count")?.count()? };
                texts.push(format!("{count} x {}", period(item.need("step")?)?));
                total += count;
            }
            if total != stages {
                return Err(steps.fault(format!("the counts add up to {total}, but `stages` is {stages}")));
            }
            texts.join(", ")
        }
    };
    let zone = entry.get("timezone").map(|zone| zone.text().map(|name| format!("[{name}]"))).transpose()?;
    let start = format!("{}{}", entry.need("start")?.text()?, zone.unwrap_or_default());
    Calendar::parse(&start, &steps).map_err(|error| entry.locate(error))
}

impl Reader<'_> {
    /// The parameter that `stage.WHAT` stands for.
    pub fn stage_datum(&mut self, at: usize, what: &str) -> Result<Term> {
        if let Some(term) = self.stage_data.get(what) {
            return Ok(term.clone());
        }
        let stages = 1..=self.builder.spec.stages() as i64;
        let values: Vec<f64> = match (what, self.builder.spec.annotations.calendar) {
            _ if !DATA.contains(&what) => {
                return Err(self.fault(at, format!("a stage has no `{what}`{}", suggestion(what, DATA))));
            }
            ("number", _) => stages.map(|stage| stage as f64).collect(),
            (_, None) => return Err(self.fault(at, format!("`stage.{what}` needs a `calendar`"))),
            ("hours", Some(calendar)) => stages.map(|stage| calendar.seconds(stage) as f64 / HOUR as f64).collect(),
            // A day on which the clocks change is one day all the same.
            ("days", Some(calendar)) => {
                let begin = |stage: i64| calendar.local(calendar.begin(stage));
                let length = |stage| {
                    if calendar.step_at(stage).seconds() < DAY {
                        calendar.seconds(stage)
                    } else {
                        begin(stage + 1) - begin(stage)
                    }
                };
                stages.map(|stage| length(stage) as f64 / DAY as f64).collect()
            }
            (_, Some(calendar)) => {
                stages.map(|stage| (SeasonKind::Month.of(calendar.local_middle(stage)) + 1) as f64).collect()
            }
        };
        let term = Term::Symbol(self.builder.parameter(format!("stage.{what}"), values).0);
        self.stage_data.insert(what.into(), term.clone());
        Ok(term)
    }
}
