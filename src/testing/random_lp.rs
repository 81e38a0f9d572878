//! Random, mostly degenerate LPs, re-solved warm and held against microlp.

use super::{Dice, assert_below, assert_close};
use crate::linalg::dot;
use crate::lp::{
    BackendStatus, Basis, LazyRows, Lp, Rows, ScaledLp, Solver, Start, Status, Tag, WIDEST_BOX, solve_once,
};

const INFINITY: f64 = f64::INFINITY;

/// Rows `terms · v >= floor`.
pub struct CutPool(pub Vec<(Vec<(usize, f64)>, f64)>);

impl LazyRows for CutPool {
    fn separate(&mut self, _: &[f64], rows: &mut Rows) {
        (0..self.0.len()).for_each(|id| self.recall(id as u64, rows));
    }

    fn recall(&mut self, id: u64, rows: &mut Rows) {
        let (terms, floor) = &self.0[id as usize];
        rows.push(Tag::Pooled(id), terms.iter().copied(), *floor);
    }
}

/// Small whole numbers make ties and degenerate vertices the rule.
fn draw(dice: &mut Dice, size: usize, parameters: usize) -> (Lp, CutPool) {
    let (mut lp, columns) = (Lp::default(), parameters + size + dice.below(size + 1));
    let mut inside = Vec::new();
    for column in 0..columns {
        let (low, high) = (dice.integer(2), dice.below(5) as f64);
        let bounds = [(low, low + high), (low, low + high), (low, INFINITY), (-INFINITY, low), (-INFINITY, INFINITY)];
        let bounds = bounds[dice.below(if size > 20 { 2 } else { 5 })];
        lp.column(dice.integer(3), bounds, [1.0, 4.0, 0.25][dice.below(3)]);
        inside.push(if column < parameters { 0.0 } else { dice.integer(3).clamp(bounds.0, bounds.1) });
    }
    // Each row holds at `inside`, so that many parameters are feasible.
    let row = |dice: &mut Dice, among: usize| {
        let terms: Vec<(usize, f64)> = (0..2 + dice.below(4)).map(|_| (dice.below(among), dice.integer(3))).collect();
        let activity: f64 = terms.iter().map(|&(column, a)| a * inside[column]).sum();
        (terms, activity)
    };
    for _ in 0..size / 2 + dice.below(size) {
        let ((terms, at), room) = (row(dice, columns), dice.below(4) as f64);
        lp.row(terms, [(at, at), (at - room, INFINITY), (-INFINITY, at + room), (at - room, at + 2.0)][dice.below(4)]);
    }
    let pool = (0..dice.below(12))
        .map(|_| (row(dice, columns.min(6)), dice.below(3) as f64))
        .map(|((terms, at), room)| (terms, at - room));
    (lp, CutPool(pool.collect()))
}

/// microlp's answer with the parameters fixed and all lazy rows written down.
fn referee(lp: &Lp, pool: &CutPool, parameters: &[f64]) -> BackendStatus {
    let mut whole = lp.clone();
    parameters.iter().zip(&mut whole.bounds).for_each(|(&x, bounds)| *bounds = (x, x));
    pool.0.iter().for_each(|(terms, floor)| whole.row(terms.iter().copied(), (*floor, INFINITY)));
    solve_once(&whole, 1.0)
}

/// Solves one LP of about `size` rows at several parameters. Each answer must be microlp's, and each plane must hold
/// at all of them, which for an optimal plane is the optimality of its duals. Returns what that took.
pub fn check_random_lp(dice: &mut Dice, size: usize) -> crate::lp::Work {
    let parameters = dice.below(3);
    let (lp, mut pool) = draw(dice, size, parameters);
    let program = ScaledLp::new(&lp, 1.0, parameters, (0..lp.cost.len().min(6)).collect(), 6);
    let points: Vec<Vec<f64>> = (0..6).map(|k| (0..parameters).map(|_| dice.integer(k) / 2.0).collect()).collect();
    let answers: Vec<BackendStatus> = points.iter().map(|point| referee(&lp, &pool, point)).collect();
    let (mut solver, mut basis) = (Solver::default(), None::<Basis>);
    for (point, answer) in points.iter().zip(&answers) {
        let status =
            solver.solve(&program, point, basis.as_ref().map_or(Start::Cold, Start::From), &mut pool, WIDEST_BOX);
        let height = |point: &[f64]| solver.plane().intercept + dot(&solver.plane().slope, point);
        match answer {
            BackendStatus::Optimal(optimum) => {
                assert_eq!(status, Status::Optimal);
                assert_close(dot(&lp.cost, &solver.solution), dot(&lp.cost, optimum), 1e-7);
                assert_close(height(point), dot(&lp.cost, optimum), 1e-7);
                for (row, range) in lp.ranges.iter().enumerate() {
                    assert_below(range.0, lp.rows.dot(row, &solver.solution), 1e-7);
                    assert_below(lp.rows.dot(row, &solver.solution), range.1, 1e-7);
                }
            }
            BackendStatus::Infeasible => assert!(status == Status::Infeasible && height(point) > 0.0, "{status:?}"),
            BackendStatus::Unbounded => assert_eq!(status, Status::Boxed),
            BackendStatus::Failed => continue,
        }
        for (other, answer) in points.iter().zip(&answers) {
            match (status, answer) {
                (Status::Optimal, BackendStatus::Optimal(optimum)) => {
                    assert_below(height(other), dot(&lp.cost, optimum), 1e-7)
                }
                (Status::Infeasible, BackendStatus::Optimal(_) | BackendStatus::Unbounded) => {
                    assert_below(height(other), 0.0, 1e-7)
                }
                _ => {}
            }
        }
        basis = Some(solver.basis(&program));
    }
    solver.take_work()
}
