//! Brings the lazy rows that a solution violates into the slots of the simplex.

use super::instance::Slot;
use super::lazy::{LazyRows, Rows};
use super::program::ScaledLp;
use super::simplex::{NONBASIC, Simplex};
use crate::linalg::Real;
use crate::tolerance;

#[derive(Default)]
pub(super) struct Separator {
    pub rows: Rows,
    /// The row that was scaled last, over the linked columns.
    pub dense: Vec<f64>,
    /// The values within their bounds, scaled and in original units.
    values: Vec<f64>,
    solution: Vec<f64>,
}

impl Separator {
    /// Asks for the rows that the current values may violate.
    pub fn separate<T: Real>(&mut self, simplex: &Simplex<T>, program: &ScaledLp, lazy: &mut impl LazyRows) {
        let lp = &simplex.lp;
        self.values.clear();
        self.values.extend(simplex.value[..lp.n].iter().zip(&lp.lower).zip(&lp.upper).map(
            |((value, &lower), &upper)| {
                let raised = if value.get() < lower { lower } else { value.get() };
                if raised > upper { upper } else { raised }
            },
        ));
        self.solution.clear();
        self.solution.extend(self.values.iter().zip(&program.col_scale).map(|(value, unit)| value * unit));
        self.rows.clear();
        lazy.separate(&self.solution, &mut self.rows);
    }

    /// Scales a separated row into `dense`, and returns its lower bound if the values miss that by more than a share
    /// of the row's terms.
    pub fn violated(&mut self, program: &ScaledLp, index: usize, share: f64) -> Option<f64> {
        let row_lower = self.rows.scale(index, program, &mut self.dense);
        let terms = self.dense.iter().zip(&program.linked).map(|(a, &j)| a * self.values[j]);
        let (activity, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
        let shortfall = row_lower - activity;
        (shortfall.is_finite() && shortfall > share * size + 0.5 * program.leeway(&self.dense, &self.values))
            .then_some(row_lower)
    }

    /// Moves violated lazy rows into the slots of the oldest slack ones. Returns whether any came in.
    pub fn admit<T: Real>(
        &mut self,
        simplex: &mut Simplex<T>,
        program: &ScaledLp,
        lazy: &mut impl LazyRows,
        round: usize,
    ) -> bool {
        if program.slots == 0 {
            return false;
        }
        self.separate(simplex, program, lazy);
        if self.admit_separated(simplex, program, round, 0.0) {
            return true;
        }
        // The worst row may have hidden others. Those that are missed by rounding too stay out: feasibility cuts are often near copies of
        // each other, and would take turns in the slots without end.
        self.rows.has_more && {
            self.rows.wants_all = true;
            self.separate(simplex, program, lazy);
            self.rows.wants_all = false;
            self.admit_separated(simplex, program, round, tolerance::PRIMAL)
        }
    }

    /// A row must be missed by at least `least`, in scaled units.
    fn admit_separated<T: Real>(
        &mut self,
        simplex: &mut Simplex<T>,
        program: &ScaledLp,
        round: usize,
        least: f64,
    ) -> bool {
        let mut admitted = false;
        for index in 0..self.rows.heads.len() {
            let Some(row_lower) = self.violated(program, index, tolerance::SHIFT) else { continue };
            let activity = || self.dense.iter().zip(&program.linked).map(|(a, &j)| a * self.values[j]).sum::<f64>();
            if least > 0.0 && row_lower - activity() < least {
                continue;
            }
            let lp = &simplex.lp;
            let slots = || (0..program.slots).map(|slot| (slot, lp.slot_slack(slot)));
            // A row that is already in is violated by too little for a pivot, and the certificate will judge it.
            if slots().any(|(slot, slack)| lp.lower[slack] == row_lower && lp.slot_row(program, slot) == self.dense) {
                continue;
            }
            let free =
                slots().filter(|&(slot, slack)| simplex.position[slack] != NONBASIC && lp.slots[slot].round < round);
            let Some((slot, _)) = free.min_by_key(|&(slot, _)| (lp.slots[slot].tag.is_some(), lp.slots[slot].round))
            else {
                break;
            };
            simplex.fill_slot(
                program,
                slot,
                &self.dense,
                row_lower,
                Slot { tag: Some(self.rows.heads[index].0), round },
            );
            admitted = true;
        }
        admitted
    }
}
