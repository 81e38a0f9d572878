//! Integer decisions, held against the whole scenario tree as one mixed-integer program that microlp solves.

use crate::support::*;
use microlp::{ComparisonOp, OptimizationDirection, Problem, Variable};
use riskbound::{BoundStatus, CutKind, Options, Situation};

/// Machines that cost something to start and to keep on, with a store if the states are not all to be binary.
struct Plant {
    /// For each machine: its capacity, and the costs of starting, of being on and of each unit.
    machines: Vec<[f64; 4]>,
    demands: [f64; 2],
    store: f64,
    /// The weight of the worse outcome's cost, beside the mean.
    aversion: f64,
}

const STAGES: usize = 3;
const SHORTAGE: f64 = 20.0;

impl Plant {
    fn draw(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let mut number = |low, high| f64::from(dice.whole(low, high));
        Self {
            machines: (0..2).map(|_| [number(3, 8), number(0, 25), number(1, 9), number(1, 4)]).collect(),
            demands: [number(0, 4), number(5, 12)],
            store: if seed.is_multiple_of(2) { 0.0 } else { number(2, 6) },
            aversion: number(0, 2) / 2.0,
        }
    }

    fn text(&self) -> String {
        let column = |k: usize| self.machines.iter().map(|machine| machine[k]).collect::<Vec<_>>();
        let (state, level, kept) = match self.store > 0.0 {
            true => ("level = { initial = 0, next = 'kept' }", "level", self.store),
            false => ("", "0", 0.0),
        };
        format!(
            "stages = {STAGES}\nobserve = 'before'\nrisk = '{}*mean + {}*worst'\n[sets]\nm = 2
            [parameters]\nsize = {{ for = 'm', values = {:?} }}\nstart = {{ for = 'm', values = {:?} }}
            idle = {{ for = 'm', values = {:?} }}\nfuel = {{ for = 'm', values = {:?} }}\n[noise]\ndemand = {:?}
            [states]\nwas = {{ for = 'i in m', binary = true, initial = 0, next = 'on[i]' }}\n{state}
            [controls]\non = {{ for = 'i in m', binary = true, cost = 'idle[i]' }}
            made = {{ for = 'i in m', min = 0, cost = 'fuel[i]' }}
            short = {{ min = 0, cost = {SHORTAGE} }}\nkept = {{ min = 0, max = {kept} }}
            [constraints]\nroom = {{ for = 'i in m', rule = 'made[i] <= size[i] * on[i]' }}
            meet = 'sum(made) + short + {level} - kept >= demand'
            [cost]\nstage = 'sum(start[i] * max(on[i] - was[i], 0) for i in m)'",
            1.0 - self.aversion,
            self.aversion,
            column(0),
            column(1),
            column(2),
            column(3),
            self.demands
        )
    }

    /// Adds the subtree from a stage on. Returns a variable that is at least its risk-adjusted cost.
    fn subtree(&self, tree: &mut Problem, stage: usize, before: Option<(&[Variable], Variable)>) -> Variable {
        let positive = |tree: &mut Problem| tree.add_var(0.0, (0.0, f64::INFINITY));
        let (value, worst) = (tree.add_var(f64::from(stage == 1), (0.0, f64::INFINITY)), positive(tree));
        let mut risk = vec![(value, 1.0), (worst, -self.aversion)];
        for demand in self.demands {
            let (total, short, kept) = (positive(tree), positive(tree), tree.add_var(0.0, (0.0, self.store)));
            let (mut cost, mut supply) = (vec![(total, -1.0), (short, SHORTAGE)], vec![(short, 1.0), (kept, -1.0)]);
            let on: Vec<Variable> = self.machines.iter().map(|_| tree.add_binary_var(0.0)).collect();
            for (k, &[size, start, idle, fuel]) in self.machines.iter().enumerate() {
                let (made, started) = (positive(tree), positive(tree));
                tree.add_constraint([(made, 1.0), (on[k], -size)], ComparisonOp::Le, 0.0);
                let rise = [(started, 1.0), (on[k], -1.0)].into_iter().chain(before.map(|before| (before.0[k], 1.0)));
                tree.add_constraint(rise, ComparisonOp::Ge, 0.0);
                cost.extend([(started, start), (on[k], idle), (made, fuel)]);
                supply.push((made, 1.0));
            }
            supply.extend(before.map(|before| (before.1, 1.0)));
            cost.extend((stage < STAGES).then(|| (self.subtree(tree, stage + 1, Some((&on, kept))), 1.0)));
            tree.add_constraint(supply, ComparisonOp::Ge, demand);
            tree.add_constraint(cost, ComparisonOp::Le, 0.0);
            tree.add_constraint([(worst, 1.0), (total, -1.0)], ComparisonOp::Ge, 0.0);
            risk.push((total, -(1.0 - self.aversion) / 2.0));
        }
        tree.add_constraint(risk, ComparisonOp::Ge, 0.0);
        value
    }

    fn optimum(&self) -> f64 {
        let mut tree = Problem::new(OptimizationDirection::Minimize);
        self.subtree(&mut tree, 1, None);
        tree.solve().unwrap().into_solution().ok().unwrap().objective()
    }
}

#[test]
fn the_bounds_hold_the_optimum_between_them_and_meet_when_all_states_are_binary() {
    for seed in 0..16 {
        let plant = Plant::draw(seed);
        let (model, optimum) = (model(&plant.text()), plant.optimum());
        println!("{}\n{optimum}", plant.text());
        let room = 1e-6 * optimum;
        for cuts in [CutKind::Auto, CutKind::Benders, CutKind::Strengthened, CutKind::Lagrangian] {
            let solution = riskbound::solve(&model, &Options::new().cuts(cuts).iterations(48).threads(1)).unwrap();
            assert!(solution.verdict().lower_bound.unwrap() <= optimum + room, "{cuts:?}");
            let bounds = solution.bounds();
            let standing = bounds.iter().filter(|bound| bound.status == BoundStatus::Certified);
            assert!(standing.filter_map(|bound| bound.value).all(|value| value >= optimum - room), "{cuts:?}");
            assert!(solution.verdict().upper_bound.unwrap() >= optimum - room, "{cuts:?}");
        }
        if plant.store == 0.0 {
            assert_optimum(&model, optimum, 1e-6);
        }
    }
}

/// A set-up cost behind a limit so large that the relaxation all but ignores it.
const SET_UP: &str = "stages = 2\n[states]\nstock = { initial = 0, min = 0, next = 'stock + make - 3' }
[controls]\nopen = { binary = true, cost = 100 }\nmake = { min = 0, cost = 1 }
[constraints]\nlink = 'make <= 1e9 * open'\n[cost]\nstage = 'stock'";

#[test]
fn a_large_limit_does_not_let_a_fraction_pass_for_zero() {
    let solution = solve(&model(SET_UP));
    assert_close(solution.verdict().upper_bound.unwrap(), 109.0, 1e-9);
    assert!(solution.verdict().lower_bound.unwrap() <= 109.0 + 1e-7);
    assert_eq!(solution.policy().decide(&Situation::at_stage(1)).unwrap().control("open"), Some(1.0));
}

#[test]
fn integers_survive_saving_and_conversion_and_relaxing_drops_them() {
    let folder = Folder::new();
    let machines = vec![[7.0, 9.0, 6.0, 2.0], [4.0, 3.0, 5.0, 3.0]];
    let plant = Plant { machines, demands: [2.0, 9.0], store: 0.0, aversion: 0.5 };
    folder.write("m.toml", plant.text()).run(&["convert", "m.toml", "m.sof.json"]);
    let risk = format!("{}*mean + {}*worst", 1.0 - plant.aversion, plant.aversion);
    let run = folder.json(&["solve", "m.sof.json", "--risk", &risk]);
    assert_close(run["lower_bound"].as_f64().unwrap(), plant.optimum(), 1e-6);
    let relaxed = folder.json(&["solve", "m.toml", "--relax"]);
    assert!(
        relaxed["relaxed"] == true && relaxed["upper_bound"].as_f64().unwrap() < plant.optimum() - 0.1,
        "{relaxed}"
    );
    folder.run(&["solve", "m.toml", "--save", "p"]);
    folder.run(&["simulate", "p", "--paths", "20", "--wide", "--out", "o.csv"]);
    let table = rows(&folder.read("o.csv"));
    let switches: Vec<&str> = table.iter().map(|row| row["on[1]"].as_str()).filter(|cell| !cell.is_empty()).collect();
    assert!(switches.len() == 60 && switches.iter().all(|cell| ["0", "1"].contains(cell)), "{switches:?}");
}

#[test]
fn an_integer_dead_end_and_an_unbounded_integer_are_named() {
    let one = |control: &str, rule: &str| {
        format!("stages = 1\n[controls]\nn = {{ integer = true, {control} }}\n[constraints]\nrule = '{rule}'")
    };
    let folder = Folder::new();
    let stuck = folder.write("m.toml", one("min = 0, max = 9", "2 * n = 3")).failure(&["solve", "m.toml"], 2);
    assert_mentions(&stuck, &["stage 1", "no whole values of `n`"]);
    let endless = folder.write("m.toml", one("cost = -1", "n >= 0")).failure(&["solve", "m.toml"], 2);
    assert_mentions(&endless, &["unbounded", "`n`"]);
}

/// Crates go out in pallets of 3 or 5 on the last day, and none may be left. So only some stocks are feasible: not 1, 2, 4 or 7.
fn pallets(stages: usize, head: &str) -> String {
    format!(
        "stages = {stages}\nobserve = 'before'\n{head}\n[noise]\nprice = [2, 3, 7]\n\
         [states]\nstock = {{ initial = 0, min = 0, max = 7.5, next = 'stock + buy - 3 * small - 5 * large' }}\n\
         [controls]\nbuy = {{ min = 0, cost = 1, stages = {} }}\n\
         small = {{ min = 0, integer = true, cost = '-3 * price', stages = {stages} }}\n\
         large = {{ min = 0, integer = true, cost = '-5 * price', stages = {stages} }}\n\
         [constraints]\nempty = {{ rule = 'stock = 3 * small + 5 * large', stages = {stages} }}",
        stages - 2
    )
}

#[test]
fn a_small_tree_is_solved_whole_under_any_measure_and_after_a_save() {
    let folder = Folder::new();
    for risk in ["mean", "0.5*mean + 0.5*avar(0.4)", "kl(0.1)", "entropic(0.05)"] {
        let model = model(&pallets(3, &format!("risk = '{risk}'")));
        let sales = risk.parse::<riskbound::Risk>().unwrap().value(&[-12.0, -18.0, -42.0], &[1.0 / 3.0; 3]).unwrap();
        assert_optimum(&model, 6.0 + sales, 1e-7);
        solve(&model).policy().save(folder.path("p")).unwrap();
        let decision = riskbound::Policy::load(folder.path("p"))
            .unwrap()
            .decide(&Situation::at_stage(1).state("stock", 0.25).state("price", 4.0))
            .unwrap();
        assert_close(decision.control("buy").unwrap(), 5.75, 1e-9);
        assert_close(decision.value, 5.75 + sales, 1e-7);
    }
    let stuck = pallets(3, "").replace("initial = 0, min = 0", "initial = 7, min = 0");
    assert_mentions(
        &folder.write("m.toml", stuck).failure(&["solve", "m.toml"], 2),
        &["infeasible", "whole numbers", "stage 3"],
    );
}

#[test]
fn a_saved_q_factor_policy_still_looks_past_its_dead_ends() {
    let folder = Folder::new();
    folder.write("m.toml", pallets(3, "risk = 'avar(0.5)'"));
    let solved = folder.json(&["solve", "m.toml", "--method", "q-factor", "--iterations", "2", "--save", "p"]);
    assert_close(folder.json(&["simulate", "p", "--tail", "0.1"])["max"].as_f64().unwrap(), 6.0 - 12.0, 1e-9);
    assert_close(solved["upper_bound"].as_f64().unwrap(), 6.0 - 14.0, 1e-9);
}

#[test]
fn a_large_tree_looks_past_its_dead_ends() {
    let verdict = riskbound::solve(&model(&pallets(9, "")), &Options::new().iterations(16)).unwrap().verdict();
    assert_close(verdict.upper_bound.unwrap(), 6.0 - 24.0, 1e-9);
    assert!(verdict.lower_bound.unwrap() <= -18.0 + 1e-7);
}

/// Each day, the tonnage that was promised the day before needs whole trucks. Cuts see 10 a tonne, and promise all 14.
#[test]
fn a_large_tree_looks_ahead_where_that_pays_and_says_where_its_cuts_do_not_hold() {
    let text = "stages = 9\nobserve = 'before'\n[noise]\nextra = [0, 1, 2]\n[states]\npromised = { initial = 0, min = 0, max = 14, next = 'promise' }\n\
                [controls]\npromise = { min = 0, integer = true, cost = -13, stages = [1, 8] }\ntrucks = { min = 0, integer = true, cost = 100, stages = [2, 9] }\n\
                [constraints]\ncarried = { rule = '10 * trucks >= promised + extra', stages = [2, 9] }";
    let solution = riskbound::solve(&model(text), &Options::new().iterations(2)).unwrap();
    // A promise of 8 always fits one truck. One of 9 needs a second on a third of the days.
    assert_close(solution.verdict().upper_bound.unwrap(), 8.0 * (100.0 - 13.0 * 8.0), 1e-9);
    assert!(!solution.verdict().nonconvex);
    let decide = |promised: f64| {
        solution.policy().decide(&Situation::at_stage(3).state("promised", promised).state("extra", 1.0)).unwrap()
    };
    assert_eq!([8.0, 7.5].map(|promised| decide(promised).out_of_reach), [false, true]);
}

/// Whole decisions open no depot or all, where the relaxation's slopes say nothing of the depots between.
#[test]
fn the_lower_bound_is_not_below_that_of_the_relaxation() {
    let mut dice = Dice::new(5);
    let mut list = |count: usize, low: i32, high: i32| (0..count).map(|_| dice.whole(low, high)).collect::<Vec<_>>();
    let (rents, hours, calls) = (
        list(8, 40, 75),
        (0..10).map(|_| list(8, 1, 25)).collect::<Vec<_>>(),
        (0..10).map(|_| list(72, 0, 1)).collect::<Vec<_>>(),
    );
    let text = format!(
        "stages = 1\n[sets]\ndepot = 8\nclient = 10\n[parameters]\nrent = {{ for = 'depot', values = {rents:?} }}\n\
         hours = {{ for = 'client, depot', values = {hours:?} }}\n[noise]\ncalls = {{ for = 'client', values = {calls:?} }}\n\
         [controls]\nopen = {{ for = 'd in depot', binary = true, cost = 'rent[d]' }}\novertime = {{ for = 'depot', min = 0, cost = 1000, observe = 'before' }}\n\
         serve = {{ for = 'c in client, d in depot', binary = true, cost = '-hours[c, d]', observe = 'before' }}\n\
         [constraints]\nonce = {{ for = 'c in client', rule = 'sum(serve[c, d] for d in depot) = calls[c]' }}\n\
         room = {{ for = 'd in depot', rule = 'sum(hours[c, d] * serve[c, d] for c in client) <= 39 * open[d] + overtime[d]' }}"
    );
    let folder = Folder::new();
    folder.write("m.toml", text);
    let bound = |flags: &[&str]| {
        folder.json(&[&["solve", "m.toml", "--iterations", "8", "--batch", "1", "--bound", "none"], flags].concat())["lower_bound"].as_f64().unwrap()
    };
    let (own, relaxed, at_whole_points) = (bound(&[]), bound(&["--relax"]), bound(&["--cuts", "benders"]));
    assert!(own >= relaxed && relaxed > at_whole_points, "{own}, {relaxed}, {at_whole_points}");
}

/// A cost that no decision changes moves the optimum by just that much.
#[test]
fn a_fixed_cost_hides_no_solution_and_lifts_no_bound() {
    let packing = "[controls]\na = { binary = true, cost = -10 }\nb = { binary = true, cost = -12 }\nc = { binary = true, cost = -8 }\n\
                   [constraints]\nroom = '5 * a + 4 * b + 4 * c <= 10'";
    let covering = "[controls]\nvans = { min = 0, integer = true, cost = 7 }\nlorries = { min = 0, integer = true, cost = 14 }\n\
                    [constraints]\nload = '3 * vans + 7 * lorries >= 9'";
    for ((body, optimum), fixed) in
        [(packing, -22.0), (covering, 21.0)].into_iter().flat_map(|case| [(case, 100.0), (case, -100.0)])
    {
        let text = format!("stages = 2\n{body}\n[cost]\nstage = {fixed}");
        let verdict = riskbound::solve(&model(&text), &Options::new().iterations(4).cuts(CutKind::Strengthened))
            .unwrap()
            .verdict();
        assert_close(verdict.upper_bound.unwrap(), 2.0 * (optimum + fixed), 1e-9);
        assert!(verdict.lower_bound.unwrap() <= 2.0 * (optimum + fixed) + 1e-9, "{verdict:?}");
    }
}

/// Only a stock of 0 can arise, where the last need takes a whole crate. At a stock of 1 it is met for nothing.
#[test]
fn exported_cuts_and_values_hold_at_states_that_training_cannot_reach() {
    let text = "stages = 3\n[parameters]\nneed = [0, 0, 1]\n[states]\nstock = { initial = 0, min = 0, next = 'stock + buy' }\n\
                [controls]\nbuy = { min = 0, max = 0 }\ncrates = { min = 0, integer = true, cost = 10 }\n\
                [constraints]\nmet = '2 * crates + stock >= need'";
    let options = Options::new().cuts(riskbound::CutKind::Lagrangian).iterations(8);
    let policy = riskbound::solve(&model(text), &options).unwrap().into_policy();
    assert_close(policy.verdict().lower_bound.unwrap(), 10.0, 1e-9);
    let cuts = rows(&policy.cuts_csv().unwrap());
    let at_one =
        cuts.iter().map(|cut| ["constant", "stock"].iter().map(|key| cut[*key].parse::<f64>().unwrap()).sum::<f64>());
    assert!(cuts.len() >= 3 && at_one.fold(f64::MIN, f64::max) <= 1e-9, "{cuts:?}");
    let decision = policy.decide(&Situation::at_stage(2).state("stock", 1.0)).unwrap();
    assert!(decision.out_of_reach && decision.value <= 1e-9, "{decision:?}");
    let values = policy.values(&riskbound::Vary::state("stock").at_stage(2).min(0.0).max(1.0).points(2)).unwrap();
    assert!(values[0].value > 9.99 && values[1].value <= 1e-9, "{values:?}");
}
