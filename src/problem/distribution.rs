//! Named laws.

use super::expr::{Expr, Symbol, Term};
use super::quantiles;
use crate::error::{Result, figure, require};
use statrs::distribution::{ContinuousCDF, Normal};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Family {
    Normal,
    LogNormal,
    Uniform,
    Poisson,
    Binomial,
    Student,
    Gamma,
    Triangular,
}

/// The law of one noise. Its arguments may use parameters, and so change by stage and regime.
#[derive(Clone, Debug)]
pub struct Distribution {
    family: Family,
    arguments: [Term; 3],
}

impl Distribution {
    fn new(family: Family, first: impl Into<Expr>, second: impl Into<Expr>) -> Self {
        Self { family, arguments: [first.into().0, second.into().0, Term::Number(0.0)] }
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

    /// The number of successes in some trials.
    pub fn binomial(trials: impl Into<Expr>, probability: impl Into<Expr>) -> Self {
        Self::new(Family::Binomial, trials, probability)
    }

    /// Student's t law, with more than one degree of freedom. Its variance is `scale`² `degrees` / (`degrees` - 2).
    pub fn student(mean: impl Into<Expr>, scale: impl Into<Expr>, degrees: impl Into<Expr>) -> Self {
        Self { family: Family::Student, arguments: [mean.into().0, scale.into().0, degrees.into().0] }
    }

    /// A gamma law, whose mean is `shape` times `scale`.
    pub fn gamma(shape: impl Into<Expr>, scale: impl Into<Expr>) -> Self {
        Self::new(Family::Gamma, shape, scale)
    }

    /// A triangular law, whose density is highest at `mode`.
    pub fn triangular(min: impl Into<Expr>, mode: impl Into<Expr>, max: impl Into<Expr>) -> Self {
        Self { family: Family::Triangular, arguments: [min.into().0, max.into().0, mode.into().0] }
    }

    pub(crate) fn is_whole(&self) -> bool {
        matches!(self.family, Family::Poisson | Family::Binomial)
    }

    /// The law at given parameter values.
    pub(crate) fn at(&self, parameters: &[f64]) -> Result<Marginal> {
        let lookup = |symbol| match symbol {
            Symbol::Parameter(index) => parameters.get(index).copied().unwrap_or(f64::NAN),
            _ => f64::NAN,
        };
        let [a, b, c] = self.arguments.each_ref().map(|argument| argument.evaluate(&lookup));
        let marginal = Marginal(self.family, a, b, c);
        marginal.check().map(|()| marginal)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Marginal(pub Family, pub f64, pub f64, pub f64);

impl Marginal {
    pub fn check(self) -> Result<()> {
        let Self(family, a, b, c) = self;
        require!(
            a.is_finite() && b.is_finite() && c.is_finite(),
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
            Family::Binomial => {
                let is_count = a.fract() == 0.0 && (0.0..=1e9).contains(&a);
                require!(is_count, "the trials must be a whole number from 0 to 1e9, not {}", figure(a));
                require!((0.0..=1.0).contains(&b), "the probability must be from 0 to 1, not {}", figure(b))
            }
            Family::Student => {
                require!(
                    c > 1.0,
                    "Student's law needs more than 1 degree of freedom to have a mean, not {}",
                    figure(c)
                );
                require!(b >= 0.0, "the scale is {}, below 0", figure(b))
            }
            Family::Gamma => require!(
                a > 0.0 && b >= 0.0,
                "a gamma law needs a positive shape and scale, not {} and {}",
                figure(a),
                figure(b)
            ),
            Family::Triangular => {
                require!(a <= c && c <= b, "`mode` is {}, which is not from `min` to `max`", figure(c))
            }
        }
        Ok(())
    }

    /// The value at the same quantile as a standard normal score.
    pub fn at_score(self, score: f64) -> f64 {
        let Self(family, a, b, c) = self;
        let level = || Normal::standard().cdf(score);
        match family {
            Family::Normal => a + b * score,
            Family::LogNormal => (a + b * score).exp(),
            Family::Uniform => a + (b - a) * level(),
            Family::Poisson => quantiles::poisson(a, score),
            Family::Binomial => quantiles::binomial(a, b, score),
            Family::Student => a + b * quantiles::student(c, score),
            Family::Gamma => b * quantiles::gamma(a, score),
            Family::Triangular => quantiles::triangular(a, c, b, score),
        }
    }
}
