//! What only a rule may say, since it is evaluated and never optimised: conditions on states, and rounding.

use super::reader::Reader;
use super::syntax::{Argument, Comparison, Kind, Syntax};
use crate::error::Result;
use crate::problem::expr::{Expr, Operation, Term};

type Function = fn(&[f64]) -> f64;

const ROUNDINGS: [(&str, Function); 3] =
    [("floor", |x| x[0].floor()), ("ceil", |x| x[0].ceil()), ("round", |x| x[0].round())];

fn apply(name: &str, function: Function, arguments: Vec<Term>) -> Term {
    Expr::convex(name, arguments.into_iter().map(Expr), move |values, _| function(values)).0
}

impl Reader<'_> {
    /// The terms of a call of `floor`, `ceil` or `round`, if this is one.
    pub fn rounded(&mut self, name: &str, arguments: &[Argument]) -> Result<Option<Vec<Term>>> {
        let is_free = self.is_rule && !self.curves.names.contains_key(name);
        let (Some(&(_, function)), [Argument { body, each: None }]) =
            (ROUNDINGS.iter().find(|own| is_free && own.0 == name), arguments)
        else {
            return Ok(None);
        };
        Ok(Some(self.terms(body)?.into_iter().map(|term| apply(name, function, vec![term])).collect()))
    }

    /// `a if condition else b`, for a condition that is known only when the rule decides.
    pub fn choice_in_rule(&mut self, [first, condition, second]: &[Syntax; 3]) -> Result<Term> {
        let parts = vec![self.truth(condition)?, self.scalar(first)?, self.scalar(second)?];
        Ok(apply("if", |x| if x[0] != 0.0 { x[1] } else { x[2] }, parts))
    }

    /// A term that is 1 where a condition holds, and otherwise 0.
    fn truth(&mut self, syntax: &Syntax) -> Result<Term> {
        if let Ok(holds) = self.test(syntax) {
            return Ok(Term::Number(f64::from(holds)));
        }
        let mut each = |parts: &[Syntax]| parts.iter().map(|part| self.truth(part)).collect::<Result<Vec<_>>>();
        Ok(match &syntax.kind {
            Kind::Not(part) => Term::Number(1.0).minus(self.truth(part)?),
            Kind::All(parts) => Term::Apply(Operation::Min, each(parts)?),
            Kind::Any(parts) => Term::Apply(Operation::Max, each(parts)?),
            Kind::Compare(first, rest) => {
                let (mut left, mut all) = (self.scalar(first)?, Vec::new());
                for (comparison, right) in rest {
                    let function: Function = match comparison {
                        Comparison::AtMost => |x| f64::from(x[0] <= x[1]),
                        Comparison::AtLeast => |x| f64::from(x[0] >= x[1]),
                        Comparison::Equal => |x| f64::from(x[0] == x[1]),
                        Comparison::Unequal => |x| f64::from(x[0] != x[1]),
                        Comparison::Below => |x| f64::from(x[0] < x[1]),
                        Comparison::Above => |x| f64::from(x[0] > x[1]),
                    };
                    let right = self.scalar(right)?;
                    all.push(apply("compare", function, vec![std::mem::replace(&mut left, right.clone()), right]));
                }
                Term::Apply(Operation::Min, all)
            }
            _ => apply("holds", |x| f64::from(x[0] != 0.0), vec![self.scalar(syntax)?]),
        })
    }
}
