//! Says how two models differ.

use super::Model;
use crate::problem::expr::{Operation, Term};
use crate::problem::{DiscreteDistribution, Item, Problem, SubproblemSpec};
use crate::tolerance;

impl Model {
    /// The first difference that changes the problem, with this model's side first. Titles do not count.
    pub(crate) fn difference(&self, other: &Self) -> Option<String> {
        let risks = (self.risk_text(), other.risk_text());
        if self.stages() != other.stages() {
            Some(format!("it has {}, not {}", crate::error::counted(self.stages(), "stage"), other.stages()))
        } else if risks.0 != risks.1 {
            Some(format!("its risk measure is `{}`, not `{}`", risks.0, risks.1))
        } else if self.takes_means() && other.problem.draws_regime_with_noise() {
            // A stored problem may change its regime after the second step. Under the mean that is the same problem.
            let mut own = Problem::clone(&self.problem);
            own.draw_regime_with_noise();
            problems(&own, &other.problem)
        } else {
            problems(&self.problem, &other.problem)
        }
    }
}

fn problems(a: &Problem, b: &Problem) -> Option<String> {
    if a.maximize != b.maximize {
        return Some("the sense differs".into());
    }
    if a.steps.len() != b.steps.len() || a.start != b.start {
        return Some("the graph of stages differs".into());
    }
    let at_step = |step: usize| {
        let (own, other, template) = (&a.steps[step], &b.steps[step], a.template(step));
        let changed = own.parameters.iter().zip(&other.parameters).position(|(x, y)| x != y);
        let what = templates(template, b.template(step))
            .or_else(|| {
                changed.map(|k| {
                    format!(
                        "parameter `{}` is {}, not {},",
                        template.parameters[k], own.parameters[k], other.parameters[k]
                    )
                })
            })
            .or_else(|| (!is_same_noise(a.noise(step), b.noise(step))).then(|| "the noise differs".into()))
            .or_else(|| (own.edges != other.edges).then(|| "the discount or the transitions differ".into()));
        what.map(|what| format!("{what} at {}", own.label()))
    };
    let initial = (&a.initial_names, &a.initial) != (&b.initial_names, &b.initial);
    (0..a.steps.len()).find_map(at_step).or_else(|| initial.then(|| "the initial state differs".into()))
}

/// Platforms round `exp` and `log` differently, so the last digit of a sample may differ. No bound rests on that digit.
fn is_same_noise(a: &DiscreteDistribution, b: &DiscreteDistribution) -> bool {
    let is_close = |(x, y): (&f64, &f64)| (x - y).abs() <= tolerance::SHIFT * x.abs();
    let has_same_shape = (&a.probabilities, &a.law, a.values.len()) == (&b.probabilities, &b.law, b.values.len());
    has_same_shape && a.values.iter().zip(&b.values).all(is_close)
}

/// The costs, less those of absent controls, which older policy files hold as products with 0.
fn costs(template: &SubproblemSpec) -> Vec<&Item> {
    let is_absent = |cost: &Item| matches!(&cost.term, Term::Apply(Operation::Product, parts) if parts.last() == Some(&Term::Number(0.0)));
    template.costs.iter().filter(|cost| !is_absent(cost)).collect()
}

fn templates(a: &SubproblemSpec, b: &SubproblemSpec) -> Option<String> {
    fn first<T: PartialEq>(a: &[T], b: &[T], name: impl Fn(&T) -> String) -> Option<String> {
        let place = (0..a.len().max(b.len())).find(|&k| a.get(k) != b.get(k))?;
        a.get(place).or(b.get(place)).map(|item| format!("{} differs", name(item)))
    }
    first(&a.states, &b.states, |name| format!("state `{name}`"))
        .or_else(|| first(&a.parameters, &b.parameters, |name| format!("parameter `{name}`")))
        .or_else(|| first(&a.noises, &b.noises, |name| format!("noise `{name}`")))
        .or_else(|| first(&a.controls, &b.controls, |control| format!("control `{}`", control.name)))
        .or_else(|| first(&a.constraints, &b.constraints, |constraint| format!("constraint `{}`", constraint.0.name)))
        .or_else(|| first(&costs(a), &costs(b), |cost| cost.name.clone()))
        .or_else(|| first(&a.next, &b.next, |next| format!("`next` of `{}`", next.name)))
        .or_else(|| (a.observed != b.observed).then(|| "the time at which noise is seen differs".into()))
}
