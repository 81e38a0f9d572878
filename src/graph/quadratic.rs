//! Writes a convex quadratic form as a sum of squares, by symmetric elimination (an LDLᵀ factorisation).

use super::formula::{Affine, Atom, Curve, Formula};
use crate::{limits, tolerance};
use std::collections::{BTreeMap, HashSet};

/// A weight times two affine functions.
pub type Product = (f64, Affine, Affine);

/// The upper triangle of a symmetric matrix. Each entry comes with the sum of the sizes of its terms.
type Triangle = BTreeMap<usize, BTreeMap<usize, (f64, f64)>>;

pub fn is_square(atom: &Atom) -> bool {
    atom.curve == Some(Curve::Power(2.0))
}

/// Marks the squares that are concave, or that share variables with a product or with another marked square.
pub fn entangled(atoms: &[Atom], products: &[Product]) -> Vec<bool> {
    let factors = products.iter().flat_map(|product| [&product.1, &product.2]);
    let mut variables: HashSet<usize> = factors.flat_map(|factor| &factor.terms).map(|term| term.0).collect();
    let mut marks = vec![false; atoms.len()];
    loop {
        let before = variables.len();
        for (atom, mark) in atoms.iter().zip(&mut marks).filter(|each| is_square(each.0) && !*each.1) {
            let own = atom.arguments[0].affine.terms.iter().map(|term| term.0);
            if atom.weight < 0.0 || own.clone().any(|variable| variables.contains(&variable)) {
                *mark = true;
                variables.extend(own);
            }
        }
        if variables.len() == before {
            return marks;
        }
    }
}

fn add(triangle: &mut Triangle, a: usize, b: usize, value: f64) {
    let entry = triangle.entry(a.min(b)).or_default().entry(a.max(b)).or_default();
    *entry = (entry.0 + value, entry.1 + value.abs());
}

/// The sum of the products as squares with positive weights plus an affine part. `None` if it is not convex, or is
/// too large to tell.
pub fn as_squares(products: &[Product]) -> Option<Formula> {
    let (mut formula, mut triangle, mut work) = (Formula::default(), Triangle::new(), limits::QUADRATIC_WORK);
    for (weight, a, b) in products {
        work = work.checked_sub(a.terms.len() * b.terms.len())?;
        formula.affine.constant += weight * a.constant * b.constant;
        for (linear, constant) in [(a, b.constant), (b, a.constant)] {
            formula.affine.terms.extend(linear.terms.iter().map(|&(variable, c)| (variable, weight * c * constant)));
        }
        for (&(i, x), &(j, y)) in a.terms.iter().flat_map(|x| b.terms.iter().map(move |y| (x, y))) {
            add(&mut triangle, i, j, if i == j { 1.0 } else { 0.5 } * weight * x * y);
        }
    }
    while let Some((variable, mut row)) = triangle.pop_first() {
        row.retain(|_, (value, size)| value.abs() > tolerance::ROUNDING * *size);
        if row.is_empty() {
            continue;
        }
        let pivot = row.get(&variable).map(|entry| entry.0).filter(|&pivot| pivot > 0.0)?;
        let terms: Vec<(usize, f64)> = row.iter().map(|(&other, entry)| (other, entry.0 / pivot)).collect();
        work = work.checked_sub(terms.len() * terms.len() / 2)?;
        for (place, &(i, x)) in terms.iter().enumerate().skip(1) {
            terms[place..].iter().for_each(|&(j, y)| add(&mut triangle, i, j, -pivot * x * y));
        }
        let arguments = vec![Formula { affine: Affine { terms, constant: 0.0 }, atoms: Vec::new() }];
        formula.atoms.push(Atom { weight: pivot, curve: Some(Curve::Power(2.0)), arguments });
    }
    Some(formula)
}

/// Affine functions whose squares add up to a formula plus some products. `None` if there are none, or if it is affine.
pub fn as_length(formula: &Formula, products: impl Iterator<Item = Product>) -> Option<Vec<Formula>> {
    /// Constants are multiples of one more variable, which is eliminated last.
    const ONE: usize = usize::MAX;
    let mut products: Vec<Product> = products.collect();
    if !formula.atoms.iter().all(is_square) || (formula.atoms.is_empty() && products.is_empty()) {
        return None;
    }
    let homogeneous = |affine: &Affine| {
        let constant = (affine.constant != 0.0).then_some((ONE, affine.constant));
        Affine { terms: affine.terms.iter().copied().chain(constant).collect(), constant: 0.0 }
    };
    let is_plain = products.is_empty()
        && formula.affine == Affine::default()
        && formula.atoms.iter().all(|atom| atom.weight > 0.0);
    let squares = if is_plain {
        formula.atoms.clone()
    } else {
        products.extend(
            formula
                .atoms
                .iter()
                .map(|atom| (atom.weight, atom.arguments[0].affine.clone(), atom.arguments[0].affine.clone())),
        );
        products.push((1.0, formula.affine.clone(), Affine { terms: Vec::new(), constant: 1.0 }));
        as_squares(
            &products.iter().map(|(weight, a, b)| (*weight, homogeneous(a), homogeneous(b))).collect::<Vec<_>>(),
        )?
        .atoms
    };
    let root = |mut square: Atom| {
        let mut own = square.arguments.swap_remove(0);
        own.affine.constant += own.affine.terms.pop_if(|term| term.0 == ONE).map_or(0.0, |term| term.1);
        own.scale(square.weight.sqrt());
        own
    };
    Some(squares.into_iter().map(root).collect())
}
