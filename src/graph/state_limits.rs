//! Moves the limits on a state to the decision that leads to it.
//!
//! A state's `min` and `max`, and any other linear constraint on states alone, cannot be met by the stage that has
//! them. They hold only if the stage before keeps every outcome within them. So they leave the rows of their own node,
//! and become limits on the post-decision state of each transition that enters it.

use super::formula::Affine;
use super::types::{Node, Origin, StateLimit};
use crate::linalg::largest;
use crate::problem::Problem;
use crate::problem::expr::{Symbol, Term};
use std::collections::HashMap;

/// Moves a node's constraints on states alone from its rows to its limits.
pub fn separate(problem: &Problem, step: usize, mut node: Node) -> Node {
    let constraints = &problem.template(step).constraints;
    let mut is_local = |part: &Term| matches!(part, Term::Symbol(Symbol::Control(_) | Symbol::Noise(_)));
    node.rows.retain(|row| {
        let (Origin::Constraint(constraint, _), body) = (row.origin, &row.body.affine) else { return true };
        let on_states = row.body.atoms.is_empty() && body.terms.last().is_some_and(|term| term.0 < node.states);
        if !on_states || constraints[constraint].0.term.any(&mut is_local) {
            return true;
        }
        for sign in [1.0, -1.0].into_iter().take(1 + usize::from(row.equality)) {
            node.limits.push(StateLimit {
                body: Affine::combine(&[(0, sign)], std::slice::from_ref(body)),
                step,
                constraint,
                scale: 1.0,
            });
        }
        false
    });
    node
}

/// Collects the limits on a post-decision state. Of those that are parallel, it keeps the tightest.
#[derive(Default)]
pub struct LimitSet {
    pub limits: Vec<StateLimit>,
    places: HashMap<Vec<(usize, u64)>, usize>,
}

impl LimitSet {
    /// Adds a node's limits, for an outcome after which its states are these functions of the post-decision state.
    pub fn add(&mut self, node: &Node, next: &[Affine]) {
        for limit in &node.limits {
            let mut body = Affine::combine(&limit.body.terms, next);
            let shifts = limit.body.terms.iter().map(|&(state, a)| (a * next[state].constant).abs());
            let size = shifts.sum::<f64>() + limit.body.constant.abs();
            body.constant = crate::tolerance::without_residue(body.constant + limit.body.constant, size);
            if body.terms.is_empty() && body.constant <= 0.0 {
                continue;
            }
            let unit = largest(body.terms.iter().map(|term| term.1.abs()));
            let mut scale = limit.scale;
            if unit > 0.0 {
                scale /= unit;
                body.terms.iter_mut().for_each(|term| term.1 /= unit);
                body.constant /= unit;
            }
            let direction = body.terms.iter().map(|term| (term.0, term.1.to_bits())).collect();
            let (place, new) =
                (*self.places.entry(direction).or_insert(self.limits.len()), StateLimit { body, scale, ..*limit });
            match self.limits.get_mut(place) {
                None => self.limits.push(new),
                Some(old) if new.body.constant > old.body.constant => *old = new,
                Some(_) => {}
            }
        }
    }
}
