//! Solves an LP from scratch with microlp, and turns its solution into a basis.

use super::instance::Slot;
use super::lazy::LazyRows;
use super::program::ScaledLp;
use super::separator::Separator;
use super::simplex::Simplex;
use crate::control::StopSignal;
use crate::linalg::{Sparse, refill};
use crate::tolerance;
use microlp::{ComparisonOp, Error, OptimizationDirection, Problem, SolveOptions};
use std::time::Instant;

/// microlp's default lets a row be missed by 1e-7, and a large dual turns that into a visibly low optimum.
const FEASIBILITY: f64 = 1e-10;

/// What microlp makes of an LP.
pub enum BackendStatus {
    Optimal(Vec<f64>),
    Infeasible,
    Unbounded,
    Failed,
}

/// Solves a scaled program with more rows `row · v >= row_lower`. `lower` and `upper` start with the columns' bounds.
fn solve(
    program: &ScaledLp,
    lower: &[f64],
    upper: &[f64],
    more: &Sparse,
    row_lowers: &[f64],
    deadline: Option<Instant>,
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
    options.time_limit = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
    options.tolerances.feasibility = FEASIBILITY;
    match problem.solve_with(options).map(|outcome| outcome.into_solution()) {
        Ok(Ok(solution)) => {
            BackendStatus::Optimal(variables.iter().map(|&variable| solution.var_value(variable)).collect())
        }
        Err(Error::Infeasible) => BackendStatus::Infeasible,
        Err(Error::Unbounded) => BackendStatus::Unbounded,
        _ => BackendStatus::Failed,
    }
}

/// Lets microlp solve, with violated lazy rows added until none is left, and builds a basis at its solution in a fresh
/// simplex. microlp gives no proof of anything else, so without an optimum the basis stays that of all slacks.
pub(super) fn start(
    simplex: &mut Simplex<f64>,
    program: &ScaledLp,
    lazy: &mut impl LazyRows,
    separator: &mut Separator,
    signal: &StopSignal,
) {
    let (mut more, mut row_lowers, mut tags) = (Sparse::default(), Vec::new(), Vec::new());
    for _ in (0..200 + 20 * program.slots).take_while(|_| program.points.is_none() && !signal.is_raised()) {
        let BackendStatus::Optimal(optimum) =
            solve(program, &simplex.lp.lower, &simplex.lp.upper, &more, &row_lowers, signal.deadline)
        else {
            return;
        };
        simplex.value[..optimum.len()].copy_from_slice(&optimum);
        separator.separate(simplex, program, lazy);
        let known = row_lowers.len();
        for index in 0..separator.rows.heads.len() {
            let Some(row_lower) = separator.violated(program, index, tolerance::CLEAR_VIOLATION) else { continue };
            let row = program.linked.iter().copied().zip(separator.dense.iter().copied());
            if row_lower - row.clone().map(|(j, a)| a * optimum[j]).sum::<f64>() > tolerance::CLEAR_VIOLATION {
                more.push(row);
                row_lowers.push(row_lower);
                tags.push(separator.rows.heads[index].0);
            }
        }
        if row_lowers.len() > known {
            continue;
        }
        let (mut order, room): (Vec<usize>, _) =
            ((0..known).collect(), |row| more.dot(row, &optimum) - row_lowers[row]);
        order.sort_by(|&a, &b| room(a).total_cmp(&room(b)));
        for (slot, &index) in order.iter().take(program.slots).enumerate() {
            refill(&mut separator.dense, program.linked.len(), 0.0);
            more.line(index).iter().for_each(|&(column, a)| separator.dense[program.link[column]] = a);
            simplex.fill_slot(
                program,
                slot,
                &separator.dense,
                row_lowers[index],
                Slot { tag: Some(tags[index]), round: 0 },
            );
        }
        return cross_over(simplex, program);
    }
}

/// Builds a basis around the simplex's values, from the columns that are strictly inside their bounds. At a degenerate
/// solution slacks complete it, and dual pivots then find a completion with the right duals.
fn cross_over(simplex: &mut Simplex<f64>, program: &ScaledLp) {
    let (lp, mut values) = (&simplex.lp, simplex.value[..simplex.lp.n].to_vec());
    lp.activities(program, &simplex.value, |_, activity, _| values.push(activity));
    let is_inside = |(variable, value): (usize, &f64)| {
        (value - lp.lower[variable]).min(lp.upper[variable] - value) > tolerance::CLEAR_VIOLATION * (1.0 + value.abs())
    };
    let inside: Vec<bool> = values.iter().enumerate().map(is_inside).collect();
    for column in (0..simplex.lp.n).filter(|&column| inside[column]) {
        simplex.bring_in(program, column, |slack| !inside[slack]);
    }
}

/// microlp's answer for an LP, for tests to hold the simplex against.
#[cfg(any(test, feature = "internals"))]
pub fn solve_once(lp: &super::program::Lp, cost_size: f64) -> BackendStatus {
    let program = ScaledLp::new(lp, cost_size, 0, Vec::new(), 0);
    match solve(&program, &program.lower, &program.upper, &Sparse::default(), &[], None) {
        BackendStatus::Optimal(values) => {
            BackendStatus::Optimal(values.iter().zip(&program.col_scale).map(|(value, unit)| value * unit).collect())
        }
        other => other,
    }
}
