//! A problem as policy files store it, in both versions.
//!
//! These types are the file format, so they are separate from the solver's own, which may then change freely. Never
//! rename or remove a field or a variant. A new field needs a default, for the files that do not have it.

use crate::error::{Error, Result};
use crate::problem::{self as live, calendar, distribution, expr, joint_law};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Defines a stored enum with the same variants as a live one, and the conversions between them.
macro_rules! stored_enum {
    ($name:ident: $live:ty { $($variant:ident $(($field:ident))?),* }) => {
        #[derive(Clone, Copy, Serialize, Deserialize)]
        #[serde(rename_all = "snake_case")]
        enum $name { $($variant $((stored_enum!(@type $field)))?),* }

        impl $name {
            fn store(value: $live) -> Self {
                type Live = $live;
                match value { $(Live::$variant $(($field))? => Self::$variant $(($field))?),* }
            }

            fn restore(self) -> $live {
                type Live = $live;
                match self { $(Self::$variant $(($field))? => Live::$variant $(($field))?),* }
            }
        }
    };
    (@type $field:ident) => { usize };
}

stored_enum!(Symbol: expr::Symbol { State(index), Control(index), Parameter(index), Noise(index) });
stored_enum!(Operation: expr::Operation { Sum, Product, Quotient, Power, Max, Min, Abs, Exp, Log });
stored_enum!(Relation: expr::Relation { AtMost, AtLeast, Equal });
stored_enum!(Family: distribution::Family { Normal, LogNormal, Uniform, Poisson, Binomial, Student, Gamma, Triangular });

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Term {
    Number(f64),
    Symbol(Symbol),
    Apply(Operation, Vec<Term>),
}

#[derive(Serialize, Deserialize)]
struct Item {
    name: String,
    term: Term,
}

#[derive(Serialize, Deserialize)]
struct Control {
    name: String,
    min: Option<Term>,
    max: Option<Term>,
    #[serde(default)]
    integer: bool,
    #[serde(default)]
    tight: bool,
}

#[derive(Serialize, Deserialize)]
struct Series {
    noise: usize,
    term: Term,
    never_negative: bool,
}

#[derive(Default, Serialize, Deserialize)]
struct Annotations {
    /// The start in ISO 8601, and the step in words.
    calendar: Option<(String, String)>,
    expressions: Vec<Item>,
    inputs: Vec<String>,
    units: Vec<(String, String)>,
    cost_unit: String,
    records: Vec<Record>,
    validation_weights: Vec<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    total_risk: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Record {
    noises: Vec<String>,
    rows: Vec<Vec<f64>>,
    row_seasons: Vec<usize>,
    stage_seasons: Vec<usize>,
    starts: Vec<(usize, String)>,
    lags: Vec<(String, usize, usize)>,
    lattice_scales: Vec<f64>,
    #[serde(default)]
    factors: Vec<Vec<(usize, f64)>>,
}

#[derive(Serialize, Deserialize)]
struct Template {
    states: Vec<String>,
    controls: Vec<Control>,
    parameters: Vec<String>,
    noises: Vec<String>,
    observed: bool,
    constraints: Vec<(Item, Relation)>,
    costs: Vec<Item>,
    next: Vec<Item>,
    incoming: Vec<String>,
    #[serde(default)]
    series: Vec<Series>,
    #[serde(default)]
    levels: Vec<(usize, usize)>,
}

#[derive(Serialize, Deserialize)]
struct Law {
    marginals: Vec<(Family, f64, f64)>,
    root: Vec<Vec<f64>>,
    #[serde(default)]
    places: Vec<usize>,
    /// The third argument of each marginal. It is 0 where this list ends.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    thirds: Vec<f64>,
    /// Places in the problem's list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    populations: Vec<usize>,
}

#[derive(Serialize, Deserialize)]
struct Population {
    places: Vec<usize>,
    rows: Vec<Vec<f64>>,
    cumulative: Vec<f64>,
}

type Populations = Vec<Arc<joint_law::Population>>;

#[derive(Serialize, Deserialize)]
struct Origin {
    siblings: (usize, usize),
    regime: String,
    share: f64,
}

#[derive(Serialize, Deserialize)]
struct Outcomes {
    probabilities: Vec<f64>,
    values: Vec<f64>,
    law: Option<Law>,
}

#[derive(Serialize, Deserialize)]
struct Edges {
    targets: Vec<(usize, f64)>,
    discount: f64,
}

#[derive(Serialize, Deserialize)]
struct Step {
    name: String,
    stage: usize,
    terminal: bool,
    #[serde(default)]
    recourse: bool,
    #[serde(default)]
    next_regime: Option<String>,
    template: usize,
    parameters: Vec<f64>,
    noise: usize,
    edges: Edges,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    origin: Option<Origin>,
}

#[derive(Serialize, Deserialize)]
struct Visit {
    step: usize,
    noise: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct Problem {
    title: String,
    maximize: bool,
    relaxed: bool,
    initial_names: Vec<String>,
    initial: Outcomes,
    start: Edges,
    templates: Vec<Template>,
    noises: Vec<Outcomes>,
    steps: Vec<Step>,
    validation: Vec<Vec<Visit>>,
    checksum: Option<String>,
    #[serde(default)]
    annotations: Annotations,
    #[serde(default)]
    populations: Vec<Population>,
}

/// The error for a model or a measure that a file cannot describe.
pub fn holds_code() -> Error {
    Error::input("a model or a risk measure that holds Rust code cannot be saved")
}

fn each<A, B>(items: Vec<A>, convert: impl Fn(A) -> B) -> Vec<B> {
    items.into_iter().map(convert).collect()
}

fn try_each<A, B>(items: &[A], convert: impl Fn(&A) -> Result<B>) -> Result<Vec<B>> {
    items.iter().map(convert).collect()
}

impl Term {
    fn store(term: &expr::Term) -> Result<Self> {
        Ok(match term {
            expr::Term::Number(number) => Self::Number(*number),
            expr::Term::Symbol(symbol) => Self::Symbol(Symbol::store(*symbol)),
            expr::Term::Apply(operation, parts) => {
                Self::Apply(Operation::store(*operation), try_each(parts, Self::store)?)
            }
            expr::Term::User(..) => return Err(holds_code()),
        })
    }

    fn restore(self) -> expr::Term {
        match self {
            Self::Number(number) => expr::Term::Number(number),
            Self::Symbol(symbol) => expr::Term::Symbol(symbol.restore()),
            Self::Apply(operation, parts) => expr::Term::Apply(operation.restore(), each(parts, Self::restore)),
        }
    }
}

impl Item {
    fn store(item: &live::Item) -> Result<Self> {
        Ok(Self { name: item.name.clone(), term: Term::store(&item.term)? })
    }

    fn restore(self) -> live::Item {
        live::Item::new(self.name, self.term.restore())
    }
}

impl Template {
    fn store(template: &live::SubproblemSpec) -> Result<Self> {
        let side = |side: &Option<expr::Term>| side.as_ref().map(Term::store).transpose();
        Ok(Self {
            states: template.states.clone(),
            controls: try_each(&template.controls, |c| {
                Ok(Control {
                    name: c.name.clone(),
                    min: side(&c.min)?,
                    max: side(&c.max)?,
                    integer: c.integer,
                    tight: c.tight,
                })
            })?,
            parameters: template.parameters.clone(),
            noises: template.noises.clone(),
            observed: template.observed,
            constraints: try_each(&template.constraints, |c| Ok((Item::store(&c.0)?, Relation::store(c.1))))?,
            costs: try_each(&template.costs, Item::store)?,
            next: try_each(&template.next, Item::store)?,
            incoming: template.incoming.clone(),
            series: try_each(&template.series, |s| {
                Ok(Series { noise: s.noise, term: Term::store(&s.term)?, never_negative: s.never_negative })
            })?,
            levels: template.levels.clone(),
        })
    }

    fn restore(self) -> live::SubproblemSpec {
        let control = |Control { name, min, max, integer, tight }| live::ControlSpec {
            name,
            min: min.map(Term::restore),
            max: max.map(Term::restore),
            integer,
            tight,
            ..Default::default()
        };
        live::SubproblemSpec {
            states: self.states,
            controls: each(self.controls, control),
            parameters: self.parameters,
            noises: self.noises,
            observed: self.observed,
            constraints: each(self.constraints, |(item, relation)| (item.restore(), relation.restore())),
            costs: each(self.costs, Item::restore),
            next: each(self.next, Item::restore),
            incoming: self.incoming,
            series: each(self.series, |Series { noise, term, never_negative }| live::Series {
                noise,
                term: term.restore(),
                never_negative,
            }),
            levels: self.levels,
        }
    }
}

impl Outcomes {
    /// Many steps draw from the same population, which is stored once.
    fn store(outcomes: &live::DiscreteDistribution, known: &mut Populations) -> Self {
        let live::DiscreteDistribution { probabilities, values, law } = outcomes.clone();
        let mut place = |population| {
            known.iter().rposition(|own| Arc::ptr_eq(own, &population)).unwrap_or_else(|| {
                known.push(population);
                known.len() - 1
            })
        };
        let law = law.map(|law| Law {
            thirds: law
                .marginals
                .iter()
                .map(|m| m.3)
                .take(law.marginals.iter().rposition(|m| m.3 != 0.0).map_or(0, |k| k + 1))
                .collect(),
            marginals: each(law.marginals, |m| (Family::store(m.0), m.1, m.2)),
            root: law.root,
            places: law.places,
            populations: law.populations.into_iter().map(&mut place).collect(),
        });
        Self { probabilities, values, law }
    }

    fn restore(self, known: &Populations) -> Result<live::DiscreteDistribution> {
        let restore = |Law { marginals, root, places, thirds, populations }| {
            let arguments = marginals.into_iter().zip(thirds.into_iter().chain(std::iter::repeat(0.0)));
            let marginals = arguments
                .map(|((family, a, b), c): ((Family, _, _), _)| distribution::Marginal(family.restore(), a, b, c));
            let population = |&place: &usize| {
                known.get(place).filter(|own| own.is_sound()).cloned().ok_or_else(|| Error::input("a law is malformed"))
            };
            Ok(joint_law::JointLaw {
                marginals: marginals.collect(),
                root,
                places,
                populations: try_each(&populations, population)?,
            })
        };
        let law = self.law.map(restore).transpose()?;
        Ok(live::DiscreteDistribution { probabilities: self.probabilities, values: self.values, law })
    }
}

impl Annotations {
    fn store(own: &live::Annotations) -> Result<Self> {
        let live::Annotations {
            calendar,
            expressions,
            inputs,
            units,
            cost_unit,
            records,
            validation_weights,
            total_risk,
        } = own.clone();
        let record =
            |live::Record { noises, rows, row_seasons, stage_seasons, starts, lags, lattice_scales, factors }| Record {
                noises,
                rows,
                row_seasons,
                stage_seasons,
                starts,
                lags,
                lattice_scales,
                factors,
            };
        Ok(Self {
            calendar: calendar.map(|calendar| (calendar.start_text(), calendar.steps_text())),
            expressions: try_each(&expressions, |(name, term)| {
                Ok(Item { name: name.clone(), term: Term::store(term)? })
            })?,
            inputs,
            units,
            cost_unit,
            records: each(records, record),
            validation_weights,
            total_risk,
        })
    }

    fn restore(self) -> Result<live::Annotations> {
        let Self { calendar, expressions, inputs, units, cost_unit, records, validation_weights, total_risk } = self;
        let record = |Record { noises, rows, row_seasons, stage_seasons, starts, lags, lattice_scales, factors }| {
            live::Record { noises, rows, row_seasons, stage_seasons, starts, lags, lattice_scales, factors }
        };
        Ok(live::Annotations {
            calendar: calendar.map(|(start, step)| calendar::Calendar::parse(&start, &step)).transpose()?,
            expressions: each(expressions, |item| (item.name, item.term.restore())),
            inputs,
            units,
            cost_unit,
            records: each(records, record),
            validation_weights,
            total_risk,
        })
    }
}

impl Problem {
    pub fn store(problem: &live::Problem) -> Result<Self> {
        let edges = |live::Edges { targets, discount }| Edges { targets, discount };
        let step = |live::NodeSpec {
                        name,
                        stage,
                        terminal,
                        recourse,
                        next_regime,
                        template,
                        parameters,
                        noise,
                        edges: own,
                        origin,
                    }| Step {
            name,
            stage,
            terminal,
            recourse,
            next_regime,
            template,
            parameters,
            noise,
            edges: edges(own),
            origin: origin.map(|own| Origin {
                siblings: (own.siblings.start, own.siblings.end),
                regime: own.regime,
                share: own.share,
            }),
        };
        let visit = |live::Visit { step, noise }| Visit { step, noise };
        let mut known = Populations::new();
        let population = |own: Arc<joint_law::Population>| Population {
            places: own.places.clone(),
            rows: own.rows.clone(),
            cumulative: own.cumulative.clone(),
        };
        Ok(Self {
            title: problem.title.clone(),
            maximize: problem.maximize,
            relaxed: problem.relaxed,
            initial_names: problem.initial_names.clone(),
            initial: Outcomes::store(&problem.initial, &mut known),
            start: edges(problem.start.clone()),
            templates: try_each(&problem.templates, Template::store)?,
            noises: problem.noises.iter().map(|noise| Outcomes::store(noise, &mut known)).collect(),
            steps: each(problem.steps.clone(), step),
            validation: each(problem.validation.clone(), |visits| each(visits, visit)),
            checksum: problem.checksum.clone(),
            annotations: Annotations::store(&problem.annotations)?,
            populations: each(known, population),
        })
    }

    /// The live problem, with every index and shape checked.
    pub fn restore(self) -> Result<live::Problem> {
        let edges = |Edges { targets, discount }| live::Edges { targets, discount };
        let step =
            |Step { name, stage, terminal, recourse, next_regime, template, parameters, noise, edges: own, origin }| {
                live::NodeSpec {
                    name,
                    stage,
                    terminal,
                    recourse,
                    next_regime,
                    template,
                    parameters,
                    noise,
                    edges: edges(own),
                    origin: origin.map(|Origin { siblings, regime, share }| live::LatticeOrigin {
                        siblings: siblings.0..siblings.1,
                        regime,
                        share,
                    }),
                }
            };
        let known = each(self.populations, |Population { places, rows, cumulative }| {
            Arc::new(joint_law::Population { places, rows, cumulative })
        });
        let visit = |Visit { step, noise }| live::Visit { step, noise };
        let problem = live::Problem {
            title: self.title,
            maximize: self.maximize,
            relaxed: self.relaxed,
            start: edges(self.start),
            templates: each(self.templates, Template::restore),
            noises: self.noises.into_iter().map(|noise| noise.restore(&known)).collect::<Result<_>>()?,
            steps: each(self.steps, step),
            validation: each(self.validation, |visits| each(visits, visit)),
            checksum: self.checksum,
            annotations: self.annotations.restore()?,
            ..live::Problem::new(self.initial_names, self.initial.restore(&known)?)
        };
        problem.validate().map(|()| problem)
    }
}
