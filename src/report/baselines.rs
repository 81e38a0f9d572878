//! What the policy gains over a deterministic plan, and what perfect foresight would gain over it.

use super::amounts::amount;
use super::page::Page;
use super::words::give_or_take;
use crate::control::RunControl;
use crate::study::{Strategy, gains_over_baselines};
use crate::trained::Policy;

pub fn write(page: &mut Page, policy: &Policy, control: RunControl) {
    let (model, graph) = (policy.model(), policy.outer.graph());
    if graph.transitions.iter().all(|transition| transition.len() == 1) {
        return;
    }
    let (unit, sign) = (&model.problem.annotations.cost_unit, model.problem.sign());
    let card = |(strategy, found): (Strategy, _)| {
        let (title, factor, meaning) = match strategy {
            Strategy::Foresight => (
                "Room left to perfect foresight",
                -sign,
                "Knowing each future in advance would gain this much on average",
            ),
            _ => (
                "Gain over a deterministic plan",
                sign,
                "Against planning anew on the average future at each stage, this is the average gain",
            ),
        };
        let (value, text) = match found {
            None => (
                "Not measured".into(),
                format!(
                    "It takes longer than this report may. `riskbound evaluate --baseline {}` measures it.",
                    strategy.name()
                ),
            ),
            Some(Err(error)) => ("No such plan".into(), format!("It fails: {error}.")),
            Some(Ok((difference, paths))) => {
                let gain = crate::study::Difference::as_gain(difference, factor);
                let doubt = if gain.is_clear { "" } else { " That cannot be told from zero." };
                (
                    amount(gain.mean, 3, unit),
                    format!("{meaning}{}, over {paths} futures.{doubt}", give_or_take(gain, unit)),
                )
            }
        };
        (title.into(), value, text)
    };
    let caution = if model.is_risk_neutral() {
        ""
    } else {
        " These are averages, and this plan gives up some of its average to do better in bad times."
    };
    page.section("What the plan gains", &format!("Each alternative met the same futures as the plan.{caution}"));
    page.cards(gains_over_baselines(policy, control).into_iter().map(card));
}
