//! Chooses the points of the inner bound, forwards through the stages.
//!
//! The bound's excess is about the sum, over the stages, of each successor's weight times the error of interpolating
//! there. That error is much the same for the cuts as for the upper values, so it can be measured before those exist.
//! Points go where the product is largest.

use super::candidates::{Candidates, Plan, propose};
use super::hull::{ConvexHull, LipschitzBounds};
use super::time_budget::TimeBudget;
use crate::bounds::interface::BoundContext;
use crate::bounds::walk::BoundFailure;
use crate::error::Result;
use crate::graph::ROOT;
use crate::linalg::{ArgMax, MaxAffine};
use crate::random::{Purpose, Stream};
use crate::subproblem::{OutcomeValues, OuterPolicy, SubproblemSolver};
use rayon::prelude::*;

/// Up to this many states, every corner of the box is a point even where a ray could stand in for it.
const ALL_CORNERS: usize = 5;
/// The most states without slope limits. Each doubles the corners.
pub const MOST_FREE_STATES: usize = 10;
/// The points are chosen in rounds. Each adds this fraction of them.
const PORTIONS: [usize; 4] = [6, 4, 4, 3];
const POINTS_PER_CELL: usize = 24;
/// Sweeps round a cycle that choose points, and all sweeps, of which the rest only widen the boxes.
const CHOOSING_SWEEPS: usize = 10;
const MOST_SWEEPS: usize = 80;

#[derive(Default)]
pub struct Vertices {
    pub states: Vec<f64>,
    pub plans: Vec<Plan>,
    /// A few of the cuts, whose regions group the queries.
    pub cells: MaxAffine,
    /// How many points at the start of the list are corners.
    pub corners: usize,
}

struct Chooser<'a> {
    context: BoundContext<'a>,
    slopes: &'a [LipschitzBounds],
    stream: Stream,
    inboxes: Vec<Candidates>,
}

/// The points of every node, about `count` for each stage. `share` is this work's share of the job.
pub fn choose(
    context: BoundContext,
    slopes: &[LipschitzBounds],
    count: usize,
    share: f64,
) -> Result<Result<Vec<Vertices>, BoundFailure>> {
    let graph = context.policy.graph();
    let empty = |states: usize| Candidates {
        bounds: vec![(f64::INFINITY, f64::NEG_INFINITY); states],
        ..Candidates::default()
    };
    let inboxes = graph.nodes.iter().map(|node| empty(node.states)).collect();
    let mut chooser = Chooser { context, slopes, stream: Stream::new(context.seed, Purpose::Inner, 0), inboxes };
    chooser.inboxes[ROOT] = Candidates { weights: vec![1.0], reached: true, stale: true, ..Candidates::default() };
    let mut all: Vec<Vertices> = graph.nodes.iter().map(|_| Vertices::default()).collect();
    let mut pace = TimeBudget::new(context, share, count * graph.nodes.len());
    let choosing = if graph.cyclic { CHOOSING_SWEEPS } else { 1 };
    for sweep in 0..if graph.cyclic { MOST_SWEEPS } else { 1 } {
        for (node, points) in all.iter_mut().enumerate().filter(|(node, _)| !graph.nodes[*node].is_closed_form()) {
            let inbox = &chooser.inboxes[node];
            if inbox.reached && sweep < choosing {
                let masses = chooser.place(node, pace.afford(count)?.max(1), points)?;
                chooser.plan(node, points, &masses)?;
            } else if inbox.stale {
                chooser.widen(node, points, sweep)?;
            }
            let share = if sweep < choosing { share / (choosing * graph.nodes.len()) as f64 } else { 0.0 };
            if context.communicator.gather((context.tick)(share))?.contains(&false) {
                return Ok(Err(BoundFailure::Stopped));
            }
        }
    }
    Ok(Ok(all))
}

/// The number of states of a node that have no ray either way.
pub fn free_states(slopes: &LipschitzBounds) -> usize {
    slopes.iter().filter(|sides| sides.iter().all(|slope| slope.is_infinite())).count()
}

impl Chooser<'_> {
    /// The corners of a node's box that its rays do not make unnecessary.
    fn corners(&mut self, node: usize) -> Vec<Vec<f64>> {
        let inbox = &mut self.inboxes[node];
        inbox.stale = false;
        let mut corners = vec![Vec::new()];
        for (&(low, high), sides) in inbox.bounds.iter().zip(&self.slopes[node]) {
            let ends = match sides.map(f64::is_finite) {
                _ if low == high => vec![low],
                [_, true] if inbox.bounds.len() > ALL_CORNERS => vec![low],
                [true, _] if inbox.bounds.len() > ALL_CORNERS => vec![high],
                _ => vec![low, high],
            };
            corners =
                corners.iter().flat_map(|corner| ends.iter().map(move |&end| [&corner[..], &[end]].concat())).collect();
        }
        corners
    }

    /// Chooses a node's points among the proposals. Returns the weight that interpolation passes to each.
    fn place(&mut self, node: usize, count: usize, points: &mut Vertices) -> Result<Vec<f64>> {
        let (policy, corners) = (self.context.policy, self.corners(node));
        let (n, sizes) = (policy.graph().nodes[node].states, &policy.graph().nodes[node].magnitudes);
        let (states, weights) = self.inboxes[node].take_proposals(policy.graph().cyclic, 12 * count);
        let proposal = |index: usize| &states[index * n..][..n];
        let wanted = ((weights.iter().sum::<f64>().min(1.0) * count as f64) as usize).max(count.min(8));
        *points =
            Vertices { states: corners.concat(), corners: corners.len(), cells: MaxAffine::new(n), plans: Vec::new() };
        let mut masses = vec![0.0; corners.len()];
        if weights.len() <= wanted {
            points.states.extend(&states);
            masses.extend(&weights);
            points.cells = cells(policy, node, points, masses.len());
            return Ok(masses);
        }
        let mut values = estimates(policy, node, &points.states, corners.len());
        let mut taken = vec![false; weights.len()];
        // Each round looks at its own part of the proposals. Many proposals find the rare successors at the edge.
        let parts = if weights.len() >= 3 * wanted * PORTIONS.len() / 2 { PORTIONS.len() - 1 } else { 1 };
        let part = |round: usize| (round % parts..weights.len()).step_by(parts).collect::<Vec<_>>();
        for (round, portion) in PORTIONS.into_iter().enumerate() {
            let part = part(round);
            let mut errors = vec![1.0; part.len()];
            if round > 0 {
                let hull = ConvexHull::new(n, &points.states, &values, &self.slopes[node], sizes);
                let states: Vec<f64> = part.iter().flat_map(|&index| proposal(index)).copied().collect();
                errors = hull.answer(
                    self.context.communicator,
                    &points.cells,
                    part.len(),
                    |k, out| out.extend(proposal(part[k])),
                    |_, value| value,
                )?;
                let floors = estimates(policy, node, &states, part.len());
                errors
                    .iter_mut()
                    .zip(floors)
                    .for_each(|(error, floor)| *error = (*error - floor).clamp(0.0, crate::limits::MAGNITUDE));
            }
            // Where the cuts are flat they hide the error, so every proposal keeps some chance.
            let weighted = || part.iter().map(|&index| if taken[index] { 0.0 } else { weights[index] }).zip(&errors);
            let typical = weighted().map(|(weight, error)| weight * error).sum::<f64>()
                / weighted().map(|pair| pair.0).sum::<f64>();
            let least = (0.03 * typical).max(1e-12 * policy.value_size());
            let scores = weighted().map(|(weight, error)| weight * (error + least)).collect();
            for index in draw_distinct(&mut self.stream, scores, wanted.div_ceil(portion)).into_iter().map(|k| part[k])
            {
                taken[index] = true;
                points.states.extend(proposal(index));
            }
            let count = corners.len() + taken.iter().filter(|&&taken| taken).count();
            values.extend(estimates(policy, node, &points.states[values.len() * n..], count - values.len()));
            points.cells = cells(policy, node, points, count);
        }
        let (hull, part) =
            (ConvexHull::new(n, &points.states, &values, &self.slopes[node], sizes), part(PORTIONS.len()));
        let mixes = hull.answer(
            self.context.communicator,
            &points.cells,
            part.len(),
            |k, out| out.extend(proposal(part[k])),
            |hull_lp, _| hull_lp.mix().collect::<Vec<_>>(),
        )?;
        let scale =
            weights.iter().sum::<f64>() / part.iter().map(|&index| weights[index]).sum::<f64>().max(f64::MIN_POSITIVE);
        masses.resize(values.len(), 0.0);
        for (mix, index) in mixes.into_iter().zip(part) {
            mix.into_iter().for_each(|(point, share)| masses[point] += scale * weights[index] * share);
        }
        Ok(masses)
    }

    /// Moves a node's corners out to its grown box. Late in the day it overshoots, so that the growth ends.
    fn widen(&mut self, node: usize, points: &mut Vertices, sweep: usize) -> Result<()> {
        for (low, high) in self.inboxes[node].bounds.iter_mut().filter(|_| sweep >= 3 * CHOOSING_SWEEPS) {
            let room = 0.05 * (*high - *low);
            (*low, *high) = (*low - room, *high + room);
        }
        let (corners, n) = (self.corners(node), self.slopes[node].len());
        let mut pending = Vertices { states: corners.concat(), ..Vertices::default() };
        self.plan(node, &mut pending, &vec![0.0; corners.len()])?;
        points.states.splice(..points.corners * n, pending.states);
        points.plans.splice(..points.corners, pending.plans);
        points.corners = corners.len();
        Ok(())
    }

    /// Decides at each point, and sends the successors on.
    fn plan(&mut self, node: usize, points: &mut Vertices, masses: &[f64]) -> Result<()> {
        let policy = self.context.policy;
        let n = policy.graph().nodes[node].states;
        let seed = (self.stream.uniform() * 2f64.powi(52)) as u64;
        let work = |some: std::ops::Range<usize>| {
            let (mut outcomes, states) = (OutcomeValues::default(), &points.states);
            let mut one = |index: usize, solver: &mut SubproblemSolver| {
                propose(
                    policy,
                    node,
                    &states[index * n..][..n],
                    (solver, &mut outcomes),
                    Stream::new(seed, Purpose::Inner, index as u64),
                )
            };
            policy.with_solver(|solver| some.map(|index| one(index, solver)).collect::<Vec<_>>())
        };
        let planned = if masses.len() < 32 {
            work(0..masses.len())
        } else {
            self.context.communicator.map(masses.len(), 64, work)?
        };
        if let Some(transition) = policy.graph().transition(node) {
            let feasible = || planned.iter().zip(masses).filter(|(planned, _)| planned.0.cost.is_finite());
            for (branch, next) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
                let inbox = &mut self.inboxes[next];
                inbox.stale |= !std::mem::replace(&mut inbox.reached, true);
                for (state, bounds) in inbox.bounds.iter_mut().enumerate() {
                    let bases =
                        extremes(feasible().map(|(planned, _)| branch.map.dot(state, &planned.0.post_decision)));
                    let shifts = extremes(branch.outcomes.clone().map(|outcome| branch.offset(outcome)[state]));
                    let grown = (bounds.0.min(bases.0 + shifts.0), bounds.1.max(bases.1 + shifts.1));
                    inbox.stale |= grown.1 - grown.0 > (bounds.1 - bounds.0) * (1.0 + 1e-10);
                    *bounds = grown;
                }
                inbox.reached = inbox.bounds.iter().all(|bounds| bounds.0 <= bounds.1);
                inbox.stale &= inbox.reached;
            }
            for ((plan, proposals), mass) in feasible() {
                for &(outcome, weight) in proposals {
                    if let Some((next, state)) = transition.successor(outcome, &plan.post_decision) {
                        self.inboxes[next].states.extend(state);
                        self.inboxes[next].weights.push(mass * weight);
                    }
                }
            }
        }
        points.plans = planned.into_iter().map(|planned| planned.0).collect();
        Ok(())
    }
}

fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)))
}

/// About `count` different indices, each with a chance in proportion to its score until that chance is 1.
fn draw_distinct(stream: &mut Stream, mut scores: Vec<f64>, count: usize) -> Vec<usize> {
    for _ in 0..6 {
        let cap = scores.iter().sum::<f64>() / count as f64;
        scores.iter_mut().for_each(|score| *score = score.min(cap));
    }
    let mut drawn = stream.resample(&scores, count);
    drawn.dedup();
    drawn
}

/// The highest cuts at some of the points.
fn cells(policy: &OuterPolicy, node: usize, points: &Vertices, count: usize) -> MaxAffine {
    let cuts = &policy.cuts.value_function[node].max_affine;
    let n = cuts.dimension();
    let mut chosen: Vec<usize> =
        (0..count).step_by(POINTS_PER_CELL).map(|index| cuts.arg_max(&points.states[index * n..][..n]).index).collect();
    chosen.sort_unstable();
    chosen.dedup();
    let mut cells = MaxAffine::new(n);
    chosen.into_iter().filter(|_| !cuts.is_empty()).for_each(|cut| cells.push(cuts.intercept(cut), cuts.slope(cut)));
    cells
}

/// The cuts' values at some states. Where there are no cuts yet, any number serves.
fn estimates(policy: &OuterPolicy, node: usize, states: &[f64], count: usize) -> Vec<f64> {
    const BLOCK: usize = 256;
    let (cuts, mut arg_maxima) = (&policy.cuts.value_function[node].max_affine, vec![ArgMax::NONE; count]);
    arg_maxima
        .par_chunks_mut(BLOCK)
        .enumerate()
        .for_each(|(block, arg_maxima)| cuts.arg_maxima(&states[block * BLOCK * cuts.dimension()..], arg_maxima));
    arg_maxima
        .into_iter()
        .map(
            |arg_max| {
                if arg_max.value.is_finite() { arg_max.value.max(policy.cuts.a_priori_bounds[node]) } else { 0.0 }
            },
        )
        .collect()
}
