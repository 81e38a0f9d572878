//! Solves the LPs of many states against one set of hulls.
//!
//! The states of a node are put in an order in which neighbours are close, and are cut into chains. In a chain, each LP
//! starts where the one before ended, with its factors. The chains depend on the states alone, so the results do not
//! depend on the number of threads.

use super::order;
use crate::bounds::interface::BoundContext;
use crate::bounds::interface::BoundFailure;
use crate::lp::Start;
use crate::subproblem::{InnerLp, NoDecision, Request, Subproblem, SubproblemSolver, decide_by_lp};
use rayon::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The work looks whether it must stop after this many LPs.
const LPS_PER_TICK: usize = 32;

/// States at which to solve, in groups by their node.
#[derive(Default)]
pub struct Queries {
    groups: Vec<Group>,
    count: usize,
}

struct Group {
    node: usize,
    /// The number of its first state among all queries.
    first: usize,
    /// The states one after the other, and for each the error that would be its share of the gap.
    states: Vec<f64>,
    errors: Vec<f64>,
}

/// Some neighbouring states of a group.
struct Run<'a> {
    group: &'a Group,
    places: Vec<usize>,
}

/// One query, just after its LP was solved.
pub struct Solved<'a> {
    pub node: usize,
    pub state: &'a [f64],
    /// The cost before the outcome.
    pub cost: Result<f64, NoDecision>,
    pub subproblem: &'a Subproblem,
    pub solver: &'a mut SubproblemSolver,
}

impl Queries {
    /// Adds a query, whose value may be too high by about `error`. Those of one node should follow each other.
    #[inline]
    pub fn push(&mut self, node: usize, state: &[f64], error: f64) {
        if self.groups.last().is_none_or(|group| group.node != node) {
            self.groups.push(Group { node, first: self.count, states: Vec::new(), errors: Vec::new() });
        }
        if let Some(group) = self.groups.last_mut() {
            group.errors.push(error);
            group.states.extend_from_slice(state);
        }
        self.count += 1;
    }

    /// Solves every query with the hull that `lp` gives for its node's transition, and returns what `read` makes of
    /// each, in the order in which they were added. This is `share` of the bound's work.
    pub fn solve<'a, T: Send + Default + Serialize + DeserializeOwned>(
        &self,
        context: BoundContext,
        share: f64,
        lp: impl Fn(usize) -> &'a InnerLp + Sync,
        read: impl Fn(Solved) -> T + Sync,
    ) -> Result<Vec<T>, BoundFailure> {
        let tuning = &context.policy.tuning().inner;
        let (policy, chains) = (context.policy, self.chains(context));
        let follow = |runs: &[Run], solver: &mut SubproblemSolver| {
            let (mut results, mut before) = (Vec::new(), None::<Subproblem>);
            for Run { group, places } in runs {
                let (node, data) = (group.node, &policy.graph().nodes[group.node]);
                let mut own = data.transition.map(|transition| lp(transition).subproblem(policy, data));
                // Any feasible solution will do. But tangents that are all but parallel let the duals drift along a chain,
                // which only the proof of optimality would notice.
                own.iter_mut().filter(|own| own.epigraphs.is_empty()).for_each(|own| own.program.waive_proof());
                match own.as_ref().zip(before.as_ref()) {
                    Some((own, before)) if own.is_twin_of(before) => solver.lp.move_to_twin(),
                    _ => solver.lp.forget_basis(),
                }
                let subproblem = own.as_ref().unwrap_or(policy.subproblems.whole(node));
                for (step, &place) in places.iter().enumerate() {
                    let done = (places.len() - step).min(LPS_PER_TICK) as f64 / self.count as f64;
                    if step % LPS_PER_TICK == 0 && !context.control.advance(share * done) {
                        return None;
                    }
                    let state = &group.states[place * data.states..][..data.states];
                    solver.lp.allow_excess(tuning.lp_excess * group.errors[place]);
                    let request = Request { subproblem, ..policy.request_from(node, state, Start::Continue) };
                    let cost = decide_by_lp(policy, request, solver);
                    if cost == Err(NoDecision::Stopped) {
                        return None;
                    }
                    results.push(read(Solved { node, state, cost, subproblem, solver }));
                }
                before = own;
            }
            Some(results)
        };
        let solved = context.communicator.map(chains.len(), 1, |some| {
            chains[some].iter().map(|runs| context.with_solver(|solver| follow(runs, solver))).collect()
        })?;
        let Some(solved) = solved.into_iter().collect::<Option<Vec<_>>>() else {
            return Err(BoundFailure::Stopped);
        };
        let mut results: Vec<T> = std::iter::repeat_with(T::default).take(self.count).collect();
        let numbers = chains.iter().flatten().flat_map(|run| run.places.iter().map(|place| run.group.first + place));
        numbers.zip(solved.into_iter().flatten()).for_each(|(number, result)| results[number] = result);
        Ok(results)
    }

    fn chains(&self, context: BoundContext) -> Vec<Vec<Run<'_>>> {
        let tuning = &context.policy.tuning().inner;
        let cuts = &context.policy.cuts.value_function;
        let sorted = |group: &Group| order::sort(&group.states, group.errors.len(), &cuts[group.node].max_affine);
        let mut chains = Vec::<Vec<Run>>::new();
        for (group, places) in self.groups.iter().zip(self.groups.par_iter().map(sorted).collect::<Vec<_>>()) {
            // A power of two keeps each run within one cell of the tree, and two runs keep two threads busy.
            let parts = places.len().div_ceil(tuning.chain).next_power_of_two();
            let parts =
                if self.groups.len() == 1 && places.len() > 2 * tuning.joined_chain { parts.max(2) } else { parts };
            for places in places.chunks(places.len().div_ceil(parts)) {
                let run = Run { group, places: places.to_vec() };
                match chains.last_mut() {
                    Some(last) if last.iter().map(|run| run.places.len()).sum::<usize>() < tuning.joined_chain => {
                        last.push(run)
                    }
                    _ => chains.push(vec![run]),
                }
            }
        }
        chains
    }
}
