//! Generated river systems, which are large enough for presolve, shared cuts, sweeps and the one LP over all stages.

use crate::support::{Dice, Folder, assert_close, assert_mentions, model};
use riskbound::{BoundChoice, LpMode, Model, Options, Policy, Situation, StopReason};
use std::fmt::Write;

const PLANTS: usize = 36;
const RESERVOIRS: usize = 6;

/// Every sixth plant has a reservoir, which starts at `level`. Spilling beyond a soft limit is penalised.
fn river(seed: u64, stages: usize, outcomes: usize, level: f64) -> String {
    let mut dice = Dice::new(seed);
    let below: Vec<usize> = (0..PLANTS).map(|plant| plant + dice.whole(1, 9) as usize).collect();
    let (mut noise, mut states, mut controls, mut rules) = (String::new(), String::new(), String::new(), String::new());
    let mut power = String::from("gas + shortage");
    for plant in 0..PLANTS {
        let inflows: Vec<i32> = (0..outcomes).map(|_| dice.whole(0, 9)).collect();
        writeln!(noise, "in{plant} = {inflows:?}").unwrap();
        writeln!(controls, "run{plant} = {{ min = 0, max = {} }}\nspill{plant} = {{ min = 0 }}", dice.whole(3, 40))
            .unwrap();
        let above: String =
            (0..plant).filter(|&up| below[up] == plant).map(|up| format!(" + run{up} + spill{up}")).collect();
        let water = format!("in{plant}{above} - run{plant} - spill{plant}");
        if plant % (PLANTS / RESERVOIRS) == 2 {
            let next = format!("lake{plant} + 0.7 * ({water})");
            writeln!(states, "lake{plant} = {{ initial = {level}, min = 0, max = 30, next = '{next}' }}").unwrap();
        } else {
            writeln!(rules, "water{plant} = '{water} = 0'").unwrap();
        }
        writeln!(controls, "over{plant} = {{ min = 0, cost = {} }}", dice.whole(1, 3)).unwrap();
        writeln!(rules, "flood{plant} = 'spill{plant} - over{plant} <= {}'", dice.whole(0, 6)).unwrap();
        write!(power, " + {} * run{plant}", f64::from(dice.whole(1, 12)) / 10.0).unwrap();
    }
    let demands: Vec<i32> = (0..stages).map(|_| dice.whole(250, 400)).collect();
    format!(
        "stages = {stages}\nobserve = 'before'\ndiscount = 0.9\n[parameters]\ndemand = {demands:?}\n[noise]\n{noise}\
         [states]\n{states}[controls]\ngas = {{ min = 0, max = 60, cost = 7 }}\nshortage = {{ min = 0, cost = 50 }}\n\
         {controls}[constraints]\npower = '{power} = demand'\n{rules}"
    )
}

/// The cuts come from the presolved LPs, and the exact bound from decisions of the whole ones.
#[test]
fn cuts_of_presolved_twins_meet_the_value_of_the_whole_tree() {
    for (seed, risk) in [(1, "mean"), (2, "0.5*mean + 0.5*avar(0.3)"), (3, "kl(0.2)")] {
        let model = model(&river(seed, 3, 6, 12.0)).with_risk_text(risk).unwrap();
        let solution = riskbound::solve(&model, &Options::new().threads(1).gap_percent(1e-6)).unwrap();
        let verdict = solution.verdict();
        assert_close(verdict.lower_bound.unwrap(), verdict.upper_bound.unwrap(), 1e-7);
    }
}

#[test]
fn sweeps_give_the_same_digits_on_any_threads_and_after_a_break() {
    let (folder, model) = (Folder::new(), model(&river(4, 5, 8, 12.0)));
    let options = |threads, iterations| Options::new().threads(threads).iterations(iterations).bound(BoundChoice::None);
    let bound = |solution: riskbound::Result<riskbound::Solution>| solution.unwrap().verdict().lower_bound.unwrap();
    let whole = bound(riskbound::solve(&model, &options(1, 44)));
    assert_eq!(bound(riskbound::solve(&model, &options(3, 44))), whole);
    assert!(bound(riskbound::solve(&model, &options(1, 15).save_to(folder.path("p")))) < whole);
    assert_eq!(bound(riskbound::resume(Policy::load(folder.path("p")).unwrap(), &model, &options(2, 44))), whole);
}

/// Outcomes that did not count as twins would each need an LP in every pass.
#[test]
fn inflows_that_dwarf_the_other_terms_of_a_next_state_do_not_part_the_twins() {
    let text = river(5, 3, 8, 12.0).replace("0.7 * (in2 ", "0.7 * (1e3 * in2 ");
    let solves = |text: &str| {
        riskbound::solve(&model(text), &Options::new().iterations(4).bound(BoundChoice::None)).unwrap().lp_solves
    };
    assert!(text.contains("1e3") && solves(&text) < 2 * solves(&river(5, 3, 8, 12.0)));
}

/// With microlp, the model is trained by cuts like any other.
fn by_cuts(model: &Model) -> f64 {
    let verdict = riskbound::solve(model, &Options::new().threads(1).lp(LpMode::Microlp)).unwrap().verdict();
    assert_close(verdict.lower_bound.unwrap(), verdict.upper_bound.unwrap(), 1e-7);
    verdict.lower_bound.unwrap()
}

#[test]
fn a_model_with_no_noise_is_solved_in_one_step_and_decides_best_at_any_state() {
    for seed in 0..3 {
        let (folder, text) = (Folder::new(), |level| river(seed, 4, 1, level));
        let solution = riskbound::solve(&model(&text(12.0)), &Options::new().save_to(folder.path("p"))).unwrap();
        assert_eq!((solution.policy().iterations(), solution.stopped_by), (1, StopReason::Converged));
        let optimum = by_cuts(&model(&text(12.0)));
        assert_close(solution.verdict().lower_bound.unwrap(), optimum, 1e-7);
        assert_close(solution.verdict().upper_bound.unwrap(), optimum, 1e-7);

        let policy = Policy::load(folder.path("p")).unwrap();
        let mut totals = Vec::new();
        let visit = |path: riskbound::SimulatedPath| {
            totals.push(path.total);
            Ok::<_, riskbound::Error>(())
        };
        policy.simulate(&riskbound::Paths::in_sample(1), visit).unwrap();
        assert_close(totals[0], optimum, 1e-7);
        let decide = |first: f64| {
            let level = |plant| if plant == 2 { first } else { 3.3 };
            let lakes = (2..PLANTS).step_by(PLANTS / RESERVOIRS);
            policy
                .decide(&lakes.fold(Situation::at_stage(1), |at, plant| at.state(format!("lake{plant}"), level(plant))))
                .unwrap()
        };
        let (low, higher) = (decide(3.3), decide(3.3001));
        assert_close(low.value, by_cuts(&model(&text(3.3))), 1e-7);
        assert_close(low.marginal_values[0].1, (higher.value - low.value) / 1e-4, 1e-5);
        let price = low.prices.iter().find(|price| price.0 == "power").unwrap().1;
        assert!(low.control("shortage") == Some(0.0) || (price - 50.0).abs() < 1e-9, "{price}");
    }
}

#[test]
fn a_model_with_no_noise_and_no_feasible_plan_names_its_conflict() {
    let text =
        river(0, 4, 1, 12.0).replace("min = 0, cost = 50", "min = 0, max = 0").replace("= demand", "= 9 * demand");
    assert_mentions(&riskbound::solve(&model(&text), &Options::new()).unwrap_err().to_string(), &["`power`"]);
}
