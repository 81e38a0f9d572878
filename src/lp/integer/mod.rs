//! Programs with whole numbers.
//!
//! Most are settled by a short search. The others are presolved and get cutting planes, and the search starts again. The
//! solver's latest LP is never one of that stronger program, whose duals would mean nothing to the caller.

mod branch;
mod request;
mod rounding;
mod tighten;

pub use request::{Branching, Search};

use super::engine::{Status, WIDEST_BOX};
use super::lazy::LazyRows;
use super::program::{Lp, ScaledLp};
use super::solver::Solver;
use rounding::{Inequality, Rounder};

/// The subproblems of the first search.
const FIRST_SEARCH: usize = 128;
/// The same where a program nearly falls into parts.
const SHORT_SEARCH: usize = 16;
/// The most rounds of cuts. They end sooner when one gains less than this share of what all have.
const ROUNDS: usize = 20;
const LEAST_GAIN: f64 = 0.01;
/// A cut stays if the solution is within this share of its terms from it.
const BINDING: f64 = 1e-6;

impl Solver {
    /// Searches for the best solution in whole numbers.
    pub fn branch(&mut self, branching: Branching, lazy: &mut impl LazyRows) -> Search {
        self.branch_after(if branching.is_separable { SHORT_SEARCH } else { FIRST_SEARCH }, branching, lazy)
    }

    /// The same, with this many subproblems in the first search.
    pub fn branch_after(&mut self, first: usize, branching: Branching, lazy: &mut impl LazyRows) -> Search {
        let Branching { program, parameters, integers, known, .. } = branching;
        let (mut search, mut ending) =
            branch::search(self, Branching { subproblems: first, ..branching }, lazy, branching.is_separable);
        let has_any = search.best.is_some() || known.is_finite();
        let is_enough = has_any && (branching.root == Status::Boxed || branching.is_separable);
        if !(ending.is_complete || search.stopped || is_enough) {
            let (stronger, root) = self.strengthen(branching, lazy);
            let known = search.best.as_ref().map_or(known, |best| best.0.min(known));
            let (second, _) =
                branch::search(self, Branching { program: &stronger, root, known, ..branching }, lazy, true);
            let best = second.best.into_iter().chain(search.best).min_by(|a, b| a.0.total_cmp(&b.0));
            let bound = search.bound.max(second.bound.min(best.as_ref().map_or(known, |best| best.0)));
            (search, ending.is_at_best) = (Search { bound, best, stopped: second.stopped }, false);
            self.forget_basis();
        }
        if let Some((_, best)) = search.best.as_ref().filter(|_| branching.settles && !ending.is_at_best) {
            let mut fixed = program.clone();
            integers.iter().for_each(|&column| fixed.set_bounds(column, (best[column], best[column])));
            self.move_to_twin();
            let status = self.solve(&fixed, parameters, branching.start(), lazy, WIDEST_BOX);
            search.stopped |= status == Status::Stopped;
            search.best.take_if(|_| !status.has_solution());
        }
        // Whoever continues from here has the program's own bounds again.
        self.move_to_twin();
        search
    }

    /// A program with the same solutions in whole numbers and a tighter relaxation, which is left solved.
    fn strengthen(&mut self, branching: Branching, lazy: &mut impl LazyRows) -> (ScaledLp, Status) {
        let Branching { program, parameters, integers, .. } = branching;
        let (mut lp, mut is_whole) = (program.unscaled(parameters), vec![false; program.column_count()]);
        integers.iter().for_each(|&column| is_whole[column] = true);
        let mut solve = |solver: &mut Self, program: ScaledLp| {
            solver.forget_basis();
            let status = solver.solve(&program, parameters, branching.start(), lazy, WIDEST_BOX);
            (program, status)
        };
        let mut bounds = tighten::implied_bounds(&lp, &is_whole);
        integers.iter().for_each(|&column| bounds[column] = (bounds[column].0.ceil(), bounds[column].1.floor()));
        // Bounds that cross show that there is no solution, but it is left to the LPs to prove that.
        if bounds.iter().any(|own| own.0 > own.1) {
            return solve(self, program.clone());
        }
        integers.iter().for_each(|&column| lp.bounds[column] = bounds[column]);
        tighten::shrink_coefficients(&mut lp, &is_whole, &bounds);
        let (mut cuts, mut solved) = (Vec::new(), solve(self, program.with_rows_of(&lp)));
        let (first, mut before) = (self.own_bound(), f64::NEG_INFINITY);
        for _ in 0..ROUNDS {
            if solved.1 != Status::Optimal || self.own_bound() - before <= LEAST_GAIN * (self.own_bound() - first) {
                break;
            }
            let new = Rounder::new(&with_cuts(&lp, &cuts), &is_whole, &bounds, &self.solution).cuts();
            if new.is_empty() {
                break;
            }
            let size =
                |cut: &Inequality| cut.terms.iter().map(|term| term.1.abs() * lp.magnitudes[term.0]).sum::<f64>();
            cuts.retain(|cut| cut.excess(&self.solution) >= -BINDING * size(cut));
            cuts.extend(new.into_iter().take(2 * integers.len()));
            (before, solved) = (self.own_bound(), solve(self, program.with_rows_of(&with_cuts(&lp, &cuts))));
        }
        if solved.1 == Status::Failed { solve(self, program.clone()) } else { solved }
    }
}

fn with_cuts(lp: &Lp, cuts: &[Inequality]) -> Lp {
    let mut lp = lp.clone();
    cuts.iter().for_each(|cut| lp.row(cut.terms.iter().copied(), (f64::NEG_INFINITY, cut.limit)));
    lp
}
