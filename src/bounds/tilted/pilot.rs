//! Paths that are stored whole, and the centring that is fitted to them. The bound itself never reuses them.

use super::centring::{Centring, HeatScale, Scratch, Tilt};
use super::spline::{Sample, Spline};
use super::step::{Place, Step};
use crate::bounds::interface::{BoundContext, BoundFailure};
use crate::bounds::walk::Walker;
use crate::graph::ROOT;
use crate::linalg::largest;
use crate::model::Model;
use crate::random::{Purpose, Stream};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::Arc;

/// Residuals are judged by their sums over this many steps. Large ones come in runs that are shorter than that, and a
/// filter's resampling copes with what adds up over a longer time.
const WINDOW: usize = 32;
/// Fewer tilts than this are not worth a thread.
const TILTS_PER_TASK: usize = 32;

/// A step of a pilot path.
#[derive(Serialize, Deserialize)]
struct Visit {
    /// The first value of its state, as the step before saw it. It is 0 at the root.
    value: f64,
    step: Step,
    taken: usize,
}

#[derive(Default)]
pub struct Pilots {
    paths: Vec<Vec<Visit>>,
    /// The time that it took to draw them.
    pub seconds: f64,
    /// Whether their successors are valued by LPs where that pays. A filter must do the same to suit the fit.
    pub looks_ahead: bool,
}

/// A centring, and what the pilots say of the bound that it would give.
pub struct Fit {
    pub centring: Centring,
    /// The fitted value at the start.
    pub value: f64,
    /// For each window of steps and each path, the residuals that the fit leaves, each divided by its heat.
    pub misfits: Vec<Vec<f64>>,
}

impl Fit {
    pub fn highest_misfit(&self) -> f64 {
        largest(self.misfits.iter().flatten().copied())
    }

    /// The bound, but for its allowances for sampling.
    pub fn level(&self) -> f64 {
        let temperature = self.centring.temperature;
        let soft_maximum = |sums: &Vec<f64>| {
            let top = largest(sums.iter().copied());
            let total: f64 = sums.iter().map(|sum| ((sum - top) / temperature).exp()).sum();
            top + temperature * (total / sums.len() as f64).ln()
        };
        self.value + self.misfits.iter().map(soft_maximum).sum::<f64>()
    }
}

impl Pilots {
    pub fn new(looks_ahead: bool) -> Self {
        Self { looks_ahead, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.paths.len()
    }

    /// Draws paths by a centring's tilts until there are `count`. Each decision is `share` of the whole job.
    pub fn extend_to(
        &mut self,
        count: usize,
        context: BoundContext,
        centring: &Centring,
        share: f64,
    ) -> Result<(), BoundFailure> {
        let (first, began) = (self.len(), std::time::Instant::now());
        let one = |place: usize| {
            context.with_solver(|solver| self.draw(context, centring, first + place, share, &mut Walker::new(solver)))
        };
        let drawn =
            context.communicator.map(count.saturating_sub(first), 1, |places: Range<_>| places.map(one).collect())?;
        self.paths.extend(drawn.into_iter().collect::<Result<Vec<_>, _>>()?);
        self.seconds += began.elapsed().as_secs_f64();
        Ok(())
    }

    fn draw(
        &self,
        context: BoundContext,
        centring: &Centring,
        number: usize,
        share: f64,
        walker: &mut Walker,
    ) -> Result<Vec<Visit>, BoundFailure> {
        let (policy, mut stream) = (context.policy, Stream::new(context.seed, Purpose::Pilot, number as u64));
        let (mut step, mut scratch, mut tilt) = (Step::default(), Scratch::default(), Tilt::default());
        let (mut at, mut path) = (Some((ROOT, Vec::new())), Vec::new());
        let (mut value, mut heat, mut discount) = (0.0, 1.0, 1.0);
        while let Some((node, state)) = at.take() {
            context.advance(share)?;
            let (depth, mut outcome) = (path.len(), 0);
            let future =
                step.take(context, Place { node, state: &state, depth, discount }, self.looks_ahead, walker)?;
            let own = value;
            if let Some(transition) = future {
                centring.tilt(&policy.model, &step, (depth, heat), &mut scratch, &mut tilt);
                // A pilot never stops early, since that would only leave less to fit.
                let weights = &tilt.weights[..transition.len()];
                let total: f64 = weights.iter().sum();
                outcome = stream.pick(weights.iter().map(|weight| weight / total));
                if let Some(next) = step.values[outcome] {
                    at = policy.successor(transition, outcome, &walker.action.post_decision);
                    (value, heat, discount) = (next, tilt.heats[outcome], discount * transition.discount);
                }
            }
            // Merged outcomes would lie nowhere.
            let keeps_outcomes = context.policy.model.risk(step.stage).needs_places();
            let (step, taken) = if keeps_outcomes { (step.clone(), outcome) } else { step.merged(outcome) };
            path.push(Visit { value: own, step, taken });
        }
        Ok(path)
    }

    /// The largest range of one step's outcomes.
    pub fn range(&self) -> f64 {
        largest(self.paths.iter().flatten().map(|visit| visit.step.range(|_| true)))
    }

    /// Fits the excess backwards by depth. Each sample values all outcomes of its step, so it has little noise.
    pub fn fit(&self, model: &Model, temperature: f64, scale: Option<Arc<HeatScale>>) -> Fit {
        let depths = self.paths.iter().map(Vec::len).max().unwrap_or(0);
        let mut centring = Centring { temperature, excess: vec![Spline::default(); depths], scale };
        let heats: Vec<Vec<f64>> = self.paths.par_iter().map(|path| heats_along(path, model, &centring)).collect();
        let (mut misfits, mut value) = (vec![vec![0.0; self.len()]; depths.div_ceil(WINDOW)], 0.0);
        for depth in (0..depths).rev() {
            let present: Vec<usize> = (0..self.len()).filter(|&path| depth < self.paths[path].len()).collect();
            let sample = |(scratch, tilt): &mut (Scratch, Tilt), &path: &usize| {
                let (Visit { value, step, .. }, heat) = (&self.paths[path][depth], heats[path][depth]);
                centring.tilt(model, step, (depth, heat), scratch, tilt);
                Sample { value: *value, heat, target: tilt.level - value }
            };
            let samples: Vec<Sample> =
                present.par_iter().with_min_len(TILTS_PER_TASK).map_init(Default::default, sample).collect();
            if depth == 0 {
                value = samples[0].target;
                break;
            }
            let spline = Spline::fit(&samples);
            for (&path, Sample { value, heat, target }) in present.iter().zip(samples) {
                misfits[depth / WINDOW][path] += (target - spline.at(value, heat)) / heat;
            }
            centring.excess[depth] = spline;
        }
        Fit { centring, value, misfits }
    }
}

fn heats_along(path: &[Visit], model: &Model, centring: &Centring) -> Vec<f64> {
    let (mut along, mut heats) = (vec![1.0; path.len()], Vec::new());
    for depth in 1..path.len() {
        let Visit { step, taken, .. } = &path[depth - 1];
        centring.share_heat(model, step, depth - 1, along[depth - 1], &mut heats);
        along[depth] = heats[*taken];
    }
    along
}
