//! What a rule or a baseline is worth, by itself and against a trained policy.

use super::assurance::{self, Assurance};
use super::contender::{self, Contender, Kind, Strategy};
use super::sample::{Difference, Sample};
use super::source::ModelSource;
use super::watch::Watch;
use super::work;
use crate::bounds::exact_decisions;
use crate::control::RunControl;
use crate::error::{Result, require};
use crate::log::BoundStatus;
use crate::model::Model;
use crate::settings::Formulation;
use crate::simulation::Paths;
use crate::solve::{BoundChoice, Options};
use crate::trained::Policy;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Unless they are given, the paths take about this many small LPs, which is some seconds. A report gives its baselines less.
const EFFORT: f64 = 2e6;
const EFFORT_OF_A_REPORT: f64 = 3e5;
/// Whatever that comes to, there are this many, at least and at most.
const PATHS: (f64, f64) = (20.0, 2000.0);
const PATHS_OF_A_BOUND: (f64, f64) = (128.0, 4096.0);
const PATHS_OF_A_REPORT: (f64, f64) = (20.0, 500.0);
/// A tree is walked whole if it has at most this many paths, and takes at most this many times the effort.
const MOST_LEAVES: f64 = 200_000.0;
const EFFORT_OF_A_TREE: f64 = 4.0;
/// Without a time limit, a bound that would take more than this many times the effort is left out.
const EFFORT_OF_A_BOUND: f64 = 30.0;
/// The cuts that guide a statistical bound are trained for this long.
const GUIDE_ITERATIONS: usize = 256;

/// How to evaluate.
pub struct Trial<'a> {
    /// The paths for a form of the model, or `None` for as many of its own as are soon done.
    pub paths: &'a (dyn Fn(&Model) -> Result<Option<Paths>> + Sync),
    pub seed: u64,
    pub threads: Option<usize>,
    pub tail: f64,
    pub confidence: f64,
    pub wants_bound: bool,
    pub time_limit: Option<Duration>,
    pub against: Option<&'a Policy>,
}

pub struct Evaluation {
    pub model: Model,
    pub strategy: Strategy,
    pub sample: Sample,
    /// The risk-adjusted value is no worse than this.
    pub bound: Option<f64>,
    pub method: Option<String>,
    /// `None` if the bound is certified.
    pub confidence: Option<f64>,
    /// What lies behind the bound, or why there is none.
    pub note: String,
    pub against: Option<Against>,
    pub is_interrupted: bool,
}

pub struct Against {
    pub sample: Sample,
    /// The strategy's total less the policy's.
    pub difference: Difference,
    pub tail_difference: Difference,
    /// The optimum is no better than this, by the policy's cuts. It is `None` if they are for another risk measure.
    pub optimum: Option<f64>,
    /// How far from the optimum the strategy is at most, and the same as a percentage of that.
    pub gap: Option<f64>,
    pub gap_percent: Option<f64>,
}

fn own_paths(model: &Model, work: f64, effort: f64, (least, most): (f64, f64)) -> Paths {
    let whole = Paths::whole_tree(model, (EFFORT_OF_A_TREE * effort / work).clamp(least, MOST_LEAVES));
    whole.unwrap_or_else(|| Paths::in_sample((effort / work).clamp(least, most) as usize))
}

/// Two forms of a model meet the same paths of a tree only if they number them alike, which a measure of the total may not.
fn shares_tree(contender: &Contender, policy: &Policy) -> bool {
    contender.model().problem.steps.len() == policy.model().problem.steps.len()
}

pub fn evaluate(
    source: &ModelSource,
    model: &Model,
    strategy: Strategy,
    trial: &Trial,
    watch: Watch,
) -> Result<Evaluation> {
    require!((0.5..=0.999_999).contains(&trial.confidence), "the confidence must be from 0.5 to 0.999999, as in 0.95");
    let deadline = trial.time_limit.and_then(|limit| Instant::now().checked_add(limit));
    if let Some(policy) = trial.against {
        let difference = policy.model().difference(&model.clone().with_risks_of(policy.model())?);
        require!(
            difference.is_none(),
            "the policy was trained on a different problem: {}",
            difference.unwrap_or_default()
        );
    }
    crate::parallel::pool(trial.threads)?.install(|| {
        let mut contender = Contender::new(&strategy, model, source, |options| options)?;
        let work = work::of_contender(&contender) + trial.against.map_or(0.0, |policy| work::of_policy(&policy.outer));
        let is_by_stage = trial.against.is_some_and(|policy| !shares_tree(&contender, policy));
        let usual = match own_paths(contender.model(), work, EFFORT, PATHS) {
            paths if paths.is_whole_tree() && is_by_stage => Paths::in_sample(PATHS.1 as usize),
            paths => paths,
        };
        let paths = |model: &Model| -> Result<Paths> {
            let mut paths = (trial.paths)(model)?
                .unwrap_or_else(|| usual.clone())
                .seed(trial.seed)
                .threads(rayon::current_num_threads());
            paths.is_by_stage = is_by_stage;
            Ok(paths)
        };
        let (own, share) = (paths(contender.model())?, if trial.wants_bound { 0.35 } else { 0.7 });
        let sample =
            watch.part("simulating", deadline, share, |control| contender.sample(&own, trial.tail, control))?;
        let mut others = None;
        if let Some(policy) = trial.against.filter(|_| !watch.is_interrupted()) {
            let run = |control: RunControl| contender::sample_of(policy, &paths(policy.model())?, trial.tail, control);
            others = match watch.part("simulating the policy", deadline, share, run) {
                Err(_) if watch.is_interrupted() => None,
                sample => Some((policy, sample?)),
            };
        }
        let (method, estimate) = bound(&mut contender, model, &sample, &own, trial, watch, deadline)?;
        let cost = Some(estimate.standing_cost()).filter(|cost| cost.is_finite());
        let against = others.and_then(|(policy, others)| {
            let optimum = Some(policy.lower_bound())
                .filter(|_| policy.model().risk_text() == model.risk_text() && !policy.log.crossed);
            let gap = cost.zip(optimum).map(|(cost, optimum)| (cost - optimum).max(0.0)).filter(|gap| gap.is_finite());
            Some(Against {
                difference: sample.less(&others)?,
                tail_difference: sample.tail_less(&others)?,
                sample: others,
                optimum: optimum.and_then(|cost| model.in_own_sense(cost)),
                gap,
                gap_percent: gap.and_then(|gap| policy.evidence().gap_percent(policy.lower_bound() + gap)),
            })
        });
        Ok(Evaluation {
            model: model.clone(),
            strategy,
            sample,
            bound: cost.and_then(|cost| model.in_own_sense(cost)),
            method: cost.map(|_| method),
            confidence: (estimate.status == BoundStatus::Statistical).then_some(trial.confidence),
            note: estimate.note,
            against,
            is_interrupted: watch.is_interrupted(),
        })
    })
}

fn bound(
    contender: &mut Contender,
    model: &Model,
    sample: &Sample,
    paths: &Paths,
    trial: &Trial,
    watch: Watch,
    deadline: Option<Instant>,
) -> Result<Assurance> {
    let (significance, work) = (1.0 - trial.confidence, work::of_contender(contender));
    let total_risk = model.problem.annotations.total_risk.as_ref().filter(|_| !matches!(contender.kind, Kind::Cuts(_)));
    if matches!(contender.kind, Kind::Foresight) {
        return Ok(assurance::none("it sees the future, so it is no policy"));
    } else if !trial.wants_bound {
        return Ok(assurance::none("none was asked for"));
    } else if model.graph.cyclic {
        return Ok(assurance::none(
            "the paths of a cycle are cut short, and nothing limits what a rule costs after that",
        ));
    } else if let Some(risk) = total_risk {
        return Ok(match paths.is_in_sample() {
            true => assurance::of_total(&risk.parse()?, sample, significance),
            false => assurance::none("under `total(..)` it needs paths of the model's own outcomes"),
        });
    }
    let decisions = exact_decisions(&contender.host.outer);
    if sample.is_exact || decisions * work / model.stages() as f64 <= EFFORT_OF_A_TREE * EFFORT {
        return watch.part("walking the tree", deadline, 1.0, |control| assurance::on_whole_tree(contender, control));
    }
    if deadline.is_none() && PATHS_OF_A_BOUND.0 * work > EFFORT_OF_A_BOUND * EFFORT {
        return Ok(assurance::none("it would take long, so it is computed only under a time limit"));
    }
    let is_guide = |policy: &&Policy| {
        let is_alike =
            policy.model().risk_text() == contender.model().risk_text() && policy.settings.method == Formulation::Cuts;
        is_alike && policy.outer.graph().has_nodes_of(contender.host.outer.graph())
    };
    contender.host = match trial.against.filter(is_guide) {
        Some(policy) => policy.clone(),
        None => watch.part("training the cuts that guide the bound", deadline, 0.3, |control| {
            guide(contender.model(), trial, control)
        })?,
    };
    let paths = if deadline.is_some() {
        PATHS_OF_A_BOUND.1
    } else {
        (EFFORT / work).clamp(PATHS_OF_A_BOUND.0, PATHS_OF_A_BOUND.1)
    };
    watch.part("bounding", deadline, 1.0, |control| {
        assurance::on_paths(contender, control, paths as usize, significance)
    })
}

fn guide(model: &Model, trial: &Trial, control: RunControl) -> Result<Policy> {
    let mut options = Options::new().iterations(GUIDE_ITERATIONS).bound(BoundChoice::None).seed(trial.seed);
    options.time_limit =
        control.signal.deadline.map(|end| end.saturating_duration_since(Instant::now()).max(Duration::from_nanos(1)));
    (options.only_trains, options.threads) = (true, trial.threads);
    options.interrupt = control.signal.interrupt.as_ref().map(Arc::clone);
    control.advance(0.0);
    Ok(crate::solve::solve(model, &options)?.into_policy())
}

/// A baseline's total less the policy's, and the number of paths. `None` if it would take too long.
type Gain = Option<Result<(Difference, usize)>>;

/// For a report.
pub fn gains_over_baselines(policy: &Policy, control: RunControl) -> Vec<(Strategy, Gain)> {
    let measure = |strategy: &Strategy| {
        let contender = Contender::new(strategy, policy.model(), &ModelSource::Lost, |options| options).ok()?;
        let work = work::of_contender(&contender) + work::of_policy(&policy.outer);
        let mut paths =
            match own_paths(contender.model(), work, EFFORT_OF_A_REPORT / EFFORT_OF_A_TREE, PATHS_OF_A_REPORT) {
                paths if paths.is_whole_tree() && shares_tree(&contender, policy) => paths,
                _ => Paths::in_sample((EFFORT_OF_A_REPORT / work).min(PATHS_OF_A_REPORT.1) as usize),
            }
            .threads(rayon::current_num_threads());
        paths.is_by_stage = !shares_tree(&contender, policy);
        if !paths.is_whole_tree() && (paths.len() as f64) < PATHS_OF_A_REPORT.0 {
            return None;
        }
        let both = contender::sample_of(policy, &paths, 1.0, control)
            .and_then(|own| Ok((own, contender.sample(&paths, 1.0, control)?)));
        let found = both.map(|(own, other)| Some((other.less(&own)?, own.values.len().min(other.values.len()))));
        found.transpose().filter(|_| control.goes_on())
    };
    let row = |strategy: Strategy| {
        let found = if control.goes_on() { measure(&strategy) } else { None };
        (strategy, found)
    };
    [Strategy::Deterministic, Strategy::Foresight].map(row).into()
}
