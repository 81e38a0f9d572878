//! Finds the outcomes that apply at each step, and joins those of independent groups of noises.

use super::spec::{ModelSpec, Regimes};
use crate::error::{Result, refuse, require, suggestion};
use crate::limits;
use crate::problem::joint_law::{JointLaw, Population};
use crate::problem::{DiscreteDistribution, Line, Problem};
use crate::random::{Purpose, Stream, derive};
use std::collections::HashMap;
use std::sync::Arc;

/// The sets of outcomes that were given for the same noises.
#[derive(Default)]
struct Group<'a> {
    noises: Vec<usize>,
    line: Line,
    by_stage: HashMap<(usize, Option<&'a str>), usize>,
    /// The rest, with those for a season or a regime last.
    general: Vec<usize>,
}

pub struct OutcomeLibrary<'a> {
    spec: &'a ModelSpec,
    groups: Vec<Group<'a>>,
    /// The distributions that are the same wherever they apply, by the set of outcomes of each group.
    stored: HashMap<Vec<usize>, usize>,
    /// The listed outcomes that samples have been drawn from, by their place in the description.
    populations: HashMap<usize, Arc<Population>>,
    numbers: usize,
}

impl<'a> OutcomeLibrary<'a> {
    pub fn new(spec: &'a ModelSpec, regimes: &Regimes) -> Result<Self> {
        let (mut groups, mut places) = (Vec::<Group>::new(), HashMap::new());
        for (index, outcomes) in spec.outcomes.iter().enumerate() {
            let place = outcomes.line.with("noise");
            if let Some(name) = outcomes.regime.as_ref().filter(|name| !regimes.names.contains(name)) {
                refuse!(
                    "{place}: there is no regime `{name}`{}",
                    suggestion(name, spec.regimes.iter().flat_map(|r| &r.names))
                );
            }
            let in_range = outcomes.season.is_none_or(|(season, seasons)| (1..=seasons).contains(&season));
            require!(in_range && !outcomes.stages.contains(&0), "{place}: stages and seasons are counted from 1");
            let group = *places.entry(&outcomes.noises).or_insert_with(|| {
                groups.push(Group { noises: outcomes.noises.clone(), line: outcomes.line, ..Group::default() });
                groups.len() - 1
            });
            groups[group]
                .by_stage
                .extend(outcomes.stages.iter().map(|&stage| ((stage, outcomes.regime.as_deref()), index)));
            groups[group].general.extend(outcomes.stages.is_empty().then_some(index));
        }
        let mut taken = vec![false; spec.noises.len()];
        for &noise in groups.iter().flat_map(|group| &group.noises) {
            require!(noise < taken.len(), "outcomes are given for a handle that is no noise of this model");
            require!(
                !std::mem::replace(&mut taken[noise], true),
                "noise `{}` is in two groups of outcomes",
                spec.noises[noise]
            );
        }
        let rest: Vec<usize> = (0..taken.len()).filter(|&noise| !taken[noise]).collect();
        match groups.iter_mut().find(|group| group.noises.is_empty()) {
            Some(group) => group.noises = rest,
            None => groups.extend((!rest.is_empty()).then(|| Group { noises: rest, ..Group::default() })),
        }
        for group in &mut groups {
            group
                .general
                .sort_by_key(|&index| (spec.outcomes[index].season.is_some(), spec.outcomes[index].regime.is_some()));
        }
        Ok(Self { spec, groups, stored: HashMap::new(), populations: HashMap::new(), numbers: 0 })
    }

    /// The distribution of a step that has no noise.
    pub fn none(&mut self, problem: &mut Problem) -> usize {
        *self.stored.entry(Vec::new()).or_insert_with(|| {
            problem.noises.push(DiscreteDistribution::certain(Vec::new()));
            problem.noises.len() - 1
        })
    }

    /// The distribution at a stage and in a regime. `number` sets its sample apart from those of the others.
    pub fn select(
        &mut self,
        problem: &mut Problem,
        stage: usize,
        regime: &str,
        parameters: &[f64],
        number: usize,
    ) -> Result<usize> {
        let all = &self.spec.outcomes;
        let applies = |index: &&usize| {
            all[**index].regime.as_ref().is_none_or(|name| name == regime)
                && all[**index].season.is_none_or(|(season, seasons)| (stage - 1) % seasons == season - 1)
        };
        let step =
            || if regime.is_empty() { format!("stage {stage}") } else { format!("stage {stage} in regime `{regime}`") };
        let mut chosen = Vec::new();
        for group in &self.groups {
            let found = group.by_stage.get(&(stage, Some(regime))).or_else(|| group.by_stage.get(&(stage, None)));
            match found.or_else(|| group.general.iter().rfind(applies)) {
                Some(&index) => chosen.push(index),
                None if group.noises.is_empty() => return Ok(self.none(problem)),
                None if group.general.iter().any(|&index| all[index].season.is_some()) => refuse!(
                    "{}: {} has no outcomes; if the model starts in another season, set `first_season`",
                    group.line.with("noise"),
                    step()
                ),
                None => refuse!("{}: {} has no outcomes", group.line.with("noise"), step()),
            }
        }
        if chosen.is_empty() {
            return Ok(self.none(problem));
        }
        if let Some(&known) = self.stored.get(&chosen) {
            return Ok(known);
        }
        let mut parts = Vec::new();
        for (place, (group, &index)) in self.groups.iter().zip(&chosen).enumerate() {
            let stream = if place == 0 { number as u64 } else { derive(number as u64, place as u64) };
            let realized = all[index].realize(group.noises.len(), parameters, stream);
            parts.push((
                &group.noises[..],
                realized.map_err(|error| error.at(all[index].line.with(format!("the noise of {}", step()))))?,
            ));
        }
        let (width, count) = (self.spec.noises.len(), combinations(&parts));
        let draws =
            self.spec.draws.filter(|draws| count > if draws.as_last_resort { limits::OUTCOMES } else { draws.count });
        let joined = match draws {
            Some(draws) => {
                let law = parts.into_iter().zip(&chosen).map(|((noises, part), &index)| {
                    let listed = || Population::new(noises, part.iter());
                    part.law.clone().map_or_else(
                        || JointLaw {
                            populations: vec![Arc::clone(self.populations.entry(index).or_insert_with(listed))],
                            ..JointLaw::default()
                        },
                        |law| JointLaw { places: noises.to_vec(), ..law },
                    )
                });
                let mut stream = Stream::new(draws.seed, Purpose::Product, number as u64);
                DiscreteDistribution::sobol(
                    law.reduce(JointLaw::beside).unwrap_or_default(),
                    width,
                    draws.count,
                    &mut stream,
                )
            }
            None => join(parts, width),
        };
        let joined = joined.map_err(|error| error.at(format!("the noise of {}", step())))?;
        self.numbers += joined.values.len();
        crate::graph::within_limits(0, 2 * self.numbers)?;
        problem.noises.push(joined);
        if draws.is_none() && chosen.iter().all(|&index| all[index].is_fixed()) {
            self.stored.insert(chosen, problem.noises.len() - 1);
        }
        Ok(problem.noises.len() - 1)
    }
}

/// Some noises, and their outcomes.
type Part<'a> = (&'a [usize], DiscreteDistribution);

/// The parts whose outcomes are paired. Samples of the same size are, since pairs of independent draws are a sample of the
/// joint law.
fn axes(parts: &[Part]) -> Vec<Vec<usize>> {
    let sample = |part: &DiscreteDistribution| part.law.is_some().then(|| part.len());
    let mut axes: Vec<Vec<usize>> = Vec::new();
    for (index, (_, part)) in parts.iter().enumerate() {
        match axes.iter_mut().find(|axis| sample(part).is_some() && sample(&parts[axis[0]].1) == sample(part)) {
            Some(axis) => axis.push(index),
            None => axes.push(vec![index]),
        }
    }
    axes
}

fn combinations(parts: &[Part]) -> usize {
    axes(parts).iter().fold(1, |count, axis| count.saturating_mul(parts[axis[0]].1.len()))
}

/// Every outcome of an axis meets every outcome of the others.
fn join(mut parts: Vec<Part>, width: usize) -> Result<DiscreteDistribution> {
    if let [(noises, _)] = &parts[..]
        && noises.iter().copied().eq(0..width)
    {
        return Ok(parts.remove(0).1);
    }
    let (axes, count) = (axes(&parts), combinations(&parts));
    require!(
        count <= limits::OUTCOMES,
        "the independent groups of noises make more than {} outcomes together, which is the limit; `samples = 500` draws that many of them",
        limits::OUTCOMES
    );
    crate::graph::within_limits(0, count.saturating_mul(2 * width))?;
    let mut joined =
        DiscreteDistribution { probabilities: vec![1.0; count], values: vec![0.0; count * width], law: None };
    for (outcome, (probability, values)) in
        joined.probabilities.iter_mut().zip(joined.values.chunks_mut(width.max(1))).enumerate()
    {
        let mut rest = outcome;
        for axis in axes.iter().rev() {
            let own = rest % parts[axis[0]].1.len();
            rest /= parts[axis[0]].1.len();
            *probability *= parts[axis[0]].1.probabilities[own];
            for (noises, part) in axis.iter().map(|&index| &parts[index]) {
                noises.iter().zip(part.outcome(own)).for_each(|(&noise, &value)| values[noise] = value);
            }
        }
    }
    let laws = parts.into_iter().filter_map(|(noises, part)| Some(JointLaw { places: noises.to_vec(), ..part.law? }));
    Ok(DiscreteDistribution { law: laws.reduce(JointLaw::beside), ..joined })
}
