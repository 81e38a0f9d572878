//! Families of twins: the nodes of a step whose LPs differ only in their bounds and right-hand sides.

use super::build::Subproblem;
use super::presolved::PresolvedForm;
use crate::graph::PolicyGraph;
use crate::lp::{Solver, TwinBounds};
use crate::tolerance;
use crate::tuning::TrainingTuning;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

pub struct Family {
    pub nodes: Range<usize>,
    /// Whether the twins are many and their LPs large, so that they live mostly on each other's cuts.
    pub is_costly: bool,
    /// A backward pass solves up to the first number of twins, and of more one for each of the second number.
    few: usize,
    twins_per_solve: usize,
    bounds: TwinBounds,
    /// The constant in each twin's cost.
    constants: Vec<f64>,
}

impl Family {
    /// The family and the presolved LP of each node of a step, whose first has the number `first`. A node with no twin is a
    /// family by itself.
    pub fn of_each(
        graph: &PolicyGraph,
        subproblems: &mut [Subproblem],
        first: usize,
        tuning: &TrainingTuning,
    ) -> Vec<(Arc<Self>, Option<PresolvedForm>)> {
        let (mut runs, mut start) = (Vec::new(), first);
        for twins in subproblems.chunk_by(|a, b| tuning.twins && a.is_twin_of(b)) {
            runs.push(start..start + twins.len());
            start += twins.len();
        }
        let mut rest = subproblems;
        let groups: Vec<_> =
            runs.into_iter().filter_map(|nodes| Some((rest.split_off_mut(..nodes.len())?, nodes))).collect();
        groups.into_par_iter().flat_map_iter(|(twins, nodes)| Self::found(graph, twins, nodes, tuning)).collect()
    }

    /// Makes a family of some twins, which are presolved together so that they stay twins.
    fn found(
        graph: &PolicyGraph,
        twins: &mut [Subproblem],
        nodes: Range<usize>,
        tuning: &TrainingTuning,
    ) -> Vec<(Arc<Self>, Option<PresolvedForm>)> {
        if let [first, others @ ..] = twins {
            others.iter_mut().for_each(|twin| twin.program.share_matrix(&first.program));
        }
        let presolved = if graph.has_integers || !twins[0].block_costs.is_empty() {
            None
        } else {
            PresolvedForm::of_twins(twins, tuning)
        };
        let trained: Vec<&Subproblem> = match &presolved {
            Some(forms) => forms.iter().map(|form| &form.subproblem).collect(),
            None => twins.iter().collect(),
        };
        let is_large = twins[0].program.row_count() >= tuning.large_twin_rows;
        let is_costly = twins.len() > tuning.few_twins && is_large && !graph.has_integers;
        let family = Arc::new(Self {
            nodes,
            is_costly,
            few: tuning.few_twins,
            twins_per_solve: if is_costly { tuning.large_twins_per_solve } else { tuning.small_twins_per_solve },
            bounds: TwinBounds::new(&trained.iter().map(|twin| &twin.program).collect::<Vec<_>>()),
            constants: trained.iter().map(|twin| twin.constant).collect(),
        });
        let mut forms = presolved.into_iter().flatten();
        twins.iter().map(|_| (Arc::clone(&family), forms.next())).collect()
    }

    /// How many of some of its twins a backward pass solves, besides the one on its path.
    pub fn solved(&self, count: usize) -> usize {
        match count {
            _ if count <= self.few => count,
            _ if self.is_costly => count / self.twins_per_solve,
            _ => count.div_ceil(self.twins_per_solve),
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
