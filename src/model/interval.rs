//! The least and the greatest value that the limits of states and controls leave to an affine expression.

use super::spec::{ALWAYS, ModelSpec, Values};
use crate::linalg::{largest, least};
use crate::problem::expr::{Operation, Symbol, Term};

const ANY: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);
/// Limits that use other quantities are followed this far, since they may go round in a circle.
const DEPTH: usize = 3;

pub fn of(spec: &ModelSpec, term: &Term) -> (f64, f64) {
    within(spec, term, DEPTH)
}

fn hull(values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
    (least(values.clone()), largest(values))
}

fn within(spec: &ModelSpec, term: &Term, depth: usize) -> (f64, f64) {
    let follow = |term: &Term| depth.checked_sub(1).map_or(ANY, |depth| within(spec, term, depth));
    let limits = |min: &Option<Term>, max: &Option<Term>, is_always: bool| {
        let (low, high) = (min.as_ref().map_or(ANY, follow).0, max.as_ref().map_or(ANY, follow).1);
        if is_always { (low, high) } else { (low.min(0.0), high.max(0.0)) }
    };
    let parts = term.parts().iter().map(|part| within(spec, part, depth));
    let product = |a: (f64, f64), b: (f64, f64)| {
        hull([a.0 * b.0, a.0 * b.1, a.1 * b.0, a.1 * b.1].into_iter().map(|x| if x.is_nan() { 0.0 } else { x }))
    };
    match term {
        Term::Number(number) => (*number, *number),
        Term::Symbol(Symbol::State(k)) => {
            spec.states.get(*k).map_or(ANY, |own| limits(&own.min, &own.max, own.stages == ALWAYS))
        }
        Term::Symbol(Symbol::Control(k)) => {
            spec.controls.get(*k).map_or(ANY, |own| limits(&own.spec.min, &own.spec.max, own.stages == ALWAYS))
        }
        Term::Symbol(Symbol::Parameter(k)) => spec.parameters.get(*k).map_or(ANY, |own| match &own.1 {
            Values::ByStage(list) | Values::Periodic(list) => hull(list.iter().copied()),
            Values::ByRegime(lists) => hull(lists.iter().flatten().copied()),
            Values::Derived(term) => follow(term),
        }),
        Term::Apply(Operation::Sum, _) => parts.fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1)),
        Term::Apply(Operation::Product, _) => parts.fold((1.0, 1.0), product),
        Term::Apply(Operation::Max, _) => parts.reduce(|a, b| (a.0.max(b.0), a.1.max(b.1))).unwrap_or(ANY),
        Term::Apply(Operation::Min, _) => parts.reduce(|a, b| (a.0.min(b.0), a.1.min(b.1))).unwrap_or(ANY),
        Term::Apply(Operation::Quotient, _) => match parts.collect::<Vec<_>>()[..] {
            [above, (low, high)] if low * high > 0.0 => product(above, (1.0 / high, 1.0 / low)),
            _ => ANY,
        },
        _ => ANY,
    }
}
