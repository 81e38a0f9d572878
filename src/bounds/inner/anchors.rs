//! Finds anchors: a few points for each transition, such that every outcome of an anchor can reach the next anchors.
//!
//! A point has a finite value only if all its outcomes can steer into the next hull. Sampled points alone would lose
//! some of their number at each stage, until none was left. Anchors are never lost, so the bound is finite.
//!
//! The anchors are corners of a box round the points, which makes most other points feasible too. Only the corners that
//! are needed are made: when an LP is infeasible, its proof says in which direction the hull is too small.

use super::queries::{Queries, Solved};
use super::valued::lower_values;
use crate::approximation::{Hull, TrialPoint};
use crate::bounds::interface::BoundContext;
use crate::bounds::interface::BoundFailure;
use crate::bounds::walk::bits;
use crate::graph::StateLimit;
use crate::linalg::largest;
use crate::subproblem::{InnerLp, OuterPolicy, decide_by_lp};
use std::collections::{BTreeMap, HashSet};

/// The search gives up at this many anchors for one transition, or this many laps of a cycle.
const MOST_ANCHORS: usize = 4096;
const MOST_LAPS: usize = 60;

/// The anchors of one transition.
struct Anchors {
    hull: Hull,
    known: HashSet<Vec<u64>>,
    bounds: Vec<(f64, f64)>,
    /// How many of them have had their outcomes tested.
    tested: usize,
}

struct Search<'a> {
    context: BoundContext<'a>,
    /// Whether to use corners. Without them the anchors are decisions of the cuts, which are safe from dead ends.
    corners: bool,
    anchors: Vec<Anchors>,
    lap: usize,
}

/// The anchors for some points, for each transition.
pub fn find(context: BoundContext, points: &[Hull], corners: bool) -> Result<Vec<Hull>, BoundFailure> {
    let tuning = &context.policy.tuning().inner;
    let transitions = &context.policy.graph().transitions;
    let empty = |hull: &Hull| Anchors {
        hull: Hull::new(hull.dimension),
        known: HashSet::new(),
        bounds: vec![(f64::INFINITY, f64::NEG_INFINITY); hull.dimension],
        tested: 0,
    };
    let mut search = Search { context, corners, anchors: points.iter().map(empty).collect(), lap: 0 };
    points.iter().enumerate().filter(|each| each.1.len() > 0).for_each(|(index, hull)| search.seed(index, hull));
    search.add(0, Vec::new());
    while search.anchors.iter().any(|each| each.tested < each.hull.len()) {
        for (index, transition) in transitions.iter().enumerate() {
            let Anchors { hull, tested, .. } = &mut search.anchors[index];
            let new = (std::mem::replace(tested, hull.len())..hull.len()).map(|anchor| hull.point(anchor));
            let sampled = (0..points[index].len().min(if search.lap == 0 { tuning.covered_points } else { 0 }))
                .map(|k| points[index].point(k));
            let sources: Vec<&[f64]> = new.chain(sampled).collect();
            let mut states = BTreeMap::<Option<usize>, Vec<TrialPoint>>::new();
            for (outcome, point) in
                (0..transition.len()).flat_map(|outcome| sources.iter().map(move |point| (outcome, point)))
            {
                let Some(next) = context.policy.successor(transition, outcome, point) else { continue };
                let node = &context.policy.graph().nodes[next.0];
                if !node.is_closed_form() {
                    states.entry(node.transition).or_default().push(next);
                }
            }
            for (next, states) in states {
                search.cover(next, states)?;
            }
        }
        search.lap += 1;
        if search.lap > MOST_LAPS {
            return Err(BoundFailure::OutOfReach);
        }
    }
    Ok(search.anchors.into_iter().map(|each| each.hull).collect())
}

impl Search<'_> {
    fn add(&mut self, index: usize, point: Vec<f64>) -> bool {
        let anchors = &mut self.anchors[index];
        let is_new = anchors.known.insert(bits(&point));
        if is_new {
            anchors.hull.push(&point, 0.0);
        }
        is_new
    }

    /// Starts with the corners that are most likely to be needed or, without corners, with the extreme points.
    fn seed(&mut self, index: usize, points: &Hull) {
        let tuning = &self.context.policy.tuning().inner;
        let all: Vec<&[f64]> = (0..points.len()).map(|point| points.point(point)).collect();
        if !self.corners {
            return self.add_extremes(index, &all);
        }
        all.iter().for_each(|point| self.widen(index, point));
        let (dimension, every) = (points.dimension, points.dimension <= tuning.all_corners);
        if !every || self.context.policy.graph().cyclic {
            self.widen_to_limits(index);
        }
        for corner in 0..if every { 1 << dimension } else { 2 } {
            let is_high = |k: usize| corner >> if every { k } else { 0 } & 1 == 1;
            self.add_corner(index, all[0], is_high);
        }
    }

    /// A corner at the limits, such as all stores empty, is often within reach of every state. In many dimensions it
    /// would take many tries to get there by small steps. On a cycle, a store that only drains would take many laps.
    fn widen_to_limits(&mut self, index: usize) {
        let tuning = &self.context.policy.tuning().inner;
        let graph = self.context.policy.graph();
        let node = &graph.nodes[graph.transitions[index].owners.start];
        let (sides, limits) = (&mut self.anchors[index].bounds, graph.post_decision_box(node, &node.domain()));
        for ((low, high), (lower, upper)) in sides.iter_mut().zip(limits) {
            let near = tuning.near_limit * low.abs().max(high.abs());
            *low = if *low - lower <= near { lower.min(*low) } else { *low };
            *high = if upper - *high <= near { upper.max(*high) } else { *high };
        }
    }

    fn add_extremes(&mut self, index: usize, points: &[&[f64]]) {
        for k in 0..self.anchors[index].hull.dimension {
            let by_coordinate = |a: &&&[f64], b: &&&[f64]| a[k].total_cmp(&b[k]);
            for point in
                [points.iter().min_by(by_coordinate), points.iter().max_by(by_coordinate)].into_iter().flatten()
            {
                self.add(index, point.to_vec());
            }
        }
        points.iter().take(1).for_each(|point| _ = self.add(index, point.to_vec()));
    }

    fn widen(&mut self, index: usize, point: &[f64]) {
        let tuning = &self.context.policy.tuning().inner;
        let bounds = &mut self.anchors[index].bounds;
        for ((low, high), &z) in bounds.iter_mut().zip(point) {
            let more =
                if self.lap >= tuning.overshoot_lap { tuning.overshoot * (high.max(z) - low.min(z)) } else { 0.0 };
            (*low, *high) = (if z < *low { z - more } else { *low }, if z > *high { z + more } else { *high });
        }
        if self.lap >= tuning.overshoot_lap {
            StateLimit::narrow(&self.context.policy.graph().transitions[index].limits, bounds);
        }
    }

    /// Adds a corner of the box, drawn back towards a feasible point as far as the known limits require.
    fn add_corner(&mut self, index: usize, inside: &[f64], is_high: impl Fn(usize) -> bool) -> bool {
        let sides = self.anchors[index].bounds.iter().enumerate();
        let mut corner: Vec<f64> = sides.map(|(k, &(low, high))| if is_high(k) { high } else { low }).collect();
        let step = feasible_step(self.context.policy, index, inside, &corner);
        if step < 1.0 {
            corner.iter_mut().zip(inside).for_each(|(z, inside)| *z = inside + step * (*z - inside));
        }
        self.add(index, corner)
    }

    /// Adds anchors to a transition until all the states can reach them. At the last stage there is none, and the
    /// states need only have a decision.
    fn cover(&mut self, transition: Option<usize>, mut states: Vec<TrialPoint>) -> Result<(), BoundFailure> {
        let tuning = &self.context.policy.tuning().inner;
        let (context, policy) = (self.context, self.context.policy);
        states.sort_by_key(|state| state.0);
        for tries in 0..=tuning.corner_tries + 1 {
            let none = Hull::default();
            let hull = transition.map_or(&none, |index| &self.anchors[index].hull);
            // Only feasibility matters here, but points that all cost the same would make for many idle pivots.
            let values = transition.map_or(Vec::new(), |index| lower_values(policy, index, hull));
            let (lp, mut queries) = (InnerLp::new(&Hull { values, ..hull.clone() }), Queries::default());
            states.iter().for_each(|(node, state)| queries.push(*node, state, 0.0));
            // For a state that cannot reach the anchors: the direction in which they fall short, and the cuts' decision.
            let read = |Solved { node, state, cost, subproblem, solver }: Solved| {
                cost.is_err().then(|| {
                    let direction = solver.lp.shortfall(&subproblem.program);
                    let decided = decide_by_lp(policy, policy.request(node, state), solver);
                    solver.lp.forget_basis();
                    decided
                        .map(|_| (direction, solver.point[..hull.dimension].to_vec()))
                        .map_err(|why| BoundFailure::at(why, node, state))
                })
            };
            let results = queries.solve(context, 0.0, |_| &lp, read)?;
            states = states.into_iter().zip(&results).filter(|pair| pair.1.is_some()).map(|pair| pair.0).collect();

            let misses = results.into_iter().flatten().collect::<Result<Vec<_>, _>>()?;
            if misses.is_empty() {
                return Ok(());
            }
            let Some(index) = transition.filter(|_| hull.len() <= MOST_ANCHORS) else { break };
            misses.iter().for_each(|miss| self.widen(index, &miss.1));
            let (decisions, mut grew): (Vec<&[f64]>, _) = (misses.iter().map(|miss| &miss.1[..]).collect(), false);
            if self.corners && tries < tuning.corner_tries {
                for (direction, decision) in &misses {
                    let balance: f64 = direction.iter().filter(|a| **a != 0.0).map(|a| a.signum()).sum();
                    let side = |k: usize| direction.get(k).copied().filter(|a| *a != 0.0).unwrap_or(balance);
                    grew |= self.add_corner(index, decision, |k| side(k) > 0.0);
                }
            }
            if tries >= tuning.corner_tries {
                decisions.iter().for_each(|decision| _ = self.add(index, decision.to_vec()));
            } else if !grew {
                self.add_extremes(index, &decisions);
            }
        }
        Err(BoundFailure::OutOfReach)
    }
}

/// The share of the way from one post-decision state to another that keeps to a transition's limits, and to the
/// feasibility cuts of its successors.
fn feasible_step(policy: &OuterPolicy, index: usize, from: &[f64], to: &[f64]) -> f64 {
    let transition = &policy.graph().transitions[index];
    let share = |start: f64, end: f64| if end > start.max(0.0) { (-start / (end - start)).max(0.0) } else { 1.0 };
    let mut step =
        transition.limits.iter().map(|limit| share(limit.body.value(from), limit.body.value(to))).fold(1.0, f64::min);
    for (branch, node) in transition.branches.iter().filter_map(|branch| Some((branch, branch.node?))) {
        for cut in &policy.cuts.feasibility_cuts[node] {
            let shift = largest(branch.outcomes.clone().map(|outcome| cut.violation(branch.offset(outcome))));
            let at = |z: &[f64]| cut.slope.iter().enumerate().fold(shift, |sum, (k, a)| sum + a * branch.map.dot(k, z));
            step = step.min(share(at(from), at(to)));
        }
    }
    step
}
