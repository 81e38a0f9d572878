//! Smooth convex costs and constraints, against closed forms.

use crate::support::*;
use riskbound::{BoundChoice, BoundMethod, Expr, ModelBuilder, Options, Situation};

/// x' = A x + B u + (0, w), with the cost x'x + u², so the value is x'Px plus a constant.
#[test]
fn a_linear_quadratic_problem_of_50_stages_is_bracketed_around_its_riccati_value() {
    let text = "stages = 50
        [noise]
        w = [-1, 0, 1]
        [states]
        position = { initial = 3, next = 'position + 0.5 * speed' }
        speed = { initial = 0, next = '0.9 * speed + force + w' }
        [controls]
        force = {}
        [cost]
        stage = 'position^2 + speed^2 + force^2'";
    let ((mut p11, mut p12, mut p22), mut constant) = ((0.0, 0.0, 0.0), 0.0);
    for _ in 0..50 {
        constant += p22 * 2.0 / 3.0;
        let (q11, q12, q22) = (p11 - p12 * p12 / (1.0 + p22), p12 / (1.0 + p22), p22 / (1.0 + p22));
        (p11, p12, p22) = (1.0 + q11, 0.5 * q11 + 0.9 * q12, 1.0 + 0.25 * q11 + 0.9 * q12 + 0.81 * q22);
    }
    let (riccati, verdict) =
        (9.0 * p11 + constant, riskbound::solve(&model(text), &Options::new().gap_percent(1.0)).unwrap().verdict());
    assert!(verdict.lower_bound.unwrap() <= riccati && riccati <= verdict.upper_bound.unwrap(), "{verdict} {riccati}");
    assert!(verdict.gap_percent.unwrap() <= 1.0);

    // Long chains of LPs with tangents must stay optimal, or the certificate stalls several percent too high.
    let options = Options::new().iterations(1024).bound(BoundChoice::Only(BoundMethod::Inner)).points(400);
    let certified = riskbound::solve(&model(text), &options).unwrap().verdict().upper_bound.unwrap();
    assert!((riccati..1.01 * riccati).contains(&certified), "{certified} {riccati}");
}

#[test]
fn log_utility_eats_a_cake_in_equal_parts() {
    let text = "stages = 4\nsense = 'max'\n[states]\ncake = { initial = 20, next = 'cake - eat', min = 0 }\n[controls]\neat = { min = 0 }\n[cost]\nstage = 'log(eat)'";
    assert_optimum(&model(text), 4.0 * 5f64.ln(), 1e-5);
}

#[test]
fn an_exponential_cost_that_depends_on_the_noise_is_balanced() {
    let text = "stages = 1\n[noise]\nw = [-1, 1]\n[controls]\nu = { min = -5, max = 5 }\n[cost]\nstage = 'exp(u + w) + exp(-u)'";
    assert_optimum(&model(text), 2.0 * 1f64.cosh().sqrt(), 1e-5);
}

#[test]
fn the_decision_satisfies_the_true_constraint_even_with_coarse_tangents() {
    let disc =
        model("stages = 1\n[controls]\na = { cost = -3 }\nb = { cost = -4 }\n[constraints]\ndisc = 'a^2 + b^2 <= 25'");
    assert_optimum(&disc, -25.0, 1e-5);
    for tolerance in [1e-2, 1e-7] {
        let solution = riskbound::solve(&disc, &Options::new().convex_tolerance(tolerance).iterations(4)).unwrap();
        let decision = solution.policy().decide(&Situation::at_stage(1)).unwrap();
        assert!(decision.control("a").unwrap().hypot(decision.control("b").unwrap()) <= 5.0);
        assert!(solution.verdict().upper_bound.unwrap() >= -25.0 && solution.verdict().lower_bound.unwrap() <= -25.0);
    }
}

#[test]
fn a_constraint_that_leaves_one_point_is_still_met() {
    assert_optimum(
        &model(
            "stages = 1\n[controls]\nu = { cost = 1 }\n[constraints]\npoint = 'max(u - 2, 0)^2 + max(2 - u, 0) <= 0'",
        ),
        2.0,
        1e-4,
    );
}

#[test]
fn any_convex_function_with_a_subgradient_serves() {
    let mut builder = ModelBuilder::new(2);
    let (x, u) = (builder.state("x").initial(0.0).add(), builder.control("u").add());
    let distance = |arguments: [Expr; 2]| {
        Expr::convex("hypot", arguments, |at, slopes| {
            slopes.iter_mut().zip(at).for_each(|(slope, x)| *slope = x / at[0].hypot(at[1]));
            at[0].hypot(at[1])
        })
    };
    // Three legs of width 1 that climb 4 in all are shortest in a straight line.
    builder.next(x, x + u).stage_cost(distance([u.into(), 1.0.into()])).terminal_cost(distance([4.0 - x, 1.0.into()]));
    let model = builder.build().unwrap();
    assert_optimum(&model, 5.0, 1e-5);
    assert_mentions(
        &solve(&model).policy().save(Folder::new().path("p")).unwrap_err().to_string(),
        &["cannot be saved"],
    );
}
