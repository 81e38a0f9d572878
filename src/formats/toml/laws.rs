//! Noises with named laws.

use super::evaluate::Formula;
use super::noise_keys::Settings;
use super::reader::Reader;
use super::tree::Entry;
use crate::error::Result;
use crate::model::Outcomes;
use crate::problem::distribution::Distribution;
use crate::problem::expr::{Data, Expr};

const LAWS: [&str; 8] = ["normal", "lognormal", "uniform", "poisson", "binomial", "student", "gamma", "triangular"];

/// The sign of a deviation. As a factor of what was computed from its square, it lets a negative one still be refused.
fn sign(sd: &Expr) -> Expr {
    sd / Expr::max(Expr::abs(sd), f64::MIN_POSITIVE)
}

impl<'a> Reader<'a> {
    /// Declares the noises that have a `law`, and gives them one joint sample.
    pub fn laws(&mut self, section: &'a Entry, entries: &[&'a Entry], settings: Settings) -> Result<()> {
        let (mut laws, mut handles): (Vec<Distribution>, Vec<Data>) = Default::default();
        for &entry in entries {
            let shape = self.shape(entry)?;
            self.each_element(entry, &shape, |reader, place| {
                reader.law(entry, place, shape.len()).map(|law| laws.push(law))
            })?;
            handles.extend(self.declare_noises(entry, &entry.key, shape, &|_| None)?.into_iter().map(|noise| noise.1));
        }
        let count = laws.len();
        let mut outcomes = settings.apply_to(Outcomes::sampled(laws, settings.samples)).of(handles);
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

    /// The arguments of one of `count` elements. Each may be a list with an item for each.
    fn arguments_of<const N: usize>(
        &mut self,
        entry: &'a Entry,
        keys: [&str; N],
        place: usize,
        count: usize,
    ) -> Result<[Expr; N]> {
        entry.allow(&[&["law"], &keys[..], &["for", "unit"]].concat())?;
        let mut arguments = keys.map(|_| Expr::from(0.0));
        for (argument, key) in arguments.iter_mut().zip(keys) {
            let given = entry.need(key)?;
            let is_by_element = entry.get("for").is_some() && given.is_list() && given.items().len() == count;
            *argument =
                Expr(self.scalar_of(&Formula::new(if is_by_element { &given.items()[place] } else { given })?)?);
        }
        Ok(arguments)
    }

    fn law(&mut self, entry: &'a Entry, place: usize, count: usize) -> Result<Distribution> {
        let has = |key: &str| entry.get(key).is_some();
        let either = |usual: &'static str, other: &'static str| if has(other) { other } else { usual };
        let law = LAWS[entry.need("law")?.choice(&LAWS)?];
        if law == "triangular" {
            let [min, mode, max] = self.arguments_of(entry, ["min", "mode", "max"], place, count)?;
            return Ok(Distribution::triangular(min, mode, max));
        }
        if law == "student" {
            let keys = [either("mean", "location"), either("sd", "scale"), either("df", "degrees")];
            let [mean, size, degrees] = self.arguments_of(entry, keys, place, count)?;
            if !has("scale") && self.value_of(&degrees.0, true).is_some_and(|degrees| degrees <= 2.0) {
                return Err(entry.fault(
                    "with up to 2 degrees of freedom the deviation is infinite, so give `scale` in place of `sd`",
                ));
            }
            let scale = if has("scale") { size } else { size * Expr::sqrt(1.0 - 2.0 / &degrees) };
            return Ok(Distribution::student(mean, scale, degrees));
        }
        let keys = match law {
            "lognormal" if has("mu") => ["mu", "sigma"],
            "uniform" => ["min", "max"],
            "poisson" => ["mean", "mean"],
            "binomial" => [either("n", "trials"), either("p", "probability")],
            "gamma" if has("shape") => ["shape", either("scale", "rate")],
            _ => ["mean", "sd"],
        };
        let [first, second] = self.arguments_of(entry, keys, place, count)?;
        Ok(match (law, keys[1]) {
            ("normal", _) => Distribution::normal(first, second),
            ("lognormal", "sigma") => Distribution::log_normal(first, second),
            ("lognormal", _) => {
                let variance = Expr::log(1.0 + Expr::square(&second / &first));
                Distribution::log_normal(Expr::log(first) - 0.5 * &variance, Expr::pow(variance, 0.5) * sign(&second))
            }
            ("uniform", _) => Distribution::uniform(first, second),
            ("poisson", _) => Distribution::poisson(first),
            ("binomial", _) => Distribution::binomial(first, second),
            (_, "scale") => Distribution::gamma(first, second),
            (_, "rate") => Distribution::gamma(first, 1.0 / second),
            _ => Distribution::gamma(Expr::square(&first / &second), Expr::square(&second) / first * sign(&second)),
        })
    }
}
