//! The worst mean over the laws on the same outcomes that are within a type-1 Wasserstein distance (Mohajerin Esfahani and Kuhn, 2018).
//!
//! R(Z) is the least λ r + Σ_i p_i max_j (z_j - λ d_ij) over λ >= 0. Each term needs the costs of all outcomes, so there is no Ψ.

use super::softmax::soft_maximum;
use super::{Assessment, Measure, RiskMeasure, falling_root};
use crate::linalg::{add_scaled, dot};
use std::sync::Arc;

/// The multiplier of a tilt is sought until the mean distance is within this share of the radius. Any multiplier is valid.
const ACCURACY: f64 = 0.02;

/// Where the outcomes lie. Probability moves only within a group.
#[derive(Default)]
pub struct Places(pub Vec<(usize, Vec<f64>)>);

impl Places {
    pub fn of_one_group<'a>(points: impl Iterator<Item = &'a [f64]>) -> Self {
        Self(points.map(|point| (0, point.to_vec())).collect())
    }

    fn distance(&self, from: usize, to: usize) -> f64 {
        let ((group, a), (other, b)) = (&self.0[from], &self.0[to]);
        if group == other { a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt() } else { f64::INFINITY }
    }
}

pub struct Wasserstein {
    pub radius: f64,
    pub places: Arc<Places>,
}

/// A further move of one outcome's probability.
struct Move {
    gain_per_distance: f64,
    distance: f64,
    source: usize,
    to: usize,
}

impl Wasserstein {
    /// The outcomes that are worth moving to, from near to far, each with its distance: the upper hull of the costs over the distances.
    /// `order` has the outcomes from the cheapest on.
    fn stops(&self, source: usize, costs: &[f64], order: &[usize]) -> Vec<(usize, f64)> {
        let mut hull = vec![(source, 0.0)];
        for &next in order.iter().filter(|&&next| costs[next] > costs[source]) {
            let distance = self.places.distance(source, next);
            if distance.is_infinite()
                || hull.last().is_some_and(|last| costs[next] <= costs[last.0] && distance >= last.1)
            {
                continue;
            }
            let is_passed = |hull: &[(usize, f64)]| match *hull {
                [.., last] if last.1 >= distance => true,
                [.., before, last] => {
                    (costs[last.0] - costs[before.0]) * (distance - last.1)
                        <= (costs[next] - costs[last.0]) * (last.1 - before.1)
                }
                _ => false,
            };
            while is_passed(&hull) {
                hull.pop();
            }
            hull.push((next, distance));
        }
        hull
    }
}

impl RiskMeasure for Wasserstein {
    fn domain(&self) -> Vec<(f64, f64)> {
        Vec::new()
    }

    /// One cost alone sets no limit on what its outcome adds.
    fn psi(&self, _: f64, _: &[f64]) -> f64 {
        f64::INFINITY
    }

    fn subgradient(&self, _: f64, _: &[f64], _: &mut [f64]) -> f64 {
        f64::INFINITY
    }

    /// The transport problem is a continuous knapsack, so the moves that gain most for their distance come first.
    fn minimize(&self, costs: &[f64], probabilities: &[f64], _: &mut [f64], weights: &mut [f64]) -> Assessment {
        let mut order: Vec<usize> = (0..costs.len()).collect();
        order.sort_by(|&a, &b| costs[a].total_cmp(&costs[b]));
        let (mut moves, mut ends) = (Vec::new(), Vec::new());
        for source in 0..costs.len() {
            let (stops, mut steepest) = (self.stops(source, costs, &order), f64::INFINITY);
            ends.push(stops[0].0);
            for pair in stops.windows(2) {
                let distance = pair[1].1 - pair[0].1;
                // Rounding must not put a move before the one that it follows.
                steepest = steepest.min((costs[pair[1].0] - costs[pair[0].0]) / distance);
                moves.push(Move { gain_per_distance: steepest, distance, source, to: pair[1].0 });
            }
        }
        moves.sort_by(|a, b| b.gain_per_distance.total_cmp(&a.gain_per_distance));
        let (mut budget, mut masses) = (self.radius, probabilities.to_vec());
        weights.fill(0.0);
        for Move { distance, source, to, .. } in moves {
            if budget < distance * masses[source] {
                weights[to] = (budget / distance).min(masses[source]);
                masses[source] -= weights[to];
                break;
            }
            (budget, ends[source]) = (budget - distance * masses[source], to);
        }
        ends.into_iter().zip(masses).for_each(|(end, mass)| weights[end] += mass);
        Assessment::new(dot(costs, weights), 0.0)
    }
}

impl Measure for Wasserstein {
    /// For any λ, each maximum of the dual is below its soft maximum, and the logarithm is concave.
    fn tilt(&self, costs: &[f64], probabilities: &[f64], temperature: f64, weights: &mut [f64]) -> f64 {
        let (mut distances, mut net, mut own) = (costs.to_vec(), costs.to_vec(), costs.to_vec());
        let mut at = |log: f64| {
            let (multiplier, mut level, mut moved) = (log.clamp(-200.0, 200.0).exp(), 0.0, 0.0);
            weights.fill(0.0);
            for (source, &probability) in probabilities.iter().enumerate() {
                for to in 0..costs.len() {
                    distances[to] = self.places.distance(source, to);
                    net[to] = costs[to] - multiplier * distances[to];
                }
                level += probability * soft_maximum(&net, temperature, &mut own);
                moved += probability
                    * own.iter().zip(&distances).filter(|own| own.1.is_finite()).map(|(q, d)| q * d).sum::<f64>();
                add_scaled(weights, probability, &own);
            }
            (level + multiplier * self.radius, moved / self.radius - 1.0)
        };
        let spread = crate::linalg::largest(costs.iter().copied()) - crate::linalg::least(costs.iter().copied());
        let guess = ((spread + temperature) / self.radius).ln() - 2.0;
        let log = if at(f64::NEG_INFINITY).1 <= 0.0 {
            f64::NEG_INFINITY
        } else {
            falling_root(|log| at(log).1, guess, 1.0, ACCURACY)
        };
        at(log).0
    }

    fn among(&self, places: &Arc<Places>) -> Option<Arc<dyn Measure>> {
        Some(Arc::new(Self { radius: self.radius, places: Arc::clone(places) }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_below, assert_close, for_seeds};
    use microlp::{ComparisonOp, OptimizationDirection, Problem};

    fn by_transport(measure: &Wasserstein, costs: &[f64], probabilities: &[f64]) -> f64 {
        let (mut lp, mut spent) = (Problem::new(OptimizationDirection::Maximize), Vec::new());
        for (from, &probability) in probabilities.iter().enumerate() {
            let near =
                (0..costs.len()).map(|to| (to, measure.places.distance(from, to))).filter(|own| own.1.is_finite());
            let flows: Vec<_> = near.map(|(to, distance)| (lp.add_var(costs[to], (0.0, 1.0)), distance)).collect();
            lp.add_constraint(flows.iter().map(|flow| (flow.0, 1.0)), ComparisonOp::Eq, probability);
            spent.extend(flows);
        }
        lp.add_constraint(spent, ComparisonOp::Le, measure.radius);
        lp.solve().unwrap().into_solution().unwrap().objective()
    }

    #[test]
    fn its_value_is_that_of_the_transport_problem_and_its_weights_and_tilt_bound_it_for_other_costs() {
        for_seeds(400, |dice| {
            let count = 2 + dice.below(7);
            let places = Places((0..count).map(|_| (usize::from(dice.chance(0.2)), dice.integers(2, 2))).collect());
            let measure = Wasserstein { radius: [0.05, 0.7, 9.0][dice.below(3)], places: Arc::new(places) };
            let mut probabilities: Vec<f64> = (0..count).map(|_| 1.0 + dice.below(5) as f64).collect();
            crate::risk::normalize(&mut probabilities);
            let (costs, others, mut weights) = (dice.integers(count, 6), dice.integers(count, 6), vec![0.0; count]);
            let value = measure.minimize(&costs, &probabilities, &mut [], &mut weights).value;
            assert_close(value, by_transport(&measure, &costs, &probabilities), 1e-9);
            let other = by_transport(&measure, &others, &probabilities);
            assert_below(dot(&weights, &others), other, 1e-9);
            let temperature = [0.05, 1.0, 20.0][dice.below(3)];
            let level = measure.tilt(&costs, &probabilities, temperature, &mut weights);
            let moment: f64 = (0..count).map(|j| weights[j] * ((others[j] - costs[j]) / temperature).exp()).sum();
            assert_below(other, level + temperature * moment.ln(), 1e-9);
            assert_below(level, value + temperature * ((count as f64).ln() + 0.5) + 0.5, 1e-9);
        });
    }
}
