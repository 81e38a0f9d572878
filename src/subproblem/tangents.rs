//! Outer linearisation of smooth convex terms.

use super::build::Epigraph;
use crate::graph::formula::Curve;
use crate::lp::{LazyRows, Rows, ScaledLp, Tag};

/// Outer linearisation of the convex terms.
pub struct Tangents<'a> {
    pub epigraphs: &'a [Epigraph],
    pub program: &'a ScaledLp,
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
                Curve::NegLog => at[0] = at[0].min(-(-height - 2.0).min(at[0].abs().max(1.0).ln() + 3.0).exp()),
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
