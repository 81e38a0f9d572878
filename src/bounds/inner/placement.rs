//! Chooses the points of the next round, forwards through the stages.
//!
//! The bound's excess is about the sum, over all states that the inner policy meets, of the state's worst-case weight
//! times the error of interpolating there. So that weight is followed from the start: through the outcomes, and from
//! each state to the points that its LP mixes. New points go where weight times error is largest (Baucke, Downward and
//! Zakeri, 2017), at the decisions of the cuts. Points of the last round that get no weight are not valued again.

use super::queries::{Queries, Solved};
use super::valued::{Valued, lower_values};
use crate::approximation::{Hull, TrialPoint};
use crate::bounds::interface::BoundContext;
use crate::bounds::interface::BoundFailure;
use crate::bounds::walk::bits;
use crate::error::Result;
use crate::graph::{ROOT, Transition};

use crate::random::{Purpose, Stream};
use crate::subproblem::{InnerLp, NoDecision, OutcomeValues, decide_by_lp};
use serde::{Deserialize, Serialize};
use std::collections::{HashMap, HashSet};

/// The points of the next round.
pub struct Placement {
    /// For each transition. In place of a value, each point has its weight.
    pub hulls: Vec<Hull>,
    /// For each transition, the weighted error of the last round's hull.
    pub errors: Vec<f64>,
    /// States at which the cuts' policy had no decision.
    pub dead_ends: Vec<TrialPoint>,
}

/// A state that the weight has reached.
struct Arrival {
    node: usize,
    state: Vec<f64>,
    weight: f64,
}

/// What the LPs say at such a state.
#[derive(Serialize, Deserialize)]
struct Trial {
    /// The post-decision state that the cuts choose. `None` if they have no decision, and then whether it is a dead end.
    point: Option<Vec<f64>>,
    is_dead_end: bool,
    /// The old points that the inner LP mixes, and how much that costs by the cuts' own values. It is infinite if the
    /// hull is out of reach.
    mix: Vec<(usize, f64)>,
    error: f64,
    /// The same with the points at their upper values.
    gap: f64,
}

/// A point of the next round, with the weight that it has got on this lap, and its place in the old hull if it has one.
struct Source {
    point: Vec<f64>,
    weight: f64,
    old: Option<usize>,
    /// How far the upper value there lies above the lower one.
    gap: f64,
}

struct Placer<'a> {
    context: BoundContext<'a>,
    previous: Option<&'a Valued>,
    stream: Stream,
    /// How far above its optimum an LP may end.
    error: f64,
    /// For each transition, the states at its nodes.
    arrivals: Vec<Vec<Arrival>>,
    /// For each transition, the bits of its points so far.
    taken: Vec<HashSet<Vec<u64>>>,
    placement: Placement,
}

/// Chooses about `count` points for each stage. `quotas` scales that for each transition, and `share` is this work's
/// share of the bound's.
pub fn place(
    context: BoundContext,
    previous: Option<&Valued>,
    count: usize,
    quotas: &[f64],
    error: f64,
    share: f64,
) -> Result<Placement, BoundFailure> {
    let tuning = &context.policy.tuning().inner;
    let graph = context.policy.graph();
    let transitions = &graph.transitions;
    let mut placer = Placer {
        context,
        previous,
        error,
        stream: Stream::new(context.seed, Purpose::Inner, count as u64),
        arrivals: transitions.iter().map(|_| Vec::new()).collect(),
        taken: vec![HashSet::new(); transitions.len()],
        placement: Placement {
            hulls: transitions.iter().map(|transition| Hull::new(transition.dimension)).collect(),
            errors: vec![0.0; transitions.len()],
            dead_ends: Vec::new(),
        },
    };
    let stages = context.policy.model.stages().max(1) as f64;
    let laps = if graph.cyclic {
        ((tuning.lifetimes * graph.durations[ROOT] / stages) as usize).clamp(2, tuning.most_laps)
    } else {
        1
    };
    // Early laps weigh more, since they are discounted less.
    let lap_share = |lap: usize| 1.0 / (1 + lap) as f64 / (1..=laps).map(|lap| 1.0 / lap as f64).sum::<f64>();
    placer.arrivals[0].push(Arrival { node: ROOT, state: Vec::new(), weight: 1.0 });
    for lap in 0..laps {
        for (index, transition) in transitions.iter().enumerate() {
            let arrivals = std::mem::take(&mut placer.arrivals[index]);
            let weight: f64 = arrivals.iter().map(|arrival| arrival.weight).sum();
            let wanted = |index: usize| count as f64 * quotas[index] * weight.min(1.0) * lap_share(lap);
            let own_share = share * lap_share(lap) / transitions.len() as f64;
            let sources =
                placer.select(index, arrivals, (wanted(index) as usize).max(tuning.fewest_points), own_share)?;
            let next = transition.next_nodes().filter_map(|node| graph.nodes[node].transition);
            let each = if transition.dimension <= tuning.few_dimensions {
                tuning.states_in_few_dimensions
            } else {
                tuning.states_in_many_dimensions
            };
            let states = next.map(wanted).fold(0.0, f64::max) * if previous.is_some() { each } else { 1.0 };
            placer.send_on(index, &sources, (states as usize).max(tuning.fewest_points))?;
        }
    }
    Ok(placer.placement)
}

impl Placer<'_> {
    /// Solves the LP of the cuts at each state, and that of the old hull if there is one.
    fn try_states(&self, index: usize, arrivals: &[Arrival], share: f64) -> Result<Vec<Trial>, BoundFailure> {
        let (context, policy) = (self.context, self.context.policy);
        let dimension = policy.graph().transitions[index].dimension;
        let by_cuts = context.communicator.map(arrivals.len(), 16, |some| {
            let one = |Arrival { node, state, .. }: &Arrival| {
                context.control.advance(0.5 * share / arrivals.len() as f64).then(|| {
                    context.with_solver(|solver| {
                        let cost = decide_by_lp(policy, policy.request(*node, state), solver);
                        let (point, is_dead_end) =
                            (cost.ok().map(|_| solver.point[..dimension].to_vec()), cost == Err(NoDecision::DeadEnd));
                        // The error starts as minus the value by the cuts.
                        let error = cost.map_or(0.0, |cost| {
                            -cost
                                - policy.subproblems.whole(*node).cost_to_go.map_or(0.0, |top| solver.lp.solution[top])
                        });
                        Trial { point, is_dead_end, mix: Vec::new(), error, gap: 1.0 }
                    })
                })
            };
            arrivals[some].iter().map(one).collect()
        })?;
        let Some(mut trials) = by_cuts.into_iter().collect::<Option<Vec<_>>>() else {
            return Err(BoundFailure::Stopped);
        };
        let Some(hull) = self.previous.map(|previous| &previous.hulls[index]).filter(|hull| hull.len() > 0) else {
            trials.iter_mut().for_each(|trial| trial.error = f64::INFINITY);
            return Ok(trials);
        };
        let (lp, lower, mut queries) = (InnerLp::new(hull), lower_values(policy, index, hull), Queries::default());
        arrivals.iter().for_each(|arrival| queries.push(arrival.node, &arrival.state, self.error));
        let read = |Solved { cost, subproblem, solver, .. }: Solved| {
            cost.ok().map(|cost| (cost, solver.lp.mix(&subproblem.program).collect::<Vec<_>>()))
        };
        for (trial, solved) in trials.iter_mut().zip(queries.solve(context, 0.5 * share, |_| &lp, read)?) {
            let (cost, mix) = solved.unwrap_or((f64::INFINITY, Vec::new()));
            trial.gap =
                (trial.error + cost + mix.iter().map(|&(point, weight)| weight * hull.values[point]).sum::<f64>())
                    .max(0.0);
            trial.error =
                (trial.error + cost + mix.iter().map(|&(point, weight)| weight * lower[point]).sum::<f64>()).max(0.0);
            trial.mix = mix;
        }
        Ok(trials)
    }

    /// Chooses about `wanted` points of a transition, and returns them with the weights that pass to them.
    fn select(
        &mut self,
        index: usize,
        mut arrivals: Vec<Arrival>,
        wanted: usize,
        share: f64,
    ) -> Result<Vec<Source>, BoundFailure> {
        let tuning = &self.context.policy.tuning().inner;
        arrivals.sort_by_key(|arrival| arrival.node);
        let trials = self.try_states(index, &arrivals, share)?;
        let pairs = || arrivals.iter().zip(&trials);
        self.placement
            .dead_ends
            .extend(pairs().filter(|pair| pair.1.is_dead_end).take(1).map(|(at, _)| (at.node, at.state.clone())));
        let measured = || pairs().filter(|pair| pair.1.error.is_finite() && pair.1.point.is_some());
        let error: f64 = measured().map(|(arrival, trial)| arrival.weight * trial.error).sum();
        let mean = error / measured().map(|pair| pair.0.weight).sum::<f64>().max(f64::MIN_POSITIVE);
        self.placement.errors[index] += error;
        let score = |(arrival, trial): (&Arrival, &Trial)| match trial.point {
            Some(_) => arrival.weight * (trial.error + tuning.hidden_error * mean + f64::MIN_POSITIVE.sqrt()),
            None => 0.0,
        };
        let old_count = self.previous.map_or(0, |previous| previous.hulls[index].len());
        let new_count = wanted.saturating_sub(old_count).max((tuning.least_new * wanted as f64).ceil() as usize);
        let chosen = draw_distinct(&mut self.stream, pairs().map(score).collect(), new_count);

        let (mut sources, mut old_weights) = (Vec::new(), vec![0.0; old_count]);
        for ((arrival, trial), chosen) in arrivals.into_iter().zip(trials).zip(chosen) {
            match trial.point.filter(|_| chosen) {
                Some(point) => sources.push(Source { point, weight: arrival.weight, old: None, gap: trial.gap }),
                None => trial.mix.iter().for_each(|&(point, share)| old_weights[point] += share * arrival.weight),
            }
            // An old point that a chosen state relies on may still be the best for its neighbours.
            trial
                .mix
                .iter()
                .for_each(|&(point, share)| old_weights[point] += tuning.hidden_error * share * arrival.weight);
        }
        let weight = sources.iter().map(|source| source.weight).sum::<f64>() + old_weights.iter().sum::<f64>();
        let mut sources = merge_equal(sources);
        if let Some(hull) = self.previous.map(|previous| &previous.hulls[index]) {
            let lower = lower_values(self.context.policy, index, hull);
            let count = wanted.saturating_sub(sources.len()).max(wanted / 4);
            let kept = draw_distinct(&mut self.stream, old_weights.clone(), count);
            sources.extend((0..old_count).filter(|&old| kept[old]).map(|old| Source {
                point: hull.point(old).to_vec(),
                weight: old_weights[old],
                old: Some(old),
                gap: (hull.values[old] - lower[old]).max(0.0),
            }));
        }
        let mut sources = merge_equal(sources);
        let scale = weight.min(1.0) / sources.iter().map(|source| source.weight).sum::<f64>();
        sources.iter_mut().for_each(|source| source.weight *= scale);
        // A sweep that runs late drops the last points, so they are in no order.
        let mut order: Vec<(f64, &Source)> = sources.iter().map(|source| (self.stream.uniform(), source)).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (_, source) in order.into_iter().filter(|each| self.taken[index].insert(bits(&each.1.point))) {
            self.placement.hulls[index].push(&source.point, source.weight);
        }
        Ok(sources)
    }

    /// The weight of each outcome of a point, by the upper values if it has any, and otherwise by the cuts.
    fn outcome_weights(&self, index: usize, source: &Source, outcomes: &mut OutcomeValues) -> Vec<f32> {
        let tuning = &self.context.policy.tuning().inner;
        let (policy, transition): (_, &Transition) =
            (self.context.policy, &self.context.policy.graph().transitions[index]);
        let count = transition.len();
        let worst: Vec<f64> = match self.previous.zip(source.old) {
            Some((previous, old)) => {
                previous.weights[index][old * count..][..count].iter().map(|&q| f64::from(q)).collect()
            }
            _ if policy.model.risk_of(transition).is_mean() => transition.probabilities.clone(),
            _ => outcomes.worst_case_weights(policy, transition, &source.point).to_vec(),
        };
        let mixed = |(q, p): (&f64, &f64)| {
            (1.0 - tuning.weight_by_probability - tuning.even_weight) * q
                + tuning.weight_by_probability * p
                + tuning.even_weight / count as f64
        };
        worst.iter().zip(&transition.probabilities).map(|pair| mixed(pair) as f32).collect()
    }

    /// Draws about `count` successors of the points, and hands each its share of their weight.
    fn send_on(&mut self, index: usize, sources: &[Source], count: usize) -> Result<()> {
        let tuning = &self.context.policy.tuning().inner;
        let (policy, transition) = (self.context.policy, &self.context.policy.graph().transitions[index]);
        let by_source = self.context.communicator.map(sources.len(), 64, |some| {
            let mut outcomes = OutcomeValues::default();
            sources[some].iter().map(|source| self.outcome_weights(index, source, &mut outcomes)).collect()
        })?;
        let pairs =
            sources.iter().zip(&by_source).flat_map(|(source, own)| own.iter().map(|&q| source.weight * f64::from(q)));
        let mut weights: Vec<f64> = pairs.collect();
        if weights.len() > count {
            let measured = || sources.iter().filter(|source| source.gap.is_finite());
            let mean = measured().map(|source| source.gap * source.weight).sum::<f64>() / weights.iter().sum::<f64>();
            let favour = |source: &Source| {
                if mean > 0.0 {
                    ((source.gap / mean).min(tuning.most_gap) + tuning.hidden_error).powf(tuning.gap_power)
                } else {
                    1.0
                }
            };
            let favours: Vec<f64> = sources.iter().map(favour).collect();
            let chances: Vec<f64> =
                weights.iter().enumerate().map(|(pair, weight)| weight * favours[pair / transition.len()]).collect();
            let (drawn, each) = (self.stream.stratified(&chances, count), chances.iter().sum::<f64>() / count as f64);
            weights.fill(0.0);
            drawn.into_iter().for_each(|pair| weights[pair] += each / favours[pair / transition.len()]);
        }
        for (pair, weight) in weights.into_iter().enumerate().filter(|pair| pair.1 > 0.0) {
            let successor =
                policy.successor(transition, pair % transition.len(), &sources[pair / transition.len()].point);
            if let Some((next, (node, state))) =
                successor.and_then(|each| Some((policy.graph().nodes[each.0].transition?, each)))
            {
                self.arrivals[next].push(Arrival { node, state, weight });
            }
        }
        Ok(())
    }
}

/// Joins the sources that are the same point.
fn merge_equal(sources: Vec<Source>) -> Vec<Source> {
    let (mut merged, mut places) = (Vec::<Source>::new(), HashMap::new());
    for source in sources {
        let place = *places.entry(bits(&source.point)).or_insert(merged.len());
        match merged.get_mut(place) {
            Some(first) => (first.weight, first.old) = (first.weight + source.weight, first.old.or(source.old)),
            None => merged.push(source),
        }
    }
    merged
}

/// Marks about `count` different items, each with a chance in proportion to its score until that chance is 1. Those
/// with an infinite score are all marked.
fn draw_distinct(stream: &mut Stream, scores: Vec<f64>, count: usize) -> Vec<bool> {
    let mut order: Vec<usize> = (0..scores.len()).filter(|&item| scores[item] > 0.0).collect();
    order.sort_by(|&a, &b| scores[a].total_cmp(&scores[b]));
    let sums: Vec<f64> = order.iter().scan(0.0, |sum, &item| (*sum += scores[item], Some(*sum)).1).collect();
    let (mut marks, mut left) = (vec![false; scores.len()], count);
    while let Some(&top) =
        order.last().filter(|&&top| scores[top].is_infinite() || left as f64 * scores[top] >= sums[order.len() - 1])
    {
        (marks[top], left) = (true, left.saturating_sub(1));
        order.pop();
    }
    let rest: Vec<f64> = scores.iter().zip(&marks).map(|(&score, &marked)| if marked { 0.0 } else { score }).collect();
    if left > 0 && !order.is_empty() {
        stream.resample(&rest, left).into_iter().for_each(|item| marks[item] = true);
    }
    marks
}
