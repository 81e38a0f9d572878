use super::lazy::{LazyRows, NoRows, Rows, Tag};
use super::{Lp, ScaledLp, Solver, Start, Status, WIDEST_BOX, Work};
use crate::testing::{CutPool, Dice, check_random_lp, for_seeds};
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

/// A fund buys bonds at just the rate at which the `edge` values them, so nothing can make up what that row misses. Only the
/// rounding of that rate suggests otherwise, and for half of these rates only the last resort sees through it.
#[test]
fn an_exchange_that_gains_only_rounding_does_not_hide_infeasibility() {
    let mut lp = Lp::default();
    let (positive, free) = ((0.0, f64::INFINITY), (f64::NEG_INFINITY, f64::INFINITY));
    let [old_stocks, old_bonds, old_fund] = [0.0; 3].map(|cost| lp.column(cost, free, 1.0));
    let [buy, sell] = [0.0; 2].map(|cost| lp.column(cost, positive, 1.0));
    let top_up = lp.column(1.4901161193847656e-2, (0.0, 1.220703125), 1.0);
    let [more_stocks, fewer_stocks] = [2.048e4; 2].map(|cost| lp.column(cost, positive, 1.0));
    let [more_bonds, fewer_bonds] = [1.52587890625e-4; 2].map(|cost| lp.column(cost, positive, 1.0));
    let [stocks, bonds, fund] = [free, free, positive].map(|bounds| lp.column(0.0, bounds, 1.0));
    let future = lp.column(128.0, positive, 1.0);

    let (fee, traded, rate) = (7.62939453125e-9, 6.705522537231446e-9, 1.0 / 1.01);
    lp.row([(old_stocks, -1.024), (buy, -fee), (sell, fee)], (f64::NEG_INFINITY, 0.0));
    let solvent = [(old_bonds, -0.064), (buy, 1.024), (sell, -1.024), (top_up, -0.001)];
    lp.row(solvent, (f64::NEG_INFINITY, -3.7109375e-4));
    let trades = [(old_stocks, -0.9000000000000001), (buy, -traded), (sell, traded)];
    lp.row(trades.into_iter().chain([(more_stocks, -1.0), (fewer_stocks, 1.0), (stocks, -1.0)]), (0.0, 0.0));
    let trades = [(old_bonds, 0.0625), (buy, -1.0), (sell, 1.0), (top_up, 0.0009765625)];
    lp.row(trades.into_iter().chain([(more_bonds, rate), (fewer_bonds, -rate), (bonds, -1.0)]), (0.0, 0.0));
    let fees = [buy, sell, more_bonds, fewer_bonds].map(|column| (column, -fee));
    let others = [(top_up, -7.450580596923828e-12), (more_stocks, -1.024), (fewer_stocks, -1.024)];
    lp.row(fees.into_iter().chain(others).chain([(old_fund, 1.0), (fund, -1.0)]), (0.0, 0.0));
    let cut = [(stocks, -1.8119812011718752), (bonds, 1.3635315099236324e-8), (future, 1.1920928955078125e-7)];

    let (program, mut solver) = (ScaledLp::new(&lp, 1.0, 3, vec![stocks, bonds, fund, future], 4), Solver::default());
    let state = [0.0, 5.798339843729636e-3, 1.0291647662880283e-11];
    for roundings in -8..=8 {
        let worth = 8.268307590728022e-9 * (1.0 + f64::from(roundings) * f64::EPSILON);
        let edge = [(stocks, -0.012852144945172932), (bonds, worth), (fund, 1.0730134777543596)];
        let mut lazy = CutPool(vec![(cut.into(), 5.9137334971266755e-12), (edge.into(), 1.4219831979405877e-11)]);
        let status = solver.solve(&program, &state, Start::Slacks, &mut lazy, WIDEST_BOX);
        assert_eq!(status, Status::Infeasible, "{roundings}");
    }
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

/// In `f64`, 3 * 0.3 - 0.6 - 0.3 is not zero, and a row with that rest would hold `x` at zero.
#[test]
fn terms_of_one_column_that_cancel_leave_no_entry() {
    let mut lp = Lp::default();
    let x = lp.column(1.0, (2.0, 6.0), 1.0);
    lp.row([(x, 3.0 * 0.3), (x, -0.6), (x, -0.3)], (0.0, 0.0));
    let (program, mut solver) = (ScaledLp::new(&lp, 1.0, 0, Vec::new(), 0), Solver::default());
    assert_eq!(solver.solve(&program, &[], Start::Slacks, &mut NoRows, WIDEST_BOX), Status::Optimal);
    assert_eq!(solver.solution, [2.0]);
}
