//! Turns an expression into a numeric formula, and checks its curvature by the composition rules.

use super::formula::{Affine, Atom, Curve, Formula};
use super::quadratic::{self, Product};
use crate::error::{Error, Result, figure};
use crate::limits;
use crate::problem::SubproblemSpec;
use crate::problem::expr::{Operation, Symbol, Term};

/// What a noise stands for: a number, or one more variable.
#[derive(Clone, Copy)]
pub enum NoiseAs<'a> {
    Values(&'a [f64]),
    /// Each noise is the variable given, or zero.
    Variables(&'a [Option<usize>]),
}

/// The meaning of the symbols. States are the first variables, and controls start at `first_control`.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub template: &'a SubproblemSpec,
    pub parameters: &'a [f64],
    pub noise: NoiseAs<'a>,
    pub first_control: usize,
}

/// A formula whose atoms may have either sign, with the term that each came from.
#[derive(Default)]
struct Signed<'t> {
    formula: Formula,
    sources: Vec<&'t Term>,
    /// Products of two variable factors, which may yet add up to a convex quadratic form.
    products: Vec<(Product, &'t Term)>,
}

impl<'t> Signed<'t> {
    fn plain(formula: Formula) -> Self {
        Self { formula, ..Self::default() }
    }

    fn as_constant(&self) -> Option<f64> {
        self.formula.as_constant().filter(|_| self.products.is_empty())
    }

    fn is_affine(&self) -> bool {
        self.formula.atoms.is_empty() && self.products.is_empty()
    }

    fn scaled(mut self, factor: f64) -> Self {
        self.formula.scale(factor);
        self.sources.truncate(self.formula.atoms.len());
        self.products.iter_mut().for_each(|(product, _)| product.0 *= factor);
        self.products.retain(|(product, _)| product.0 != 0.0);
        self
    }
}

impl Scope<'_> {
    fn fault(&self, term: &Term, cause: &str) -> Error {
        let mut text = term.show(&|symbol| self.template.name(symbol).to_owned());
        if let Some((cut, _)) = text.char_indices().nth(160) {
            text.replace_range(cut.., " ...");
        }
        Error::input(format!("`{text}` {cause}"))
    }

    /// `sign` times a term, which must come out convex.
    pub fn convex(&self, term: &Term, sign: f64) -> Result<Formula> {
        let signed = self.complete_squares(self.lower(term)?.scaled(sign))?;
        if let Some(index) = signed.formula.atoms.iter().position(|atom| atom.weight < 0.0) {
            let (is, needed) = if sign > 0.0 { ("concave", "convex") } else { ("convex", "concave") };
            let cause = format!("is {is} as it is used here, but the whole must be {needed}");
            return Err(self.fault(signed.sources[index], &cause));
        }
        self.in_range(term, signed.formula)
    }

    /// Replaces the products, and the squares that they are tied to, by squares with positive weights.
    fn complete_squares<'t>(&self, mut signed: Signed<'t>) -> Result<Signed<'t>> {
        let concave = signed.formula.atoms.iter().position(|atom| quadratic::is_square(atom) && atom.weight < 0.0);
        let (mut products, origins): (Vec<Product>, Vec<&Term>) =
            std::mem::take(&mut signed.products).into_iter().unzip();
        let Some(source) = origins.first().copied().or(concave.map(|index| signed.sources[index])) else {
            return Ok(signed);
        };
        let marks = quadratic::entangled(&signed.formula.atoms, &products);
        for (atom, _) in signed.formula.atoms.iter().zip(&marks).filter(|each| *each.1) {
            products.push((atom.weight, atom.arguments[0].affine.clone(), atom.arguments[0].affine.clone()));
        }
        let Some(squares) = quadratic::as_squares(&products) else {
            return if origins.is_empty() { Ok(signed) } else { Err(self.not_convex_product(source)) };
        };
        let pairs = std::mem::take(&mut signed.formula.atoms).into_iter().zip(signed.sources).zip(marks);
        (signed.formula.atoms, signed.sources) = pairs.filter(|each| !each.1).map(|each| each.0).unzip();
        signed.formula.append(squares);
        signed.formula.affine.tidy();
        signed.sources.resize(signed.formula.atoms.len(), source);
        Ok(signed)
    }

    fn not_convex_product(&self, term: &Term) -> Error {
        let advice = match term.any(&mut |part| matches!(part, Term::Symbol(Symbol::State(_)))) {
            true => "if one of them is a price that remembers its past, make it a noise with `fit = \"markov\"`",
            false => "a product is allowed only as part of a quadratic form that is convex as a whole",
        };
        self.fault(term, &format!("multiplies two variables, which is not convex; {advice}"))
    }

    pub fn affine(&self, term: &Term) -> Result<Affine> {
        let signed = self.lower(term)?;
        if let Some((_, source)) = signed.products.first() {
            return Err(self.not_convex_product(source));
        }
        match signed.sources.first() {
            Some(source) => Err(self.fault(source, "is not linear, but only a linear expression is convex here")),
            None => Ok(self.in_range(term, signed.formula)?.affine),
        }
    }

    fn in_range(&self, term: &Term, formula: Formula) -> Result<Formula> {
        let Affine { terms, constant } = &formula.affine;
        let mut numbers =
            terms.iter().map(|t| t.1).chain(formula.atoms.iter().map(|atom| atom.weight)).chain([*constant]);
        let wild = numbers.find(|number| number.is_nan() || number.abs() >= limits::MAGNITUDE);
        drop(numbers);
        match wild {
            None => Ok(formula),
            Some(number) => {
                let cause =
                    format!("comes to {}, but numbers must be smaller than {:e}", figure(number), limits::MAGNITUDE);
                Err(self.fault(term, &cause))
            }
        }
    }

    fn symbol(&self, symbol: Symbol) -> Formula {
        let variable =
            |index| Formula { affine: Affine { terms: vec![(index, 1.0)], constant: 0.0 }, atoms: Vec::new() };
        match (symbol, self.noise) {
            (Symbol::State(index), _) => variable(index),
            (Symbol::Control(index), _) => variable(self.first_control + index),
            (Symbol::Parameter(index), _) => Formula::constant(self.parameters[index]),
            (Symbol::Noise(index), NoiseAs::Values(values)) => Formula::constant(values[index]),
            (Symbol::Noise(index), NoiseAs::Variables(variables)) => variables[index].map(variable).unwrap_or_default(),
        }
    }

    fn number(&self, term: &Term, whole: &Term, cause: &str) -> Result<f64> {
        self.lower(term)?.as_constant().ok_or_else(|| self.fault(whole, cause))
    }

    fn lower<'t>(&self, term: &'t Term) -> Result<Signed<'t>> {
        let parts = term.parts();
        let each = |sign: f64| parts.iter().map(|part| self.convex(part, sign)).collect::<Result<Vec<_>>>();
        let linear = |part: &Term| Ok(Formula { affine: self.affine(part)?, atoms: Vec::new() });
        let (weight, curve, arguments) = match term {
            Term::Number(number) => return Ok(Signed::plain(Formula::constant(*number))),
            Term::Symbol(symbol) => return Ok(Signed::plain(self.symbol(*symbol))),
            Term::Apply(Operation::Sum, _) => return self.sum(parts),
            Term::Apply(Operation::Product, _) => return self.product(term),
            Term::Apply(Operation::Quotient, _) => {
                let Some(divisor) = self.lower(&parts[1])?.as_constant() else {
                    let weight =
                        self.number(&parts[0], term, "divides one variable by another, which is not convex")?;
                    return self.reciprocal(term, &parts[1], 1.0).map(|atom| atom.scaled(weight));
                };
                if divisor == 0.0 {
                    return Err(self.fault(term, "divides by zero"));
                }
                return Ok(self.lower(&parts[0])?.scaled(1.0 / divisor));
            }
            Term::Apply(Operation::Power, _) => return self.power(term),
            Term::Apply(Operation::Max, _) => (1.0, None, each(1.0)?),
            Term::Apply(Operation::Min, _) => (-1.0, None, each(-1.0)?),
            Term::Apply(Operation::Abs, _) => {
                let argument = linear(&parts[0])?;
                (1.0, None, vec![Signed::plain(argument.clone()).scaled(-1.0).formula, argument])
            }
            Term::Apply(Operation::Exp, _) => (1.0, Some(Curve::Exp), each(1.0)?),
            Term::Apply(Operation::Log, _) => (-1.0, Some(Curve::NegLog), each(-1.0)?),
            Term::User(function, _) => {
                (1.0, Some(Curve::User((**function).clone())), parts.iter().map(linear).collect::<Result<_>>()?)
            }
        };
        self.atom(term, Atom { weight, curve, arguments })
    }

    /// An atom, or its value if its arguments are numbers.
    fn atom<'t>(&self, term: &'t Term, atom: Atom) -> Result<Signed<'t>> {
        let fixed = atom.arguments.iter().all(|argument| argument.as_constant().is_some());
        let formula = Formula { affine: Affine::default(), atoms: vec![atom] };
        if fixed {
            self.folded(term, formula.value(&[]))
        } else {
            Ok(Signed { formula, sources: vec![term], products: Vec::new() })
        }
    }

    fn folded<'t>(&self, term: &Term, value: f64) -> Result<Signed<'t>> {
        if value.is_finite() {
            Ok(Signed::plain(Formula::constant(value)))
        } else {
            Err(self.fault(term, "has no finite value"))
        }
    }

    fn sum<'t>(&self, parts: &'t [Term]) -> Result<Signed<'t>> {
        let mut sum = Signed::default();
        for part in parts {
            let part = self.lower(part)?;
            sum.formula.append(part.formula);
            sum.sources.extend(part.sources);
            sum.products.extend(part.products);
        }
        sum.formula.affine.tidy();
        Ok(sum)
    }

    fn product<'t>(&self, term: &'t Term) -> Result<Signed<'t>> {
        let (mut factor, mut variables) = (1.0, Vec::new());
        for part in term.parts() {
            let part = self.lower(part)?;
            match part.as_constant() {
                Some(number) => factor *= number,
                None => variables.push(part),
            }
        }
        match (variables.pop(), variables.pop()) {
            (None, _) => Ok(Signed::plain(Formula::constant(factor))),
            (Some(only), None) => Ok(only.scaled(factor)),
            (Some(a), Some(b)) if variables.is_empty() && a.is_affine() && b.is_affine() => {
                let products = vec![((1.0, a.formula.affine, b.formula.affine), term)];
                Ok(Signed { products, ..Signed::default() }.scaled(factor))
            }
            _ => Err(self.not_convex_product(term)),
        }
    }

    /// One over a power of a concave term, which is then kept positive.
    fn reciprocal<'t>(&self, term: &'t Term, base: &Term, power: f64) -> Result<Signed<'t>> {
        // As a number, a noise may be negative here. As a variable it could not be.
        if matches!(self.noise, NoiseAs::Variables(_)) && base.has_noise() {
            return Err(self.fault(term, "divides by a noise"));
        }
        self.atom(
            term,
            Atom { weight: 1.0, curve: Some(Curve::Reciprocal(power)), arguments: vec![self.convex(base, -1.0)?] },
        )
    }

    fn power<'t>(&self, term: &'t Term) -> Result<Signed<'t>> {
        let exponent = self.number(&term.parts()[1], term, "has a variable in its exponent; use exp")?;
        let base = self.lower(&term.parts()[0])?;
        if let Some(number) = base.as_constant() {
            return self.folded(term, number.powf(exponent));
        }
        if exponent == 1.0 {
            return Ok(base);
        }
        if exponent < 0.0 {
            return self.reciprocal(term, &term.parts()[0], -exponent);
        }
        if exponent == 0.5 {
            let products = base.products.iter().map(|product| product.0.clone());
            if let Some(arguments) = quadratic::as_length(&base.formula, products) {
                let arguments = arguments.into_iter().map(|own| self.in_range(term, own)).collect::<Result<_>>()?;
                return self.atom(term, Atom { weight: 1.0, curve: Some(Curve::Norm), arguments });
            }
        }
        if exponent > 0.0 && exponent < 1.0 {
            let arguments = vec![self.convex(&term.parts()[0], -1.0)?];
            return self.atom(term, Atom { weight: -1.0, curve: Some(Curve::NegRoot(exponent)), arguments });
        }
        let base = if base.products.is_empty() { base } else { self.complete_squares(base)? };
        let curve = match base.formula.atoms.is_empty() {
            true if exponent > 0.0 && exponent % 2.0 == 0.0 => Curve::Power(exponent),
            false if exponent > 1.0 && never_negative(&base.formula) => Curve::Ramp(exponent),
            _ => {
                let cause = "is not convex by the rules: use an even power of a linear expression, \
                             or a power above 1 of abs(..) or max(.., 0)";
                return Err(self.fault(term, cause));
            }
        };
        let arguments = vec![self.in_range(term, base.formula)?];
        self.atom(term, Atom { weight: 1.0, curve: Some(curve), arguments })
    }
}

/// Whether a formula is convex and plainly never below zero.
fn never_negative(formula: &Formula) -> bool {
    let opposite = |a: &Formula, b: &Formula| Signed::plain(a.clone()).scaled(-1.0).formula == *b;
    let atom = |atom: &Atom| match (&atom.curve, &atom.arguments[..]) {
        (None, [a, b]) if opposite(a, b) => true,
        (None, arguments) => arguments.iter().any(never_negative),
        (Some(curve), _) => {
            matches!(curve, Curve::Power(_) | Curve::Ramp(_) | Curve::Exp | Curve::Reciprocal(_) | Curve::Norm)
        }
    };
    formula.affine.terms.is_empty()
        && formula.affine.constant >= 0.0
        && formula.atoms.iter().all(|each| each.weight >= 0.0 && atom(each))
}
