//! Families of twins: the nodes of a step whose LPs differ only in their bounds and right-hand sides.

use super::build::{PresolvedForm, Subproblem};
use crate::graph::PolicyGraph;
use crate::lp::{Solver, TwinBounds};
use crate::tolerance;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// Up to this many twins, a backward pass solves them all.
const FEW_TWINS: usize = 4;
/// Of more, it solves one in this many if their LPs are small, and if they are large one for each full number of these.
const TWINS_PER_SOLVE: (usize, usize) = (10, 20);
/// From this many rows on, an LP costs several times as much as handing its cut to a few twins.
const LARGE_LP_ROWS: usize = 32;

pub struct Family {
    pub nodes: Range<usize>,
    /// Whether the twins are many and their LPs large, so that they live mostly on each other's cuts.
    pub is_costly: bool,
    bounds: TwinBounds,
    /// The constant in each twin's cost.
    constants: Vec<f64>,
}

impl Family {
    /// The family of each node. A node with no twin is a family by itself. Twins are presolved together.
    pub fn of_each(graph: &PolicyGraph, subproblems: &mut [Subproblem]) -> Vec<Arc<Self>> {
        let nodes: Vec<usize> = (0..subproblems.len()).collect();
        let are_twins = |&a: &usize, &b: &usize| {
            graph.nodes[a].step == graph.nodes[b].step && subproblems[a].is_twin_of(&subproblems[b])
        };
        let runs: Vec<_> = nodes.chunk_by(are_twins).map(|run| run[0]..run[0] + run.len()).collect();
        let mut rest = subproblems;
        let groups: Vec<_> =
            runs.into_iter().filter_map(|nodes| Some((rest.split_off_mut(..nodes.len())?, nodes))).collect();
        let family = |(twins, nodes): (&mut [Subproblem], Range<usize>)| {
            if let [first, others @ ..] = twins {
                others.iter_mut().for_each(|twin| twin.program.share_matrix(&first.program));
            }
            if !graph.has_integers {
                PresolvedForm::attach(twins);
            }
            let (programs, constants): (Vec<_>, _) =
                twins.iter().map(Subproblem::for_training).map(|twin| (&twin.program, twin.constant)).unzip();
            let is_costly =
                twins.len() > FEW_TWINS && twins[0].program.row_count() >= LARGE_LP_ROWS && !graph.has_integers;
            std::iter::repeat_n(
                Arc::new(Self { nodes, is_costly, bounds: TwinBounds::new(&programs), constants }),
                twins.len(),
            )
        };
        groups.into_par_iter().flat_map_iter(family).collect()
    }

    /// How many of some of its twins a backward pass solves, besides the one on its path.
    pub fn solved(&self, count: usize) -> usize {
        match count {
            ..=FEW_TWINS => count,
            _ if self.is_costly => count / TWINS_PER_SOLVE.1,
            _ => count.div_ceil(TWINS_PER_SOLVE.0),
        }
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
