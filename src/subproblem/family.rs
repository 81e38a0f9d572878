//! Families of twins: the nodes of a step whose LPs differ only in their bounds and right-hand sides.

use super::build::Subproblem;
use crate::graph::PolicyGraph;
use crate::lp::{Solver, TwinBounds};
use crate::tolerance;
use std::ops::Range;
use std::sync::Arc;

/// Up to this many twins, a backward pass solves them all. Of more, it solves one in this many.
const FEW_TWINS: usize = 4;
const TWINS_PER_SOLVE: usize = 10;

/// How many of some twins a backward pass solves, besides the one on its path.
pub fn solved_twins(count: usize) -> usize {
    if count <= FEW_TWINS { count } else { count.div_ceil(TWINS_PER_SOLVE) }
}

pub struct Family {
    pub nodes: Range<usize>,
    bounds: TwinBounds,
    /// The constant in each twin's cost.
    constants: Vec<f64>,
}

impl Family {
    /// The family of each node. A node with no twin is a family by itself.
    pub fn of_each(graph: &PolicyGraph, subproblems: &[Subproblem]) -> Vec<Arc<Self>> {
        let nodes: Vec<usize> = (0..subproblems.len()).collect();
        let are_twins = |&a: &usize, &b: &usize| {
            graph.nodes[a].step == graph.nodes[b].step && subproblems[a].is_twin_of(&subproblems[b])
        };
        let members = |run: &[usize]| {
            let nodes = run[0]..run[0] + run.len();
            let (programs, constants): (Vec<_>, _) =
                subproblems[nodes.clone()].iter().map(|twin| (&twin.program, twin.constant)).unzip();
            std::iter::repeat_n(Arc::new(Self { nodes, bounds: TwinBounds::new(&programs), constants }), run.len())
        };
        nodes.chunk_by(are_twins).flat_map(members).collect()
    }

    /// What to add to the cut that the solver has just given for a node, to make it a cut of each twin.
    pub fn shifts(&self, node: usize, subproblem: &Subproblem, solver: &Solver) -> Vec<f64> {
        let mut shifts = solver.shifts_to_twins(&subproblem.program, &self.bounds, node - self.nodes.start);
        for (shift, constant) in shifts.iter_mut().zip(&self.constants) {
            *shift +=
                constant - subproblem.constant - tolerance::ALLOWANCE * (constant.abs() + subproblem.constant.abs());
        }
        shifts
    }
}
