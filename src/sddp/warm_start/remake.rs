//! Cuts the changed part of a model anew, in one sweep from the last stage back.
//!
//! The trial points are those of the old training, and those of scouts: paths through the new model that decide by the old
//! cuts. Old numbers choose the points and nothing else, so they cannot make a cut wrong.

use crate::approximation::CutPool;
use crate::error::{ErrorKind, Result};
use crate::graph::ROOT;
use crate::parallel::Communicator;
use crate::sddp::LOCKSTEP;
use crate::sddp::pass::{GoOn, Pass};
use crate::sddp::renewal::Sweep;
use crate::subproblem::OuterPolicy;

/// Each stage is cut at this many old trial points for each old iteration. From 0.1 to 0.25 the gain is about the same on
/// the cascades and on New Zealand's system, and 1 loses.
const POINTS_PER_ITERATION: f64 = 0.15;
/// Where stages have many regimes, the sweep still solves at most this share of the LPs that went into the old policy.
const SWEEP_SHARE: f64 = 0.5;
/// The points of a stage, however short the old training was.
const LEAST_POINTS: f64 = 4.0;
/// The scouts for each old iteration, and the most of them. Their LPs carry all the old cuts, which makes them slow.
const SCOUTS_PER_ITERATION: f64 = 0.2;
const MOST_SCOUTS: usize = 48;
/// The points that a transition is cut at first, while the LPs after it have no stored basis to start from.
const FIRST_ROUND: usize = 2;

type Points = Vec<Vec<f64>>;

/// For each transition, the post-decision states at which the old cuts arrive in the new model.
fn scout(
    new: &OuterPolicy,
    old: &OuterPolicy,
    nodes: &[Option<usize>],
    communicator: &Communicator,
    go_on: GoOn,
) -> Result<Vec<Points>> {
    let mut guide = new.clone();
    for (node, former) in nodes.iter().enumerate().filter_map(|(node, former)| Some((node, (*former)?))) {
        super::copy_cuts(&mut guide, node, old, former);
    }
    let count = MOST_SCOUTS.min((SCOUTS_PER_ITERATION * old.training.progress.age() as f64) as usize);
    let first = guide.training.progress.passes;
    let paths = communicator.map(count, LOCKSTEP, |lanes| {
        let mut passes: Vec<Pass> = lanes.map(|lane| Pass::new(&guide, first + lane as u64, go_on)).collect();
        guide.with_solver(|solver| while passes.iter_mut().fold(false, |going, pass| pass.forward(solver) | going) {});
        passes.into_iter().map(Pass::into_decisions).collect()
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
pub fn cut_changes(
    new: &mut OuterPolicy,
    old: &OuterPolicy,
    (nodes, same): (&[Option<usize>], &[bool]),
    communicator: &Communicator,
    go_on: GoOn,
) -> Result<()> {
    if nodes.iter().all(Option::is_none) || !same[ROOT + 1..].contains(&false) {
        return Ok(());
    }
    let (graph, iterations) = (std::sync::Arc::clone(&new.model.graph), old.training.progress.age() as f64);
    let points = (POINTS_PER_ITERATION * iterations).max(LEAST_POINTS);
    let old_lps = iterations.max(LEAST_POINTS) * old.lps_per_iteration() as f64;
    let solved = points.min(SWEEP_SHARE * old_lps / new.lps_per_point() as f64);
    let scouted = scout(new, old, nodes, communicator, go_on)?;
    let (sweep, mut credit) = (Sweep::new(new, communicator, go_on), 0.0);
    for (index, transition) in graph.transitions.iter().enumerate().rev() {
        let (owner, follows_change) = (transition.owners.start, transition.next_nodes().any(|node| !same[node]));
        if !sweep.goes_on()? {
            break;
        }
        let former =
            if owner == ROOT { Some(ROOT).filter(|_| follows_change) } else { nodes[owner].filter(|_| !same[owner]) };
        let dimension = new.cuts.cost_to_go[index].max_affine.dimension();
        let Some(pool) = former.and_then(|former| old_pool(old, former, dimension)) else { continue };
        let with_scouts = |count: f64| [&spread(pool, count)[..], &scouted[index]].concat();
        let outcome = if follows_change {
            // Where less than one point is affordable for each transition, they take turns.
            let count = (credit + solved).ceil();
            credit += solved - count;
            in_rounds(&with_scouts(count))
                .try_for_each(|round| sweep.cut_successors(new, index, round))
                .and_then(|()| sweep.cut_cost_to_go(new, index, &with_scouts(points)))
        } else {
            sweep.cut_cost_to_go(new, index, &with_scouts(f64::INFINITY))
        };
        // An old trial point may lie where the new model has trouble that its own policy never meets.
        outcome.or_else(|error| if error.kind() == ErrorKind::Cluster { Err(error) } else { Ok(()) })?;
    }
    Ok(())
}
