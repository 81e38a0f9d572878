//! Makes all cuts again at their own trial points, from the last stage back.
//!
//! A cut is only as high as the later stages' cuts were when it was made. A backward pass renews one path, and the next
//! path is then drawn to the old cuts that are still too low. Over a long horizon it takes very many passes to lift them
//! all. One sweep over the stored points does so at once (Ávila, Papavasiliou and Löhndorf, 2024).
//!
//! Where stages have many large twins, solving all of them at every point would take too long. A sweep then solves one twin
//! at each point and shares its cut. Every twin gets fresh cuts of its own at nearby points, before any cut of W is made.

use super::merge::Merger;
use super::pass::{GoOn, Pass};
use crate::approximation::PendingCuts;
use crate::error::Result;
use crate::graph::ROOT;
use crate::parallel::Communicator;
use crate::subproblem::{OuterPolicy, SubproblemSolver};

/// Renewals solve at most this share of the LPs that the passes do.
const SHARE: f64 = 0.1;
/// They come no more often than this, in iterations, since the earliest trial points are not worth renewing.
const SHORTEST_PERIOD: usize = 32;
/// With costly twins, the first sweep comes after this many iterations, and the next whenever they have grown by one
/// part in this many. On plant-level Brazil, waiting until they had doubled gave a weaker bound in the same time.
const FIRST_SWEEP: usize = 8;
const SWEEP_GROWTH: usize = 3;
/// The points that one pass takes: of small LPs, and of costly twins, where longer passes leave threads waiting.
const POINTS_PER_PASS: (usize, usize) = (16, 2);

fn has_costly_twins(policy: &OuterPolicy) -> bool {
    policy.families.iter().any(|family| family.is_costly)
}

/// Whether a renewal is due after the batch that began at the age `before`. It goes by the cuts and the iterations
/// alone, so a resumed run renews when an unbroken one does.
pub fn is_due(policy: &OuterPolicy, before: usize) -> bool {
    let age = policy.training.progress.age();
    if has_costly_twins(policy) {
        let mut times = std::iter::successors(Some(FIRST_SWEEP), |time| time.checked_add(time / SWEEP_GROWTH));
        return policy.lower_bound().is_finite() && times.find(|&time| time > before).is_some_and(|time| time <= age);
    }
    let cuts: usize = policy.cuts.value_function.iter().map(|pool| pool.len()).sum();
    let iterations = cuts as f64 / policy.lps_per_iteration() as f64 / SHARE;
    let period = (iterations.min(1e9) as usize).next_power_of_two().max(SHORTEST_PERIOD);
    policy.lower_bound().is_finite() && before / period < age / period
}

pub fn renew(policy: &mut OuterPolicy, communicator: &Communicator, go_on: GoOn) -> Result<()> {
    // Each family gets one LP for each iteration so far, however many regimes lead to it.
    let families = (ROOT + 1..policy.families.len()).filter(|&node| policy.leads_family(node)).count();
    let points = policy.training.progress.age().saturating_mul(families).div_ceil(policy.lps_per_point());
    let sweep = Sweep::new(policy, communicator, go_on);
    let has_costly_twins = has_costly_twins(policy);
    for transition in (0..policy.graph().transitions.len()).rev() {
        if !sweep.goes_on()? {
            break;
        }
        if has_costly_twins {
            sweep.after(policy, transition, points.min(sweep.merger.capacity))?;
        } else {
            sweep.before(policy, transition)?;
        }
    }
    Ok(())
}

/// The steps of a sweep, each for one transition.
pub struct Sweep<'a> {
    merger: Merger,
    points_per_pass: usize,
    communicator: &'a Communicator,
    go_on: GoOn<'a>,
}

impl<'a> Sweep<'a> {
    pub fn new(policy: &OuterPolicy, communicator: &'a Communicator, go_on: GoOn<'a>) -> Self {
        let points_per_pass = if has_costly_twins(policy) { POINTS_PER_PASS.1 } else { POINTS_PER_PASS.0 };
        Self { merger: Merger::new(policy), points_per_pass, communicator, go_on }
    }

    /// Whether all ranks still have time.
    pub fn goes_on(&self) -> Result<bool> {
        Ok(!self.communicator.gather((self.go_on)())?.contains(&false))
    }

    /// Does some work for each of `count` points, and returns the cuts.
    fn at_points(
        &self,
        policy: &mut OuterPolicy,
        count: usize,
        work: impl Fn(&mut Pass, usize, &mut SubproblemSolver) + Sync,
    ) -> Result<Vec<PendingCuts>> {
        let (first, go_on, each) = (policy.training.progress.passes, self.go_on, self.points_per_pass);
        let harvests = self.communicator.map(count.div_ceil(each), 1, |lanes| {
            let one = |lane: usize| {
                let mut pass = Pass::new(policy, first + lane as u64, go_on);
                let points = lane * each..count.min((lane + 1) * each);
                policy.with_solver(|solver| points.for_each(|point| work(&mut pass, point, solver)));
                pass.harvest().map(|harvest| harvest.cuts)
            };
            lanes.map(one).collect()
        })?;
        policy.training.progress.passes += harvests.len() as u64;
        harvests.into_iter().collect()
    }

    fn renew_cost_to_go(&self, policy: &mut OuterPolicy, transition: usize) -> Result<()> {
        let count = policy.cuts.cost_to_go[transition].len();
        let cuts = self.at_points(policy, count, |pass, cut, solver| pass.renew_cost_to_go(transition, cut, solver))?;
        self.merger.merge_at(policy, &cuts, transition);
        Ok(())
    }

    /// Renews W, and then every cut of the nodes before it.
    fn before(&self, policy: &mut OuterPolicy, transition: usize) -> Result<()> {
        let owners = policy.graph().transitions[transition].owners.clone();
        if owners.start == ROOT {
            return Ok(());
        }
        self.renew_cost_to_go(policy, transition)?;
        let old: Vec<_> =
            owners.flat_map(|node| (0..policy.cuts.value_function[node].len()).map(move |cut| (node, cut))).collect();
        let cuts =
            self.at_points(policy, old.len(), |pass, k, solver| pass.renew_value_function(old[k].0, old[k].1, solver))?;
        self.merger.merge_at(policy, &cuts, transition);
        Ok(())
    }

    /// Cuts the nodes after W from its newest `points`, and then renews W.
    fn after(&self, policy: &mut OuterPolicy, transition: usize, points: usize) -> Result<()> {
        let pool = &policy.cuts.cost_to_go[transition];
        let newest: Vec<_> = (0..pool.len()).rev().take(points).map(|cut| pool.point(cut).to_vec()).collect();
        self.cut_successors(policy, transition, &newest)?;
        self.renew_cost_to_go(policy, transition)
    }

    /// Cuts the nodes after W from some post-decision states.
    pub fn cut_successors(&self, policy: &mut OuterPolicy, transition: usize, points: &[Vec<f64>]) -> Result<()> {
        let cuts = self.at_points(policy, points.len(), |pass, k, solver| {
            pass.cut_successors_at(transition, &points[k], solver)
        })?;
        let next = || policy.graph().transitions[transition].next_nodes();
        if let Some((first, last)) = next().min().zip(next().max()) {
            self.merger.merge_among(policy, &cuts, first..last + 1);
        }
        Ok(())
    }

    /// Cuts W at some post-decision states, which takes no LP.
    pub fn cut_cost_to_go(&self, policy: &mut OuterPolicy, transition: usize, points: &[Vec<f64>]) -> Result<()> {
        let cuts = self.at_points(policy, points.len(), |pass, k, solver| {
            pass.cut_cost_to_go_at(transition, &points[k], f64::NEG_INFINITY, solver)
        })?;
        self.merger.merge_at(policy, &cuts, transition);
        Ok(())
    }
}
