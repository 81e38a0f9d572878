//! The particle filter (Del Moral, 2004), which estimates E exp(Σ e / τ) without bias.
//!
//! Each particle is one path of the policy. Those that have gathered large residuals e are copied and the others are
//! dropped, so the sample stays on the paths that matter to the expectation.

use super::centring::{Centring, Scratch, Tilt};
use super::step::{Place, Step};
use super::strata;
use crate::approximation::TrialPoint;
use crate::bounds::interface::{BoundContext, BoundFailure};
use crate::bounds::walk::Walker;
use crate::graph::{ROOT, Transition};
use crate::linalg::largest;
use crate::random::{Purpose, Stream};
use crate::subproblem::{OuterPolicy, SubproblemSolver};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// With fewer particles than this, resampling has nothing to choose from.
pub const LEAST_PARTICLES: usize = 8;
/// Particles are resampled when their effective number falls below this share. Doing so at every step only adds noise.
const RESAMPLING_THRESHOLD: f64 = 0.7;

#[derive(Clone)]
pub struct Particle {
    /// `None` once the path has ended.
    at: Option<TrialPoint>,
    /// Ṽ at the state, in present value. It is the very number that the step before has used.
    guess: f64,
    discount: f64,
    /// Its temperature, as a multiple of the one at the start.
    heat: f64,
    /// The residuals of the steps before.
    gathered: f64,
    /// For how many more steps it counts as the descendant of a rare outcome.
    rare_for: usize,
}

/// A particle's decision, and the tilt of its outcomes.
#[derive(Default)]
pub struct Move {
    /// e, in present value and divided by the heat.
    pub residual: f64,
    /// The residual that an outcome which was never drawn might hide, in the same units.
    spread: f64,
    /// Its weights are empty if the path ends here.
    pub tilt: Tilt,
    post_decision: Vec<f64>,
}

/// The buffers that all particles of a filter share.
#[derive(Default)]
pub struct Buffers {
    step: Step,
    scratch: Scratch,
}

impl Particle {
    /// At the root, with Ṽ = 0, so that the residuals add up to the whole bound.
    pub fn start() -> Self {
        Self { at: Some((ROOT, Vec::new())), guess: 0.0, discount: 1.0, heat: 1.0, gathered: 0.0, rare_for: 0 }
    }

    fn transition<'a>(&self, policy: &'a OuterPolicy) -> Option<&'a Transition> {
        policy.graph().transition(self.at.as_ref()?.0)
    }

    pub fn decide(
        &self,
        filter: &Filter,
        depth: usize,
        walker: &mut Walker,
        Buffers { step, scratch }: &mut Buffers,
        out: &mut Move,
    ) -> Result<(), BoundFailure> {
        (out.residual, out.spread) = (0.0, 0.0);
        out.tilt.weights.clear();
        let Some((node, state)) = &self.at else { return Ok(()) };
        let place = Place { node: *node, state, depth, discount: self.discount };
        let future = step.take(filter.context, place, filter.looks_ahead, walker)?;
        filter.centring.tilt(&filter.context.policy.model, step, (depth, self.heat), scratch, &mut out.tilt);
        out.residual = (out.tilt.level - self.guess) / self.heat;
        if let Some(transition) = future {
            out.post_decision.clone_from(&walker.action.post_decision);
            out.spread = strata::exposed_range(transition, step, &out.tilt.weights) / self.heat;
        }
        Ok(())
    }

    pub fn after(&self, policy: &OuterPolicy, decided: &Move, outcome: usize) -> Self {
        let (Tilt { weights, guesses, heats, .. }, gathered) = (&decided.tilt, self.gathered + decided.residual);
        let Some(transition) = self.transition(policy).filter(|each| !weights.is_empty() && outcome < each.len())
        else {
            return Self { at: None, gathered, rare_for: self.rare_for.saturating_sub(1), ..Self::start() };
        };
        let at = policy.successor(transition, outcome, &decided.post_decision);
        let is_rare = strata::is_rare(transition, outcome);
        Self {
            at: at.filter(|at| !policy.graph().nodes[at.0].is_closed_form()),
            guess: guesses[outcome],
            discount: self.discount * transition.discount,
            heat: heats[outcome],
            gathered,
            rare_for: if is_rare { strata::MEMORY } else { self.rare_for.saturating_sub(1) },
        }
    }
}

#[derive(Clone, Copy)]
pub struct Filter<'a> {
    pub context: BoundContext<'a>,
    pub centring: &'a Centring,
    /// Whether successors are valued by their LPs where that pays.
    pub looks_ahead: bool,
    pub particles: usize,
    /// The share of the whole job that one decision is.
    pub share: f64,
    /// How many of the states with the largest residuals to keep at each step.
    pub trial_points: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    /// τ times the logarithm of the estimate.
    pub level: f64,
    /// The largest spread of a move.
    pub spread: f64,
    /// How unlikely under the tilts the paths are that make the estimate, as minus the logarithm of their probability.
    pub rarity: f64,
    /// The state with the largest residual at each step, then the second largest, and so on.
    pub trial_points: Vec<Vec<TrialPoint>>,
}

pub fn levels(runs: &[Run]) -> Vec<f64> {
    runs.iter().map(|run| run.level).collect()
}

impl Filter<'_> {
    /// Independent runs, from the streams with these numbers.
    pub fn replicates(&self, numbers: Range<usize>) -> Result<Vec<Run>, BoundFailure> {
        let one = |place: usize| self.replicate(numbers.start + place);
        self.context.communicator.map(numbers.len(), 1, |places| places.map(one).collect())?.into_iter().collect()
    }

    pub fn replicate(&self, number: usize) -> Result<Run, BoundFailure> {
        self.context.with_solver(|solver| self.run(number as u64, solver))
    }

    fn run(&self, number: u64, solver: &mut SubproblemSolver) -> Result<Run, BoundFailure> {
        let (policy, count, temperature) = (self.context.policy, self.particles, self.centring.temperature);
        let mut stream = Stream::new(self.context.seed, Purpose::Filter, number);
        let mut run = Run { level: 0.0, spread: 0.0, rarity: 0.0, trial_points: vec![Vec::new(); self.trial_points] };
        let (mut particles, mut walker) = (vec![Particle::start(); count], Walker::new(solver));
        let mut moves: Vec<Move> = particles.iter().map(|_| Move::default()).collect();
        // Each particle's residuals since the last resampling, less the part already in `level`.
        let (mut sums, mut buffers) = (vec![0.0_f64; count], Buffers::default());
        let has_rare_outcomes =
            policy.graph().transitions.iter().any(|each| (0..each.len()).any(|outcome| strata::is_rare(each, outcome)));
        for depth in 0.. {
            for (index, (particle, decided)) in particles.iter().zip(&mut moves).enumerate() {
                particle.decide(self, depth, &mut walker, &mut buffers, decided)?;
                // The particles of a small stratum stand for little, and so does what they might miss.
                let weight = if has_rare_outcomes { (sums[index] / temperature).exp().min(1.0) } else { 1.0 };
                run.spread = run.spread.max(weight * decided.spread);
                sums[index] += decided.residual;
                if index % 8 == 0 && !self.context.control.advance(self.share * (count - index).min(8) as f64) {
                    return Err(BoundFailure::Stopped);
                }
            }
            self.note_trial_points(&particles, &moves, &mut run);
            let top = largest(sums.iter().copied());
            let weights: Vec<f64> = sums.iter().map(|sum| ((sum - top) / temperature).exp()).collect();
            let total: f64 = weights.iter().sum();
            let gain = top + temperature * (total / count as f64).ln();
            run.level += gain;
            sums.iter_mut().for_each(|sum| *sum -= gain);
            if !gain.is_finite() || moves.iter().all(|decided| decided.tilt.weights.is_empty()) {
                let above = |index: usize| particles[index].gathered + moves[index].residual - run.level;
                run.rarity = (0..count).map(|index| weights[index] / total * above(index)).sum::<f64>() / temperature;
                break;
            }
            if has_rare_outcomes {
                let parent = |((particle, decided), &weight): ((&Particle, &'_ Move), &f64)| {
                    (weight / total, particle.rare_for > 0, particle.transition(policy), decided.tilt.weights.clone())
                };
                let parents: Vec<_> = particles.iter().zip(&moves).zip(&weights).map(parent).collect();
                let children = strata::draw(&mut stream, &parents, count);
                sums = children.iter().map(|child| temperature * (count as f64 * child.weight).ln()).collect();
                particles = children
                    .iter()
                    .map(|child| particles[child.parent].after(policy, &moves[child.parent], child.outcome))
                    .collect();
                continue;
            }
            // Resampling comes before the outcomes are drawn, so that copies of a particle part at once.
            let effective = total * total / weights.iter().map(|weight| weight * weight).sum::<f64>();
            let mut parents: Vec<usize> = (0..count).collect();
            if effective < RESAMPLING_THRESHOLD * count as f64 {
                parents = stream.resample(&weights, count);
                sums.fill(0.0);
            }
            let child = |parent: usize| {
                particles[parent].after(policy, &moves[parent], stream.pick(moves[parent].tilt.weights.iter().copied()))
            };
            particles = parents.into_iter().map(child).collect();
        }
        Ok(run)
    }

    fn note_trial_points(&self, particles: &[Particle], moves: &[Move], run: &mut Run) {
        let mut order: Vec<usize> = (0..particles.len()).filter(|_| self.trial_points > 0).collect();
        order.sort_by(|&a, &b| moves[b].residual.total_cmp(&moves[a].residual));
        order.dedup_by(|a, b| particles[*a].at == particles[*b].at);
        run.trial_points.iter_mut().zip(order).for_each(|(list, index)| list.extend(particles[index].at.clone()));
    }
}
