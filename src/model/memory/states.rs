//! Writes a process into a description, as states, parameters and outcomes.

use super::ranges;
use crate::error::{Result, require};
use crate::model::history::History;
use crate::model::process::Process;
use crate::model::spec::{ModelSpec, StateSpec, Values};
use crate::problem::expr::{Operation, Symbol, Term};
use crate::problem::names::attribute;
use crate::problem::{Record, Series};

/// `noises` holds the place of each series among the model's noises. They stand for their errors from here on.
pub fn add(
    spec: &mut ModelSpec,
    noises: &[usize],
    history: &History,
    process: &Process,
    record: &mut Record,
) -> Result<()> {
    let depth = process.depth();
    if let Some(recent) = history.recent.as_ref().filter(|recent| !recent.is_empty()) {
        require!(
            recent.len() >= depth,
            "`recent` has {} values for each series, but the order is {depth}",
            recent.len()
        );
    } else if history.before_start(depth).is_none() && depth > 0 {
        spec.notes.push("the history does not reach up to stage 1, so its memory starts from the seasons' means; `recent` gives the latest values".into());
    }
    record.factors = process.columns[noises.len()..].iter().map(|factor| factor.shares.clone()).collect();
    let firsts: Vec<usize> =
        (0..process.columns.len()).map(|column| remember(spec, noises, history, process, column, record)).collect();
    let mut terms = vec![None; spec.noises.len()];
    for (series, &noise) in noises.iter().enumerate() {
        let term = series_term(spec, noise, history, process, series, &firsts);
        spec.series.push(Series {
            noise,
            term: term.clone(),
            never_negative: process.equations[series].never_negative,
        });
        terms[noise] = Some(term);
    }
    let series = |symbol| if let Symbol::Noise(noise) = symbol { terms.get(noise).cloned().flatten() } else { None };
    for term in spec.terms_mut().filter(|term| term.has_noise()) {
        *term = term.substitute(&|symbol| series(symbol).unwrap_or(Term::Symbol(symbol)));
    }
    Ok(())
}

/// Adds the states that remember a column, and returns the place of the first.
fn remember(
    spec: &mut ModelSpec,
    noises: &[usize],
    history: &History,
    process: &Process,
    column: usize,
    record: &mut Record,
) -> usize {
    let (own, first) = (&process.columns[column], spec.states.len());
    let parts = own.shares.iter().map(|&(series, share)| Term::Symbol(Symbol::Noise(noises[series])).times(share));
    let now = parts.reduce(|sum, part| sum.join(Operation::Sum, part));
    for (k, value) in ranges::start(process, history, column, own.order).into_iter().enumerate() {
        let mut state = StateSpec::new(attribute(&own.name, &format!("lag{}", k + 1)), history.line);
        if spec.states.iter().any(|other| other.name == state.name) {
            state.name = attribute(&own.name, &format!("memory{}", k + 1));
        }
        state.initial = vec![value];
        state.next = if k == 0 { now.clone() } else { Some(Term::Symbol(Symbol::State(first + k - 1))) };
        if history.before_start(process.depth()).is_some() {
            spec.initial_states.remembered.push(state.name.clone());
        }
        record.lags.push((state.name.clone(), column, k + 1));
        spec.states.push(state);
    }
    first
}

/// Adds the parameters of a forecast, and returns the series in terms of them.
fn series_term(
    spec: &mut ModelSpec,
    noise: usize,
    history: &History,
    process: &Process,
    series: usize,
    firsts: &[usize],
) -> Term {
    let (name, equation, stages) = (&process.columns[series].name, &process.equations[series], 1..=spec.stages as i64);
    let forecast = |stage: i64| process.forecast(series, |lag| history.season_of(stage - lag as i64));
    let forecasts: Vec<_> = stages.clone().map(forecast).collect();
    let mut parameter = |what: String, values: Vec<f64>| {
        spec.parameters.push((attribute(name, &what), Values::ByStage(values), history.line));
        Term::Symbol(Symbol::Parameter(spec.parameters.len() - 1))
    };
    let mut parts = vec![parameter("base".into(), forecasts.iter().map(|forecast| forecast.0).collect())];
    for (k, input) in equation.inputs.iter().enumerate() {
        let weight = parameter(format!("weight{}", k + 1), forecasts.iter().map(|forecast| forecast.1[k]).collect());
        parts.push(weight.join(Operation::Product, Term::Symbol(Symbol::State(firsts[input.column] + input.lag - 1))));
    }
    let floors = stages.map(|stage| equation.floors[history.season_of(stage)]).collect();
    let floor = equation.floors.iter().any(|&floor| floor > 0.0).then(|| parameter("floor".into(), floors));
    let operation = if equation.is_multiplicative { Operation::Product } else { Operation::Sum };
    let above = Term::Apply(Operation::Sum, parts).join(operation, Term::Symbol(Symbol::Noise(noise)));
    floor.into_iter().fold(above, |above, floor| above.join(Operation::Sum, floor))
}
