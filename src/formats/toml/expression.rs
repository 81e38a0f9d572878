//! Expressions as text. A value is a vector of terms, and a scalar goes with every element of a vector.

use crate::error::{Error, Result, refuse, require, suggestion};
use crate::limits;
use crate::problem::expr::{Operation, Relation, Term};
use std::collections::BTreeMap;

const FUNCTIONS: [&str; 6] = ["max", "min", "abs", "sum", "exp", "log"];

#[derive(Default)]
pub struct Names {
    pub known: BTreeMap<String, Vec<Term>>,
    /// Columns of tables that nothing names. They only serve suggestions.
    pub columns: Vec<String>,
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// The names that a text mentions.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c| !is_word(c)).filter(|word| word.starts_with(|c: char| !c.is_ascii_digit()))
}

pub fn constant(text: &str) -> Result<f64> {
    Ok(scalar(parse(text, &Names::default())?)?.evaluate(&|_| f64::NAN))
}

pub fn scalar(mut terms: Vec<Term>) -> Result<Term> {
    require!(
        terms.len() == 1,
        "this is a vector of {}, but one value is needed; use sum(..) or an index such as [1]",
        terms.len()
    );
    Ok(terms.remove(0))
}

pub fn parse(text: &str, names: &Names) -> Result<Vec<Term>> {
    let mut parser = Parser { text, rest: text, names, terms: 0 };
    let value = parser.sum(0)?;
    parser.end().map(|()| value)
}

/// Each relation of a chain such as `a <= b <= c`, with the left sides less the right.
pub fn parse_relations(text: &str, names: &Names) -> Result<Vec<(Vec<Term>, Relation)>> {
    use Relation::{AtLeast, AtMost, Equal};
    let mut parser = Parser { text, rest: text, names, terms: 0 };
    let (mut left, mut relations) = (parser.sum(0)?, Vec::new());
    let signs = [("<=", AtMost), ("≤", AtMost), (">=", AtLeast), ("≥", AtLeast), ("==", Equal), ("=", Equal)];
    while let Some((_, relation)) = signs.into_iter().find(|sign| parser.eat(&[sign.0])) {
        let right = parser.sum(0)?;
        relations.push((parser.pair(std::mem::replace(&mut left, right.clone()), right, Term::minus)?, relation));
    }
    if relations.is_empty() {
        return Err(parser.fault("expected `<=`, `>=` or `=`"));
    }
    parser.end().map(|()| relations)
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    names: &'a Names,
    terms: usize,
}

impl Parser<'_> {
    fn fault(&self, cause: &str) -> Error {
        let column = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        match self.rest.chars().take(24).collect::<String>() {
            ahead if ahead.is_empty() => Error::input(format!("{cause} at the end of the expression")),
            ahead => Error::input(format!("{cause} at character {column}, before `{ahead}`")),
        }
    }

    fn eat(&mut self, signs: &[&str]) -> bool {
        self.rest = self.rest.trim_start();
        signs.iter().find_map(|sign| self.rest.strip_prefix(sign)).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, sign: &str) -> Result<()> {
        if self.eat(&[sign]) { Ok(()) } else { Err(self.fault(&format!("expected `{sign}`"))) }
    }

    fn end(&mut self) -> Result<()> {
        self.rest = self.rest.trim_start();
        if self.rest.is_empty() { Ok(()) } else { Err(self.fault("expected an operator such as `*`")) }
    }

    fn spend(&mut self, terms: usize) -> Result<()> {
        self.terms = self.terms.saturating_add(terms);
        require!(
            self.terms <= limits::TERMS,
            "the expression expands to more than {} terms, which is the limit",
            limits::TERMS
        );
        Ok(())
    }

    fn pair(&mut self, mut a: Vec<Term>, mut b: Vec<Term>, join: impl Fn(Term, Term) -> Term) -> Result<Vec<Term>> {
        let count = a.len().max(b.len());
        require!(
            [a.len(), b.len()].iter().all(|len| [1, count].contains(len)),
            "vectors of {} and {} cannot be combined",
            a.len(),
            b.len()
        );
        for side in [&mut a, &mut b].into_iter().filter(|side| side.len() < count) {
            self.spend(count.saturating_mul(side[0].size()))?;
            side.resize(count, side[0].clone());
        }
        Ok(a.into_iter().zip(b).map(|(a, b)| join(a, b)).collect())
    }

    fn sum(&mut self, depth: usize) -> Result<Vec<Term>> {
        let mut value = self.product(depth)?;
        loop {
            let sign = match () {
                () if self.eat(&["+"]) => 1.0,
                () if self.eat(&["-", "−", "–"]) => -1.0,
                () => return Ok(value),
            };
            let right = self.product(depth)?;
            value = self.pair(value, right, |a, b| a.join(Operation::Sum, b.times(sign)))?;
        }
    }

    fn product(&mut self, mut depth: usize) -> Result<Vec<Term>> {
        let mut value = self.factor(depth)?;
        loop {
            let operation = match () {
                () if self.eat(&["*", "×", "·"]) => Operation::Product,
                () if self.eat(&["/"]) => Operation::Quotient,
                () => return Ok(value),
            };
            // Unlike products, each quotient adds a level.
            depth += usize::from(operation == Operation::Quotient);
            let right = self.factor(depth)?;
            value = self.pair(value, right, |a, b| a.join(operation, b))?;
        }
    }

    fn factor(&mut self, depth: usize) -> Result<Vec<Term>> {
        require!(
            depth <= limits::NESTING,
            "the expression has more than {} levels, which is the limit",
            limits::NESTING
        );
        if self.eat(&["-", "−", "–"]) {
            return Ok(self.factor(depth + 1)?.into_iter().map(|term| term.times(-1.0)).collect());
        }
        self.eat(&["+"]);
        let base = self.primary(depth)?;
        if !self.eat(&["^", "**"]) {
            return Ok(base);
        }
        let exponent = self.factor(depth + 1)?;
        self.pair(base, exponent, |a, b| a.join(Operation::Power, b))
    }

    fn primary(&mut self, depth: usize) -> Result<Vec<Term>> {
        if self.eat(&["("]) {
            let inside = self.sum(depth + 1)?;
            return self.expect(")").map(|()| inside);
        }
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number().map(|number| vec![Term::Number(number)]);
        }
        let (name, rest) = self.rest.split_at(self.rest.find(|c| !is_word(c)).unwrap_or(self.rest.len()));
        if name.is_empty() {
            return Err(self.fault("expected a number, a name or `(`"));
        }
        self.rest = rest;
        if self.eat(&["("]) {
            return self.call(name, depth + 1);
        }
        let names = self.names;
        let Some(value) = names.known.get(name) else {
            refuse!("unknown name `{name}`{}", suggestion(name, names.known.keys().chain(&names.columns)));
        };
        if !self.eat(&["["]) {
            return self.spend(value.len()).map(|()| value.clone());
        }
        self.rest = self.rest.trim_start();
        let index = self.number()?;
        require!(
            index.fract() == 0.0 && index >= 1.0 && index <= value.len() as f64,
            "`{name}` has elements 1 to {}, and no element {index}",
            value.len()
        );
        self.expect("]").map(|()| vec![value[index as usize - 1].clone()])
    }

    fn number(&mut self) -> Result<f64> {
        let digits =
            |text: &str| text.find(|c: char| !(c.is_ascii_digit() || c == '.' || c == '_')).unwrap_or(text.len());
        let mut end = digits(self.rest);
        if let Some(exponent) = self.rest[end..].strip_prefix(['e', 'E']) {
            let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            end = if digits(unsigned) > 0 { self.rest.len() - unsigned.len() + digits(unsigned) } else { end };
        }
        let number = self.rest[..end].replace('_', "").parse::<f64>().ok().filter(|number| number.is_finite());
        let number = number.ok_or_else(|| self.fault("expected a finite number"))?;
        self.rest = &self.rest[end..];
        Ok(number)
    }

    fn call(&mut self, name: &str, depth: usize) -> Result<Vec<Term>> {
        let operation = match name.to_lowercase().as_str() {
            "max" => Operation::Max,
            "min" => Operation::Min,
            "abs" => Operation::Abs,
            "sum" => Operation::Sum,
            "exp" => Operation::Exp,
            "log" | "ln" => Operation::Log,
            _ => refuse!("unknown function `{name}`{}", suggestion(name, FUNCTIONS)),
        };
        let gathers = matches!(operation, Operation::Max | Operation::Min | Operation::Sum);
        let (mut value, mut arguments) = (self.sum(depth)?, 1);
        while self.eat(&[","]) {
            require!(gathers && operation != Operation::Sum, "`{name}` takes one argument");
            let next = self.sum(depth)?;
            (value, arguments) = (self.pair(value, next, |a, b| a.join(operation, b))?, arguments + 1);
        }
        self.expect(")")?;
        Ok(match (arguments, gathers) {
            (1, true) => vec![Term::Apply(operation, value)],
            (1, false) => value.into_iter().map(|term| Term::Apply(operation, vec![term])).collect(),
            _ => value,
        })
    }
}
