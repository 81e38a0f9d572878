//! Turns the tree of an expression into terms.
//!
//! A value may be a vector of terms, and a single term goes with every element of a vector.

use super::reader::Reader;
use super::set::{Combination, Shape, key};
use super::syntax::{Argument, Comparison, Function, Kind, Syntax};
use super::tree::{self, Entry};
use crate::error::{Result, suggestion};
use crate::problem::expr::{Expr, Operation, Symbol, Term};
use std::rc::Rc;

pub enum Value {
    Terms(Vec<Term>),
    /// A set, and an element of it.
    Element(usize, usize),
    /// A set, an element, and a column of the set's table.
    Cell(usize, usize, usize),
    Text(String),
}

/// A number or a text of the file, parsed once and then evaluated for each element.
pub struct Formula<'a> {
    pub entry: &'a Entry,
    pub syntax: Syntax,
}

impl<'a> Formula<'a> {
    pub fn new(entry: &'a Entry) -> Result<Self> {
        match entry.value {
            tree::Value::Number(number) => Ok(Self { entry, syntax: Syntax { at: 0, kind: Kind::Number(number) } }),
            tree::Value::Text(_) => Ok(Self { entry, syntax: entry.syntax()? }),
            _ => Err(entry.fault("expected a number, or an expression in quotes")),
        }
    }
}

impl<'a> Reader<'a> {
    pub fn terms_of(&mut self, formula: &Formula<'a>) -> Result<Vec<Term>> {
        self.context.text = Some(formula.entry);
        self.terms(&formula.syntax)
    }

    pub fn scalar_of(&mut self, formula: &Formula<'a>) -> Result<Term> {
        self.context.text = Some(formula.entry);
        self.scalar(&formula.syntax)
    }

    /// The value at the first stage of an expression in numbers and parameters.
    pub fn first_value_of(&mut self, formula: &Formula<'a>) -> Result<f64> {
        let term = self.scalar_of(formula)?;
        self.value_of(&term, false).filter(|value| value.is_finite()).ok_or_else(|| {
            self.fault(
                formula.syntax.at,
                "this must be a finite number, which may use columns and parameters but no variable",
            )
        })
    }

    /// The value of a term in numbers and parameters: at the first stage, or only if it `is_constant` over all.
    pub fn value_of(&mut self, term: &Term, is_constant: bool) -> Option<f64> {
        let known = |symbol| {
            let Symbol::Parameter(index) = symbol else { return None };
            let derived = || self.first_values.get(&index).map(|&first| (first, false));
            self.builder
                .spec
                .first_value(index)
                .or_else(derived)
                .filter(|value| value.1 || !is_constant)
                .map(|value| value.0)
        };
        if term.any(&mut |part| matches!(part, Term::Symbol(symbol) if known(*symbol).is_none())) {
            return None;
        }
        let value = term.evaluate(&|symbol| known(symbol).unwrap_or(f64::NAN));
        self.consult(term);
        Some(value)
    }

    /// Records that the names in a term are used, although the model will not show them.
    pub fn consult(&mut self, term: &Term) {
        let spec = &mut self.builder.spec;
        term.each_symbol(&mut |symbol| {
            if !spec.consulted.contains(spec.name(symbol)) {
                spec.consulted.insert(spec.name(symbol).to_owned());
            }
        });
    }

    pub fn constant(&mut self, syntax: &Syntax) -> Result<f64> {
        let value = self.value(syntax)?;
        self.constant_from(syntax.at, value)
    }

    fn constant_from(&mut self, at: usize, value: Value) -> Result<f64> {
        let terms = self.terms_from(at, value)?;
        let term = self.only(at, terms)?;
        self.value_of(&term, true)
            .ok_or_else(|| self.fault(at, "this must be a number that is the same at every stage"))
    }

    fn only(&self, at: usize, mut terms: Vec<Term>) -> Result<Term> {
        let cause = |count| {
            format!("this is a vector of {count}, but one value is needed; use sum(..) or an index such as [1]")
        };
        if terms.len() == 1 { Ok(terms.remove(0)) } else { Err(self.fault(at, cause(terms.len()))) }
    }

    pub fn scalar(&mut self, syntax: &Syntax) -> Result<Term> {
        let terms = self.terms(syntax)?;
        self.only(syntax.at, terms)
    }

    pub fn terms(&mut self, syntax: &Syntax) -> Result<Vec<Term>> {
        let value = self.value(syntax)?;
        self.terms_from(syntax.at, value)
    }

    fn terms_from(&mut self, at: usize, value: Value) -> Result<Vec<Term>> {
        let from_text = |text: &str| {
            text.parse::<f64>()
                .ok()
                .filter(|x| x.is_finite())
                .ok_or_else(|| format!("`{text}` is a name, but a number is needed"))
        };
        let number = match value {
            Value::Terms(terms) => return Ok(terms),
            Value::Text(text) => from_text(&text),
            Value::Element(set, element) => from_text(&self.sets[set].labels[element]),
            Value::Cell(set, element, column) => self.sets[set]
                .row(element)
                .map_or(Ok(0.0), |(table, row)| table.bound(row, column))
                .map_err(|error| error.to_string()),
        };
        self.spend(at, 1)?;
        Ok(vec![Term::Number(number.map_err(|cause| self.fault(at, cause))?)])
    }

    /// The form in which a value is compared, and as which it names an element.
    pub fn key_from(&mut self, at: usize, value: Value) -> Result<Rc<str>> {
        Ok(match value {
            Value::Element(set, element) => Rc::clone(&self.sets[set].keys[element]),
            Value::Cell(set, element, column) => self.keys.of(self.sets[set].cell(element, column)),
            Value::Text(text) => self.keys.of(&text),
            terms => key(&self.constant_from(at, terms)?.to_string()),
        })
    }

    pub fn value(&mut self, syntax: &Syntax) -> Result<Value> {
        let at = syntax.at;
        Ok(Value::Terms(match &syntax.kind {
            Kind::Number(number) => self.spend(at, 1).map(|()| vec![Term::Number(*number)])?,
            Kind::Text(text) => return Ok(Value::Text(text.clone())),
            Kind::Name(name) => match self.bound(name) {
                Some((set, element)) => return Ok(Value::Element(set, element)),
                None if name == "inf" && !self.names.contains_key(name) => vec![Term::Number(f64::INFINITY)],
                None => self.whole(at, name)?,
            },
            Kind::Column(index, what) if index == "stage" && self.bound(index).is_none() => {
                vec![self.stage_datum(at, what)?]
            }
            Kind::Column(index, column) => return self.cell(at, index, column),
            Kind::Element(name, indices) => match (self.bound(name), &indices[..]) {
                (Some(_), [column]) => {
                    let column = self.value(column)?;
                    let column = self.key_from(at, column)?;
                    return self.cell(at, name, &column);
                }
                _ => self.element(at, name, indices)?,
            },
            Kind::Negative(part) => self.terms(part)?.into_iter().map(|term| term.times(-1.0)).collect(),
            Kind::Chain(first, rest) => {
                let mut value = self.terms(first)?;
                for (operation, sign, right) in rest {
                    let terms = self.terms(right)?;
                    value = self.pair(right.at, value, terms, |a, b| a.join(*operation, b.times(*sign)))?;
                }
                value
            }
            Kind::Call(function, arguments) => self.call(*function, arguments)?,
            Kind::Choice(parts) if self.is_rule && self.test(&parts[1]).is_err() => vec![self.choice_in_rule(parts)?],
            Kind::Curve(name, indices, arguments) => match self.rounded(name, arguments)? {
                Some(terms) => terms,
                None => self.apply_curve(at, name, indices, arguments)?,
            },
            Kind::Choice(parts) => {
                let chosen = if self.test(&parts[1])? { 0 } else { 2 };
                return self.value(&parts[chosen]);
            }
            _ => return Err(self.fault(at, "a comparison has no value; it belongs in a constraint or after `if`")),
        }))
    }

    /// The set and the element of an index that is in force.
    pub fn bound(&self, name: &str) -> Option<(usize, usize)> {
        let is_called = |binding: &&super::reader::Binding| match &*binding.name {
            "" => self.sets[binding.set].name == name && !self.names.contains_key(name),
            own => own == name,
        };
        self.context.bindings.iter().rfind(is_called).map(|binding| (binding.set, binding.element))
    }

    fn cell(&mut self, at: usize, index: &str, column: &str) -> Result<Value> {
        let Some((set, element)) = self.bound(index) else {
            let known = self.context.bindings.iter().map(|binding| &*binding.name).filter(|name| !name.is_empty());
            return Err(self.fault(at, format!("`{index}` is not the index of a `for`{}", suggestion(index, known))));
        };
        let (place, own) = (self.column(at, set, column)?, &self.sets[set]);
        let name = (!self.changes.set.is_empty()).then(|| format!("{}.{column}[{}]", own.name, own.labels[element]));
        Ok(match name.and_then(|name| self.changes.value(&name)) {
            Some(value) => Value::Terms(vec![Term::Number(value)]),
            None => Value::Cell(set, element, place),
        })
    }

    pub fn column(&mut self, at: usize, set: usize, name: &str) -> Result<usize> {
        if let Some(&column) = self.sets[set].columns.get(name) {
            return Ok(column);
        }
        let Some((table, _)) = self.sets[set].table.clone() else {
            return Err(
                self.fault(at, format!("the set `{}` has no table, and so no column `{name}`", self.sets[set].name))
            );
        };
        let column = table.need(name).map_err(|error| self.fault(at, error))?;
        table.take([column]);
        table
            .undeclared_sentinel(column)
            .into_iter()
            .chain(table.error_cell(column))
            .for_each(|doubt| self.note(doubt));
        self.sets[set].columns.insert(name.into(), column);
        Ok(column)
    }

    /// A name without an index. It means the element that the entry's own `for` points at, or else all elements.
    fn whole(&mut self, at: usize, name: &str) -> Result<Vec<Term>> {
        let definition = self.definition(at, name)?;
        let (shape, own) = (Rc::clone(&self.definitions[definition].shape), &self.context.bindings[..self.context.own]);
        let pointed = |index: &(Rc<str>, usize)| {
            let mut matching = own.iter().filter(|binding| binding.set == index.1);
            matching.next().filter(|_| matching.next().is_none()).map(|binding| binding.element)
        };
        let combination: Option<Combination> = shape.indices.iter().map(pointed).collect();
        if let Some(place) =
            combination.filter(|_| !self.context.gathers).and_then(|combination| shape.place(&combination))
        {
            return self.fetch(at, definition, place);
        }
        self.afford(at, shape.len())?;
        let mut terms = Vec::with_capacity(shape.len());
        for place in 0..shape.len() {
            terms.extend(self.fetch(at, definition, place)?);
        }
        Ok(terms)
    }

    fn element(&mut self, at: usize, name: &str, indices: &[Syntax]) -> Result<Vec<Term>> {
        let definition = self.definition(at, name)?;
        let shape = Rc::clone(&self.definitions[definition].shape);
        if let ([], [index]) = (&shape.indices[..], indices) {
            let (mut terms, number) = (self.fetch(at, definition, 0)?, self.constant(index)?);
            let exists = number.fract() == 0.0 && number >= 1.0 && number <= terms.len() as f64;
            let cause = format!("`{name}` has elements 1 to {}, and no element {number}", terms.len());
            return if exists { Ok(vec![terms.swap_remove(number as usize - 1)]) } else { Err(self.fault(at, cause)) };
        }
        let place = self.place_of(at, name, &shape, indices)?;
        self.fetch(at, definition, place)
    }

    /// The place in a shape that some indices point at.
    pub fn place_of(&mut self, at: usize, name: &str, shape: &Shape, indices: &[Syntax]) -> Result<usize> {
        if indices.len() != shape.indices.len() {
            let sets: Vec<&str> = shape.indices.iter().map(|index| self.sets[index.1].name.as_str()).collect();
            return Err(self.fault(
                at,
                format!("`{name}` has {} indices ({}), not {}", sets.len(), sets.join(", "), indices.len()),
            ));
        }
        let mut combination = Combination::new();
        for (index, &(_, set)) in indices.iter().zip(&shape.indices) {
            combination.push(match self.value(index)? {
                Value::Element(own, element) if own == set => element,
                value => {
                    let (key, set) = (self.key_from(index.at, value)?, &self.sets[set]);
                    *set.places.get(&key).ok_or_else(|| match set.is_numbered {
                        true => self
                            .fault(index.at, format!("`{name}` has elements 1 to {}, and no element {key}", set.len())),
                        false => self.fault(
                            index.at,
                            format!(
                                "`{}` is not in the set `{}`{}",
                                self.spelling(index, &key),
                                set.name,
                                suggestion(&key, &set.labels)
                            ),
                        ),
                    })?
                }
            });
        }
        shape
            .place(&combination)
            .ok_or_else(|| self.fault(at, format!("`{name}` has no such element, since its `for` leaves it out")))
    }

    /// An index as the user wrote it, where its key has lost the letter case.
    fn spelling(&self, index: &Syntax, key: &str) -> String {
        let written = match &index.kind {
            Kind::Text(text) => Some(text.as_str()),
            Kind::Name(name) => self.bound(name).map(|(set, element)| self.sets[set].labels[element].as_str()),
            Kind::Column(name, column) => self
                .bound(name)
                .and_then(|(set, element)| Some(self.sets[set].cell(element, *self.sets[set].columns.get(column)?))),
            _ => None,
        };
        written.unwrap_or(key).into()
    }

    pub fn pair(
        &mut self,
        at: usize,
        mut a: Vec<Term>,
        mut b: Vec<Term>,
        join: impl Fn(Term, Term) -> Term,
    ) -> Result<Vec<Term>> {
        let count = if a.len() == 1 { b.len() } else { a.len() };
        if ![1, count].contains(&b.len()) {
            return Err(self.fault(at, format!("vectors of {} and {} cannot be combined", a.len(), b.len())));
        }
        for side in [&mut a, &mut b].into_iter().filter(|side| side.len() != count) {
            if let Term::Symbol(symbol @ Symbol::Parameter(index)) = side[0]
                && self.list_lengths.get(&index) == Some(&count)
            {
                let name = self.builder.spec.name(symbol);
                self.note(format!("`{name}` has one value for each stage, and meets a vector just as long. For one value for each element, give it a `for` and `values`"));
            }
            self.spend(at, count.saturating_mul(side[0].size()))?;
            side.resize(count, side[0].clone());
        }
        Ok(a.into_iter().zip(b).map(|(a, b)| join(a, b)).collect())
    }

    fn call(&mut self, function: Function, arguments: &[Argument]) -> Result<Vec<Term>> {
        let first = &arguments[0].body;
        match function {
            Function::Sqrt => Ok(self.terms(first)?.into_iter().map(|term| Expr::sqrt(Expr(term)).0).collect()),
            Function::Norm => {
                let parts = self.gather(Operation::Sum, arguments)?;
                Ok(vec![Expr::norm(parts.parts().iter().cloned().map(Expr)).0])
            }
            Function::Lag => self.lag(arguments),
            Function::Plain(operation @ (Operation::Sum | Operation::Max | Operation::Min)) => {
                if arguments.len() == 1 || arguments.iter().any(|argument| argument.each.is_some()) {
                    return self.gather(operation, arguments).map(|term| vec![term]);
                }
                let mut value = self.terms(first)?;
                for Argument { body, .. } in &arguments[1..] {
                    let terms = self.terms(body)?;
                    value = self.pair(body.at, value, terms, |a, b| a.join(operation, b))?;
                }
                Ok(value)
            }
            Function::Plain(operation) => {
                Ok(self.terms(first)?.into_iter().map(|term| Term::Apply(operation, vec![term])).collect())
            }
        }
    }

    /// The sum, the largest or the least of all that the arguments hold.
    fn gather(&mut self, operation: Operation, arguments: &[Argument]) -> Result<Term> {
        let mut parts = Vec::new();
        for Argument { body, each } in arguments {
            if let Some(each) = each {
                self.repeat(each, &mut |reader| reader.scalar(body).map(|term| parts.push(term)))?;
            } else {
                let outer = std::mem::replace(&mut self.context.gathers, arguments.len() == 1);
                parts.extend(self.terms(body)?);
                self.context.gathers = outer;
            }
        }
        match (parts.is_empty(), operation) {
            (true, Operation::Sum) => Ok(Term::Number(0.0)),
            (true, _) => Err(self.fault(arguments[0].body.at, "there is nothing to take the largest or least of; add a value for that case, as in max(0, x[i] for ..)")),
            (false, _) => Ok(Term::Apply(operation, parts)),
        }
    }

    fn lag(&mut self, arguments: &[Argument]) -> Result<Vec<Term>> {
        let (terms, stages) = (self.terms(&arguments[0].body)?, self.constant(&arguments[1].body)?);
        if !(stages >= 0.0 && stages.fract() == 0.0) {
            return Err(self.fault(
                arguments[1].body.at,
                format!("a lag is a whole number of stages, of at least 0, not {stages}"),
            ));
        }
        let before = match arguments.get(2) {
            Some(Argument { body, .. }) => {
                let term = self.scalar(body)?;
                self.value_of(&term, false)
                    .ok_or_else(|| self.fault(body.at, "the value before stage 1 must be a number"))?
            }
            None => 0.0,
        };
        self.builder.spec.line = self.context.text.map(|text| text.line).unwrap_or_default();
        Ok(terms.into_iter().map(|term| self.builder.lag(Expr(term), stages as usize, before).0).collect())
    }

    /// Whether a condition holds.
    pub fn test(&mut self, syntax: &Syntax) -> Result<bool> {
        match &syntax.kind {
            Kind::Not(part) => self.test(part).map(|holds| !holds),
            Kind::All(parts) => parts.iter().try_fold(true, |all, part| Ok(all && self.test(part)?)),
            Kind::Any(parts) => parts.iter().try_fold(false, |any, part| Ok(any || self.test(part)?)),
            Kind::Member(part, set) => {
                let (value, set) = (self.value(part)?, self.set(syntax.at, set)?);
                let key = self.key_from(part.at, value)?;
                Ok(self.sets[set].places.contains_key(&key))
            }
            Kind::Compare(first, rest) => {
                let lefts = [&**first].into_iter().chain(rest.iter().map(|each| &each.1));
                lefts.zip(rest).try_fold(true, |all, (left, (comparison, right))| {
                    Ok(all && self.compare(left, *comparison, right)?)
                })
            }
            _ => {
                let value = self.value(syntax)?;
                Ok(!["", "0", "no", "n", "false", "-"].contains(&&*self.key_from(syntax.at, value)?))
            }
        }
    }

    fn compare(&mut self, left: &Syntax, comparison: Comparison, right: &Syntax) -> Result<bool> {
        let (a, b) = (self.value(left)?, self.value(right)?);
        let is_blank = |value: &Value| matches!(*value, Value::Cell(set, element, column) if self.sets[set].cell(element, column).is_empty());
        let as_names = !matches!((&a, &b), (Value::Terms(_), Value::Cell(..)) | (Value::Cell(..), Value::Terms(_)))
            || is_blank(&a)
            || is_blank(&b);
        if matches!(comparison, Comparison::Equal | Comparison::Unequal) && as_names {
            return Ok((self.key_from(left.at, a)? == self.key_from(right.at, b)?) == (comparison == Comparison::Equal));
        }
        // Named elements of one set are in the order of that set.
        let (a, b) = match (a, b) {
            (Value::Element(one, a), Value::Element(other, b))
                if one == other && self.sets[one].keys[a].parse::<f64>().is_err() =>
            {
                (a as f64, b as f64)
            }
            (a, b) => (self.constant_from(left.at, a)?, self.constant_from(right.at, b)?),
        };
        Ok(match comparison {
            Comparison::AtMost => a <= b,
            Comparison::AtLeast => a >= b,
            Comparison::Equal => a == b,
            Comparison::Unequal => a != b,
            Comparison::Below => a < b,
            Comparison::Above => a > b,
        })
    }
}
