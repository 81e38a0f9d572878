//! The result of one round of the inner bound, and what the parts of a round share.

use crate::approximation::Hull;
use crate::bounds::walk::bits;
use crate::linalg::ArgMax;
use crate::subproblem::{OutcomeValues, OuterPolicy};
use std::collections::HashMap;

/// Hulls that lie above W.
pub struct Valued {
    pub hulls: Vec<Hull>,
    /// For each transition and each point, the worst-case weight of each outcome.
    pub weights: Vec<Vec<f32>>,
}

impl Valued {
    /// The value of the one point before the first stage.
    pub fn bound(&self) -> f64 {
        self.hulls[0].values.first().copied().unwrap_or(f64::INFINITY)
    }

    /// Adds the points that an earlier round gave a transition, with the values that they had. Those are still upper
    /// values, so no hull is ever worse than the one before it.
    pub fn inherit(&mut self, earlier: &Self, transition: usize) {
        let (hull, weights) = (&mut self.hulls[transition], &mut self.weights[transition]);
        let old = &earlier.hulls[transition];
        let places: HashMap<_, _> = (0..hull.len()).map(|place| (bits(hull.point(place)), place)).collect();
        let outcomes = (earlier.weights[transition].len() / old.len().max(1)).max(1);
        for (point, own) in earlier.weights[transition].chunks(outcomes).enumerate() {
            match places.get(&bits(old.point(point))) {
                Some(&place) => hull.values[place] = hull.values[place].min(old.values[point]),
                None => {
                    hull.push(old.point(point), old.values[point]);
                    weights.extend_from_slice(own);
                }
            }
        }
    }
}

/// The cuts' values at the points of a hull.
pub fn lower_values(policy: &OuterPolicy, transition: usize, hull: &Hull) -> Vec<f64> {
    let (data, cuts) = (&policy.graph().transitions[transition], &policy.cuts.cost_to_go[transition].max_affine);
    let mut values = vec![ArgMax::NONE; hull.len()];
    if cuts.dimension() == hull.dimension {
        cuts.arg_maxima(&hull.points, &mut values);
    } else {
        // Cuts of the Q-factor depend on θ too, so the value comes from the cuts of the successors.
        let mut outcomes = OutcomeValues::default();
        for (index, value) in values.iter_mut().enumerate() {
            outcomes.evaluate(policy, data, hull.point(index));
            value.value = outcomes.adjust_probabilities(policy, data).map_or(value.value, |risk| risk.value);
        }
    }
    values.into_iter().map(|each| if each.value.is_finite() { each.value } else { 0.0 }).collect()
}
