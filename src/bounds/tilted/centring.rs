//! A better guess of the policy's value than the cuts, and a temperature for each path. Any choice of these is valid.
//!
//! The guess is a state's first value plus a fitted excess. The temperature follows that excess: it rises on the paths where
//! residuals are large, and falls on the others, where smoothing would cost most and buy nothing.

use super::spline::Spline;
use super::step::Step;
use crate::linalg::refill;
use crate::model::Model;
use std::sync::Arc;

/// τ is constant in present value. Below this discount it is only lowered, which (*) then still covers.
const LEAST_DISCOUNT: f64 = 1e-100;

/// What the temperature follows.
pub struct HeatScale {
    /// For each depth, the excess with no smoothing.
    pub excess: Vec<Spline>,
    /// What is added to it, since a small excess is known less well than a large one.
    pub floor: f64,
    /// The share of the first temperature that every path keeps.
    pub kept: f64,
}

#[derive(Clone, Default)]
pub struct Centring {
    /// τ at the start. At 0 nothing is smoothed, and the tilt is the worst-case weights.
    pub temperature: f64,
    /// For each depth, the policy's value less the first value, with the price of smoothing. Depths past its end have none.
    pub excess: Vec<Spline>,
    /// `None` if all paths have one temperature.
    pub scale: Option<Arc<HeatScale>>,
}

/// The tilt of a step's outcomes.
#[derive(Default)]
pub struct Tilt {
    /// The step's cost plus r, in present value.
    pub level: f64,
    /// q. Under an uneven temperature it has one more entry, with which the path stops.
    pub weights: Vec<f64>,
    /// For each outcome, Ṽ in present value, and the temperature as a multiple of the first.
    pub guesses: Vec<f64>,
    pub heats: Vec<f64>,
}

/// The vectors that a tilt needs only while it is made.
#[derive(Default)]
pub struct Scratch {
    totals: Vec<f64>,
    ratios: Vec<f64>,
}

impl Centring {
    /// Shares out a path's heat among the outcomes, so that the risk of their heats is its own. Returns whether they differ.
    pub fn share_heat(&self, model: &Model, step: &Step, depth: usize, heat: f64, heats: &mut Vec<f64>) -> bool {
        refill(heats, step.totals.len(), heat);
        let Some(scale) = self.scale.as_ref().filter(|_| heats.len() > 1) else { return false };
        let risk = model.risk_after(step.node, step.stage);
        let Some(excess) = scale.excess.get(depth + 1).filter(|_| risk.measure.as_uneven().is_some()) else {
            return false;
        };
        // Sizes that never fall as the value rises have the same worst case as the totals, so no heat is lost under it.
        for (size, value) in heats.iter_mut().zip(&step.values) {
            *size = scale.floor + value.map_or(0.0, |value| excess.highest_up_to(value).max(0.0));
        }
        let whole = risk.value_of(heats, &step.probabilities);
        heats.iter_mut().for_each(|size| *size = scale.kept + (heat - scale.kept).max(0.0) * (*size / whole));
        true
    }

    /// Tilts a step of a path that has some heat.
    pub fn tilt(&self, model: &Model, step: &Step, (depth, heat): (usize, f64), scratch: &mut Scratch, out: &mut Tilt) {
        let is_uneven = self.share_heat(model, step, depth, heat, &mut out.heats);
        let excess = self.excess.get(depth + 1).filter(|_| step.discount >= LEAST_DISCOUNT);
        let discount = step.discount.max(LEAST_DISCOUNT);
        let Scratch { totals, ratios } = scratch;
        totals.clear();
        out.guesses.clear();
        for ((total, value), &heat) in step.totals.iter().zip(&step.values).zip(&out.heats) {
            let added = value.zip(excess).map_or(0.0, |(value, excess)| excess.at(value, heat));
            totals.push(total + added / discount);
            out.guesses.push(value.unwrap_or(0.0) + added);
        }
        refill(&mut out.weights, totals.len(), 1.0);
        let risk = if totals.len() < 2 {
            totals.iter().sum()
        } else {
            let (risk, probabilities) = (model.risk_after(step.node, step.stage), &step.probabilities);
            let temperature = heat * self.temperature / discount;
            match risk.measure.as_uneven().filter(|_| is_uneven) {
                _ if self.temperature == 0.0 => {
                    let mut theta = vec![0.0; risk.parameters];
                    risk.measure.minimize(totals, probabilities, &mut theta, &mut out.weights).value
                }
                Some(measure) => {
                    ratios.clear();
                    ratios.extend(out.heats.iter().map(|own| own / heat));
                    let (level, stop) =
                        measure.tilt_unevenly(totals, probabilities, temperature, ratios, &mut out.weights);
                    out.weights.push(stop);
                    level
                }
                None => risk.measure.tilt(totals, probabilities, temperature, &mut out.weights),
            }
        };
        out.level = step.discount * (step.cost + risk);
    }
}
