//! The `[states]`, `[controls]` and `[constraints]` sections.

use super::tree::{Entry, Value};
use super::{Reader, expression};
use crate::error::Result;
use crate::limits::CONTROLS;
use crate::problem::expr::{Constraint, Expr};
use crate::problem::expr::{Symbol, Term};
use std::ops::RangeInclusive;

const SIDES: [&str; 3] = ["min", "max", "cost"];

/// The `stages` key of a table: one stage, or the first and the last.
fn stages(entry: &Entry) -> Result<RangeInclusive<usize>> {
    let Some(range) = entry.get("stages") else { return Ok(1..=usize::MAX) };
    match range.items() {
        [only] => Ok(only.count()?..=only.count()?),
        [first, last] => Ok(first.count()?..=last.count()?),
        _ => Err(range.fault("expected a stage, or [first, last]")),
    }
}

fn element(name: &str, index: usize, is_vector: bool) -> String {
    if is_vector { format!("{name}[{}]", index + 1) } else { name.into() }
}

impl Reader<'_> {
    pub(super) fn variables(&mut self, root: &Entry) -> Result<()> {
        let mut states = Vec::new();
        for entry in root.section("states")? {
            entry.allow(&["initial", "next", "min", "max", "stages"])?;
            let [min, max] = ["min", "max"].map(|key| entry.get(key).map(|bound| self.expr(bound)).transpose());
            self.builder.spec.line = entry.line;
            let state = self
                .builder
                .state(&entry.key)
                .initial_values(entry.get("initial").map_or(Ok(Vec::new()), Entry::numbers)?);
            let state = state.min(min?.unwrap_or(f64::NEG_INFINITY.into())).max(max?.unwrap_or(f64::INFINITY.into()));
            let state = state.during(stages(entry)?).add();
            self.define(entry, &entry.key, vec![Expr::from(state).0])?;
            states.extend(entry.get("next").map(|next| (state, next)));
        }
        let mut count = 0;
        for entry in root.section("controls")? {
            count += self.control(entry, count)?;
        }
        for (state, next) in states {
            let next = self.expr(next)?;
            self.builder.next(state, next);
        }
        root.section("constraints")?.iter().try_for_each(|entry| self.constraint(entry))
    }

    /// Adds a control or a vector of them, the first of which gets the index `first`. Returns their number.
    fn control(&mut self, entry: &Entry, first: usize) -> Result<usize> {
        entry.allow(&["min", "max", "cost", "table", "size", "stages"])?;
        let mut sides: [Option<Vec<Term>>; 3] = Default::default();
        let mut size = entry.get("size").map(Entry::count).transpose()?;
        if let Some(name) = entry.get("table") {
            let table = self.open(name)?;
            let mut read = Vec::new();
            for (side, key) in sides.iter_mut().zip(SIDES) {
                if let Some(column) = table.column(key)? {
                    let cell = |row| if key == "cost" { table.number(row, column) } else { table.bound(row, column) };
                    *side = Some((0..table.len()).map(|row| cell(row).map(Term::Number)).collect::<Result<_>>()?);
                    read.push(column);
                }
            }
            let special: [(&str, &[&str]); 3] =
                [("min", &["lb", "lower"]), ("max", &["ub", "upper", "capacity"]), ("cost", &["obj", "price"])];
            let special: Vec<_> = special.into_iter().filter(|side| entry.get(side.0).is_none()).collect();
            self.builder.spec.notes.extend(table.leftovers(&read, &special)?);
            if read.is_empty() {
                return Err(name.fault(format!("{} has no column `min`, `max` or `cost`", table.name)));
            }
            size = size.or(Some(table.len()));
        }
        for (side, given) in sides.iter_mut().zip(SIDES).filter_map(|(side, key)| Some((side, entry.get(key)?))) {
            let terms = given.items().iter().map(|item| self.terms(item)).collect::<Result<Vec<_>>>()?.concat();
            size = size.or((given.is_list() || terms.len() > 1).then_some(terms.len()));
            *side = Some(terms);
        }
        let count = size.unwrap_or(1);
        if !(1..=CONTROLS.saturating_sub(first)).contains(&count) {
            return Err(
                entry.fault(format!("a vector must not be empty, and a model may have at most {CONTROLS} controls"))
            );
        }
        if let Some((side, key)) =
            sides.iter().zip(SIDES).find(|side| side.0.as_ref().is_some_and(|terms| ![1, count].contains(&terms.len())))
        {
            return Err(entry.fault(format!(
                "`{key}` has {} values, but the vector has {count}",
                side.as_ref().map_or(0, Vec::len)
            )));
        }
        self.builder.spec.line = entry.line;
        for index in 0..count {
            let [min, max, cost] =
                sides.each_ref().map(|side| side.as_ref().map(|terms| Expr(terms[index % terms.len()].clone())));
            let control = self.builder.control(element(&entry.key, index, size.is_some())).during(stages(entry)?);
            let control = control.min(min.unwrap_or(f64::NEG_INFINITY.into())).max(max.unwrap_or(f64::INFINITY.into()));
            if let Some(cost) = cost {
                control.cost(cost).add()
            } else {
                control.add()
            };
        }
        self.define(
            entry,
            &entry.key,
            (first..first + count).map(|index| Term::Symbol(Symbol::Control(index))).collect(),
        )?;
        Ok(count)
    }

    fn constraint(&mut self, entry: &Entry) -> Result<()> {
        let rule = if let Value::Table(_) = entry.value {
            entry.allow(&["rule", "stages"]).and(entry.need("rule"))?
        } else {
            entry
        };
        let relations = expression::parse_relations(rule.text()?, &self.names).map_err(|error| rule.locate(error))?;
        let count = relations.iter().map(|relation| relation.0.len()).max().unwrap_or(0);
        self.builder.spec.line = entry.line;
        for index in 0..count {
            for (bodies, relation) in &relations {
                let constraint = Constraint {
                    body: bodies[index % bodies.len()].clone(),
                    relation: *relation,
                    stages: stages(entry)?,
                };
                self.builder.constraint(element(&entry.key, index, count > 1), constraint);
            }
        }
        Ok(())
    }
}
