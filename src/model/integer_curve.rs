//! A curve of any shape. Its argument fills the segments in turn, and a binary control says of each whether it is full (Markowitz and
//! Manne, 1957).

use super::curve::{Curve, IntegerCurve};
use super::interval;
use super::spec::{ALWAYS, ModelSpec, StagedControl};
use crate::error::{Result, figure, refuse};
use crate::problem::expr::{Constraint, END, Operation, Relation, Symbol, Term};
use crate::problem::names::attribute;
use crate::problem::{ControlSpec, Line};
use std::collections::HashMap;

impl ModelSpec {
    /// A term with the curve's value, which [`expand`] will know again. The division keeps it apart from the sums around it.
    pub(crate) fn integer_curve(&mut self, curve: &Curve, argument: Term) -> Term {
        let term = Term::Apply(Operation::Quotient, vec![curve.as_hinges(&argument), Term::Number(1.0)]);
        if argument.has_variables() && curve.kinks().next().is_some() {
            let own = IntegerCurve { curve: curve.clone(), argument, line: self.line };
            self.integer_curves.insert(format!("{term:?}"), own);
        }
        term
    }
}

/// Gives each use of such a curve its controls and constraints.
pub(super) fn expand(spec: &mut ModelSpec) -> Result<()> {
    let mut expansion =
        Expansion { uses: std::mem::take(&mut spec.integer_curves), done: HashMap::new(), counts: HashMap::new() };
    if expansion.uses.is_empty() {
        return Ok(());
    }
    let finals = spec.constraints.iter().filter(|own| own.1.stages == END).map(|own| &own.1.body);
    for term in spec.terminal_costs.iter().map(|cost| &cost.term).chain(finals) {
        let mut found = None;
        term.any(&mut |part| (found = expansion.key(part), found.is_some()).1);
        if let Some(IntegerCurve { curve, line, .. }) = found.map(|key| &expansion.uses[&key]) {
            refuse!(
                "{}: the end has no decisions, so a curve cannot be `integer` there",
                line.with(format!("`{}`", curve.name))
            );
        }
    }
    // The new controls and constraints are kept apart until the old terms are back in their places.
    let mut grown = spec.clone();
    let terms: Vec<Term> = spec.terms_mut().map(|term| expansion.replace(term, &mut grown)).collect();
    spec.terms_mut().zip(terms).for_each(|(old, new)| *old = new);
    spec.controls.extend(grown.controls.split_off(spec.controls.len()));
    spec.constraints.extend(grown.constraints.split_off(spec.constraints.len()));
    spec.notes = grown.notes;
    Ok(())
}

struct Expansion {
    uses: HashMap<String, IntegerCurve>,
    done: HashMap<String, Term>,
    /// How often each curve has been used.
    counts: HashMap<String, usize>,
}

impl Expansion {
    fn key(&self, term: &Term) -> Option<String> {
        let is_marked =
            matches!(term, Term::Apply(Operation::Quotient, parts) if parts.get(1) == Some(&Term::Number(1.0)));
        is_marked.then(|| format!("{term:?}")).filter(|key| self.uses.contains_key(key))
    }

    fn replace(&mut self, term: &Term, spec: &mut ModelSpec) -> Term {
        match (self.key(term), term) {
            (Some(key), _) if self.done.contains_key(&key) => self.done[&key].clone(),
            (Some(key), _) => {
                let IntegerCurve { curve, argument, line } = self.uses[&key].clone();
                let argument = self.replace(&argument, spec);
                let count = *self.counts.entry(curve.name.clone()).and_modify(|count| *count += 1).or_insert(1);
                let name = if count == 1 { curve.name.clone() } else { attribute(&curve.name, &count.to_string()) };
                let value = fill_segments(spec, Curve { name, ..curve }, argument, line);
                self.done.entry(key).or_insert(value).clone()
            }
            (None, Term::Apply(operation, parts)) => {
                Term::Apply(*operation, parts.iter().map(|part| self.replace(part, spec)).collect())
            }
            (None, _) => term.clone(),
        }
    }
}

fn fill_segments(spec: &mut ModelSpec, mut curve: Curve, argument: Term, line: Line) -> Term {
    let ((low, high), last) = (interval::of(spec, &argument), curve.len() - 1);
    for (end, segment, reach, word) in
        [(0, 0, low.min(curve.points[0].0), "below"), (last, last - 1, high.max(curve.points[last].0), "above")]
    {
        let ((x, y), slope) = (curve.points[end], curve.slope(segment));
        if reach.is_finite() {
            curve.points[end] = (reach, y + slope * (reach - x));
        } else {
            let place = line.with(format!("`{}`", curve.name));
            spec.notes.push(format!(
                "{place}: no limit tells how far this integer curve must go on, so its argument cannot go {word} {}",
                figure(x)
            ));
        }
    }
    let observed = spec.timing_of(&argument);
    let mut control = |what: String, max: f64, integer: bool| {
        let (name, min, max) = (attribute(&curve.name, &what), Some(Term::Number(0.0)), Some(Term::Number(max)));
        let own = ControlSpec { name, min, max, integer, line, ..ControlSpec::default() };
        spec.controls.push(StagedControl { spec: own, stages: ALWAYS, observed, is_implied: true });
        Term::Symbol(Symbol::Control(spec.controls.len() - 1))
    };
    let lengths: Vec<f64> = curve.points.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    let parts: Vec<Term> = (1..).zip(&lengths).map(|(k, &length)| control(format!("part{k}"), length, false)).collect();
    let are_full: Vec<Term> = (1..last).map(|k| control(format!("full{k}"), 1.0, true)).collect();
    let mut require = |what: String, left: Term, relation, right: Term| {
        spec.constraints.push((attribute(&curve.name, &what), Constraint::new(left, relation, right), line));
    };
    require(
        "argument".into(),
        Term::sum(parts.iter().cloned().chain([Term::Number(curve.points[0].0)])),
        Relation::Equal,
        argument,
    );
    for (k, is_full) in are_full.into_iter().enumerate() {
        require(format!("filled{}", k + 1), parts[k].clone(), Relation::AtLeast, is_full.clone().times(lengths[k]));
        require(format!("opened{}", k + 2), parts[k + 1].clone(), Relation::AtMost, is_full.times(lengths[k + 1]));
    }
    Term::sum(
        parts
            .into_iter()
            .enumerate()
            .map(|(k, part)| part.times(curve.slope(k)))
            .chain([Term::Number(curve.points[0].1)]),
    )
}
