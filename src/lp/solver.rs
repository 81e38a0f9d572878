//! One whole solve: a start, pivots, lazy rows, the check, and the way back to microlp.

use super::backend::{self, Verdict};
use super::basis::Basis;
use super::certificate::Plane;
use super::program::{Program, unit};
use super::simplex::{NONBASIC, Simplex, Slot, Stop};
use crate::linalg::{Sparse, dot, largest, refill};
use crate::tolerance;

/// The artificial box starts this wide, in units of each column's typical size, and widens by this factor.
const BOX_STEP: f64 = 32.0;
/// A solution that still leans on a box this wide is taken to run away.
pub const WIDEST_BOX: f64 = 1e9;

/// Names a lazy row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tag {
    /// A row that [`LazyRows::recall`] can give again. Its number is below 2^63.
    Pooled(u64),
    /// A row that a stored basis must carry itself. The number is the owner's to read.
    Carried(u64),
}

impl Tag {
    const CARRIED: u64 = 1 << 63;

    pub(super) fn to_word(self) -> u64 {
        match self {
            Self::Pooled(id) => id,
            Self::Carried(id) => id | Self::CARRIED,
        }
    }

    pub(super) fn from_word(word: u64) -> Self {
        if word < Self::CARRIED { Self::Pooled(word) } else { Self::Carried(word - Self::CARRIED) }
    }
}

/// Rows `terms · v >= floor` in original units. Terms in the same column add up.
#[derive(Default)]
pub struct Rows {
    terms: Sparse,
    heads: Vec<(Tag, f64)>,
}

impl Rows {
    /// Adds terms to the row that the next [`Self::push`] completes.
    pub fn extend(&mut self, terms: impl IntoIterator<Item = (usize, f64)>) {
        self.terms.extend(terms);
    }

    pub fn push(&mut self, tag: Tag, terms: impl IntoIterator<Item = (usize, f64)>, floor: f64) {
        self.terms.push(terms);
        self.heads.push((tag, floor));
    }

    fn clear(&mut self) {
        self.terms.clear();
        self.heads.clear();
    }

    /// Scales a row into `dense`, over the linked columns, and returns its scaled floor.
    fn scale(&self, index: usize, program: &Program, dense: &mut Vec<f64>) -> f64 {
        refill(dense, program.linked.len(), 0.0);
        for &(column, a) in self.terms.line(index) {
            dense[program.link[column]] += a * program.column_units[column];
        }
        let factor = 1.0 / unit(largest(dense.iter().map(|a| a.abs())));
        dense.iter_mut().for_each(|a| *a *= factor);
        self.heads[index].1 * factor
    }
}

/// Rows that belong to an LP, but are too many to write down.
pub trait LazyRows {
    /// Adds rows that a solution may violate.
    fn separate(&mut self, solution: &[f64], rows: &mut Rows);
    /// Adds a pooled row, if it still exists.
    fn recall(&mut self, id: u64, rows: &mut Rows);
}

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

/// A workspace for solving programs of any size. An answer depends on the arguments alone, not on earlier solves.
#[derive(Default)]
pub struct Solver {
    simplex: Simplex,
    rows: Rows,
    dense: Vec<f64>,
    /// The solution, in original units.
    pub solution: Vec<f64>,
    pub plane: Plane,
    pub solves: u64,
    /// Warm solves that failed their check and went back to microlp.
    pub fallbacks: u64,
}

impl Solver {
    pub fn solve(
        &mut self,
        program: &Program,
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

    fn unscale(&mut self, program: &Program) {
        let Simplex { value, lower, upper, .. } = &self.simplex;
        let inside = value.iter().zip(lower).zip(upper).map(|((&value, &lower), &upper)| {
            let raised = if value < lower { lower } else { value };
            if raised > upper { upper } else { raised }
        });
        self.solution.clear();
        self.solution.extend(inside.zip(&program.column_units).map(|(value, unit)| value * unit));
    }

    fn restore(&mut self, program: &Program, basis: &Basis, lazy: &mut impl LazyRows) -> bool {
        for (slot, row) in basis.rows(program).enumerate() {
            self.rows.clear();
            if let Tag::Pooled(id) = row.tag {
                lazy.recall(id, &mut self.rows);
            }
            if let Some((floor, coefficients)) = row.words.split_first() {
                let terms = program.linked.iter().copied().zip(coefficients.iter().copied().map(f64::from_bits));
                self.rows.push(row.tag, terms, f64::from_bits(*floor));
            }
            if slot >= program.slots || self.rows.heads.is_empty() {
                return false;
            }
            let floor = self.rows.scale(0, program, &mut self.dense);
            self.simplex.fill_slot(program, slot, &self.dense, floor, Slot { tag: Some(row.tag), round: 0 });
        }
        basis.install(&mut self.simplex, program)
    }

    /// Asks for the rows that the current values may violate.
    fn separate(&mut self, program: &Program, lazy: &mut impl LazyRows) {
        self.unscale(program);
        self.rows.clear();
        lazy.separate(&self.solution, &mut self.rows);
    }

    /// Scales a separated row into `dense`, and returns its floor if the current values violate it.
    fn violated(&mut self, program: &Program, index: usize, slack: f64) -> Option<f64> {
        let floor = self.rows.scale(index, program, &mut self.dense);
        let activity: f64 = self.dense.iter().zip(&program.linked).map(|(a, &j)| a * self.simplex.value[j]).sum();
        let shortfall = floor - activity;
        (shortfall.is_finite() && shortfall > slack * (1.0 + floor.abs()) + 2.0 * self.simplex.noise).then_some(floor)
    }

    /// Lets microlp solve, with violated rows added until none is left, and builds a basis at its solution.
    fn start_from_backend(
        &mut self,
        program: &Program,
        parameters: &[f64],
        lazy: &mut impl LazyRows,
    ) -> Option<Vec<f64>> {
        self.simplex.reset(program, parameters, BOX_STEP);
        let (mut more, mut floors, mut tags) = (Sparse::default(), Vec::new(), Vec::new());
        for _ in 0..200 + 20 * program.slots {
            let Verdict::Optimal(optimum) =
                backend::solve(program, &self.simplex.lower, &self.simplex.upper, &more, &floors)
            else {
                return None;
            };
            self.simplex.value[..optimum.len()].copy_from_slice(&optimum);
            self.separate(program, lazy);
            let known = floors.len();
            for index in 0..self.rows.heads.len() {
                if let Some(floor) = self.violated(program, index, tolerance::CHECK) {
                    more.push(program.linked.iter().copied().zip(self.dense.iter().copied()));
                    floors.push(floor);
                    tags.push(self.rows.heads[index].0);
                }
            }
            if floors.len() > known {
                continue;
            }
            let mut order: Vec<usize> = (0..known).collect();
            order.sort_by(|&a, &b| (more.dot(a, &optimum) - floors[a]).total_cmp(&(more.dot(b, &optimum) - floors[b])));
            for (slot, &index) in order.iter().take(program.slots).enumerate() {
                refill(&mut self.dense, program.linked.len(), 0.0);
                more.line(index).iter().for_each(|&(column, a)| self.dense[program.link[column]] = a);
                self.simplex.fill_slot(
                    program,
                    slot,
                    &self.dense,
                    floors[index],
                    Slot { tag: Some(tags[index]), round: 0 },
                );
            }
            self.simplex.cross_over(program, &optimum);
            return Some(optimum);
        }
        None
    }

    /// Moves violated lazy rows into the slots of the oldest slack ones. Returns whether any came in.
    fn admit(&mut self, program: &Program, lazy: &mut impl LazyRows, round: usize) -> bool {
        self.separate(program, lazy);
        let mut admitted = false;
        for index in 0..self.rows.heads.len() {
            let Some(floor) = self.violated(program, index, 2.0 * tolerance::PRIMAL) else { continue };
            let simplex = &self.simplex;
            let slots = || (0..program.slots).map(|slot| (slot, simplex.slot_slack(slot)));
            // A row that is already in has a violation that no pivot can remove.
            if slots()
                .any(|(slot, slack)| simplex.lower[slack] == floor && simplex.slot_row(program, slot) == self.dense)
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
                floor,
                Slot { tag: Some(self.rows.heads[index].0), round },
            );
            admitted = true;
        }
        admitted
    }

    /// Goes from the installed basis to an answer that has passed its check.
    fn finish(&mut self, program: &Program, lazy: &mut impl LazyRows, widest: f64) -> Status {
        let mut repairs = 0;
        self.simplex.recompute(program);
        for round in 1..2000 + 100 * program.slots {
            let stop = self.simplex.run(program);
            if matches!(stop, Stop::Optimal) && self.admit(program, lazy, round) {
                continue;
            }
            let simplex = &mut self.simplex;
            let boxed = (0..simplex.n + simplex.m).any(|variable| simplex.on_wall(variable));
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

    pub fn basis(&self, program: &Program) -> Basis {
        Basis::of(&self.simplex, program)
    }

    /// The plane's value at the parameters.
    pub fn bound(&self) -> f64 {
        self.plane.intercept + dot(&self.plane.slope, &self.solution)
    }

    /// How the value changes with a row's bound.
    pub fn dual(&self, program: &Program, row: usize) -> f64 {
        self.simplex.reduced[self.simplex.n + row] * program.cost_unit / program.row_units[row]
    }

    /// How the value changes with a column's bound, or with a parameter.
    pub fn reduced_cost(&self, program: &Program, column: usize) -> f64 {
        self.simplex.reduced[column] * program.cost_unit / program.column_units[column]
    }

    /// The columns that the artificial box holds back or drags along, after [`Status::Boxed`].
    pub fn runaways(&self, program: &Program) -> impl Iterator<Item = usize> {
        let simplex = &self.simplex;
        (program.parameters..simplex.n)
            .filter(|&j| simplex.on_wall(j) || simplex.value[j].abs() > simplex.radius / BOX_STEP)
    }

    /// The rows, column bounds and lazy rows in the proof, after [`Status::Infeasible`].
    pub fn conflict(&self, program: &Program) -> (Vec<usize>, Vec<usize>, Vec<Tag>) {
        let Simplex { rho, alpha, slots, .. } = &self.simplex;
        let noise = tolerance::DUAL * largest(rho.iter().map(|rho| rho.abs()));
        let lazy = slots.iter().zip(&rho[program.row_count()..]);
        (
            (0..program.row_count()).filter(|&row| rho[row].abs() > noise).collect(),
            (program.parameters..program.column_count()).filter(|&column| alpha[column].abs() > noise).collect(),
            lazy.filter_map(|(slot, rho)| slot.tag.filter(|_| rho.abs() > noise)).collect(),
        )
    }
}
