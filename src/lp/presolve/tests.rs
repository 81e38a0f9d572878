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
