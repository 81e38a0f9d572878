//! Makes all cuts again at their own trial points, from the last stage back.
//!
//! A cut is only as high as the later stages' cuts were when it was made. A backward pass renews one path, and the next
//! path is then drawn to the old cuts that are still too low. Over a long horizon it takes very many passes to lift them
//! all. One sweep over the stored points does so at once (Ávila, Papavasiliou and Löhndorf, 2024).
//!
//! Where stages have many large twins, solving all of them at every point would take too long. A sweep then solves one twin
//! at each point and shares its cut. Every twin gets fresh cuts of its own at nearby points, before any cut of W is made.

use super::sweep::Sweep;
use super::trainer::Trainer;
use crate::error::Result;
use crate::graph::ROOT;
use crate::trained::Policy;

/// Whether a renewal is due after the batch that began at the age `before`. It goes by the cuts and the iterations
/// alone, so a resumed run renews when an unbroken one does.
pub fn is_due(policy: &Policy, before: usize) -> bool {
    let (sizes, tuning) = (policy.outer.subproblems.sizes(), &policy.outer.tuning().training);
    let age = policy.training.progress.age();
    if !tuning.renewal || !policy.lower_bound().is_finite() {
        return false;
    }
    if sizes.has_costly_twins {
        let later = |time: &usize| time.checked_add((time / tuning.twin_renewal_growth).max(1));
        let mut times = std::iter::successors(Some(tuning.first_twin_renewal), later);
        return times.find(|&time| time > before).is_some_and(|time| time <= age);
    }
    let cuts: usize = policy.outer.cuts.value_function.iter().map(|pool| pool.len()).sum();
    let iterations = cuts as f64 / sizes.lps_per_iteration as f64 / tuning.renewal_share;
    let period = (iterations.min(1e9) as usize).next_power_of_two().max(tuning.shortest_renewal_period);
    before / period < age / period
}

pub fn renew(trainer: &mut Trainer) -> Result<()> {
    let mut sweep = Sweep::new(trainer);
    let (outer, age) = (&sweep.trainer.policy.outer, sweep.trainer.policy.training.progress.age());
    let (sizes, transitions) = (outer.subproblems.sizes(), outer.graph().transitions.len());
    // Each family gets one LP for each iteration so far, however many regimes lead to it.
    let points = age.saturating_mul(sizes.families).div_ceil(sizes.lps_per_point).min(sweep.merger.capacity);
    let has_costly_twins = sizes.has_costly_twins;
    for transition in (0..transitions).rev() {
        if !sweep.trainer.goes_on()? {
            break;
        }
        if has_costly_twins {
            renew_one_twin_a_point(&mut sweep, transition, points)?;
        } else {
            renew_every_cut(&mut sweep, transition)?;
        }
    }
    Ok(())
}

/// Renews W, and then every cut of the nodes before it.
fn renew_every_cut(sweep: &mut Sweep, transition: usize) -> Result<()> {
    if sweep.trainer.policy.outer.graph().transitions[transition].owners.start == ROOT {
        return Ok(());
    }
    sweep.renew_cost_to_go(transition)?;
    sweep.renew_value_functions(transition)
}

/// Cuts the nodes after W from its newest points, and then renews W.
fn renew_one_twin_a_point(sweep: &mut Sweep, transition: usize, points: usize) -> Result<()> {
    let pool = &sweep.trainer.policy.outer.cuts.cost_to_go[transition];
    let newest: Vec<_> = (0..pool.len()).rev().take(points).map(|cut| pool.point(cut).to_vec()).collect();
    sweep.cut_successors(transition, &newest)?;
    sweep.renew_cost_to_go(transition)
}
