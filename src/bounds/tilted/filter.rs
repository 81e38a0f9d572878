//! The particle filter (Del Moral, 2004), which estimates E exp(Σ e / τ) without bias.
//!
//! Each particle is one path of the policy. Those that have gathered large residuals e are copied and the others are
//! dropped, so the sample stays on the paths that matter to the expectation.

use super::strata;
use crate::approximation::TrialPoint;
use crate::bounds::interface::BoundContext;
use crate::bounds::interface::BoundFailure;
use crate::bounds::walk::{Walker, ends_on_cycle};
use crate::graph::ROOT;
use crate::linalg::{largest, least};
use crate::random::{Purpose, Stream};
use crate::subproblem::{OuterPolicy, SubproblemSolver};
use serde::{Deserialize, Serialize};

/// With fewer particles than this, resampling has nothing to choose from.
pub const LEAST_PARTICLES: usize = 8;
/// Particles are resampled when their effective number falls below this share. Doing so at every step only adds noise.
const RESAMPLING_THRESHOLD: f64 = 0.7;

#[derive(Clone)]
pub struct Particle {
    /// `None` once the path has ended.
    pub at: Option<TrialPoint>,
    /// V̂ at the state, as the stage before valued it.
    estimate: f64,
    discount: f64,
    /// For how many more steps it counts as the descendant of a rare outcome.
    pub(super) rare_for: usize,
}

/// A particle's decision, and the tilt of its outcomes.
#[derive(Default)]
pub struct Move {
    /// e, in present value.
    pub residual: f64,
    /// The range of the outcomes' totals, in present value.
    pub spread: f64,
    /// q. Empty if the path ends here.
    pub weights: Vec<f64>,
    post_decision: Vec<f64>,
}

impl Particle {
    /// At the root, with V̂ = 0, so that the residuals add up to the whole bound.
    pub fn start() -> Self {
        Self { at: Some((ROOT, Vec::new())), estimate: 0.0, discount: 1.0, rare_for: 0 }
    }

    pub fn decide(
        &self,
        filter: &Filter,
        depth: usize,
        walker: &mut Walker,
        out: &mut Move,
    ) -> Result<(), BoundFailure> {
        let policy = filter.context.policy;
        (out.residual, out.spread) = (0.0, 0.0);
        out.weights.clear();
        let Some((node, state)) = &self.at else { return Ok(()) };
        if ends_on_cycle(policy, self.discount, depth) {
            let rest = walker.tail_value(filter.context, *node, state)?;
            out.residual = self.discount * (rest - self.estimate);
            return Ok(());
        }
        let transition = walker.step(filter.context, *node, state)?;
        let (mut level, outcomes) = (walker.action.cost, &walker.outcomes);
        if let Some(transition) = transition {
            out.weights.resize(transition.len(), 1.0);
            out.post_decision.clone_from(&walker.action.post_decision);
            out.spread =
                self.discount * (largest(outcomes.totals.iter().copied()) - least(outcomes.totals.iter().copied()));
            // τ is constant in present value. Far out it may only be lowered, which (*) then still covers.
            let temperature = filter.temperature / self.discount.max(1e-100);
            let measure = &policy.model.risk(transition.stage).measure;
            level += match outcomes.totals[..] {
                [sure] => sure,
                _ => measure.tilt(&outcomes.totals, &transition.probabilities, temperature, &mut out.weights),
            };
        }
        out.residual = self.discount * (level - self.estimate);
        Ok(())
    }

    pub fn after(&self, policy: &OuterPolicy, decided: &Move, outcome: usize) -> Self {
        let transition =
            self.at.as_ref().and_then(|at| policy.graph().transition(at.0)).filter(|_| !decided.weights.is_empty());
        let at = transition.and_then(|transition| policy.successor(transition, outcome, &decided.post_decision));
        let at = at.filter(|at| !policy.graph().nodes[at.0].is_closed_form());
        let estimate = at.as_ref().map_or(0.0, |(node, state)| policy.estimate(*node, state));
        let discount = self.discount * transition.map_or(1.0, |transition| transition.discount);
        let is_rare = transition.is_some_and(|transition| strata::is_rare(transition, outcome));
        Self {
            at,
            estimate,
            discount,
            rare_for: if is_rare { strata::MEMORY } else { self.rare_for.saturating_sub(1) },
        }
    }
}

#[derive(Clone, Copy)]
pub struct Filter<'a> {
    pub context: BoundContext<'a>,
    /// τ
    pub temperature: f64,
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
    /// The largest range of one step's outcomes that was met.
    pub spread: f64,
    /// The state with the largest residual at each step, then the second largest, and so on.
    pub trial_points: Vec<Vec<TrialPoint>>,
}

pub fn levels(runs: &[Run]) -> Vec<f64> {
    runs.iter().map(|run| run.level).collect()
}

impl Filter<'_> {
    /// Independent runs, from the streams `first..`.
    pub fn replicates(&self, first: u64, count: usize) -> Result<Vec<Run>, BoundFailure> {
        let one = |number: usize| self.context.with_solver(|solver| self.run(first + number as u64, solver));
        self.context.communicator.map(count, 1, |numbers| numbers.map(one).collect())?.into_iter().collect()
    }

    fn run(&self, number: u64, solver: &mut SubproblemSolver) -> Result<Run, BoundFailure> {
        let (policy, count) = (self.context.policy, self.particles);
        let mut stream = Stream::new(self.context.seed, Purpose::Filter, number);
        let mut run = Run { level: 0.0, spread: 0.0, trial_points: vec![Vec::new(); self.trial_points] };
        let (mut particles, mut walker) = (vec![Particle::start(); count], Walker::new(solver));
        let mut moves: Vec<Move> = particles.iter().map(|_| Move::default()).collect();
        // Each particle's residuals since the last resampling, less the part already in `level`.
        let mut sums = vec![0.0; count];
        let has_rare_outcomes =
            policy.graph().transitions.iter().any(|each| (0..each.len()).any(|outcome| strata::is_rare(each, outcome)));
        for depth in 0.. {
            for (index, (particle, decided)) in particles.iter().zip(&mut moves).enumerate() {
                particle.decide(self, depth, &mut walker, decided)?;
                sums[index] += decided.residual;
                run.spread = run.spread.max(decided.spread);
                if index % 8 == 0 && !self.context.control.advance(self.share * (count - index).min(8) as f64) {
                    return Err(BoundFailure::Stopped);
                }
            }
            self.note_trial_points(&particles, &moves, &mut run);
            let top = largest(sums.iter().copied());
            let weights: Vec<f64> = sums.iter().map(|sum| ((sum - top) / self.temperature).exp()).collect();
            let total: f64 = weights.iter().sum();
            let gain = top + self.temperature * (total / count as f64).ln();
            run.level += gain;
            sums.iter_mut().for_each(|sum| *sum -= gain);
            if !gain.is_finite() || moves.iter().all(|decided| decided.weights.is_empty()) {
                break;
            }
            if has_rare_outcomes {
                let transition = |particle: &Particle| policy.graph().transition(particle.at.as_ref()?.0);
                let parent = |((particle, decided), &weight): ((&Particle, &'_ Move), &f64)| {
                    (weight / total, particle.rare_for > 0, transition(particle), decided.weights.clone())
                };
                let parents: Vec<_> = particles.iter().zip(&moves).zip(&weights).map(parent).collect();
                let children = strata::draw(&mut stream, &parents, count);
                sums = children.iter().map(|child| self.temperature * (count as f64 * child.weight).ln()).collect();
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
                particles[parent].after(policy, &moves[parent], stream.pick(moves[parent].weights.iter().copied()))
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
