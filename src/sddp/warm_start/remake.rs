//! Cuts the changed part of a model anew, in one sweep from the last stage back.
//!
//! The trial points are those of the old training, and those of paths through the new model that decide by the old
//! cuts. Old numbers choose the points and nothing else, so they cannot make a cut wrong.

use crate::approximation::CutPool;
use crate::error::{ErrorKind, Result};
use crate::graph::ROOT;
use crate::sddp::cutter::{Cutter, Setup};
use crate::sddp::forward;
use crate::sddp::sweep::Sweep;
use crate::sddp::trainer::{LOCKSTEP, Trainer};
use crate::subproblem::OuterPolicy;
use crate::trained::Policy;

/// The points that a transition is cut at first, while the LPs after it have no stored basis to start from.
const FIRST_ROUND: usize = 2;

type Points = Vec<Vec<f64>>;

/// For each transition, the post-decision states at which the old cuts arrive in the new model.
fn follow_old_cuts(trainer: &Trainer, earlier: &Policy, nodes: &[Option<usize>]) -> Result<Vec<Points>> {
    let (new, tuning) = (&trainer.policy.outer, &trainer.policy.outer.tuning().training);
    let mut guide = trainer.policy.clone();
    for (node, former) in nodes.iter().enumerate().filter_map(|(node, former)| Some((node, (*former)?))) {
        super::copy_cuts(&mut guide.outer, node, &earlier.outer, former);
    }
    let count =
        tuning.most_old_paths.min((tuning.old_paths_per_iteration * earlier.training.progress.age() as f64) as usize);
    let setup = Setup::new(&guide, trainer.control);
    let paths: Vec<Vec<(usize, Vec<f64>)>> = trainer.communicator.map(count, LOCKSTEP, |places| {
        let mut cutters: Vec<Cutter> = places.map(|place| setup.cutter(place)).collect();
        let trajectories = guide.outer.with_solver(setup.control, |solver| forward::run(&mut cutters, solver));
        // The points of LPs that ran away are left out.
        let points = |visits: forward::Trajectory| {
            let decisions =
                visits.into_iter().filter_map(|visit| visit.decided).filter(|each| each.cost_to_go.is_finite());
            decisions.map(|each| (each.transition, each.point.to_vec())).collect()
        };
        trajectories.into_iter().map(points).collect()
    })?;
    let mut points = vec![Points::new(); new.graph().transitions.len()];
    paths.into_iter().flatten().for_each(|(transition, point)| points[transition].push(point));
    // A path through a cycle comes to the same transition many times.
    points.iter_mut().for_each(|points| points.truncate(count));
    Ok(points)
}

/// The old cuts of W whose trial points suit a new transition. The old last stage may have none, and the stages that a
/// shift brings into the horizon then use those of the latest stage that has.
fn old_pool(old: &OuterPolicy, former: usize, dimension: usize) -> Option<&CutPool> {
    let own = old.graph().nodes[former].transition.map(|transition| &old.cuts.cost_to_go[transition]);
    let latest = old.cuts.cost_to_go.iter().rev();
    own.into_iter().chain(latest).find(|pool| pool.len() > 0 && pool.max_affine.dimension() == dimension)
}

/// Some trial points, taken evenly from the whole training. Its early ones cover states that a changed model may well come to.
fn spread(pool: &CutPool, count: f64) -> Points {
    let count = pool.len().min(count as usize);
    (0..count).map(|turn| pool.point(pool.len() - 1 - turn * pool.len() / count).to_vec()).collect()
}

/// Splits points into rounds that double in size. Each round leaves bases for the LPs of the next.
fn in_rounds(mut points: &[Vec<f64>]) -> impl Iterator<Item = &[Vec<f64>]> {
    let sizes = std::iter::successors(Some(FIRST_ROUND), |size| size.checked_mul(2));
    sizes.map_while(move |size| points.split_off(..size.min(points.len())).filter(|round| !round.is_empty()))
}

/// `nodes` has the old node for each new one, and `same` says whether nothing has changed from it on.
pub fn cut_changes(trainer: &mut Trainer, earlier: &Policy, nodes: &[Option<usize>], same: &[bool]) -> Result<()> {
    if nodes.iter().all(Option::is_none) || !same[ROOT + 1..].contains(&false) {
        return Ok(());
    }
    let (new, old, tuning) = (&trainer.policy.outer, &earlier.outer, &trainer.policy.outer.tuning().training);
    let (graph, iterations) = (std::sync::Arc::clone(&new.model.graph), earlier.training.progress.age() as f64);
    let points = (tuning.old_points_per_iteration * iterations).max(tuning.least_old_points);
    let old_lps = iterations.max(tuning.least_old_points) * old.subproblems.sizes().lps_per_iteration as f64;
    let solved = points.min(tuning.remake_share * old_lps / new.subproblems.sizes().lps_per_point as f64);
    let followed = follow_old_cuts(trainer, earlier, nodes)?;
    let (mut sweep, mut credit) = (Sweep::new(trainer), 0.0);
    for (index, transition) in graph.transitions.iter().enumerate().rev() {
        let (owner, follows_change) = (transition.owners.start, transition.next_nodes().any(|node| !same[node]));
        if !sweep.trainer.goes_on()? {
            break;
        }
        let former =
            if owner == ROOT { Some(ROOT).filter(|_| follows_change) } else { nodes[owner].filter(|_| !same[owner]) };
        let dimension = sweep.trainer.policy.outer.cuts.cost_to_go[index].max_affine.dimension();
        let Some(pool) = former.and_then(|former| old_pool(old, former, dimension)) else { continue };
        let with_paths = |count: f64| [&spread(pool, count)[..], &followed[index]].concat();
        let outcome = if follows_change {
            // Where less than one point is affordable for each transition, they take turns.
            let count = (credit + solved).ceil();
            credit += solved - count;
            in_rounds(&with_paths(count))
                .try_for_each(|round| sweep.cut_successors(index, round))
                .and_then(|()| sweep.cut_cost_to_go(index, &with_paths(points)))
        } else {
            sweep.cut_cost_to_go(index, &with_paths(f64::INFINITY))
        };
        // An old trial point may lie where the new model has trouble that its own policy never meets.
        outcome.or_else(|error| if error.kind() == ErrorKind::Cluster { Err(error) } else { Ok(()) })?;
    }
    Ok(())
}
