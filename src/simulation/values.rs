//! The value of the future as one state varies: water values, for a reservoir.

use super::paths::Paths;

use super::choice::Simulator;
use crate::control::RunControl;
use crate::error::{Error, ErrorKind, Result, require, suggestion};
use crate::linalg::{largest, least};
use crate::problem::SubproblemSpec;
use crate::risk::Places;
use rayon::prelude::*;
use std::collections::HashMap;

/// The paths that show where the states usually are.
const PATHS: usize = 101;
const DEFAULT_POINTS: usize = 21;
const MOST_POINTS: usize = 100_000;

/// Which state to vary, and how. Give it to [`Policy::values`](crate::Policy::values).
#[derive(Clone, Debug)]
#[must_use]
pub struct Vary {
    state: String,
    points: usize,
    ends: [Option<f64>; 2],
    stages: Vec<usize>,
    held: Vec<(String, f64)>,
}

impl Vary {
    /// Varies a state between its limits, or else over the range that simulation finds it in. Each other state is held
    /// at its median for the stage.
    pub fn state(name: impl Into<String>) -> Self {
        Self { state: name.into(), points: DEFAULT_POINTS, ends: [None; 2], stages: Vec::new(), held: Vec::new() }
    }

    /// The number of evenly spaced levels. The default is 21.
    pub fn points(self, points: usize) -> Self {
        Self { points, ..self }
    }

    /// The lowest level.
    pub fn min(self, level: f64) -> Self {
        Self { ends: [Some(level), self.ends[1]], ..self }
    }

    /// The highest level.
    pub fn max(self, level: f64) -> Self {
        Self { ends: [self.ends[0], Some(level)], ..self }
    }

    /// Adds a stage to those that are wanted. By default all are.
    pub fn at_stage(mut self, stage: usize) -> Self {
        self.stages.push(stage);
        self
    }

    /// Holds another state at this value.
    pub fn hold(mut self, name: impl Into<String>, value: f64) -> Self {
        self.held.push((name.into(), value));
        self
    }
}

/// One point of a value curve. It is for the start of a stage, before that stage's noise is seen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ValuePoint {
    /// The stage, from 1.
    pub stage: usize,
    /// The regime or node. Empty where the stage has only one.
    pub regime: String,
    /// The level of the state that varies.
    pub level: f64,
    /// The risk-adjusted objective from there on, as the cuts estimate it.
    pub value: f64,
    /// The change in that for one more unit of the state.
    pub marginal_value: f64,
    /// As in [`Decision`](crate::Decision).
    pub out_of_reach: bool,
}

impl<'a> Simulator<'a> {
    /// Levels at which some outcome has no feasible decision are left out.
    pub fn values(&self, vary: &Vary, control: RunControl) -> Result<Vec<ValuePoint>> {
        let problem = &self.model.problem;
        let known: std::collections::BTreeSet<&String> =
            problem.templates.iter().flat_map(|template| &template.states).collect();
        for name in vary.held.iter().map(|held| &held.0).chain([&vary.state]) {
            require!(known.contains(name), "there is no state `{name}`{}", suggestion(name, &known));
        }
        let on_lattice = |own: &SubproblemSpec| own.levels.iter().any(|level| own.states[level.0] == vary.state);
        require!(
            !problem.templates.iter().any(on_lattice),
            "`{}` lies on a lattice, so it has no marginal value; hold it with `--state`",
            vary.state
        );
        require!((2..=MOST_POINTS).contains(&vary.points), "the number of points must be from 2 to {MOST_POINTS}");
        let mut given = vary.ends.iter().flatten().chain(vary.held.iter().map(|held| &held.1));
        require!(given.all(|value| value.abs() < crate::limits::MAGNITUDE), "a level must be a finite number");
        let in_time = || if control.goes_on() { Ok(()) } else { Err(Error::input("the time ran out")) };
        let mut seen: Vec<HashMap<&str, Vec<f64>>> = vec![HashMap::new(); self.model.stages()];
        self.simulate(&Paths::in_sample(PATHS).threads(rayon::current_num_threads()), control, |path| {
            for (stage, seen) in path.stages.iter().zip(&mut seen) {
                stage.states().for_each(|(name, value)| seen.entry(name).or_default().push(value));
            }
            Ok::<_, Error>(())
        })?;
        in_time()?;
        seen.iter_mut().flat_map(HashMap::values_mut).for_each(|values| values.sort_by(f64::total_cmp));
        let (low, high) =
            self.range_of(vary, seen.iter().filter_map(|seen| seen.get(vary.state.as_str())).flatten().copied());
        let stages = if vary.stages.is_empty() { (1..=seen.len()).collect() } else { vary.stages.clone() };
        let mut wanted = Vec::new();
        for stage in stages {
            let steps =
                self.model.steps_at(stage)?.into_iter().filter(|&step| {
                    problem.template(step).states.contains(&vary.state) && !problem.steps[step].terminal
                });
            wanted.extend(steps.map(|step| (stage, step)));
        }
        crate::graph::within_limits(0, wanted.len().saturating_mul(16 * vary.points))?;
        let thresholds = self.thresholds()?;
        let point = |index: usize| {
            in_time()?;
            let ((stage, step), share) =
                (wanted[index / vary.points], (index % vary.points) as f64 / (vary.points - 1) as f64);
            let (level, medians) =
                (low + share * (high - low), &seen[(problem.steps[step].stage - 1).min(seen.len() - 1)]);
            let held = |name: &str| vary.held.iter().find(|held| held.0 == name).map(|held| held.1);
            let state = |name: &str| {
                if name == vary.state {
                    Some(level)
                } else {
                    let threshold = thresholds.get(name).copied().filter(|_| stage > 1);
                    held(name).or(threshold).or_else(|| medians.get(name).map(|all| all[all.len() / 2]))
                }
            };
            match self.value_before_noise(step, &vary.state, &state) {
                Ok((value, marginal_value, out_of_reach)) => Ok(Some(ValuePoint {
                    stage,
                    regime: problem.steps[step].regime().into(),
                    level,
                    value,
                    marginal_value,
                    out_of_reach,
                })),
                Err(error) => {
                    if error.kind() == ErrorKind::Infeasible {
                        Ok(None)
                    } else {
                        Err(error)
                    }
                }
            }
        };
        (0..wanted.len() * vary.points).into_par_iter().map(point).filter_map(Result::transpose).collect()
    }

    fn range_of(&self, vary: &Vary, simulated: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
        let limits = self
            .graph()
            .nodes
            .iter()
            .flat_map(|node| &node.limits)
            .filter_map(|limit| Some((limit.step, limit.as_bound()?)));
        let own = limits
            .filter(|(step, bound)| self.model.problem.template(*step).states.get(bound.0) == Some(&vary.state))
            .map(|each| each.1);
        let side = |is_upper: bool| own.clone().filter(move |bound| bound.1 == is_upper).map(|bound| bound.2);
        let low = vary.ends[0].or(side(false).reduce(f64::min)).unwrap_or_else(|| least(simulated.clone()));
        let high = vary.ends[1].or(side(true).reduce(f64::max)).unwrap_or_else(|| largest(simulated));
        if low == high { (low - 0.5 * low.abs().max(1.0), high + 0.5 * high.abs().max(1.0)) } else { (low, high) }
    }

    /// The value and the marginal value of one state, and whether training cannot reach it. Noise that the step sees first is weighted by the risk measure.
    fn value_before_noise(
        &self,
        step: usize,
        name: &str,
        state: &dyn Fn(&str) -> Option<f64>,
    ) -> Result<(f64, f64, bool)> {
        let problem = &self.model.problem;
        let (template, noise, data) = (problem.template(step), problem.whole_noise(step), &problem.steps[step]);
        let place = template.states.iter().position(|own| own == name).unwrap_or(0);
        let levels: Vec<f64> = template.states.iter().map(|name| state(name).unwrap_or(0.0)).collect();
        let (mut costs, mut slopes, mut out_of_reach) = (Vec::new(), Vec::new(), false);
        for (_, outcome) in noise.iter().take(if template.observed { usize::MAX } else { 1 }) {
            let choice = self
                .decide_at(step, levels.clone(), if template.observed { outcome.to_vec() } else { Vec::new() })?
                .choice;
            out_of_reach |= choice.is_out_of_reach;
            costs.push(problem.sign() * choice.value);
            slopes.push(choice.marginal_values[place]);
        }
        let points = || Places::of_one_group(noise.iter().map(|outcome| outcome.1));
        let (risk, mut weights) = (self.model.risk(data.stage).among(points), vec![1.0; costs.len()]);
        let value = match costs[..] {
            [only] => only,
            _ => {
                risk.measure.minimize(&costs, &noise.probabilities, &mut vec![0.0; risk.parameters], &mut weights).value
            }
        };
        Ok((problem.sign() * value + 0.0, crate::linalg::dot(&weights, &slopes) + 0.0, out_of_reach))
    }
}
