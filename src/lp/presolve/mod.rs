//! Presolve: a smaller LP with the same value at all parameters, and the same values of the linked columns.
//!
//! A plant with no reservoir, a junction and a soft limit each cost a row that decides nothing. The rules in `reduce`
//! take such rows out (Andersen and Andersen, 1995). Each new number is a short sum, which is no more than a rounding of
//! the row that it came from. No solution is ever mapped back, only a basis, from which the whole LP is then solved.

mod postsolve;
mod reduce;
#[cfg(test)]
mod tests;

use super::program::{Lp, ScaledLp, UNLINKED};
pub use postsolve::Postsolve;
use reduce::Reduction;

/// The presolved form of some twins: LPs that differ only in their bounds. They are twins again.
pub struct Presolved {
    /// Each LP, with the constant that it adds to the objective.
    pub programs: Vec<(ScaledLp, f64)>,
    pub postsolve: Postsolve,
}

pub fn presolve(twins: &[&ScaledLp]) -> Presolved {
    let (first, mut reduction) = (twins[0], Reduction::new(twins));
    reduction.run();
    let columns: Vec<usize> = (0..first.column_count()).filter(|&column| reduction.is_live[column]).collect();
    let rows: Vec<usize> =
        (first.column_count()..reduction.is_live.len()).filter(|&row| reduction.is_live[row]).collect();
    let postsolve = Postsolve::new(columns.clone(), rows.clone(), std::mem::take(&mut reduction.steps));

    let mut lp = Lp::default();
    for &column in &columns {
        lp.epigraphs.extend(first.measures_cost(column).then_some(lp.cost.len()));
        lp.column(reduction.cost[column], reduction.bounds[column][0], reduction.magnitudes[column]);
    }
    for &row in &rows {
        lp.row(reduction.row(row).iter().map(|&(column, a)| (postsolve.column(column), a)), reduction.bounds[row][0]);
    }
    let linked = (0..first.column_count()).filter(|&column| first.link[column] != UNLINKED);
    let linked = linked.map(|column| postsolve.column(column)).collect();
    let shape = ScaledLp::new(&lp, first.cost_scale, first.parameters, linked, 0);
    let shape = ScaledLp { slots: first.slots, keeps_sides: true, ..shape };
    let program = |twin: usize| {
        let bounds = columns.iter().chain(&rows).map(|&variable| reduction.bounds[variable][twin]);
        (shape.with_bounds(bounds), reduction.constant(twin))
    };
    Presolved { programs: (0..twins.len()).map(program).collect(), postsolve }
}
