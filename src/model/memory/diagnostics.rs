//! Sets the moments of a history beside those of the noise that the model really has.
//!
//! The model's figures come from sampling its own outcomes and edges, so they show every error of the fit and of the
//! sample together.

use super::statistics::{correlation, deviation, mean};
use crate::error::figure;
use crate::problem::expr::Symbol;
use crate::problem::{Problem, Record};
use crate::random::{Purpose, Stream};
use std::collections::{BTreeMap, HashMap};

/// About this many values are sampled, on at least this many paths.
const SAMPLED_VALUES: usize = 400_000;
const LEAST_PATHS: usize = 20;
/// The series that are shown. Their seasons are shown too if that takes at most this many lines.
const SHOWN_SERIES: usize = 8;
const SEASONAL_LINES: usize = 52;

/// For each season: its rows, each with the row before it if there is one.
type Sample<'a> = BTreeMap<usize, Vec<(&'a [f64], Option<&'a [f64]>)>>;

fn by_season<'a>(rows: &'a [Vec<f64>], seasons: &[usize], wanted: &[usize]) -> Sample<'a> {
    let mut sample: Sample = wanted.iter().map(|&season| (season, Vec::new())).collect();
    for (index, row) in rows.iter().enumerate().filter(|row| !row.1.is_empty()) {
        let before = index.checked_sub(1).map(|before| &rows[before][..]).filter(|before| !before.is_empty());
        sample.get_mut(&seasons[index]).into_iter().for_each(|rows| rows.push((row, before)));
    }
    sample
}

/// Paths of the first `width` series, parted by gaps, and the season of each row. Memory starts from the history.
fn sample_paths(problem: &Problem, record: &Record, width: usize) -> (Vec<Vec<f64>>, Vec<usize>) {
    let (stages, mut stream) = (record.stage_seasons.len(), Stream::new(0, Purpose::Simulation, 0));
    let (mut rows, mut seasons) = (Vec::new(), Vec::new());
    let lags: HashMap<&str, (usize, usize)> = record.lags.iter().map(|lag| (lag.0.as_str(), (lag.1, lag.2))).collect();
    let depth = record.lags.iter().map(|lag| lag.2).max().unwrap_or(0);
    let is_start = |&row: &usize| {
        record.row_seasons[row] == record.stage_seasons[0]
            && record.rows[row - depth..row].iter().all(|row| !row.is_empty())
    };
    let starts: Vec<usize> = (depth..record.rows.len()).filter(is_start).collect();
    for start in starts.iter().cycle().take((SAMPLED_VALUES / (stages * width)).max(LEAST_PATHS)) {
        let (mut path, mut edges) = (record.rows[start - depth..*start].to_vec(), &problem.start);
        while path.len() < depth + stages && !edges.targets.is_empty() {
            let step = edges.targets[stream.pick(edges.targets.iter().map(|target| target.1))].0;
            let (template, noise, data) = (problem.template(step), problem.noise(step), &problem.steps[step]);
            edges = &data.edges;
            if problem.has_recourse_after(step) {
                continue;
            }
            let drawn = noise.outcome(stream.pick(noise.probabilities.iter().copied()));
            let lookup = |symbol| match symbol {
                Symbol::State(k) => {
                    lags.get(template.states[k].as_str()).map_or(0.0, |&(series, lag)| path[path.len() - lag][series])
                }
                Symbol::Parameter(k) => data.parameters[k],
                Symbol::Noise(k) => drawn[k],
                Symbol::Control(_) => 0.0,
            };
            let value = |name: &String| {
                let Some(place) = template.noises.iter().position(|own| own == name) else { return 0.0 };
                template
                    .series
                    .iter()
                    .find(|series| series.noise == place)
                    .map_or(drawn[place], |series| series.term.evaluate(&lookup))
            };
            let row = record.noises[..width].iter().map(value).collect();
            path.push(row);
        }
        seasons.extend(record.stage_seasons[..path.len() - depth].iter().chain([&0]));
        rows.extend(path.into_iter().skip(depth).chain([Vec::new()]));
    }
    (rows, seasons)
}

/// The mean, the standard deviation and the correlation with the stage before, in one season.
fn moments(rows: &[(&[f64], Option<&[f64]>)], k: usize) -> [f64; 3] {
    let (values, pairs) = (rows.iter().map(|row| row.0[k]), rows.iter().filter_map(|row| Some((row.0[k], row.1?[k]))));
    [mean(values.clone()), deviation(values), if pairs.clone().count() > 1 { correlation(pairs) } else { f64::NAN }]
}

/// The lines of the comparison.
pub fn compare(problem: &Problem, record: &Record) -> Vec<String> {
    let width = record.noises.len().min(SHOWN_SERIES);
    let (rows, seasons) = sample_paths(problem, record, width);
    let sides = [
        by_season(&record.rows, &record.row_seasons, &record.stage_seasons),
        by_season(&rows, &seasons, &record.stage_seasons),
    ];
    let name_width = record.noises[..width].iter().map(|name| name.chars().count()).max().unwrap_or(0).clamp(13, 40);
    let line = |name: &str, figures: [[f64; 3]; 2]| {
        let short = |value: f64| figure(format!("{value:.3e}").parse().unwrap_or(value));
        let pair = |k: usize| match k {
            2 => figures.map(|side| if side[k].is_nan() { "-".into() } else { format!("{:.2}", side[k]) }),
            _ => figures.map(|side| short(side[k])),
        };
        format!("{name:<name_width$}{}", (0..3).flat_map(pair).map(|cell| format!("{cell:>10}")).collect::<String>())
    };
    let mut lines = vec![
        format!("{:<name_width$}{:>20}{:>20}{:>20}", "", "mean", "deviation", "lag-1 correlation"),
        format!("{:<name_width$}{}", "noise", format!("{:>10}{:>10}", "history", "model").repeat(3)),
    ];
    for (k, name) in record.noises[..width].iter().enumerate() {
        let seasonal = sides.each_ref().map(|side| side.values().map(|rows| moments(rows, k)).collect::<Vec<_>>());
        let average =
            |side: &Vec<[f64; 3]>| [0, 1, 2].map(|j| mean(side.iter().map(|each| each[j]).filter(|x| !x.is_nan())));
        lines.push(line(name, seasonal.each_ref().map(average)));
        if (2..=SEASONAL_LINES / width).contains(&sides[0].len()) {
            let season = |(place, season): (usize, &usize)| {
                line(&format!("  season {}", season + 1), [seasonal[0][place], seasonal[1][place]])
            };
            lines.extend(sides[0].keys().enumerate().map(season));
        }
    }
    for (i, j) in (0..width).flat_map(|i| (i + 1..width).map(move |j| (i, j))) {
        let [history, model] = sides
            .each_ref()
            .map(|side| mean(side.values().map(|rows| correlation(rows.iter().map(|row| (row.0[i], row.0[j]))))));
        let names = &record.noises;
        lines.push(format!(
            "cross correlation of {} and {}: {history:.2} in the history, {model:.2} in the model",
            names[i], names[j]
        ));
    }
    lines.extend(
        (width < record.noises.len())
            .then(|| format!("These are the first {width} of {} series.", record.noises.len())),
    );
    lines
}
