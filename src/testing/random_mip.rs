//! Holds branch and bound against microlp on a random program with whole numbers.

use super::{Dice, assert_below, assert_close};
use crate::lp::{Branching, Lp, NoRows, ScaledLp, Solver, Start, Status, WIDEST_BOX};
use microlp::{ComparisonOp, OptimizationDirection, Problem};

/// General rows, and set-ups for some continuous columns. Halves and thirds make the relaxation fractional.
fn draw(dice: &mut Dice) -> (Lp, Vec<usize>) {
    let (mut lp, mut integers) = (Lp::default(), Vec::new());
    let columns = 2 + dice.below(6);
    for column in 0..columns {
        let lower = dice.integer(3).min(0.0);
        lp.column(dice.integer(5), (lower, lower + 1.0 + dice.below(9) as f64), [1.0, 4.0][dice.below(2)]);
        integers.extend((column == 0 || dice.chance(0.5)).then_some(column));
    }
    for column in 0..columns {
        if !integers.contains(&column) && dice.chance(0.5) {
            integers.push(lp.column(dice.below(9) as f64, (0.0, 1.0), 1.0));
            lp.row([(column, 1.0), (lp.cost.len() - 1, -[2.5, 7.0, 90.0][dice.below(3)])], (f64::NEG_INFINITY, 0.0));
        }
    }
    for _ in 0..1 + dice.below(4) {
        let (terms, side) = (dice.integers(lp.cost.len(), 3), dice.integer(12) / [2.0, 3.0][dice.below(2)]);
        let ranges = [(side, side), (side, side + 4.0), (side, f64::INFINITY), (f64::NEG_INFINITY, side)];
        lp.row(terms.into_iter().enumerate().filter(|term| term.1 != 0.0), ranges[dice.below(4)]);
    }
    (lp, integers)
}

fn by_microlp(lp: &Lp, integers: &[usize]) -> Result<f64, microlp::Error> {
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let variable = |(column, (&cost, &(lower, upper))): (usize, (&f64, &(f64, f64)))| match integers.contains(&column) {
        true => problem.add_integer_var(cost, (lower as i32, upper as i32)),
        false => problem.add_var(cost, (lower, upper)),
    };
    let variables: Vec<_> = lp.cost.iter().zip(&lp.bounds).enumerate().map(variable).collect();
    for (row, &(low, high)) in lp.rows.iter().zip(&lp.ranges) {
        for (relation, side) in
            [(ComparisonOp::Ge, low), (ComparisonOp::Le, high)].into_iter().filter(|own| own.1.is_finite())
        {
            problem.add_constraint(row.iter().map(|&(column, a)| (variables[column], a)), relation, side);
        }
    }
    let Ok(solution) = problem.solve()?.into_solution() else { return Ok(f64::NAN) };
    if integers.is_empty() {
        return Ok(solution.objective());
    }
    // microlp gains a little from values that are only nearly whole, so its answer is valued with those rounded.
    let mut fixed = lp.clone();
    for &column in integers {
        let value = solution[variables[column]].round();
        fixed.bounds[column] = (value, value);
    }
    by_microlp(&fixed, &[])
}

/// The search must end at the optimum, both by itself and where presolve and cutting planes come at once.
pub fn check_random_mip(dice: &mut Dice) {
    let (lp, integers) = draw(dice);
    let optimum = match by_microlp(&lp, &integers) {
        Ok(optimum) => optimum,
        Err(microlp::Error::Infeasible) => f64::INFINITY,
        Err(_) => return,
    };
    let program = &ScaledLp::new(&lp, 8.0, 0, Vec::new(), 0);
    for first in [0, 100_000] {
        let mut solver = Solver::default();
        let root = solver.solve(program, &[], Start::Slacks, &mut NoRows, WIDEST_BOX);
        if root == Status::Infeasible {
            return assert_eq!(optimum, f64::INFINITY);
        }
        let (integers, known) = (&integers[..], f64::INFINITY);
        let branching = Branching {
            program,
            parameters: &[],
            integers,
            root,
            settles: true,
            subproblems: 100_000,
            known,
            is_separable: false,
            is_cold: false,
        };
        let search = solver.branch_after(first, branching, &mut NoRows);
        assert_eq!(
            (search.best.is_some(), search.bound.is_finite()),
            (optimum.is_finite(), optimum.is_finite()),
            "{first}"
        );
        if optimum.is_finite() {
            assert_close(program.objective(&solver.solution), optimum, 1e-6);
            assert_close(search.bound, optimum, 1e-6);
            assert_below(search.bound, program.objective(&solver.solution), 1e-12);
            assert!(integers.iter().all(|&column| solver.solution[column].fract() == 0.0));
        }
    }
}
