//! One decision of the policy, and a first value for each of its outcomes.

use crate::bounds::interface::{BoundContext, BoundFailure};
use crate::bounds::walk::{Walker, ends_on_cycle};
use crate::graph::Transition;
use crate::linalg::{largest, least};
use crate::subproblem::OuterPolicy;
use serde::{Deserialize, Serialize};

/// A stored step keeps its worst outcomes apart, and merges the others into groups of one for this many that are worse.
const RANKS_PER_GROUP: usize = 12;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Step {
    /// What a unit of cost at this step is worth at the start.
    pub discount: f64,
    /// The cost before the outcome. Where a path through a cycle is cut off, it bounds all that follows.
    pub cost: f64,
    /// The first node that its transition follows, and the stage whose measure applies.
    pub node: usize,
    pub stage: usize,
    /// For each outcome, its probability and y. Both are empty if nothing follows.
    pub probabilities: Vec<f64>,
    pub totals: Vec<f64>,
    /// The part of each total that values a later decision, in present value. `None` if the total is exact.
    pub values: Vec<Option<f64>>,
}

/// Where a path stands.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub node: usize,
    pub state: &'a [f64],
    pub depth: usize,
    pub discount: f64,
}

/// Whether the successors of a decision are worth an LP each. On rare paths the cuts of V fall well short of their LPs. Under
/// the mean such a path counts only by its probability, and more paths are the better buy. A sum of blocks falls little short,
/// and with integers the LP is only a relaxation.
pub fn looking_ahead_pays(policy: &OuterPolicy, transition: &Transition) -> bool {
    let is_suited = !policy.model.takes_means() && policy.blocks.is_none() && !policy.graph().has_integers;
    is_suited && (2..=policy.tuning().tilted.outcomes_to_look_ahead * transition.dimension).contains(&transition.len())
}

impl Step {
    /// Takes the decision at a place, which stays in the walker. Returns the future, if there is one.
    pub fn take<'c>(
        &mut self,
        context: BoundContext<'c>,
        place: Place,
        looks_ahead: bool,
        walker: &mut Walker,
    ) -> Result<Option<&'c Transition>, BoundFailure> {
        let (policy, Place { node, state, depth, discount }) = (context.policy, place);
        self.discount = discount;
        self.probabilities.clear();
        self.totals.clear();
        self.values.clear();
        if ends_on_cycle(policy, discount, depth) {
            self.cost = walker.tail_value(context, node, state)?;
            return Ok(None);
        }
        let future = walker.step(context, node, state)?;
        self.cost = walker.action.cost;
        let Some(transition) = future else { return Ok(None) };
        if looks_ahead && looking_ahead_pays(policy, transition) {
            walker.solve_successors(policy, transition);
        }
        (self.node, self.stage) = (transition.owners.start, transition.stage);
        self.probabilities.extend_from_slice(&transition.probabilities);
        self.totals.extend_from_slice(&walker.outcomes.totals);
        for branch in &transition.branches {
            let goes_on = branch.node.is_some_and(|next| !policy.graph().nodes[next].is_closed_form());
            let next = &walker.outcomes.next[branch.outcomes.clone()];
            self.values.extend(next.iter().map(|next| goes_on.then_some(discount * transition.discount * next.value)));
        }
        Ok(future)
    }

    /// The range of the totals of some outcomes, in present value.
    pub fn range(&self, counts: impl Fn(usize) -> bool) -> f64 {
        let totals = || self.totals.iter().enumerate().filter(|each| counts(each.0)).map(|each| *each.1);
        (self.discount * (largest(totals()) - least(totals()))).max(0.0)
    }

    /// A copy with few outcomes that has about the same risk and tilt, and the place in it of one of the outcomes.
    pub fn merged(&self, outcome: usize) -> (Self, usize) {
        let mut order: Vec<usize> = (0..self.totals.len()).collect();
        order.sort_by(|&a, &b| {
            self.values[a].is_some().cmp(&self.values[b].is_some()).then(self.totals[b].total_cmp(&self.totals[a]))
        });
        let mut merged =
            Self { discount: self.discount, cost: self.cost, node: self.node, stage: self.stage, ..Self::default() };
        let mut place = 0;
        for alike in order.chunk_by(|&a, &b| self.values[a].is_some() == self.values[b].is_some()) {
            let mut rank = 0;
            while rank < alike.len() {
                let group = &alike[rank..alike.len().min(rank + (rank / RANKS_PER_GROUP).max(1))];
                let probability: f64 = group.iter().map(|&j| self.probabilities[j]).sum();
                let share = |j: usize| self.probabilities[j] / probability;
                if group.contains(&outcome) {
                    place = merged.totals.len();
                }
                merged.probabilities.push(probability);
                merged.totals.push(group.iter().map(|&j| share(j) * self.totals[j]).sum());
                merged.values.push(group.iter().map(|&j| Some(share(j) * self.values[j]?)).sum());
                rank += group.len();
            }
        }
        (merged, place)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn merging_keeps_the_mean_the_worst_outcomes_and_the_ends() {
        let totals: Vec<f64> = (0..1000).map(|j| f64::from(j * 7 % 1000)).collect();
        let values = totals.iter().enumerate().map(|(j, y)| (j > 0).then_some(y / 2.0)).collect();
        let (merged, place) = Step { probabilities: vec![1e-3; 1000], totals, values, ..Step::default() }.merged(142);
        assert!(merged.totals.len() < 80 && merged.values.iter().filter(|value| value.is_none()).count() == 1);
        assert_close(crate::linalg::dot(&merged.totals, &merged.probabilities), 499.5, 1e-12);
        assert_eq!((merged.totals[place], merged.values[place]), (994.0, Some(497.0)));
    }
}
