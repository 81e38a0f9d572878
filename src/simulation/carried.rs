//! The states that one step of a path hands to the next.

use super::stage::Step;
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::tolerance::{self, without_residue};

pub(super) struct Carried<'a> {
    pub names: Vec<&'a str>,
    pub values: Vec<f64>,
    /// For each, the largest sum of the sizes of the terms that it has been computed from.
    sizes: Vec<f64>,
}

impl<'a> Carried<'a> {
    pub fn new(names: Vec<&'a str>, values: Vec<f64>) -> Self {
        Self { names, sizes: values.iter().map(|x| x.abs()).collect(), values }
    }

    pub fn after(&self, step: &Step<'a>) -> Self {
        let (next, lookup) = (&step.template.next, |symbol| step.value(symbol));
        let mut sizes: Vec<f64> = next.iter().map(|next| next.term.size_at(&lookup)).collect();
        let values =
            next.iter().zip(&sizes).map(|(next, &size)| without_residue(next.term.evaluate(&lookup), size)).collect();
        for (place, (size, next)) in sizes.iter_mut().zip(next).enumerate() {
            let before = self.place_of(&next.name, place).map_or(0.0, |place| self.sizes[place]);
            *size = size.max(before);
        }
        Self { names: next.iter().map(|next| next.name.as_str()).collect(), values, sizes }
    }

    pub fn pairs(&self) -> Vec<(&'a str, f64)> {
        self.names.iter().copied().zip(self.values.iter().copied()).collect()
    }

    /// Where a state stands, which is most likely at `guess`.
    fn place_of(&self, name: &str, guess: usize) -> Option<usize> {
        if self.names.get(guess) == Some(&name) {
            Some(guess)
        } else {
            self.names.iter().position(|other| *other == name)
        }
    }

    /// The states of a step, and how far rounding may have moved each.
    pub fn for_step(&self, problem: &Problem, step: usize) -> Result<(Vec<f64>, Vec<f64>)> {
        let value_of = |(place, name): (usize, &String)| {
            let place = self.place_of(name, place);
            let missing = || Error::input(format!("state `{name}` has no value at {}", problem.steps[step].label()));
            place.map(|place| (self.values[place], tolerance::STATE * self.sizes[place])).ok_or_else(missing)
        };
        problem.template(step).states.iter().enumerate().map(value_of).collect()
    }
}
