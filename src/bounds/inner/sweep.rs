//! Gives the points their values, backwards through the stages.
//!
//! A point's value is the risk of its outcomes, each valued by the LP of the next hull. If that hull lies above W, so
//! does this one, since the risk measure is monotone.

use super::queries::{Queries, Solved};
use super::time_budget::TimeBudget;
use super::valued::{Valued, lower_values};
use crate::approximation::Hull;
use crate::bounds::interface::BoundContext;
use crate::bounds::interface::BoundFailure;
use crate::graph::ROOT;
use crate::subproblem::{InnerLp, OutcomeValues};
use std::sync::OnceLock;

/// On a cycle, the most sweeps that solve LPs, and the most between two of them that do not.
const MOST_LP_SWEEPS: usize = 40;
const MOST_PLAN_SWEEPS: usize = 2000;

/// What is done after an outcome: a cost, and then a mix of the next hull's points. Without a cycle those have their
/// final values, and the cost includes them.
type Recourse = (f64, Vec<(usize, f64)>);

struct Sweep<'a> {
    context: BoundContext<'a>,
    valued: Valued,
    errors: Vec<Vec<f64>>,
    lps: Vec<OnceLock<InnerLp>>,
    /// On a cycle, the plans of each transition: for each outcome, those of all its points.
    plans: Vec<Vec<Recourse>>,
}

/// Values the points. Without a cycle, the hulls also keep the points of an `earlier` round.
///
/// The first `anchors` of each hull are never dropped for lack of time, and `errors` says how far above its true value
/// each point may be put to save work. `share` is this work's share of the bound's.
pub fn value(
    context: BoundContext,
    hulls: Vec<Hull>,
    earlier: Option<&Valued>,
    anchors: &[usize],
    errors: Vec<Vec<f64>>,
    share: f64,
) -> Result<Valued, BoundFailure> {
    let (count, lps) = (hulls.len(), hulls.iter().map(|_| OnceLock::new()).collect());
    let mut sweep = Sweep {
        context,
        valued: Valued { hulls, weights: vec![Vec::new(); count] },
        errors,
        lps,
        plans: vec![Vec::new(); count],
    };
    if context.policy.graph().cyclic {
        sweep.round_the_cycle(share)?;
        return Ok(sweep.valued);
    }
    let points = sweep.valued.hulls.iter().map(Hull::len).sum();
    let mut budget = TimeBudget::new(context, points);
    for index in (0..count).rev() {
        let hull = &mut sweep.valued.hulls[index];
        let (own_share, kept) =
            (share * hull.len() as f64 / points as f64, budget.afford(hull.len())?.max(anchors[index]));
        hull.values.truncate(kept);
        hull.points.truncate(kept * hull.dimension);
        let plans = sweep.plan(index, own_share)?;
        sweep.back_up(index, &plans);
        sweep.drop_lost_points(index);
        if let Some(earlier) = earlier {
            sweep.valued.inherit(earlier, index);
        }
    }
    Ok(sweep.valued)
}

impl Sweep<'_> {
    /// The mean worst-case weight of each outcome of a transition, relative to the average outcome.
    fn outcome_weights(&self, index: usize) -> Vec<f64> {
        let tuning = &self.context.policy.tuning().inner;
        let (policy, hull) = (self.context.policy, &self.valued.hulls[index]);
        let (transition, mut outcomes) = (&policy.graph().transitions[index], OutcomeValues::default());
        let (mut weights, count) = (vec![0.0; transition.len()], hull.len().min(tuning.weighed_points));
        for point in (0..count).map(|k| hull.point(hull.len() - 1 - k)) {
            let own = outcomes.worst_case_weights(policy, transition, point);
            crate::linalg::add_scaled(&mut weights, transition.len() as f64 / count as f64, own);
        }
        weights.into_iter().map(|weight| weight.max(tuning.least_outcome_weight)).collect()
    }

    /// Finds a plan for every outcome of every point of a transition.
    fn plan(&self, index: usize, share: f64) -> Result<Vec<Recourse>, BoundFailure> {
        let (policy, graph) = (self.context.policy, self.context.policy.graph());
        let (transition, hull) = (&graph.transitions[index], &self.valued.hulls[index]);
        let (mut queries, mut known) = (Queries::default(), Vec::with_capacity(transition.len() * hull.len()));
        let weights = self.outcome_weights(index);
        for (outcome, point) in
            (0..transition.len()).flat_map(|outcome| (0..hull.len()).map(move |point| (outcome, point)))
        {
            known.push(match policy.successor(transition, outcome, hull.point(point)) {
                None => Some(0.0),
                Some((node, state)) if graph.nodes[node].is_closed_form() => Some(graph.nodes[node].cost.value(&state)),
                Some((node, state)) => {
                    queries.push(node, &state, self.errors[index][point] / weights[outcome]);
                    None
                }
            });
        }
        let lp = |next: usize| self.lps[next].get_or_init(|| InnerLp::new(&self.valued.hulls[next]));
        let read = |Solved { node, cost, subproblem, solver, .. }: Solved| match (cost, graph.nodes[node].transition) {
            (Err(_), _) => (f64::INFINITY, Vec::new()),
            (Ok(cost), None) => (cost, Vec::new()),
            (Ok(cost), Some(_)) if graph.cyclic => (cost, solver.lp.mix(&subproblem.program).collect()),
            (Ok(cost), Some(next)) => (cost + lp(next).cost_to_go(subproblem, solver), Vec::new()),
        };
        let mut solved = queries.solve(self.context, share, lp, read)?.into_iter();
        Ok(known.into_iter().filter_map(|cost| cost.map(|cost| (cost, Vec::new())).or_else(|| solved.next())).collect())
    }

    /// Sets the values of a transition's points from their plans. Returns the largest rise and the largest change.
    fn back_up(&mut self, index: usize, plans: &[Recourse]) -> (f64, f64) {
        let (policy, graph) = (self.context.policy, self.context.policy.graph());
        let (transition, Valued { hulls, weights }) = (&graph.transitions[index], &mut self.valued);
        let (risk, count) = (policy.model.risk_of(transition), hulls[index].len());
        let (mut totals, mut theta, mut worst) = (Vec::new(), vec![0.0; risk.parameters], vec![1.0; transition.len()]);
        let (mut rise, mut change) = (0.0_f64, 0.0_f64);
        weights[index].clear();
        for point in 0..count {
            totals.clear();
            for branch in &transition.branches {
                let next = branch
                    .node
                    .and_then(|node| graph.nodes[node].transition)
                    .map_or(&[][..], |next| &hulls[next].values);
                totals.extend(branch.outcomes.clone().map(|outcome| {
                    let (cost, mix) = &plans[outcome * count + point];
                    let value = mix.iter().fold(*cost, |sum, &(point, weight)| sum + weight * next[point]);
                    transition.cost(outcome, hulls[index].point(point)) + transition.discount * value
                }));
            }
            let value = match totals[..] {
                _ if totals.iter().any(|total| !total.is_finite()) => f64::INFINITY,
                [sure] => sure,
                _ => risk.measure.minimize(&totals, &transition.probabilities, &mut theta, &mut worst).value,
            };
            let step = value - std::mem::replace(&mut hulls[index].values[point], value);
            (rise, change) = (rise.max(step), change.max(step.abs()));
            weights[index].extend(worst.iter().map(|&weight| weight as f32).filter(|_| value.is_finite()));
        }
        self.lps[index] = OnceLock::new();
        (rise, change)
    }

    /// Drops the points with an outcome that cannot reach the next hull. Returns whether there were any.
    fn drop_lost_points(&mut self, index: usize) -> bool {
        let hull = &mut self.valued.hulls[index];
        let count = hull.len();
        let mut values = hull.values.iter();
        self.errors[index].retain(|_| values.next().is_some_and(|value| value.is_finite()));
        *hull = hull.finite();
        hull.len() < count
    }

    /// A cycle has no last stage, so the sweeps start from the cuts' values and repeat. This is modified policy
    /// iteration (Puterman and Shin, 1978): most sweeps keep the plans, and solve no LP.
    ///
    /// If the last sweep raised no value by more than δ, the values with δ added for each discounted step to come
    /// satisfy the Bellman inequality, and so lie above W.
    fn round_the_cycle(&mut self, share: f64) -> Result<(), BoundFailure> {
        let tuning = &self.context.policy.tuning().inner;
        let (context, policy, graph) = (self.context, self.context.policy, self.context.policy.graph());
        let backwards = || (0..graph.transitions.len()).rev();
        for (index, hull) in self.valued.hulls.iter_mut().enumerate() {
            hull.values = lower_values(policy, index, hull);
        }
        let (mut whole_sweeps, mut rise) = (0, f64::INFINITY);
        for _ in 0..MOST_LP_SWEEPS {
            let mut lost = false;
            for index in backwards() {
                let plans = self.plan(index, share / (tuning.lp_sweeps * graph.transitions.len()) as f64)?;
                self.back_up(index, &plans);
                self.plans[index] = plans;
                lost |= self.drop_lost_points(index);
            }
            // Plans name their points by place, so those made before a point was lost are void.
            if lost {
                continue;
            }
            for _ in 0..MOST_PLAN_SWEEPS {
                let plans = std::mem::take(&mut self.plans);
                let steps = backwards().map(|index| self.back_up(index, &plans[index]));
                let (risen, change) =
                    steps.fold((0.0_f64, 0.0_f64), |most, step| (most.0.max(step.0), most.1.max(step.1)));
                (self.plans, rise) = (plans, risen);
                let gap = (self.valued.bound() - context.lower_bound).abs().min(context.value_size());
                context.agree_to_go_on()?;
                if change * graph.durations[ROOT]
                    <= (tuning.settled * gap).max(crate::tolerance::USEFUL_CUT * self.valued.bound().abs())
                {
                    break;
                }
            }
            whole_sweeps += 1;
            if whole_sweeps == tuning.lp_sweeps {
                break;
            }
        }
        if whole_sweeps < tuning.lp_sweeps {
            return Err(BoundFailure::OutOfReach);
        }
        for (hull, transition) in self.valued.hulls.iter_mut().zip(&graph.transitions) {
            hull.values.iter_mut().for_each(|value| *value += rise * graph.durations[transition.owners.start]);
        }
        Ok(())
    }
}
