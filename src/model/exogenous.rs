//! Finds the states that no decision moves, but that multiply another variable. A price that is given by its equation is one.

use super::history::Fit;
use super::spec::{ALWAYS, ModelSpec, Values};
use crate::linalg::{largest, least};
use crate::problem::expr::{Constraint, Operation, Relation, Symbol, Term};
use crate::problem::names::attribute;
use std::collections::BTreeSet;

fn states_in(term: &Term, states: &mut BTreeSet<usize>) {
    term.each_symbol(&mut |symbol| states.extend(if let Symbol::State(state) = symbol { Some(state) } else { None }));
}

/// The states that follow only parameters, noise and each other. A fitted autoregression has a Markov fit as its lattice.
fn exogenous(spec: &ModelSpec) -> BTreeSet<usize> {
    let fitted = spec.histories.iter().filter(|own| matches!(own.1.fit, Fit::Autoregressive(_)));
    let with_memory: BTreeSet<usize> = fitted.flat_map(|own| own.0.iter().copied()).collect();
    let (mut free, mut moved, mut readers) =
        (BTreeSet::from_iter(0..spec.states.len()), Vec::new(), vec![Vec::new(); spec.states.len()]);
    for (state, next) in spec.states.iter().enumerate().filter_map(|(state, own)| Some((state, own.next.as_ref()?))) {
        next.each_symbol(&mut |symbol| match symbol {
            Symbol::State(other) if other < readers.len() => readers[other].push(state),
            Symbol::Noise(noise) if !with_memory.contains(&noise) => {}
            Symbol::Parameter(_) => {}
            _ => moved.push(state),
        });
    }
    while let Some(state) = moved.pop() {
        moved.extend(if free.remove(&state) { &readers[state][..] } else { &[] });
    }
    free
}

/// Those that multiply or divide a variable, and the ones that they follow.
pub fn in_products(spec: &ModelSpec) -> Vec<usize> {
    let mut factors = BTreeSet::new();
    let bounds = spec.controls.iter().flat_map(|control| control.spec.min.iter().chain(&control.spec.max));
    let costs = spec.costs.iter().chain(&spec.penalties).map(|cost| &cost.0).chain(&spec.terminal_costs);
    let rules = spec.constraints.iter().map(|constraint| &constraint.1.body);
    for term in
        bounds.chain(costs.map(|cost| &cost.term)).chain(rules).chain(spec.states.iter().flat_map(|own| &own.next))
    {
        term.any(&mut |part| {
            if let Term::Apply(Operation::Product | Operation::Quotient, parts) = part
                && parts.iter().filter(|own| own.has_variables()).count() > 1
            {
                states_in(part, &mut factors);
            }
            false
        });
    }
    if factors.is_empty() {
        return Vec::new();
    }
    let mut needed: BTreeSet<usize> = &factors & &exogenous(spec);
    let mut open: Vec<usize> = needed.iter().copied().collect();
    while let Some(state) = open.pop() {
        let mut followed = BTreeSet::new();
        spec.states[state].next.iter().for_each(|next| states_in(next, &mut followed));
        open.extend(followed.into_iter().filter(|&own| needed.insert(own)));
    }
    needed.into_iter().collect()
}

/// Repeats the limits of each state in the step that moves it, where that comes before the noise. Otherwise every point of the
/// lattice would have to learn them from its own dead ends.
pub fn limit_early(spec: &mut ModelSpec, on_lattice: &[usize], regimes: usize) {
    let following = |stage: usize| if stage < spec.stages { stage + 1 } else { spec.cycle_to.unwrap_or(stage) };
    let places: Vec<Vec<Vec<f64>>> = (1..=spec.stages)
        .map(|stage| (0..regimes).map(|regime| spec.parameter_values(following(stage), regime)).collect())
        .collect();
    for state in (0..spec.states.len()).filter(|state| !on_lattice.contains(state)) {
        let own = spec.states[state].clone();
        let is_late = |part: &Term| match *part {
            Term::Symbol(Symbol::Control(k)) => spec.controls.get(k).is_none_or(|control| spec.sees_noise(control)),
            _ => matches!(part, Term::Symbol(Symbol::Noise(_))),
        };
        let Some(next) = own.next.filter(|next| own.stages == ALWAYS && !next.any(&mut &is_late)) else { continue };
        for (bound, relation, side) in [(own.min, Relation::AtLeast, "min"), (own.max, Relation::AtMost, "max")] {
            let Some(bound) = bound else { continue };
            let at = |parameters: &Vec<f64>| {
                bound.evaluate(&|symbol| {
                    if let Symbol::Parameter(k) = symbol {
                        parameters.get(k).copied().unwrap_or(f64::NAN)
                    } else {
                        f64::NAN
                    }
                })
            };
            // The loosest limit of any regime is sure to hold.
            let loosest = |all: &Vec<Vec<f64>>| {
                if side == "min" { least(all.iter().map(at)) } else { largest(all.iter().map(at)) }
            };
            let name = attribute(&own.name, &format!("next.{side}"));
            spec.parameters.push((name.clone(), Values::ByStage(places.iter().map(loosest).collect()), own.line));
            let limit = Term::Symbol(Symbol::Parameter(spec.parameters.len() - 1));
            spec.constraints.push((name, Constraint::new(next.clone(), relation, limit), own.line));
        }
    }
}
