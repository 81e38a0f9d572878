//! The `[curves]` section: piecewise-linear functions, given by their points.

use super::reader::{CurveFamily, Curves, Declared, Reader, TABLE_KEYS};
use super::set::Shape;
use super::syntax::{Argument, FUNCTIONS, Syntax};
use super::tree::Entry;
use crate::error::{Error, Result, suggestion};
use crate::model::Curve;
use crate::problem::expr::Term;
use std::rc::Rc;

/// At most this many curves are tried as the cause of a mistake, since each try reads the model again.
const MOST_SUSPECTS: usize = 16;

impl<'a> Curves<'a> {
    pub fn declare(&mut self, entries: &'a [Entry]) -> Result<()> {
        for entry in entries {
            if FUNCTIONS.iter().any(|function| function.0.eq_ignore_ascii_case(&entry.key)) {
                return Err(entry.fault("this is the name of a function that is built in"));
            }
            self.names.insert(&entry.key, Declared::Unread(entry));
        }
        Ok(())
    }
}

/// Names the curve that bends the wrong way, if there is one: the mistake goes away when that is made straight.
pub fn blame(error: Error, root: &Entry, error_without: impl Fn(&str) -> Option<Error>) -> Error {
    let text = error.to_string();
    let is_of_shape = ["as it is used here", "is not linear"].iter().any(|words| text.contains(words));
    let mut suspects = root.section("curves").unwrap_or_default().iter().filter(|_| is_of_shape).take(MOST_SUSPECTS);
    match suspects.find(|curve| error_without(&curve.key).is_none_or(|other| other.to_string() != text)) {
        Some(curve) => Error::input(format!(
            "{text}\n  {}: the curve bends the wrong way for that. With `integer = true` on it, it may have any shape",
            curve.line.with(format!("`curves.{}`", curve.key))
        )),
        None => error,
    }
}

impl<'a> Reader<'a> {
    pub fn curves_named(&mut self, at: usize, name: &str) -> Result<Rc<CurveFamily>> {
        match self.curves.names.get(name).copied() {
            Some(Declared::Read(place)) => Ok(Rc::clone(&self.curves.families[place])),
            Some(Declared::Reading) => Err(self.fault(at, format!("`{name}` is needed for its own points"))),
            Some(Declared::Unread(entry)) => {
                self.curves.names.insert(&entry.key, Declared::Reading);
                let family = Rc::new(self.declaration(entry, |reader| reader.read_curves(entry))?);
                self.curves.names.insert(&entry.key, Declared::Read(self.curves.families.len()));
                self.curves.families.push(Rc::clone(&family));
                Ok(family)
            }
            None => {
                let known = FUNCTIONS.iter().map(|function| function.0).chain(self.curves.names.keys().copied());
                Err(self.fault(at, format!("unknown function `{name}`{}", suggestion(name, known))))
            }
        }
    }

    fn read_curves(&mut self, entry: &'a Entry) -> Result<CurveFamily> {
        entry.allow(&[&["x", "y", "for", "table", "integer"][..], &TABLE_KEYS].concat())?;
        let (shape, sides) = (self.shape(entry)?, [entry.need("x")?, entry.need("y")?]);
        let points = match entry.get("table") {
            Some(file) => self.tabled_points(entry, file, &shape, sides)?,
            None => (0..shape.len())
                .map(|place| self.at_element(&shape, place, |reader| reader.listed_points(entry, sides)))
                .collect::<Result<_>>()?,
        };
        let curve = |(place, points): (usize, Vec<(f64, f64)>)| {
            let name = shape.name(&self.sets, &entry.key, place);
            let curve = Curve::new(&name, points).map_err(|error| entry.locate(error))?;
            Ok(if self.curves.straightened == Some(&entry.key) { curve.straightened() } else { curve })
        };
        let curves = points.into_iter().enumerate().map(curve).collect::<Result<_>>()?;
        Ok(CurveFamily { shape, curves, is_integer: entry.flag("integer")? })
    }

    fn listed_points(&mut self, entry: &Entry, sides: [&'a Entry; 2]) -> Result<Vec<(f64, f64)>> {
        let [x, y] = sides.map(Entry::items);
        if x.len() != y.len() {
            return Err(entry.fault(format!("`x` has {} values, but `y` has {}", x.len(), y.len())));
        }
        x.iter().zip(y).map(|(x, y)| Ok((self.constant_of(x)?, self.constant_of(y)?))).collect()
    }

    fn tabled_points(
        &mut self,
        entry: &Entry,
        file: &Entry,
        shape: &Shape,
        sides: [&Entry; 2],
    ) -> Result<Vec<Vec<(f64, f64)>>> {
        let mut table = self.open(file, &|key| entry.get(key))?;
        let column = |side: &Entry| table.need(side.text()?).map_err(|error| side.locate(error));
        let (x, y) = (column(sides[0])?, column(sides[1])?);
        let (rows, keys) = self.rows_by_element(entry, &table, shape, &[x, y])?;
        table.focus_on(&[x, y]);
        table.take(keys.into_iter().chain([x, y]));
        [x, y].into_iter().filter_map(|column| table.undeclared_sentinel(column)).for_each(|doubt| self.note(doubt));
        let points = |rows: Vec<usize>| {
            let mut points = rows
                .into_iter()
                .map(|row| Ok((table.number(row, x)?, table.number(row, y)?)))
                .collect::<Result<Vec<_>>>()?;
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            Ok(points)
        };
        rows.into_iter().map(points).collect::<Result<_>>().map_err(|error| entry.locate(error))
    }

    pub fn apply_curve(
        &mut self,
        at: usize,
        name: &str,
        indices: &[Syntax],
        arguments: &[Argument],
    ) -> Result<Vec<Term>> {
        let family = self.curves_named(at, name)?;
        let [Argument { body, each: None }] = arguments else {
            return Err(self.fault(at, format!("`{name}` takes one argument")));
        };
        let curve = &family.curves[self.place_of(at, name, &family.shape, indices)?];
        let mut terms = Vec::new();
        for argument in self.terms(body)? {
            self.spend(at, curve.len().saturating_mul(5 + argument.size()))?;
            self.builder.spec.line = self.context.text.map(|text| text.line).unwrap_or_default();
            terms.push(match family.is_integer {
                true => self.builder.spec.integer_curve(curve, argument),
                false => curve.at(argument).map_err(|error| self.fault(at, error))?,
            });
        }
        Ok(terms)
    }
}
