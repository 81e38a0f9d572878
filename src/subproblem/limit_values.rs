//! What more room would be worth at the bounds and the limits that hold a decision back.

use super::linearized::LimitPlace;
use super::outer::limit_tag;
use super::rule::Limit;
use super::solver::Request;
use crate::graph::formula::Affine;
use crate::graph::{Origin, StateLimit};
use crate::lp::Solver;

/// Reads them from the duals of the latest solve. `limits` are those on the node's post-decision state.
pub fn read(Request { node, subproblem, .. }: Request, limits: &[StateLimit], solver: &Solver) -> Vec<(Limit, f64)> {
    let (program, mut values) = (&subproblem.program, Vec::new());
    // A column's reduced cost pushes it against one of its bounds.
    let push = |column: usize, is_upper: bool| {
        (solver.reduced_cost(program, column) * if is_upper { -1.0 } else { 1.0 }).max(0.0)
    };
    for column in (node.states..node.bounds.len()).filter(|column| !node.integers.contains(column)) {
        for is_upper in
            [false, true].into_iter().filter(|&side| !subproblem.limits.contains(&LimitPlace::Bound(column, side)))
        {
            values.push((Limit::Control(column - node.states, is_upper), push(column, is_upper)));
        }
    }
    for (row, &place) in node.rows.iter().zip(&subproblem.rows) {
        let Origin::Bound(control) = row.origin else { continue };
        let is_upper = row.body.affine.terms.iter().any(|term| term.0 == node.states + control && term.1 > 0.0);
        values.push((Limit::Control(control, is_upper), -solver.dual(program, place)));
    }
    for (index, (limit, place)) in limits.iter().zip(&subproblem.limits).enumerate() {
        let first = Affine::combine(&limit.body.terms, &subproblem.post_decision).terms.last().copied();
        let value = match (*place, first) {
            (LimitPlace::Bound(column, is_upper), Some((_, a))) => push(column, is_upper) / a.abs(),
            (LimitPlace::Row(row), _) => -solver.dual(program, row),
            (LimitPlace::Lazy, Some((column, a))) => solver.lazy_dual(program, limit_tag(index), (column, -a)),
            _ => 0.0,
        };
        values.push((Limit::State(limit.step, limit.constraint), value * limit.scale));
    }
    values.retain(|own| own.1 > 0.0);
    values
}
