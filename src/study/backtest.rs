//! Moves a model through the past, solves it again each time, and applies its decisions to what really happened.

use super::contender::{Contender, Kind, Strategy};
use super::hindsight::{self, Hindsight};
use super::sample::Difference;
use super::source::{ModelSource, TableSource};
use super::watch::Watch;
use crate::control::RunControl;
use crate::error::{Error, Result, require};
use crate::formats::actuals::Actuals;
use crate::formats::toml::Present;
use crate::formats::{LoadOptions, WideLayout};
use crate::model::Model;
use crate::model::overrides::Override;
use crate::problem::names::COST_SO_FAR;
use crate::simulation::{Paths, Scenario, Simulator};
use crate::solve::{BoundChoice, Options, StopReason};
use crate::trained::Policy;
use std::sync::Arc;

/// Unless a limit is given, the first solve has the first number of iterations, and each later one the second.
const ITERATIONS: (usize, usize) = (512, 128);

pub struct Replay<'a> {
    pub actuals: TableSource,
    /// The stages from one solve to the next.
    pub every: usize,
    /// The most solves.
    pub periods: Option<usize>,
    pub strategies: &'a [Strategy],
    /// For each solve.
    pub options: &'a Options,
    pub keeps_rows: bool,
}

/// What one way of deciding has cost or earned, discounted to the start.
pub struct Ledger {
    /// `None` for the policy.
    pub strategy: Option<Strategy>,
    pub periods: Vec<f64>,
    /// The terminal cost of the state after the last period.
    pub end: f64,
    state: Vec<Override>,
}

/// A stage as one ledger went through it.
pub struct BacktestRow {
    pub strategy: String,
    pub stage: usize,
    pub date: String,
    pub regime: String,
    pub values: Vec<f64>,
}

pub struct Backtest {
    pub model: Model,
    pub every: usize,
    /// When each period begins.
    pub starts: Vec<String>,
    pub stages: usize,
    /// The policy's comes first.
    pub ledgers: Vec<Ledger>,
    pub layout: WideLayout,
    pub rows: Vec<BacktestRow>,
    pub notes: Vec<String>,
    /// Why it ended early, unless that was an interruption.
    pub failure: Option<Error>,
    pub is_interrupted: bool,
}

impl Ledger {
    pub fn name(&self) -> String {
        self.strategy.as_ref().map_or("policy".into(), Strategy::name)
    }

    pub fn total(&self) -> f64 {
        self.periods.iter().sum::<f64>() + self.end + 0.0
    }
}

impl Backtest {
    /// How much better the policy did than another. A store that one period fills the next one empties, so neighbouring periods are
    /// not independent, and the standard error is the Newey-West one.
    pub fn gain_over(&self, other: &Ledger) -> Difference {
        let own = &self.ledgers[0];
        let mut steps: Vec<f64> = other.periods.iter().zip(&own.periods).map(|(a, b)| a - b).collect();
        steps.last_mut().into_iter().for_each(|last| *last += other.end - own.end);
        let (count, total) = (steps.len(), steps.iter().sum::<f64>());
        let centred: Vec<f64> = steps.iter().map(|step| step - total / count as f64).collect();
        let reach = (count as f64).cbrt() as usize;
        let at_lag = |lag: usize| {
            let weight = if lag == 0 { 1.0 } else { 2.0 * (1.0 - lag as f64 / (reach + 1) as f64) };
            weight * centred.iter().zip(centred.iter().skip(lag)).map(|(a, b)| a * b).sum::<f64>()
        };
        let variance = (0..=reach).map(at_lag).sum::<f64>().max(0.0) * count as f64 / (count as f64 - 1.0);
        Difference::new(total, (count > 1).then(|| variance.sqrt()), count, own.total().abs())
            .as_gain(self.model.problem.sign())
    }
}

/// One ledger's way through a period.
struct Entry {
    total: f64,
    end: f64,
    state: Vec<Override>,
    rows: Vec<BacktestRow>,
}

struct Run<'a> {
    source: &'a ModelSource,
    replay: &'a Replay<'a>,
    actuals: Actuals,
    result: Backtest,
    policy: Option<Arc<Policy>>,
    /// What money at the start of the next period is worth at the start of the first.
    weight: f64,
    /// With the contender of the latest period.
    hindsight: Option<(Hindsight, Contender)>,
}

impl Run<'_> {
    fn solve(&self, model: &Model) -> Result<Option<Policy>> {
        let mut options = self.replay.options.clone();
        if options.is_unlimited() {
            options.iterations = Some(if self.policy.is_none() { ITERATIONS.0 } else { ITERATIONS.1 });
        }
        if options.gap_percent.is_none() {
            options = options.bound(BoundChoice::None);
            options.only_trains = true;
        }
        if let Some(policy) = &self.policy {
            // After a whole horizon, the old stages are most like the new ones as they stand.
            options = options.start_from(Arc::clone(policy)).shift(self.replay.every % model.stages());
        }
        let solution = crate::solve::solve(model, &options)?;
        Ok((solution.stopped_by != StopReason::Interrupted).then(|| solution.into_policy()))
    }

    fn scenario(&self, model: &Model, ledger: usize, rows: &[usize]) -> Result<Scenario> {
        let mut scenario = self.actuals.scenario(model, "of the actuals", rows)?;
        let own = self.result.ledgers[ledger].state.iter().filter(|own| !model.problem.annotations.remembers(&own.0));
        scenario.initial = own.cloned().collect();
        Ok(scenario)
    }

    /// `plain` is the model without any measure of the total cost.
    fn follow(
        &self,
        simulator: Simulator,
        model: &Model,
        plain: &Model,
        ledger: usize,
        rows: &[usize],
    ) -> Result<Entry> {
        let (scenario, mut entry) = (self.scenario(model, ledger, rows)?, None);
        let terminal = hindsight::terminal(plain, &self.scenario(plain, ledger, rows)?)?;
        simulator.simulate(&Paths::historical(vec![scenario]).threads(1), RunControl::unlimited(), |path| {
            let stages = || path.stages.iter().filter(|stage| !stage.is_end());
            let row = |stage: &crate::simulation::SimulatedStage| BacktestRow {
                strategy: self.result.ledgers[ledger].name(),
                stage: self.result.stages + stage.number(),
                date: stage.date().unwrap_or_default(),
                regime: stage.regime().into(),
                values: self.result.layout.row(stage),
            };
            let is_own = |name: &str| model.problem.annotations.total_risk.is_none() || !name.starts_with(COST_SO_FAR);
            let state: Vec<Override> =
                path.final_state.iter().filter(|own| is_own(own.0)).map(|own| (own.0.into(), own.1)).collect();
            let value = |name: &String| state.iter().find(|own| own.0 == *name).map_or(0.0, |own| own.1);
            let end = terminal
                .as_ref()
                .map_or(0.0, |link| link.node.cost.value(&link.states.iter().map(value).collect::<Vec<_>>()));
            entry = Some(Entry {
                total: stages().map(|stage| stage.discount * stage.cost()).sum(),
                end: model.problem.sign() * end,
                rows: stages().filter(|_| self.replay.keeps_rows).map(row).collect(),
                state,
            });
            Ok::<(), Error>(())
        })?;
        entry.ok_or_else(|| Error::input("the period was not simulated"))
    }

    /// Nothing is recorded unless the whole period is. Returns false if it was interrupted.
    fn period(&mut self, start: &str, rows: &[usize]) -> Result<bool> {
        let present = Present {
            stages_passed: self.result.stages,
            states: self.result.ledgers[0].state.clone(),
            regime: self.actuals.regime(rows[0]),
            is_out_of_step: !self.result.stages.is_multiple_of(self.result.model.stages()),
        };
        let change = |mut options: LoadOptions| {
            options.present = Some(present.clone());
            options
        };
        let model = self.source.read_with(change)?.with_risks_of(&self.result.model)?;
        let plain = model.clone().without_total();
        let Some(policy) = self.solve(&model)? else { return Ok(false) };
        let mut entries = vec![Some(
            self.follow(Simulator::new(&policy, None)?, &model, &plain, 0, rows)
                .map_err(|error| error.at("the policy"))?,
        )];
        let scenario = self.scenario(&plain, 0, rows)?;
        let discount: f64 =
            scenario.visits.iter().map(|visit| plain.problem.steps[visit.step].edges.discount).product();
        let (weights, mut seer) = ([self.weight, self.weight * discount], None);
        for (ledger, strategy) in (1..).zip(self.replay.strategies) {
            let contender = Contender::new(strategy, &model, self.source, change)?;
            if matches!(contender.kind, Kind::Foresight) {
                entries.push(None);
                seer = Some(contender);
                continue;
            }
            let entry = self.follow(contender.simulator(), contender.model(), &plain, ledger, rows);
            entries.push(Some(entry.map_err(|error| error.at(strategy.in_words()))?));
        }
        if let Some(seer) = seer {
            let mut hindsight = self.hindsight.take().map(|own| own.0).unwrap_or_default();
            hindsight.add(&seer, &scenario, weights)?;
            self.hindsight = Some((hindsight, seer));
        }
        for (ledger, entry) in
            self.result.ledgers.iter_mut().zip(entries).filter_map(|(own, entry)| Some((own, entry?)))
        {
            ledger.periods.push(weights[0] * entry.total);
            (ledger.end, ledger.state) = (weights[1] * entry.end, entry.state);
            self.result.rows.extend(entry.rows);
        }
        // Notes on a fit differ in their figures from one period to the next, so only those of the first two are told.
        let is_new = |note: &&String| {
            self.result.starts.len() < 2
                && !self.result.model.notes().contains(note)
                && !self.result.notes.contains(note)
        };
        let notes: Vec<String> = model.notes().iter().filter(is_new).cloned().collect();
        self.result.notes.extend(notes);
        self.result.starts.push(start.into());
        (self.result.stages, self.weight, self.policy) =
            (self.result.stages + rows.len(), weights[1], Some(Arc::new(policy)));
        Ok(true)
    }

    /// Perfect foresight plans all periods at once, so it comes last. If it fails, it is left out.
    fn look_back(&mut self, watch: Watch) {
        let Some((hindsight, seer)) = self.hindsight.take() else { return };
        // After an interruption it is all that is missing, and a second one still ends the process.
        let costs = Watch { interrupt: watch.interrupt.filter(|_| !watch.is_interrupted()), ..watch }.part(
            "planning with perfect foresight",
            None,
            1.0,
            |control| hindsight.costs(&seer, control),
        );
        let (sign, is_seer) =
            (self.result.model.problem.sign(), |ledger: &Ledger| matches!(ledger.strategy, Some(Strategy::Foresight)));
        match costs {
            Ok((periods, end)) => self.result.ledgers.iter_mut().filter(|own| is_seer(own)).for_each(|ledger| {
                (ledger.periods, ledger.end) = (periods.iter().map(|cost| sign * cost).collect(), sign * end);
            }),
            Err(error) => self.result.notes.push(format!("perfect foresight is left out: {error}")),
        }
    }
}

/// What has been finished is kept, whatever ends the run. It is an error only if nothing has.
pub fn backtest(source: &ModelSource, model: &Model, replay: &Replay, watch: Watch) -> Result<Backtest> {
    let (every, calendar) = (replay.every, model.problem.annotations.calendar);
    require!(
        (1..=model.stages()).contains(&every),
        "the stages between two solves must be from 1 to {}, not {every}",
        model.stages()
    );
    require!(
        calendar.is_none_or(|own| own.step_at(every as i64) == own.step),
        "the stages between two solves must all be as long as the first"
    );
    require!(replay.periods != Some(0), "there must be at least one period");
    replay.options.validate()?;
    let actuals = Actuals::new(replay.actuals.read("the actuals")?, model)?;
    let rows = actuals.rows(calendar)?;
    // A mistake in a rule need not wait for the first solve.
    for strategy in replay.strategies {
        Contender::new(strategy, model, source, |options| options)?;
    }
    let ledger = |strategy| Ledger { strategy, periods: Vec::new(), end: 0.0, state: Vec::new() };
    let result = Backtest {
        model: model.clone(),
        every,
        starts: Vec::new(),
        stages: 0,
        ledgers: [None].into_iter().chain(replay.strategies.iter().cloned().map(Some)).map(ledger).collect(),
        layout: WideLayout::new(model),
        rows: Vec::new(),
        notes: actuals.notes.clone(),
        failure: None,
        is_interrupted: false,
    };
    let mut run = Run { source, replay, actuals, result, policy: None, weight: 1.0, hindsight: None };
    let periods: Vec<&[usize]> = rows.chunks(every).take(replay.periods.unwrap_or(usize::MAX)).collect();
    for (number, own) in periods.iter().enumerate() {
        let stage = run.result.stages + 1;
        let start =
            calendar.map_or(format!("stage {stage}"), |own| own.evenly(own.start, own.step).label(stage as i64));
        (watch.observer)(
            &format!("period {} of {}, from {start}", number + 1, periods.len()),
            number as f64 / periods.len() as f64,
        );
        match run.period(&start, own) {
            Ok(true) if !watch.is_interrupted() => continue,
            Ok(_) => run.result.is_interrupted = true,
            Err(error) => run.result.failure = Some(error.at(format!("the period from {start}"))),
        }
        break;
    }
    if run.result.starts.is_empty() {
        return Err(run
            .result
            .failure
            .unwrap_or_else(|| Error::input("the run was stopped before its first period was done")));
    }
    run.look_back(watch);
    let mut result = run.result;
    result.ledgers.retain(|ledger| !ledger.periods.is_empty());
    Ok(result)
}
