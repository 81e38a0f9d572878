//! A first basis for a large LP that has never been solved.

use super::basis::{Basis, Place};
use super::engine::{Start, Status, WIDEST_BOX};
use super::lazy::NoRows;
use super::presolve::presolve;
use super::program::ScaledLp;
use super::solver::Solver;
use crate::linalg::largest;

/// A pivot must be at least this share of the largest entry in its column.
const THRESHOLD: f64 = 0.1;

impl Solver {
    /// An optimal basis of a program with no lazy rows, from a solve of its presolved form. `None` if that finds no optimum.
    pub fn basis_by_presolve(&mut self, program: &ScaledLp, parameters: &[f64]) -> Option<Basis> {
        let presolved = presolve(&[program]);
        let small = &presolved.programs[0].0;
        let status = self.solve(small, parameters, Start::From(&crash_basis(small)), &mut NoRows, WIDEST_BOX);
        (status == Status::Optimal).then(|| presolved.postsolve.expand(&self.basis(small), 0, small, program))
    }
}

/// Puts columns in the place of the equations' slacks, each of which would otherwise take a pivot to leave (Bixby, 1992).
///
/// The columns cost nothing, so the duals stay zero. None has its pivot in a row that an earlier one is in, so the basis is
/// triangular. They are taken in their own order, which is that of the stages.
fn crash_basis(program: &ScaledLp) -> Basis {
    let columns = program.column_count();
    let is_fixed = |variable: usize| program.lower[variable] == program.upper[variable];
    let mut places = vec![Place::Lower; columns];
    places.resize(columns + program.row_count(), Place::Basic);
    let mut is_used = vec![false; program.row_count()];
    for column in (program.parameters..columns).filter(|&column| program.cost[column] == 0.0 && !is_fixed(column)) {
        let entries = program.columns.line(column);
        let least = THRESHOLD * largest(entries.iter().map(|entry| entry.1.abs()));
        let pivot = entries.iter().find(|&&(row, a)| !is_used[row] && a.abs() >= least && is_fixed(columns + row));
        if let Some(&(row, _)) = pivot {
            (places[column], places[columns + row]) = (Place::Basic, Place::Lower);
            entries.iter().for_each(|entry| is_used[entry.0] = true);
        }
    }
    Basis::from_places(&places, program, &[])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lp::Lp;

    /// A store passes its inflows on through a hundred periods. Its levels are the optimal basis.
    #[test]
    fn a_chain_of_balances_takes_no_pivot() {
        let (mut lp, mut before) = (Lp::default(), None);
        for _ in 0..100 {
            let (level, spill) = (lp.column(0.0, (0.0, 500.0), 1.0), lp.column(1.0, (0.0, f64::INFINITY), 1.0));
            lp.row([(level, 1.0), (spill, 1.0)].into_iter().chain(before), (2.0, 2.0));
            before = Some((level, -1.0));
        }
        let (program, mut solver) = (ScaledLp::new(&lp, 1.0, 0, Vec::new(), 0), Solver::default());
        let status = solver.solve(&program, &[], Start::From(&crash_basis(&program)), &mut NoRows, WIDEST_BOX);
        assert_eq!((status, solver.solution[198]), (Status::Optimal, 200.0));
        assert!(solver.take_work().pivots <= 1);
    }
}
