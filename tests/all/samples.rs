//! Samples of laws and of products, and what is said of the law behind a sample.

use crate::support::*;
use riskbound::{LoadOptions, Model, Options, Policy};

fn quick() -> Options {
    Options::new().threads(1).iterations(1).bound(riskbound::BoundChoice::None)
}

#[test]
fn each_law_has_the_mean_and_the_variance_that_its_keys_say() {
    let laws = [
        ("'binomial', n = 12, p = 0.25", 3.0, 2.25),
        ("'student', mean = 4, sd = 2, df = 9", 4.0, 4.0),
        ("'student', mean = 4, scale = 2, df = 10", 4.0, 5.0),
        ("'gamma', shape = 3, rate = 0.5", 6.0, 12.0),
        ("'gamma', mean = 5, sd = 2", 5.0, 4.0),
        ("'triangular', min = 0, mode = 3, max = 12", 5.0, 6.5),
    ];
    for (law, mean, variance) in laws {
        let text = |cost: &str| {
            format!(
                "stages = 1\n[noise]\nsamples = 4096\nsampling = 'sobol'\nz = {{ law = {law} }}\n[cost]\nstage = '{cost}'"
            )
        };
        let expected =
            |cost: &str| riskbound::solve(&model(&text(cost)), &quick()).unwrap().verdict().lower_bound.unwrap();
        assert_close(expected("z"), mean, 1e-3);
        assert_close(expected(&format!("(z - {mean})^2")), variance, 0.02);
    }
    for (law, cause) in [
        ("'binomial', n = 2.5, p = 0.5", "whole"),
        ("'student', mean = 0, sd = 1, df = 2", "`scale`"),
        ("'triangular', min = 0, mode = 3, max = 1", "`mode`"),
    ] {
        assert_refused(&Folder::new(), &format!("stages = 1\n[noise]\nz = {{ law = {law} }}"), &["line", cause]);
    }
}

/// Forty coins, of which `samples` are drawn. The cost is the square of the heads, whose mean is 10² + 7.5.
#[test]
fn a_product_that_is_too_large_is_sampled_and_a_small_one_stays_whole() {
    let coins = |count: usize, keys: &str| {
        let each: String = (0..count)
            .map(|k| format!("c{k} = {{ values = [0, 1], probability = [0.75, 0.25], independent = true }}\n"))
            .collect();
        format!(
            "stages = 2\n[noise]\n{keys}\n{each}[cost]\nstage = '(0{})^2'",
            (0..count).map(|k| format!(" + c{k}")).collect::<String>()
        )
    };
    let folder = Folder::new();
    assert_refused(&folder, &coins(40, ""), &["`samples = 500`"]);
    let run = folder.json(&["solve", "model.toml", "--samples", "256", "--save", "p"]);
    assert_close(run["lower_bound"].as_f64().unwrap(), 215.0, 0.02);
    assert_close(folder.json(&["simulate", "p", "--fresh"])["mean"].as_f64().unwrap(), 215.0, 0.05);
    assert_eq!(solve(&model(&coins(40, "samples = 256"))).verdict().lower_bound, run["lower_bound"].as_f64());
    let whole = model(&coins(4, "samples = 16"));
    assert_optimum(&whole, 2.0 * 1.75, 1e-12);
    assert!(solve(&whole).verdict().sample_size.is_none());

    whole.write_sof(folder.path("m.sof.json")).unwrap();
    let fewer = Model::load_with(folder.path("m.sof.json"), &LoadOptions::new().samples(8)).unwrap();
    assert_eq!(solve(&fewer).verdict().sample_size, Some(8));
}

fn portfolio(keys: &str) -> Model {
    model(&format!(
        "stages = 1\nsense = 'max'\nrisk = '0.5*mean + 0.5*avar(0.2)'\n[sets]\nasset = 12\n[noise]\n{keys}\ncorrelation = 0.3\n\
         gain = {{ for = 'a in asset', law = 'lognormal', mean = '1 + a / 100', sd = '0.05 + a / 50' }}\n\
         [controls]\nheld = {{ for = 'a in asset', min = 0, max = 20, cost = 'gain[a]' }}\n[constraints]\nall = 'sum(held) = 100'"
    ))
}

#[test]
fn a_sobol_sample_at_least_halves_the_spread_between_seeds() {
    let spread = |sampling: &str| {
        let value = |seed| {
            let model = portfolio(&format!("samples = 100\nseed = {seed}\nsampling = '{sampling}'"));
            riskbound::solve(&model, &quick().iterations(200)).unwrap().verdict().upper_bound.unwrap()
        };
        let values: Vec<f64> = (0..16).map(value).collect();
        let mean = values.iter().sum::<f64>() / 16.0;
        values.iter().map(|own| (own - mean).powi(2)).sum::<f64>().sqrt()
    };
    let (plain, even) = (spread("random"), spread("sobol"));
    assert!(2.0 * even < plain, "{even} against {plain}");
}

#[test]
fn the_verdict_and_the_report_own_up_to_a_sample() {
    let (folder, model) = (Folder::new(), portfolio("samples = 4").with_risk_text("mean").unwrap());
    riskbound::solve(&model, &Options::new().save_to(folder.path("p"))).unwrap();
    let verdict = Policy::load(folder.path("p")).unwrap().verdict();
    assert_mentions(
        &verdict.to_string(),
        &["a sample of 4 outcomes a stage", "On fresh draws the policy's mean reward is"],
    );
    let (own, fresh) = verdict.sample_check.map(|check| (check.own.unwrap(), check.fresh.unwrap())).unwrap();
    assert_close(own.mean, verdict.upper_bound.unwrap(), 1e-9);
    let decision = Policy::load(folder.path("p")).unwrap().decide(&riskbound::Situation::at_stage(1)).unwrap();
    let truth: f64 = (1..).zip(decision.controls).map(|(asset, own)| (1.0 + f64::from(asset) / 100.0) * own.1).sum();
    assert!(
        (fresh.mean - truth).abs() < 4.0 * fresh.standard_error
            && (own.mean - truth).abs() > 4.0 * fresh.standard_error
    );
    folder.run(&["simulate", "p", "--paths", "9", "--report", "r.html"]);
    assert_mentions(&folder.read("r.html"), &["On fresh draws", "sample of 4 outcomes"]);

    let tight = "stages = 1\nobserve = 'before'\n[noise]\nsamples = 2\nz = { law = 'uniform', min = 0, max = 1 }\n[controls]\nu = { min = 'z', max = 0.99 }";
    assert_mentions(
        &solve(&crate::support::model(tight)).verdict().to_string(),
        &["On fresh draws the policy fails", "`u`"],
    );
}

/// A newsvendor who pays 1, and 4 for what is short of a demand that is uniform up to 8. The best order is 6, and costs 7. Under
/// `avar(0.5)` the shortage counts twice, so the best order is 7, and costs 7.5.
#[test]
fn replications_hold_the_optimum_of_the_law_as_often_as_they_claim() {
    let runs: u64 = std::env::var("COVERAGE_SEEDS").map_or(20, |count| count.parse().unwrap());
    for (risk, optimum) in [("mean", 14.0), ("avar(0.5)", 15.0)] {
        let (mut misses, mut own_misses, mut width) = (0.0, 0.0, 0.0);
        for seed in 0..runs {
            let model = model(&format!(
                "stages = 2\nrisk = '{risk}'\n[noise]\nsamples = 8\nseed = {seed}\nz = {{ law = 'uniform', min = 0, max = 8 }}\n\
                 [controls]\nu = {{ min = 0, cost = 1 }}\n[cost]\nstage = '4 * max(z - u, 0)'"
            ));
            let solution =
                riskbound::solve(&model, &Options::new().replications(5).confidence(0.9).seed(seed).threads(1))
                    .unwrap();
            let interval = solution.replications.as_ref().unwrap();
            assert_eq!(interval.upper_bound.is_some(), risk == "mean");
            misses += f64::from(
                interval.lower_bound.unwrap() > optimum || interval.upper_bound.is_some_and(|high| high < optimum),
            );
            own_misses += f64::from((solution.verdict().lower_bound.unwrap() - optimum).abs() > 0.01);
            width += (optimum - interval.lower_bound.unwrap()) / runs as f64;
        }
        println!("{risk}: {misses} misses in {runs}, with the lower end {width:.2} below the optimum");
        let allowed = 0.1 * runs as f64 + 2.0 * (0.09 * runs as f64).sqrt();
        assert!(misses <= allowed && own_misses > allowed && width < 1.5, "{misses}, {own_misses}, {width}");
    }
    let listed = riskbound::solve(&Model::load(example("inventory")).unwrap(), &Options::new().replications(3));
    assert_mentions(&listed.unwrap_err().to_string(), &["all listed"]);
}
