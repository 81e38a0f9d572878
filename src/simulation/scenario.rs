//! Given paths of the noise, and the steps that they pass through.

use crate::error::{Result, list, refuse, require, suggestion};
use crate::limits;
use crate::model::Model;
use crate::problem::{Edges, Problem, Visit};
use crate::random::{Purpose, Stream};

/// A given path of the noise. Read some with [`Model::read_scenarios`], or take them from [`Model::history_scenarios`].
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) name: String,
    /// Their noise holds series, not residuals. NaN stands for a value that is to be drawn.
    pub(crate) visits: Vec<Visit>,
    /// States that start elsewhere than the model says.
    pub(crate) initial: Vec<(String, f64)>,
    pub(crate) weight: f64,
    /// Whether its length was drawn with the discount as the chance of going on, so that it holds the discount already.
    pub(crate) ends_at_random: bool,
    /// Whether it stops before the horizon does, so that its path ends with the states that it has come to.
    pub(crate) is_short: bool,
}

impl Scenario {
    pub(crate) fn new(name: String, visits: Vec<Visit>) -> Self {
        Self { name, visits, initial: Vec::new(), weight: 1.0, ends_at_random: false, is_short: false }
    }
}

/// The steps that some edges lead to, less the end of the horizon. In a lattice, real data may go to any level that was
/// trained, whether or not the history ever made that move.
pub fn choices(model: &Model, edges: &Edges) -> Vec<usize> {
    let problem = &model.problem;
    let steps: Vec<usize> =
        edges.targets.iter().map(|target| target.0).filter(|&step| !problem.steps[step].terminal).collect();
    let is_lattice = problem.annotations.records.iter().any(|record| !record.lattice_scales.is_empty());
    let Some(&first) = steps.first().filter(|&&step| is_lattice && !problem.has_recourse_after(step)) else {
        return problem.without_siblings(steps);
    };
    let is_alike = |step: &usize| {
        let (own, other) = (&problem.steps[*step], &problem.steps[first]);
        (own.stage, own.recourse, own.terminal) == (other.stage, other.recourse, other.terminal)
    };
    let (before, after) = ((0..first).rev().take_while(is_alike), (first..problem.steps.len()).take_while(is_alike));
    let mut levels: Vec<usize> = before
        .chain(after)
        .filter(|&step| !matches!(model.graph.timings[step], crate::graph::NoiseTiming::Unreachable))
        .collect();
    levels.sort_unstable();
    problem.without_siblings(levels)
}

/// The one of some steps that has this name, or that needs none. In a lattice it is the level nearest to the values.
pub fn pick(
    problem: &Problem,
    steps: &[usize],
    name: Option<&str>,
    value: &dyn Fn(&str) -> Option<f64>,
) -> Result<usize> {
    let names = || steps.iter().map(|&step| problem.steps[step].regime());
    match (name, steps, nearest_level(problem, steps, value)) {
        (None, [only], _) => Ok(*only),
        // Steps that differ only in the next regime decide alike.
        (None, [first, ..], _) if problem.steps[*first].next_regime.is_some() => Ok(*first),
        (None, _, Some(nearest)) => Ok(nearest),
        (None, ..) => refuse!(
            "there are several regimes or nodes, so name one of {}",
            list(names().map(|name| format!("`{name}`")))
        ),
        (Some(name), ..) => match names()
            .position(|own| own == name)
            .or_else(|| names().position(|own| own.to_lowercase() == name.to_lowercase()))
        {
            Some(place) => Ok(steps[place]),
            None => refuse!(
                "there is no regime or node `{name}` that can come here{}",
                suggestion(name, names().filter(|name| !name.is_empty()))
            ),
        },
    }
}

fn nearest_level(problem: &Problem, steps: &[usize], value: &dyn Fn(&str) -> Option<f64>) -> Option<usize> {
    let record = problem.annotations.records.iter().find(|record| !record.lattice_scales.is_empty())?;
    let distance = |&step: &usize| {
        let level = problem.whole_noise(step).mean();
        let along = |(name, scale): (&String, &f64)| {
            let place = problem.template(step).noises.iter().position(|own| own == name)?;
            Some(((level[place] - value(name)?) / scale).powi(2))
        };
        Some((step, record.noises.iter().zip(&record.lattice_scales).map(along).sum::<Option<f64>>()?))
    };
    steps.iter().filter_map(distance).min_by(|a, b| a.1.total_cmp(&b.1)).map(|nearest| nearest.0)
}

impl Model {
    /// The steps with which a stage may begin.
    pub(crate) fn steps_at(&self, stage: usize) -> Result<Vec<usize>> {
        let problem = &self.problem;
        let last = if self.graph.cyclic { limits::STAGES } else { self.stages() };
        require!((1..=last).contains(&stage), "the stage must be from 1 to {last}, not {stage}");
        let after = |steps: Vec<usize>| {
            let mut next: Vec<usize> =
                steps.iter().flat_map(|&step| &problem.steps[step].edges.targets).map(|target| target.0).collect();
            next.sort_unstable();
            problem.without_siblings(next)
        };
        let mut steps: Vec<usize> = problem.start.targets.iter().map(|target| target.0).collect();
        for _ in 1..stage {
            let has_recourse = steps.first().is_some_and(|&step| problem.has_recourse_after(step));
            steps = after(if has_recourse { after(steps) } else { steps });
        }
        Ok(problem.without_siblings(steps))
    }

    /// A scenario for every stretch of the model's history that fits its horizon: a backtest. Each is named after its
    /// first date or row. Noises that the history does not hold are drawn, and so are regimes.
    pub fn history_scenarios(&self) -> Result<Vec<Scenario>> {
        let (problem, records) = (&*self.problem, &self.problem.annotations.records);
        require!(
            !records.is_empty(),
            "the model has no `history` whose rows are one stage apart, so there is nothing to replay"
        );
        let Some(leading) = records.iter().find(|record| !record.starts.is_empty()) else {
            refuse!(
                "the history has no stretch of {} stages that starts in the season of stage 1 and has no gap",
                self.stages()
            )
        };
        crate::graph::within_limits(
            0,
            leading.starts.len().saturating_mul(self.stages() * (8 + problem.template(0).noises.len())),
        )?;
        let scenario = |(number, (_, name)): (usize, &(usize, String))| {
            // Other histories take part if they have a stretch with the same first date.
            let parts: Vec<_> = records
                .iter()
                .filter_map(|record| Some((record, record.starts.iter().find(|start| start.1 == *name)?.0)))
                .collect();
            let (mut stream, mut edges) = (Stream::new(0, Purpose::Simulation, number as u64), &problem.start);
            let (mut scenario, mut stage) = (Scenario::new(name.clone(), Vec::new()), 0);
            while stage < leading.stage_seasons.len() && !edges.targets.is_empty() {
                let value = |name: &str| {
                    parts.iter().find_map(|(record, first)| {
                        Some(record.rows[first + stage][record.noises.iter().position(|own| own == name)?])
                    })
                };
                let drawn = edges.targets[stream.pick(edges.targets.iter().map(|target| target.1))].0;
                let step = nearest_level(problem, &choices(self, edges), &value).unwrap_or(drawn);
                scenario.visits.push(Visit {
                    step,
                    noise: problem.template(step).noises.iter().map(|name| value(name).unwrap_or(f64::NAN)).collect(),
                });
                (edges, stage) = (&problem.steps[step].edges, stage + usize::from(!problem.has_recourse_after(step)));
            }
            for (record, first) in parts {
                scenario.initial.extend(
                    record.lags.iter().map(|(state, column, lag)| (state.clone(), record.value(first - lag, *column))),
                );
            }
            scenario
        };
        Ok(leading.starts.iter().enumerate().map(scenario).collect())
    }

    /// The validation scenarios of a StochOptFormat file. Other models have none.
    pub fn validation_scenarios(&self) -> Vec<Scenario> {
        let (all, weights) = (&self.problem.validation, &self.problem.annotations.validation_weights);
        let scenario = |(place, visits): (usize, &Vec<Visit>)| Scenario {
            weight: weights.get(place).map_or(1.0, |weight| weight * all.len() as f64),
            ends_at_random: self.graph.cyclic,
            ..Scenario::new((place + 1).to_string(), visits.clone())
        };
        all.iter().enumerate().map(scenario).collect()
    }
}
