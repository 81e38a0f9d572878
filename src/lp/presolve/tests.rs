use super::presolve;
use crate::lp::{Lp, NoRows, ScaledLp, Solver, Start, Status, WIDEST_BOX};
use crate::testing::{check_random_twins, for_seeds};
use std::cell::RefCell;

#[test]
fn presolved_twins_have_the_values_that_microlp_finds_for_the_whole() {
    let reductions = RefCell::new(Vec::new());
    for_seeds(3000, |dice| reductions.borrow_mut().extend(check_random_twins(dice)));
    let reductions = reductions.into_inner();
    let before: usize = reductions.iter().map(|each| each.rows_before).sum();
    let after: usize = reductions.iter().map(|each| each.rows_after).sum();
    assert!(2 * after < before, "most rows should go, but {after} of {before} are left");
    let count = |stayed| reductions.iter().filter(|each| each.basis_stayed == Some(stayed)).count();
    assert!(count(true) > 3 * count(false), "{} expanded bases were optimal, and {} not", count(true), count(false));
}

/// Only the two lower bounds meet the row. Their weighted sum is zero, but for rounding.
#[test]
fn merged_columns_keep_a_point_at_which_their_bounds_cancel() {
    let mut lp = Lp::default();
    let [large, small] = [(1.0, -0.3), (0.1, 3.0)].map(|(cost, lower)| lp.column(cost, (lower, 9.0), 1.0));
    lp.row([(large, 1.0), (small, 0.1)], (-1.0, 0.0));
    let presolved = presolve(&[&ScaledLp::new(&lp, 1.0, 0, Vec::new(), 0)]);
    let program = &presolved.programs[0].0;
    assert!(program.column_count() < 2);
    assert_eq!(Solver::default().solve(program, &[], Start::Slacks, &mut NoRows, WIDEST_BOX), Status::Optimal);
}
