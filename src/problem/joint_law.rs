//! The law that a sample was drawn from: named laws, joined by a Gaussian copula, and lists that are independent of them.

use super::distribution::{Family, Marginal};
use crate::error::{Error, Result, require};
use crate::linalg::{correlation_root, dot};
use crate::random::Stream;
use statrs::distribution::{ContinuousCDF, Normal};
use std::sync::Arc;

/// Listed outcomes to draw from.
#[derive(Debug, PartialEq)]
pub(crate) struct Population {
    /// The noise that each column is for.
    pub places: Vec<usize>,
    pub rows: Vec<Vec<f64>>,
    /// The probability of each row and of all before it.
    pub cumulative: Vec<f64>,
}

impl Population {
    /// The rows are sorted from low to high, so that levels which are spread evenly give values that are.
    pub fn new<'a>(places: &[usize], outcomes: impl Iterator<Item = (f64, &'a [f64])>) -> Arc<Self> {
        let mut outcomes: Vec<(f64, f64, &[f64])> = outcomes.map(|(p, row)| (row.iter().sum(), p, row)).collect();
        outcomes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut sum, mut population) =
            (0.0, Self { places: places.to_vec(), rows: Vec::new(), cumulative: Vec::new() });
        for (_, probability, row) in outcomes {
            sum += probability;
            population.cumulative.push(sum);
            population.rows.push(row.to_vec());
        }
        Arc::new(population)
    }

    fn at_level(&self, level: f64) -> &[f64] {
        &self.rows[self.cumulative.partition_point(|&sum| sum < level).min(self.rows.len() - 1)]
    }

    pub fn is_sound(&self) -> bool {
        !self.rows.is_empty()
            && self.rows.len() == self.cumulative.len()
            && self.rows.iter().all(|row| row.len() == self.places.len())
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct JointLaw {
    pub marginals: Vec<Marginal>,
    /// The Cholesky factor of the correlation of the normal scores. Empty if they are independent.
    pub root: Vec<Vec<f64>>,
    /// The noise that each marginal is for. Empty if there is one for each noise, in order.
    pub places: Vec<usize>,
    pub populations: Vec<Arc<Population>>,
}

impl JointLaw {
    pub fn new(marginals: Vec<Marginal>, correlation: Option<&[Vec<f64>]>) -> Result<Self> {
        let Some(matrix) = correlation else { return Ok(Self { marginals, ..Self::default() }) };
        let size = marginals.len();
        let square = matrix.len() == size && matrix.iter().all(|row| row.len() == size);
        require!(square, "the correlation matrix must have {size} rows and columns, one for each noise");
        let symmetric = (0..size).all(|i| (0..i).all(|j| (matrix[i][j] - matrix[j][i]).abs() < 1e-6));
        let unit = (0..size).all(|i| (matrix[i][i] - 1.0).abs() < 1e-6);
        require!(symmetric && unit, "the correlation matrix must be symmetric, with ones on its diagonal");
        let root = correlation_root(matrix)
            .ok_or_else(|| Error::input("the correlation matrix is not positive semidefinite"))?;
        Ok(Self { marginals, root, ..Self::default() })
    }

    /// Fits a normal or log-normal law to at least two rows, by their moments or those of their logarithms.
    pub fn fit(family: Family, rows: &[Vec<f64>]) -> Result<Self> {
        require!(rows.len() >= 2, "a law needs at least 2 rows to be fitted, but there are {}", rows.len());
        let (count, width) = (rows.len() as f64, rows[0].len());
        let (mut marginals, mut scores) = (Vec::new(), Vec::new());
        for k in 0..width {
            let logs = family == Family::LogNormal;
            let column: Vec<f64> = rows.iter().map(|row| if logs { row[k].ln() } else { row[k] }).collect();
            require!(column.iter().all(|x| x.is_finite()), "a log-normal law needs positive values; fit a normal one");
            let mean = column.iter().sum::<f64>() / count;
            let length = column.iter().map(|x| (x - mean).powi(2)).sum::<f64>().sqrt();
            marginals.push(Marginal(family, mean, length / (count - 1.0).sqrt(), 0.0));
            scores
                .push(column.iter().map(|x| if length > 0.0 { (x - mean) / length } else { 0.0 }).collect::<Vec<_>>());
        }
        marginals.iter().try_for_each(|marginal| marginal.check())?;
        let entry = |i: usize, j: usize| if i == j { 1.0 } else { dot(&scores[i], &scores[j]) };
        let matrix: Vec<Vec<f64>> = (0..width).map(|i| (0..width).map(|j| entry(i, j)).collect()).collect();
        Self::new(marginals, Some(&matrix))
    }

    pub fn has_width(&self, width: usize) -> bool {
        let count = self.marginals.len();
        (self.places.len() == count || (self.places.is_empty() && count == width))
            && self.noises().all(|place| place < width)
            && (self.root.is_empty() || self.root.len() == count)
            && self.marginals.iter().all(|marginal| marginal.check().is_ok())
    }

    /// The law of these noises together with others that are independent of them. Both must have their places.
    pub fn beside(mut self, other: Self) -> Self {
        let (own, more) = (self.marginals.len(), other.marginals.len());
        let row = |law: &Self, k: usize, before: usize| {
            let mut row = vec![0.0; own + more];
            match law.root.get(k) {
                Some(given) => row[before..][..given.len()].copy_from_slice(given),
                None => row[before + k] = 1.0,
            }
            row
        };
        self.root = (0..own).map(|k| row(&self, k, 0)).chain((0..more).map(|k| row(&other, k, own))).collect();
        self.marginals.extend(other.marginals);
        self.places.extend(other.places);
        self.populations.extend(other.populations);
        self
    }

    /// The noises that it gives values to.
    pub fn noises(&self) -> impl Iterator<Item = usize> {
        let named = (0..self.marginals.len()).map(|k| self.places.get(k).copied().unwrap_or(k));
        named.chain(self.populations.iter().flat_map(|population| population.places.iter().copied()))
    }

    /// The uniform numbers that one draw takes.
    pub fn dimensions(&self) -> usize {
        self.marginals.len() + self.populations.len()
    }

    /// Writes a draw into the places of its noises.
    pub fn draw(&self, stream: &mut Stream, noise: &mut [f64]) {
        self.at_levels(&(0..self.dimensions()).map(|_| stream.uniform()).collect::<Vec<_>>(), noise);
    }

    /// The same for given uniform numbers.
    pub fn at_levels(&self, levels: &[f64], noise: &mut [f64]) {
        let (named, listed) = levels.split_at(self.marginals.len());
        let scores: Vec<f64> = named.iter().map(|&level| Normal::standard().inverse_cdf(level)).collect();
        let rows = self.populations.iter().zip(listed).flat_map(|(population, &level)| population.at_level(level));
        let values = self.at_scores(&scores).into_iter().chain(rows.copied());
        self.noises().zip(values).for_each(|(place, value)| noise[place] = value);
    }

    /// The values that independent standard normal scores stand for.
    pub fn at_scores(&self, scores: &[f64]) -> Vec<f64> {
        let score = |k: usize| self.root.get(k).map_or(scores[k], |row| dot(row, scores));
        self.marginals.iter().enumerate().map(|(k, marginal)| marginal.at_score(score(k))).collect()
    }
}
