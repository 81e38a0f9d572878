//! Finds the way in the lattice of some states that no decision moves.
//!
//! Each step of the model as it was written has become several *siblings*, one for each point that those states can be at
//! and each point that they can go to. The terms hold a point's levels, which are parameters, in place of the states.

use super::expr::Symbol;
use super::spec::{DiscreteDistribution, Problem};
use crate::linalg::{largest, least};
use crate::tolerance;
use std::borrow::Cow;
use std::ops::Range;

impl Problem {
    pub fn has_lattice(&self) -> bool {
        self.steps.iter().any(|step| step.origin.is_some())
    }

    /// A step and its siblings, which follow each other.
    pub fn siblings(&self, step: usize) -> Range<usize> {
        self.steps[step].origin.as_ref().map_or(step..step + 1, |origin| origin.siblings.clone())
    }

    /// Those that differ from a step only in their outcomes, and so in where they lead.
    pub fn siblings_at_one_point(&self, step: usize) -> impl Iterator<Item = usize> {
        let is_alike = move |own: &usize| self.steps[*own].parameters == self.steps[step].parameters;
        let all = self.siblings(step);
        (all.start..step).rev().take_while(is_alike).chain((step..all.end).take_while(is_alike))
    }

    /// One of each set of siblings among some steps.
    pub fn without_siblings(&self, mut steps: Vec<usize>) -> Vec<usize> {
        steps.dedup_by_key(|step| self.siblings(*step).start);
        steps
    }

    /// The noise of a step, with the outcomes that its siblings have taken over.
    pub fn whole_noise(&self, step: usize) -> Cow<'_, DiscreteDistribution> {
        if self.steps[step].origin.is_none() {
            return Cow::Borrowed(self.noise(step));
        }
        let mut whole = DiscreteDistribution { probabilities: Vec::new(), values: Vec::new(), law: None };
        for own in self.siblings_at_one_point(step) {
            let share = self.steps[own].origin.as_ref().map_or(1.0, |origin| origin.share);
            whole.probabilities.extend(self.noise(own).probabilities.iter().map(|p| share * p));
            whole.values.extend(&self.noise(own).values);
        }
        Cow::Owned(whole)
    }

    /// The parameters of a step with the true states in place of its levels. `None` if they differ only by rounding.
    pub fn parameters_at(&self, step: usize, state: &[f64]) -> Option<Vec<f64>> {
        let (levels, own) = (&self.template(step).levels, &self.steps[step].parameters);
        let differs =
            |&(k, level): &(usize, usize)| (own[level] - state[k]).abs() > tolerance::PLANNED_STATE * state[k].abs();
        levels.iter().any(differs).then(|| {
            let mut parameters = own.clone();
            levels.iter().for_each(|&(k, level)| parameters[level] = state[k]);
            parameters
        })
    }

    /// The sibling that is nearest to a state, and leads nearest to where the noise takes that.
    pub fn nearest_sibling(&self, step: usize, state: &[f64], noise: &[f64]) -> usize {
        let (template, siblings) = (self.template(step), self.siblings(step));
        if siblings.len() == 1 {
            return step;
        }
        let here: Vec<f64> = template.levels.iter().map(|level| state[level.0]).collect();
        let step = self.nearest(siblings.map(|own| (own, own)).collect(), &here);
        let Some(&(after, _)) = self.steps[step].edges.targets.first() else { return step };
        let parameters = self.parameters_at(step, state);
        let lookup = |symbol| match symbol {
            Symbol::Parameter(k) => parameters.as_ref().unwrap_or(&self.steps[step].parameters)[k],
            Symbol::Noise(k) => noise.get(k).copied().unwrap_or(0.0),
            _ => 0.0,
        };
        let next = |&(k, _): &(usize, usize)| {
            let name = &self.template(after).states[k];
            template.next.iter().find(|next| next.name == *name).map_or(0.0, |next| next.term.evaluate(&lookup))
        };
        let there: Vec<f64> = self.template(after).levels.iter().map(next).collect();
        let leading = |own: usize| Some((own, self.steps[own].edges.targets.first()?.0));
        self.nearest(self.siblings_at_one_point(step).filter_map(leading).collect(), &there)
    }

    /// Of some pairs of steps, the first of the one whose second has the nearest levels, each measured by its range.
    fn nearest(&self, pairs: Vec<(usize, usize)>, values: &[f64]) -> usize {
        let level = |step: usize, k: usize| {
            self.template(step).levels.get(k).map_or(0.0, |own| self.steps[step].parameters[own.1])
        };
        let all = |k: usize| pairs.iter().map(move |pair| level(pair.1, k));
        let ranges: Vec<f64> = (0..values.len()).map(|k| largest(all(k)) - least(all(k))).collect();
        let distance = |step: usize| {
            let varying = (0..values.len()).filter(|&k| ranges[k] > 0.0);
            varying.map(|k| ((level(step, k) - values[k]) / ranges[k]).powi(2)).sum::<f64>()
        };
        pairs.iter().map(|pair| (pair.0, distance(pair.1))).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
    }
}
