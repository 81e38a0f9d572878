//! One whole solve, and what happens when its answer fails the check.
//!
//! An answer in `f64` that fails is first refined. If it still fails, the simplex goes on from the same basis in
//! double-double arithmetic, which is precision boosting (Eifler, Nicolas-Thouvenin and Gleixner, 2025). Next comes
//! a start from scratch, by microlp. A pivot on mere rounding can lead to values so large that a clear infeasibility looks like
//! rounding too. So the last resort takes the data literally, in double-double from the start.

use super::basis::Basis;
use super::certificate::{Answer, DualBound, Proof, boxed};
use super::engine::{Engine, Output, Start, Status, WIDEST_BOX};
use super::lazy::{LazyRows, NoRows, Tag};
use super::program::ScaledLp;
use super::simplex::{FIRST_RADIUS, NONBASIC, Simplex};
use super::twins::TwinBounds;
use crate::control::StopSignal;
use crate::linalg::{Precise, dot};
use crate::tolerance;
use std::mem::take;

/// What some solves took.
#[derive(Clone, Copy, Debug, Default)]
pub struct Work {
    pub solves: u64,
    pub pivots: u64,
    /// Answers in `f64` that were refined before their check.
    pub refinements: u64,
    /// Attempts that went on in double-double arithmetic.
    pub precise_solves: u64,
    /// Solves that failed their check in both precisions, and went to microlp.
    pub fallbacks: u64,
}

impl std::ops::AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.solves += other.solves;
        self.pivots += other.pivots;
        self.refinements += other.refinements;
        self.precise_solves += other.precise_solves;
        self.fallbacks += other.fallbacks;
    }
}

/// Solves programs of any size. Except after [`Start::Continue`], an answer depends on the arguments alone.
#[derive(Default)]
pub struct Solver {
    fast: Engine<f64>,
    precise: Engine<Precise>,
    output: Output,
    /// Whether the fast simplex holds a basis with valid factors and duals.
    can_continue: bool,
    status: Option<Status>,
    /// The plane's intercept as the latest solve left it, before a caller's constant.
    own_intercept: f64,
    /// The solution, in original units.
    pub solution: Vec<f64>,
    work: Work,
}

impl Solver {
    /// Makes the solves from now on end with [`Status::Stopped`] once a signal is raised.
    pub fn obey(&mut self, signal: &StopSignal) {
        self.fast.pivoting.signal.clone_from(signal);
        self.precise.pivoting.signal.clone_from(signal);
    }

    pub fn signal(&self) -> &StopSignal {
        &self.fast.pivoting.signal
    }

    /// The work since this was last called.
    pub fn take_work(&mut self) -> Work {
        let pivots = take(&mut self.fast.pivoting.pivots) + take(&mut self.precise.pivoting.pivots);
        Work { pivots, refinements: take(&mut self.output.refinements), ..take(&mut self.work) }
    }

    pub fn solve(
        &mut self,
        program: &ScaledLp,
        parameters: &[f64],
        start: Start<'_>,
        lazy: &mut impl LazyRows,
        widest: f64,
    ) -> Status {
        self.work.solves += 1;
        let (first, second) = match start {
            Start::Cold => (Start::Cold, Start::Slacks),
            Start::Continue | Start::Resume if !self.can_continue => (Start::Slacks, Start::Cold),
            other => (other, Start::Cold),
        };
        let mut status = self.attempt(program, parameters, first, lazy, widest);
        if status == Status::Failed && matches!(first, Start::From(_) | Start::Continue | Start::Resume) {
            status = self.attempt(program, parameters, Start::Slacks, lazy, widest);
        }
        if status == Status::Failed {
            self.work.fallbacks += 1;
            status = self.attempt(program, parameters, second, lazy, widest);
        }
        if status == Status::Failed
            && self.fast.start(program, parameters, Start::Slacks, lazy, &mut self.output.separator)
        {
            status = self.go_on_precisely(program, parameters, lazy, widest, true);
        }
        (self.status, self.own_intercept) = (Some(status), self.output.plane.intercept);
        self.solution.clear();
        self.solution
            .extend(self.output.answer.values.iter().zip(&program.col_scale).map(|(value, unit)| value * unit));
        status
    }

    /// Solves from one start, in `f64` and then if need be in double-double.
    fn attempt(
        &mut self,
        program: &ScaledLp,
        parameters: &[f64],
        start: Start<'_>,
        lazy: &mut impl LazyRows,
        widest: f64,
    ) -> Status {
        let Self { fast, output, .. } = self;
        self.can_continue = false;
        if !fast.start(program, parameters, start, lazy, &mut output.separator) {
            return Status::Failed;
        }
        if let Some(status) = fast.optimize(program, lazy, widest, output) {
            self.can_continue = status != Status::Stopped;
            return status;
        }
        self.go_on_precisely(program, parameters, lazy, widest, false)
    }

    /// Solves in double-double, from the basis that the simplex in `f64` holds. A literal solve shifts no data.
    fn go_on_precisely(
        &mut self,
        program: &ScaledLp,
        parameters: &[f64],
        lazy: &mut impl LazyRows,
        widest: f64,
        is_literal: bool,
    ) -> Status {
        let Self { fast, precise, output, .. } = self;
        precise.simplex.is_literal = is_literal;
        self.work.precise_solves += 1;
        if !precise.simplex.take_over(&mut fast.simplex, program) {
            precise.simplex.reset(program, parameters);
        }
        precise.simplex.recompute(program);
        let status = precise.optimize(program, lazy, widest, output).unwrap_or(Status::Failed);
        if fast.simplex.take_over(&mut precise.simplex, program) && !matches!(status, Status::Failed | Status::Stopped)
        {
            fast.simplex.recompute(program);
            self.can_continue = true;
        }
        status
    }

    /// Another optimal solution, in which the columns that make no difference to the cost are as small as they can
    /// simply be made, and the `fixed` ones have not moved. `None` if there is no such other solution.
    ///
    /// Call it after an optimal solve, whose duals it replaces. It asks for no lazy rows.
    pub fn plainest_solution(&mut self, program: &ScaledLp, fixed: impl Iterator<Item = usize>) -> Option<Vec<f64>> {
        if !take(&mut self.can_continue) {
            return None;
        }
        let simplex = &mut self.fast.simplex;
        let is_idle = |simplex: &Simplex<f64>, j: usize| {
            simplex.position[j] == NONBASIC
                && simplex.reduced[j].abs() <= tolerance::DUAL
                && simplex.value[j] != simplex.lp.nearest_to_zero(j)
        };
        for column in fixed {
            let value = self.output.answer.values[column];
            (simplex.lp.lower[column], simplex.lp.upper[column]) = (value, value);
        }
        let idle: Vec<usize> = (0..program.first_point).filter(|&j| is_idle(simplex, j)).collect();
        if idle.is_empty() {
            return None;
        }
        idle.into_iter().for_each(|column| simplex.value[column] = f64::NAN);
        simplex.recompute(program);
        let status = self.fast.optimize(program, &mut NoRows, WIDEST_BOX, &mut self.output);
        let values = self.output.answer.values.iter().zip(&program.col_scale);
        (status == Some(Status::Optimal)).then(|| values.map(|(value, unit)| value * unit).collect())
    }

    /// After an optimal solve with free parameters: makes the plane the one that its duals prove for the `program` itself.
    /// Returns false if they prove none.
    pub fn prove_for(&mut self, program: &ScaledLp) -> bool {
        let Output { answer, plane, .. } = &mut self.output;
        answer.dual_bound(program, &self.fast.simplex.lp, plane) != Proof::Nothing
    }

    /// Lets the solves that continue from this one end this far above the optimum, if that spares scanning all points.
    pub fn allow_excess(&mut self, excess: f64) {
        self.fast.pivoting.shortlist.allowance = excess;
    }

    /// After [`Status::Optimal`] for the twin `own`: what to add to the plane so that it holds for each of the twins.
    pub fn shifts_to_twins(&self, program: &ScaledLp, twins: &TwinBounds, own: usize) -> Vec<f64> {
        let (Answer { duals, reduced, .. }, mut shifts) = (&self.output.answer, Vec::new());
        twins.shifts(
            own,
            |variable| variable.checked_sub(program.column_count()).map_or_else(|| reduced[variable], |row| duals[row]),
            &mut shifts,
        );
        shifts.iter_mut().for_each(|shift| *shift *= program.cost_scale);
        shifts
    }

    /// Tells the solver that the next [`Start::Continue`] is for a twin of the last program.
    pub fn move_to_twin(&mut self) {
        self.fast.has_new_bounds = true;
    }

    /// Makes the next [`Start::Continue`] start from the slacks.
    pub fn forget_basis(&mut self) {
        self.can_continue = false;
    }

    pub fn basis(&self, program: &ScaledLp) -> Basis {
        Basis::of(&self.fast.simplex, program)
    }

    /// The numbers of the pooled lazy rows that are tight in the latest basis.
    pub fn tight_rows(&self) -> impl Iterator<Item = u64> {
        let Simplex { lp, position, .. } = &self.fast.simplex;
        lp.slots.iter().enumerate().filter_map(|(slot, contents)| match contents.tag {
            Some(Tag::Pooled(id)) if position[lp.slot_slack(slot)] == NONBASIC => Some(id),
            _ => None,
        })
    }

    /// The bound that the duals give, after [`Status::Optimal`] or [`Status::Infeasible`].
    pub fn plane(&self) -> &DualBound {
        &self.output.plane
    }

    /// Adds a constant of the objective to the plane.
    pub fn add_constant(&mut self, constant: f64) {
        self.output.plane.intercept += constant;
    }

    /// The bound that the latest solve proved for the program itself, without a constant that was added since.
    pub(super) fn own_bound(&self) -> f64 {
        self.own_intercept + dot(&self.plane().slope, &self.solution)
    }

    /// The plane's value at the parameters.
    pub fn bound(&self) -> f64 {
        self.plane().intercept + dot(&self.plane().slope, &self.solution)
    }

    /// How the value changes with a row's bound.
    pub fn dual(&self, program: &ScaledLp, row: usize) -> f64 {
        self.output.answer.duals[row] * program.cost_scale / program.row_scale[row]
    }

    /// How the value changes with a column's bound, or with a parameter.
    pub fn reduced_cost(&self, program: &ScaledLp, column: usize) -> f64 {
        self.output.answer.reduced[column] * program.cost_scale / program.col_scale[column]
    }

    /// How the value changes with the lower side of a lazy row that has a coefficient for some column.
    pub fn lazy_dual(&self, program: &ScaledLp, tag: Tag, (column, coefficient): (usize, f64)) -> f64 {
        let lp = &self.fast.simplex.lp;
        let slots = (0..program.slots).filter(|&slot| lp.slots[slot].tag == Some(tag));
        let scaled = slots.map(|slot| {
            self.output.answer.duals[program.row_count() + slot] * lp.slot_row(program, slot)[program.link[column]]
        });
        scaled.sum::<f64>() * program.cost_scale / (coefficient * program.col_scale[column])
    }

    /// The lazy columns in the solution, each with its weight.
    pub fn mix(&self, program: &ScaledLp) -> impl Iterator<Item = (usize, f64)> {
        let weights = self.fast.simplex.lp.points.iter().zip(&self.solution[program.first_point..]);
        weights.map(|(point, &weight)| (point.0, weight)).filter(|share| share.1 > 0.0)
    }

    /// After [`Status::Infeasible`]: a direction in which a new point of the hull would break the proof.
    pub fn shortfall(&self, program: &ScaledLp) -> Vec<f64> {
        let rows = program.first_hull_row()..program.row_count().saturating_sub(1);
        rows.map_while(|row| self.output.answer.duals.get(row).copied()).collect()
    }

    /// Whether the artificial box holds back anything, so that the objective is not the LP's own.
    pub fn is_boxed(&self) -> bool {
        self.status == Some(Status::Boxed)
    }

    /// Whether the artificial box holds back a decision, and not just a column that measures a cost.
    pub fn runs_away(&self, program: &ScaledLp) -> bool {
        boxed(program, &self.fast.simplex).0 || self.output.dragged.is_some()
    }

    /// The columns that the artificial box holds back or drags along, after [`Status::Boxed`]. Columns that only
    /// measure a cost are left out.
    pub fn unbounded_columns(&self, program: &ScaledLp) -> impl Iterator<Item = usize> {
        let (simplex, values) = (&self.fast.simplex, &self.output.answer.values);
        let far = (simplex.radius > FIRST_RADIUS).then_some(simplex.radius / FIRST_RADIUS).or(self.output.dragged);
        (program.parameters..program.first_point)
            .filter(move |&j| !program.measures_cost(j) && far.is_some_and(|far| values[j].abs() > far))
    }

    /// The rows, the column bounds and the lazy rows in the proof, after [`Status::Infeasible`]. Each column comes
    /// with whether the bound is its upper one.
    pub fn conflict(&self, program: &ScaledLp) -> (Vec<usize>, Vec<(usize, bool)>, Vec<Tag>) {
        let Answer { duals, reduced, .. } = &self.output.answer;
        let lazy = self.fast.simplex.lp.slots.iter().zip(&duals[program.row_count()..]);
        let columns = (program.parameters..program.first_point).filter(|&column| reduced[column] != 0.0);
        (
            (0..program.row_count()).filter(|&row| duals[row] != 0.0).collect(),
            columns.map(|column| (column, reduced[column] < 0.0)).collect(),
            lazy.filter_map(|(slot, dual)| slot.tag.filter(|_| *dual != 0.0)).collect(),
        )
    }
}
