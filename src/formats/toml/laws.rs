//! Noises with named laws.

use super::evaluate::Formula;
use super::reader::Reader;
use super::tree::Entry;
use crate::error::Result;
use crate::model::Outcomes;
use crate::problem::distribution::Distribution;
use crate::problem::expr::{Data, Expr};

impl<'a> Reader<'a> {
    /// Declares the noises that have a `law`, and gives them one joint sample.
    pub fn laws(&mut self, section: &'a Entry, entries: &[&'a Entry], samples: usize, seed: u64) -> Result<()> {
        let (mut laws, mut handles): (Vec<Distribution>, Vec<Data>) = Default::default();
        for &entry in entries {
            let shape = self.shape(entry)?;
            self.each_element(entry, &shape, |reader, place| {
                reader.law(entry, place, shape.len()).map(|law| laws.push(law))
            })?;
            handles.extend(self.declare_noises(entry, &entry.key, shape, &|_| None)?.into_iter().map(|noise| noise.1));
        }
        let count = laws.len();
        let mut outcomes = Outcomes::sampled(laws, samples).seed(seed).of(handles);
        if let Some(entry) = section.get("correlation") {
            crate::graph::within_limits(0, count * count * self.builder.spec.stages())
                .map_err(|error| entry.locate(error))?;
            let same =
                |all: f64| (0..count).map(|i| (0..count).map(|j| if i == j { 1.0 } else { all }).collect()).collect();
            outcomes = outcomes.correlation(if entry.is_list() { entry.matrix()? } else { same(entry.number()?) });
        }
        self.builder.spec.line = section.line;
        self.builder.outcomes(outcomes);
        Ok(())
    }

    /// The law of one of `count` elements. An argument may be a list with an item for each.
    fn law(&mut self, entry: &'a Entry, place: usize, count: usize) -> Result<Distribution> {
        let mut pair = |first: &str, second: &str| {
            entry.allow(&["law", first, second, "for", "unit"])?;
            let mut argument = |key: &str| {
                let given = entry.need(key)?;
                let is_by_element = entry.get("for").is_some() && given.is_list() && given.items().len() == count;
                self.scalar_of(&Formula::new(if is_by_element { &given.items()[place] } else { given })?).map(Expr)
            };
            Ok::<_, crate::error::Error>((argument(first)?, argument(second)?))
        };
        match entry.need("law")?.choice(&["normal", "lognormal", "uniform", "poisson"])? {
            0 => pair("mean", "sd").map(|(mean, sd)| Distribution::normal(mean, sd)),
            1 if entry.get("mu").is_some() => {
                pair("mu", "sigma").map(|(mu, sigma)| Distribution::log_normal(mu, sigma))
            }
            1 => pair("mean", "sd").map(|(mean, sd)| {
                let variance = Expr::log(1.0 + Expr::square(&sd / &mean));
                // The last factor is the sign of `sd`, so that a negative one is still refused.
                let sign = &sd / Expr::max(Expr::abs(&sd), f64::MIN_POSITIVE);
                Distribution::log_normal(Expr::log(mean) - 0.5 * &variance, Expr::pow(variance, 0.5) * sign)
            }),
            2 => pair("min", "max").map(|(min, max)| Distribution::uniform(min, max)),
            _ => pair("mean", "mean").map(|(mean, _)| Distribution::poisson(mean)),
        }
    }
}
