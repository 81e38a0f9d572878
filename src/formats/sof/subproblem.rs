//! Reads one subproblem, which is in MathOptFormat.

use crate::error::Result;
use crate::formats::io::json::Json;
use crate::limits;
use crate::problem::expr::{Operation, Relation, Symbol, Term};
use crate::problem::{ControlSpec, Item, SubproblemSpec};
use std::collections::HashMap;

pub struct Subproblem {
    pub template: SubproblemSpec,
    /// `None` for the sense `feasibility`.
    pub maximize: Option<bool>,
}

/// The symbol of each variable, and the value of each that is in the set `Parameter`.
struct Symbols<'a>(HashMap<&'a str, Symbol>, HashMap<Symbol, f64>);

/// MathOptFormat 0.4 says `head` for `type`.
fn kind<'a>(json: &Json<'a>) -> Result<&'a str> {
    json.optional("head").map_or_else(|| json.field("type"), Ok)?.text()
}

impl Symbols<'_> {
    fn term(&self, name: &Json) -> Result<Term> {
        let text = name.text()?;
        self.0
            .get(text)
            .map(|&symbol| Term::Symbol(symbol))
            .ok_or_else(|| name.fault(format!("variable `{text}` is not declared")))
    }

    fn product(&self, term: &Json) -> Result<Term> {
        let coefficient = term.field("coefficient")?.number()?;
        if let Some(variable) = term.optional("variable") {
            return Ok(self.term(&variable)?.times(coefficient));
        }
        // The function is x'Qx / 2 with Q symmetric, so only a square is halved.
        let fixed = |term: Term| {
            term.substitute(&|symbol| self.1.get(&symbol).map_or(Term::Symbol(symbol), |&value| Term::Number(value)))
        };
        Ok(match (self.term(&term.field("variable_1")?)?, self.term(&term.field("variable_2")?)?) {
            (a, b) if a == b => fixed(a).join(Operation::Power, Term::Number(2.0)).times(coefficient / 2.0),
            (a, b) => fixed(a).join(Operation::Product, fixed(b)).times(coefficient),
        })
    }

    /// The rows of a scalar or vector function.
    fn function(&self, function: &Json) -> Result<Vec<Term>> {
        let terms = || {
            Ok::<_, crate::error::Error>(
                [
                    function.items_of("terms")?,
                    function.items_of("affine_terms")?,
                    function.items_of("quadratic_terms")?,
                ]
                .concat(),
            )
        };
        match kind(function)? {
            "Variable" | "SingleVariable" => {
                Ok(vec![self.term(&function.optional("variable").map_or_else(|| function.field("name"), Ok)?)?])
            }
            "VectorOfVariables" => function.field("variables")?.items()?.iter().map(|name| self.term(name)).collect(),
            "ScalarAffineFunction" | "ScalarQuadraticFunction" => {
                let constant =
                    function.optional("constant").map_or(Ok(0.0), |constant| constant.number()).map(Term::Number);
                Ok(vec![Term::Apply(
                    Operation::Sum,
                    terms()?.iter().map(|term| self.product(term)).chain([constant]).collect::<Result<_>>()?,
                )])
            }
            "VectorAffineFunction" | "VectorQuadraticFunction" => {
                let constants = function.field("constants")?.items()?;
                let mut rows = constants
                    .iter()
                    .map(|constant| Ok(vec![Term::Number(constant.number()?)]))
                    .collect::<Result<Vec<_>>>()?;
                for term in terms()? {
                    let row = term.field("output_index")?.count()?.checked_sub(1).and_then(|row| rows.get_mut(row));
                    row.ok_or_else(|| term.fault("`output_index` is out of range"))?
                        .push(self.product(&term.field("scalar_term")?)?);
                }
                Ok(rows.into_iter().map(|row| Term::Apply(Operation::Sum, row)).collect())
            }
            other => Err(function.fault(format!("functions of type `{other}` are not supported"))),
        }
    }
}

/// A set's least and greatest value, and whether it holds integers only.
fn range(set: &Json) -> Result<(f64, f64, bool)> {
    let (side, infinity) = (|key: &str| set.field(key)?.number(), f64::INFINITY);
    Ok(match kind(set)? {
        "LessThan" => (-infinity, side("upper")?, false),
        "GreaterThan" => (side("lower")?, infinity, false),
        "EqualTo" | "Parameter" => (side("value")?, side("value")?, false),
        "Interval" => (side("lower")?, side("upper")?, false),
        "Nonnegatives" => (0.0, infinity, false),
        "Nonpositives" => (-infinity, 0.0, false),
        "Zeros" => (0.0, 0.0, false),
        "Reals" => (-infinity, infinity, false),
        "Integer" => (-infinity, infinity, true),
        "ZeroOne" => (0.0, 1.0, true),
        name @ ("Semicontinuous" | "Semiinteger") => {
            (side("lower")?.min(0.0), side("upper")?.max(0.0), name == "Semiinteger")
        }
        other => return Err(set.fault(format!("sets of type `{other}` are not supported"))),
    })
}

pub fn read(source: &Json) -> Result<Subproblem> {
    let (model, states) = (source.field("subproblem")?, source.entries_of("state_variables")?);
    let mut template = SubproblemSpec { observed: true, ..SubproblemSpec::default() };
    let mut symbols = Symbols(HashMap::new(), HashMap::new());
    let incoming = states.iter().enumerate().map(|(index, state)| Ok((state.1.field("in")?, Symbol::State(index))));
    let random = source
        .items_of("random_variables")?
        .into_iter()
        .enumerate()
        .map(|(index, name)| Ok((name, Symbol::Noise(index))));
    for (name, symbol) in incoming.chain(random).collect::<Result<Vec<_>>>()? {
        if symbols.0.insert(name.text()?, symbol).is_some() {
            return Err(name.fault(format!("variable `{}` has two roles", name.text()?)));
        }
        if let Symbol::State(_) = symbol { &mut template.incoming } else { &mut template.noises }
            .push(name.text()?.into());
    }
    for variable in model.items_of("variables")? {
        let name = variable.field("name")?.text()?;
        symbols.0.entry(name).or_insert_with(|| {
            template.controls.push(ControlSpec { name: name.into(), ..ControlSpec::default() });
            Symbol::Control(template.controls.len() - 1)
        });
    }
    for (name, state) in &states {
        template.states.push((*name).into());
        template.next.push(Item::new(*name, symbols.term(&state.field("out")?)?));
    }
    for constraint in model.items_of("constraints")? {
        let set = constraint.field("set")?;
        if kind(&set)? == "Parameter"
            && let [Term::Symbol(symbol)] = symbols.function(&constraint.field("function")?)?[..]
            && !matches!(symbol, Symbol::Noise(_))
        {
            symbols.1.insert(symbol, set.field("value")?.number()?);
        }
    }
    let objective = model.field("objective")?;
    let maximize = match objective.field("sense")?.text()? {
        "feasibility" => None,
        sense @ ("min" | "max") => Some(sense == "max"),
        other => return Err(objective.fault(format!("unknown sense `{other}`"))),
    };
    if let Some(function) = objective.optional("function").filter(|_| maximize.is_some()) {
        match symbols.function(&function)?.as_slice() {
            [only] => template.costs.push(Item::new("the objective", only.clone())),
            _ => return Err(objective.fault("an objective with several parts is not supported")),
        }
    }
    constraints(&model, &symbols, &mut template)?;
    Ok(Subproblem { template, maximize })
}

/// Adds rows and bounds to the template.
fn constraints(model: &Json, symbols: &Symbols, template: &mut SubproblemSpec) -> Result<()> {
    let mut bounds = vec![(f64::NEG_INFINITY, f64::INFINITY); template.controls.len()];
    let side = |value: f64| (value.abs() < limits::MAGNITUDE).then_some(Term::Number(value));
    for (number, constraint) in (1..).zip(model.items_of("constraints")?) {
        let set = constraint.field("set")?;
        let (lower, upper, integer) = range(&set)?;
        let rows = symbols.function(&constraint.field("function")?)?;
        let name = constraint.value["name"]
            .as_str()
            .filter(|name| !name.is_empty())
            .map_or_else(|| format!("#{number}"), String::from);
        if lower >= limits::MAGNITUDE || upper <= -limits::MAGNITUDE {
            return Err(set.fault(format!("constraint `{name}` cannot hold, since no number is within its bounds")));
        }
        for (index, row) in (1..).zip(&rows) {
            // A random variable may be fixed at a placeholder, which each realization replaces.
            if matches!(row, Term::Symbol(Symbol::Noise(_))) && lower == upper {
                continue;
            }
            if kind(&set)?.starts_with("Semi") {
                let (on, stem) = (add_integer(template, &name, "on", Some(1.0)), format!("{name}.range"));
                for (key, relation) in [("lower", Relation::AtLeast), ("upper", Relation::AtMost)] {
                    template.constraints.push((
                        Item::new(&stem, row.clone().minus(on.clone().times(set.field(key)?.number()?))),
                        relation,
                    ));
                }
            }
            match *row {
                Term::Symbol(Symbol::Control(control)) => template.controls[control].integer |= integer,
                // An incoming state is as whole as the stage before has made it.
                Term::Symbol(_) => {}
                _ if integer => {
                    let whole = add_integer(template, &name, "whole", None);
                    template
                        .constraints
                        .push((Item::new(format!("{name}.whole"), row.clone().minus(whole)), Relation::Equal));
                }
                _ => {}
            }
            if let Term::Symbol(Symbol::Control(control)) = *row {
                bounds[control] = (bounds[control].0.max(lower), bounds[control].1.min(upper));
                continue;
            }
            let name = if rows.len() > 1 { format!("{name}[{index}]") } else { name.clone() };
            let sides: &[_] = if lower == upper {
                &[(lower, Relation::Equal)]
            } else {
                &[(lower, Relation::AtLeast), (upper, Relation::AtMost)]
            };
            let stated = sides
                .iter()
                .filter_map(|&(value, relation)| Some((Item::new(&name, row.clone().minus(side(value)?)), relation)));
            template.constraints.extend(stated);
        }
    }
    template
        .controls
        .iter_mut()
        .zip(bounds)
        .for_each(|(control, (min, max))| (control.min, control.max) = (side(min), side(max)));
    Ok(())
}

/// Adds an integer control for a constraint. If it has a `max`, it runs from 0 to that.
fn add_integer(template: &mut SubproblemSpec, constraint: &str, what: &str, max: Option<f64>) -> Term {
    let (name, min, max) = (format!("{constraint}.{what}"), max.map(|_| Term::Number(0.0)), max.map(Term::Number));
    template.controls.push(ControlSpec { name, min, max, integer: true, ..ControlSpec::default() });
    Term::Symbol(Symbol::Control(template.controls.len() - 1))
}
