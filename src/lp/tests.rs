use crate::testing::{Dice, check_random_lp, for_seeds};
use std::cell::Cell;

/// Also holds the warm path to doing the work itself, or these tests would only compare microlp with microlp.
fn check(cases: u32, size: impl Fn(usize) -> usize) {
    let counts = Cell::new((0, 0));
    for_seeds(cases, |dice| {
        let size = size(dice.below(8));
        let (solves, fallbacks) = check_random_lp(dice, size);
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

/// At its default tolerance, microlp undercuts this LP's optimum of 1/3 by 2e-7.
#[test]
fn microlp_gains_nothing_from_missing_rows_slightly() {
    check_random_lp(&mut Dice::new(&[0x00, 0xff, 0xff, 0x3f], 0), 9);
}
