//! Random twin LPs with much for presolve to take away, and a check of the result against microlp.

use super::{Dice, assert_below, assert_close};
use crate::linalg::dot;
use crate::lp::{BackendStatus, Lp, NoRows, ScaledLp, Solver, Start, Status, WIDEST_BOX, presolve, solve_once};
use crate::tolerance::without_residue;

const INFINITY: f64 = f64::INFINITY;

/// Two twins with one parameter, and with many short rows, soft bounds and parallel columns.
fn draw(dice: &mut Dice) -> [Lp; 2] {
    let mut twins = [Lp::default(), Lp::default()];
    let (columns, mut inside) = (4 + dice.below(12), [Vec::new(), Vec::new()]);
    for column in 0..columns {
        let (cost, kind) = (dice.integer(2), dice.below(8));
        for (lp, inside) in twins.iter_mut().zip(&mut inside) {
            let (low, room) = (dice.integer(2), dice.below(5) as f64);
            let bounds =
                [(low, low), (low, INFINITY), (-INFINITY, low)].get(kind).copied().unwrap_or((low, low + room));
            lp.column(cost, bounds, 1.0);
            inside.push(if column == 0 { 0.0 } else { dice.integer(3).clamp(bounds.0, bounds.1) });
        }
    }
    for _ in 0..dice.below(columns) {
        let (count, kind) = (1 + dice.below(4), dice.below(6));
        let terms: Vec<(usize, f64)> = (0..count).map(|_| (dice.below(columns), dice.integer(3) * 0.3)).collect();
        let (penalty, most) = (dice.below(3) as f64, [INFINITY, 1.0][dice.below(2)]);
        for (lp, inside) in twins.iter_mut().zip(&inside) {
            // What rounding leaves of terms that cancel would be a side that the point inside misses.
            let parts = terms.iter().map(|&(j, a)| a * inside[j]);
            let at = without_residue(parts.clone().sum(), parts.map(f64::abs).sum());
            let room = dice.below(3) as f64;
            let mut soft =
                |a: f64| terms.iter().copied().take(1).chain([(lp.column(penalty, (0.0, most), 1.0), a)]).collect();
            let first = terms[0].1 * inside[terms[0].0];
            let (terms, range): (Vec<_>, _) = match kind {
                0 => (soft(-2.0), (-INFINITY, first - room)),
                1 => (soft(0.5), (first - room + 0.5, INFINITY)),
                2 => (terms.clone(), (at - room, at + 1.0)),
                _ => (terms.clone(), (at, at)),
            };
            lp.row(terms, range);
        }
    }
    twins
}

/// What presolve did for one twin.
#[cfg_attr(not(test), expect(dead_code, reason = "the fuzz target only looks for a failed check"))]
pub struct Reduction {
    pub rows_before: usize,
    pub rows_after: usize,
    /// If the LP has an optimum, whether the expanded basis was optimal for the whole LP as it stood.
    pub basis_stayed: Option<bool>,
}

/// The optimal value with the parameter at a value, by microlp.
fn optimal_value(lp: &Lp, parameter: f64) -> Option<f64> {
    let mut lp = lp.clone();
    lp.bounds[0] = (parameter, parameter);
    match solve_once(&lp, 1.0) {
        BackendStatus::Optimal(optimum) => Some(dot(&lp.cost, &optimum)),
        BackendStatus::Infeasible => Some(INFINITY),
        BackendStatus::Unbounded => Some(-INFINITY),
        BackendStatus::Failed => None,
    }
}

/// Presolves two twins. Each must keep the value of its whole LP, give a valid cut, and lead back to a basis of that LP.
pub fn check_random_twins(dice: &mut Dice) -> [Reduction; 2] {
    let lps = draw(dice);
    let wholes = lps.each_ref().map(|lp| ScaledLp::new(lp, 1.0, 1, vec![1], 1));
    let presolved = presolve(&wholes.each_ref());
    assert!(presolved.programs[0].0.is_twin_of(&presolved.programs[1].0));
    std::array::from_fn(|twin| {
        let ((program, constant), whole) = (&presolved.programs[twin], &wholes[twin]);
        let (mut solver, mut basis_stayed) = (Solver::default(), None);
        let status = solver.solve(program, &[0.0], Start::Slacks, &mut NoRows, WIDEST_BOX);
        match optimal_value(&lps[twin], 0.0) {
            Some(INFINITY) => assert_eq!(status, Status::Infeasible),
            Some(f64::NEG_INFINITY) => assert_eq!(status, Status::Boxed),
            Some(optimum) => {
                assert_eq!(status, Status::Optimal);
                assert_close(solver.bound() + constant, optimum, 1e-7);
                if let Some(elsewhere) = optimal_value(&lps[twin], 1.0).filter(|value| value.is_finite()) {
                    assert_below(solver.plane().intercept + solver.plane().slope[0] + constant, elsewhere, 1e-7);
                }
                let basis = presolved.postsolve.expand(&solver.basis(program), twin, program, whole);
                assert_eq!(basis.basic_count(whole), whole.row_count());
                assert_eq!(solver.solve(whole, &[0.0], Start::From(&basis), &mut NoRows, WIDEST_BOX), status);
                assert_close(solver.bound(), optimum, 1e-7);
                basis_stayed = Some(solver.basis(whole).words() == basis.words());
            }
            None => {}
        }
        Reduction { rows_before: whole.row_count(), rows_after: program.row_count(), basis_stayed }
    })
}
