//! A problem as its author wrote it. Every file format is translated to this, and the policy file stores it.

use super::annotations::Annotations;
use super::expr::{Operation, Relation, Symbol, Term};
use super::joint_law::JointLaw;
use crate::error::{Result, require};
use crate::limits;

/// A line and a column of the source file. It serves messages only, so it takes no part in comparisons.
#[derive(Clone, Copy, Debug, Default)]
pub struct Line(pub Option<(u32, u32)>);

impl PartialEq for Line {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Line {
    /// A place for a message.
    pub fn with(self, what: impl std::fmt::Display) -> String {
        self.0.map_or_else(|| what.to_string(), |(line, column)| format!("line {line}, column {column}, {what}"))
    }
}

/// A named expression.
#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    pub name: String,
    pub term: Term,
    pub line: Line,
}

impl Item {
    pub fn new(name: impl Into<String>, term: Term) -> Self {
        Self { name: name.into(), term, line: Line::default() }
    }

    /// What a cost counts for in results. A measure of the total cost adds parts to the objective that nobody pays.
    pub fn as_users_see_it(&self) -> Option<&Term> {
        match self.name.as_str() {
            super::names::TAIL_PART => None,
            super::names::MEAN_PART => self.term.parts().get(1),
            _ => Some(&self.term),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ControlSpec {
    pub name: String,
    pub min: Option<Term>,
    pub max: Option<Term>,
    pub integer: bool,
    /// Whether it only stands in for an expression, which the constraint of the same name holds it above or below.
    pub tight: bool,
    pub line: Line,
}

/// A noise with memory. The outcomes hold its residual, and users see the series.
#[derive(Clone, Debug, PartialEq)]
pub struct Series {
    pub noise: usize,
    /// The series, which is affine in the residual and in the states that remember it.
    pub term: Term,
    pub never_negative: bool,
}

/// The decision problem of a stage, in symbols.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SubproblemSpec {
    pub states: Vec<String>,
    pub controls: Vec<ControlSpec>,
    pub parameters: Vec<String>,
    pub noises: Vec<String>,
    /// Whether the noise is seen before the decision.
    pub observed: bool,
    /// Each item stands in its relation to zero.
    pub constraints: Vec<(Item, Relation)>,
    /// These add up, in the user's sense.
    pub costs: Vec<Item>,
    /// The next value of each state, by name.
    pub next: Vec<Item>,
    /// In StochOptFormat, the variable that holds each incoming state.
    pub incoming: Vec<String>,
    pub series: Vec<Series>,
    /// Each state that lies on a lattice, with the parameter that stands for it in the terms.
    pub levels: Vec<(usize, usize)>,
}

impl SubproblemSpec {
    fn lookup(&self, symbol: Symbol) -> Option<&String> {
        match symbol {
            Symbol::State(index) => self.states.get(index),
            Symbol::Control(index) => self.controls.get(index).map(|control| &control.name),
            Symbol::Parameter(index) => self.parameters.get(index),
            Symbol::Noise(index) => self.noises.get(index),
        }
    }

    pub fn name(&self, symbol: Symbol) -> &str {
        self.lookup(symbol).map_or("?", String::as_str)
    }

    pub fn terms(&self) -> impl Iterator<Item = &Term> {
        let items = self.constraints.iter().map(|constraint| &constraint.0).chain(&self.costs).chain(&self.next);
        items
            .map(|item| &item.term)
            .chain(self.controls.iter().flat_map(|control| control.min.iter().chain(&control.max)))
    }

    pub fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        let Self { controls, constraints, costs, next, series, .. } = self;
        let items = constraints.iter_mut().map(|constraint| &mut constraint.0).chain(costs).chain(next);
        let bounds = controls.iter_mut().flat_map(|ControlSpec { min, max, .. }| min.iter_mut().chain(max));
        items.map(|item| &mut item.term).chain(bounds).chain(series.iter_mut().map(|series| &mut series.term))
    }

    fn validate(&self) -> Result<()> {
        let is_level = |level: &(usize, usize)| level.0 < self.states.len() && level.1 < self.parameters.len();
        require!(self.levels.iter().all(is_level), "a lattice is malformed");
        let is_series = |series: &Series| {
            series.noise < self.noises.len()
                && !series.term.any(&mut |part| matches!(part, Term::Symbol(Symbol::Control(_))))
        };
        require!(self.series.iter().all(is_series), "a noise with memory is malformed");
        for term in self.terms().chain(self.series.iter().map(|series| &series.term)) {
            validate_term(term, |symbol| self.lookup(symbol).is_some())?;
        }
        Ok(())
    }
}

fn validate_term(term: &Term, is_known: impl Fn(Symbol) -> bool) -> Result<()> {
    require!(!term.is_deeper_than(limits::NESTING), "an expression has more than {} levels", limits::NESTING);
    let foreign = term.any(&mut |part| matches!(part, Term::Symbol(symbol) if !is_known(*symbol)));
    require!(!foreign, "an expression uses a handle that belongs to another model");
    let malformed = term.any(&mut |part| match part {
        Term::Apply(Operation::Sum, _) => false,
        Term::Apply(Operation::Quotient | Operation::Power, parts) => parts.len() != 2,
        Term::Apply(Operation::Abs | Operation::Exp | Operation::Log, parts) => parts.len() != 1,
        Term::Apply(_, parts) => parts.is_empty(),
        Term::Number(number) => !number.is_finite(),
        _ => false,
    });
    require!(!malformed, "an expression has a number that is not finite, or the wrong number of arguments");
    Ok(())
}

/// A finite distribution of vectors, with positive probabilities.
#[derive(Clone, Debug, PartialEq)]
pub struct DiscreteDistribution {
    pub probabilities: Vec<f64>,
    /// The vectors, one after the other.
    pub values: Vec<f64>,
    /// The law that the vectors were drawn from or fitted to.
    pub law: Option<JointLaw>,
}

impl DiscreteDistribution {
    pub fn certain(values: Vec<f64>) -> Self {
        Self { probabilities: vec![1.0], values, law: None }
    }

    /// Equally likely rows if there are no probabilities. Rows of probability 0 are dropped.
    pub fn new(rows: &[Vec<f64>], probabilities: Option<&[f64]>) -> Result<Self> {
        require!(!rows.is_empty(), "there are no outcomes");
        require!(
            rows.len() <= limits::OUTCOMES,
            "there are {} outcomes; the limit is {}",
            rows.len(),
            limits::OUTCOMES
        );
        let probabilities = match probabilities {
            Some(given) => crate::probability::normalized(given)?,
            None => vec![1.0 / rows.len() as f64; rows.len()],
        };
        require!(
            probabilities.len() == rows.len(),
            "there are {} probabilities for {} outcomes",
            probabilities.len(),
            rows.len()
        );
        for (number, row) in (1..).zip(rows) {
            require!(
                row.len() == rows[0].len(),
                "outcome {number} has {}, not {}",
                crate::error::counted(row.len(), "value"),
                rows[0].len()
            );
            require!(row.iter().all(|value| value.is_finite()), "outcome {number} has a value that is not finite");
        }
        let possible = || rows.iter().zip(&probabilities).filter(|row| *row.1 > 0.0);
        Ok(Self {
            probabilities: possible().map(|row| *row.1).collect(),
            values: possible().flat_map(|row| row.0).copied().collect(),
            law: None,
        })
    }

    pub fn len(&self) -> usize {
        self.probabilities.len()
    }

    pub fn outcome(&self, index: usize) -> &[f64] {
        let width = self.values.len() / self.len();
        &self.values[index * width..][..width]
    }

    pub fn iter(&self) -> impl Iterator<Item = (f64, &[f64])> + Clone {
        self.probabilities.iter().enumerate().map(|(index, &p)| (p, self.outcome(index)))
    }

    pub fn mean(&self) -> Vec<f64> {
        let mut mean = vec![0.0; self.outcome(0).len()];
        self.iter().for_each(|(probability, row)| crate::linalg::add_scaled(&mut mean, probability, row));
        mean
    }

    fn has_width(&self, width: usize) -> bool {
        is_distribution(self.probabilities.iter().copied())
            && self.values.len() == width * self.len()
            && self.law.as_ref().is_none_or(|law| law.has_width(width))
    }
}

fn is_distribution(probabilities: impl Iterator<Item = f64> + Clone) -> bool {
    probabilities.clone().all(|p| p > 0.0) && (probabilities.sum::<f64>() - 1.0).abs() < 1e-9
}

/// Where the process goes next.
#[derive(Clone, Debug, PartialEq)]
pub struct Edges {
    /// Steps, with positive probabilities that sum to 1. Empty at the end.
    pub targets: Vec<(usize, f64)>,
    pub discount: f64,
}

impl Edges {
    pub const END: Self = Self { targets: Vec::new(), discount: 1.0 };
}

/// What a step of a lattice has come from.
#[derive(Clone, Debug, PartialEq)]
pub struct LatticeOrigin {
    /// All steps that stand for the same one of the model as it was written, and the name of that.
    pub siblings: std::ops::Range<usize>,
    pub regime: String,
    /// The probability of the outcomes that this step has.
    pub share: f64,
}

/// A template with its data: one stage, in one regime.
#[derive(Clone, Debug, PartialEq)]
pub struct NodeSpec {
    /// The regime or node. Empty where the stage has only one step.
    pub name: String,
    /// Counted from 1.
    pub stage: usize,
    /// Whether this step only values the final state.
    pub terminal: bool,
    /// Whether this is the second step of its stage, for the controls that are chosen after the noise is seen.
    pub recourse: bool,
    /// For a step of recourse, the next stage's regime if that is drawn together with the noise.
    pub next_regime: Option<String>,
    pub template: usize,
    pub parameters: Vec<f64>,
    pub noise: usize,
    pub edges: Edges,
    pub origin: Option<LatticeOrigin>,
}

impl NodeSpec {
    /// The regime or node, as the user knows it.
    pub fn regime(&self) -> &str {
        self.origin.as_ref().map_or(&self.name, |origin| &origin.regime)
    }

    /// The step's place, for messages.
    pub fn label(&self) -> String {
        match (self.terminal, self.name.as_str()) {
            (true, _) => "the end of the horizon".into(),
            (false, "") => format!("stage {}", self.stage),
            (false, name) => format!("stage {} (`{name}`)", self.stage),
        }
    }
}

/// A step of a given scenario, with its noise.
#[derive(Clone, Debug, PartialEq)]
pub struct Visit {
    pub step: usize,
    pub noise: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Problem {
    pub title: String,
    pub maximize: bool,
    pub relaxed: bool,
    pub initial_names: Vec<String>,
    pub initial: DiscreteDistribution,
    pub start: Edges,
    pub templates: Vec<SubproblemSpec>,
    pub noises: Vec<DiscreteDistribution>,
    pub steps: Vec<NodeSpec>,
    /// StochOptFormat's validation scenarios, and the SHA-256 of its file.
    pub validation: Vec<Vec<Visit>>,
    pub checksum: Option<String>,
    /// The file that it came from, and what the reader had to say about it.
    pub source: String,
    pub notes: Vec<String>,
    /// The names that only served to compute others.
    pub consulted: std::collections::BTreeSet<String>,
    pub annotations: Annotations,
}

impl Problem {
    /// Adds a step that has a noise of its own and no parameters, as the exchange formats describe one.
    pub fn add_step(&mut self, name: String, stage: usize, template: usize, noise: DiscreteDistribution, edges: Edges) {
        let (parameters, index) = (Vec::new(), self.noises.len());
        self.noises.push(noise);
        self.steps.push(NodeSpec {
            name,
            stage,
            terminal: false,
            recourse: false,
            next_regime: None,
            template,
            parameters,
            noise: index,
            edges,
            origin: None,
        });
    }

    pub fn new(initial_names: Vec<String>, initial: DiscreteDistribution) -> Self {
        Self {
            title: String::new(),
            maximize: false,
            relaxed: false,
            initial_names,
            initial,
            start: Edges::END,
            templates: Vec::new(),
            noises: Vec::new(),
            steps: Vec::new(),
            validation: Vec::new(),
            checksum: None,
            source: String::new(),
            notes: Vec::new(),
            consulted: Default::default(),
            annotations: Annotations::default(),
        }
    }

    /// The factor between the user's objective and the cost that the solver minimises.
    pub fn sign(&self) -> f64 {
        if self.maximize { -1.0 } else { 1.0 }
    }

    /// The number of stages. A cycle counts once.
    pub fn stages(&self) -> usize {
        self.steps.iter().filter(|step| !step.terminal).map(|step| step.stage).max().unwrap_or(0)
    }

    pub fn has_integers(&self) -> bool {
        self.templates.iter().flat_map(|template| &template.controls).any(|control| control.integer)
    }

    /// Makes every integer control continuous.
    pub fn relax(&mut self) {
        self.relaxed |= self.has_integers();
        self.templates
            .iter_mut()
            .flat_map(|template| &mut template.controls)
            .for_each(|control| control.integer = false);
    }

    /// Whether the stage goes on after this step, with a step of recourse.
    pub fn has_recourse_after(&self, step: usize) -> bool {
        self.steps[step].edges.targets.first().is_some_and(|next| self.steps[next.0].recourse)
    }

    pub fn template(&self, step: usize) -> &SubproblemSpec {
        &self.templates[self.steps[step].template]
    }

    pub fn noise(&self, step: usize) -> &DiscreteDistribution {
        &self.noises[self.steps[step].noise]
    }

    pub fn fits(&self, visit: &Visit) -> bool {
        visit.step < self.steps.len() && visit.noise.len() == self.template(visit.step).noises.len()
    }

    /// Checks every index and shape, so that later code can rely on them.
    pub fn validate(&self) -> Result<()> {
        self.templates.iter().try_for_each(SubproblemSpec::validate)?;
        let sound = |edges: &Edges| {
            edges.targets.iter().all(|target| target.0 < self.steps.len())
                && (edges.targets.is_empty() || is_distribution(edges.targets.iter().map(|target| target.1)))
                && edges.discount > 0.0
                && edges.discount <= 1.0
        };
        require!(!self.start.targets.is_empty(), "the model has no first stage");
        require!(
            sound(&self.start) && self.initial.has_width(self.initial_names.len()),
            "the initial state is malformed"
        );
        for step in &self.steps {
            let fits =
                self.templates.get(step.template).zip(self.noises.get(step.noise)).is_some_and(|(template, noise)| {
                    step.parameters.len() == template.parameters.len() && noise.has_width(template.noises.len())
                });
            require!(fits && sound(&step.edges), "{} is malformed", step.label());
            require!(
                (1..=limits::STAGES + 1).contains(&step.stage),
                "a model may have at most {} stages",
                limits::STAGES
            );
        }
        for (index, step) in self.steps.iter().enumerate() {
            let siblings = step.origin.as_ref().map(|origin| &origin.siblings);
            let follows = |own: &NodeSpec| {
                own.template == step.template && own.origin.as_ref().map(|origin| &origin.siblings) == siblings
            };
            let fits = |all: &std::ops::Range<usize>| {
                all.contains(&index)
                    && all.end <= self.steps.len()
                    && follows(&self.steps[all.start])
                    && self.steps[index..all.end].iter().take(2).all(follows)
            };
            require!(siblings.is_none_or(fits), "a lattice is malformed");
        }
        require!(self.validation.iter().flatten().all(|visit| self.fits(visit)), "a validation scenario is malformed");
        let Annotations { expressions, inputs, records, validation_weights, .. } = &self.annotations;
        for (_, term) in expressions {
            validate_term(term, |symbol| matches!(symbol, Symbol::Parameter(index) if index < inputs.len()))?;
        }
        require!(records.iter().all(|record| record.is_sound(self.stages())), "a history is malformed");
        require!(
            [0, self.validation.len()].contains(&validation_weights.len()),
            "the scenarios' weights are malformed"
        );
        Ok(())
    }
}
