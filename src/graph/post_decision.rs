//! Finds the post-decision state of a node that decides before its noise.
//!
//! The outcomes depend on the states and controls only through a few linear functions, such as `stock + order`. A basis
//! of those functions is the post-decision state z, and the cost-to-go W is a function of z alone. Gaussian elimination
//! finds the basis, so that cuts of W have as few coordinates as possible.

use super::formula::Affine;
use crate::tolerance;

#[derive(Default)]
pub struct PostDecisionBasis {
    /// Each form is 1 at its pivot, and 0 at the pivots of earlier forms.
    post_decision: Vec<(usize, Vec<(usize, f64)>)>,
    residual: Vec<f64>,
}

impl PostDecisionBasis {
    pub fn new(variables: usize) -> Self {
        Self { post_decision: Vec::new(), residual: vec![0.0; variables] }
    }

    /// Writes linear terms as a combination of the post-decision state, with one more form if that is needed.
    pub fn express(&mut self, terms: &[(usize, f64)]) -> Vec<(usize, f64)> {
        let mut touched: Vec<usize> = terms.iter().map(|term| term.0).collect();
        terms.iter().for_each(|&(variable, a)| self.residual[variable] = a);
        let mut combination = Vec::new();
        for (index, (pivot, coordinate)) in self.post_decision.iter().enumerate() {
            let factor = self.residual[*pivot];
            if factor != 0.0 {
                combination.push((index, factor));
                for &(variable, a) in coordinate {
                    let left = self.residual[variable] - factor * a;
                    self.residual[variable] =
                        if left.abs() <= tolerance::ROUNDING * (factor * a).abs() { 0.0 } else { left };
                    touched.push(variable);
                }
            }
        }
        touched.sort_unstable();
        let mut rest: Vec<_> =
            touched.iter().map(|&variable| (variable, std::mem::take(&mut self.residual[variable]))).collect();
        rest.retain(|term| term.1 != 0.0);
        if let Some((pivot, size)) = rest.iter().copied().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())) {
            rest.iter_mut().for_each(|term| term.1 /= size);
            combination.push((self.post_decision.len(), size));
            self.post_decision.push((pivot, rest));
        }
        combination
    }

    pub fn into_affines(self) -> Vec<Affine> {
        self.post_decision.into_iter().map(|(_, terms)| Affine { terms, constant: 0.0 }).collect()
    }
}
