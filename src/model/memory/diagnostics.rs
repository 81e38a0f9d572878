//! Sets the moments of a history beside those of the noise that the model really has.

use super::propagation::{self, StageMoments};
use super::statistics::{correlation, deviation, mean};
use crate::error::{counted, figure};
use crate::linalg::{add_scaled, largest};
use crate::model::spread::{CORRELATION_TOLERANCE, DEVIATION_TOLERANCE, Spread};
use crate::problem::{Problem, Record};
use std::collections::BTreeMap;

/// The series and the pairs that are shown, where there are more series than this. Seasons are shown too if that takes at
/// most this many lines.
const SHOWN: usize = 8;
const SEASONAL_LINES: usize = 52;
/// A mean is kept if it is within this many deviations.
const MEAN_TOLERANCE: f64 = 0.25;
/// An independent sample may be off by this many standard errors more.
const CHANCE: f64 = 3.0;
/// Any fit may be off by this share of the history's own standard error more, since it uses only the rows that follow others.
const HISTORY_SLACK: f64 = 0.5;
/// The deviation of a total needs this many stretches of the history.
const LEAST_STRETCHES: usize = 8;

/// The mean, the deviation, and the correlation with the stage before.
type Figures = [f64; 3];
const FIGURES: [&str; 3] = ["mean", "deviation", "lag-1 correlation"];

/// What the history or the model has.
#[derive(Default)]
struct Side {
    /// For each season and series.
    seasons: BTreeMap<usize, Vec<Figures>>,
    /// The mean over the seasons.
    correlation: Vec<Vec<f64>>,
}

struct Comparison<'a> {
    record: &'a Record,
    /// The history's, and the model's.
    sides: [Side; 2],
    /// The deviations of the total of all series over the horizon.
    totals: Option<[f64; 2]>,
    /// How much further off a figure may be, for the sizes of the history and of the sample.
    slack: f64,
}

fn average(all: impl Iterator<Item = Figures> + Clone) -> Figures {
    let known = |k: usize| all.clone().map(move |own| own[k]).filter(|x| !x.is_nan());
    [0, 1, 2].map(|k| if known(k).next().is_some() { mean(known(k)) } else { f64::NAN })
}

fn short(value: f64, kind: usize) -> String {
    match kind {
        _ if value.is_nan() => "-".into(),
        2 => format!("{:.2}", (100.0 * value).round() / 100.0 + 0.0),
        _ => figure(format!("{value:.3e}").parse().unwrap_or(value)),
    }
}

impl<'a> Comparison<'a> {
    /// `None` if the history has no start like the model's.
    fn new(problem: &Problem, record: &'a Record) -> Option<Self> {
        let (width, mut stages, mut total) = (record.noises.len(), BTreeMap::<usize, Vec<Vec<Figures>>>::new(), 0.0);
        let (mut sides, mut count) =
            ([(); 2].map(|()| Side { correlation: vec![vec![0.0; width]; width], ..Side::default() }), 0);
        let add = |side: &mut Side, weight: f64, spread: &Spread| {
            side.correlation.iter_mut().zip(&spread.correlation).for_each(|(sum, own)| add_scaled(sum, weight, own));
        };
        propagation::follow(problem, record, |StageMoments { spread, memory, total: so_far }| {
            let figures = (0..width).map(|k| [spread.means[k], spread.deviations[k], memory[k]]).collect();
            stages.entry(record.stage_seasons[count]).or_default().push(figures);
            add(&mut sides[1], 1.0, &spread);
            (total, count) = (so_far, count + 1);
        });
        let mut seen = 0;
        for (&season, own) in &stages {
            let rows: Vec<usize> = (0..record.rows.len())
                .filter(|&row| record.row_seasons[row] == season && !record.rows[row].is_empty())
                .collect();
            let spread = Some(&rows)
                .filter(|rows| !rows.is_empty())
                .map(|rows| Spread::of(rows.iter().map(|&row| (1.0, &record.rows[row][..]))))?;
            let memory = |k: usize| {
                let pairs = rows
                    .iter()
                    .filter_map(|&row| Some((record.rows[row][k], *record.rows[row.checked_sub(1)?].get(k)?)));
                if pairs.clone().count() > 1 && own.iter().any(|stage| !stage[k][2].is_nan()) {
                    correlation(pairs)
                } else {
                    f64::NAN
                }
            };
            sides[0]
                .seasons
                .insert(season, (0..width).map(|k| [spread.means[k], spread.deviations[k], memory(k)]).collect());
            sides[1].seasons.insert(season, (0..width).map(|k| average(own.iter().map(|stage| stage[k]))).collect());
            add(&mut sides[0], own.len() as f64, &spread);
            seen += rows.len();
        }
        sides.iter_mut().flat_map(|side| &mut side.correlation).flatten().for_each(|sum| *sum /= count as f64);
        let sums = record.starts.iter().map(|start| record.rows[start.0..][..count].iter().flatten().sum::<f64>());
        let has_total = count == record.stage_seasons.len() && count > 1 && record.starts.len() >= LEAST_STRETCHES;
        let independent = problem.sample_size().filter(|_| !record.has_memory());
        let slack = HISTORY_SLACK / (seen as f64).sqrt()
            + independent.map_or(0.0, |size| CHANCE / ((size * count) as f64).sqrt());
        (count > 0).then(|| Self { record, sides, totals: has_total.then(|| [deviation(sums), total]), slack })
    }

    fn figures(&self, series: usize) -> [Figures; 2] {
        self.sides.each_ref().map(|side| average(side.seasons.values().map(|season| season[series])))
    }

    /// How far each figure of a series is off, as a multiple of what counts as kept.
    fn misses(&self, series: usize) -> Figures {
        let [history, model] = self.figures(series);
        let relative = |k: usize| if history[1] > 0.0 { (model[k] - history[k]) / history[1] } else { 0.0 };
        let memory = if self.record.has_memory() { model[2] - history[2] } else { 0.0 };
        let errors =
            [(relative(0), MEAN_TOLERANCE), (relative(1), DEVIATION_TOLERANCE), (memory, CORRELATION_TOLERANCE)];
        errors.map(|(error, tolerance)| (error.abs() / (tolerance + self.slack)).max(0.0))
    }

    /// All pairs of series, each with the same for its correlation.
    fn pairs(&self) -> Vec<((usize, usize), f64)> {
        let (width, [history, model]) = (self.record.noises.len(), &self.sides);
        let miss = |i: usize, j: usize| {
            (model.correlation[i][j] - history.correlation[i][j]).abs() / (CORRELATION_TOLERANCE + self.slack)
        };
        (0..width).flat_map(|i| (i + 1..width).map(move |j| ((i, j), miss(i, j)))).collect()
    }

    /// The worst figure of each kind that is not kept.
    fn doubt(&self) -> Option<String> {
        let (names, mut parts) = (&self.record.noises, Vec::new());
        let mut describe = |what: String, [history, model]: [String; 2], count: usize| {
            let more = if count > 1 { format!(", and {}", counted(count - 1, "other")) } else { String::new() };
            parts.push(format!("the {what} is {model}, against {history}{more}"));
        };
        for (kind, what) in FIGURES.iter().enumerate() {
            let missed =
                worst_first((0..names.len()).map(|k| (k, self.misses(k)[kind])).filter(|each| each.1 > 1.0).collect());
            if let Some(&k) = missed.first() {
                describe(
                    format!("{what} of `{}`", names[k]),
                    self.figures(k).map(|side| short(side[kind], kind)),
                    missed.len(),
                );
            }
        }
        let missed = worst_first(self.pairs().into_iter().filter(|each| each.1 > 1.0).collect());
        if let Some(&(i, j)) = missed.first() {
            let figures = self.sides.each_ref().map(|side| short(side.correlation[i][j], 2));
            describe(format!("correlation of `{}` and `{}`", names[i], names[j]), figures, missed.len());
        }
        (!parts.is_empty()).then(|| {
            format!(
                "the fit does not keep all that the history has: {}. `riskbound check` sets them side by side",
                parts.join("; ")
            )
        })
    }

    fn lines(&self) -> Vec<String> {
        let (names, mut pairs) = (&self.record.noises, self.pairs());
        let mut shown: Vec<usize> = (0..names.len()).collect();
        if names.len() > SHOWN {
            shown = worst_first(shown.into_iter().map(|k| (k, largest(self.misses(k)))).collect())[..SHOWN].to_vec();
            pairs.sort_by(|a, b| b.1.total_cmp(&a.1));
            pairs.truncate(SHOWN);
        }
        let name_width = shown.iter().map(|&k| names[k].chars().count()).max().unwrap_or(0).clamp(13, 40);
        let line = |name: &str, figures: [Figures; 2]| {
            let cells = (0..3).flat_map(|kind| figures.map(|side| format!("{:>10}", short(side[kind], kind))));
            format!("{name:<name_width$}{}", cells.collect::<String>())
        };
        let mut lines = vec![
            format!("{:<name_width$}{}", "", FIGURES.map(|title| format!("{title:>20}")).concat()),
            format!("{:<name_width$}{}", "noise", format!("{:>10}{:>10}", "history", "model").repeat(3)),
        ];
        let has_room = (2..=SEASONAL_LINES / shown.len()).contains(&self.sides[0].seasons.len());
        for &k in &shown {
            lines.push(line(&names[k], self.figures(k)));
            for season in self.sides[0].seasons.keys().filter(|_| has_room) {
                lines.push(line(
                    &format!("  season {}", season + 1),
                    self.sides.each_ref().map(|side| side.seasons[season][k]),
                ));
            }
        }
        let beside = |what: String, [history, model]: [String; 2]| {
            format!("{what}: {history} in the history, {model} in the model")
        };
        for ((i, j), _) in pairs {
            let figures = self.sides.each_ref().map(|side| short(side.correlation[i][j], 2));
            lines.push(beside(format!("cross correlation of {} and {}", names[i], names[j]), figures));
        }
        lines.extend((names.len() > SHOWN).then(|| {
            format!("These are the {SHOWN} of {} series, and the pairs, that are furthest off.", names.len())
        }));
        lines.extend(self.totals.map(|totals| {
            beside("deviation of the sum of all series and stages".into(), totals.map(|total| short(total, 1)))
        }));
        lines
    }
}

fn worst_first<T>(mut misses: Vec<(T, f64)>) -> Vec<T> {
    misses.sort_by(|a, b| b.1.total_cmp(&a.1));
    misses.into_iter().map(|each| each.0).collect()
}

/// The lines of the comparison.
pub fn compare(problem: &Problem, record: &Record) -> Vec<String> {
    Comparison::new(problem, record).map(|own| own.lines()).unwrap_or_default()
}

/// A warning for each fit that misses a figure of its history.
pub fn doubts(problem: &Problem) -> Vec<String> {
    let fitted =
        problem.annotations.records.iter().filter(|record| record.has_memory() || problem.sample_size().is_some());
    fitted.filter_map(|record| Comparison::new(problem, record)?.doubt()).collect()
}
