//! Arithmetic and comparisons on handles, numbers and expressions.

use super::expr::{Constraint, Control, Data, Expr, Operation, Relation, State, Symbol, Term};
use std::ops::{Add, Div, Mul, Neg, Sub};

macro_rules! into_expr {
    ($($type:ty: $value:ident => $term:expr;)*) => {$(
        impl From<$type> for Expr {
            fn from($value: $type) -> Self {
                Self($term)
            }
        }
    )*};
}

into_expr! {
    f64: number => Term::Number(number);
    State: state => Term::Symbol(Symbol::State(state.0));
    Control: control => Term::Symbol(Symbol::Control(control.0));
    Data: data => Term::Symbol(data.0);
    &Expr: expr => expr.0.clone();
}

macro_rules! operator {
    ($type:ty, $trait:ident, $method:ident, $combine:expr) => {
        impl<Right: Into<Expr>> $trait<Right> for $type {
            type Output = Expr;

            fn $method(self, right: Right) -> Expr {
                Expr($combine(Expr::from(self).0, right.into().0))
            }
        }

        impl $trait<$type> for f64 {
            type Output = Expr;

            fn $method(self, right: $type) -> Expr {
                Expr::from(self).$method(right)
            }
        }
    };
}

macro_rules! arithmetic {
    ($($type:ty),*) => {$(
        operator!($type, Add, add, |a: Term, b| a.join(Operation::Sum, b));
        operator!($type, Sub, sub, Term::minus);
        operator!($type, Mul, mul, |a: Term, b| a.join(Operation::Product, b));
        operator!($type, Div, div, |a: Term, b| a.join(Operation::Quotient, b));

        impl Neg for $type {
            type Output = Expr;

            fn neg(self) -> Expr {
                Expr(Expr::from(self).0.times(-1.0))
            }
        }
    )*};
}

arithmetic!(Expr, &Expr, State, Control, Data);

macro_rules! comparisons {
    ($($type:ty),*) => {$(
        impl $type {
            /// The constraint `self <= right`.
            pub fn at_most(self, right: impl Into<Expr>) -> Constraint {
                Constraint::new(Expr::from(self).0, Relation::AtMost, right.into().0)
            }

            /// The constraint `self >= right`.
            pub fn at_least(self, right: impl Into<Expr>) -> Constraint {
                Constraint::new(Expr::from(self).0, Relation::AtLeast, right.into().0)
            }

            /// The constraint `self = right`.
            pub fn equals(self, right: impl Into<Expr>) -> Constraint {
                Constraint::new(Expr::from(self).0, Relation::Equal, right.into().0)
            }
        }
    )*};
}

comparisons!(Expr, State, Control);

impl<Part: Into<Self>> std::iter::Sum<Part> for Expr {
    fn sum<I: Iterator<Item = Part>>(parts: I) -> Self {
        Self(Term::Apply(Operation::Sum, parts.map(|part| part.into().0).collect()))
    }
}
