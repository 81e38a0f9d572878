//! The quantiles of the laws that have no closed form for them. Each is at the level of a standard normal score.

use crate::risk::falling_root;
use statrs::distribution::{Binomial, ContinuousCDF, DiscreteCDF, Gamma, Normal, Poisson, StudentsT};

/// From this mean on, a Poisson law is near enough to a normal one for an expansion to give its quantiles.
const LARGE_POISSON_MEAN: f64 = 100.0;
/// The same for the variance of a binomial law, the shape of a gamma law and the degrees of Student's. The series for
/// their distribution functions get slow and inexact there.
const NEARLY_NORMAL: f64 = 1e4;

/// The least count whose probability, with those below it, reaches that of a standard normal score.
pub fn poisson(mean: f64, score: f64) -> f64 {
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

pub fn binomial(trials: f64, probability: f64, score: f64) -> f64 {
    let Ok(law) = Binomial::new(probability, trials as u64) else { return 0.0 };
    let (mean, variance) = (trials * probability, trials * probability * (1.0 - probability));
    let expansion = mean + variance.sqrt() * score + (1.0 - 2.0 * probability) * (score * score - 1.0) / 6.0;
    if variance == 0.0 || variance >= NEARLY_NORMAL {
        return if variance == 0.0 { mean } else { (expansion + 0.5).floor() };
    }
    let (mut count, level) = (expansion.clamp(0.0, trials) as u64, Normal::standard().cdf(score).min(1.0 - 1e-12));
    while count > 0 && law.cdf(count - 1) >= level {
        count -= 1;
    }
    (count..trials as u64).take(1000).find(|&count| law.cdf(count) >= level).unwrap_or(trials as u64) as f64
}

/// Where a law has the tail that a score has. `tail` gives the probability above a point if the score is positive, and below
/// it otherwise, so that no digits are lost far out.
fn matching_tail(score: f64, start: f64, tail: impl Fn(f64) -> f64) -> f64 {
    let (wanted, side) = (Normal::standard().cdf(-score.abs()), if score > 0.0 { 1.0 } else { -1.0 });
    falling_root(|point| side * (tail(point) / wanted - 1.0), start, 0.5, 1e-11)
}

/// With the scale 1.
pub fn gamma(shape: f64, score: f64) -> f64 {
    let Ok(law) = Gamma::new(shape, 1.0) else { return 0.0 };
    if shape >= NEARLY_NORMAL {
        // The expansion of Cornish and Fisher.
        let (root, square) = (shape.sqrt(), score * score);
        return shape + score * root + (square - 1.0) / 3.0 + score * (square - 7.0) / (36.0 * root);
    }
    let point = |log: f64| log.clamp(-700.0, 700.0).exp();
    point(matching_tail(score, shape.ln(), |log| if score > 0.0 { law.sf(point(log)) } else { law.cdf(point(log)) }))
}

/// With the location 0 and the scale 1.
pub fn student(degrees: f64, score: f64) -> f64 {
    let Ok(law) = StudentsT::new(0.0, 1.0, degrees) else { return 0.0 };
    if degrees >= NEARLY_NORMAL {
        return score + score * (score * score + 1.0) / (4.0 * degrees);
    }
    let point = |angle: f64| angle.clamp(-300.0, 300.0).sinh();
    point(matching_tail(score.abs(), score.abs().asinh(), |angle| law.sf(point(angle)))).copysign(score)
}

pub fn triangular(min: f64, mode: f64, max: f64, score: f64) -> f64 {
    let (below, width) = (Normal::standard().cdf(score), max - min);
    if below * width <= mode - min {
        min + (below * width * (mode - min)).sqrt()
    } else {
        max - ((1.0 - below) * width * (max - mode)).sqrt()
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
                let (count, level) = (poisson(mean, score) as u64, Normal::standard().cdf(score));
                assert!(law.cdf(count) >= level && (count == 0 || law.cdf(count - 1) < level), "{mean} at {score}");
            }
        }
    }

    #[test]
    fn the_other_quantiles_are_those_of_closed_forms_and_of_sums() {
        for score in (-50..50).map(|step| f64::from(step) / 10.0 + 0.03) {
            let (below, above) = (Normal::standard().cdf(score), Normal::standard().cdf(-score));
            let close = |found: f64, known: f64, share: f64| {
                assert!((found - known).abs() <= share * known.abs(), "{found} is not {known} at {score}");
            };
            close(gamma(1.0, score), -(-below).ln_1p(), 1e-7);
            close(gamma(0.5, score), Normal::standard().inverse_cdf(above / 2.0).powi(2) / 2.0, 1e-6);
            close(gamma(NEARLY_NORMAL, score), gamma(NEARLY_NORMAL - 1e-6, score), 1e-6);
            close(student(2.0, score), (below - above) / (2.0 * below * above).sqrt(), 1e-7);
            close(student(NEARLY_NORMAL, score), student(NEARLY_NORMAL - 1e-6, score), 1e-5);
            close(triangular(2.0, 6.0, 6.0, score), 2.0 + 4.0 * below.sqrt(), 1e-12);
            for (trials, p) in [(1.0, 0.3), (40.0, 0.9), (1e6, 1e-5)] {
                let (mut count, mut mass) = (0.0, (1.0_f64 - p).powf(trials));
                let mut sum = mass;
                while sum < below {
                    mass *= (trials - count) / (count + 1.0) * p / (1.0 - p);
                    (count, sum) = (count + 1.0, sum + mass);
                }
                assert_eq!(binomial(trials, p, score), count, "{trials} at {score}");
            }
        }
    }
}
