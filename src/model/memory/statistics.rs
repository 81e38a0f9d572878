//! Sample moments. Sums of squares are divided by the count, as in the Yule-Walker equations.

use crate::model::history::History;

pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0_f64), |(sum, count), value| (sum + value, count + 1.0));
    sum / count.max(1.0)
}

pub fn covariance(pairs: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let centre = (mean(pairs.clone().map(|pair| pair.0)), mean(pairs.clone().map(|pair| pair.1)));
    mean(pairs.map(|(a, b)| (a - centre.0) * (b - centre.1)))
}

/// The standard deviation. What rounding leaves of a constant series counts as 0.
pub fn deviation(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let deviation = covariance(values.clone().map(|value| (value, value))).sqrt();
    if deviation > crate::tolerance::ROUNDING * mean(values).abs() { deviation } else { 0.0 }
}

/// It is 0 if either side is constant.
pub fn correlation(pairs: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let scale = deviation(pairs.clone().map(|pair| pair.0)) * deviation(pairs.clone().map(|pair| pair.1));
    if scale > 0.0 { covariance(pairs) / scale } else { 0.0 }
}

/// For each season and each series, the mean and the standard deviation.
pub struct Moments(pub Vec<Vec<(f64, f64)>>);

impl Moments {
    pub fn of(history: &History) -> Self {
        let width = history.rows.iter().map(Vec::len).max().unwrap_or(0);
        let season = |rows: Vec<usize>| {
            let column = |k: usize| rows.iter().map(move |&row| history.rows[row][k]);
            (0..width).map(|k| (mean(column(k)), deviation(column(k)))).collect()
        };
        Self(history.rows_by_season(0).into_iter().map(season).collect())
    }

    /// For each series, the deviation from the means of its seasons. That of a constant series counts as 1.
    pub fn pooled_deviations(&self, history: &History) -> Vec<f64> {
        let rows = history.rows_by_season(0).concat();
        let pooled = |k: usize| {
            let anomaly = |&row: &usize| history.rows[row][k] - self.0[history.row_seasons[row]][k].0;
            Some(deviation(rows.iter().map(anomaly))).filter(|&spread| spread > 0.0).unwrap_or(1.0)
        };
        (0..self.0[0].len()).map(pooled).collect()
    }

    /// How many standard deviations a value of the history lies above the mean of its season.
    pub fn score(&self, history: &History, row: usize, series: usize) -> f64 {
        let (mean, deviation) = self.0[history.row_seasons[row]][series];
        if deviation > 0.0 { (history.rows[row][series] - mean) / deviation } else { 0.0 }
    }
}
