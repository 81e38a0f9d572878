//! How the outer approximation enters a node's LP: cuts of W, feasibility cuts and some limits, as lazy rows.
//!
//! A pool holds thousands of cuts, of which a solution needs only a few. So the LP is solved with those that it has, the
//! most violated one is added, and that repeats until none is violated.

use super::build::Subproblem;
use super::linearized::LimitPlace;
use super::policy::OuterPolicy;
use super::successor::{violation_on_branch, worst_shift};
use super::tangents::Tangents;
use crate::approximation::PendingCuts;
use crate::graph::{Node, Transition};
use crate::linalg::{Short, dot, largest};
use crate::lp::{LazyRows, Rows, Tag};
use crate::tolerance;
use crate::tolerance::without_residue;

/// The tag of a transition's lazy limit. Tangents have the number 0, and feasibility cuts far larger ones.
pub fn limit_tag(index: usize) -> Tag {
    Tag::Carried(1 + index as u64)
}

/// Marks the tag of a block's cut. The numbers of joint cuts stay below it.
const OF_BLOCK: u64 = 1 << 62;
const BLOCK_SHIFT: u32 = 32;

/// The tag of the cut with this index in a block's pool. Once the pool has changed it names another of its cuts, or none.
pub fn block_tag(block: usize, index: usize) -> Tag {
    Tag::Pooled(OF_BLOCK | (block as u64) << BLOCK_SHIFT | index as u64)
}

/// The block and the index that a pooled row's number stands for, if it is a block's cut.
fn block_cut(id: u64) -> Option<(usize, usize)> {
    let own = id.checked_sub(OF_BLOCK)?;
    Some(((own >> BLOCK_SHIFT) as usize, (own & ((1 << BLOCK_SHIFT) - 1)) as usize))
}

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
        self.push_terms(rows, tag, top, intercept, slope.enumerate());
    }

    /// The same for a slope that is given with its coordinates.
    fn push_terms(
        &self,
        rows: &mut Rows,
        tag: Tag,
        top: Option<usize>,
        intercept: f64,
        slope: impl Iterator<Item = (usize, f64)>,
    ) {
        let (post_decision, thetas) = (&self.subproblem.post_decision, self.subproblem.thetas.start);
        rows.extend(top.map(|column| (column, 1.0)));
        let mut row_lower = intercept;
        for (index, a) in slope {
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

    /// Adds a cut of a block's cost-to-go, if there is one with this index.
    fn push_block_cut(&self, rows: &mut Rows, transition: usize, block: usize, index: usize) -> Option<()> {
        let (own, share) = self.policy.blocks.as_ref()?.each().nth(block)?;
        let cuts = Some(&own.cuts.cost_to_go[transition].max_affine).filter(|cuts| index < cuts.len())?;
        let slope = share.transitions[transition].coordinates.iter().copied().zip(cuts.slope(index));
        self.push_terms(
            rows,
            block_tag(block, index),
            Some(self.subproblem.block_costs.clone().nth(block)?),
            cuts.intercept(index),
            slope,
        );
        Some(())
    }

    /// Adds the highest cut of each block, where that is violated.
    fn separate_block_cuts(&self, transition: usize, solution: &[f64], rows: &mut Rows) {
        let Some(blocks) = &self.policy.blocks else { return };
        for (block, ((own, share), column)) in blocks.each().zip(self.subproblem.block_costs.clone()).enumerate() {
            let point: Short = share.transitions[transition].coordinates.iter().map(|&k| self.point[k]).collect();
            let highest = own.cuts.cost_to_go[transition].max_affine.arg_max(&point);
            if highest.value > solution[column] {
                self.push_block_cut(rows, transition, block, highest.index);
            }
        }
    }

    /// Adds violated lazy limits. Each is judged relative to its terms.
    fn separate_limits(&self, transition: &Transition, rows: &mut Rows) {
        let mut violated = Vec::new();
        for (index, limit) in
            transition.limits.iter().enumerate().filter(|each| self.subproblem.limits[each.0] == LimitPlace::Lazy)
        {
            let (violation, size) = limit.body.value_with_size(self.point);
            if violation > 0.0 {
                violated.push((violation / size, (index, &limit.body)));
            }
        }
        for (index, body) in rows.choose(violated) {
            let mut slope = vec![0.0; transition.dimension];
            body.terms.iter().for_each(|&(coordinate, a)| slope[coordinate] = a);
            self.push(rows, limit_tag(index), None, body.constant, slope.into_iter());
        }
    }

    /// The same for the feasibility cuts of the successors.
    fn separate_feasibility_cuts(&self, transition: &Transition, rows: &mut Rows) {
        let mut violated = Vec::new();
        for (branch, next) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
            for cut in self.policy.feasibility_cuts_at(next, self.pending) {
                let (violation, size) = violation_on_branch(cut, branch, self.point);
                if violation > 0.0 {
                    violated.push((violation / size, (branch, cut)));
                }
            }
        }
        for (branch, cut) in rows.choose(violated) {
            let (mut slope, mut sizes) = (vec![0.0; transition.dimension], vec![0.0; transition.dimension]);
            for (&a, line) in cut.slope.iter().zip(branch.map.iter()) {
                for &(coordinate, b) in line {
                    slope[coordinate] += a * b;
                    sizes[coordinate] += (a * b).abs();
                }
            }
            // The sums may cancel, and their rounding must not exclude a decision that is just feasible.
            let size = |outcome| cut.slope.iter().zip(branch.offset(outcome)).map(|(a, b)| (a * b).abs()).sum::<f64>();
            let allowance = tolerance::ALLOWANCE * largest(branch.outcomes.clone().map(size));
            let slope = slope.into_iter().zip(sizes).map(|(a, size)| without_residue(a, size));
            self.push(rows, Tag::Carried(cut.id), None, worst_shift(cut, branch) - allowance, slope);
        }
    }
}

impl LazyRows for SubproblemRows<'_> {
    fn separate(&mut self, solution: &[f64], rows: &mut Rows) {
        if let (Some(transition), Some(top)) = (self.node.transition, self.subproblem.cost_to_go) {
            self.subproblem.write_point(solution, self.point);
            self.separate_limits(&self.policy.graph().transitions[transition], rows);
            self.separate_feasibility_cuts(&self.policy.graph().transitions[transition], rows);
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
            self.separate_block_cuts(transition, solution, rows);
        }
        self.tangents.separate(solution, rows);
    }

    fn recall(&mut self, id: u64, rows: &mut Rows) {
        let (Some(transition), top) = (self.node.transition, self.subproblem.cost_to_go) else { return };
        let pool = &self.policy.cuts.cost_to_go[transition];
        if let Some((block, index)) = block_cut(id) {
            self.push_block_cut(rows, transition, block, index);
        } else if let Ok(index) = pool.ids.binary_search(&id) {
            self.push(rows, Tag::Pooled(id), top, pool.max_affine.intercept(index), pool.max_affine.slope(index));
        } else if let Some((_, cut)) = self.pending.cost_to_go.of(transition).find(|(_, cut)| cut.id == id) {
            self.push(rows, Tag::Pooled(id), top, cut.intercept, cut.slope.iter().copied());
        }
    }
}
