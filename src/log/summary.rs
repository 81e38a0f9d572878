//! Sums up the lower bound and the upper bounds as one interval, and as one sentence.

use super::bound::{Bound, BoundLog, BoundMethod, BoundStatus, PolicyComparison, ValueEstimate};
use super::sample::SampleCheck;
use crate::error::{counted, figure};
use crate::model::Model;
use crate::settings::Using;
use crate::tolerance;
use std::fmt;

/// Bounds that lie within this many allowances for rounding of each other have met, as far as `f64` can tell.
const ALLOWANCES: f64 = 16.0;
/// A policy's value is the sum of decisions that each meet their rows up to about fifty such allowances, and of states that
/// may each be moved by two hundred. So it may fall this many below the cuts' bound.
const CROSSING_ALLOWANCES: f64 = 1000.0;
/// A smaller relative gap than this needs no explaining.
const NOTABLE_GAP: f64 = 1e-4;

/// Where the optimum lies, in the model's sense. It prints as a sentence.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BoundSummary {
    /// For a cost, the cuts' bound. For a reward, the best other bound that stands.
    pub lower_bound: Option<f64>,
    /// For a cost, the best bound that stands. For a reward, the cuts' bound.
    pub upper_bound: Option<f64>,
    /// The distance between the two, as a percentage of the size of the cuts' bound.
    pub gap_percent: Option<f64>,
    /// The method of the bound that the cuts do not give.
    pub method: Option<BoundMethod>,
    /// The confidence of the whole claim. `None` if it is certified.
    pub confidence: Option<f64>,
    /// The policy whose value that bound limits too. `None` if that policy is no longer at hand, as when the bound
    /// comes from before some more training. The bound holds for the optimum either way.
    pub policy: Option<Using>,
    /// Whether two certified bounds have crossed. That is a fault in riskbound, and then neither side is certified.
    pub crossed: bool,
    /// Whether integer decisions hold the gap open: the cuts have stopped rising, and more training is not expected to
    /// raise them. The policy may be much nearer to the optimum than the gap says.
    pub nonconvex: bool,
    /// What is proved of the policy that decides unless another is asked for.
    pub runs: RunningPolicy,
    /// The estimated value of that policy. Where the gap is wide, this tells a poor policy from a weak proof.
    pub estimate: Option<ValueEstimate>,
    /// The distance from the cuts' bound to that estimate, as a percentage of the size of the cuts' bound.
    pub estimated_gap_percent: Option<f64>,
    /// If the outcomes are a sample of some law, the most that a stage has. The bounds are then for that sample alone.
    pub sample_size: Option<usize>,
    /// How the policy that runs does on that law.
    pub sample_check: Option<SampleCheck>,
    subject: String,
    objective: &'static str,
}

/// The policy that decides by default, with the best bound on its own value.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct RunningPolicy {
    /// Which of the two it is.
    pub policy: Using,
    /// A value that it is sure to reach, in the model's sense. `None` if no bound stands for it as it is now.
    pub bound: Option<f64>,
    /// The distance from the cuts' bound to that value, as a percentage of the size of the cuts' bound.
    pub gap_percent: Option<f64>,
    /// The method of that bound.
    pub method: Option<BoundMethod>,
    /// The confidence of that bound. `None` if it is certified.
    pub confidence: Option<f64>,
    /// How it did against the other policy, if the two were measured.
    pub comparison: Option<PolicyComparison>,
}

impl Using {
    pub(crate) fn in_words(self) -> &'static str {
        if self == Self::Cuts { "the policy of the cuts" } else { "the inner policy" }
    }
}

impl BoundSummary {
    /// Gives the estimate, unless it is exact and so has been given as a bound.
    fn write_estimate(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(ValueEstimate { value, standard_error, paths }) = self.estimate.filter(|each| each.paths > 0) else {
            return Ok(());
        };
        let (value, error) = (figure(value), figure(format!("{standard_error:.1e}").parse().unwrap_or(standard_error)));
        write!(f, " The policy's value is estimated at {value}, with a standard error of {error} from {paths} paths")?;
        match self.estimated_gap_percent.filter(|gap| *gap >= 0.005) {
            Some(gap) => write!(f, ". That would be a gap of {gap:.2}%, but an estimate proves nothing."),
            None => write!(f, ", but an estimate proves nothing."),
        }
    }

    fn write_sample(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(size) = self.sample_size else { return Ok(()) };
        write!(
            f,
            " The bounds are for a sample of {} a stage, and not for the law behind it.",
            counted(size, "outcome")
        )?;
        self.sample_check
            .iter()
            .filter_map(|check| check.in_words(self.objective))
            .try_for_each(|text| write!(f, " {text}"))
    }

    /// Says whose the bound is, and what is proved of the policy that runs.
    fn write_policy(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let RunningPolicy { policy, bound, gap_percent, confidence, comparison, .. } = self.runs;
        if self.policy == Some(policy) {
            return write!(f, " That holds for {}, which is the one that runs.", policy.in_words());
        }
        let owner = self.policy.map_or("the cuts as they were earlier in training", Using::in_words);
        write!(f, " That is for {owner}, but what runs is {}", policy.in_words())?;
        if let Some(PolicyComparison { paths, cuts, inner, .. }) = comparison {
            let (own, other) = if policy == Using::Cuts { (cuts, inner) } else { (inner, cuts) };
            write!(f, ", with an estimated {} against {} on {paths} paths", figure(own), figure(other))?;
        }
        let basis = confidence.map_or("certified".into(), |level| format!("at {}% confidence", figure(100.0 * level)));
        match (bound, gap_percent) {
            (Some(bound), Some(gap)) => write!(f, ". Its own bound is {}, a gap of {gap:.2}%, {basis}.", figure(bound)),
            (Some(bound), None) => write!(f, ". Its own bound is {}, {basis}.", figure(bound)),
            (None, _) => write!(f, ". No bound on its own value stands."),
        }
    }
}

impl fmt::Display for BoundSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (subject, lower, upper) = (&self.subject, self.lower_bound.map(figure), self.upper_bound.map(figure));
        let basis = match (self.confidence, self.method) {
            _ if self.crossed => {
                "but that is not certified: two bounds have crossed, which is a fault in riskbound".into()
            }
            (Some(confidence), Some(method)) => {
                format!("at {}% confidence, by the {method} bound", figure(100.0 * confidence))
            }
            (None, Some(method)) => format!("certified by the {method} bound"),
            (_, None) => "and no bound from the other side stands".into(),
        };
        match (lower, upper) {
            (Some(lower), Some(upper)) if lower == upper => write!(f, "{subject} is {lower}, {basis}."),
            (Some(lower), Some(upper)) => {
                let gap = |gap: f64| match gap {
                    0.0 => ", which is as close as rounding allows in this model".into(),
                    ..0.005 => ", a gap below 0.01%".into(),
                    _ => format!(", a gap of {gap:.2}%"),
                };
                write!(
                    f,
                    "{subject} lies between {lower} and {upper}{}, {basis}.",
                    self.gap_percent.map(gap).unwrap_or_default()
                )
            }
            (Some(lower), None) if self.method.is_none() => write!(f, "{subject} is at least {lower}, {basis}."),
            (None, Some(upper)) if self.method.is_none() => write!(f, "{subject} is at most {upper}, {basis}."),
            (Some(lower), None) => write!(f, "{subject} is at least {lower}, {basis}; the cuts give no bound yet."),
            (None, Some(upper)) => write!(f, "{subject} is at most {upper}, {basis}; the cuts give no bound yet."),
            (None, None) => write!(f, "{subject} has no bound yet; train for longer."),
        }?;
        if self.method.is_some() && !self.crossed {
            self.write_policy(f)?;
        }
        self.write_estimate(f)?;
        self.write_sample(f)?;
        let cause = "The cuts have stopped rising. Integer decisions make the problem non-convex, and cuts cannot follow that, \
so more training is unlikely to close this gap.";
        if self.nonconvex { write!(f, " {cause}") } else { Ok(()) }
    }
}

/// All that a summary is made from.
#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    pub model: &'a Model,
    /// The cuts' bound on the minimised objective.
    pub lower_bound: f64,
    pub log: &'a BoundLog,
    pub iterations: usize,
    pub passes: u64,
    /// Whether the model has curved terms.
    pub is_curved: bool,
    /// How far the cuts' bound has been lowered to allow for rounding.
    pub allowance: f64,
    /// The bound of the inner policy, if there is one.
    pub inner_bound: Option<f64>,
    /// Whether the model has integers, and its cuts have stopped rising although they need not be tight.
    pub has_settled_below: bool,
}

impl<'a> Evidence<'a> {
    /// A bound on the minimised objective, or infinity if the bound does not stand.
    pub fn cost_of(self, bound: &Bound) -> f64 {
        let value = bound.value.filter(|_| bound.status != BoundStatus::Unreliable);
        value.map_or(f64::INFINITY, |value| self.model.problem.sign() * value)
    }

    /// The size against which differences in the optimal value are judged. It is the value itself, unless that is so
    /// near zero that rounding matters more.
    pub fn value_size(self) -> f64 {
        let value = if self.lower_bound.is_finite() { self.lower_bound.abs() } else { 0.0 };
        // Where every term of the optimal plan is zero, so is the allowance, and only the model's own sizes are left.
        let rounding = (ALLOWANCES * self.allowance).max(f64::EPSILON * self.model.value_size(0.0));
        value.max(rounding / tolerance::CLOSED_GAP).max(f64::MIN_POSITIVE)
    }

    /// How far rounding may put a certified bound below the cuts' own.
    pub fn crossing_allowance(self) -> f64 {
        let share = if self.is_curved { tolerance::CURVED_CROSSING } else { tolerance::CROSSING };
        (CROSSING_ALLOWANCES * self.allowance)
            .max(share * self.value_size())
            .max(f64::EPSILON * self.model.value_size(0.0))
    }

    /// Whether a bound is for one of the policies as it is now.
    fn is_current(self, bound: &Bound) -> bool {
        match bound.policy {
            Using::Inner => self.inner_bound.is_some_and(|own| own <= self.cost_of(bound)),
            Using::Cuts => {
                bound.iterations == self.iterations && bound.passes.is_none_or(|passes| passes == self.passes)
            }
        }
    }

    /// The best bound that stands for a policy as it is now, and its value as a cost.
    pub fn best_for(self, policy: Using) -> Option<(&'a Bound, f64)> {
        self.best_of(|bound| bound.policy == policy && self.is_current(bound))
    }

    /// The policy of which most is proved.
    pub fn best_proved(self) -> Using {
        self.best_of(|bound| self.is_current(bound)).map_or(Using::Cuts, |best| best.0.policy)
    }

    /// The distance from the lower bound to a cost, as a percentage of the size of the lower bound.
    pub fn gap_percent(self, cost: f64) -> Option<f64> {
        let (gap, size) = (cost - self.lower_bound, self.lower_bound.abs());
        let is_rounding = gap.max(size) <= tolerance::CLOSED_GAP * self.value_size();
        Some(if is_rounding { 0.0 } else { 100.0 * gap / size }).filter(|gap| gap.is_finite())
    }

    /// The best upper bound that stands, and its value as a cost.
    pub fn best(self) -> Option<(&'a Bound, f64)> {
        self.best_of(|_| true)
    }

    fn best_of(self, is_wanted: impl Fn(&Bound) -> bool) -> Option<(&'a Bound, f64)> {
        let standing = self
            .log
            .bounds
            .iter()
            .filter(|bound| is_wanted(bound))
            .map(|bound| (bound, self.cost_of(bound)))
            .filter(|b| b.1.is_finite());
        // Between bounds that are as good as equal, a certificate wins.
        let slack = |bound: &Bound| {
            if bound.status == BoundStatus::Certified { 0.0 } else { tolerance::CLOSED_GAP * self.value_size() }
        };
        let rank = |(bound, cost): &(&Bound, f64)| cost.max(self.lower_bound) + slack(bound);
        // Of equal ones, that of the policy which runs wins.
        let is_other = |bound: &Bound| bound.policy != self.log.runs || !self.is_current(bound);
        standing
            .min_by(|a, b| rank(a).total_cmp(&rank(b)).then(is_other(a.0).cmp(&is_other(b.0))))
            .map(|(bound, cost)| (bound, cost.max(self.lower_bound)))
    }

    /// The distance from the lower bound to the best upper bound, relative to the size of the value.
    pub fn relative_gap(self) -> f64 {
        self.best().map_or(f64::INFINITY, |best| (best.1 - self.lower_bound) / self.value_size())
    }

    /// For each method that ran, its best bound that stands, or else its latest.
    pub fn best_of_each_method(self) -> Vec<&'a Bound> {
        let best = |method| {
            let own = self.log.bounds.iter().rev().filter(|bound| bound.method == method);
            own.min_by(|a, b| self.cost_of(a).total_cmp(&self.cost_of(b)))
        };
        BoundMethod::ALL.into_iter().filter_map(best).collect()
    }

    /// Where the optimum lies.
    pub fn summary(self) -> BoundSummary {
        let (problem, best, lower) = (&self.model.problem, self.best(), self.lower_bound);
        let (cuts, other) = (self.model.in_own_sense(lower), best.and_then(|best| self.model.in_own_sense(best.1)));
        let own = self.best_for(self.log.runs).filter(|_| !self.log.crossed);
        let kind = if self.model.is_risk_neutral() { "expected" } else { "risk-adjusted" };
        let (objective, relaxed) =
            (if problem.maximize { "reward" } else { "cost" }, if problem.relaxed { " of the relaxation" } else { "" });
        BoundSummary {
            lower_bound: if problem.maximize { other } else { cuts },
            upper_bound: if problem.maximize { cuts } else { other },
            gap_percent: best.and_then(|best| self.gap_percent(best.1)),
            method: best.map(|best| best.0.method),
            confidence: best.and_then(|best| best.0.confidence).and(self.log.confidence),
            subject: format!("The optimal {kind} {objective}{relaxed}"),
            nonconvex: self.has_settled_below && best.is_some() && self.relative_gap() > NOTABLE_GAP,
            crossed: self.log.crossed,
            sample_size: problem.sample_size(),
            sample_check: self.log.sample_check.clone(),
            objective,
            policy: best.filter(|best| self.is_current(best.0)).map(|best| best.0.policy),
            estimate: self.log.estimate,
            estimated_gap_percent: self.log.estimate.and_then(|each| self.gap_percent(problem.sign() * each.value)),
            runs: RunningPolicy {
                policy: self.log.runs,
                bound: own.and_then(|own| self.model.in_own_sense(own.1)),
                gap_percent: own.and_then(|own| self.gap_percent(own.1)),
                method: own.map(|own| own.0.method),
                confidence: own.and_then(|own| own.0.confidence).and(self.log.confidence),
                comparison: self.log.comparison,
            },
        }
    }
}
