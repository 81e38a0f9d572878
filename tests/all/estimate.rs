//! The estimate of a policy's value, which stands beside the bounds and is never one of them.

use crate::support::*;
use riskbound::{BoundChoice, BoundMethod, Options, Policy, StopReason};

const LAKE: &str = "stages = 6
    [noise]\nrain = [0, 3, 9]
    [states]\nlevel = { initial = 5, min = 0, max = 30, next = 'level + rain - used - spilt' }
    [controls]\nused = { min = 0, max = 6 }\nspilt = { min = 0 }
    [cost]\nstage = '(6 - used)^2'";

#[test]
fn under_the_mean_it_has_no_bias_and_a_true_standard_error_in_either_sense() {
    let reward = format!("sense = 'max'\n{}", LAKE.replace("stage = '", "stage = '-"));
    for model in [model(LAKE), model(&reward)] {
        let score = |seed: u64| {
            let options = Options::new().threads(1).iterations(8).seed(seed);
            let [exact, sampled] = [BoundChoice::Only(BoundMethod::Exact), BoundChoice::None]
                .map(|bound| riskbound::solve(&model, &options.clone().bound(bound)).unwrap().verdict());
            let (truth, estimate) = (exact.estimate.unwrap(), sampled.estimate.unwrap());
            assert_eq!((Some(truth.value), truth.standard_error, truth.paths), (exact.runs.bound, 0.0, 0));
            let cuts = sampled.lower_bound.or(sampled.upper_bound).unwrap();
            assert_close(sampled.estimated_gap_percent.unwrap(), 100.0 * (estimate.value / cuts - 1.0), 1e-9);
            (estimate.value - truth.value) / estimate.standard_error
        };
        let scores: Vec<f64> = (0..25).map(score).collect();
        // The mean of 25 standard scores has a standard error of 0.2.
        let (mean, square) = (scores.iter().sum::<f64>() / 25.0, scores.iter().map(|z| z * z).sum::<f64>() / 25.0);
        assert!(mean.abs() < 0.6 && (0.4..2.2).contains(&square), "{scores:?}");
    }
}

#[test]
fn it_never_stops_a_run_and_is_told_and_saved_as_an_estimate() {
    // With one point a stage, the only bound stays far from the policy of the cuts.
    let options =
        Options::new().iterations(200).gap_percent(0.3).points(1).bound(BoundChoice::Only(BoundMethod::Inner));
    let solution = riskbound::solve(&model(LAKE), &options).unwrap();
    let (verdict, folder) = (solution.verdict(), Folder::new());
    assert!(verdict.estimated_gap_percent.unwrap() < 0.3);
    assert!(solution.stopped_by == StopReason::Iterations && verdict.gap_percent.unwrap() > 0.3);
    let json: serde_json::Value = serde_json::from_str(&solution.to_json()).unwrap();
    assert_close(json["estimate"]["value"].as_f64().unwrap(), verdict.estimate.unwrap().value, 1e-12);
    solution.policy().save(folder.path("saved")).unwrap();
    assert_eq!(Policy::load(folder.path("saved")).unwrap().verdict().estimate, verdict.estimate);
    folder.run(&["simulate", "saved", "--paths", "20", "--report", "page.html"]);
    for text in [verdict.to_string(), folder.read("page.html")] {
        assert_mentions(&text, &["value is estimated at", "standard error", "an estimate proves nothing"]);
    }
}
