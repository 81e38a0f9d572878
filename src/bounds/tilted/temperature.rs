//! Chooses τ, by fitting a centring to the pilots at several values of it. No LP is solved for that.

use super::centring::{Centring, HeatScale};
use super::pilot::{Fit, Pilots};
use crate::bounds::diagnostics::steady_pilot;
use crate::bounds::interface::{BoundContext, BoundFailure};
use crate::tolerance;
use std::sync::Arc;

/// Under the mean any τ is valid. At this many times the value, the bound is the plain mean of the residuals.
const NEUTRAL: f64 = 1e4;
/// One in this many pilots, and at least the second number, follow the worst-case weights. They give the rest a first tilt.
const FIRST_SHARE: usize = 4;
const LEAST_FIRST: usize = 16;
/// The first search starts at this many times the largest range or misfit, where every filter is steady.
const HOTTEST: f64 = 4.0;
/// Each step of the first search divides τ by this, and each step of the second by that.
const COOLING: (f64, f64) = (3.0, 1.3);
/// A lower τ is a greater risk, so it must bring the excess below this share of what it was.
const IMPROVEMENT: f64 = 0.95;
/// Doubling τ tames a rare path if that path then stands out by no more than this share of what it did.
const TAMED: f64 = 0.8;
/// Pilots seldom hold the paths that an uneven temperature guards against, so an even one must win by this much.
const EVEN_ADVANTAGE: f64 = 0.8;

struct Search<'a> {
    context: BoundContext<'a>,
    pilots: &'a Pilots,
    scale: Option<Arc<HeatScale>>,
    hottest: f64,
}

/// What the pilots show at one τ.
struct Trial {
    centring: Centring,
    /// The distance of the bound from the cuts'.
    excess: f64,
    /// How far the highest path stands out, in units of τ.
    peak: f64,
    is_steady: bool,
}

/// Draws pilots until there are `count`, and returns the centring for a filter. Its τ is `fixed`, if that is given.
pub fn choose(
    context: BoundContext,
    pilots: &mut Pilots,
    count: usize,
    fixed: Option<f64>,
    share: f64,
) -> Result<Centring, BoundFailure> {
    let model = &context.policy.model;
    let at = |temperature: f64, pilots: &Pilots| Search::new(context, pilots).trial(temperature).centring;
    if let Some(temperature) = fixed {
        if pilots.len() == 0 {
            pilots.extend_to(count, context, &Centring::default(), share)?;
        }
        return Ok(at(temperature, pilots));
    }
    pilots.extend_to((count / FIRST_SHARE).max(LEAST_FIRST), context, &Centring::default(), share)?;
    if model.takes_means() {
        let temperature = NEUTRAL * context.value_size();
        pilots.extend_to(count, context, &at(temperature, pilots), share)?;
        return Ok(at(temperature, pilots));
    }
    let search = Search::new(context, pilots);
    let first = search.descend(search.trial(search.hottest), COOLING.0).centring;
    pilots.extend_to(count, context, &first, share)?;
    let search = Search::new(context, pilots);
    let best = search.descend(search.climb(first.temperature), COOLING.1);
    let even = search.scale.is_some().then(|| Search { scale: None, ..search }.trial(best.centring.temperature));
    // A search that was stopped has ended early, and perhaps not on all ranks.
    context.agree_to_go_on()?;
    Ok(even.filter(|even| even.is_steady && even.excess < EVEN_ADVANTAGE * best.excess).unwrap_or(best).centring)
}

impl<'a> Search<'a> {
    fn new(context: BoundContext<'a>, pilots: &'a Pilots) -> Self {
        let (model, tuning) = (&context.policy.model, &context.policy.tuning().tilted);
        let plain = pilots.fit(model, 0.0, None);
        let negligible = tolerance::CLOSED_GAP * context.value_size();
        let hottest = HOTTEST * pilots.range().max(plain.highest_misfit()).max(negligible);
        let excess = plain.value - context.lower_bound;
        let can_share = context
            .policy
            .graph()
            .transitions
            .iter()
            .any(|each| each.len() > 1 && model.risk(each.stage).measure.as_uneven().is_some());
        let is_uneven = can_share && tuning.kept_heat < 1.0 && excess.is_finite() && excess > negligible;
        let scale =
            HeatScale { excess: plain.centring.excess, floor: tuning.heat_floor * excess, kept: tuning.kept_heat };
        Self { context, pilots, scale: is_uneven.then(|| Arc::new(scale)), hottest }
    }

    fn trial(&self, temperature: f64) -> Trial {
        let fit: Fit = self.pilots.fit(&self.context.policy.model, temperature, self.scale.clone());
        let peak = fit.highest_misfit() / temperature;
        // Before the cuts give a bound, only the differences between trials have a meaning.
        let origin = Some(self.context.lower_bound).filter(|bound| bound.is_finite()).unwrap_or(fit.value);
        let is_steady = peak <= steady_pilot(self.pilots.len());
        Trial { excess: fit.level() - origin, peak, is_steady, centring: fit.centring }
    }

    /// Doubles τ for as long as that tames a path which would rule.
    fn climb(&self, temperature: f64) -> Trial {
        let mut trial = self.trial(temperature);
        while !trial.is_steady && trial.centring.temperature < self.hottest && self.context.control.goes_on() {
            let hotter = self.trial(2.0 * trial.centring.temperature);
            if hotter.peak > TAMED * trial.peak {
                break;
            }
            trial = hotter;
        }
        trial
    }

    /// Lowers τ for as long as that pays, and returns the best trial that is steady, or else the steadiest.
    ///
    /// Pilots miss the rare paths that rule at a small τ, so the lowest level alone must never decide. The search goes on
    /// past unsteady trials while their excess falls, since a high price of smoothing is unsteady by itself.
    fn descend(&self, mut best: Trial, cooling: f64) -> Trial {
        let negligible = tolerance::CLOSED_GAP * self.context.value_size();
        let (mut temperature, mut before) = (best.centring.temperature, best.excess);
        while before.min(temperature) > negligible && self.context.control.goes_on() {
            temperature /= cooling;
            let trial = self.trial(temperature);
            let has_fallen = trial.excess < IMPROVEMENT * std::mem::replace(&mut before, trial.excess);
            if !has_fallen {
                break;
            }
            if trial.is_steady || trial.peak < best.peak {
                best = trial;
            }
        }
        best
    }
}
