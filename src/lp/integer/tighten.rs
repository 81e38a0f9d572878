//! Presolve for whole numbers: the bounds that the rows imply, and smaller coefficients for binary columns (Savelsbergh, 1994).

use crate::linalg::Sparse;
use crate::lp::program::Lp;
use crate::tolerance::DERIVED_ROW;

/// How often the rows are gone through.
const ROUNDS: usize = 8;
/// A bound that is implied must improve by this share of the column's size. Smaller steps could go on for ever.
const LEAST_STEP: f64 = 1e-3;

/// A coefficient that would be less than this many times the rounding error is left as it is, since its row is as good as idle.
const TRACE: f64 = 1e3;

/// One side of a row, as `Σ sign a x <= limit`, with the least that its terms can come to.
struct Side {
    sign: f64,
    limit: f64,
    least: f64,
    /// How many terms have no least value, and are left out of that.
    open: usize,
    /// What rounding may have done to those sums.
    error: f64,
}

fn lowest(a: f64, (lower, upper): (f64, f64)) -> f64 {
    if a > 0.0 { a * lower } else { a * upper }
}

fn side(row: &[(usize, f64)], sign: f64, limit: f64, bounds: &[(f64, f64)]) -> Side {
    let mut side = Side { sign, limit, least: 0.0, open: 0, error: DERIVED_ROW * limit.abs() };
    for &(column, a) in row.iter().filter(|term| term.1 != 0.0) {
        match lowest(sign * a, bounds[column]) {
            term if term.is_finite() => {
                (side.least, side.error) = (side.least + term, side.error + DERIVED_ROW * term.abs())
            }
            _ => side.open += 1,
        }
    }
    side
}

/// Bounds that every solution in whole numbers satisfies. They may cross if there is none.
pub fn implied_bounds(lp: &Lp, is_whole: &[bool]) -> Vec<(f64, f64)> {
    let mut bounds = lp.bounds.clone();
    for _ in 0..ROUNDS {
        let mut has_moved = false;
        for (row, &(low, high)) in lp.rows.iter().zip(&lp.ranges) {
            for (sign, limit) in [(1.0, high), (-1.0, -low)].into_iter().filter(|side| side.1.is_finite()) {
                let side = side(row, sign, limit, &bounds);
                for &(column, a) in row.iter().filter(|term| term.1 != 0.0 && side.open <= 1) {
                    has_moved |= narrow(&side, a, is_whole[column], lp.magnitudes[column], &mut bounds[column]);
                }
            }
        }
        if !has_moved {
            break;
        }
    }
    bounds
}

fn narrow(side: &Side, a: f64, is_whole: bool, size: f64, bounds: &mut (f64, f64)) -> bool {
    let (a, own) = (side.sign * a, lowest(side.sign * a, *bounds));
    if side.open > usize::from(!own.is_finite()) {
        return false;
    }
    // This is the most that the column can be, or that minus the column can.
    let most = (side.limit + side.error - side.least + if own.is_finite() { own } else { 0.0 }) / a.abs();
    let (most, step) = if is_whole { (most.floor(), 0.0) } else { (most, LEAST_STEP * size) };
    let improves = most + step < if a > 0.0 { bounds.1 } else { -bounds.0 };
    if improves {
        *bounds = if a > 0.0 { (bounds.0, most) } else { (-most, bounds.1) };
    }
    improves
}

/// Where one value of a binary column leaves a row slack whatever else happens, that slack is taken out of its coefficient. So a
/// huge limit in `made <= limit * open` becomes the most that can be made.
pub fn shrink_coefficients(lp: &mut Lp, is_whole: &[bool], bounds: &[(f64, f64)]) {
    let mut rows = Sparse::default();
    for (row, range) in lp.rows.iter().zip(&mut lp.ranges) {
        let (mut terms, sign) = (row.to_vec(), if range.1.is_finite() { 1.0 } else { -1.0 });
        let is_binary = |column: usize| is_whole[column] && bounds[column] == (0.0, 1.0);
        let is_one_sided = range.0.is_finite() != range.1.is_finite();
        for place in (0..row.len()).filter(|&place| is_one_sided && is_binary(row[place].0)) {
            let (limit, a) = (if sign > 0.0 { range.1 } else { -range.0 }, sign * std::mem::take(&mut terms[place].1));
            let others = side(&terms, -sign, limit, bounds);
            let most = if others.open > 0 { f64::INFINITY } else { others.error - others.least };
            let (a, limit) = match most {
                _ if most >= limit - a.min(0.0) || most <= limit - a.max(0.0) + TRACE * others.error => (a, limit),
                // Rounding must not make the row any tighter than it was, since a trace would cost a whole unit.
                _ if a > 0.0 => (a - (limit - most), most + others.error),
                _ => (limit - most, limit),
            };
            (terms[place].1, *range) = (sign * a, if sign > 0.0 { (range.0, limit) } else { (-limit, range.1) });
        }
        rows.push(terms);
    }
    lp.rows = rows;
}
