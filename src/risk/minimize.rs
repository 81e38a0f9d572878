//! Minimises E Ψ(Z, θ) from values and subgradients alone, one parameter inside another.
//!
//! Each search ends with two planes whose slopes in its parameter have opposite signs. The mix of them that is flat
//! there lies below R whatever the accuracy, so its slopes in the costs are valid worst-case weights, also at kinks.

use super::{Assessment, RiskMeasure};
use crate::linalg::{add_scaled, dot, largest, least};
use crate::tolerance;

const STEPS: usize = 200;
/// Nested searches could take `STEPS` to the fourth power. Ending early only weakens the result.
const EVALUATIONS: usize = 1_000_000;
/// The accuracy of the innermost search, relative to the spread of the costs.
const ACCURACY: f64 = 1e-11;

/// A plane below E Ψ in the costs and in the parameters that are still free.
#[derive(Clone)]
struct Support {
    height: f64,
    weights: Vec<f64>,
    slopes: Vec<f64>,
}

struct Search<'a, M: ?Sized> {
    measure: &'a M,
    costs: &'a [f64],
    probabilities: &'a [f64],
    domain: Vec<(f64, f64)>,
    spread: f64,
    theta: Vec<f64>,
    best: (f64, Vec<f64>),
    evaluations: usize,
    /// No risk measure is this low, so a Ψ that gets here is not one, and may fall for ever.
    floor: f64,
}

pub fn search<M: RiskMeasure + ?Sized>(
    measure: &M,
    costs: &[f64],
    probabilities: &[f64],
    theta: &mut [f64],
    weights: &mut [f64],
) -> Assessment {
    let (low, high) = (least(costs.iter().copied()), largest(costs.iter().copied()));
    let spread = if high > low { high - low } else { 1e-3 * (1.0 + high.abs()) };
    let (domain, best) = (measure.domain(), (f64::INFINITY, theta.to_vec()));
    let mut search = Search {
        measure,
        costs,
        probabilities,
        domain,
        spread,
        theta: theta.to_vec(),
        best,
        evaluations: 0,
        floor: low - spread,
    };
    let (_, support) = search.over(theta.len());
    theta.copy_from_slice(&search.best.1);
    let usable = support.weights.iter().all(|weight| weight.is_finite());
    weights.copy_from_slice(if usable { &support.weights } else { probabilities });
    // A slope that is too small to tell from rounding was taken for flat, but θ may be as large as the costs.
    let tilts = support.slopes.iter().zip(&*theta).filter(|pair| pair.0.abs() <= tolerance::ROUNDING);
    let neglected: f64 = tilts.map(|(slope, theta)| (slope * theta).abs()).sum();
    let penalty = penalty(weights.iter().zip(costs), support.height, theta) + neglected;
    Assessment::new(search.best.0, if usable { penalty } else { f64::INFINITY })
}

/// How far below zero a plane passes at the origin, given its height at a point and its slope in each coordinate of that
/// point. That is a difference of numbers as large as the costs and θ, so it is raised to allow for their rounding.
/// Early in training they can be far larger than the optimum, and a cut made then must still hold at the end.
pub fn penalty<'a>(slopes_and_point: impl Iterator<Item = (&'a f64, &'a f64)>, height: f64, theta: &[f64]) -> f64 {
    let start = (-height, height.abs() + theta.iter().map(|theta| theta.abs()).sum::<f64>());
    let (sum, size) = slopes_and_point.fold(start, |(sum, size), (a, x)| (sum + a * x, size + (a * x).abs()));
    sum + tolerance::SHIFT * size
}

impl<M: RiskMeasure + ?Sized> Search<'_, M> {
    fn evaluate(&mut self) -> (f64, Support) {
        let mut support = Support { height: 0.0, weights: Vec::new(), slopes: vec![0.0; self.theta.len()] };
        let mut slopes = support.slopes.clone();
        self.evaluations += 1;
        for (&cost, &probability) in self.costs.iter().zip(self.probabilities) {
            support.height += probability * self.measure.psi(cost, &self.theta);
            support.weights.push(probability * self.measure.subgradient(cost, &self.theta, &mut slopes));
            add_scaled(&mut support.slopes, probability, &slopes);
        }
        if support.height < self.best.0 {
            self.best = (support.height, self.theta.clone());
        }
        (support.height, support)
    }

    /// Minimises over the first `count` parameters. Returns the least value seen, and a plane that is flat in them.
    fn over(&mut self, count: usize) -> (f64, Support) {
        let Some(k) = count.checked_sub(1) else { return self.evaluate() };
        let (low, high) = self.domain[k];
        let mean = dot(self.costs, self.probabilities);
        let accuracy = (ACCURACY * self.spread + 4.0 * f64::EPSILON * mean.abs()) * 4f64.powi(k as i32);
        let mut at = match (low.is_finite(), high.is_finite()) {
            (true, true) => (low + high) / 2.0,
            (true, false) => low + self.spread,
            (false, true) => high - self.spread,
            (false, false) => mean,
        };
        let mut ends: [Option<(f64, Support)>; 2] = [None, None];
        let (mut value, mut step, mut flat) = (f64::INFINITY, self.spread, None::<Support>);
        for turn in 0..STEPS {
            self.theta[k] = at;
            let (seen, support) = self.over(k);
            value = value.min(seen);
            // A slope that is not a number comes from overflow, which a larger parameter usually cures.
            let slope = support.slopes[k];
            let rising = slope > 0.0;
            let wall = if rising { low } else { high };
            let drop = if slope.abs() <= tolerance::ROUNDING { 0.0 } else { slope * (wall - at) };
            let mut candidate = Support { height: support.height + drop, ..support.clone() };
            ends[usize::from(rising)] = Some((at, support));
            at = match &ends {
                [Some(left), Some(right)] => {
                    let (crossing, mixed) = level_mix(k, left, right);
                    if mixed.height.is_finite() && drop != 0.0 {
                        candidate = mixed;
                    }
                    // Where planes cross is exact for a polyhedral Ψ. Halving now and then bounds the work.
                    let inside = crossing > left.0 && crossing < right.0;
                    if inside && turn % 3 != 2 { crossing } else { (left.0 + right.0) / 2.0 }
                }
                _ if wall.is_finite() && (wall - at).abs() <= step => wall + (at - wall) / 16.0,
                _ => at + step.copysign(wall - at),
            };
            step *= 2.0;
            let height =
                |support: &Support| if support.height.is_finite() { support.height } else { f64::NEG_INFINITY };
            if flat.as_ref().is_none_or(|flat| height(&candidate) >= height(flat)) {
                flat = Some(candidate);
            }
            let stalled = ends.iter().flatten().any(|end| end.0 == at);
            let hopeless = self.evaluations >= EVALUATIONS || self.best.0 < self.floor;
            if stalled || hopeless || flat.as_ref().is_some_and(|flat| value - height(flat) <= accuracy) {
                break;
            }
        }
        (value, flat.unwrap_or_else(|| self.evaluate().1))
    }
}

/// Where two planes cross in parameter `k`, and the mix of them that is flat in it.
fn level_mix(k: usize, (left, falling): &(f64, Support), (right, rising): &(f64, Support)) -> (f64, Support) {
    let (down, up) = (falling.slopes[k], rising.slopes[k]);
    let (share, rest) = (up / (up - down), -down / (up - down));
    let rising_at_left = rising.height + up * (left - right);
    let mix = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| share * a + rest * b).collect();
    let support = Support {
        height: share * falling.height + rest * rising_at_left,
        weights: mix(&falling.weights, &rising.weights),
        slopes: mix(&falling.slopes, &rising.slopes),
    };
    (left + (falling.height - rising_at_left) / (up - down), support)
}
