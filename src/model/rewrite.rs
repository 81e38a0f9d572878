//! Gives a control to each state whose `next` the solver cannot take as it is written.
//!
//! A `next` such as `max(peak, load)` is not affine. Where a larger state never helps, a control that is at least that
//! value does as well, since an optimal policy has no reason to choose more. An integer state gets an integer control
//! that equals its `next`.

use super::spec::{ModelSpec, StagedControl, Values};
use super::trend::{Signs, Trends};
use crate::problem::ControlSpec;
use crate::problem::expr::{Constraint, Operation, Relation, Symbol, Term};
use crate::problem::names::attribute;
use std::ops::RangeInclusive;

/// States that will lie on a lattice may move as they like.
pub fn apply(spec: &mut ModelSpec, on_lattice: &[usize]) {
    let trends = Trends::new(spec);
    for state in (0..spec.states.len()).filter(|state| !on_lattice.contains(state)) {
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
        // A whole number above a fraction would round the state up, where the model asks that it be whole as it is.
        let would_round = side.is_some() && integer && !spec.relax && !is_always_whole(spec, &next);
        if (side.is_some() || integer) && !would_round {
            stand_in(spec, state, next, side, integer);
        }
    }
}

/// Whether a term is sure to be a whole number.
fn is_always_whole(spec: &ModelSpec, term: &Term) -> bool {
    let are_whole = |list: &[f64]| list.iter().all(|value| value.fract() == 0.0);
    match term {
        Term::Number(number) => are_whole(&[*number]),
        Term::Symbol(Symbol::State(k)) => spec.states.get(*k).is_some_and(|state| state.integer),
        Term::Symbol(Symbol::Control(k)) => spec.controls.get(*k).is_some_and(|control| control.spec.integer),
        Term::Symbol(Symbol::Parameter(k)) => spec.parameters.get(*k).is_some_and(|parameter| match &parameter.1 {
            Values::ByStage(list) | Values::Periodic(list) => are_whole(list),
            Values::ByRegime(lists) => are_whole(&lists.concat()),
            Values::Derived(term) => is_always_whole(spec, term),
        }),
        Term::Symbol(Symbol::Noise(k)) => spec.outcomes.iter().all(|outcomes| outcomes.keeps_whole(*k)),
        Term::Apply(Operation::Sum | Operation::Product | Operation::Max | Operation::Min | Operation::Abs, parts) => {
            parts.iter().all(|part| is_always_whole(spec, part))
        }
        _ => false,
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
    // A limit on the other side could be met by overshooting, unless the value as written always meets it. The state's
    // own earlier value does, but where the state is absent that reads as 0.
    let is_present = |stage: usize| own.stages.contains(&stage);
    let never_absent = stages_before(spec, &own.stages).into_iter().flatten().all(is_present);
    let limit_is_idle = (if side > 0.0 { &own.min } else { &own.max }).as_ref().is_none_or(|limit| {
        let Term::Number(limit) = *limit else { return false };
        let keeps = |part: &Term| match *part {
            Term::Number(number) => side * (number - limit) >= 0.0,
            _ => *part == Term::Symbol(Symbol::State(state)) && (never_absent || side * limit <= 0.0),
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

/// The stages whose next stage is one of these. A cycle may make two ranges of them.
fn stages_before(spec: &ModelSpec, stages: &RangeInclusive<usize>) -> Vec<RangeInclusive<usize>> {
    let (first, last) = (stages.start().saturating_sub(1).max(1), stages.end().saturating_sub(1));
    let within = first..=last.min(spec.stages - 1);
    let ranges = match stages.contains(&spec.cycle_to.unwrap_or(spec.stages + 1)) {
        true if last + 1 >= spec.stages => vec![first.min(spec.stages)..=spec.stages],
        true => vec![within, spec.stages..=spec.stages],
        false => vec![within],
    };
    ranges.into_iter().filter(|range| !range.is_empty()).collect()
}

/// Replaces a state's `next` by a control, at just the stages that hand the state on.
fn stand_in(spec: &mut ModelSpec, state: usize, next: Term, side: Option<f64>, integer: bool) {
    let own = &spec.states[state];
    let (name, line) = (attribute(&own.name, "next"), own.line);
    let mut is_late = |part: &Term| match part {
        Term::Symbol(Symbol::Control(k)) => spec.controls.get(*k).is_some_and(|own| spec.sees_noise(own)),
        _ => matches!(part, Term::Symbol(Symbol::Noise(_))),
    };
    // A whole state that follows from early controls alone must be chosen with them, or else they could lead to a fraction.
    let is_early = integer && next.any(&mut |part| matches!(part, Term::Symbol(Symbol::Control(_))));
    let observed = if next.any(&mut is_late) { Some(true) } else { is_early.then_some(false) };
    let relation = side.map_or(Relation::Equal, |side| if side > 0.0 { Relation::AtMost } else { Relation::AtLeast });
    let tight = side.is_some() && !integer;
    let mut controls = Vec::new();
    for stages in stages_before(spec, &own.stages) {
        let control = Term::Symbol(Symbol::Control(spec.controls.len()));
        let constraint = Constraint::new(next.clone(), relation, control.clone()).during(stages.clone());
        spec.constraints.push((name.clone(), constraint, line));
        let own = ControlSpec { name: name.clone(), integer, tight, line, ..ControlSpec::default() };
        spec.controls.push(StagedControl { spec: own, stages, observed, is_implied: true });
        controls.push(control);
    }
    // At most one of them exists at a stage, and the other reads as 0.
    let sum = controls.into_iter().reduce(|sum, control| sum.join(Operation::Sum, control));
    spec.states[state].next = Some(sum.unwrap_or(Term::Number(0.0)));
}
