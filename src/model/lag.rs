//! The states that remember an expression from earlier stages.

use super::builder::ModelBuilder;
use super::spec::StateSpec;
use crate::error::Error;
use crate::limits;
use crate::problem::expr::{Expr, Symbol, Term};
use crate::problem::names::attribute;

impl ModelBuilder {
    /// The value that an expression had this many stages ago, or `before` where that is before stage 1.
    ///
    /// This adds a state for each stage of the delay. Those of `order` are called `order.lag1`, `order.lag2` and so on.
    pub fn lag(&mut self, value: impl Into<Expr>, stages: usize, before: f64) -> Expr {
        let (term, spec) = (value.into().0, &mut self.spec);
        if stages > limits::LAG || spec.states.len() + stages > limits::LAG_STATES {
            let cause = format!(
                "a lag may be at most {} stages, and lags may make at most {} states",
                limits::LAG,
                limits::LAG_STATES
            );
            spec.fault.get_or_insert(Error::input(cause).at(spec.line.with("`lag`")));
            return Expr(term);
        }
        let mut name = term.show(&|symbol| spec.name(symbol).into());
        if !matches!(term, Term::Symbol(_)) {
            name = format!("({name})");
        }
        let key = (format!("{term:?}"), before.to_bits());
        let mut chain = spec.lags.remove(&key).unwrap_or_default();
        while chain.len() < stages {
            // Two chains of one expression differ in their start, and must differ in their names.
            let wish = attribute(&name, &format!("lag{}", chain.len() + 1));
            let uses = *spec.lag_chains.entry(wish.clone()).and_modify(|uses| *uses += 1).or_insert(1);
            let mut state =
                StateSpec::new(if uses == 1 { wish } else { attribute(&wish, &uses.to_string()) }, spec.line);
            state.initial = vec![before];
            state.next = Some(chain.last().map_or_else(|| term.clone(), |&last| Term::Symbol(Symbol::State(last))));
            chain.push(spec.states.len());
            spec.states.push(state);
        }
        let lagged = stages.checked_sub(1).map_or(term, |place| Term::Symbol(Symbol::State(chain[place])));
        spec.lags.insert(key, chain);
        Expr(lagged)
    }
}
