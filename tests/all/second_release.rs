//! A program written against the second release. It must compile without a warning and pass, so never edit it.

use riskbound::{
    BoundChoice, BoundSummary, CarryOver, CutKind, Decision, Distribution, Formulation, History, LoadOptions, Model,
    ModelBuilder, Options, Outcomes, Paths, Policy, SimulatedPath, Situation, Using, ValuePoint, Vary, WideLayout,
};

/// Each day needs 2 units. They cost 1 on the first day and 3 later, and the store holds 3 at most.
fn shop(start: &str, initial: f64, is_whole: bool) -> riskbound::Result<Model> {
    let mut builder = ModelBuilder::new(3);
    builder.calendar(start, "day").cost_unit("EUR").unit("buy", "crates");
    let (price, weather) = (builder.parameter("price", [1.0, 3.0, 3.0]), builder.noise("weather"));
    builder.outcomes(Outcomes::sampled([Distribution::normal(0.0, 1.0)], 2).of([weather]));
    let stock = builder.state("stock").initial(initial).min(0.0).max(3.0).add();
    let buy = builder.control("buy").min(0.0).max(9.0).cost(price).during(1..=3);
    let buy = if is_whole { buy.integer() } else { buy }.add();
    let left = builder.expression("left", stock + buy - 2.0);
    builder.next(stock, left);
    builder.build()
}

#[test]
fn the_library_keeps_the_names_of_its_second_release() -> riskbound::Result<()> {
    let (folder, model) = (tempfile::tempdir().unwrap(), shop("2026-01-01", 0.0, false)?);
    assert_eq!((model.date(2).as_deref(), model.stage_at("2026-01-03")?), (Some("2026-01-02"), 3));
    let options = Options::new().threads(1).method(Formulation::Cuts);
    let inner = options.clone().bound(BoundChoice::Only(riskbound::BoundMethod::Inner)).points(20).iterations(20);
    let solution = riskbound::solve(&model, &inner.save_to(folder.path().join("p")))?;
    let BoundSummary { lower_bound, upper_bound, crossed, nonconvex, .. } = solution.verdict();
    assert!(
        [lower_bound, upper_bound].iter().all(|bound| (bound.unwrap() - 8.0).abs() < 1e-6) && !crossed && !nonconvex
    );
    assert!(solution.to_json().contains("\"gap_percent\""));

    let policy = Policy::load_with_threads(folder.path().join("p"), 1)?;
    for asked in [Using::Cuts, Using::Inner] {
        let Decision { controls, expressions, using, .. } = policy.decide(&Situation::at_stage(1).using(asked))?;
        assert!((controls[0].1 - 5.0).abs() < 1e-6 && (expressions[0].1 - 3.0).abs() < 1e-6 && using == asked);
    }
    let curve = policy.values(&Vary::state("stock").at_stage(2).min(0.0).max(3.0).points(2))?;
    assert!(matches!(curve[1], ValuePoint { stage: 2, value, .. } if (value - 3.0).abs() < 1e-6));
    assert!(policy.cuts_csv()?.starts_with("stage,date,regime,at,constant,stock"));
    let layout = WideLayout::new(policy.model());
    policy.simulate(&Paths::in_sample(2).threads(1), |path: SimulatedPath| {
        assert!((path.total - 8.0).abs() < 1e-6 && layout.row(&path.stages[0]).len() == layout.names().len());
        Ok::<(), riskbound::Error>(())
    })?;

    let warm = riskbound::solve(&shop("2026-01-01", 1.0, false)?, &options.clone().start_from(policy))?;
    assert!(matches!(warm.carry_over, Some(CarryOver { shift: 0, cuts_kept: 1.., .. })));
    let whole = riskbound::solve(&shop("2026-01-01", 0.5, true)?, &options.clone().cuts(CutKind::Lagrangian))?;
    assert!((whole.verdict().upper_bound.unwrap() - 10.0).abs() < 1e-6);

    let mut builder = ModelBuilder::new(1);
    let rain = builder.noise("rain");
    builder.history([rain], History::new([[1.0], [3.0]])).stage_cost(rain);
    let text = r#"{ "stages": 1, "noise": { "table": "t" }, "cost": { "stage": "rain" } }"#;
    for model in [builder.build()?, Model::from_json(text, &LoadOptions::new().table("t", "rain\n1\n3\n"))?] {
        assert!((riskbound::solve(&model, &options)?.verdict().upper_bound.unwrap() - 2.0).abs() < 1e-9);
    }
    Ok(())
}
