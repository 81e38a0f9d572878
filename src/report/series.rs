//! Values by name and stage, across simulated paths.

use super::chart::{self, Chart, Mark};
use crate::simulation::{SimulatedPath, SimulatedStage};
use std::collections::HashMap;

const MOST_PATHS: usize = 1000;
/// Once it holds this many values, a collection takes no more paths.
const MOST_VALUES: usize = 8_000_000;
const MOST_STAGES: usize = 1500;
const DURATION_STEPS: usize = 200;

/// For each stage, its number and five quantiles.
type Fan = Vec<(f64, [f64; 5])>;

struct Series {
    name: String,
    stages: Vec<Vec<f32>>,
}

#[derive(Default)]
pub struct Collection {
    series: Vec<Series>,
    places: HashMap<String, usize>,
    paths: usize,
    values: usize,
}

impl Collection {
    pub fn len(&self) -> usize {
        self.series.len()
    }

    /// Adds the values that `read` takes from each stage. Those with the same name add up.
    pub fn add<'a>(&mut self, path: &SimulatedPath<'a>, read: impl Fn(&SimulatedStage<'a>) -> Vec<(&'a str, f64)>) {
        if self.paths >= MOST_PATHS || self.values >= MOST_VALUES {
            return;
        }
        self.paths += 1;
        for data in path.stages.iter().take(MOST_STAGES) {
            let stage = data.number() - 1;
            let mut sums: Vec<Option<f64>> = vec![None; self.series.len()];
            for (name, value) in read(data) {
                let place = self.places.get(name).copied().unwrap_or_else(|| {
                    self.places.insert(name.into(), self.series.len());
                    self.series.push(Series { name: name.into(), stages: Vec::new() });
                    sums.push(None);
                    sums.len() - 1
                });
                *sums[place].get_or_insert(0.0) += value;
            }
            for (series, sum) in self.series.iter_mut().zip(sums).filter_map(|(series, sum)| Some((series, sum?))) {
                series.stages.resize_with(series.stages.len().max(stage + 1), Vec::new);
                series.stages[stage].push(sum as f32);
                self.values += 1;
            }
        }
    }

    /// The `most` series whose outer band is widest, in the model's order.
    fn widest(&self, most: usize) -> Vec<(usize, Fan)> {
        let mut fans: Vec<(usize, Fan)> = self.series.iter().map(Series::quantiles).enumerate().collect();
        let width = |fan: &[(f64, [f64; 5])]| fan.iter().map(|(_, levels)| levels[4] - levels[0]).sum::<f64>();
        // What is always zero, or nearly always, makes an empty chart.
        fans.retain(|fan| self.series.len() <= 2 || fan.1.iter().any(|(_, levels)| *levels != [0.0; 5]));
        fans.sort_by(|a, b| width(&b.1).total_cmp(&width(&a.1)));
        fans.truncate(most);
        fans.sort_by_key(|fan| fan.0);
        fans
    }

    /// For each of those that is ever other than zero, its fan chart and then its duration curve.
    pub fn fans_and_durations(&self, most: usize, blank: impl Fn(&str) -> Chart) -> Vec<Chart> {
        let chosen = self.widest(most).into_iter().map(|fan| &self.series[fan.0]);
        let pairs = self.fans(most, blank).into_iter().zip(chosen);
        let shown = pairs.filter(|own| own.1.stages.iter().flatten().any(|value| *value != 0.0));
        shown.flat_map(|(fan, series)| [fan, series.duration_curve()]).collect()
    }

    /// The fan charts of the `most` widest series.
    pub fn fans(&self, most: usize, blank: impl Fn(&str) -> Chart) -> Vec<Chart> {
        let draw = |(index, fan): (usize, Fan)| {
            let band = |low: usize, high: usize| {
                Mark::Band(fan.iter().map(|(stage, levels)| (*stage, levels[low], levels[high])).collect())
            };
            let median: Vec<(f64, f64)> = fan.iter().map(|(stage, levels)| (*stage, levels[2])).collect();
            let mut chart = blank(&self.series[index].name);
            chart.add("", chart::PALE_BLUE, band(0, 4));
            chart.add("", chart::LIGHT_BLUE, band(1, 3));
            chart.add("", chart::BLUE, Mark::Line(median));
            chart
        };
        self.widest(most).into_iter().map(draw).collect()
    }
}

impl Series {
    /// Its values at all stages of all paths, from the highest down.
    fn duration_curve(&self) -> Chart {
        let mut values: Vec<f32> = self.stages.concat();
        values.sort_unstable_by(|a, b| b.total_cmp(a));
        let point = |step: usize| {
            let value = values[step * (values.len() - 1) / DURATION_STEPS];
            (100.0 * step as f64 / DURATION_STEPS as f64, f64::from(value))
        };
        let mut chart = Chart::new(&format!("{}, by duration", self.name), "% of the time", "");
        chart.add("", chart::BLUE, Mark::Line((0..=DURATION_STEPS).map(point).collect()));
        chart
    }

    fn quantiles(&self) -> Fan {
        let of = |(stage, values): (usize, &Vec<f32>)| {
            let mut values = values.clone();
            values.sort_unstable_by(f32::total_cmp);
            let at = |level: f64| f64::from(values[(level * (values.len() - 1) as f64).round() as usize]);
            (stage as f64 + 1.0, [0.05, 0.25, 0.5, 0.75, 0.95].map(at))
        };
        self.stages.iter().enumerate().filter(|stage| !stage.1.is_empty()).map(of).collect()
    }
}
