//! Derived parameters and named expressions, whose elements are computed when they are first needed.

use super::reader::{Declared, Meaning, Reader, Recipe, Slot};
use super::tree::Entry;
use crate::error::{Error, Result, suggestion};
use crate::limits;
use crate::problem::expr::{Expr, Operation, Symbol, Term};
use std::rc::Rc;

/// Computations nest this deep on the stack. A longer chain, such as one along a river, is taken in parts.
const DEEPEST: usize = 4;
/// The keys under which the text of an indexed recipe may stand.
pub const TEXT_KEYS: [&str; 4] = ["value", "expression", "expr", "rule"];

/// Takes the sums inside a sum apart, so that a running total does not grow in depth.
fn flatten(term: Term) -> Term {
    let Term::Apply(Operation::Sum, parts) = term else { return term };
    let summands = |part: Term| match flatten(part) {
        Term::Apply(Operation::Sum, inner) => inner,
        other => vec![other],
    };
    Term::Apply(Operation::Sum, parts.into_iter().flat_map(summands).collect())
}

impl<'a> Reader<'a> {
    /// The number of the definition of a name.
    pub fn definition(&mut self, at: usize, name: &str) -> Result<usize> {
        match self.names.get(name).copied() {
            Some(Declared::Read(definition)) => Ok(definition),
            Some(Declared::Reading) => Err(self.fault(at, format!("`{name}` is needed for its own `for` or `values`"))),
            Some(Declared::Unread(entry)) => {
                self.names.insert(name.into(), Declared::Reading);
                let is_parameter = self
                    .parameter_section
                    .and_then(|all| all.entries().ok())
                    .is_some_and(|all| all.as_ptr_range().contains(&std::ptr::from_ref(entry)));
                self.declaration(entry, |reader| {
                    if is_parameter { reader.declare_parameter(entry) } else { reader.declare_expression(entry) }
                })
            }
            None if self.set_names.contains_key(name) => {
                Err(self.fault(at, format!("`{name}` is a set; run through it with `for x in {name}`")))
            }
            None => {
                let indices =
                    self.context.bindings.iter().map(|binding| &*binding.name).filter(|name| !name.is_empty());
                let known: std::collections::BTreeSet<&str> =
                    self.names.keys().map(String::as_str).chain(indices).collect();
                let columns = self.columns.iter().map(String::as_str).filter(|column| *column != name);
                Err(self
                    .fault(at, format!("unknown name `{name}`{}", suggestion(name, known.into_iter().chain(columns)))))
            }
        }
    }

    fn declare_expression(&mut self, entry: &'a Entry) -> Result<usize> {
        if entry.is_table() {
            entry.allow(&[&TEXT_KEYS[..], &["for", "unit"]].concat())?;
            self.read_unit(entry)?;
        }
        self.declare_recipe(entry, false)
    }

    pub fn declare_recipe(&mut self, entry: &'a Entry, is_parameter: bool) -> Result<usize> {
        let text = if entry.is_table() {
            TEXT_KEYS.iter().find_map(|key| entry.get(key)).map_or_else(|| entry.need("value"), Ok)?
        } else {
            entry
        };
        let (syntax, shape) = (super::evaluate::Formula::new(text)?.syntax, self.shape(entry)?);
        let meaning = Meaning::Recipe(
            Rc::new(Recipe { name: &entry.key, text, syntax, is_parameter }),
            vec![Slot::Empty; shape.len()],
        );
        self.define(entry, &entry.key, shape, meaning)
    }

    pub fn read_unit(&mut self, entry: &Entry) -> Result<()> {
        entry.get("unit").map_or(Ok(()), |unit| unit.text().map(|unit| _ = self.builder.unit(&entry.key, unit)))
    }

    /// The terms of one element of a definition.
    pub fn fetch(&mut self, at: usize, definition: usize, place: usize) -> Result<Vec<Term>> {
        if matches!(self.slot(definition, place), Some(Slot::Empty | Slot::Computing)) {
            if self.depth == 0 {
                self.compute_in_parts(at, (definition, place))
            } else {
                self.compute(at, (definition, place))
            }?;
        }
        let terms = match &self.definitions[definition].meaning {
            Meaning::Terms(terms) => &terms[place..=place],
            Meaning::Recipe(_, slots) => {
                if let Slot::Done(terms) = &slots[place] {
                    terms
                } else {
                    &[][..]
                }
            }
        };
        let size = terms.iter().map(Term::size).sum();
        self.afford(at, size)?;
        self.spent += size;
        Ok(terms.to_vec())
    }

    fn slot(&mut self, definition: usize, place: usize) -> Option<&mut Slot> {
        if let Meaning::Recipe(_, slots) = &mut self.definitions[definition].meaning {
            slots.get_mut(place)
        } else {
            None
        }
    }

    fn mark(&mut self, (definition, place): (usize, usize), slot: Slot) {
        self.slot(definition, place).into_iter().zip([slot]).for_each(|(old, new)| *old = new);
    }

    /// Where a computation nests too deeply, the element that it waited for is computed first, and it is tried again.
    fn compute_in_parts(&mut self, at: usize, element: (usize, usize)) -> Result<()> {
        // Each element to compute, with the number of those that wait for it.
        let mut waiting = vec![(element, self.computing.len())];
        while let Some(&(element, before)) = waiting.last() {
            self.computing.split_off(before).into_iter().for_each(|element| self.mark(element, Slot::Empty));
            match (self.compute(at, element), self.postponed.take()) {
                (Ok(()), _) => _ = waiting.pop(),
                (Err(_), Some(deeper)) => waiting.push((deeper, self.computing.len())),
                (Err(error), None) => return Err(error),
            }
        }
        Ok(())
    }

    fn element_name(&self, (definition, place): (usize, usize)) -> String {
        let own = &self.definitions[definition];
        own.shape.name(&self.sets, if let Meaning::Recipe(recipe, _) = &own.meaning { recipe.name } else { "" }, place)
    }

    fn compute(&mut self, at: usize, element: (usize, usize)) -> Result<()> {
        let own = &self.definitions[element.0];
        let Meaning::Recipe(recipe, slots) = &own.meaning else { return Ok(()) };
        let (recipe, shape) = (Rc::clone(recipe), Rc::clone(&own.shape));
        if matches!(slots[element.1], Slot::Computing) {
            let circle = self
                .computing
                .iter()
                .skip_while(|other| **other != element)
                .map(|other| format!("`{}`", self.element_name(*other)));
            let (circle, name) = (circle.take(20).collect::<Vec<_>>().join(" needs "), self.element_name(element));
            return Err(self.fault(at, format!("there is a cycle: {circle} needs `{name}`")));
        }
        if self.depth >= DEEPEST {
            self.postponed = Some(element);
            return Err(Error::input("postponed"));
        }
        self.mark(element, Slot::Computing);
        self.computing.push(element);
        self.depth += 1;
        let name = self.element_name(element);
        let terms = self.at_element(&shape, element.1, |reader| reader.follow(&recipe, name, shape.indices.is_empty()));
        self.depth -= 1;
        self.mark(element, Slot::Done(terms?));
        self.computing.pop();
        Ok(())
    }

    fn follow(&mut self, recipe: &Recipe<'a>, name: String, may_be_vector: bool) -> Result<Vec<Term>> {
        self.context.text = Some(recipe.text);
        let terms = if may_be_vector && !recipe.is_parameter {
            self.terms(&recipe.syntax)?
        } else {
            vec![self.scalar(&recipe.syntax)?]
        };
        let terms: Vec<Term> = terms.into_iter().map(flatten).collect();
        if terms.iter().any(|term| term.is_deeper_than(limits::NESTING)) {
            return Err(
                self.fault(0, format!("the expression has more than {} levels, which is the limit", limits::NESTING))
            );
        }
        if !recipe.is_parameter {
            return Ok(terms);
        }
        if terms[0].has_variables() || terms[0].has_noise() {
            return Err(self.fault(
                0,
                "a parameter may use only numbers, columns and other parameters; this belongs in [expressions]",
            ));
        }
        match self.changes.value(&name).or_else(|| self.value_of(&terms[0], true)) {
            Some(value) if value.is_nan() => Err(self.fault(0, "this has no value")),
            Some(value) => Ok(vec![Term::Number(value)]),
            None => {
                self.consult(&terms[0]);
                self.builder.spec.line = recipe.text.line;
                let (first, handle) =
                    (self.value_of(&terms[0], false), self.builder.derived_parameter(name, Expr(terms[0].clone())));
                if let (Some(first), Symbol::Parameter(index)) = (first, handle.0) {
                    self.first_values.insert(index, first);
                }
                Ok(vec![Term::Symbol(handle.0)])
            }
        }
    }

    /// Computes every element of a name, so that its mistakes show even if nothing uses it. Expressions go to the model.
    pub fn complete(&mut self, name: &str, is_reported: bool) -> Result<()> {
        let definition = self.definition(0, name)?;
        for place in 0..self.definitions[definition].shape.len() {
            let terms = self.fetch(0, definition, place)?;
            for (number, term) in (1..).zip(&terms).filter(|_| is_reported) {
                let name = self.element_name((definition, place));
                self.builder
                    .expression(if terms.len() == 1 { name } else { format!("{name}[{number}]") }, Expr(term.clone()));
            }
        }
        Ok(())
    }
}
