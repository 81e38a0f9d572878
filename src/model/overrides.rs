//! Values that are given from outside a model, in place of its own.

use crate::error::{Result, refuse, suggestion};
use crate::problem::names::family;
use crate::problem::{DiscreteDistribution, Problem};

/// A name with or without an index, and its value.
pub type Override = (String, f64);

/// Whether what a user has typed names a thing or its whole family. Indices are compared without their case, spaces and quotes.
pub fn is_named(typed: &str, name: &str) -> bool {
    let index = |name: &str| -> Vec<String> {
        let parts = name[family(name).len()..].trim_matches(['[', ']']).split(',');
        parts.map(|part| part.trim().trim_matches(['\'', '"']).to_lowercase()).collect()
    };
    family(typed) == family(name) && (family(typed) == typed || index(typed) == index(name))
}

/// Initial states that take the place of a model's own.
#[derive(Clone, Debug, Default)]
pub struct InitialStates {
    /// Each must name a state. The other names are those of the parameters, for the message if one does not.
    pub set: Vec<Override>,
    pub other_names: Vec<String>,
    /// Those that an earlier period has ended with. The model need not have them all.
    pub carried: Vec<Override>,
    /// The states that remember a history which reaches up to the start, and so know better.
    pub remembered: Vec<String>,
}

impl InitialStates {
    pub(super) fn value(&self, name: &str) -> Option<f64> {
        let carried = self.carried.iter().find(|own| own.0 == name && !self.remembered.contains(&own.0));
        carried.or_else(|| self.set.iter().rfind(|own| is_named(&own.0, name))).map(|own| own.1)
    }

    pub(super) fn check<'a>(&'a self, states: impl Iterator<Item = &'a String> + Clone) -> Result<()> {
        let Some((typed, _)) = self.set.iter().find(|own| !states.clone().any(|name| is_named(&own.0, name))) else {
            return Ok(());
        };
        let names =
            states.chain(&self.other_names).map(|name| if family(typed) == typed { family(name) } else { name });
        let known: std::collections::BTreeSet<&str> = names.collect();
        refuse!("there is no parameter or initial state `{typed}` to set{}", suggestion(typed, known))
    }

    /// Changes a problem that has been laid out already.
    pub fn apply_to(&self, problem: &mut Problem) -> Result<()> {
        self.check(problem.initial_names.iter())?;
        let DiscreteDistribution { values, .. } = &mut problem.initial;
        for (value, name) in values.iter_mut().zip(problem.initial_names.iter().cycle()) {
            *value = self.value(name).unwrap_or(*value);
        }
        Ok(())
    }
}
