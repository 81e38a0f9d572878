//! Piecewise-linear functions through given points.
//!
//! A convex one is the largest of its lines, and a concave one the least.

use crate::error::{Result, figure, refuse, require};
use crate::problem::Line;
use crate::problem::expr::{Operation, Term};

/// Slopes that differ by less than this share of the larger are the same.
const SAME_SLOPE: f64 = 1e-9;

#[derive(Clone, Debug)]
pub struct Curve {
    pub(super) name: String,
    pub(super) points: Vec<(f64, f64)>,
}

/// A use of a curve that needs whole numbers.
#[derive(Clone, Debug)]
pub(super) struct IntegerCurve {
    pub curve: Curve,
    pub argument: Term,
    pub line: Line,
}

impl Curve {
    pub fn new(name: &str, points: Vec<(f64, f64)>) -> Result<Self> {
        require!(points.len() >= 2, "`{name}` needs at least two points, but has {}", points.len());
        let is_in_range = |value: f64| value.abs() < crate::limits::MAGNITUDE;
        require!(
            points.iter().all(|point| is_in_range(point.0) && is_in_range(point.1)),
            "`{name}` has a point that is out of range"
        );
        if let Some(pair) = points.windows(2).find(|pair| pair[1].0 <= pair[0].0) {
            refuse!(
                "the x of `{name}` must rise from point to point, but {} follows {}",
                figure(pair[1].0),
                figure(pair[0].0)
            );
        }
        Ok(Self { name: name.into(), points })
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    /// The line through its ends.
    pub fn straightened(self) -> Self {
        Self { points: vec![self.points[0], self.points[self.len() - 1]], ..self }
    }

    pub(super) fn slope(&self, segment: usize) -> f64 {
        let (from, to) = (self.points[segment], self.points[segment + 1]);
        (to.1 - from.1) / (to.0 - from.0)
    }

    /// The points at which the slope changes, each with that change.
    pub(super) fn kinks(&self) -> impl Iterator<Item = (usize, f64)> {
        let is_real = |&(point, change): &(usize, f64)| {
            change.abs() > SAME_SLOPE * self.slope(point).abs().max(self.slope(point - 1).abs())
        };
        (1..self.len() - 1).map(|point| (point, self.slope(point) - self.slope(point - 1))).filter(is_real)
    }

    fn line(&self, segment: usize, argument: &Term) -> Term {
        let ((x, y), slope) = (self.points[segment], self.slope(segment));
        Term::sum([Term::Number(y - slope * x), argument.clone().times(slope)])
    }

    /// Its first line plus a hinge for each kink. That has the right value for any shape.
    pub(super) fn as_hinges(&self, argument: &Term) -> Term {
        let hinge = |(point, change): (usize, f64)| {
            let past = argument.clone().minus(Term::Number(self.points[point].0));
            Term::Apply(Operation::Max, vec![past, Term::Number(0.0)]).times(change)
        };
        Term::sum([self.line(0, argument)].into_iter().chain(self.kinks().map(hinge)))
    }

    /// Its value without whole numbers.
    pub fn at(&self, argument: Term) -> Result<Term> {
        let first = |sign: f64| self.kinks().find(|kink| sign * kink.1 > 0.0).map(|kink| figure(self.points[kink.0].0));
        let lines = || {
            [0].into_iter()
                .chain(self.kinks().map(|kink| kink.0))
                .map(|segment| self.line(segment, &argument))
                .collect()
        };
        match (first(1.0), first(-1.0)) {
            (None, None) => Ok(self.line(0, &argument)),
            (Some(_), None) => Ok(Term::Apply(Operation::Max, lines())),
            (None, Some(_)) => Ok(Term::Apply(Operation::Min, lines())),
            _ if !argument.has_variables() => Ok(self.as_hinges(&argument)),
            (Some(up), Some(down)) => refuse!(
                "the curve `{}` is neither convex nor concave: its slope rises at {up} and falls at {down}. With `integer = true` on it, it may have any shape",
                self.name
            ),
        }
    }
}
