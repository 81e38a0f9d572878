//! How a builder is told about the noise.

use crate::error::{Result, require};
use crate::problem::distribution::{Distribution, Family};
use crate::problem::expr::{Data, Symbol};
use crate::problem::joint_law::JointLaw;
use crate::problem::{DiscreteDistribution, Line, check_sample_size};
use crate::random::{Purpose, Stream};

#[derive(Clone, Debug)]
enum Source {
    Rows(Vec<Vec<f64>>),
    Laws(Vec<Distribution>),
    History(Family, Vec<Vec<f64>>),
    /// A sample that has been drawn already.
    Drawn(DiscreteDistribution),
}

/// The joint outcomes of all noises. Values and laws come in the order in which the noises were declared.
///
/// ```
/// use riskbound::{Law, Outcomes};
///
/// let listed = Outcomes::new([[2.0], [6.0], [9.0]]).probabilities([0.2, 0.5, 0.3]);
/// let sampled = Outcomes::sampled([Law::poisson(6.0)], 50).seed(7).at_stage(2);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Outcomes {
    source: Source,
    probabilities: Option<Vec<f64>>,
    correlation: Option<Vec<Vec<f64>>>,
    pub(super) samples: usize,
    seed: u64,
    pub(crate) sobol: bool,
    /// The noises that they are for. Empty for all that have no other outcomes.
    pub(crate) noises: Vec<usize>,
    /// The stages that they are for. Empty for all.
    pub(crate) stages: Vec<usize>,
    /// A season from 1, and the number of seasons.
    pub(crate) season: Option<(usize, usize)>,
    pub(crate) regime: Option<String>,
    pub(crate) line: Line,
}

pub(super) fn matrix<Row: AsRef<[f64]>>(rows: impl IntoIterator<Item = Row>) -> Vec<Vec<f64>> {
    rows.into_iter().map(|row| row.as_ref().to_vec()).collect()
}

/// The place of a noise. A handle on a parameter gets one that no model has.
pub(super) fn noise_index(handle: Data) -> usize {
    if let Symbol::Noise(index) = handle.0 { index } else { usize::MAX }
}

impl Outcomes {
    fn from(source: Source, samples: usize) -> Self {
        let (probabilities, correlation, noises, stages, season, regime) = Default::default();
        Self {
            source,
            samples,
            probabilities,
            correlation,
            seed: 0,
            sobol: false,
            noises,
            stages,
            season,
            regime,
            line: Line::default(),
        }
    }

    /// Listed outcomes, a row each. They are equally likely unless [`Self::probabilities`] says otherwise.
    pub fn new<Row: AsRef<[f64]>>(rows: impl IntoIterator<Item = Row>) -> Self {
        Self::from(Source::Rows(matrix(rows)), 0)
    }

    /// Outcomes drawn from laws, anew for each stage, when the model is built.
    pub fn sampled(laws: impl IntoIterator<Item = Distribution>, samples: usize) -> Self {
        Self::from(Source::Laws(laws.into_iter().collect()), samples)
    }

    /// Outcomes drawn from the joint normal law that fits observed rows.
    pub fn fitted_normal<Row: AsRef<[f64]>>(history: impl IntoIterator<Item = Row>, samples: usize) -> Self {
        Self::from(Source::History(Family::Normal, matrix(history)), samples)
    }

    /// Outcomes drawn from the joint log-normal law that fits observed rows.
    pub fn fitted_log_normal<Row: AsRef<[f64]>>(history: impl IntoIterator<Item = Row>, samples: usize) -> Self {
        Self::from(Source::History(Family::LogNormal, matrix(history)), samples)
    }

    pub(super) fn drawn(sample: DiscreteDistribution) -> Self {
        Self::from(Source::Drawn(sample), 0)
    }

    /// The probabilities of listed outcomes.
    pub fn probabilities(self, probabilities: impl IntoIterator<Item = f64>) -> Self {
        Self { probabilities: Some(probabilities.into_iter().collect()), ..self }
    }

    /// The correlation of the laws' normal scores. For log-normal laws, that is the correlation of the logarithms.
    pub fn correlation<Row: AsRef<[f64]>>(self, rows: impl IntoIterator<Item = Row>) -> Self {
        Self { correlation: Some(matrix(rows)), ..self }
    }

    /// The seed of the sample. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Draws the sample from a scrambled Sobol sequence, which covers the law more evenly than independent draws do.
    pub fn sobol(self) -> Self {
        Self { sobol: true, ..self }
    }

    /// Makes these the outcomes of one stage only, counted from 1.
    pub fn at_stage(self, stage: usize) -> Self {
        Self { stages: vec![stage], ..self }
    }

    /// Makes these the outcomes of some noises only, in this order. They are independent of the other noises.
    pub fn of(self, noises: impl IntoIterator<Item = Data>) -> Self {
        Self { noises: noises.into_iter().map(noise_index).collect(), ..self }
    }

    /// Makes these the outcomes of stage `season` and of every `seasons` stages after it.
    pub fn in_season(self, season: usize, seasons: usize) -> Self {
        Self { season: Some((season, seasons)), ..self }
    }

    /// Makes these the outcomes of one regime only.
    pub fn in_regime(self, regime: impl Into<String>) -> Self {
        Self { regime: Some(regime.into()), ..self }
    }

    /// Whether they are the same at every step that they apply to.
    pub(super) fn is_fixed(&self) -> bool {
        matches!(self.source, Source::Rows(_) | Source::Drawn(_))
    }

    /// Whether they give a noise no value but whole numbers.
    pub(super) fn keeps_whole(&self, noise: usize) -> bool {
        // Outcomes that do not name their noises may hold it in any place.
        let may_be = |place: usize| self.noises.get(place).is_none_or(|&own| own == noise);
        match &self.source {
            Source::Rows(rows) => {
                rows.iter().flat_map(|row| row.iter().enumerate()).all(|(k, value)| !may_be(k) || value.fract() == 0.0)
            }
            Source::Laws(laws) => laws.iter().enumerate().all(|(k, law)| !may_be(k) || law.is_whole()),
            Source::History(..) | Source::Drawn(_) => !self.noises.is_empty() && !self.noises.contains(&noise),
        }
    }

    pub(crate) fn count(&self) -> usize {
        if let Source::Rows(rows) = &self.source { rows.len() } else { self.samples }
    }

    /// The distribution at a step, whose sample comes from the random stream of this number.
    pub(crate) fn realize(&self, width: usize, parameters: &[f64], stream: u64) -> Result<DiscreteDistribution> {
        let fits = |count: usize| -> Result<()> {
            require!(count == width, "the model has {width} noises, but its outcomes have {count}");
            Ok(())
        };
        let law = match &self.source {
            Source::Rows(rows) => {
                rows.iter().try_for_each(|row| fits(row.len()))?;
                return DiscreteDistribution::new(rows, self.probabilities.as_deref());
            }
            Source::Laws(laws) => {
                fits(laws.len())?;
                JointLaw::new(
                    laws.iter().map(|law| law.at(parameters)).collect::<Result<_>>()?,
                    self.correlation.as_deref(),
                )?
            }
            Source::Drawn(sample) => return Ok(sample.clone()),
            Source::History(family, rows) => {
                rows.iter().try_for_each(|row| fits(row.len()))?;
                JointLaw::fit(*family, rows)?
            }
        };
        require!(self.probabilities.is_none(), "sampled outcomes are equally likely, and take no probabilities");
        check_sample_size(self.samples)?;
        let mut stream = Stream::new(self.seed, Purpose::Noise, stream);
        if self.sobol {
            return DiscreteDistribution::sobol(law, width, self.samples, &mut stream);
        }
        let mut rows = vec![vec![0.0; width]; self.samples];
        rows.iter_mut().for_each(|row| law.draw(&mut stream, row));
        Ok(DiscreteDistribution { law: Some(law), ..DiscreteDistribution::new(&rows, None)? })
    }
}
