//! The policy's value on the whole scenario tree.

use super::interface::BoundFailure;
use super::interface::{BoundContext, Effort, Estimate, Profile, Role, UpperBound};
use super::walk::{Walker, bits};
use crate::error::{Result, figure, require};
use crate::graph::ROOT;
use crate::limits;
use crate::subproblem::OuterPolicy;
use std::collections::{HashMap, VecDeque};

/// The top of the tree is opened until it has this many subtrees to share out.
const SUBTREES: usize = 512;

/// `auto` walks a tree that costs up to this many small LPs, which takes about a second. It also walks one with no
/// more decisions than there are outcomes, since any other bound would take longer.
const SMALL_TREE: f64 = 3e5;

pub struct Exact;

impl UpperBound for Exact {
    fn profile(&self, policy: &OuterPolicy) -> Result<Profile> {
        check_size(policy)?;
        let outcomes: usize = policy.graph().transitions.iter().map(|transition| transition.len()).sum();
        let is_flat = decisions(policy) <= outcomes as f64 && !policy.graph().has_integers;
        let small = is_flat || decisions(policy) * policy.subproblems.sizes().lp_weight <= SMALL_TREE;
        Ok(Profile { effort: Effort::Fixed, role: if small { Role::Sufficient } else { Role::Unsuited } })
    }

    fn compute(&mut self, context: BoundContext, _: usize, _: f64) -> Result<Estimate, BoundFailure> {
        bound(context)
    }
}

/// A decision whose successors are being valued.
struct Frame {
    node: usize,
    cost: f64,
    post_decision: Vec<f64>,
    /// The values of the successors so far.
    next: Vec<f64>,
}

impl Frame {
    fn open(context: BoundContext, node: usize, state: &[f64], walker: &mut Walker) -> Result<Self, BoundFailure> {
        let data = &context.policy.graph().nodes[node];
        if data.is_closed_form() {
            return Ok(Self { node, cost: data.cost.value(state), post_decision: Vec::new(), next: Vec::new() });
        }
        walker.decide(context, node, state)?;
        Ok(Self {
            node,
            cost: walker.action.cost,
            post_decision: walker.action.post_decision.clone(),
            next: Vec::new(),
        })
    }

    fn close(mut self, policy: &OuterPolicy) -> f64 {
        let Some(transition) = policy.graph().transition(self.node) else { return self.cost };
        for (outcome, value) in self.next.iter_mut().enumerate() {
            *value = transition.cost(outcome, &self.post_decision) + transition.discount * *value;
        }
        self.cost + policy.model.risk_of(transition).value_of(&self.next, &transition.probabilities)
    }
}

/// The policy's value from a state. The stack is explicit, since a tree may be very deep.
fn subtree(context: BoundContext, node: usize, state: &[f64], walker: &mut Walker) -> Result<f64, BoundFailure> {
    let policy = context.policy;
    let (mut frame, mut stack) = (Frame::open(context, node, state, walker)?, Vec::new());
    for count in 1_u64.. {
        if count % 16 == 0 && !context.control.goes_on() {
            break;
        }
        match policy.graph().transition(frame.node).filter(|transition| frame.next.len() < transition.len()) {
            Some(transition) => match policy.successor(transition, frame.next.len(), &frame.post_decision) {
                Some((node, state)) => {
                    stack.push(std::mem::replace(&mut frame, Frame::open(context, node, &state, walker)?))
                }
                None => frame.next.push(0.0),
            },
            None => {
                let value = frame.close(policy);
                let Some(parent) = stack.pop() else { return Ok(value) };
                frame = parent;
                frame.next.push(value);
            }
        }
    }
    Err(BoundFailure::Stopped)
}

/// The decisions that the walk has to make, at most.
pub fn decisions(policy: &OuterPolicy) -> f64 {
    if policy.graph().has_integers { policy.graph().distinct_decisions() } else { policy.graph().tree_size() }
}

/// The policy's value by dynamic programming, with one decision for each state that a node is reached in.
fn value_by_state(context: BoundContext) -> Result<f64, BoundFailure> {
    let (policy, graph) = (context.policy, context.policy.graph());
    let (mut places, mut frames) = (vec![HashMap::new(); graph.nodes.len()], Vec::new());
    let mut states: Vec<Vec<Vec<f64>>> = vec![Vec::new(); graph.nodes.len()];
    states[ROOT].push(Vec::new());
    for node in 0..graph.nodes.len() {
        let own = std::mem::take(&mut states[node]);
        let decide = |state: &Vec<f64>| {
            context.advance(1.0 / (graph.nodes.len() * own.len()) as f64)?;
            let frame = context.with_solver(|solver| Frame::open(context, node, state, &mut Walker::new(solver)))?;
            Ok((frame.cost, frame.post_decision))
        };
        let decided = context.communicator.map(own.len(), 16, |items| own[items].iter().map(decide).collect())?;
        let decided = decided.into_iter().collect::<Result<Vec<(f64, Vec<f64>)>, BoundFailure>>()?;
        for (transition, (_, post_decision)) in decided.iter().filter_map(|each| Some((graph.transition(node)?, each)))
        {
            for (next, state) in
                (0..transition.len()).filter_map(|outcome| policy.successor(transition, outcome, post_decision))
            {
                places[next].entry(bits(&state)).or_insert_with(|| {
                    states[next].push(state);
                    states[next].len() - 1
                });
            }
        }
        frames.push(decided);
    }
    let mut values: Vec<Vec<f64>> = vec![Vec::new(); graph.nodes.len()];
    for (node, decided) in frames.into_iter().enumerate().rev() {
        let close = |(cost, post_decision): (f64, Vec<f64>)| {
            let outcomes = graph
                .transition(node)
                .into_iter()
                .flat_map(|transition| (0..transition.len()).map(move |outcome| (transition, outcome)));
            let successors =
                outcomes.map(|(transition, outcome)| policy.successor(transition, outcome, &post_decision));
            let next = successors
                .map(|next| next.map_or(0.0, |(next, state)| values[next][places[next][&bits(&state)]]))
                .collect();
            Frame { node, cost, post_decision, next }.close(policy)
        };
        values[node] = decided.into_iter().map(close).collect();
    }
    Ok(values[ROOT][0])
}

/// Refuses a tree that is too large to walk.
pub fn check_size(policy: &OuterPolicy) -> Result<()> {
    require!(
        !policy.graph().cyclic,
        "a model with a cycle has an endless scenario tree, so `exact` cannot be used; use `auto`"
    );
    let (size, limit) = (
        decisions(policy),
        if policy.graph().has_integers { limits::REMEMBERED_DECISIONS } else { limits::TREE_NODES },
    );
    require!(
        size <= limit,
        "the scenario tree has {} decisions, and the limit for `exact` is {limit:e}; use `auto`",
        figure(size)
    );
    Ok(())
}

fn value(context: BoundContext) -> Result<f64, BoundFailure> {
    let policy = context.policy;
    // Each open frame and each waiting subtree knows its parent frame, and its place there.
    let mut frames: Vec<(Frame, Option<(usize, usize)>)> = Vec::new();
    let mut waiting = VecDeque::from([(ROOT, Vec::new(), None)]);
    while waiting.len() < SUBTREES && frames.len() < 8 * SUBTREES {
        let Some((node, state, parent)) = waiting.pop_front() else { break };
        // Each rank opens the top of the tree by itself, and one of them may be stopped in the middle of an LP.
        let opened = context
            .advance(0.0)
            .and_then(|()| context.with_solver(|solver| Frame::open(context, node, &state, &mut Walker::new(solver))));
        context
            .communicator
            .gather(opened.as_ref().map(drop).map_err(Clone::clone))?
            .into_iter()
            .collect::<Result<(), _>>()?;
        let mut frame = opened?;
        if let Some(transition) = policy.graph().transition(node) {
            frame.next.resize(transition.len(), 0.0);
            let successors = (0..transition.len())
                .filter_map(|outcome| Some((policy.successor(transition, outcome, &frame.post_decision)?, outcome)));
            waiting.extend(successors.map(|((node, state), outcome)| (node, state, Some((frames.len(), outcome)))));
        }
        frames.push((frame, parent));
    }
    let values = context.communicator.map(waiting.len(), 4, |items| {
        let one = |(node, state, _): &(usize, Vec<f64>, _)| {
            context.advance(1.0 / waiting.len() as f64)?;
            context.with_solver(|solver| subtree(context, *node, state, &mut Walker::new(solver)))
        };
        waiting.range(items).map(one).collect()
    })?;
    for (value, (.., parent)) in values.into_iter().zip(waiting) {
        match (value, parent) {
            (Ok(value), Some((frame, outcome))) => frames[frame].0.next[outcome] = value,
            (value, _) => return value,
        }
    }
    let mut value = f64::INFINITY;
    while let Some((frame, parent)) = frames.pop() {
        value = frame.close(policy);
        if let Some((frame, outcome)) = parent {
            frames[frame].0.next[outcome] = value;
        }
    }
    Ok(value)
}

pub fn bound(context: BoundContext) -> Result<Estimate, BoundFailure> {
    let policy = context.policy;
    let value = if policy.graph().has_integers { value_by_state(context) } else { value(context) };
    Ok(match value? {
        value if value.is_finite() => Estimate::certified(
            value,
            format!("all {} decisions of the tree", figure(policy.graph().tree_size() - 1.0)),
        ),
        value => Estimate::unreliable(value, "the policy meets a cost that is not finite"),
    })
}
