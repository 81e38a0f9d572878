//! Parses an expression, a condition or a `for` into a tree. Nothing here knows what the names mean.
//!
//! Words such as `for` and `and` are keywords only where an operator could stand, so they remain free as names.

use crate::limits;
use crate::problem::expr::Operation;
use std::rc::Rc;

/// What is wrong, and at which byte of the text.
pub type Mistake = (usize, String);
type Parsed<T = Syntax> = Result<T, Mistake>;

const MINUS: [&str; 3] = ["-", "−", "–"];

#[derive(Clone, Copy, PartialEq)]
pub enum Function {
    /// One of the operations of a term.
    Plain(Operation),
    Sqrt,
    Norm,
    Lag,
}

pub const FUNCTIONS: [(&str, Function); 10] = [
    ("max", Function::Plain(Operation::Max)),
    ("min", Function::Plain(Operation::Min)),
    ("abs", Function::Plain(Operation::Abs)),
    ("sum", Function::Plain(Operation::Sum)),
    ("exp", Function::Plain(Operation::Exp)),
    ("log", Function::Plain(Operation::Log)),
    ("ln", Function::Plain(Operation::Log)),
    ("sqrt", Function::Sqrt),
    ("norm", Function::Norm),
    ("lag", Function::Lag),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Comparison {
    AtMost,
    AtLeast,
    Equal,
    Unequal,
    Below,
    Above,
}

const COMPARISONS: [(&str, Comparison); 10] = [
    ("<=", Comparison::AtMost),
    ("≤", Comparison::AtMost),
    (">=", Comparison::AtLeast),
    ("≥", Comparison::AtLeast),
    ("==", Comparison::Equal),
    ("=", Comparison::Equal),
    ("!=", Comparison::Unequal),
    ("≠", Comparison::Unequal),
    ("<", Comparison::Below),
    (">", Comparison::Above),
];

pub struct Syntax {
    /// The byte of the text at which it starts.
    pub at: usize,
    pub kind: Kind,
}

pub enum Kind {
    Number(f64),
    Text(String),
    Name(String),
    /// `name[a, b]`
    Element(String, Vec<Syntax>),
    /// `index.column`
    Column(String, String),
    Negative(Box<Syntax>),
    /// The first operand, and each later one with its operation and its sign.
    Chain(Box<Syntax>, Vec<(Operation, f64, Syntax)>),
    Call(Function, Vec<Argument>),
    /// `name[indices](arguments)`, for a name that is not built in.
    Curve(String, Vec<Syntax>, Vec<Argument>),
    Compare(Box<Syntax>, Vec<(Comparison, Syntax)>),
    /// `value in set`
    Member(Box<Syntax>, String),
    Not(Box<Syntax>),
    All(Vec<Syntax>),
    Any(Vec<Syntax>),
    /// `a if condition else b`, in that order.
    Choice(Box<[Syntax; 3]>),
}

/// An expression, which stands for one value for each turn of its loop if it has one.
pub struct Argument {
    pub body: Syntax,
    pub each: Option<Loop>,
}

/// `r in reservoir, b in block if CONDITION`
pub struct Loop {
    /// Each index with its set, and where that is written. An index that needs no name has an empty one.
    pub indices: Vec<(Rc<str>, String, usize)>,
    pub condition: Option<Syntax>,
}

impl Syntax {
    /// Visits every name that is not one of `bound`, nor an index of a loop inside.
    pub fn each_free_name<'a>(&'a self, bound: &mut Vec<&'a str>, visit: &mut impl FnMut(&'a str)) {
        if let Kind::Name(name) | Kind::Element(name, _) | Kind::Column(name, _) = &self.kind
            && !bound.contains(&name.as_str())
            && !(name == "stage" && matches!(self.kind, Kind::Column(..)))
        {
            visit(name);
        }
        let parts: Vec<&Self> = match &self.kind {
            Kind::Element(_, parts) | Kind::All(parts) | Kind::Any(parts) => parts.iter().collect(),
            Kind::Negative(part) | Kind::Member(part, _) | Kind::Not(part) => vec![part],
            Kind::Chain(first, rest) => [&**first].into_iter().chain(rest.iter().map(|each| &each.2)).collect(),
            Kind::Compare(first, rest) => [&**first].into_iter().chain(rest.iter().map(|each| &each.1)).collect(),
            Kind::Choice(parts) => parts.iter().collect(),
            Kind::Call(_, arguments) => {
                return arguments.iter().for_each(|argument| argument.each_free_name(bound, visit));
            }
            Kind::Curve(_, indices, arguments) => {
                arguments.iter().for_each(|argument| argument.each_free_name(bound, visit));
                indices.iter().collect()
            }
            _ => Vec::new(),
        };
        parts.into_iter().for_each(|part| part.each_free_name(bound, visit));
    }

    /// The value of arithmetic on numbers alone.
    pub fn constant(&self) -> Option<f64> {
        let apply = |operation, numbers: Vec<f64>| {
            use crate::problem::expr::Term;
            Term::Apply(operation, numbers.into_iter().map(Term::Number).collect()).evaluate(&|_| f64::NAN)
        };
        match &self.kind {
            Kind::Number(number) => Some(*number),
            Kind::Negative(part) => Some(-part.constant()?),
            Kind::Chain(first, rest) => rest.iter().try_fold(first.constant()?, |left, (operation, sign, right)| {
                Some(apply(*operation, vec![left, sign * right.constant()?]))
            }),
            Kind::Call(function, arguments) if arguments.iter().all(|argument| argument.each.is_none()) => {
                let numbers: Vec<f64> =
                    arguments.iter().map(|argument| argument.body.constant()).collect::<Option<_>>()?;
                match function {
                    Function::Plain(operation) => Some(apply(*operation, numbers)),
                    Function::Sqrt => Some(numbers[0].sqrt()),
                    Function::Norm => Some(numbers.into_iter().fold(0.0, f64::hypot)),
                    Function::Lag => None,
                }
            }
            _ => None,
        }
    }
}

impl Argument {
    pub fn each_free_name<'a>(&'a self, bound: &mut Vec<&'a str>, visit: &mut impl FnMut(&'a str)) {
        let outer = bound.len();
        bound.extend(self.each.iter().flat_map(|each| &each.indices).map(|index| &*index.0));
        self.each
            .iter()
            .flat_map(|each| &each.condition)
            .chain([&self.body])
            .for_each(|part| part.each_free_name(bound, visit));
        bound.truncate(outer);
    }
}

pub fn expression(text: &str) -> Parsed {
    whole(text, |parser| parser.choice(0))
}

/// An expression that may be followed by a loop.
pub fn argument(text: &str) -> Parsed<Argument> {
    whole(text, |parser| parser.argument(0))
}

/// The value of a `for` key.
pub fn indices(text: &str) -> Parsed<Loop> {
    whole(text, |parser| parser.indices(0, true))
}

/// A number such as `1,500` in a text, whose comma parts two arguments, although it may have been meant to group digits.
pub fn grouped_number(text: &str) -> Option<&str> {
    let is_part = |c: char| is_word(c) || c == '.';
    text.match_indices(',').find_map(|(comma, _)| {
        let before = &text[text[..comma].trim_end_matches(is_part).len()..comma];
        let after = text[comma + 1..].split(|c: char| !is_word(c)).next()?;
        let is_index = text[..comma].chars().rev().take(200).find(|c| "[]".contains(*c)) == Some('[');
        let are_digits = before.chars().chain(after.chars()).all(|c| c.is_ascii_digit());
        (are_digits && !is_index && (1..=3).contains(&before.len()) && !before.starts_with('0') && after.len() == 3)
            .then(|| &text[comma - before.len()..comma + 4])
    })
}

fn whole<T>(text: &str, read: impl FnOnce(&mut Parser) -> Parsed<T>) -> Parsed<T> {
    let mut parser = Parser { length: text.len(), rest: text };
    let value = read(&mut parser)?;
    if parser.at() == text.len() { Ok(value) } else { Err(parser.mistake("expected an operator such as `*`")) }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

struct Parser<'a> {
    length: usize,
    rest: &'a str,
}

impl<'a> Parser<'a> {
    /// Skips spaces, and returns the place reached.
    fn at(&mut self) -> usize {
        self.rest = self.rest.trim_start();
        self.length - self.rest.len()
    }

    fn mistake(&mut self, cause: &str) -> Mistake {
        (self.at(), cause.into())
    }

    fn eat(&mut self, signs: &[&str]) -> bool {
        self.at();
        signs.iter().find_map(|sign| self.rest.strip_prefix(sign)).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, sign: &str) -> Parsed<()> {
        if self.eat(&[sign]) { Ok(()) } else { Err(self.mistake(&format!("expected `{sign}`"))) }
    }

    fn word(&mut self) -> &'a str {
        self.at();
        let (word, rest) = self.rest.split_at(self.rest.find(|c| !is_word(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        word
    }

    fn need_word(&mut self, what: &str) -> Parsed<&'a str> {
        Some(self.word()).filter(|word| !word.is_empty()).ok_or_else(|| self.mistake(&format!("expected {what}")))
    }

    /// Takes these words if they all come next.
    fn keywords(&mut self, words: &[&str]) -> bool {
        let before = self.rest;
        let found = words.iter().all(|word| self.word() == *word);
        if !found {
            self.rest = before;
        }
        found
    }

    fn deeper(&mut self, depth: usize) -> Parsed<usize> {
        let cause = || format!("the expression has more than {} levels, which is the limit", limits::NESTING);
        if depth < limits::NESTING { Ok(depth + 1) } else { Err(self.mistake(&cause())) }
    }

    fn choice(&mut self, depth: usize) -> Parsed {
        let value = self.condition(depth)?;
        if !self.keywords(&["if"]) {
            return Ok(value);
        }
        let (condition, depth) = (self.condition(depth)?, self.deeper(depth)?);
        if !self.keywords(&["else"]) {
            return Err(self.mistake("expected `else`; a filter comes after its `for`"));
        }
        Ok(Syntax { at: value.at, kind: Kind::Choice(Box::new([value, condition, self.choice(depth)?])) })
    }

    fn joined(&mut self, word: &str, kind: fn(Vec<Syntax>) -> Kind, part: impl Fn(&mut Self) -> Parsed) -> Parsed {
        let mut parts = vec![part(self)?];
        while self.keywords(&[word]) {
            parts.push(part(self)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Syntax { at: parts[0].at, kind: kind(parts) } })
    }

    fn condition(&mut self, depth: usize) -> Parsed {
        self.joined("or", Kind::Any, |parser| parser.joined("and", Kind::All, |parser| parser.comparison(depth)))
    }

    fn comparison(&mut self, depth: usize) -> Parsed {
        let (at, before) = (self.at(), self.rest);
        if self.keywords(&["not"]) && self.rest.trim_start().starts_with(|c| is_word(c) || "('\"".contains(c)) {
            let depth = self.deeper(depth)?;
            return Ok(Syntax { at, kind: Kind::Not(Box::new(self.comparison(depth)?)) });
        }
        self.rest = before;
        let (first, mut rest) = (self.sum(depth)?, Vec::new());
        let is_negated = self.keywords(&["not", "in"]);
        if is_negated || self.keywords(&["in"]) {
            let member =
                Syntax { at, kind: Kind::Member(Box::new(first), self.need_word("the name of a set")?.into()) };
            return Ok(if is_negated { Syntax { at, kind: Kind::Not(Box::new(member)) } } else { member });
        }
        while let Some((_, comparison)) = COMPARISONS.into_iter().find(|sign| self.eat(&[sign.0])) {
            rest.push((comparison, self.sum(depth)?));
        }
        Ok(if rest.is_empty() { first } else { Syntax { at, kind: Kind::Compare(Box::new(first), rest) } })
    }

    fn sum(&mut self, depth: usize) -> Parsed {
        let (first, mut rest) = (self.product(depth)?, Vec::new());
        while let Some(sign) = if self.eat(&["+"]) { Some(1.0) } else { self.eat(&MINUS).then_some(-1.0) } {
            rest.push((Operation::Sum, sign, self.product(depth)?));
        }
        Ok(chain(first, rest))
    }

    fn product(&mut self, mut depth: usize) -> Parsed {
        let (first, mut rest) = (self.factor(depth)?, Vec::new());
        loop {
            if self.eat(&["*", "×", "·"]) {
                rest.push((Operation::Product, 1.0, self.factor(depth)?));
            } else if self.eat(&["/"]) {
                // Unlike products, each quotient adds a level.
                depth = self.deeper(depth)?;
                rest.push((Operation::Quotient, 1.0, self.factor(depth)?));
            } else {
                return Ok(chain(first, rest));
            }
        }
    }

    fn factor(&mut self, depth: usize) -> Parsed {
        let at = self.at();
        if self.eat(&MINUS) {
            let depth = self.deeper(depth)?;
            return Ok(Syntax { at, kind: Kind::Negative(Box::new(self.factor(depth)?)) });
        }
        self.eat(&["+"]);
        let base = self.primary(depth)?;
        if !self.eat(&["^", "**"]) {
            return Ok(base);
        }
        let depth = self.deeper(depth)?;
        Ok(chain(base, vec![(Operation::Power, 1.0, self.factor(depth)?)]))
    }

    fn primary(&mut self, depth: usize) -> Parsed {
        let at = self.at();
        if self.eat(&["("]) {
            let depth = self.deeper(depth)?;
            let inside = self.choice(depth)?;
            return self.expect(")").map(|()| inside);
        }
        let kind = match self.rest.chars().next() {
            Some('0'..='9' | '.') => Kind::Number(self.number()?),
            Some(quote @ ('\'' | '"')) => {
                let (text, rest) = self.rest[1..].split_once(quote).ok_or((at, "this quote is not closed".into()))?;
                self.rest = rest;
                Kind::Text(text.into())
            }
            _ => self.named(at, depth)?,
        };
        Ok(Syntax { at, kind })
    }

    fn named(&mut self, at: usize, depth: usize) -> Parsed<Kind> {
        let name = self.need_word("a number, a name or `(`")?;
        if let Some(rest) = self.rest.strip_prefix('.') {
            self.rest = rest;
            return Ok(Kind::Column(name.into(), self.need_word("the name of a column")?.into()));
        }
        if self.eat(&["["]) {
            let depth = self.deeper(depth)?;
            let indices = self.list("]", |parser| parser.sum(depth))?;
            return match self.eat(&["("]) {
                true => Ok(Kind::Curve(name.into(), indices, self.list(")", |parser| parser.argument(depth))?)),
                false => Ok(Kind::Element(name.into(), indices)),
            };
        }
        if !self.eat(&["("]) {
            return Ok(Kind::Name(name.into()));
        }
        let depth = self.deeper(depth)?;
        let arguments = self.list(")", |parser| parser.argument(depth))?;
        let Some((_, function)) = FUNCTIONS.into_iter().find(|function| function.0.eq_ignore_ascii_case(name)) else {
            return Ok(Kind::Curve(name.into(), Vec::new(), arguments));
        };
        let loops = arguments.iter().any(|argument| argument.each.is_some());
        match (function, arguments.len(), loops) {
            (Function::Plain(Operation::Max | Operation::Min) | Function::Norm, ..)
            | (Function::Plain(Operation::Sum), 1, _) => {}
            (Function::Lag, 2 | 3, false) => {}
            (Function::Lag, ..) => {
                return Err((at, "`lag` takes a value, a number of stages, and the value before stage 1".into()));
            }
            (_, 1, false) => {}
            _ => return Err((at, format!("`{name}` takes one argument"))),
        }
        Ok(Kind::Call(function, arguments))
    }

    fn list<T>(&mut self, end: &str, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(&[","]) {
            items.push(item(self)?);
        }
        self.expect(end).map(|()| items)
    }

    fn argument(&mut self, depth: usize) -> Parsed<Argument> {
        let body = self.choice(depth)?;
        Ok(Argument { body, each: self.keywords(&["for"]).then(|| self.indices(depth, false)).transpose()? })
    }

    /// After a comma, a loop goes on only if another index follows, since the comma may also end an argument.
    fn indices(&mut self, depth: usize, may_be_bare: bool) -> Parsed<Loop> {
        let (mut indices, mut conditions) = (Vec::new(), Vec::new());
        loop {
            let (at, first) = (self.at(), self.need_word("an index, as in `r in reservoir`")?);
            indices.push(match self.keywords(&["in"]) {
                true => (self.at(), self.need_word("the name of a set")?, first),
                false if may_be_bare => (at, first, ""),
                false => return Err(self.mistake("expected `in`")),
            });
            while self.keywords(&["if"]) {
                conditions.push(self.condition(depth)?);
            }
            let (before, is_too_long) = (self.rest, self.deeper(indices.len()));
            if self.eat(&[","]) {
                let after = self.rest;
                let goes_on = may_be_bare || (!self.word().is_empty() && self.keywords(&["in"]));
                self.rest = if goes_on { after } else { before };
                if !goes_on {
                    break;
                }
            } else if !self.keywords(&["for"]) {
                break;
            }
            is_too_long?;
        }
        let condition = conditions.first().map(|first| first.at).map(|at| Syntax { at, kind: Kind::All(conditions) });
        Ok(Loop {
            indices: indices.into_iter().map(|(at, set, name)| (name.into(), set.into(), at)).collect(),
            condition,
        })
    }

    fn number(&mut self) -> Parsed<f64> {
        let digits =
            |text: &str| text.find(|c: char| !(c.is_ascii_digit() || c == '.' || c == '_')).unwrap_or(text.len());
        let mut end = digits(self.rest);
        if let Some(exponent) = self.rest[end..].strip_prefix(['e', 'E']) {
            let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            end = if digits(unsigned) > 0 { self.rest.len() - unsigned.len() + digits(unsigned) } else { end };
        }
        let grouped = self.rest.get(..end + 4).and_then(grouped_number).filter(|grouped| grouped.contains(",0"));
        if let Some(grouped) = grouped {
            return Err(
                self.mistake(&format!("a comma parts arguments, so write {grouped} as {}", grouped.replace(',', "_")))
            );
        }
        let number = self.rest[..end].replace('_', "").parse::<f64>().ok().filter(|number| number.is_finite());
        let number = number.ok_or_else(|| self.mistake("expected a finite number"))?;
        self.rest = &self.rest[end..];
        Ok(number)
    }
}

fn chain(first: Syntax, rest: Vec<(Operation, f64, Syntax)>) -> Syntax {
    if rest.is_empty() { first } else { Syntax { at: first.at, kind: Kind::Chain(Box::new(first), rest) } }
}
