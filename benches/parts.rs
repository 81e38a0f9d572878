//! The parts that training spends its time in. `docs/performance.md` says how to run and compare them.

use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use riskbound::internals::bench;
use riskbound::{BoundChoice, Model, Options};

const MEASURES: [&str; 9] = [
    "mean",
    "worst",
    "avar(0.05)",
    "0.5*mean + 0.5*avar(0.05)",
    "kl(0.1)",
    "chi2(0.2)",
    "tv(0.1)",
    "entropic(1e-8)",
    "oce(3, 0, 0.5)",
];

fn cut_kernel(criterion: &mut Criterion) {
    for (name, vectorized) in [("simd", true), ("scalar", false)] {
        let mut work = bench::cut_kernel(1100, vectorized);
        criterion.bench_function(&format!("cut kernel/{name}"), |bencher| bencher.iter(&mut work));
    }
}

fn risk_measures(criterion: &mut Criterion) {
    for text in MEASURES {
        let mut work = bench::assessment(text.parse().unwrap());
        criterion.bench_function(&format!("risk/{text}"), |bencher| bencher.iter(&mut work));
    }
}

fn hydro(criterion: &mut Criterion) {
    let model = Model::load(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/models/hydro/hydro.toml")).unwrap();
    let policy =
        riskbound::solve(&model, &Options::new().iterations(1000).bound(BoundChoice::None)).unwrap().into_policy();
    for (name, warm) in [("cold", false), ("warm", true)] {
        let mut work = bench::stage_lp(&policy, warm);
        criterion.bench_function(&format!("stage LP/{name}"), |bencher| bencher.iter(&mut work));
    }
    criterion.bench_function("iteration", |bencher| {
        bencher.iter_batched(|| policy.clone(), bench::iteration, BatchSize::PerIteration)
    });
}

criterion_group!(parts, cut_kernel, risk_measures, hydro);
criterion_main!(parts);
