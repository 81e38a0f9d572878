//! A Markov lattice: each season's rows are sorted into a few levels, and the moves between levels are counted.
//!
//! Each level is the mean of its rows, so the lattice keeps every season's mean. A few levels cannot hold the spread of many
//! series as well, so there each level has its rows as outcomes.

use super::statistics::Moments;
use crate::error::{Result, require};
use crate::limits;
use crate::linalg::{largest, least};
use crate::model::history::History;
use crate::model::outcomes::Outcomes;
use crate::model::quantise::{height, nearest, quantise};
use crate::model::spec::{ModelSpec, Regimes};
use crate::model::spread::{self, Spread};
use crate::problem::{Record, check_sample_size};
use std::collections::HashMap;

/// About `count` outcomes that stand for some rows: the rows themselves, or a choice of them that is given their moments.
fn outcomes_for(mut rows: Vec<&[f64]>, count: usize, scales: &[f64]) -> Vec<Vec<f64>> {
    if rows.len() <= count {
        return rows.into_iter().map(Vec::from).collect();
    }
    rows.sort_by(|a, b| height(a, scales).total_cmp(&height(b, scales)));
    let mut chosen: Vec<Vec<f64>> = (0..count).map(|k| rows[(2 * k + 1) * rows.len() / (2 * count)].to_vec()).collect();
    let range = |k: usize| (least(rows.iter().map(|row| row[k])), largest(rows.iter().map(|row| row[k])));
    Spread::of_rows(&rows).impose_on(&mut chosen, &(0..scales.len()).map(range).collect::<Vec<_>>());
    chosen
}

pub fn add(spec: &mut ModelSpec, noises: &[usize], history: &History, count: usize, record: &mut Record) -> Result<()> {
    require!((1..=limits::LEVELS).contains(&count), "`levels` must be from 1 to {}", limits::LEVELS);
    require!(
        spec.regimes.is_none(),
        "a model has one Markov chain: either `[regimes]`, or one joint `fit = \"markov\"`"
    );
    crate::graph::within_limits(spec.stages * count, spec.stages * count * (2 * count + noises.len()))?;
    check_sample_size(history.samples)?;
    let (scales, by_season) = (Moments::of(history).pooled_deviations(history), history.rows_by_season(0));
    let row = |row: &usize| &history.rows[*row][..];
    let levels: Vec<Vec<Vec<f64>>> = by_season
        .iter()
        .map(|rows| quantise(rows.iter().map(|own| (1.0, row(own))).collect(), count, &scales))
        .collect();
    let level_of = |row: usize| nearest(&levels[history.row_seasons[row]], &history.rows[row], &scales);

    // The counts of the levels of a season: in all, and after each level of the season before.
    let (mut totals, mut moves) = (vec![vec![0.0; count]; history.seasons], HashMap::new());
    by_season.iter().flatten().for_each(|&row| totals[history.row_seasons[row]][level_of(row)] += 1.0);
    for row in history.rows_by_season(1).concat() {
        let from = (history.row_seasons[row - 1], level_of(row - 1), history.row_seasons[row]);
        moves.entry(from).or_insert_with(|| vec![0.0; count])[level_of(row)] += 1.0;
    }
    // A level that the history never left is followed by the season's own law.
    let law_after = |stage: i64, level: Option<usize>| {
        let (season, next) = (history.season_of(stage), history.season_of(stage + 1));
        let counts = level.and_then(|level| moves.get(&(season, level, next))).unwrap_or(&totals[next]);
        let sum: f64 = counts.iter().sum();
        counts.iter().map(|own| if sum > 0.0 { own / sum } else { 1.0 / count as f64 }).collect::<Vec<f64>>()
    };
    let latest = history.before_start(1).map(|rows| nearest(&levels[history.season_of(0)], &rows[0], &scales));
    if latest.is_none() && history.recent.is_none() {
        spec.notes.push("the history does not reach up to stage 1, which therefore has its season's own law; `recent` gives the latest value".into());
    }
    let names: Vec<String> = (1..=count).map(|level| format!("level {level}")).collect();
    let matrix = |stage: usize| (0..count).map(|level| law_after(stage as i64, Some(level))).collect::<Vec<_>>();
    let regimes = Regimes::by_stage(&names, law_after(0, latest), (1..=spec.stages).map(matrix));
    spec.regimes = Some(Regimes { is_lattice: true, line: history.line, ..regimes });
    let stages = super::stages_by_season(history, record);
    let seasons = || (0..history.seasons).filter(|&season| !stages[season].is_empty());
    let spreads = |season: usize| {
        let as_levels: Vec<&Vec<f64>> = by_season[season].iter().map(|&own| &levels[season][level_of(own)]).collect();
        (Spread::of(by_season[season].iter().map(|own| (1.0, row(own)))), Spread::of_rows(&as_levels))
    };
    let levels_suffice = noises.len() == 1 || spread::is_kept(&seasons().map(spreads).collect::<Vec<_>>());
    for (season, (level, name)) in seasons().flat_map(|season| names.iter().enumerate().map(move |each| (season, each)))
    {
        // A season with fewer levels never reaches the spare ones.
        let level = level.min(levels[season].len() - 1);
        let members: Vec<&[f64]> =
            by_season[season].iter().filter(|&&own| !levels_suffice && level_of(own) == level).map(row).collect();
        let share = (history.samples * members.len()).div_ceil(by_season[season].len()).max(2);
        let rows = if members.is_empty() {
            vec![levels[season][level].clone()]
        } else {
            outcomes_for(members, share, &scales)
        };
        let mut outcomes = Outcomes::new(rows).in_regime(name);
        (outcomes.noises, outcomes.stages, outcomes.line) = (noises.to_vec(), stages[season].clone(), history.line);
        spec.outcomes.push(outcomes);
    }
    spec.notes.push(format!(
        "the bounds are for a lattice of {count} levels a stage, not for the process behind the history. On real data the \
         policy uses the true values with the cuts of the nearest level"
    ));
    record.lattice_scales = scales;
    Ok(())
}
