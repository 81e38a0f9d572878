//! Rewrites a risk measure of the total cost as a problem under the mean (Bäuerle and Ott, 2011).
//!
//! AV@R(Z) is the least θ + E max(Z - θ, 0) / α. So θ is chosen first of all, and is carried as a state beside the discounted cost so
//! far. The stages keep their costs, and the end adds what the tail weighs beyond them.

use super::spec::{ALWAYS, ModelSpec, Regimes, StagedControl, StateSpec, Values};
use crate::error::{Result, require};
use crate::problem::expr::{Constraint, Operation, Relation, Symbol, Term};
use crate::problem::names::{COST_SO_FAR, MEAN_PART, TAIL_PART, attribute};
use crate::problem::{ControlSpec, Item, Line, Problem};

/// The end's costs are divided by the discount of the whole horizon, which must be at least this.
const LEAST_DISCOUNT: f64 = 1e-6;

fn is_affine(term: &Term) -> bool {
    let variable = || term.parts().iter().filter(|part| part.has_variables());
    match term {
        Term::Symbol(_) => true,
        _ if !term.has_variables() => true,
        Term::Apply(Operation::Sum, _) => variable().all(is_affine),
        Term::Apply(Operation::Product, _) => variable().count() == 1 && variable().all(is_affine),
        Term::Apply(Operation::Quotient, parts) => !parts[1].has_variables() && is_affine(&parts[0]),
        _ => false,
    }
}

fn add_control(spec: &mut ModelSpec, what: &str, control: StagedControl) -> Term {
    let own = ControlSpec { name: attribute(COST_SO_FAR, what), ..control.spec };
    spec.controls.push(StagedControl { spec: own, ..control });
    Term::Symbol(Symbol::Control(spec.controls.len() - 1))
}

/// A state that starts at 0, and grows by a term.
fn add_state(spec: &mut ModelSpec, name: String, growth: Term) -> Term {
    let own = Term::Symbol(Symbol::State(spec.states.len()));
    spec.states.push(StateSpec {
        initial: vec![0.0],
        next: Some(Term::sum([own.clone(), growth])),
        ..StateSpec::new(name, Line(None))
    });
    own
}

/// The stage's cost as an affine term. A control stands in for the rest, both in the cost and in the state, so that it never pays to
/// overstate it.
fn affine_cost(spec: &mut ModelSpec) -> Term {
    let curved: Vec<Item> = spec.costs.extract_if(.., |cost| !is_affine(&cost.0.term)).map(|cost| cost.0).collect();
    if let Some(line) = curved.first().map(|first| first.line) {
        let term = Term::sum(curved.into_iter().map(|cost| cost.term));
        let own = ControlSpec { tight: true, line, ..ControlSpec::default() };
        let control = add_control(
            spec,
            "step",
            StagedControl { spec: own, stages: ALWAYS, observed: spec.timing_of(&term), is_implied: true },
        );
        let relation = if spec.maximize { Relation::AtLeast } else { Relation::AtMost };
        spec.constraints.push((attribute(COST_SO_FAR, "step"), Constraint::new(term, relation, control.clone()), line));
        spec.costs.push((Item::new("the stage cost", control), ALWAYS));
    }
    Term::sum(spec.costs.iter().map(|cost| cost.0.term.clone()))
}

pub fn apply(spec: &mut ModelSpec, regimes: &Regimes) -> Result<()> {
    let Some(risk) = spec.total_risk.take() else { return Ok(()) };
    let Some(tails) = risk.tails() else {
        crate::error::refuse!("`total(..)` takes `mean`, `avar` and their weighted sums, but not `{risk}`")
    };
    require!(spec.cycle_to.is_none(), "`total(..)` needs a horizon that ends, and this model has a cycle");
    let has_sure_regime = regimes.is_lattice || regimes.initial.iter().filter(|&&p| p > 0.0).count() == 1;
    require!(
        has_sure_regime && spec.states.iter().all(|state| state.initial.len() <= 1),
        "`total(..)` needs a known start: one initial value for each state, and one initial regime"
    );
    let names = spec.states.iter().map(|own| &own.name).chain(spec.controls.iter().map(|own| &own.spec.name));
    require!(
        names.chain(spec.parameters.iter().map(|own| &own.0)).chain(&spec.noises).all(|name| name != COST_SO_FAR),
        "`total(..)` adds the state `{COST_SO_FAR}`, so the model cannot use that name"
    );
    let mut discounts = vec![1.0];
    (1..=spec.stages).for_each(|stage| discounts.push(discounts[stage - 1] * spec.discount_after(stage)));
    let last = discounts.pop().unwrap_or(1.0);
    require!(
        last >= LEAST_DISCOUNT,
        "`total(..)` needs money at the end to be worth at least {LEAST_DISCOUNT:e}; use fewer stages"
    );

    spec.parameters.push((attribute(COST_SO_FAR, "discount"), Values::ByStage(discounts), Line(None)));
    let discount = Term::Symbol(Symbol::Parameter(spec.parameters.len() - 1));
    let cost = affine_cost(spec);
    let so_far = add_state(spec, COST_SO_FAR.into(), Term::Apply(Operation::Product, vec![discount, cost]));
    let terminal = Term::sum(spec.terminal_costs.drain(..).map(|cost| cost.term));
    let mean = (1.0 - tails.iter().map(|tail| tail.0).sum::<f64>()).max(0.0);
    spec.terminal_costs
        .push(Item::new(MEAN_PART, Term::Apply(Operation::Product, vec![Term::Number(mean), terminal.clone()])));
    for (number, &(weight, tail)) in (1..).zip(tails) {
        let first =
            StagedControl { spec: ControlSpec::default(), stages: 1..=1, observed: Some(false), is_implied: false };
        let chosen = add_control(spec, &format!("choice{number}"), first);
        let room = add_state(spec, attribute(COST_SO_FAR, &format!("threshold{number}")), chosen).minus(so_far.clone());
        let beyond = Term::sum([room.clone().times(1.0 - 1.0 / tail), terminal.clone().times(last / tail)]);
        let worse = Term::Apply(if spec.maximize { Operation::Min } else { Operation::Max }, vec![room, beyond]);
        spec.terminal_costs.push(Item::new(TAIL_PART, worse.times(weight / last)));
    }
    spec.annotations.total_risk = Some(risk.to_string());
    Ok(())
}

/// The problem with its own terminal cost again. The states that were added stay, and cost nothing.
pub fn undo(mut problem: Problem) -> Problem {
    for template in &mut problem.templates {
        template.costs.retain(|cost| cost.name != TAIL_PART);
        template
            .costs
            .iter_mut()
            .for_each(|cost| cost.term = cost.as_users_see_it().cloned().unwrap_or(Term::Number(0.0)));
        template
            .costs
            .iter_mut()
            .filter(|cost| cost.name == MEAN_PART)
            .for_each(|cost| cost.name = "the terminal cost".into());
    }
    problem.annotations.total_risk = None;
    problem
}
