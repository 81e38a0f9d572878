//! Shares cuts among twins: nodes whose LPs differ only in their bounds and right-hand sides.
//!
//! Such are the nodes of a stage that sees its inflows before it decides. Duals that are feasible for one twin are
//! feasible for all, so each solve gives every twin a cut with the same slope (Higle and Sen, 1991). That cut is seldom
//! tight, but it carries the news from later stages. So a pass solves only a few twins, and makes many more iterations.

use crate::approximation::{Cut, PendingCuts};
use crate::linalg::Short;
use crate::lp::Solver;
use crate::subproblem::OuterPolicy;
use crate::tolerance;
use std::ops::Range;

/// The latest cuts of V of a pass, in the form in which twins can take them.
#[derive(Default)]
pub struct SharedCuts(Vec<SharedCut>);

struct SharedCut {
    /// Its index among the pending cuts.
    index: usize,
    /// The twins that it holds for, and what to add to it for each.
    twins: Range<usize>,
    shifts: Vec<f64>,
}

impl SharedCuts {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Shares the pending cut with this index, which the solver has just given for a node.
    pub fn add(&mut self, policy: &OuterPolicy, node: usize, index: usize, solver: &Solver) {
        let family = policy.subproblems.family(node);
        if family.solved(family.nodes.len()) < family.nodes.len() {
            let shifts = family.shifts(node, policy.subproblems.for_training(node), solver);
            self.0.push(SharedCut { index, twins: family.nodes.clone(), shifts });
        }
    }

    /// Gives a node the shared cut that is highest at a state, if that rises above the value that is `known` there. Returns
    /// false if no cut holds for the node.
    pub fn hand_to(&self, pending: &mut PendingCuts, node: usize, state: &[f64], known: f64) -> bool {
        let shifted = self.0.iter().filter(|shared| shared.twins.contains(&node)).map(|shared| {
            let (cut, shift) = (&pending.value_function.cuts[shared.index].1, shared.shifts[node - shared.twins.start]);
            (cut.value(state) + shift, cut, shift)
        });
        let best = shifted.filter(|each| each.0.is_finite()).max_by(|a, b| a.0.total_cmp(&b.0));
        let Some((value, cut, shift)) = best else { return false };
        if value - known > tolerance::USEFUL_CUT * value.abs() {
            let (intercept, slope, basis) = (cut.intercept + shift, Short::from_slice(&cut.slope), cut.basis.clone());
            let id = pending.next_id();
            pending.value_function.push(node, Cut { id, intercept, slope, point: Short::from_slice(state), basis });
        }
        true
    }
}
