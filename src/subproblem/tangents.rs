//! Outer linearisation of smooth convex terms.

use super::linearized::{Epigraph, Yardstick};
use crate::graph::formula::Curve;
use crate::lp::{LazyRows, Rows, ScaledLp, Tag};
use crate::tolerance;

/// Where the objective and an atom are both near zero, the atom is followed only to this share of its typical size.
const FINEST: f64 = 1e-9;
/// The argument of a power is followed to this share of its typical size, if that is finer. In `(level - 1e6)^2`, nearly
/// all of that size is an offset, and the cost lies in the last digits.
const FINEST_ARGUMENT: f64 = 1e-12;
/// A tangent of a reciprocal is taken where the curve is at most this many times as high as the solution.
const STEEPER: f64 = 8.0;

/// Outer linearisation of the convex terms.
pub struct Tangents<'a> {
    pub epigraphs: &'a [Epigraph],
    pub program: &'a ScaledLp,
    pub tolerance: f64,
}

/// The share of an atom's typical size by which [`FINEST_ARGUMENT`] moves it away from zero.
fn resolution(curve: &Curve) -> f64 {
    match curve {
        Curve::Power(power) | Curve::Ramp(power) => FINEST_ARGUMENT.powf(*power),
        _ => f64::INFINITY,
    }
}

impl LazyRows for Tangents<'_> {
    fn separate(&mut self, solution: &[f64], rows: &mut Rows) {
        let (mut at, mut slopes) = (Vec::new(), Vec::new());
        let objective = if self.epigraphs.is_empty() { 0.0 } else { self.program.objective_size(solution) };
        for Epigraph { column, curve, arguments, argument_size, yardstick } in self.epigraphs {
            at.clear();
            at.extend(arguments.iter().map(|argument| argument.value(solution)));
            slopes.resize(at.len(), 0.0);
            let (height, unit) = (solution[*column], self.program.column_unit(*column));
            let size = match *yardstick {
                Yardstick::Objective(weight) => objective / weight,
                Yardstick::Fixed(size) => size,
            };
            let error = curve.evaluate(&at, &mut slopes) - height;
            if error <= self.tolerance * (size.min(unit) + height.abs())
                || (error <= self.tolerance * FINEST * unit && error <= resolution(curve) * unit)
            {
                continue;
            }
            // Far above the solution a tangent is all but vertical. A nearer one cuts it off as well.
            match curve {
                Curve::Exp => at[0] = at[0].min(height.max(1.0).ln() + 3.0),
                Curve::NegLog => {
                    let nearest = (-height - 2.0).min(at[0].abs().max(*argument_size).ln() + 3.0).exp();
                    at[0] = at[0].min(-nearest.max(tolerance::STEEPEST_LOG * argument_size));
                }
                Curve::NegRoot(power) => {
                    let nearest = (-height).max(0.0).powf(1.0 / power).min(at[0].abs().max(*argument_size));
                    at[0] = at[0].min(-nearest.max(tolerance::STEEPEST_LOG.powf(1.5) * argument_size));
                }
                Curve::Reciprocal(power) => {
                    let nearest = (STEEPER * height.max(0.0)).powf(-1.0 / power).min(at[0].abs().max(*argument_size));
                    at[0] = at[0].min(-nearest.max(tolerance::STEEPEST_LOG * argument_size));
                }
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
