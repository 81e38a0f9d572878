//! One whole solve: a start, pivots, lazy rows, the check, and the way back to microlp.

use super::backend::{self, BackendStatus};
use super::basis::Basis;
use super::certificate::DualBound;
use super::lazy::{LazyRows, Rows, Tag};
use super::program::ScaledLp;
use super::simplex::{NONBASIC, Simplex, Slot, Stop};
use crate::linalg::{Sparse, dot, largest, refill};
use crate::tolerance;

/// The artificial box starts this wide, in units of each column's typical size, and widens by this factor.
const BOX_STEP: f64 = 32.0;
/// A solution that still leans on a box this wide is taken to run away.
pub const WIDEST_BOX: f64 = 1e9;

#[derive(Clone, Copy)]
pub enum Start<'a> {
    /// microlp solves from scratch.
    Cold,
    /// The basis of all slacks.
    Slacks,
    From(&'a Basis),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    /// The solution is optimal, and the plane is a lower bound on the value at any parameters.
    Optimal,
    /// The solution is feasible, but the duals give no bound.
    Feasible,
    /// The solution is feasible, and only the artificial box holds it back.
    Boxed,
    /// The plane is positive here, and not at any parameters for which the LP is feasible.
    Infeasible,
    Failed,
}

/// A solver for solving programs of any size. An answer depends on the arguments alone, not on earlier solves.
#[derive(Default)]
pub struct Solver {
    simplex: Simplex,
    rows: Rows,
    dense: Vec<f64>,
    /// The solution, in original units.
    pub solution: Vec<f64>,
    pub plane: DualBound,
    pub solves: u64,
    /// Warm solves that failed their check and went back to microlp.
    pub fallbacks: u64,
}

impl Solver {
    pub fn solve(
        &mut self,
        program: &ScaledLp,
        parameters: &[f64],
        start: Start<'_>,
        lazy: &mut impl LazyRows,
        widest: f64,
    ) -> Status {
        self.solves += 1;
        if !matches!(start, Start::Cold) {
            self.simplex.reset(program, parameters, BOX_STEP);
            let ready = if let Start::From(basis) = start { self.restore(program, basis, lazy) } else { true };
            let status = if ready { self.finish(program, lazy, widest) } else { Status::Failed };
            if !matches!(status, Status::Failed | Status::Feasible) {
                return status;
            }
            self.fallbacks += 1;
        }
        let optimum = self.start_from_backend(program, parameters, lazy);
        let mut status = if optimum.is_some() { self.finish(program, lazy, widest) } else { Status::Failed };
        if status == Status::Failed {
            // microlp gives no ray, so pivots must find the proof of infeasibility or the runaway direction.
            self.simplex.reset(program, parameters, BOX_STEP);
            status = self.finish(program, lazy, widest);
        }
        if let (Status::Failed, Some(optimum)) = (status, optimum) {
            self.simplex.value[..optimum.len()].copy_from_slice(&optimum);
            self.separate(program, lazy);
            return Status::Feasible;
        }
        status
    }

    fn unscale(&mut self, program: &ScaledLp) {
        let Simplex { value, lower, upper, .. } = &self.simplex;
        let inside = value.iter().zip(lower).zip(upper).map(|((&value, &lower), &upper)| {
            let raised = if value < lower { lower } else { value };
            if raised > upper { upper } else { raised }
        });
        self.solution.clear();
        self.solution.extend(inside.zip(&program.col_scale).map(|(value, unit)| value * unit));
    }

    fn restore(&mut self, program: &ScaledLp, basis: &Basis, lazy: &mut impl LazyRows) -> bool {
        for (slot, row) in basis.rows(program).enumerate() {
            self.rows.clear();
            if let Tag::Pooled(id) = row.tag {
                lazy.recall(id, &mut self.rows);
            }
            if let Some((row_lower, coefficients)) = row.words.split_first() {
                let terms = program.linked.iter().copied().zip(coefficients.iter().copied().map(f64::from_bits));
                self.rows.push(row.tag, terms, f64::from_bits(*row_lower));
            }
            if slot >= program.slots || self.rows.heads.is_empty() {
                return false;
            }
            let row_lower = self.rows.scale(0, program, &mut self.dense);
            self.simplex.fill_slot(program, slot, &self.dense, row_lower, Slot { tag: Some(row.tag), round: 0 });
        }
        basis.install(&mut self.simplex, program)
    }

    /// Asks for the rows that the current values may violate.
    fn separate(&mut self, program: &ScaledLp, lazy: &mut impl LazyRows) {
        self.unscale(program);
        self.rows.clear();
        lazy.separate(&self.solution, &mut self.rows);
    }

    /// Scales a separated row into `dense`, and returns its floor if the current values violate it.
    fn violated(&mut self, program: &ScaledLp, index: usize, slack: f64) -> Option<f64> {
        let row_lower = self.rows.scale(index, program, &mut self.dense);
        let activity: f64 = self.dense.iter().zip(&program.linked).map(|(a, &j)| a * self.simplex.value[j]).sum();
        let shortfall = row_lower - activity;
        (shortfall.is_finite() && shortfall > slack * (1.0 + row_lower.abs()) + 2.0 * self.simplex.noise)
            .then_some(row_lower)
    }

    /// Lets microlp solve, with violated rows added until none is left, and builds a basis at its solution.
    fn start_from_backend(
        &mut self,
        program: &ScaledLp,
        parameters: &[f64],
        lazy: &mut impl LazyRows,
    ) -> Option<Vec<f64>> {
        self.simplex.reset(program, parameters, BOX_STEP);
        let (mut more, mut row_lowers, mut tags) = (Sparse::default(), Vec::new(), Vec::new());
        for _ in 0..200 + 20 * program.slots {
            let BackendStatus::Optimal(optimum) =
                backend::solve(program, &self.simplex.lower, &self.simplex.upper, &more, &row_lowers)
            else {
                return None;
            };
            self.simplex.value[..optimum.len()].copy_from_slice(&optimum);
            self.separate(program, lazy);
            let known = row_lowers.len();
            for index in 0..self.rows.heads.len() {
                if let Some(row_lower) = self.violated(program, index, tolerance::CHECK) {
                    more.push(program.linked.iter().copied().zip(self.dense.iter().copied()));
                    row_lowers.push(row_lower);
                    tags.push(self.rows.heads[index].0);
                }
            }
            if row_lowers.len() > known {
                continue;
            }
            let mut order: Vec<usize> = (0..known).collect();
            order.sort_by(|&a, &b| {
                (more.dot(a, &optimum) - row_lowers[a]).total_cmp(&(more.dot(b, &optimum) - row_lowers[b]))
            });
            for (slot, &index) in order.iter().take(program.slots).enumerate() {
                refill(&mut self.dense, program.linked.len(), 0.0);
                more.line(index).iter().for_each(|&(column, a)| self.dense[program.link[column]] = a);
                self.simplex.fill_slot(
                    program,
                    slot,
                    &self.dense,
                    row_lowers[index],
                    Slot { tag: Some(tags[index]), round: 0 },
                );
            }
            self.simplex.cross_over(program, &optimum);
            return Some(optimum);
        }
        None
    }

    /// Moves violated lazy rows into the slots of the oldest slack ones. Returns whether any came in.
    fn admit(&mut self, program: &ScaledLp, lazy: &mut impl LazyRows, round: usize) -> bool {
        self.separate(program, lazy);
        let mut admitted = false;
        for index in 0..self.rows.heads.len() {
            let Some(row_lower) = self.violated(program, index, 2.0 * tolerance::PRIMAL) else { continue };
            let simplex = &self.simplex;
            let slots = || (0..program.slots).map(|slot| (slot, simplex.slot_slack(slot)));
            // A row that is already in has a violation that no pivot can remove.
            if slots()
                .any(|(slot, slack)| simplex.lower[slack] == row_lower && simplex.slot_row(program, slot) == self.dense)
            {
                continue;
            }
            let free = slots()
                .filter(|&(slot, slack)| simplex.position[slack] != NONBASIC && simplex.slots[slot].round < round);
            let Some((slot, _)) =
                free.min_by_key(|&(slot, _)| (simplex.slots[slot].tag.is_some(), simplex.slots[slot].round))
            else {
                break;
            };
            self.simplex.fill_slot(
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

    /// Goes from the installed basis to an answer that has passed its check.
    fn finish(&mut self, program: &ScaledLp, lazy: &mut impl LazyRows, widest: f64) -> Status {
        let mut repairs = 0;
        self.simplex.recompute(program);
        for round in 1..2000 + 100 * program.slots {
            let stop = self.simplex.run(program);
            if matches!(stop, Stop::Optimal) && self.admit(program, lazy, round) {
                continue;
            }
            let simplex = &mut self.simplex;
            let boxed = (0..simplex.n + simplex.m).any(|variable| simplex.at_artificial_bound(variable));
            match stop {
                Stop::Infeasible if simplex.proves_infeasible(program, &mut self.plane) => return Status::Infeasible,
                Stop::Optimal | Stop::Infeasible if boxed && simplex.radius < widest => {
                    simplex.radius *= BOX_STEP;
                    simplex.recompute(program);
                    continue;
                }
                Stop::Optimal if simplex.is_feasible(program) => match simplex.dual_bound(program, &mut self.plane) {
                    Some(true) => return Status::Optimal,
                    None if boxed => return Status::Boxed,
                    _ if repairs >= 2 => return Status::Feasible,
                    _ => {}
                },
                _ => {}
            }
            repairs += 1;
            if repairs > 3 || !simplex.refactor(program) {
                break;
            }
            simplex.recompute(program);
        }
        Status::Failed
    }

    pub fn basis(&self, program: &ScaledLp) -> Basis {
        Basis::of(&self.simplex, program)
    }

    /// The plane's value at the parameters.
    pub fn bound(&self) -> f64 {
        self.plane.intercept + dot(&self.plane.slope, &self.solution)
    }

    /// How the value changes with a row's bound.
    pub fn dual(&self, program: &ScaledLp, row: usize) -> f64 {
        self.simplex.reduced[self.simplex.n + row] * program.cost_scale / program.row_scale[row]
    }

    /// How the value changes with a column's bound, or with a parameter.
    pub fn reduced_cost(&self, program: &ScaledLp, column: usize) -> f64 {
        self.simplex.reduced[column] * program.cost_scale / program.col_scale[column]
    }

    /// The columns that the artificial box holds back or drags along, after [`Status::Boxed`].
    pub fn unbounded_columns(&self, program: &ScaledLp) -> impl Iterator<Item = usize> {
        let simplex = &self.simplex;
        (program.parameters..simplex.n)
            .filter(|&j| simplex.at_artificial_bound(j) || simplex.value[j].abs() > simplex.radius / BOX_STEP)
    }

    /// The rows, column bounds and lazy rows in the proof, after [`Status::Infeasible`].
    pub fn conflict(&self, program: &ScaledLp) -> (Vec<usize>, Vec<usize>, Vec<Tag>) {
        let Simplex { row_ep, row_ap, slots, .. } = &self.simplex;
        let noise = tolerance::DUAL * largest(row_ep.iter().map(|row_ep| row_ep.abs()));
        let lazy = slots.iter().zip(&row_ep[program.row_count()..]);
        (
            (0..program.row_count()).filter(|&row| row_ep[row].abs() > noise).collect(),
            (program.parameters..program.column_count()).filter(|&column| row_ap[column].abs() > noise).collect(),
            lazy.filter_map(|(slot, row_ep)| slot.tag.filter(|_| row_ep.abs() > noise)).collect(),
        )
    }
}
