//! Numeric convex functions: an affine part plus weighted convex atoms.

use crate::linalg::largest;
use crate::problem::expr::UserFunction;

/// The value of linear terms plus a constant, and the sum of their sizes, by which its rounding error is judged.
#[inline]
pub fn sum_with_size(terms: &[(usize, f64)], constant: f64, point: &[f64]) -> (f64, f64) {
    let products = terms.iter().map(|&(variable, a)| a * point[variable]);
    products.fold((constant, constant.abs()), |(sum, size), term| (sum + term, size + term.abs()))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Affine {
    /// Sorted by variable, each at most once.
    pub terms: Vec<(usize, f64)>,
    pub constant: f64,
}

impl Affine {
    /// A weighted sum of affine functions, in their own variables.
    pub fn combine(weights: &[(usize, f64)], post_decision: &[Self]) -> Self {
        let mut sum = Self::default();
        for &(coordinate, a) in weights {
            sum.terms.extend(post_decision[coordinate].terms.iter().map(|&(variable, b)| (variable, a * b)));
            sum.constant += a * post_decision[coordinate].constant;
        }
        sum.tidy();
        sum
    }

    /// This function of some affine functions, in their own variables.
    pub fn composed(&self, inner: &[Self]) -> Self {
        let sum = Self::combine(&self.terms, inner);
        Self { constant: sum.constant + self.constant, ..sum }
    }

    #[inline]
    pub fn value(&self, point: &[f64]) -> f64 {
        self.terms.iter().fold(self.constant, |sum, &(variable, a)| sum + a * point[variable])
    }

    /// The value, and the sum of the sizes of the terms.
    #[inline]
    pub fn value_with_size(&self, point: &[f64]) -> (f64, f64) {
        sum_with_size(&self.terms, self.constant, point)
    }

    /// Sorts the terms and adds up repeated ones.
    pub fn tidy(&mut self) {
        self.terms.sort_by_key(|term| term.0);
        self.terms.dedup_by(|later, earlier| {
            let repeated = later.0 == earlier.0;
            if repeated {
                let sum = earlier.1 + later.1;
                earlier.1 = if sum.abs() <= 4.0 * f64::EPSILON * later.1.abs() { 0.0 } else { sum };
            }
            repeated
        });
        self.terms.retain(|term| term.1 != 0.0);
    }

    /// The least and greatest value over a box.
    pub fn range(&self, bounds: &[(f64, f64)]) -> (f64, f64) {
        self.terms.iter().fold((self.constant, self.constant), |(low, high), &(variable, a)| {
            let ends = (a * bounds[variable].0, a * bounds[variable].1);
            (low + ends.0.min(ends.1), high + ends.0.max(ends.1))
        })
    }
}

/// A convex function that no finite list of planes describes.
#[derive(Clone, Debug, PartialEq)]
pub enum Curve {
    /// |s|^p of an affine argument.
    Power(f64),
    /// max(s, 0)^p. This and the next four are nondecreasing, so their argument may be convex.
    Ramp(f64),
    Exp,
    /// -ln(-s)
    NegLog,
    /// -(-s)^p, with p between 0 and 1.
    NegRoot(f64),
    /// (-s)^-p
    Reciprocal(f64),
    /// The Euclidean length of affine arguments.
    Norm,
    User(UserFunction),
}

impl Curve {
    /// Whether it is defined only where its argument is not positive.
    pub fn has_domain(&self) -> bool {
        matches!(self, Self::NegLog | Self::NegRoot(_) | Self::Reciprocal(_))
    }

    /// Writes the slopes, and returns the value.
    pub fn evaluate(&self, arguments: &[f64], slopes: &mut [f64]) -> f64 {
        let power = |s: f64, p: f64| {
            let lower = if p == 2.0 { s.abs() } else { s.abs().powf(p - 1.0) };
            (lower * s.abs(), p * lower.copysign(s))
        };
        let (value, slope) = match (self, arguments.first().copied().unwrap_or(0.0)) {
            (Self::User(function), _) => return (function.oracle)(arguments, slopes),
            (Self::Norm, _) => {
                let length = arguments.iter().copied().fold(0.0, f64::hypot);
                slopes
                    .iter_mut()
                    .zip(arguments)
                    .for_each(|(slope, s)| *slope = if length > 0.0 { s / length } else { 0.0 });
                return length;
            }
            (Self::Power(p), s) => power(s, *p),
            (Self::Ramp(p), s) => power(s.max(0.0), *p),
            (Self::Exp, s) => (s.exp(), s.exp()),
            (Self::NegLog, s) if s < 0.0 => (-(-s).ln(), -1.0 / s),
            (Self::NegRoot(p), s) if s <= 0.0 => (-s.abs().powf(*p), p * s.abs().powf(p - 1.0)),
            (Self::Reciprocal(p), s) if s < 0.0 => ((-s).powf(-p), p * (-s).powf(-p - 1.0)),
            (Self::NegLog | Self::NegRoot(_) | Self::Reciprocal(_), _) => (f64::INFINITY, f64::INFINITY),
        };
        slopes[0] = slope;
        value
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Atom {
    pub weight: f64,
    /// `None` for the maximum of the arguments.
    pub curve: Option<Curve>,
    pub arguments: Vec<Formula>,
}

impl Atom {
    /// The value before the weight.
    #[inline]
    fn value(&self, point: &[f64]) -> f64 {
        match &self.curve {
            None => self.highest(point).0,
            Some(curve) => self.with_slopes(curve, point, |value, _| value),
        }
    }

    /// The value of a maximum, and the first argument that has it.
    #[inline]
    fn highest(&self, point: &[f64]) -> (f64, usize) {
        let value = |each: &Formula| if each.atoms.is_empty() { each.affine.value(point) } else { each.value(point) };
        let values = self.arguments.iter().map(value).zip(0..);
        values.reduce(|top, next| if next.0 > top.0 { next } else { top }).unwrap_or((f64::NEG_INFINITY, 0))
    }

    /// Calls `use_them` with a curve's value and its slope in each argument.
    fn with_slopes<T>(&self, curve: &Curve, point: &[f64], use_them: impl FnOnce(f64, &[f64]) -> T) -> T {
        let count = self.arguments.len();
        let (mut stack, mut heap) = ([0.0; 8], Vec::new());
        if 2 * count > stack.len() {
            heap.resize(2 * count, 0.0);
        }
        let (values, slopes) =
            if heap.is_empty() { &mut stack[..2 * count] } else { &mut heap[..] }.split_at_mut(count);
        values.iter_mut().zip(&self.arguments).for_each(|(value, argument)| *value = argument.value(point));
        // A root is often taken of exactly zero, which rounding may turn into a number outside its domain.
        if matches!(curve, Curve::NegRoot(_))
            && values[0] <= crate::tolerance::ROUNDING * self.arguments[0].size_at(point)
        {
            values[0] = values[0].min(0.0);
        }
        let value = curve.evaluate(values, slopes);
        use_them(value, slopes)
    }

    /// A lower bound over a box, before the weight.
    pub fn lower_bound(&self, bounds: &[(f64, f64)]) -> f64 {
        let least = largest(self.arguments.iter().map(|argument| argument.lower_bound(bounds)));
        match &self.curve {
            None => least.max(self.crossing().unwrap_or(least)),
            Some(Curve::Power(_) | Curve::Ramp(_) | Curve::Exp | Curve::Reciprocal(_) | Curve::Norm) => 0.0,
            Some(Curve::NegRoot(power)) => -(-least).max(0.0).powf(*power),
            Some(Curve::NegLog) if least < 0.0 => -(-least).ln(),
            Some(_) => f64::NEG_INFINITY,
        }
    }

    /// The height at which the first and the last piece of a maximum cross, if they slope in opposite directions.
    fn crossing(&self) -> Option<f64> {
        let [first, .., last] = &self.arguments[..] else { return None };
        let (a, b) = (&first.affine, &last.affine);
        let ratio = -a.terms.first()?.1 / b.terms.first()?.1;
        let cancels = |(x, y): (&(usize, f64), &(usize, f64))| {
            x.0 == y.0 && (x.1 + ratio * y.1).abs() <= 4.0 * f64::EPSILON * x.1.abs()
        };
        let opposite = ratio > 0.0 && a.terms.len() == b.terms.len() && a.terms.iter().zip(&b.terms).all(cancels);
        (opposite && first.atoms.is_empty() && last.atoms.is_empty())
            .then(|| (a.constant + ratio * b.constant) / (1.0 + ratio))
    }

    /// The typical size of the value before the weight, given those of the variables.
    pub fn size(&self, sizes: &[f64]) -> f64 {
        // A piece whose constant is far below the others' may never count, so only the highest constant does.
        let terms = || largest(self.arguments.iter().flat_map(|argument| argument.term_sizes(sizes)));
        let highest = largest(self.arguments.iter().map(|argument| argument.affine.constant));
        let size = match &self.curve {
            None => terms().max(highest.abs()),
            Some(Curve::Ramp(power)) => terms().max(highest).powf(*power),
            Some(Curve::Exp | Curve::NegLog) => 1.0,
            Some(Curve::NegRoot(power)) => self.arguments[0].size(sizes).powf(*power),
            Some(Curve::Reciprocal(power)) => self.arguments[0].size(sizes).powf(-power),
            Some(curve) => {
                let arguments: Vec<f64> = self.arguments.iter().map(|argument| argument.size(sizes)).collect();
                curve.evaluate(&arguments, &mut arguments.clone()).abs()
            }
        };
        if size.is_normal() { size } else { 1.0 }
    }
}

/// Convex when no atom's weight is negative, which holds for every formula in a graph.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Formula {
    pub affine: Affine,
    pub atoms: Vec<Atom>,
}

impl Formula {
    pub fn constant(constant: f64) -> Self {
        Self { affine: Affine { terms: Vec::new(), constant }, atoms: Vec::new() }
    }

    pub fn as_constant(&self) -> Option<f64> {
        (self.affine.terms.is_empty() && self.atoms.is_empty()).then_some(self.affine.constant)
    }

    pub fn value(&self, point: &[f64]) -> f64 {
        let atoms = self.atoms.iter().map(|atom| atom.weight * atom.value(point));
        atoms.fold(self.affine.value(point), |sum, value| sum + value)
    }

    /// The sum of the sizes of the terms at a point.
    pub fn size_at(&self, point: &[f64]) -> f64 {
        let atoms = self.atoms.iter().map(|atom| (atom.weight * atom.value(point)).abs());
        self.affine.value_with_size(point).1 + atoms.sum::<f64>()
    }

    /// Adds `factor` times a subgradient to `out`.
    pub fn add_gradient(&self, point: &[f64], factor: f64, out: &mut [f64]) {
        self.affine.terms.iter().for_each(|&(variable, a)| out[variable] += factor * a);
        for atom in &self.atoms {
            let Some(curve) = &atom.curve else {
                atom.arguments[atom.highest(point).1].add_gradient(point, factor * atom.weight, out);
                continue;
            };
            atom.with_slopes(curve, point, |_, slopes| {
                for (argument, slope) in atom.arguments.iter().zip(slopes).filter(|(_, slope)| **slope != 0.0) {
                    argument.add_gradient(point, factor * atom.weight * slope, out);
                }
            });
        }
    }

    pub fn scale(&mut self, factor: f64) {
        if factor == 0.0 {
            *self = Self::default();
        }
        self.affine.constant *= factor;
        self.affine.terms.iter_mut().for_each(|term| term.1 *= factor);
        self.atoms.iter_mut().for_each(|atom| atom.weight *= factor);
    }

    /// Adds another formula. The affine part needs [`Affine::tidy`] afterwards.
    pub fn append(&mut self, other: Self) {
        self.affine.constant += other.affine.constant;
        self.affine.terms.extend(other.affine.terms);
        self.atoms.extend(other.atoms);
    }

    /// A lower bound over a box.
    pub fn lower_bound(&self, bounds: &[(f64, f64)]) -> f64 {
        self.atoms.iter().fold(self.affine.range(bounds).0, |sum, atom| sum + atom.weight * atom.lower_bound(bounds))
    }

    /// The typical size of the largest term.
    pub fn size(&self, sizes: &[f64]) -> f64 {
        largest(self.term_sizes(sizes)).max(self.affine.constant.abs())
    }

    pub fn term_sizes(&self, sizes: &[f64]) -> impl Iterator<Item = f64> {
        let linear = self.affine.terms.iter().map(|&(variable, a)| a.abs() * sizes[variable]);
        linear.chain(self.atoms.iter().map(|atom| atom.weight * atom.size(sizes)))
    }

    /// Visits the affine part, and those of all arguments.
    pub fn each_affine<'a>(&'a self, visit: &mut impl FnMut(&'a Affine)) {
        visit(&self.affine);
        self.atoms.iter().flat_map(|atom| &atom.arguments).for_each(|argument| argument.each_affine(visit));
    }

    pub fn each_affine_mut(&mut self, visit: &mut impl FnMut(&mut Affine)) {
        visit(&mut self.affine);
        self.atoms.iter_mut().flat_map(|atom| &mut atom.arguments).for_each(|argument| argument.each_affine_mut(visit));
    }

    pub fn has_curve(&self, wanted: &impl Fn(&Curve) -> bool) -> bool {
        let inside = |atom: &Atom| atom.arguments.iter().any(|argument| argument.has_curve(wanted));
        self.atoms.iter().any(|atom| atom.curve.as_ref().is_some_and(wanted) || inside(atom))
    }

    pub fn is_polyhedral(&self) -> bool {
        !self.has_curve(&|_| true)
    }
}
