//! A risk measure of the total cost.

use crate::support::*;
use microlp::{ComparisonOp, OptimizationDirection, Problem, Variable};
use riskbound::{Model, Policy, Risk, Situation};

const DISCOUNT: f64 = 0.9;

struct Shop {
    demands: [f64; 3],
    sees_demand: bool,
    /// 1 for a cost, and -1 for a reward.
    sign: f64,
    tail: f64,
}

impl Shop {
    fn model(&self) -> Model {
        let Self { demands, sign, tail, .. } = self;
        model(&format!(
            "stages = 3\ndiscount = {DISCOUNT}\nobserve = '{}'\nsense = '{}'\nrisk = 'total(0.3*mean + 0.7*avar({tail}))'\n[noise]\ndemand = {demands:?}\n\
             [states]\nstock = {{ initial = 1, next = 'stock + order - demand' }}\n[controls]\norder = {{ min = 0, max = 5, cost = {sign} }}\n\
             [cost]\nstage = '{sign} * max(stock + order - demand, 3 * (demand - stock - order))'\nterminal = '{sign} * 2 * abs(stock)'",
            if self.sees_demand { "before" } else { "after" },
            if *sign > 0.0 { "min" } else { "max" },
        ))
    }

    /// Adds the tree below a stock. Returns the terms of each path's discounted cost.
    fn paths(&self, lp: &mut Problem, stage: i32, stock: Variable) -> Vec<Vec<(Variable, f64)>> {
        let (free, discount) = ((f64::NEG_INFINITY, f64::INFINITY), DISCOUNT.powi(stage));
        let kinked = |lp: &mut Problem, level: Variable, slopes: [f64; 2]| {
            let cost = lp.add_var(0.0, (0.0, f64::INFINITY));
            slopes
                .into_iter()
                .for_each(|slope| lp.add_constraint([(cost, 1.0), (level, -slope)], ComparisonOp::Ge, 0.0));
            (cost, discount)
        };
        if stage == 3 {
            return vec![vec![kinked(lp, stock, [2.0, -2.0])]];
        }
        let (blind, mut paths) = (lp.add_var(0.0, (0.0, 5.0)), Vec::new());
        for demand in self.demands {
            let (order, next) =
                (if self.sees_demand { lp.add_var(0.0, (0.0, 5.0)) } else { blind }, lp.add_var(0.0, free));
            lp.add_constraint([(stock, 1.0), (order, 1.0), (next, -1.0)], ComparisonOp::Eq, demand);
            let own = [(order, discount), kinked(lp, next, [1.0, -3.0])];
            paths.extend(self.paths(lp, stage + 1, next).into_iter().map(|later| [&own[..], &later].concat()));
        }
        paths
    }

    fn optimum(&self) -> f64 {
        let mut lp = Problem::new(OptimizationDirection::Minimize);
        let (start, threshold) = (lp.add_var(0.0, (1.0, 1.0)), lp.add_var(0.7, (0.0, 1e3)));
        for path in self.paths(&mut lp, 0, start) {
            let [total, excess] = [0.3, 0.7 / self.tail].map(|weight| lp.add_var(weight / 27.0, (0.0, f64::INFINITY)));
            lp.add_constraint(path.into_iter().chain([(total, -1.0)]), ComparisonOp::Eq, 0.0);
            lp.add_constraint([(threshold, 1.0), (total, -1.0), (excess, 1.0)], ComparisonOp::Ge, 0.0);
        }
        lp.solve().unwrap().into_solution().unwrap().objective()
    }

    /// The total cost of each path when `decide` is told the cost so far.
    fn totals(&self, policy: &Policy, stage: usize, stock: f64, so_far: f64) -> Vec<f64> {
        let discount = DISCOUNT.powi(stage as i32 - 1);
        if stage == 4 {
            return vec![so_far + discount * 2.0 * stock.abs()];
        }
        let after = |demand: f64| {
            let known = Situation::at_stage(stage).state("stock", stock).state("cost_so_far", self.sign * so_far);
            let decision =
                policy.decide(&if self.sees_demand { known.state("demand", demand) } else { known }).unwrap();
            assert_eq!((decision.controls.len(), decision.marginal_values.len(), decision.prices.len()), (1, 2, 0));
            let (order, left) = (decision.controls[0].1, stock + decision.controls[0].1 - demand);
            self.totals(policy, stage + 1, left, so_far + discount * (order + left.max(-3.0 * left)))
        };
        self.demands.into_iter().flat_map(after).collect()
    }
}

#[test]
fn the_optimum_is_that_of_the_whole_tree_and_the_saved_policy_reaches_it() {
    let folder = Folder::new();
    for seed in 0..8 {
        let mut dice = Dice::new(seed);
        let demands = [(0, 2), (3, 5), (6, 8)].map(|(low, high)| f64::from(dice.whole(low, high)));
        let shop = Shop {
            demands,
            sees_demand: seed % 2 == 0,
            sign: [1.0, -1.0][seed as usize / 4],
            tail: 0.05 + 0.5 * dice.uniform(),
        };
        let (model, optimum) = (shop.model(), shop.optimum());
        assert_optimum(&model, shop.sign * optimum, 1e-6);
        solve(&model).policy().save(folder.path("p")).unwrap();
        let policy = Policy::load(folder.path("p")).unwrap();
        assert!(policy.model().risk_text() == model.risk_text() && !policy.model().is_risk_neutral());
        let (totals, risk) = (shop.totals(&policy, 1, 1.0, 0.0), format!("0.3*mean + 0.7*avar({})", shop.tail));
        assert_close(risk.parse::<Risk>().unwrap().value(&totals, &[1.0 / 27.0; 27]).unwrap(), optimum, 1e-5);
        let summary = folder.json(&["simulate", "p", "--paths", "600"]);
        let worst = summary[if shop.sign > 0.0 { "max" } else { "min" }].as_f64().unwrap();
        assert_close(shop.sign * worst, totals.into_iter().fold(0.0, f64::max), 1e-5);

        let neutral = solve(&model.with_risk(Risk::mean())).verdict().upper_bound.unwrap();
        assert_optimum(&policy.model().clone().with_risk(Risk::mean()), neutral, 1e-6);
    }
}

#[test]
fn no_result_shows_the_threshold_and_what_cannot_be_done_is_refused() {
    let folder = Folder::new();
    folder.run(&["init", "pension", "."]);
    let summary = folder.run(&[
        "solve",
        "pension.toml",
        "--iterations",
        "32",
        "--bound",
        "none",
        "--save",
        "p",
        "--report",
        "r.html",
    ]);
    folder.run(&["simulate", "p", "--paths", "3", "--out", "paths.csv"]);
    let (values, check) =
        (folder.run(&["values", "p", "--vary", "wealth", "--points", "2"]), folder.run(&["check", "pension.toml"]));
    for text in [&summary, &folder.read("r.html"), &folder.read("paths.csv"), &values, &check] {
        assert!(!text.contains("cost_so_far."), "{text}");
    }
    assert_mentions(&summary, &["total(0.5*mean + 0.5*avar(0.1))", "risk-adjusted"]);
    let text = folder.read("pension.toml");
    assert_refused(&folder, &text.replace("avar(0.1)", "kl(0.1)"), &["line 6", "`mean`, `avar`"]);
    assert_refused(&folder, &text.replace("initial = 100", "initial = [90, 100]"), &["known start"]);
    assert_refused(&folder, &text.replace("\"total(", "\"0.5*mean + 0.5*total("), &["whole measure"]);
}
