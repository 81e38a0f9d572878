//! The Lagrangian cut: the highest plane at a state that stays under the integer problem's value everywhere.
//!
//! The slope is found by a level method (Lemaréchal, Nemirovskii and Nesterov, 1995). The samples of V so far limit how
//! high any cut can be. Each round takes the slope nearest to the best one that could come close to that limit, and tries
//! it on the whole problem. Staying near keeps the cut gentle, so that it also helps at other states.

use super::{Sample, is_tight, strengthened};
use crate::approximation::Cut;
use crate::linalg::dot;
use crate::lp::{Lp, NoRows, ScaledLp, Start, Status, WIDEST_BOX};
use crate::subproblem::{OuterPolicy, Request, SubproblemSolver};

/// The rounds for each cut, and for each of its states.
const ROUNDS_PER_CUT: usize = 8;
const ROUNDS_PER_STATE: usize = 4;
/// Where no cut can be tight, the search ends once it has closed this share of the way to the highest one.
const GOOD_ENOUGH: f64 = 0.98;
/// There each round aims this share of the way from the best cut so far to the limit.
const AIM: f64 = 0.9;
const FREE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

pub fn raise(
    policy: &OuterPolicy,
    request: Request,
    cut: &mut Cut,
    mut samples: Vec<Sample>,
    solver: &mut SubproblemSolver,
) {
    let (state, target, first) = (request.state, samples[0].1, cut.value(request.state));
    for _ in 0..ROUNDS_PER_CUT + ROUNDS_PER_STATE * state.len() {
        let value = cut.value(state);
        if is_tight(value, target) {
            return;
        }
        let model = Samples { samples: &samples, cut, sizes: &request.node.magnitudes, gap: target - value };
        let Some(room) = model.solve(None, solver).map(|found| found.0) else { return };
        let can_be_tight = is_tight(value + room, target);
        if !can_be_tight && (is_tight(value, value + room) || value - first >= GOOD_ENOUGH * (value + room - first)) {
            return;
        }
        let rise = room * if can_be_tight { 1.0 - crate::tolerance::INTEGER_GAP } else { AIM };
        let Some((_, slope)) = model.solve(Some(rise), solver) else { return };
        let count = samples.len();
        let Some(intercept) = strengthened::intercept(policy, request, &slope, &mut samples, solver) else { return };
        if intercept + dot(&slope, state) > value {
            (cut.intercept, cut.slope) = (intercept, slope.into());
        } else if samples.len() == count {
            return;
        }
    }
}

/// The samples, seen from the best cut so far.
struct Samples<'a> {
    samples: &'a [Sample],
    cut: &'a Cut,
    /// The typical sizes of the states, and of the rise that is sought.
    sizes: &'a [f64],
    gap: f64,
}

impl Samples<'_> {
    /// A plane that passes under all samples: its rise above the cut at the state, and its slope. It rises as far as it
    /// can, or else by the given amount with the least change of slope.
    fn solve(&self, rise: Option<f64>, solver: &mut SubproblemSolver) -> Option<(f64, Vec<f64>)> {
        let (state, mut lp) = (&self.cut.point, Lp::default());
        for (size, _) in self.sizes.iter().zip(state).flat_map(|each| [each; 2]) {
            lp.column(if rise.is_some() { *size } else { 0.0 }, (0.0, f64::INFINITY), self.gap / size);
        }
        let top = lp.column(if rise.is_some() { 0.0 } else { -1.0 }, rise.map_or(FREE, |rise| (rise, rise)), self.gap);
        for (sample, value) in self.samples {
            let steps = sample
                .iter()
                .zip(state)
                .map(|(z, x)| crate::tolerance::without_residue(z - x, 100.0 * x.abs()))
                .enumerate();
            let changes = steps.filter(|step| step.1 != 0.0).flat_map(|(k, step)| [(2 * k, step), (2 * k + 1, -step)]);
            lp.row(changes.chain([(top, 1.0)]), (f64::NEG_INFINITY, (value - self.cut.value(sample)).max(0.0)));
        }
        let status = solver.lp.solve(
            &ScaledLp::new(&lp, self.gap, 0, Vec::new(), 0),
            &[],
            Start::Slacks,
            &mut NoRows,
            WIDEST_BOX,
        );
        let solution = &solver.lp.solution;
        let slope = || {
            self.cut.slope.iter().zip(solution.chunks(2)).map(|(slope, change)| slope + change[0] - change[1]).collect()
        };
        matches!(status, Status::Optimal | Status::Feasible).then(|| (solution[top], slope()))
    }
}
