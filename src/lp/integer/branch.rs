//! Branch and bound over the warm dual simplex (Land and Doig, 1960).
//!
//! Every subproblem differs from the one before only in its bounds, so the simplex goes on with its factors. The search
//! dives until it can prune, and then takes the open subproblem with the lowest bound. It branches by pseudocosts.
//! Its bound is made of the checked dual bounds of the LPs, and a solution counts only once its LP has been solved with
//! the integers fixed. So no tolerance on integrality can make either wrong.

use super::request::{Branching, Search};
use crate::lp::engine::{Status, WIDEST_BOX};
use crate::lp::lazy::LazyRows;
use crate::lp::program::ScaledLp;
use crate::lp::solver::Solver;
use crate::tolerance;
use std::collections::BinaryHeap;

/// The clock is read after this many subproblems.
const SUBPROBLEMS_PER_CHECK: usize = 64;
/// A search that has found no solution goes on for this many times its limit.
const PATIENCE: usize = 10;
/// Local search tries each move at most this often.
const DESCENT_ROUNDS: usize = 4;

type Ranges = Vec<(f64, f64)>;

/// How a search has ended.
#[derive(Clone, Copy)]
pub struct Ending {
    /// Whether the solver's latest LP was that of the best solution.
    pub is_at_best: bool,
    /// Whether no subproblem was left open.
    pub is_complete: bool,
}

struct Subproblem {
    bound: f64,
    ranges: Ranges,
    /// The integer that was branched on, whether upwards, and how far that moved it.
    origin: Option<(usize, bool, f64)>,
}

impl PartialEq for Subproblem {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Subproblem {}

impl PartialOrd for Subproblem {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Subproblem {
    /// The lowest bound is the greatest, since a heap gives that first.
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        other.bound.total_cmp(&self.bound)
    }
}

struct Tree<'a, L> {
    solver: &'a mut Solver,
    program: ScaledLp,
    integers: &'a [usize],
    lazy: &'a mut L,
    branching: Branching<'a>,
    search: Search,
    /// Subproblems whose bound is not below this are dropped.
    cutoff: f64,
    open: BinaryHeap<Subproblem>,
    /// For each integer, and last for all together: the sum and the count of the gains per unit, down and up.
    pseudocosts: Vec<[(f64, f64); 2]>,
    ending: Ending,
}

/// One search of a program as it stands. The last one for a program dives first, and goes past its limit for a first solution.
pub fn search(solver: &mut Solver, branching: Branching, lazy: &mut impl LazyRows, is_last: bool) -> (Search, Ending) {
    let Branching { program, integers, root, .. } = branching;
    let whole = |&column: &usize| {
        let (lower, upper) = program.bounds(column);
        ((lower - tolerance::SHIFT * lower.abs()).ceil(), (upper + tolerance::SHIFT * upper.abs()).floor())
    };
    let first = Subproblem { bound: f64::NEG_INFINITY, ranges: integers.iter().map(whole).collect(), origin: None };
    let mut tree = Tree {
        cutoff: branching.known - tolerance::INTEGER_GAP * program.objective_size(&solver.solution),
        solver,
        program: program.clone(),
        integers,
        lazy,
        branching,
        search: Search { bound: f64::INFINITY, best: None, stopped: false },
        open: BinaryHeap::new(),
        pseudocosts: vec![[(0.0, 0.0); 2]; integers.len() + 1],
        ending: Ending { is_at_best: false, is_complete: true },
    };
    if first.ranges.iter().all(|range| range.0 <= range.1) {
        let is_same = integers.iter().zip(&first.ranges).all(|(&column, range)| program.bounds(column) == *range);
        let mut status = if is_same { root } else { tree.solve(&first.ranges) };
        if is_last && status == Status::Optimal {
            tree.dive(first.ranges.clone());
            status = tree.solve(&first.ranges);
        }
        let ranges = first.ranges.clone();
        tree.run(first, status, if is_last { PATIENCE } else { 1 });
        if branching.is_separable && !tree.ending.is_complete && root == Status::Optimal {
            tree.descend(&ranges);
        }
    }
    (tree.search, tree.ending)
}

impl<L: LazyRows> Tree<'_, L> {
    fn solve(&mut self, ranges: &[(f64, f64)]) -> Status {
        self.integers.iter().zip(ranges).for_each(|(&column, &range)| self.program.set_bounds(column, range));
        self.solver.move_to_twin();
        self.ending.is_at_best = false;
        let status =
            self.solver.solve(&self.program, self.branching.parameters, self.branching.start(), self.lazy, WIDEST_BOX);
        self.search.stopped |= status == Status::Stopped;
        status
    }

    fn give_up(&mut self, bound: f64) {
        self.search.bound = self.search.bound.min(bound);
    }

    fn run(&mut self, first: Subproblem, root: Status, patience: usize) {
        let mut next = self.examine(first, root);
        for count in 1.. {
            let Some(subproblem) = next.take().or_else(|| self.open.pop()) else { return };
            // Where the LPs give no bound, as before there are cuts, any solution is as good as another.
            let has_any = self.search.best.is_some() || self.branching.known.is_finite();
            let is_enough = has_any && (count > self.branching.subproblems || root == Status::Boxed);
            self.search.stopped |= count % SUBPROBLEMS_PER_CHECK == 0 && self.solver.signal().is_raised();
            if is_enough || self.search.stopped || count > patience * self.branching.subproblems {
                self.ending.is_complete = false;
                return self
                    .give_up(self.open.peek().map_or(subproblem.bound, |other| other.bound.min(subproblem.bound)));
            }
            if subproblem.bound >= self.cutoff {
                self.give_up(subproblem.bound);
            } else {
                let status = self.solve(&subproblem.ranges);
                next = self.examine(subproblem, status);
            }
        }
    }

    /// Prunes a subproblem that has just been solved, or splits it. Returns the half to go on with.
    fn examine(
        &mut self,
        Subproblem { bound: before, mut ranges, origin }: Subproblem,
        status: Status,
    ) -> Option<Subproblem> {
        match status {
            Status::Infeasible => return None,
            Status::Failed | Status::Stopped => {
                self.give_up(before);
                return None;
            }
            _ => {}
        }
        let own = if status == Status::Optimal { self.solver.own_bound() } else { f64::NEG_INFINITY };
        let bound = own.max(before);
        if let Some((integer, is_up, distance)) =
            origin.filter(|origin| before.is_finite() && origin.2 > tolerance::NEARLY_WHOLE)
        {
            for place in [integer, self.integers.len()] {
                let (sum, count) = &mut self.pseudocosts[place][usize::from(is_up)];
                (*sum, *count) = (*sum + (bound - before) / distance, *count + 1.0);
            }
        }
        if bound >= self.cutoff {
            self.give_up(bound);
            return None;
        }
        let values = self.values_within(&ranges);
        let miss = |k: usize| (values[k] - values[k].round()).abs();
        let worst = (0..values.len()).max_by(|&a, &b| miss(a).total_cmp(&miss(b)))?;
        if miss(worst) > tolerance::NEARLY_WHOLE {
            self.narrow_by_reduced_costs(own, &mut ranges);
            return self.split(self.most_promising(&values), &values, ranges, bound);
        }
        let fixed: Ranges = values.iter().map(|value| (value.round(), value.round())).collect();
        if fixed == ranges || self.solve(&fixed).has_solution() {
            self.update_incumbent();
        }
        if miss(worst) == 0.0 || bound >= self.cutoff {
            self.give_up(bound);
            return None;
        }
        self.split(worst, &values, ranges, bound)
    }

    /// A value that rounding has put just outside its range would be split into that same range, for ever.
    fn values_within(&self, ranges: &Ranges) -> Vec<f64> {
        self.integers
            .iter()
            .zip(ranges)
            .map(|(&column, range)| self.solver.solution[column].max(range.0).min(range.1))
            .collect()
    }

    /// Looks for a good solution from an optimal relaxation. It rounds the value that is nearest to a whole number, and the other
    /// way if that fails.
    fn dive(&mut self, mut ranges: Ranges) {
        for _ in 0..2 * ranges.len() {
            let values = self.values_within(&ranges);
            let miss = |k: usize| (values[k] - values[k].round()).abs();
            let fractional = (0..values.len()).filter(|&k| miss(k) > tolerance::NEARLY_WHOLE);
            let Some(next) = fractional.min_by(|&a, &b| miss(a).total_cmp(&miss(b))) else {
                if self
                    .solve(&values.iter().map(|value| (value.round(), value.round())).collect::<Ranges>())
                    .has_solution()
                {
                    self.update_incumbent();
                }
                return;
            };
            let mut halves = [(ranges[next].0, values[next].floor()), (values[next].ceil(), ranges[next].1)];
            halves.rotate_left(usize::from(values[next].round() > values[next]));
            let goes_on = |half| {
                ranges[next] = half;
                self.solve(&ranges) == Status::Optimal && self.solver.own_bound() < self.cutoff
            };
            if !halves.into_iter().any(goes_on) {
                return;
            }
        }
    }

    /// Local search: moves one integer of the best solution at a time by one, for as long as that helps.
    fn descend(&mut self, ranges: &Ranges) {
        let moves = (0..ranges.len()).flat_map(|integer| [(integer, -1.0), (integer, 1.0)]);
        let mut fruitless = 0;
        for (integer, step) in moves.cycle().take(2 * ranges.len() * DESCENT_ROUNDS) {
            let Some((before, best)) =
                self.search.best.as_ref().filter(|_| fruitless < 2 * ranges.len() && !self.search.stopped)
            else {
                return;
            };
            let (before, mut fixed): (f64, Ranges) =
                (*before, self.integers.iter().map(|&column| (best[column], best[column])).collect());
            let value = fixed[integer].0 + step;
            fixed[integer] = (value, value);
            if (ranges[integer].0..=ranges[integer].1).contains(&value) && self.solve(&fixed).has_solution() {
                self.update_incumbent();
            }
            fruitless = if self.search.best.as_ref().is_some_and(|best| best.0 < before) { 0 } else { fruitless + 1 };
        }
    }

    /// Takes the solver's solution, whose integers are fixed, if it is the best so far.
    fn update_incumbent(&mut self) {
        let solution = &self.solver.solution;
        let objective = self.program.objective(solution);
        if self.search.best.as_ref().is_none_or(|best| objective < best.0) {
            self.cutoff = self.cutoff.min(objective - tolerance::INTEGER_GAP * self.program.objective_size(solution));
            (self.search.best, self.ending.is_at_best) = (Some((objective, solution.clone())), true);
        }
    }

    /// Each unit by which an integer leaves its bound raises the dual bound by its reduced cost.
    fn narrow_by_reduced_costs(&mut self, bound: f64, ranges: &mut Ranges) {
        let room = self.cutoff - bound;
        for (&column, range) in self.integers.iter().zip(ranges).filter(|_| room.is_finite()) {
            let reduced = self.solver.reduced_cost(&self.program, column);
            let steps = (room / reduced.abs()).floor();
            if steps < range.1 - range.0 {
                *range = if reduced > 0.0 { (range.0, range.0 + steps) } else { (range.1 - steps, range.1) };
                self.search.bound = self.search.bound.min(bound + (steps + 1.0) * reduced.abs());
            }
        }
    }

    /// The gain that is expected from pushing a value down and up to a whole number.
    fn gains(&self, integer: usize, value: f64) -> [f64; 2] {
        [(0, value - value.floor()), (1, value.ceil() - value)].map(|(side, distance)| {
            let known = [integer, self.integers.len()]
                .map(|place| self.pseudocosts[place][side])
                .into_iter()
                .find(|each| each.1 > 0.0);
            distance * known.map_or(1.0, |(sum, count)| sum / count)
        })
    }

    /// The fractional integer with the largest product of its two gains (Achterberg, 2007).
    fn most_promising(&self, values: &[f64]) -> usize {
        let floor = 1e-6 * self.gains(self.integers.len(), 0.5).iter().sum::<f64>() + f64::MIN_POSITIVE.sqrt();
        let score = |k: usize| self.gains(k, values[k]).iter().map(|gain| gain.max(floor)).product::<f64>();
        let fractional = (0..values.len()).filter(|&k| (values[k] - values[k].round()).abs() > tolerance::NEARLY_WHOLE);
        fractional.max_by(|&a, &b| score(a).total_cmp(&score(b))).unwrap_or(0)
    }

    fn split(&mut self, integer: usize, values: &[f64], ranges: Ranges, bound: f64) -> Option<Subproblem> {
        let (value, (lower, upper)) = (values[integer], ranges[integer]);
        let half = |is_up: bool| {
            let (mut ranges, whole) = (ranges.clone(), if is_up { value.ceil() } else { value.floor() });
            ranges[integer] = if is_up { (whole.max(lower), upper) } else { (lower, whole.min(upper)) };
            (ranges[integer].0 <= ranges[integer].1).then(|| Subproblem {
                bound,
                ranges,
                origin: Some((integer, is_up, (whole - value).abs())),
            })
        };
        let [down, up] = self.gains(integer, value);
        self.open.extend(half(up > down));
        half(up <= down)
    }
}
