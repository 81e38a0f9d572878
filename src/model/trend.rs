//! Proves that an expression never falls, or never rises, as one state grows.

use super::spec::{ModelSpec, Values};
use crate::problem::expr::{Operation, Symbol, Term};

/// The signs that a number, or a change, may have.
#[derive(Clone, Copy, PartialEq)]
pub struct Signs {
    pub positive: bool,
    pub negative: bool,
}

impl Signs {
    pub const ZERO: Self = Self { positive: false, negative: false };
    const ANY: Self = Self { positive: true, negative: true };

    pub fn of(value: f64) -> Self {
        Self { positive: value > 0.0, negative: value < 0.0 }
    }

    fn or(self, other: Self) -> Self {
        Self { positive: self.positive || other.positive, negative: self.negative || other.negative }
    }

    pub fn times(self, other: Self) -> Self {
        Self {
            positive: (self.positive && other.positive) || (self.negative && other.negative),
            negative: (self.positive && other.negative) || (self.negative && other.positive),
        }
    }
}

pub struct Trends {
    parameters: Vec<Signs>,
}

impl Trends {
    pub fn new(spec: &ModelSpec) -> Self {
        let mut trends = Self { parameters: Vec::new() };
        let of_list = |list: &[f64]| list.iter().map(|&value| Signs::of(value)).fold(Signs::ZERO, Signs::or);
        for (_, values, _) in &spec.parameters {
            trends.parameters.push(match values {
                Values::ByStage(list) | Values::Periodic(list) => of_list(list),
                Values::ByRegime(lists) => of_list(&lists.concat()),
                Values::Derived(term) => trends.signs(term),
            });
        }
        trends
    }

    pub fn signs(&self, term: &Term) -> Signs {
        let parts = term.parts().iter().map(|part| self.signs(part));
        match term {
            Term::Number(number) => Signs::of(*number),
            Term::Symbol(Symbol::Parameter(index)) => self.parameters.get(*index).copied().unwrap_or(Signs::ANY),
            Term::Apply(Operation::Sum | Operation::Min, _) => parts.fold(Signs::ZERO, Signs::or),
            Term::Apply(Operation::Product | Operation::Quotient, _) => parts.fold(Signs::of(1.0), Signs::times),
            Term::Apply(Operation::Max, _) => {
                Signs { positive: true, negative: parts.into_iter().all(|part| part.negative) }
            }
            Term::Apply(Operation::Abs | Operation::Exp, _) => Signs::of(1.0),
            _ => Signs::ANY,
        }
    }

    /// The signs that the change in a term may have when a state rises.
    pub fn change(&self, term: &Term, state: usize) -> Signs {
        let changes: Vec<Signs> = term.parts().iter().map(|part| self.change(part, state)).collect();
        let all = changes.iter().copied().fold(Signs::ZERO, Signs::or);
        match term {
            Term::Symbol(symbol) => Signs::of(f64::from(*symbol == Symbol::State(state))),
            _ if all == Signs::ZERO => all,
            Term::Apply(Operation::Sum | Operation::Max | Operation::Min | Operation::Exp, _) => all,
            Term::Apply(Operation::Quotient, parts) if changes[1] == Signs::ZERO => all.times(self.signs(&parts[1])),
            Term::Apply(Operation::Product, parts)
                if changes.iter().filter(|&&each| each != Signs::ZERO).count() == 1 =>
            {
                let factors = parts.iter().zip(&changes).filter(|each| *each.1 == Signs::ZERO);
                factors.map(|each| self.signs(each.0)).fold(all, Signs::times)
            }
            Term::Apply(Operation::Power, parts) if !self.signs(&parts[0]).negative && changes[1] == Signs::ZERO => {
                all.times(self.signs(&parts[1]))
            }
            _ => Signs::ANY,
        }
    }
}
