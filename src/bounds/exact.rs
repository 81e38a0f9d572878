//! The policy's value on the whole scenario tree.

use super::{Fault, Job};
use crate::error::{Result, figure, require};
use crate::limits;
use crate::model::graph::ROOT;
use crate::policy::{Bound, BoundMethod, Policy, Workspace};
use std::collections::VecDeque;

/// The top of the tree is opened until it has this many subtrees to share out.
const SUBTREES: usize = 512;

/// A decision whose successors are being valued.
struct Frame {
    node: usize,
    cost: f64,
    forms: Vec<f64>,
    /// The values of the successors so far.
    next: Vec<f64>,
}

impl Frame {
    fn open(policy: &Policy, node: usize, state: &[f64], workspace: &mut Workspace) -> Result<Self, Fault> {
        let data = &policy.graph().nodes[node];
        if data.is_closed_form() {
            return Ok(Self { node, cost: data.cost.value(state), forms: Vec::new(), next: Vec::new() });
        }
        let cost = policy.act(policy.request(node, state), workspace).ok_or(Fault::NoDecision)?;
        Ok(Self { node, cost, forms: workspace.point.clone(), next: Vec::new() })
    }

    fn close(mut self, policy: &Policy) -> f64 {
        let Some(future) = policy.graph().future(self.node) else { return self.cost };
        for (outcome, value) in self.next.iter_mut().enumerate() {
            *value = future.cost(outcome, &self.forms) + future.discount * *value;
        }
        self.cost + policy.model.risk(future.stage).value_of(&self.next, &future.probabilities)
    }
}

/// The policy's value from a state. The stack is explicit, since a tree may be very deep.
fn subtree(job: Job, node: usize, state: &[f64], workspace: &mut Workspace) -> Result<f64, Fault> {
    let policy = job.policy;
    let (mut frame, mut stack) = (Frame::open(policy, node, state, workspace)?, Vec::new());
    for count in 1_u64.. {
        if count % 4096 == 0 && !(job.tick)(0.0) {
            break;
        }
        match policy.graph().future(frame.node).filter(|future| frame.next.len() < future.len()) {
            Some(future) => match future.successor(frame.next.len(), &frame.forms) {
                Some((node, state)) => {
                    stack.push(std::mem::replace(&mut frame, Frame::open(policy, node, &state, workspace)?))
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
    Err(Fault::Stopped)
}

/// Refuses a tree that is too large to walk.
pub fn check_size(policy: &Policy) -> Result<()> {
    require!(
        !policy.graph().cyclic,
        "a model with a cycle has an endless scenario tree, so `exact` cannot be used; use `auto`"
    );
    let (size, limit) = (policy.graph().tree_size(), limits::TREE_NODES);
    require!(
        size <= limit,
        "the scenario tree has {} decisions, and the limit for `exact` is {limit:e}; use `auto`",
        figure(size)
    );
    Ok(())
}

fn value(job: Job) -> Result<Result<f64, Fault>> {
    let policy = job.policy;
    // Each open frame and each waiting subtree knows its parent frame, and its place there.
    let mut frames: Vec<(Frame, Option<(usize, usize)>)> = Vec::new();
    let mut waiting = VecDeque::from([(ROOT, Vec::new(), None)]);
    while waiting.len() < SUBTREES && frames.len() < 8 * SUBTREES {
        let Some((node, state, parent)) = waiting.pop_front() else { break };
        let mut frame = match policy.with_workspace(|workspace| Frame::open(policy, node, &state, workspace)) {
            Ok(frame) => frame,
            Err(fault) => return Ok(Err(fault)),
        };
        if let Some(future) = policy.graph().future(node) {
            frame.next.resize(future.len(), 0.0);
            let successors =
                (0..future.len()).filter_map(|outcome| Some((future.successor(outcome, &frame.forms)?, outcome)));
            waiting.extend(successors.map(|((node, state), outcome)| (node, state, Some((frames.len(), outcome)))));
        }
        frames.push((frame, parent));
    }
    let values = job.team.map(waiting.len(), 4, |items| {
        let one = |(node, state, _): &(usize, Vec<f64>, _)| match (job.tick)(1.0 / waiting.len() as f64) {
            true => policy.with_workspace(|workspace| subtree(job, *node, state, workspace)),
            false => Err(Fault::Stopped),
        };
        waiting.range(items).map(one).collect()
    })?;
    for (value, (.., parent)) in values.into_iter().zip(waiting) {
        match (value, parent) {
            (Ok(value), Some((frame, outcome))) => frames[frame].0.next[outcome] = value,
            _ => return Ok(value),
        }
    }
    let mut value = f64::INFINITY;
    while let Some((frame, parent)) = frames.pop() {
        value = frame.close(policy);
        if let Some((frame, outcome)) = parent {
            frames[frame].0.next[outcome] = value;
        }
    }
    Ok(Ok(value))
}

pub fn bound(job: Job) -> Result<Option<Bound>> {
    let (policy, method) = (job.policy, BoundMethod::Exact);
    Ok(match value(job)? {
        Ok(value) if value.is_finite() => Some(policy.bound(
            method,
            value,
            None,
            format!("all {} decisions of the tree", figure(policy.graph().tree_size() - 1.0)),
        )),
        Ok(value) => Some(policy.unreliable(method, value, "the policy meets a cost that is not finite")),
        Err(fault) => fault.reason().map(|reason| policy.unreliable(method, f64::INFINITY, reason)),
    })
}
