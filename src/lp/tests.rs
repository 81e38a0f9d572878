use super::lazy::{LazyRows, NoRows, Rows, Tag};
use super::{Lp, ScaledLp, Solver, Start, Status, WIDEST_BOX, Work};
use crate::testing::{Dice, check_random_lp, for_seeds};
use std::cell::Cell;

/// Also holds the warm path to doing the work itself, or these tests would only compare microlp with microlp.
fn check(cases: u32, size: impl Fn(usize) -> usize) {
    let counts = Cell::new((0, 0));
    for_seeds(cases, |dice| {
        let size = size(dice.below(8));
        let Work { solves, fallbacks, .. } = check_random_lp(dice, size);
        counts.set((counts.get().0 + solves, counts.get().1 + fallbacks));
    });
    assert!(100 * counts.get().1 <= counts.get().0, "{:?}", counts.get());
}

#[test]
fn warm_solves_and_their_duals_match_microlp_on_degenerate_lps() {
    check(3000, |roll| 1 + roll);
}

#[test]
fn so_do_those_with_a_sparse_basis() {
    check(40, |roll| 150 + 20 * roll);
}

#[test]
fn branch_and_bound_finds_the_optimum_of_microlp_with_and_without_cutting_planes() {
    for_seeds(3000, crate::testing::check_random_mip);
}

#[test]
fn a_raised_signal_ends_a_long_solve_between_its_pivots() {
    let mut lp = Lp::default();
    for _ in 0..200 {
        let column = lp.column(1.0, (0.0, f64::INFINITY), 1.0);
        lp.row([(column, 1.0)], (1.0, f64::INFINITY));
    }
    let (program, mut solver) = (ScaledLp::new(&lp, 1.0, 0, Vec::new(), 0), Solver::default());
    for (deadline, status) in [(None, Status::Optimal), (Some(std::time::Instant::now()), Status::Stopped)] {
        solver.obey(&crate::control::StopSignal { deadline, interrupt: None });
        assert_eq!(solver.solve(&program, &[], Start::Slacks, &mut NoRows, WIDEST_BOX), status);
        assert_eq!(solver.take_work().pivots == 200, status == Status::Optimal);
    }
}

/// At its default tolerance, microlp undercuts this LP's optimum of 1/3 by 2e-7.
#[test]
fn microlp_gains_nothing_from_missing_rows_slightly() {
    check_random_lp(&mut Dice::new(&[0x00, 0xff, 0xff, 0x3f], 0), 9);
}

/// Selling pays more than buying costs, but only by rounding. Doing both without end would leave the row to rounding too.
#[test]
fn a_ray_that_gains_only_rounding_is_not_followed() {
    let mut lp = Lp::default();
    let [buy, sell] = [1e6, -(1e6_f64.next_up())].map(|cost| lp.column(cost, (0.0, f64::INFINITY), 1.0));
    lp.row([(buy, 1.0), (sell, -1.0)], (0.3, f64::INFINITY));
    let mut solver = Solver::default();
    let status = solver.solve(&ScaledLp::new(&lp, 1.0, 0, Vec::new(), 0), &[], Start::Slacks, &mut NoRows, WIDEST_BOX);
    assert_eq!((status, &solver.solution[..]), (Status::Optimal, &[0.3, 0.0][..]));
}

/// Two limits on `x`: one that is missed only by rounding and yet looks worst, and `x <= 3`.
struct HiddenLimit;

impl LazyRows for HiddenLimit {
    fn separate(&mut self, solution: &[f64], rows: &mut Rows) {
        let mut violated = vec![(1.0, solution[0] * (1.0 - f64::EPSILON))];
        violated.extend((solution[0] > 3.0).then_some((0.1, 3.0)));
        for limit in rows.choose(violated) {
            rows.push(Tag::Carried(1), [(0, -1.0)], -limit);
        }
    }

    fn recall(&mut self, _: u64, _: &mut Rows) {}
}

#[test]
fn a_row_that_is_missed_by_rounding_hides_no_other() {
    let (mut lp, mut solver) = (Lp::default(), Solver::default());
    lp.column(-1.0, (0.0, 4.0), 1.0);
    let program = ScaledLp::new(&lp, 1.0, 0, vec![0], 1);
    assert_eq!(solver.solve(&program, &[], Start::Slacks, &mut HiddenLimit, WIDEST_BOX), Status::Optimal);
    assert_eq!(solver.solution, [3.0]);
}

/// Behind a row that holds, ever new limits that `x = 0` misses by next to nothing. It counts how often it is asked.
struct NearCopies(u32);

impl LazyRows for NearCopies {
    fn separate(&mut self, _: &[f64], rows: &mut Rows) {
        self.0 += 1;
        for least in rows.choose(vec![(1.0, -1.0), (0.5, 1e-25 * f64::from(self.0))]) {
            rows.push(Tag::Carried(1), [(0, 1.0)], least);
        }
    }

    fn recall(&mut self, _: u64, _: &mut Rows) {}
}

#[test]
fn hidden_rows_that_are_missed_by_rounding_do_not_take_turns() {
    let (mut lp, mut solver, mut lazy) = (Lp::default(), Solver::default(), NearCopies(0));
    lp.column(1.0, (0.0, 4.0), 1.0);
    let status = solver.solve(&ScaledLp::new(&lp, 1.0, 0, vec![0], 2), &[], Start::Slacks, &mut lazy, WIDEST_BOX);
    assert_eq!((status, lazy.0), (Status::Optimal, 2));
}
