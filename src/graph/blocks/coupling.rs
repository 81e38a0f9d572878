//! What couples blocks, and costs that depend on its prices.

use crate::graph::formula::{Affine, Atom, Formula};

/// A constraint or a cost of one step that spans several blocks. Its price times its body is never above what it adds
/// to the cost of a feasible decision.
#[derive(Clone, Debug)]
pub struct Coupling {
    pub step: usize,
    /// Unique within the step. The policy file stores prices by it.
    pub name: String,
    /// The prices that are valid.
    pub range: (f64, f64),
    /// The price before anything is known.
    pub start: f64,
    /// The typical size of one term of its body, and of all together.
    pub term_size: f64,
    pub size: f64,
}

/// `base`, plus each body times the price of its coupling.
#[derive(Clone, Default)]
pub struct PricedCost {
    pub base: Formula,
    pub bodies: Vec<(usize, Formula)>,
}

impl PricedCost {
    pub fn at(&self, prices: &[f64]) -> Formula {
        let mut cost = self.base.clone();
        for (coupling, body) in &self.bodies {
            add(&mut cost, prices[*coupling], body);
        }
        cost.affine.tidy();
        cost
    }

    /// The body of a coupling, which is zero if it is new.
    pub fn body(&mut self, coupling: usize) -> &mut Formula {
        let place = self.bodies.iter().rposition(|body| body.0 == coupling).unwrap_or(self.bodies.len());
        if place == self.bodies.len() {
            self.bodies.push((coupling, Formula::default()));
        }
        &mut self.bodies[place].1
    }

    pub fn tidy(&mut self) {
        self.base.affine.tidy();
        self.bodies.iter_mut().for_each(|body| body.1.affine.tidy());
    }
}

/// `sum += factor * formula`. The affine part needs [`Affine::tidy`] afterwards.
pub fn add(sum: &mut Formula, factor: f64, formula: &Formula) {
    let mut scaled = formula.clone();
    scaled.scale(factor);
    sum.append(scaled);
}

/// The two pieces of an atom that is the larger of two affine functions, with the simpler one first. Any mix of them lies
/// below the atom, so it can be priced.
pub fn pieces(atom: &Atom) -> Option<[&Formula; 2]> {
    let [first, second] = &atom.arguments[..] else { return None };
    let is_plain = atom.curve.is_none() && first.atoms.is_empty() && second.atoms.is_empty();
    is_plain.then_some(if first.affine.terms.len() <= second.affine.terms.len() {
        [first, second]
    } else {
        [second, first]
    })
}

/// An affine function of a post-decision state, in the variables of a node.
pub fn pulled_back(function: &Affine, post_decision: &[Affine]) -> Formula {
    Formula { affine: function.composed(post_decision), atoms: Vec::new() }
}
