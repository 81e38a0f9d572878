//! Expressions, as users write them.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

/// A handle on a state variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct State(pub(crate) usize);

/// A handle on a control.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Control(pub(crate) usize);

/// A handle on a parameter or a noise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Data(pub(crate) Symbol);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Symbol {
    State(usize),
    Control(usize),
    Parameter(usize),
    Noise(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Operation {
    Sum,
    Product,
    Quotient,
    Power,
    Max,
    Min,
    Abs,
    Exp,
    Log,
}

/// Writes a subgradient, and returns the value.
pub(crate) type Oracle = dyn Fn(&[f64], &mut [f64]) -> f64 + Send + Sync;

#[derive(Clone)]
pub(crate) struct UserFunction {
    pub name: String,
    pub oracle: Arc<Oracle>,
}

impl fmt::Debug for UserFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl PartialEq for UserFunction {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.oracle, &other.oracle)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Term {
    Number(f64),
    Symbol(Symbol),
    Apply(Operation, Vec<Term>),
    User(Arc<UserFunction>, Vec<Term>),
}

impl Term {
    /// Applies an operation to two terms. A chain of sums, products, maxima or minima stays one level deep.
    pub fn join(self, operation: Operation, other: Self) -> Self {
        use Operation::{Max, Min, Product, Sum};
        match self {
            Self::Apply(own, mut terms) if own == operation && matches!(own, Sum | Product | Max | Min) => {
                terms.push(other);
                Self::Apply(own, terms)
            }
            _ => Self::Apply(operation, vec![self, other]),
        }
    }

    pub fn sum(parts: impl IntoIterator<Item = Self>) -> Self {
        Self::Apply(Operation::Sum, parts.into_iter().collect())
    }

    pub fn times(self, factor: f64) -> Self {
        match self {
            _ if factor == 1.0 => self,
            Self::Number(number) => Self::Number(factor * number),
            _ => Self::Apply(Operation::Product, vec![Self::Number(factor), self]),
        }
    }

    pub fn minus(self, other: Self) -> Self {
        self.join(Operation::Sum, other.times(-1.0))
    }

    pub fn parts(&self) -> &[Self] {
        match self {
            Self::Apply(_, parts) | Self::User(_, parts) => parts,
            _ => &[],
        }
    }

    /// The terms of a sum, or any other term alone.
    pub fn summands(&self) -> &[Self] {
        if let Self::Apply(Operation::Sum, parts) = self { parts } else { std::slice::from_ref(self) }
    }

    /// The number of terms that it holds, itself included.
    pub fn size(&self) -> usize {
        1 + self.parts().iter().map(Self::size).sum::<usize>()
    }

    /// Whether this term or one inside it passes a test.
    pub fn any(&self, test: &mut impl FnMut(&Self) -> bool) -> bool {
        test(self) || self.parts().iter().any(|part| part.any(test))
    }

    pub fn each_symbol(&self, visit: &mut impl FnMut(Symbol)) {
        match self {
            Self::Symbol(symbol) => visit(*symbol),
            _ => self.parts().iter().for_each(|part| part.each_symbol(visit)),
        }
    }

    pub fn has_noise(&self) -> bool {
        self.any(&mut |term| matches!(term, Self::Symbol(Symbol::Noise(_))))
    }

    /// Whether it mentions a state or a control.
    pub fn has_variables(&self) -> bool {
        self.any(&mut |term| matches!(term, Self::Symbol(Symbol::State(_) | Symbol::Control(_))))
    }

    pub fn is_deeper_than(&self, levels: usize) -> bool {
        self.parts().iter().any(|part| levels == 0 || part.is_deeper_than(levels - 1))
    }

    pub fn substitute(&self, replace: &impl Fn(Symbol) -> Self) -> Self {
        let parts = || self.parts().iter().map(|part| part.substitute(replace)).collect();
        match self {
            Self::Number(_) => self.clone(),
            Self::Symbol(symbol) => replace(*symbol),
            Self::Apply(operation, _) => Self::Apply(*operation, parts()),
            Self::User(function, _) => Self::User(function.clone(), parts()),
        }
    }

    pub fn evaluate(&self, lookup: &impl Fn(Symbol) -> f64) -> f64 {
        let mut values = self.parts().iter().map(|part| part.evaluate(lookup));
        match self {
            Self::Number(number) => *number,
            Self::Symbol(symbol) => lookup(*symbol),
            Self::User(function, parts) => (function.oracle)(&values.collect::<Vec<_>>(), &mut vec![0.0; parts.len()]),
            Self::Apply(operation, _) => {
                let first = values.next().unwrap_or(0.0);
                match operation {
                    Operation::Sum => values.fold(first, |a, b| a + b),
                    Operation::Product => values.fold(first, |a, b| a * b),
                    Operation::Quotient => values.fold(first, |a, b| a / b),
                    Operation::Power => match values.fold(first, f64::powf) {
                        // The root of a store that has been emptied must not be spoilt by rounding below zero.
                        root if root.is_nan()
                            && -first <= crate::tolerance::ROUNDING * self.parts()[0].size_at(lookup) =>
                        {
                            0.0
                        }
                        power => power,
                    },
                    Operation::Max => values.fold(first, f64::max),
                    Operation::Min => values.fold(first, f64::min),
                    Operation::Abs => first.abs(),
                    Operation::Exp => first.exp(),
                    Operation::Log => first.ln(),
                }
            }
        }
    }

    /// What the value would be if nothing in it cancelled. Its rounding error is judged by this.
    pub fn size_at(&self, lookup: &impl Fn(Symbol) -> f64) -> f64 {
        match self {
            Self::Apply(Operation::Sum, parts) => parts.iter().map(|part| part.size_at(lookup)).sum(),
            Self::Apply(Operation::Product, parts) => parts.iter().map(|part| part.size_at(lookup)).product(),
            Self::Apply(Operation::Quotient, parts) => parts[0].size_at(lookup) / parts[1].evaluate(lookup).abs(),
            _ => self.evaluate(lookup).abs(),
        }
    }

    /// The term as text, for messages.
    pub fn show(&self, name: &impl Fn(Symbol) -> String) -> String {
        let plain = || self.parts().iter().map(|part| part.show(name)).collect::<Vec<_>>();
        let guarded = |separator: &str| {
            let guard = |part: &Self| match part {
                Self::Apply(Operation::Sum | Operation::Product | Operation::Quotient, _) => {
                    format!("({})", part.show(name))
                }
                _ => part.show(name),
            };
            self.parts().iter().map(guard).collect::<Vec<_>>().join(separator)
        };
        match self {
            Self::Number(number) => crate::error::figure(*number),
            Self::Symbol(symbol) => name(*symbol),
            Self::User(function, _) => format!("{}({})", function.name, plain().join(", ")),
            Self::Apply(Operation::Sum, _) => plain().join(" + ").replace("+ -1 * ", "- ").replace("+ -", "- "),
            Self::Apply(Operation::Product, _) => guarded(" * "),
            Self::Apply(Operation::Quotient, _) => guarded(" / "),
            Self::Apply(Operation::Power, _) => guarded("^"),
            Self::Apply(function, _) => format!("{}({})", format!("{function:?}").to_lowercase(), plain().join(", ")),
        }
    }
}

/// An expression in states, controls, parameters and noise. Handles and numbers combine into one with `+ - * /`.
///
/// Convexity is checked when the model is built, by the usual composition rules.
///
/// ```
/// use riskbound::{Expr, ModelBuilder};
///
/// let mut model = ModelBuilder::new(2);
/// let stock = model.state("stock").initial(3.0).add();
/// let order = model.control("order").min(0.0).add();
/// let holding_or_backlog = Expr::max(0.5 * (stock + order), -4.0 * (stock + order));
/// model.stage_cost(holding_or_backlog + Expr::square(order) / 10.0);
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Expr(pub(crate) Term);

impl Expr {
    fn unary(operation: Operation, argument: impl Into<Self>) -> Self {
        Self(Term::Apply(operation, vec![argument.into().0]))
    }

    /// The larger of two convex expressions.
    pub fn max(a: impl Into<Self>, b: impl Into<Self>) -> Self {
        Self(a.into().0.join(Operation::Max, b.into().0))
    }

    /// The smaller of two concave expressions.
    pub fn min(a: impl Into<Self>, b: impl Into<Self>) -> Self {
        Self(a.into().0.join(Operation::Min, b.into().0))
    }

    /// The absolute value of an affine expression.
    pub fn abs(argument: impl Into<Self>) -> Self {
        Self::unary(Operation::Abs, argument)
    }

    /// The exponential of a convex expression.
    pub fn exp(argument: impl Into<Self>) -> Self {
        Self::unary(Operation::Exp, argument)
    }

    /// The natural logarithm of a concave expression.
    pub fn log(argument: impl Into<Self>) -> Self {
        Self::unary(Operation::Log, argument)
    }

    /// The Euclidean length of some affine expressions, which is convex.
    pub fn norm(parts: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::sqrt(Self(Term::sum(parts.into_iter().map(|part| Self::square(part).0))))
    }

    /// The square root of a concave expression, which is kept from being negative, or of a convex quadratic form that cannot be.
    pub fn sqrt(argument: impl Into<Self>) -> Self {
        Self::pow(argument, 0.5)
    }

    /// An even power of an affine expression, or any power of at least 1 of a convex one that cannot be negative.
    /// A power below 1 takes a concave expression and keeps it positive. It is concave above 0, and convex below.
    pub fn pow(base: impl Into<Self>, exponent: f64) -> Self {
        Self(base.into().0.join(Operation::Power, Term::Number(exponent)))
    }

    /// The second power.
    pub fn square(base: impl Into<Self>) -> Self {
        Self::pow(base, 2.0)
    }

    /// Any finite convex function of affine arguments. `oracle` gets their values, writes a subgradient, and returns
    /// the function's value. Its convexity is taken on trust, and a model that holds one cannot be saved.
    pub fn convex(
        name: impl Into<String>,
        arguments: impl IntoIterator<Item = Self>,
        oracle: impl Fn(&[f64], &mut [f64]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        let function = UserFunction { name: name.into(), oracle: Arc::new(oracle) };
        Self(Term::User(Arc::new(function), arguments.into_iter().map(|argument| argument.0).collect()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Relation {
    AtMost,
    AtLeast,
    Equal,
}

/// The stages of a constraint on the final state.
pub(crate) const END: RangeInclusive<usize> = usize::MAX..=usize::MAX;

/// A relation between two expressions, made by their `at_most`, `at_least` and `equals` methods.
#[derive(Clone, Debug)]
pub struct Constraint {
    /// The left side less the right.
    pub(crate) body: Term,
    pub(crate) relation: Relation,
    pub(crate) stages: RangeInclusive<usize>,
}

impl Constraint {
    pub(crate) fn new(left: Term, relation: Relation, right: Term) -> Self {
        Self { body: left.minus(right), relation, stages: 1..=usize::MAX }
    }

    /// Makes it hold at these stages only, counted from 1.
    #[must_use]
    pub fn during(self, stages: RangeInclusive<usize>) -> Self {
        Self { stages, ..self }
    }

    /// Makes it hold for the final state only. It may then use states, and the last stage's parameters.
    #[must_use]
    pub fn at_end(self) -> Self {
        self.during(END)
    }
}
