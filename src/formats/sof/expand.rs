//! Turns expressions into MathOptFormat's functions: sums of a variable times a number or a random variable.

use crate::error::{Result, refuse};
use crate::problem::expr::{Operation, Relation, Symbol, Term};
use serde_json::{Value, json};
use std::collections::HashMap;

/// Hands out names that differ from each other.
#[derive(Default)]
pub struct Namer(HashMap<String, usize>);

impl Namer {
    pub fn fresh(&mut self, wish: &str) -> String {
        let mut name = wish.to_owned();
        while self.0.contains_key(&name) {
            name = format!("{wish}_{}", self.0.entry(wish.into()).and_modify(|uses| *uses += 1).or_insert(1));
        }
        self.0.insert(name.clone(), 1);
        name
    }
}

/// A subproblem being written. In its terms, `Control(k)` is variable `k`, and no state or parameter is left.
#[derive(Default)]
pub struct Sheet {
    namer: Namer,
    pub variables: Vec<String>,
    pub noises: Vec<String>,
    /// Each random variable, and its value as an expression in the noise.
    pub random: Vec<(String, Term)>,
    pub constraints: Vec<Value>,
}

/// A variable or none, a number, and factors that depend on the noise alone.
type Monomial = (Option<usize>, f64, Vec<Term>);

/// One monomial for each variable, and at most a number and a random one beside them. The reader of SDDP.jl keeps only
/// the last of two terms in one variable.
fn collected(monomials: Vec<Monomial>) -> Vec<Monomial> {
    let (mut groups, mut places) = (Vec::<Vec<Monomial>>::new(), HashMap::new());
    for monomial in monomials.into_iter().filter(|monomial| monomial.1 != 0.0) {
        let is_number = monomial.0.is_none() && monomial.2.is_empty();
        let place = *places.entry((monomial.0, is_number)).or_insert(groups.len());
        groups.resize_with(groups.len().max(place + 1), Vec::new);
        groups[place].push(monomial);
    }
    let sum = |mut group: Vec<Monomial>| {
        let variable = group[0].0;
        if group.len() == 1 {
            group.remove(0)
        } else if group.iter().all(|monomial| monomial.2.is_empty()) {
            (variable, group.iter().map(|monomial| monomial.1).sum(), Vec::new())
        } else {
            let product = |(_, number, factors): Monomial| {
                Term::Apply(Operation::Product, [vec![Term::Number(number)], factors].concat())
            };
            (variable, 1.0, vec![Term::Apply(Operation::Sum, group.into_iter().map(product).collect())])
        }
    };
    groups.into_iter().map(sum).collect()
}

impl Sheet {
    pub fn variable(&mut self, wish: &str) -> Term {
        self.variables.push(self.namer.fresh(wish));
        Term::Symbol(Symbol::Control(self.variables.len() - 1))
    }

    /// Adds `term relation 0`. A lone variable against a number becomes a bound.
    pub fn constrain(&mut self, name: Option<&str>, term: &Term, relation: Relation) -> Result<()> {
        let mut function = self.function(term)?;
        let side = -function["constant"].as_f64().unwrap_or(0.0) + 0.0;
        function["constant"] = 0.0.into();
        if let (None, Some([only])) = (name, function["terms"].as_array().map(Vec::as_slice))
            && only["coefficient"] == 1.0
        {
            function = json!({ "type": "Variable", "name": only["variable"] });
        }
        let set = match relation {
            Relation::AtMost => json!({ "type": "LessThan", "upper": side }),
            Relation::AtLeast => json!({ "type": "GreaterThan", "lower": side }),
            Relation::Equal => json!({ "type": "EqualTo", "value": side }),
        };
        let mut constraint = json!({ "function": function, "set": set });
        if let Some(name) = name {
            constraint["name"] = self.namer.fresh(name).into();
        }
        self.constraints.push(constraint);
        Ok(())
    }

    pub fn function(&mut self, term: &Term) -> Result<Value> {
        let (mut constant, mut linear, mut quadratic) = (0.0, Vec::new(), Vec::new());
        for (variable, coefficient, factors) in collected(self.expand(term)?) {
            let random = (!factors.is_empty()).then(|| self.random_variable(factors));
            match (variable.map(|index| self.variables[index].clone()), random) {
                (None, None) => constant += coefficient,
                (Some(name), None) | (None, Some(name)) => {
                    linear.push(json!({ "coefficient": coefficient, "variable": name }))
                }
                (Some(name), Some(random)) => {
                    quadratic.push(json!({ "coefficient": coefficient, "variable_1": random, "variable_2": name }))
                }
            }
        }
        Ok(match quadratic.is_empty() {
            true => json!({ "type": "ScalarAffineFunction", "terms": linear, "constant": constant }),
            false => json!({
                "type": "ScalarQuadraticFunction",
                "affine_terms": linear,
                "quadratic_terms": quadratic,
                "constant": constant,
            }),
        })
    }

    /// Each use gets a random variable of its own, since the reader of SDDP.jl keeps only one use of each.
    fn random_variable(&mut self, mut factors: Vec<Term>) -> String {
        let term = if factors.len() == 1 { factors.remove(0) } else { Term::Apply(Operation::Product, factors) };

        let name = self.namer.fresh(if let Term::Symbol(Symbol::Noise(index)) = term {
            &self.noises[index]
        } else {
            "random"
        });
        self.random.push((name.clone(), term));
        name
    }

    fn expand(&mut self, term: &Term) -> Result<Vec<Monomial>> {
        let (parts, one) = (term.parts(), || Term::Number(1.0));
        let varying = parts.iter().position(Term::has_variables);
        Ok(match (term, varying.or_else(|| parts.iter().position(Term::has_noise))) {
            (Term::Symbol(Symbol::Control(index)), _) => vec![(Some(*index), 1.0, Vec::new())],
            _ if varying.is_none() && !term.has_noise() => vec![(None, term.evaluate(&|_| 0.0), Vec::new())],
            (Term::Apply(Operation::Sum, _), _) => {
                parts.iter().map(|part| self.expand(part)).collect::<Result<Vec<_>>>()?.concat()
            }
            (Term::Apply(Operation::Quotient, _), Some(0)) => {
                self.scaled(&parts[0], [one().join(Operation::Quotient, parts[1].clone())].iter())?
            }
            (Term::Apply(Operation::Product, _), Some(main)) => {
                self.scaled(&parts[main], parts[..main].iter().chain(&parts[main + 1..]))?
            }
            _ if varying.is_none() => vec![(None, 1.0, vec![term.clone()])],
            (Term::Apply(Operation::Abs, _), _) => {
                self.expand(&parts[0].clone().join(Operation::Max, parts[0].clone().times(-1.0)))?
            }
            // The model is convex, so the objective presses a variable that stands for a maximum down onto it.
            (Term::Apply(operation @ (Operation::Max | Operation::Min), _), _) => {
                let (wish, relation) =
                    if *operation == Operation::Max { ("max", Relation::AtLeast) } else { ("min", Relation::AtMost) };
                let variable = self.variable(wish);
                parts.iter().try_for_each(|part| {
                    self.constrain(Some("piece"), &variable.clone().minus(part.clone()), relation)
                })?;
                self.expand(&variable)?
            }
            _ => return Err(self.not_linear(term)),
        })
    }

    fn scaled<'t>(&mut self, main: &Term, factors: impl Iterator<Item = &'t Term>) -> Result<Vec<Monomial>> {
        let mut monomials = self.expand(main)?;
        for factor in factors {
            if factor.has_variables() {
                refuse!("{}", self.not_linear(factor));
            }
            for monomial in &mut monomials {
                if factor.has_noise() {
                    monomial.2.push(factor.clone())
                } else {
                    monomial.1 *= factor.evaluate(&|_| 0.0)
                }
            }
        }
        Ok(monomials)
    }

    fn not_linear(&self, term: &Term) -> crate::error::Error {
        let name = |symbol| match symbol {
            Symbol::Noise(index) => self.noises[index].clone(),
            Symbol::Control(index) | Symbol::State(index) | Symbol::Parameter(index) => self.variables[index].clone(),
        };
        crate::error::Error::input(format!(
            "`{}` is not piecewise linear, and only such models can be converted",
            term.show(&name)
        ))
    }
}
