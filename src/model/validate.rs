//! Checks a builder's description before anything is laid out.

use super::outcomes::Outcomes;
use super::spec::{ModelSpec, Regimes, Values};
use crate::error::{Result, counted, refuse, require};
use crate::problem::Line;
use crate::problem::expr::{END, Symbol, Term};
use crate::{limits, probability};
use std::collections::HashSet;

/// The regimes with their probabilities checked, and freed of rounding.
pub fn chain(regimes: &Regimes, spec: &ModelSpec) -> Result<Regimes> {
    let (count, given, needed) =
        (regimes.names.len(), regimes.transitions.len(), spec.stages - usize::from(spec.cycle_to.is_none()));
    require!(regimes.names.iter().collect::<HashSet<_>>().len() == count, "two regimes have the same name");
    require!(
        given == 1 || given >= needed.max(1),
        "`transition` needs one matrix, or one for each of the {needed} moves between stages, but has {given}"
    );
    let law = |row: &[f64], what: &dyn Fn() -> String| match row.len() == count {
        true => probability::normalized(row).map_err(|error| error.at(what())),
        false => refuse!("{} needs {count} probabilities, one for each regime", what()),
    };
    let matrix = |(stage, rows): (usize, &Vec<Vec<f64>>)| {
        let when = if given == 1 { String::new() } else { format!(" after stage {stage}") };
        require!(rows.len() == count, "`transition`{when} needs {count} rows, one for each regime");
        rows.iter().zip(&regimes.names).map(|(row, name)| law(row, &|| format!("the row of `{name}`{when}"))).collect()
    };
    Ok(Regimes {
        names: regimes.names.clone(),
        initial: law(&regimes.initial, &|| "`initial`".into())?,
        transitions: (1..).zip(&regimes.transitions).map(matrix).collect::<Result<_>>()?,
        ..*regimes
    })
}

pub fn stage_count(stages: usize) -> Result<()> {
    require!((1..=limits::STAGES).contains(&stages), "`stages` must be from 1 to {}, not {stages}", limits::STAGES);
    Ok(())
}

pub fn description(spec: &ModelSpec, count: usize) -> Result<()> {
    let (stages, calendar) = (spec.stages, spec.annotations.calendar);
    require!(
        spec.rate.is_none() || calendar.is_some(),
        "a `discount` by a rate needs a `calendar`, which says how long a stage is"
    );
    let discount = (1..=stages).map(|stage| spec.discount_after(stage)).reduce(f64::min).unwrap_or(1.0);
    require!(discount > 0.0 && discount <= 1.0, "`discount` must be above 0 and at most 1, not {discount}");
    let outcomes = spec.outcomes.iter().filter(|o| !o.is_fixed()).map(Outcomes::count).max().unwrap_or(0);
    let each = count + spec.parameters.len() + outcomes.min(limits::OUTCOMES) * (spec.noises.len() + 1);
    crate::graph::within_limits(stages * count, (stages * count).saturating_mul(2 * each))?;
    if let Some(stage) = spec.cycle_to {
        require!((1..=stages).contains(&stage), "`cycle_to` must be a stage from 1 to {stages}, not {stage}");
        require!(discount < 1.0, "a model with a cycle needs a `discount` below 1");
        require!(spec.terminal_costs.is_empty(), "a model with a cycle never ends, so it has no terminal cost");
        require!(!calendar.is_some_and(|own| own.is_uneven()), "a model with a cycle needs stages of one length");
    }
    let mut names = HashSet::new();
    let states = spec.states.iter().map(|state| (&state.name, state.line));
    let controls = spec.controls.iter().map(|control| (&control.spec.name, control.spec.line));
    let data = spec.parameters.iter().map(|p| (&p.0, p.2)).chain(spec.noises.iter().map(|name| (name, Line(None))));
    for (name, line) in data.chain(states).chain(controls) {
        require!(names.insert(name), "{}: this name is used twice", line.with(format!("`{name}`")));
    }
    for (name, values, line) in &spec.parameters {
        let place = line.with(format!("parameter `{name}`"));
        let lists = match values {
            Values::ByStage(list) | Values::Periodic(list) => std::slice::from_ref(list),
            Values::ByRegime(lists) if lists.len() == count => lists,
            Values::ByRegime(lists) => {
                refuse!("{place}: it has {} for {}", counted(lists.len(), "value"), counted(count, "regime"))
            }
            Values::Derived(term) => {
                require!(
                    !term.has_noise() && !term.has_variables(),
                    "{place}: it may use only numbers and other parameters"
                );
                &[]
            }
        };
        for list in lists {
            require!(!list.is_empty() && list.iter().all(|value| value.is_finite()), "{place}: it needs finite values");
            let is_enough = matches!(values, Values::Periodic(_)) || list.len() == 1 || list.len() >= stages;
            let advice =
                if let Values::ByStage(_) = values { "; to cycle through them, set `repeat = true`" } else { "" };
            require!(
                is_enough,
                "{place}: it has {} for {}{advice}",
                counted(list.len(), "value"),
                counted(stages, "stage")
            );
        }
    }
    let ranges = spec.states.iter().map(|s| (&s.name, &s.stages, s.line, stages + 1));
    let ranges = ranges.chain(spec.controls.iter().map(|c| (&c.spec.name, &c.stages, c.spec.line, stages)));
    for (name, range, line, last) in
        ranges.chain(spec.constraints.iter().filter(|c| c.1.stages != END).map(|c| (&c.0, &c.1.stages, c.2, stages)))
    {
        let sound = !range.is_empty() && (1..=last).contains(range.start());
        require!(
            sound,
            "{}: its stages must start from 1 to {last}, and not end before",
            line.with(format!("`{name}`"))
        );
    }
    let finals =
        spec.constraints.iter().filter(|c| c.1.stages == END).map(|c| (&c.1.body, c.2.with(format!("`{}`", c.0))));
    for (term, place) in spec.terminal_costs.iter().map(|cost| (&cost.term, cost.line.with(&cost.name))).chain(finals) {
        let stray = term.any(&mut |term| matches!(term, Term::Symbol(Symbol::Control(_) | Symbol::Noise(_))));
        require!(!stray, "{place}: it may use states and parameters, but no control or noise");
        require!(spec.cycle_to.is_none(), "{place}: a model with a cycle never ends");
    }
    for state in &spec.states {
        let stray = state.min.iter().chain(&state.max).any(|bound| bound.has_noise() || bound.has_variables());
        require!(
            !stray,
            "{}: its bounds may use only numbers and parameters",
            state.line.with(format!("`{}`", state.name))
        );
        let is_whole = !state.integer || spec.relax || state.initial.iter().all(|value| value.fract() == 0.0);
        require!(
            is_whole,
            "{}: it is integer, so its initial value must be whole",
            state.line.with(format!("`{}`", state.name))
        );
    }
    Ok(())
}
