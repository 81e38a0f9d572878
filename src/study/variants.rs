//! Solves variants of a model, each from the policy of the one before, and simulates all on the same paths.

use super::sample::{Difference, Sample};
use super::source::ModelSource;
use super::watch::Watch;
use crate::error::{Error, Result, figure, require, suggestion};
use crate::formats::LoadOptions;
use crate::model::Model;
use crate::model::overrides::{Override, is_named};
use crate::problem::names::family;
use crate::simulation::{Kind, Paths, SimulatedPath};
use crate::solve::{Options, Solution, StopReason};
use crate::trained::Policy;

/// The name that varies the size of the model's samples.
const SAMPLES: &str = "samples";
const MOST_VARIANTS: usize = 10_000;
/// A variant that starts from the policy before gets this share of the iterations or of the time that the first has used up.
const WARM_SHARE: f64 = 0.2;
/// It always gets this many LPs, which take a fraction of a second, so that small models still close their gap.
const CHEAP_LPS: f64 = 1e5;

/// A named quantity, summed over a path.
#[derive(Clone)]
pub struct Quantity {
    pub name: String,
    pub is_low_bad: bool,
}

pub struct Survey<'a> {
    /// Each is tried with every variant. If there are none, the model keeps its own.
    pub risks: &'a [String],
    /// Each name with its values. The variants are all combinations.
    pub vary: &'a [(String, Vec<f64>)],
    pub paths: usize,
    pub tail: f64,
    pub quantity: Option<Quantity>,
    /// Whether a variant whose training was interrupted still gets its row.
    pub keeps_unfinished: bool,
    pub options: &'a Options,
}

/// A sample, and how it differs from that of the first variant that has one.
pub struct Measured {
    pub sample: Sample,
    pub difference: Option<Difference>,
    pub tail_difference: Option<Difference>,
}

pub struct VariantRow {
    pub set: Vec<Override>,
    pub risk: String,
    pub result: Result<Solved>,
}

pub struct Solved {
    /// What `solve --json` prints, and the gap of the policy that runs.
    pub json: String,
    pub gap_percent: Option<f64>,
    pub total: Measured,
    pub quantity: Option<Measured>,
}

impl VariantRow {
    /// Its settings, such as `capacity = 10`.
    pub fn label(&self) -> String {
        self.set.iter().map(|(name, value)| format!("{name} = {}", figure(*value))).collect::<Vec<_>>().join(", ")
    }
}

pub struct Variants {
    pub model: Model,
    pub quantity: Option<Quantity>,
    pub rows: Vec<VariantRow>,
    /// How many there were to be.
    pub planned: usize,
}

fn combinations(vary: &[(String, Vec<f64>)]) -> Result<Vec<Vec<Override>>> {
    let mut all = vec![Vec::new()];
    for (place, (name, values)) in vary.iter().enumerate() {
        require!(!values.is_empty(), "`{name}` has no values to vary over");
        require!(vary[..place].iter().all(|other| other.0 != *name), "`{name}` is varied twice");
        require!(
            all.len().saturating_mul(values.len()) <= MOST_VARIANTS,
            "there may be at most {MOST_VARIANTS} variants"
        );
        let extend = |set: &Vec<Override>| {
            values.iter().map(|&value| [&set[..], &[(name.clone(), value)]].concat()).collect::<Vec<_>>()
        };
        all = all.iter().flat_map(extend).collect();
    }
    Ok(all)
}

/// A parameter of the model's own may be called `samples` too, and then wins.
fn read(source: &ModelSource, set: &[Override], varies_samples: bool) -> Result<Model> {
    let mut counts = set.iter().filter(|own| varies_samples && own.0 == SAMPLES).map(|own| own.1);
    require!(
        counts.clone().all(|count| count >= 1.0 && count.fract() == 0.0),
        "`{SAMPLES}` must be a whole number, of at least 1"
    );
    let change = |options: LoadOptions| {
        let others = set.iter().filter(|own| !(varies_samples && own.0 == SAMPLES));
        let options = others.fold(options, |options, (name, value)| options.set(name, *value));
        counts.next().into_iter().fold(options, |options, count| options.samples(count as usize))
    };
    source.read_with(change)
}

fn check_quantity(model: &Model, name: &str) -> Result<()> {
    let own =
        model.problem.templates.iter().flat_map(|own| {
            own.states.iter().chain(&own.noises).chain(own.controls.iter().map(|control| &control.name))
        });
    let mut names = own.chain(model.problem.annotations.expressions.iter().map(|own| &own.0));
    let known: std::collections::BTreeSet<&str> = names.clone().map(|own| family(own)).collect();
    require!(
        names.any(|own| is_named(name, own)),
        "there is no state, control, noise or expression `{name}`{}",
        suggestion(name, known)
    );
    Ok(())
}

/// The options for a variant that starts from another's policy. A gap that was asked for and reached stays the goal.
fn after(options: &Options, first: &Solution) -> Options {
    let (mut warm, iterations) = (options.clone(), first.policy().iterations().max(1) as f64);
    let share = (WARM_SHARE * iterations).ceil();
    let cheap = CHEAP_LPS * iterations / (first.lp_solves as f64).max(1.0);
    match first.stopped_by {
        StopReason::TimeLimit => warm.time_limit = options.time_limit.map(|limit| limit.mul_f64(2.0 * WARM_SHARE)),
        StopReason::Iterations => warm.iterations = Some(share.max(cheap.min(iterations)) as usize),
        _ if options.is_unlimited() && cheap < iterations => warm.iterations = Some(share.max(cheap) as usize),
        _ => {}
    }
    warm
}

impl Survey<'_> {
    /// The totals and the quantity. `None` if the simulation was interrupted.
    fn simulate(
        &self,
        policy: &Policy,
        paths: &Paths,
        watch: Watch,
        name: &str,
    ) -> Result<Option<(Sample, Option<Sample>)>> {
        let mut totals = Sample::new(policy.model().maximizes(), self.tail, false)?;
        let mut sums = self.quantity.as_ref().map(|own| Sample::new(own.is_low_bad, self.tail, false)).transpose()?;
        let visit = |path: SimulatedPath| {
            totals.add(path.total, path.weight);
            if let Some((sums, quantity)) = sums.as_mut().zip(self.quantity.as_ref()) {
                let values = path.stages.iter().filter(|stage| !stage.is_end()).flat_map(|stage| stage.values());
                let own = values.filter(|own| own.0 <= Kind::Expression && is_named(&quantity.name, own.1));
                sums.add(own.map(|own| own.2).sum(), path.weight);
            }
            Ok::<(), Error>(())
        };
        watch.part(name, None, 1.0, |control| policy.simulate_until(paths, control, visit))?;
        Ok((totals.values.len() == paths.len()).then_some((totals, sums)))
    }
}

/// A variant that fails is a row with its reason. It is an error only if all do.
pub fn compare(source: &ModelSource, model: &Model, survey: &Survey, watch: Watch) -> Result<Variants> {
    let (Survey { options, .. }, sets) = (survey, combinations(survey.vary)?);
    require!(survey.paths > 0, "the number of paths must be at least 1");
    options.validate().and(Sample::new(false, survey.tail, false))?;
    survey.quantity.iter().try_for_each(|own| check_quantity(model, &own.name))?;
    let measured: Vec<Model> =
        survey.risks.iter().map(|text| model.clone().with_risk_text(text)).collect::<Result<_>>()?;
    let bases = if measured.is_empty() { std::slice::from_ref(model) } else { &measured[..] };
    let is_own_name = || source.read_with(|options| options.set(SAMPLES, 1.0)).is_ok();
    let varies_samples = survey.vary.iter().any(|own| own.0 == SAMPLES) && !is_own_name();
    // Samples of different sizes have different outcomes, so only draws from the laws are the same for all.
    let is_fresh = varies_samples && model.problem.noises.iter().any(|noise| noise.law.is_some());
    let paths = if is_fresh { Paths::out_of_sample(survey.paths) } else { Paths::in_sample(survey.paths) };
    let mut paths = options.threads.into_iter().fold(paths.seed(options.seed.unwrap_or(0)), Paths::threads);
    paths.is_by_stage = bases.iter().any(|own| own.problem.steps.len() != bases[0].problem.steps.len());
    let mut variants = Variants {
        model: model.clone(),
        quantity: survey.quantity.clone(),
        rows: Vec::new(),
        planned: bases.len() * sets.len(),
    };
    'all: for base in bases {
        let mut warm: Option<Options> = None;
        for set in &sets {
            let mut row = VariantRow { set: set.clone(), risk: base.risk_text(), result: Err(Error::input("")) };
            let what = if set.is_empty() { row.risk.clone() } else { row.label() };
            let name = format!("variant {} of {}, {what}", variants.rows.len() + 1, variants.planned);
            (watch.observer)(&name, 0.0);
            let own = if set.is_empty() {
                Ok(base.clone())
            } else {
                read(source, set, varies_samples).and_then(|own| own.with_risks_of(base))
            };
            let solved = own.and_then(|own| crate::solve::solve(&own, warm.as_ref().unwrap_or(options)));
            let is_stopped = solved.as_ref().is_ok_and(|solution| solution.stopped_by == StopReason::Interrupted);
            if is_stopped && !survey.keeps_unfinished {
                break 'all;
            }
            let watch = if is_stopped { Watch { interrupt: None, ..watch } } else { watch };
            let simulated =
                solved.and_then(|solution| Ok((survey.simulate(solution.policy(), &paths, watch, &name)?, solution)));
            row.result = match simulated {
                Ok((Some((totals, sums)), solution)) => {
                    let first = variants.rows.iter().find_map(|row| row.result.as_ref().ok());
                    let result = Solved {
                        json: solution.to_json(),
                        gap_percent: solution.verdict().runs.gap_percent,
                        total: Measured::new(totals, first.map(|first| &first.total)),
                        quantity: sums.map(|sums| Measured::new(sums, first.and_then(|first| first.quantity.as_ref()))),
                    };
                    warm = Some(warm.unwrap_or_else(|| after(options, &solution)).start_from(solution.into_policy()));
                    Ok(result)
                }
                Ok(_) => break 'all,
                Err(error) => Err(error),
            };
            variants.rows.push(row);
            if is_stopped {
                break 'all;
            }
        }
    }
    match variants.rows.first() {
        Some(VariantRow { result: Err(error), .. }) if variants.rows.iter().all(|row| row.result.is_err()) => {
            Err(error.clone())
        }
        _ => Ok(variants),
    }
}

impl Measured {
    fn new(sample: Sample, first: Option<&Self>) -> Self {
        let first = first.map(|first| &first.sample);
        Self {
            difference: first.and_then(|own| sample.less(own)),
            tail_difference: first.and_then(|own| sample.tail_less(own)),
            sample,
        }
    }
}
