//! The means, the deviations and the correlations of some series.

use crate::linalg::{add_scaled, match_correlation};

/// A deviation is kept if it is within this share of the true one, and a correlation if it is within this distance.
pub const DEVIATION_TOLERANCE: f64 = 0.15;
pub const CORRELATION_TOLERANCE: f64 = 0.1;
/// A deviation below this share of the mean is what rounding leaves of a constant.
const CONSTANT: f64 = 1e-6;

pub struct Spread {
    pub means: Vec<f64>,
    pub deviations: Vec<f64>,
    /// It is 0 for a series that is constant, except on the diagonal.
    pub correlation: Vec<Vec<f64>>,
}

impl Spread {
    pub fn new(means: Vec<f64>, covariance: impl Fn(usize, usize) -> f64) -> Self {
        let deviation =
            |k: usize| Some(covariance(k, k).sqrt()).filter(|own| *own > CONSTANT * means[k].abs()).unwrap_or(0.0);
        let (count, deviations): (_, Vec<f64>) = (means.len(), (0..means.len()).map(deviation).collect());
        let entry = |i: usize, j: usize| match deviations[i] * deviations[j] {
            _ if i == j => 1.0,
            0.0 => 0.0,
            scale => covariance(i, j) / scale,
        };
        Self { correlation: (0..count).map(|i| (0..count).map(|j| entry(i, j)).collect()).collect(), means, deviations }
    }

    /// Of some rows, each with its weight.
    pub fn of<'a>(rows: impl Iterator<Item = (f64, &'a [f64])> + Clone) -> Self {
        let (total, width) =
            (rows.clone().map(|row| row.0).sum::<f64>(), rows.clone().next().map_or(0, |row| row.1.len()));
        let (mut means, mut covariance) = (vec![0.0; width], vec![vec![0.0; width]; width]);
        rows.clone().for_each(|(weight, row)| add_scaled(&mut means, weight / total, row));
        for (weight, row) in rows {
            let centred: Vec<f64> = row.iter().zip(&means).map(|(value, mean)| value - mean).collect();
            covariance
                .iter_mut()
                .zip(&centred)
                .for_each(|(sums, own)| add_scaled(sums, weight / total * own, &centred));
        }
        Self::new(means, |i, j| covariance[i][j])
    }

    pub fn of_rows<Row: AsRef<[f64]>>(rows: &[Row]) -> Self {
        Self::of(rows.iter().map(|row| (1.0, row.as_ref())))
    }

    pub fn covariance(&self, i: usize, j: usize) -> f64 {
        self.correlation[i][j] * self.deviations[i] * self.deviations[j]
    }

    /// Moves a sample as little as it can, so that it has these moments and stays within some limits.
    pub fn impose_on(&self, rows: &mut [Vec<f64>], limits: &[(f64, f64)]) {
        let score = |k: usize, value: f64| {
            if self.deviations[k] > 0.0 { (value - self.means[k]) / self.deviations[k] } else { 0.0 }
        };
        // A constant series takes no part, or it would claim one of the few components that a small sample has.
        let varying: Vec<usize> = (0..self.means.len()).filter(|&k| self.deviations[k] > 0.0).collect();
        let mut scores: Vec<Vec<f64>> =
            rows.iter().map(|row| varying.iter().map(|&k| score(k, row[k])).collect()).collect();
        let correlation: Vec<Vec<f64>> =
            varying.iter().map(|&i| varying.iter().map(|&j| self.correlation[i][j]).collect()).collect();
        let ends: Vec<(f64, f64)> = varying.iter().map(|&k| (score(k, limits[k].0), score(k, limits[k].1))).collect();
        match_correlation(&mut scores, &correlation, &ends);
        for (place, &k) in varying.iter().enumerate() {
            // The limits may have moved the mean. Drawing the scores towards the limit on the other side puts it back.
            let shift = scores.iter().map(|row| row[place]).sum::<f64>() / rows.len() as f64;
            let anchor = if shift > 0.0 { ends[place].0 } else { ends[place].1 };
            for (row, own) in rows.iter_mut().zip(scores.iter().map(|row| row[place])) {
                let share = Some((anchor - own) / (anchor - shift)).filter(|share| share.is_finite()).unwrap_or(1.0);
                row[k] = (self.means[k] + self.deviations[k] * (own - share * shift)).max(limits[k].0).min(limits[k].1);
            }
        }
    }
}

/// Whether each second of some pairs is like the first, by the root mean square of the errors over all pairs.
pub fn is_kept(pairs: &[(Spread, Spread)]) -> bool {
    let width = pairs.first().map_or(0, |pair| pair.0.means.len());
    let is_within = |tolerance: f64, error: &dyn Fn(&Spread, &Spread) -> f64| {
        pairs.iter().map(|(wanted, found)| error(wanted, found).powi(2)).sum::<f64>()
            <= tolerance.powi(2) * pairs.len() as f64
    };
    let ratio = |found: f64, wanted: f64| if wanted > 0.0 { found / wanted } else { 1.0 };
    (0..width).all(|i| {
        is_within(DEVIATION_TOLERANCE, &|wanted, found| ratio(found.deviations[i], wanted.deviations[i]) - 1.0)
            && (0..i).all(|j| {
                is_within(CORRELATION_TOLERANCE, &|wanted, found| found.correlation[i][j] - wanted.correlation[i][j])
            })
    })
}
