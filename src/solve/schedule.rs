//! Shares a run between training and bounds, and decides when it ends.
//!
//! A run goes in rounds of growing length, each some training and then the bounds that are still in the race. Under a
//! time limit, the last round gives what time is left to the bound that promises the smallest gap. Without one, no
//! decision looks at the clock.

use super::run::Run;
use super::{BoundChoice, StopReason};
use crate::bounds::{exact, path_length};
use crate::error::Result;
use crate::model::graph::Future;
use crate::policy::{BoundMethod, Policy};
use crate::tolerance;
use BoundMethod::{Exact, Inner, Pathwise, Tilted};

const FIRST_ROUND: usize = 32;
/// `auto` walks a tree of up to this many decisions.
const SMALL_TREE: f64 = 3e5;
/// `auto` tries the inner bound up to this many states, and its gap is useless beyond.
const FEW_STATES: usize = 8;
/// With no limit, a run aims for this gap in percent where the tree is too large to walk.
const DEFAULT_GAP: f64 = 0.0005;
/// With no limit, a run solves about this many small LPs in training.
const DEFAULT_EFFORT: f64 = 1e6;
/// A bound whose gap is this many times the best one's leaves the race.
const HOPELESS: f64 = 4.0;
/// The inner bound gets the last round even if it promises this many times the gap of another. It is a certificate,
/// and it cannot fail at the end as a large filter can.
const CERTIFICATE_WORTH: f64 = 2.0;

/// One method's place in the race.
struct Racer {
    method: BoundMethod,
    /// Its latest effort, seconds and distance from the cuts, and the iterations at that time.
    effort: usize,
    seconds: f64,
    gap: f64,
    iterations: usize,
    running: bool,
}

struct Schedule<'r, 'a> {
    run: &'r mut Run<'a>,
    racers: Vec<Racer>,
    /// Statistical tests before the last round.
    tests: usize,
    deadline: f64,
}

/// The methods to run, in order. The inner bound comes first, since sampling a cycle needs it.
fn methods(policy: &Policy, choice: BoundChoice) -> Result<Vec<BoundMethod>> {
    let graph = policy.graph();
    Ok(match choice {
        BoundChoice::None => Vec::new(),
        BoundChoice::Only(Exact) => exact::check_size(policy).map(|()| vec![Exact])?,
        BoundChoice::Only(method) if graph.cyclic && method != Inner => vec![Inner, method],
        BoundChoice::Only(method) => vec![method],
        BoundChoice::Auto if graph.tree_size() * lp_weight(policy) <= SMALL_TREE => vec![Exact],
        BoundChoice::Auto if graph.cyclic || graph.nodes.iter().all(|node| node.states <= FEW_STATES) => {
            vec![Inner, Tilted]
        }
        BoundChoice::Auto => vec![Tilted],
    })
}

/// About how many small LPs the largest stage LP is worth.
fn lp_weight(policy: &Policy) -> f64 {
    let rows = policy.stages.iter().map(|stage| stage.program.row_count() + 6 * stage.epigraphs.len());
    let size = rows.max().unwrap_or(0) + policy.graph().futures.iter().map(|future| future.forms).max().unwrap_or(0);
    (size as f64 / 16.0).powf(1.3).max(1.0)
}

/// The iterations of a run with no limit.
fn default_iterations(policy: &Policy) -> usize {
    let graph = policy.graph();
    let siblings =
        graph.futures.iter().map(|f| f.next_nodes().collect::<Vec<_>>().chunk_by(usize::eq).count()).max().unwrap_or(1);
    let outcomes = graph.futures.iter().map(Future::len).max().unwrap_or(1) as f64;
    let each = path_length(policy) * siblings as f64 * (lp_weight(policy) + (outcomes / 200.0).floor());
    ((DEFAULT_EFFORT / each) as usize).clamp(2 * FIRST_ROUND, 16_384)
}

pub fn follow(run: &mut Run) -> Result<StopReason> {
    let options = run.options;
    let racer = |method| Racer { method, effort: 0, seconds: 0.0, gap: f64::INFINITY, iterations: 0, running: true };
    let racers = methods(&run.policy, options.bound)?.into_iter().map(racer).collect();
    let deadline = options.time_limit.map_or(f64::INFINITY, |limit| 0.99 * limit.as_secs_f64());
    let mut schedule = Schedule { run, racers, tests: 0, deadline };
    let reason = match (options.iterations, options.gap_percent, options.time_limit) {
        (Some(iterations), None, None) => schedule.straight(iterations, StopReason::Iterations)?,
        (iterations, _, Some(_)) if schedule.racers.is_empty() => {
            schedule.run.train(usize::MAX, deadline)?;
            if iterations == Some(schedule.run.policy.iterations()) {
                StopReason::Iterations
            } else {
                StopReason::TimeLimit
            }
        }
        _ => schedule.in_rounds()?,
    };
    if options.bound == BoundChoice::Auto && !schedule.run.policy.bounds().iter().any(|bound| bound.method == Pathwise)
    {
        schedule.list_the_papers_bound()?;
    }
    Ok(reason)
}

impl Schedule<'_, '_> {
    fn straight(&mut self, iterations: usize, reason: StopReason) -> Result<StopReason> {
        self.run.train(iterations, self.deadline)?;
        (0..self.racers.len()).try_for_each(|racer| self.measure(racer, None, true))?;
        Ok(reason)
    }

    /// The error probability of a test. Those before the last round share half of the run's, and `auto` keeps a
    /// tenth of the rest for the paper's bound.
    fn risk(&mut self, method: BoundMethod, last: bool) -> f64 {
        let whole = self.run.options.risk();
        if !last {
            self.tests += usize::from(matches!(method, Tilted | Pathwise));
            return whole / 2.0 / (self.tests * (self.tests + 1)).max(1) as f64;
        }
        let rest = if self.tests > 0 { whole / 2.0 } else { whole };
        match (self.run.options.bound, method) {
            (BoundChoice::Auto, Pathwise) if self.racers.iter().any(|racer| racer.method == Tilted) => rest / 10.0,
            (BoundChoice::Auto, Tilted) => rest * 0.9,
            _ => rest,
        }
    }

    fn list_the_papers_bound(&mut self) -> Result<()> {
        let (policy, options) = (&self.run.policy, self.run.options);
        let affordable = (2e4 / path_length(policy) / lp_weight(policy)) as usize;
        // A path costs less than an iteration, so under a time limit these take a small share of it.
        let in_time = (0.015 * self.deadline / self.run.training * policy.iterations() as f64) as usize;
        let paths = options.paths.unwrap_or((policy.iterations() / 3).max(affordable).min(in_time).clamp(30, 3000));
        let risk = self.risk(Pathwise, true);
        if self.run.bound(Pathwise, paths, risk, self.deadline / 0.99)?.0.is_none() {
            let bound = self.run.policy.unreliable(Pathwise, f64::INFINITY, "the run ended before it was computed");
            self.run.policy.record.bounds.push(bound);
        }
        Ok(())
    }

    /// Runs one method. By default its effort makes it about half as long as the training so far.
    fn measure(&mut self, index: usize, effort: Option<usize>, last: bool) -> Result<()> {
        let (method, options, iterations) = (self.racers[index].method, self.run.options, self.run.policy.iterations());
        let effort = match method {
            Inner => options.points.or(effort).unwrap_or((iterations / 4).max(if last { 128 } else { 32 })),
            _ => options.paths.or(effort).unwrap_or((iterations / 2).max(if last { 512 } else { 128 }).min(1 << 20)),
        };
        let risk = self.risk(method, last);
        let (bound, seconds) = self.run.bound(method, effort, risk, self.deadline)?;
        if let Some(bound) = bound {
            let gap = self.run.policy.standing_cost(&bound) - self.run.policy.cost_floor();
            self.racers[index] = Racer { method, effort, seconds, gap: gap.abs(), iterations, running: true };
        }
        Ok(())
    }

    /// The distance from the cuts to the best bound, relative to the size of the value.
    fn gap(&self) -> f64 {
        let policy = &self.run.policy;
        policy.best_bound().map_or(f64::INFINITY, |best| (best.1 - policy.cost_floor()) / policy.value_size())
    }

    fn is_shown(&mut self) -> Option<StopReason> {
        self.run.withdraw_refuted_bounds();
        let (options, exact) = (self.run.options, self.racers.iter().any(|racer| racer.method == Exact));
        let shown = |goal: f64| self.run.policy.verdict().gap_percent.is_some_and(|gap| gap <= goal);
        let unlimited = options.iterations.is_none() && options.time_limit.is_none() && options.gap_percent.is_none();
        if options.gap_percent.is_some_and(shown) {
            Some(StopReason::Gap)
        } else {
            (self.gap() <= tolerance::CLOSED_GAP || (unlimited && !exact && shown(DEFAULT_GAP)))
                .then_some(StopReason::Converged)
        }
    }

    fn in_rounds(&mut self) -> Result<StopReason> {
        let options = self.run.options;
        let (limit, reason) = match (options.iterations, options.gap_percent, options.time_limit) {
            (Some(limit), ..) => (limit, StopReason::Iterations),
            (None, None, None) => {
                (self.run.policy.iterations() + default_iterations(&self.run.policy), StopReason::Effort)
            }
            _ => (usize::MAX, StopReason::TimeLimit),
        };
        // Rounds are for stopping early, so they are few unless a gap was asked for.
        let (growth, trial_share) = if options.gap_percent.is_some() { (2, 0.25) } else { (4, 0.04) };
        let mut target = (2 * self.run.policy.iterations()).max(FIRST_ROUND);
        let (mut before, mut stalls) = ((f64::NEG_INFINITY, f64::INFINITY), 0);
        loop {
            let last = target.saturating_add(target / 2) >= limit;
            let trial_end = if last { 0.5 } else { trial_share } * self.deadline;
            self.run.train(if last { limit } else { target }, trial_end)?;
            let (iterations, timed_out) =
                (self.run.policy.iterations(), self.run.policy.iterations() < target.min(limit));
            let last = iterations >= limit;
            for racer in 0..self.racers.len() {
                if self.racers[racer].running {
                    self.measure(racer, None, last)?;
                }
                if let Some(reason) = self.is_shown() {
                    return Ok(reason);
                }
            }
            let now = (self.run.policy.cost_floor(), self.gap());
            let moved =
                now.0 - before.0 > tolerance::CLOSED_GAP * self.run.policy.value_size() || now.1 < 0.95 * before.1;
            (before, stalls) = (now, if moved || !now.0.is_finite() { 0 } else { stalls + 1 });
            if last || self.run.interrupted {
                return Ok(reason);
            }
            if stalls >= 2 && iterations >= 1024 && options.iterations.is_none() {
                return Ok(StopReason::Stalled);
            }
            self.thin_the_field();
            if timed_out || self.run.now * growth as f64 > 2.0 * trial_share * self.deadline {
                return self.last_round(limit);
            }
            target = iterations.saturating_mul(growth);
        }
    }

    /// Drops the methods that are far behind, and guides training if the tilted bound leads.
    fn thin_the_field(&mut self) {
        let best = crate::linalg::least(self.racers.iter().map(|racer| racer.gap));
        let settled = self.run.policy.iterations() >= 1024;
        for racer in &mut self.racers {
            // The inner gap falls with its points alone, while the tilted one may drop at once with more training.
            racer.running = !(settled && racer.method == Inner && racer.gap > HOPELESS * best);
        }
        let leads = self.racers.iter().any(|racer| racer.method == Tilted && racer.gap <= 2.0 * best);
        self.run.guide = self.run.temperature.value().filter(|_| leads && settled);
    }

    /// The effort that a method should get through in some seconds, going by its last run.
    fn affordable(&self, index: usize, time: f64) -> usize {
        let Racer { method, effort, seconds, iterations, .. } = self.racers[index];
        // Measured on four states: an inner bound has a fixed cost of some points, and the rest grows a little faster
        // than they do.
        let (fixed, power) = if method == Inner { (24.0, 0.9) } else { (0.0, 0.95) };
        // Larger pools have made each step slower since then.
        let slowdown = (self.run.policy.iterations() as f64 / iterations.max(1) as f64).powf(0.3);
        let scale = (time / (seconds * slowdown).max(1e-3)).powf(power);
        ((effort as f64 + fixed) * scale - fixed).clamp(2.0, 1e7) as usize
    }

    /// Runs a method with rising effort, until a run is long enough to predict a longer one from.
    fn probe(&mut self, index: usize, time: f64) -> Result<()> {
        let (method, options) = (self.racers[index].method, self.run.options);
        let fixed = method == Exact || if method == Inner { options.points } else { options.paths }.is_some();
        for _ in 0..if fixed { 1 } else { 3 } {
            // A short run is mostly overhead, so it says little against the same effort again.
            let Racer { effort, seconds, .. } = self.racers[index];
            let again = if seconds < 2.0 * time { effort } else { 0 };
            self.measure(index, Some(self.affordable(index, time).max(again)), false)?;
            if self.racers[index].seconds > time / 2.0 {
                break;
            }
        }
        self.retry(index, time)
    }

    /// Repeats a tilted bound that failed, now at a τ that tames the rare paths that it met.
    fn retry(&mut self, index: usize, time: f64) -> Result<()> {
        let Racer { method, gap, .. } = self.racers[index];
        if method == Tilted && gap.is_infinite() && self.run.has_failed_filter() {
            self.measure(index, Some(self.affordable(index, time)), false)?;
        }
        Ok(())
    }

    /// Spends the rest of the time limit: some training, a trial of each method, and then the most promising one.
    fn last_round(&mut self, limit: usize) -> Result<StopReason> {
        let (start, left) = (self.run.now, self.deadline - self.run.now);
        self.run.train(limit, start + 0.2 * left)?;
        for racer in 0..self.racers.len() {
            self.probe(racer, 0.04 * left)?;
        }
        if let Some(reason) = self.is_shown() {
            return Ok(reason);
        }
        // Measured on four states: the inner gap falls as its time to the power -0.6, and the tilted as 1 / training.
        let states = self.run.policy.graph().nodes.iter().map(|node| node.states).max().unwrap_or(1).max(1) as f64;
        let promise = |index: usize| match self.racers[index] {
            Racer { method: Inner, gap, seconds, .. } => {
                gap * (seconds / (0.65 * left)).min(1.0).powf(2.4 / states) / CERTIFICATE_WORTH
            }
            // Where rare paths rule, the larger filter that would follow more training is likely to meet worse ones.
            Racer { method: Tilted, gap, .. } if self.run.has_failed_filter() => gap,
            Racer { gap, .. } => gap * (self.run.training / (self.run.training + 0.5 * left)).powf(4.0 / states),
        };
        let leader = (0..self.racers.len()).rev().min_by(|&a, &b| promise(a).total_cmp(&promise(b))).unwrap_or(0);
        let Racer { method, seconds, .. } = self.racers[leader];
        if method != Inner {
            self.run.guide = self.run.temperature.value().filter(|_| method == Tilted);
            let reserve = if method == Exact { 2.0 * seconds + 0.05 * left } else { 0.2 * left };
            self.run.train(limit, self.deadline - reserve)?;
        }
        if self.run.options.bound == BoundChoice::Auto {
            self.list_the_papers_bound()?;
        }
        if matches!(method, Tilted | Pathwise) {
            self.probe(leader, 0.025 * left)?;
        }
        if self.is_shown().is_none() {
            // Without a cycle, the inner bound drops points if it runs late, so it needs no reserve.
            let share = if method == Inner && !self.run.policy.graph().cyclic { 1.05 } else { 0.8 };
            self.measure(leader, Some(self.affordable(leader, share * (self.deadline - self.run.now))), true)?;
        }
        if self.is_shown().is_none() {
            self.retry(leader, 0.8 * (self.deadline - self.run.now))?;
        }
        let limited = self.run.policy.iterations() >= limit;
        Ok(self.is_shown().unwrap_or(if limited { StopReason::Iterations } else { StopReason::TimeLimit }))
    }
}
