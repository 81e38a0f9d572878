//! The presolved LP of a node. Training solves it in place of the whole one, since it needs only the value, its slope and
//! the post-decision state.

use super::build::{PresolvedForm, Subproblem};
use crate::graph::formula::Affine;
use crate::lp::{Basis, ScaledLp, presolve};
use std::sync::Arc;

/// With fewer rows than this, the fixed costs of a solve outweigh what presolve could save.
const FEWEST_ROWS: usize = 24;
/// Presolve must take away this share of the rows and columns, to pay for a second LP and for expanding its bases.
const LEAST_GAIN: f64 = 0.1;

impl PresolvedForm {
    /// Gives each of some twins its presolved form, if that pays.
    pub fn attach(twins: &mut [Subproblem]) {
        if twins[0].program.row_count() < FEWEST_ROWS || !twins[0].epigraphs.is_empty() {
            return;
        }
        let presolved = presolve(&twins.iter().map(|twin| &twin.program).collect::<Vec<_>>());
        let size = |program: &ScaledLp| (program.row_count() + program.column_count()) as f64;
        if size(&presolved.programs[0].0) > (1.0 - LEAST_GAIN) * size(&twins[0].program) {
            return;
        }
        let postsolve = Arc::new(presolved.postsolve);
        for (twin, (whole, (program, constant))) in twins.iter_mut().zip(presolved.programs).enumerate() {
            let renumber = |coordinate: &Affine| Affine {
                terms: coordinate.terms.iter().map(|&(column, a)| (postsolve.column(column), a)).collect(),
                constant: coordinate.constant,
            };
            let subproblem = Subproblem {
                program,
                constant: whole.constant + constant,
                post_decision: whole.post_decision.iter().map(renumber).collect(),
                limits: whole.limits.clone(),
                thetas: postsolve.column(whole.thetas.start)..postsolve.column(whole.thetas.end),
                cost_to_go: whole.cost_to_go.map(|column| postsolve.column(column)),
                tightened: None,
                epigraphs: Vec::new(),
                rows: Vec::new(),
                presolved: None,
                is_presolved: true,
            };
            whole.presolved = Some(Box::new(Self { subproblem, postsolve: Arc::clone(&postsolve), twin }));
        }
    }

    /// A basis of the whole LP, from one of this.
    pub fn expand(&self, basis: &Basis, whole: &ScaledLp) -> Basis {
        self.postsolve.expand(basis, self.twin, (&self.subproblem.program, whole))
    }
}

impl Subproblem {
    /// The LP that training solves, and that the stored bases belong to.
    pub fn for_training(&self) -> &Self {
        self.presolved.as_ref().map_or(self, |presolved| &presolved.subproblem)
    }
}
