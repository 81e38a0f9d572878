//! Gives a control to each state whose `next` the solver cannot take as it is written.
//!
//! A `next` such as `max(peak, load)` is not affine. Where a larger state never helps, a control that is at least that
//! value does as well, since an optimal policy has no reason to choose more. An integer state gets an integer control
//! that equals its `next`.

use super::spec::{ModelSpec, StagedControl};
use super::trend::{Signs, Trends};
use crate::problem::ControlSpec;
use crate::problem::expr::{Constraint, Operation, Relation, Symbol, Term};
use crate::problem::names::attribute;

pub fn apply(spec: &mut ModelSpec) {
    let trends = Trends::new(spec);
    for state in 0..spec.states.len() {
        let Some(next) = spec.states[state].next.clone() else { continue };
        let has = |wanted: &[Operation]| {
            next.any(&mut |part| matches!(part, Term::Apply(operation, _) if wanted.contains(operation) && part.has_variables()))
        };
        let side = match (has(&[Operation::Max, Operation::Abs]), has(&[Operation::Min])) {
            (false, false) => None,
            _ => [1.0, -1.0]
                .into_iter()
                .find(|&side| curves(&trends, &next, side) && never_helps(spec, &trends, state, side)),
        };
        let is_whole = matches!(next, Term::Symbol(Symbol::Control(k)) if spec.controls.get(k).is_some_and(|own| own.spec.integer));
        let integer = spec.states[state].integer && !is_whole;
        if side.is_some() || integer {
            stand_in(spec, state, next, side, integer);
        }
    }
}

/// Whether a term has no piecewise part that bends the wrong way: `side` times it must be convex.
fn curves(trends: &Trends, term: &Term, side: f64) -> bool {
    let all = |side: f64| term.parts().iter().all(|part| curves(trends, part, side));
    match term {
        _ if !term.has_variables() => true,
        Term::Apply(Operation::Max | Operation::Abs, _) if side < 0.0 => false,
        Term::Apply(Operation::Min, _) if side > 0.0 => false,
        Term::Apply(Operation::Product | Operation::Quotient, parts) => {
            let factor = parts
                .iter()
                .filter(|part| !part.has_variables())
                .map(|part| trends.signs(part))
                .fold(Signs::of(1.0), Signs::times);
            (!factor.positive || all(side)) && (!factor.negative || all(-side))
        }
        _ => all(side),
    }
}

/// Whether moving a state in a direction can never lower a cost, nor ease a constraint, now or later.
fn never_helps(spec: &ModelSpec, trends: &Trends, state: usize, side: f64) -> bool {
    let never_falls = |term: &Term, sign: f64| !trends.change(term, state).times(Signs::of(sign * side)).negative;
    let (own, sense) = (&spec.states[state], if spec.maximize { -1.0 } else { 1.0 });
    let holds = |constraint: &Constraint| {
        (constraint.relation == Relation::AtLeast || never_falls(&constraint.body, 1.0))
            && (constraint.relation == Relation::AtMost || never_falls(&constraint.body, -1.0))
    };
    // A limit on the other side could be met by overshooting, unless the value as written always meets it.
    let limit_is_idle = (if side > 0.0 { &own.min } else { &own.max }).as_ref().is_none_or(|limit| {
        let Term::Number(limit) = *limit else { return false };
        let keeps = |part: &Term| match *part {
            Term::Number(number) => side * (number - limit) >= 0.0,
            _ => *part == Term::Symbol(Symbol::State(state)),
        };
        matches!(&own.next, Some(Term::Apply(Operation::Max | Operation::Min, parts)) if parts.iter().any(keeps))
    });
    let moves_rightly = |(other, next): (usize, &Term)| match other == state {
        true => never_falls(next, side),
        false => trends.change(next, state) == Signs::ZERO,
    };
    limit_is_idle
        && spec.costs.iter().map(|cost| &cost.0).chain(&spec.terminal_costs).all(|cost| never_falls(&cost.term, sense))
        && spec.constraints.iter().all(|constraint| holds(&constraint.1))
        && spec.controls.iter().all(|StagedControl { spec: control, .. }| {
            control.min.iter().all(|min| never_falls(min, 1.0)) && control.max.iter().all(|max| never_falls(max, -1.0))
        })
        && spec
            .states
            .iter()
            .enumerate()
            .filter_map(|(other, each)| Some((other, each.next.as_ref()?)))
            .all(moves_rightly)
}

fn stand_in(spec: &mut ModelSpec, state: usize, next: Term, side: Option<f64>, integer: bool) {
    let (own, control) = (&spec.states[state], Term::Symbol(Symbol::Control(spec.controls.len())));
    let (name, line) = (attribute(&own.name, "next"), own.line);
    let stages = match spec.cycle_to {
        Some(_) => super::spec::ALWAYS,
        None => own.stages.start().saturating_sub(1).max(1)..=own.stages.end().saturating_sub(1).max(1),
    };
    let is_late = |part: &Term| matches!(part, Term::Symbol(Symbol::Control(k)) if spec.controls.get(*k).is_some_and(|own| spec.sees_noise(own)));
    let observed = (next.has_noise() || next.any(&mut { is_late })).then_some(true);
    let relation = side.map_or(Relation::Equal, |side| if side > 0.0 { Relation::AtMost } else { Relation::AtLeast });
    let constraint = Constraint::new(next, relation, control.clone()).during(stages.clone());
    spec.constraints.push((name.clone(), constraint, line));
    let tight = side.is_some() && !integer;
    spec.controls.push(StagedControl {
        spec: ControlSpec { name, integer, tight, line, ..ControlSpec::default() },
        stages,
        observed,
    });
    spec.states[state].next = Some(control);
}
