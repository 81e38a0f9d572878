//! When each control is chosen: before the stage's noise is seen, or after.
//!
//! A stage with controls of both kinds becomes two steps. The first chooses the early controls, and hands them on as
//! states. The second, the step of recourse, sees the noise and chooses the rest.

use super::spec::{ModelSpec, Regimes};
use crate::error::{Result, require};
use crate::problem::expr::{Symbol, Term};
use crate::problem::names::attribute;
use crate::problem::{Item, SubproblemSpec};
use std::collections::{BTreeSet, HashMap};

#[derive(Clone, Copy, PartialEq)]
pub enum Timing {
    DecisionFirst,
    NoiseFirst,
    TwoSteps,
    /// The user's controls all come first, and a second step only settles what they imply, such as a violation. There
    /// are regimes, whose change shares one risk measure with the noise.
    Settled,
}

/// The Rust builder hands out the violation of a soft constraint. Where the model uses it elsewhere, more of it than is
/// needed may pay, so it is a decision like any other.
pub fn find_free_violations(spec: &mut ModelSpec) {
    if spec.regimes.is_none() {
        return;
    }
    let mut used = BTreeSet::new();
    let mut collect = |term: &Term, own: Option<&str>| {
        term.each_symbol(&mut |symbol| {
            if let Symbol::Control(index) = symbol
                && spec.controls.get(index).is_some_and(|each| each.is_implied && own != Some(&each.spec.name))
            {
                used.insert(index);
            }
        });
    };
    let bounds = spec.controls.iter().flat_map(|control| control.spec.min.iter().chain(&control.spec.max));
    let moves = spec.states.iter().flat_map(|state| &state.next);
    bounds.chain(moves).chain(spec.costs.iter().map(|cost| &cost.0.term)).for_each(|term| collect(term, None));
    for (name, constraint, _) in &spec.constraints {
        collect(&constraint.body, Some(&attribute(name, "violation")));
    }
    used.into_iter().for_each(|index| spec.controls[index].is_implied = false);
}

/// The timing of the stages. Where the risk measure is applied depends on the user's own controls alone, so those that
/// shorthands have added are made to follow them.
pub fn settle(spec: &mut ModelSpec, regimes: &Regimes) -> Timing {
    if regimes.names.len() == 1 || regimes.is_lattice || spec.noises.is_empty() {
        return of_all_controls(spec, regimes);
    }
    let has_own = |late: bool| spec.controls.iter().any(|each| !each.is_implied && spec.sees_noise(each) == late);
    let (has_early, has_late) = (has_own(false), has_own(true));
    if !has_early && (has_late || spec.observed) {
        spec.controls.iter_mut().for_each(|control| control.observed = Some(true));
        return Timing::NoiseFirst;
    }
    match of_all_controls(spec, regimes) {
        Timing::NoiseFirst | Timing::TwoSteps if !has_late => Timing::Settled,
        timing => timing,
    }
}

fn of_all_controls(spec: &ModelSpec, regimes: &Regimes) -> Timing {
    let any = |late: bool| spec.controls.iter().any(|control| spec.sees_noise(control) == late);
    match (any(false), any(true)) {
        _ if spec.noises.is_empty() && spec.observed => Timing::NoiseFirst,
        _ if spec.noises.is_empty() => Timing::DecisionFirst,
        (true, true) => Timing::TwoSteps,
        (true, false) if regimes.is_lattice || spec.observed => Timing::TwoSteps,
        (false, late) if late || spec.observed || regimes.is_lattice => Timing::NoiseFirst,
        _ => Timing::DecisionFirst,
    }
}

impl Timing {
    pub fn has_two_steps(self) -> bool {
        matches!(self, Self::TwoSteps | Self::Settled)
    }

    /// The templates of a stage's steps. `late` says of each control whether it sees the noise.
    pub fn apply(self, whole: SubproblemSpec, late: &[bool]) -> Result<Vec<SubproblemSpec>> {
        match self {
            Self::TwoSteps | Self::Settled => split(whole, late).map(Vec::from),
            _ => Ok(vec![SubproblemSpec { observed: self == Self::NoiseFirst, ..whole }]),
        }
    }
}

fn split(whole: SubproblemSpec, late: &[bool]) -> Result<[SubproblemSpec; 2]> {
    let is_late = |term: &Term| {
        term.any(&mut |part| match part {
            Term::Symbol(Symbol::Control(index)) => late.get(*index) == Some(&true),
            _ => matches!(part, Term::Symbol(Symbol::Noise(_))),
        })
    };
    let SubproblemSpec { states, controls, parameters, noises, constraints, costs, next, series, .. } = whole;
    let mut first =
        SubproblemSpec { states, parameters: parameters.clone(), observed: true, ..SubproblemSpec::default() };
    let mut second = SubproblemSpec { parameters, noises, next, series, observed: true, ..SubproblemSpec::default() };
    let mut places = Vec::new();
    for (control, &late) in controls.into_iter().zip(late) {
        require!(
            late || !control.min.iter().chain(&control.max).any(is_late),
            "{}: it is chosen before the noise is seen, so its bounds cannot use the noise or a later control",
            control.line.with(format!("control `{}`", control.name))
        );
        let step = if late { &mut second } else { &mut first };
        places.push(step.controls.len());
        step.controls.push(control);
    }
    // The two sides of a range stay together, so that it has one price.
    for range in constraints.chunk_by(|a, b| a.0.name == b.0.name) {
        let step = if range.iter().any(|side| is_late(&side.0.term)) { &mut second } else { &mut first };
        step.constraints.extend_from_slice(range);
    }
    // A cost is not taken apart, since its products may be convex only together with its squares.
    for cost in costs {
        if is_late(&cost.term) { &mut second } else { &mut first }.costs.push(cost);
    }

    let mut carried = BTreeSet::new();
    for term in second.terms().chain(second.series.iter().map(|series| &series.term)) {
        term.each_symbol(&mut |symbol| match symbol {
            Symbol::State(index) if index < first.states.len() => _ = carried.insert(symbol),
            Symbol::Control(index) if late.get(index) == Some(&false) => _ = carried.insert(symbol),
            _ => {}
        });
    }
    let own = |symbol| match symbol {
        Symbol::Control(index) => Symbol::Control(places.get(index).copied().unwrap_or(usize::MAX)),
        other => other,
    };
    renumber(&mut first, &own);
    for &symbol in &carried {
        let name = first.name(own(symbol)).to_owned();
        first.next.push(Item::new(&name, Term::Symbol(own(symbol))));
        second.states.push(name);
    }
    let as_state: HashMap<Symbol, usize> = carried.into_iter().zip(0..).collect();
    renumber(&mut second, &|symbol| as_state.get(&symbol).map_or(own(symbol), |&state| Symbol::State(state)));
    Ok([first, second])
}

fn renumber(template: &mut SubproblemSpec, new: &impl Fn(Symbol) -> Symbol) {
    for term in template.terms_mut() {
        *term = term.substitute(&|symbol| Term::Symbol(new(symbol)));
    }
}
