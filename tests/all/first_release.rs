//! A program written against the first release. It must compile without a warning and pass, so never edit it.

use riskbound::Method::*;
use riskbound::{
    Bound, BoundChoice, BoundMethod, BoundStatus, Decision, ErrorKind, Event, Expr, Law, LoadOptions, LpMode, Method,
    Model, ModelBuilder, Options, Outcomes, Paths, Policy, Regimes, Risk, Scenario, SimulatedPath, Situation, Solution,
    StopReason, Totals, Verdict,
};

/// Each stage needs 1 in a calm regime and 11 in a storm, at a price of 2. The noise has no effect.
fn model() -> riskbound::Result<Model> {
    let mut builder = ModelBuilder::new(2);
    builder.title("Supply").regimes(Regimes::new(["calm", "storm"], [1.0, 0.0], [[0.9, 0.1], [0.5, 0.5]]));
    let (need, noise) = (builder.regime_parameter("need", [1.0, 11.0]), builder.noise("noise"));
    let law: Law = Law::uniform(0.0, 1.0);
    builder.outcomes(Outcomes::sampled([law], 3).seed(1));
    let drift = builder.state("drift").initial(0.0).add();
    let supply = builder.control("supply").min(0.0).cost(2.0).add();
    builder.next(drift, drift + noise).constraint("meet", supply.at_least(need)).terminal_cost(Expr::max(-drift, 0.0));
    Ok(builder.build()?.with_risk(Risk::sum([(0.5, Risk::mean()), (0.5, Risk::avar(0.1)?)])?))
}

#[test]
fn the_library_keeps_its_first_names() -> riskbound::Result<()> {
    let (folder, model) = (tempfile::tempdir().unwrap(), model()?);
    let path = folder.path().join("policy");
    for method in [Cuts, Method::QFactor] {
        let options = Options::new().method(method).lp(LpMode::Auto).bound(BoundChoice::Only(BoundMethod::Exact));
        let options = options.observer(|event| assert!(!matches!(event, Event::Trained { iterations: 0, .. })));
        let solution: Solution = riskbound::solve(&model, &options.save_to(&path))?;
        let Verdict { lower_bound, upper_bound, .. } = solution.verdict();
        assert!([lower_bound, upper_bound].iter().all(|bound| (bound.unwrap() - 15.0).abs() < 1e-6));
        assert_eq!(solution.stopped_by, StopReason::Converged);
        assert!(matches!(solution.bounds()[0], Bound { status: BoundStatus::Certified, .. }));
    }
    let policy = riskbound::resume(Policy::load(&path)?, &model, &Options::new())?.into_policy();
    let Decision { controls, prices, .. } =
        policy.decide(&Situation::at_stage(2).regime("storm").state("drift", 0.5))?;
    assert_eq!((controls[0].1, prices[0].1), (11.0, 2.0));

    std::fs::write(folder.path().join("given.csv"), "regime,noise\ncalm,0.1\nstorm,0.2\n").unwrap();
    let scenarios: Vec<Scenario> = model.read_scenarios(folder.path().join("given.csv"))?;
    let mut totals = Totals::new(policy.model(), 0.05)?;
    for paths in [Paths::sampled(5), Paths::fresh(5).seed(2), Paths::given(scenarios)] {
        policy.simulate(&paths, |path: SimulatedPath| {
            totals.add(path.total);
            Ok::<(), riskbound::Error>(())
        })?;
    }
    assert_eq!((totals.count(), totals.quantile(0.0), totals.quantile(1.0)), (11, 4.0, 24.0));
    assert_eq!(Model::load_with(&path, &LoadOptions::new().relax(true)).unwrap_err().kind(), ErrorKind::Input);
    #[cfg(feature = "cluster")]
    let _ = Options::new()
        .cluster(riskbound::Cluster::new(["localhost:1", "localhost:2"], 0)?.patience(Default::default()));

    let simulate = ["simulate", path.to_str().unwrap(), "--fresh", "--paths", "2"];
    assert!(
        std::process::Command::new(env!("CARGO_BIN_EXE_riskbound")).args(simulate).output().unwrap().status.success()
    );
    Ok(())
}
