//! microlp.

use super::program::{Lp, ScaledLp};
use crate::linalg::Sparse;
use crate::tolerance;
use microlp::{ComparisonOp, Error, OptimizationDirection, Problem, SolveOptions};

/// What microlp makes of an LP.
pub enum BackendStatus {
    Optimal(Vec<f64>),
    Infeasible,
    Unbounded,
    Failed,
}

/// Solves a scaled program with more rows `row · v >= row_lower`. `lower` and `upper` start with the columns' bounds.
pub(super) fn solve(
    program: &ScaledLp,
    lower: &[f64],
    upper: &[f64],
    more: &Sparse,
    row_lowers: &[f64],
) -> BackendStatus {
    let n = program.column_count();
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let variables: Vec<_> = (0..n).map(|j| problem.add_var(program.cost[j], (lower[j], upper[j]))).collect();
    let own = program.rows.iter().enumerate().map(|(i, row)| (row, program.lower[n + i], program.upper[n + i]));
    for (row, low, high) in
        own.chain(more.iter().zip(row_lowers).map(|(row, &row_lower)| (row, row_lower, f64::INFINITY)))
    {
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
        Ok(Ok(solution)) => {
            BackendStatus::Optimal(variables.iter().map(|&variable| solution.var_value(variable)).collect())
        }
        Err(Error::Infeasible) => BackendStatus::Infeasible,
        Err(Error::Unbounded) => BackendStatus::Unbounded,
        _ => BackendStatus::Failed,
    }
}

/// Solves an LP that is needed once, and whose duals are not.
pub fn solve_once(lp: &Lp, cost_size: f64) -> BackendStatus {
    let program = ScaledLp::new(lp, cost_size, 0, Vec::new(), 0);
    match solve(&program, &program.lower, &program.upper, &Sparse::default(), &[]) {
        BackendStatus::Optimal(values) => {
            BackendStatus::Optimal(values.iter().zip(&program.col_scale).map(|(value, unit)| value * unit).collect())
        }
        other => other,
    }
}
