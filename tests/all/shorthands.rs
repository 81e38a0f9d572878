//! Each shorthand means what its written-out form does, under every timing, with regimes and under aversion.

use crate::support::{Dice, Folder, assert_optimum, assert_refused, model};
use riskbound::{BoundChoice, BoundMethod, ModelBuilder, Options, Outcomes, Paths, Policy, Regimes};

const STAGES: usize = 3;
const TAIL: f64 = 0.3;
const NOISE: [f64; 2] = [0.4, 0.6];
const MOVES: [[f64; 2]; 2] = [[0.7, 0.3], [0.5, 0.5]];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Timing {
    After,
    Before,
    Mixed,
    /// Every control sees the noise by its own key, against the model's default.
    EachBefore,
    EachAfter,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Shorthand {
    Penalty,
    Peak,
    Lag,
    IntegerState,
    Stages,
}

/// The parts of a model that differ between its two forms.
#[derive(Default)]
struct Parts {
    states: String,
    constraints: String,
    stage_cost: String,
    terminal_cost: String,
    stock_keys: String,
    rush_keys: String,
}

struct Case {
    timing: Timing,
    demand: [i32; 2],
    fees: [i32; 2],
    weight: i32,
    level: i32,
    /// The stages at which the shorthand holds.
    first: usize,
    last: usize,
}

impl Case {
    /// A parameter that is 1 at the stages of the shorthand, as seen from `ahead` stages before.
    fn switch(&self, ahead: usize) -> Vec<i32> {
        (1..=STAGES).map(|stage| i32::from((self.first..=self.last).contains(&(stage + ahead)))).collect()
    }

    /// The short form and the written-out one, which uses no control of its own.
    fn forms(&self, shorthand: Shorthand) -> [Parts; 2] {
        let Self { weight, level, first, last, .. } = self;
        let (stages, load) = (format!("stages = [{first}, {last}]"), "demand - order + 0.5 * rush");
        let plain = Parts::default;
        match shorthand {
            Shorthand::Penalty => [
                Parts {
                    constraints: format!(
                        "a = {{ rule = '{load} <= {level}', penalty = {weight}, {stages} }}
                         b = {{ rule = 'stock = 1', penalty = 0.5 }}"
                    ),
                    ..plain()
                },
                Parts {
                    stage_cost: format!("+ on * {weight} * max({load} - {level}, 0) + 0.5 * abs(stock - 1)"),
                    ..plain()
                },
            ],
            Shorthand::Peak => [
                Parts {
                    states: format!("peak = {{ initial = 0, next = 'max(peak, {load})', stages = [{first}, 4] }}"),
                    terminal_cost: format!("+ {weight} * peak"),
                    ..plain()
                },
                Parts {
                    states: format!(
                        "one = {{ initial = 0, next = '{load}' }}
                         two = {{ initial = 0, next = 'one' }}
                         three = {{ initial = 0, next = 'two' }}"
                    ),
                    terminal_cost: format!("+ {weight} * max(0, one, two, {} * three)", i32::from(*first <= 2)),
                    ..plain()
                },
            ],
            Shorthand::Lag => [
                Parts { stage_cost: format!("+ {weight} * abs(lag({load}, 2, {level}) - order)"), ..plain() },
                Parts {
                    states: format!(
                        "one = {{ initial = {level}, next = '{load}' }}
                         two = {{ initial = {level}, next = 'one' }}"
                    ),
                    stage_cost: format!("+ {weight} * abs(two - order)"),
                    ..plain()
                },
            ],
            // The controls and the demand are whole, so the stock is. `half` is whole only where `order` is even.
            Shorthand::IntegerState => [
                Parts {
                    stock_keys: ", integer = true".into(),
                    states: format!("half = {{ initial = 1, next = '0.5 * order', integer = true, {stages} }}"),
                    stage_cost: "+ 0.25 * half".into(),
                    ..plain()
                },
                Parts {
                    states: format!("half = {{ initial = {}, next = 'soon * pairs' }}", i32::from(*first == 1)),
                    constraints: "even = 'soon * (order - 2 * pairs) = 0'".into(),
                    stage_cost: "+ 0.25 * half".into(),
                    ..plain()
                },
            ],
            Shorthand::Stages => [
                Parts {
                    rush_keys: format!(", max = 2, {stages}"),
                    states: format!("debt = {{ initial = 2, next = 'debt + order', {stages} }}"),
                    constraints: format!("a = {{ rule = 'order <= {level}', {stages} }}"),
                    stage_cost: "+ 0.5 * debt".into(),
                    ..plain()
                },
                Parts {
                    rush_keys: ", max = '2 * on'".into(),
                    states: format!(
                        "debt = {{ initial = {}, next = 'soon * (debt + order)' }}",
                        2 * i32::from(*first == 1)
                    ),
                    constraints: format!("a = 'on * order <= {level}'"),
                    stage_cost: "+ 0.5 * debt".into(),
                    ..plain()
                },
            ],
        }
    }

    fn text(&self, parts: &Parts, is_whole: bool) -> String {
        let Parts { states, constraints, stage_cost, terminal_cost, stock_keys, rush_keys } = parts;
        let [model, order, rush] = match self.timing {
            Timing::After => ["after", "after", "after"],
            Timing::Before => ["before", "before", "before"],
            Timing::Mixed => ["after", "after", "before"],
            Timing::EachBefore => ["after", "before", "before"],
            Timing::EachAfter => ["before", "after", "after"],
        };
        let rush_keys = if rush_keys.is_empty() { ", max = 2" } else { rush_keys };
        format!(
            "stages = {STAGES}
             observe = '{model}'
             risk = '0.5*mean + 0.5*avar({TAIL})'
             [parameters]
             on = {:?}
             soon = {:?}
             [noise]
             demand = {:?}
             probability = {NOISE:?}
             [regimes]
             names = ['a', 'b']
             initial = 'a'
             transition = {MOVES:?}
             parameters = {{ fee = {:?} }}
             [states]
             stock = {{ initial = 1, min = -20, max = 20, next = 'stock + order + rush - demand' {stock_keys} }}
             {states}
             [controls]
             order = {{ min = 0, max = 3, cost = 'fee', integer = {is_whole}, observe = '{order}' }}
             rush = {{ min = 0, cost = 3.5, integer = {is_whole}, observe = '{rush}' {rush_keys} }}
             pairs = {{ min = 0, max = 1, integer = {is_whole}, observe = '{order}' }}
             [constraints]
             {constraints}
             [cost]
             stage = '2 * fee + 2 * abs(stock) {stage_cost}'
             terminal = '4 * abs(stock) {terminal_cost}'",
            self.switch(0),
            self.switch(1),
            self.demand,
            self.fees
        )
    }
}

/// Half the mean and half the mean of the tail, of values with their probabilities.
fn risk(mut outcomes: Vec<(f64, f64)>) -> f64 {
    outcomes.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut left, mut total) = (TAIL, 0.0);
    for (value, probability) in outcomes {
        total += 0.5 * value * (probability + probability.min(left) / TAIL);
        left -= probability.min(left);
    }
    total
}

/// The risk-adjusted total by the rules of the noise page. `totals` has one for each path: for each stage in turn a
/// regime and an outcome, less the first regime, which is known.
fn nested_value(timing: Timing, regime: usize, totals: &[f64]) -> f64 {
    let halves = |totals: &[f64]| [totals[..totals.len() / 2].to_vec(), totals[totals.len() / 2..].to_vec()];
    let by_noise = |totals: &[f64]| halves(totals).into_iter().zip(NOISE);
    let by_regime = |totals: &[f64]| halves(totals).into_iter().zip(MOVES[regime]).enumerate();
    if let [low, high] = totals {
        return risk(vec![(*low, NOISE[0]), (*high, NOISE[1])]);
    }
    let after_noise = |rest: &[f64]| -> Vec<(f64, f64)> {
        by_regime(rest).map(|(next, (rest, q))| (nested_value(timing, next, &rest), q)).collect()
    };
    match timing {
        Timing::After | Timing::EachAfter => risk(
            by_noise(totals)
                .flat_map(|(rest, p)| after_noise(&rest).into_iter().map(move |(v, q)| (v, p * q)))
                .collect(),
        ),
        Timing::Mixed => risk(by_noise(totals).map(|(rest, p)| (risk(after_noise(&rest)), p)).collect()),
        Timing::Before | Timing::EachBefore => {
            risk(by_noise(totals).map(|(rest, p)| (value_once_seen(regime, &rest), p)).collect())
        }
    }
}

/// The same where a stage's regime and its noise are seen together, from just after that.
fn value_once_seen(regime: usize, totals: &[f64]) -> f64 {
    if let [only] = totals {
        return *only;
    }
    let quarters = totals.chunks(totals.len() / 4).enumerate();
    risk(quarters.map(|(k, rest)| (value_once_seen(k / 2, rest), MOVES[regime][k / 2] * NOISE[k % 2])).collect())
}

/// The optimum of the model with an integer state from a stage on, by trying every decision. Where the noise is seen first,
/// `seen` is the stage's demand.
fn by_enumeration(case: &Case, stage: usize, regime: usize, stock: i32, seen: i32) -> f64 {
    if stage > STAGES {
        return f64::from(4 * stock.abs());
    }
    let (fee, hands_half_on) = (case.fees[regime], (case.first..=case.last).contains(&(stage + 1)));
    let (demands, regimes) = (|| case.demand.into_iter().zip(NOISE), || MOVES[regime].into_iter().enumerate());
    let next = |regime: usize, stock: i32, seen: i32| by_enumeration(case, stage + 1, regime, stock, seen);
    let jointly = |value: &dyn Fn(usize, i32) -> f64| {
        risk(demands().flat_map(|(demand, p)| regimes().map(move |(next, q)| (value(next, demand), p * q))).collect())
    };
    let best_rush =
        |rest: &dyn Fn(i32) -> f64| (0..=2).map(|rush| 3.5 * f64::from(rush) + rest(rush)).fold(f64::MAX, f64::min);
    let after_order = |held: i32| match case.timing {
        Timing::After | Timing::EachAfter => {
            best_rush(&|rush| jointly(&|regime, demand| next(regime, held + rush - demand, 0)))
        }
        Timing::Before | Timing::EachBefore => {
            best_rush(&|rush| jointly(&|regime, demand| next(regime, held + rush - seen, demand)))
        }
        Timing::Mixed => {
            let over_regimes = |left: i32| risk(regimes().map(|(regime, q)| (next(regime, left, 0), q)).collect());
            risk(demands().map(|(demand, p)| (best_rush(&|rush| over_regimes(held + rush - demand)), p)).collect())
        }
    };
    let half = |order: i32| if hands_half_on { 0.125 * f64::from(order) } else { 0.0 };
    let orders = (0..=3).filter(|order| !hands_half_on || order % 2 == 0);
    let best =
        orders.map(|order| f64::from(fee * order) + half(order) + after_order(stock + order)).fold(f64::MAX, f64::min);
    best + f64::from(2 * fee + 2 * stock.abs()) + if stage == 1 && case.first == 1 { 0.25 } else { 0.0 }
}

/// Saves and loads a policy, and runs it on every path.
fn value_on_the_tree(case: &Case, policy: &Policy) -> f64 {
    let folder = Folder::new();
    policy.save(folder.path("saved")).unwrap();
    let policy = Policy::load(folder.path("saved")).unwrap();
    let mut table = String::from("scenario,regime,demand\n");
    for path in 0..1 << (2 * STAGES - 1) {
        for stage in (0..STAGES).rev() {
            let (regime, outcome) = (path >> (2 * stage + 1) & 1, path >> (2 * stage) & 1);
            table += &format!("{path},{},{}\n", ["a", "b"][regime], case.demand[outcome]);
        }
    }
    let (paths, mut totals) = (Paths::historical(policy.model().scenarios_from_csv(&table).unwrap()), Vec::new());
    let keep = |path: riskbound::SimulatedPath| {
        totals.push(path.total);
        Ok::<_, riskbound::Error>(())
    };
    policy.simulate(&paths.threads(1), keep).unwrap();
    nested_value(case.timing, 0, &totals)
}

#[test]
fn each_shorthand_equals_its_written_out_form_and_runs_on_its_whole_tree() {
    let mut dice = Dice::new(27);
    for timing in [Timing::After, Timing::Before, Timing::Mixed, Timing::EachBefore, Timing::EachAfter] {
        for shorthand in
            [Shorthand::Penalty, Shorthand::Peak, Shorthand::Lag, Shorthand::IntegerState, Shorthand::Stages]
        {
            for first in 1..=STAGES {
                let case = Case {
                    timing,
                    demand: [dice.whole(0, 1), dice.whole(2, 4)],
                    fees: [dice.whole(1, 2), dice.whole(3, 6)],
                    weight: dice.whole(1, 5),
                    level: dice.whole(0, 2),
                    first,
                    last: dice.whole(first as i32, STAGES as i32) as usize,
                };
                let is_whole = shorthand == Shorthand::IntegerState;
                let [short, long] = case.forms(shorthand).map(|parts| {
                    let text = case.text(&parts, is_whole);
                    let options =
                        Options::new().threads(1).iterations(if is_whole { 60 } else { 4000 }).gap_percent(1e-6);
                    let solution =
                        riskbound::solve(&model(&text), &options.bound(BoundChoice::Only(BoundMethod::Exact)));
                    let solution = solution.unwrap();
                    let (lower, upper) =
                        (solution.verdict().lower_bound.unwrap(), solution.verdict().upper_bound.unwrap());
                    let (value, own) =
                        (value_on_the_tree(&case, solution.policy()), solution.verdict().runs.bound.unwrap());
                    assert!((value - own).abs() <= 1e-7 * own, "{value} is not {own} for\n{text}");
                    assert!(is_whole || upper - lower <= 1e-6 * upper, "{lower} to {upper} for\n{text}");
                    (lower, upper)
                });
                let room = 1e-7 * short.1;
                assert!(
                    short.0 <= long.1 + room && long.0 <= short.1 + room,
                    "{timing:?}, {shorthand:?}: {short:?}, {long:?}"
                );
                // Cuts need not close the gap of a model with integers, so there the optimum comes from elsewhere.
                if is_whole {
                    let from = |(demand, p)| (by_enumeration(&case, 1, 0, 1, demand), p);
                    let optimum = risk(case.demand.into_iter().zip(NOISE).map(from).collect());
                    for (lower, upper) in [short, long] {
                        assert!(
                            lower <= optimum + room && optimum <= upper + room,
                            "{timing:?}: {optimum}, {short:?}, {long:?}"
                        );
                    }
                }
            }
        }
    }
}

/// Hiring earns 1 a head, up to 2.5. Only the last stage hands the crew on, round the cycle, so only there it must be whole.
#[test]
fn an_integer_state_on_a_cycle_binds_only_the_stage_that_hands_it_on() {
    let text = "stages = 2\ncycle_to = 1\ndiscount = 0.5
        [states]\ncrew = { initial = 0, integer = true, min = 0, max = 3, stages = 1, next = 'hire' }
        [controls]\nhire = { min = 0, max = 2.5, cost = -1 }";
    let solution = riskbound::solve(&model(text), &Options::new().threads(1).iterations(20).bound(BoundChoice::None));
    let hire = |stage| {
        let situation = riskbound::Situation::at_stage(stage);
        solution.as_ref().unwrap().policy().decide(&situation).unwrap().control("hire").unwrap()
    };
    assert_eq!([hire(1), hire(2)], [2.5, 2.0]);
}

#[test]
fn a_peak_that_a_control_could_not_stand_in_for_is_refused() {
    let peak = |keys: &str, load: &str| {
        format!(
            "stages = 2\n[states]\npeak = {{ next = 'max(peak, load)', {keys} }}\n[controls]\nload = {{ min = 1.5, {load} }}\n[cost]\nterminal = 'peak'"
        )
    };
    assert_refused(&Folder::new(), &peak("min = 5, stages = [2, 3]", "max = 9"), &["not affine"]);
    assert_refused(&Folder::new(), &peak("initial = 0, integer = true", "max = 9"), &["not affine"]);
    assert_optimum(&model(&peak("initial = 0, integer = true", "max = 9, integer = true")), 2.0, 1e-9);
    assert_optimum(&model(&peak("min = 0, stages = [2, 3]", "max = 9")), 1.5, 1e-9);
}

/// A violation earns 3 if the next regime is `b` and costs 5 otherwise, so it pays only for one who knows that regime.
#[test]
fn a_violation_that_the_model_uses_does_not_see_the_next_regime() {
    let mut builder = ModelBuilder::new(2);
    builder.regimes(Regimes::new(["a", "b"], [1.0, 0.0], [[0.5, 0.5], [0.5, 0.5]]));
    let (price, load) = (builder.regime_parameter("price", [5.0, -3.0]), builder.noise("load"));
    builder.outcomes(Outcomes::new([[0.0], [1.0]]));
    let (make, owed) =
        (builder.control("make").min(1.0).max(1.0).add(), builder.state("owed").initial(0.0).max(4.0).add());
    let violation = builder.soft_constraint("meet", (make - load).at_least(0.0), 0.0);
    builder.next(owed, violation).stage_cost(1.0 + price * owed);
    assert_optimum(&builder.build().unwrap(), 2.0, 1e-9);
}

#[test]
fn noises_with_their_own_probabilities_are_independent() {
    let folder = Folder::new();
    folder.write("a.csv", "a,probability\n0,0.2\n10,0.8\n").write("b.csv", "b,probability\n0,0.2\n10,0.8\n");
    folder.write("both.csv", "a,b,probability\n0,0,0.2\n10,10,0.8\n");
    let own = "values = [0, 10], probability = [0.2, 0.8]";
    for (noise, distance) in [
        (format!("a = {{ {own} }}\nb = {{ {own} }}"), 3.2),
        (format!("a = {{ {own} }}\nb = [0, 10]"), 5.0),
        ("a = { table = 'a.csv' }\nb = { table = 'b.csv' }".into(), 3.2),
        (format!("a = {{ {own} }}\nb = {{ {own}, independent = false }}"), 0.0),
        ("a = { table = 'both.csv' }\nb = { table = 'both.csv' }".into(), 0.0),
        ("a = [0, 10]\nb = { values = [0, 10] }\nprobability = [0.2, 0.8]".into(), 0.0),
    ] {
        let model = folder.load(&format!("stages = 1\n[noise]\n{noise}\n[cost]\nstage = '1 + abs(a - b)'")).unwrap();
        assert_optimum(&model, 1.0 + distance, 1e-9);
        assert_eq!(model.notes().iter().any(|note| note.contains("independent")), distance > 0.0, "{noise}");
    }
}
