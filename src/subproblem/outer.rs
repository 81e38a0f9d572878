//! How the outer approximation enters a node's LP: cuts of W and feasibility cuts, as lazy rows.
//!
//! A pool holds thousands of cuts, of which a solution needs only a few. So the LP is solved with those that it has, the
//! most violated one is added, and that repeats until none is violated.

use super::build::Subproblem;
use super::policy::OuterPolicy;
use super::tangents::Tangents;
use crate::approximation::PendingCuts;
use crate::graph::Node;
use crate::linalg::{dot, largest};
use crate::lp::{LazyRows, Rows, Tag};

pub struct SubproblemRows<'a> {
    pub policy: &'a OuterPolicy,
    pub pending: &'a PendingCuts,
    pub node: &'a Node,
    pub subproblem: &'a Subproblem,
    pub tangents: Tangents<'a>,
    /// The post-decision state, then θ, at the latest solution.
    pub point: &'a mut Vec<f64>,
}

impl SubproblemRows<'_> {
    /// The row `top >= intercept + slope · point`, where `top` is a column or zero.
    fn push(&self, rows: &mut Rows, tag: Tag, top: Option<usize>, intercept: f64, slope: impl Iterator<Item = f64>) {
        let (post_decision, thetas) = (&self.node.post_decision, self.subproblem.thetas.start);
        rows.extend(top.map(|column| (column, 1.0)));
        let mut row_lower = intercept;
        for (index, a) in slope.enumerate() {
            match post_decision.get(index) {
                Some(coordinate) => {
                    row_lower += a * coordinate.constant;
                    rows.extend(coordinate.terms.iter().map(|&(column, b)| (column, -a * b)));
                }
                None => rows.extend([(thetas + index - post_decision.len(), -a)]),
            }
        }
        rows.push(tag, [], row_lower);
    }

    fn separate_feasibility_cuts(&self, transition: usize, rows: &mut Rows) {
        let transition = &self.policy.graph().transitions[transition];
        let mut worst = (0.0, None);
        for (branch, next) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
            for feasibility_cut in self.policy.feasibility_cuts_at(next, self.pending) {
                let shift =
                    largest(branch.outcomes.clone().map(|outcome| feasibility_cut.violation(branch.offset(outcome))));
                let moved: f64 = feasibility_cut
                    .slope
                    .iter()
                    .enumerate()
                    .map(|(state, a)| a * branch.map.dot(state, self.point))
                    .sum();
                if shift + moved > worst.0 {
                    worst = (shift + moved, Some((branch, feasibility_cut, shift)));
                }
            }
        }
        if let Some((branch, feasibility_cut, shift)) = worst.1 {
            let mut slope = vec![0.0; transition.dimension];
            feasibility_cut.slope.iter().enumerate().for_each(|(state, &a)| branch.map.add_line(state, a, &mut slope));
            self.push(rows, Tag::Carried(feasibility_cut.id), None, shift, slope.into_iter());
        }
    }
}

impl LazyRows for SubproblemRows<'_> {
    fn separate(&mut self, solution: &[f64], rows: &mut Rows) {
        self.point.clear();
        self.point.extend(self.node.post_decision.iter().map(|coordinate| coordinate.value(solution)));
        self.point.extend(&solution[self.subproblem.thetas.clone()]);
        if let (Some(transition), Some(top)) = (self.node.transition, self.subproblem.cost_to_go) {
            self.separate_feasibility_cuts(transition, rows);
            let pool = &self.policy.cuts.cost_to_go[transition];
            let arg_max = pool.max_affine.arg_max(self.point);
            let pending = self
                .pending
                .cost_to_go
                .of(transition)
                .map(|(_, cut)| (cut.intercept + dot(&cut.slope, self.point), cut));
            match pending.max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((value, cut)) if value > arg_max.value.max(solution[top]) => {
                    self.push(rows, Tag::Pooled(cut.id), Some(top), cut.intercept, cut.slope.iter().copied());
                }
                _ if arg_max.value > solution[top] => {
                    let (tag, cuts) = (Tag::Pooled(pool.ids[arg_max.index]), &pool.max_affine);
                    self.push(rows, tag, Some(top), cuts.intercept(arg_max.index), cuts.slope(arg_max.index));
                }
                _ => {}
            }
        }
        self.tangents.separate(solution, rows);
    }

    fn recall(&mut self, id: u64, rows: &mut Rows) {
        let (Some(transition), top) = (self.node.transition, self.subproblem.cost_to_go) else { return };
        let pool = &self.policy.cuts.cost_to_go[transition];
        if let Ok(index) = pool.ids.binary_search(&id) {
            self.push(rows, Tag::Pooled(id), top, pool.max_affine.intercept(index), pool.max_affine.slope(index));
        } else if let Some((_, cut)) = self.pending.cost_to_go.of(transition).find(|(_, cut)| cut.id == id) {
            self.push(rows, Tag::Pooled(id), top, cut.intercept, cut.slope.iter().copied());
        }
    }
}
