//! Formats in which a row may use the variables of earlier stages. Those become states, which are handed on until then.

use crate::error::{Result, require};
use crate::limits;
use crate::problem::expr::{Symbol, Term};
use crate::problem::{Item, SubproblemSpec};
use std::collections::HashMap;

#[derive(Default)]
pub struct Carriers {
    /// For a stage and one of its controls, the state that holds it at each later stage.
    states: HashMap<(usize, usize), Vec<usize>>,
    delayed: usize,
}

impl Carriers {
    /// What stands for a control of stage `born` at a stage that is not before it. Stages count from 0.
    pub fn symbol(
        &mut self,
        templates: &mut [SubproblemSpec],
        (born, control): (usize, usize),
        stage: usize,
    ) -> Result<Term> {
        if stage == born {
            return Ok(Term::Symbol(Symbol::Control(control)));
        }
        let chain = self.states.entry((born, control)).or_default();
        self.delayed += (stage - born).saturating_sub(chain.len().max(1));
        require!(
            self.delayed <= limits::LAG_STATES,
            "rows that reach several stages back need more than {} states, which is the limit",
            limits::LAG_STATES
        );
        for at in born + chain.len() + 1..=stage {
            let name = &templates[born].controls[control].name;
            let label = if at == born + 1 { name.clone() } else { format!("{name} (lag {})", at - born) };
            let before = chain.last().map_or(Symbol::Control(control), |&state| Symbol::State(state));
            templates[at - 1].next.push(Item::new(&label, Term::Symbol(before)));
            chain.push(templates[at].states.len());
            templates[at].states.push(label);
        }
        Ok(Term::Symbol(Symbol::State(chain[stage - born - 1])))
    }
}
