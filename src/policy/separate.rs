//! The lazy rows of a stage LP: cuts of W, feasibility cuts, and tangents of curves.

use super::stage::{Epigraph, Stage};
use super::{Fresh, Policy};
use crate::linalg::{dot, largest};
use crate::lp::{LazyRows, Program, Rows, Tag};
use crate::model::formula::Curve;
use crate::model::graph::Node;

/// Outer linearisation of the convex terms.
pub struct Tangents<'a> {
    pub epigraphs: &'a [Epigraph],
    pub program: &'a Program,
    pub tolerance: f64,
}

impl LazyRows for Tangents<'_> {
    fn separate(&mut self, solution: &[f64], rows: &mut Rows) {
        let (mut at, mut slopes) = (Vec::new(), Vec::new());
        for Epigraph { column, curve, arguments } in self.epigraphs {
            at.clear();
            at.extend(arguments.iter().map(|argument| argument.value(solution)));
            slopes.resize(at.len(), 0.0);
            let height = solution[*column];
            if curve.evaluate(&at, &mut slopes) - height
                <= self.tolerance * (self.program.column_unit(*column) + height.abs())
            {
                continue;
            }
            // Far above the solution a tangent is all but vertical. A nearer one cuts it off as well.
            match curve {
                Curve::Exp => at[0] = at[0].min(height.max(1.0).ln() + 3.0),
                Curve::Barrier => at[0] = at[0].min(-(-height - 2.0).min(at[0].abs().max(1.0).ln() + 3.0).exp()),
                _ => {}
            }
            let value = curve.evaluate(&at, &mut slopes);
            let shift: f64 =
                arguments.iter().zip(&at).zip(&slopes).map(|((a, at), slope)| slope * (a.constant - at)).sum();
            let terms =
                arguments.iter().zip(&slopes).flat_map(|(a, slope)| a.terms.iter().map(move |&(k, b)| (k, -slope * b)));
            rows.push(Tag::Carried(0), terms.chain([(*column, 1.0)]), value + shift);
        }
    }

    fn recall(&mut self, _: u64, _: &mut Rows) {}
}

pub struct StageRows<'a> {
    pub policy: &'a Policy,
    pub fresh: &'a Fresh,
    pub node: &'a Node,
    pub stage: &'a Stage,
    pub tangents: Tangents<'a>,
    /// The forms, then θ, at the latest solution.
    pub point: &'a mut Vec<f64>,
}

impl StageRows<'_> {
    /// The row `top >= intercept + slope · point`, where `top` is a column or zero.
    fn push(&self, rows: &mut Rows, tag: Tag, top: Option<usize>, intercept: f64, slope: impl Iterator<Item = f64>) {
        let (forms, thetas) = (&self.node.forms, self.stage.thetas.start);
        rows.extend(top.map(|column| (column, 1.0)));
        let mut floor = intercept;
        for (index, a) in slope.enumerate() {
            match forms.get(index) {
                Some(form) => {
                    floor += a * form.constant;
                    rows.extend(form.terms.iter().map(|&(column, b)| (column, -a * b)));
                }
                None => rows.extend([(thetas + index - forms.len(), -a)]),
            }
        }
        rows.push(tag, [], floor);
    }

    fn separate_barriers(&self, future: usize, rows: &mut Rows) {
        let future = &self.policy.graph().futures[future];
        let mut worst = (0.0, None);
        for (branch, next) in future.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
            for barrier in self.policy.barriers_at(next, self.fresh) {
                let shift = largest(branch.outcomes.clone().map(|outcome| barrier.violation(branch.offset(outcome))));
                let moved: f64 =
                    barrier.slope.iter().enumerate().map(|(state, a)| a * branch.map.dot(state, self.point)).sum();
                if shift + moved > worst.0 {
                    worst = (shift + moved, Some((branch, barrier, shift)));
                }
            }
        }
        if let Some((branch, barrier, shift)) = worst.1 {
            let mut slope = vec![0.0; future.forms];
            barrier.slope.iter().enumerate().for_each(|(state, &a)| branch.map.add_line(state, a, &mut slope));
            self.push(rows, Tag::Carried(barrier.id), None, shift, slope.into_iter());
        }
    }
}

impl LazyRows for StageRows<'_> {
    fn separate(&mut self, solution: &[f64], rows: &mut Rows) {
        self.point.clear();
        self.point.extend(self.node.forms.iter().map(|form| form.value(solution)));
        self.point.extend(&solution[self.stage.thetas.clone()]);
        if let (Some(future), Some(top)) = (self.node.future, self.stage.future_value) {
            self.separate_barriers(future, rows);
            let pool = &self.policy.future_cuts[future];
            let peak = pool.envelope.peak(self.point);
            let fresh =
                self.fresh.future_cuts.of(future).map(|(_, cut)| (cut.intercept + dot(&cut.slope, self.point), cut));
            match fresh.max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((value, cut)) if value > peak.value.max(solution[top]) => {
                    self.push(rows, Tag::Pooled(cut.id), Some(top), cut.intercept, cut.slope.iter().copied());
                }
                _ if peak.value > solution[top] => {
                    let (tag, cuts) = (Tag::Pooled(pool.ids[peak.index]), &pool.envelope);
                    self.push(rows, tag, Some(top), cuts.intercept(peak.index), cuts.slope(peak.index));
                }
                _ => {}
            }
        }
        self.tangents.separate(solution, rows);
    }

    fn recall(&mut self, id: u64, rows: &mut Rows) {
        let (Some(future), top) = (self.node.future, self.stage.future_value) else { return };
        let pool = &self.policy.future_cuts[future];
        if let Ok(index) = pool.ids.binary_search(&id) {
            self.push(rows, Tag::Pooled(id), top, pool.envelope.intercept(index), pool.envelope.slope(index));
        } else if let Some((_, cut)) = self.fresh.future_cuts.of(future).find(|(_, cut)| cut.id == id) {
            self.push(rows, Tag::Pooled(id), top, cut.intercept, cut.slope.iter().copied());
        }
    }
}
