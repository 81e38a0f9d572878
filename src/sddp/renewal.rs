//! Makes all cuts again at their own trial points, from the last stage back.
//!
//! A cut is only as high as the later stages' cuts were when it was made. A backward pass renews one path, and the next
//! path is then drawn to the old cuts that are still too low. Over a long horizon it takes very many passes to lift them
//! all. One sweep over the stored points does so at once (Ávila, Papavasiliou and Löhndorf, 2024).

use super::merge::Merger;
use super::pass::{GoOn, Pass};
use crate::error::Result;
use crate::parallel::Communicator;
use crate::subproblem::{OuterPolicy, SubproblemSolver};

/// Renewals solve at most this share of the LPs that the passes do.
const SHARE: f64 = 0.1;
/// They come no more often than this, in iterations, since the earliest trial points are not worth renewing.
const SHORTEST_PERIOD: usize = 32;
/// The points that one pass takes.
const POINTS_PER_PASS: usize = 16;

/// Whether a renewal is due after the batch that began at `before` iterations. It goes by the cuts and the iterations
/// alone, so a resumed run renews when an unbroken one does.
pub fn is_due(policy: &OuterPolicy, before: usize) -> bool {
    let cuts: usize = policy.cuts.value_function.iter().map(|pool| pool.len()).sum();

    let iterations = cuts as f64 / policy.lps_per_iteration() as f64 / SHARE;
    let period = (iterations.min(1e9) as usize).next_power_of_two().max(SHORTEST_PERIOD);
    policy.lower_bound().is_finite() && before / period < policy.iterations() / period
}

pub fn renew(policy: &mut OuterPolicy, communicator: &Communicator, go_on: GoOn) -> Result<()> {
    let merger = Merger::new(policy);
    for transition in (1..policy.graph().transitions.len()).rev() {
        if communicator.gather(go_on())?.contains(&false) {
            break;
        }
        let step = |policy: &mut OuterPolicy,
                    count: usize,
                    work: &(dyn Fn(&mut Pass, usize, &mut SubproblemSolver) + Sync)| {
            let first = policy.training.progress.passes;
            let harvests = communicator.map(count.div_ceil(POINTS_PER_PASS), 1, |lanes| {
                let one = |lane: usize| {
                    let mut pass = Pass::new(policy, first + lane as u64, go_on);
                    let points = lane * POINTS_PER_PASS..count.min((lane + 1) * POINTS_PER_PASS);
                    policy.with_solver(|solver| points.for_each(|point| work(&mut pass, point, solver)));
                    pass.harvest().map(|harvest| harvest.cuts)
                };
                lanes.map(one).collect()
            })?;
            policy.training.progress.passes += harvests.len() as u64;
            merger.merge_at(policy, &harvests.into_iter().collect::<Result<Vec<_>>>()?, transition);
            Ok::<_, crate::error::Error>(())
        };
        let count = policy.cuts.cost_to_go[transition].len();
        step(policy, count, &|pass, cut, solver| pass.renew_cost_to_go(transition, cut, solver))?;
        let owners = policy.graph().transitions[transition].owners.clone();
        let cuts: Vec<_> =
            owners.flat_map(|node| (0..policy.cuts.value_function[node].len()).map(move |cut| (node, cut))).collect();
        step(policy, cuts.len(), &|pass, k, solver| pass.renew_value_function(cuts[k].0, cuts[k].1, solver))?;
    }
    Ok(())
}
