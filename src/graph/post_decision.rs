//! Finds the post-decision state of a node that decides before its noise.
//!
//! The outcomes depend on the states and controls only through a few linear functions, such as `stock + order`. A basis
//! of those functions is the post-decision state z, and the cost-to-go W is a function of z alone. A basis is as short
//! as possible, so cuts of W have few coordinates.
//!
//! Not every basis will do. If `stock + order` were kept as the difference of `stock + budget` and `budget - order`, a
//! large budget would round the stock away. So the coordinates are chosen to mix the functions as little as possible.

use super::formula::Affine;
use crate::tolerance;
use std::collections::HashMap;

/// A linear function: coefficients sorted by their variable.
pub type Terms = Vec<(usize, f64)>;

/// How the coordinates of a post-decision state are chosen.
#[derive(Clone, Copy, PartialEq)]
pub enum Coordinates {
    /// A function with a variable of its own is a coordinate as it stands. The others get a basis in reduced row
    /// echelon form, in which any variable that can be a coordinate by itself is one.
    Unmixed,
    /// Plain Gaussian elimination on all functions in their order, as in version 1 of the policy file. It serves only
    /// stored cuts that cannot be converted, because rounding gave the elimination a coordinate too many.
    Eliminated,
}

/// The post-decision state for some functions of `variables` variables, and each function in terms of that state.
pub fn find(functions: &[Terms], variables: usize, rule: Coordinates) -> (Vec<Affine>, Vec<Terms>) {
    let multiples = multiples(functions);
    let mut stands_alone = vec![false; functions.len()];
    if rule == Coordinates::Unmixed {
        mark_independent(functions, &multiples, variables, &mut stands_alone);
    }
    let (mut coordinates, mut basis) = (Vec::new(), PostDecisionBasis::new(variables));
    let mut expressed: Vec<Terms> = Vec::new();
    for (index, (terms, &(first, factor))) in functions.iter().zip(&multiples).enumerate() {
        expressed.push(match normalized(terms.clone()).filter(|_| stands_alone[index]) {
            Some((_, size, terms)) => {
                coordinates.push(terms);
                vec![(coordinates.len() - 1, size)]
            }
            None if stands_alone[first] => expressed[first].iter().map(|&(k, size)| (k, factor * size)).collect(),
            None => basis.express(terms),
        });
    }
    if rule == Coordinates::Unmixed {
        basis.reduce();
        for (index, terms) in functions.iter().enumerate().filter(|each| !stands_alone[multiples[each.0].0]) {
            expressed[index] = basis.eliminate(terms).0.iter().map(|&(k, a)| (coordinates.len() + k, a)).collect();
        }
    }
    coordinates.extend(basis.forms.into_iter().map(|form| form.1));
    (coordinates.into_iter().map(|terms| Affine { terms, constant: 0.0 }).collect(), expressed)
}

/// Each function as a factor times the first one with the same variables, or else as 1 times itself.
fn multiples(functions: &[Terms]) -> Vec<(usize, f64)> {
    let mut firsts = HashMap::<Vec<usize>, usize>::new();
    let as_multiple = |(index, terms): (usize, &Terms)| {
        let first = *firsts.entry(terms.iter().map(|term| term.0).collect()).or_insert(index);
        let mut pairs = terms.iter().zip(&functions[first]).map(|(own, other)| (own.1, other.1));
        let factor = pairs.next().map_or(1.0, |(a, b)| a / b);
        if pairs.all(|(a, b)| (a - factor * b).abs() <= tolerance::ROUNDING * a.abs()) {
            (first, factor)
        } else {
            (index, 1.0)
        }
    };
    functions.iter().enumerate().map(as_multiple).collect()
}

/// Marks each function with a variable that no other has, its multiples aside, and repeats that among those that are
/// left. A marked function is independent of the rest, and none of them needs it.
fn mark_independent(functions: &[Terms], multiples: &[(usize, f64)], variables: usize, marked: &mut [bool]) {
    let mut left: Vec<usize> = (0..functions.len()).filter(|&index| multiples[index].0 == index).collect();
    let mut uses = vec![0_usize; variables];
    left.iter().flat_map(|&index| &functions[index]).for_each(|term| uses[term.0] += 1);
    loop {
        let before = left.len();
        left.retain(|&index| {
            marked[index] = functions[index].iter().any(|term| uses[term.0] == 1);
            functions[index].iter().filter(|_| marked[index]).for_each(|term| uses[term.0] -= 1);
            !marked[index]
        });
        if left.len() == before {
            return;
        }
    }
}

/// The variable and the coefficient of the largest term, and the function divided by that. `None` if it is zero.
fn normalized(mut terms: Terms) -> Option<(usize, f64, Terms)> {
    let (pivot, size) = terms.iter().copied().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
    terms.iter_mut().for_each(|term| term.1 /= size);
    Some((pivot, size, terms))
}

/// A basis of linear functions, which grows by Gaussian elimination.
pub struct PostDecisionBasis {
    /// Each form is 1 at its pivot, and 0 at the pivots of earlier forms.
    forms: Vec<(usize, Terms)>,
    residual: Vec<f64>,
}

impl PostDecisionBasis {
    pub fn new(variables: usize) -> Self {
        Self { forms: Vec::new(), residual: vec![0.0; variables] }
    }

    /// Writes linear terms as a combination of the forms, with one more form if that is needed.
    pub fn express(&mut self, terms: &[(usize, f64)]) -> Terms {
        let (mut combination, rest) = self.eliminate(terms);
        if let Some((pivot, size, form)) = normalized(rest) {
            combination.push((self.forms.len(), size));
            self.forms.push((pivot, form));
        }
        combination
    }

    /// Splits linear terms into a combination of the forms and a rest that is zero at their pivots.
    fn eliminate(&mut self, terms: &[(usize, f64)]) -> (Terms, Terms) {
        let mut touched: Vec<usize> = terms.iter().map(|term| term.0).collect();
        terms.iter().for_each(|&(variable, a)| self.residual[variable] = a);
        let mut combination = Vec::new();
        for (index, (pivot, form)) in self.forms.iter().enumerate() {
            let factor = self.residual[*pivot];
            if factor != 0.0 {
                combination.push((index, factor));
                for &(variable, a) in form {
                    let left = self.residual[variable] - factor * a;
                    self.residual[variable] =
                        if left.abs() <= tolerance::ROUNDING * (factor * a).abs() { 0.0 } else { left };
                    touched.push(variable);
                }
            }
        }
        touched.sort_unstable();
        let rest = touched.iter().map(|&variable| (variable, std::mem::take(&mut self.residual[variable])));
        (combination, rest.filter(|term| term.1 != 0.0).collect())
    }

    /// Makes each form 0 at the pivots of the later forms too.
    fn reduce(&mut self) {
        for (pivot, form) in std::mem::take(&mut self.forms).into_iter().rev() {
            let rest = self.eliminate(&form).1;
            self.forms.push((pivot, rest));
        }
        self.forms.reverse();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    #[test]
    fn the_coordinates_are_as_few_as_elimination_finds_and_give_every_function_back() {
        for seed in 0..500 {
            let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed);
            let function = |_| -> Terms {
                let terms = (0..6).map(|variable| (variable, f64::from(random.random_range(-6..7) / 4)));
                terms.filter(|term| term.1 != 0.0).collect()
            };
            let mut functions: Vec<Terms> = (0..=seed % 8).map(function).collect();
            functions.push(functions[0].iter().map(|&(variable, a)| (variable, -0.3 * a)).collect());
            let (coordinates, expressed) = find(&functions, 6, Coordinates::Unmixed);
            assert_eq!(coordinates.len(), find(&functions, 6, Coordinates::Eliminated).0.len(), "seed {seed}");
            let point: Vec<f64> = (0..6).map(|_| random.random_range(1.0..2.0)).collect();
            for (terms, combination) in functions.into_iter().zip(expressed) {
                let error = Affine::combine(&combination, &coordinates).value(&point)
                    - Affine { terms, constant: 0.0 }.value(&point);
                assert!(error.abs() < 1e-13, "seed {seed}");
            }
        }
    }
}
