//! On small trees, a rule's value is what a recursion says, and it stands in order with the optimum and the baselines.

use crate::support::*;
use serde_json::Value;

const MODELS: u64 = 20;
const PROBABILITIES: [f64; 3] = [0.25, 0.5, 0.25];
const MOVES: [[f64; 2]; 2] = [[0.75, 0.25], [0.5, 0.5]];
const DISCOUNT: f64 = 0.9;

/// A shop with backlog, and the rule that orders up to a level.
#[derive(Debug)]
struct Shop {
    stages: i32,
    /// 1 for costs, and -1 if they are written as rewards.
    sign: f64,
    sees_demand: bool,
    has_regimes: bool,
    is_integer: bool,
    aversion: f64,
    demands: [f64; 3],
    prices: [f64; 2],
    shortage: f64,
    level: f64,
}

impl Shop {
    fn new(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let mut whole = |low, high| f64::from(dice.whole(low, high));
        let has_regimes = whole(0, 2) == 0.0;
        let price = whole(1, 3);
        Self {
            stages: whole(2, 3) as i32,
            sign: 2.0 * whole(0, 1) - 1.0,
            sees_demand: whole(0, 1) == 0.0,
            has_regimes,
            is_integer: whole(0, 3) == 0.0,
            aversion: 0.4 * whole(0, 2),
            demands: [whole(0, 2), whole(3, 6), whole(7, 12)],
            prices: [price, if has_regimes { whole(2, 6) } else { price }],
            shortage: whole(3, 9),
            level: whole(2, 12),
        }
    }

    fn text(&self) -> String {
        let Self { stages, sign, demands, prices, shortage, is_integer, aversion, .. } = self;
        let (sense, observe) =
            (if *sign > 0.0 { "min" } else { "max" }, if self.sees_demand { "before" } else { "after" });
        let price = match self.has_regimes {
            true => format!(
                "[regimes]\nnames = ['a', 'b']\ninitial = 'a'\ntransition = {MOVES:?}\nparameters.price = {prices:?}"
            ),
            false => format!("[parameters]\nprice = {}", prices[0]),
        };
        format!(
            "stages = {stages}\nsense = '{sense}'\nobserve = '{observe}'\ndiscount = {DISCOUNT}
risk = '{}*mean + {aversion}*avar(0.3)'
{price}
[noise]\ndemand = {demands:?}\nprobability = {PROBABILITIES:?}
[states]\nstock = {{ initial = 2, next = 'stock + order - demand' }}
[controls]\norder = {{ min = 0, max = 7, integer = {is_integer} }}
[cost]\nstage = '{sign} * (price * order + max(0.5 * (stock + order - demand), {shortage} * (demand - stock - order)))'
terminal = '{sign} * 2 * max(-stock, 0)'",
            1.0 - aversion
        )
    }

    fn rule(&self) -> String {
        let seen = if self.sees_demand { " + demand" } else { "" };
        format!("[rule]\norder = 'min(7, max(0, {} - price - stock{seen}))'", self.level)
    }

    fn measure(aversion: f64, mut outcomes: Vec<(f64, f64)>) -> f64 {
        outcomes.sort_by(|a, b| b.1.total_cmp(&a.1));
        let (mut left, mut value) = (0.3_f64, 0.0);
        for (probability, cost) in outcomes {
            value += ((1.0 - aversion) * probability + aversion * probability.min(left) / 0.3) * cost;
            left = (left - probability).max(0.0);
        }
        value
    }

    /// The rule's cost from the point at which a stage's regime is known, or is about to be drawn by `odds`.
    fn cost_from(&self, stage: i32, stock: f64, odds: [f64; 2], aversion: f64) -> f64 {
        if stage > self.stages {
            return 2.0 * (-stock).max(0.0);
        }
        let mut outcomes = Vec::new();
        for regime in (0..2).filter(|&regime| odds[regime] > 0.0) {
            let moves = if self.has_regimes { MOVES[regime] } else { [1.0, 0.0] };
            for (demand, probability) in self.demands.into_iter().zip(PROBABILITIES) {
                let wanted = self.level - self.prices[regime] - stock + if self.sees_demand { demand } else { 0.0 };
                let (order, weight) = (wanted.clamp(0.0, 7.0), odds[regime] * probability);
                let left = stock + order - demand;
                let cost = self.prices[regime] * order + (0.5 * left).max(-self.shortage * left);
                let then = |odds| cost + DISCOUNT * self.cost_from(stage + 1, left, odds, aversion);
                if self.sees_demand {
                    outcomes.push((weight, then(moves)));
                } else {
                    outcomes.extend([(weight * moves[0], then([1.0, 0.0])), (weight * moves[1], then([0.0, 1.0]))]);
                }
            }
        }
        Self::measure(aversion, outcomes)
    }
}

#[test]
fn foresight_the_optimum_and_every_rule_stand_in_order() {
    let mut strictly = 0;
    for seed in 0..MODELS {
        let (shop, folder) = (Shop::new(seed), Folder::new());
        println!("{seed}: {shop:?}");
        folder.write("m.toml", shop.text()).write("rule.toml", shop.rule());
        let side = if shop.sign > 0.0 { "upper_bound" } else { "lower_bound" };
        let cost = |run: &Value, key: &str| shop.sign * run[key].as_f64().unwrap();
        let evaluate = |words: &[&str]| folder.json(&[&["evaluate", "m.toml"], words].concat());
        let optimum = cost(&folder.json(&["solve", "m.toml", "--save", "p"]), side);

        let rule = evaluate(&["--rule", "rule.toml", "--against", "p"]);
        let value = shop.cost_from(1, 2.0, [1.0, 0.0], shop.aversion);
        assert_close(cost(&rule, "mean"), shop.cost_from(1, 2.0, [1.0, 0.0], 0.0), 1e-10);
        assert_close(cost(&rule, side), value, 1e-10);
        assert!((rule["against"]["gap"].as_f64().unwrap() - (value - optimum)).abs() < 1e-6);

        let (seer, plan) = (evaluate(&["--baseline", "foresight"]), evaluate(&["--baseline", "deterministic"]));
        assert!(seer[side].is_null() && cost(&seer, "mean") <= cost(&rule["against"], "mean") + 1e-9);
        assert!(cost(&seer, "mean") <= optimum + 1e-9 && optimum <= value.min(cost(&plan, side)) + 1e-9);
        assert!(cost(&plan, "mean") <= cost(&plan, side) + 1e-9);
        strictly += usize::from(cost(&seer, "mean") < optimum - 0.01 && optimum < cost(&plan, side) - 0.01);

        folder.write("cuts.csv", folder.run(&["cuts", "p"]));
        assert!(optimum <= cost(&evaluate(&["--cuts", "cuts.csv"]), side) + 1e-9);
    }
    assert!(strictly >= 8, "{strictly}");
}

/// The tree has 3^16 paths, but the rule comes to few states, and the recursion needs only those.
#[test]
fn a_sampled_bound_lies_just_above_the_value_of_a_rule() {
    let shop = Shop {
        stages: 16,
        sign: 1.0,
        sees_demand: false,
        has_regimes: false,
        is_integer: false,
        aversion: 0.4,
        demands: [1.0, 4.0, 7.0],
        prices: [1.0; 2],
        shortage: 4.0,
        level: 6.0,
    };
    // The rule always reaches its level of 5, so a stage's cost and the next one's order depend on one demand alone.
    let step = |after: &dyn Fn(f64) -> f64| {
        let cost = |demand: f64| (0.5 * (5.0 - demand)).max(4.0 * (demand - 5.0)) + DISCOUNT * after(demand);
        Shop::measure(0.4, PROBABILITIES.into_iter().zip(shop.demands.map(cost)).collect())
    };
    let last = step(&|demand| 2.0 * (demand - 5.0).max(0.0));
    let value = 3.0 + (1..16).fold(last, |later, _| step(&|demand| demand + later));
    let folder = Folder::new();
    folder.write("m.toml", shop.text()).write("rule.toml", shop.rule());
    let run = folder.json(&["evaluate", "m.toml", "--rule", "rule.toml", "--confidence", "0.999"]);
    let bound = run["upper_bound"].as_f64().unwrap();
    assert!(run["exact"] == false && value <= bound && bound < 1.05 * value, "{bound} for {value}");
}
