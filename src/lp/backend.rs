//! microlp.

use super::program::{Draft, Program};
use crate::linalg::Sparse;
use crate::tolerance;
use microlp::{ComparisonOp, Error, OptimizationDirection, Problem, SolveOptions};

/// What microlp makes of an LP.
pub enum Verdict {
    Optimal(Vec<f64>),
    Infeasible,
    Unbounded,
    Failed,
}

/// Solves a scaled program with more rows `row · v >= floor`. `lower` and `upper` start with the columns' bounds.
pub(super) fn solve(program: &Program, lower: &[f64], upper: &[f64], more: &Sparse, floors: &[f64]) -> Verdict {
    let n = program.column_count();
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let variables: Vec<_> = (0..n).map(|j| problem.add_var(program.cost[j], (lower[j], upper[j]))).collect();
    let own = program.rows.iter().enumerate().map(|(i, row)| (row, program.lower[n + i], program.upper[n + i]));
    for (row, low, high) in own.chain(more.iter().zip(floors).map(|(row, &floor)| (row, floor, f64::INFINITY))) {
        let sides: &[_] =
            if low == high { &[(ComparisonOp::Eq, low)] } else { &[(ComparisonOp::Ge, low), (ComparisonOp::Le, high)] };
        for &(relation, side) in sides.iter().filter(|(_, side)| side.is_finite()) {
            problem.add_constraint(row.iter().map(|&(j, a)| (variables[j], a)), relation, side);
        }
    }
    let mut options = SolveOptions::default();
    options.presolve = false;
    // microlp's default lets a row be missed by 1e-7, and a large dual turns that into a visibly low optimum.
    options.tolerances.feasibility = tolerance::PRIMAL;
    match problem.solve_with(options).map(|outcome| outcome.into_solution()) {
        Ok(Ok(solution)) => Verdict::Optimal(variables.iter().map(|&variable| solution.var_value(variable)).collect()),
        Err(Error::Infeasible) => Verdict::Infeasible,
        Err(Error::Unbounded) => Verdict::Unbounded,
        _ => Verdict::Failed,
    }
}

/// Solves an LP that is needed once, and whose duals are not.
pub fn solve_once(draft: &Draft, cost_size: f64) -> Verdict {
    let program = Program::new(draft, cost_size, 0, Vec::new(), 0);
    match solve(&program, &program.lower, &program.upper, &Sparse::default(), &[]) {
        Verdict::Optimal(values) => {
            Verdict::Optimal(values.iter().zip(&program.column_units).map(|(value, unit)| value * unit).collect())
        }
        other => other,
    }
}
