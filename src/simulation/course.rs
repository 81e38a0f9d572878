//! The random choices along a path: drawn from a stream, or read off the path's number in the whole tree.

use crate::problem::{DiscreteDistribution, Edges, Problem};
use crate::random::{Purpose, Stream, derive};

/// The number of paths from each step on. They are exact up to 2^53.
#[derive(Clone, Debug)]
pub struct PathCounts {
    from_step: Vec<f64>,
    pub total: f64,
}

impl PathCounts {
    /// `order` has each step that can be reached after all those that lead to it.
    pub fn new(problem: &Problem, order: impl DoubleEndedIterator<Item = usize>) -> Self {
        let mut from_step = vec![0.0; problem.steps.len()];
        let after =
            |edges: &Edges, counts: &[f64]| edges.targets.iter().map(|next| counts[next.0]).sum::<f64>().max(1.0);
        for step in order.rev() {
            from_step[step] = problem.noise(step).len() as f64 * after(&problem.steps[step].edges, &from_step);
        }
        Self { total: problem.initial.len() as f64 * after(&problem.start, &from_step), from_step }
    }
}

pub(super) enum Course<'a> {
    /// With a seed of its own if each stage is to start its streams anew.
    Drawn { stream: Stream, by_stage: Option<u64> },
    /// What is left of the path's number, and the probability of its choices so far.
    Numbered { counts: &'a PathCounts, rest: usize, probability: f64 },
}

impl Course<'_> {
    pub fn drawn(seed: u64, index: usize, is_by_stage: bool) -> Self {
        let stream = Stream::new(seed, Purpose::Simulation, index as u64);
        Self::Drawn { stream, by_stage: is_by_stage.then(|| derive(seed, index as u64)) }
    }

    /// Starts the stream of a stage's regime or of its noise, if each has its own.
    pub fn restart(&mut self, stage: usize, is_noise: bool) {
        if let Self::Drawn { stream, by_stage: Some(seed) } = self {
            *stream = Stream::new(*seed, Purpose::Simulation, 2 * stage as u64 + u64::from(is_noise));
        }
    }

    pub fn stream(&mut self) -> Option<&mut Stream> {
        if let Self::Drawn { stream, .. } = self { Some(stream) } else { None }
    }

    pub fn outcome(&mut self, distribution: &DiscreteDistribution) -> usize {
        match self {
            Self::Drawn { stream, .. } => stream.pick(distribution.probabilities.iter().copied()),
            Self::Numbered { rest, probability, .. } => {
                let outcome = *rest % distribution.len();
                (*rest, *probability) =
                    (*rest / distribution.len(), *probability * distribution.probabilities[outcome]);
                outcome
            }
        }
    }

    pub fn step(&mut self, edges: &Edges) -> usize {
        match self {
            Self::Drawn { stream, .. } => edges.targets[stream.pick(edges.targets.iter().map(|target| target.1))].0,
            Self::Numbered { counts, rest, probability } => {
                let mut place = 0;
                while let Some(left) = rest.checked_sub(counts.from_step[edges.targets[place].0] as usize) {
                    (*rest, place) = (left, place + 1);
                }
                *probability *= edges.targets[place].1;
                edges.targets[place].0
            }
        }
    }

    /// How much the path counts, relative to the average one.
    pub fn weight(&self) -> f64 {
        if let Self::Numbered { counts, probability, .. } = self { probability * counts.total } else { 1.0 }
    }
}
