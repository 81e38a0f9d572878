//! The public handle on a measure, and its constructors.

use super::avar::Avar;
use super::chi2::ChiSquare;
use super::divergence::Divergence;
use super::entropic::Entropic;
use super::kl::KullbackLeibler;
use super::mean::Mean;
use super::oce::CertaintyEquivalent;
use super::polyhedral::Polyhedral;
use super::sum::Sum;
use super::wasserstein::{Places, Wasserstein};
use super::worst::Worst;
use super::{Assessment, Measure, RiskMeasure, audit};
use crate::error::{Result, figure, require};
use crate::tolerance;
use std::fmt;
use std::sync::Arc;

/// A risk measure. Its tail is always the bad side: high costs, or low rewards.
///
/// ```
/// use riskbound::Risk;
///
/// let risk: Risk = "0.5*mean + 0.5*avar(0.25)".parse()?;
/// let value = risk.value(&[1.0, 2.0, 3.0, 10.0], &[0.25; 4])?;
/// assert_eq!(value, 0.5 * 4.0 + 0.5 * 10.0);
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Clone)]
pub struct Risk {
    pub(crate) measure: Arc<dyn Measure>,
    /// The number of parameters θ.
    pub(crate) parameters: usize,
    name: String,
    kind: Kind,
    /// If it is a mix of the mean and AV@R terms, the weight and the tail probability of each of those.
    tails: Option<Vec<(f64, f64)>>,
    /// Whether it depends on where the outcomes lie.
    needs_places: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Mean,
    /// A plain AV@R with this tail probability.
    Avar(f64),
    /// Any other measure that its name describes in full.
    Named,
    /// A measure that holds a user's code.
    Custom,
}

/// Other tools take a confidence level where we take a tail probability, and it is usually in this range.
const LIKE_A_CONFIDENCE: std::ops::Range<f64> = 0.8..1.0;

fn positive(what: &str, value: f64) -> Result<f64> {
    require!(value > 0.0 && value.is_finite(), "the {what} must be a positive number, not {value}");
    Ok(value)
}

impl Risk {
    fn new(measure: impl Measure, name: String, kind: Kind) -> Self {
        let tails = match kind {
            Kind::Mean => Some(Vec::new()),
            Kind::Avar(tail) => Some(vec![(1.0, tail)]),
            _ => None,
        };
        Self { parameters: measure.domain().len(), measure: Arc::new(measure), name, kind, tails, needs_places: false }
    }

    pub(crate) fn tails(&self) -> Option<&[(f64, f64)]> {
        self.tails.as_deref()
    }

    pub(crate) fn needs_places(&self) -> bool {
        self.needs_places
    }

    /// The measure for outcomes that lie at some places. One that needs those cannot be used without.
    pub(crate) fn among(&self, places: impl FnOnce() -> Places) -> Self {
        let placed = self.needs_places.then(|| self.measure.among(&Arc::new(places()))).flatten();
        Self { measure: placed.unwrap_or_else(|| Arc::clone(&self.measure)), ..self.clone() }
    }

    /// A warning if the measure has an `avar` whose number looks like a confidence level.
    pub(crate) fn doubt(&self) -> Option<String> {
        let tails = self.name.split("avar(").skip(1).filter_map(|rest| rest.split(')').next()?.parse::<f64>().ok());
        let tail = tails.into_iter().find(|tail| LIKE_A_CONFIDENCE.contains(tail))?;
        Some(format!(
            "avar({tail}) is the mean of the worst {}% of outcomes, which is nearly the plain mean. For the worst {}%, write avar({})",
            figure(100.0 * tail),
            figure(100.0 - 100.0 * tail),
            figure(1.0 - tail)
        ))
    }

    fn audited(self) -> Result<Self> {
        audit::audit(&*self.measure).map_err(|error| error.at(format!("risk measure `{self}`")))?;
        Ok(self)
    }

    /// The expectation.
    pub fn mean() -> Self {
        Self::new(Mean, "mean".into(), Kind::Mean)
    }

    /// The worst outcome of positive probability.
    pub fn worst() -> Self {
        Self::new(Worst, "worst".into(), Kind::Named)
    }

    /// The mean of the worst `tail_probability` (α) of the distribution: Example 3.1.
    pub fn avar(tail_probability: f64) -> Result<Self> {
        let tail = tail_probability;
        require!(
            (1e-300..=1.0).contains(&tail),
            "the tail probability of `avar` must be above 0 and at most 1, not {tail}"
        );
        Ok(Self::new(Avar::new(0.0, tail), format!("avar({tail:?})"), Kind::Avar(tail)))
    }

    /// The worst mean over all q with Σ q ln(q/p) at most `radius` (ε): equation (3.18).
    pub fn kl(radius: f64) -> Result<Self> {
        Ok(Self::new(KullbackLeibler(positive("radius of `kl`", radius)?), format!("kl({radius:?})"), Kind::Named))
    }

    /// The worst mean over all q with Σ (q-p)²/p at most `radius`.
    pub fn chi2(radius: f64) -> Result<Self> {
        Ok(Self::new(ChiSquare(positive("radius of `chi2`", radius)?), format!("chi2({radius:?})"), Kind::Named))
    }

    /// The worst mean over all q with ½ Σ |q-p| at most `radius`.
    pub fn tv(radius: f64) -> Result<Self> {
        require!(radius > 0.0 && radius <= 1.0, "the radius of `tv` must be above 0 and at most 1, not {radius}");
        // The adversary moves the best `radius` of the probability to the worst outcome.
        let rest = Self::avar((1.0 - radius).max(f64::EPSILON))?;
        Ok(Self { name: format!("tv({radius:?})"), ..Self::sum([(radius, Self::worst()), (1.0 - radius, rest)])? })
    }

    /// The worst mean over the laws on a stage's outcomes that are within this type-1 Wasserstein distance. Outcomes are as far apart
    /// as their noise vectors, in the Euclidean norm.
    pub fn wasserstein(radius: f64) -> Result<Self> {
        let measure = Wasserstein { radius: positive("radius of `wasserstein`", radius)?, places: Arc::default() };
        Ok(Self { needs_places: true, ..Self::new(measure, format!("wasserstein({radius:?})"), Kind::Named) })
    }

    /// ln E exp(γZ) / γ, where γ is `aversion`, per unit of cost.
    pub fn entropic(aversion: f64) -> Result<Self> {
        let measure = Entropic(positive("aversion of `entropic`", aversion)?.max(f64::MIN_POSITIVE));
        Ok(Self::new(measure, format!("entropic({aversion:?})"), Kind::Named))
    }

    /// The worst mean over all q with Σ p φ(q/p) at most `radius`: Example 3.3.
    ///
    /// `conjugate` returns φ* and its slope. φ counts as infinite below 0, so that slope is never negative.
    pub fn divergence(
        radius: f64,
        phi: impl Fn(f64) -> f64 + Send + Sync + 'static,
        conjugate: impl Fn(f64) -> (f64, f64) + Send + Sync + 'static,
    ) -> Result<Self> {
        let measure = Divergence::new(positive("radius of a divergence", radius)?, Box::new(phi), Box::new(conjugate))?;
        Self::new(measure, format!("divergence({radius:?})"), Kind::Custom).audited()
    }

    /// The optimized certainty equivalent, inf over θ of θ - E u(θ - Z): Example 3.4.
    ///
    /// `utility` returns u and its slope. It must be concave and nondecreasing, with u(0) = 0 and slope 1 at 0.
    pub fn certainty_equivalent(utility: impl Fn(f64) -> (f64, f64) + Send + Sync + 'static) -> Result<Self> {
        Self::new(CertaintyEquivalent(Box::new(utility)), "certainty equivalent".into(), Kind::Custom).audited()
    }

    /// The optimized certainty equivalent of a piecewise-linear utility. Its `slopes` fall from left to right,
    /// and change at the `kinks`, of which there is one fewer.
    pub fn piecewise_utility(slopes: &[f64], kinks: &[f64]) -> Result<Self> {
        let measure = CertaintyEquivalent::piecewise(slopes, kinks)?;
        let pairs: String = slopes.iter().zip(kinks).map(|(slope, kink)| format!("{slope:?}, {kink:?}, ")).collect();
        Ok(Self::new(measure, format!("oce({pairs}{:?})", slopes[kinks.len()]), Kind::Named))
    }

    /// An extended polyhedral measure. Ψ is the largest of the `pieces`, each `[a, b1, .., bk, c]` for
    /// a z + b · θ + c.
    pub fn polyhedral(pieces: &[Vec<f64>]) -> Result<Self> {
        let text = |piece: &Vec<f64>| piece.iter().map(|a| format!("{a:?}")).collect::<Vec<_>>().join(", ");
        let name = format!("polyhedral({})", pieces.iter().map(text).collect::<Vec<_>>().join("; "));
        Self::new(Polyhedral::new(pieces)?, name, Kind::Named).audited()
    }

    /// A measure given by its generating function alone. One that visibly breaks the rules is refused.
    pub fn custom(measure: impl RiskMeasure) -> Result<Self> {
        let name = measure.name();
        Self::new(Custom(measure), name, Kind::Custom).audited()
    }

    /// A weighted sum of measures, as in Example 3.2. The weights must sum to 1.
    pub fn sum(terms: impl IntoIterator<Item = (f64, Self)>) -> Result<Self> {
        let mut terms: Vec<(f64, Self)> = terms.into_iter().collect();
        for (weight, term) in &terms {
            require!(*weight >= 0.0, "the weight of `{term}` must not be negative, but is {weight}");
        }
        let total: f64 = terms.iter().map(|term| term.0).sum();
        require!((total - 1.0).abs() <= tolerance::PROBABILITY_SUM, "the weights sum to {}, not to 1", figure(total));
        terms.retain(|term| term.0 > 0.0);
        if terms.len() == 1 {
            return Ok(terms.remove(0).1);
        }
        let name = terms.iter().map(|(weight, term)| format!("{weight:?}*{}", term.as_factor()));
        let name = name.collect::<Vec<_>>().join(" + ");
        let kind = if terms.iter().any(|term| term.1.kind == Kind::Custom) { Kind::Custom } else { Kind::Named };
        terms.iter_mut().for_each(|term| term.0 /= total);
        let needs_places = terms.iter().any(|term| term.1.needs_places);
        let weighted =
            |(weight, term): &(f64, Self)| Some(term.tails()?.iter().map(|own| (weight * own.0, own.1)).collect());
        let all_tails = terms.iter().map(weighted).collect::<Option<Vec<Vec<_>>>>().map(|all| all.concat());
        // The mean joins the AV@R terms, since the mix has a tighter tilt than the sum of the two.
        let share = |wanted: fn(Kind) -> bool| terms.iter().filter(|t| wanted(t.1.kind)).map(|t| t.0).sum::<f64>();
        let (mean, tails) = (share(|kind| kind == Kind::Mean), share(|kind| matches!(kind, Kind::Avar(_))));
        if tails > 0.0 {
            terms.retain(|term| term.1.kind != Kind::Mean);
            for (weight, term) in &mut terms {
                if let Kind::Avar(tail) = term.kind {
                    term.measure = Arc::new(Avar::new(mean / (mean + tails), tail));
                    *weight = *weight / tails * (mean + tails);
                }
            }
        }
        if terms.len() == 1 {
            return Ok(Self { name, kind, tails: all_tails, ..terms.remove(0).1 });
        }
        let terms = terms.into_iter().map(|(weight, term)| (weight, term.measure, term.parameters));
        Ok(Self { tails: all_tails, needs_places, ..Self::new(Sum(terms.collect()), name, kind) })
    }

    fn as_factor(&self) -> String {
        if self.name.contains(" + ") { format!("({self})") } else { self.name.clone() }
    }

    /// The risk of a cost with a finite distribution.
    pub fn value(&self, costs: &[f64], probabilities: &[f64]) -> Result<f64> {
        require!(
            !self.needs_places,
            "`wasserstein` depends on where the outcomes lie, so it has a value only in a model"
        );
        require!(costs.len() == probabilities.len(), "there must be one probability for each cost");
        require!(costs.iter().all(|cost| cost.is_finite()), "every cost must be finite");
        let probabilities = crate::probability::normalized(probabilities)?;
        let (costs, probabilities): (Vec<f64>, Vec<f64>) =
            costs.iter().zip(probabilities).filter(|o| o.1 > 0.0).unzip();
        Ok(self.value_of(&costs, &probabilities))
    }

    /// [`Self::value`] for positive probabilities that sum to 1. It is infinite if any cost is.
    pub(crate) fn value_of(&self, costs: &[f64], probabilities: &[f64]) -> f64 {
        match costs {
            [sure] => *sure,
            _ if costs.iter().any(|cost| !cost.is_finite()) => f64::INFINITY,
            _ => {
                let (mut theta, mut weights) = (vec![0.0; self.parameters], vec![0.0; costs.len()]);
                self.measure.minimize(costs, probabilities, &mut theta, &mut weights).value
            }
        }
    }

    pub(crate) fn is_mean(&self) -> bool {
        self.kind == Kind::Mean
    }

    /// Whether parsing the name gives this measure back.
    pub(crate) fn is_text(&self) -> bool {
        self.kind != Kind::Custom
    }
}

impl fmt::Display for Risk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl fmt::Debug for Risk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Risk({self})")
    }
}

struct Custom<M>(M);

impl<M: RiskMeasure> RiskMeasure for Custom<M> {
    fn domain(&self) -> Vec<(f64, f64)> {
        self.0.domain()
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        self.0.psi(z, theta)
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        self.0.subgradient(z, theta, theta_slope)
    }

    fn minimize(&self, costs: &[f64], probabilities: &[f64], theta: &mut [f64], weights: &mut [f64]) -> Assessment {
        self.0.minimize(costs, probabilities, theta, weights)
    }
}

impl<M: RiskMeasure> Measure for Custom<M> {}
