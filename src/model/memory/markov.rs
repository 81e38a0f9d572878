//! A Markov lattice: each season's rows are sorted into a few levels, and the moves between levels are counted.
//!
//! The levels come from Lloyd's algorithm, so each is the mean of its rows, and the lattice keeps every season's mean.

use super::statistics::{Moments, deviation, mean};
use crate::error::{Result, require};
use crate::limits;
use crate::model::history::History;
use crate::model::outcomes::Outcomes;
use crate::model::spec::{ModelSpec, Regimes};
use crate::problem::Record;
use std::collections::HashMap;

/// Lloyd's algorithm has nearly settled after this many rounds.
const ROUNDS: usize = 40;

fn nearest(levels: &[Vec<f64>], row: &[f64], scales: &[f64]) -> usize {
    let distance = |level: &Vec<f64>| {
        level.iter().zip(row).zip(scales).map(|((a, b), scale)| ((a - b) / scale).powi(2)).sum::<f64>()
    };
    levels.iter().map(distance).enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
}

/// At most `count` levels, from low to high. The search starts from equal groups of the sorted rows.
fn quantise(mut rows: Vec<&[f64]>, count: usize, scales: &[f64]) -> Vec<Vec<f64>> {
    let height = |row: &[f64]| row.iter().zip(scales).map(|(value, scale)| value / scale).sum::<f64>();
    let centre = |rows: &[&[f64]]| (0..scales.len()).map(|k| mean(rows.iter().map(|row| row[k]))).collect::<Vec<f64>>();
    rows.sort_by(|a, b| height(a).total_cmp(&height(b)));
    let mut distinct = rows.clone();
    distinct.dedup();
    let count = count.min(distinct.len());
    let share = |k: usize| centre(&distinct[k * distinct.len() / count..(k + 1) * distinct.len() / count]);
    let mut levels: Vec<Vec<f64>> = (0..count).map(share).collect();
    for _ in 0..ROUNDS {
        let mut groups = vec![Vec::new(); levels.len()];
        rows.iter().for_each(|row| groups[nearest(&levels, row, scales)].push(*row));
        let moved: Vec<Vec<f64>> = groups.iter().filter(|group| !group.is_empty()).map(|group| centre(group)).collect();
        if std::mem::replace(&mut levels, moved) == levels {
            break;
        }
    }
    levels.sort_by(|a, b| height(a).total_cmp(&height(b)));
    levels
}

pub fn add(spec: &mut ModelSpec, noises: &[usize], history: &History, count: usize, record: &mut Record) -> Result<()> {
    require!((1..=limits::LEVELS).contains(&count), "`levels` must be from 1 to {}", limits::LEVELS);
    require!(
        spec.regimes.is_none(),
        "a model has one Markov chain: either `[regimes]`, or one joint `fit = \"markov\"`"
    );
    crate::graph::within_limits(spec.stages * count, spec.stages * count * (2 * count + noises.len()))?;
    let (moments, by_season) = (Moments::of(history), history.rows_by_season(0));
    let scale = |k: usize| {
        let anomaly = |&row: &usize| history.rows[row][k] - moments.0[history.row_seasons[row]][k].0;
        Some(deviation(by_season.iter().flatten().map(anomaly))).filter(|&spread| spread > 0.0).unwrap_or(1.0)
    };
    let scales: Vec<f64> = (0..noises.len()).map(scale).collect();
    let levels: Vec<Vec<Vec<f64>>> = by_season
        .iter()
        .map(|rows| quantise(rows.iter().map(|&row| &history.rows[row][..]).collect(), count, &scales))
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
    for (levels, stages) in
        levels.iter().zip(super::stages_by_season(history, record)).filter(|each| !each.1.is_empty())
    {
        // A season with fewer levels never reaches the spare ones.
        for (level, name) in names.iter().enumerate() {
            let mut outcomes = Outcomes::new([&levels[level.min(levels.len() - 1)]]).in_regime(name);
            (outcomes.noises, outcomes.stages, outcomes.line) = (noises.to_vec(), stages.clone(), history.line);
            spec.outcomes.push(outcomes);
        }
    }
    spec.notes.push(format!(
        "the bounds are for a lattice of {count} levels a stage, not for the process behind the history. On real data the \
         policy uses the true values with the cuts of the nearest level"
    ));
    record.lattice_scales = scales;
    Ok(())
}
