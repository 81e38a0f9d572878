//! Turns the histories of a description into outcomes, and into the states or regimes that carry their memory.

mod autoregression;
pub mod diagnostics;
mod factors;
mod markov;
mod propagation;
mod ranges;
mod regression;
mod residuals;
mod states;
mod statistics;

use super::history::{Fit, History, StageSeasons};
use super::matched_sample;
use super::outcomes::Outcomes;
use super::spec::ModelSpec;
use crate::error::{Result, counted, figure, list, require};
use crate::problem::Record;
use crate::problem::distribution::Family;
use statistics::Moments;

/// A correlation with the stage before is plain if it is above this, and above this many of its standard errors.
const PLAIN_MEMORY: (f64, f64) = (0.3, 3.0);
/// The ranges of a cycle are followed for this many rounds, after which they must have stopped growing.
const CYCLE_ROUNDS: usize = 50;

pub fn expand(spec: &mut ModelSpec) -> Result<()> {
    for (noises, mut history) in std::mem::take(&mut spec.histories) {
        history.samples = spec.samples.unwrap_or(history.samples);
        // Samples of one size are paired, so those of independent autoregressions must not come from the same stream.
        if matches!(history.fit, Fit::Autoregressive(_)) && spec.seeds_of_processes.contains(&history.seed) {
            history.seed = crate::random::derive(history.seed, spec.processes.len() as u64);
        }
        let record = fit(spec, &noises, &history).map_err(|error| error.at(history.line.with("noise")))?;
        spec.annotations.records.extend(history.in_step.then_some(record));
    }
    Ok(())
}

fn fit(spec: &mut ModelSpec, noises: &[usize], history: &History) -> Result<Record> {
    require!(
        !noises.is_empty() && noises.iter().all(|&noise| noise < spec.noises.len()),
        "a history needs noises of this model"
    );
    let rows = history.rows.iter().filter(|row| !row.is_empty()).chain(history.recent.iter().flatten());
    for row in rows {
        require!(
            row.len() == noises.len(),
            "a row has {} for {}",
            counted(row.len(), "value"),
            counted(noises.len(), "noise")
        );
        require!(row.iter().all(|value| value.abs() < crate::limits::MAGNITUDE), "a value is out of range");
    }
    require!(history.seasons <= crate::limits::STAGES, "there may be at most {} seasons", crate::limits::STAGES);
    if let StageSeasons::From(first) = history.stage_seasons {
        require!(first < history.seasons, "seasons run from 1 to {}", history.seasons);
    }
    let stage_seasons: Vec<usize> = (1..=spec.stages).map(|stage| history.season_of(stage as i64)).collect();
    let by_season = history.rows_by_season(0);
    for (stage, &season) in (1..).zip(&stage_seasons) {
        let advice = match history.stage_seasons {
            StageSeasons::Dated(..) if spec.annotations.calendar.is_some() => {
                "choose other seasons with `season`, such as \"none\""
            }
            _ => "say where the model starts with `first_season` or a `calendar`",
        };
        require!(
            !by_season[season].is_empty() || history.coefficients.is_some(),
            "stage {stage} is in season {}, of which the history has no rows; {advice}",
            season + 1
        );
    }
    let mut record = Record {
        noises: noises.iter().map(|&noise| spec.noises[noise].clone()).collect(),
        rows: history.rows.clone(),
        row_seasons: history.row_seasons.clone(),
        stage_seasons,
        ..Record::default()
    };
    if matches!(history.fit, Fit::Autoregressive(_) | Fit::Markov(_)) {
        require!(history.in_step, "a fit with memory needs a history whose rows are one stage apart, in order of time");
        require!(
            noises.len() <= crate::limits::SERIES,
            "a fit with memory takes at most {} series",
            crate::limits::SERIES
        );
        if let Some(stage) = spec.cycle_to {
            let closes = history.season_of(stage as i64) == history.season_of(spec.stages as i64 + 1);
            require!(
                closes,
                "the cycle goes back to stage {stage}, whose season does not follow that of the last stage"
            );
        }
    }
    require!(
        matches!(history.fit, Fit::Autoregressive(_)) || (history.factors.is_none() && history.error.is_none()),
        "factors and a form of the error go with an autoregression"
    );
    match history.fit {
        Fit::Autoregressive(order) => with_memory(spec, noises, history, order, &mut record)?,
        Fit::Markov(levels) => markov::add(spec, noises, history, levels, &mut record)?,
        Fit::Rows | Fit::Law(_) => independent(spec, noises, history, &record),
    }
    record.starts = starts(history, &record);
    Ok(record)
}

/// The stages of each season.
fn stages_by_season(history: &History, record: &Record) -> Vec<Vec<usize>> {
    let mut stages = vec![Vec::new(); history.seasons];
    (1..).zip(&record.stage_seasons).for_each(|(stage, &season)| stages[season].push(stage));
    stages
}

fn with_memory(
    spec: &mut ModelSpec,
    noises: &[usize],
    history: &History,
    order: Option<usize>,
    record: &mut Record,
) -> Result<()> {
    let stages = stages_by_season(history, record);
    let is_used: Vec<bool> = stages.iter().map(|stages| !stages.is_empty()).collect();
    let laps = spec
        .cycle_to
        .into_iter()
        .flat_map(|first| (0..CYCLE_ROUNDS).map(move |_| first))
        .flat_map(|first| first..=spec.stages);
    let run: Vec<usize> = (1..=spec.stages).chain(laps).collect();
    let (mut process, samples) = match &history.coefficients {
        Some(given) => (given.clone(), matched_sample::of_process(given, history, &is_used)?),
        None => autoregression::fit(&record.noises, history, order, &run, &is_used)?,
    };
    let dips = ranges::dipping(&process, history, &run, &ranges::reaches(&samples, noises.len()));
    if !dips.is_empty() {
        let names = list(dips.iter().map(|&series| format!("`{}`", record.noises[series])));
        spec.notes.push(format!("with an additive error, a run of low outcomes can make {names} negative"));
        dips.into_iter().for_each(|series| process.equations[series].never_negative = false);
    }
    states::add(spec, noises, history, &process, record)?;
    for (sample, stages) in samples.into_iter().zip(stages) {
        let Some(mut outcomes) = sample.map(Outcomes::drawn) else { continue };
        (outcomes.noises, outcomes.stages, outcomes.line) = (noises.to_vec(), stages, history.line);
        spec.outcomes.push(outcomes);
    }
    let recent = history.before_start(process.depth()).unwrap_or_default();
    for (series, column) in process.columns[..noises.len()].iter_mut().enumerate() {
        column.recent =
            (0..).zip(recent.iter().rev()).map(|(back, row)| (history.season_of(-back), row[series])).collect();
    }
    spec.processes.push(process);
    spec.seeds_of_processes.push(history.seed);
    Ok(())
}

fn independent(spec: &mut ModelSpec, noises: &[usize], history: &History, record: &Record) {
    let seasons = history.rows_by_season(0).into_iter().zip(stages_by_season(history, record));
    for (rows, stages) in seasons.filter(|season| !season.1.is_empty()) {
        let rows = rows.iter().map(|&row| &history.rows[row]);
        let mut outcomes = match history.fit {
            Fit::Law(Family::Normal) => Outcomes::fitted_normal(rows, history.samples).seed(history.seed),
            Fit::Law(_) => Outcomes::fitted_log_normal(rows, history.samples).seed(history.seed),
            _ => Outcomes::new(rows),
        };
        outcomes.sobol = history.sobol;
        (outcomes.noises, outcomes.stages, outcomes.line) = (noises.to_vec(), stages, history.line);
        spec.outcomes.push(outcomes);
    }
    let (moments, pairs) = (Moments::of(history), history.rows_by_season(1).concat());
    let plain = |(k, name): (usize, &String)| {
        let pairs = pairs.iter().map(|&row| (moments.score(history, row, k), moments.score(history, row - 1, k)));
        let threshold = PLAIN_MEMORY.0.max(PLAIN_MEMORY.1 / (pairs.len() as f64).sqrt());
        let correlation = statistics::correlation(pairs);
        (correlation > threshold).then(|| format!("`{name}` ({})", figure((100.0 * correlation).round() / 100.0)))
    };
    let names = list(record.noises.iter().enumerate().filter_map(plain));
    if history.in_step && spec.stages > 1 && !names.is_empty() {
        spec.notes.push(format!(
            "the history has memory, but is used as independent noise. These are correlated with their value one stage \
             before: {names}. `fit = \"autoregressive\"` or `fit = \"markov\"` keeps that"
        ));
    }
}

/// The first row and the name of each stretch that starts in the season of stage 1 and has no gap.
fn starts(history: &History, record: &Record) -> Vec<(usize, String)> {
    let (stages, depth) = (record.stage_seasons.len(), record.lags.iter().map(|lag| lag.2).max().unwrap_or(0));
    let mut firsts: Vec<usize> =
        history.rows_by_season(depth + stages - 1).concat().iter().map(|last| last + 1 - stages).collect();
    firsts.retain(|&first| history.row_seasons[first] == record.stage_seasons[0]);
    firsts.sort_unstable();
    let name = |row: usize| history.labels.get(row).cloned().unwrap_or_else(|| format!("row {}", row + 1));
    firsts.into_iter().map(|row| (row, name(row))).collect()
}
