//! Pairs the steps and nodes of a changed model with those of the old one, and finds where nothing has changed.

use crate::error::{Result, require};
use crate::graph::NoiseTiming;
use crate::problem::NodeSpec;
use crate::subproblem::OuterPolicy;
use std::collections::HashMap;

/// The stages between the starts of two models, as given or as their calendars tell.
pub fn shift_between(old: &OuterPolicy, new: &OuterPolicy, given: Option<usize>) -> Result<usize> {
    let by_dates = old.model.problem.annotations.calendar.zip(new.model.problem.annotations.calendar);
    let first = by_dates.map_or(Ok(1), |(old, new)| old.stage_of(&new.start_text()))?;
    let shift = given.unwrap_or(usize::try_from(first - 1).unwrap_or(0));
    require!(
        shift < old.model.stages() || old.graph().cyclic,
        "the earlier policy has {} stages, so after a shift of {shift} nothing is left of it",
        old.model.stages()
    );
    Ok(shift)
}

/// For each new step, the old one that stands where it does. Beyond the old horizon that is one of the last stage.
pub fn matching_steps(old: &OuterPolicy, new: &OuterPolicy, shift: usize) -> Vec<Option<usize>> {
    let (last, mut by_name, mut by_stage) = (old.model.stages(), HashMap::new(), HashMap::new());
    let place = |step: &NodeSpec, stage: usize| (if step.terminal { 0 } else { stage }, step.recourse);
    for (index, step) in old
        .model
        .problem
        .steps
        .iter()
        .enumerate()
        .filter(|each| !matches!(old.graph().timings[each.0], NoiseTiming::Unreachable))
    {
        by_name.insert((place(step, step.stage), &step.name, &step.next_regime), index);
        by_stage.entry(place(step, step.stage)).or_insert(index);
    }
    let find = |step: &NodeSpec| {
        let stage = step.stage.saturating_add(shift);
        let place = place(step, if old.graph().cyclic { (stage - 1) % last + 1 } else { stage.min(last) });
        by_name.get(&(place, &step.name, &step.next_regime)).or_else(|| by_stage.get(&place)).copied()
    };
    new.model.problem.steps.iter().map(find).collect()
}

/// For each new node, an old one whose states mean the same.
pub fn matching_nodes(old: &OuterPolicy, new: &OuterPolicy, steps: &[Option<usize>]) -> Vec<Option<usize>> {
    let find = |(index, node): (usize, &crate::graph::Node)| {
        let (step, former) = (node.step?, steps[node.step?]?);
        let found = match (&new.graph().timings[step], &old.graph().timings[former]) {
            (NoiseTiming::NodePerOutcome(own), NoiseTiming::NodePerOutcome(first)) => {
                first + (index - own) % old.model.problem.noise(former).len()
            }
            (NoiseTiming::AugmentedState(_, own), NoiseTiming::AugmentedState(node, lift)) if own == lift => *node,
            (NoiseTiming::DecisionHazard(_), NoiseTiming::DecisionHazard(node)) => *node,
            _ => return None,
        };
        (new.model.problem.template(step).states == old.model.problem.template(former).states).then_some(found)
    };
    new.graph().nodes.iter().enumerate().map(find).collect()
}

/// For each new node, whether nothing has changed from it on.
pub fn unchanged(old: &OuterPolicy, new: &OuterPolicy, steps: &[Option<usize>], nodes: &[Option<usize>]) -> Vec<bool> {
    let (before, now, mut templates) = (&old.model.problem, &new.model.problem, HashMap::new());
    let mut is_alike = |index: usize, former: usize| {
        let (node, other) = (&new.graph().nodes[index], &old.graph().nodes[former]);
        let (Some(step), Some(old_step)) = (node.step, other.step) else { return false };
        let (own, then) = (&now.steps[step], &before.steps[old_step]);
        let risks = new
            .graph()
            .transition(index)
            .zip(old.graph().transition(former))
            .map(|(a, b)| (new.model.risk(a.stage), old.model.risk(b.stage)));
        let covers = |(a, b): (&crate::graph::Reach, &crate::graph::Reach)| {
            b.range.0 <= a.range.0 && a.range.1 <= b.range.1 && (a.is_whole || !b.is_whole)
        };
        *templates.entry((own.template, then.template)).or_insert_with(|| now.template(step) == before.template(old_step))
            && (now.maximize, new.subproblems.method, new.graph().has_integers) == (before.maximize, old.subproblems.method, old.graph().has_integers)
            && (&own.parameters, own.edges.discount, &node.post_decision) == (&then.parameters, then.edges.discount, &other.post_decision)
            && own.edges.targets.iter().map(|&(next, p)| (steps[next], p)).eq(then.edges.targets.iter().map(|&(next, p)| (Some(next), p)))
            && now.noise(step) == before.noise(old_step)
            && risks.is_none_or(|(a, b)| a.is_text() && b.is_text() && a.to_string() == b.to_string())
            // Cuts build on these bounds and ranges, which may depend on the initial state.
            && old.cuts.a_priori_bounds[former] <= new.cuts.a_priori_bounds[index]
            && node.reach.iter().zip(&other.reach).all(covers)
    };
    let mut same: Vec<bool> =
        nodes.iter().enumerate().map(|(index, former)| former.is_some_and(|former| is_alike(index, former))).collect();
    loop {
        let count = same.iter().filter(|same| **same).count();
        for transition in new.graph().transitions.iter().rev() {
            if transition.owners.clone().chain(transition.next_nodes()).any(|node| !same[node]) {
                same[transition.owners.clone()].fill(false);
            }
        }
        if count == same.iter().filter(|same| **same).count() {
            return same;
        }
    }
}
