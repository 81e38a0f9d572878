//! Smaller samples of a problem's outcomes, and fresh ones.

use super::joint_law::{JointLaw, Population};
use super::spec::{DiscreteDistribution, Problem};
use crate::error::{Result, require};
use crate::limits;
use crate::random::{Purpose, Stream, derive};
use std::collections::HashMap;

pub fn check_sample_size(count: usize) -> Result<()> {
    require!((1..=limits::OUTCOMES).contains(&count), "`samples` must be from 1 to {}", limits::OUTCOMES);
    Ok(())
}

impl DiscreteDistribution {
    /// Equally likely outcomes of a law for all `width` noises, from a Sobol sequence.
    pub fn sobol(law: JointLaw, width: usize, count: usize, stream: &mut Stream) -> Result<Self> {
        check_sample_size(count)?;
        require!(count * width <= limits::MODEL_NUMBERS / 2, "{count} outcomes of {width} noises are too many");
        let mut rows = vec![vec![0.0; width]; count];
        let levels = stream.sobol(count, law.dimensions());
        rows.iter_mut().zip(levels).for_each(|(row, levels)| law.at_levels(&levels, row));
        Ok(Self { law: Some(law), ..Self::new(&rows, None)? })
    }

    /// The different outcomes of the noises that its law leaves out. All others are 0 in them.
    fn listed_part(&self, law: &JointLaw) -> Vec<(f64, Vec<f64>)> {
        let (mut outcomes, mut places) = (Vec::new(), HashMap::new());
        for (probability, row) in self.iter() {
            let mut row = row.to_vec();
            law.noises().for_each(|place| row[place] = 0.0);
            let place = *places.entry(row.iter().map(|x| x.to_bits()).collect::<Vec<_>>()).or_insert(outcomes.len());
            outcomes.extend((place == outcomes.len()).then_some((0.0, row)));
            outcomes[place].0 += probability;
        }
        outcomes
    }

    /// Another sample of its law, of about the same size. Each draw meets every listed outcome, as it did before.
    fn redrawn(&self, stream: &mut Stream) -> Result<Self> {
        let Some(law) = &self.law else { return Ok(self.clone()) };
        let listed = self.listed_part(law);
        let (count, mut rows, mut probabilities) = (self.len() / listed.len(), Vec::new(), Vec::new());
        for levels in stream.sobol(count, law.dimensions()) {
            for (probability, mut row) in listed.iter().cloned() {
                law.at_levels(&levels, &mut row);
                rows.push(row);
                probabilities.push(probability / count as f64);
            }
        }
        Ok(Self { law: self.law.clone(), ..Self::new(&rows, Some(&probabilities))? })
    }
}

impl Problem {
    /// The most outcomes of a step whose noise is a sample of a law. `None` if there is no such step.
    pub fn sample_size(&self) -> Option<usize> {
        let is_sampled = |&step: &usize| self.noise(step).law.is_some();
        let size = |step: usize| self.siblings_at_one_point(step).map(|own| self.noise(own).len()).sum();
        (0..self.steps.len()).filter(is_sampled).map(size).max()
    }

    /// Draws `count` outcomes from each list that is longer.
    pub fn sample_lists(&mut self, count: usize) -> Result<()> {
        check_sample_size(count)?;
        for (number, noise) in (0..).zip(&mut self.noises).filter(|each| each.1.len() > count && each.1.law.is_none()) {
            let places: Vec<usize> = (0..noise.outcome(0).len()).collect();
            let law = JointLaw { populations: vec![Population::new(&places, noise.iter())], ..JointLaw::default() };
            *noise =
                DiscreteDistribution::sobol(law, places.len(), count, &mut Stream::new(0, Purpose::Product, number))?;
        }
        Ok(())
    }

    /// The same problem on fresh samples. They have no bias and each step has its own, as a confidence limit needs.
    pub fn replicate(&self, seed: u64, number: u64) -> Result<Self> {
        let mut problem = Self { noises: Vec::new(), ..self.clone() };
        for (index, step) in problem.steps.iter_mut().enumerate() {
            let mut stream = Stream::new(derive(seed, number), Purpose::Replication, index as u64);
            problem.noises.push(self.noise(index).redrawn(&mut stream)?);
            step.noise = index;
        }
        Ok(problem)
    }
}
