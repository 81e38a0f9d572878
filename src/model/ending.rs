//! What is due at the end of the horizon: the future of a longer model, and constraints that may be broken.

use super::spec::ModelSpec;
use crate::error::{Result, list, refuse, suggestion};
use crate::problem::expr::{Constraint, Operation, Relation, Symbol, Term};
use crate::problem::{Item, Line};
use std::collections::{BTreeSet, HashMap};

/// A terminal cost in the states of another model.
#[derive(Clone, Debug)]
pub struct Future {
    pub value: Term,
    pub states: Vec<String>,
    pub source: String,
    pub line: Line,
}

/// Matches the states by name. That must wait until fitted noise has added its own.
pub(super) fn join_futures(spec: &mut ModelSpec) -> Result<()> {
    for Future { value, states, source, line } in std::mem::take(&mut spec.futures) {
        let finals = spec.states.iter().enumerate().filter(|own| own.1.stages.contains(&(spec.stages + 1)));
        let places: HashMap<&str, usize> = finals.clone().map(|(place, state)| (state.name.as_str(), place)).collect();
        let mut used = BTreeSet::new();
        value.each_symbol(&mut |symbol| {
            used.extend(if let Symbol::State(k) = symbol { Some(states[k].as_str()) } else { None })
        });
        let place = line.with("`cost.terminal`");
        if let Some(name) = used.iter().find(|name| !places.contains_key(*name)) {
            let advice = suggestion(name, finals.map(|own| &own.1.name));
            refuse!("{place}: the cuts of {source} use the state `{name}`, which this model lacks at its end{advice}");
        }
        let term = value.substitute(&|symbol| match symbol {
            Symbol::State(k) => Term::Symbol(Symbol::State(places[states[k].as_str()])),
            other => Term::Symbol(other),
        });
        let unvalued: Vec<String> =
            finals.filter(|own| !states.contains(&own.1.name)).map(|own| format!("`{}`", own.1.name)).collect();
        if !unvalued.is_empty() {
            spec.notes.push(format!("{place}: the cuts of {source} give no value to {}", list(unvalued.into_iter())));
        }
        spec.terminal_costs.push(Item { name: "the future".into(), term, line });
    }
    Ok(())
}

impl ModelSpec {
    /// The end has no control for a violation, so that is a terminal cost as it stands.
    pub(crate) fn soften_at_end(&mut self, name: &str, sides: Vec<Constraint>, penalty: Term) {
        let mut misses = vec![Term::Number(0.0)];
        for Constraint { body, relation, .. } in sides {
            misses.extend((relation != Relation::AtLeast).then(|| body.clone()));
            misses.extend((relation != Relation::AtMost).then(|| body.times(-1.0)));
        }
        let term = penalty.join(Operation::Product, Term::Apply(Operation::Max, misses));
        let term = term.times(if self.maximize { -1.0 } else { 1.0 });
        self.terminal_costs.push(Item { name: format!("the penalty of `{name}`"), term, line: self.line });
    }
}
