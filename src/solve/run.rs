//! The moves of a run: train for a while, compute one bound, save. `schedule` decides their order.

use super::{Event, Options, Solution, StopReason, Traffic, schedule};
use crate::bounds::inner::{self, Inner};
use crate::bounds::tilted::{Ledger, Temperature};
use crate::bounds::{Job, exact, pathwise, tilted};
use crate::error::{ErrorKind, Result};
use crate::formats::atomic;
use crate::policy::{Bound, BoundMethod, BoundStatus, Policy};
use crate::team::Team;
use crate::{random, sddp, tolerance};
use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

const SAVE_EVERY: Duration = Duration::from_secs(60);
/// Under guidance, a guided step follows each this many ordinary passes.
const PASSES_BETWEEN_GUIDES: usize = 128;

pub struct Run<'a> {
    pub policy: Policy,
    pub options: &'a Options,
    team: Team,
    started: Instant,
    saved: Instant,
    /// The seconds so far, and whether any rank was interrupted, as all ranks last agreed.
    pub now: f64,
    pub interrupted: bool,
    pub training: f64,
    bounding: f64,
    /// The τ at which training is guided, once the tilted bound leads.
    pub guide: Option<f64>,
    /// Where the next tilted bound starts from.
    pub temperature: Temperature,
    ledger: Ledger,
    /// Bounds the rest of a cycle.
    tail: Option<Inner>,
}

pub fn run(mut policy: Policy, options: &Options, started: Instant) -> Result<Solution> {
    // Earlier statistical bounds have spent their share of the error probability, so each run makes its own claim.
    policy.record.bounds.clear();
    policy.record.confidence = Some(((1.0 - options.risk()) * 1e9).round() / 1e9);
    let team = join(&policy, options)?;
    let (guide, temperature, ledger, tail) = Default::default();
    let mut run = Run {
        policy,
        options,
        team,
        started,
        saved: started,
        now: 0.0,
        interrupted: false,
        training: 0.0,
        bounding: 0.0,
        guide,
        temperature,
        ledger,
        tail,
    };
    let writable = run.save_path().map_or(Ok(()), |path| run.policy.check_savable().and_then(|()| atomic::probe(path)));
    run.team.gather(writable)?.into_iter().collect::<Result<()>>()?;
    let stopped_by = match schedule::follow(&mut run) {
        // A lost rank leaves the policy whole, so the work since the last save need not be lost with it.
        Err(error) if error.kind() == ErrorKind::Cluster => return run.save().and(Err(error)),
        other => other?,
    };
    run.withdraw_refuted_bounds();
    run.save()?;
    let [lp_solves, lp_fallbacks] = [0, 1].map(|k| run.policy.counts[k].swap(0, Ordering::Relaxed));
    Ok(Solution {
        stopped_by: if run.interrupted { StopReason::Interrupted } else { stopped_by },
        training_time: Duration::from_secs_f64(run.training),
        bounding_time: Duration::from_secs_f64(run.bounding),
        lp_solves,
        lp_fallbacks,
        traffic: run
            .team
            .0
            .as_ref()
            .map(|link| link.traffic())
            .map(|(bytes_sent, wait)| Traffic { bytes_sent, waiting_time: Duration::from_secs_f64(wait) }),
        policy: run.policy,
    })
}

#[cfg(feature = "cluster")]
fn join(policy: &Policy, options: &Options) -> Result<Team> {
    let Some(cluster) = &options.cluster else { return Ok(Team::default()) };
    cluster.join([policy.identity()?, options.shared()].concat())
}

#[cfg(not(feature = "cluster"))]
fn join(_: &Policy, _: &Options) -> Result<Team> {
    Ok(Team::default())
}

impl Run<'_> {
    fn tell(&self, event: &Event) {
        self.options.observer.iter().for_each(|observer| observer(event));
    }

    fn is_interrupted_here(&self) -> bool {
        self.options.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    /// Agrees on the time and on interruptions, so that all ranks take the same next step. Returns the time passed.
    pub fn agree(&mut self) -> Result<f64> {
        let all = self.team.gather((self.started.elapsed().as_secs_f64(), self.is_interrupted_here()))?;
        self.interrupted |= all.iter().any(|rank| rank.1);
        Ok(all[0].0 - std::mem::replace(&mut self.now, all[0].0))
    }

    fn save_path(&self) -> Option<&std::path::Path> {
        self.options.save_to.as_deref().filter(|_| self.team.place().0 == 0)
    }

    fn save(&mut self) -> Result<()> {
        self.save_path().map_or(Ok(()), |path| self.policy.save(path))?;
        self.saved = Instant::now();
        Ok(())
    }

    fn job<'a>(&'a self, tick: &'a (dyn Fn(f64) -> bool + Sync)) -> Job<'a> {
        // New streams for each bound keep it independent of those that decided to run it.
        let record = &self.policy.record;
        let seed =
            random::derive(random::derive(self.policy.recipe.seed, record.progress.passes), record.bounds.len() as u64);
        Job { policy: &self.policy, team: &self.team, seed, tick, deadline: None }
    }

    /// Trains whole batches until `target` iterations are passed, or `deadline` seconds.
    pub fn train(&mut self, target: usize, deadline: f64) -> Result<()> {
        let limit = self.options.iterations.unwrap_or(usize::MAX);
        let (mut guided_at, mut last_step) = (self.policy.iterations(), 0.0);
        self.agree()?;
        while self.policy.iterations() < target.min(limit) && !self.interrupted {
            if self.now + last_step >= deadline && self.policy.iterations() > 0 {
                break;
            }
            sddp::train_batch(&mut self.policy, &self.team, limit)?;
            let due = self.policy.iterations() >= guided_at + PASSES_BETWEEN_GUIDES && self.policy.iterations() < limit;
            if let Some(temperature) = self.guide.filter(|_| due) {
                let suspects = tilted::suspects(self.job(&|_| true), self.tail.as_ref(), temperature)?;
                sddp::train_at(&mut self.policy, &self.team, &suspects)?;
                guided_at = self.policy.iterations();
            }
            let floor = self.policy.cost_floor();
            let bound = floor.is_finite().then(|| self.policy.model.problem.sign() * floor + 0.0);
            self.tell(&Event::Trained { iterations: self.policy.iterations(), bound });
            if self.saved.elapsed() >= self.options.save_every.unwrap_or(SAVE_EVERY) {
                self.save()?;
            }
            last_step = self.agree()?;
            self.training += last_step;
        }
        Ok(())
    }

    /// Computes a bound with `effort` paths or points, unless `deadline` comes first. Returns it, and its seconds.
    pub fn bound(
        &mut self,
        method: BoundMethod,
        effort: usize,
        risk: f64,
        deadline: f64,
    ) -> Result<(Option<Bound>, f64)> {
        self.agree()?;
        if self.interrupted || self.now >= deadline {
            return Ok((None, 0.0));
        }
        let (done, ranks) = (Mutex::new((0.0_f64, 0.0)), self.team.place().1 as f64);
        let (began, allowed) = (Instant::now(), deadline - self.now);
        let (observer, interrupt, link) = (&self.options.observer, &self.options.interrupt, &self.team.0);
        let tick = |share: f64| {
            if let (Some(observer), Ok(mut done)) = (observer, done.lock()) {
                done.0 += if method == BoundMethod::Inner { share } else { share * ranks };
                if done.0 >= done.1 {
                    done.1 = done.0 + 0.005;
                    observer(&Event::Bounding { method, fraction: done.0.min(1.0) });
                }
            }
            let is_whole = !link.as_ref().is_some_and(|link| link.is_broken());
            is_whole
                && began.elapsed().as_secs_f64() < allowed
                && !interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
        };
        let deadline = Duration::try_from_secs_f64(allowed).ok().and_then(|allowed| began.checked_add(allowed));
        let (job, tail) = (Job { deadline, ..self.job(&tick) }, self.tail.as_ref());
        let temperature = self.ledger.temperature(&self.policy).unwrap_or(self.temperature);
        let bound = match method {
            BoundMethod::Exact => exact::bound(job)?,
            BoundMethod::Pathwise => pathwise::bound(job, tail, effort, risk)?,
            BoundMethod::Tilted => tilted::bound(job, tail, effort, risk, temperature)?.map(|found| {
                self.temperature = found.temperature.map_or(Temperature::Unknown, Temperature::Near);
                found.bound
            }),
            BoundMethod::Inner => inner::bound(job, effort)?.map(|(bound, tail)| {
                self.tail = tail.or(self.tail.take());
                bound
            }),
        };
        if let Some(bound) = &bound {
            self.tell(&Event::Bounded(bound));
            self.policy.record.bounds.push(bound.clone());
            if let Some(temperature) = self.temperature.value().filter(|_| method == BoundMethod::Tilted) {
                self.ledger.enter(&mut self.policy, temperature, effort);
            }
        }
        self.withdraw_refuted_bounds();
        let seconds = self.agree()?;
        self.bounding += seconds;
        Ok((bound, seconds))
    }

    /// Whether a tilted bound has failed its diagnostics on the present cuts.
    pub fn has_failed_filter(&self) -> bool {
        self.ledger.temperature(&self.policy).is_some()
    }

    /// A bound that the cuts have passed was wrong: by chance if it is statistical, and otherwise by rounding.
    pub fn withdraw_refuted_bounds(&mut self) {
        let (floor, size, sign) =
            (self.policy.cost_floor(), self.policy.value_size(), self.policy.model.problem.sign());
        for bound in self.policy.record.bounds.iter_mut().filter(|bound| bound.status != BoundStatus::Unreliable) {
            if bound.value.is_some_and(|value| sign * value < floor - 10.0 * tolerance::CLOSED_GAP * size) {
                bound.withdraw("it is on the wrong side of the cuts' bound");
            }
        }
    }
}
