//! The presolved LP of a node. Training solves it in place of the whole one, since it needs only the value, its slope and
//! the post-decision state.

use super::build::Subproblem;
use crate::graph::formula::Affine;
use crate::lp::{Basis, Postsolve, ScaledLp, presolve};
use crate::tuning::TrainingTuning;
use std::sync::Arc;

/// The presolved LP of a node, and the way back from it.
pub struct PresolvedForm {
    pub subproblem: Subproblem,
    postsolve: Arc<Postsolve>,
    /// The node's place among its twins.
    twin: usize,
}

impl PresolvedForm {
    /// The presolved form of each of some twins, if that pays.
    pub fn of_twins(twins: &[Subproblem], tuning: &TrainingTuning) -> Option<Vec<Self>> {
        if !tuning.presolve || twins[0].program.row_count() < tuning.rows_to_presolve || !twins[0].epigraphs.is_empty()
        {
            return None;
        }
        let presolved = presolve(&twins.iter().map(|twin| &twin.program).collect::<Vec<_>>());
        let size = |program: &ScaledLp| (program.row_count() + program.column_count()) as f64;
        if size(&presolved.programs[0].0) > (1.0 - tuning.least_presolve_gain) * size(&twins[0].program) {
            return None;
        }
        let postsolve = Arc::new(presolved.postsolve);
        let mut forms = Vec::new();
        for (twin, (whole, (program, constant))) in twins.iter().zip(presolved.programs).enumerate() {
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
                block_costs: 0..0,
                holds_terminal_cost: whole.holds_terminal_cost,
                tightened: None,
                epigraphs: Vec::new(),
                rows: Vec::new(),
                is_presolved: true,
            };
            forms.push(Self { subproblem, postsolve: Arc::clone(&postsolve), twin });
        }
        Some(forms)
    }

    /// A basis of the whole LP, from one of this.
    pub fn expand(&self, basis: &Basis, whole: &ScaledLp) -> Basis {
        self.postsolve.expand(basis, self.twin, &self.subproblem.program, whole)
    }
}
