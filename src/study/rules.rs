//! A user's rule, from a file of expressions or from a function, as values for the controls of each step.

use super::source::ModelSource;
use crate::error::{Error, Result, refuse, suggestion};
use crate::formats::toml::RULE_PREFIX;
use crate::formats::{LoadOptions, RuleText};
use crate::model::Model;
use crate::problem::Problem;
use crate::problem::expr::{Symbol, Term};
use crate::simulation::series;
use crate::subproblem::{Seen, Setter};
use std::collections::{BTreeSet, HashMap};

/// What a rule that is a function is told.
pub struct Observation<'a> {
    pub stage: usize,
    pub date: Option<String>,
    pub regime: &'a str,
    /// The states, and the noise if that has been seen. After it, the controls that came before are among the states.
    pub values: Vec<(&'a str, f64)>,
}

/// Gives values to controls, by their names. It must always give the same for the same observation.
pub type RuleFunction = dyn Fn(&Observation) -> Result<Vec<(String, f64)>, String> + Send + Sync;

/// The noise as users know it, with series in place of residuals.
fn noise(problem: &Problem, Seen { step, state, noise }: Seen) -> Vec<f64> {
    if noise.is_empty() {
        Vec::new()
    } else {
        series::to_series(problem.template(step), &problem.steps[step], state, noise.to_vec())
    }
}

/// Controls that a step does not have are passed over, if the model has them elsewhere.
pub fn of_function<'a>(model: &'a Model, function: &'a RuleFunction) -> Setter<'a> {
    let problem = &*model.problem;
    let known: BTreeSet<&str> =
        problem.templates.iter().flat_map(|own| &own.controls).map(|own| own.name.as_str()).collect();
    let places: Vec<HashMap<&str, usize>> = problem
        .templates
        .iter()
        .map(|own| own.controls.iter().map(|control| control.name.as_str()).zip(0..).collect())
        .collect();
    Box::new(move |seen: Seen| {
        let (data, template) = (&problem.steps[seen.step], problem.template(seen.step));
        let names = template.states.iter().chain(&template.noises).map(String::as_str);
        let values = names.zip(seen.state.iter().copied().chain(noise(problem, seen))).collect();
        let observation =
            Observation { stage: data.stage, date: model.date(data.stage), regime: data.regime(), values };
        let given = function(&observation)
            .map_err(|cause| Error::input(format!("at {}, the rule failed: {cause}", data.label())))?;
        if let Some((name, _)) = given.iter().find(|own| !known.contains(own.0.as_str())) {
            refuse!("the rule sets `{name}`, which is no control{}", suggestion(name, &known));
        }
        Ok(given
            .iter()
            .filter_map(|(name, value)| Some((*places[data.template].get(name.as_str())?, *value)))
            .collect())
    })
}

/// For each step, the controls that a rule file sets, in its order, each with a term in the step's own symbols.
pub struct RuleTerms(Vec<Vec<(usize, Term)>>);

impl RuleTerms {
    /// Reads the model once more, with the rule. Its parameters may be more than the model's own, so they become numbers here.
    pub fn read(
        source: &ModelSource,
        rule: &RuleText,
        change: impl FnOnce(LoadOptions) -> LoadOptions,
    ) -> Result<Self> {
        let with_rule = |options| {
            let mut options: LoadOptions = change(options);
            options.rule = Some(rule.clone());
            options
        };
        let model = source.read_with(with_rule)?.without_total();
        let steps = (0..model.problem.steps.len()).map(|step| terms_at(&model.problem, step));
        steps.collect::<Result<_>>().map(Self).map_err(|error| error.at(&rule.name))
    }

    pub fn sets_all(&self, model: &Model) -> bool {
        self.0.iter().enumerate().all(|(step, terms)| terms.len() == model.problem.template(step).controls.len())
    }

    pub fn setter<'a>(&'a self, model: &'a Model) -> Setter<'a> {
        Box::new(|seen: Seen| {
            let (noise, mut controls) =
                (noise(&model.problem, seen), vec![0.0; model.problem.template(seen.step).controls.len()]);
            let mut set = Vec::new();
            for (control, term) in &self.0[seen.step] {
                controls[*control] = term.evaluate(&|symbol| match symbol {
                    Symbol::State(k) => seen.state[k],
                    Symbol::Noise(k) => noise[k],
                    Symbol::Control(k) | Symbol::Parameter(k) => controls[k],
                });
                set.push((*control, controls[*control]));
            }
            Ok(set)
        })
    }
}

fn terms_at(problem: &Problem, step: usize) -> Result<Vec<(usize, Term)>> {
    let (data, template, annotations) = (&problem.steps[step], problem.template(step), &problem.annotations);
    let control_of: HashMap<&str, usize> = template.controls.iter().map(|own| own.name.as_str()).zip(0..).collect();
    let parameters =
        template.parameters.iter().zip(&data.parameters).map(|(name, &value)| (name.as_str(), Term::Number(value)));
    let states = (0..).zip(&template.states).map(|(k, name)| (name.as_str(), Term::Symbol(Symbol::State(k))));
    let noises = (0..)
        .zip(&template.noises)
        .filter(|_| template.observed)
        .map(|(k, name)| (name.as_str(), Term::Symbol(Symbol::Noise(k))));
    let mut known: HashMap<&str, Term> = parameters.chain(states).chain(noises).collect();
    // A state or a control that the stage does not have reads as 0, as it does in the model. Its two steps have adjacent templates.
    let other_step =
        if data.recourse { data.template - 1 } else { data.template + usize::from(problem.has_recourse_after(step)) };
    let exists = |name: &String| {
        let has = |own: &crate::problem::SubproblemSpec| {
            own.states.contains(name)
                || own.noises.contains(name)
                || own.controls.iter().any(|control| control.name == *name)
        };
        has(template) || has(&problem.templates[other_step])
    };
    let mut terms = Vec::new();
    for (label, term) in &annotations.expressions {
        let Some((name, &control)) = label.strip_prefix(RULE_PREFIX).and_then(|name| control_of.get_key_value(name))
        else {
            continue;
        };
        let mut unknown = None;
        term.each_symbol(&mut |symbol| {
            let Symbol::Parameter(input) = symbol else { return };
            let input = &annotations.inputs[input];
            unknown = unknown.or(Some(input).filter(|input| !known.contains_key(input.as_str()) && exists(input)));
        });
        if let Some(input) = unknown {
            let advice = if control_of.contains_key(input.as_str()) {
                "; a control can be used below the line that sets it"
            } else {
                ""
            };
            refuse!(
                "the rule for `{name}` uses `{input}`, which is not known when that is chosen at {}{advice}",
                data.label()
            );
        }
        let input = |symbol| match symbol {
            Symbol::Parameter(input) => {
                known.get(annotations.inputs[input].as_str()).cloned().unwrap_or(Term::Number(0.0))
            }
            other => Term::Symbol(other),
        };
        // A later line for one element takes the place of the line for its family.
        terms.retain(|own: &(usize, Term)| own.0 != control);
        terms.push((control, term.substitute(&input)));
        known.insert(name, Term::Symbol(Symbol::Control(control)));
    }
    Ok(terms)
}
