//! Shares cuts among twins: nodes whose LPs differ only in their bounds and right-hand sides.
//!
//! Such are the nodes of a stage that sees its inflows before it decides. Duals that are feasible for one twin are
//! feasible for all, so each solve gives every twin a cut with the same slope (Higle and Sen, 1991). That cut is seldom
//! tight, but it carries the news from later stages. So a pass solves only a few twins, and makes many more iterations.

use crate::approximation::{Cut, PendingCuts};
use crate::lp::Solver;
use crate::random::Stream;
use crate::subproblem::OuterPolicy;
use crate::tolerance;
use std::ops::Range;

/// The share of the choice among twins that ignores their worst-case weights.
const EVEN: f64 = 0.3;

/// Marks `count` twins to solve. Each is a node with one of its outcomes, whose worst-case weight may be known.
pub fn choose(family: &[(usize, usize)], count: usize, weights: &[f64], stream: &mut Stream) -> Vec<bool> {
    let mut solved = vec![count == family.len(); family.len()];
    if count < family.len() {
        let weight = |twin: &(usize, usize)| weights.get(twin.1).copied().unwrap_or(1.0);
        let (sum, even) = (family.iter().map(weight).sum::<f64>().max(f64::MIN_POSITIVE), EVEN / family.len() as f64);
        let chances: Vec<f64> = family.iter().map(|twin| (1.0 - EVEN) * weight(twin) / sum + even).collect();
        stream.resample(&chances, count).into_iter().for_each(|place| solved[place] = true);
    }
    solved
}

/// Pending cuts of V, each with the twins that it holds for and what to add to it for each of them.
#[derive(Default)]
pub struct Offers(Vec<(usize, Range<usize>, Vec<f64>)>);

/// A pending cut, what to add to it, and its value then at some state.
pub struct Offer {
    cut: usize,
    shift: f64,
    value: f64,
    state: Vec<f64>,
}

impl Offers {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Offers the pending cut with this index, which the solver has just given for a node.
    pub fn add(&mut self, policy: &OuterPolicy, node: usize, cut: usize, solver: &Solver) {
        let family = &policy.families[node];
        if family.solved(family.nodes.len()) < family.nodes.len() {
            self.0.push((
                cut,
                family.nodes.clone(),
                family.shifts(node, policy.subproblems[node].for_training(), solver),
            ));
        }
    }

    /// The offer that is highest at a node's state.
    pub fn best(&self, pending: &PendingCuts, node: usize, state: &[f64]) -> Option<Offer> {
        let offers = self.0.iter().filter(|offer| offer.1.contains(&node)).map(|(cut, twins, shifts)| {
            let shift = shifts[node - twins.start];
            (*cut, shift, pending.value_function.cuts[*cut].1.value(state) + shift)
        });
        let (cut, shift, value) = offers.filter(|offer| offer.2.is_finite()).max_by(|a, b| a.2.total_cmp(&b.2))?;
        Some(Offer { cut, shift, value, state: state.to_vec() })
    }
}

impl Offer {
    /// Makes it a cut of the node, if it rises above the value that is known there.
    pub fn accept(self, pending: &mut PendingCuts, node: usize, known: f64) {
        if self.value - known > tolerance::USEFUL_CUT * self.value.abs() {
            let (id, cut) = (pending.next_id(), pending.value_function.cuts[self.cut].1.clone());
            let cut = Cut { id, intercept: cut.intercept + self.shift, point: self.state.into(), ..cut };
            pending.value_function.push(node, cut);
        }
    }
}
