//! Starts training from the policy of a model that has changed since.
//!
//! A cut of a node stays valid if nothing from that node on has changed, so it is kept. Elsewhere the old policy only
//! suggests trial points, and cuts are made anew at those.

mod matching;
mod remake;

use super::trainer::Trainer;
use crate::approximation::CutPool;
use crate::error::{Result, counted};
use crate::subproblem::OuterPolicy;
use crate::trained::Policy;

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

/// Copies the cuts of V from an old node, and those of W if the node is the first before its transition. Returns how many.
fn copy_cuts(new: &mut OuterPolicy, node: usize, old: &OuterPolicy, former: usize) -> usize {
    let pool = &mut new.cuts.value_function[node];
    pool.clone_from(&old.cuts.value_function[former]);
    if !new.subproblems.for_training(node).program.has_shape_of(&old.subproblems.for_training(former).program) {
        pool.bases.fill(Default::default());
    }
    let mut count = pool.len();
    if let Some((own, then)) = new.graph().nodes[node].transition.zip(old.graph().nodes[former].transition)
        && new.graph().transitions[own].owners.start == node
        && new.cuts.cost_to_go[own].max_affine.dimension() == old.cuts.cost_to_go[then].max_affine.dimension()
    {
        new.cuts.cost_to_go[own].clone_from(&old.cuts.cost_to_go[then]);
        count += new.cuts.cost_to_go[own].len();
    }
    count
}

/// Gives a policy that has no cuts yet what it can use of an old one.
pub fn carry_over(trainer: &mut Trainer, earlier: &Policy, shift: Option<usize>) -> Result<CarryOver> {
    let (new, old) = (&mut trainer.policy.outer, &earlier.outer);
    let mut taken = CarryOver { shift: matching::shift_between(old, new, shift)?, ..CarryOver::default() };
    let steps = matching::matching_steps(old, new, taken.shift);
    let nodes = matching::matching_nodes(old, new, &steps);
    let same = matching::unchanged(old, new, &steps, &nodes);
    // Cuts keep their numbers, so that the old bases still find them.
    trainer.policy.training.progress.passes = earlier.training.progress.passes;
    let (stages, mut changed_stages) = (new.model.stages(), std::collections::HashSet::new());
    for (node, former) in nodes.iter().enumerate() {
        if let Some(former) = former.filter(|_| same[node]) {
            taken.cuts_kept += copy_cuts(new, node, old, former);
            new.cuts.feasibility_cuts[node].clone_from(&old.cuts.feasibility_cuts[former]);
        } else {
            let step = new.graph().nodes[node].step;
            changed_stages.extend(step.map(|step| new.model.problem.steps[step].stage.min(stages)));
        }
    }
    taken.stages_kept = stages - changed_stages.len();

    remake::cut_changes(trainer, earlier, &nodes, &same)?;
    let (new, tuning) = (&trainer.policy.outer, &trainer.policy.outer.tuning().training);
    let cuts: usize = new.cuts.value_function.iter().chain(&new.cuts.cost_to_go).map(CutPool::len).sum();
    taken.cuts_remade = cuts.saturating_sub(taken.cuts_kept);
    if cuts > 0 {
        let worth = taken.stages_kept as f64 + tuning.worth_of_remade_cuts * changed_stages.len() as f64;
        trainer.policy.training.progress.inherited =
            (earlier.training.progress.age() as f64 * worth / stages as f64) as usize;
    }
    trainer.update_lower_bound();
    Ok(taken)
}
