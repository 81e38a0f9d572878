//! Named laws, joined by a Gaussian copula.

use super::expr::{Expr, Symbol, Term};
use crate::error::{Error, Result, figure, require};
use crate::linalg::{correlation_root, dot};
use crate::random::Stream;
use statrs::distribution::{ContinuousCDF, DiscreteCDF, Normal, Poisson};

/// From this mean on, a Poisson law is near enough to a normal one for an expansion to give its quantiles.
const LARGE_POISSON_MEAN: f64 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Family {
    Normal,
    LogNormal,
    Uniform,
    Poisson,
}

/// The law of one noise. Its arguments may use parameters, and so change by stage and regime.
#[derive(Clone, Debug)]
pub struct Distribution {
    family: Family,
    arguments: [Term; 2],
}

impl Distribution {
    fn new(family: Family, first: impl Into<Expr>, second: impl Into<Expr>) -> Self {
        Self { family, arguments: [first.into().0, second.into().0] }
    }

    /// A normal law.
    pub fn normal(mean: impl Into<Expr>, standard_deviation: impl Into<Expr>) -> Self {
        Self::new(Family::Normal, mean, standard_deviation)
    }

    /// The law whose logarithm is normal, with mean `mu` and standard deviation `sigma`.
    pub fn log_normal(mu: impl Into<Expr>, sigma: impl Into<Expr>) -> Self {
        Self::new(Family::LogNormal, mu, sigma)
    }

    /// A uniform law on an interval.
    pub fn uniform(min: impl Into<Expr>, max: impl Into<Expr>) -> Self {
        Self::new(Family::Uniform, min, max)
    }

    /// A Poisson law.
    pub fn poisson(mean: impl Into<Expr>) -> Self {
        Self::new(Family::Poisson, mean, 0.0)
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.family == Family::Poisson
    }

    /// The law at given parameter values.
    pub(crate) fn at(&self, parameters: &[f64]) -> Result<Marginal> {
        let lookup = |symbol| match symbol {
            Symbol::Parameter(index) => parameters.get(index).copied().unwrap_or(f64::NAN),
            _ => f64::NAN,
        };
        let marginal = Marginal(self.family, self.arguments[0].evaluate(&lookup), self.arguments[1].evaluate(&lookup));
        marginal.check().map(|()| marginal)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Marginal(pub Family, pub f64, pub f64);

impl Marginal {
    fn check(self) -> Result<()> {
        let Self(family, a, b) = self;
        require!(
            a.is_finite() && b.is_finite(),
            "a law's arguments must be in range, and use only numbers and parameters"
        );
        match family {
            Family::Normal | Family::LogNormal => {
                require!(b >= 0.0, "the standard deviation is {}, below 0", figure(b))
            }
            Family::Uniform => require!(a <= b, "`min` is {}, above `max`", figure(a)),
            Family::Poisson => {
                require!((0.0..=1e9).contains(&a), "a Poisson mean must be from 0 to 1e9, not {}", figure(a))
            }
        }
        Ok(())
    }

    /// The value at the same quantile as a standard normal score.
    fn at_score(self, score: f64) -> f64 {
        let Self(family, a, b) = self;
        let level = || Normal::standard().cdf(score);
        match family {
            Family::Normal => a + b * score,
            Family::LogNormal => (a + b * score).exp(),
            Family::Uniform => a + (b - a) * level(),
            Family::Poisson => poisson_quantile(a, score),
        }
    }
}

/// The least count whose probability, with those below it, reaches that of a standard normal score.
fn poisson_quantile(mean: f64, score: f64) -> f64 {
    let Ok(law) = Poisson::new(mean) else { return 0.0 };
    // The Cornish-Fisher expansion, and ten times its error (Giles, ACM Trans. Math. Softw. 42, 2016). It spares the sums of
    // the distribution function, which take time in the root of the mean.
    let (root, square) = (mean.sqrt(), score * score);
    let expansion = mean + root * score + (2.0 + square) / 6.0 - score * (2.0 + square) / (72.0 * root);
    let error = (4.0 + 2.0 * square + square * square) / (16.0 * mean);
    if mean >= LARGE_POISSON_MEAN && (expansion - error).floor() == (expansion + error).floor() {
        return expansion.floor();
    }
    let mut count = (mean + root * score + (square - 1.0) / 6.0).max(0.0) as u64;
    let level = Normal::standard().cdf(score).min(1.0 - 1e-12);
    while count > 0 && law.cdf(count - 1) >= level {
        count -= 1;
    }
    (count..count + 1000).find(|&count| law.cdf(count) >= level).unwrap_or(count) as f64
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct JointLaw {
    pub marginals: Vec<Marginal>,
    /// The Cholesky factor of the correlation of the normal scores. Empty if they are independent.
    pub root: Vec<Vec<f64>>,
    /// The noise that each marginal is for. Empty if there is one for each noise, in order.
    pub places: Vec<usize>,
}

impl JointLaw {
    pub fn new(marginals: Vec<Marginal>, correlation: Option<&[Vec<f64>]>) -> Result<Self> {
        let Some(matrix) = correlation else { return Ok(Self { marginals, root: Vec::new(), places: Vec::new() }) };
        let size = marginals.len();
        let square = matrix.len() == size && matrix.iter().all(|row| row.len() == size);
        require!(square, "the correlation matrix must have {size} rows and columns, one for each noise");
        let symmetric = (0..size).all(|i| (0..i).all(|j| (matrix[i][j] - matrix[j][i]).abs() < 1e-6));
        let unit = (0..size).all(|i| (matrix[i][i] - 1.0).abs() < 1e-6);
        require!(symmetric && unit, "the correlation matrix must be symmetric, with ones on its diagonal");
        let root = correlation_root(matrix)
            .ok_or_else(|| Error::input("the correlation matrix is not positive semidefinite"))?;
        Ok(Self { marginals, root, places: Vec::new() })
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
            marginals.push(Marginal(family, mean, length / (count - 1.0).sqrt()));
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
        (if self.places.is_empty() { count == width } else { self.places.len() == count })
            && self.places.iter().all(|&place| place < width)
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
        self
    }

    pub fn draw(&self, stream: &mut Stream) -> Vec<f64> {
        let scores: Vec<f64> =
            self.marginals.iter().map(|_| Normal::standard().inverse_cdf(stream.uniform())).collect();
        self.at_scores(&scores)
    }

    /// The values that independent standard normal scores stand for.
    pub fn at_scores(&self, scores: &[f64]) -> Vec<f64> {
        let score = |k: usize| self.root.get(k).map_or(scores[k], |row| dot(row, scores));
        self.marginals.iter().enumerate().map(|(k, marginal)| marginal.at_score(score(k))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_poisson_quantile_is_the_least_count_that_reaches_its_level() {
        for mean in [0.3, 7.0, 100.0, 1234.5, 1e5] {
            let law = Poisson::new(mean).unwrap();
            for score in (-450..450).map(|step| f64::from(step) / 100.0) {
                let (count, level) = (poisson_quantile(mean, score) as u64, Normal::standard().cdf(score));
                assert!(law.cdf(count) >= level && (count == 0 || law.cdf(count - 1) < level), "{mean} at {score}");
            }
        }
    }
}
