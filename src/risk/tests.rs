//! Every property runs over one list of all built-in measures.

use super::{Risk, RiskMeasure};
use crate::linalg::{dot, largest};
use crate::testing::{Dice, assert_below, assert_close, for_seeds};

/// A measure's penalty for weights q against probabilities p. It is infinite outside an ambiguity set.
type Penalty = Box<dyn Fn(&[f64], &[f64]) -> f64>;

fn mean_of(phi: impl Fn(f64) -> f64) -> impl Fn(&[f64], &[f64]) -> f64 {
    move |q, p| q.iter().zip(p).map(|(q, p)| p * phi(q / p)).sum()
}

fn ball(radius: f64, phi: impl Fn(f64) -> f64 + 'static) -> Penalty {
    let divergence = mean_of(phi);
    Box::new(move |q, p| if divergence(q, p) <= radius * (1.0 + 1e-9) + 1e-15 { 0.0 } else { f64::INFINITY })
}

fn ratios(low: f64, high: f64) -> Penalty {
    ball(0.0, move |t| f64::from(t < low - 1e-9 || t > high * (1.0 + 1e-9)))
}

fn entropy(t: f64) -> f64 {
    if t > 0.0 { t * t.ln() - t + 1.0 } else { 1.0 }
}

/// Each measure, with the penalty of its dual problem as a textbook states it.
pub fn measures() -> Vec<(Risk, Option<Penalty>)> {
    let text = |text: &str| text.parse::<Risk>().unwrap();
    let hellinger = |s: f64| if s < 1.0 { (s / (1.0 - s), (1.0 - s).powi(-2)) } else { (f64::INFINITY, f64::INFINITY) };
    let quadratic = |gain: f64| (gain.min(1.0) - gain.min(1.0).powi(2) / 2.0, 1.0 - gain.min(1.0));
    vec![
        (text("mean"), Some(ratios(1.0, 1.0))),
        (text("worst"), Some(ratios(0.0, f64::INFINITY))),
        (text("avar(0.3)"), Some(ratios(0.0, 1.0 / 0.3))),
        (text("avar(1)"), Some(ratios(0.0, 1.0))),
        (text("avar(1e-9)"), Some(ratios(0.0, 1e9))),
        (text("0.5*mean + 0.5*avar(0.25)"), Some(ratios(0.5, 2.5))),
        (text("0.5*mean + 0.3*avar(0.4) + 0.2*avar(0.1)"), None),
        (text("0.5*kl(0.1) + 0.25*worst + 0.25*entropic(1)"), None),
        (text("kl(0.1)"), Some(ball(0.1, entropy))),
        (text("kl(1e-6)"), Some(ball(1e-6, entropy))),
        (text("kl(50)"), Some(ball(50.0, entropy))),
        (text("chi2(0.2)"), Some(ball(0.2, |t| (t - 1.0).powi(2)))),
        (text("chi2(3)"), Some(ball(3.0, |t| (t - 1.0).powi(2)))),
        (text("tv(0.1)"), Some(ball(0.1, |t| (t - 1.0).abs() / 2.0))),
        (text("tv(1)"), Some(ball(1.0, |t| (t - 1.0).abs() / 2.0))),
        (text("entropic(0.5)"), Some(Box::new(mean_of(|t| entropy(t) / 0.5)))),
        (text("entropic(300)"), Some(Box::new(mean_of(|t| entropy(t) / 300.0)))),
        (text("oce(3, -1, 1, 2, 0.5)"), {
            let inside = ratios(0.5, 3.0);
            Some(Box::new(move |q, p| inside(q, p) + mean_of(|t| (t - 1.0).max(2.0 - 2.0 * t))(q, p)))
        }),
        (text("polyhedral(0.5, 0.5, 0; 2, -1, 0)"), Some(ratios(0.5, 2.0))),
        (
            Risk::divergence(0.05, |t| (t.sqrt() - 1.0).powi(2), hellinger).unwrap(),
            Some(ball(0.05, |t| (t.sqrt() - 1.0).powi(2))),
        ),
        (Risk::certainty_equivalent(quadratic).unwrap(), Some(Box::new(mean_of(|t| (t - 1.0).powi(2) / 2.0)))),
    ]
}

/// Checks a property of every measure, on costs that are often tied.
fn for_measures(cases: u32, most: usize, property: impl Fn(&Risk, &Option<Penalty>, &mut Dice, &[f64], &[f64])) {
    for (risk, penalty) in measures() {
        println!("{risk}");
        for_seeds(cases, |dice| {
            let (count, scale) = (1 + dice.below(most), [0.05, 1.0, 7.3][dice.below(3)]);
            let costs: Vec<f64> = dice.integers(count, 4).iter().map(|cost| scale * cost).collect();
            let probabilities = dice.distribution(count);
            property(&risk, &penalty, dice, &costs, &probabilities);
        });
    }
}

fn noise(dice: &mut Dice, count: usize, scale: f64) -> Vec<f64> {
    (0..count).map(|_| scale * (2.0 * dice.uniform() - 1.0)).collect()
}

fn plus(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}

#[test]
fn psi_is_jointly_convex_and_monotone_with_true_subgradients() {
    for_measures(200, 1, |risk, _, dice, _, _| {
        let domain = risk.measure.domain();
        let mut point = || -> Vec<f64> {
            let within = |low: f64, x: f64| if low == 0.0 { x.abs() + 0.01 } else { x };
            noise(dice, 1 + domain.len(), 2.0)
                .iter()
                .enumerate()
                .map(|(k, &x)| if k == 0 { x } else { within(domain[k - 1].0, x) })
                .collect()
        };
        let (a, b, psi) = (point(), point(), |point: &[f64]| risk.measure.psi(point[0], &point[1..]));
        assert_below(psi(&plus(&a, &b).iter().map(|x| x / 2.0).collect::<Vec<_>>()), (psi(&a) + psi(&b)) / 2.0, 1e-9);
        assert_below(psi(&a), risk.measure.psi(a[0] + 0.3, &a[1..]), 1e-12);
        let mut slopes = a.clone();
        slopes[0] = risk.measure.subgradient(a[0], &a[1..], &mut slopes[1..]);
        if psi(&a) < 1e12 {
            assert_below(psi(&a) + dot(&slopes, &b) - dot(&slopes, &a), psi(&b), 1e-6);
        }
    });
}

#[test]
fn risk_is_monotone_convex_and_translation_equivariant() {
    for_measures(100, 8, |risk, _, dice, costs, p| {
        let (value, step) = (risk.value_of(costs, p), noise(dice, costs.len(), 3.0));
        let moved = |step: &[f64]| risk.value_of(&plus(costs, step), p);
        assert_below(value, moved(&step.iter().map(|x| x.abs()).collect::<Vec<_>>()), 1e-8);
        assert_below(2.0 * value, moved(&step) + moved(&step.iter().map(|x| -x).collect::<Vec<_>>()), 1e-8);
        assert_close(moved(&vec![1000.0; costs.len()]) - 1000.0, value, 1e-8);
    });
}

#[test]
fn the_minimiser_attains_the_value_and_the_weights_support_it() {
    for_measures(200, 8, |risk, penalty, dice, costs, p| {
        let (mut theta, mut weights) = (vec![0.0; risk.parameters], p.to_vec());
        let found = risk.measure.minimize(costs, p, &mut theta, &mut weights);
        assert_close(costs.iter().zip(p).map(|(&z, p)| p * risk.measure.psi(z, &theta)).sum(), found.value, 1e-7);
        assert_close(dot(&weights, costs) - found.penalty, found.value, 1e-5);
        assert_close(weights.iter().sum(), 1.0, 1e-9);
        let other = noise(dice, costs.len(), 30.0);
        assert_below(dot(&weights, &other) - found.penalty, risk.value_of(&other, p), 1e-8);
        penalty.iter().for_each(|penalty| assert_below(penalty(&weights, p), found.penalty, 1e-7));
    });
}

/// The maximum of a concave function on [0, 1] that is finite at `inside`.
fn maximum(function: impl Fn(f64) -> f64, inside: f64) -> f64 {
    let edge = |mut outer: f64| {
        let mut inner = inside;
        for _ in 0..55 {
            let middle = (inner + outer) / 2.0;
            *(if function(middle).is_finite() { &mut inner } else { &mut outer }) = middle;
        }
        inner
    };
    let (mut low, mut high) = (edge(0.0), edge(1.0));
    for _ in 0..55 {
        let (left, right) = (low + 0.382 * (high - low), low + 0.618 * (high - low));
        (low, high) = if function(left) < function(right) { (left, high) } else { (low, right) };
    }
    function(low).max(function(high)).max(function(inside))
}

#[test]
fn each_measure_agrees_with_a_direct_search_of_its_dual() {
    for_measures(12, 3, |risk, penalty, _, costs, p| {
        let Some(penalty) = penalty else { return };
        // q is the first weight, and the second's share of the rest. For a φ-divergence, the share that p has is
        // feasible if any is.
        let objective = |first: f64, share: f64| {
            let q = match p.len() {
                1 => vec![1.0],
                2 => vec![first, 1.0 - first],
                _ => vec![first, (1.0 - first) * share, (1.0 - first) * (1.0 - share)],
            };
            dot(&q, costs) - penalty(&q, p)
        };
        let share = if p.len() == 3 { p[1] / (p[1] + p[2]) } else { 0.0 };
        let dual = maximum(
            |first| {
                if objective(first, share).is_finite() {
                    maximum(|s| objective(first, s), share)
                } else {
                    f64::NEG_INFINITY
                }
            },
            p[0],
        );
        // An outcome of probability 0 changes nothing, however bad it is.
        assert_close(risk.value(&[costs, &[1e6]].concat(), &[p, &[0.0]].concat()).unwrap(), dual, 1e-6);
    });
}

#[test]
fn a_weighted_sum_is_the_sum_of_its_terms() {
    for_measures(20, 8, |risk, _, _, costs, p| {
        let (mean, tail) = (Risk::mean(), Risk::avar(0.2).unwrap());
        let sum = Risk::sum([(0.2, mean.clone()), (0.3, tail.clone()), (0.5, risk.clone())]).unwrap();
        assert_close(
            sum.value_of(costs, p),
            0.2 * mean.value_of(costs, p) + 0.3 * tail.value_of(costs, p) + 0.5 * risk.value_of(costs, p),
            1e-8,
        );
    });
}

#[test]
fn every_tilt_satisfies_the_inequality() {
    for_measures(150, 8, |risk, _, dice, costs, p| {
        let (temperature, mut q) = ([1e-3, 0.1, 1.0, 30.0][dice.below(4)], p.to_vec());
        let level = risk.measure.tilt(costs, p, temperature, &mut q);
        assert!(level.is_finite() && q.iter().all(|&q| q > 0.0));
        assert_close(q.iter().sum(), 1.0, 1e-9);
        // It is not merely large: it costs at most what the worst case's would, and little as τ falls.
        assert_below(level, risk.value_of(costs, p) + temperature * 40.0, 1e-7);
        for scale in [0.0, 0.1, 1.0, 3.0, 10.0, 1000.0] {
            let mut d = noise(dice, costs.len(), scale * temperature);
            d.iter_mut().skip(1).filter(|_| dice.chance(0.4)).for_each(|d| *d = 0.0);
            let top = largest(d.iter().copied());
            let soft = top
                + temperature * q.iter().zip(&d).map(|(q, d)| q * ((d - top) / temperature).exp()).sum::<f64>().ln();
            assert_below(risk.value_of(&plus(costs, &d), p), level + soft, 1e-8);
        }
    });
}

#[test]
fn an_uneven_tilt_satisfies_its_inequality_and_costs_little() {
    let checked = std::sync::atomic::AtomicUsize::new(0);
    for_measures(300, 8, |risk, _, dice, costs, p| {
        let Some(avar) = risk.measure.as_uneven() else { return };
        let (temperature, mut q) = ([1e-3, 0.1, 1.0, 30.0][dice.below(4)], p.to_vec());
        let sizes: Vec<f64> = noise(dice, costs.len(), 1.0).iter().map(|size| size.exp()).collect();
        let ratios: Vec<f64> = sizes.iter().map(|size| size / risk.value_of(&sizes, p)).collect();
        let (level, stop) = avar.tilt_unevenly(costs, p, temperature, &ratios, &mut q);
        assert_close(stop + q.iter().sum::<f64>(), 1.0, 1e-9);
        assert_below(level, risk.value_of(costs, p) + temperature * 40.0, 1e-7);
        for scale in [0.0, 0.1, 1.0, 3.0, 10.0, 100.0] {
            let d = noise(dice, costs.len(), scale * temperature);
            let logs: Vec<f64> = (0..q.len()).map(|j| q[j].ln() + d[j] / (temperature * ratios[j])).collect();
            let top = largest(logs.iter().copied()).max(stop.ln());
            let sum: f64 = logs.iter().chain([&stop.ln()]).map(|log| (log - top).exp()).sum();
            assert_below(risk.value_of(&plus(costs, &d), p), level + temperature * (top + sum.ln()), 1e-8);
        }
        checked.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    });
    assert!(checked.into_inner() >= 300);
}

/// For a small radius the risk is the mean plus σ √(2ε), and for a large one it is the worst case.
#[test]
fn kl_is_stable_over_all_radii_with_large_costs() {
    let (costs, p): (Vec<f64>, _) = ((0..100).map(|k| 1e9 + 1e6 * f64::from(k * k % 101)).collect(), [0.01; 100]);
    let mean = dot(&costs, &p);
    let deviation = costs.iter().map(|cost| 0.01 * (cost - mean).powi(2)).sum::<f64>().sqrt();
    let value = |radius: f64| Risk::kl(radius).unwrap().value_of(&costs, &p);
    for radius in [1e-12, 1e-10, 1e-8] {
        assert_close((value(radius) - mean) / deviation / (2.0 * radius).sqrt(), 1.0, 1e-4);
    }
    let values: Vec<f64> = (-120..20).map(|k| value(10f64.powf(f64::from(k) / 10.0))).collect();
    assert!(values.is_sorted());
    assert_eq!(value(4.0), largest(costs.iter().copied()));
    assert_close(value(50f64.ln() - 1e-9), value(4.0), 1e-9);
}

#[test]
fn names_parse_back_to_the_same_measure() {
    for (risk, _) in measures().into_iter().filter(|measure| measure.0.is_text()) {
        let (again, costs, p) = (risk.to_string().parse::<Risk>().unwrap(), [1.0, 5.0, -2.0], [0.2, 0.3, 0.5]);
        assert_eq!((again.to_string(), again.value_of(&costs, &p)), (risk.to_string(), risk.value_of(&costs, &p)));
    }
}

#[test]
fn bad_parameters_are_refused_with_the_reason() {
    let cases = [
        ("avar(0)", "above 0"),
        ("avar(1.5)", "at most 1"),
        ("kl(-1)", "positive"),
        ("chi2(nan)", "positive"),
        ("tv(2)", "at most 1"),
        ("entropic(0)", "positive"),
        ("0.5*mean + 0.4*worst", "sum to 0.9"),
        ("1.5*mean + -0.5*worst", "negative"),
        ("oce(1, 0, 2)", "concave"),
        ("oce(3, 0, 2)", "1 at 0"),
        ("polyhedral(-1, 2, 0; 2, -1, 0)", "not monotone"),
        ("polyhedral(5, 1, 21, 0, 1, 0)", "the risk of a sure cost"),
        ("avra(0.1)", "did you mean `avar`"),
        ("avar", "takes one number"),
    ];
    for (text, reason) in cases {
        let message = text.parse::<Risk>().unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn a_users_psi_that_breaks_the_rules_is_refused() {
    /// Ψ = θ + f(z - θ), with f and its slope.
    struct Shifted(fn(f64) -> (f64, f64));

    impl RiskMeasure for Shifted {
        fn domain(&self) -> Vec<(f64, f64)> {
            vec![super::ALL_REALS]
        }

        fn psi(&self, z: f64, theta: &[f64]) -> f64 {
            theta[0] + self.0(z - theta[0]).0
        }

        fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
            theta_slope[0] = 1.0 - self.0(z - theta[0]).1;
            1.0 - theta_slope[0]
        }
    }

    let message = |f| Risk::custom(Shifted(f)).unwrap_err().to_string();
    assert!(message(|s| (s + 0.5 * s.sin(), 1.0 + 0.5 * s.cos())).contains("not convex"));
    assert!(message(|s| (s + s * s, 1.0 + 2.0 * s)).contains("not monotone"));
    assert!(message(|s| (2.0 * s.max(0.0), 1.0)).contains("subgradient is wrong"));
    assert!(message(|s| (s + 1.0, 1.0)).contains("sure cost"));
}
