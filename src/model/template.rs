//! The subproblem of each stage, with the states, controls, constraints and costs that exist there.

use super::spec::ModelSpec;
use crate::error::{Error, Result};
use crate::problem::expr::{END, Relation, Symbol, Term};
use crate::problem::names::attribute;
use crate::problem::{ControlSpec, Item, Series, SubproblemSpec};
use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

/// Which items of a list exist, as the stages go by. A stage costs time only for the items that come or go at it.
#[derive(Default)]
struct Roster {
    changes: HashMap<usize, Vec<(usize, bool)>>,
    present: BTreeSet<usize>,
}

impl Roster {
    fn new<'a>(ranges: impl Iterator<Item = &'a RangeInclusive<usize>>) -> Self {
        let mut roster = Self::default();
        for (item, range) in ranges.enumerate() {
            roster.changes.entry(*range.start()).or_default().push((item, true));
            if let Some(after) = range.end().checked_add(1) {
                roster.changes.entry(after).or_default().push((item, false));
            }
        }
        roster
    }

    /// Goes on to the next stage. Returns whether anything has changed.
    fn advance(&mut self, stage: usize) -> bool {
        let changes = self.changes.remove(&stage).unwrap_or_default();
        for &(item, comes) in &changes {
            _ = if comes { self.present.insert(item) } else { self.present.remove(&item) };
        }
        !changes.is_empty()
    }

    fn list(&self) -> Vec<usize> {
        self.present.iter().copied().collect()
    }
}

pub struct Templates<'a> {
    spec: &'a ModelSpec,
    states: Roster,
    /// The states one stage ahead.
    next_states: Roster,
    controls: Roster,
    constraints: Roster,
    costs: Roster,
}

impl<'a> Templates<'a> {
    pub fn new(spec: &'a ModelSpec) -> Self {
        let states = || Roster::new(spec.states.iter().map(|state| &state.stages));
        let mut next_states = states();
        next_states.advance(1);
        Self {
            spec,
            states: states(),
            next_states,
            controls: Roster::new(spec.controls.iter().map(|control| &control.stages)),
            constraints: Roster::new(spec.constraints.iter().map(|constraint| &constraint.1.stages)),
            costs: Roster::new(spec.costs.iter().map(|cost| &cost.1)),
        }
    }

    fn states_at(&self, stage: usize) -> Vec<usize> {
        (0..self.spec.states.len()).filter(|&state| self.spec.states[state].stages.contains(&stage)).collect()
    }

    /// Renumbers a term for the states and controls that exist. The others read as 0.
    fn moved(&self, term: &Term, states: &[usize], controls: &[usize]) -> Term {
        let place = |present: &[usize], index: usize| {
            if present.get(index) == Some(&index) { Some(index) } else { present.binary_search(&index).ok() }
        };
        term.substitute(&|symbol| {
            let moved = match symbol {
                Symbol::State(index) if index < self.spec.states.len() => place(states, index).map(Symbol::State),
                Symbol::Control(index) if index < self.spec.controls.len() => {
                    place(controls, index).map(Symbol::Control)
                }
                other => Some(other),
            };
            moved.map_or(Term::Number(0.0), Term::Symbol)
        })
    }

    /// A template with some states and their bounds.
    fn bare(&self, states: &[usize]) -> SubproblemSpec {
        let parameters = self.spec.parameters.iter().map(|parameter| parameter.0.clone()).collect();
        let mut template = SubproblemSpec { parameters, ..SubproblemSpec::default() };
        for (index, state) in states.iter().map(|&state| &self.spec.states[state]).enumerate() {
            template.states.push(state.name.clone());
            for (bound, relation, side) in
                [(&state.min, Relation::AtLeast, "min"), (&state.max, Relation::AtMost, "max")]
            {
                if let Some(bound) = bound {
                    let term = Term::Symbol(Symbol::State(index)).minus(bound.clone());
                    template
                        .constraints
                        .push((Item { name: attribute(&state.name, side), term, line: state.line }, relation));
                }
            }
        }
        template
    }

    /// The template that values the final state, if that has a cost or a limit.
    pub fn terminal(&self) -> Option<SubproblemSpec> {
        let states = self.states_at(self.spec.stages + 1);
        let cost =
            |cost: &Item| Item { name: cost.name.clone(), term: self.moved(&cost.term, &states, &[]), line: cost.line };
        let mut template =
            SubproblemSpec { costs: self.spec.terminal_costs.iter().map(cost).collect(), ..self.bare(&states) };
        for (name, constraint, line) in self.spec.constraints.iter().filter(|own| own.1.stages == END) {
            let term = self.moved(&constraint.body, &states, &[]);
            template.constraints.push((Item { name: name.clone(), term, line: *line }, constraint.relation));
        }
        (!template.costs.is_empty() || !template.constraints.is_empty()).then_some(template)
    }

    /// The template of the next stage in turn, unless that of the stage before still serves. With it comes, for each
    /// control, whether it is chosen after the noise is seen.
    pub fn at(&mut self, stage: usize, following: usize) -> Result<Option<(SubproblemSpec, Vec<bool>)>> {
        let rosters = [&mut self.states, &mut self.controls, &mut self.constraints, &mut self.costs];
        let changed = rosters.map(|roster| roster.advance(stage)).contains(&true) | self.next_states.advance(stage + 1);
        let spec = self.spec;
        if !changed && stage != 1 && stage != spec.stages {
            return Ok(None);
        }
        let (states, controls) = (self.states.list(), self.controls.list());
        let moved = |term: &Term| self.moved(term, &states, &controls);
        let mut template = SubproblemSpec { noises: spec.noises.clone(), ..self.bare(&states) };
        for control in controls.iter().map(|&control| &spec.controls[control].spec) {
            let (min, max) = (control.min.as_ref().map(moved), control.max.as_ref().map(moved));
            template.controls.push(ControlSpec { name: control.name.clone(), min, max, ..*control });
        }
        for (name, constraint, line) in self.constraints.present.iter().map(|&index| &spec.constraints[index]) {
            template
                .constraints
                .push((Item { name: name.clone(), term: moved(&constraint.body), line: *line }, constraint.relation));
        }
        for (cost, _) in self.costs.present.iter().map(|&index| &spec.costs[index]) {
            template.costs.push(Item { name: cost.name.clone(), term: moved(&cost.term), line: cost.line });
        }
        let next_states = if following == stage + 1 { self.next_states.list() } else { self.states_at(following) };
        for state in next_states.into_iter().map(|state| &spec.states[state]) {
            let missing =
                || Error::input("it needs a `next` value").at(state.line.with(format!("state `{}`", state.name)));
            template.next.push(Item {
                name: state.name.clone(),
                term: moved(state.next.as_ref().ok_or_else(missing)?),
                line: state.line,
            });
        }
        template.series = spec.series.iter().map(|series| Series { term: moved(&series.term), ..*series }).collect();
        Ok(Some((template, controls.iter().map(|&control| spec.sees_noise(&spec.controls[control])).collect())))
    }
}
