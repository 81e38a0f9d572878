//! What a caller changes in a model file as it is read: parameters, initial states, and the present moment of a backtest.

use crate::model::overrides::{InitialStates, Override, is_named};
use crate::problem::names::family;

/// Where a backtest stands.
#[derive(Clone, Debug, Default)]
pub struct Present {
    /// The stages since the model's own start.
    pub stages_passed: usize,
    pub states: Vec<Override>,
    pub regime: Option<String>,
    /// Whether the stages that have passed are no whole number of horizons.
    pub is_out_of_step: bool,
}

/// The values that are set, and those of them that a parameter has taken.
#[derive(Default)]
pub struct Changes<'a> {
    pub set: &'a [Override],
    pub present: Option<&'a Present>,
    taken: Vec<usize>,
    /// The names that could have been set.
    names: Vec<String>,
}

impl<'a> Changes<'a> {
    pub fn new(set: &'a [Override], present: Option<&'a Present>) -> Self {
        Self { set, present, ..Self::default() }
    }

    /// The value that is set for a parameter or for one element of it.
    pub fn value(&mut self, name: &str) -> Option<f64> {
        if self.set.is_empty() {
            return None;
        }
        self.names.push(name.into());
        let matching = (0..self.set.len()).filter(|&place| is_named(&self.set[place].0, name));
        matching.inspect(|&place| self.taken.push(place)).fold(None, |_, place| Some(self.set[place].1))
    }

    /// Changes the values of a parameter by stage. If it has no index of its own, `price[3]` is its value at stage 3.
    pub fn apply(&mut self, name: &str, values: &mut [f64]) {
        if let Some(value) = self.value(name) {
            values.fill(value);
        }
        let is_list = !self.set.is_empty() && family(name) == name && values.len() > 1;
        for (stage, own) in (1..).zip(values.iter_mut()).filter(|_| is_list) {
            *own = self.value(&format!("{name}[{stage}]")).unwrap_or(*own);
        }
    }

    /// Leaves what no parameter has taken to the states, some of which come only when the model is assembled.
    pub fn rest(&self) -> InitialStates {
        let left = (0..self.set.len()).filter(|place| !self.taken.contains(place));
        InitialStates {
            set: left.map(|place| self.set[place].clone()).collect(),
            other_names: self.names.clone(),
            carried: self.present.map(|present| present.states.clone()).unwrap_or_default(),
            remembered: Vec::new(),
        }
    }
}
