//! The answer must not depend on units, on limits that are never reached, or on how estimates of size add up.

use crate::support::{assert_close, assert_optimum, model, solve};
use riskbound::{BoundChoice, BoundMethod, Options};

#[test]
fn a_huge_cost_to_go_of_either_sign_needs_no_hint() {
    for (cost, optimum) in [("-1e9 * x", -6e10), ("1e11 * (30 - x)", 6e12)] {
        let text = format!(
            "stages = 4\n[states]\nx = {{ initial = 0, next = 'x + u' }}\n[controls]\nu = {{ max = 10 }}\n[cost]\nstage = '{cost}'"
        );
        assert_optimum(&model(&text), optimum, 1e-9);
    }
}

/// The inventory example, with goods and money in other units.
#[test]
fn the_answer_does_not_depend_on_the_units() {
    for (goods, money) in
        [(1.0, 1.0), (1e6, 1.0), (1e-6, 1.0), (1.0, 1e6), (1.0, 1e-6), (1e6, 1e-6), (1e-6, 1e6), (1e-6, 1e-6)]
    {
        let text = format!(
            "stages = 4
            [parameters]
            price = [1.0, 1.4, 0.8, 1.2]
            rate = {rate:e}
            [noise]
            probability = [0.2, 0.4, 0.3, 0.1]
            demand = {demand:?}
            [states]
            stock = {{ initial = {initial:e}, next = 'stock + order - demand' }}
            [controls]
            order = {{ min = 0, max = {most:e}, cost = 'rate * price' }}
            [cost]
            stage = 'rate * max(0.5 * (stock + order - demand), 4 * (demand - stock - order))'
            terminal = 'rate * max(-0.3 * stock, -2 * stock)'",
            rate = money / goods,
            demand = [2.0, 6.0, 9.0, 15.0].map(|demand| demand * goods),
            initial = 3.0 * goods,
            most = 10.0 * goods
        );
        for (risk, optimum) in [("mean", 44.7686), ("avar(0.5)", 59.838508), ("kl(0.1)", 60.348827)] {
            assert_optimum(&model(&text).with_risk_text(risk).unwrap(), optimum * money, 1e-6);
        }
    }
}

/// It pays to order up to 13. What is left at the end is refunded, so a stage costs the mean demand of 7.5, and 2.75
/// for holding.
#[test]
fn huge_limits_and_tiny_numbers_that_never_bind_change_nothing() {
    for (state, controls, cost, constraint) in [
        ("", "", "", ""),
        (", max = 1e15", "", "", ""),
        ("", "spare = { min = 0, max = 1e20, cost = 1 }", "", ""),
        ("", "spare = { min = 0, cost = 1e20 }", "", ""),
        ("", "", "+ max(order, -1e15) - order", ""),
        ("", "", "+ max(0, stock - 1e15)", ""),
        ("", "", "+ max(0, stock - 1e15)^2", ""),
        ("", "", "", "c = 'order + stock <= 1e20'"),
        ("", "", "", "c = 'order - 1e-9 * stock >= -1e-6'"),
    ] {
        for initial in [3.0, 0.0, 1e-14] {
            let text = format!(
                "stages = 10
                [noise]
                demand = [2, 13]
                [states]
                stock = {{ initial = {initial:e}, next = 'stock + order - demand'{state} }}
                [controls]
                order = {{ min = 0, cost = 1 }}
                {controls}
                [constraints]
                {constraint}
                [cost]
                stage = 'max(0.5 * (stock + order - demand), 4 * (demand - stock - order)) {cost}'
                terminal = '-stock'"
            );
            println!("{state} {controls} {cost} {constraint} {initial}");
            assert_optimum(&model(&text), 102.5 - initial, 1e-6);
        }
    }
}

fn cuts_bound(text: &str) -> f64 {
    let options = Options::new().iterations(600).bound(BoundChoice::None).threads(1);
    let verdict = riskbound::solve(&model(text), &options).unwrap().verdict();
    verdict.lower_bound.or(verdict.upper_bound).unwrap()
}

/// Stocks gain 4% on average. A neutral investor buys them with all the cash, and one who fears the worst sells all.
#[test]
fn a_small_fee_over_many_stages_keeps_its_optimum() {
    for (stages, fee) in [(12, 4e-3), (12, 1e-9), (100, 4e-3), (300, 1e-6)] {
        let bought = (30.0 + 70.0 / (1.0 + fee)) * 1.04_f64.powi(stages);
        for (risk, optimum) in [("mean", bought), ("worst", 100.0 - 30.0 * fee)] {
            let text = format!(
                "stages = {stages}
                sense = 'max'
                risk = '{risk}'
                [parameters]
                fee = {fee:e}
                [noise]
                growth = [1.16, 0.92]
                [states]
                stocks = {{ initial = 30, next = 'growth * (stocks + buy - sell)' }}
                cash = {{ initial = 70, next = 'cash - (1 + fee) * buy + (1 - fee) * sell' }}
                [controls]
                buy = {{ min = 0, max = 'cash / (1 + fee)' }}
                sell = {{ min = 0, max = 'stocks' }}
                [cost]
                terminal = 'stocks + cash'"
            );
            assert_close(cuts_bound(&text), optimum, 1e-7);
        }
    }
}

/// The process is stable, though the size of its largest term grows by 1.8 a stage. The cost is its mean, plus 100.
#[test]
fn a_second_order_process_keeps_its_size() {
    let text = "stages = 80
        [noise]
        shock = [-1, 1]
        [states]
        x = { initial = 1, next = '1.8 * x - 0.9 * y + shock' }
        y = { initial = 1, next = 'x' }
        [controls]
        supply = { min = 'x + 100', cost = 1 }";
    let means = std::iter::successors(Some((1.0, 1.0)), |&(x, y)| Some((1.8 * x - 0.9 * y, x)));
    assert_close(cuts_bound(text), means.take(80).map(|(x, _)| x + 100.0).sum(), 1e-9);
}

/// A unit of power costs 1, and earns 1, 0.5, 0.25 and so on in the stages that are left.
#[test]
fn a_state_that_halves_each_stage_keeps_its_size() {
    let text = "stages = 150
        sense = 'max'
        [states]
        heat = { initial = 1, next = '0.5 * heat + power' }
        [controls]
        power = { min = 0, max = 10, cost = -1 }
        [cost]
        stage = 'heat'";
    assert_close(cuts_bound(text), 2.0 + 10.0 * (1..150).map(|left| 1.0 - 0.5_f64.powi(left - 1)).sum::<f64>(), 1e-9);
}

/// Only the state's `min` keeps the payment finite. The best plan clears the debt at once.
#[test]
fn a_long_model_that_only_a_state_limit_bounds_is_not_called_unbounded() {
    let text = "stages = 100
        [states]
        debt = { initial = 10, next = '1.1 * debt - pay', min = 0 }
        [controls]
        pay = { min = 0, cost = 1 }
        [cost]
        terminal = '2 * debt'";
    assert_close(cuts_bound(text), 11.0, 1e-9);
}

/// The first stage is 3 from the target, and a move of 3 ends that. One cut alone leaves each LP unbounded.
#[test]
fn a_long_model_with_a_free_state_and_a_two_sided_cost_is_not_called_unbounded() {
    for (stages, cost) in [(400, "abs(x - 3)"), (40, "max(x - 3, 3 - x, 0.5 * x - 9)")] {
        let states = "x = { initial = 0, next = 'x + u' }";
        let text = format!(
            "stages = {stages}\n[states]\n{states}\n[controls]\nu = {{ min = 0, cost = 1 }}\n[cost]\nstage = '{cost}'"
        );
        assert_close(cuts_bound(&text), 6.0, 1e-9);
    }
}

/// Nothing but a residue says how large `y` is. No control pays, so the cost is the distance of the mean from 100.
#[test]
fn a_residue_as_initial_value_does_not_set_the_scale() {
    let text = "stages = 8
        [noise]
        w = [3.4, -4]
        [states]
        x = { initial = 20, next = '0.99 * x + w' }
        y = { initial = 1e-17, next = 'y - 1e-4 * u' }
        [controls]
        u = { min = 0, max = 5, cost = 1.2 }
        [cost]
        stage = 'abs(x - 100) + 1e4 * abs(y)'";
    let means = std::iter::successors(Some(20.0), |x| Some(0.99 * x - 0.3));
    assert_optimum(&model(text), means.take(8).map(|x| 100.0 - x).sum(), 1e-9);
}

/// The optimum is that of HiGHS, on the whole problem in like units.
#[test]
fn controls_in_unlike_units_that_move_two_states_keep_their_sizes() {
    let text = "stages = 40
        [states]
        x = { initial = 0, next = 'x + 0.7 * y + 0.834 * a - 1e-5 * b + 1e-4 * c - 3.4' }
        y = { initial = 0, next = '0.5 * y + 0.84 * a - 1e4 * c' }
        [controls]
        a = { min = 0, max = 5, cost = 0.74 }
        b = { min = 0, cost = 8.3e-6 }
        c = { min = 0, cost = 1800 }
        [cost]
        stage = 'abs(x) + abs(y)'";
    assert_optimum(&model(text), 141.461198, 1e-6);
}

#[test]
fn large_terms_that_cancel_keep_the_optimum_between_the_bounds() {
    let controls = "a = { min = 1e9, max = 2e9, cost = 1 }\nb = { min = 0, max = 1e9, cost = -1 }";
    let verdict = solve(&model(&format!("stages = 1\n[controls]\n{controls}\n[cost]\nstage = '5'"))).verdict();
    assert!(
        (5.0 - 1e-5..=5.0).contains(&verdict.lower_bound.unwrap()) && verdict.upper_bound == Some(5.0),
        "{verdict}"
    );
}

/// Early cuts let the stock run away, while a capacity of zero holds the orders. The rounding of so large a stock then looks
/// like a broken limit on them, which no wider box can mend.
#[test]
fn a_limit_of_zero_beside_a_state_that_runs_away_does_not_make_a_model_unbounded() {
    let plant = "stages = 5\nrisk = 'chi2(0.5)'\ndiscount = 0.9
        [parameters]\nprice = [3.3, 1.98, 2.18, 2.29, 3.89]
        [noise]\nprobability = [0.9, 0.1]\ndemand = [9.46, 15.5]
        [states]
        pipe = { initial = 10, next = 'order' }
        stock = { initial = 0, next = 'stock + pipe + rush - demand' }
        plant = { next = 'plant + build', stages = [2, 5] }
        [controls]
        order = { min = 0, max = 1e12, cost = '1e6 * price' }
        rush = { min = 0, max = MOST, cost = 1e9 }
        build = { min = 0, max = 1e20, cost = 1e6, stages = 1 }
        [constraints]\ncapacity = 'order <= plant'
        [cost]\nstage = '1e6 * (max(stock, -1e4 * stock) + 1000)'\nterminal = '1e6 * max(-0.5 * stock, -20 * stock)'";
    let fleet = "stages = 6\nrisk = 'avar(0.6)'\ndiscount = 0.97
        [noise]\nburn = [2.46, 18.47]
        [states]
        fuel = { initial = 6.54, next = '0.98 * fuel + at_sea + spot - burn' }
        at_sea = { initial = 0, next = 'shipped' }
        fleet = { initial = 0, next = '0.9 * fleet + bought' }
        [controls]
        bought = { min = 0, cost = 1770, stages = 1 }
        shipped = { min = 0, cost = 1990 }
        spot = { min = 0, max = MOST, cost = 715400 }
        [constraints]\nroom = 'shipped <= 3 * fleet'
        [cost]\nstage = '1000 * max(1.3 * fuel, -8365.89 * fuel)'\nterminal = '1000 * max(-0.4 * fuel, -31 * fuel)'";
    for text in [plant, fleet] {
        let optimum = |most: &str| {
            let solution = riskbound::solve(&model(&text.replace("MOST", most)), &Options::new().batch(4)).unwrap();
            solution.verdict().lower_bound.unwrap()
        };
        assert_close(optimum("inf"), optimum("100"), 1e-7);
    }
}

/// No limit says that the state must keep its sign. Only the last stage does, and every stage before would gain by passing zero.
#[test]
fn a_sign_that_only_the_last_stage_demands_is_kept_exactly() {
    let shares = "stages = 20
        [states]\nheld = { initial = 1, next = 'held - sold' }
        [controls]\nsold = { min = 0 }
        [constraints]\ndone = { rule = 'sold = held', stages = 20 }
        [cost]\nstage = '0.001 * sold^2 + 0.1 * held'";
    let loan = "stages = 24
        [states]\ndebt = { initial = -700, next = '1.03 * debt + paid' }
        [controls]\npaid = { min = 0, max = 5000, cost = 0.5 }\nlast = { min = 0, cost = 3 }
        [constraints]\nsettled = { rule = 'debt + last = 0', stages = 24 }
        [cost]\nstage = '-debt'";
    // Both are best cleared in the first stage.
    for (text, optimum) in [(shares, 0.001 + 0.1), (loan, 700.0 + 0.5 * 1.03 * 700.0)] {
        let options = Options::new().iterations(100).bound(BoundChoice::Only(BoundMethod::Exact));
        let verdict = riskbound::solve(&model(text), &options).unwrap().verdict();
        assert_close(verdict.lower_bound.unwrap(), optimum, 1e-7);
        assert_close(verdict.upper_bound.unwrap(), optimum, 1e-7);
    }
}

/// Only the last stage limits some sums of two debts, and it would pay to overshoot them.
#[test]
fn edges_through_zero_in_several_states_are_kept_exactly() {
    let debts = |rate: f64, limits: &str, extra: &str| {
        format!(
            "stages = 24
            [states]\na = {{ initial = -700, next = '1.03 * a + pay_a' }}\nb = {{ initial = -300, next = '{rate} * b + pay_b' }}
            [controls]\npay_a = {{ min = 0, max = 5000, cost = 0.5 }}\npay_b = {{ min = 0, max = 5000, cost = 0.5 }}
            last = {{ min = 0, cost = 3 }}\nother = {{ min = 0, cost = 3 }}
            [constraints]\n{limits}\n[cost]\nstage = '-a - b{extra}'"
        )
    };
    let one_edge = debts(1.03, "sum = { rule = 'a + b + last = 0', stages = 24 }", " + 0.1 * abs(a - b)");
    let corner =
        "x = { rule = 'a + 0.3 * b + last = 0', stages = 24 }\ny = { rule = '0.2 * a + b + other = 0', stages = 24 }";
    // Both debts are best cleared in the first stage.
    let cases = [(one_edge, 1000.0 + 40.0 + 0.5 * 1030.0), (debts(1.07, corner, ""), 1000.0 + 0.5 * (721.0 + 321.0))];
    for (text, optimum) in cases {
        let options = Options::new().iterations(300).bound(BoundChoice::Only(BoundMethod::Exact));
        let verdict = riskbound::solve(&model(&text), &options).unwrap().verdict();
        assert_close(verdict.lower_bound.unwrap(), optimum, 1e-7);
        assert_close(verdict.upper_bound.unwrap(), optimum, 1e-7);
    }
}

/// The last stage allows `x` a small share of `y`, which is all that `x` has from the start. Its cut has a slope that cancels.
#[test]
fn a_state_on_an_edge_through_zero_is_feasible_far_from_zero() {
    for (share, y) in [(0.0007, 3e6), (0.0001, 5e4)] {
        let (x, whole) = (share * y, 1.0 + share);
        let text = format!(
            "stages = 6
            [states]\nx = {{ initial = {x}, next = '1.03 * x + more' }}\ny = {{ initial = {y}, next = '1.03 * y' }}
            [controls]\nmore = {{ min = 0, max = 100, cost = -1 }}\nkept = {{ min = -inf }}\nspare = {{ min = 0 }}
            [constraints]\nsplit = {{ rule = 'kept + spare = {whole} * y - x', stages = 6 }}\nkeep = {{ rule = 'kept >= y', stages = 6 }}
            [cost]\nstage = 'x'"
        );
        let options = Options::new().iterations(50).bound(BoundChoice::Only(BoundMethod::Exact));
        let verdict = riskbound::solve(&model(&text), &options).unwrap().verdict();
        assert_close(verdict.upper_bound.unwrap(), x * (1.03_f64.powi(6) - 1.0) / 0.03 - 100.0, 1e-7);
    }
}
