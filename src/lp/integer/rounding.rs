//! Cutting planes by mixed-integer rounding of sums of rows (Marchand and Wolsey, 2001).
//!
//! A continuous column is replaced by its distance from its nearest bound, which may be a multiple of an integer column. So these
//! include the flow covers that set-up costs need. Every step is valid for any choice that is made in it.

use crate::linalg::{Sparse, largest};
use crate::lp::program::Lp;
use crate::tolerance::DERIVED_ROW;

/// The most rows in a sum, and the most divisors that are tried for one.
const MOST_ROWS: usize = 6;
const MOST_DIVISORS: usize = 6;
/// Rounding a right-hand side that is nearer than this to a whole number gives a cut that is weak, or badly scaled.
const LEAST_FRACTION: f64 = 0.01;
/// A cut must be this far from the solution, in units of the columns' sizes.
const LEAST_DEPTH: f64 = 1e-3;
/// The most by which the sizes of a cut's terms may differ.
const MOST_RATIO: f64 = 1e6;
/// A distance below this share of a size counts as none.
const TIGHT: f64 = 1e-6;

/// `terms · x <= limit`, sorted by column.
#[derive(Clone, Default, PartialEq)]
pub struct Inequality {
    pub terms: Vec<(usize, f64)>,
    pub limit: f64,
    /// The sum of the sizes of the numbers that the limit was made from.
    size: f64,
}

impl Inequality {
    fn tidy(&mut self) {
        self.terms.sort_by_key(|term| term.0);
        self.terms.dedup_by(|later, earlier| {
            let is_same = later.0 == earlier.0;
            if is_same {
                earlier.1 = crate::tolerance::without_residue(earlier.1 + later.1, later.1.abs());
            }
            is_same
        });
        self.terms.retain(|term| term.1 != 0.0);
    }

    fn shift(&mut self, amount: f64) {
        (self.limit, self.size) = (self.limit + amount, self.size + amount.abs());
    }

    pub fn excess(&self, solution: &[f64]) -> f64 {
        self.terms.iter().map(|&(column, a)| a * solution[column]).sum::<f64>() - self.limit
    }
}

/// A bound of a column: a constant, plus perhaps a multiple of an integer column.
#[derive(Clone, Copy)]
struct Bound {
    /// 1 for a lower bound, and -1 for an upper one.
    side: f64,
    constant: f64,
    integer: Option<(usize, f64)>,
    /// How far the solution is from it.
    distance: f64,
}

pub struct Rounder<'a> {
    lp: &'a Lp,
    is_whole: &'a [bool],
    bounds: &'a [(f64, f64)],
    solution: &'a [f64],
    columns: Sparse,
    /// For each column, the bound that the solution is nearest to. It is infinitely far if there is none.
    nearest: Vec<Bound>,
    /// For each row, whether the solution lies on its lower and on its upper side. A row that is a bound lies on neither.
    tight: Vec<[bool; 2]>,
}

impl<'a> Rounder<'a> {
    pub fn new(lp: &'a Lp, is_whole: &'a [bool], bounds: &'a [(f64, f64)], solution: &'a [f64]) -> Self {
        let simple = |(&(lower, upper), &x): (&(f64, f64), &f64)| match x - lower <= upper - x {
            true => Bound { side: 1.0, constant: lower, integer: None, distance: x - lower },
            false => Bound { side: -1.0, constant: upper, integer: None, distance: upper - x },
        };
        let (nearest, mut columns) = (bounds.iter().zip(solution).map(simple).collect(), Sparse::default());
        lp.rows.transpose_into(bounds.len(), &mut columns);
        let mut own = Self { lp, is_whole, bounds, solution, columns, nearest, tight: Vec::new() };
        for (index, (row, &(low, high))) in lp.rows.iter().zip(&lp.ranges).enumerate() {
            let (activity, size) =
                (lp.rows.dot(index, solution), largest(row.iter().map(|term| term.1.abs() * lp.magnitudes[term.0])));
            let is_bound = own.note_variable_bound(row, (low, high));
            own.tight.push([activity - low, high - activity].map(|slack| !is_bound && slack <= TIGHT * size));
        }
        own
    }

    /// Returns whether the row bounds a continuous column by an integer one.
    fn note_variable_bound(&mut self, row: &[(usize, f64)], (low, high): (f64, f64)) -> bool {
        let &[first, second] = row else { return false };
        let ((column, a), (integer, b)) = if self.is_whole[first.0] { (second, first) } else { (first, second) };
        if self.is_whole[column] || !self.is_whole[integer] || a == 0.0 {
            return false;
        }
        for (side, limit) in [(a.signum(), low), (-a.signum(), high)].into_iter().filter(|own| own.1.is_finite()) {
            let distance = side * (self.solution[column] - (limit - b * self.solution[integer]) / a);
            let (known, slack) = (self.nearest[column], TIGHT * self.lp.magnitudes[column]);
            if distance <= known.distance + if known.integer.is_some() { -slack } else { slack } {
                self.nearest[column] = Bound { side, constant: limit / a, integer: Some((integer, -b / a)), distance };
            }
        }
        true
    }

    /// Cuts that the solution violates, the deepest first.
    pub fn cuts(&self) -> Vec<Inequality> {
        let sides = (0..self.tight.len()).flat_map(|row| [(row, -1.0), (row, 1.0)]);
        let mut cuts: Vec<(f64, Inequality)> = sides
            .filter(|&(row, sign)| self.tight[row][usize::from(sign > 0.0)])
            .filter_map(|(row, sign)| self.cut_from(row, sign))
            .collect();
        cuts.sort_by(|a, b| b.0.total_cmp(&a.0));
        cuts.dedup_by(|a, b| {
            (a.0 - b.0).abs() <= TIGHT * b.0
                && a.1.terms.iter().map(|term| term.0).eq(b.1.terms.iter().map(|term| term.0))
        });
        cuts.into_iter().map(|cut| cut.1).collect()
    }

    fn add_row(&self, sum: &mut Inequality, row: usize, factor: f64) {
        sum.terms.extend(self.lp.rows.line(row).iter().map(|&(column, a)| (column, factor * a)));
        sum.shift(factor * if factor > 0.0 { self.lp.ranges[row].1 } else { self.lp.ranges[row].0 });
        sum.tidy();
    }

    /// Adds rows to one side of a row, each to cancel the continuous column that is furthest from its bounds, until a cut is found.
    fn cut_from(&self, row: usize, sign: f64) -> Option<(f64, Inequality)> {
        let (mut sum, mut used) = (Inequality::default(), vec![row]);
        self.add_row(&mut sum, row, sign);
        loop {
            if let Some(cut) = self.round(&sum) {
                return Some(cut);
            }
            let cancelling = |&(column, a): &(usize, f64)| {
                let distance = self.nearest[column].distance / self.lp.magnitudes[column];
                let usable = |&&(row, b): &&(usize, f64)| {
                    b != 0.0 && !used.contains(&row) && self.tight[row][usize::from(-a / b > 0.0)]
                };
                let rows = self
                    .columns
                    .line(column)
                    .iter()
                    .filter(|_| !self.is_whole[column] && distance > TIGHT)
                    .filter(usable);
                rows.min_by_key(|own| self.lp.rows.line(own.0).len()).map(|&(row, b)| (distance, row, -a / b))
            };
            let (_, row, factor) = sum
                .terms
                .iter()
                .filter(|_| used.len() < MOST_ROWS)
                .filter_map(cancelling)
                .max_by(|a, b| a.0.total_cmp(&b.0))?;
            self.add_row(&mut sum, row, factor);
            used.push(row);
        }
    }

    /// The best cut from one inequality, with its depth.
    fn round(&self, sum: &Inequality) -> Option<(f64, Inequality)> {
        // The integer part, and the distances of continuous columns from their bounds that have a negative coefficient.
        let (mut whole, mut distances) = (Inequality { terms: Vec::new(), ..*sum }, Vec::new());
        for &(column, a) in &sum.terms {
            let (bound, is_fixed) = (self.nearest[column], self.bounds[column].0 == self.bounds[column].1);
            if is_fixed {
                whole.shift(-a * self.bounds[column].0);
            } else if self.is_whole[column] {
                whole.terms.push((column, a));
            } else {
                whole.shift(-a * bound.constant);
                whole.terms.extend(bound.integer.map(|(integer, b)| (integer, a * b)));
                distances.extend((a * bound.side < 0.0).then_some((column, a * bound.side)));
            }
        }
        whole.tidy();
        whole
            .terms
            .iter()
            .map(|&(column, a)| -a * self.nearest[column].constant)
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|amount| whole.shift(amount));
        let inside = whole.terms.iter().filter(|term| self.nearest[term.0].distance > TIGHT).map(|term| term.1.abs());
        let divisors = inside.take(if whole.size.is_finite() { MOST_DIVISORS } else { 0 });
        let deepest = |divisors: &mut dyn Iterator<Item = f64>| {
            divisors.map(|own| (self.depth(&whole, &distances, own), own)).max_by(|a, b| a.0.total_cmp(&b.0))
        };
        let (_, divisor) = deepest(&mut divisors.into_iter()).filter(|best| best.0 > 0.0)?;
        let (depth, divisor) = deepest(&mut [8.0, 4.0, 2.0, 1.0].into_iter().map(|parts| divisor / parts))
            .filter(|best| best.0 > LEAST_DEPTH)?;
        self.in_columns(&whole, &distances, divisor).map(|cut| (depth, cut))
    }

    /// The rounded inequality in the distances from the nearest bounds, as its right-hand side and its terms.
    fn rounded<'s>(
        &'s self,
        whole: &'s Inequality,
        distances: &'s [(usize, f64)],
        divisor: f64,
    ) -> Option<(f64, impl Iterator<Item = (usize, f64)> + 's)> {
        let limit = (whole.limit + DERIVED_ROW * whole.size) / divisor;
        let fraction = limit - limit.floor();
        let integers = whole.terms.iter().map(move |&(column, a)| {
            let a = self.nearest[column].side * a / divisor;
            (column, a.floor() + (a - a.floor() - fraction).max(0.0) / (1.0 - fraction))
        });
        let continuous = distances.iter().map(move |&(column, a)| (column, a / divisor / (1.0 - fraction)));
        (LEAST_FRACTION..1.0 - LEAST_FRACTION).contains(&fraction).then(|| (limit.floor(), integers.chain(continuous)))
    }

    fn unit(&self, column: usize) -> f64 {
        if self.is_whole[column] { 1.0 } else { self.lp.magnitudes[column] }
    }

    fn depth(&self, whole: &Inequality, distances: &[(usize, f64)], divisor: f64) -> f64 {
        let Some((limit, terms)) = self.rounded(whole, distances, divisor) else { return 0.0 };
        let add = |(excess, squares): (f64, f64), (column, a): (usize, f64)| {
            (excess + a * self.nearest[column].distance, squares + (a * self.unit(column)).powi(2))
        };
        let (excess, squares) = terms.fold((-limit, 0.0), add);
        if squares > 0.0 { excess / squares.sqrt() } else { 0.0 }
    }

    fn in_columns(&self, whole: &Inequality, distances: &[(usize, f64)], divisor: f64) -> Option<Inequality> {
        let (limit, terms) = self.rounded(whole, distances, divisor)?;
        let mut cut = Inequality { terms: Vec::new(), limit, size: limit.abs() };
        for (column, a) in terms {
            let Bound { side, constant, integer, .. } = self.nearest[column];
            cut.terms.push((column, a * side));
            cut.terms.extend(integer.map(|(integer, b)| (integer, -a * side * b)));
            cut.shift(a * side * constant);
        }
        cut.tidy();
        // A tiny term is replaced by its least value.
        let top = largest(cut.terms.iter().map(|term| term.1.abs() * self.unit(term.0)));
        for (column, a) in
            cut.terms.extract_if(.., |term| term.1.abs() * self.unit(term.0) * MOST_RATIO < top).collect::<Vec<_>>()
        {
            cut.shift(-(a * self.bounds[column].0).min(a * self.bounds[column].1));
        }
        cut.limit += DERIVED_ROW * (cut.size + top);
        (cut.excess(self.solution) > TIGHT * top).then_some(cut)
    }
}
