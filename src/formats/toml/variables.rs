//! The `[states]`, `[controls]`, `[constraints]` and `[cost]` sections.

use super::evaluate::Formula;
use super::reader::{Meaning, Reader, TABLE_KEYS};
use super::set::{Combination, Set, Shape};
use super::syntax::{Comparison, Kind};
use super::tree::Entry;
use crate::error::Result;
use crate::limits::CONTROLS;
use crate::model::StateBuilder;
use crate::problem::expr::{Constraint, END, Expr, Relation, State, Symbol, Term};
use std::ops::RangeInclusive;
use std::rc::Rc;

const SIDES: [&str; 3] = ["min", "max", "cost"];
const COMMON_KEYS: [&str; 7] = ["for", "stages", "min", "max", "integer", "binary", "unit"];

/// A control or a family of them, with the columns of its table.
struct Family<'a> {
    entry: &'a Entry,
    shape: Rc<Shape>,
    columns: [Option<Vec<Term>>; 3],
}

fn formula<'a>(entry: &'a Entry, key: &str) -> Result<Option<Formula<'a>>> {
    entry.get(key).map(Formula::new).transpose()
}

/// A bound as the builder takes it, where an infinite one is none.
fn side(term: Option<Term>, sign: f64) -> Expr {
    Expr(term.unwrap_or(Term::Number(sign * f64::INFINITY)))
}

impl<'a> Reader<'a> {
    /// Declares all states and controls first, so that any expression may use any of them.
    pub fn variables(&mut self, root: &'a Entry) -> Result<()> {
        let mut states = Vec::new();
        for entry in root.section("states")? {
            states.push((entry, self.add_states(entry)?));
        }
        let (mut families, mut count) = (Vec::new(), self.builder.spec.control_count());
        for entry in root.section("controls")? {
            let family = self.declare_controls(entry, count)?;
            count += family.shape.len();
            families.push(family);
        }
        families.into_iter().try_for_each(|family| self.add_controls(family))?;
        for (entry, (shape, handles)) in states {
            let terms = self.for_each_element(entry, entry.get("next"), &shape)?.unwrap_or_default();
            handles.into_iter().zip(terms).for_each(|(state, next)| _ = self.builder.next(state, Expr(next)));
        }
        root.section("constraints")?.iter().try_for_each(|entry| self.constraints(entry))
    }

    /// The `stages` key: one stage, or the first and the last. With a calendar they may be dates.
    fn stages(&mut self, entry: &'a Entry) -> Result<RangeInclusive<usize>> {
        let Some(range) = entry.get("stages") else { return Ok(1..=usize::MAX) };
        let mut stage = |item: &'a Entry| {
            let date = item.text().ok().filter(|text| crate::problem::calendar::parse_iso(text).is_ok());
            let number = match (date, self.builder.spec.annotations.calendar) {
                (Some(date), Some(calendar)) => calendar.stage_of(date)? as f64,
                (Some(_), None) => return Err(item.fault("a date needs a `calendar`")),
                (None, _) => self.first_value_of(&Formula::new(item)?)?,
            };
            if number >= 0.0 && number.fract() == 0.0 {
                Ok(number.min(u32::MAX.into()) as usize)
            } else {
                Err(item.fault("expected a stage, counted from 1"))
            }
        };
        match range.items() {
            [only] => Ok(stage(only)?..=stage(only)?),
            [first, last] => Ok(stage(first)?..=stage(last)?),
            _ => Err(range.fault("expected a stage, or [first, last]")),
        }
    }

    fn add_states(&mut self, entry: &'a Entry) -> Result<(Rc<Shape>, Vec<State>)> {
        entry.allow(&[&COMMON_KEYS[..], &["initial", "next", "levels"]].concat())?;
        let (shape, mut handles) = (self.shape(entry)?, Vec::new());
        let mut given = Vec::new();
        for (key, sign) in [("min", -1.0), ("max", 1.0)] {
            given.push((self.for_each_element(entry, entry.get(key), &shape)?, sign));
        }
        let initial = entry.get("initial");
        let by_element =
            initial.filter(|initial| !shape.indices.is_empty() && (initial.is_list() || initial.is_table()));
        let listed = by_element.map(|initial| self.listed(initial, &shape, None)).transpose()?;
        let formulas = initial
            .filter(|_| listed.is_none())
            .map_or(&[][..], Entry::items)
            .iter()
            .map(Formula::new)
            .collect::<Result<Vec<_>>>()?;
        let (integer, binary) = (entry.flag("integer")?, entry.flag("binary")?);
        let levels = entry.get("levels").map(Entry::count).transpose()?;
        self.each_element(entry, &shape, |reader, place| {
            let initial = match &listed {
                Some(listed) => listed[place].clone(),
                None => formulas.iter().map(|formula| reader.first_value_of(formula)).collect::<Result<_>>()?,
            };
            let [min, max] = [0, 1].map(|k| side(given[k].0.as_ref().map(|terms| terms[place].clone()), given[k].1));
            let (name, stages) = (shape.name(&reader.sets, &entry.key, place), reader.stages(entry)?);
            reader.builder.spec.line = entry.line;
            let state = reader.builder.state(name).initial_values(initial).min(min).max(max).during(stages);
            let state = levels.into_iter().fold(state, StateBuilder::levels);
            handles.push(
                if binary {
                    state.binary()
                } else if integer {
                    state.integer()
                } else {
                    state
                }
                .add(),
            );
            Ok(())
        })?;
        self.read_unit(entry)?;
        self.define(
            entry,
            &entry.key,
            Rc::clone(&shape),
            Meaning::Terms(handles.iter().map(|&state| Expr::from(state).0).collect()),
        )?;
        Ok((shape, handles))
    }

    /// The term of a key for each element: from one expression, or from a list with an item for each.
    fn for_each_element(
        &mut self,
        entry: &'a Entry,
        given: Option<&'a Entry>,
        shape: &Shape,
    ) -> Result<Option<Vec<Term>>> {
        let Some(given) = given else { return Ok(None) };
        let formulas = if shape.indices.is_empty() {
            vec![Formula::new(given)?]
        } else {
            given.items().iter().map(Formula::new).collect::<Result<_>>()?
        };
        if given.is_list() && formulas.len() != shape.len() {
            return Err(given.fault(format!("there are {} values for {} elements", formulas.len(), shape.len())));
        }
        let mut terms = Vec::with_capacity(shape.len());
        self.each_element(entry, shape, |reader, place| {
            reader.scalar_of(&formulas[place % formulas.len()]).map(|term| terms.push(term))
        })?;
        Ok(Some(terms))
    }

    /// The terms of a key of a control that has no `for`: those of each item of a list, one after the other.
    fn vector(&mut self, given: &'a Entry) -> Result<Vec<Term>> {
        let mut terms = Vec::new();
        for item in given.items() {
            terms.extend(self.terms_of(&Formula::new(item)?)?);
        }
        Ok(terms)
    }

    /// Defines the name of a control or of a family of them, the first of which will get the index `first`.
    fn declare_controls(&mut self, entry: &'a Entry, first: usize) -> Result<Family<'a>> {
        entry.allow(&[&COMMON_KEYS[..], &["cost", "table", "size", "observe"], &TABLE_KEYS].concat())?;
        let (mut size, mut columns) = (entry.get("size").map(Entry::count).transpose()?, Default::default());
        if let Some(stray) = entry.get("size").or(entry.get("table")).filter(|_| entry.get("for").is_some()) {
            return Err(stray
                .fault("this cannot go with `for`; give the table to the set, and use its columns, as in \"p.cost\""));
        }
        if let Some(file) = entry.get("table") {
            columns = self.fleet(entry, file)?;
            size = size.or(columns.iter().flatten().map(Vec::len).max());
        }
        for given in SIDES.iter().filter_map(|key| entry.get(key)).filter(|_| entry.get("for").is_none()) {
            // A bound that uses a later control cannot be evaluated yet, and is then taken for a single value.
            let uses_recipe = given.items().iter().any(|item| self.needs_more(item));
            let count = if size.is_some() || uses_recipe { given.items().len() } else { self.vector(given)?.len() };
            size = size.or((given.is_list() || count > 1).then_some(count));
        }
        let too_many =
            || entry.fault(format!("a vector must not be empty, and a model may have at most {CONTROLS} controls"));
        let shape = match size {
            Some(size) if size == 0 || size > CONTROLS - first => return Err(too_many()),
            Some(size) => {
                self.sets.push(Set::numbered(&entry.key, size)?);
                Rc::new(Shape {
                    indices: vec![("".into(), self.sets.len() - 1)],
                    combinations: (0..size).map(|k| Combination::from_slice(&[k])).collect(),
                })
            }
            None => self.shape(entry)?,
        };
        if shape.len() > CONTROLS - first {
            return Err(too_many());
        }
        let terms = (first..first + shape.len()).map(|index| Term::Symbol(Symbol::Control(index))).collect();
        self.define(entry, &entry.key, Rc::clone(&shape), Meaning::Terms(terms))?;
        self.read_unit(entry)?;
        Ok(Family { entry, shape, columns })
    }

    /// Whether a text uses a name that is not defined yet, or a named expression, which might.
    fn needs_more(&self, text: &Entry) -> bool {
        let mut found = false;
        text.each_name(&[], &mut |_, name| {
            found |= match self.names.get(name) {
                Some(super::reader::Declared::Read(definition)) => {
                    matches!(&self.definitions[*definition].meaning, Meaning::Recipe(recipe, _) if !recipe.is_parameter)
                }
                _ => true,
            }
        });
        found
    }

    /// The columns `min`, `max` and `cost` of a control's table.
    fn fleet(&mut self, entry: &'a Entry, file: &Entry) -> Result<[Option<Vec<Term>>; 3]> {
        let mut table = self.open(file, &|key| entry.get(key))?;
        let found = [table.column("min")?, table.column("max")?, table.column("cost")?];
        let read: Vec<usize> = found.into_iter().flatten().collect();
        table.focus_on(&read);
        let special: [(&str, &[&str]); 3] =
            [("min", &["lb", "lower"]), ("max", &["ub", "upper", "capacity"]), ("cost", &["obj", "price"])];
        let special: Vec<_> = special.into_iter().filter(|side| entry.get(side.0).is_none()).collect();
        table.take_only(&read, &special)?;
        if read.is_empty() {
            return Err(file.fault(format!(
                "{} has no column `min`, `max` or `cost`; `columns = {{ max = \"HEADER\" }}` names one",
                table.name
            )));
        }
        let mut columns: [Option<Vec<Term>>; 3] = Default::default();
        for ((side, key), column) in columns.iter_mut().zip(SIDES).zip(found) {
            let cell = |row, column| if key == "cost" { table.number(row, column) } else { table.bound(row, column) };
            *side = column
                .map(|column| (0..table.len()).map(|row| cell(row, column).map(Term::Number)).collect())
                .transpose()?;
        }
        let (lacks, name) = (|k: usize| found[k].is_none() && entry.get(SIDES[k]).is_none(), &entry.key);
        if lacks(0) && !lacks(1) && !lacks(2) {
            self.note(format!(
                "{}: there is no column `min`, so each `{name}` is at least 0. For no lower limit, say `min = -inf`",
                table.name
            ));
            columns[0] = Some(vec![Term::Number(0.0)]);
        }
        if lacks(2) && table.has_unused_columns() {
            self.note(format!("{}: there is no column `cost`, so each `{name}` would cost nothing. `columns = {{ cost = \"HEADER\" }}` names one", table.name));
        }
        let doubts = read.iter().filter_map(|&column| Some(table.undeclared_sentinel(column)?.to_string()));
        doubts.for_each(|note| self.note(note));
        Ok(columns)
    }

    fn add_controls(&mut self, Family { entry, shape, columns: mut sides }: Family<'a>) -> Result<()> {
        for (side, key) in sides.iter_mut().zip(SIDES) {
            match entry.get(key) {
                Some(given) if entry.get("for").is_none() => *side = Some(self.vector(given)?),
                Some(given) => *side = self.for_each_element(entry, Some(given), &shape)?,
                None => {}
            }
            let Some(terms) = side else { continue };
            if ![1, shape.len()].contains(&terms.len()) {
                return Err(entry.fault(format!(
                    "`{key}` has {} values, but the vector has {}",
                    terms.len(),
                    shape.len()
                )));
            }
            self.context.text = None;
            let copies =
                if terms.len() == 1 { terms[0].size().saturating_mul(shape.len().saturating_sub(1)) } else { 0 };
            self.spend(0, copies).map_err(|error| entry.locate(error))?;
        }
        let observed = entry.get("observe").map(|observe| observe.choice(&["after", "before"])).transpose()?;
        let (integer, binary) = (entry.flag("integer")?, entry.flag("binary")?);
        self.each_element(entry, &shape, |reader, place| {
            let [min, max, cost] =
                sides.each_ref().map(|side| side.as_ref().map(|terms| terms[place % terms.len()].clone()));
            let (name, stages) = (shape.name(&reader.sets, &entry.key, place), reader.stages(entry)?);
            reader.builder.spec.line = entry.line;
            let mut control = reader.builder.control(name).during(stages).min(side(min, -1.0)).max(side(max, 1.0));
            control = cost.into_iter().fold(control, |control, cost| control.cost(Expr(cost)));
            control = observed.into_iter().fold(control, |control, choice| control.observe_noise_first(choice == 1));
            if binary {
                control.binary()
            } else if integer {
                control.integer()
            } else {
                control
            }
            .add();
            Ok(())
        })
    }

    fn constraints(&mut self, entry: &'a Entry) -> Result<()> {
        let text = if entry.is_table() {
            entry.allow(&["rule", "stages", "for", "penalty", "unit"]).and(entry.need("rule"))?
        } else {
            entry
        };
        let (rule, penalty, shape) = (text.syntax()?, formula(entry, "penalty")?, self.shape(entry)?);
        let expected = |at: usize| text.fault_at((at, "expected `<=`, `>=` or `=`".into()), "");
        let Kind::Compare(first, rest) = &rule.kind else { return Err(expected(text.text()?.len())) };
        self.read_unit(entry)?;
        self.each_element(entry, &shape, |reader, place| {
            let is_final = entry.get("stages").is_some_and(|own| own.text().is_ok_and(|text| text == "end"));
            let stages = if is_final && !reader.names.contains_key("end") { END } else { reader.stages(entry)? };
            let penalty = penalty.as_ref().map(|penalty| reader.scalar_of(penalty)).transpose()?;
            if penalty.as_ref().and_then(|penalty| reader.value_of(penalty, true)).is_some_and(|penalty| penalty < 0.0)
            {
                return Err(reader.fault(0, "a penalty must not be negative; it counts against a reward too"));
            }
            reader.context.text = Some(text);
            let evaluate = |reader: &mut Self, part| {
                if shape.indices.is_empty() { reader.terms(part) } else { reader.scalar(part).map(|term| vec![term]) }
            };
            let (mut left, mut relations) = (evaluate(reader, first)?, Vec::new());
            for (number, (comparison, part)) in (1..).zip(rest) {
                let relation = match comparison {
                    Comparison::AtMost => Relation::AtMost,
                    Comparison::AtLeast => Relation::AtLeast,
                    Comparison::Equal => Relation::Equal,
                    _ => return Err(expected(part.at.saturating_sub(2))),
                };
                let right = evaluate(reader, part)?;
                let again = if number < rest.len() { right.clone() } else { Vec::new() };
                relations
                    .push((reader.pair(part.at, std::mem::replace(&mut left, again), right, Term::minus)?, relation));
            }
            let count = relations.iter().map(|relation| relation.0.len()).max().unwrap_or(0);
            reader.builder.spec.line = entry.line;
            for index in 0..count {
                let name = if count > 1 {
                    format!("{}[{}]", entry.key, index + 1)
                } else {
                    shape.name(&reader.sets, &entry.key, place)
                };
                let mut sides = Vec::new();
                for (bodies, relation) in relations.iter().filter(|relation| !relation.0.is_empty()) {
                    let body = &bodies[index % bodies.len()];
                    reader.spend(0, if index < bodies.len() { 0 } else { body.size() })?;
                    sides.push(Constraint { body: body.clone(), relation: *relation, stages: stages.clone() });
                }
                match &penalty {
                    Some(penalty) if stages == END => reader.builder.spec.soften_at_end(&name, sides, penalty.clone()),
                    Some(penalty) => _ = reader.builder.soften(&name, sides, penalty.clone()),
                    None => sides.into_iter().for_each(|side| _ = reader.builder.constraint(&name, side)),
                }
            }
            Ok(())
        })
    }

    pub fn costs(&mut self, section: &'a Entry) -> Result<()> {
        section.allow(&["stage", "terminal", "unit"])?;
        for entry in section.entries()?.iter().flat_map(Entry::items) {
            if entry.key == "unit" {
                self.builder.cost_unit(entry.text()?);
                continue;
            }
            if entry.key == "terminal" && entry.is_table() {
                self.future(entry)?;
                continue;
            }
            let cost = Expr(self.scalar_of(&Formula::new(entry)?)?);
            self.builder.spec.line = entry.line;
            if entry.key == "stage" {
                self.builder.stage_cost(cost)
            } else {
                self.builder.terminal_cost(cost)
            };
        }
        Ok(())
    }
}
