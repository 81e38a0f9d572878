//! Where the outcomes of each transition lie, for a risk measure that moves probability between near ones.

use super::Model;
use crate::error::{Result, require};
use crate::graph::Transition;
use crate::risk::{Places, Risk};
use std::collections::HashMap;

/// The work of such a measure grows with the square of the outcomes.
const MOST_OUTCOMES: usize = 2000;

fn in_need<'a>(model: &'a Model, risks: &'a [Risk]) -> impl Iterator<Item = (&'a Transition, &'a Risk)> {
    let risk = |transition: &Transition| &risks[transition.stage.clamp(1, risks.len()) - 1];
    model
        .graph
        .transitions
        .iter()
        .map(move |transition| (transition, risk(transition)))
        .filter(|own| own.1.needs_places())
}

pub fn check(model: &Model, risks: &[Risk]) -> Result<()> {
    let most = in_need(model, risks).map(|own| own.0.len()).max().unwrap_or(0);
    require!(
        most <= MOST_OUTCOMES,
        "`wasserstein` takes at most {MOST_OUTCOMES} outcomes at a stage, not {most}; use fewer with `--samples`"
    );
    Ok(())
}

/// Each transition's own measure, by the first node that it follows.
pub fn place_risks(model: &Model, risks: &[Risk]) -> HashMap<usize, Risk> {
    in_need(model, risks)
        .map(|(transition, risk)| (transition.owners.start, risk.among(|| places(model, transition))))
        .collect()
}

/// An outcome is the step's own noise if that is still unseen, and then what the next step sees first. They come in the order in which
/// the graph crosses those. Regimes and initial states keep their probabilities, unless the regimes are the levels of a noise.
fn places(model: &Model, transition: &Transition) -> Places {
    let problem = &model.problem;
    let rows = |step: usize, is_drawn: bool| -> Vec<&[f64]> {
        if is_drawn { problem.noise(step).iter().map(|outcome| outcome.1).collect() } else { vec![&[]] }
    };
    let step = model.graph.nodes[transition.owners.start].step;
    let (edges, own) = match step {
        Some(step) => (&problem.steps[step].edges, rows(step, !problem.template(step).observed)),
        None => (&problem.start, vec![&[][..]; problem.initial.len()]),
    };
    if edges.targets.is_empty() {
        return Places::of_one_group(own.into_iter());
    }
    let has_levels = problem.annotations.records.iter().any(|record| !record.lattice_scales.is_empty());
    let (mut places, mut groups) = (Places::default(), HashMap::new());
    for &(target, _) in &edges.targets {
        let (data, seen) = (&problem.steps[target], rows(target, problem.template(target).observed));
        for (index, before) in own.iter().enumerate() {
            let regimes = (!has_levels).then_some((data.regime(), &data.next_regime));
            let count = groups.len();
            let group = *groups.entry((regimes, step.is_none().then_some(index))).or_insert(count);
            places.0.extend(seen.iter().map(|after| (group, [*before, *after].concat())));
        }
    }
    places
}
