//! Runs through the combinations of a `for`.
//!
//! A filter such as `p.zone == z` is answered from an index of the column, so a sum takes time in proportion to the
//! terms that it keeps, and not to the size of its set.

use super::evaluate::Value;
use super::reader::{Binding, Context, Reader};
use super::set::Shape;
use super::syntax::{self, Comparison, Kind, Loop, Syntax};
use super::tree::Entry;
use crate::error::{Result, list, suggestion};
use crate::limits;
use std::rc::Rc;

/// Loops may take this many turns for each term that a model may have, since filters drop some.
const TURNS_PER_TERM: usize = 5;

type Body<'b, 'a> = &'b mut dyn FnMut(&mut Reader<'a>) -> Result<()>;

/// Whether an expression uses one of these indices.
fn uses(syntax: &Syntax, indices: &[(Rc<str>, String, usize)]) -> bool {
    let mut found = false;
    syntax.each_free_name(&mut Vec::new(), &mut |name| {
        found |= indices.iter().any(|index| name == if index.0.is_empty() { &index.1 } else { &*index.0 })
    });
    found
}

/// Whether a condition only compares indices, cells and texts, so that no element can make it fail.
fn is_plain(syntax: &Syntax) -> bool {
    match &syntax.kind {
        Kind::All(parts) | Kind::Any(parts) => parts.iter().all(is_plain),
        Kind::Compare(first, rest) => is_plain(first) && rest.iter().all(|each| is_plain(&each.1)),
        kind => matches!(kind, Kind::Name(_) | Kind::Column(..) | Kind::Text(_) | Kind::Number(_)),
    }
}

impl<'a> Reader<'a> {
    /// The combinations of an entry's `for`.
    pub fn shape(&mut self, entry: &'a Entry) -> Result<Rc<Shape>> {
        let Some(text) = entry.get("for") else { return Ok(Rc::new(Shape::single())) };
        let each = syntax::indices(text.text()?).map_err(|mistake| text.fault_at(mistake, ""))?;
        let outer = std::mem::replace(&mut self.context, Context { text: Some(text), ..Context::default() });
        let shape = self.combinations(&each);
        self.context = outer;
        shape.map(Rc::new)
    }

    fn combinations(&mut self, each: &Loop) -> Result<Shape> {
        let indices: Vec<_> = each
            .indices
            .iter()
            .map(|(name, set, at)| Ok((Rc::clone(name), self.set(*at, set)?)))
            .collect::<Result<_>>()?;
        let too_many = |reader: &Self| {
            reader.fault(0, format!("this makes more than {} elements, which is the limit", limits::ELEMENTS))
        };
        let all = indices.iter().fold(1, |count: usize, index| count.saturating_mul(self.sets[index.1].len()));
        if each.condition.is_none() && all > limits::ELEMENTS {
            return Err(too_many(self));
        }
        let mut combinations = Vec::new();
        self.repeat(each, &mut |reader| {
            combinations.push(reader.context.bindings.iter().map(|binding| binding.element).collect());
            if combinations.len() <= limits::ELEMENTS { reader.spend(0, 1) } else { Err(too_many(reader)) }
        })?;
        Ok(Shape { indices, combinations })
    }

    /// Runs some work for each combination of a shape. Where no filter makes them differ, the first shows what all will
    /// cost, so an expansion that is too large is refused before it is built.
    pub fn each_element(
        &mut self,
        entry: &'a Entry,
        shape: &Shape,
        mut work: impl FnMut(&mut Self, usize) -> Result<()>,
    ) -> Result<()> {
        let is_even =
            entry.entries().unwrap_or_default().iter().all(|part| !part.text().is_ok_and(|text| text.contains("if ")));
        for place in 0..shape.len() {
            let before = self.spent;
            self.at_element(shape, place, |reader| work(reader, place))?;
            // The first element may also have paid for named expressions that all share.
            if place == 1 && is_even {
                self.afford(0, (self.spent - before).saturating_mul(shape.len() - 2))
                    .map_err(|error| entry.locate(error))?;
            }
        }
        Ok(())
    }

    pub fn repeat(&mut self, each: &Loop, body: Body<'_, 'a>) -> Result<()> {
        let sets: Vec<usize> = each.indices.iter().map(|(_, set, at)| self.set(*at, set)).collect::<Result<_>>()?;
        if each.condition.is_none() {
            self.afford(
                each.indices[0].2,
                sets.iter().fold(1, |count: usize, &set| count.saturating_mul(self.sets[set].len())),
            )?;
        }
        self.turn(each, &sets, 0, body)
    }

    fn turn(&mut self, each: &Loop, sets: &[usize], level: usize, body: Body<'_, 'a>) -> Result<()> {
        let Some(&set) = sets.get(level) else {
            return if each.condition.as_ref().map_or(Ok(true), |condition| self.test(condition))? {
                body(self)
            } else {
                Ok(())
            };
        };
        let chosen = match &each.condition {
            Some(condition) => self.candidates(condition, set, &each.indices[level..])?,
            None => None,
        };
        let (count, (name, _, at)) = (chosen.as_ref().map_or(self.sets[set].len(), Vec::len), &each.indices[level]);
        self.turns += count;
        if self.turns > TURNS_PER_TERM * limits::MODEL_TERMS {
            return Err(self.fault(
                *at,
                format!("the loops take more than {} turns, which is the limit", TURNS_PER_TERM * limits::MODEL_TERMS),
            ));
        }
        for place in 0..count {
            let element = chosen.as_ref().map_or(place, |chosen| chosen[place]);
            self.context.bindings.push(Binding { name: Rc::clone(name), set, element });
            let done = self.turn(each, sets, level + 1, body);
            self.context.bindings.pop();
            done?;
        }
        Ok(())
    }

    /// The only elements of the first open index for which a condition can hold, if an equation in it tells.
    fn candidates(
        &mut self,
        condition: &Syntax,
        set: usize,
        open: &[(Rc<str>, String, usize)],
    ) -> Result<Option<Vec<usize>>> {
        match &condition.kind {
            Kind::All(parts) => {
                let mut fewest: Option<Vec<usize>> = None;
                // Any other part may rely on an earlier one to guard it, so it waits for the full test.
                for part in
                    parts.iter().enumerate().filter(|(place, part)| *place == 0 || is_plain(part)).map(|each| each.1)
                {
                    fewest = [fewest, self.candidates(part, set, open)?].into_iter().flatten().min_by_key(Vec::len);
                }
                Ok(fewest)
            }
            Kind::Any(parts) => {
                let found =
                    parts.iter().map(|part| self.candidates(part, set, open)).collect::<Result<Option<Vec<_>>>>()?;
                Ok(found.map(|lists| {
                    lists.into_iter().flatten().collect::<std::collections::BTreeSet<_>>().into_iter().collect()
                }))
            }
            Kind::Compare(left, rest) if matches!(rest[..], [(Comparison::Equal, _)]) => {
                let is_own = |side: &Syntax| matches!(&side.kind, Kind::Name(name) | Kind::Column(name, _) if **name == *open[0].0);
                let sides = [(&**left, &rest[0].1), (&rest[0].1, &**left)];
                let Some((own, other)) = sides.into_iter().find(|(own, other)| is_own(own) && !uses(other, open))
                else {
                    return Ok(None);
                };
                self.look_up(set, own, other)
            }
            _ => Ok(None),
        }
    }

    fn look_up(&mut self, set: usize, own: &Syntax, other: &Syntax) -> Result<Option<Vec<usize>>> {
        let value = self.value(other)?;
        let (asked_by, is_number) =
            (if let Value::Element(asking, _) = value { Some(asking) } else { None }, matches!(value, Value::Terms(_)));
        let key = self.key_from(other.at, value)?;
        let Kind::Column(_, name) = &own.kind else {
            return Ok(Some(self.sets[set].places.get(&key).copied().into_iter().collect()));
        };
        let column = self.column(own.at, set, name)?;
        // A number may be written in other ways in the table, as in `1,5`.
        if is_number {
            return Ok(None);
        }
        let index = self.sets[set].index(column, &self.keys);
        index.asked_by = index.asked_by.or(asked_by);
        if let Some((elements, asked)) = index.groups.get_mut(&key) {
            *asked = true;
            return Ok(Some(elements.clone()));
        }
        if let Kind::Text(text) = &other.kind
            && !text.is_empty()
        {
            let mut known: Vec<&str> =
                (0..self.sets[set].len()).map(|element| self.sets[set].cell(element, column)).collect();
            known.sort_unstable();
            known.dedup();
            let note = format!(
                "no element of `{}` has `{text}` as its `{name}`{}",
                self.sets[set].name,
                suggestion(text, known)
            );
            self.note(note);
        }
        Ok(Some(Vec::new()))
    }

    /// Tells of cells that were compared with the elements of a set, and matched none. They are often misspelt.
    pub fn note_unmatched_cells(&mut self) {
        let mut notes = Vec::new();
        for (set, (table, _)) in self.sets.iter().filter_map(|set| Some((set, set.table.as_ref()?))) {
            for (&column, index) in &set.indexes {
                let Some(asking) = index.asked_by.map(|asking| &self.sets[asking]) else { continue };
                let is_known =
                    |key: &Rc<str>| self.sets.iter().any(|set| !set.is_numbered && set.places.contains_key(key));
                let lost = index
                    .groups
                    .iter()
                    .filter(|(key, group)| !group.1 && !crate::formats::io::layout::is_missing(key) && !is_known(key));
                let mut cells: Vec<&str> = lost.map(|(_, group)| set.cell(group.0[0], column)).collect();
                cells.sort_unstable();
                if let Some(first) = cells.first() {
                    let advice = Some(suggestion(first, &asking.labels))
                        .filter(|advice| advice.contains("did you mean"))
                        .unwrap_or_default();
                    let names = list(cells.iter().map(|cell| format!("`{cell}`")));
                    notes.push(format!(
                        "{}: column `{}` names {names}, which the set `{}` does not have{advice}",
                        table.name, table.header[column], asking.name
                    ));
                }
            }
        }
        notes.sort_unstable();
        notes.into_iter().for_each(|note| self.note(note));
    }
}
