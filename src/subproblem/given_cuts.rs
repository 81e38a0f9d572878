//! Cuts that come from elsewhere. Nothing says that they lie below the true values, so they serve only to decide.

use crate::linalg::{MaxAffine, add_scaled, dot};
use crate::model::Model;
use std::sync::Arc;

/// An intercept and a slope.
pub type Plane = (f64, Vec<f64>);

/// The highest joint cut, or the sum of each block's highest if that is more.
pub struct Envelope {
    pub joint: MaxAffine,
    pub blocks: Vec<MaxAffine>,
}

fn highest(cuts: &MaxAffine, point: &[f64]) -> Plane {
    let index = cuts.arg_max(point).index;
    (cuts.intercept(index), cuts.slope(index).collect())
}

fn value((intercept, slope): &Plane, point: &[f64]) -> f64 {
    intercept + dot(slope, point)
}

impl Envelope {
    fn plane(&self, point: &[f64]) -> Option<Plane> {
        let sum = self.blocks.iter().map(|block| highest(block, point)).reduce(|mut sum, own| {
            add_scaled(&mut sum.1, 1.0, &own.1);
            (sum.0 + own.0, sum.1)
        });
        let joint = (self.joint.len() > 0).then(|| highest(&self.joint, point));
        joint.into_iter().chain(sum).max_by(|a, b| value(a, point).total_cmp(&value(b, point)))
    }
}

/// Each stage has cuts of W for its transition, or else cuts of V for the nodes that follow.
pub struct GivenCuts {
    pub by_transition: Vec<Option<Arc<Envelope>>>,
    pub by_node: Vec<Option<Arc<Envelope>>>,
}

impl GivenCuts {
    /// The plane that touches W at a post-decision state.
    pub fn cost_to_go(&self, model: &Model, index: usize, point: &[f64]) -> Option<Plane> {
        if let Some(cuts) = &self.by_transition[index] {
            return cuts.plane(point);
        }
        let (transition, mut planes) = (&model.graph.transitions[index], Vec::new());
        for outcome in 0..transition.len() {
            let (node, state) = transition.successor(outcome, point)?;
            let (later, mut slope) = (self.by_node[node].as_ref()?.plane(&state)?, vec![0.0; point.len()]);
            for (line, a) in later.1.iter().enumerate() {
                transition.branch(outcome).map.add_line(line, transition.discount * a, &mut slope);
            }
            transition.costs.get(outcome).into_iter().for_each(|cost| cost.add_gradient(point, 1.0, &mut slope));
            planes.push((transition.cost(outcome, point) + transition.discount * value(&later, &state), slope));
        }
        let (risk, totals): (_, Vec<f64>) = (model.risk_of(transition), planes.iter().map(|own| own.0).collect());
        let (mut weights, mut slope) = (vec![0.0; totals.len()], vec![0.0; point.len()]);
        let assessment =
            risk.measure.minimize(&totals, &transition.probabilities, &mut vec![0.0; risk.parameters], &mut weights);
        weights.iter().zip(&planes).for_each(|(&weight, own)| add_scaled(&mut slope, weight, &own.1));
        Some((dot(&weights, &totals) - assessment.penalty - dot(&slope, point), slope))
    }
}
