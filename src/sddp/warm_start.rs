//! Starts training from the policy of a model that has changed since.
//!
//! A cut of a node stays valid if nothing from that node on has changed, so it is kept. Elsewhere no old number is used
//! but the trial points, which are good guesses of where the new policy will go. Cuts are made anew at those, in one sweep
//! from the last stage back.

use super::pass::GoOn;
use super::renewal::Sweep;
use crate::approximation::CutPool;
use crate::error::{ErrorKind, Result, counted, require};
use crate::graph::{NoiseTiming, ROOT};
use crate::parallel::Communicator;
use crate::problem::NodeSpec;
use crate::subproblem::OuterPolicy;
use std::collections::HashMap;

/// Each stage is cut at this many old trial points for each old iteration. From a third of that to three times, the gain
/// is about the same on the cascades and on New Zealand's system, and ten times loses.
const POINTS_PER_ITERATION: f64 = 0.1;
/// Where stages have many regimes, the sweep still solves at most this share of the LPs that went into the old policy.
const SWEEP_SHARE: f64 = 0.5;
/// The points of a stage, however short the old training was.
const LEAST_POINTS: f64 = 4.0;

/// What a run has taken from an earlier policy. It prints as a sentence.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct CarryOver {
    /// The stages that have passed: the old stage `shift + 1` is the new stage 1.
    pub shift: usize,
    /// The stages from which on nothing has changed.
    pub stages_kept: usize,
    /// The cuts of those stages, which were kept as they were.
    pub cuts_kept: usize,
    /// The cuts that were made anew, at the old trial points of the other stages.
    pub cuts_remade: usize,
}

impl std::fmt::Display for CarryOver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { shift, stages_kept, cuts_kept, cuts_remade } = *self;
        let moved = if shift > 0 { format!(", whose stage {} is now stage 1", shift + 1) } else { String::new() };
        let stages = counted(stages_kept, "unchanged stage");
        write!(f, "Started from an earlier policy{moved}. ")?;
        match (cuts_kept, cuts_remade) {
            (0, 0) => write!(f, "None of it could be used, since its states differ."),
            (0, _) => write!(
                f,
                "The future has changed at every stage, so {cuts_remade} cuts were made anew at its trial points."
            ),
            (_, 0) => write!(f, "Its {cuts_kept} cuts for {stages} were kept."),
            _ => write!(
                f,
                "Its {cuts_kept} cuts for {stages} were kept, and {cuts_remade} were made anew for the others."
            ),
        }
    }
}

/// The stages between the starts of two models, as given or as their calendars tell.
fn shift_between(old: &OuterPolicy, new: &OuterPolicy, given: Option<usize>) -> Result<usize> {
    let by_dates = old.model.problem.annotations.calendar.zip(new.model.problem.annotations.calendar);
    let shift = given
        .unwrap_or_else(|| by_dates.map_or(0, |(old, new)| usize::try_from(old.stage_at(new.start) - 1).unwrap_or(0)));
    require!(
        shift < old.model.stages() || old.graph().cyclic,
        "the earlier policy has {} stages, so after a shift of {shift} nothing is left of it",
        old.model.stages()
    );
    Ok(shift)
}

/// For each new step, the old one that stands where it does. Beyond the old horizon that is one of the last stage.
fn matching_steps(old: &OuterPolicy, new: &OuterPolicy, shift: usize) -> Vec<Option<usize>> {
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
        by_name.insert((place(step, step.stage), step.name.as_str()), index);
        by_stage.entry(place(step, step.stage)).or_insert(index);
    }
    let find = |step: &NodeSpec| {
        let stage = step.stage.saturating_add(shift);
        let place = place(step, if old.graph().cyclic { (stage - 1) % last + 1 } else { stage.min(last) });
        by_name.get(&(place, step.name.as_str())).or_else(|| by_stage.get(&place)).copied()
    };
    new.model.problem.steps.iter().map(find).collect()
}

/// For each new node, an old one whose states mean the same.
fn matching_nodes(old: &OuterPolicy, new: &OuterPolicy, steps: &[Option<usize>]) -> Vec<Option<usize>> {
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
fn unchanged(old: &OuterPolicy, new: &OuterPolicy, steps: &[Option<usize>], nodes: &[Option<usize>]) -> Vec<bool> {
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
            && (now.maximize, new.settings.method, new.graph().has_integers) == (before.maximize, old.settings.method, old.graph().has_integers)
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

/// Gives a policy that has no cuts yet what it can use of an old one.
pub fn carry_over(
    new: &mut OuterPolicy,
    old: &OuterPolicy,
    shift: Option<usize>,
    communicator: &Communicator,
    go_on: GoOn,
) -> Result<CarryOver> {
    let mut taken = CarryOver { shift: shift_between(old, new, shift)?, ..CarryOver::default() };
    let steps = matching_steps(old, new, taken.shift);
    let nodes = matching_nodes(old, new, &steps);
    let (same, graph) = (unchanged(old, new, &steps, &nodes), std::sync::Arc::clone(&new.model.graph));
    // Cuts keep their numbers, so that the old bases still find them.
    new.training.progress.passes = old.training.progress.passes;
    let mut changed_stages = std::collections::HashSet::new();
    for (index, node) in graph.nodes.iter().enumerate() {
        let Some(former) = nodes[index].filter(|_| same[index]) else {
            changed_stages.extend(node.step.map(|step| new.model.problem.steps[step].stage.min(new.model.stages())));
            continue;
        };
        new.cuts.value_function[index] = old.cuts.value_function[former].clone();
        new.cuts.feasibility_cuts[index].clone_from(&old.cuts.feasibility_cuts[former]);
        if !new.subproblems[index].for_training().program.has_shape_of(&old.subproblems[former].for_training().program)
        {
            new.cuts.value_function[index].bases.fill(Default::default());
        }
        taken.cuts_kept += new.cuts.value_function[index].len();
        if let Some((own, then)) = node
            .transition
            .zip(old.graph().nodes[former].transition)
            .filter(|each| graph.transitions[each.0].owners.start == index)
        {
            new.cuts.cost_to_go[own] = old.cuts.cost_to_go[then].clone();
            taken.cuts_kept += new.cuts.cost_to_go[own].len();
        }
    }
    taken.stages_kept = new.model.stages() - changed_stages.len();

    let count = |policy: &OuterPolicy| -> usize {
        policy.cuts.value_function.iter().chain(&policy.cuts.cost_to_go).map(CutPool::len).sum()
    };
    sweep_changes(new, old, (&nodes, &same), &Sweep::new(new, communicator, go_on))?;
    taken.cuts_remade = count(new).saturating_sub(taken.cuts_kept);
    super::update_lower_bound(new);
    Ok(taken)
}

/// Cuts what has changed at the old trial points, from the last stage back. The points are taken evenly from the whole
/// training, since its early ones cover states that a changed model may well come to.
fn sweep_changes(
    new: &mut OuterPolicy,
    old: &OuterPolicy,
    (nodes, same): (&[Option<usize>], &[bool]),
    sweep: &Sweep,
) -> Result<()> {
    let (graph, iterations) = (std::sync::Arc::clone(&new.model.graph), old.iterations() as f64);
    let lps_per_point = new.lps_per_point() as f64;
    let points = (POINTS_PER_ITERATION * iterations).max(LEAST_POINTS);
    let solved =
        points.min(SWEEP_SHARE * iterations.max(LEAST_POINTS) * old.lps_per_iteration() as f64 / lps_per_point);
    let mut credit = 0.0;
    for (index, transition) in graph.transitions.iter().enumerate().rev() {
        let (owner, follows_change) = (transition.owners.start, transition.next_nodes().any(|node| !same[node]));
        if !sweep.goes_on()? {
            break;
        }
        let former =
            if owner == ROOT { Some(ROOT).filter(|_| follows_change) } else { nodes[owner].filter(|_| !same[owner]) };
        let pool = former.and_then(|former| Some(&old.cuts.cost_to_go[old.graph().nodes[former].transition?]));
        let dimension = new.cuts.cost_to_go[index].max_affine.dimension();
        let Some(pool) = pool.filter(|pool| pool.max_affine.dimension() == dimension) else { continue };
        let spread = |count: f64| -> Vec<Vec<f64>> {
            let count = pool.len().min(count as usize);
            (0..count).map(|turn| pool.point(pool.len() - 1 - turn * pool.len() / count).to_vec()).collect()
        };
        let outcome = if follows_change {
            // Where less than one point is affordable for each transition, they take turns.
            let count = (credit + solved).ceil();
            credit += solved - count;
            sweep
                .cut_successors(new, index, &spread(count))
                .and_then(|()| sweep.cut_cost_to_go(new, index, &spread(points)))
        } else {
            sweep.cut_cost_to_go(new, index, &spread(f64::INFINITY))
        };
        // An old trial point may lie where the new model has trouble that its own policy never meets.
        outcome.or_else(|error| if error.kind() == ErrorKind::Cluster { Err(error) } else { Ok(()) })?;
    }
    Ok(())
}
