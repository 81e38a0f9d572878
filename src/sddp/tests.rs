use crate::testing::{
    RandomModel, assert_below, assert_close, check_against_tree, check_options_against_tree, for_seeds,
};
use crate::{BoundChoice, Formulation, LpMode, Options};

#[test]
fn bounds_meet_at_the_optimum_of_the_whole_tree() {
    for_seeds(400, check_against_tree);
}

/// A regularised trial point may be a state that no policy reaches, or a dead end.
#[test]
fn regularised_and_tilted_passes_change_neither_the_optimum_nor_what_is_infeasible() {
    for_seeds(200, |dice| {
        let method = if dice.chance(0.3) { Formulation::QFactor } else { Formulation::Cuts };
        check_options_against_tree(dice, Options::new().method(method).tune("many_states", "1").unwrap());
    });
}

/// One seed says little: the bound varies by a tenth between them.
#[test]
fn regularised_passes_and_tilted_paths_each_raise_the_bound_of_many_stores_sooner() {
    let path = format!("{}/tests/models/sixteen-lakes.toml", env!("CARGO_MANIFEST_DIR"));
    let model = crate::Model::load(path).unwrap();
    let bounds = |switched_off: &[(&str, &str)]| -> f64 {
        let options = Options::new().threads(1).iterations(96).bound(BoundChoice::None);
        let options = switched_off.iter().fold(options, |options, (name, value)| options.tune(name, value).unwrap());
        (1..=8).map(|seed| crate::solve(&model, &options.clone().seed(seed)).unwrap().policy().lower_bound()).sum()
    };
    let switches = [("regularisation", "false"), ("tilt", "0")];
    let with_neither = bounds(&switches);
    for switch in switches {
        let with_the_other = bounds(&[switch]);
        assert!(with_the_other > 1.02 * with_neither, "{switch:?}: {with_the_other} against {with_neither}");
    }
}

#[test]
fn every_cut_stays_below_the_true_value_function() {
    for_seeds(150, |dice| {
        let random =
            std::iter::repeat_with(|| RandomModel::draw(dice, false)).find(RandomModel::decides_first).unwrap();
        let options = Options::new().threads(1).iterations(12).bound(BoundChoice::None);
        let method = if dice.chance(0.3) { Formulation::QFactor } else { Formulation::Cuts };
        let Ok(solution) = crate::solve(&random.model(), &options.method(method)) else {
            return assert_eq!(random.optimum(), None);
        };
        let policy = &solution.policy().outer;
        for stage in 1..=random.stages {
            // A chain's nodes are numbered by their stage.
            let state = dice.integers(policy.graph().nodes[stage].states, 4);
            if let Some(value) = random.value(stage, &state) {
                assert_below(policy.estimate(stage, &state), value, 1e-7);
                policy.cuts.feasibility_cuts[stage]
                    .iter()
                    .for_each(|feasibility_cut| assert_below(feasibility_cut.violation(&state), 0.0, 1e-7));
            }
        }
    });
}

#[test]
fn microlp_alone_and_the_q_factor_reach_the_same_optimum() {
    for_seeds(60, |dice| {
        let random = RandomModel::draw(dice, true);
        let options = Options::new().threads(1);
        for options in [options.clone().lp(LpMode::Microlp), options.method(Formulation::QFactor)] {
            assert_close(
                crate::solve(&random.model(), &options).unwrap().policy().lower_bound(),
                random.optimum().unwrap(),
                1e-6,
            );
        }
    });
}

#[test]
fn a_converted_model_keeps_its_value() {
    for_seeds(150, |dice| {
        let random = RandomModel::draw(dice, true);
        let model = random.model();
        let problem = crate::formats::sof::read(&model.to_sof().unwrap()).unwrap();
        let converted = crate::Model::new(problem).unwrap().with_risk_text(&model.risk_text()).unwrap();
        let solution = crate::solve(&converted, &Options::new().threads(1)).unwrap();
        assert_close(solution.policy().lower_bound(), random.optimum().unwrap(), 1e-6);
    });
}

#[test]
fn cuts_that_twins_share_stay_below_the_optimum_and_reach_it() {
    for_seeds(60, |dice| {
        let random = RandomModel::draw(dice, true).with_twins(dice);
        let (model, optimum) = (random.model(), random.optimum().unwrap());
        let [early, late] = [5, 600].map(|iterations| {
            let options = crate::Options::new().threads(1).iterations(iterations).bound(crate::BoundChoice::None);
            crate::solve(&model, &options).unwrap().policy().lower_bound()
        });
        crate::testing::assert_below(early, optimum, 1e-7);
        crate::testing::assert_close(late, optimum, 1e-6);
    });
}
